"""A channel joined to a source."""

import functools
from collections.abc import Iterable

from noisychannel.alphabet import Text, as_batch
from noisychannel.channels.channel import Channel
from noisychannel.errors import InputError
from noisychannel.recognition.automaton_parser import check_parsable
from noisychannel.recognition.candidate import Candidate
from noisychannel.recognition.changes import Change
from noisychannel.recognition.corrector import Corrector
from noisychannel.recognition.lexicon_search import LexiconSearch
from noisychannel.recognition.protection import Keep, Protection, compiled_patterns
from noisychannel.recognition.queries import Phrasing
from noisychannel.recognition.rescoring import N_BEST, Rescorer, exact_candidates
from noisychannel.recognition.right_strings import judge_of_copies
from noisychannel.recognition.running.character_choices import CharacterProposer
from noisychannel.recognition.running.choices import Proposer
from noisychannel.recognition.running.error_rate import checked_rate
from noisychannel.recognition.running.lines import RunningText
from noisychannel.recognition.running.reviser import PROSE_PRIOR, WORD_LIST_PRIOR, Reviser
from noisychannel.recognition.running.word_choices import WordProposer
from noisychannel.recognition.running.word_search import WordSearch
from noisychannel.recognition.search import Search
from noisychannel.recognition.searches import SourceLike, as_source, search_for
from noisychannel.recognition.weighting import (
    NGRAM,
    OPEN_LEXICON,
    WEIGHT_NOT_GIVEN,
    WORD_MODEL,
    source_kind,
    weight_to_use,
)
from noisychannel.recognition.whole_lines import Ranker, WholeLines
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.lexicon import Lexicon
from noisychannel.sources.word_loop import WordLoop
from noisychannel.sources.word_model import WordModel
from noisychannel.sources.word_training import word_model_of_pairs


