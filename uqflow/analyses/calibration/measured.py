"""Measurements that share one kind of noise, and what each run gave in their place."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.spatial import KDTree

from uqflow.analyses.calibration.endings import continued, end_steps, ends_vary
from uqflow.arrays import Array, Indices
from uqflow.errors import InputError, listing
from uqflow.limits import MOST_MEASURED_PLACES
from uqflow.records.fields import ObservedField
from uqflow.records.grids import index_shape
from uqflow.records.table import RunTable
from uqflow.surrogates.fields.regridding import interpolation, spans, turns_back

_FEWEST_ALIKE = 3  # runs that must end at one place, to show that no run goes further
_OTHER_UNITS = 10  # spans of a curve; a place so far beyond it is no matter of an early end


class ShortRunsError(InputError):
    """The measurements go further than the runs so far, which may all have ended early."""


@dataclass(frozen=True, eq=False)
class Measured:
    """Of one output, or of a list of numbers. Several values at one place are repeats."""

    name: str
    values: Array  # (M,) in the user's order, with NaN for one that is missing
    errors: Array  # (M,): the stds that a table gave, or NaN
    index: Indices  # (M,): the place of each
    numbers: tuple[str, ...] = ()  # the output at each place, if they are not a field's
    places: Array | None = None  # (p, k), on a field
    is_by_entry: bool = False  # are the places just the field's own entries?
    settings: Array | None = None  # (M, conditions): those of each value's experiment

    @classmethod
    def of_numbers(
        cls, name: str, numbers: Sequence[str], values: Array, errors: Array | None
    ) -> "Measured":
        index = np.arange(values.size) % len(numbers)
        return cls(name, values.ravel(), _flat(errors, values), index, tuple(numbers))

    @classmethod
    def of_field(
        cls,
        name: str,
        field: ObservedField,
        places: Array | None,
        values: Array,
        errors: Array | None,
    ) -> "Measured":
        """Without `places`, each repeat has a value for every entry."""
        if is_by_entry := places is None:
            places, index = field.coordinates, np.arange(len(field.coordinates))
        else:
            _require_within(places, field, name)
            _, first, inverse = np.unique(places, return_index=True, return_inverse=True, axis=0)
            places, index = places[np.sort(first)], first.argsort().argsort()[inverse]
        if len(places) > MOST_MEASURED_PLACES:
            raise InputError(
                f"{name!r} is measured at {len(places):,} places, and the limit is "
                f"{MOST_MEASURED_PLACES:,}; average neighbours, or take every so many"
            )
        index = np.resize(index, values.size)
        return cls(name, values.ravel(), _flat(errors, values), index, (), places, is_by_entry)

    @property
    def size(self) -> int:
        """The number of places."""
        return len(self.numbers if self.places is None else self.places)

    def place_names(self, axes: Sequence[str]) -> list[str]:
        """Each place in words. A field's go by their coordinates, whose names are `axes`."""
        if self.places is None:
            return [*self.numbers]
        places = (zip(axes, place, strict=True) for place in self.places)
        return [", ".join(f"{axis} = {value:.12g}" for axis, value in each) for each in places]

    def in_runs(self, table: RunTable) -> tuple[Array, Array]:
        """What each run gave at each place, (n, p), and the gradients, (n, p, d)."""
        if self.places is None:
            observed = [table.outputs[name] for name in self.numbers]
            values = np.column_stack([each.values for each in observed])
            return values, np.stack([each.gradients for each in observed], axis=1)
        field, (n, d) = continued(table.fields[self.name], self.places), table.x.shape
        values, gradients = np.full((n, self.size), np.nan), np.full((n, self.size, d), np.nan)
        if not field.failed.all():
            weights = self._weights(field)
            values = (weights @ field.values.T).T
            if field.gradients is not None:
                gradients = np.array([weights @ each for each in field.gradients])
        return values, gradients

    def interpolation_errors(self, table: RunTable, run: int) -> Array:
        """Roughly, at each place: from how far a run's value moves without half of its entries."""
        if self.places is None or self.is_by_entry:
            return np.zeros(self.size)
        field = continued(table.fields[self.name], self.places)
        grid, places = (
            each / spans(field.coordinates) for each in (field.coordinates, self.places)
        )
        if len(grid) < 2:
            return np.zeros(self.size)
        values, (gaps, nearest) = field.values[run], KDTree(grid).query(places, 2)
        halves = [interpolation(grid[half::2], places) @ values[half::2] for half in (1, 0)]
        moves = np.choose(nearest[:, 0] % 2, halves) - self._weights(field) @ values
        errors: Array = np.abs(moves) * gaps[:, 0] / gaps[:, 1].clip(1e-300) / 4
        return np.nan_to_num(errors)

    def _weights(self, field: ObservedField) -> csr_array:
        """From the entries of a field, which may be a cheaper level's, to the places."""
        grid, places = field.coordinates, self.places
        assert places is not None
        if self.is_by_entry and len(grid) == len(places):
            return eye_array(len(grid), format="csr")
        if grid.shape[1] != places.shape[1]:
            raise InputError(f"the levels give {self.name!r} with different coordinates")
        is_indexed = self.is_by_entry and index_shape(grid, field.coordinate_names)
        return interpolation(grid / spans(grid), places / spans(places if is_indexed else grid))


def _flat(errors: Array | None, values: Array) -> Array:
    return np.full(values.size, np.nan) if errors is None else errors.ravel()


def _require_within(places: Array, field: ObservedField, name: str) -> None:
    """A place may lie outside the outermost entries by a cell, as a wall does."""
    grid, axes = field.coordinates, field.coordinate_names
    if grid.shape[1] == 1 and turns_back(grid):
        raise InputError(
            f"the curve {name!r} turns back, so {axes[0]} does not say where a "
            "measurement lies; give it another coordinate, such as the arc length"
        )
    lowest, highest = np.nanmin(grid, axis=0), np.nanmax(grid, axis=0)
    below = above = spans(grid) / max(len(grid) ** (1 / grid.shape[1]), 4)
    if grid.shape[1] == 1:  # its cells may be far smaller at one end
        below, above = np.where(
            ends_vary(field), np.inf, np.minimum(end_steps(field), spans(grid) / 4)
        )
    is_outside = (places < lowest - below) | (places > highest + above)
    for axis in np.flatnonzero(is_outside.any(axis=0)):
        outside = np.unique(places[is_outside[:, axis], axis])
        gap = np.abs(outside - outside.clip(lowest[axis], highest[axis])).max()
        may_be_early = grid.shape[1] == 1 and gap < _OTHER_UNITS * spans(grid)[axis]
        raise (short_runs(field) if may_be_early else InputError)(
            f"{name!r} is measured at {axes[axis]} = {listing(f'{each:g}' for each in outside)}, "
            f"but the solver's goes only from {lowest[axis]:g} to {highest[axis]:g}"
        )


def short_runs(field: ObservedField) -> type[InputError]:
    """The kind of error for measurements that go beyond all of a curve's runs."""
    return ShortRunsError if (~field.failed).sum() < _FEWEST_ALIKE else InputError
