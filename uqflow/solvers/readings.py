"""A Solution in any of its forms, checked and put into one: a reading for each output."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from uqflow.arrays import Array, as_floats, is_missing
from uqflow.arrays.labels import (
    find,
    is_frame,
    labelled,
    labels_of,
    may_go_by_position,
    order_of,
    warn_of_position,
)
from uqflow.errors import InputError, SolverError, UqflowWarning, listing
from uqflow.files.text import NUMBER
from uqflow.limits import MOST_OUTPUTS
from uqflow.solvers.field import Field
from uqflow.solvers.field_readings import (
    FieldReading,
    TooLargeError,
    columns_of,
    field_reading,
    is_field,
    with_gradient,
)
from uqflow.solvers.interface import Solution

_GRADIENT_FIELD = re.compile(
    r"grad|jac|deriv|slope|sensitiv|adjoint|prime|^(g|sens|d[fy]?(_?dx)?)$", re.I
)
_MOST_SPARE = 10_000  # entries of a field that is kept although it is not among the outputs


@dataclass(frozen=True)
class Reading:
    """Plain numbers, ready for JSON. NaN marks a derivative that is missing."""

    value: float
    gradient: list[float] | None = None
    value_error: float | None = None
    gradient_error: list[float] | None = None

    @property
    def has_value(self) -> bool:
        return not np.isnan(self.value)


Readings = dict[str, Reading | FieldReading]  # by output


@dataclass(frozen=True)
class Names:
    """What a study calls its inputs and outputs, to match a solver's labels with.

    Without `inputs`, derivatives that go by name are left out. An entry that is not among the
    `outputs` is kept only if it can be read; None asks for all, and warns of one that cannot.
    """

    inputs: Sequence[str] = ()
    outputs: Sequence[str] | None = ()
    sizes: Sequence[int] = ()  # how many entries of x each input has, if any is a random field


NO_NAMES = Names()


def position_name(index: int) -> str:
    """The key of an output that the solver did not name."""
    return f"#{index}"


def default_names(count: int) -> list[str]:
    """What outputs are called if neither the solver nor the user names them."""
    return [f"output {i + 1}" for i in range(count)] if count > 1 else ["output"]


def position_of(name: str, place: int, count: int) -> int:
    """Which of `count` unnamed values an output is, if the user has listed it in this `place`.

    A default name, such as "output 2", says so itself.
    """
    numbered = re.fullmatch(r"output ([1-9]\d{0,8})", name)
    return int(numbered[1]) - 1 if numbered and count > 1 else place


def has_gradient(readings: Readings) -> bool:
    return any(reading.gradient is not None for reading in readings.values())


def are_same(one: Reading | FieldReading, other: Reading | FieldReading) -> bool:
    """NaN is the same as NaN."""
    return one == other if isinstance(one, FieldReading) else repr(one) == repr(other)


def readings_of(solution: Solution, dimension: int, names: Names = NO_NAMES) -> Readings:
    """A reading for each number and field, by its label or else its `position_name`."""
    inputs, outputs, dimension = names.inputs, names.outputs, sum(names.sizes) or dimension
    solution = _unpacked(solution, dimension, outputs or ())
    if names.sizes:  # errors by place would need the chain rule too, so the fit estimates them
        flat = _flattened(solution.gradient, dict(zip(inputs, names.sizes, strict=True)))
        solution = replace(solution, gradient=flat, gradient_error=None)
    if _is_column(frame := cast(Any, solution.value)):
        solution = replace(solution, value=frame.iloc[:, 0])
    entries = _entries(solution.value)
    keys = _keys(solution.value, list(entries), outputs or ())
    asked = [label for label, key in keys.items() if key in (outputs or ()) or key.startswith("#")]
    values, fields = _values(entries, asked, warn=outputs is None)
    placed = {position_of(name, i, len(entries)): name for i, name in enumerate(outputs or ())}
    called = {
        label: placed.get(place, key) if key[:1] == "#" else key
        for place, (label, key) in enumerate(keys.items())
    }
    of_fields = {called[label] for label in fields}
    of_numbers = outputs and [name for name in outputs if name not in of_fields]

    def split(field: str) -> Mapping[str, Any]:
        given = getattr(solution, field) if values else None
        return _by_output(field, given, list(entries), values, inputs, of_numbers)

    def vector(field: str, given: Any, *shapes: tuple[int, ...]) -> Any:
        return _checked(field, _by_input(field, given, inputs), [(dimension,), *shapes])

    if fields and len(fields) + len(values) > 1:
        _require_rows_of_outputs(solution.gradient, len(entries), len(values))
    gradients, errors, gradient_errors = map(split, ("gradient", "value_error", "gradient_error"))
    readings: Readings = {}
    for label, value in values.items():
        try:
            readings[keys[label]] = Reading(
                value,
                vector("gradient", gradients.get(label)),
                _checked("value_error", errors.get(label), [()]),
                vector("gradient_error", gradient_errors.get(label), ()),
            )
        except SolverError:
            if not outputs or label in asked:
                raise
            readings[keys[label]] = Reading(value)
    for label, field in fields.items():
        is_spare = outputs and label not in asked
        if is_spare and field.values.size > _MOST_SPARE and (values or asked):
            continue
        try:
            is_alone = len(fields) + len(values) == 1
            given = _part(solution.gradient, [label, called[label]], list(entries), is_alone)
            readings[keys[label]] = _sloped(called[label], field, given, dimension, inputs)
        except SolverError:
            if not is_spare:
                raise
            readings[keys[label]] = field
    if not values and len(fields) > 1 and inputs:  # with numbers, `split` has said so
        known = [*entries, *called.values(), *inputs]
        if (labels := labels_of(solution.gradient)) and not find(labels, known, slopes=True):
            _unmatched("gradient", labels, [called[label] for label in fields])
    return {key: readings[key] for key in keys.values() if key in readings}


def _flattened(gradient: Any, sizes: Mapping[str, int]) -> Any:
    """With one array in the place of each dict of derivatives by input, as x has its entries."""
    if isinstance(gradient, list | tuple) and any(isinstance(e, Mapping) for e in gradient):
        return [_flattened(each, sizes) for each in gradient]
    if not isinstance(gradient, Mapping):
        return gradient
    if not (found := find(labels := [*map(str, gradient)], [*sizes], slopes=True)):
        return {output: _flattened(each, sizes) for output, each in gradient.items()}
    if strays := [label for place, label in enumerate(labels) if place not in found.values()]:
        _unmatched("gradient", strays, [*sizes])
    given, parts = [*gradient.values()], {}
    for name, place in found.items():
        part = np.squeeze(_floats(f"gradient for {name!r}", given[place]))
        parts[name] = part = part[..., None] if sizes[name] == 1 else part
        if part.shape[-1:] != (sizes[name],):
            raise SolverError(
                f"the solver's gradient for {name!r} has shape {part.shape}; expected a "
                f"derivative for each of its {sizes[name]} places"
            )
    rows = next(iter(parts.values())).shape[:-1]
    return np.hstack([parts.get(name, np.full((*rows, m), np.nan)) for name, m in sizes.items()])


def _require_rows_of_outputs(gradient: Any, *counts: int) -> None:
    """Lest the rows of a field's gradient be taken for the gradients of other outputs."""
    shape = () if labelled(gradient) else _shape(gradient)
    if sum(size > 1 for size in shape) > 1 and shape[0] not in counts:
        raise SolverError(
            f"the solver's gradient has shape {shape}, and it has several outputs; return a dict "
            "with a gradient for each"
        )


