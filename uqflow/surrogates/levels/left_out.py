"""Left-out predictions that show a model's error at a point where no level has been run."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from uqflow.arrays import Array, Indices
from uqflow.surrogates.levels.model import Linked
from uqflow.surrogates.model import Model
from uqflow.surrogates.regions.models import Composite

_SAME_POINT = 1e-5  # of the inputs' spans, as in a file of six digits


def left_out_at_all_levels(model: Model, own: Array | None = None) -> Array:
    """Its `left_out_table`, where the cheaper runs at a sample's point are left out with it.

    While they stay, only the discrepancy is put to the test, however poor the cheaper model is.
    Its `own` table may be another of that form.
    """
    table = np.array(model.left_out_table() if own is None else own)
    for part in _smooth_parts(model):
        if isinstance(part, Linked):
            changes, stds = _inherited(part, _points_of(part))
            places = np.arange(len(changes))
            if len(places) < table.shape[1]:  # it has the samples of one region
                places = twins_among(part.left_out_table()[:1].T, table[:1].T)
            rows = np.flatnonzero(places >= 0)
            table[1::2, rows] += changes[places[rows]]
            table[2::2, rows] = np.hypot(table[2::2, rows], stds[places[rows]])
    return table


def checked_at_all_levels(model: Model) -> Model:
    """`model`, with a `held_out_table` that leaves out the cheaper runs at each point too."""
    if model.below is None:
        return model
    return replace(model, held_out=left_out_at_all_levels(model, model.held_out_table()))


def _inherited(model: Linked, x: Array) -> Array:
    """(2, m): how its predictions change without the cheaper runs at `x`, and the std of that."""
    found = np.zeros((2, len(x)))
    for part in _smooth_parts(model.below):
        twins = twins_among(_points_of(part), x)
        if len(rows := np.flatnonzero(twins >= 0)):
            table = left_out_at_all_levels(part) if part.held_out is None else part.held_out
            predicted, std = table[1:3, twins[rows]]
            found[:, rows] = predicted - part.predict(x[rows]), std
    return model.factor * np.nan_to_num(found)


def _smooth_parts(model: Model) -> list[Model]:
    """The third part of a model with two regions is their boundary."""
    parts = model.models[:2] if isinstance(model, Composite) else ()
    return [each for part in parts for each in _smooth_parts(part)] or [model]


def twins_among(points: Array, x: Array) -> Indices:
    """For each row of `x`, the one of the `points` that is the same, or else -1."""
    spans = np.ptp(np.vstack([points, x]), axis=0)
    spans[spans == 0] = 1
    gaps, nearest = KDTree(points / spans).query(x / spans, p=np.inf)
    return np.where(gaps <= _SAME_POINT, nearest, -1)


def _points_of(model: Model) -> Array:
    """For each row of its `left_out_table`."""
    return model.scaling.plain(model.points)[model.sample_of_row]
