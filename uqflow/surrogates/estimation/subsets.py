"""The samples on which hyperparameters are sought when all of them would take too long."""

from dataclasses import replace

import numpy as np

from uqflow.arrays import Indices
from uqflow.gp.process import Observations, Process

_FEWEST_SAMPLES, _SEARCHED_EQUATIONS = 8, 2000
_MOST_LAGS = 1.5e7  # n^2 d, which is what a product kernel's likelihood costs


def searchable(process: Process) -> Process:
    """The process with no more observations than a search of the likelihood can afford."""
    return replace(process, observations=representative(process.observations, _SEARCHED_EQUATIONS))


def representative(observations: Observations, equations: int) -> Observations:
    """About `equations` observations: the extreme values, and pairs of neighbours at random.

    Scattered samples alone have no short lags, and would make the function look smoother than
    the full set will find it.
    """
    sites = observations.sites
    n = len(sites.points)
    affordable = int((_MOST_LAGS / sites.points.shape[1]) ** 0.5)
    count = max(min(equations * n // sites.block_size, affordable), _FEWEST_SAMPLES)
    if count >= n:
        return observations
    values = observations.data[:n]
    chosen = dict.fromkeys([values.argmin(), values.argmax()])
    for turn, sample in enumerate(np.random.default_rng(0).permutation(n)):
        if len(chosen) >= count:
            break
        chosen[sample] = None
        if turn % 2 and len(chosen) < count:
            distances = ((sites.points - sites.points[sample]) ** 2).sum(axis=1)
            distances[sample] = np.inf
            chosen[distances.argmin()] = None
    rows: Indices = np.sort(list(chosen))
    return observations.of_samples(rows)
