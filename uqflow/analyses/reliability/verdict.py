"""Whether to trust a small probability."""

import numpy as np
from scipy.special import ndtr

from uqflow.analyses import verdict
from uqflow.analyses.intervals import Interval
from uqflow.analyses.reliability.reach import reach_of
from uqflow.analyses.tails.estimates import Tail
from uqflow.analyses.tails.events import Limit
from uqflow.analyses.verdict import Finding
from uqflow.arrays import Array
from uqflow.errors import counted, listing
from uqflow.inputs import Inputs
from uqflow.inputs.marginal import Interpolated
from uqflow.surrogates.levels.left_out import leave_one_out

_PREDICTIVE = 0.9  # a Q2 with which a model may be extrapolated
_DIRECTIONS = 4096
_FEWEST_ROWS = 100


def is_predictive(limit: Limit) -> bool:
    return not limit.model.parts and bool(leave_one_out(limit.model).score > _PREDICTIVE)


def bound_from_reach(x: Array, inputs: Inputs) -> float:
    """The probability behind a flat boundary that would miss all of `x` in 1 direction of 10."""
    if inputs.joint_sample:
        return float(1 - 0.1 ** (1 / len(x)))
    _, reach = reach_of(x, inputs, _DIRECTIONS, np.random.default_rng(0))
    return float(ndtr(-np.quantile(reach, 0.1)))


def of_probability(found: Interval, *, has_passed: bool, can_tell: bool) -> list[Finding]:
    """`has_passed` says that some run has failed by the limits."""
    estimate, lower, upper = map(float, found)
    if not can_tell:
        text = "No run has passed a limit, and the surrogate cannot tell where one would"
        return [("poor", f"{text}. The answer is a bound from how far out the runs went.")]
    if not has_passed:
        text = "No run has passed a limit, so the answer rests on extrapolating the surrogate"
        return [("caution", f"{text}, and may as well be zero.")]
    factor = max(upper / (estimate or 1e-300), estimate / (lower or 1e-300))
    if factor < 1.5:
        return [("good", f"The probability is known to within {100 * (factor - 1):.2g}%.")]
    size = f"{factor:.2g}" if factor < 99 else "100 or more"
    text = f"The probability is known only to a factor of {size}; add runs."
    return [("caution" if factor < 3 else "poor", text)]


def of_no_row() -> list[Finding]:
    text = "No row of the joint sample passes a limit. The answer is a bound from their number"
    return [("caution", f"{text}, which more runs do not lower.")]


def of_limit(limit: Limit, *, is_random: bool) -> list[Finding]:
    """What is amiss with its model. Far from the boundary, that need not predict well."""
    model, findings = limit.model, list[Finding]()
    check, share = verdict.left_out_within_regions(model), limit.randomness**2
    of_runs = verdict.of_predictions(check, len(model.sample_of_row), share * is_random)
    findings += [each for each in of_runs[:1] if each[0] == "poor"] + of_runs[1:]
    findings += verdict.of_scatter(
        min(share, 1), is_random, model.posterior.process.sites.has_gradient
    )
    findings += verdict.cautions(model.provenance.notes)
    return [(grade, f"{limit.output}: {text}") for grade, text in findings]


def of_sample(tail: Tail, inputs: Inputs, probability: float) -> list[Finding]:
    """Where the inputs' distribution does not reach as far as the question."""
    if inputs.joint_sample:
        rows = len(np.unique(tail.sample.x[tail.happens > 0], axis=0))
        text = f"It rests on {counted(rows, 'row')} of the joint sample, which has no tails beyond"
        text += " its rows."
        if rows:
            text += f" Another such sample may differ by {1.645 / np.sqrt(rows):.0%}."
        return [("caution" if rows < _FEWEST_ROWS else "good", text)]
    pairs = zip(inputs.names, inputs.marginals, strict=True)
    tabled = [name for name, each in pairs if isinstance(each.function, Interpolated)]
    text = f"The quantiles of {listing(tabled)} are tabled only to about one in ten million."
    return [("caution", text)] * (bool(tabled) and probability < 1e-6)
