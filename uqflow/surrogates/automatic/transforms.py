"""The families of output transforms among which the data choose."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from uqflow.arrays import Array
from uqflow.errors import InputError
from uqflow.surrogates.automatic.priors import Prior
from uqflow.surrogates.warps import BoxCox, Identity, Logit, Warp

_LOG_GAPS = (-12, -9, -7, -5.5, -4, -3, -2, -1, 0, 1, 2.5, 4.5)
_POWERS = (0, 0.25, 0.5, 1, 1.5, 2)
_CLEARANCE = 1e-7  # a sample that lies on a stated bound must still have a finite logit


@dataclass(frozen=True)
class Extent:
    """Of the scaled output: the extreme samples, and any bounds that the user knows."""

    lowest: float
    highest: float
    lower: float = -np.inf
    upper: float = np.inf

    def __post_init__(self) -> None:
        if self.lowest < self.lower - _CLEARANCE or self.highest > self.upper + _CLEARANCE:
            raise InputError("y has values outside the stated bounds")

    @property
    def transforms(self) -> tuple[str, ...]:
        """Those that can keep to the bounds, the most general first."""
        stated = int(np.isfinite([self.lower, self.upper]).sum())
        return [("logit", "none", "box-cox"), ("box-cox", "logit"), ("logit",)][stated]


@dataclass(frozen=True)
class Family:
    """Its parameters are ln of the gap from the samples to each unknown bound, and a power."""

    name: str
    extent: Extent

    def warp(self, parameters: Array) -> Warp:
        if self.name == "none":
            return Identity()
        extent, given = self.extent, iter(map(float, parameters))

        def gap(stated: float) -> float:
            return max(stated, _CLEARANCE) if np.isfinite(stated) else float(np.exp(next(given)))

        below, above = extent.lowest - extent.lower, extent.upper - extent.highest
        if self.name == "logit":
            return Logit(extent.lowest - gap(below), extent.highest + gap(above))
        far = 5 * (extent.highest - extent.lowest)
        if np.isfinite(above):
            return BoxCox(extent.highest + gap(above), next(given, 0.0), extent.lowest - far)
        return BoxCox(extent.lowest - gap(below), next(given, 0.0), extent.highest + far)

    def prior(self, gap_std: float, information: float) -> Prior:
        """Without it, the likelihood grows without limit as a bound nears a sample."""
        gaps = [Prior.of(1.0, gap_std, -16, 7, information)] * self._unknown_bounds
        power = [Prior.of(0.5, 1.0, 0, 3, 4 * information)] * (self.name == "box-cox")
        return Prior.joined(gaps + power)

    def grid(self) -> list[Array]:
        axes = [_LOG_GAPS] * self._unknown_bounds + [_POWERS] * (self.name == "box-cox")
        return [np.array(point, dtype=float) for point in product(*axes)]

    @property
    def _unknown_bounds(self) -> int:
        stated = int(np.isfinite([self.extent.lower, self.extent.upper]).sum())
        return max({"none": 0, "logit": 2}.get(self.name, 1) - stated, 0)
