"""What a user may say about the hyperparameters, and the space in which they are then sought."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array, Indices, as_floats, require
from uqflow.errors import InputError
from uqflow.gp.hyperparameters import Hyperparameters


@dataclass(frozen=True)
class Estimate:
    """Asks `fit` to estimate a hyperparameter or an error, between bounds if they are given.

    Args:
        lower: The least value: one number or, for ranges, one for each input.
        upper: Likewise, the greatest.
        scale: For an error, its pattern, such as each run's residual (n,). One factor times this is
            estimated, and the bounds apply to that factor. Where a gradient's scale does not vary
            by input, each input's root mean square derivative multiplies it, so the factor is a
            relative error.

    Examples:
        >>> x = np.linspace(0, 3, 6)
        >>> model = uq.fit(x, np.sin(x), method="kriging", correlation_range=uq.Estimate(0.1, 1.0))
        >>> model.correlation_range.round(3)
        array([1.])
    """

    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    scale: ArrayLike | None = None

    @property
    def is_bounded(self) -> bool:
        return self.lower is not None or self.upper is not None


def log_bounds(
    name: str, setting: ArrayLike | Estimate | None, unit: Array, default: tuple[float, float]
) -> tuple[Array, Array]:
    """The logarithms of the bounds that `setting` means, in multiples of `unit`.

    A plain number fixes the hyperparameter: its two bounds are equal.
    """

    def scaled(bound: ArrayLike) -> Array:
        given = as_floats(name, bound)
        if given.size != 1 and given.shape != unit.shape:
            each = f" or {unit.size}, one per input" if unit.size > 1 else ""
            raise InputError(f"{name} has shape {given.shape}; expected one number{each}")
        require(name, given, np.isfinite(given) & (given > 0), "positive and finite")
        return np.log(given.ravel()) - np.log(unit)

    wanted = Estimate() if setting is None else setting
    if not isinstance(wanted, Estimate):
        return scaled(wanted), scaled(wanted)
    lower, upper = (np.full(unit.shape, np.log(bound)) for bound in default)
    if wanted.upper is not None:
        upper = scaled(wanted.upper)
        lower = np.minimum(lower, upper - 1)
    if wanted.lower is not None:
        lower = scaled(wanted.lower)
        upper = np.maximum(upper, lower + 1) if wanted.upper is None else upper
    if (lower > upper).any():
        raise InputError(f"{name} has a lower bound above its upper bound")
    return lower, upper


@dataclass(frozen=True)
class SearchSpace:
    """Bounds on `Hyperparameters.logs`, and how the ranges may move."""

    lower: Array
    upper: Array
    shared: bool = False  # the ranges move together
    rotating: bool = False  # their axes turn

    def clip(self, hyper: Hyperparameters) -> Hyperparameters:
        return Hyperparameters(hyper.logs.clip(self.lower, self.upper), hyper.axes)

    def fixing(self, index: int | slice, log: float | Array) -> SearchSpace:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[index] = upper[index] = log
        return replace(self, lower=lower, upper=upper)

    def on_bound(self, hyper: Hyperparameters) -> Indices:
        gap = np.minimum(hyper.logs - self.lower, self.upper - hyper.logs)
        return np.flatnonzero((gap < 1e-6) & (self.lower < self.upper))
