"""What the report's section on moments shows of one output."""

from collections.abc import Sequence
from math import floor, isfinite, log10

import numpy as np

from uqflow.analyses.moments.result import OutputResult
from uqflow.analyses.sensitivity import WHY_NOT_CORRELATED, main_effect
from uqflow.plots import charts

why_no_sobol = WHY_NOT_CORRELATED


def distribution(output: OutputResult) -> str:
    found = output.distribution
    start, end = found.quantile([0.001, 0.999]).estimate
    margin = 0.06 * (end - start) or 0.05 * abs(start) or 1
    values = np.linspace(start - margin, end + margin, 150)
    bands, runs = (found.density(values), found.cdf(values)), output.validation.observed
    return charts.distribution(output.name, values, bands, runs, output.thresholds)


def main_effects(output: OutputResult, names: Sequence[str]) -> str:
    points, draws = output.distribution.points, output.distribution.draws
    effects = {name: main_effect(x, draws) for name, x in zip(names, points.T, strict=True)}
    return charts.main_effects(output.name, effects)


def validation(output: OutputResult) -> str:
    check = output.validation
    return charts.validation(check.observed, (check.predicted, *check.interval))


def usual_range(output: OutputResult) -> list[str]:
    """The 5% and 95% quantiles, to a precision that suits the gap between them."""
    low, high = output.distribution.quantile([0.05, 0.95]).estimate
    return [rounded(end, end, end + (high - low) / 10)[0] for end in (low, high)]


def rounded(estimate: float, lower: float, upper: float) -> list[str]:
    """All three to the digit at which the interval's width has two."""
    size, width = max(abs(lower), abs(upper)), upper - lower
    if not (isfinite(width) and width > 0):
        return [f"{number:.6g}" for number in (estimate, lower, upper)]
    # The powers of ten of the first and last digit shown, which are nine at most.
    first = floor(log10(size))
    last = max(floor(log10(width)) - 1, first - 8)
    form = f".{max(-last, 0)}f" if 1e-4 <= size < 1e7 else f".{max(first - last, 0)}e"
    return [format(number, form) for number in (estimate, lower, upper)]
