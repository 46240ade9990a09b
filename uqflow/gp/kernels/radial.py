"""Kernels that depend on the distance alone."""

import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from itertools import product

import numpy as np
from scipy.spatial.distance import cdist

from uqflow.arrays import Array, chunks
from uqflow.gp.kernels.base import Kernel, Pullback, Sensitivity, at_points
from uqflow.gp.kernels.couplings import Coupling, GaussianCoupling, RadialCoupling
from uqflow.gp.linalg import diagonal_of
from uqflow.gp.sites import Sites

_STEP = 1e-5


class RadialKernel(Kernel):
    """A correlation that depends on the distance r alone. A new one defines `profile`.

    With the signed lag h = x_i - x_j, the metric M = stretch^T stretch and v = M h, the blocks of
    Eq. (18) are k0 between values, -k1 v between the gradient at i and the value at j, and
    k1 M - k2 v v^T between gradients.
    """

    @abstractmethod
    def profile(self, squared: Array, count: int) -> Sequence[Array]:
        """The first `count` of k0 = k(r), k1, k2 and k3 at r^2 = `squared`.

        Each is minus the derivative of the one before, divided by r. It may overwrite `squared`.
        """

    @property
    def suits_anova(self) -> bool:
        return self.differentiable

    def gram(self, stretch: Array, sites: Sites) -> tuple[Array, Pullback]:
        s, inputs = sites.gradient_samples, sites.inputs
        k = self._between(stretch, sites.points, sites.points, 4 if s else 2)
        matrix = np.empty((sites.block_size, sites.block_size))
        values, mixed, slopes = sites.blocks(matrix)
        values[:] = k[0]
        if not s:
            return matrix, lambda w: Sensitivity(
                *_through_distances(stretch, sites.points, w * k[1]),
                self._by_parameters(stretch, sites.points, [w]),
            )

        metric = stretch.T @ stretch
        v = sites.projected_lags(metric[inputs])
        metric = metric[inputs][:, inputs]
        near_v, (k1, k2, k3) = v[:, :, :s], (each[:s, :s] for each in k[1:])
        np.multiply(v, -k[1][:s], out=mixed)
        np.multiply((-k2 * near_v)[:, :, None, :], near_v.transpose(1, 0, 2), out=slopes)
        if np.count_nonzero(metric) == len(inputs):
            np.einsum("aiaj->aij", slopes)[:] += metric.diagonal()[:, None, None] * k1
        else:
            for block_row, metric_row in zip(slopes, metric, strict=True):
                block_row += metric_row[:, None] * k1[:, None, :]

        def pullback(w: Array) -> Sensitivity:
            w_values, w_mixed, w_slopes = sites.blocks(sites.padded(w))
            wv = np.einsum("aibj,bij->aij", w_slopes, near_v)
            wvv, w_v = np.einsum("aij,aij->ij", wv, near_v), np.einsum("aij,aij->ij", w_mixed, v)
            w_metric = (metric[:, None, None, :] @ w_slopes).sum(axis=0)[:, 0]
            by_k1 = -2 * w_v
            by_k1[:, :s] += w_metric
            by_parameters = self._by_parameters(stretch, sites.points, [w_values, by_k1, -wvv])
            # M acts in three ways: through the distance, through v, and directly.
            by_distance = w_values * k[1]
            by_distance[:s] -= 2 * k[2][:s] * w_v
            by_distance[:s, :s] += k2 * w_metric
            by_distance[:s, :s] -= k3 * wvv
            by_v = k[1][:s] * w_mixed
            by_v[:, :, :s] += k2 * wv
            by_metric, lags = np.zeros_like(stretch), sites.lags.reshape(len(stretch), -1)
            by_metric[inputs] = -2 * by_v.reshape(len(inputs), -1) @ lags.T
            by_metric[inputs[:, None], inputs] += (w_slopes @ k1[:, :, None]).sum(axis=1)[..., 0]
            by_stretch, by_points = _through_distances(stretch, sites.points, by_distance)
            by_points -= 2 * at_points(by_v, 0).T @ (stretch.T @ stretch)[inputs]
            by_stretch += stretch @ (by_metric + by_metric.T)
            return Sensitivity(by_stretch, by_points, by_parameters)

        return sites.observed(matrix), pullback

    def cross(self, stretch: Array, sites: Sites, x: Array) -> Array:
        n, s = len(sites.points), sites.gradient_samples
        k = self._between(stretch, sites.points, x, 2 if s else 1)
        if not s:
            return k[0]
        metric = (stretch.T @ stretch)[sites.inputs]
        matrix = np.empty((sites.block_size, len(x)))
        matrix[:n] = k[0]
        mixed = matrix[n:].reshape(len(metric), s, len(x))
        np.subtract((metric @ x.T)[:, None, :], (metric @ sites.points[:s].T)[..., None], out=mixed)
        mixed *= k[1][:s]
        return matrix[sites.rows]

    def combine(self, stretch: Array, sites: Sites, weights: Array, x: Array) -> Array:
        on_values, on_slopes = sites.unstack(weights)
        planes = _planes(stretch, sites.points, on_slopes)
        result = np.empty(len(x))
        for part in chunks(len(x), len(on_values)):
            k = self._between(stretch, x[part], sites.points, 2 if sites.has_gradient else 1)
            result[part] = k[0] @ on_values
            if sites.has_gradient:
                summed = k[1] @ planes
                result[part] += summed[:, 0] + np.einsum("ia,ia->i", summed[:, 1:], x[part])
        return result

    def coupling(self, targets: Array, sources: Array) -> Coupling:
        k = self.profile(cdist(targets, sources, "sqeuclidean"), 3)
        return RadialCoupling(targets, sources, tuple(k))

    def _by_parameters(self, stretch: Array, points: Array, by_profile: list[Array]) -> Array:
        """The chain rule from the leading blocks of k0, k1 and k2, by central differences."""
        if not self.parameters.size:
            return self.parameters
        slopes = np.zeros(len(self.parameters))
        for index, sign in product(range(len(slopes)), (1, -1)):
            moved = copy(self)
            moved.parameters = self.parameters + sign * _STEP * np.eye(len(slopes))[index]
            profile = moved._between(stretch, points, points, len(by_profile))
            for by, k in zip(by_profile, profile, strict=True):
                slopes[index] += sign * np.vdot(by, k[: by.shape[0], : by.shape[1]]) / (2 * _STEP)
        return slopes

    def _between(self, stretch: Array, a: Array, b: Array, count: int) -> Sequence[Array]:
        left = a @ stretch.T
        return self.profile(cdist(left, left if b is a else b @ stretch.T, "sqeuclidean"), count)


