"""Error-correcting parsing of finite-state sources."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar

import numpy as np

from noisychannel.alphabet import Alphabet, Text, as_batch
from noisychannel.channels.channel import Channel
from noisychannel.channels.edit_costs import costs
from noisychannel.errors import InputError
from noisychannel.kernels.automata import DELETION_ROW, EPSILON, Errors
from noisychannel.kernels.closures import CLOSURES
from noisychannel.kernels.compiler import Floats, Ints, in_threads, thread_count
from noisychannel.kernels.threads import stop_if_dismissed
from noisychannel.kernels.viterbi_paths import BestPaths
from noisychannel.sources.automaton import Automaton
from noisychannel.sources.automaton_case import in_case_of
from noisychannel.sources.automaton_parts import NO_LABEL
from noisychannel.sources.viterbi_workspace import (
    DEFAULT_CLOSURE,
    NO_BEAM,
    Beam,
    Endings,
    ViterbiWorkspace,
)

# The default beam is steered to keep a number of states active: a noisy channel then gets a narrow
# beam, and a clean one, whose errors cost more, a wide one.
_DEFAULT_BEAM = Beam(width=10.0, active=16, narrowest=6.0)
# With memory, a run of edits is far likelier than the parser's Markov channel makes it.
_BEAM_FOR_MEMORY = Beam(width=11.0, active=16, narrowest=11.0)
_WIDENING = 3  # For a second try, when a beam loses every parse.
# An automaton with no more states than this is searched whole by default.
_SEARCHED_WHOLE = 200
_SHARES_PER_THREAD = 4
_BRIEF_STEPS = 500_000  # Symbols times states, which take a few tenths of a second without a beam.

# Stands for every input symbol that neither the automaton nor the channel has ever seen.
_OTHER = "\0other"
# Where the source allows unknown symbols, this keeps the search from explaining such a symbol away,
# unless nothing else parses.
_OTHER_PENALTY = 50.0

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


class _Searched(NamedTuple):
    """One input, while its lattice is still in the workspace."""

    text: Text
    ids: Ints  # [position], its rows of ``Errors``
    symbols: np.ndarray  # [position], as strings
    endings: Endings
    workspace: ViterbiWorkspace


class _EditCosts:
    """A channel's costs, from the automaton's symbols to every symbol that an input may have.

    Attributes:
        errors: for the search, with the penalty for editing ``_OTHER``.
        stop: the cost of inserting nothing more at the end.
    """

    def __init__(self, channel: Channel, automaton: Automaton) -> None:
        # The automaton's symbols come first, so that they keep their ids.
        self._alphabet = Alphabet((*automaton.symbols, *channel.noisy_symbols, _OTHER))
        self._other = len(self._alphabet) - 1
        self._unknown = automaton.unknown_id
        self._penalty = _OTHER_PENALTY if self._unknown in automaton.arcs.symbol else 0.0
        table = costs(channel, self._alphabet.symbols)
        known = slice(len(automaton.symbols))
        foreign = np.arange(len(automaton.symbols), len(self._alphabet))

        edits = np.full((len(self._alphabet) + 1, self._unknown + 1), math.inf)
        edits[:DELETION_ROW, known] = table.substitution[known].T
        edits[DELETION_ROW, known] = table.deletion[known]
        # The unknown symbol's arcs copy whatever the automaton does not know, and do nothing else.
        edits[foreign, self._unknown] = table.substitution[foreign, foreign]
        edits[self._other, known] += self._penalty
        insertion = table.insertion.copy()
        insertion[self._other] += self._penalty

        cheapest = np.argsort(edits, axis=1, kind="stable").astype(np.int32)
        self.errors = Errors(edits, cheapest, insertion)
        self.stop = table.stop

    def rows(self, symbols: Iterable[str]) -> Ints:
        """The row of ``errors`` for each noisy symbol."""
        return self._alphabet.ids(symbols, unseen=self._other)

    def searched(self, clean: Ints, rows: Ints) -> Floats:
        """What the search paid the channel for each step of a path. All arrays are ``[step]``."""
        errors = self.errors
        return np.where(clean == EPSILON, errors.insertion[rows], errors.costs[rows, clean])

    def penalties(self, clean: Ints, rows: Ints) -> Floats:
        """The part of ``searched`` that is not the channel's own cost."""
        return np.where((rows == self._other) & (clean != self._unknown), self._penalty, 0.0)


def check_parsable(channel: Channel, automaton: Automaton, beam: float | None) -> None:
    if not (beam is None or beam > 0):
        raise InputError("the beam must be above 0.")
    tokenizer = channel.tokenizer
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


def _beams_to_try(width: float | None, states: int, has_memory: bool) -> list[Beam]:
    """In turn, until one leaves a parse. The last is the full search."""
    if width == math.inf or (width is None and states <= _SEARCHED_WHOLE):
        return [NO_BEAM]
    default = _BEAM_FOR_MEMORY if has_memory else _DEFAULT_BEAM
    first = default if width is None else Beam(width)
    return [first, Beam(_WIDENING * first.width), NO_BEAM]


def _by_step(found: BestPaths, by_position: np.ndarray, gap: object) -> np.ndarray:
    """The value of the input position that each step consumes, or ``gap`` if it consumes none."""
    values = np.full(len(found.consumes), gap, by_position.dtype)
    # Each path consumes the whole input, in order.
    values[found.consumes] = np.tile(by_position, len(found.costs))
    return values