def _part(gradient: Any, names: Sequence[str], entries: Sequence[str], is_alone: bool) -> Any:
    """What a gradient holds of the field that has any of these `names`, the first its label."""
    if is_missing(gradient):
        return None
    if (pairs := labelled(gradient)) is None:
        has_rows = isinstance(gradient, list | tuple) or len(_shape(gradient)) > 2
        if has_rows and len(gradient) == len(entries):
            row = gradient[entries.index(names[0])]
            if not is_alone:
                return row if is_field(row) or labelled(row) else None
            if len(entries) == 1 or len(_shape(row)) > 1:
                return row
        return gradient if is_alone else None
    if found := find([label for label, _ in pairs], names):
        return pairs[next(iter(found.values()))][1]
    if any(label in entries for label, _ in pairs):
        return None
    # By input first, and then by output.
    parts = {label: _part(entry, names, entries, is_alone) for label, entry in pairs}
    return parts if any(part is not None for part in parts.values()) else None


def _sloped(
    name: str, field: FieldReading, given: Any, dimension: int, inputs: Sequence[str]
) -> FieldReading:
    subject = f"the solver's gradient of {name!r}" if name[:1] != "#" else "the solver's gradient"
    if labelled(given) is not None:
        columns = _in_order("gradient", given, inputs)
        given = columns and columns_of(subject, field, columns)
    if is_missing(given) or not field.has_value:
        return field
    return with_gradient(subject, field, given, dimension)


