"""The fields of several runs, brought to one grid."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from uqflow.arrays import Array
from uqflow.errors import InputError, listing
from uqflow.limits import MOST_ENTRIES, MOST_FIELD_NUMBERS
from uqflow.solvers.curves import is_curve, resampled
from uqflow.solvers.field_readings import FieldReading

Readings = Mapping[int, FieldReading]  # by the runs' numbers
Placed = Iterable[tuple[int, FieldReading]]  # each has the first entries of the grid, or all
_MOST_LOST = 0.05  # of a curve's range, on the common grid
_ROUNDING = 1e-5  # of a coordinate, as in a file of six digits
_OF_STEP = 0.01  # but no more than this share of the typical step between entries
_MOST_GROWTH = 4  # of the common grid over the longest curve
_FEWEST_ENTRIES = 200  # that a common grid may grow to in any case
_INDEX_NAMES = ("entry",), ("row", "column"), ("i", "j", "k")


class MismatchError(InputError):
    """Most runs of a field have points of their own."""


def on_one_grid(readings: Readings) -> tuple[Array, tuple[str, ...], Placed, list[str]]:
    """The grid (m, k), its names, the runs' entries on it, and notes on what may have been lost."""
    readings, notes = comparable(readings)
    first = next(iter(readings.values()))
    if first.coordinates is None:
        return _by_index(readings, notes)
    names, grid = first.coordinate_names, first.coordinates
    tolerance = _tolerance(grid)
    if np.isfinite(grid).all() and all(_is_at(each, grid, tolerance) for each in readings.values()):
        return grid, names, readings.items(), notes
    if is_curve(grid):
        line = _common_line(readings)
        return line[:, None], names, _along_line(readings, line, notes), notes
    readings = {number: _in_order(each, grid, tolerance) for number, each in readings.items()}
    if moved := [number for number, each in readings.items() if not _is_at(each, grid, tolerance)]:
        grid, reach = _mean_places(readings)
        who = runs_named(moved) if 2 * len(moved) < len(readings) else "the runs"
        notes.append(
            f"the points differ in {who}, by up to {100 * reach:.2g}% of the field's extent; they "
            "are matched by their order, and shown at their mean place"
        )
    return grid, names, readings.items(), notes


def comparable(readings: Readings) -> tuple[Readings, list[str]]:
    """Those of the commonest kind, and a note on the others. They must not be the most."""
    readings = _with_borrowed_coordinates(readings)
    kinds = {number: _kind(each) for number, each in readings.items()}
    usual = Counter(kinds.values()).most_common(1)[0][0]
    kept = {number: each for number, each in readings.items() if kinds[number] == usual}
    if not (odd := [number for number in kinds if number not in kept]):
        return kept, []
    advice = "return the field at the same points in every run"
    if len(odd) > max(len(kept), 2):
        raise MismatchError(
            f"run {next(iter(kept))} gave {usual} and run {odd[0]} {kinds[odd[0]]}, and most runs "
            f"differ likewise; {advice}, or leave it out of `outputs`"
        )
    problem = f"{runs_named(odd)} gave {kinds[odd[0]]} in place of {usual}"
    return kept, [f"{problem}, and could not be used; {advice}"]


def _along_line(readings: Readings, line: Array, notes: list[str]) -> Placed:
    """One at a time, to spare memory. The last adds to the `notes`."""
    clipped = []
    for number, each in readings.items():
        yield number, (new := _along(each, line))
        if not new.has_value or _span(new.values) < (1 - _MOST_LOST) * _span(each.values):
            clipped.append(number)
    if clipped:
        notes.append(
            f"the common grid misses peaks of {runs_named(clipped)}; return every run at the same "
            "coordinates, fine enough for them"
        )


def _span(values: Array) -> float:
    return float(np.nanmax(values) - np.nanmin(values))


def runs_named(numbers: list[int]) -> str:
    return f"run{'s' * (len(numbers) > 1)} {listing(numbers)}"


def index_shape(grid: Array, names: tuple[str, ...]) -> tuple[int, ...] | None:
    """The shape of the array whose indices these coordinates are, if they are."""
    if names not in _INDEX_NAMES or np.prod(grid[-1] + 1) != len(grid) or grid[-1].min() < 0:
        return None
    shape = tuple(int(last) + 1 for last in grid[-1])
    return shape if np.array_equal(grid, _indices(shape)) else None


def _indices(shape: tuple[int, ...]) -> Array:
    return np.indices(shape, dtype=float).reshape(len(shape), -1).T


def _along(reading: FieldReading, line: Array) -> FieldReading:
    """A curve and its gradient at the places of `line`."""
    places = _places(reading)[:, 0].copy()
    ends = np.flatnonzero(np.isfinite(places))[[0, -1]]
    for end in ends:  # one that only rounding keeps from a place of the line reaches it
        nearest = line[np.abs(line - places[end]).argmin()]
        is_beyond = not np.nanmin(places) <= nearest <= np.nanmax(places)
        if is_beyond and abs(nearest - places[end]) <= _tolerance(places[:, None])[0]:
            places[places == places[end]] = nearest
    gradient = reading.gradient
    if gradient is not None:
        gradient = np.column_stack([resampled(places, column, line) for column in gradient.T])
    values = resampled(places, reading.values, line)
    return replace(reading, values=values, coordinates=line[:, None], gradient=gradient)


def _places(reading: FieldReading) -> Array:
    assert reading.coordinates is not None
    return reading.coordinates


