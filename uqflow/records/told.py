"""What a user tells a study. A solver's mistake fails its run; a user's is refused."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np

from uqflow.arrays import Array, as_floats, require
from uqflow.arrays.labels import by_name, find, is_series, labelled, labels_of, order_of
from uqflow.errors import InputError, UqflowError, listing
from uqflow.files.categories import category_coders
from uqflow.records.run import Outcome
from uqflow.solvers.field_readings import FieldReading
from uqflow.solvers.interface import as_solution
from uqflow.solvers.readings import Names


def outcome_told(
    value: Any, names: Names, gradient: bool, check: Callable[[Outcome], None], place: str
) -> Outcome:
    """The outcome of anything that a solver may return, if it passes the `check`."""
    try:
        solution = as_solution(value)
        outcome = Outcome.of(solution, len(names.inputs), gradient, names)
        has_fields = any(isinstance(each, FieldReading) for each in outcome.readings.values())
        if not (has_fields or labelled(solution.value)):
            shape = as_floats("value", cast(Any, solution.value)).squeeze().shape
            if len(shape) > 1:
                raise InputError(f"it has shape {shape}; expected a number for each output")
        if outcome.failure is None:
            check(outcome)
    except (UqflowError, TypeError, ValueError) as error:
        problem = str(error).replace("the solver's", "its").replace("the solver returned", "it has")
        raise InputError(f"{place} is refused: {problem}") from None
    return outcome


def point_told(
    x: Any, names: Sequence[str], categories: Mapping[str, Sequence[str]] | None = None
) -> Array:
    """A point from values in the inputs' order, or from anything that has their names."""
    if isinstance(x, Mapping) or is_series(x):  # these are never taken in order
        found = find(labels_of(x), names)
        if missing := [name for name in names if name not in found]:
            raise InputError(f"x lacks {listing(map(repr, missing))}")
    if categories:
        x = _with_positions(x, names, categories)
    point = np.atleast_1d(as_floats("x", by_name("x", x, names)).squeeze())
    if point.shape != (len(names),):
        raise InputError(f"x has shape {point.shape}; expected one each of {listing(names)}")
    require("x", point, np.isfinite(point), "finite")
    return point


def _with_positions(x: Any, names: Sequence[str], categories: Mapping[str, Sequence[str]]) -> Any:
    if pairs := labelled(x):
        x = [pairs[place][1] for place in order_of("x", labels_of(x), names)]
    values = np.array(x, dtype=object).ravel()
    for name, coder in category_coders(categories).items() if len(values) == len(names) else ():
        place = names.index(name)
        try:
            values[place] = coder(values[place])
        except ValueError as error:
            raise InputError(f"x has {values[place]!r} for {name!r}, which {error}") from None
    return values