def _unpacked(solution: Solution, dimension: int, outputs: Sequence[str]) -> Solution:
    """A named tuple holds outputs, unless it is a value and its gradient."""
    record = solution.value
    if not isinstance(record, tuple) or len(fields := labels_of(record)) != 2:
        return solution
    (first, second), slopes = fields, record[1]
    is_named_so = _GRADIENT_FIELD.search(second) or re.fullmatch(rf"d_?{first}(_?dx)?", second)
    has_its_shape = labelled(slopes) or _shape(slopes)[-1:] == (dimension,)
    could_be = has_its_shape or (is_named_so and (dimension == 1 or slopes is None))
    if not could_be or find([second], outputs):
        return solution
    if not is_named_so:
        message = f"the solver's {second!r} is taken for the gradient of {first!r}"
        warnings.warn(f"{message}; if it is not, return a dict", UqflowWarning, stacklevel=2)
    gradient = slopes if solution.gradient is None else solution.gradient
    return replace(solution, value=record[0], gradient=gradient)


def _is_column(value: Any) -> bool:
    """Is it a frame of one column, in which the rows have the names of the outputs?"""
    if not (hasattr(value, "iloc") and is_frame(value) and value.shape[1] == 1):
        return False
    return bool(labels_of(value.T)) and (len(value) > 1 or not labels_of(value))


def _entries(value: Any) -> dict[str, Any]:
    if (pairs := labelled(value)) is None:
        listed = value if isinstance(value, list | tuple) else [value]
        if any(isinstance(each, Field) for each in listed):
            return {position_name(i): each for i, each in enumerate(listed)}
        if (size := _floats("value", value).size) > MOST_OUTPUTS:
            raise TooLargeError(
                f"the solver returned {size:,} numbers, and a study takes up to {MOST_OUTPUTS:,} "
                "outputs; if they are one curve or field, return uq.Field(values, coordinates)"
            )
        return {position_name(i): each for i, each in enumerate(_floats("value", value).flat)}
    if len(entries := dict(pairs)) < len(pairs):
        raise SolverError(f"the solver's labels repeat: {listing(map(repr, labels_of(value)))}")
    return entries


def _keys(value: Any, labels: list[str], outputs: Sequence[str]) -> dict[str, str]:
    """What to store each entry under. Unlike a dict, a series or tuple also has an order."""
    keys = dict(zip(labels, labels, strict=True))
    if isinstance(value, Mapping) or not labels_of(value):
        return keys
    found = find(labels, outputs)
    if len(found) < len(outputs) and may_go_by_position(labels, outputs, found):
        warn_of_position("the solver's result", labels, outputs)
        return {label: position_name(place) for place, label in enumerate(labels)}
    return keys | {labels[place]: name for name, place in found.items()}


def _values(
    entries: Mapping[str, Any], asked: Sequence[str], *, warn: bool
) -> tuple[dict[str, float], dict[str, FieldReading]]:
    """The entries that are one number each, and the fields. Text, such as a status, is neither."""
    values, fields, faults = {}, {}, {}
    for label, entry in entries.items():
        if _is_words(entry):
            continue
        try:
            if is_field(entry):
                subject = "field" if label[:1] == "#" else repr(label)
                fields[label] = field_reading(f"the solver's {subject}", entry)
                continue
            found = _checked(f"value {label!r}", entry, [()])
            values[label] = np.nan if found is None else found
        except SolverError as fault:
            if label in asked or (warn and isinstance(entry, Field)):
                raise
            faults[label] = fault
    if not (values or fields):
        raise next(iter(faults.values()), SolverError("the solver returned no number"))
    if faults and warn:
        warnings.warn(
            f"the solver's {listing(map(repr, faults))} is not one number or a field, so it is "
            f"left out ({next(iter(faults.values()))}); say what to analyse with "
            "outputs=[...]",
            UqflowWarning,
            stacklevel=2,
        )
    return values, fields


def _is_words(entry: Any) -> bool:
    if hasattr(entry, "iloc") and entry.shape == (1,):  # the column of a frame of one row
        entry = entry.iloc[0]
    return isinstance(entry, str) and not re.fullmatch(NUMBER, entry.strip())


