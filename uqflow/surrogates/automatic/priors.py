"""Independent normal priors on a vector of parameters."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array


class Prior(NamedTuple):
    mean: Array
    std: Array  # infinite for a flat prior
    lower: Array
    upper: Array
    information: Array  # roughly what the data add to 1 / variance

    @classmethod
    def of(
        cls, mean: ArrayLike, std: float, lower: float, upper: float, information: float
    ) -> "Prior":
        means = np.atleast_1d(np.asarray(mean, dtype=float))
        return cls(means, *(np.full(len(means), x) for x in (std, lower, upper, information)))

    @classmethod
    def joined(cls, priors: Iterable["Prior"]) -> "Prior":
        return cls(*np.hstack([np.empty((5, 0)), *map(np.array, priors)]))

    @property
    def width(self) -> Array:
        """Roughly the posterior's standard deviations, and so the optimiser's natural steps."""
        return np.asarray((self.information + self.std**-2) ** -0.5)

    @property
    def occam(self) -> float:
        """The deviance that integrating the parameters out adds, by Laplace's approximation.

        A flat prior is charged as if it were as wide as its bounds.
        """
        std = np.minimum(self.std, (self.upper - self.lower) / 4)
        return float(np.log1p(std**2 * self.information).sum())

    def deviance(self, parameters: Array) -> tuple[float, Array]:
        """Less its value at the mean, and its gradient."""
        scores = (parameters - self.mean) / self.std
        return float(scores @ scores), 2 * scores / self.std
