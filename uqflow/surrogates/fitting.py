"""`fit`: from samples to a finished model."""

from __future__ import annotations  # so that help() shows the types as they are written

import warnings
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array, Indices
from uqflow.arrays.labels import by_name, by_row
from uqflow.console.progress import stage
from uqflow.errors import InputError, UqflowWarning, require_choice
from uqflow.gp.linalg import threads_for
from uqflow.gp.sites import Sites
from uqflow.gp.trends import TrendFunctions
from uqflow.surrogates import diagnostics
from uqflow.surrogates.bounds import Estimate
from uqflow.surrogates.categories import Categorical, Categories
from uqflow.surrogates.checking.refits import cross_validated
from uqflow.surrogates.conditioning import check_size
from uqflow.surrogates.estimation.problem import pose
from uqflow.surrogates.fields.arguments import is_field, read_field
from uqflow.surrogates.fields.fitting import fit_field
from uqflow.surrogates.fields.model import FieldModel
from uqflow.surrogates.job import Job, reconciles
from uqflow.surrogates.labelled import aligned, input_names
from uqflow.surrogates.levels.arguments import by_level, read_levels
from uqflow.surrogates.levels.choice import fit_levels
from uqflow.surrogates.model import Model
from uqflow.surrogates.options import NAMES, Options
from uqflow.surrogates.samples import ErrorSetting, read_observations, read_samples
from uqflow.surrogates.scaling import Scaling

METHODS = ("auto", "kriging", "gek-ne", "gek-le")
_LONG_FIT = 1500  # equations


