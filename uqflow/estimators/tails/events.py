"""The event whose probability is wanted: that any of some limits is passed, or that all are."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uqflow.arrays import Array
from uqflow.estimators.surrogate import Surrogate

_ON_THE_LIMIT = 1e-10  # the margin of a value that equals its limit, and so has not passed it


@dataclass(frozen=True, eq=False)
class Limit:
    """A level that an output should stay on one side of. Its margin is negative on the other."""

    output: str
    model: Surrogate
    level: float
    is_upper: bool
    noise: float = 0.0  # the std of a randomness that the model's own scatter does not have
    label: str = ""  # its name, if the level is not one of the output

    def unwrapped(self) -> "Limit":
        """Restate the limit on a latent model, where its own is flat and has no slope to follow."""
        model, level, is_upper = self.model.sloped(self.level, is_upper=self.is_upper)
        return replace(self, model=model, level=level, is_upper=is_upper, label=self.name)

    @property
    def name(self) -> str:
        return self.label or f"{self.output} {'>' if self.is_upper else '<'} {self.level:.12g}"

    @property
    def unit(self) -> float:
        """The change of the output that adds one to the margin."""
        return self.model.spread * (-1 if self.is_upper else 1)

    def margin_of(self, values: Array) -> Array:
        return (values - self.level) / self.unit + _ON_THE_LIMIT

    def margin(self, x: Array) -> Array:
        return self.margin_of(self.model.predict(x))

    def doubt(self, x: Array) -> Array:
        """The posterior std of the margin."""
        return np.maximum(self.model.predict_std(x) / abs(self.unit), _ON_THE_LIMIT / 100)

    @cached_property
    def randomness(self) -> float:
        """The aleatory std of the margin, which more runs would not lower."""
        return float(np.hypot(self.model.scatter, self.noise)) / abs(self.unit)


@dataclass(frozen=True)
class Event:
    limits: tuple[Limit, ...]
    needs_all: bool = False

    def margins(self, x: Array) -> Array:
        """As (limits, m)."""
        return np.array([limit.margin(x) for limit in self.limits])

    def doubts(self, x: Array) -> Array:
        return np.array([limit.doubt(x) for limit in self.limits])

    @property
    def randomness(self) -> Array:
        """As (limits, 1)."""
        return np.array([[limit.randomness] for limit in self.limits])

    def joined(self, margins: Array) -> Array:
        """From (limits, ...) to one margin, which is negative where the event happens."""
        return np.asarray(margins.max(axis=0) if self.needs_all else margins.min(axis=0))
