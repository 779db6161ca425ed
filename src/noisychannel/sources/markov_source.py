"""Jelinek and Mercer's Markov source, and its training by the forward-backward algorithm."""

import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from noisychannel.alphabet import Alphabet
from noisychannel.errors import InputError
from noisychannel.estimation.components import Counts, Fixed, Tying
from noisychannel.estimation.convergence import climb, counted, possible_total, recording_gradients
from noisychannel.estimation.gaussians import Gaussian, Gaussians
from noisychannel.estimation.interpolation import BLOCKS, ChainWeights, interpolate
from noisychannel.kernels.compiler import Ints
from noisychannel.parameters import MaskedModule, checked_distribution
from noisychannel.sources.markov_structure import NULL_OUTPUT, SourceStructure, TiedRows, Transition
from noisychannel.trellis.semirings import LOG, MAX, Semiring
from noisychannel.trellis.source import ScoredTransitions, source_trellis

_ADDED_STARTS = 0.5  # Smoothing adds this to the count of each state that can begin a string.


class _PathScores(NamedTuple):
    """The log-scores that the paths of a batch are made of, or how often each is used."""

    initial: Tensor  # [string, state]
    steps: Tensor  # [string, time, transition], with one more time than the longest string
    lengths: Tensor  # [string]
    points: Tensor | None  # [output, dimension]: a Gaussian source's strings, end to end