def fit(
    x: ArrayLike,
    y: ArrayLike,
    gradients: ArrayLike | None = None,
    method: str = "auto",
    value_error: ErrorSetting = None,
    gradient_error: ErrorSetting = None,
    *,
    kernel: str | None = None,
    trend: str | TrendFunctions | None = None,
    mean: float | None = None,
    variance: float | Estimate | None = None,
    correlation_range: ArrayLike | Mapping[str, float] | Estimate | None = None,
    anisotropy: str | None = None,
    axes: ArrayLike | None = None,
    input_scale: ArrayLike | Mapping[str, float] | None = None,
    likelihood: str = "restricted",
    starts: int | None = None,
    nugget: float | str | None = None,
    log_inputs: Sequence[int | str] = (),
    transform: str | None = None,
    bounds: tuple[float | None, float | None] | None = None,
    bend_inputs: bool | None = None,
    quick: bool = False,
    smooth: bool = False,
    scatter: bool | None = None,
    categorical: Categorical | None = None,
    coordinates: ArrayLike | None = None,
    level: ArrayLike | None = None,
    **options: Any,
) -> Model:
    """Fit a surrogate: a fast model of a simulator, from its values and any gradients.

    The defaults choose all from the data. Below, n counts the samples and d the inputs. For a
    variance, a range or an error, a number fixes it and `Estimate(lower, upper)` bounds it.

    Args:
        x: The samples' inputs, (n, d). A flat list is one input. If it is a data frame, other
            arguments that have labels are matched to its rows and columns, and so are the points
            to predict at.
        y: The output at each sample, (n,). For a curve or a field of m entries, (n, m); its
            gradients are then (n, m, d).
        gradients: Its derivatives, (n, d), in the units of y over x. NaN marks a missing one.
        method: "auto" chooses the model from the data, and is free to get better between
            releases. "kriging" leaves the gradients out. "gek-ne" takes them as exact. "gek-le"
            gives them errors, which it estimates unless `gradient_error` is given. These three
            are the named methods.
        value_error: The standard deviation of the values' errors: one number, one for each
            sample, or `Estimate()`.
        gradient_error: Likewise for the gradients: one number, one for each input (d,), each
            sample (n,) or each derivative (n, d), or `Estimate()`.
        kernel: The shape of the correlation: "gaussian", "matern52", "matern32", "cubic-spline",
            or "exponential", which is too rough for gradients. Named methods default to
            "gaussian".
        trend: "constant", "linear", "quadratic", or your own functions of x (m, d), to which a
            constant is added. Named methods default to "constant".
        mean: The prior mean, if it is known.
        variance: The prior variance.
        correlation_range: The distance over which outputs stay alike, in the units of x: one for
            all inputs, or one each.
        anisotropy: Whether the ranges are "per-input", "shared" or "rotated". For "auto" also
            "anova", which sums the effects of single inputs and their interactions.
        axes: Orthonormal rows, (d, d), that fix the axes of rotated ranges.
        input_scale: The widths, (d,), in which shared and rotated ranges are measured. By
            default each input's span in x.
        likelihood: The kind to maximise: "restricted", "concentrated" or "full".
        starts: How many local searches of the likelihood to make.
        nugget: What to add to the correlations' unit diagonal: a number below 1, or "synthetic"
            for the paper's Eq. (35). By default just enough to solve the equations.
        log_inputs: The inputs to model on a logarithmic scale, by column number or name.
        transform: For "auto", the output's transform: "none", "log", "box-cox" or "logit".
        bounds: For "auto", the output's known (lower, upper), with None where there is none.
        bend_inputs: For "auto", whether to learn a smooth transform of each input.
        quick: For "auto", try fewer candidates and keep one.
        smooth: For "auto", take the output for one smooth function, with no limit or jump.
        scatter: For "auto", True if the simulator is random. False if any noise in the values is
            an error and no part of the output. By default, noise that is found counts.
        categorical: The inputs whose values are categories with no order, by column number or
            name. A dict gives each its list of categories, which may have some that no sample has;
            x then holds a text or its position. A data frame's columns of text, or of pandas'
            categorical type, need not be listed. Categories have no derivative and no range.
        coordinates: Where the entries of a field lie, (m,) or (m, k). By default, evenly.
        level: Each sample's level of fidelity, (n,), from 0 for the cheapest. The model is of the
            highest, and so are its errors and checks. It rests on the others where they help.
            Levels need not share points. Each has errors of its own; NaN leaves those unstated.
        **options: There are no others. A misspelt name is refused, with the nearest match.

    Returns:
        The fitted `Model`, or for a field a `FieldModel`. Print it to see what was chosen.

    Raises:
        InputError: If an argument has the wrong shape or value.

    Examples:
        >>> x = np.linspace(0, 3, 6)
        >>> model = uq.fit(x, np.sin(x), gradients=np.cos(x))
        >>> model.predict([1.0, 2.0]).round(3)
        array([0.841, 0.909])
        >>> uq.fit(x, np.sin(x), method="kriging", correlation_range=2.0).correlation_range
        array([2.])
    """
    arguments, names = dict(locals()), input_names(x)
    if is_field(y):  # no annotation can tell that from y, and most callers want a Model
        return cast(Model, _fit_field(arguments.pop("options") | arguments))
    if coordinates is not None:
        raise InputError("coordinates are for a field, whose y has a row for each sample")
    chosen = {name: arguments[name] for name in NAMES}
    categories = Categories.of(x, names, categorical)
    align = partial(aligned, names=names, categorical=categories.columns)
    settings = _options_for(method, align(chosen | options)).for_categories(categories.columns)
    gradients, gradient_error, notes = _as_method_sees(method, gradients, gradient_error)
    y, gradients = align({"y": y, "gradients": gradients}, x=x).values()
    given = align({"value_error": value_error, "gradient_error": gradient_error}, x=x)
    errors = given["value_error"], given["gradient_error"]
    points = by_name("x", categories.numbers(x, names), names)
    if level is not None:
        observed = read_observations(points, y, gradients, categories, names)
        levels = read_levels(by_row("level", level, x), len(observed[0]))
        shared = vars(settings) | {"categorical": categories.labels or None}
        model = _fit_levels(observed, levels, method, given, shared, names)
        return _with_notes(model, [*notes, *model.provenance.notes], names)
    samples = read_samples(points, y, gradients, *errors, settings.log_inputs, categories, names)
    scaling = Scaling.of(samples, settings.input_scale, settings.mean)
    if method == "auto":
        samples = samples.without_drowned_gradients(scaling.units)
    sites = Sites(samples.x, ~np.isnan(samples.gradients))
    check_size(sites)
    with (
        threads_for(sites.block_size),
        stage("fitting", 100) if sites.size > _LONG_FIT else nullcontext(lambda _: None) as advance,
    ):
        mismatch = diagnostics.gradient_mismatch(samples, scaling)
        job = Job(samples, scaling, method, *errors, settings, bool(mismatch))
        model = job.model(lambda share: advance(100 * share))
        if settings.checked:
            model = cross_validated(model, job)
    notes += [*diagnostics.what_cannot_be_learned(samples), *model.provenance.notes]
    notes += [mismatch] if mismatch and not reconciles(model) else []
    # A study knows whether these can matter, by the inputs' distributions, so they are no notes.
    unvaried = diagnostics.unvaried(samples)
    passing = [*samples.categories.unseen(samples.x, names), *unvaried]
    choices = {**model.provenance.choices, **dict(zip(["unvaried"], unvaried, strict=False))}
    model = replace(model, provenance=replace(model.provenance, choices=choices))
    return _with_notes(model, notes, names, passing)


