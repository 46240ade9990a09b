"""The change of units under which every problem looks alike: inputs and output of order one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from uqflow.arrays import Array, as_floats, require, typical_size, varies
from uqflow.errors import InputError
from uqflow.surrogates.categories import NO_CATEGORIES, Categories
from uqflow.surrogates.samples import Samples, with_logarithms


@dataclass(frozen=True)
class Scaling:
    """x = centre + width * (scaled x), and y = offset + spread * (scaled y)."""

    centre: Array
    width: Array
    offset: float
    spread: float
    logarithmic: NDArray[np.bool_]  # for these inputs, x above stands for ln x
    categories: Categories = NO_CATEGORIES  # and for these a code, which is left as it is

    @classmethod
    def of(cls, samples: Samples, width: ArrayLike | None, mean: float | None) -> "Scaling":
        low, high = samples.x.min(axis=0), samples.x.max(axis=0)
        if width is None:
            widths = np.where(varies(samples.x), high - low, np.where(low == 0, 1.0, np.abs(low)))
        else:
            given = as_floats("input_scale", width)
            if given.shape not in ((), low.shape):
                raise InputError(f"input_scale has shape {given.shape}; expected {low.shape}")
            require("input_scale", given, np.isfinite(given) & (given > 0), "positive and finite")
            widths = given * np.ones_like(low)
        centre, codes = low / 2 + high / 2, samples.categories.columns
        centre[codes], widths[codes] = 0, 1

        offset = float(samples.y.mean() if mean is None else mean)
        if varies(np.append(samples.y, offset)):
            spread = typical_size(samples.y[:, None] - offset)[0]
        else:
            spread = np.abs(np.nan_to_num(samples.gradients) * widths).max() or 1.0
        return cls(centre, widths, offset, float(spread), samples.logarithmic, samples.categories)

    def inputs(self, x: Array) -> Array:
        """Scale the points. They are stored by column, so that NumPy's inner loops are long."""
        scaled: Array = np.subtract(x, self.centre, order="F")
        scaled /= self.width
        return scaled

    def of_plain(self, x: Array) -> Array:
        """Scale points that are still as the user gives them, in numbers."""
        return self.inputs(with_logarithms(self.categories.encoded(x), self.logarithmic))

    def unscaled(self, scaled: Array) -> Array:
        """The inverse of that, but for the logarithms."""
        return self.categories.decoded(self.centre + self.width * scaled)

    def plain(self, scaled: Array) -> Array:
        """The whole inverse."""
        x = self.unscaled(scaled)
        return np.asarray(np.exp(x, out=x, where=self.logarithmic))

    def gradient_units(self, scaled: Array) -> Array:
        """What a scaled derivative is worth at these points, by the chain rule."""
        logs = np.where(self.logarithmic, self.centre + self.width * scaled, 0)
        logs[..., self.categories.columns] = np.nan  # a category has no derivative
        return np.asarray(self.units[1:] / np.exp(logs))

    @property
    def units(self) -> Array:
        """What one scaled unit of the value and of each derivative is worth, as (1 + d,)."""
        return np.asarray(self.spread / np.append(1.0, self.width))
