"""Checks of the runs: whether they reach everywhere that the answer depends on."""

from collections.abc import Iterator, Sequence

import numpy as np

from uqflow.analyses.checks.evidence import Evidence
from uqflow.analyses.checks.of_models import FEWEST_TO_CHECK
from uqflow.arrays import Array
from uqflow.display.rounding import percent
from uqflow.display.verdict import Finding, Grade, caution
from uqflow.errors import counted, listing

_NEAR, _FEW = 0.15, 0.03  # of the runs' span, and of the probability
_LEVELS = (np.arange(2**14) + 0.5) / 2**14


def lost_gradients(evidence: Evidence) -> Iterator[Finding]:
    """Count the adjoints that were paid for and came to nothing. The intervals allow for that."""
    for number, level in enumerate(evidence.table.levels):
        if lost := int(level.lost_gradient(evidence.output).sum()):
            asked = f"{lost} of {counted(sum(level.wanted_gradient), 'run')}"
            if evidence.table.cheaper:
                asked += f" of level {number}"
            text = f"The gradient that was asked for is missing in {asked}."
            yield Finding("lost-gradients", "good", text)


def unrun_categories(evidence: Evidence) -> Iterator[Finding]:
    """Name the categories that can occur, but have no successful run."""
    inputs = evidence.inputs
    for column in np.flatnonzero(inputs.categorical):
        marginal, name = inputs.marginals[column], inputs.names[column]
        values, shares = np.array(marginal.values), np.array(marginal.probabilities)
        if not values.size:  # a column of a joint sample
            values, counts = np.unique(marginal.ppf(_LEVELS), return_counts=True)
            shares = counts / len(_LEVELS)
        if (absent := ~np.isin(values, evidence.x[:, column])).any():
            texts = listing((repr(marginal.categories[int(i)]) for i in values[absent]), most=4)
            share = shares[absent].sum()
            text = (
                f"No successful run has {texts} for {name} ({100 * share:.3g}% of the probability)"
                ", so the output there is a guess from the other categories."
            )
            yield Finding("unrun-category", "poor" if share > 0.05 else "caution", text)


def failed_runs(evidence: Evidence) -> Iterator[Finding]:
    """Say how likely a run is to fail, if any did."""
    if failed := int(evidence.failed.sum()):
        estimate, lower, upper = (f"{100 * share:.2g}%" for share in evidence.failure_probability)
        text = (
            f"{failed} of {len(evidence.failed)} runs failed, and the probability of failing is "
            f"about {estimate} ({lower} to {upper}). The statistics are not conditional on "
            "success: they extrapolate where runs fail."
        )
        yield Finding("failed-runs", "poor" if failed > len(evidence.x) else "caution", text)


def unrun_ranges(evidence: Evidence) -> Iterator[Finding]:
    """Name the inputs with a tail that as many random runs would miss under once in a thousand."""
    x, inputs = evidence.x, evidence.inputs
    if len(x) < FEWEST_TO_CHECK:
        return
    tail = max(1 - 0.001 ** (1 / len(x)), 0.05)
    lowest, highest = np.quantile(evidence.points, [tail, 1 - tail], axis=0, method="nearest")
    bare = ((x.min(axis=0) > lowest) | (x.max(axis=0) < highest)) & ~inputs.categorical
    if evidence.options.planned_for:  # which `beyond_the_runs` judges
        bare &= ~np.isin(inputs.names, evidence.options.changed)
    if bare.any():
        names = listing(inputs.names[i] for i in np.flatnonzero(bare))
        yield caution(
            "unrun-range", f"the statistics extrapolate where the runs miss the range of {names}"
        )


def beyond_the_runs(evidence: Evidence) -> Iterator[Finding]:
    """Name the inputs that a what-if takes further from the runs than the study's own did."""
    if not (before := evidence.options.planned_for):
        return
    lowest, highest = evidence.x.min(axis=0), evidence.x.max(axis=0)
    reach = _NEAR * (highest - lowest) + 1e-9 * np.abs(highest)

    def outside(points: Array) -> Array:
        return np.asarray(((points < lowest - reach) | (points > highest + reach)).mean(axis=0))

    shares = outside(evidence.points) * ~before.categorical
    if (is_far := shares > outside(before.sample(len(evidence.points), 0)) + _FEW).any():
        names = listing(before.names[i] for i in np.flatnonzero(is_far))
        text = f"The runs do not cover the new values of {names}: {percent(shares[is_far].max())}"
        grade: Grade = "poor" if shares[is_far].max() > 0.5 else "caution"
        yield Finding("beyond-the-runs", grade, f"{text} lie well outside them; add runs there.")


def blind_spots(evidence: Evidence) -> Iterator[Finding]:
    """Name the effects that the design cannot show, however well its own runs are predicted."""
    for cause in evidence.blind_spots.causes:
        if evidence.allows_for_blind_spots:
            text = (
                f"In the runs, {cause}, so the intervals allow for effects that they cannot show."
            )
            yield Finding("blind-spot", "caution", text)
        else:
            text = f"In the runs, {cause}, so the answer rests on effects that they cannot show."
            yield Finding("blind-spot", "poor", text)


def beyond_the_sample(statistics: Sequence[str]) -> Iterator[Finding]:
    """The finding on those `statistics` that have under `FEWEST_ROWS` beyond them, if any."""
    if statistics:
        text = (
            f"the inputs' sample has too few rows so far out to fix {listing(statistics, most=4)}"
        )
        yield caution("few-rows", f"{text}; more runs do not help")
