"""How likely the simulator is to fail, from where its runs did."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from uqflow.analyses.fit_arguments import log_inputs
from uqflow.arrays import Array
from uqflow.estimators.intervals import Interval
from uqflow.inputs import Inputs
from uqflow.surrogates.categories import Categories
from uqflow.surrogates.model import Model
from uqflow.surrogates.regions.boundary import find_boundary
from uqflow.surrogates.samples import read_samples

_POINTS, _ANCHORS, _DRAWS = 4096, 512, 200
_NOISES = 0.0, 0.1, 3.0  # from a sharp region in which runs fail, to failures mostly at random


def failure_probability(x: Array, failed: NDArray[np.bool_], inputs: Inputs, seed: int) -> Interval:
    """The probability that a run at random inputs fails. One at `x` must have succeeded."""
    if not failed.any():  # the rule of three, at 90%
        return Interval(*np.array([0, 0, 1 - 0.1 ** (1 / len(x))]))
    classifier, noise = failure_classifier(x, failed, inputs)
    points, rng = inputs.sample(_POINTS, [seed, 4]), np.random.default_rng(seed)
    draws = classifier.realisations(points[:_ANCHORS], _DRAWS, rng)(points, rough=True)
    shares = ndtr(draws / np.sqrt(noise + 1e-30)).mean(axis=1)
    return Interval(*np.quantile(shares, [0.5, 0.05, 0.95]))


def failure_classifier(x: Array, failed: NDArray[np.bool_], inputs: Inputs) -> tuple[Model, float]:
    """A run fails where this model, plus a noise of this variance, is positive."""
    logarithmic, categories = log_inputs(inputs, x), Categories(inputs.categories_by_column)
    samples = read_samples(x, failed.astype(float), None, None, None, logarithmic, categories)
    fits = {noise: find_boundary(samples, samples.y > 0, noise) for noise in _NOISES}
    noise = min(fits, key=lambda noise: fits[noise].deviance)
    return fits[noise].model, noise
