"""Where to run next: where the posterior is, and where the emulator cannot yet rule it out."""

from functools import partial

import numpy as np

from uqflow.analyses.calibration.likelihood import Likelihood
from uqflow.analyses.calibration.peaks import LogLikelihood
from uqflow.analyses.calibration.sampler import tempered
from uqflow.analyses.fitting import Surrogates
from uqflow.arrays import Array
from uqflow.estimators.acquisition import Goal, select_batch

_WALKERS, _MOST_GUIDES = 256, 8
_CAUTION = 2.0  # on the emulator's doubt, before it may rule a point out
_POWER = 0.6  # of the likelihood, so that the runs surround the posterior


def next_points(
    likelihood: Likelihood, surrogates: Surrogates, count: int, pending: Array
) -> Array:
    """Every other run looks for a better fit or another mode. The rest sharpen what is found."""
    made = len(surrogates.table.x) + len(pending)
    rng = np.random.default_rng([surrogates.options.seed, 12, made])
    explorers = (made + count) // 2 - made // 2
    targets: list[LogLikelihood] = [
        partial(likelihood.plausibility, caution=_CAUTION),
        lambda scores: _POWER * likelihood.promise(scores),
    ]
    chosen, peaks = pending, likelihood.peaks(surrogates.table.x, likelihood.promise)
    for target, share in zip(targets, (explorers, count - explorers), strict=True):
        if share:
            scores = tempered(target, peaks, max(_WALKERS, 4 * share), rng).scores
            points = _most_telling(likelihood, surrogates, scores, share, chosen)
            chosen = np.vstack([chosen, points])
    return chosen[len(pending) :]


def _most_telling(
    likelihood: Likelihood, surrogates: Surrogates, scores: Array, count: int, pending: Array
) -> Array:
    """Of these draws, those that most lower the emulator's part in the variance at all of them."""
    x, sources = likelihood.points(scores), likelihood.emulator.sources
    with np.errstate(over="ignore", invalid="ignore"):
        ratios = (likelihood.whitened(scores)[1][:, : len(sources)] ** 2).sum(axis=2).T
        parts = np.nan_to_num(ratios / (1 + ratios)) + 1e-12
    inputs, is_safe = likelihood.inputs, ~surrogates.near_failures(x)
    candidates = np.unique(x[is_safe] if is_safe.sum() >= 2 * count else x, axis=0)
    if len(candidates) < count:  # as with a few discrete values
        candidates = np.vstack([candidates, inputs.sample(count, len(surrogates.table.x))])
    shares, goals = parts.mean(axis=1), []
    for i in np.argsort(-shares, kind="stable")[:_MOST_GUIDES]:
        weights = parts[i] / np.maximum(sources[i].predict_std(x) ** 2, 1e-300)
        goals.append(Goal(sources[i], x, weights, shares[i]))
    return select_batch(goals, candidates, count, pending)
