"""`fit`: from samples to a finished model."""

import warnings
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uqflow.errors import InputError, UqflowWarning
from uqflow.surrogates import diagnostics
from uqflow.surrogates.arrays import choose
from uqflow.surrogates.hyperparameters import Estimate
from uqflow.surrogates.linalg import threads_for
from uqflow.surrogates.model import Model, Provenance
from uqflow.surrogates.options import KERNELS, Options
from uqflow.surrogates.posterior import Posterior, variance_inflation
from uqflow.surrogates.problem import pose
from uqflow.surrogates.samples import ErrorSetting, read_samples
from uqflow.surrogates.scaling import Scaling
from uqflow.surrogates.search import maximise
from uqflow.surrogates.sites import Sites
from uqflow.surrogates.trends import TRENDS

METHODS = ("auto", "kriging", "gek-ne", "gek-le")
MOST_DENSE_EQUATIONS = 10_000


def fit(
    x: ArrayLike,
    y: ArrayLike,
    gradients: ArrayLike | None = None,
    method: str = "auto",
    value_error: ErrorSetting = None,
    gradient_error: ErrorSetting = None,
    **options: Any,
) -> Model:
    """Fit a Kriging or gradient-enhanced Kriging surrogate.

    Args:
        x: (n, d) inputs; a flat list is one input.
        y: (n,) outputs.
        gradients: (n, d), in the units of y over x, and NaN where there is none.
        method: "kriging" leaves the gradients out, "gek-ne" takes them as exact, and "gek-le"
            gives them errors, estimated unless `gradient_error` is given. "auto" chooses the
            model from the data, and is free to get better between releases.
        value_error, gradient_error: standard deviations, as one number or one per input, per
            sample or per observation; or `Estimate()`.

    Options, where a number fixes a hyperparameter and `Estimate(lower, upper)` bounds it:
        kernel: "gaussian", "matern52", "matern32", "exponential" or "cubic-spline".
        trend: "constant", "linear", "quadratic", or your own functions of x (m, d).
        mean: the prior mean, if it is known.
        variance: the prior variance.
        correlation_range: in the units of x, one for all inputs or one each.
        anisotropy: "per-input", "shared" or "rotated" ranges.
        axes: (d, d) orthonormal rows, to fix the axes of rotated ranges.
        input_scale: the widths in which shared and rotated ranges are measured; by default each
            input's span in x.
        likelihood: "restricted", "concentrated" or "full".
        starts: how many local searches of the likelihood to make.
        nugget: a number, or "synthetic" for the error of Eq. (35); by default just enough.
    """
    choose("method", method, dict.fromkeys(METHODS))
    settings = Options.of(options)
    if method == "auto":
        method = "kriging" if gradients is None else "gek-le"
    gradients, gradient_error, notes = _as_method_sees(method, gradients, gradient_error)
    samples = read_samples(x, y, gradients, value_error, gradient_error)
    size = Sites(samples.x, ~np.isnan(samples.gradients)).block_size
    if size > MOST_DENSE_EQUATIONS:
        raise InputError(
            f"x and gradients make {size:,} equations, which would need {32e-9 * size**2:,.1f} GB; "
            f"the limit is {MOST_DENSE_EQUATIONS:,}"
        )
    scaling = Scaling.of(samples, settings.input_scale, settings.mean)
    with threads_for(size):
        problem = pose(samples, scaling, value_error, gradient_error, settings)
        likelihood = problem.likelihood
        best = maximise(likelihood, problem.space, problem.guess, _starts(settings, size)).hyper
        inflation = 1 if problem.variance_known else variance_inflation(likelihood.process.freedom)
        posterior = Posterior.of(likelihood.process, best, likelihood.nugget, inflation)

    notes += [*diagnostics.what_cannot_be_learned(samples), *problem.notes]
    if mismatch := diagnostics.gradient_mismatch(samples, scaling):
        notes.append(mismatch)
    for note in notes:
        warnings.warn(note, UqflowWarning, stacklevel=2)
    provenance = Provenance(
        method,
        problem.space,
        likelihood.restricted,
        problem.error_names,
        problem.space.on_bound(best.amplified(1 / best.std) if likelihood.concentrated else best),
        tuple(notes),
    )
    return Model(scaling, posterior, samples.of_row, provenance)


def check_arguments(arguments: Mapping[str, Any]) -> None:
    """Refuse a misspelt argument of `fit` early, before any solve is spent on it."""
    choose("method", arguments.get("method", "auto"), dict.fromkeys(METHODS))
    named = ("method", "value_error", "gradient_error")
    options = Options.of({key: value for key, value in arguments.items() if key not in named})
    choose("kernel", options.kernel or "gaussian", KERNELS)
    if isinstance(options.trend, str):
        choose("trend", options.trend, TRENDS)


def _as_method_sees(
    method: str, gradients: ArrayLike | None, error: ErrorSetting
) -> tuple[ArrayLike | None, ErrorSetting, list[str]]:
    if method == "kriging":
        return None, None, []
    if gradients is None:
        raise InputError(f'gradients are needed for method "{method}"; without them use "kriging"')
    if method == "gek-ne":
        note = 'gradient_error is not used: "gek-ne" takes gradients as exact, "gek-le" does not'
        return gradients, None, [] if error is None else [note]
    return gradients, Estimate() if error is None else error, []


def _starts(options: Options, size: int) -> int:
    """Local optima are a trouble of small samples, where starts are also cheap."""
    if options.starts is None:
        return 3 if size <= 40 else 1
    if not isinstance(options.starts, Integral) or options.starts < 1:
        raise InputError(f"starts must be a whole number of at least 1, but is {options.starts!r}")
    return options.starts