def _by_output(
    field: str,
    given: Any,
    entries: Sequence[str],
    values: Mapping[str, float],
    inputs: Sequence[str],
    outputs: Sequence[str] | None,
) -> Mapping[str, Any]:
    """Split a gradient or an error by the labels of the `values`, which are some of the `entries`.

    It may have labels itself, or a row for each output, or be one error for all.
    """
    if is_missing(given):
        return {}
    known = {label: label for label in values}  # from each name of an output to its label
    if position_name(0) in values or not set(outputs or ()) & values.keys():
        known |= dict(zip(outputs or (), values, strict=False))
    if is_frame(given) and (find(labels_of(given), inputs) or not find(labels_of(given), [*known])):
        given = given.T if labels_of(given.T) else [row for _, row in given.iterrows()]
    is_scalar = field == "value_error"
    if (pairs := labelled(given)) is None:
        is_rows = _has_rows(given, 0 if is_scalar else 1)
        if field == "gradient" and len(inputs) == 1 and _shape(given) == (len(values),):
            is_rows = True
        if is_rows and len(entries) > 1:
            labels = entries if len(given) == len(entries) else values
            return dict(zip(labels, given, strict=False))
        if is_rows and len(given) == 1:
            (given,) = given
    elif found := find(labels := [label for label, _ in pairs], [*known]):
        return {known[name]: pairs[place][1] for name, place in found.items()}
    elif set(labels) & set(entries):
        return {}
    elif any(labelled(entry) or _shape(entry) not in ((), (1,)) for _, entry in pairs):
        if not find(labels, inputs):
            return _unmatched(field, labels, outputs or [*values])
        # By input first, and then by output.
        arguments = entries, values, (), outputs
        parts = {label: _by_output("value_error", entry, *arguments) for label, entry in pairs}
        return {each: {label: part.get(each) for label, part in parts.items()} for each in values}
    elif is_scalar:
        if isinstance(given, Mapping):
            return _unmatched(field, labels, outputs or [*values])
        return dict(zip(values, (entry for _, entry in pairs), strict=False))
    if field == "gradient" and len(values) > 1:
        raise SolverError("the solver returned several outputs, so it needs a gradient for each")
    return dict.fromkeys(values, given)


def _has_rows(given: Any, ndim: int) -> bool:
    """Is it a list of things with `ndim` axes each? Some may be missing, or have labels."""
    if isinstance(given, list | tuple):
        return not ndim or any(labelled(row) or _shape(row) for row in given) or _are_none(given)
    return len(_shape(given)) == ndim + 1


def _are_none(rows: Sequence[Any]) -> bool:
    return all(row is None for row in rows)


def _by_input(field: str, given: Any, inputs: Sequence[str]) -> Any:
    """One output's derivatives in the order of the inputs. One that a dict lacks is missing."""
    if labelled(given) is None:
        return given
    slopes = _in_order(field, given, inputs)
    return slopes and [_checked(field, slope, [()]) for slope in slopes]


def _in_order(field: str, given: Any, inputs: Sequence[str]) -> list[Any] | None:
    if not inputs:
        return None
    pairs = labelled(given) or []
    labels = [label for label, _ in pairs]
    found = find(labels, inputs, slopes=True)
    if not isinstance(given, Mapping) and len(found) < len(labels):
        try:
            places = order_of(f"the solver's {field}", labels, inputs, slopes=True)
        except InputError as error:
            raise SolverError(str(error)) from None
        found = dict(zip(inputs, places, strict=True))
    elif len(found) < min(len(inputs), len(labels)):
        strays = [label for place, label in enumerate(labels) if place not in found.values()]
        _unmatched(field, strays, inputs)
    slopes = [pairs[found[name]][1] if name in found else None for name in inputs]
    return slopes if found else None


def _unmatched(field: str, labels: Sequence[str], names: Sequence[str]) -> Mapping[str, Any]:
    warnings.warn(
        f"the solver's {field} for {listing(map(repr, labels))} is not used; "
        f"the names to use are {listing(map(repr, names))}",
        UqflowWarning,
        stacklevel=2,
    )
    return {}


def _shape(given: Any) -> tuple[int, ...]:
    """Like `np.shape`, but a list may be ragged."""
    if isinstance(given, list | tuple):
        return (len(given), *max(map(_shape, given), default=()))
    return tuple(getattr(given, "shape", ()))


def _checked(field: str, given: Any, shapes: Sequence[tuple[int, ...]]) -> Any:
    """Given in any of `shapes`, it is returned in the first, with NaN for what is not finite."""
    if is_missing(given):
        return None
    array = _floats(field, given).squeeze()
    if np.atleast_1d(array).shape not in [shape or (1,) for shape in shapes]:
        raise SolverError(f"the solver's {field} has shape {array.shape}; expected {shapes[0]}")
    if field.endswith("error") and (array < 0).any():
        raise SolverError(f"the solver's {field} is negative")
    return np.broadcast_to(np.where(np.isfinite(array), array, np.nan), shapes[0]).tolist()


def _floats(field: str, value: Any) -> Array:
    try:
        if value is not None:
            return as_floats(field, value, copy=False)
    except InputError:
        pass
    raise SolverError(f"the solver's {field} is not made of real numbers: {value!r:.200}")
