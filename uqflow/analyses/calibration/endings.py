"""Curves that end early, as when a battery reaches its cut-off. Such a run has not failed.

Its curve is continued, so that the emulator has a smooth value at every place. That it ended before
a measurement counts against its inputs, through a model of where curves end.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import log_ndtr

from uqflow.analyses.fit_arguments import for_inputs
from uqflow.arrays import Array, Indices
from uqflow.errors import UqflowWarning
from uqflow.inputs import Inputs
from uqflow.records.fields import ObservedField
from uqflow.solvers.curves import is_curve
from uqflow.surrogates.fitting import fit
from uqflow.surrogates.model import Model

_CONTINUED = 8  # further entries, on the way to a place that no run has reached


def ranges_of(field: ObservedField) -> Array | None:
    """(n, 2): the first and last coordinate of each run's curve. None if it is no curve."""
    if field.ranges is not None or not is_curve(field.coordinates):
        return field.ranges
    covered = np.ma.masked_where(
        np.isnan(field.values), np.tile(field.coordinates.T, (len(field.values), 1))
    )
    return np.column_stack([covered.min(axis=1).filled(np.nan), covered.max(axis=1).filled(np.nan)])


def end_steps(field: ObservedField) -> Array:
    """The distance between the entries at a curve's lower end, and at its upper."""
    steps = np.diff(np.unique(field.coordinates[np.isfinite(field.coordinates)]))
    return steps[[0, -1]] if len(steps) else np.zeros(2)


def ends_vary(field: ObservedField) -> Array:
    """Whether the runs' curves differ in their lower end, and in their upper."""
    if (ranges := ranges_of(field)) is None or field.failed.all():
        return np.zeros(2, dtype=bool)
    return np.asarray(np.ptp(ranges[~field.failed], axis=0) > end_steps(field) / 2)


def continued(field: ObservedField, places: Array | None = None) -> ObservedField:
    """Carry each run on in a straight line, over the whole grid and out to any `places` (p, 1)."""
    if not (varies := ends_vary(field)).any():
        return field
    grid = field.coordinates[:, 0]
    ends, line = (np.nanmin(grid), np.nanmax(grid)), grid
    for end, reach, side, is_open in zip(ends, (np.min, np.max), (-1, 1), varies, strict=True):
        if is_open and places is not None and side * (reach(places) - end) > 0:
            line = np.append(line, np.linspace(end, reach(places), _CONTINUED + 1)[1:])
    order = np.argsort(line, kind="stable")
    span = np.nanmax(field.values) - np.nanmin(field.values)
    limits = np.nanmin(field.values) - span, np.nanmax(field.values) + span
    values = np.pad(field.values, ((0, 0), (0, len(line) - len(grid))), constant_values=np.nan)
    values, line = values[:, order], line[order]
    for row in values:
        known = np.flatnonzero(np.isfinite(row))
        for (inner, tip), beyond in _tips(known):
            slope = (row[tip] - row[inner]) / ((line[tip] - line[inner]) or np.inf)
            row[beyond] = np.clip(row[tip] + slope * (line[beyond] - line[tip]), *limits)
    gradients = field.gradients
    if gradients is not None:  # a continued entry has none
        more = (0, 0), (0, len(line) - len(grid)), (0, 0)
        gradients = np.pad(gradients, more, constant_values=np.nan)[:, order]
    notes = tuple(note for note in field.notes if "another number of entries" not in note)
    return replace(
        field, values=values, coordinates=line[:, None], gradients=gradients, notes=notes
    )


def _tips(known: Indices) -> list[tuple[tuple[int, int], slice]]:
    """For each end of a run's `known` entries: the last two, and those beyond."""
    if not len(known):
        return []
    first, second, before, last = known[[0, min(1, len(known) - 1), max(len(known) - 2, 0), -1]]
    return [((second, first), slice(first)), ((before, last), slice(last + 1, None))]


@dataclass(frozen=True)
class Ending:
    """A model of where a curve ends, on one `side`: -1 for its lower end, and 1 for its upper."""

    model: Model
    side: int
    slack: float  # by how much a curve may fall short of a place, and still reach it

    @classmethod
    def of(cls, field: ObservedField, x: Array, inputs: Inputs) -> "list[Ending]":
        """One for each side on which the runs at `x` differ."""
        ranges, good, found = ranges_of(field), ~field.failed, []
        for column in np.flatnonzero(ends_vary(field)):
            assert ranges is not None
            with warnings.catch_warnings(action="ignore", category=UqflowWarning):
                arguments = for_inputs(inputs, x[good], {})
                model = fit(x[good], ranges[good, column], quick=True, **arguments)
            found.append(cls(model, 2 * int(column) - 1, end_steps(field)[column] / 2))
        return found

    def log_chance(self, x: Array, place: float) -> Array:
        """That the curve at each point reaches a `place`. Even odds or better count as certain.

        Otherwise the model's std alone would draw a posterior towards the runs.
        """
        model, level, _ = self.model.sloped(place - self.side * self.slack, is_upper=self.side < 0)
        std = np.hypot(np.hypot(model.predict_std(x), model.scatter), self.slack / 10 + 1e-100)
        return np.asarray(
            np.minimum(log_ndtr(self.side * (model.predict(x) - level) / std) + np.log(2), 0)
        )

    def reaches(self, x: Array, places: Array) -> Array:
        """Which `places` (p,) the curves at most of the points `x` reach."""
        return np.asarray(self.side * (np.median(self.model.predict(x)) - places) >= -self.slack)