class MarkovSource(MaskedModule):
    """States joined by transitions that emit a symbol, a Gaussian vector, or nothing.

    Args:
        transitions: (source, output, target, probability). Null ones must form no cycle.
        initial: the probability of starting in each state.
        final: the states in which a string may end. Without them, the probability of a string is
            that of the output beginning with it, as in the paper.
        tied: groups of states that share one distribution. Groups that overlap are merged.
            Transitions correspond in the order in which they are listed, and start from the
            probabilities of the state that is named first.
        fixed: states whose probabilities training leaves alone, and so those tied to them too.

    Attributes:
        interpolation_weights: after ``fit``, (occupancy, weight) pairs for each tying.
    """

    logits: Tensor
    initial_logits: Tensor

    @torch.inference_mode(False)
    def __init__(
        self,
        transitions: Iterable[tuple[Hashable, str | Gaussian | None, Hashable, float]],
        initial: Mapping[Hashable, float],
        *,
        final: Collection[Hashable] | None = None,
        tied: Iterable[Sequence[Hashable]] = (),
        fixed: Collection[Hashable] = (),
    ) -> None:
        super().__init__()
        structure = SourceStructure([Transition(*listed) for listed in transitions], initial)
        self._structure = structure
        densities = [output for output in structure.outputs if isinstance(output, Gaussian)]
        symbols = [output for output in structure.outputs if not isinstance(output, Gaussian)]
        if bool(densities) == bool(symbols):
            raise InputError("a source must emit symbols or Gaussian vectors, and not both.")
        self.gaussians = Gaussians(densities) if densities else None
        self._alphabet = Alphabet(symbols)

        final_states = set() if final is None else set(structure.checked_states("final", final))
        structure.warn_of_lone_states(final_states)
        self._is_final = None if final is None else [s in final_states for s in structure.states]
        groups = [structure.checked_states("each group in tied", group) for group in tied]
        self._rows = TiedRows(structure, groups, structure.checked_states("fixed", fixed))

        starts = (initial.get(state, 0.0) for state in structure.states)
        self.set_probs("logits", self._rows.listed_probs.copy())
        self.set_probs("initial_logits", checked_distribution("initial", starts))  # Equation 2.
        self._hold_fixed_rows()
        self.interpolation_weights: ChainWeights = {}

    @property
    def transitions(self) -> list[Transition]:
        """With their present probabilities and densities."""
        probs = self._log_probs().exp().tolist()
        present = []
        for at, transition in enumerate(self._structure.transitions):
            output = transition.output
            if self.gaussians is not None and output is not None:
                output = self.gaussians.density(int(self._structure.output_of[at]))
            present.append(transition._replace(output=output, prob=probs[at]))
        return present

    @property
    def initial(self) -> dict[Hashable, float]:
        """The present probability of starting in each state, Q(s)."""
        probs = self.masked("initial_logits").softmax(-1).tolist()
        return dict(zip(self._structure.states, probs, strict=True))

    def log_prob(self, strings: Sequence[Sequence[Any]]) -> Tensor:
        """``[string]``, differentiable. A string is symbols, or vectors for a Gaussian source."""
        return self._trellis(self._scores(strings), LOG)

    def viterbi(self, strings: Sequence[Sequence[Any]]) -> list[tuple[float, list[Transition]]]:
        """Each string's likeliest path and its log-probability; -inf and no path if none."""
        totals, used = self._uses(strings, MAX)
        # At one time a path takes null transitions, layer by layer, and then one that emits.
        nulls = [at for layer in self._structure.null_layers for at in layer]
        order = nulls + self._structure.emitting
        transitions = self.transitions
        paths = []
        for total, steps in zip(totals.tolist(), used.steps, strict=True):
            _, places = steps[:, order].nonzero(as_tuple=True)
            paths.append((total, [transitions[order[place]] for place in places.tolist()]))
        return paths

    def fit(
        self,
        strings: Sequence[Sequence[Any]],
        smoothing: str = "none",
        *,
        tyings: Sequence[Mapping[Hashable, Hashable]] = (),
        max_epochs: int = 100,
    ) -> list[float]:
        """Forward-backward training, in place. Returns the log-likelihood before each step.

        Args:
            smoothing: a method of ``estimation.interpolate``. Blocks are runs of outputs.
            tyings: for interpolation, each a class for some of the states, the finest first.
        """
        components = self._rows.tyings(tyings)

        def step() -> float:  # Steps 3 and 4 of the procedure in section 2.
            totals, used = self._uses(strings, LOG)
            likelihood = float(possible_total(totals))
            with torch.no_grad():
                self._reestimate_transitions(used, components, smoothing)
                self._reestimate_initial(used, smoothing)
                self._reestimate_densities(used)
            return likelihood

        return climb([self], step, max_epochs)

    def sample(self, count: int, length: int, seed: int | None = None) -> list[list[Any]]:
        """Random outputs. Each ends after ``length`` of them, or in a state with no transitions."""
        generator = np.random.default_rng(seed)
        structure = self._structure
        probs = self._log_probs().detach().exp().cpu().numpy()
        thresholds = {state: probs[at].cumsum()[:-1] for state, at in structure.leaving.items()}
        starts = np.array(list(self.initial.values()))
        samples: list[list[Any]] = []
        for start in generator.choice(len(starts), count, p=starts / starts.sum()):
            outputs = structure.walk(structure.states[start], length, thresholds, generator)
            if self.gaussians is None:
                samples.append([structure.outputs[at] for at in outputs])
            else:
                samples.append(self.gaussians.draw(outputs, generator))
        return samples

    def _on_device(self, values: Ints) -> Tensor:
        return torch.as_tensor(values, device=self.logits.device)

    def _log_probs(self) -> Tensor:
        """ln q_L(t)(t), ``[transition]``."""
        return self._row_logits().log_softmax(-1).flatten()[self._on_device(self._rows.cell_of)]

    def _scores(self, strings: Sequence[Sequence[Any]]) -> _PathScores:
        """ln Q, and ln gamma of equation 12 for each output of each string."""
        if isinstance(strings, str) or not len(strings):
            raise InputError("expected a list of one or more strings.")
        outputs = [output for string in strings for output in string]
        output_of = self._on_device(self._structure.output_of)
        if self.gaussians is None:
            points = None
            differs = self._on_device(self._alphabet.ids(outputs))[:, None] != output_of
            fits = self.logits.new_zeros(differs.shape).masked_fill(differs, -math.inf)
        else:
            points = self.gaussians.points(outputs)
            fits = self.gaussians(points)[:, output_of]
        fits = fits.where(output_of != NULL_OUTPUT, 0.0)  # [output, transition]

        lengths = self._on_device(np.array([len(string) for string in strings]))
        has_output = torch.arange(int(lengths.max()) + 1, device=lengths.device) < lengths[:, None]
        steps = fits.new_zeros(*has_output.shape, len(output_of)).index_put((has_output,), fits)
        initial = self.masked("initial_logits").log_softmax(-1).expand(len(strings), -1)
        return _PathScores(initial, steps + self._log_probs(), lengths, points)

    def _trellis(self, scores: _PathScores, semiring: Semiring) -> Tensor:
        structure = self._structure

        def scored(steps: Tensor, chosen: list[int]) -> ScoredTransitions:
            source = self._on_device(structure.source_of[chosen])
            target = self._on_device(structure.target_of[chosen])
            return ScoredTransitions(steps[:, :, chosen], source, target)

        emitting = scored(scores.steps[:, :-1], structure.emitting)  # The last time has no output.
        nulls = [scored(scores.steps, layer) for layer in structure.null_layers]
        final = None if self._is_final is None else self.logits.new_tensor(self._is_final).log()
        return source_trellis(scores.initial, emitting, nulls, final, scores.lengths, semiring)

    @recording_gradients()
    def _uses(
        self, strings: Sequence[Sequence[Any]], semiring: Semiring
    ) -> tuple[Tensor, _PathScores]:
        """The totals, and in place of each score how often it is used.

        With ``LOG`` a step's uses are P_i(t, b) / P(b), of equations 6 and 8.
        """
        with torch.no_grad():
            scores = self._scores(strings)
        initial = counted(scores.initial.clone())
        steps = counted(scores.steps)
        totals = self._trellis(scores._replace(initial=initial, steps=steps), semiring)
        starts, taken = torch.autograd.grad(totals.sum(), (initial, steps), materialize_grads=True)
        return totals.detach(), scores._replace(initial=starts, steps=taken)

    def _block_counts(self, used: _PathScores) -> Tensor:
        """Equation 19, pooled over tied states by equation 16: ``[block, row, column]``."""
        time = torch.arange(used.steps.shape[1], device=used.steps.device)
        counts = used.steps[time <= used.lengths[:, None]].cpu().double()  # [time, transition]
        block_of = torch.arange(len(counts)) * BLOCKS // len(counts)
        by_block = counts.new_zeros(BLOCKS, counts.shape[1]).index_add(0, block_of, counts)
        cell_of = torch.from_numpy(self._rows.cell_of)
        by_cell = counts.new_zeros(BLOCKS, self.logits.numel()).index_add(1, cell_of, by_block)
        return by_cell.view(BLOCKS, *self.logits.shape)

    def _reestimate_transitions(
        self, used: _PathScores, components: list[Tying], smoothing: str
    ) -> None:
        """The relative frequencies of equation 17, or their interpolation by equation 18."""
        counts = self._block_counts(used).numpy()
        uniform = Fixed("uniform", self._rows.is_cell.astype(float))
        fitted = interpolate(Counts.from_dense(counts), components, smoothing, last=uniform)
        probs = np.where(self._rows.is_cell, fitted.probs(), 0.0)
        kept = self._rows.is_fixed
        if smoothing == "none":
            kept = kept | (counts.sum(axis=(0, 2)) == 0)
        logits = torch.from_numpy(probs).log().to(self.logits)
        self.set_logits("logits", self._row_logits().where(self._on_device(kept)[:, None], logits))
        self.interpolation_weights = fitted.weights

    def _reestimate_initial(self, used: _PathScores, smoothing: str) -> None:
        starts = used.initial.sum(0)
        if smoothing != "none":
            starts[self.masked("initial_logits") > -math.inf] += _ADDED_STARTS
        self.set_logits("initial_logits", starts.log())

    def _reestimate_densities(self, used: _PathScores) -> None:
        """Section 3's Gaussian source. Transitions that share a density pool their posteriors."""
        if self.gaussians is None or used.points is None:
            return
        emitting = self._structure.emitting
        time = torch.arange(used.steps.shape[1], device=used.steps.device)
        by_transition = used.steps[time < used.lengths[:, None]][:, emitting]
        density_of = self._on_device(self._structure.output_of[emitting])
        by_density = by_transition.new_zeros(len(used.points), len(self._structure.outputs))
        self.gaussians.reestimate(used.points, by_density.index_add(1, density_of, by_transition))

    # Weight decay moves even logits that have no gradient, so the fixed rows are read from a copy.

    def _hold_fixed_rows(self) -> None:
        self._held_logits = self.masked("logits").detach().cpu().double().numpy().copy()

    def _row_logits(self) -> Tensor:
        """``[row, column]``, with -inf where ruled out."""
        logits = self.masked("logits")
        if not self._rows.is_fixed.any():
            return logits
        is_fixed = self._on_device(self._rows.is_fixed)[:, None]
        return logits.new_tensor(self._held_logits).where(is_fixed, logits)

    def _save_to_state_dict(self, state: dict[str, Any], prefix: str, keep_vars: bool) -> None:
        super()._save_to_state_dict(state, prefix, keep_vars)
        if self._rows.is_fixed.any() and not keep_vars:
            logits = self._row_logits().detach()
            state[prefix + "logits"] = logits.where(logits > -math.inf, self.logits.detach())

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *rest: Any) -> None:
        super()._load_from_state_dict(state, prefix, *rest)
        if prefix + "logits" in state:
            self._hold_fixed_rows()