def _with_notes(
    model: Model, notes: Sequence[str], names: tuple[str, ...], passing: Sequence[str] = ()
) -> Model:
    """Warn the caller of `fit`. The model keeps the `notes`, but not the `passing` ones."""
    for note in (*notes, *passing):
        warnings.warn(note, UqflowWarning, stacklevel=3)
    provenance = replace(model.provenance, notes=tuple(notes))
    return replace(model, provenance=provenance, input_names=names)


def _fit_levels(
    observed: tuple[Array, Array, Array],
    levels: Indices,
    method: str,
    errors: Mapping[str, ErrorSetting],
    options: Mapping[str, Any],
    names: tuple[str, ...],
) -> Model:
    def fit_level(x: Array, own: Mapping[str, Any], **changes: Any) -> Model:
        return replace(fit(x, **{**options, **own, **changes}), input_names=names)

    parts = by_level(levels, np.column_stack(observed[1:]), method, errors)
    fits = {level: partial(fit_level, observed[0][rows], own) for level, rows, own in parts}
    return fit_levels(fits, options)


def _fit_field(arguments: Mapping[str, Any]) -> FieldModel:
    levels, options = read_field(arguments)
    model = fit_field(levels, fit, options)
    for note in model.notes:
        warnings.warn(note, UqflowWarning, stacklevel=3)
    return model


def check_arguments(arguments: Mapping[str, Any], x: Array | None = None) -> None:
    """Refuse a wrong argument of `fit` early, before any solve is spent on it.

    With a few typical points `x`, also one that does not suit the inputs.
    """
    options = dict(arguments)
    if "level" in options:
        raise InputError("level is not for a study: give it uq.solvers.Levels, or a level column")
    if "categorical" in options:
        raise InputError(
            "categorical is not for a study: make such an input a choice between texts instead"
        )
    method = options.pop("method", "auto")
    errors = options.pop("value_error", None), options.pop("gradient_error", None)
    settings = _options_for(method, options)
    if x is not None:
        samples = read_samples(x, np.arange(len(x)), np.ones(x.shape), *errors, settings.log_inputs)
        scaling = Scaling.of(samples, settings.input_scale, settings.mean)
        pose(samples.without_gradients(), scaling, None, None, replace(settings, trend=None))


def _options_for(method: str, given: dict[str, Any]) -> Options:
    require_choice("method", method, METHODS)
    options = Options.of(given)
    if method != "auto" or options.fixes_model:
        options.require_plain()
    return options


def _as_method_sees(
    method: str, gradients: ArrayLike | None, error: ErrorSetting
) -> tuple[ArrayLike | None, ErrorSetting, list[str]]:
    if method == "kriging" or (method == "auto" and gradients is None):
        return None, None, []
    if gradients is None:
        raise InputError(f'gradients are needed for method "{method}"; without them use "kriging"')
    if method == "gek-ne":
        note = 'gradient_error is not used: "gek-ne" takes gradients as exact, "gek-le" does not'
        return gradients, None, [] if error is None else [note]
    return gradients, Estimate() if error is None and method == "gek-le" else error, []
