"""A table of multivariate normal densities, learned by EM or by gradient."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from noisychannel.errors import InputError

# Added to an estimated variance, as a share of the variance of all the data, so that a density
# that explains one point does not collapse onto it.
_VARIANCE_FLOOR = 1e-9


@dataclass(frozen=True, eq=False)
class Gaussian:
    """A normal density. Uses of the same object are tied.

    Attributes:
        covariance: one variance, a variance for each dimension, or a matrix.
    """

    mean: ArrayLike
    covariance: ArrayLike = 1.0


class Gaussians(nn.Module):
    """Densities that are evaluated together.

    Attributes:
        means: ``[density, dimension]``.
        scales: Cholesky factors with log diagonals, ``[density, dimension, dimension]``.
    """

    def __init__(self, densities: Sequence[Gaussian]) -> None:
        super().__init__()
        try:
            means = torch.stack(
                [torch.as_tensor(d.mean, dtype=torch.float64).reshape(-1) for d in densities]
            )
            spreads = [torch.as_tensor(d.covariance, dtype=torch.float64) for d in densities]
            full = [c if c.dim() == 2 else c.expand(means.shape[1]).diag() for c in spreads]
            self.means = nn.Parameter(means)
            self.scales = nn.Parameter(
                self._packed(torch.stack(full).view(*means.shape, means.shape[1]))
            )
        except RuntimeError as error:
            raise InputError(
                "the Gaussians need one dimension, and positive definite covariances."
            ) from error

    @staticmethod
    def _packed(covariances: Tensor) -> Tensor:
        factors: Tensor = torch.linalg.cholesky(covariances)
        return factors.tril(-1) + factors.diagonal(0, -2, -1).log().diag_embed()

    def factors(self) -> Tensor:
        return self.scales.tril(-1) + self.scales.diagonal(0, -2, -1).exp().diag_embed()

    def density(self, at: int) -> Gaussian:
        factor = self.factors()[at].detach()
        return Gaussian(self.means[at].tolist(), (factor @ factor.T).tolist())

    def points(self, values: Sequence[ArrayLike]) -> Tensor:
        """Users' measurements as ``[point, dimension]``."""
        dimensions = self.means.shape[1]
        try:
            points = torch.stack(
                [torch.as_tensor(v, dtype=self.means.dtype).reshape(dimensions) for v in values]
                or [self.means[0].detach()]
            )
        except (RuntimeError, TypeError, ValueError) as error:
            raise InputError(f"each observation must have {dimensions} measurements.") from error
        if not points.isfinite().all():
            raise InputError("a measurement is not a finite number.")
        return points[: len(values)].to(self.means)

    def forward(self, points: Tensor) -> Tensor:
        """Log-densities, ``[point, density]``."""
        offsets = points.T - self.means[:, :, None]
        whitened: Tensor = torch.linalg.solve_triangular(self.factors(), offsets, upper=False)
        log_volume = (
            self.scales.diagonal(0, -2, -1).sum(-1) + points.shape[1] * math.log(2 * math.pi) / 2
        )
        return -whitened.square().sum(1).T / 2 - log_volume

    @torch.no_grad()
    def reestimate(self, points: Tensor, posteriors: Tensor) -> None:
        """The M-step from ``[point, density]``. A density that explains nothing stays as it is."""
        totals = posteriors.sum(0)
        used = totals > 1e-9
        if not used.any():
            return
        shares = (posteriors / totals)[:, used].T
        self.means[used] = shares @ points
        offsets = points - self.means[used, None]
        floor = (_VARIANCE_FLOOR * points.var(0, correction=0)).clamp(min=1e-12).diag()
        self.scales[used] = self._packed((offsets * shares[:, :, None]).mT @ offsets + floor)

    @torch.no_grad()
    def draw(self, which: Tensor, noise: Tensor) -> Tensor:
        """A point from each of the densities ``which``, given standard normal ``noise``."""
        return (
            self.means[which] + (self.factors()[which] @ noise.to(self.means)[:, :, None])[:, :, 0]
        )
