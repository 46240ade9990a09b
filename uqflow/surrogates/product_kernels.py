"""Kernels that are a product of one factor for each axis."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from uqflow.surrogates.arrays import Array, chunks
from uqflow.surrogates.couplings import Coupling, ProductCoupling
from uqflow.surrogates.kernels import Kernel, Pullback, RadialKernel, Sensitivity, at_points
from uqflow.surrogates.sites import Sites


class ProductKernel(Kernel):
    """A new one defines `factors`.

    With l1, l2, l3 the derivatives of each factor's logarithm and v = stretch^T l1, the blocks
    of Eq. (18) are k, k v and -k (v v^T + stretch^T diag(l2) stretch).
    """

    @abstractmethod
    def factors(self, lags: Array, count: int) -> Sequence[Array]:
        """The factors at the stretched `lags` (d, n, m) and their derivatives: `count` in all."""

    def by_weights(self, factor: Array, by_logs: Sequence[Array], logs: Sequence[Array]) -> Array:
        """The chain rule from ln(factor), l1 and l2 to the kernel's own parameters."""
        return np.empty(0)

    def gram(self, stretch: Array, sites: Sites) -> tuple[Array, Pullback]:
        s, points = sites.sloped, sites.points
        matrix = np.empty((sites.block_size, sites.block_size))
        values, _, _ = sites.blocks(matrix)
        # Rows without a gradient may be many, so their (d, rows, n) factors are never all held.
        values[s:] = self.cross(stretch, Sites.of_values(points), points[s:]).T
        sloped_pullback = self._fill_sloped_rows(stretch, sites, matrix) if s else None

        def pullback(w: Array) -> Sensitivity:
            blocks = sites.blocks(sites.padded(w))
            parts = [sloped_pullback(*blocks)] if sloped_pullback else []
            for rows in chunks(len(points) - s, points.size, cells=1 << 18):
                own = points[s:][rows]
                factor, l1 = self._logs(stretch, own, points, 2)
                by_log_k = factor.prod(axis=0) * blocks[0][s:][rows]
                by_weights = self.by_weights(factor, [by_log_k], [l1])
                by_stretched = at_points(by_log_k * l1, s + rows.start)
                parts.append(
                    Sensitivity(by_stretched @ points, by_stretched.T @ stretch, by_weights)
                )
            return Sensitivity(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))

        return sites.observed(matrix), pullback

    def _fill_sloped_rows(
        self, stretch: Array, sites: Sites, matrix: Array
    ) -> Callable[[Array, Array, Array], Sensitivity]:
        s, along = sites.sloped, stretch[:, sites.inputs]
        factor, l1, l2, l3 = self._logs(stretch, sites.points[:s], sites.points, 4)
        k, v = factor.prod(axis=0), np.tensordot(along.T, l1, 1)
        near_k, near_v, near_l2 = k[:, :s], v[:, :, :s], l2[:, :, :s]
        values, mixed, slopes = sites.blocks(matrix)
        values[:s], mixed[:] = k, k * v
        np.multiply((-near_k * near_v)[:, :, None, :], near_v.transpose(1, 0, 2), out=slopes)
        # Along the inputs' own axes, only the blocks on the diagonal have a curvature term.
        a, b = np.nonzero(np.abs(along).T @ np.abs(along))
        pairs = along[:, a] * along[:, b]
        slopes[a, :, b, :] -= np.tensordot(pairs.T, near_k * near_l2, 1)

        def pullback(w_values: Array, w_mixed: Array, w_slopes: Array) -> Sensitivity:
            wv, w_pairs = np.einsum("aibj,bij->aij", w_slopes, near_v), w_slopes[a, :, b, :]
            by_l2, by_v = -near_k * np.tensordot(pairs, w_pairs, 1), 2 * k * w_mixed
            by_log_k = k * w_values[:s] + (by_v * v).sum(axis=0)
            by_log_k[:, :s] += (by_l2 * near_l2).sum(axis=0) - near_k * (wv * near_v).sum(axis=0)
            by_v[:, :, :s] -= 2 * near_k * wv
            by_l1 = np.tensordot(along, by_v, 1)
            by_lag = by_log_k * l1 + by_l1 * l2
            by_lag[:, :, :s] += by_l2 * l3[:, :, :s]

            # The stretch acts through the lags, and directly in v and in the curvature.
            by_stretched = at_points(by_lag, 0)
            by_stretch = by_stretched @ sites.points
            by_along = np.tensordot(l1, by_v, ((1, 2), (1, 2)))
            by_pairs = np.tensordot(near_k * near_l2, w_pairs, ((1, 2), (1, 2)))
            np.add.at(by_along.T, a, -2 * (by_pairs * along[:, b]).T)
            by_stretch[:, sites.inputs] += by_along
            by_weights = self.by_weights(factor, [by_log_k, by_l1, by_l2], [l1, l2])
            return Sensitivity(by_stretch, by_stretched.T @ stretch, by_weights)

        return pullback

    def cross(self, stretch: Array, sites: Sites, x: Array) -> Array:
        result = np.empty((sites.size, len(x)))
        for part in chunks(len(x), sites.points.size):
            factor, *logs = self._logs(stretch, sites.points, x[part], 2 if sites.sloped else 1)
            result[: len(sites.points), part] = k = factor.prod(axis=0)
            if logs:
                result[len(k) :, part] = (k * np.tensordot(stretch.T, logs[0], 1))[sites.known.T]
        return result

    def combine(self, stretch: Array, sites: Sites, weights: Array, x: Array) -> Array:
        on_values, on_slopes = sites.unstack(weights)
        along, result = stretch @ on_slopes.T, np.empty(len(x))
        for part in chunks(len(x), sites.points.size, cells=1 << 15):
            factor, *logs = self._logs(stretch, sites.points, x[part], 2 if sites.sloped else 1)
            level = on_values[:, None] + sum(np.einsum("aj,aji->ji", along, l1) for l1 in logs)
            result[part] = (factor.prod(axis=0) * level).sum(axis=0)
        return result

    def coupling(self, targets: Array, sources: Array) -> Coupling:
        factor, l1, l2 = self._logs(np.eye(targets.shape[1]), targets, sources, 3)
        k = factor.prod(axis=0)
        return ProductCoupling(k, l1, k * l2)

    def _logs(self, stretch: Array, a: Array, b: Array, count: int) -> list[Array]:
        """The factors between a and b, then l1, l2 and l3: `count` arrays of shape (d, n, m)."""
        lags = (stretch @ a.T)[:, :, None] - (stretch @ b.T)[:, None, :]
        factor, *logs = self.factors(lags, count)
        for derivative in logs:
            derivative /= factor
        if count > 3:
            logs[2] -= logs[0] * (3 * logs[1] - 2 * logs[0] ** 2)
        if count > 2:
            logs[1] -= logs[0] ** 2
        return [factor, *logs]


