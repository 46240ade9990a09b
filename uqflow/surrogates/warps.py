"""Transforms of the output, y -> z, under which it may look more like a Gaussian process.

They act on the scaled output, and their bounds are measured from the samples. So a logarithm's
origin or a logit's ends are learned, and nothing depends on the output's unit or offset.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit

from uqflow.arrays import Array


class Warp(ABC):
    """An increasing function with z(0) = 0. A new one defines its three maps."""

    name: ClassVar[str]

    @abstractmethod
    def forward(self, y: Array) -> Array: ...

    @abstractmethod
    def slope(self, y: Array) -> Array:
        """dz/dy."""

    @abstractmethod
    def inverse(self, z: Array) -> tuple[Array, Array]:
        """y and dy/dz, for any real z."""


@dataclass(frozen=True)
class Identity(Warp):
    name = "none"

    def forward(self, y: Array) -> Array:
        return y

    def slope(self, y: Array) -> Array:
        return np.ones_like(y)

    def inverse(self, z: Array) -> tuple[Array, Array]:
        return z, np.ones_like(z)


@dataclass(frozen=True)
class Logit(Warp):
    """For an output between lower < 0 and upper > 0. Far bounds make it a log, or no change."""

    name = "logit"

    lower: float
    upper: float

    @property
    def _rate(self) -> float:
        return 1 / self.upper - 1 / self.lower

    def forward(self, y: Array) -> Array:
        return np.asarray((np.log1p(-y / self.lower) - np.log1p(-y / self.upper)) / self._rate)

    def slope(self, y: Array) -> Array:
        return 1 / ((1 - y / self.lower) * (1 - y / self.upper))

    def inverse(self, z: Array) -> tuple[Array, Array]:
        share = expit(self._rate * z + np.log(-self.lower / self.upper))
        span = self.upper - self.lower
        return self.lower + span * share, span * self._rate * share * (1 - share)


@dataclass(frozen=True)
class BoxCox(Warp):
    """A power of the distance from `bound`, on either side of it; the power 0 is the logarithm.

    Past `reach`, which lies well beyond the samples, it goes on straight, so that a wild
    extrapolation is not exponentiated.
    """

    name = "box-cox"

    bound: float
    power: float
    reach: float

    def forward(self, y: Array) -> Array:
        log = np.log1p(-y / self.bound)
        return -self.bound * (np.expm1(self.power * log) / self.power if self.power else log)

    def slope(self, y: Array) -> Array:
        return np.asarray((1 - y / self.bound) ** (self.power - 1))

    def inverse(self, z: Array) -> tuple[Array, Array]:
        wanted = z / -self.bound
        used = np.minimum(wanted, self.forward(np.array(self.reach)) / -self.bound)
        inside = self.power * used > -1 + 1e-12
        grown = np.log1p(np.where(inside, self.power * used, -1 + 1e-12))
        distance = np.exp(grown / self.power if self.power else used)
        slope = np.where(inside, distance * np.exp(-grown), 0.0)
        return self.bound * (1 - distance - slope * (wanted - used)), slope
