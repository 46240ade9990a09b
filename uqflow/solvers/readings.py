"""A Solution in any of its forms, checked and put into one: a reading for each output."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqflow.errors import SolverError
from uqflow.files.text import NUMBER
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


def has_gradient(readings: Mapping[str, Reading]) -> bool:
    return any(reading.gradient for reading in readings.values())


def readings_of(solution: Solution, dimension: int) -> dict[str, Reading]:
    values: Any = solution.value
    if not isinstance(values, Mapping):
        values = {position_name(i): value for i, value in enumerate(_floats("value", values).flat)}
    # Text, such as a status, is no output.
    values = {name: value for name, value in values.items() if not _is_words(value)}
    if not values:
        raise SolverError("the solver returned no number")
    names, scalar, vector = list(values), (), (dimension,)
    gradients = _by_output("gradient", solution.gradient, names, ndim=1)
    value_errors = _by_output("value_error", solution.value_error, names, ndim=0)
    gradient_errors = _by_output("gradient_error", solution.gradient_error, names, ndim=1)
    return {
        str(name): Reading(
            np.nan if value is None else _checked(f"value {name!r}", value, [scalar]),
            _checked("gradient", gradients.get(name), [vector]),
            _checked("value_error", value_errors.get(name), [scalar]),
            _checked("gradient_error", gradient_errors.get(name), [vector, scalar]),
        )
        for name, value in values.items()
    }


def _is_words(value: Any) -> bool:
    return isinstance(value, str) and not re.fullmatch(NUMBER, value.strip())


def _by_output(field: str, given: Any, names: Sequence[str], *, ndim: int) -> Mapping[str, Any]:
    """Split a mapping, a row for each output, or one error for all, by output.

    One output's entry has `ndim` axes.
    """
    if isinstance(given, Mapping):
        return given
    if given is not None and len(names) > 1:
        if np.ndim(given) == ndim + 1:
            return dict(zip(names, given, strict=False))
        if field == "gradient":
            raise SolverError(
                "the solver returned several outputs, so it needs a gradient for each"
            )
    return dict.fromkeys(names, given)


def _checked(field: str, given: Any, shapes: Sequence[tuple[int, ...]]) -> Any:
    """Given in any of `shapes`, it is returned in the first, with NaN for what is not finite."""
    if given is None:
        return None
    array = _floats(field, given).squeeze()
    if np.atleast_1d(array).shape not in [shape or (1,) for shape in shapes]:
        raise SolverError(f"the solver's {field} has shape {array.shape}; expected {shapes[0]}")
    if field.endswith("error") and (array < 0).any():
        raise SolverError(f"the solver's {field} is negative")
    return np.broadcast_to(np.where(np.isfinite(array), array, np.nan), shapes[0]).tolist()


def _floats(field: str, value: Any) -> Any:
    try:
        if value is not None and not np.iscomplexobj(value):
            if isinstance(value, np.ma.MaskedArray):
                value = np.ma.filled(value.astype(float), np.nan)
            return np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        pass
    raise SolverError(f"the solver's {field} is not made of real numbers: {value!r:.200}")
