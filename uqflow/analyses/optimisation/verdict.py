"""Whether to trust a design."""

from collections.abc import Iterator

import numpy as np

from uqflow.analyses.checks import Check, of_models, of_runs, shared_findings
from uqflow.analyses.fitting import Surrogates
from uqflow.analyses.optimisation.appraisal import Appraisal
from uqflow.analyses.optimisation.landscape import statistics_in
from uqflow.analyses.optimisation.problem import FAILING
from uqflow.analyses.optimisation.search import Search
from uqflow.display.rounding import percent
from uqflow.display.verdict import Finding, Grade, caution
from uqflow.errors import counted, listing
from uqflow.estimators.sampled_inputs import FEWEST_ROWS

_SLIGHT, _GREAT = 0.02, 0.25  # what the models' doubt may cost, over the objective's size
_TOO_SURE = 3.0  # held-out errors near the design, over their std
_NEAR = 0.15  # of the runs' span


def of_safety(search: Search, chosen: Appraisal) -> Iterator[Finding]:
    """Say whether the design meets every constraint with the models' error allowed for."""
    constraints = search.landscape.criteria[1:]
    names = listing(
        repr(c.text) for c, is_met in zip(constraints, chosen.is_met, strict=True) if not is_met
    )
    if chosen.is_safe:
        if constraints:
            text = "The design meets every constraint, with the surrogate's error allowed for."
            yield Finding("safe-design", "good", text)
    elif search.is_feasible(search.optima[0].terms):
        text = f"No design meets {names} once the surrogate's error is allowed for; add runs."
        yield Finding("unsafe-design", "poor", text)
    else:
        text = f"No feasible design was found. This is the nearest, and it does not meet {names}."
        yield Finding("infeasible", "poor", text)


def of_optimality(search: Search, loss: float, size: float) -> Iterator[Finding]:
    """Grade how much better than the chosen design the true optimum may be, beside a `size`."""
    share = loss / size
    grade: Grade = "good" if share < _SLIGHT else "caution" if share < _GREAT else "poor"
    where = "" if search.centre is None else " in the trust region"
    known = f"are known to about {percent(min(max(share, 1e-6), 9))}"
    advice = "" if grade == "good" else "; add runs"
    yield Finding("design-error", grade, f"The objective and its optimum{where} {known}{advice}.")


def of_support(search: Search, chosen: Appraisal, surrogates: Surrogates) -> Iterator[Finding]:
    """Check the models near the design: by the runs that lie there, and by whether any do."""
    table, names = surrogates.table, search.landscape.space.inputs.names
    if (runs := int((~(surrogates.whole or table).failed).sum())) < of_models.FEWEST_TO_CHECK:
        yield of_models.too_few(runs)
    if wrong := [name for name, each in chosen.shortfalls.items() if each > _TOO_SURE]:
        text = f"Near the design, held-out runs of {listing(wrong)} lie far outside their intervals"
        yield caution("narrow-intervals", f"{text}. These have been widened to match; add runs")
    x = table.x[~table.failed]
    reach = _NEAR * np.ptp(x, axis=0) + 1e-3 * surrogates.options.original.widths
    beyond = [
        ((points < x.min(axis=0) - reach) | (points > x.max(axis=0) + reach)).mean(axis=0) > 0.5
        for name, points in chosen.decisive.items()
        if name != FAILING and _may_bind(search, chosen, name)
    ]
    if (is_far := np.any([*beyond, np.zeros(len(names), bool)], axis=0)).any():
        text = f"The design is decided at values of {listing(np.compress(is_far, names))}"
        yield caution("beyond-the-runs", f"{text} that no run has come near; add runs")


def of_sample(search: Search, chosen: Appraisal) -> Iterator[Finding]:
    """Name the criteria that lie too far out in a tail for inputs that are only measurements."""
    landscape, names = search.landscape, []
    if not (sizes := landscape.space.inputs.sample_sizes).any():
        return
    for criterion, estimate in zip(landscape.criteria, chosen.shown.estimate, strict=True):
        tails = [each.functional.tail or 0.5 for each in statistics_in([criterion.searched])]
        tails = [estimate] if criterion.is_probability and criterion.limit is None else tails
        if any(min(each, 1 - each) * sizes[sizes > 0].min() < FEWEST_ROWS for each in tails):
            names.append(repr(criterion.text))
    yield from of_runs.beyond_the_sample(names)


def shared(search: Search, chosen: Appraisal, surrogates: Surrogates) -> Iterator[Finding]:
    """The checks of every question. Far from the design a model need not predict well."""
    space, table = search.landscape.space, surrogates.table
    but: list[Check] = [
        of_models.held_out_error,
        of_models.held_out_coverage,
        of_runs.failed_runs,
        of_runs.beyond_the_runs,
    ]
    if not space.dimension:
        but += [of_runs.blind_spots, of_runs.unrun_ranges]
    points = space.points(chosen.design[None], space.even_sample(1024, 0))[0]
    yield from shared_findings(surrogates, points, but)
    if failed := int(table.failed.sum()):
        share, count = surrogates.near_failures(points).mean(), counted(failed, "run")
        if share > 0.02:
            text = f"{count} failed, and {percent(share)} of the design's cases lie nearest to one"
            yield caution("failed-runs", f"{text}; the answer is extrapolated there")
        else:
            yield Finding("failed-runs", "good", f"{count} failed, away from the design.")


def _may_bind(search: Search, chosen: Appraisal, output: str) -> bool:
    """Is this output in the objective, or in a constraint that is not far from its limit?"""
    landscape, (estimate, _, upper) = search.landscape, chosen.searched
    is_near = upper + 3 * (upper - estimate) > -0.02 * search.scales
    pairs = enumerate(zip(landscape.formulas, is_near, strict=True))
    return any(output in landscape.outputs_in(each) for i, (each, near) in pairs if near or not i)