def _with_borrowed_coordinates(readings: Readings) -> Readings:
    """Runs from a table may lack the coordinates that all of the solver's have."""
    placed = [each for each in readings.values() if each.coordinates is not None]
    if len(placed) in (0, len(readings)):
        return readings
    first, grid = placed[0], _places(placed[0])
    if not all(_is_at(each, grid, _tolerance(grid)) for each in placed):
        return readings
    return {
        number: replace(first, values=each.values.ravel(), gradient=each.gradient)
        if each.coordinates is None and each.values.size == len(grid)
        else each
        for number, each in readings.items()
    }


def _kind(reading: FieldReading) -> str:
    """In words. Fields of one kind can be compared."""
    if reading.coordinates is None:
        shape = " by ".join(map(str, reading.values.shape))
        return f"an array of {shape}" if reading.values.ndim > 1 else "a list without coordinates"
    if is_curve(reading.coordinates):
        return "a curve"
    count, axes = reading.coordinates.shape
    return f"{count} points " + ("that turn back along a line", "in a plane", "in space")[axes - 1]


def _by_index(
    readings: Readings, notes: list[str]
) -> tuple[Array, tuple[str, ...], Placed, list[str]]:
    shape = max(each.values.shape for each in readings.values())
    sizes = {number: each.values.size for number, each in readings.items()}
    usual = Counter(sizes.values()).most_common(1)[0][0]
    if odd := [number for number, size in sizes.items() if size != usual]:
        notes.append(
            f"{runs_named(odd)} gave another number of entries than {usual}, and no coordinates, "
            "so they are matched from the first entry on; if the steps differ, return "
            "uq.Field(values, coordinates)"
        )
    return _indices(shape), _INDEX_NAMES[len(shape) - 1], readings.items(), notes


def _tolerance(grid: Array) -> Array:
    """(k,): how far coordinates may differ by rounding alone."""
    extent = np.nanmax(grid, axis=0) - np.nanmin(grid, axis=0)
    step = extent.max() / len(grid) ** (1 / grid.shape[1])
    if grid.shape[1] == 1 and len(steps := np.diff(np.unique(grid[np.isfinite(grid)]))):
        step = np.median(steps)
    return np.full(grid.shape[1], min(_ROUNDING * np.nanmax(np.abs(grid)), _OF_STEP * step))


def _is_at(reading: FieldReading, grid: Array, tolerance: Array) -> bool:
    places = _places(reading)
    if places is grid or places.shape != grid.shape:
        return places is grid
    return bool((np.abs(places - grid) <= tolerance).all())


def _in_order(reading: FieldReading, grid: Array, tolerance: Array) -> FieldReading:
    """The same points in another order, as a parallel solver may write them, are put in order."""
    places = _places(reading)
    if _is_at(reading, grid, tolerance):
        return reading
    order = np.empty(len(grid), dtype=int)
    order[np.lexsort(grid.T)] = np.lexsort(places.T)
    # Along a line that turns back, a place does not tell which entry it is.
    if not (np.abs(places[order] - grid) <= tolerance).all():
        return reading
    gradient = None if reading.gradient is None else reading.gradient[order]
    return replace(reading, values=reading.values[order], coordinates=grid, gradient=gradient)


def _mean_places(readings: Readings) -> tuple[Array, float]:
    """And how far a point is from its mean at most, as a share of the extent."""
    places = [_places(each) for each in readings.values()]
    counts = sum(np.isfinite(each).astype(float) for each in places)
    mean = np.asarray(sum(np.nan_to_num(each) for each in places) / np.maximum(counts, 1))
    reach = max(np.nanmax(np.linalg.norm(each - mean, axis=1)) for each in places)
    return mean, float(reach / (np.linalg.norm(np.ptp(mean, axis=0)) or 1))


def _common_line(readings: Readings) -> Array:
    """Ascending places over all the curves' ranges, about as dense as the densest curve there."""
    curves = [
        np.unique((places := _places(each))[np.isfinite(places)]) for each in readings.values()
    ]
    longest, union = max(curves, key=len), np.unique(np.concatenate(curves))
    numbers = max(
        1 + (0 if each.gradient is None else each.gradient.shape[1]) for each in readings.values()
    )
    most = min(MOST_ENTRIES, MOST_FIELD_NUMBERS // (numbers * len(curves)))
    most = max(len(longest), min(most, max(_MOST_GROWTH * len(longest), _FEWEST_ENTRIES)))
    tolerance = _tolerance(longest[:, None])[0]
    apart = union[np.r_[True, np.diff(union) > tolerance]]
    if len(apart) <= len(longest) and tolerance < np.diff(longest).min(initial=np.inf):
        return longest  # the others stop early, or skip some of its places
    # How many steps the densest curve takes between each two places of the union.
    steps = np.zeros(len(union) - 1)
    for curve in curves:
        steps = np.maximum(steps, np.diff(np.interp(union, curve, np.arange(len(curve)))))
    count = np.r_[0, np.cumsum(steps)]
    size = min(most, int(np.ceil(count[-1])) + 1)
    line = np.interp(np.linspace(0, count[-1], size), count, union)
    # The stretch that all runs cover must not lose its ends.
    shared = max(curve[0] for curve in curves), min(curve[-1] for curve in curves)
    for end in shared:
        if size > 2 and min(end - line[0], line[-1] - end) > tolerance:
            line[1 + np.abs(line[1:-1] - end).argmin()] = end
    return np.unique(line)
