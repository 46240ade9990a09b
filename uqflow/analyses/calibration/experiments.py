"""The experiments of a calibration: each has its own conditions, and all share the unknowns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from uqflow.arrays import Array, Mask
from uqflow.inputs import Inputs


@dataclass(frozen=True)
class Experiments:
    """With no condition, there is one."""

    inputs: Inputs
    is_condition: Mask  # (d,)
    settings: Array  # (experiments, conditions)

    def __len__(self) -> int:
        return len(self.settings)

    @cached_property
    def priors(self) -> Inputs:
        """The distribution of the unknown inputs."""
        return self.inputs.only(~self.is_condition)

    @property
    def names(self) -> list[str]:
        """Of the conditions."""
        return [self.inputs.names[i] for i in np.flatnonzero(self.is_condition)]

    def runs(self, unknowns: Array, settings: Array | None = None) -> Array:
        """The simulator's points (experiments, N, d) for N values of the `unknowns`."""
        settings = self.settings if settings is None else settings
        x = np.empty((len(settings), len(unknowns), len(self.inputs)))
        x[..., ~self.is_condition], x[..., self.is_condition] = unknowns, settings[:, None]
        return x

    def in_turn(self, unknowns: Array, settings: Array | None = None) -> Array:
        """A point (N, d) for each of the `unknowns`, at one experiment after the other."""
        settings = self.settings if settings is None else settings
        x = np.empty((len(unknowns), len(self.inputs)))
        x[:, ~self.is_condition] = unknowns
        x[:, self.is_condition] = settings[np.arange(len(x)) % len(settings)]
        return x

    def written(self, settings: Array) -> dict[str, list[float | str]]:
        """Each condition's column of `settings`, with categories as their text."""
        texts = self.inputs.categories
        return {
            name: [texts[name][int(each)] for each in column] if name in texts else column.tolist()
            for name, column in zip(self.names, settings.T, strict=True)
        }
