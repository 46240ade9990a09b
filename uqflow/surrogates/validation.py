"""Checks of a fitted model: leave-one-out, the variogram, and profiles of the likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from uqflow.arrays import Array
from uqflow.errors import InputError
from uqflow.gp.posterior import Posterior
from uqflow.gp.sites import Sites

_MOST_PAIRED = 2000


@dataclass(frozen=True)
class LeaveOneOut:
    """Each value predicted from other samples, by `leave_one_out` or by `cross_validate`.

    Attributes:
        observed: The values, (n,), in the order of the caller's rows.
        predicted: Their predictions, (n,).
        std: The standard deviation of each residual, (n,). It includes the value's own error.

    Examples:
        >>> x = np.linspace(0, 3, 6)
        >>> model = uq.fit(x, np.sin(x), method="kriging")
        >>> model.leave_one_out().residuals.shape
        (6,)
    """

    observed: Array
    predicted: Array
    std: Array

    @classmethod
    def of(cls, table: Array) -> "LeaveOneOut":
        """From its three attributes as rows, less the samples whose std is NaN."""
        return cls(*table[:, ~np.isnan(table[2])])

    @property
    def residuals(self) -> Array:
        """Observed less predicted, (n,)."""
        return self.observed - self.predicted

    @property
    def interval(self) -> tuple[Array, Array]:
        """The ends of each prediction's 90% interval."""
        return self.predicted - 1.645 * self.std, self.predicted + 1.645 * self.std

    @property
    def score(self) -> float:
        """Q^2: 1 is perfect, 0 is no better than the mean, and NaN if the values are all equal."""
        if not (spread := np.ptp(self.observed)):
            return np.nan
        return float(1 - np.mean((self.residuals / spread) ** 2) / np.var(self.observed / spread))

    @property
    def coverage(self) -> float:
        """The share of the values inside their 90% interval."""
        return float(np.mean(np.abs(self.residuals) <= 1.645 * self.std))


@dataclass(frozen=True)
class Variogram:
    """Half the mean squared difference of pairs of values, by their distance.

    Attributes:
        lag: Each bin's mean distance, (bins,), in correlation ranges.
        empirical: What the data show, (bins,).
        fitted: What the model expects of the same pairs, errors included, (bins,).
        pairs: How many pairs each bin has, (bins,).

    Examples:
        >>> x = np.linspace(0, 3, 6)
        >>> model = uq.fit(x, np.sin(x), method="kriging")
        >>> model.variogram(bins=5).lag.shape
        (5,)
    """

    lag: Array
    empirical: Array
    fitted: Array
    pairs: Array


@dataclass(frozen=True)
class Profile:
    """The likelihood along one hyperparameter, with the others at their best for each value.

    Attributes:
        name: Of the hyperparameter.
        values: Those that it was given, (k,).
        log_likelihood: At each, (k,), less that at the estimate.
        estimate: Its fitted value.

    Examples:
        >>> x = np.linspace(0, 3, 6)
        >>> model = uq.fit(x, np.sin(x), method="kriging")
        >>> profile = model.likelihood_profile("range 0", [0.5])
        >>> print(profile.log_likelihood[0] < 0)
        True
    """

    name: str
    values: Array
    log_likelihood: Array
    estimate: float


def variogram(posterior: Posterior, bins: int, spread: float) -> Variogram:
    """The variogram, in bins of equally many pairs. `spread` is the output's scaled unit."""
    process, hyper = posterior.process, posterior.hyper
    n = len(process.sites.points)
    if n < 2 or bins < 1:
        raise InputError("a variogram needs at least two samples and one bin")
    used = slice(0, n, 1 + n // _MOST_PAIRED)
    x = process.sites.points[used]
    detrended = (process.observations.data - process.drift @ posterior.coefficients)[used]
    noise = process.observations.error_variance(hyper)[used]
    first, second = np.triu_indices(len(x), 1)
    correlation = process.kernel.cross(hyper.stretch, Sites.of_values(x), x)[first, second]
    lags = pdist(x @ hyper.stretch.T)
    empirical = (detrended[first] - detrended[second]) ** 2 / 2
    own = process.kernel.variances(x)
    fitted = hyper.std**2 * ((own[first] + own[second]) / 2 - correlation)
    fitted += (noise[first] + noise[second]) / 2
    groups = np.array_split(np.argsort(lags), min(bins, len(lags)))
    lag, empirical, fitted = (
        np.array([column[group].mean() for group in groups]) for column in (lags, empirical, fitted)
    )
    pairs = np.array([float(len(group)) for group in groups])
    return Variogram(lag, empirical * spread**2, fitted * spread**2, pairs)
