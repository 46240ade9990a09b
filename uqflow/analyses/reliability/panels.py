"""The chart of a failure boundary, ready to be drawn."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from uqflow.analyses.reliability.design_points import DesignPoints
from uqflow.arrays import Array
from uqflow.display.annotations import Annotations
from uqflow.estimators.tails.events import Event
from uqflow.inputs import Inputs
from uqflow.plots import charts, reliability
from uqflow.plots.charts import Panel

_STEPS = 80


def boundary_panel(
    event: Event,
    inputs: Inputs,
    runs: tuple[Array, NDArray[np.bool_]],
    points: DesignPoints,
    columns: list[int],
    annotations: Annotations,
) -> Panel:
    """In these two `columns`, with the other inputs at the first design point, or their medians.

    `runs` are the points, and which of them have passed a limit. One input gets its output's curve.
    """
    x, passed = runs
    through = points.x[0] if len(points.x) else inputs.quantiles([0.5])[0]
    reach = np.clip(np.abs(points.scores).max(initial=0) + 1.5, 4, 7.5)
    ends = inputs.quantiles(ndtr([-reach, reach]))
    lines = [np.linspace(ends[0, i], ends[1, i], _STEPS) for i in columns]
    grid = np.tile(through, (_STEPS ** len(columns), 1))
    for i, each in zip(columns, np.meshgrid(*lines), strict=True):
        grid[:, i] = each.ravel()
        if inputs.discrete[i]:
            values = np.unique(inputs.quantiles(ndtr(np.linspace(-reach, reach, 500)))[:, i])
            grid[:, i] = values[np.abs(grid[:, [i]] - values).argmin(axis=1)]
    labels = [annotations.label(inputs.names[i]) for i in columns]
    margins, doubts = event.margins(grid), event.doubts(grid)
    shape = [_STEPS] * len(columns)
    middle, low, high = (
        event.joined(margins + z * doubts).reshape(shape) for z in (0, -1.645, 1.645)
    )
    if len(columns) == 1:
        names = labels[0], "margin, in stds of the runs"
        return partial(
            charts.curve, labels=names, x=lines[0], y=(middle, low, high), span=None, dots=False
        )
    across, down = (inputs.categories.get(inputs.names[i], ()) for i in columns)
    return partial(
        reliability.boundary,
        labels=(labels[0], labels[1]),
        texts=(across, down),
        grid=(lines[0], lines[1]),
        margins=(middle, low, high),
        runs=x[:, columns],
        passed=passed,
        design_points=points.x[:, columns],
    )
