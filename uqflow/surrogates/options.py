"""The keyword options of `fit`."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from numpy.typing import ArrayLike

from uqflow.errors import InputError, suggestion
from uqflow.surrogates.hyperparameters import Estimate
from uqflow.surrogates.kernels import Exponential, Gaussian, Kernel, Matern32, Matern52
from uqflow.surrogates.product_kernels import CubicSpline
from uqflow.surrogates.trends import TrendFunctions

KERNELS: dict[str, Kernel] = {
    kernel.name: kernel
    for kernel in (Gaussian(), Matern52(), Matern32(), Exponential(), CubicSpline())
}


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
            or self.kernel in ("exponential", "cubic-spline")
        )

    @property
    def automatic_only(self) -> str | None:
        """The name of a given option that the named methods do not have."""
        given = {
            "transform": self.transform not in (None, "none"),
            "bounds": self.bounds is not None,
            "bend_inputs": bool(self.bend_inputs),
            'anisotropy "anova"': self.anisotropy == "anova",
        }
        return next((name for name, is_given in given.items() if is_given), None)

    @classmethod
    def of(cls, given: dict[str, Any]) -> "Options":
        names = [field.name for field in fields(cls)]
        for name in given:
            if name not in names:
                raise InputError(f"fit has no option {name!r}; {suggestion(name, names)}")
        if (bend := given.get("bend_inputs")) not in (None, True, False):
            raise InputError(f"bend_inputs must be True or False, but is {bend!r}")
        return cls(**given)
