"""Array types, and the checks that turn a caller's argument into an array of our own."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from uqflow.arrays.labels import by_name, warn_of_shuffled_numbers
from uqflow.errors import InputError

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def is_missing(value: Any) -> bool:
    """Is it None, NaN, `np.ma.masked`, or pandas' NA or NaT?"""
    if value is None or value is np.ma.masked or type(value).__name__ in ("NAType", "NaTType"):
        return True
    return isinstance(value, float | np.floating) and bool(np.isnan(value))


def as_floats(name: str, value: ArrayLike, *, copy: bool = True) -> Array:
    """`value` in double precision, with NaN for what is masked or missing."""
    try:
        value = _filled(value)
        if np.iscomplexobj(value):
            raise TypeError("it holds complex ones")
        return np.array(value, dtype=float, order="C") if copy else np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of real numbers: {error}") from None


def _filled(value: Any) -> Any:
    """NumPy drops the masks of arrays in a list, and has no number for pandas' NA."""
    if isinstance(value, float | int | str):
        return value
    if is_missing(value):
        return np.nan
    if isinstance(value, list | tuple):
        return [_filled(each) for each in value]
    if isinstance(value, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(value), np.nan, _filled(value.data))
    array = np.asarray(value)
    return _filled(array.tolist()) if array.dtype == object and array.ndim else array


def require(name: str, values: Array, good: NDArray[np.bool_], rule: str) -> None:
    """Refuse `values` unless they are `good` everywhere, naming the first place that is not."""
    if not good.all():
        index = tuple(np.argwhere(~good)[0])
        places = [f"{axis} {i}" for axis, i in zip(("row", "column"), index, strict=False)]
        where = f" at {', '.join(places)}" if places else ""
        raise InputError(f"{name} must be {rule}, but is {values[index]:g}{where}")


def as_points(x: ArrayLike, dimension: int, names: Sequence[str] = ()) -> Array:
    """Points to predict at, as (m, d). A flat list is one point, or m points of a single input.

    If `x` has labels, they are matched to the inputs' `names`.
    """
    warn_of_shuffled_numbers("x", x)
    points = as_floats("x", by_name("x", x, names), copy=False)
    if points.ndim < 2 and (dimension == 1 or points.size == dimension):
        points = points.reshape(-1, dimension)
    if points.ndim != 2 or points.shape[1] != dimension:
        raise InputError(f"x has shape {points.shape}; expected (m, {dimension}), a row per point")
    require("x", points, np.isfinite(points), "finite")
    return points


def chunks(rows: int, width: int, cells: int = 1 << 16) -> Iterator[slice]:
    """Split `rows` so that a (chunk, width) work array has about `cells` entries.

    The default keeps it in a core's own cache.
    """
    step = max(16, cells // max(width, 1))
    return (slice(start, start + step) for start in range(0, rows, step))


def typical_size(table: Array) -> Array:
    """The root mean square of each column's known entries, safe from overflow and row order."""
    sizes = np.sort(np.abs(np.nan_to_num(table)), axis=0)
    largest = np.maximum(sizes[-1], np.finfo(float).tiny)
    counts = np.maximum(np.isfinite(table).sum(axis=0), 1)
    return np.asarray(largest * np.sqrt(((sizes / largest) ** 2).sum(axis=0) / counts))


def varies(table: Array) -> Mask:
    """Does each column differ by more than rounding?"""
    return np.asarray(np.ptp(table, axis=0) > 16 * np.spacing(np.abs(table).max(axis=0)))
