"""An input that the engineer chooses."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from math import isfinite
from numbers import Real
from typing import Any, cast

import numpy as np
from scipy import stats

from uqflow.arrays import Array
from uqflow.errors import InputError
from uqflow.inputs.choice import choice, read_labels
from uqflow.inputs.marginal import Chosen, Marginal

_LOGARITHMIC = 6  # from this ratio of its bounds on, a size acts by powers more than by steps


class DesignVariable(Chosen):
    """An input of `optimise` whose value is to be chosen.

    Args:
        lower: Its least value. Or a list of all its values, such as stock sizes or categories.
        upper: Its greatest value.
        start: A good guess, which is run first. With many variables, the search starts there.
        tolerance: The distribution of the error with which it is made: the simulator gets the
            choice plus that error. Or a percentage such as "5%", the std of a normal error.
        integer: Whether it takes only whole numbers.

    Examples:
        >>> gap = uq.DesignVariable(0, 2, tolerance=stats.norm(0, 0.03))
        >>> metal = uq.DesignVariable(["steel", "brass"], start="brass")
    """

    purpose = "a design variable, which is for uq.optimise"

    def __init__(
        self,
        lower: float | Sequence[float | str],
        upper: float | None = None,
        *,
        start: float | str | None = None,
        tolerance: Any = None,
        integer: bool = False,
    ) -> None:
        self.categories: tuple[str, ...] = ()
        self.values = np.empty(0)  # those that it may take, unless it is continuous
        if upper is None and not isinstance(lower, Real):
            listed = choice(read_labels("the values of a design variable", lower))
            self.categories, self.values = listed.categories, np.array(listed.values)
            lower, upper = self.values[[0, -1]].tolist()
        are_numbers = all(isinstance(each, Real) and isfinite(each) for each in (lower, upper))
        self.lower, self.upper = cast(tuple[float, float], (lower, upper))
        if not (are_numbers and self.lower < self.upper):
            raise InputError(
                f"a design variable needs finite bounds, the lower first, but has {lower!r} and "
                f"{upper!r}"
            )
        if integer and (self.lower % 1 or self.upper % 1):
            raise InputError(f"a whole number needs whole bounds, but has {lower:g} and {upper:g}")
        self.is_integer = integer and not len(self.values)
        self.start = None if start is None else self._position(start)
        self.is_relative = isinstance(tolerance, str)
        self.tolerance = None if tolerance is None else self._error(tolerance)

    @property
    def is_discrete(self) -> bool:
        return self.is_integer or bool(len(self.values))

    def marginal(self, name: str) -> Marginal:
        """The values that the simulator may get, spread evenly."""
        ends = np.array([self.lower, self.upper], dtype=float)
        if self.tolerance:
            ends += self.tolerance.ppf([0.05, 0.95]) * (np.abs(ends) if self.is_relative else 1)
            found = Marginal.of(_evenly(*ends), name)
        elif len(self.values):
            found = choice(self.categories or self.values.tolist())
        else:
            own = stats.randint(self.lower, self.upper + 1) if self.is_integer else _evenly(*ends)
            found = Marginal.of(own, name)
        return replace(found, name="design variable", chosen=self)

    def spread(self, shares: Array) -> Array:
        """Its choices at these shares of its range."""
        if len(self.values):
            return self.values.take((shares * len(self.values)).astype(np.intp), mode="clip")
        if self.is_integer:
            return self.nearest(self.lower - 0.5 + shares * (self.upper - self.lower + 1))
        return np.asarray(_evenly(self.lower, self.upper).ppf(shares).clip(self.lower, self.upper))

    def nearest(self, values: Array) -> Array:
        """The choices that are closest to these values."""
        if len(self.values):
            return np.asarray(self.values[np.abs(values[..., None] - self.values).argmin(axis=-1)])
        return np.clip(values.round() if self.is_integer else values, self.lower, self.upper)

    def neighbours(self, value: float) -> list[float]:
        """The discrete choices next to one. Categories have no order, so all the others are."""
        steps = self.values if len(self.values) else self.nearest(value + np.array([-1.0, 1]))
        others = [steps[steps < value][::-1], steps[steps > value]]
        return [float(each) for side in others for each in (side if self.categories else side[:1])]

    def _position(self, start: Any) -> float:
        number = self.categories.index(start) if start in self.categories else start
        is_number = isinstance(number, Real) and isinstance(start, str) == bool(self.categories)
        if not (is_number and self.nearest(np.array(float(number))) == number):
            raise InputError(f"start is {start!r}, which is not a value of this design variable")
        return float(number)

    def _error(self, tolerance: Any) -> Marginal:
        if self.categories:
            raise InputError("categories have no order, so they cannot have a tolerance")
        if isinstance(tolerance, str) and re.fullmatch(r"\s*\d*\.?\d+\s*%\s*", tolerance):
            tolerance = stats.norm(0, float(tolerance.strip()[:-1]) / 100)
        if isinstance(tolerance, str | Real):
            raise InputError(
                f'tolerance must be a distribution such as stats.norm(0, 0.1), or like "5%", but '
                f"is {tolerance!r}"
            )
        return Marginal.of(tolerance, "the tolerance")


def _evenly(lower: float, upper: float) -> Any:
    if 0 < _LOGARITHMIC * lower <= upper:
        return stats.loguniform(lower, upper)
    return stats.uniform(lower, upper - lower)
