"""Approximations to the covariance that are cheap to solve with."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import blas, cho_solve, cholesky, lapack, solve_triangular

from uqflow.surrogates.arrays import Array, Indices, chunks
from uqflow.surrogates.hyperparameters import Hyperparameters
from uqflow.surrogates.linalg import Factorisation
from uqflow.surrogates.process import Process
from uqflow.surrogates.sites import Sites

TREND_VARIANCE = 100.0  # a prior this wide stands in for the dense path's flat one
_LOW_RANK_ENTRIES, _MOST_ANCHORS = 25_000_000, 1500
_JOINT_EQUATIONS = 3000


class LowRank:
    """A / sigma^2 as features^T features plus a diagonal: Nystrom's method, and the trend.

    It is the preconditioner, and its own posterior (FITC) gives the shape of the variance.
    """

    def __init__(
        self, process: Process, hyper: Hyperparameters, nugget: float, used: ArrayLike = True
    ) -> None:
        """`used` marks the observations that take part."""
        self._process, self._stretch = process, hyper.stretch
        kernel, sites = process.kernel, process.sites
        anchors = _spread_like(sites.points, min(_MOST_ANCHORS, _LOW_RANK_ENTRIES // sites.size))
        among = kernel.cross(self._stretch, Sites.of_values(anchors), anchors)
        factor, pivots, rank, _ = lapack.dpstrf(among, lower=True, tol=1e-12)
        self._anchors, self._factor = (
            Sites.of_values(anchors[pivots[:rank] - 1]),
            factor[:rank, :rank],
        )

        features = np.empty((sites.size, rank + len(process.terms)), order="F")
        for part in chunks(rank, sites.size, cells=1 << 20):
            features[:, :rank][:, part] = kernel.cross(
                self._stretch, sites, self._anchors.points[part]
            )
        own = blas.dtrsm(1.0, self._factor, features[:, :rank], 1, True, 1, overwrite_b=True)
        features[:, :rank], features[:, rank:] = own, TREND_VARIANCE**0.5 * process.drift

        variances = _prior_variances(process, self._stretch)
        prior = sites.stack(
            np.ones(len(sites.points)), np.broadcast_to(variances[1:], sites.known.shape)
        )
        self.noise = nugget * prior + process.observations.error_variance(hyper) / hyper.std**2
        unexplained = np.maximum(prior - np.einsum("ij,ij->i", own, own), 0)
        self.scale = np.where(used, (unexplained + self.noise) ** -0.5, 0.0)
        features *= self.scale[:, None]
        inner = blas.dsyrk(1.0, features, trans=1, lower=True)
        np.fill_diagonal(inner, 1 + inner.diagonal() * (1 + 1e-13))
        self._features, self._inner = features, cholesky(inner, lower=True, overwrite_a=True)

    def solve(self, vector: Array) -> Array:
        """By Woodbury's identity."""
        scaled = self.scale * vector
        reduced = cho_solve((self._inner, True), scaled @ self._features, check_finite=False)
        return np.asarray(self.scale * (scaled - self._features @ reduced))

    def projections(self, x: Array) -> tuple[Array, Array]:
        process = self._process
        between = process.kernel.cross(self._stretch, self._anchors, x)
        explained = solve_triangular(self._factor, between, lower=True, check_finite=False)
        trend = TREND_VARIANCE**0.5 * process.trend.terms(x)[:, process.terms].T
        left = solve_triangular(
            self._inner, np.vstack([explained, trend]), lower=True, check_finite=False
        )
        return explained, left


def _spread_like(points: Array, count: int) -> Array:
    """Some of the points and, if they are too few, mixtures of their coordinates."""
    rng = np.random.default_rng(0)
    mixed = [rng.permuted(points, axis=0) for _ in range((count - 1) // len(points))]
    return np.vstack([rng.permutation(points), *mixed])[:count]


class ByAxis:
    """For few samples in many inputs, where no low rank will do: a block for each axis.

    Derivatives along an axis with a long range are nearly independent of all other observations.
    The values and the steepest axes are not, so they share one block.
    """

    @staticmethod
    def suits(sites: Sites) -> bool:
        n, d = sites.points.shape
        return bool(sites.known.all()) and n <= 25 * d and n * n * d <= 2 * _LOW_RANK_ENTRIES

    def __init__(
        self, process: Process, hyper: Hyperparameters, noise: Array, used: NDArray[np.bool_]
    ) -> None:
        self._sites, self._axes = sites, axes = process.sites, hyper.axes
        self._samples = samples = np.flatnonzero(used[: len(sites.points)])
        points, stretch = sites.points[samples] @ axes.T, np.diag(1 / hyper.ranges)
        n, d = points.shape
        value_noise, slope_noise = sites.unstack(noise)
        noises = np.column_stack([value_noise, slope_noise @ (axes**2).T])[samples]
        steepest = np.argsort(-_prior_variances(process, stretch)[1:])
        joint = max(_JOINT_EQUATIONS // n - 1, 1)

        self._blocks: list[tuple[Indices, Array]] = []
        for group in (np.sort(steepest[:joint]), *steepest[joint:, None]):
            known = np.broadcast_to(np.isin(np.arange(d), group), (n, d))
            matrix, _ = process.kernel.gram(stretch, Sites(points, known))
            columns = 1 + group if self._blocks else np.append(0, 1 + group)
            matrix = matrix[n:, n:].copy() if self._blocks else matrix
            factors = Factorisation.of(matrix, noises[:, columns].T.ravel(), 0.0, matrix[:, :0])
            self._blocks.append((columns, factors.lower))
        self._drift = process.drift
        self._solved = np.array([self._without_trend(term) for term in self._drift.T]).reshape(
            -1, sites.size
        )
        self._inner = np.linalg.inv(
            np.eye(len(self._solved)) / TREND_VARIANCE + self._solved @ self._drift
        )

    def solve(self, vector: Array) -> Array:
        trend = self._inner @ (self._solved @ vector) @ self._solved
        return np.asarray(self._without_trend(vector) - trend)

    def _without_trend(self, vector: Array) -> Array:
        values, slopes = self._sites.unstack(vector)
        table = np.column_stack([values, slopes @ self._axes.T])
        result = np.zeros_like(table)
        for columns, lower in self._blocks:
            cells = np.ix_(self._samples, columns)
            half = blas.dtrsv(lower, table[cells].T.ravel(), lower=True)
            result[cells] = blas.dtrsv(lower, half, lower=True, trans=1).reshape(len(columns), -1).T
        return self._sites.stack(result[:, 0], result[:, 1:] @ self._axes)


def _prior_variances(process: Process, stretch: Array) -> Array:
    """Of the value and of each derivative, over sigma^2."""
    kernel, d = process.kernel, len(stretch)
    one = Sites(np.zeros((1, d)), np.full((1, d), kernel.differentiable))
    return np.resize(kernel.gram(stretch, one)[0].diagonal(), 1 + d)
