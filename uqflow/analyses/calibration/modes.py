"""The separate modes of a posterior, and its highest point."""

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.special import ndtr

from uqflow.analyses.calibration.likelihood import Likelihood
from uqflow.arrays import Array, Indices
from uqflow.inputs import Inputs

_LOOKED_AT, _LEAST_SHARE = 1024, 0.02
_NEIGHBOURS = int(_LEAST_SHARE * _LOOKED_AT)  # with fewer, a chance gap could split a mode
_STEP, _FARTHEST = 1e-4, 6.0  # in the posterior's stds, and in the prior's


def mode_of_each(scores: Array) -> Indices:
    """Number the draws' clusters from the largest. A mode of under 2% joins the nearest."""
    scaled = scores / np.maximum(scores.std(axis=0), 1e-300)
    some = np.unique(scaled[:_LOOKED_AT], axis=0)
    _, near = KDTree(some).query(some, range(1, min(_NEIGHBOURS, len(some)) + 1))
    rows = np.repeat(np.arange(len(some)), near.shape[1])
    _, labels = connected_components(coo_array((np.ones(near.size), (rows, near.ravel()))))
    sizes = np.bincount(labels)
    is_kept = sizes[labels] >= min(_LEAST_SHARE * len(some), sizes.max())
    labels = labels[is_kept][KDTree(some[is_kept]).query(scaled)[1]]
    return np.asarray(np.argsort(-np.bincount(labels), kind="stable").argsort()[labels])


def most_probable(likelihood: Likelihood, draws: Array) -> Array:
    """The scores at which the density over the inputs' own values peaks, near the best draw."""

    def height(scores: Array) -> Array:
        of_prior = (scores**2).sum(axis=1) / 2 + _stretch(likelihood.inputs, scores)
        return np.asarray(likelihood(scores) - of_prior)

    start, widths = draws[height(draws).argmax()], draws.std(axis=0)
    widths[: len(likelihood.inputs)] *= ~likelihood.inputs.discrete
    if likelihood.inputs.joint_sample:
        return np.asarray(start)

    def depth(move: Array) -> tuple[float, Array]:
        moves = move + _STEP * np.vstack([np.zeros(len(move)), np.eye(len(move))])
        depths = -height((start + widths * moves).clip(-_FARTHEST, _FARTHEST))
        return depths[0], (depths[1:] - depths[0]) / _STEP

    found = minimize(
        depth,
        np.zeros(len(start)),
        jac=True,
        method="L-BFGS-B",
        options={"maxfun": 60, "gtol": 0.003},
    )
    return np.asarray((start + widths * found.x).clip(-_FARTHEST, _FARTHEST))


def _stretch(inputs: Inputs, scores: Array) -> Array:
    """The log-determinant of the change from scores to the continuous inputs, less a constant."""
    total = np.zeros(len(scores))
    if not inputs.joint_sample:
        own = scores[:, : len(inputs)] @ np.linalg.cholesky(inputs.correlation).T
        for i in np.flatnonzero(~inputs.discrete):
            above, below = (inputs.marginals[i].ppf(ndtr(own[:, i] + h)) for h in (0.01, -0.01))
            total += np.log(np.maximum(above - below, 1e-300))
    return total
