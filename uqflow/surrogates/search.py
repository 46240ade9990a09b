"""Maximum likelihood: choose starting points cheaply, then descend from the best of them."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from operator import attrgetter

import numpy as np
from scipy.optimize import fmin_l_bfgs_b, minimize_scalar

from uqflow.arrays import Array
from uqflow.gp.hyperparameters import Hyperparameters
from uqflow.gp.likelihood import Evaluation, Likelihood
from uqflow.gp.process import Observations
from uqflow.surrogates.hyperparameters import Chart, SearchSpace

_SCANNED_RANGES = (0.03, 0.1, 0.25, 0.6, 1.5)  # times the square root of d, like the distances
_RANGE_TOLERANCE = 1e-2  # relative
_deviance = attrgetter("deviance")


def maximise(
    likelihood: Likelihood, space: SearchSpace, guess: Hyperparameters, starts: int
) -> Evaluation:
    """The best of up to `starts` descents. `guess` gives the axes, sigma and the errors."""
    d = len(guess.axes)
    if (space.lower[:d] == space.upper[:d]).all():
        return descend(likelihood, space, guess)
    one_range = space.shared or d == 1
    if one_range and len((chart := _chart(likelihood, space, guess)).bounds) == 1:
        return _best_range(likelihood, chart, starts)
    origins = islice(_starting_points(likelihood, space, guess), starts)
    return min((descend(likelihood, space, origin) for origin in origins), key=_deviance)


def descend(likelihood: Likelihood, space: SearchSpace, origin: Hyperparameters) -> Evaluation:
    """The local optimum below `origin`."""
    chart = _chart(likelihood, space, origin)
    if not chart.bounds:
        return likelihood.evaluate(chart.origin)
    visited: dict[bytes, tuple[Evaluation, Array]] = {}

    def at(point: Array) -> tuple[Evaluation, Array]:
        """SciPy could keep the slope for us, but its checks slow a small fit down."""
        if (key := point.tobytes()) not in visited:
            hyper, pullback = chart.at(point)
            result, gradient = likelihood.differentiate(hyper)
            visited[key] = result, pullback(gradient.by_logs, gradient.by_axes)
        return visited[key]

    # L-BFGS-B's first step is as long as the gradient, so the objective must be of order one.
    size = likelihood.process.sites.size
    fmin_l_bfgs_b(
        lambda point: at(point)[0].deviance / size,
        np.zeros(len(chart.bounds)),
        lambda point: at(point)[1] / size,
        bounds=chart.bounds,
        m=20,
        factr=1e-7 / np.finfo(float).eps,
        pgtol=2e-4,
        maxfun=300,
        maxls=6,
    )
    return min((result for result, _ in visited.values()), key=_deviance)


def _chart(likelihood: Likelihood, space: SearchSpace, origin: Hyperparameters) -> Chart:
    if likelihood.concentrated:  # sigma is held at one, so the errors and their bounds are ratios
        space = space.fixing(len(origin.axes), 0.0)
        origin = space.clip(origin.amplified(1 / origin.std))
    return Chart(space, origin)


def _best_range(likelihood: Likelihood, chart: Chart, starts: int) -> Evaluation:
    """For one unknown range, Brent's method beats a descent: a slope costs three values."""
    visited: dict[float, Evaluation] = {}

    def deviance(step: float) -> float:
        if step not in visited:
            visited[step] = likelihood.evaluate(chart.at(np.array([step]))[0])
        return visited[step].deviance

    ((lowest, highest),), d = chart.bounds, len(chart.origin.axes)
    scanned = np.log(np.multiply(_SCANNED_RANGES, d**0.5)) - chart.origin.logs[:d].min()
    steps = [lowest, *np.unique(scanned.clip(lowest, highest)).tolist(), highest]
    for i in sorted(range(1, len(steps) - 1), key=lambda i: deviance(steps[i]))[:starts]:
        ends = steps[i - 1], steps[i + 1]
        minimize_scalar(deviance, bounds=ends, options={"xatol": _RANGE_TOLERANCE})
        for end in ends:  # the method never quite reaches them, and one may be a bound
            deviance(end)
    return min(visited.values(), key=_deviance)


def _starting_points(
    likelihood: Likelihood, space: SearchSpace, guess: Hyperparameters
) -> Iterator[Hyperparameters]:
    d = len(guess.axes)

    def with_ranges(log_ranges: Array) -> Hyperparameters:
        return space.clip(replace(guess, logs=np.concatenate([log_ranges, guess.logs[d:]])))

    def scanned(shape: Array) -> Hyperparameters:
        trials = (with_ranges(shape + np.log(size * d**0.5)) for size in _SCANNED_RANGES)
        return min(trials, key=lambda trial: likelihood.evaluate(trial).deviance)

    observations = likelihood.process.observations
    if observations.sites.sloped and not space.shared and d > 1:
        yield scanned(-0.5 * np.log(relative_steepness(observations, guess.axes)))
    best = scanned(np.zeros(d))
    yield best
    rng = np.random.default_rng(0)
    while True:
        yield with_ranges(best.logs[:d] + rng.normal(size=1 if space.shared else d))


def gradient_moment(observations: Observations) -> Array:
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
    moment = gradient_moment(observations)
    unseen = np.flatnonzero(~observations.sites.known.any(axis=0))
    typical = moment.trace() / (len(moment) - len(unseen)) or 1.0
    moment[unseen, unseen] = typical
    return np.asarray(np.einsum("ab,bc,ac->a", axes, moment, axes) / typical + 1e-3)


def gradient_axes(observations: Observations) -> Array:
    """The principal directions of the gradients, as rows, the steepest first."""
    if not observations.sites.sloped:
        return np.eye(observations.sites.points.shape[1])
    return np.linalg.eigh(gradient_moment(observations)).eigenvectors.T[::-1].copy()
