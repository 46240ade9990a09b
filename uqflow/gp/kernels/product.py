"""Kernels that are a product of one factor for each axis."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from uqflow.arrays import Array, chunks
from uqflow.gp.kernels.couplings import Coupling, ProductCoupling
from uqflow.gp.kernels.radial import Kernel, Pullback, RadialKernel, Sensitivity, at_points
from uqflow.gp.sites import Sites


class Product(NamedTuple):
    """A product kernel between two sets of points."""

    values: Array  # (n, m): the correlation, which is k less a constant
    k: Array  # (n, m): the product
    logs: Sequence[Array]  # the first few of l1, l2 and l3, each (d, n, m)
    varying: Array = np.empty(0)  # (d, n, m): the part of each factor that its weight scales


class ProductKernel(Kernel):
    """A new one defines `product`.

    With l1, l2, l3 the derivatives of each factor's logarithm and v = stretch^T l1, the gradients'
    blocks in Eq. (18) are k v and -k (v v^T + stretch^T diag(l2) stretch).
    """

    @abstractmethod
    def product(self, lags: Array, order: int) -> Product:
        """At the stretched `lags` (d, n, m), with derivatives up to `order`."""

    def by_weights(self, product: Product, by_gain: float, by_logs: Sequence[Array]) -> Array:
        """The chain rule to the kernel's own parameters.

        It starts from ln of a gain on the whole kernel, and from ln(k), l1 and l2.
        """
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
                product, own = self._between(stretch, points[s:][rows], points, 1), blocks[0][s:]
                by_log_k, by_gain = product.k * own[rows], np.vdot(product.values, own[rows])
                by_weights = self.by_weights(product, float(by_gain), [by_log_k])
                by_stretched = at_points(by_log_k * product.logs[0], s + rows.start)
                parts.append(
                    Sensitivity(by_stretched @ points, by_stretched.T @ stretch, by_weights)
                )
            return Sensitivity(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))

        return sites.observed(matrix), pullback

    def _fill_sloped_rows(
        self, stretch: Array, sites: Sites, matrix: Array
    ) -> Callable[[Array, Array, Array], Sensitivity]:
        s, along = sites.sloped, stretch[:, sites.inputs]
        product = self._between(stretch, sites.points[:s], sites.points, 3)
        k, (l1, l2, l3) = product.k, product.logs
        v = np.tensordot(along.T, l1, 1)
        near_k, near_v, near_l2 = k[:, :s], v[:, :, :s], l2[:, :, :s]
        values, mixed, slopes = sites.blocks(matrix)
        values[:s], mixed[:] = product.values, k * v
        np.multiply((-near_k * near_v)[:, :, None, :], near_v.transpose(1, 0, 2), out=slopes)
        # Along the inputs' own axes, only the blocks on the diagonal have a curvature term.
        a, b = np.nonzero(np.abs(along).T @ np.abs(along))
        pairs = along[:, a] * along[:, b]
        slopes[a, :, b, :] -= np.tensordot(pairs.T, near_k * near_l2, 1)

        def pullback(w_values: Array, w_mixed: Array, w_slopes: Array) -> Sensitivity:
            wv, w_pairs = np.einsum("aibj,bij->aij", w_slopes, near_v), w_slopes[a, :, b, :]
            by_l2, by_v = -near_k * np.tensordot(pairs, w_pairs, 1), 2 * k * w_mixed
            by_log_k = (by_v * v).sum(axis=0)
            by_log_k[:, :s] += (by_l2 * near_l2).sum(axis=0) - near_k * (wv * near_v).sum(axis=0)
            by_gain = by_log_k.sum() + np.vdot(product.values, w_values[:s])
            by_log_k += k * w_values[:s]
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
            by_weights = self.by_weights(product, by_gain, [by_log_k, by_l1, by_l2])
            return Sensitivity(by_stretch, by_stretched.T @ stretch, by_weights)

        return pullback

    def cross(self, stretch: Array, sites: Sites, x: Array) -> Array:
        result, n = np.empty((sites.size, len(x))), len(sites.points)
        for part in chunks(len(x), sites.points.size):
            product = self._between(stretch, sites.points, x[part], 1 if sites.sloped else 0)
            result[:n, part] = product.values
            for l1 in product.logs:
                result[n:, part] = (product.k * np.tensordot(stretch.T, l1, 1))[sites.known.T]
        return result

    def combine(self, stretch: Array, sites: Sites, weights: Array, x: Array) -> Array:
        on_values, on_slopes = sites.unstack(weights)
        along, result = stretch @ on_slopes.T, np.empty(len(x))
        for part in chunks(len(x), sites.points.size, cells=1 << 15):
            product = self._between(stretch, sites.points, x[part], 1 if sites.sloped else 0)
            result[part] = on_values @ product.values
            for l1 in product.logs:
                result[part] += (product.k * np.einsum("aj,aji->ji", along, l1)).sum(axis=0)
        return result

    def coupling(self, targets: Array, sources: Array) -> Coupling:
        values, k, (l1, l2), _ = self._between(np.eye(targets.shape[1]), targets, sources, 2)
        return ProductCoupling(values, k, l1, k * l2)

    def _between(self, stretch: Array, a: Array, b: Array, order: int) -> Product:
        return self.product((stretch @ a.T)[:, :, None] - (stretch @ b.T)[:, None, :], order)


def _of_logarithm(factor: Array, derivatives: list[Array]) -> list[Array]:
    """Turns up to three derivatives of `factor` into those of its logarithm, in place."""
    for derivative in derivatives:
        derivative /= factor
    if len(logs := derivatives) > 2:
        logs[2] -= logs[0] * (3 * logs[1] - 2 * logs[0] ** 2)
    if len(logs) > 1:
        logs[1] -= logs[0] ** 2
    return logs


class CubicSpline(ProductKernel):
    """1 - 6 r^2 + 6 r^3 up to half a range, 2 (1 - r)^3 up to a whole one, then zero.

    As a function of distance it is positive definite in one dimension only, hence the product.
    """

    name = "cubic-spline"

    def product(self, lags: Array, order: int) -> Product:
        r, sign = np.minimum(np.abs(lags), 1.0), np.sign(lags)
        inner, rest = r < 0.5, 1 - r
        factor = np.where(inner, 1 - 6 * r**2 * rest, 2 * rest**3) + 1e-300
        derivatives = [
            sign * np.where(inner, r * (18 * r - 12), -6 * rest**2),
            np.where(inner, 36 * r - 12, 12 * rest),
            sign * np.where(inner, 36.0, -12.0) * (r < 1),
        ]
        k = factor.prod(axis=0)
        return Product(k, k, _of_logarithm(factor, derivatives[:order]))


@dataclass(frozen=True, eq=False)
class Anova(ProductKernel):
    """The product of 1 + w k over the axes, less one, for a one-dimensional kernel k.

    Multiplied out, that is a sum of main effects and of interactions of every order, in which
    each further axis costs a factor w. Small weights make a nearly additive function, which
    few samples can pin down in many inputs. Large ones give back the plain product of k.

    The one is taken off because the trend has a constant already. With small weights it would be
    nearly all of the variance, and a nugget in proportion to that would drown the values.
    """

    base: RadialKernel
    log_weights: Array  # (d,)
    keeps_constant: bool = False  # as in model files up to version 2

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.base.name} anova"

    def product(self, lags: Array, order: int) -> Product:
        share, rest = (expit(sign * self.log_weights)[:, None, None] for sign in (1, -1))
        profile = self.base.profile(lags * lags, order + 1)
        varying, derivatives = share * profile[0], []
        if order > 0:
            derivatives.append(-share * profile[1])
            derivatives[0] *= lags
        if order > 1:
            derivatives.append(share * (profile[2] * lags**2 - profile[1]))
        if order > 2:
            derivatives.append(share * lags * (3 * profile[2] - profile[3] * lags**2))
        # Each factor is over 1 + w, lest many overflow. Horner's rule leaves the constant out from
        # the start, as taking it off afterwards would cost tiny weights all their digits.
        factors, constants = rest + varying, np.cumprod([1 / self._kept_share, *rest.flat])
        values = constants[0] * varying[0]
        for factor, term, constant in zip(factors[1:], varying[1:], constants[1:], strict=False):
            values *= factor
            values += constant * term
        k = values + constants[-1]
        logs = _of_logarithm(factors, derivatives)
        return Product(k if self.keeps_constant else values, k, logs, varying)

    def by_weights(self, product: Product, by_gain: float, by_logs: Sequence[Array]) -> Array:
        rest = expit(-self.log_weights)[:, None, None]
        inverse = 1 / (rest + product.varying)
        result = np.tensordot(product.varying * inverse, by_logs[0], 2)
        result -= by_gain * expit(self.log_weights) / self._kept_share  # the variance stays one
        inverse *= rest
        if len(by_logs) > 1:
            (l1, l2, _), near = product.logs, np.s_[:, :, : by_logs[2].shape[1]]
            result += (by_logs[1] * inverse * l1).sum(axis=(1, 2))
            result += (by_logs[2] * inverse[near] * (l2[near] - l1[near] ** 2)).sum(axis=(1, 2))
        return np.asarray(result)

    @cached_property
    def _kept_share(self) -> float:
        """Of the product at no lag."""
        log_peak = np.logaddexp(0, self.log_weights).sum()
        return 1.0 if self.keeps_constant else float(-np.expm1(-log_peak))
