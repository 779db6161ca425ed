"""Error-correcting parsing of finite-state sources."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from noisychannel.alphabet import Alphabet, Text, Tokenizer, as_batch
from noisychannel.channels.base import Channel
from noisychannel.channels.edit_costs import costs
from noisychannel.errors import InputError
from noisychannel.kernels import automata
from noisychannel.kernels.automata import CLOSURES, EPSILON, Errors
from noisychannel.kernels.compiler import Floats, Ints, in_threads, thread_count
from noisychannel.kernels.keys import UNSEEN
from noisychannel.sources.automaton import Automaton, Search

# The default beam starts at this width, and is steered to keep this many states active: a noisy
# channel then gets a narrow beam, and a clean one, whose errors cost more, a wide one.
STARTING_BEAM, ACTIVE_STATES = 10.0, 16
# An automaton with no more states than this is searched whole by default.
SEARCHED_WHOLE = 200
CLOSURE = "EV2"

# Where the source allows unknown symbols, this keeps the search from explaining away one that
# neither it nor the channel has ever seen, unless nothing else parses.
_UNSEEN_PENALTY = 50.0
_OTHER = "\0other"
_Result = TypeVar("_Result")


class Path(NamedTuple):
    """One way through the automaton and the channel.

    Attributes:
        log_prob: of this path and this alignment together.
        source_log_prob: the automaton's share of it, times the prior weight.
        edits: (clean, noisy) for each step, with ``""`` for an insertion's or a deletion's gap.
        label: the class, in a merged automaton.
    """

    clean: Text
    log_prob: float
    source_log_prob: float
    edits: list[tuple[str, str]]
    label: str | None


def _check_compatible(automaton: Automaton, tokenizer: Tokenizer) -> None:
    if automaton.tokenizer not in (None, tokenizer):
        raise InputError(
            "the channel and the language model must be trained with the same --tokens and "
            "--lowercase options."
        )
    words = [symbol for symbol in automaton.symbols if len(symbol) > 1]
    if words and not tokenizer.tokens:
        raise InputError(
            f"the language model has symbols such as {words[0]!r:.30}, and the channel works on "
            "characters. Use a model of characters, or train the channel with --tokens."
        )


class AutomatonParser:
    """Amengual and Vidal's Viterbi parser. A channel is taken as its nearest Markov channel.

    Args:
        prior_weight: the power to which the automaton's probabilities are raised.
        beam: keep the states within this many nats of each stage's best; ``math.inf`` keeps all,
            and None adapts the width. An input that loses every parse gets a wider search.
        closure: ``EV1``, ``EV1PQ``, ``EV2``, ``EV3`` or ``EV3v2``.
    """

    def __init__(
        self,
        channel: Channel,
        automaton: Automaton,
        prior_weight: float = 1.0,
        *,
        beam: float | None = None,
        closure: str = CLOSURE,
    ) -> None:
        if closure not in CLOSURES:
            raise InputError(f"the closure must be one of {', '.join(CLOSURES)}, not {closure!r}.")
        if not (beam is None or beam > 0) or not 0 <= prior_weight < math.inf:
            raise InputError("the beam must be above 0, and the prior weight 0 or more.")
        _check_compatible(automaton, channel.tokenizer)
        self._automaton, self._tokenizer, self._closure = automaton, channel.tokenizer, closure
        self._graph, self._attempts = automaton.graph(prior_weight), [(math.inf, 0)]
        if beam is None and len(automaton) > SEARCHED_WHOLE:
            self._attempts[:0] = [(STARTING_BEAM, ACTIVE_STATES), (3 * STARTING_BEAM, 0)]
        elif beam is not None and beam < math.inf:
            self._attempts[:0] = [(beam, 0), (3 * beam, 0)]
        self._alphabet = Alphabet((*automaton.symbols, *channel.noisy_symbols, _OTHER))
        known, table = len(automaton.symbols), costs(channel.as_markov(), self._alphabet.symbols)
        # The unknown symbol's arcs copy whatever the automaton does not know, and do nothing else.
        unknown = np.append(
            np.where(
                np.arange(len(self._alphabet)) >= known, table.substitution.diagonal(), math.inf
            ),
            math.inf,
        )
        self._true_costs = np.column_stack(
            [np.vstack([table.substitution[:known].T, table.deletion[:known]]), unknown]
        )
        self._true_insertion, self._stop = table.insertion, table.stop
        searched, insertion = self._true_costs.copy(), table.insertion.copy()
        if (automaton.arcs.symbol == known).any():
            searched[-2, :-1] += _UNSEEN_PENALTY
            insertion[-1] += _UNSEEN_PENALTY
        self._errors = Errors(
            searched, np.argsort(searched, axis=1, kind="stable").astype(np.int32), insertion
        )

    def parse(self, noisy: Iterable[Text], n: int = 1) -> list[list[Path]]:
        """For each input, the best paths of up to ``n`` clean strings; none if no parse."""
        if n < 1:
            raise InputError(f"n must be 1 or more, not {n}.")
        return self._each(
            noisy, n > 1, lambda search, text, ids, names: self._paths(search, text, ids, names, n)
        )

    def class_log_probs(self, noisy: Iterable[Text]) -> Floats:
        """The best path's score in each class of a merged automaton, ``[input, class]``."""

        def best(search: Search, *_: object) -> Floats:
            states, totals = search.endings()
            lowest = np.full(len(self._automaton.labels) + 1, math.inf)
            np.minimum.at(lowest, self._automaton.states.label[states], totals)
            return np.asarray(-lowest[:-1] - self._stop)

        return np.array(self._each(noisy, False, best)).reshape(-1, len(self._automaton.labels))

    def _each(
        self,
        noisy: Iterable[Text],
        lattice: bool,
        read: Callable[[Search, Text, Ints, np.ndarray], _Result],
    ) -> list[_Result]:
        texts = as_batch(noisy, "noisy")
        symbols, strings = self._tokenizer.encode(texts)
        ids, names = self._alphabet.ids(symbols), np.array(symbols, object)[strings.ids]
        ids, offsets = strings.renumbered(np.where(ids == UNSEEN, len(self._alphabet) - 1, ids))

        def run(chosen: Ints) -> list[_Result]:
            search, results = Search(self._graph, self._errors, self._closure, lattice), []
            for at in chosen:
                span = slice(offsets[at], offsets[at + 1])
                for beam, active in self._attempts:
                    search.run(ids[span], beam, active)
                    if (search.endings()[1] < math.inf).any():
                        break
                results.append(read(search, texts[at], ids[span], names[span]))
            return results

        parts = np.array_split(np.arange(len(texts)), max(1, min(len(texts), 4 * thread_count())))
        return list(itertools.chain.from_iterable(in_threads(run, parts)))

    def _paths(
        self, search: Search, text: Text, ids: Ints, names: np.ndarray, n: int
    ) -> list[Path]:
        totals, states, offsets, steps = automata.best_paths(self._graph, search.lattice, n)
        symbol, consumes = steps[:, 0], steps[:, 1] > 0
        position = np.where(consumes, (np.cumsum(consumes) - 1) % max(len(ids), 1), -1)
        row, noisy = np.append(ids, -1)[position], np.append(names, "")[position]
        clean = np.array([*self._automaton.symbols, "", ""], object)[symbol]
        clean = np.where(symbol == len(self._automaton.symbols), noisy, clean)
        owner = np.repeat(np.arange(len(totals)), np.diff(offsets))
        searched, true = (
            np.bincount(
                owner, np.where(symbol == EPSILON, insertion[row], table[row, symbol]), len(totals)
            )
            for table, insertion in (
                (self._errors.costs, self._errors.insertion),
                (self._true_costs, self._true_insertion),
            )
        )
        cleans, noisys, paths = clean.tolist(), noisy.tolist(), []
        for at, (start, end) in enumerate(itertools.pairwise(offsets.tolist())):
            source, label = (
                float(searched[at] - totals[at]),
                self._automaton.states.label[states[at]],
            )
            paths.append(
                Path(
                    self._tokenizer.like(text, filter(None, cleans[start:end])),
                    source - float(true[at]) - self._stop,
                    source,
                    list(zip(cleans[start:end], noisys[start:end], strict=True)),
                    self._automaton.labels[label] if label >= 0 else None,
                )
            )
        return paths
