"""The ANOVA kernel, for functions that are nearly a sum of effects of single inputs."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np
from scipy.special import expit

from uqflow.arrays import Array
from uqflow.gp.kernels.base import Kernel
from uqflow.gp.kernels.product import Product, ProductKernel, of_logarithm
from uqflow.gp.kernels.radial import RadialKernel
from uqflow.gp.priors import Prior, information_per_input
from uqflow.gp.sites import Sites


class Anova(ProductKernel):
    """The product of 1 + w k over the axes, less one, for a one-dimensional kernel k.

    Multiplied out, that is a sum of main effects and of interactions of every order, in which
    each further axis costs a factor w. Small weights make a nearly additive function, which
    few samples can pin down in many inputs. Large ones give back the plain product of k.

    The one is taken off because the trend has a constant already. With small weights it would be
    nearly all of the variance, and a nugget in proportion to that would drown the values. Model
    files up to version 2 have it left in: `keeps_constant`.
    """

    def __init__(self, base: Kernel, log_weights: Array, keeps_constant: bool = False) -> None:
        if not base.suits_anova:
            raise ValueError(f"the {base.name} kernel has no ANOVA form")
        self.base, self.name = cast(RadialKernel, base), f"{base.name} anova"
        self.log_weights, self.keeps_constant = log_weights, keeps_constant

    def range_priors(self, sites: Sites) -> tuple[Prior, Prior]:
        d, each = sites.points.shape[1], information_per_input(sites)
        level = Prior.of(np.log(0.6), 1.0, -4.5, 3.5, sites.size)
        return level, Prior.of(np.zeros(d), 0.7, -4, 4, 2 * each)

    def range_offsets(self, log_steepness: Array) -> Array:
        return np.zeros_like(log_steepness)  # a steep input gets a large weight instead

    def prior(self, sites: Sites) -> Prior:
        """The prior of a level that all ln(w) share, then of each input's departure from it."""
        d, each = sites.points.shape[1], information_per_input(sites)
        level = Prior.of(-np.log(d) / 2, 3.0, -14, 8, sites.size / 4)
        departure = Prior.of(np.zeros(d), 1.2 if sites.has_gradient else 2.5, -10, 10, each / 2)
        return Prior.joined([level, departure])

    def at(self, parameters: Array, log_steepness: Array) -> Kernel:
        return Anova(self.base, parameters[0] + parameters[1:] + log_steepness)

    def state(self) -> dict[str, Any]:
        own = {"anova": self.log_weights, "keeps_constant": np.array(self.keeps_constant)}
        return self.base.state() | own

    def restored(self, state: Mapping[str, Any]) -> Kernel:
        keeps_constant = bool(state.get("keeps_constant", True))
        return Anova(self.base.restored(state), state["anova"], keeps_constant)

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
        logs = of_logarithm(factors, derivatives)
        return Product(k if self.keeps_constant else values, k, logs, varying)

    def by_parameters(self, product: Product, by_gain: float, by_logs: Sequence[Array]) -> Array:
        rest = expit(-self.log_weights)[:, None, None]
        inverse = 1 / (rest + product.varying)
        result = np.tensordot(product.varying * inverse, by_logs[0], 2)
        result -= by_gain * expit(self.log_weights) / self._kept_share  # the variance stays one
        inverse *= rest
        if len(by_logs) > 1:
            (l1, l2, _), near = product.logs, np.s_[:, :, : by_logs[2].shape[1]]
            result += (by_logs[1] * inverse * l1).sum(axis=(1, 2))
            result += (by_logs[2] * inverse[near] * (l2[near] - l1[near] ** 2)).sum(axis=(1, 2))
        return np.append(result.sum(), result)

    @cached_property
    def _kept_share(self) -> float:
        """The share of the product at zero lag that is left once the constant is taken off."""
        log_peak = np.logaddexp(0, self.log_weights).sum()
        return 1.0 if self.keeps_constant else float(-np.expm1(-log_peak))
