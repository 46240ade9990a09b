"""What tells one candidate model from another, and the data that they all share."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uqflow.arrays import Array
from uqflow.gp.kernels.radial import RadialKernel
from uqflow.gp.process import Observations
from uqflow.gp.trends import Trend
from uqflow.surrogates.automatic import rotation
from uqflow.surrogates.automatic.doubts import Doubts
from uqflow.surrogates.automatic.transforms import Extent
from uqflow.surrogates.bends import Bend
from uqflow.surrogates.warps import Warp


@dataclass(frozen=True)
class Recipe:
    kernel: RadialKernel
    geometry: str  # "anova", "per-input" or "rotated"
    trend: Trend
    transform: str  # of the output
    errors: str  # "exact", "noisy" or "biased"
    bent: bool = False  # are the inputs transformed too?

    def __str__(self) -> str:
        words = [f"{self.kernel.name} {self.geometry}", f"{self.trend.name} trend"]
        if self.transform != "none":
            words.append(self.transform)
        if self.bent:
            words.append("bent inputs")
        return ", ".join(words)


@dataclass(frozen=True)
class Data:
    everything: Observations  # also when the likelihood sees only some of it
    extent: Extent
    doubts: Doubts

    @cached_property
    def gradients(self) -> Array:
        """(n, d), NaN where there is none, and where a known error drowns one."""
        sites = self.everything.sites
        gradients = sites.unstack(self.everything.data, np.nan)[1]
        errors = sites.unstack(self.everything.known_error)[1]
        return np.where(errors > 10, np.nan, gradients)

    @property
    def whole_gradients(self) -> int:
        return int((~np.isnan(self.gradients)).all(axis=1).sum())

    def shape(self, recipe: Recipe, warp: Warp, bend: Bend, gains: Array) -> rotation.Shape:
        """What the gradients say of the axes and their ranges, after both transforms."""
        sites = self.everything.sites
        values = self.everything.data[: len(sites.points)]
        gradients = self.gradients * warp.slope(values)[:, None] / bend.slope(sites.points)
        if gains.size:
            gradients *= np.exp(gains)
        learn = rotation.rotated if recipe.geometry == "rotated" else rotation.along_inputs
        shape = learn(gradients, centred=recipe.trend.name in ("linear", "quadratic"))
        idle = (np.ptp(sites.points, axis=0) < 1e-12) & ~sites.known.any(axis=0)
        return replace(shape, log_steepness=np.where(idle, -140, shape.log_steepness))
