"""Jelinek and Mercer's Markov source."""

import graphlib
import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from noisychannel.alphabet import Alphabet
from noisychannel.errors import InputError
from noisychannel.estimation.convergence import climb, possible_total
from noisychannel.estimation.gaussians import Gaussian, Gaussians
from noisychannel.estimation.interpolation import BLOCKS, Counts, Fixed, Tying, interpolate
from noisychannel.parameters import checked_distribution
from noisychannel.trellis.semirings import LOG, MAX, Semiring
from noisychannel.trellis.source import Transitions, source_trellis


class Transition(NamedTuple):
    """``output`` is a symbol, a ``Gaussian``, or None for a null transition."""

    source: Hashable
    output: str | Gaussian | None
    target: Hashable
    prob: float


class _Scores(NamedTuple):
    initial: Tensor  # [string, state]
    steps: Tensor  # [string, time, transition], with one more time than the longest string
    lengths: Tensor
    points: Tensor | None  # [output, dimension]


class MarkovSource(nn.Module):
    """States joined by transitions that emit a symbol, a Gaussian vector, or nothing.

    Args:
        transitions: (source, output, target, probability). Null ones must form no cycle.
        initial: the probability of starting in each state.
        final: the states in which a string may end. Without them, the probability of a string is
            that of the output beginning with it, as in the paper.
        tied: groups of states that share one distribution. Their transitions correspond in the
            order in which they are listed, and start from the first state's probabilities.
        fixed: states whose probabilities training leaves alone.

    Attributes:
        interpolation_weights: after ``fit``, (occupancy, weight) pairs for each tying.
    """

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
        self._listed = [Transition(*transition) for transition in transitions]
        names = dict.fromkeys(
            [*initial, *(state for t in self._listed for state in (t.source, t.target))]
        )
        self._states = {name: number for number, name in enumerate(names)}
        self._leaving: dict[Hashable, list[int]] = {name: [] for name in names}
        for number, transition in enumerate(self._listed):
            self._leaving[transition.source].append(number)
        tied = [list(group) for group in tied]
        if strangers := {
            *(final or ()),
            *fixed,
            *(state for group in tied for state in group),
        } - set(names):
            raise InputError(f"{strangers.pop()!r} is not a state of the source.")
        self._final = None if final is None else [name in final for name in names]
        self._set_outputs()
        self._set_rows(tied, fixed)
        self._null_layers = self._layers()
        starts = checked_distribution("initial", (initial.get(name, 0.0) for name in names))
        self.initial_logits = nn.Parameter(torch.from_numpy(starts).log())
        self.interpolation_weights: dict[str, list[tuple[float, float]]] = {}

    def _set_outputs(self) -> None:
        outputs = list(dict.fromkeys(t.output for t in self._listed if t.output is not None))
        densities = [output for output in outputs if isinstance(output, Gaussian)]
        if not outputs or 0 < len(densities) < len(outputs):
            raise InputError("a source must emit symbols or Gaussian vectors, and not both.")
        self.gaussians = Gaussians(densities) if densities else None
        self._alphabet = Alphabet(output for output in outputs if not isinstance(output, Gaussian))
        numbers = {output: number for number, output in enumerate(outputs)}
        self._output = torch.tensor(
            [-1 if t.output is None else numbers[t.output] for t in self._listed]
        )

    def _set_rows(self, tied: list[list[Hashable]], fixed: Collection[Hashable]) -> None:
        """One softmax row for each set of tied states, with a column for each transition."""
        owner = {name: name for name, leaving in self._leaving.items() if leaving}
        for group in tied:
            if len({len(self._leaving[name]) for name in group}) != 1 or any(
                owner.get(name) != name for name in group
            ):
                raise InputError(
                    f"the tied states {group} need equally many transitions, and no other ties."
                )
            owner |= dict.fromkeys(group, group[0])
        rows = {name: row for row, name in enumerate(dict.fromkeys(owner.values()))}
        self._row_of = {name: rows[first] for name, first in owner.items()}
        probs = np.zeros((len(rows), max(map(len, self._leaving.values()))))
        self._columns = np.zeros(probs.shape)
        for name, row in rows.items():
            values = checked_distribution(
                f"state {name!r}", (self._listed[at].prob for at in self._leaving[name])
            )
            probs[row, : len(values)], self._columns[row, : len(values)] = values, 1
        cells = {
            at: self._row_of[name] * probs.shape[1] + column
            for name in owner
            for column, at in enumerate(self._leaving[name])
        }
        self._cell = torch.tensor([cells[at] for at in range(len(cells))])
        self._fixed = torch.zeros(len(rows), 1, dtype=torch.bool)
        self._fixed[[self._row_of[name] for name in fixed if name in owner]] = True
        self.logits = nn.Parameter(torch.from_numpy(probs).log())

    def _layers(self) -> list[list[int]]:
        nulls = [(at, t) for at, t in enumerate(self._listed) if t.output is None]
        sorter = graphlib.TopologicalSorter[Hashable]()
        for _, transition in nulls:
            sorter.add(transition.target, transition.source)
        try:
            sorter.prepare()
        except graphlib.CycleError as error:
            raise InputError(
                f"null transitions form a cycle: {' -> '.join(map(repr, error.args[1]))}."
            ) from error
        layers = []
        while ready := sorter.get_ready():
            layers.append(
                [
                    at
                    for name in ready
                    for at in self._leaving[name]
                    if self._listed[at].output is None
                ]
            )
            sorter.done(*ready)
        return [layer for layer in layers if layer]

    def _log_probs(self) -> Tensor:
        logits = self.logits.detach().where(self._fixed.to(self.logits.device), self.logits)
        return logits.log_softmax(-1).flatten()[self._cell]

    @property
    def transitions(self) -> list[Transition]:
        """With their present probabilities and densities."""
        return [
            t._replace(
                prob=p,
                output=self.gaussians.density(at) if self.gaussians and at >= 0 else t.output,
            )
            for t, p, at in zip(
                self._listed, self._log_probs().exp().tolist(), self._output.tolist(), strict=True
            )
        ]

    @property
    def initial(self) -> dict[Hashable, float]:
        return dict(zip(self._states, self.initial_logits.softmax(-1).tolist(), strict=True))

    def _scores(self, strings: Sequence[Sequence[Any]]) -> _Scores:
        if isinstance(strings, str) or not len(strings):
            raise InputError("expected a list of one or more strings.")
        device, flat = self.logits.device, [output for string in strings for output in string]
        lengths, output, points = (
            torch.tensor(list(map(len, strings)), device=device),
            self._output.to(device),
            None,
        )
        if self.gaussians is None:
            seen = torch.as_tensor(self._alphabet.ids(flat), device=device)
            fits = self.logits.new_zeros(len(flat), len(output)).masked_fill(
                seen[:, None] != output, -math.inf
            )
        else:
            points = self.gaussians.points(flat)
            fits = self.gaussians(points)[:, output]
        inside = torch.arange(int(lengths.max()) + 1, device=device) < lengths[:, None]
        steps = fits.new_zeros(*inside.shape, len(output)).index_put(
            (inside,), fits.where(output >= 0, 0.0)
        )
        return _Scores(
            self.initial_logits.log_softmax(-1).expand(len(strings), -1),
            steps + self._log_probs(),
            lengths,
            points,
        )

    def _trellis(self, scores: _Scores, semiring: Semiring) -> Tensor:
        ends = torch.tensor(
            [[self._states[t.source], self._states[t.target]] for t in self._listed],
            device=self.logits.device,
        )

        def chosen(steps: Tensor, numbers: list[int]) -> Transitions:
            return Transitions(steps[:, :, numbers], *ends[numbers].T)

        emitting = chosen(scores.steps[:, :-1], (self._output >= 0).nonzero()[:, 0].tolist())
        nulls = [chosen(scores.steps, layer) for layer in self._null_layers]
        final = None if self._final is None else self.logits.new_tensor(self._final).log()
        return source_trellis(scores.initial, emitting, nulls, final, scores.lengths, semiring)

    def log_prob(self, strings: Sequence[Sequence[Any]]) -> Tensor:
        """``[string]``, differentiable. A string is symbols, or vectors for a Gaussian source."""
        return self._trellis(self._scores(strings), LOG)

    @torch.enable_grad()
    def _posteriors(
        self, strings: Sequence[Sequence[Any]], semiring: Semiring
    ) -> tuple[Tensor, _Scores]:
        """The totals, and in place of each score how often it is used."""
        scores = self._scores(strings)
        initial, steps = (part.detach().clone().requires_grad_() for part in scores[:2])
        totals = self._trellis(scores._replace(initial=initial, steps=steps), semiring)
        used = torch.autograd.grad(totals.sum(), (initial, steps), materialize_grads=True)
        return totals.detach(), scores._replace(initial=used[0], steps=used[1])

    def viterbi(self, strings: Sequence[Sequence[Any]]) -> list[tuple[float, list[Transition]]]:
        """Each string's likeliest path and its log-probability; -inf and no path if none."""
        totals, used = self._posteriors(strings, MAX)
        order = [
            *(at for layer in self._null_layers for at in layer),
            *(self._output >= 0).nonzero()[:, 0].tolist(),
        ]
        transitions = self.transitions
        return [
            (total, [transitions[order[at]] for at in steps[:, order].nonzero()[:, 1].tolist()])
            for total, steps in zip(totals.tolist(), used.steps, strict=True)
        ]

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
        components = [Tying("state", np.arange(len(self.logits)))]
        for number, tying in enumerate(tyings, 1):
            classes, names = np.full(len(self.logits), -1), list(dict.fromkeys(tying.values()))
            for state, name in tying.items():
                if state not in self._row_of:
                    raise InputError(f"{state!r} is not a state with transitions.")
                classes[self._row_of[state]] = names.index(name)
            components.append(Tying(f"tying {number}", classes))

        def step() -> float:
            totals, used = self._posteriors(strings, LOG)
            likelihood = float(possible_total(totals))
            self._reestimate(used, components, smoothing)
            return likelihood

        return climb(step, max_epochs)

    @torch.no_grad()
    def _reestimate(self, used: _Scores, components: list[Tying], smoothing: str) -> None:
        time = torch.arange(used.steps.shape[1], device=used.steps.device)
        counts = used.steps[time <= used.lengths[:, None]].cpu().double()
        blocks = counts.new_zeros(BLOCKS, counts.shape[1]).index_add(
            0, torch.arange(len(counts)) * BLOCKS // len(counts), counts
        )
        table = (
            blocks.new_zeros(BLOCKS, self.logits.numel())
            .index_add(1, self._cell, blocks)
            .view(BLOCKS, *self.logits.shape)
        )
        fitted = interpolate(
            Counts.from_dense(table.numpy()),
            components,
            smoothing,
            last=Fixed("uniform", self._columns),
        )
        kept = self._fixed | ((table.sum((0, 2))[:, None] == 0) & (smoothing == "none"))
        logits = torch.from_numpy(fitted.probs() * self._columns).log().to(self.logits)
        self.logits.copy_(self.logits.where(kept.to(logits.device), logits))
        starts = used.initial.sum(0) + 0.5 * (smoothing != "none") * (
            self.initial_logits > -math.inf
        )
        self.initial_logits.copy_(starts.log())
        self.interpolation_weights = fitted.weights
        if self.gaussians is not None and used.points is not None:
            output, posteriors = (
                self._output.to(time.device),
                used.steps[time < used.lengths[:, None]],
            )
            by_density = posteriors.new_zeros(len(posteriors), len(self.gaussians.means))
            self.gaussians.reestimate(
                used.points,
                by_density.index_add(1, output[output >= 0], posteriors[:, output >= 0]),
            )

    def sample(self, count: int, length: int, seed: int | None = None) -> list[list[Any]]:
        """Random outputs. Each ends after ``length`` of them, or in a state with no transitions."""
        generator, probs, names = (
            np.random.default_rng(seed),
            self._log_probs().detach().exp().cpu().numpy(),
            list(self._states),
        )
        cumulative = {name: probs[leaving].cumsum()[:-1] for name, leaving in self._leaving.items()}
        samples = []
        for start in generator.choice(
            len(names), count, p=checked_distribution("initial", self.initial.values())
        ):
            state, taken = names[start], list[int]()
            while len(taken) < length and self._leaving[state]:
                at = self._leaving[state][
                    cumulative[state].searchsorted(generator.random(), "right")
                ]
                taken += [at] * (self._listed[at].output is not None)
                state = self._listed[at].target
            if self.gaussians is None:
                samples.append([self._listed[at].output for at in taken])
            else:
                noise = generator.standard_normal((len(taken), self.gaussians.means.shape[1]))
                samples.append(
                    self.gaussians.draw(self._output[taken], torch.from_numpy(noise)).tolist()
                )
        return samples
