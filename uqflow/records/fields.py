"""A curve or a field over the runs of a study."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from uqflow.arrays import Array
from uqflow.records.grids import MismatchError, index_shape, on_one_grid, runs_named
from uqflow.solvers.curves import is_curve
from uqflow.solvers.field_readings import FieldReading
from uqflow.solvers.readings import Reading


@dataclass(frozen=True)
class ObservedField:
    """One field of m entries over n runs, all on one grid. NaN marks what a run did not give."""

    values: Array  # (n, m)
    coordinates: Array  # (m, k); the entries' numbers, from 0, if the solver gave none
    coordinate_names: tuple[str, ...]  # (k,); ("entry",) if the solver gave none
    gradients: Array | None = None  # (n, m, d)
    notes: tuple[str, ...] = ()  # for the verdict: what was done to bring the runs to one grid
    ranges: Array | None = None  # (n, 2): where each run's curve starts and ends, if it said so

    @classmethod
    def of(cls, readings: Mapping[int, Reading | FieldReading | None]) -> "ObservedField":
        """From what each run gave, by the runs' numbers."""
        given = {number: each for number, each in readings.items() if each and each.has_value}
        fields = {number: each for number, each in given.items() if isinstance(each, FieldReading)}
        if not fields:
            return cls(np.full((len(readings), 1), np.nan), np.zeros((1, 1)), ("entry",))
        grid, names, placed, notes = on_one_grid(fields)
        if numbers := [number for number in given if number not in fields]:
            notes.append(f"{runs_named(numbers)} gave one number in place of the field")
        rows = {number: row for row, number in enumerate(readings)}
        values, gradients = np.full((len(rows), len(grid)), np.nan), None
        for number, each in placed:
            values[rows[number], : each.values.size] = each.values.ravel()
            if each.gradient is not None:
                if gradients is None:
                    gradients = np.full((*values.shape, each.gradient.shape[1]), np.nan)
                gradients[rows[number], : each.values.size] = each.gradient
        ranges = None
        if grid.shape[1] == 1 and all(is_curve(each.coordinates) for each in fields.values()):
            ranges = np.full((len(rows), 2), np.nan)
            for number, each in fields.items():
                covered = np.ravel(cast(Array, each.coordinates))[np.isfinite(each.values.ravel())]
                ranges[rows[number]] = np.nanmin(covered), np.nanmax(covered)
        return cls(values, grid, names, gradients, tuple(notes), ranges)

    @cached_property
    def failed(self) -> Any:
        """(n,): the runs without a finite entry."""
        return ~_has_number(self.values)

    @cached_property
    def has_gradient(self) -> Any:
        """(n,): the runs with any derivative."""
        if self.gradients is None:
            return np.zeros(len(self.values), dtype=bool)
        return _has_number(self.gradients)

    def of_run(self, row: int) -> FieldReading:
        """One run's field, without a copy of its numbers."""
        values = self.values[row]
        gradient = (
            self.gradients[row] if self.gradients is not None and self.has_gradient[row] else None
        )
        if shape := index_shape(self.coordinates, self.coordinate_names):
            return FieldReading(values.reshape(shape), gradient=gradient)
        return FieldReading(values, self.coordinates, self.coordinate_names, gradient)


class LazyFields(Mapping[str, ObservedField]):
    """Fields that are put together when they are first used. Many tables serve only for a check."""

    def __init__(self, readings: Mapping[str, Mapping[int, Reading | FieldReading | None]]) -> None:
        self._readings, self._made = readings, dict[str, ObservedField]()

    def __getitem__(self, name: str) -> ObservedField:
        if name not in self._made:
            with naming(name):
                self._made[name] = ObservedField.of(self._readings[name])
        return self._made[name]

    def only(self, names: Collection[str]) -> "LazyFields":
        return LazyFields({key: each for key, each in self._readings.items() if key in names})

    def __contains__(self, name: object) -> bool:
        return name in self._readings

    def __iter__(self) -> Iterator[str]:
        return iter(self._readings)

    def __len__(self) -> int:
        return len(self._readings)


@contextmanager
def naming(name: str) -> Iterator[None]:
    try:
        yield
    except MismatchError as error:
        raise MismatchError(f"the runs of {name!r} cannot be compared: {error}") from None


def _has_number(rows: Array) -> Any:
    return np.array([np.isfinite(row).any() for row in rows], dtype=bool)
