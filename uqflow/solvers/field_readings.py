"""A field in any of its forms, checked and put into one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from uqflow.arrays import Array, as_floats
from uqflow.arrays.labels import is_series, labelled
from uqflow.errors import InputError, SolverError
from uqflow.limits import MOST_ENTRIES, MOST_FIELD_NUMBERS
from uqflow.solvers.field import Field

_MOST_AXES = 3


class TooLargeError(SolverError):
    """A result is past a limit, as that of every other run would be."""


@dataclass(frozen=True, eq=False)
class FieldReading:
    """One run's field of m entries. NaN marks an entry or a derivative that is missing."""

    values: Array  # (m,); without coordinates also (a, b) or (a, b, c)
    coordinates: Array | None = None  # (m, k)
    coordinate_names: tuple[str, ...] = ()
    gradient: Array | None = None  # (m, d)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FieldReading) and all(
            mine is theirs
            or (not (mine is None or theirs is None) and np.array_equal(mine, theirs, True))
            for mine, theirs in zip(self._arrays, other._arrays, strict=True)
        )

    @property
    def _arrays(self) -> tuple[Array | None, ...]:
        return self.values, self.coordinates, self.gradient

    @property
    def has_value(self) -> bool:
        return not np.isnan(self.values).all()

    def as_field(self) -> Field:
        if self.coordinates is None:
            return Field(self.values)
        return Field(self.values, dict(zip(self.coordinate_names, self.coordinates.T, strict=True)))


def is_field(entry: Any) -> bool:
    """Is it a `Field`, or more than one number without names?"""
    if isinstance(entry, Field):
        return True
    if isinstance(entry, list | tuple):
        return not labelled(entry) and (len(entry) > 1 or any(map(is_field, entry)))
    if is_series(entry):
        return len(entry) > 1 and entry.index.inferred_type != "string"
    return bool(np.prod(getattr(entry, "shape", ())) > 1)


def field_reading(subject: str, entry: Any) -> FieldReading:
    """Check a field, and copy it, as a solver may use its arrays again."""
    given, places = (entry.values, entry.coordinates) if isinstance(entry, Field) else (entry, None)
    places = _own_coordinates(given) if places is None else places
    values = _floats(subject, given)
    if values.size > MOST_ENTRIES:
        raise TooLargeError(
            f"{subject} has {values.size:,} entries, and a field takes up to {MOST_ENTRIES:,}; "
            "return a part of it, or a coarser grid"
        )
    if not values.size:
        return FieldReading(np.empty(0))
    values = np.where(np.isfinite(values), values, np.nan)
    if places is not None:
        coordinates, names = _coordinates(subject, places, values)
        return FieldReading(values.ravel(), coordinates, names)
    if (values := np.atleast_1d(values.squeeze())).ndim > _MOST_AXES:
        raise SolverError(f"{subject} has shape {values.shape}; expected at most {_MOST_AXES} axes")
    return FieldReading(values)


def with_gradient(subject: str, field: FieldReading, given: Any, dimension: int) -> FieldReading:
    """`given` has the inputs along its last axis."""
    gradient, size = _floats(subject, given), field.values.size
    if gradient.size != size * dimension or (dimension > 1 and gradient.shape[-1] != dimension):
        raise SolverError(
            f"{subject} has shape {gradient.shape}; expected {(size, dimension)}, with a row for "
            "each entry and a column for each input"
        )
    if size + gradient.size > MOST_FIELD_NUMBERS:
        raise TooLargeError(
            f"{subject} has {gradient.size:,} derivatives, and a field takes up to "
            f"{MOST_FIELD_NUMBERS:,} numbers over all the runs; do without gradients"
        )
    gradient = np.where(np.isfinite(gradient), gradient, np.nan).reshape(size, dimension)
    return replace(field, gradient=gradient)


def columns_of(subject: str, field: FieldReading, columns: Sequence[Any]) -> Array:
    """A gradient (m, d) from the derivatives by each input, with None for one that is missing."""
    gradient = np.full((field.values.size, len(columns)), np.nan)
    for place, column in enumerate(columns):
        if column is not None:
            if (slopes := _floats(subject, column)).size not in (1, len(gradient)):
                raise SolverError(
                    f"{subject} has {slopes.size} derivatives by one input; expected "
                    f"{len(gradient)}, one for each entry"
                )
            gradient[:, place] = slopes.ravel()
    return gradient


