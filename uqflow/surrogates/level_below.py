"""The trend by which a cheaper level of fidelity enters the model of a finer one."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uqflow.arrays import Array, varies
from uqflow.gp.sites import Sites
from uqflow.gp.trends import Trend
from uqflow.surrogates.mixture import Mixture
from uqflow.surrogates.scaling import Scaling

TERM = 1  # the cheaper level's place among the terms: after the constant
FEWEST_TO_LINK = 3  # samples: one for the offset, one for the factor, and one to check them
_SAMPLES_TO_TRUST = 8  # beyond those two; set on the benchmark's development problems


@dataclass(frozen=True, eq=False)
class LevelBelow(Trend):
    """The terms of `base`, and the prediction of `model` (Han and Goertz, 2012).

    Its coefficient is the rho of Kennedy and O'Hagan (2000). As one of the trend's, it is
    integrated out, so its uncertainty is in every interval and every left-out error.
    """

    name = "level below"

    model: Mixture
    base: Trend
    scaling: Scaling  # of the finer level
    _drifts: dict[bytes, Array] = field(default_factory=dict, init=False, repr=False)

    def terms(self, x: Array) -> Array:
        own, predicted = self.model.scaling, self.model.predict(self.scaling.plain(x))
        return np.insert(self.base.terms(x), TERM, (predicted - own.offset) / own.spread, axis=1)

    def slopes(self, x: Array) -> Array:
        gradient = self.model.predict_gradient(self.scaling.plain(x))
        gain = self.scaling.spread / self.model.scaling.spread
        scaled = np.nan_to_num(gain * gradient / self.scaling.gradient_units(x))
        return np.insert(self.base.slopes(x), TERM, scaled, axis=2)

    def observed(self, sites: Sites) -> Array:
        """A search asks for the same sites at every step."""
        if (key := sites.points.tobytes() + sites.known.tobytes()) not in self._drifts:
            self._drifts.clear()
            self._drifts[key] = super().observed(sites)
        return self._drifts[key]

    def prior_deviance(self, coefficients: Array, terms: Array) -> float:
        """With both levels scaled by their std at the samples, rho has a standard normal prior."""
        of_base = self.base.prior_deviance(np.delete(coefficients, TERM), np.delete(terms, TERM, 1))
        variance = terms[:, TERM].var()
        return float(of_base + np.log(2 * np.pi / variance) + coefficients[TERM] ** 2 * variance)

    def state(self) -> dict[str, Any]:
        return super().state() | {"base": self.base.name}


def can_link(model: Mixture, x: Array) -> bool:
    """Could samples at the plain points `x` show how much they change with this cheaper model?"""
    predicted = model.predict(x)
    is_flat = not varies(predicted) or np.ptp(predicted) < 1e-6 * model.scaling.spread
    # A model of mere scatter still has a faint shape, which a large factor could match by chance.
    is_mostly_error = predicted.var() < np.mean(model.predict_std(x) ** 2)
    return len(x) >= FEWEST_TO_LINK and not is_flat and not is_mostly_error


def discrepancy_widening(samples: int) -> float:
    """A factor on the variance of a discrepancy that is learnt from so many samples.

    Two levels tend to differ most in a small region, which few samples miss.
    """
    return 1 + _SAMPLES_TO_TRUST / max(samples - 2, 1)


def model_below(trend: Trend) -> Mixture | None:
    return trend.model if isinstance(trend, LevelBelow) else None
