"""Widening a model's intervals to the errors that it makes on held-out samples."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from uqflow.arrays import Array
from uqflow.surrogates.model import Model
from uqflow.surrogates.regions.models import Composite, Piecewise

_SCALE_OF_NORMAL = 0.612  # that which a Cauchy distribution finds in standard normal errors
_LEAST, _MOST = 1e-2, 1e6  # errors, over their std
_MOST_STEPS, _WIDE_ENOUGH = 3, 1.05
# These were set on the benchmark's development functions. First the margins: on the factor's own
# standard error, and for what a shortlist that was drawn up with all the samples gives away.
_FOR_FEW_ERRORS, _FOR_FREEDOM = 0.75, 0.2
# A large shortfall comes partly of the samples that a fold lacks. This power of what lies beyond
# the first number is put down to that, up to the last.
_LARGE, _POWER, _MOST_EXCUSED = 2.0, 0.3, 3.0

Misses = Callable[[Model], tuple[Array, Array]]  # a model's errors at some points, and their std


def widened_to(
    misses: Misses, model: Model, x: Array, freedom_share: float, *, is_random: bool
) -> Model:
    """`model`, with each region's std widened to suit its `misses` at the points `x` in it.

    `freedom_share` is how many numbers were fitted for each observation. If the simulator
    `is_random`, its scatter makes up most of a miss, and no widening would remove the shortfall.
    """
    regions = list(_regions(model, x, np.ones(len(x), dtype=bool)))

    def shortfalls(model: Model) -> Array:
        errors, std = misses(model)
        return np.array([shortfall(errors[rows], std[rows], freedom_share) for rows in regions])

    factors = shortfalls(model)
    excused = ((factors / _LARGE) ** _POWER).clip(1, _MOST_EXCUSED)
    # The gaps between a model's members do not widen with it, so one step may fall short.
    for step in range(1, _MOST_STEPS + 1):
        if (largest := (factors / excused).max()) > 1:
            model = _widened(model, iter(np.maximum(factors / excused, 1)))
        if largest < _WIDE_ENOUGH or step == _MOST_STEPS or is_random:
            break
        factors = shortfalls(model)
    return model


def shortfall(errors: Array, std: Array, freedom_share: float) -> float:
    """The factor by which held-out `errors` exceed their `std`, with a margin.

    It is the scale of a Cauchy distribution, by maximum likelihood, so a fold or two can go astray
    without ruling the rest. A flat region, where predictions are exact, does not count.
    """
    if not (counts := (errors != 0) & (std > 0) & np.isfinite(std)).any():
        return 1.0
    squares = (np.abs(errors[counts]) / std[counts]).clip(_LEAST, _MOST) ** 2
    variance = np.median(squares)
    for _ in range(30):  # expectation maximisation
        variance = np.mean(2 * squares / (1 + squares / variance))
    margin = 1 + _FOR_FEW_ERRORS / np.sqrt(len(squares)) + _FOR_FREEDOM * min(freedom_share, 2)
    return float(margin * np.sqrt(variance) / _SCALE_OF_NORMAL)


def _regions(model: Model, x: Array, rows: NDArray[np.bool_]) -> Iterator[NDArray[np.bool_]]:
    """For each smooth part of the model, which of these `rows` of `x` it predicts."""
    if isinstance(model, Piecewise):
        inside = model.models[2].predict(model.plain(x)) > 0
        yield from _regions(model.models[0], x, rows & inside)
        yield from _regions(model.models[1], x, rows & ~inside)
    elif isinstance(model, Composite):
        yield from _regions(model.models[0], x, rows)
    else:
        yield rows


def _widened(model: Model, factors: Iterator[float]) -> Model:
    """With each smooth part's std times the next of the `factors`. A boundary stays as it is."""
    if isinstance(model, Composite):
        sides = tuple(_widened(side, factors) for side in model.models[:2])
        return replace(model, members=sides[0].members, models=sides + model.models[2:])
    gain = float(next(factors)) ** 2
    members = (replace(each, posterior=each.posterior.inflated(gain)) for each in model.members)
    return replace(model, members=tuple(members))