def _own_coordinates(given: Any) -> dict[str, Any] | None:
    """Those of a pandas series or an xarray DataArray. Mere counting is none."""
    if hasattr(given, "dims") and hasattr(given, "coords"):
        axes = {axis: size for axis, size in given.sizes.items() if size > 1}
        known = {
            str(name): each
            for name, each in given.coords.items()
            if each.size > 1 and each.dtype.kind in "iufmM"
        }
        beside = {name: each for name, each in known.items() if name not in axes}
        if not known.keys() >= axes.keys() and len(axes) <= len(beside) <= _MOST_AXES:  # a mesh
            return {
                name: each.broadcast_like(given).transpose(*given.dims).values
                for name, each in beside.items()
            }
        if known.keys() & axes.keys():
            return {str(axis): known.get(axis, np.arange(size)) for axis, size in axes.items()}
    elif is_series(given):
        index = given.index
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        is_counting = index.names == [None] and np.array_equal(index, np.arange(len(index)))
        if not is_counting and all(level.dtype.kind in "iufmM" for level in levels):
            names = zip(index.names, _default_names(len(levels)), strict=True)
            return {str(own or name): each for (own, name), each in zip(names, levels, strict=True)}
    return None


def _default_names(count: int) -> tuple[str, ...]:
    return ("coordinate",) if count == 1 else tuple("xyz".ljust(count))[:count]


def _coordinates(subject: str, given: Any, values: Array) -> tuple[Array, tuple[str, ...]]:
    """The place (m, k) of each of the values, and the k names."""
    about, shape = f"the coordinates of {subject}", values.squeeze().shape
    if pairs := labelled(given):
        columns = [_floats(about, _in_seconds(column)) for _, column in pairs]
    elif isinstance(given, list | tuple) and len(given) <= _MOST_AXES < values.size:
        columns = [_floats(about, _in_seconds(column)) for column in given]
    elif (table := _floats(about, _in_seconds(given))).size == values.size or table.ndim < 2:
        columns = [table]
    else:
        is_by_rows = table.shape[-1] * values.size == table.size
        columns = list(np.moveaxis(table, -1, 0) if is_by_rows else table)
    if len(shape) > 1 and tuple(column.size for column in columns) == shape:  # a grid's axes
        columns = list(np.meshgrid(*columns, indexing="ij"))
    fits = (each.size == values.size and _runs_alike(each, shape) for each in columns)
    if not (0 < len(columns) <= _MOST_AXES and all(fits)):
        sizes = " and ".join(sorted({str(column.shape) for column in columns}))
        raise SolverError(
            f"{subject} has shape {values.shape}, but its coordinates are {len(columns)} of "
            f"{sizes}; expected one to {_MOST_AXES} coordinates for each entry"
        )
    coordinates = np.column_stack([column.ravel() for column in columns])
    if (lost := ~np.isfinite(coordinates).all(axis=1) & ~np.isnan(values.ravel())).any():
        raise SolverError(f"{about} are not finite at entry {lost.argmax()}")
    return coordinates, tuple(name for name, _ in pairs) if pairs else _default_names(len(columns))


def _runs_alike(column: Array, shape: tuple[int, ...]) -> bool:
    """A grid of coordinates that is transposed has as many, but in another order."""
    return len(shape) < 2 or column.squeeze().ndim < 2 or column.squeeze().shape == shape


def _in_seconds(column: Any) -> Any:
    """Durations as seconds, and dates as seconds since 1970."""
    kind = getattr(getattr(column, "dtype", None), "kind", "")
    if kind == "M":
        return (np.asarray(column, "datetime64[us]") - np.datetime64(0, "s")) / np.timedelta64(
            1, "s"
        )
    return np.asarray(column) / np.timedelta64(1, "s") if kind == "m" else column


def _floats(subject: str, given: Any) -> Array:
    try:
        return as_floats(subject, given, copy=False)
    except InputError as error:
        raise SolverError(str(error)) from None
