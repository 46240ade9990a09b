"""One of the Gaussian processes that a model averages. The named methods have just one."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from uqflow.arrays import Array
from uqflow.gp.linalg import square_root
from uqflow.gp.posterior import Posterior
from uqflow.gp.realisations import Functions, Realisations
from uqflow.surrogates.input_warp import InputWarp
from uqflow.surrogates.scatter import Scatter
from uqflow.surrogates.transforms import Identity, OutputTransform

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
# A model's errors are more alike from place to place than it believes, so they cancel less in a
# statistic. This share of their std does not cancel. Set on the benchmark's development functions.
ALIGNED = 0.4


@dataclass(frozen=True)
class Member:
    """A posterior of the transformed output over the warped inputs. The methods undo both."""

    posterior: Posterior
    transform: OutputTransform = field(default_factory=Identity)
    input_warp: InputWarp = field(default_factory=InputWarp)
    weight: float = 1.0  # in the prediction
    share: float = 1.0  # in the uncertainty
    scatter: Scatter = field(default_factory=Scatter)  # of a run about the function

    @property
    def values(self) -> Array:
        return self.transform.undo(self.posterior.process.observations.values)

    def scatter_variance(self, x: Array) -> float:
        """The mean variance of the scaled output's scatter at these points."""
        if not self.scatter.size:
            return 0.0
        means = self.posterior.mean(self.input_warp.forward(x))
        return float(self._untransformed(means, self.scatter.at(x) ** 2)[1].mean())

    def state(self) -> dict[str, Any]:
        """The numbers, text and arrays that a model file keeps of it."""
        transform = [self.transform.name, self.transform.state()]
        own = {"warp": transform, "weight": self.weight, "share": self.share}
        return self.posterior.state() | self.input_warp.state() | self.scatter.state() | own

    def predict(self, x: Array) -> Array:
        """The posterior median, which is the mean unless the output is transformed."""
        return self.transform.undo(self.posterior.mean(self.input_warp.forward(x)))

    def gradient(self, x: Array) -> Array:
        warped = self.input_warp.forward(x)
        gradient = self.posterior.gradient(warped) * self.input_warp.slope(x)
        if self.transform.is_linear:
            return gradient
        return self.transform.inverse(self.posterior.mean(warped))[1][:, None] * gradient

    def spread(self, x: Array) -> tuple[Array, Array]:
        """The prediction, and the mean squared distance from it."""
        warped = self.input_warp.forward(x)
        return self._untransformed(self.posterior.mean(warped), self.posterior.variance(warped))

    def covariance(self, x: Array) -> tuple[Array, Array]:
        """The prediction and its covariance, with the correlations of the transformed output."""
        warped = self.input_warp.forward(x)
        covariance = self.posterior.covariance(warped)
        centre, variance = self._untransformed(self.posterior.mean(warped), covariance.diagonal())
        gain = np.sqrt(variance / np.maximum(covariance.diagonal(), 1e-300))
        return centre, covariance * gain * gain[:, None]

    def draw(self, x: Array, count: int, rng: np.random.Generator) -> Array:
        warped = self.input_warp.forward(x)
        root = square_root(self.posterior.covariance(warped))
        drawn = self.posterior.mean(warped) + rng.standard_normal((count, root.shape[1])) @ root.T
        return self.transform.undo(drawn)

    def realisations(self, anchors: Array, count: int, rng: np.random.Generator) -> Functions:
        drawn = Realisations(self.posterior, self.input_warp.forward(anchors), count, rng, ALIGNED)
        # The scatter's size is itself an estimate, from about half of the samples' freedom.
        freedom, seed = (
            max(len(self.values) / 2, 3),
            int(rng.integers(2**63)) if self.scatter.size else 0,
        )
        sizes = np.sqrt(freedom / np.random.default_rng(seed).chisquare(freedom, (count, 1)))

        def evaluate(x: Array, *, rough: bool, scatter: bool = False) -> Array:
            values = drawn(self.input_warp.forward(x), rough=rough)
            if scatter and self.scatter.size:
                noise = np.random.default_rng([seed, 1]).standard_normal(values.shape)
                values += self.scatter.at(x) * sizes * noise
            return self.transform.undo(values)

        return evaluate

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each value's prediction from the other samples, and the variance of its error."""
        residuals, variances = self.posterior.leave_one_out
        data = self.posterior.process.observations.values
        known = np.isfinite(variances)
        predicted, spread = self._untransformed(data - residuals, np.where(known, variances, 0))
        return predicted, np.where(known, spread, variances)

    def _untransformed(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The median and the mean squared distance from it, by Gauss-Hermite quadrature."""
        if self.transform.is_linear:
            return mean, variance
        centre, std = self.transform.undo(mean), np.sqrt(variance)
        gaps = (self.transform.undo(mean + node * std) - centre for node in _NODES)
        squares = (weight * gap**2 for weight, gap in zip(_WEIGHTS, gaps, strict=True))
        return centre, sum(squares) / _WEIGHTS.sum()
