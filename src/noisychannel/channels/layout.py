"""Where each outcome lies in a table of what clean symbols become."""

from collections.abc import Sequence

import numpy as np

from noisychannel.alphabet import Alphabet
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import BOUNDARY, UNSEEN

_NEW_SYMBOLS_SHARE = 1e-3


class Layout:
    """The rows and columns of S, as M* and the Markov channel store it.

    There is a row for each clean symbol, and then ``unseen_row`` for all others. The columns are:

    Attributes:
        known: the noisy symbols, as a slice.
        own: a copy of a clean symbol that is not among the noisy symbols.
        deleted: deletion.
        unseen: any other symbol outside the noisy alphabet.
        copies: the column in which each row is copied, ``[row]``.
    """

    def __init__(self, clean: Alphabet, noisy: Alphabet) -> None:
        self.clean = clean
        self.noisy = noisy
        self.unseen_row = len(clean)
        self.known = slice(0, len(noisy))
        self.own = len(noisy)
        self.deleted = len(noisy) + 1
        self.unseen = len(noisy) + 2
        self.shape = (len(clean) + 1, len(noisy) + 3)
        as_noisy = np.append(noisy.ids(clean.symbols), UNSEEN)
        self.copies: Ints = np.where(as_noisy == UNSEEN, self.own, as_noisy)

    @property
    def all_rows(self) -> Ints:
        return np.arange(self.shape[0])

    def rows(self, clean_ids: Ints) -> Ints:
        return np.where(clean_ids == UNSEEN, self.unseen_row, clean_ids)

    def columns(self, noisy_ids: Ints) -> Ints:
        return np.where(noisy_ids == UNSEEN, self.unseen, noisy_ids)

    def emitted(self) -> Ints:
        """The columns of the noisy symbols and then of the unseen one: the outcomes of Q."""
        return np.append(np.arange(len(self.noisy)), self.unseen)

    def assemble(self, rows: Ints, copy: Floats, substitution: Floats, deletion: Floats) -> Floats:
        """Some ``rows``, from ``copy`` and ``deletion``, ``[row]``, and ``[row, noisy + 1]``."""
        table = np.zeros((len(rows), self.shape[1]))
        table[:, self.known] = substitution[:, self.known]
        table[:, self.unseen] = substitution[:, UNSEEN]
        table[:, self.deleted] = deletion
        table[np.arange(len(table)), self.copies[rows]] += copy
        return table


def by_symbol(known: Sequence[int] | Ints, *, boundary: int, unseen: int) -> Ints:
    """A table that any entry of a window can index: a symbol, ``BOUNDARY`` or ``UNSEEN``.

    Those two are -2 and -1, so they read the two entries that follow ``known``.
    """
    table = np.empty(len(known) + 2, np.int32)
    table[: len(known)] = known
    table[BOUNDARY] = boundary
    table[UNSEEN] = unseen
    return table


def with_new_symbols(probs: Floats, old: int, new: int) -> Floats:
    """Distributions with ``new`` more columns after the first ``old``.

    The last column is the unseen symbol. The new ones share its probability, or a little more if
    it has almost none.
    """
    if not new:
        return probs
    share = np.maximum(probs[..., UNSEEN, None], _NEW_SYMBOLS_SHARE) / (new + 1)
    known = probs[..., :old]
    others = probs[..., old:-1]  # In S, ``Layout.own`` and ``Layout.deleted``.
    grown = np.concatenate([known, share.repeat(new, axis=-1), others, share], axis=-1)
    grown /= grown.sum(axis=-1, keepdims=True)
    return grown