def _path_sums(found: BestPaths, by_step: Floats) -> Floats:
    paths = len(found.costs)
    owner = np.repeat(np.arange(paths), np.diff(found.offsets))
    return np.asarray(np.bincount(owner, by_step, paths), np.float64)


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
        closure: str = DEFAULT_CLOSURE,
    ) -> None:
        if closure not in CLOSURES:
            raise InputError(f"the closure must be one of {', '.join(CLOSURES)}, not {closure!r}.")
        if not 0 <= prior_weight < math.inf:
            raise InputError("the prior weight must be 0 or more.")
        check_parsable(channel, automaton, beam)
        automaton = in_case_of(automaton, channel.tokenizer)
        self._automaton = automaton
        self._tokenizer = channel.tokenizer
        self._closure = closure
        self._graph = automaton.graph(prior_weight)
        self._beams = _beams_to_try(beam, len(automaton), channel.has_memory())
        self._edit_costs = _EditCosts(channel, automaton)

    def parse(self, noisy: Iterable[Text], n: int = 1) -> list[list[Path]]:
        """For each input, the best paths of up to ``n`` clean strings; none if no parse."""
        if n < 1:
            raise InputError(f"n must be 1 or more, not {n}.")

        def paths(searched: _Searched) -> list[Path]:
            return self._paths(searched, searched.workspace.best_paths(n))

        return self._search_each(noisy, paths, all_edges=n > 1)

    def clean_strings(self, noisy: Iterable[str], n: int, within: float) -> list[list[str]]:
        """Only the strings that ``parse`` finds ``within`` some nats of the best."""

        def strings(searched: _Searched) -> list[str]:
            found = searched.workspace.best_paths(n, within)
            unknown = _by_step(found, searched.symbols, "")
            clean = self._automaton.spell(found.symbols, unknown).tolist()
            spans = itertools.pairwise(found.offsets.tolist())
            return ["".join(clean[start:end]) for start, end in spans]

        return self._search_each(noisy, strings, all_edges=n > 1)

    def parse_by_class(self, noisy: Iterable[Text], n: int) -> list[list[list[Path]]]:
        """``parse`` within each class of a merged automaton, ``[input][class]``."""

        def paths(searched: _Searched) -> list[list[Path]]:
            labels = self._automaton.states.label[searched.endings.states]
            by_class: list[list[Path]] = [[] for _ in self._automaton.labels]
            for label in np.unique(labels[labels != NO_LABEL]):
                last_states = searched.endings.states[labels == label]
                found = searched.workspace.best_paths_to(last_states, n)
                by_class[label] = self._paths(searched, found)
            return by_class

        return self._search_each(noisy, paths, all_edges=n > 1)

    def _search_each(
        self, noisy: Iterable[Text], read: Callable[[_Searched], _Result], all_edges: bool
    ) -> list[_Result]:
        """What ``read`` makes of each input's search. Threads take runs of inputs."""
        texts = as_batch(noisy, "noisy")
        alphabet, strings = self._tokenizer.encode(texts)
        ids = strings.renumbered(self._edit_costs.rows(alphabet)).ids
        symbols = np.array(alphabet, object)[strings.ids]

        def search_share(share: Ints) -> list[_Result]:
            errors = self._edit_costs.errors
            workspace = ViterbiWorkspace(self._graph, errors, self._closure, all_edges)
            results = []
            for at in share:
                stop_if_dismissed()
                span = slice(strings.offsets[at], strings.offsets[at + 1])
                endings = self._search(workspace, ids[span])
                searched = _Searched(texts[at], ids[span], symbols[span], endings, workspace)
                results.append(read(searched))
            return results

        count = min(len(texts), _SHARES_PER_THREAD * thread_count())
        shares = np.array_split(np.arange(len(texts)), max(count, 1))
        brief = len(ids) * len(self._automaton) <= _BRIEF_STEPS
        return list(itertools.chain.from_iterable(in_threads(search_share, shares, brief=brief)))

    def _search(self, workspace: ViterbiWorkspace, ids: Ints) -> Endings:
        for beam in self._beams:
            endings = workspace.search(ids, beam)
            if endings.lowest_cost() < math.inf:
                break
        return endings

    def _paths(self, searched: _Searched, found: BestPaths) -> list[Path]:
        rows = _by_step(found, searched.ids, DELETION_ROW)
        edit_costs = _path_sums(found, self._edit_costs.searched(found.symbols, rows))
        penalties = _path_sums(found, self._edit_costs.penalties(found.symbols, rows))
        source_log_probs = edit_costs - found.costs
        log_probs = penalties - found.costs - self._edit_costs.stop

        noisy_by_step = _by_step(found, searched.symbols, "")
        clean = self._automaton.spell(found.symbols, unknown=noisy_by_step).tolist()
        noisy = noisy_by_step.tolist()
        return [
            Path(
                clean=self._tokenizer.like(searched.text, filter(None, clean[start:end])),
                log_prob=float(log_probs[at]),
                source_log_prob=float(source_log_probs[at]),
                edits=list(zip(clean[start:end], noisy[start:end], strict=True)),
                label=self._automaton.label_of(found.last_states[at]),
            )
            for at, (start, end) in enumerate(itertools.pairwise(found.offsets.tolist()))
        ]
