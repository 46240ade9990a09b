"""Checks of a surrogate: how well it predicts, and what its fit has come across."""

from collections.abc import Iterator

import numpy as np
from scipy.stats import binom

from uqflow.analyses.checks.evidence import Evidence
from uqflow.analyses.fit_arguments import is_census
from uqflow.analyses.idle_inputs import is_constant
from uqflow.arrays import typical_size
from uqflow.display.verdict import Finding, Grade, caution
from uqflow.errors import counted, listing
from uqflow.surrogates.model import Model
from uqflow.surrogates.validation import LeaveOneOut

FEWEST_TO_CHECK = 5  # runs
_MUCH_DETAIL = 0.1  # of the variance
_WHAT_IF_POINTS = 512
_ROUNDING = 1e-5  # an error, over the std, that the nugget alone can cause


def held_out_error(evidence: Evidence) -> Iterator[Finding]:
    """State the error on runs that the fit has not seen, and grade it.

    The grade goes by the error within each region, since `regions` judges a wrong side.
    """
    if predicts_nothing(evidence):
        text = "Every combination of the inputs' values has been run, so nothing is predicted."
        yield Finding("census", "good", f"{text} The simulator is taken not to be random.")
    elif (runs := len(evidence.x)) < FEWEST_TO_CHECK:
        yield too_few(runs)
    elif np.isfinite(shares := _unexplained(evidence)).all():
        error, within = np.maximum(100 * np.sqrt(shares), 1e-4)
        grade = _grade_of(1 - shares[1] + evidence.unpredictable_share)
        text = f"Each run is predicted from the others, typically to within {error:.2g}% of the std"
        if error >= 99.5:
            text = "Runs are predicted from the others no better than by the mean"
        if within < 0.9 * min(error, 100):
            text += f", or {within:.2g}% if it is told its region"
        yield Finding("held-out-error", grade, text + ("." if grade == "good" else "; add runs."))


def held_out_coverage(evidence: Evidence) -> Iterator[Finding]:
    """Find intervals that hold far fewer of the held-out runs than they should."""
    model = evidence.model
    if isinstance(model, Model) and not predicts_nothing(evidence):
        check = _within_regions(model)
        runs, is_inexact = len(check.std), 1 - check.score > _ROUNDING**2
        if is_inexact and binom.cdf(round(check.coverage * runs), runs, 0.85) < 0.01:
            text = f"Only {check.coverage:.0%} of the held-out runs lie in their 90% interval"
            yield caution("narrow-intervals", f"{text}, so the intervals may be too narrow")


def error_at_other_inputs(evidence: Evidence) -> Iterator[Finding]:
    """Grade the model where a what-if asks about, which the held-out runs may not stand for."""
    if not evidence.options.planned_for:
        return
    points, models = evidence.points[:_WHAT_IF_POINTS], evidence.scalar_models
    variance = sum(np.mean(each.predict_std(points) ** 2) for each in models)
    spreads = sum(max(each.spread**2, each.predict(points).var()) for each in models)
    error = f"{max(100 * np.sqrt(variance / spreads), 1e-4):.2g}% of the runs' std"
    text = f"At the new inputs, the surrogate's error is about {error}"
    grade = _grade_of(1 - variance / spreads)
    yield Finding("what-if-error", grade, text + ("." if grade == "good" else "; add runs there."))


def _grade_of(score: float) -> Grade:
    """For the share of the variance that a model explains."""
    return "good" if score >= 0.95 else "caution" if score >= 0.7 else "poor"


def regions(evidence: Evidence) -> Iterator[Finding]:
    """Grade the probability that the model expects to have on the wrong side of a jump."""
    misplaced = max(each.boundary_doubt(evidence.points).mean() for each in evidence.scalar_models)
    if misplaced:
        grade: Grade = "good" if misplaced < 0.02 else "caution" if misplaced < 0.15 else "poor"
        text = (
            f"The output has two or more regions, and about {100 * misplaced:.2g}% of the inputs' "
            "probability is put in the wrong one; the intervals allow for that."
        )
        yield Finding("regions", grade, text)


