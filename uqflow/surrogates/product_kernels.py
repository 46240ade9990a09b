"""The cubic spline correlation: the one kernel that is a product over the axes."""

import numpy as np

from uqflow.surrogates.arrays import Array, chunks
from uqflow.surrogates.kernels import Kernel, Pullback
from uqflow.surrogates.sites import Sites


class CubicSpline(Kernel):
    """1 - 6 r^2 + 6 r^3 up to half a range, 2 (1 - r)^3 up to a whole one, then zero.

    As a function of distance it is positive definite in one dimension only, hence the product.
    With l1, l2, l3 the derivatives of each factor's logarithm and v = stretch^T l1, the blocks
    of Eq. (18) are k, k v and -k (v v^T + stretch^T diag(l2) stretch).
    """

    name = "cubic-spline"

    def gram(self, stretch: Array, sites: Sites) -> tuple[Array, Pullback]:
        s, along = sites.sloped, stretch[:, sites.inputs]
        k, l1, l2, l3 = _factors(stretch, sites.points, sites.points)
        v = np.tensordot(along.T, l1[:, :s], 1)
        near_k, near_v = k[:s, :s], v[:, :, :s]
        pairs = along[:, :, None] * along[:, None, :]
        matrix = np.empty((sites.block_size, sites.block_size))
        values, mixed, slopes = sites.blocks(matrix)
        values[:] = k
        mixed[:] = k[:s] * v
        slopes[:] = np.einsum("aij,bij->aibj", -near_k * near_v, near_v)
        slopes -= np.einsum("cab,cij->aibj", pairs, near_k * l2[:, :s, :s], optimize=True)

        def pullback(w: Array) -> Array:
            w_values, w_mixed, w_slopes = sites.blocks(sites.padded(w))
            wv = np.einsum("aibj,bij->aij", w_slopes, near_v)
            by_l2 = -near_k * np.einsum("cab,aibj->cij", pairs, w_slopes, optimize=True)
            by_v = 2 * k[:s] * w_mixed
            by_log_k = k * w_values
            by_log_k[:s] += (by_v * v).sum(axis=0)
            by_log_k[:s, :s] += (by_l2 * l2[:, :s, :s]).sum(axis=0)
            by_log_k[:s, :s] -= near_k * (wv * near_v).sum(axis=0)
            by_v[:, :, :s] -= 2 * near_k * wv
            by_lag = by_log_k * l1
            by_lag[:, :s] += np.tensordot(along, by_v, 1) * l2[:, :s]
            by_lag[:, :s, :s] += by_l2 * l3[:, :s, :s]
            result: Array = (by_lag.sum(axis=2) - by_lag.sum(axis=1)) @ sites.points
            result[:, sites.inputs] += np.einsum("cij,aij->ca", l1[:, :s], by_v) - 2 * np.einsum(
                "cij,aibj,cb->ca", near_k * l2[:, :s, :s], w_slopes, along, optimize=True
            )
            return result

        return sites.observed(matrix), pullback

    def cross(self, stretch: Array, sites: Sites, x: Array) -> Array:
        k, l1, _, _ = _factors(stretch, sites.points, x)
        return sites.stack(k, (k * np.tensordot(stretch.T, l1, 1)).swapaxes(0, 1))

    def combine_gradient(self, stretch: Array, sites: Sites, weights: Array, x: Array) -> Array:
        on_values, on_slopes = sites.unstack(weights)
        along = (stretch @ on_slopes.T)[:, :, None]
        result = np.empty(x.shape)
        for part in chunks(len(x), sites.points.size):
            k, l1, l2, _ = _factors(stretch, sites.points, x[part])
            level = on_values[:, None] + (along * l1).sum(axis=0)
            result[part] = -(k * (level * l1 + along * l2)).sum(axis=1).T
        return result @ stretch


def _factors(stretch: Array, a: Array, b: Array) -> tuple[Array, Array, Array, Array]:
    """The correlation (n, m) of a with b, and l1, l2 and l3 as (d, n, m)."""
    lag = (stretch @ a.T)[:, :, None] - (stretch @ b.T)[:, None, :]
    r, sign = np.minimum(np.abs(lag), 1.0), np.sign(lag)
    inner, rest = r < 0.5, 1 - r
    factor = np.where(inner, 1 - 6 * r**2 * rest, 2 * rest**3)
    over = np.reciprocal(factor, out=np.zeros_like(factor), where=factor > 0)
    first = sign * np.where(inner, r * (18 * r - 12), -6 * rest**2) * over
    second = np.where(inner, 36 * r - 12, 12 * rest) * over
    third = sign * np.where(inner, 36.0, -12.0) * over
    return (
        factor.prod(axis=0),
        first,
        second - first**2,
        third - first * (3 * second - 2 * first**2),
    )
