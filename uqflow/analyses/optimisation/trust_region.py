"""Where to search among many design variables: about the best run, as far as steps have succeeded.

The region follows from the stored runs alone, so a study resumes.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from uqflow.analyses.optimisation.landscape import Landscape
from uqflow.analyses.optimisation.schedule import first_steps
from uqflow.analyses.optimisation.space import DesignSpace
from uqflow.arrays import Array, Mask
from uqflow.records.table import RunTable

FIRST_RADIUS = 0.2  # of each variable's range, like the next two
_LARGEST, _SMALLEST = 0.5, 1e-5
_PENALTIES, _STEP = (3, 30), 1e-4  # on a run's excess over a limit; of an input's width
_SHRINKING = 0.7  # slowly, as a step that fails also teaches the errors of the gradients
_MOST_EQUATIONS, _FEWEST_NEAR, _MOST_NEAR = 600, 8, 24  # of a local model


class Region(NamedTuple):
    centre: Array  # (k,)
    radius: float


def terms_of_runs(landscape: Landscape, table: RunTable, step: Array | None = None) -> Array:
    """(terms, n): what the runs themselves gave, where nothing is random. NaN if one failed.

    With a `step` (d,), what their gradients give that far from each.
    """
    space, x = landscape.space, table.x if step is None else table.x + step

    def given(name: str, _: Array) -> Array:
        if name not in table.outputs:  # the classifier of failed runs
            return np.asarray(table.failed - 0.5)
        values, gradients = table.outputs[name].values, table.outputs[name].gradients
        if step is None:
            return values
        return np.asarray(values + gradients[:, step != 0] @ step[step != 0])

    samples = dict.fromkeys(landscape.statistics, space.even_sample(1, 0))
    outputs = {name: partial(given, name) for name in landscape.models}
    return landscape.terms(x[:, space.columns], samples, outputs)


def region_after(landscape: Landscape, table: RunTable, constraints: int) -> Region:
    """Replay the runs: a step that gains widens the region, and one that fails narrows it.

    A gain is one of the objective with either of two penalties on the first so many `constraints`.
    The mild one lets steps cut a curved limit, and the stern one lets them return to it.
    """
    space, terms = landscape.space, terms_of_runs(landscape, table)
    designs = space.nearest(table.x[:, space.columns])
    first = first_steps(space.inputs.uncertain, gradients=bool(table.has_gradient.any()))
    scaled = np.nan_to_num(terms / _steepness(landscape, table, first)[:, None], nan=np.inf)
    excesses = scaled[1 : 1 + constraints].max(axis=0, initial=0)
    merits = scaled[0, :, None] + np.outer(excesses, _PENALTIES)
    best, radius = int(merits[:first, 0].argmin()), FIRST_RADIUS
    for run in range(first, len(designs)):
        step = np.abs((designs[run] - designs[best]) / space.widths)[~space.is_discrete].max()
        if (merits[run] < merits[best]).any():
            best, radius = run, max(2 * step, radius / 2)
        else:
            radius = max(min(step, radius) * _SHRINKING, radius / 4)
        radius = float(np.clip(radius, _SMALLEST, _LARGEST))
    return Region(designs[best], radius)


def _steepness(landscape: Landscape, table: RunTable, first: int) -> Array:
    """(terms,): in these units a Lagrange multiplier is about 1.

    They are the typical norms of the gradients or, without those, the stds of the `first` runs.
    """
    space, terms = landscape.space, terms_of_runs(landscape, table)
    steps = np.diag(_STEP * space.inputs.widths)[space.columns[~space.is_discrete]]
    changes = np.linalg.norm([terms_of_runs(landscape, table, e) - terms for e in steps], axis=0)
    if np.isnan(changes).all(axis=1).any():
        changes = np.abs(np.diff(terms[:, :first]))
    return np.asarray(np.nan_to_num(np.nanmedian(changes, axis=1), nan=1) + 1e-300)


def near_runs(table: RunTable, space: DesignSpace, centre: Array) -> Mask:
    """The runs to fit a local model to: the nearest, the latest, and those that failed."""
    inputs = space.inputs.uncertain
    count = int(np.clip(_MOST_EQUATIONS // (inputs + 1), _FEWEST_NEAR, _MOST_NEAR))
    gaps = np.linalg.norm((table.x[:, space.columns] - centre) / space.widths, axis=1)
    gaps[-1], gaps[table.failed] = 0, np.inf
    nearest = np.argsort(gaps, kind="stable")[: count if table.has_gradient.any() else 5 * inputs]
    return np.asarray(np.isin(range(len(gaps)), nearest) | table.failed)
