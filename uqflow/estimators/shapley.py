"""Shapley effects: a split of the variance among inputs that need not be independent.

An input's effect is the variance that it explains beyond the inputs known before it, averaged over
all orders of the inputs (Owen, 2014; Song, Nelson and Staum, 2016).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from uqflow.arrays import Array, Indices
from uqflow.estimators.intervals import Interval, interval
from uqflow.inputs import Inputs
from uqflow.inputs.conditional import Walks, matching, orders_of, walks_of

Function = Callable[[Array], Array]
_DRAWN_POINTS = 6000
_LINEAR_ORDERS = 2048


def shapley_effects(predict: Function, drawn: Function, inputs: Inputs, seed: int) -> Interval:
    """Each input's share (d,) of the summed variances of k functions. The estimates sum to one.

    At m points, `predict` gives the surrogate's values (k, m), and `drawn` those of functions
    drawn from it, (draws, k, m).
    """
    repeats, d = walks_of(inputs, seed), len(inputs)
    copula, scores = (
        repeats[0].copula,
        np.vstack([each.scores[each.ends.ravel()] for each in repeats]),
    )
    values = predict(copula.values(scores))
    size = float(np.ptp(values, axis=1).max()) or 1.0  # so that no square overflows

    def effects(function: Function, walks: Walks) -> Array:
        return _effects(lambda z: function(copula.values(z)) / size, walks)

    found, bias = np.array([effects(predict, walks) for walks in repeats]), np.zeros(d)
    if sample := inputs.joint_sample:
        far = [replace(w, donors=w.far_donors) for w in repeats if w.far_donors is not None]
        shares = _shares(found.mean(axis=0))
        # The neighbours' bias shows in how it grows with their distance.
        bias = np.abs(_shares(np.mean([effects(predict, walks) for walks in far], axis=0)) - shares)
        # A regression on few rows explains too much, which evens out the shares.
        bias += np.abs(shares - 1 / d) * min(d / len(sample.rows), 1) / 2
        bias += (matching(inputs, sample)[1] * np.abs(shares - shares[:, None])).max(axis=1) / 2
    else:
        centred = (values - values.mean(axis=1, keepdims=True)) / size
        slopes = np.linalg.lstsq(scores, centred.T)[0].T
        found += [_linear_error(slopes, w, [seed, 7, number]) for number, w in enumerate(repeats)]

    few = repeats[0].some(max(_DRAWN_POINTS // (d + 1), 64))
    deviations = _shares(effects(drawn, few)) - _shares(effects(predict, few))
    pooled, total = _shares(found.mean(axis=0)), found.sum(axis=1, keepdims=True)
    linearised = (found - total * pooled) / (total.mean() or 1)  # the error of that ratio
    estimate, lower, upper = interval(pooled, linearised, deviations, bias).clipped(0, 1)
    estimate = _shares(estimate)
    return Interval(estimate, np.minimum(lower, estimate), np.maximum(upper, estimate))


def _effects(function: Function, walks: Walks) -> Array:
    """(..., d) variances, for a function that takes (p, m, d) scores to (..., k, p m) values.

    Half the squared distance to a walk's end estimates the variance that is left (Jansen, 1999).
    Each step lowers that by the effect of one input (Goda, 2021).
    """
    at_end, left = function(walks.scores[walks.ends]), []
    for scores in walks.steps():
        squares = ((function(scores) - at_end) ** 2).sum(axis=-2)
        left.append(squares.reshape(*squares.shape[:-1], *walks.ends.shape).mean(axis=-1) / 2)
    return _by_input(-np.diff(np.stack(left, axis=-1), append=0), walks.orders)


def _linear_error(slopes: Array, walks: Walks, seed: list[int]) -> Array:
    """A control variate: what the walks miss of the effects of functions linear in the scores."""
    d = slopes.shape[1]
    orders = orders_of(d, _LINEAR_ORDERS, seed)
    exact = _by_input(((walks.copula.factors(orders) @ slopes.T) ** 2).sum(axis=2), orders)
    return exact - _effects(lambda z: slopes @ z.reshape(-1, d).T, walks)


def _by_input(gains: Array, orders: Indices) -> Array:
    """From (..., p, d) by order and step, to the mean (..., d) by input."""
    return np.asarray(gains[..., np.arange(len(orders))[:, None], orders.argsort()].mean(axis=-2))


def _shares(effects: Array) -> Array:
    total = effects.sum(axis=-1, keepdims=True)
    return np.asarray(effects / np.where(total > 0, total, np.inf))
