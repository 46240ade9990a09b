"""An input that is set in each experiment of a calibration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import isfinite
from numbers import Real
from typing import cast

from uqflow.errors import InputError, listing
from uqflow.inputs.choice import choice, read_labels
from uqflow.inputs.marginal import Chosen, Marginal, evenly


class Condition(Chosen):
    """An input of `calibrate` that is known in each experiment, such as a test's temperature.

    The table of measurements has a column for it, and one solve is one experiment.

    Args:
        lower: The least value at which to run and to predict. By default the least that was
            tested. Or a list of all its values or categories, in the order that the solver knows.
        upper: Likewise, the greatest.

    Examples:
        >>> tests = pd.DataFrame({"load": [1, 2, 3], "stretch": [0.26, 0.49, 0.75]})
        >>> inputs = {"stiffness": stats.uniform(2, 4), "load": uq.Condition(1, 4)}
        >>> spring = lambda x: {"stretch": x["load"] / x["stiffness"]}
        >>> tuned = uq.calibrate(spring, inputs, tests, noise=0.01, budget=12)
        >>> tuned.given({"load": 4}).predictions["estimate"].round(1).to_dict()
        {'stretch': 1.0}
    """

    purpose = "a condition, which is for uq.calibrate"

    def __init__(
        self, lower: float | Sequence[float | str] | None = None, upper: float | None = None
    ) -> None:
        self.values: Sequence[float | str] = ()
        if lower is not None and not isinstance(lower, Real | float) and upper is None:
            self.values, lower = read_labels("the values of a condition", lower), None
        for bound in (lower, upper):
            if not (bound is None or (isinstance(bound, Real) and isfinite(bound))):
                raise InputError(f"a condition's bound must be a finite number, but is {bound!r}")
        self.lower, self.upper = cast(float | None, lower), upper

    def marginal(self, name: str, tested: Sequence[float | str]) -> Marginal:
        """Over which runs are spread, given the values that were `tested`."""
        values = self.values or (tested if isinstance(tested[0], str) else ())
        if values:
            if odd := [each for each in tested if each not in values]:
                raise InputError(f"{name} was tested at {listing(odd)}, but its values lack that")
            found = choice(values) if len(values) > 1 else Marginal.constant(values[0])
        else:
            numbers = [float(each) for each in tested]
            lower = min(numbers) if self.lower is None else self.lower
            upper = max(numbers) if self.upper is None else self.upper
            if odd := [f"{each:g}" for each in numbers if not lower <= each <= upper]:
                raise InputError(
                    f"{name} was tested at {listing(odd)}, but its range is {lower:g} to {upper:g}"
                )
            found = evenly(lower, upper) if lower < upper else Marginal.constant(float(lower))
        return replace(found, name="condition", chosen=self)
