"""Independent normal priors on a vector of parameters, each cut off at its bounds."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array
from uqflow.gp.sites import Sites


class Prior(NamedTuple):
    """A prior, whose fields have an entry for each parameter. Equal bounds fix a parameter."""

    mean: Array  # also where a search starts
    std: Array  # infinite for a flat prior
    lower: Array
    upper: Array
    information: Array  # roughly what the data add to 1 / variance

    @classmethod
    def of(
        cls, mean: ArrayLike, std: float, lower: ArrayLike, upper: ArrayLike, information: float
    ) -> "Prior":
        """A prior for as many parameters as `mean` has entries."""
        table = np.empty((5, np.size(mean)))
        table[0], table[1], table[2], table[3], table[4] = mean, std, lower, upper, information
        return cls(*table)

    @classmethod
    def joined(cls, priors: Iterable["Prior"]) -> "Prior":
        return cls(*np.concatenate([np.empty((5, 0)), *priors], axis=1))

    @property
    def width(self) -> Array:
        """Roughly the posterior's standard deviations, and so the optimiser's natural steps."""
        return np.asarray((self.information + self.std**-2) ** -0.5)

    @property
    def occam_factor(self) -> float:
        """The deviance that integrating the parameters out adds, by Laplace's approximation.

        A flat prior is charged as if it were as wide as its bounds.
        """
        std = np.minimum(self.std, (self.upper - self.lower) / 4)
        return float(np.log1p(std**2 * self.information).sum())

    def deviance(self, parameters: Array) -> tuple[float, Array]:
        """-2 ln of the density, less its value at the mean, and its gradient."""
        scores = (parameters - self.mean) / self.std
        return float(scores @ scores), 2 * scores / self.std


NO_PARAMETERS = Prior.joined([])


def information_per_input(sites: Sites) -> float:
    """Roughly how many observations bear on a parameter that belongs to one input."""
    n, d = sites.points.shape
    return 2 * n if sites.has_gradient else max(n / d, 1)
