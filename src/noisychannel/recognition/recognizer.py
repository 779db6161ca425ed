"""A channel joined to a source."""

import copy
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from noisychannel.alphabet import Text, as_batch
from noisychannel.channels.base import Channel
from noisychannel.errors import InputError
from noisychannel.recognition import changes
from noisychannel.recognition.automaton_parser import AutomatonParser
from noisychannel.recognition.candidate import Candidate
from noisychannel.recognition.changes import Change, Span
from noisychannel.recognition.grammar_parser import GrammarParser
from noisychannel.recognition.lexicon_search import LexiconSearch
from noisychannel.recognition.rescoring import N_BEST, rescored
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.grammar import Grammar
from noisychannel.sources.lexicon import Lexicon

Source = Lexicon | Automaton | Grammar
SourceLike = Source | Mapping[Any, float] | Iterable[Text]

_LINES_AT_ONCE = 512


class Recognizer:
    """Finds the clean strings U with the highest Pr[U]^w Pr[Y|U].

    It keeps a copy of the channel, so later training does not change it.

    Args:
        source: a lexicon or a list of words, an automaton, or a grammar.
        prior_weight: w.
        beam: for an automaton, the width of the search in nats; ``math.inf`` searches it all, and
            None adapts the width.
        n_best: for an automaton or a grammar, how many strings are scored exactly. Posteriors are
            normalised over them, and no more are returned.
    """

    def __init__(
        self,
        channel: Channel,
        source: SourceLike,
        prior_weight: float = 1.0,
        *,
        beam: float | None = None,
        n_best: int = N_BEST,
    ) -> None:
        if not isinstance(channel, Channel):
            raise InputError(f"a recognizer takes a channel first, not {type(channel).__name__}.")
        if not 0 <= prior_weight < math.inf:
            raise InputError(f"the prior weight must be 0 or more, not {prior_weight}.")
        self.channel = (
            copy.deepcopy(channel, {id(channel.tallies): channel.tallies})
            .cpu()
            .double()
            .requires_grad_(False)
        )
        self.source: Source = source if isinstance(source, Source) else Lexicon(source)
        self.prior_weight, self._n_best = prior_weight, n_best
        self._search: LexiconSearch | AutomatonParser | GrammarParser
        if isinstance(self.source, Lexicon):
            self._search = LexiconSearch(self.channel, self.source, prior_weight)
        elif isinstance(self.source, Automaton):
            self._search = AutomatonParser(self.channel, self.source, prior_weight, beam=beam)
        else:
            self._search = GrammarParser(self.source, self.channel, prior_weight)

    def recognize(self, noisy: Iterable[Text], k: int = 1) -> list[list[Candidate]]:
        """For each input, up to ``k`` candidates, best first; none if there is no parse."""
        noisy = as_batch(noisy, "noisy")
        if k < 1:
            raise InputError(f"k must be 1 or more, not {k}.")
        if isinstance(self._search, LexiconSearch):
            return self._search(noisy, k)
        batches = (noisy[at : at + _LINES_AT_ONCE] for at in range(0, len(noisy), _LINES_AT_ONCE))
        return [candidates[:k] for batch in batches for candidates in self._parsed(batch)]

    def _parsed(self, noisy: list[Text]) -> list[list[Candidate]]:
        if isinstance(self._search, AutomatonParser):
            paths = self._search.parse(noisy, self._n_best)
            return rescored(
                self.channel,
                noisy,
                [[(p.clean, p.source_log_prob, p.log_prob) for p in found] for found in paths],
            )
        assert isinstance(self._search, GrammarParser)
        parses = self._search.parse(noisy, self._n_best)
        priors = iter(
            (
                self.prior_weight * self._search.prior([p.clean for found in parses for p in found])
            ).tolist()
        )
        return rescored(
            self.channel,
            noisy,
            [[(p.clean, next(priors), -p.distance) for p in found] for found in parses],
        )

    def correct(self, noisy: Iterable[Text], min_confidence: float = 0.0) -> list[Text | None]:
        """The best clean string for each input, or None. A blank input stays as it is.

        Args:
            min_confidence: make only the changes that ``changes`` gives this much or more.
        """
        if not 0 <= min_confidence <= 1:
            raise InputError(f"the confidence must be from 0 to 1, not {min_confidence}.")
        corrected: list[Text | None] = []
        for text, candidates in self._candidates(noisy, bool(min_confidence)):
            if not candidates:
                corrected.append(text if candidates is None else None)
            elif min_confidence or (
                self.channel.tokenizer.lowercase and isinstance(self.source, Automaton)
            ):
                corrected.append(self._edited(text, candidates, min_confidence))
            else:
                corrected.append(candidates[0].clean)
        return corrected

    def changes(self, noisy: Iterable[Text]) -> list[list[Change] | None]:
        """What ``correct`` would change in each input, or None where it has no answer.

        With an automaton, each place has its own confidence. With a lexicon or a grammar the whole
        input is one change, and its confidence is the posterior.
        """
        tokenizer, listed = self.channel.tokenizer, list[list[Change] | None]()
        for text, candidates in self._candidates(noisy, True):
            symbols, found = (
                self._as_written(text),
                self._spans(text, candidates, True) if candidates else [],
            )
            made = [
                Change(
                    s.start, tokenizer.join(symbols[s.start : s.end]), tokenizer.join(s.clean), c
                )
                for s, c in found
            ]
            listed.append(None if candidates == [] else made)
        return listed

    def _candidates(
        self, noisy: Iterable[Text], rivals: bool
    ) -> list[tuple[Text, list[Candidate] | None]]:
        """Each input with its candidates, or with None if it is blank."""
        noisy = as_batch(noisy, "noisy")
        filled = [bool(text.strip() if isinstance(text, str) else text) for text in noisy]
        k = self._n_best if rivals and isinstance(self.source, Automaton) else 1
        found = iter(
            self.recognize([text for text, kept in zip(noisy, filled, strict=True) if kept], k)
        )
        return [
            (text, next(found) if kept else None) for text, kept in zip(noisy, filled, strict=True)
        ]

    def _as_written(self, text: Text) -> Sequence[str]:
        """The input's symbols in their own case, if lower-casing leaves them in step."""
        tokenizer = self.channel.tokenizer
        cased, read = type(tokenizer)(tokenizer.tokens).split(text), tokenizer.split(text)
        return cased if len(cased) == len(read) else read

    def _spans(
        self, text: Text, candidates: list[Candidate], rated: bool
    ) -> list[tuple[Span, float]]:
        split, source = self.channel.tokenizer.split, self.source
        noisy, best = split(text), candidates[0]
        if not isinstance(source, Automaton):
            whole = Span(0, len(noisy), tuple(self._as_written(best.clean)))
            return [] if list(noisy) == list(split(best.clean)) else [(whole, best.posterior)]
        spans = changes.differences(noisy, split(best.clean))
        if not rated:
            return [(span, 1.0) for span in spans]
        rivals = [split(candidate.clean) for candidate in candidates[1:]]
        sure = changes.confidences(
            self.channel,
            lambda clean: (self.prior_weight or 1e-300) * source.log_prob(clean),
            noisy,
            spans,
            rivals,
        )
        return list(zip(spans, sure, strict=True))

    def _edited(self, text: Text, candidates: list[Candidate], min_confidence: float) -> Text:
        spans = [
            span
            for span, sure in self._spans(text, candidates, bool(min_confidence))
            if sure >= min_confidence
        ]
        return (
            self.channel.tokenizer.like(text, changes.applied(self._as_written(text), spans))
            if spans
            else text
        )
