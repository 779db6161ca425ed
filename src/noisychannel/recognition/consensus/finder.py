"""The consensus of each of some groups, by the search that suits the source and the group."""

import itertools
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import NamedTuple, cast

from noisychannel.alphabet import Text
from noisychannel.channels.channel import Channel
from noisychannel.channels.markov import MarkovChannel
from noisychannel.errors import InputError
from noisychannel.kernels.threads import in_threads, thread_count
from noisychannel.recognition.consensus.drafts import Drafter, SymbolHabits
from noisychannel.recognition.consensus.in_lexicon import LexiconConsensus
from noisychannel.recognition.consensus.long_strings import search_long
from noisychannel.recognition.consensus.scores import (
    GroupScorer,
    Pool,
    Spelled,
    StringForm,
    Verdict,
)
from noisychannel.recognition.consensus.short_strings import SHORT, search_short
from noisychannel.recognition.recognizer import Recognizer
from noisychannel.recognition.rescoring import N_BEST, Rescorer
from noisychannel.recognition.searches import SourceLike, as_source
from noisychannel.recognition.weighting import (
    NGRAM,
    WORD_MODEL,
    source_kind,
    weight_to_use,
)
from noisychannel.sources.lexicon import Lexicon

# The groups that share one table of edits, which is square in their different symbols.
_SYMBOLS_AT_ONCE = 250_000
_DIFFERENT_SYMBOLS_AT_ONCE = 600
_RECOGNISED_COPIES = 6
_MOST_GROWTH = 3  # A length that is more times the longest copy's than about this gets no search.


class Consensus(NamedTuple):
    """A group's answer."""

    clean: Text
    confidence: float
    members: list[Spelled]  # The copies that are no strays, as the channel reads them.


def _in_batches(groups: list[list[Spelled]]) -> Iterator[list[list[Spelled]]]:
    batch: list[list[Spelled]] = []
    size = 0
    symbols: set[str] = set()
    for copies in groups:
        batch.append(copies)
        size += sum(map(len, copies)) + len(copies)
        symbols.update(copies[0], copies[-1])
        if size >= _SYMBOLS_AT_ONCE or len(symbols) >= _DIFFERENT_SYMBOLS_AT_ONCE:
            yield batch
            batch = []
            size = 0
            symbols = set()
    if batch:
        yield batch


class ConsensusFinder:
    """The arguments are those of ``noisychannel.consensus``."""

    def __init__(
        self,
        channel: Channel,
        source: SourceLike | None,
        prior_weight: float | None,
        length: int | None,
        beam: float | None,
    ) -> None:
        if not isinstance(channel, Channel):
            raise InputError(f"consensus takes a channel first, not {type(channel).__name__}.")
        if length is not None and not (
            isinstance(length, Real) and length >= 0 and length % 1 == 0
        ):
            raise InputError(f"the length must be a whole number, 0 or more, not {length!r}.")
        channel = Rescorer(channel).channel
        self._tokenizer = channel.tokenizer
        self._length = None if length is None else int(length)
        self._habits = SymbolHabits(cast(MarkovChannel, channel.as_markov()))
        self._source = None if source is None else as_source(source, channel)
        self._weight = 1.0
        self._recognizer = None
        # Whether the source allows any string, so that a search may go from one to the next.
        self._is_open = self._source is None
        if self._source is not None:
            kind = source_kind(self._source, channel, is_open=False)
            self._weight = weight_to_use(prior_weight, channel, kind)
            self._is_open = kind in (NGRAM, WORD_MODEL)
        if self._source is not None and not isinstance(self._source, Lexicon):
            self._recognizer = Recognizer(channel, self._source, self._weight, beam=beam)
        self._scorer = GroupScorer(channel, self._habits.markov, self._source, self._weight)

    def answers(self, groups: Sequence[Sequence[Text]]) -> Iterator[Consensus | None]:
        """For groups that are not empty. None where no string can produce the copies."""
        tokenizer = self._tokenizer
        are_strings = all(isinstance(copy, str) for copies in groups for copy in copies)
        form = StringForm(tokenizer, as_text=are_strings and not tokenizer.tokens)
        lexicon = None
        if isinstance(self._source, Lexicon):
            lexicon = LexiconConsensus(self._scorer, self._source, self._weight, self._length, form)
        verdicts = self._verdicts([list(map(form.of, copies)) for copies in groups], form, lexicon)
        for copies, verdict in zip(groups, verdicts, strict=True):
            if verdict is None:
                yield None
                continue
            written = verdict.clean if lexicon is None else lexicon.written[verdict.clean]
            if not (isinstance(written, str) and isinstance(copies[0], str)):
                written = tokenizer.like(copies[0], verdict.clean)
            yield Consensus(written, verdict.confidence, verdict.members)

    def _verdicts(
        self, groups: list[list[Spelled]], form: StringForm, lexicon: LexiconConsensus | None
    ) -> Iterator[Verdict | None]:
        def of_batch(batch: list[list[Spelled]]) -> list[Verdict | None]:
            drafter = Drafter(self._habits, batch)
            return (
                self._searched(drafter, form)
                if lexicon is None
                else lexicon.verdicts(drafter.groups)
            )

        batches = _in_batches(groups)
        threads = thread_count() if self._source is None else 1  # A source's search has its own.
        while some := list(itertools.islice(batches, threads)):
            for verdicts in in_threads(of_batch, some, brief=True):
                yield from verdicts

    def _searched(self, drafter: Drafter, form: StringForm) -> list[Verdict | None]:
        long: dict[int, Pool] = {}
        others: dict[int, Pool] = {}
        for at, group in enumerate(drafter.groups):
            if self._length is not None and self._length > _MOST_GROWTH * (group.longest + SHORT):
                continue
            is_long = self._is_open and max(group.longest, self._length or 0) > SHORT
            (long if is_long else others)[at] = Pool(group, self._length)
        self._add_recognised(drafter, others, form)
        if self._is_open:
            search_short(drafter, self._scorer, others)
        verdicts = search_long(drafter, self._scorer, long)
        verdicts |= {at: pool.verdict() for at, pool in others.items()}
        return [verdicts.get(at) for at in range(len(drafter.groups))]

    def _add_recognised(self, drafter: Drafter, pools: dict[int, Pool], form: StringForm) -> None:
        """The source's best strings for a few copies, and for the draft that ignores it."""
        if self._recognizer is None:
            return
        by_group = []
        for at, pool in pools.items():
            draft = drafter.draft(at, drafter.reading(at, 0), pool.length, 0.0).clean
            by_group.append(list(dict.fromkeys([draft, *pool.group.copies[:_RECOGNISED_COPIES]])))
        found = iter(self._recognizer.recognize([one for some in by_group for one in some], N_BEST))
        strings = [[form.of(one.clean) for _ in some for one in next(found)] for some in by_group]
        self._scorer.add_scores(list(pools.values()), strings)
