"""The keyword options of `fit`."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, fields, replace
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array, as_floats
from uqflow.errors import InputError, require_choice, require_count, suggestion
from uqflow.gp.kernels import KERNELS
from uqflow.gp.trends import TRENDS, TrendFunctions
from uqflow.surrogates.bounds import Estimate
from uqflow.surrogates.mixture import Mixture
from uqflow.surrogates.transforms import TRANSFORMS

_CHOICES: dict[str, Collection[str]] = {
    "kernel": KERNELS,
    "anisotropy": ("per-input", "shared", "rotated", "anova"),
    "transform": TRANSFORMS,
}


def _is_list(setting: object) -> bool:
    return isinstance(setting, Sequence) and not isinstance(setting, str)


@dataclass(frozen=True)
class Options:
    """None leaves the choice to the method. `fit` says what each one means."""

    kernel: str | None = None
    trend: str | TrendFunctions | None = None
    mean: float | None = None
    variance: float | Estimate | None = None
    correlation_range: ArrayLike | Estimate | None = None
    anisotropy: str | None = None
    axes: ArrayLike | None = None
    input_scale: ArrayLike | None = None
    likelihood: str = "restricted"
    starts: int | None = None
    nugget: float | str | None = None
    log_inputs: Sequence[int] = ()
    transform: str | None = None
    bounds: tuple[float | None, float | None] | None = None
    bend_inputs: bool | None = None
    quick: bool = False
    smooth: bool = False
    scatter: bool | None = None
    # These two are not the user's to give.
    cheaper: tuple[Mixture, ...] = ()  # the models of the levels below
    checked: bool = True  # by cross-validation, which a model that only places runs can go without

    def __post_init__(self) -> None:
        """All that can be checked without the samples."""
        for name, choices in _CHOICES.items():
            if (setting := getattr(self, name)) is not None:
                require_choice(name, setting, choices)
        require_choice("likelihood", self.likelihood, ("restricted", "concentrated", "full"))
        if self.trend is not None and not (callable(self.trend) or _is_list(self.trend)):
            require_choice("trend", self.trend, TRENDS)
        starts, nugget = self.starts, self.nugget
        if starts is not None:
            require_count("starts", starts)
        if self.mean is not None and not (isinstance(self.mean, Real) and isfinite(self.mean)):
            raise InputError(f"mean must be a finite number, or left out: {self.mean!r}")
        columns = np.asarray(self.log_inputs)
        if columns.ndim != 1 or (columns.size and columns.dtype.kind not in "iu"):
            raise InputError(f"log_inputs must list column numbers, as [0, 2]: {self.log_inputs}")
        is_share = isinstance(nugget, Real) and 0 <= float(nugget) < 1
        if not (nugget is None or is_share or str(nugget) == "synthetic"):
            raise InputError(f'nugget must be from 0 to below 1, or "synthetic": {nugget!r}')
        for name in ("bend_inputs", "smooth", "scatter"):
            if (flag := getattr(self, name)) not in (None, True, False):
                raise InputError(f"{name} must be True or False, but is {flag!r}")
        if self.bounds is not None:
            given = as_floats("bounds", self.bounds)  # type: ignore[arg-type]
            if given.shape != (2,) or given[0] >= given[1]:
                raise InputError(
                    f"bounds must be (lower, upper), with None for no bound: {self.bounds}"
                )

    @property
    def output_bounds(self) -> Array:
        """(lower, upper), infinite where there is none."""
        given = np.array((None, None) if self.bounds is None else self.bounds, dtype=float)
        return np.where(np.isnan(given), [-np.inf, np.inf], given)

    @property
    def fixes_model(self) -> bool:
        """Do they leave "auto" just one model, to be fitted as a named method would?"""
        fixed = (
            self.mean,
            self.variance,
            self.correlation_range,
            self.axes,
            self.starts,
            self.nugget,
        )
        return (
            any(setting is not None for setting in fixed)
            or self.likelihood != "restricted"
            or self.anisotropy == "shared"
            or not KERNELS[self.kernel or "gaussian"].suits_anova
        )

    @property
    def automatic_only(self) -> list[str]:
        """The given options that the named methods do not have."""
        given = {
            "transform": self.transform not in (None, "none"),
            "bounds": self.bounds is not None,
            "bend_inputs": bool(self.bend_inputs),
            "scatter": bool(self.scatter),
            'anisotropy "anova"': self.anisotropy == "anova",
        }
        return [name for name, is_given in given.items() if is_given]

    def require_plain(self) -> None:
        """Refuse the options that the named methods do not have."""
        if names := self.automatic_only:
            raise InputError(f'{names[0]} needs method="auto", with the hyperparameters left to it')

    def for_categories(self, columns: Sequence[int]) -> "Options":
        """With a stand-in for what these columns lack, which may have been given as NaN."""
        if not columns:
            return self
        if self.anisotropy == "rotated" or self.axes is not None:
            raise InputError('categories have no direction, so axes cannot be "rotated" or given')

        def filled(name: str) -> Any:
            if not np.ndim(setting := getattr(self, name)):
                return setting
            sizes = as_floats(name, setting)
            return np.where(np.isin(np.arange(len(sizes)), columns), 1.0, sizes)

        return replace(self, **{key: filled(key) for key in ("correlation_range", "input_scale")})

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Options":
        for name in given:
            if name not in (*NAMES, *_INTERNAL):
                raise InputError(f"fit has no option {name!r}; {suggestion(name, NAMES)}")
        return cls(**given)


_INTERNAL = "cheaper", "checked"
NAMES = [field.name for field in fields(Options) if field.name not in _INTERNAL]
