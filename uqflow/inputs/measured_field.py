"""Learning a random field from measured realisations."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from uqflow.arrays import Array
from uqflow.inputs.random_field import KERNELS

_MOST_PLACES = 200  # in the likelihood


@dataclass(frozen=True)
class Shifted:
    """A distribution for each of m places: a pooled one, with other normal scores."""

    pooled: Callable[[Array], Array]
    means: Array  # (m,)
    stds: Array  # (m,)

    @classmethod
    def of(cls, pooled: Callable[[Array], Array], scores: Array) -> "Shifted":
        """Each place's own mean and std count as far as they differ by more than chance."""
        count, variances = len(scores), scores.var(axis=0, ddof=1) + 1e-12
        means = _shrunk(scores.mean(axis=0), variances.mean() / count)
        stds = np.exp(_shrunk(np.log(variances) / 2, 0.5 / (count - 1)))
        return cls(pooled, means, stds * np.sqrt((1 - means.var()) / np.mean(stds**2)))

    def ppf(self, probabilities: Array) -> Array:
        return self.pooled(ndtr(self.means + self.stds * ndtri(probabilities)))


def normal_scores(samples: Array) -> Array:
    return np.asarray(ndtri((rankdata(samples) - 0.5) / samples.size).reshape(samples.shape))


def likeliest_correlation(places: Array, scores: Array, kernels: list[str]) -> tuple[Array, str]:
    """The lengths and the kernel of most likelihood, for standard `scores` (n, m) at the places."""
    kept = np.random.default_rng(0).permutation(len(places))[:_MOST_PLACES]
    spans, scores = np.where(np.ptp(places, axis=0), np.ptp(places, axis=0), 1), scores[:, kept]
    points = places[kept] / spans

    def deviance(logs: Array, kernel: str) -> float:
        """The last of the `logs` is of the share of noise, which would pass for roughness."""
        scaled, noise = points / np.exp(logs[:-1]), np.exp(logs[-1])
        matrix = (1 - noise) * KERNELS[kernel].correlation(cdist(scaled, scaled))
        root = cho_factor(matrix + noise * np.eye(len(kept)))
        misfit = (scores.T * cho_solve(root, scores.T)).sum()
        return float(misfit / len(scores) + 2 * np.log(root[0].diagonal()).sum())

    start, bounds = np.full(len(spans) + 1, -2.5), [(-9, 4)] * len(spans) + [(-12, -0.7)]
    fits = {each: minimize(deviance, start, each, bounds=bounds) for each in kernels}
    best = min(fits, key=lambda each: fits[each].fun)
    return spans * np.exp(fits[best].x[:-1]), best


def _shrunk(estimates: Array, error_variance: float) -> Array:
    """Towards their mean, as James and Stein's."""
    weight = max(1 - error_variance / (estimates.var() or 1e-300), 0)
    return np.asarray(estimates.mean() + weight * (estimates - estimates.mean()))
