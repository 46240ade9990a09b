"""One of the Gaussian processes that a model averages. The named methods have just one."""

from dataclasses import dataclass, field

import numpy as np

from uqflow.surrogates.arrays import Array
from uqflow.surrogates.posterior import Posterior
from uqflow.surrogates.warps import Identity, Warp

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


@dataclass(frozen=True)
class Member:
    """The posterior is that of the warped output. The methods give the scaled output itself."""

    posterior: Posterior
    warp: Warp = field(default_factory=Identity)
    weight: float = 1.0  # in the prediction
    share: float = 1.0  # in the uncertainty

    @property
    def values(self) -> Array:
        observations = self.posterior.process.observations
        return self.warp.inverse(observations.data[: len(observations.sites.points)])[0]

    def predict(self, x: Array) -> Array:
        """The posterior median, which is the mean unless the output is warped."""
        return self.warp.inverse(self.posterior.mean(x))[0]

    def gradient(self, x: Array) -> Array:
        gradient = self.posterior.gradient(x)
        if isinstance(self.warp, Identity):
            return gradient
        return self.warp.inverse(self.posterior.mean(x))[1][:, None] * gradient

    def spread(self, x: Array) -> tuple[Array, Array]:
        """The prediction, and the mean squared distance from it."""
        return self._unwarped(self.posterior.mean(x), self.posterior.variance(x))

    def covariance(self, x: Array) -> tuple[Array, Array]:
        """Like `spread`, with the correlations of the warped output."""
        covariance = self.posterior.covariance(x)
        centre, variance = self._unwarped(self.posterior.mean(x), covariance.diagonal())
        gain = np.sqrt(variance / np.maximum(covariance.diagonal(), 1e-300))
        return centre, covariance * gain * gain[:, None]

    def leave_one_out(self) -> tuple[Array, Array]:
        residuals, variances = self.posterior.leave_one_out()
        data = self.posterior.process.observations.data[: len(residuals)]
        known = np.isfinite(variances)
        predicted, spread = self._unwarped(data - residuals, np.where(known, variances, 0))
        return predicted, np.where(known, spread, variances)

    def _unwarped(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        if isinstance(self.warp, Identity):
            return mean, variance
        centre, std = self.warp.inverse(mean)[0], np.sqrt(variance)
        gaps = (self.warp.inverse(mean + node * std)[0] - centre for node in _NODES)
        squares = (weight * gap**2 for weight, gap in zip(_WEIGHTS, gaps, strict=True))
        return centre, sum(squares) / _WEIGHTS.sum()
