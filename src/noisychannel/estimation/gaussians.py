"""A table of multivariate normal densities, learned by EM or by gradient."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from noisychannel.errors import InputError

# Added to an estimated variance, as a share of the variance of all the data, so that a density
# that explains one point does not collapse onto it.
_VARIANCE_FLOOR = 1e-9
_LEAST_VARIANCE = 1e-12  # For a measurement that never varies.
_LEAST_EXPLAINED_POINTS = 1e-9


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
        scales: Cholesky factors with log diagonals, ``[density, dimension, dimension]``. Any
            values give a positive definite covariance.
    """

    def __init__(self, densities: Sequence[Gaussian]) -> None:
        super().__init__()
        try:
            means = torch.stack([_mean_vector(density) for density in densities])
            dimensions = means.shape[1]
            covariances = [_covariance_matrix(density, dimensions) for density in densities]
            scales = _as_scales(torch.stack(covariances))
        except RuntimeError as error:
            raise InputError(
                "the Gaussians need one dimension, and positive definite covariances."
            ) from error
        self.means = nn.Parameter(means)
        self.scales = nn.Parameter(scales)

    @property
    def dimensions(self) -> int:
        return self.means.shape[1]

    def factors(self) -> Tensor:
        """Lower triangular L with covariance L L', ``[density, dimension, dimension]``."""
        return self.scales.tril(-1) + _diagonals(self.scales).exp().diag_embed()

    def density(self, at: int) -> Gaussian:
        """A copy of one density's present mean and covariance."""
        factor = self.factors()[at].detach()
        return Gaussian(self.means[at].tolist(), (factor @ factor.T).tolist())

    def points(self, values: Sequence[ArrayLike]) -> Tensor:
        """Users' measurements as ``[point, dimension]``. Tensors keep their gradients."""
        dimensions = self.dimensions
        dtype = self.means.dtype
        if len(values) == 0:
            return self.means.new_zeros(0, dimensions)
        try:
            rows = [torch.as_tensor(value, dtype=dtype).reshape(dimensions) for value in values]
            points = torch.stack(rows)
        except (RuntimeError, TypeError, ValueError) as error:
            raise InputError(f"each observation must have {dimensions} measurements.") from error
        if not points.isfinite().all():
            raise InputError("a measurement is not a finite number.")
        return points.to(self.means)

    def forward(self, points: Tensor) -> Tensor:
        """Log-densities, ``[point, density]``, of ``[point, dimension]``."""
        offsets = points.T - self.means[:, :, None]  # [density, dimension, point]
        whitened: Tensor = torch.linalg.solve_triangular(self.factors(), offsets, upper=False)
        log_volume = _diagonals(self.scales).sum(-1) + self.dimensions * math.log(2 * math.pi) / 2
        return -whitened.square().sum(1).T / 2 - log_volume

    @torch.no_grad()
    def reestimate(self, points: Tensor, posteriors: Tensor) -> None:
        """The M-step from ``[point, density]``. A density that explains nothing stays as it is."""
        totals = posteriors.sum(0)
        used = totals > _LEAST_EXPLAINED_POINTS
        if not used.any():
            return
        shares = (posteriors / totals)[:, used].T  # [density, point]
        means = shares @ points
        offsets = points - means[:, None]  # [density, point, dimension]
        covariances = (offsets * shares[:, :, None]).mT @ offsets
        floor = (_VARIANCE_FLOOR * points.var(0, correction=0)).clamp(min=_LEAST_VARIANCE)
        scales = _as_scales(covariances + floor.diag())
        self.means[used] = means
        self.scales[used] = scales

    @torch.no_grad()
    def draw(self, densities: Sequence[int], generator: np.random.Generator) -> list[list[float]]:
        """A random point from each of ``densities``, by number."""
        chosen = torch.tensor(densities, dtype=torch.long, device=self.means.device)
        noise = torch.from_numpy(generator.standard_normal((len(densities), self.dimensions, 1)))
        offsets = self.factors()[chosen] @ noise.to(self.means)
        return (self.means[chosen] + offsets.squeeze(-1)).tolist()


def _mean_vector(density: Gaussian) -> Tensor:
    return torch.as_tensor(density.mean, dtype=torch.float64).reshape(-1)


def _covariance_matrix(density: Gaussian, dimensions: int) -> Tensor:
    covariance = torch.as_tensor(density.covariance, dtype=torch.float64)
    if covariance.dim() == 2:
        return covariance.reshape(dimensions, dimensions)
    return covariance.expand(dimensions).diag()


def _diagonals(matrices: Tensor) -> Tensor:
    return matrices.diagonal(dim1=-2, dim2=-1)


def _as_scales(covariances: Tensor) -> Tensor:
    factors: Tensor = torch.linalg.cholesky(covariances)
    return factors.tril(-1) + _diagonals(factors).log().diag_embed()
