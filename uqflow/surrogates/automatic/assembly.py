"""From the user's arguments to the members of an averaged model."""

from dataclasses import replace

import numpy as np

from uqflow.arrays import Array
from uqflow.errors import InputError
from uqflow.gp.kernels.radial import RadialKernel
from uqflow.gp.matrix_free import MatrixFreePosterior
from uqflow.gp.posterior import Posterior, variance_inflation
from uqflow.progress import Advance
from uqflow.surrogates.automatic.candidate import Candidate
from uqflow.surrogates.automatic.descent import Fit, plausible_neighbours
from uqflow.surrogates.automatic.doubts import Doubts
from uqflow.surrogates.automatic.recipe import Data
from uqflow.surrogates.automatic.selection import Wishes, select
from uqflow.surrogates.automatic.transforms import Extent
from uqflow.surrogates.bends import Bend
from uqflow.surrogates.conditioning import condition, is_dense
from uqflow.surrogates.hyperparameters import SearchSpace
from uqflow.surrogates.members import Member
from uqflow.surrogates.model import Provenance
from uqflow.surrogates.options import Options
from uqflow.surrogates.problem import Problem
from uqflow.surrogates.scaling import Scaling

_VARIED_EQUATIONS = 700
_MOST_WIDENING = 1e4  # of the variance


def fit_automatically(
    problem: Problem, scaling: Scaling, options: Options, doubts: Doubts, advance: Advance
) -> tuple[tuple[Member, ...], Provenance]:
    process = problem.likelihood.process
    values = process.observations.data[: len(process.sites.points)]
    bounds = (options.output_bounds - scaling.offset) / scaling.spread
    extent = Extent(values.min(), values.max(), *bounds)
    # The matrix-free product has no term for errors that are correlated between samples.
    doubts = replace(doubts, bias=doubts.bias and is_dense(process.sites))
    data = Data(process.observations, extent, doubts)
    wishes = _wishes(problem, options, data)
    chosen = select(data, wishes, lambda share: advance(share / 2), quick=options.quick)

    members, notes = [], []
    for rank, (fit, weight) in enumerate(chosen):
        # Neighbours carry the doubt about the hyperparameters, while that is worth their cost.
        varied = rank == 0 and not options.quick and process.sites.size <= _VARIED_EQUATIONS
        points = [fit.point, *(plausible_neighbours(fit) if varied else ())]
        for point in points:
            posterior, more = _posterior(fit, point, data, lambda share: advance(share / 2))
            parameters = fit.candidate.unpack(point)
            warp, bend = fit.candidate.family.warp(parameters["warp"]), Bend(parameters["bends"])
            own = weight if point is fit.point else 0.0
            members.append(Member(posterior, warp, bend, own, weight / len(points)))
            notes += more

    best, hyper = chosen[0][0], members[0].posterior.hyper
    space = SearchSpace(hyper.logs - 20, hyper.logs + 20)
    names = problem.error_names
    for name in doubts.names(best.recipe.errors):  # a repeated point has brought its own already
        names += (f"further {name}" if name in names else name,)
    choices = {"errors": _errors_in_words(best)}
    if len(chosen) > 1:
        choices["averaged"] = "; ".join(f"{weight:.0%} {fit.recipe}" for fit, weight in chosen)
    return tuple(members), Provenance(
        "auto", space, True, names, np.empty(0, np.intp), tuple(notes), choices
    )


def _posterior(fit: Fit, point: Array, data: Data, advance: Advance) -> tuple[Posterior, list[str]]:
    """On all the observations, of which the fit may have seen only some."""
    likelihood, hyper, _ = fit.candidate.model(point)
    hyper = likelihood.evaluate(hyper).hyper
    whole = Candidate(fit.recipe, data, data.everything, fit.candidate.shape)
    process = whole.model(point)[0].process
    posterior, notes = condition(process, hyper, None, variance_inflation(process.freedom), advance)
    if isinstance(posterior, MatrixFreePosterior):  # which has calibrated itself
        return posterior, notes
    return _calibrated(posterior), notes


def _calibrated(posterior: Posterior) -> Posterior:
    """Widened if the samples, left out in turn, surprise it more than they should."""
    residuals, variances = posterior.leave_one_out
    surprise = float(np.mean(residuals**2 / np.maximum(variances, 1e-300)))
    if not surprise > 1:
        return posterior
    return replace(posterior, inflation=posterior.inflation * min(surprise, _MOST_WIDENING))


def _wishes(problem: Problem, options: Options, data: Data) -> Wishes:
    process, transform = problem.likelihood.process, options.transform
    if transform is not None:
        allowed = data.extent.transforms
        if transform.replace("log", "box-cox") not in allowed and transform not in allowed:
            raise InputError(f"transform {transform!r} cannot keep to bounds; use {allowed[0]!r}")
    elif options.trend not in (None, "constant") and options.bounds is None:
        transform = "none"  # the user's trend is that of the output itself
    if options.anisotropy == "rotated" and data.whole_gradients < 3:
        raise InputError(
            '"auto" learns rotated axes from whole gradients; without them use "kriging"'
        )
    kernel = process.kernel if options.kernel and isinstance(process.kernel, RadialKernel) else None
    trend = None if options.trend is None else process.trend
    return Wishes(kernel, options.anisotropy, trend, transform, _bent(options))


def _bent(options: Options) -> bool | None:
    if options.bend_inputs and options.trend not in (None, "constant", "linear"):
        raise InputError('bend_inputs needs a "constant" or "linear" trend')
    if options.trend not in (None, "constant"):  # the user's trend is in the inputs themselves
        return bool(options.bend_inputs)
    return options.bend_inputs


def _errors_in_words(fit: Fit) -> str:
    if fit.recipe.errors != "biased":
        return {"exact": "none found", "noisy": "noise found"}[fit.recipe.errors]
    gains = np.exp(-fit.parameters["gains"])
    return (
        f"gradients found biased, at {gains.min():.2f} to {gains.max():.2f} times their true size"
    )
