"""Observations of which only the sign is known, by expectation propagation (Minka, 2001).

Each sign is replaced by a pseudo-observation, a value with a normal error, that has nearly the same
effect on the posterior. The formulas are those of Rasmussen and Williams (2006), section 3.6.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cholesky, solve_triangular
from scipy.special import erfcx, log_ndtr

from uqflow.arrays import Array

_MOST_SWEEPS, _TOLERANCE = 60, 0.01  # in standard deviations
_DAMPING = 0.5  # all sites move at once, and neighbours say the same
_WEAKEST, _STRONGEST = 1e-6, 1e4  # a site's precision, over that of the rest


@dataclass(frozen=True)
class PseudoObservations:
    precisions: Array
    shifts: Array  # each value times its precision
    scores: Array  # how many standard deviations the others put each on its own side
    deviance: float  # -2 ln of the probability of all the signs

    @property
    def values(self) -> Array:
        return self.shifts / self.precisions

    def errors(self, noise: ArrayLike = 0.0) -> Array:
        """Their stds, for signs of values that had this much variance of `noise` in them."""
        return np.asarray(np.sqrt(1 / self.precisions + np.asarray(noise)))


def propagate_signs(
    mean: Array, covariance: Array, signs: Array, start: PseudoObservations | None = None
) -> PseudoObservations:
    """For a normal vector whose entries are known to have these `signs`, each 1 or -1."""
    precisions = start.precisions.copy() if start else _WEAKEST / covariance.diagonal()
    shifts = start.shifts - precisions * mean if start else np.zeros(len(mean))
    for sweep in range(1, _MOST_SWEEPS + 1):
        root = np.sqrt(precisions)
        scaled = root[:, None] * covariance
        lower = cholesky(np.eye(len(mean)) + scaled * root, lower=True, check_finite=False)
        explained = solve_triangular(lower, scaled, lower=True, check_finite=False)
        variance = covariance.diagonal() - np.einsum("ij,ij->j", explained, explained)
        variance = np.maximum(variance, 1e-13 * covariance.diagonal())
        centre = covariance @ shifts - explained.T @ (explained @ shifts)

        # The cavity is the posterior without an entry's own site.
        cavity_variance = variance / np.maximum(1 - variance * precisions, 0.1 / _STRONGEST)
        cavity_mean = cavity_variance * (centre / variance - shifts)
        std = np.sqrt(cavity_variance)
        scores = signs * (cavity_mean + mean) / std
        pull = np.sqrt(2 / np.pi) / erfcx(-np.minimum(scores, 30) / np.sqrt(2))
        shrinkage = np.where(scores < -(_STRONGEST**0.5), 1, pull * (pull + scores))
        shrinkage = shrinkage.clip(_WEAKEST, 1 - 1 / _STRONGEST)
        cut_mean, cut_variance = cavity_mean + signs * std * pull, cavity_variance * (1 - shrinkage)

        gaps = np.abs(cut_mean - centre) + np.abs(np.sqrt(cut_variance) - np.sqrt(variance))
        if sweep == _MOST_SWEEPS or (gaps < _TOLERANCE * np.sqrt(variance)).all():
            break
        precisions += _DAMPING * (shrinkage / cut_variance - precisions)
        shifts += _DAMPING * (cut_mean / cut_variance - cavity_mean / cavity_variance - shifts)

    of_sites = np.log(cavity_variance / variance) + cavity_mean**2 / cavity_variance
    of_sites += 2 * log_ndtr(scores) - centre**2 / variance
    deviance = 2 * np.log(lower.diagonal()).sum() - shifts @ centre - of_sites.sum()
    # Signs that are next to impossible leave no digits, but all are no likelier than any one.
    least = -2 * log_ndtr(signs * mean / np.sqrt(covariance.diagonal())).min()
    return PseudoObservations(precisions, shifts + precisions * mean, scores, max(least, deviance))
