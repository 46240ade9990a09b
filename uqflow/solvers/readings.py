"""A Solution in any of its forms, checked and put into one: a reading for each output."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqflow.errors import SolverError
from uqflow.solvers.interface import Solution


@dataclass(frozen=True)
class Reading:
    """Plain numbers, ready for JSON. NaN marks a derivative that is missing."""

    value: float
    gradient: list[float] | None = None
    value_error: float | None = None
    gradient_error: list[float] | None = None


def position_name(index: int) -> str:
    """The key of an output that the solver did not name."""
    return f"#{index}"


def readings_of(solution: Solution, dimension: int) -> dict[str, Reading]:
    named = isinstance(solution.value, Mapping)
    values: Any = solution.value
    if not named:
        values = {position_name(i): value for i, value in enumerate(_floats("value", values).flat)}
    if not values:
        raise SolverError("the solver returned no value")

    def part(field: str, name: str, shapes: Sequence[tuple[int, ...]]) -> Any:
        whole = values if field == "value" else getattr(solution, field)
        if isinstance(whole, Mapping):
            whole = whole.get(name)
        elif whole is not None and len(values) > 1 and np.ndim(whole) == len(shapes[0]) + 1:
            whole = dict(zip(values, whole, strict=False)).get(name)
        elif whole is not None and len(values) > 1 and field == "gradient":
            raise SolverError(
                "the solver returned several outputs, so it needs a gradient for each"
            )
        if whole is None:
            return np.nan if field == "value" else None
        array = _floats(field, whole).squeeze()
        if np.atleast_1d(array).shape not in [shape or (1,) for shape in shapes]:
            raise SolverError(f"the solver's {field} has shape {array.shape}; expected {shapes[0]}")
        if field.endswith("error") and (array < 0).any():
            raise SolverError(f"the solver's {field} is negative")
        return np.broadcast_to(np.where(np.isfinite(array), array, np.nan), shapes[0]).tolist()

    vector = (dimension,)
    return {
        str(name): Reading(
            part("value", name, [()]),
            part("gradient", name, [vector]),
            part("value_error", name, [()]),
            part("gradient_error", name, [vector, ()]),
        )
        for name in values
    }


def _floats(field: str, value: Any) -> Any:
    try:
        if value is not None and not np.iscomplexobj(value):
            return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        pass
    raise SolverError(f"the solver's {field} is not made of real numbers: {value!r:.200}")
