"""Choosing a batch of runs by integrated variance reduction, for any question."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from uqflow.arrays import Array, Indices, Mask
from uqflow.estimators.surrogate import Surrogate
from uqflow.inputs import Inputs


class Goal(NamedTuple):
    """A surrogate, and the places where its posterior variance matters."""

    surrogate: Surrogate
    points: Array  # (m, d)
    weights: Array  # (m,): usually a functional's influence
    share: float = 1.0  # how much it counts beside the other goals


def select_batch(goals: Sequence[Goal], candidates: Array, count: int, pending: Array) -> Array:
    """Of the `candidates`, the `count` that most lower the goals' weighted posterior variance.

    A Gaussian process's variance does not depend on the values, so `pending` runs count already.
    """
    covariances = (
        covariance_given(goal.surrogate, np.vstack([candidates, goal.points]), pending)
        for goal in goals
    )
    weights, shares = [goal.weights for goal in goals], [goal.share for goal in goals]
    return np.asarray(candidates[greedy(covariances, weights, count, shares)])


def covariance_given(model: Surrogate, points: Array, pending: Array) -> Array:
    """The model's covariance at `points`, once it also knows the values at `pending`."""
    joint, m = model.predict_covariance(np.vstack([points, pending])), len(points)
    if not len(pending):
        return joint
    variances, modes = np.linalg.eigh(joint[m:, m:])
    floor = 1e-9 * (joint.diagonal().max() or 1)
    explained = joint[:m, m:] @ modes / np.sqrt(np.maximum(variances, 0) + floor)
    return np.asarray(joint[:m, :m] - explained @ explained.T)


def greedy(
    covariances: Iterable[Array], weights: list[Array], count: int, shares: ArrayLike = 1.0
) -> Indices:
    """Pick, one by one, the candidates that most lower the weighted variance.

    Each covariance is of the candidates, then of the points that `weights` belong to. `shares` say
    how much each one's weighted variance counts.
    """
    rows, totals = [], []
    for covariance, weight in zip(covariances, weights, strict=True):
        size, unit = len(covariance) - len(weight), covariance.diagonal().max() or 1
        totals.append(weight @ covariance.diagonal()[size:] / unit or 1)
        rows.append(covariance[:size] / unit)
    totals = list(np.divide(np.array(totals), shares))
    chosen: list[int] = []
    for _ in range(count):
        gain = np.zeros(size)
        for row, weight, total in zip(rows, weights, totals, strict=True):
            gain += row[:, size:] ** 2 @ weight / (np.abs(row.diagonal()) + 1e-9) / total
        gain[chosen] = -1
        chosen.append(best := int(gain.argmax()))
        for row in rows:
            row -= np.outer(row[:, best], row[best] / (abs(row[best, best]) + 1e-9))
    return np.array(chosen, dtype=np.intp)


def near_failures(points: Array, runs: Array, failed: Mask, inputs: Inputs) -> Mask:
    """Mark the `points` whose nearest of the `runs` has failed: more runs there would fail too."""
    if not failed.any():
        return np.zeros(len(points), dtype=bool)
    scale, columns = points.std(axis=0), inputs.categories_by_column

    def placed(x: Array) -> Array:
        """All categories lie equally far apart: about as far as the ends of another input."""
        corners = [2.0 * (x[:, [i]] == np.arange(len(each))) for i, each in columns.items()]
        ordered = x / np.where(scale > 0, scale, 1)
        return np.hstack([ordered[:, ~inputs.categorical], *corners])

    return np.asarray(failed[KDTree(placed(runs)).query(placed(points))[1]])
