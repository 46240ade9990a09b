"""The named methods' search: flat priors, cheap starting points, and a descent from the best."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import islice
from operator import itemgetter

import numpy as np
from scipy.optimize import minimize_scalar

from uqflow.arrays import Array
from uqflow.console.progress import Advance
from uqflow.gp.hyperparameters import Hyperparameters
from uqflow.gp.likelihood import Likelihood
from uqflow.gp.priors import NO_PARAMETERS, Prior
from uqflow.surrogates.bounds import SearchSpace
from uqflow.surrogates.conditioning import is_dense
from uqflow.surrogates.estimation.candidate import Candidate
from uqflow.surrogates.estimation.optimiser import Effort, descend
from uqflow.surrogates.estimation.parameter_map import ParameterMap
from uqflow.surrogates.estimation.problem import Problem
from uqflow.surrogates.estimation.rotation import relative_steepness
from uqflow.surrogates.estimation.subsets import searchable

_SCANNED_RANGES = (0.03, 0.1, 0.25, 0.6, 1.5)  # times the square root of d, like the distances
_RANGE_TOLERANCE = 1e-2  # relative


def maximum_likelihood(
    problem: Problem, starts: int | None, advance: Advance
) -> tuple[Candidate, Array]:
    """The one candidate that the user's options describe, and its best point."""
    whole, space = problem.likelihood, problem.space
    subset = replace(whole, process=searchable(whole.process))
    own = whole.process.kernel.prior(whole.process.sites)
    of_categories = whole.process.kernel.category_prior(whole.process.sites)
    candidate = _flat(subset, space, problem.guess, own, of_categories)
    # Local optima are a trouble of small samples, where starts are also cheap.
    point = _best_of_starts(candidate, starts or (3 if candidate.size <= 40 else 1))
    advance(0.6)
    if candidate.size < whole.process.sites.size and is_dense(whole.process.sites):
        found = candidate.unpack(point)
        own = own._replace(mean=found["kernel"])
        candidate = _flat(whole, space, candidate.hyperparameters(point), own, of_categories)
        start = candidate.pack({"categories": found["categories"]})
        _, point = descend(candidate, start, Effort.precise(candidate.size))
    advance(0.4)
    return candidate, point


def profile(
    likelihood: Likelihood, space: SearchSpace, best: Hyperparameters, index: int, steps: Array
) -> Array:
    """The log-likelihood, less the best one, where `best.logs[index]` is moved by each step.

    The other hyperparameters are at their best for each, and the kernel's own parameters stay.
    """
    moved = slice(len(best.axes)) if space.shared and index < len(best.axes) else index
    deviances, effort = np.empty(len(steps)), Effort.precise(likelihood.process.sites.size)
    # Walk outwards on each side, so that every descent starts next to its answer.
    for side in (steps < 0, steps >= 0):
        start = best
        for i in sorted(np.flatnonzero(side), key=lambda i: abs(steps[i])):
            section = space.fixing(moved, best.logs[moved] + steps[i])
            candidate = _flat(likelihood, section, section.clip(start), NO_PARAMETERS)
            deviances[i], point = descend(candidate, candidate.prior.mean, effort)
            start = candidate.hyperparameters(point)
    return (likelihood.evaluate(best).deviance - deviances) / 2


def _flat(
    likelihood: Likelihood, space: SearchSpace, start: Hyperparameters, *own: Prior
) -> Candidate:
    return Candidate(likelihood, ParameterMap.flat(likelihood, space, start, *own))


def _best_of_starts(candidate: Candidate, starts: int) -> Array:
    prior, origins = candidate.prior, iter([candidate.prior.mean])
    free = np.flatnonzero(prior.lower < prior.upper)
    ranges = next(iter(candidate.priors.values()))  # their level if they share one, or else each
    if not free.size:
        return prior.mean
    if free.tolist() == [0] and len(ranges.mean) == 1:
        return _best_range(candidate, starts)
    if (ranges.lower < ranges.upper).any():
        origins = islice(_starting_points(candidate), starts)
    effort = Effort.precise(candidate.size)
    return min((descend(candidate, each, effort) for each in origins), key=itemgetter(0))[1]


def _scanned(candidate: Candidate) -> Array:
    """Values of the candidate's first parameter, which is ln(range), that span the likely ones."""
    offsets, d = candidate.parameter_map.range_offsets, len(candidate.parameter_map.rotation.axes)
    return np.asarray(np.log(np.multiply(_SCANNED_RANGES, d**0.5)) - np.min(offsets))


def _best_range(candidate: Candidate, starts: int) -> Array:
    """Find a single unknown range by Brent's method, as a slope would cost three values."""
    point, tried = candidate.prior.mean.copy(), []

    @cache
    def deviance(log_range: float) -> float:
        point[0] = log_range
        tried.append(log_range)
        return candidate.deviance(point)

    lowest, highest = candidate.prior.lower[0], candidate.prior.upper[0]
    steps = [lowest, *np.unique(_scanned(candidate).clip(lowest, highest)).tolist(), highest]
    for i in sorted(range(1, len(steps) - 1), key=lambda i: deviance(steps[i]))[:starts]:
        ends = steps[i - 1], steps[i + 1]
        minimize_scalar(deviance, bounds=ends, options={"xatol": _RANGE_TOLERANCE})
        for end in ends:  # the method never quite reaches them, and one may be a bound
            deviance(end)
    point[0] = min(tried, key=deviance)
    return point


def _starting_points(candidate: Candidate) -> Iterator[Array]:
    """Ranges in the proportions that the gradients suggest, then equal ones, then random ones."""
    name, prior = next(iter(candidate.priors.items()))
    observations, count = candidate.plain.process.observations, len(prior.mean)

    def best_level(shape: Array) -> Array:
        trials = (candidate.pack({name: shape + level}) for level in _scanned(candidate))
        return min(trials, key=candidate.deviance)

    if observations.sites.has_gradient and count > 1:
        axes = candidate.parameter_map.rotation.axes
        yield best_level(-0.5 * np.log(relative_steepness(observations, axes)))
    yield (best := best_level(np.zeros(count)))
    rng = np.random.default_rng(0)
    while True:
        yield candidate.pack({name: best[:count] + rng.normal(size=count)})
