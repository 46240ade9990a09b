"""The most likely failure point of each region, and what it says of the inputs' importance."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from uqflow.arrays import Array
from uqflow.estimators.tails.estimates import Tail
from uqflow.estimators.tails.events import Event
from uqflow.inputs import Inputs

_MOST_REGIONS, _LEAST_SHARE = 6, 0.01
_SAME_REGION = 0.6  # of a design point's distance, along its direction
_STEP = 1e-3


class DesignPoints(NamedTuple):
    scores: Array  # (k, d): independent and standard normal
    x: Array  # (k, d)
    shares: Array  # (k,): of the probability, the largest first


def design_points(tail: Tail, inputs: Inputs) -> DesignPoints:
    """From the likeliest failing point that no region has yet, to the nearest on the boundary."""
    failing, found = tail.sample[np.flatnonzero(tail.happens)], list[Array]()
    scores, x, weights = failing.scores, [], failing.weights / (failing.weights.sum() or 1)
    is_left, distances = np.ones(len(weights), dtype=bool), np.linalg.norm(scores, axis=1)
    for _ in range(2 * _MOST_REGIONS):
        if weights[is_left].sum() < _LEAST_SHARE or len(found) == _MOST_REGIONS:
            break
        row = np.flatnonzero(is_left)[distances[is_left].argmin()]
        point = scores[row] if inputs.joint_sample else _nearest(tail.event, inputs, scores[row])
        if not any(point @ each >= (1 + _SAME_REGION) / 2 * (each @ each) for each in found):
            found.append(point)
            x.append(failing.x[row] if inputs.joint_sample else inputs.from_normal(point[None])[0])
        for each in (point, scores[row]):
            is_left &= scores @ each < _SAME_REGION * (each @ each)
    points, shares = np.reshape(found, (-1, len(inputs))), np.empty(0)
    if found:
        depths = scores @ points.T - (points**2).sum(axis=1) / 2
        shares = np.bincount(depths.argmax(axis=1), weights, len(points)).astype(float)
    order = np.argsort(-shares, kind="stable")
    return DesignPoints(points[order], np.reshape(x, points.shape)[order], shares[order])


def importance(points: DesignPoints, inputs: Inputs) -> Array:
    """FORM's importance factors (d,), averaged over the regions by their shares.

    For correlated inputs they are those of Der Kiureghian (2005): an input that the simulator does
    not use has none.
    """
    slopes = points.scores.copy()
    if not (inputs.independent or inputs.joint_sample):
        slopes = np.linalg.solve(np.linalg.cholesky(inputs.correlation).T, slopes.T).T.astype(float)
    for i in np.flatnonzero(inputs.categorical):  # a category is as far out as it is rare
        values = inputs.marginals[i].ppf((np.arange(2**16) + 0.5) / 2**16)
        chances = (points.x[:, [i]] == values).mean(axis=1)
        slopes[:, i] = ndtri(chances.clip(2**-17, 0.5))
    squares = slopes**2
    return np.asarray(points.shares @ (squares / np.maximum(squares.sum(axis=1)[:, None], 1e-12)))


def _nearest(event: Event, inputs: Inputs, start: Array) -> Array:
    """FORM on the surrogate, from a failing point. Discrete inputs keep their values."""
    x, is_free = inputs.from_normal(start[None]), ~inputs.discrete
    if inputs.independent:
        start = np.where(is_free, start, inputs.to_normal(x)[0])
    if not is_free.any():
        return start
    rows = slice(None) if event.needs_all else [event.margins(x)[:, 0].argmin()]
    steps = _STEP * np.eye(is_free.sum())

    def depth(free: Array) -> Array:
        scores = np.tile(start, (len(free), 1))
        scores[:, is_free] = free
        return -event.margins(np.where(is_free, inputs.from_normal(scores), x))[rows]

    constraint = {
        "type": "ineq",
        "fun": lambda free: depth(free[None])[:, 0],
        "jac": lambda free: (depth(free + steps) - depth(free - steps)) / (2 * _STEP),
    }
    found = minimize(
        lambda free: (free @ free / 2, free),
        start[is_free],
        jac=True,
        method="SLSQP",
        constraints=constraint,
        options={"maxiter": 40},
    ).x
    point = start.copy()
    point[is_free] = found
    return point if depth(found[None]).min() > -1e-3 and point @ point <= start @ start else start
