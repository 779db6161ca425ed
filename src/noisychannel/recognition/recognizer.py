"""A channel joined to a source."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from torch import Tensor

from noisychannel.alphabet import Text, Tokenizer, as_batch
from noisychannel.channels.channel import Channel
from noisychannel.errors import InputError
from noisychannel.recognition import changes
from noisychannel.recognition.candidate import Candidate
from noisychannel.recognition.changes import Change, Span
from noisychannel.recognition.rescoring import N_BEST, Rescorer
from noisychannel.recognition.searches import SourceLike, as_source, search_for
from noisychannel.sources.automaton import Automaton


class _RatedSpan(NamedTuple):
    span: Span
    confidence: float


def _is_blank(text: Text) -> bool:
    return not (text.strip() if isinstance(text, str) else text)


class Recognizer:
    """Finds the clean strings U with the highest Pr[U]^w Pr[Y|U].

    It keeps a copy of the channel, so later training does not change it.

    Args:
        source: a lexicon or a list of words, an automaton, or a grammar.
        prior_weight: w.
        beam: for an automaton, the width of the search in nats; ``math.inf`` searches it all, and
            None adapts the width.
        n_best: unless the search is exact, how many strings the channel itself scores. Posteriors
            are normalised over them, and no more are returned.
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
        self._rescorer = Rescorer(channel, n_best)
        self.channel = self._rescorer.channel
        self.source = as_source(source)
        self.prior_weight = prior_weight
        self._search = search_for(self.channel, self.source, prior_weight, beam)

    def recognize(self, noisy: Iterable[Text], k: int = 1) -> list[list[Candidate]]:
        """For each input, up to ``k`` candidates, best first; none if there is no parse."""
        noisy = as_batch(noisy, "noisy")
        if k < 1:
            raise InputError(f"k must be 1 or more, not {k}.")
        return self._rescorer.candidates(self._search, noisy, k)

    def correct(self, noisy: Iterable[Text], min_confidence: float = 0.0) -> list[Text | None]:
        """The best clean string for each input, or None. A blank input stays as it is.

        Args:
            min_confidence: make only the changes that ``changes`` gives this much or more.
        """
        if not 0 <= min_confidence <= 1:
            raise InputError(f"the confidence must be from 0 to 1, not {min_confidence}.")
        noisy = as_batch(noisy, "noisy")
        ranked = self._candidates(noisy, with_rivals=min_confidence > 0)
        return [
            self._corrected(text, candidates, min_confidence)
            for text, candidates in zip(noisy, ranked, strict=True)
        ]

    def changes(self, noisy: Iterable[Text]) -> list[list[Change] | None]:
        """What ``correct`` would change in each input, or None where it has no answer.

        With an automaton, each place has its own confidence. With a lexicon or a grammar the whole
        input is one change, and its confidence is the posterior.
        """
        noisy = as_batch(noisy, "noisy")
        ranked = self._candidates(noisy, with_rivals=True)
        return [
            self._changes(text, candidates) for text, candidates in zip(noisy, ranked, strict=True)
        ]

    def _candidates(self, noisy: list[Text], with_rivals: bool) -> list[list[Candidate]]:
        """Each input's winner, and the rivals that rate an automaton's changes. None if blank."""
        k = self._rescorer.n_best if with_rivals and isinstance(self.source, Automaton) else 1
        ranked = iter(self.recognize([text for text in noisy if not _is_blank(text)], k))
        return [[] if _is_blank(text) else next(ranked) for text in noisy]

    def _corrected(
        self, text: Text, candidates: list[Candidate], min_confidence: float
    ) -> Text | None:
        if not candidates:
            return text if _is_blank(text) else None
        tokenizer = self.channel.tokenizer
        if min_confidence:
            rated = self._rated_spans(text, candidates)
            spans = [span for span, confidence in rated if confidence >= min_confidence]
        elif tokenizer.lowercase and isinstance(self.source, Automaton):
            # Only the changed places are taken from the winner, so that the rest keeps its case.
            spans = changes.differences(tokenizer.split(text), tokenizer.split(candidates[0].clean))
        else:
            return candidates[0].clean
        if not spans:
            return text
        return tokenizer.like(text, changes.applied(self._as_written(text), spans))

    def _changes(self, text: Text, candidates: list[Candidate]) -> list[Change] | None:
        if not candidates:
            return [] if _is_blank(text) else None
        join = self.channel.tokenizer.join
        symbols = self._as_written(text)
        return [
            Change(span.start, join(symbols[span.start : span.end]), join(span.clean), confidence)
            for span, confidence in self._rated_spans(text, candidates)
        ]

    def _as_written(self, text: Text) -> Sequence[str]:
        """The input's symbols in their own case, if lower-casing leaves them in step."""
        read = self.channel.tokenizer.split(text)
        cased = Tokenizer(self.channel.tokenizer.tokens).split(text)
        return cased if len(cased) == len(read) else read

    def _rated_spans(self, text: Text, candidates: list[Candidate]) -> list[_RatedSpan]:
        """What the best candidate changes."""
        split = self.channel.tokenizer.split
        noisy = split(text)
        best, *rivals = candidates
        if not isinstance(self.source, Automaton):
            if list(noisy) == list(split(best.clean)):
                return []
            whole = Span(0, len(noisy), tuple(self._as_written(best.clean)))
            return [_RatedSpan(whole, best.posterior)]
        spans = changes.differences(noisy, split(best.clean))
        others = [split(rival.clean) for rival in rivals]
        confidences = changes.confidences(self.channel, self._source_scores, noisy, spans, others)
        return [_RatedSpan(*both) for both in zip(spans, confidences, strict=True)]

    def _source_scores(self, clean: list[Text]) -> Tensor:
        """w ln Pr[U], ``[string]``. An impossible string stays so at weight 0."""
        assert isinstance(self.source, Automaton)
        log_probs = self.source.log_prob(clean)
        return (self.prior_weight * log_probs).where(log_probs > -math.inf, -math.inf)
