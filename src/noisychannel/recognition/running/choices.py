"""The contract between the lattice and whatever proposes readings for a text's words."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from noisychannel.kernels.lattice import END, NGram


class Passage(NamedTuple):
    """Some lines of text, and which of their characters must stay as they are."""

    text: str
    frozen: bytes  # [character], nonzero for those


class Choice(NamedTuple):
    """One way to read the next ``span`` units, y, as the clean text u. Scores are logarithms.

    With the source's weight w, and f and Z as in ``error_rate``, it scores::

        w (ln ngram(symbols | those before) + source_score)
            + ln f + log_ratio + ln Z(y) - ln Z(u)      if it is a change
            + w log_gain                                if not; see ``text_fit.OwnWords``

    Attributes:
        symbols: u as the n-gram's symbols.
        clean: u, for ``Proposer.rewrite``; None to leave the units as they are.
        source_score: what the source adds to the n-gram's score, such as for spelling or case.
        log_ratio: the channel's Pr[y | u] / Pr[y | y].
        log_copy: its Pr[u | u].
        log_noisy_copy: its Pr[y | y].
    """

    span: int
    symbols: tuple[int, ...]
    clean: str | None = None
    source_score: float = 0.0
    log_ratio: float = 0.0
    log_copy: float = 0.0
    log_noisy_copy: float = 0.0


class Mention(NamedTuple):
    """A word that counts towards the error rate.

    Attributes:
        log_copy: the channel's, for the word as it stands.
        word: its reading, if its recurring in the text speaks for it; otherwise empty.
        log_prior: ln Pr[word] without context.
        is_unknown: whether it is outside the source's vocabulary, and has no capital of its own.
    """

    log_copy: float
    word: str = ""
    log_prior: float = 0.0
    is_unknown: bool = False


class Unit(NamedTuple):
    """``text[start:end]``, and the choices that begin there. Some leave it as it is."""

    start: int
    end: int
    choices: Sequence[Choice]
    mention: Mention | None = None


class Proposer(ABC):
    """Cuts a passage into units, and offers choices for each.

    Attributes:
        ngram: scores the symbols of a path of choices.
        unknown_share: how many of the mentions the source expects to be unknown.
    """

    ngram: NGram
    unknown_share = 0.0

    @abstractmethod
    def units(self, passage: Passage) -> list[Unit]: ...

    @abstractmethod
    def rewrite(self, written: str, clean: str) -> str:
        """What a choice makes of the text of its units, with their case and marks."""


def as_first(choice: Choice, ngram: NGram) -> Choice:
    """A passage may begin with a sentence, at no cost for the end of the one before."""
    log_end = float(ngram.finals[ngram.root])
    if choice.symbols != (END,) or log_end == -math.inf:
        return choice
    return choice._replace(source_score=-log_end)