class Recognizer:
    """Finds the clean strings U with the highest Pr[U]^w Pr[Y|U].

    ``recognize`` is that rule as it stands. ``correct`` and ``changes`` also take care of the text:
    they keep its case, and leave alone what the channel knows nothing of. With a word model or an
    n-gram of characters they take their inputs as the lines of one running text.

    It keeps a copy of the channel, so later training does not change it.

    Args:
        source: a lexicon or a list of words, a word model, an automaton, or a grammar.
        prior_weight: w. Unless it is given, it is the one that the channel was trained with for
            this kind of source, or else 1.
        beam: for an automaton, the width of the search in nats; ``math.inf`` searches it all, and
            None adapts the width.
        n_best: unless the search is exact, how many strings the channel itself scores. Posteriors
            are normalised over them, and no more are returned.
        error_rate: the share of a running text's words that are wrong. ``auto`` fits it.
        keep: one or more regular expressions. What they match in a line is never changed.
        open: with a lexicon, whether a word that it lacks may be right as it stands.
    """

    def __init__(
        self,
        channel: Channel,
        source: SourceLike,
        prior_weight: float | None = WEIGHT_NOT_GIVEN,
        *,
        beam: float | None = None,
        n_best: int = N_BEST,
        error_rate: float | str = "auto",
        keep: Keep = None,
        open: bool = False,
    ) -> None:
        if not isinstance(channel, Channel):
            raise InputError(f"a recognizer takes a channel first, not {type(channel).__name__}.")
        self._rescorer = Rescorer(channel, n_best)
        self.channel = self._rescorer.channel
        self.source = as_source(source, self.channel)
        self._kind = source_kind(self.source, self.channel, open)
        self.prior_weight = weight_to_use(prior_weight, self.channel, self._kind)
        self._beam = beam
        self._rate = checked_rate(error_rate)
        self._keep = compiled_patterns(keep)
        self._is_open = self._kind == OPEN_LEXICON
        self._check_options(open)
        if isinstance(self.source, Automaton):
            check_parsable(self.channel, self.source, beam)
        if not self.reads_running_text and not self._may_fold_lexicon():
            self._search  # noqa: B018  It is built now, so that the first answer is not late.

    @property
    def reads_running_text(self) -> bool:
        """Whether ``correct`` takes its inputs as the lines of one text."""
        if self._kind == NGRAM:
            return not self.channel.tokenizer.tokens
        return self._kind in (WORD_MODEL, OPEN_LEXICON)

    def _may_fold_lexicon(self) -> bool:
        """Whether ``correct`` may search it in lower case, while ``recognize`` takes it as it is.

        Each then needs an index of its own, and there is no telling which will be called.
        """
        if not isinstance(self.source, Lexicon) or self.channel.tokenizer.tokens:
            return False
        symbols = (*self.channel.clean_symbols, *self.channel.noisy_symbols)
        words = "".join(word for word in self.source if isinstance(word, str))
        return words != words.lower() and not any(symbol.isupper() for symbol in symbols)

    def _check_options(self, is_open: bool) -> None:
        if self._is_open and self.channel.tokenizer.tokens:
            raise InputError("--open needs a channel of characters.")
        if is_open and not self.reads_running_text:
            raise InputError("--open is for a lexicon. This source has only its own strings.")
        if self._rate is not None and not self.reads_running_text:
            raise InputError(
                "--error-rate needs a channel of characters, with --running-text, --open, a word "
                "model or an n-gram. This source takes each line as one of its strings."
            )

    @functools.cached_property
    def _word_model(self) -> WordModel | None:
        if isinstance(self.source, WordLoop):
            return word_model_of_pairs(self.source.lexicon, {}, self.source.unknown)
        if isinstance(self.source, Lexicon) and self._is_open:
            return word_model_of_pairs(self.source, {})
        return self.source if isinstance(self.source, WordModel) else None

    @functools.cached_property
    def _proposer(self) -> Proposer:
        if self._word_model is not None:
            return WordProposer(self.channel, self._word_model, self.prior_weight, self._is_open)
        assert isinstance(self.source, Automaton)
        return CharacterProposer(self.channel, self.source, self.prior_weight, self._beam)

    @functools.cached_property
    def _search(self) -> Search:
        if self._is_open:  # That is no source of its own, so ``search_for`` does not know it.
            assert isinstance(self._proposer, WordProposer)
            return WordSearch(self._proposer, self.prior_weight)
        return search_for(self.channel, self.source, self.prior_weight, self._beam)

    @functools.cached_property
    def _phrasing(self) -> Phrasing | None:
        assert not isinstance(self.source, WordModel)
        return None if self.channel.tokenizer.tokens else Phrasing(self.channel, self.source)

    @functools.cached_property
    def _search_for_lines(self) -> Search:
        if self._phrasing is None or self._phrasing.searched is self.source:
            return self._search
        return search_for(self.channel, self._phrasing.searched, self.prior_weight, self._beam)

    @functools.cached_property
    def _judge(self) -> Ranker | None:
        markov = judge_of_copies(self.channel)
        if markov is None:
            return None
        source = self.source if self._phrasing is None else self._phrasing.searched
        search = search_for(markov, source, self.prior_weight, self._beam)
        return functools.partial(Rescorer(markov, self._rescorer.n_best).candidates, search)

    def corrector(self) -> Corrector:
        """For one text that comes a few lines at a time. It has ``correct`` and ``changes``."""
        protection = Protection(self._keep, fences=not self._is_open)
        if self.reads_running_text:
            prior = WORD_LIST_PRIOR if self._is_open else PROSE_PRIOR
            reviser = Reviser(self._proposer, self.prior_weight, self._rate, protection, prior)
            return RunningText(reviser)
        assert not isinstance(self.source, WordModel)
        search = self._search_for_lines
        return WholeLines(
            self._rescorer,
            search,
            self.source,
            self.prior_weight,
            self._phrasing,
            protection,
            self._judge,
        )

    def recognize(self, noisy: Iterable[Text], k: int = 1) -> list[list[Candidate]]:
        """For each input, up to ``k`` candidates, best first; none if there is no parse."""
        noisy = as_batch(noisy, "noisy")
        if k < 1:
            raise InputError(f"k must be 1 or more, not {k}.")
        return self._rescorer.candidates(self._search, noisy, k)

    def likeliest(self, noisy: list[Text], k: int, margin: float) -> list[list[Candidate]]:
        """For training: ``recognize``, perhaps without those ``margin`` nats behind the best."""
        search = self._search
        if not isinstance(search, LexiconSearch):
            return self.recognize(noisy, k)
        return [exact_candidates(found) for found in search.within(noisy, k, margin)]

    def correct(self, noisy: Iterable[Text], min_confidence: float = 0.0) -> list[Text | None]:
        """Each input corrected, or None if the source cannot produce it. A blank one stays.

        Args:
            min_confidence: make only the changes that ``changes`` gives this much or more.
        """
        return self.corrector().correct(as_batch(noisy, "noisy"), min_confidence)

    def changes(self, noisy: Iterable[Text]) -> list[list[Change] | None]:
        """What ``correct`` would change in each input, or None where it has no answer.

        With a lexicon or a grammar the whole word or string is one change, and its confidence is
        the posterior. Otherwise each place has a confidence of its own.
        """
        return self.corrector().changes(as_batch(noisy, "noisy"))
