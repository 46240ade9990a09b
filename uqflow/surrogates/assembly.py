"""From a posed problem to the members of a model, by a named method or by "auto"."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from uqflow.arrays import Array
from uqflow.console.progress import Advance
from uqflow.errors import InputError
from uqflow.gp.posterior import variance_inflation
from uqflow.gp.process import Process
from uqflow.surrogates.bounds import SearchSpace
from uqflow.surrogates.conditioning import condition, is_dense
from uqflow.surrogates.estimation.candidate import Candidate
from uqflow.surrogates.estimation.error_model import ErrorModel
from uqflow.surrogates.estimation.maximum_likelihood import maximum_likelihood
from uqflow.surrogates.estimation.problem import Problem
from uqflow.surrogates.estimation.selection import TRANSFORM_MENUS, Constraints, select
from uqflow.surrogates.estimation.structure import ModelStructure, TrainingData
from uqflow.surrogates.input_warp import InputWarp
from uqflow.surrogates.level_below import LevelBelow, discrepancy_widening, model_below
from uqflow.surrogates.members import Member
from uqflow.surrogates.mixture import Provenance
from uqflow.surrogates.options import Options
from uqflow.surrogates.scaling import Scaling
from uqflow.surrogates.scatter import Scatter
from uqflow.surrogates.transforms import TRANSFORMS, Extent

_VARIED_EQUATIONS = 700
_LARGE_ERROR = 0.1  # of the output's std
_MOST_WIDENING = 1e4  # of the variance


def fit_named(
    problem: Problem, method: str, starts: int | None, advance: Advance
) -> tuple[tuple[Member, ...], Provenance]:
    """One member, at the maximum of the likelihood."""
    likelihood, half = problem.likelihood, _halved(advance)
    candidate, point = maximum_likelihood(problem, starts, half)
    member, notes = _member(
        likelihood.process, candidate, point, half, variance_known=problem.variance_known
    )
    if member.posterior.process.observations is not likelihood.process.observations:
        notes.append(
            "conjugate gradients did not converge with the errors as given, so these were "
            "raised to what held-out samples show; pass a nugget to keep them"
        )
    searched = candidate.parameter_map.hyperparameters(candidate.unpack(point))
    return (member,), Provenance(
        method,
        problem.space,
        likelihood.restricted,
        problem.error_names,
        problem.space.on_bound(searched),
        (*problem.notes, *notes),
    )


def fit_automatically(
    problem: Problem,
    scaling: Scaling,
    options: Options,
    errors: ErrorModel,
    shortlist: Sequence[ModelStructure],
    advance: Advance,
) -> tuple[tuple[Member, ...], Provenance]:
    """The best few structures, each at its posterior mode. `errors` are those to look for."""
    observations, half = problem.likelihood.process.observations, _halved(advance)
    bounds = (options.output_bounds - scaling.offset) / scaling.spread
    extent = Extent(observations.values.min(), observations.values.max(), *bounds)
    if not is_dense(observations.sites):  # which has no term for errors that are correlated
        errors = replace(errors, biased_gradients=False)
    data = TrainingData(observations, extent, errors, scaling.categories.counts)
    alone = _constraints(problem, options, data)
    linked = [
        alone.on_top_of(partial(LevelBelow, each, scaling=scaling)) for each in options.cheaper
    ]
    chosen, contenders = select(
        data, [alone, *linked], half, quick=options.quick, shortlist=shortlist
    )

    members, notes = [], list(problem.notes)
    for rank, (fit, weight) in enumerate(chosen):
        # Neighbours carry the uncertainty of the parameters, while that is worth their cost.
        varied = (
            rank == 0
            and options.checked
            and not options.quick
            and observations.sites.size <= _VARIED_EQUATIONS
        )
        points = [fit.point, *(fit.neighbours() if varied else ())]
        whole, scatter = data.process(fit.structure, observations), Scatter()
        for point in points:
            member, more = _member(whole, fit.candidate, point, half)
            if point is fit.point and errors.noisy_values and options.scatter is not False:
                scatter = Scatter.of(member.posterior, observations.sites.points)
            member = replace(member, scatter=scatter)  # the neighbours keep that of the mode
            own = weight if point is fit.point else 0.0
            members.append(replace(_calibrated(member), weight=own, share=weight / len(points)))
            notes += more

    best, hyper, names = chosen[0][0], members[0].posterior.hyper, problem.error_names
    for name in best.structure.errors.names:  # a repeated point has brought its own already
        names += (f"further {name}" if name in names else name,)
    choices = {"errors": best.structure.errors.describe(best.parameters["gains"])}
    if len(chosen) > 1:
        choices["averaged"] = "; ".join(f"{weight:.0%} {fit.structure}" for fit, weight in chosen)
    space = SearchSpace(hyper.logs - 20, hyper.logs + 20)
    return tuple(members), Provenance(
        "auto",
        space,
        True,
        names,
        np.empty(0, np.intp),
        tuple(notes),
        choices,
        shortlist=contenders,
    )


def _halved(advance: Advance) -> Advance:
    return lambda share: advance(share / 2)


def _member(
    whole: Process,
    candidate: Candidate,
    point: Array,
    advance: Advance,
    *,
    variance_known: bool = False,
) -> tuple[Member, list[str]]:
    """The candidate at `point`, given the `whole` of the data of which it may have seen a part."""
    parameters, hyper = candidate.unpack(point), candidate.hyperparameters(point)
    process, _ = candidate.process(whole, parameters)
    # However alike the others are, a category with no sample may move the output by its std.
    process = replace(process, kernel=process.kernel.doubting_unseen(hyper.std**-2))
    inflation = 1 if variance_known else variance_inflation(process.freedom)
    if model_below(process.trend) and not variance_known:
        inflation *= discrepancy_widening(len(process.sites.points))
    posterior, notes = condition(process, hyper, candidate.plain.nugget, inflation, advance)
    transform, warp = candidate.data_map.transform(parameters), InputWarp(parameters["warp"])
    return Member(posterior, transform, warp), notes


def _calibrated(member: Member) -> Member:
    """Widened if the samples, left out in turn, surprise it more than they should."""
    if not (posterior := member.posterior).is_exact:  # then it has calibrated itself
        return member
    residuals, variances = posterior.leave_one_out
    surprise = float(np.mean(residuals**2 / np.maximum(variances, 1e-300)))
    if not surprise > 1:
        return member
    return replace(member, posterior=posterior.inflated(min(surprise, _MOST_WIDENING)))


def _constraints(problem: Problem, options: Options, data: TrainingData) -> Constraints:
    transform, warps_inputs, stated = (
        options.transform,
        options.bend_inputs,
        data.extent.stated_bounds,
    )
    if transform is not None and TRANSFORMS[transform].bounds < stated:
        raise InputError(
            f"transform {transform!r} cannot keep to bounds; use {TRANSFORM_MENUS[stated][0]!r}"
        )
    if options.anisotropy == "rotated" and data.whole_gradients < 3:
        raise InputError(
            '"auto" learns rotated axes from whole gradients; without them use "kriging"'
        )
    if warps_inputs and options.trend not in (None, "constant", "linear"):
        raise InputError('bend_inputs needs a "constant" or "linear" trend')
    if options.trend not in (None, "constant"):  # it is a trend of the plain output and inputs
        warps_inputs = bool(warps_inputs)
        transform = transform or ("none" if options.bounds is None else None)
    is_noisy = bool(options.scatter) and data.open_errors.noisy_values
    if is_noisy and warps_inputs is None:  # a warp would pass uneven scatter off as short ranges
        warps_inputs = False
    # Given errors go through a transform by its slope, which misjudges large ones.
    errors = data.observations.known_error[: len(data.observations.values)]
    if np.median(errors) > _LARGE_ERROR and not stated:
        transform = transform or "none"
    trend = None if options.trend is None else problem.likelihood.process.trend
    return Constraints(options.kernel, options.anisotropy, trend, transform, warps_inputs, is_noisy)
