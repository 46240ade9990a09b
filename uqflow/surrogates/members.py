"""One of the Gaussian processes that a model averages. The named methods have just one."""

from dataclasses import dataclass, field

import numpy as np

from uqflow.arrays import Array
from uqflow.gp.linalg import square_root
from uqflow.gp.posterior import Posterior
from uqflow.gp.realisations import Functions, Realisations
from uqflow.surrogates.bends import Bend
from uqflow.surrogates.warps import Identity, Warp

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)


@dataclass(frozen=True)
class Member:
    """The posterior is that of the warped output over the bent inputs; the methods undo both."""

    posterior: Posterior
    warp: Warp = field(default_factory=Identity)
    bend: Bend = field(default_factory=Bend)
    weight: float = 1.0  # in the prediction
    share: float = 1.0  # in the uncertainty

    @property
    def values(self) -> Array:
        observations = self.posterior.process.observations
        return self.warp.inverse(observations.data[: len(observations.sites.points)])[0]

    def predict(self, x: Array) -> Array:
        """The posterior median, which is the mean unless the output is warped."""
        return self.warp.inverse(self.posterior.mean(self.bend.forward(x)))[0]

    def gradient(self, x: Array) -> Array:
        bent = self.bend.forward(x)
        gradient = self.posterior.gradient(bent) * self.bend.slope(x)
        if isinstance(self.warp, Identity):
            return gradient
        return self.warp.inverse(self.posterior.mean(bent))[1][:, None] * gradient

    def spread(self, x: Array) -> tuple[Array, Array]:
        """The prediction, and the mean squared distance from it."""
        bent = self.bend.forward(x)
        return self._unwarped(self.posterior.mean(bent), self.posterior.variance(bent))

    def covariance(self, x: Array) -> tuple[Array, Array]:
        """Like `spread`, with the correlations of the warped output."""
        bent = self.bend.forward(x)
        covariance = self.posterior.covariance(bent)
        centre, variance = self._unwarped(self.posterior.mean(bent), covariance.diagonal())
        gain = np.sqrt(variance / np.maximum(covariance.diagonal(), 1e-300))
        return centre, covariance * gain * gain[:, None]

    def draw(self, x: Array, count: int, rng: np.random.Generator) -> Array:
        bent = self.bend.forward(x)
        root = square_root(self.posterior.covariance(bent))
        warped = self.posterior.mean(bent) + rng.standard_normal((count, root.shape[1])) @ root.T
        return self.warp.inverse(warped)[0]

    def realisations(self, anchors: Array, count: int, rng: np.random.Generator) -> Functions:
        drawn = Realisations(self.posterior, self.bend.forward(anchors), count, rng)
        return lambda x, *, rough: self.warp.inverse(drawn(self.bend.forward(x), rough=rough))[0]

    def leave_one_out(self) -> tuple[Array, Array]:
        residuals, variances = self.posterior.leave_one_out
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
