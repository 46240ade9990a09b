"""Whole functions drawn from a posterior, which can be evaluated at any number of points."""

from typing import Protocol

import numpy as np
from scipy.linalg import blas, lapack
from scipy.special import ndtr

from uqflow.arrays import Array, chunks
from uqflow.gp.posterior import Posterior, variance_left
from uqflow.gp.sites import Sites

_ROUNDING = 1e-13  # posterior correlations below this are noise
_WAVES = 3  # frequencies of the aligned error, which move the mean, the std and the skewness


class Functions(Protocol):
    def __call__(self, x: Array, *, rough: bool, scatter: bool = False) -> Array:
        """Their values, (count, m). Without `rough`, the uncorrelated remainder is left out.

        With `scatter`, each value has the random scatter of a single run as well.
        """


class Modes:
    """The posterior covariance as modes^T modes, plus a remainder taken as uncorrelated.

    The modes are the Nystrom basis of the `anchors` that pivoted Cholesky finds worth keeping.
    """

    def __init__(self, posterior: Posterior, anchors: Array) -> None:
        self._posterior = posterior
        correlation = posterior.covariance(anchors) / posterior.prior_variance
        floor = max(1e-4 * correlation.diagonal().max(), _ROUNDING)
        factor, pivots, rank, _ = lapack.dpstrf(correlation, lower=True, tol=floor)
        self.rank = int(rank)
        self._anchors = Sites.of_values(anchors[pivots[:rank] - 1])
        self._factor = np.asfortranarray(factor[:rank, :rank])
        if rank:
            explained, of_trend = posterior.projections(self._anchors.points)
            self._projected = np.asfortranarray(np.vstack([of_trend, -explained]))

    def at(self, x: Array) -> tuple[Array, Array]:
        """The modes (rank, m) and the remaining standard deviation (m,)."""
        modes, remainder = np.empty((self.rank, len(x))), np.empty(len(x))
        # Enough points for the solves to be efficient, and few enough to stay in the cache.
        for part in chunks(len(x), 1, cells=max(2**16 // (self.rank + 1), 256)):
            modes[:, part], remainder[part] = self._at(x[part])
        return modes, remainder

    def _at(self, x: Array) -> tuple[Array, Array]:
        posterior = self._posterior
        explained, of_trend = posterior.projections(x)
        total = variance_left(posterior.process.kernel.variances(x), explained, of_trend)
        modes = np.empty((0, len(x)))
        if self.rank:
            between = posterior.process.kernel.cross(posterior.hyper.stretch, self._anchors, x)
            # Transposed, all are in Fortran order, so BLAS works in the memory of `between`.
            projected = np.vstack([of_trend, explained]).T
            left = blas.dgemm(1.0, projected, self._projected, 1.0, between.T, overwrite_c=True)
            modes = blas.dtrsm(1.0, self._factor, left, side=1, lower=1, trans_a=1, overwrite_b=1).T
        covered = np.einsum("ij,ij->j", modes, modes)
        std = np.sqrt(posterior.prior_variance)
        # Rounding must not let the modes claim more variance than there is.
        modes *= std * np.sqrt(np.minimum(total / np.maximum(covered, 1e-300), 1))
        return modes, std * np.sqrt(np.maximum(total - covered, 0))


class Realisations:
    """Functions drawn from a posterior. If sigma was estimated they are Student's t, Eq. (23).

    A share `aligned` of each one's std is an error that is alike wherever the posterior mean is
    alike, and so cancels in no statistic. The variance at each point stays the posterior's.
    """

    def __init__(
        self,
        posterior: Posterior,
        anchors: Array,
        count: int,
        rng: np.random.Generator,
        aligned: float = 0.0,
    ) -> None:
        self._posterior, self._modes, self._aligned = posterior, Modes(posterior, anchors), aligned
        # In opposite pairs, so that the draws are centred on the mean however few they are.
        half = (count + 1) // 2
        sizes = np.ones(half)
        if posterior.inflation != 1:
            freedom = max(posterior.process.freedom, 3)
            sizes = np.sqrt((freedom - 2) / rng.chisquare(freedom, half))
        self._sizes = np.column_stack([sizes, -sizes]).reshape(-1, 1)[:count]
        normals = rng.standard_normal((half, self._modes.rank + 2 * _WAVES - 1))
        self._normals = np.repeat(normals, 2, axis=0)[:count]
        self._seed = rng.integers(2**63)

    def __call__(self, x: Array, *, rough: bool) -> Array:
        rng, result = np.random.default_rng(self._seed), np.empty((len(self._sizes), len(x)))
        mean, rest = self._posterior.mean(x), np.sqrt(1 - self._aligned**2)
        for part in chunks(len(x), self._posterior.process.sites.block_size + 500, cells=1 << 20):
            modes, remainder = self._modes.at(x[part])
            std = np.sqrt(np.einsum("ij,ij->j", modes, modes) + remainder**2)
            waves = self._aligned * std * self._waves(mean[part])
            drawn = self._normals @ np.vstack([rest * modes, waves])
            if rough:
                noise = rng.standard_normal(drawn.shape)
                drawn += np.multiply(noise, rest * remainder, out=noise)
            drawn *= self._sizes
            np.add(drawn, mean[part], out=result[:, part])
        return result

    def _waves(self, mean: Array) -> Array:
        """Slow waves from the output's low end to its high end, whose squares add up to one."""
        values = self._posterior.process.observations.values
        angles = np.outer(range(_WAVES), np.pi * ndtr((mean - values.mean()) / (values.std() or 1)))
        return np.asarray(np.vstack([np.cos(angles), np.sin(angles[1:])]) / np.sqrt(_WAVES))
