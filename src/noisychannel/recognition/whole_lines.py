"""Correction where each line is one string of the source: a word, a code, or a sentence of it."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from torch import Tensor

from noisychannel.alphabet import Text, Tokenizer
from noisychannel.recognition import changes
from noisychannel.recognition.candidate import Candidate
from noisychannel.recognition.changes import Change, Span
from noisychannel.recognition.corrector import Corrector
from noisychannel.recognition.protection import Protection
from noisychannel.recognition.queries import Phrasing
from noisychannel.recognition.rescoring import Rescorer
from noisychannel.recognition.search import Search
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.grammar import Grammar
from noisychannel.sources.lexicon import Lexicon


class _Asked(NamedTuple):
    """The symbols of a line from ``start`` to ``end``, and the best answers to a form of them."""

    start: int
    end: int
    form: Text
    candidates: list[Candidate]


class _RatedSpan(NamedTuple):
    span: Span
    confidence: float


Ranker = Callable[[Sequence[Text], int], list[list[Candidate]]]


class WholeLines(Corrector):
    """Each line is corrected by itself.

    Args:
        phrasing: for a channel of characters. Tokens are asked for as they are.
        judge: gives the candidates of ``right_strings.judge_of_copies``, if there is one. A line
            that it leaves as it is has its answer.
    """

    def __init__(
        self,
        rescorer: Rescorer,
        search: Search,
        source: Lexicon | Automaton | Grammar,
        prior_weight: float,
        phrasing: Phrasing | None,
        protection: Protection,
        judge: Ranker | None = None,
    ) -> None:
        self._judge = judge
        self._rescorer = rescorer
        self._tokenizer = rescorer.channel.tokenizer
        self._search = search
        self._source = source
        self._prior_weight = prior_weight
        self._phrasing = phrasing
        self._protection = protection

    def _correct(self, lines: Sequence[Text], min_confidence: float) -> list[Text | None]:
        corrected: list[Text | None] = []
        answers = self._ask(lines, self._wanted(rated=min_confidence > 0))
        for line, asked in zip(lines, answers, strict=True):
            if asked is None:
                corrected.append(line)
            elif not asked.candidates:
                corrected.append(None)
            else:
                corrected.append(self._corrected(line, asked, min_confidence))
        return corrected

    def changes(self, lines: Sequence[Text]) -> list[list[Change] | None]:
        listed: list[list[Change] | None] = []
        for line, asked in zip(lines, self._ask(lines, self._wanted(rated=True)), strict=True):
            if asked is None:
                listed.append([])
            elif not asked.candidates:
                listed.append(None)
            else:
                listed.append(self._changes(line, asked))
        return listed

    def ranked(self, lines: Sequence[Text], k: int) -> list[list[tuple[Text, float]]]:
        """A line that must stay is its own only correction."""
        listed: list[list[tuple[Text, float]]] = []
        for line, asked in zip(lines, self._ask(lines, k), strict=True):
            if asked is None:
                listed.append([(line, 1.0)])
            else:
                found = asked.candidates
                listed.append([(self._put_back(line, asked, c.clean), c.posterior) for c in found])
        return listed

    def _wanted(self, rated: bool) -> int:
        """How many candidates are needed. An automaton's changes are rated against rivals."""
        return self._rescorer.n_best if rated and isinstance(self._source, Automaton) else 1

    def _ask(self, lines: Sequence[Text], k: int) -> list[_Asked | None]:
        """None for a line that is left alone."""
        options = [self._options(line) for line in lines]
        forms = [option.form for of_line in options for option in of_line]
        answers = iter(self._candidates(forms, k))
        asked: list[_Asked | None] = []
        for line, of_line in zip(lines, options, strict=True):
            answered = [option._replace(candidates=next(answers)) for option in of_line]
            best = max(answered, key=_best_score, default=None)
            asked.append(None if best is None or self._is_forbidden(line, best) else best)
        return asked

    def _candidates(self, forms: list[Text], k: int) -> list[list[Candidate]]:
        if self._judge is None:
            return self._rescorer.candidates(self._search, forms, k)
        split = self._tokenizer.split
        answers = self._judge(forms, k)
        wrong = [
            at
            for at, found in enumerate(answers)
            if not found or list(split(found[0].clean)) != list(split(forms[at]))
        ]
        corrected = self._rescorer.candidates(self._search, [forms[at] for at in wrong], k)
        for at, found in zip(wrong, corrected, strict=True):
            answers[at] = found
        return answers

    def _options(self, line: Text) -> list[_Asked]:
        """The forms to ask for, without their answers."""
        if not (line.strip() if isinstance(line, str) else line):
            return []
        if self._phrasing is None or not isinstance(line, str):
            return [_Asked(0, len(self._tokenizer.split(line)), line, [])]
        query = self._phrasing.query(line)
        if query is None:
            return []
        return [_Asked(query.start, query.end, form, []) for form in query.forms]

    def _is_forbidden(self, line: Text, asked: _Asked) -> bool:
        """Whether the best answer would touch what must be kept, or replace what is not a word."""
        if not asked.candidates:
            return False
        rules = self._phrasing and self._phrasing.word_rules
        best = asked.candidates[0].clean
        if rules and isinstance(line, str) and not rules.may_become(str(asked.form), str(best)):
            return True
        if not self._protection.has_patterns:
            return False
        before = self._as_string(line)
        after = self._as_string(self._corrected(line, asked, 0.0))
        kept = self._protection.matches(before)
        return any(after.count(text) < before.count(text) for text in kept)

    def _as_string(self, text: Text) -> str:
        return text if isinstance(text, str) else self._tokenizer.join(text)

    def _corrected(self, line: Text, asked: _Asked, min_confidence: float) -> Text:
        best = asked.candidates[0].clean
        if min_confidence:
            rated = self._rated_spans(asked)
            spans = [span for span, confidence in rated if confidence >= min_confidence]
        elif self._tokenizer.lowercase and isinstance(self._source, Automaton):
            # Only the changed places are taken from the winner, so that the rest keeps its case.
            split = self._tokenizer.split
            spans = changes.differences(split(asked.form), split(best))
        else:
            return self._put_back(line, asked, best)
        if not spans:
            return line
        symbols = changes.applied(self._as_written(asked.form), spans)
        return self._put_back(line, asked, self._tokenizer.like(asked.form, symbols))

    def _put_back(self, line: Text, asked: _Asked, clean: Text) -> Text:
        if self._phrasing is None or not isinstance(line, str):
            unchanged = list(self._tokenizer.split(clean)) == list(self._tokenizer.split(line))
            return line if unchanged else clean
        written = line[asked.start : asked.end]
        rewritten = self._phrasing.put_back(written, str(asked.form), str(clean))
        rest = line[asked.end :]
        if rewritten.endswith(".") and not written.endswith("."):
            rest = rest.removeprefix(".")  # An entry such as etc. brings its own.
        return line[: asked.start] + rewritten + rest

    def _changes(self, line: Text, asked: _Asked) -> list[Change]:
        """With an automaton each place is a change, and otherwise the whole word or string is."""
        listed = []
        before = self._symbols(line)
        for span, confidence in self._rated_spans(asked):
            symbols = changes.applied(self._as_written(asked.form), [span])
            clean = self._tokenizer.like(asked.form, symbols)
            after = self._symbols(self._put_back(line, asked, clean))
            if isinstance(self._source, Automaton):
                spans = changes.differences(before, after)
            else:
                tail = min(len(before) - asked.end, len(after) - asked.start)
                whole = Span(asked.start, asked.end, tuple(after[asked.start : len(after) - tail]))
                spans = [whole] if list(before) != list(after) else []
            join = self._tokenizer.join
            listed += [
                Change(start, join(before[start:end]), join(new), confidence)
                for start, end, new in spans
            ]
        return listed

    def _symbols(self, line: Text) -> Sequence[str]:
        """What the positions of changes count: a string's own characters, or tokens."""
        is_phrased = self._phrasing is not None and isinstance(line, str)
        return line if is_phrased else self._as_written(line)

    def _as_written(self, text: Text) -> Sequence[str]:
        """The symbols in their own case, if lower-casing leaves them in step."""
        read = self._tokenizer.split(text)
        cased = Tokenizer(self._tokenizer.tokens).split(text)
        return cased if len(cased) == len(read) else read

    def _rated_spans(self, asked: _Asked) -> list[_RatedSpan]:
        """What the best candidate changes in the form that was asked for."""
        split = self._tokenizer.split
        noisy = split(asked.form)
        best, *rivals = asked.candidates
        if not isinstance(self._source, Automaton):
            if list(noisy) == list(split(best.clean)):
                return []
            whole = Span(0, len(noisy), tuple(self._as_written(best.clean)))
            return [_RatedSpan(whole, best.posterior)]
        spans = changes.differences(noisy, split(best.clean))
        others = [split(rival.clean) for rival in rivals]
        channel = self._rescorer.channel
        confidences = changes.confidences(channel, self._source_scores, noisy, spans, others)
        return [_RatedSpan(*both) for both in zip(spans, confidences, strict=True)]

    def _source_scores(self, clean: list[Text]) -> Tensor:
        """w ln Pr[U], ``[string]``. An impossible string stays so at weight 0."""
        assert isinstance(self._source, Automaton)
        log_probs = self._source.log_prob(clean)
        return (self._prior_weight * log_probs).where(log_probs > -math.inf, -math.inf)


def _best_score(asked: _Asked) -> float:
    return asked.candidates[0].log_prob if asked.candidates else -math.inf
