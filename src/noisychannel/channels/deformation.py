"""Tsai and Fu's deformation of primitives that carry measurements."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from noisychannel.alphabet import Alphabet
from noisychannel.errors import InputError
from noisychannel.estimation.convergence import climb, possible_total
from noisychannel.estimation.gaussians import Gaussian, Gaussians
from noisychannel.parameters import checked_distribution
from noisychannel.trellis import forward_trellis, insertion_weights, w_trellis
from noisychannel.trellis.semirings import safe_log

Density = Gaussian | Mapping[Hashable, float]
Observed = Sequence[tuple[str, Any]]


class Primitive(NamedTuple):
    """An observed symbol with its measurements: a number, a vector, or a discrete value."""

    symbol: str
    measurements: Any


class EditScores(NamedTuple):
    """Arguments for ``w_trellis`` and ``forward_trellis``."""

    substitution: Tensor
    deletion: Tensor
    insertion: Tensor
    clean_lengths: Tensor
    noisy_lengths: Tensor


def padded(values: Tensor, lengths: Sequence[int]) -> Tensor:
    """From ``[item, ...]``, string after string, to ``[string, position, ...]``."""
    return nn.utils.rnn.pad_sequence(list(torch.split(values, list(lengths))), batch_first=True)


class Deformation(nn.Module):
    """p(t | s) q(z | t, s): pure primitive s is observed as symbol t with measurements z.

    Args:
        p: ``{s: {t: probability}}``. A t of ``""`` is deletion, and an s of ``""`` describes the
            primitives that are inserted.
        q: ``{s: density}`` or ``{(s, t): density}``. Densities are all ``Gaussian`` or all
            ``{value: probability}``. Uses of one object are tied, and stay tied in training.
        insert: the probability of an insertion at each gap, as in the Markov channel.
    """

    density_of: Tensor

    def __init__(
        self, p: Mapping[str, Mapping[str, float]], q: Mapping[Any, Density], insert: float = 0.0
    ) -> None:
        super().__init__()
        if not 0 <= insert < 1 or (insert and "" not in p) or p.get("", {}).get(""):
            raise InputError(
                'insert must be at least 0 and below 1, and p[""] must say what is inserted.'
            )
        self._pure = Alphabet(s for s in p if s)
        self._observed = Alphabet(t for row in p.values() for t in row if t)
        # The last row is for insertions, and the last column for deletions.
        probs = np.zeros((len(self._pure) + 1, len(self._observed) + 1))
        probs[-1, -1], density_of = "" not in p, np.zeros(probs.shape, int)
        densities: dict[int, tuple[int, Density]] = {}
        for s, row in p.items():
            at = self._pure.ids([s])[0]
            probs[at, self._observed.ids(row)] = checked_distribution(f"p[{s!r}]", row.values())
            for t in filter(None, row):
                if (density := q.get((s, t), q.get(s))) is None:
                    raise InputError(f"q has no density for {s!r} observed as {t!r}.")
                density_of[at, self._observed.ids([t])[0]] = densities.setdefault(
                    id(density), (len(densities), density)
                )[0]
        self.register_buffer("density_of", torch.from_numpy(density_of), persistent=False)
        self.logits = nn.Parameter(torch.from_numpy(probs).log())
        self.insert_logits = nn.Parameter(
            torch.tensor([insert, 1 - insert], dtype=torch.float64).log()
        )
        listed = [density for _, density in densities.values()]
        normal = [density for density in listed if isinstance(density, Gaussian)]
        tables = [density for density in listed if not isinstance(density, Gaussian)]
        if bool(normal) == bool(tables):
            raise InputError("the densities in q must be all Gaussian or all discrete.")
        self.gaussians = Gaussians(normal) if normal else None
        self._values = {
            value: at
            for at, value in enumerate(dict.fromkeys(v for table in tables for v in table))
        }
        rows = [
            checked_distribution("a density in q", (table.get(v, 0.0) for v in self._values))
            for table in tables
        ]
        self.value_logits = nn.Parameter(torch.from_numpy(np.array(rows)).log()) if tables else None

    @classmethod
    def least_squares(
        cls,
        primitives: Mapping[str, tuple[str, ArrayLike]],
        deviations: Mapping[str, ArrayLike] | None = None,
    ) -> "Deformation":
        """The model whose distance is half the square error, plus a constant for each primitive.

        Args:
            primitives: each pure primitive's symbol and measurements. Symbols are never deformed.
            deviations: standard deviations for the normalised criterion; None for the other.
        """
        variances = {s: 1.0 if deviations is None else np.square(deviations[s]) for s in primitives}
        q = {s: Gaussian(mean, variances[s]) for s, (_, mean) in primitives.items()}
        return cls({s: {symbol: 1.0} for s, (symbol, _) in primitives.items()}, q)

    def probs(self, pure: str) -> dict[str, float]:
        """p(. | pure), as it is now."""
        row = self.logits[self.rows([pure])[0] if pure else -1].softmax(-1).tolist()
        return dict(zip((*self._observed.symbols, ""), row, strict=True))

    def density(self, pure: str, symbol: str) -> Density:
        """q(. | symbol, pure), as it is now."""
        if not symbol or not self.probs(pure).get(symbol):
            raise InputError(f"{pure!r} is never observed as {symbol!r}.")
        at = int(self.density_of[self._pure.ids([pure])[0], self._observed.ids([symbol])[0]])
        if self.gaussians is not None:
            return self.gaussians.density(at)
        return dict(zip(self._values, self._value_log_probs()[at, :-1].exp().tolist(), strict=True))

    def rows(self, pure: Sequence[str]) -> Tensor:
        for name in pure:
            if name not in self._pure:
                raise InputError(f"the deformation has no pure primitive {name!r}.")
        return torch.as_tensor(self._pure.ids(pure), dtype=torch.long, device=self.logits.device)

    def _value_log_probs(self) -> Tensor:
        assert self.value_logits is not None
        return nn.functional.pad(self.value_logits.log_softmax(-1), (0, 1), value=-math.inf)

    def _encoded(self, observed: Observed) -> tuple[Tensor, Tensor]:
        """Symbols, ``[primitive]``, with -1 for an unknown one; and points, or discrete values."""
        try:
            symbols, measured = (
                [symbol for symbol, _ in observed],
                [values for _, values in observed],
            )
            ids = torch.as_tensor(
                self._observed.ids(symbols), dtype=torch.long, device=self.logits.device
            )
            if self.gaussians is None:
                return ids, ids.new_tensor([self._values.get(value, -1) for value in measured])
        except (TypeError, ValueError) as error:
            raise InputError("an observed primitive is a symbol and its measurements.") from error
        return ids, self.gaussians.points(measured)

    def emissions(self, observed: Observed) -> Tensor:
        """ln p q, ``[primitive, pure + 1]``; the last column is for insertions."""
        symbols, measured = self._encoded(observed)
        densities = (
            self._value_log_probs().T[measured]
            if self.gaussians is None
            else self.gaussians(measured)
        )
        scores: Tensor = self.logits.log_softmax(-1).T[symbols] + densities.gather(
            1, self.density_of.T[symbols]
        )
        return scores.masked_fill(symbols[:, None] < 0, -math.inf)

    def deletions(self) -> Tensor:
        """``[pure + 1]``."""
        return self.logits.log_softmax(-1)[:, -1]

    def _scores(
        self,
        pure: Sequence[Sequence[str]],
        observed: Sequence[Observed],
        emissions: Tensor,
        deletions: Tensor,
    ) -> EditScores:
        if len(pure) != len(observed) or not pure:
            raise InputError("there must be one or more pure sequences, and as many observed ones.")
        lengths = [len(sequence) for sequence in pure], [len(sequence) for sequence in observed]
        rows = padded(self.rows([name for sequence in pure for name in sequence]), lengths[0])
        by_position = padded(emissions, lengths[1])
        substitution = by_position.mT[torch.arange(len(rows))[:, None], rows]
        return EditScores(
            substitution, deletions[rows], by_position[:, :, -1], *map(rows.new_tensor, lengths)
        )

    def scores(self, pure: Sequence[Sequence[str]], observed: Sequence[Observed]) -> EditScores:
        """Scores per position for a batch of pairs, without the probability of inserting."""
        return self._scores(
            pure,
            observed,
            self.emissions([p for sequence in observed for p in sequence]),
            self.deletions(),
        )

    def _markov(self, scores: EditScores) -> Tensor:
        insert, move = self.insert_logits.log_softmax(-1)
        paths = forward_trellis(*scores._replace(insertion=scores.insertion + insert))
        return torch.addcmul(paths, scores.clean_lengths + 1, move)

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
            return self._markov(scores)
        weights = insertion_weights(
            safe_log(torch.as_tensor(G, dtype=self.logits.dtype, device=self.logits.device)),
            scores.clean_lengths,
        )
        return w_trellis(*scores[:3], weights, *scores[3:])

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
        if method not in ("em", "gradient"):
            raise InputError(f"method must be em or gradient, not {method!r}.")
        flat = [primitive for sequence in observed for primitive in sequence]
        optimizer: Any = torch.optim.LBFGS(
            self.parameters(), max_iter=5, max_eval=25, line_search_fn="strong_wolfe"
        )

        def loss() -> Tensor:
            self.zero_grad()
            value = -possible_total(self.log_prob(pure, observed)) / len(pure)
            torch.autograd.backward(value)
            return value.detach()

        def em_step() -> float:
            leaves = [
                part.detach().requires_grad_() for part in (self.emissions(flat), self.deletions())
            ]
            total = possible_total(self._markov(self._scores(pure, observed, *leaves)))
            emitted, deleted = torch.autograd.grad(total, leaves)
            self.reestimate(flat, emitted, deleted, len(pure))
            return float(total.detach())

        return climb(
            em_step if method == "em" else lambda: -float(optimizer.step(loss)) * len(pure),
            max_epochs,
        )

    @torch.no_grad()
    def reestimate(
        self, observed: Observed, emitted: Tensor, deleted: Tensor, sequences: int
    ) -> None:
        """The M-step from the expected uses of ``emissions`` and ``deletions``."""
        symbols, measured = self._encoded(observed)

        def update(logits: Tensor, counts: Tensor) -> None:
            logits.copy_(counts.log().where(counts.sum(-1, keepdim=True) > 0, logits))

        counts = torch.zeros_like(self.logits).index_add(
            1, symbols % self.logits.shape[1], emitted.T
        )
        counts[:, -1] = deleted
        update(self.logits, counts)
        update(self.insert_logits, torch.stack([counts[-1].sum(), counts[:-1].sum() + sequences]))
        posteriors = emitted.new_zeros(len(emitted), int(self.density_of.max()) + 1).scatter_add(
            1, self.density_of.T[symbols], emitted
        )
        if self.gaussians is not None:
            self.gaussians.reestimate(measured, posteriors)
        elif self.value_logits is not None:
            update(
                self.value_logits,
                torch.zeros_like(self.value_logits).index_add(
                    1, measured % len(self._values), posteriors.T
                ),
            )

    @torch.no_grad()
    def sample(
        self, pure: Sequence[Sequence[str]], seed: int | None = None
    ) -> list[list[Primitive]]:
        """An observed version of each pure sequence."""
        generator, insert = np.random.default_rng(seed), float(self.insert_logits.softmax(-1)[0])

        def choose(logits: Tensor) -> int:
            return int((logits.cpu().numpy() + generator.gumbel(size=len(logits))).argmax())

        def observe(row: int) -> list[Primitive]:
            if (column := choose(self.logits[row])) == len(self._observed):
                return []
            density = self.density_of[row, column]
            if self.gaussians is None:
                value: Any = list(self._values)[choose(self._value_log_probs()[density])]
            else:
                noise = torch.from_numpy(
                    generator.standard_normal((1, self.gaussians.means.shape[1]))
                )
                value = tuple(self.gaussians.draw(density[None], noise)[0].tolist())
            return [Primitive(self._observed.symbols[column], value)]

        def rows(sequence: Sequence[str]) -> list[int]:
            gaps = [[-1] * (generator.geometric(1 - insert) - 1) for _ in range(len(sequence) + 1)]
            return [
                row
                for gap, own in zip(gaps, self.rows(sequence).tolist(), strict=False)
                for row in (*gap, own)
            ] + gaps[-1]

        return [
            [primitive for row in rows(sequence) for primitive in observe(row)] for sequence in pure
        ]
