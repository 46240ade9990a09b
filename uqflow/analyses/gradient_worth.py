"""Whether gradients are worth the values that the same solves would buy."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from uqflow.analyses.fitting import Surrogates
from uqflow.arrays import Array
from uqflow.designs import sobol
from uqflow.gp.linalg import threads_for
from uqflow.gp.posterior import Posterior
from uqflow.surrogates.model import Model

# What gradients gain over their forecast, on the benchmark's development functions. Exact ones also
# teach the hyperparameters. The errors of inexact ones are known less well than the model believes.
_BONUS_IF_EXACT, _BONUS_IF_INEXACT = 1.4, 0.9
_TEST_POINTS, _MOST_NEW_EQUATIONS = 256, 1000


def are_worth_buying(surrogates: Surrogates, runs: int, price: float) -> bool:
    """Would up to `runs` more with gradients teach more than `price` times as many without?

    They would if they do for any output.
    """
    table, options = surrogates.table, surrogates.options
    (n, d), inputs = table.x.shape, options.inputs
    runs = max(min(runs, n, int(_MOST_NEW_EQUATIONS / max(d + 1, price))), 1)
    further, at = (
        inputs.from_unit(sobol(count, d, [options.seed, 4, part]))
        for part, count in enumerate((min(round(price * runs), _MOST_NEW_EQUATIONS), _TEST_POINTS))
    )
    return any(advantage(model, further[:runs], further, at) > 1 for _, model in surrogates.guides)


def advantage(model: Model, with_gradients: Array, without: Array, at: Array) -> float:
    """The error that `model` expects `at` points after more runs without gradients, over with."""
    if model.parts:  # a forecast could not say on which side of a boundary the runs would fall
        return np.inf
    if not model.posterior.process.sites.has_gradient:  # the fit did better without them
        return 0.0
    bought = forecast_error(model, with_gradients, at, gradients=True)
    bonus = _BONUS_IF_INEXACT if np.nansum(model.gradient_error) else _BONUS_IF_EXACT
    return bonus * forecast_error(model, without, at, gradients=False) / max(bought, 1e-300)


def forecast_error(model: Model, runs: Array, at: Array, *, gradients: bool) -> float:
    """The RMS posterior std `at` points. Each new run has the errors of the nearest old one."""
    posterior, warp = model.posterior, model.members[0].input_warp
    runs, at = warp.forward(model.scaled(runs)), warp.forward(model.scaled(at))
    observations = posterior.process.observations
    sloped = np.flatnonzero(observations.sites.known.any(axis=1))
    ordered = posterior.process.kernel.without_categories
    nearest = sloped[KDTree(ordered(observations.sites.points[sloped])).query(ordered(runs))[1]]
    more = observations.with_copies(runs, nearest, gradients=gradients)
    with threads_for(more.sites.size):
        process = replace(posterior.process, observations=more)
        return float(np.sqrt(Posterior.of(process, posterior.hyper, None, 1).variance(at).mean()))
