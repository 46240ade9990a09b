"""The ranges, the prior standard deviation and the sizes of the estimated errors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uqflow.arrays import Array


@dataclass(frozen=True)
class Hyperparameters:
    """The hyperparameters in scaled units. `logs` has ln of the d ranges, sigma and the errors."""

    logs: Array
    axes: Array  # (d, d): row a is the direction along which range a is measured

    @classmethod
    def of(cls, ranges: Array, std: float, factors: Array, axes: Array) -> "Hyperparameters":
        return cls(np.log(np.concatenate([ranges, [std], factors])), axes)

    @property
    def ranges(self) -> Array:
        return np.exp(self.logs[: len(self.axes)])

    @cached_property
    def std(self) -> float:
        return float(np.exp(self.logs[len(self.axes)]))

    @property
    def error_factors(self) -> Array:
        return np.exp(self.logs[len(self.axes) + 1 :])

    @cached_property
    def stretch(self) -> Array:
        return self.axes / self.ranges[:, None]

    def amplified(self, factor: float) -> "Hyperparameters":
        """Sigma and the estimated errors, all times `factor`."""
        logs = self.logs.copy()
        logs[len(self.axes) :] += np.log(factor)
        return Hyperparameters(logs, self.axes)