class CubicSpline(ProductKernel):
    """1 - 6 r^2 + 6 r^3 up to half a range, 2 (1 - r)^3 up to a whole one, then zero.

    As a function of distance it is positive definite in one dimension only, hence the product.
    """

    name = "cubic-spline"

    def factors(self, lags: Array, count: int) -> Sequence[Array]:
        r, sign = np.minimum(np.abs(lags), 1.0), np.sign(lags)
        inner, rest = r < 0.5, 1 - r
        return [
            np.where(inner, 1 - 6 * r**2 * rest, 2 * rest**3) + 1e-300,
            sign * np.where(inner, r * (18 * r - 12), -6 * rest**2),
            np.where(inner, 36 * r - 12, 12 * rest),
            sign * np.where(inner, 36.0, -12.0) * (r < 1),
        ][:count]


@dataclass(frozen=True, eq=False)
class Anova(ProductKernel):
    """Each axis has the factor (1 + w k) / (1 + w), for a one-dimensional kernel k.

    Multiplied out, that is a sum of main effects and of interactions of every order, in which
    each further axis costs a factor w. Small weights make a nearly additive function, which
    few samples can pin down in many inputs. Large ones give back the plain product of k.
    """

    base: RadialKernel
    log_weights: Array  # (d,)

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.base.name} anova"

    def factors(self, lags: Array, count: int) -> Sequence[Array]:
        share = expit(self.log_weights)[:, None, None]
        k = self.base.profile(lags * lags, count)
        terms = [share * k[0]]
        terms[0] += expit(-self.log_weights)[:, None, None]
        if count > 1:
            terms.append(-share * k[1])
            terms[1] *= lags
        if count > 2:
            terms.append(share * (k[2] * lags**2 - k[1]))
        if count > 3:
            terms.append(share * lags * (3 * k[2] - k[3] * lags**2))
        return terms

    def by_weights(self, factor: Array, by_logs: Sequence[Array], logs: Sequence[Array]) -> Array:
        # By ln w, ln(factor) changes by (1 - c) - share, with c = the constant part of the factor.
        share = expit(self.log_weights)
        constant = expit(-self.log_weights)[:, None, None] / factor
        result = (1 - share) * by_logs[0].sum() - np.tensordot(constant, by_logs[0], 2)
        if len(by_logs) > 1:
            s = by_logs[2].shape[1]
            c, l1, l2 = (each[:, :s, :s] for each in (constant, *logs[:2]))
            result += (by_logs[1] * constant[:, :s] * logs[0][:, :s]).sum(axis=(1, 2))
            result += (by_logs[2] * c * (l2 - l1**2)).sum(axis=(1, 2))
        return np.asarray(result)
