"""Where to run next: where the posterior is, and where the emulator cannot yet rule it out."""

from functools import partial

import numpy as np

from uqflow.analyses.calibration.emulation import Emulation
from uqflow.analyses.calibration.peaks import LogLikelihood
from uqflow.analyses.calibration.sampler import tempered
from uqflow.arrays import Array
from uqflow.estimators.acquisition import Goal, select_batch
from uqflow.gp.linalg import threads_for

_WALKERS, _MOST_GUIDES = 128, 8
_CAUTION = 2.0  # on the emulator's doubt, before it may rule a point out
_POWER = 0.6  # of the likelihood, so that the runs surround the posterior
_UNTESTED = 0.1  # how much predictions at other conditions count, beside the experiments


def next_points(emulation: Emulation, count: int, pending: Array) -> Array:
    """Every other run looks for a better fit or another mode. The rest sharpen what is found."""
    likelihood, made = emulation.likelihood, len(emulation.runs.x) + len(pending)
    rng = np.random.default_rng([emulation.options.seed, 12, made])
    explorers = (made + count) // 2 - made // 2
    targets: list[LogLikelihood] = [
        partial(likelihood.plausibility, caution=_CAUTION),
        lambda scores: _POWER * likelihood.promise(scores),
    ]
    chosen = pending
    for target, share in zip(targets, (explorers, count - explorers), strict=True):
        if share:
            with threads_for(0):
                walkers = tempered(
                    target, emulation.peaks, max(_WALKERS, 4 * share), rng, hasty=True
                )
            chosen = np.vstack(
                [chosen, _most_telling(emulation, walkers.scores, share, chosen, rng)]
            )
    return chosen[len(pending) :]


def _most_telling(
    emulation: Emulation, scores: Array, count: int, pending: Array, rng: np.random.Generator
) -> Array:
    """Of these draws, those that most lower the emulator's part in the variance at all of them.

    Each draw is taken at the conditions of one experiment, and at conditions that were not tested.
    """
    likelihood, inputs = emulation.likelihood, emulation.options.inputs
    sources, experiments = likelihood.emulator.sources, likelihood.experiments
    unknowns, rows = likelihood.points(scores), np.arange(len(scores))
    with np.errstate(over="ignore", invalid="ignore"):
        ratios = likelihood.doubts(scores)[rows % len(experiments), rows, : len(sources)].T
        parts = np.nan_to_num(ratios / (1 + ratios)) + 1e-12
    x = experiments.in_turn(unknowns)
    stds = [each.predict_std(x) for each in sources]
    weights, shares = parts / np.maximum(np.square(stds), 1e-300), parts.mean(axis=1)
    guides = np.argsort(-shares, kind="stable")[:_MOST_GUIDES]
    goals = [Goal(sources[i], x, weights[i], shares[i]) for i in guides]
    if experiments.names:
        others = inputs.sample(len(x), rng)[:, experiments.is_condition]
        untested = experiments.in_turn(unknowns, others)
        for i in guides[:2]:
            own = np.median(weights[i]) * sources[i].predict_std(untested) ** 2
            goals.append(
                Goal(sources[i], untested, np.ones(len(x)), _UNTESTED * min(own.mean(), 1))
            )
        x = np.vstack([x, untested])
    is_safe = ~emulation.near_failures(x)
    candidates = np.unique(x[is_safe] if is_safe.sum() >= 2 * count else x, axis=0)
    if len(candidates) < count:  # as with a few discrete values
        candidates = np.vstack([candidates, inputs.sample(count, len(emulation.runs.x))])
    return select_batch(goals, candidates, count, pending)
