"""Tsai and Fu's deformation of primitives that carry measurements: their section 2.5."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from noisychannel.channels.deformation_layout import DeformationLayout, Density, check_insertions
from noisychannel.errors import InputError
from noisychannel.estimation.convergence import climb, climb_by_gradient, counted, possible_total
from noisychannel.estimation.gaussians import Gaussian, Gaussians
from noisychannel.kernels.compiler import Floats, Ints
from noisychannel.kernels.keys import UNSEEN
from noisychannel.parameters import MaskedModule
from noisychannel.trellis import forward_trellis, insertion_weights, w_trellis
from noisychannel.trellis.semirings import safe_log

Observed = Sequence[tuple[str, Any]]


class Primitive(NamedTuple):
    """An observed symbol with its measurements: a number, a vector, or a discrete value."""

    symbol: str
    measurements: Any


class TrellisArguments(NamedTuple):
    """Arguments for ``w_trellis`` and ``forward_trellis``."""

    substitution: Tensor
    deletion: Tensor
    insertion: Tensor
    clean_lengths: Tensor
    noisy_lengths: Tensor


class LocalScores(NamedTuple):
    """The log-scores of deforming single primitives, or their expected uses.

    There is a row for each pure primitive, and then one for insertions.
    """

    emitted: Tensor  # [observed primitive, row]: ln p(t | s) + ln q(z | t, s), the paper's ln gamma
    deleted: Tensor  # [row]

    def counted(self) -> "LocalScores":
        return LocalScores(counted(self.emitted), counted(self.deleted))


class Deformation(MaskedModule):
    """p(t | s) q(z | t, s): pure primitive s is observed as symbol t with measurements z.

    Args:
        p: ``{s: {t: probability}}``. A t of ``""`` is deletion, and an s of ``""`` describes the
            primitives that are inserted.
        q: ``{s: density}`` or ``{(s, t): density}``. Densities are all ``Gaussian`` or all
            ``{value: probability}``. Uses of one object are tied, and stay tied in training.
        insert: the probability of an insertion at each gap, as in the Markov channel.
    """

    logits: Tensor  # Of p, [row, column].
    insert_logits: Tensor  # Of inserting, and of moving on.

    @torch.inference_mode(False)
    def __init__(
        self, p: Mapping[str, Mapping[str, float]], q: Mapping[Any, Density], insert: float = 0.0
    ) -> None:
        super().__init__()
        check_insertions(p, insert)
        self.layout = DeformationLayout(p, q)
        self.set_probs("logits", self.layout.symbol_probs(p))
        self.set_probs("insert_logits", np.array([insert, 1 - insert], np.float64))
        self.gaussians = Gaussians(self.layout.gaussians) if self.layout.gaussians else None
        if self.gaussians is None:
            self.set_probs("value_logits", self.layout.value_probs())

    @classmethod
    def least_squares(
        cls,
        primitives: Mapping[str, tuple[str, ArrayLike]],
        deviations: Mapping[str, ArrayLike] | None = None,
    ) -> "Deformation":
        """The model whose distance is half the square error, plus a constant for each primitive.

        Args:
            primitives: each pure primitive's symbol and measurements. Symbols are never deformed.
            deviations: standard deviations for the normalised criterion, section 3.5's B_1; None
                for the other, B_2.
        """
        p = {}
        q = {}
        for pure, (symbol, mean) in primitives.items():
            variance = 1.0 if deviations is None else np.square(deviations[pure])
            p[pure] = {symbol: 1.0}
            q[pure] = Gaussian(mean, variance)
        return cls(p, q)

    def probs(self, pure: str) -> dict[str, float]:
        """p(. | pure), as it is now."""
        row = self.masked("logits")[self.layout.row(pure)].softmax(-1).tolist()
        return dict(zip((*self.layout.observed.symbols, ""), row, strict=True))

    def density(self, pure: str, symbol: str) -> Density:
        """q(. | symbol, pure), as it is now."""
        if not symbol or not self.probs(pure).get(symbol):
            raise InputError(f"{pure!r} is never observed as {symbol!r}.")
        at = int(self.layout.density_of[self.layout.row(pure), self.layout.column(symbol)])
        if self.gaussians is not None:
            return self.gaussians.density(at)
        probs = self.masked("value_logits")[at].softmax(-1).tolist()
        return dict(zip(self.layout.values, probs, strict=True))

    def scores(
        self, pure: Sequence[Sequence[str]], observed: Sequence[Observed]
    ) -> TrellisArguments:
        """Scores per position for a batch of pairs, without the probability of inserting."""
        return self._by_position(pure, observed, self.local_scores(_end_to_end(observed)))

    def log_prob(
        self,
        pure: Sequence[Sequence[str]],
        observed: Sequence[Observed],
        G: Sequence[float] | Tensor | None = None,
    ) -> Tensor:
        """ln of the density of each observed sequence given its pure one, ``[pair]``.

        Args:
            G: probabilities of the number of insertions, for M* in place of the Markov channel.
        """
        scores = self.scores(pure, observed)
        if G is None:
            return self._markov_total(scores)
        # The logarithm comes before any rounding to the model's dtype, which could reach 0.
        log_g = safe_log(torch.as_tensor(G, dtype=torch.float64, device="cpu")).to(self.logits)
        substitution, deletion, insertion, clean_lengths, noisy_lengths = scores
        weights = insertion_weights(log_g, clean_lengths)
        return w_trellis(substitution, deletion, insertion, weights, clean_lengths, noisy_lengths)

    def fit(
        self,
        pure: Sequence[Sequence[str]],
        observed: Sequence[Observed],
        method: str = "em",
        *,
        max_epochs: int = 100,
    ) -> list[float]:
        """Learn from pairs of sequences, in place. Returns the log-likelihood before each step.

        Args:
            method: ``em``, or ``gradient`` for L-BFGS. What starts at probability 0 stays there.
        """
        if method == "em":
            return climb([self], lambda: self._em_step(pure, observed), max_epochs)
        if method == "gradient":
            return climb_by_gradient(self, lambda: self.log_prob(pure, observed), max_epochs)
        raise InputError(f"method must be em or gradient, not {method!r}.")

    @torch.no_grad()
    def sample(
        self, pure: Sequence[Sequence[str]], seed: int | None = None
    ) -> list[list[Primitive]]:
        """An observed version of each pure sequence."""
        generator = np.random.default_rng(seed)
        insert, _ = self.masked("insert_logits").softmax(-1).tolist()
        logits = self.masked("logits").detach().cpu().numpy()
        samples = []
        for sequence in pure:
            primitives = []
            for row in self.layout.rows_with_insertions(sequence, insert, generator):
                column = _draw_from_logits(logits[row], generator)
                if column != self.layout.deletion_column:
                    measurements = self._draw(int(self.layout.density_of[row, column]), generator)
                    primitives.append(Primitive(self.layout.observed.symbols[column], measurements))
            samples.append(primitives)
        return samples

    def gap_log_probs(self) -> tuple[Tensor, Tensor]:
        """Of inserting at a gap, and of moving on."""
        insert, move = self.masked("insert_logits").log_softmax(-1)
        return insert, move

    def local_scores(self, observed: Observed) -> LocalScores:
        symbols, measured = self._encoded(observed)
        log_p = self.masked("logits").log_softmax(-1)
        if self.gaussians is None:
            by_density = self._value_log_probs().T[measured]
        else:
            by_density = self.gaussians(measured)
        emitted = log_p.T[symbols] + by_density.gather(1, self._densities_of(symbols))
        emitted = emitted.masked_fill(symbols[:, None] == UNSEEN, -math.inf)
        return LocalScores(emitted, log_p[:, self.layout.deletion_column])

    @torch.no_grad()
    def reestimate(self, observed: Observed, uses: LocalScores, sequences: int) -> None:
        """The M-step from the expected uses of ``local_scores(observed)`` in so many sequences."""
        symbols, measured = self._encoded(observed)
        counts = _summed_by_outcome(uses.emitted, symbols, self.logits.shape[1])
        counts[:, self.layout.deletion_column] = uses.deleted
        self._set_from_counts("logits", counts)

        inserted = counts[self.layout.insertion_row].sum()
        moved = counts[: self.layout.insertion_row].sum() + sequences  # Each also moves to its end.
        self._set_from_counts("insert_logits", torch.stack([inserted, moved]))

        posteriors = uses.emitted.new_zeros(len(symbols), self.layout.density_count)
        posteriors.scatter_add_(1, self._densities_of(symbols), uses.emitted)
        if self.gaussians is None:
            value_counts = _summed_by_outcome(posteriors, measured, len(self.layout.values))
            self._set_from_counts("value_logits", value_counts)
        else:
            self.gaussians.reestimate(measured, posteriors)

    def _set_from_counts(self, name: str, counts: Tensor) -> None:
        """Relative frequencies. A distribution that was never used stays as it is."""
        used = counts.sum(-1, keepdim=True) > 0
        self.set_logits(name, counts.log().where(used, self.masked(name)))

    def _em_step(self, pure: Sequence[Sequence[str]], observed: Sequence[Observed]) -> float:
        primitives = _end_to_end(observed)
        local = self.local_scores(primitives).counted()
        total = possible_total(self._markov_total(self._by_position(pure, observed, local)))
        self.reestimate(primitives, LocalScores(*torch.autograd.grad(total, local)), len(pure))
        return total.item()

    def _value_log_probs(self) -> Tensor:
        """ln q, ``[density, value]``, and then a column of -inf for ``UNSEEN`` to read."""
        log_q = self.masked("value_logits").log_softmax(-1)
        return nn.functional.pad(log_q, (0, 1), value=-math.inf)

    def _indices(self, values: Ints | list[int]) -> Tensor:
        return torch.as_tensor(values, dtype=torch.long, device=self.logits.device)

    def _densities_of(self, symbols: Tensor) -> Tensor:
        """The number of q(. | t, s) for each symbol t and each row s, ``[primitive, row]``."""
        return self._indices(self.layout.density_of).T[symbols]

    def _encoded(self, observed: Observed) -> tuple[Tensor, Tensor]:
        """Symbols, ``[primitive]``; and points or discrete values. Unknown ones are ``UNSEEN``."""
        try:
            symbols = self._indices(self.layout.observed.ids(symbol for symbol, _ in observed))
            measured = [measurements for _, measurements in observed]
            if self.gaussians is None:
                values = [self.layout.values.get(value, UNSEEN) for value in measured]
                return symbols, self._indices(values)
        except (TypeError, ValueError) as error:
            raise InputError("an observed primitive is a symbol and its measurements.") from error
        return symbols, self.gaussians.points(measured)

    def _by_position(
        self, pure: Sequence[Sequence[str]], observed: Sequence[Observed], local: LocalScores
    ) -> TrellisArguments:
        if len(pure) != len(observed) or not pure:
            raise InputError("there must be one or more pure sequences, and as many observed ones.")
        pure_lengths = [len(sequence) for sequence in pure]
        observed_lengths = [len(sequence) for sequence in observed]
        rows = _by_sequence(self._indices(self.layout.rows(_end_to_end(pure))), pure_lengths)
        emitted = _by_sequence(local.emitted, observed_lengths).mT  # [pair, row, position]
        pairs = torch.arange(len(pure), device=rows.device)
        return TrellisArguments(
            substitution=emitted[pairs[:, None], rows],
            deletion=local.deleted[rows],
            insertion=emitted[:, self.layout.insertion_row],
            clean_lengths=self._indices(pure_lengths),
            noisy_lengths=self._indices(observed_lengths),
        )

    def _markov_total(self, scores: TrellisArguments) -> Tensor:
        """Every path moves on once from each of its gaps, of which there are N + 1."""
        insert, move = self.gap_log_probs()
        paths = forward_trellis(*scores._replace(insertion=scores.insertion + insert))
        return paths + (scores.clean_lengths + 1) * move

    def _draw(self, density: int, generator: np.random.Generator) -> Any:
        if self.gaussians is not None:
            (point,) = self.gaussians.draw([density], generator)
            return tuple(point)
        logits = self._value_log_probs()[density].detach().cpu().numpy()
        return list(self.layout.values)[_draw_from_logits(logits, generator)]


def _end_to_end(sequences: Sequence[Sequence[Any]]) -> list[Any]:
    return [item for sequence in sequences for item in sequence]


def _by_sequence(values: Tensor, lengths: list[int]) -> Tensor:
    """From ``[item, ...]``, end to end, to ``[sequence, position, ...]``, padded with zeros."""
    return nn.utils.rnn.pad_sequence(list(torch.split(values, lengths)), batch_first=True)


def _summed_by_outcome(uses: Tensor, outcomes: Tensor, count: int) -> Tensor:
    """From ``[primitive, distribution]`` to ``[distribution, outcome]``."""
    known = outcomes != UNSEEN
    return uses.new_zeros(uses.shape[1], count).index_add(1, outcomes[known], uses[known].T)


def _draw_from_logits(logits: Floats, generator: np.random.Generator) -> int:
    """By the Gumbel-max trick."""
    return int((logits + generator.gumbel(size=len(logits))).argmax())
