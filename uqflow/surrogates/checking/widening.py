"""Widening a model's intervals to the errors that it makes on held-out samples."""

from dataclasses import replace

import numpy as np

from uqflow.arrays import Array
from uqflow.surrogates.model import Model
from uqflow.surrogates.regions.models import Composite

_DEGREES = 3  # of Student's t, under which one fold in five can go astray without ruling the rest
_SCALE_OF_NORMAL = 0.7935  # that which it finds in standard normal errors
_MOST = 100.0  # in one step
# Margins: on the factor's own standard error, and for what a shortlist that was drawn up with all
# the samples gives away. Set on the benchmark's development functions.
_FOR_FEW_ERRORS, _FOR_FREEDOM = 0.75, 0.2


def shortfall(errors: Array, std: Array, freedom_share: float) -> float:
    """The factor by which held-out `errors` exceed their `std`, with a margin.

    It is the scale of Student's t, by maximum likelihood. A flat region, where predictions are
    exact, does not count. `freedom_share` is how many numbers were fitted for each observation.
    """
    if not (counts := (errors != 0) & (std > 0) & np.isfinite(std)).any():
        return 1.0
    squares = (np.abs(errors[counts]) / std[counts]).clip(1 / _MOST, 10 * _MOST) ** 2
    variance = squares.mean()
    for _ in range(30):  # expectation maximisation
        variance = np.mean((_DEGREES + 1) * squares / (_DEGREES + squares / variance))
    margin = 1 + _FOR_FEW_ERRORS / np.sqrt(len(squares)) + _FOR_FREEDOM * min(freedom_share, 2)
    return float(min(margin * np.sqrt(variance) / _SCALE_OF_NORMAL, _MOST))


def widened(model: Model, factor: float) -> Model:
    """`model` with each posterior's std times `factor`. A boundary between regions stays."""
    if isinstance(model, Composite):
        sides = tuple(widened(side, factor) for side in model.models[:2])
        return replace(model, members=sides[0].members, models=sides + model.models[2:])
    members = (
        replace(each, posterior=each.posterior.inflated(factor**2)) for each in model.members
    )
    return replace(model, members=tuple(members))