def scatter(evidence: Evidence) -> Iterator[Finding]:
    """Report variance that no input explains, with a caution unless the user expects it."""
    if (share := evidence.scatter_share) < 0.01:
        return
    text = f"The statistics include scatter that no input explains, {share:.0%} of the variance"
    if (reduction := evidence.options.reduction) and reduction.left_out:
        text = f"The detail of {listing(reduction.left_out)} causes {share:.0%} of the variance"
        text += ", which the statistics include as normal scatter"
        if share < _MUCH_DETAIL:
            yield Finding("field-detail", "good", f"{text}.")
        else:
            more = "more runs" if evidence.has_derivative.any() else "an adjoint"
            yield caution("field-detail", f"{text}. Far quantiles and rare events need {more}")
    elif evidence.is_random:
        yield Finding("scatter", "good", f"{text}.")
    elif evidence.has_derivative.any():
        advice = "If the simulator is not random, its gradients disagree with its values"
        yield caution("scatter", f"{text}. {advice}: run `uqflow check`")
    else:
        yield caution("scatter", f"{text}. Set the surrogate's `scatter` to say whether it is real")


def inexact_gradients(evidence: Evidence) -> Iterator[Finding]:
    """Name the solver's derivatives that differ from the model's at the same runs."""
    model, inputs = evidence.model, evidence.inputs
    if not (isinstance(model, Model) and evidence.has_derivative.any()):
        return
    few = slice(None, None, 1 + len(evidence.x) // 200)
    given = evidence.table.outputs[evidence.output].gradients[~evidence.failed][few]
    implied = model.predict_gradient(evidence.x[few])
    sizes = typical_size(np.where(np.isnan(given), np.nan, implied)) * inputs.widths
    gaps = typical_size(given - implied) * inputs.widths
    off = np.flatnonzero((gaps > 0.05 * sizes) & (gaps > 0.02 * sizes.max()) & (sizes > 1e-100))
    if off.size:
        order = off[np.argsort(-gaps[off])]
        each = (f"{gaps[i] / sizes[i]:.0%} for {inputs.names[i]}" for i in order)
        text = f"The solver's derivatives differ from the fitted ones by {listing(each, most=4)}"
        yield Finding("inexact-gradients", "good", f"{text}; the model allows for that.")


def notes(evidence: Evidence) -> Iterator[Finding]:
    """Pass on what the fit has warned of, and what reading a field's runs has."""
    if is_constant(evidence.table, evidence.output):  # which has a finding of its own
        return
    if isinstance(model := evidence.model, Model):
        yield from (caution("fit-note", note) for note in model.provenance.notes)
    else:
        of_runs = evidence.table.fields[evidence.output].notes
        yield from (caution("field-note", note) for note in of_runs)
        yield from (caution("fit-note", note) for note in model.notes)


def too_few(runs: int) -> Finding:
    return Finding("few-runs", "poor", f"A surrogate cannot be checked on {counted(runs, 'run')}.")


def predicts_nothing(evidence: Evidence) -> bool:
    """Has every point that can occur been run, and does the model give those runs back?"""
    model = evidence.model
    is_whole = isinstance(model, Model) or len(model.basis.modes) == len(model.models)
    return is_whole and is_census(evidence.options.original, evidence.x, evidence.options.surrogate)


def _unexplained(evidence: Evidence) -> tuple[float, float]:
    """The held-out squared error over the variance: as it is, and if each run is told its region.

    Both are NaN for a constant output. Runs in a category that cannot occur do not count.
    """
    if isinstance(model := evidence.model, Model):
        table, counts = model.held_out_table(), np.ones(len(evidence.x), dtype=bool)
        for column in np.flatnonzero(evidence.inputs.categorical):
            counts &= np.isin(evidence.x[:, column], evidence.points[:, column])
        if counts.sum() >= FEWEST_TO_CHECK and not evidence.options.planned_for:
            table = table[:, counts] if table.shape[1] == len(counts) else table
        return 1 - LeaveOneOut.of(table[:3]).score, 1 - LeaveOneOut.of(table[[0, 3, 4]]).score
    share = model.relative_error**2 if model.left_out_variances[1].any() else np.nan
    return share, share


def _within_regions(model: Model) -> LeaveOneOut:
    return LeaveOneOut.of(model.held_out_table()[[0, 3, 4]])
