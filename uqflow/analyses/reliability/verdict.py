"""Whether to trust a small probability."""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np
from scipy.special import ndtr

from uqflow.analyses.checks import Check, findings_on, of_models, of_runs
from uqflow.analyses.checks.evidence import Evidence
from uqflow.analyses.fitting import Surrogates
from uqflow.analyses.reliability.criteria import Criteria
from uqflow.analyses.reliability.reach import reach_of
from uqflow.arrays import Array
from uqflow.display.verdict import Finding, caution
from uqflow.errors import counted, listing
from uqflow.estimators.intervals import Interval
from uqflow.estimators.tails.estimates import Tail
from uqflow.estimators.tails.events import Limit
from uqflow.inputs import Inputs
from uqflow.inputs.marginal import Interpolated
from uqflow.surrogates.model import Model

_PREDICTIVE = 0.9  # a Q2 with which a model may be extrapolated
_DIRECTIONS = 4096
_POINTS = 2**12
_ENOUGH_ROWS = 100  # of a sample of the inputs, that fail
_SURE_FACTOR = 1.5


def is_predictive(limit: Limit) -> bool:
    model = cast(Model, limit.model)
    return not model.parts and bool(model.cross_validate().score > _PREDICTIVE)


def bound_from_reach(x: Array, inputs: Inputs) -> float:
    """The probability behind a flat boundary that would miss all of `x` in 1 direction of 10."""
    if inputs.joint_sample:
        return float(1 - 0.1 ** (1 / len(x)))
    _, reach = reach_of(x, inputs, _DIRECTIONS, np.random.default_rng(0))
    return float(ndtr(-np.quantile(reach, 0.1)))


def shared(surrogates: Surrogates, limits: Sequence[Limit], criteria: Criteria) -> list[Finding]:
    """The checks of every question. Far from the boundary a model need not predict well."""
    options, outputs = surrogates.options, []
    points = options.inputs.sample(_POINTS, [options.seed, 11])
    for name, limit in {each.output: each for each in limits}.items():
        evidence = Evidence.of(surrogates, name, points)
        evidence.scatter_share = min(limit.randomness**2, 1)
        evidence.unpredictable_share = evidence.scatter_share if evidence.is_random else 0.0
        outputs.append(evidence)
    # The probability's own interval says what a doubtful region does to it.
    but: list[Check] = [of_models.regions]
    if criteria.count_failed_runs:
        but += [of_runs.failed_runs, of_runs.unrun_categories, of_runs.unrun_ranges]
    findings = findings_on(outputs, but)
    return [each for each in findings if each.code != "held-out-error" or each.grade == "poor"]


def of_probability(tail: Tail, *, has_passed: bool, can_tell: bool) -> Iterator[Finding]:
    """Grade the probability by its interval. `has_passed` says that some run passes a limit."""
    factor, by_models = map(_factor, (tail.probability(), tail.probability_by_models()))
    if not can_tell:
        text = "No run has passed a limit, and the surrogate cannot tell where one would"
        text += ". The answer is a bound from how far out the runs went."
        yield Finding("no-failure", "poor", text)
    elif not has_passed:
        text = "No run has passed a limit, so the answer rests on extrapolating the surrogate"
        yield caution("no-failure", f"{text}, and may as well be zero")
    elif factor < _SURE_FACTOR:
        text = f"The probability is known to within {100 * (factor - 1):.2g}%."
        yield Finding("probability-error", "good", text)
    else:
        size = f"{factor:.2g}" if factor < 99 else "100 or more"
        text = f"The probability is known only to a factor of {size}"
        text += (
            "; add runs." if by_models >= np.sqrt(factor) else ", for want of rows of the inputs."
        )
        yield Finding("probability-error", "caution" if by_models < 3 else "poor", text)


def of_no_row() -> Finding:
    text = "No row of the joint sample passes a limit. The answer is a bound from their number"
    return caution("no-row", f"{text}, which more runs do not lower")


def of_sample(tail: Tail, probability: float) -> Iterator[Finding]:
    """Find where the inputs' distribution does not reach as far as the question."""
    inputs = tail.inputs
    if np.isfinite(size := tail.effective_rows):
        rows = round(size * tail.happens.mean())
        text = (
            f"It rests on {counted(rows, 'row')} of the inputs' sample, in effect, and that has no "
            "tails beyond its rows. The intervals allow for another such sample."
        )
        yield Finding("few-rows", "caution" if rows < _ENOUGH_ROWS else "good", text)
    pairs = zip(inputs.names, inputs.marginals, strict=True)
    tabled = [name for name, each in pairs if isinstance(each.function, Interpolated)]
    if tabled and probability < 1e-6:
        text = f"The quantiles of {listing(tabled)} are tabled only to about one in ten million"
        yield caution("tabled-quantiles", text)


def _factor(found: Interval) -> float:
    """How far the interval of a probability reaches from its estimate, as a ratio."""
    estimate, lower, upper = map(float, found)
    return max(upper / (estimate or 1e-300), estimate / (lower or 1e-300))
