"""Axes and ranges learned from the gradients, and the penalty for having learned them."""

from dataclasses import dataclass

import numpy as np
from scipy.special import multigammaln

from uqflow.arrays import Array
from uqflow.gp.process import Observations


@dataclass(frozen=True)
class Rotation:
    """The axes along which ranges are measured, and how steep the function is along each."""

    axes: Array  # (d, d), as rows
    log_steepness: Array  # (d,): ln of the mean squared slope along each, over the mean of all
    overfitting: float = 0.0  # the deviance that the axes gain merely by being fitted


def along_inputs(gradients: Array, *, centred: bool) -> Rotation:
    """The inputs' own axes.

    `gradients` (n, d) has NaN where there is none. `centred` leaves their mean to the trend.
    """
    known = ~np.isnan(gradients)
    counts, slopes = known.sum(axis=0), np.nan_to_num(gradients)
    if centred:
        slopes = known * (slopes - slopes.sum(axis=0) / np.maximum(counts, 1))
    squares = (slopes**2).sum(axis=0) / np.maximum(counts, 1)
    seen = counts > centred
    steepness = (
        np.where(seen, squares / (squares[seen].mean() or 1), 1) if seen.any() else 1 + 0 * squares
    )
    return Rotation(np.eye(len(squares)), np.log(steepness + 1e-8))


def rotated(gradients: Array, *, centred: bool) -> Rotation:
    """The principal axes of the gradients' covariance, shrunk towards the inputs' own.

    Few gradients in many inputs always lie in a subspace, so the plain covariance overfits. With
    an inverse Wishart prior their marginal likelihood has a closed form. That picks the shrinkage,
    and its gap to the fitted likelihood says how much the axes overfit.
    """
    slopes = gradients[~np.isnan(gradients).any(axis=1)]
    slopes = slopes - centred * slopes.mean(axis=0)
    n, d = len(slopes) - centred, slopes.shape[1]
    scatter = slopes.T @ slopes
    own = scatter.diagonal() / n + 1e-8 * (scatter.trace() / (n * d) or 1)

    priors = []
    for power in (1, 0.5, 0):  # from each input's own variance to one for all
        base = own**power * own.mean() / (own**power).mean()
        eigenvalues = np.linalg.eigvalsh(scatter / np.sqrt(np.outer(base, base))).clip(0)
        for strength in (1, 3, 10, 30, 100, 1000):
            freedom, sizes = d - 1 + strength, strength * np.geomspace(1e-8, 3, 36)
            deviances = (freedom + n) * np.log(sizes[:, None] + eigenvalues).sum(axis=1)
            deviances += n * np.log(np.pi * base).sum() - freedom * d * np.log(sizes)
            deviances += 2 * (multigammaln(freedom / 2, d) - multigammaln((freedom + n) / 2, d))
            priors.append((deviances.min(), sizes[deviances.argmin()] * base))
    marginal, shrinkage = min(priors, key=lambda prior: prior[0])

    variances, directions = np.linalg.eigh(scatter + np.diag(shrinkage))
    variances = np.maximum(variances, 1e-12 * variances.max())
    size = max(((slopes @ directions) ** 2 / variances).sum() / (n * d), 1e-300)
    fitted = n * (d + np.log(2 * np.pi * size * variances).sum())
    steepness = np.log(variances[::-1] / variances.mean())
    return Rotation(directions.T[::-1].copy(), steepness, max(marginal - fitted, 0.0))


def _gradient_moment(observations: Observations) -> Array:
    """The mean of g g^T, (d, d), in which a gradient with a large known error counts for little."""
    sites = observations.sites
    _, gradients = sites.unstack(observations.data)
    _, errors = sites.unstack(observations.known_error)
    weighted = gradients / (1 + (errors / 5) ** 2)
    counts = np.sqrt(np.maximum(sites.known.sum(axis=0), 1))
    return np.asarray((weighted / counts).T @ (weighted / counts))


def relative_steepness(observations: Observations, axes: Array) -> Array:
    """The mean squared slope along each axis, over the mean of them all.

    The prior expects it to go as 1 / range^2.
    """
    moment = _gradient_moment(observations)
    unseen = np.flatnonzero(~observations.sites.known.any(axis=0))
    typical = moment.trace() / (len(moment) - len(unseen)) or 1.0
    moment[unseen, unseen] = typical
    return np.asarray(np.einsum("ab,bc,ac->a", axes, moment, axes) / typical + 1e-3)


def gradient_axes(observations: Observations) -> Array:
    """The principal directions of the gradients, as rows, the steepest first."""
    if not observations.sites.has_gradient:
        return np.eye(observations.sites.points.shape[1])
    return np.linalg.eigh(_gradient_moment(observations)).eigenvectors.T[::-1].copy()