def _through_distances(stretch: Array, points: Array, weights: Array) -> tuple[Array, Array]:
    """The derivatives of -sum(weights * r^2) / 2 by the stretch and by the points."""
    diagonal_of(weights).fill(0.0)
    totals = weights.sum(axis=0) + weights.sum(axis=1)
    by_stretched = (weights @ points + weights.T @ points - totals[:, None] * points) @ stretch.T
    return by_stretched.T @ points, by_stretched @ stretch


def _planes(stretch: Array, points: Array, on_slopes: Array) -> Array:
    """Intercept and slopes, (n, 1 + d), of the planes x -> (x - x_j)^T M w_j."""
    slopes = on_slopes @ (stretch.T @ stretch)
    return np.column_stack([-np.einsum("ja,ja->j", slopes, points), slopes])


def _over(r: Array, floor: float = 1e-6) -> Array:
    """1 / r, or zero where r is so small that the lags it multiplies make the term vanish."""
    return np.reciprocal(r, out=np.zeros_like(r), where=r > floor)


class Gaussian(RadialKernel):
    """Eq. (14). For smooth responses."""

    name = "gaussian"

    def profile(self, squared: Array, count: int) -> Sequence[Array]:
        squared *= -0.5 / math.log(2)  # without AVX-512, exp2 is twice as fast as exp
        return [np.exp2(squared, out=squared)] * count

    def coupling(self, targets: Array, sources: Array) -> Coupling:
        (k,) = self.profile(cdist(targets, sources, "sqeuclidean"), 1)
        return GaussianCoupling(targets, sources, k)

    def combine(self, stretch: Array, sites: Sites, weights: Array, x: Array) -> Array:
        # Here k0 = k1, and the exponent is a matrix product: one exp per pair is nearly all.
        on_values, on_slopes = sites.unstack(weights)
        sources = sites.points @ stretch.T
        planes = _planes(np.eye(len(stretch)), sources, on_slopes @ stretch.T)
        planes[:, 0] += on_values
        # Against (u, |u|^2, 1) for a stretched u, these columns give the exponent in base two.
        halves = np.full(len(sources), -0.5)
        right = np.vstack([sources.T, halves, halves * (sources**2).sum(axis=1)]) / np.log(2)
        result = np.empty(len(x))
        left = k = np.empty((0, 0))
        for part in chunks(len(x), len(sources) + x.shape[1]):
            if len(k) != (count := len(x[part])):
                left, k = np.ones((len(right), count)), np.empty((count, len(sources)))
            stretched = np.matmul(stretch, x[part].T, out=left[:-2])
            np.einsum("ai,ai->i", stretched, stretched, out=left[-2])
            np.exp2(np.matmul(left.T, right, out=k), out=k)
            if sites.has_gradient:
                summed = planes.T @ k.T
                np.einsum("ai,ai->i", summed[1:], stretched, out=result[part])
                result[part] += summed[0]
            else:
                np.matmul(k, on_values, out=result[part])
        return result


class Matern52(RadialKernel):
    """Twice differentiable responses."""

    name = "matern52"

    def profile(self, squared: Array, count: int) -> Sequence[Array]:
        t = np.sqrt(5 * squared)
        decay = np.exp(-t)
        terms = (
            lambda: (1 + t + 5 / 3 * squared) * decay,
            lambda: 5 / 3 * (1 + t) * decay,
            lambda: 25 / 3 * decay,
            lambda: 125 / 3 * decay * _over(t),
        )
        return _first(count, terms)


class Matern32(RadialKernel):
    """Once differentiable responses."""

    name = "matern32"

    def profile(self, squared: Array, count: int) -> Sequence[Array]:
        t = np.sqrt(3 * squared)
        decay = np.exp(-t)
        terms = (
            lambda: (1 + t) * decay,
            lambda: 3 * decay,
            lambda: 9 * decay * _over(t, floor=1e-15),
            lambda: 27 * (1 + t) * decay * _over(t) ** 3,
        )
        return _first(count, terms)


class Exponential(RadialKernel):
    """Continuous responses with no derivative."""

    name = "exponential"
    differentiable = False

    def profile(self, squared: Array, count: int) -> Sequence[Array]:
        r = np.sqrt(squared)
        decay = np.exp(-r)
        return _first(count, (lambda: decay, lambda: decay * _over(r)))


def _first(count: int, terms: Sequence[Callable[[], Array]]) -> list[Array]:
    return [term() for term in terms[:count]]
