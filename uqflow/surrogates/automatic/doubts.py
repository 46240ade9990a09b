"""The ways in which observations can be wrong that the automatic model tells apart."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from uqflow.arrays import Array
from uqflow.gp.process import Observations


@dataclass(frozen=True)
class Doubts:
    """The errors that the user has left open."""

    values: bool
    gradients: bool
    bias: bool

    @property
    def choices(self) -> list[str]:
        return ["exact"] + ["noisy"] * (self.values or self.gradients) + ["biased"] * self.bias

    def names(self, errors: str) -> tuple[str, ...]:
        if errors == "exact":
            return ()
        noise = ("gradient error, by input", "gradient error, even", "gradient error, relative")
        biases = ("gradient offset", "gradient drift")
        return (
            ("value error",) * self.values + noise * self.gradients + biases * (errors == "biased")
        )

    def added(self, observations: Observations, errors: str, typical: Array) -> Observations:
        """With an error scale for each of `names`. `typical` (d,) is each derivative's RMS."""
        if errors == "exact":
            return observations
        sites = observations.sites
        (n, d), (_, gradients) = sites.points.shape, sites.unstack(observations.data)
        overall = np.sqrt(np.mean(typical[sites.inputs] ** 2)) if sites.sloped else 0.0
        local = np.sqrt((gradients**2).sum(axis=1) / np.maximum(sites.known.sum(axis=1), 1))
        by_input = np.broadcast_to(typical, (n, d))
        scales = [by_input, np.full((n, d), overall), by_input * local[:, None] / (overall or 1)]
        scales = scales * self.gradients + [by_input] * 2 * (errors == "biased")
        rows = [sites.stack(np.ones(n), np.zeros((n, d)))] * self.values
        rows += [sites.stack(np.zeros(n), scale) for scale in scales]
        observations = replace(
            observations, error_scales=np.vstack([observations.error_scales, *rows])
        )
        if errors != "biased":
            return observations
        # One bias is the same everywhere, and one drifts over about the distance between samples.
        drift = np.exp(-cdist(sites.points, sites.points, "sqeuclidean") / (0.2 * d))
        return replace(observations, biases=np.array([np.ones((n, n)), drift]))
