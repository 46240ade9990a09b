"""What the report says of one output's distribution, in words and rounded numbers."""

from typing import NamedTuple

import pandas as pd

from uqflow.analyses.moments.output import OutputResult
from uqflow.analyses.moments.result import Result
from uqflow.analyses.moments.statistics import quantile_name
from uqflow.analyses.moments.thresholds import Floor, threshold_name
from uqflow.display.rounding import percent, rounded
from uqflow.errors import listing
from uqflow.surrogates.mixture import Mixture
from uqflow.surrogates.regions.models import Piecewise

_MOST_KEY_ROWS = 6
_GRADES = ("good", "caution", "poor")
_NEGLIGIBLE = 0.005  # a share of the variance


class Row(NamedTuple):
    statistic: str  # its name in `Result.statistics`
    label: str
    estimate: str
    interval: str


class Driver(NamedTuple):
    name: str
    alone: float
    total: float  # with interactions; for dependent inputs, both are the Shapley effect
    text: str


def worst(result: Result) -> list[OutputResult]:
    """The outputs that have the lowest grade."""
    grade = max((each.verdict.grade for each in result.outputs.values()), key=_GRADES.index)
    return [each for each in result.outputs.values() if each.verdict.grade == grade]


def rows(result: Result, output: OutputResult) -> list[Row]:
    """Every statistic, those that matter most first."""
    unit = result.annotations.unit(output.name)
    passed = {
        threshold_name(limit): f"Probability {side} {_with(f'{limit:.12g}', unit)}"
        for limit in output.thresholds
        for side in ["below" if isinstance(limit, Floor) else "above"]
    }
    quantiles = {quantile_name(q): f"{100 * q:.12g}% quantile" for q in result.wanted.quantiles}
    shape = {"skewness": "Skewness", "kurtosis": "Kurtosis"}
    labels = {"mean": "Mean", "std": "Standard deviation", **passed, **quantiles, **shape}
    numbers = dict(zip(output.statistics.index, output.statistics.to_numpy(), strict=True))
    found = []
    for name, label in labels.items():
        estimate, lower, upper = rounded(*numbers[name] * (100 if name in passed else 1))
        if name in passed:
            found.append(Row(name, label, f"{estimate}%", f"{lower} to {upper}%"))
        else:
            own = "" if name in shape else unit
            found.append(Row(name, label, _with(estimate, own), f"{lower} to {upper}"))
    return found


def key_rows(result: Result, output: OutputResult) -> list[Row]:
    return rows(result, output)[:-2][:_MOST_KEY_ROWS]


def chances(result: Result, output: OutputResult) -> list[Row]:
    """The thresholds' rows."""
    names = set(map(threshold_name, output.thresholds))
    return [row for row in rows(result, output) if row.statistic in names]


def in_brief(result: Result, output: OutputResult) -> dict[str, str]:
    """The mean and the usual range, to the digits that one would say aloud."""
    unit = result.annotations.unit(output.name)
    std, texts = output.statistics.loc["std", "estimate"], {}
    found = output.statistics.loc["mean"], *zip(*output.usual, strict=True)
    for name, (estimate, lower, upper) in zip(("mean", "low", "high"), found, strict=True):
        width = max(min(0.3 * std, abs(estimate)), upper - lower)
        texts[name] = rounded(estimate, estimate, estimate + width)[0]
    return {name: text if name == "low" else _with(text, unit) for name, text in texts.items()}


def with_margin(result: Result, output: OutputResult, statistic: str) -> tuple[str, str]:
    """The mean or the std, and how far its interval reaches."""
    estimate, lower, upper = output.statistics.loc[statistic]
    margin = max(upper - estimate, estimate - lower)
    text = _with(rounded(estimate, lower, upper)[0], result.annotations.unit(output.name))
    return text, f"{float(f'{margin:.2g}'):g}"


def drivers(ranking: pd.DataFrame, most: int) -> list[Driver]:
    """The strongest inputs, leaving out those with next to no share."""
    kinds = ["shapley"] * 2 if "shapley" in ranking else ["first", "total"]
    alone, total = (ranking[kind, "estimate"] for kind in kinds)
    return [
        Driver(name, min(alone[name], share), share, f"{share:.0%}")
        for name, share in total.sort_values(ascending=False, kind="stable").head(most).items()
        if share >= _NEGLIGIBLE
    ]


def interactions(output: OutputResult) -> str:
    """The strongest pairs of inputs, in a sentence; or nothing, if none matters."""
    pairs = [
        f"{first} with {second}, {estimate:.0%} ({100 * lower:.0f} to {100 * upper:.0f})"
        for (first, second), estimate, lower, upper in output.strong_pairs.head(3).itertuples()
    ]
    return f"Of the variance: {'; '.join(pairs)}." if pairs else ""


def features(result: Result, output: OutputResult) -> list[tuple[str, str]]:
    """What sets it apart from a smooth function of the inputs: a word, and a sentence."""
    unit, outline, found = result.annotations.unit(output.name), output.outline, []
    if output.is_constant:
        return []
    if not outline.density.estimate.any():
        count, share = len(outline.places), percent(round(outline.masses.sum(), 6))
        found.append(("Separate values", f"It is one of {count} values in {share} of cases."))
    elif len(outline.places):
        each = (
            f"{_with(f'{place:.6g}', unit)} in {percent(mass)} of cases"
            for place, mass in zip(outline.places, outline.masses, strict=True)
        )
        found.append(("Flat region", f"It is exactly {listing(each, most=3)}."))
    if (regions := _regions(output.model)) > 1:
        found.append(("Jump", f"It jumps between {regions} regions of the inputs."))
    if output.scatter_share >= _NEGLIGIBLE and not result.run_inputs.fields:
        share = percent(min(output.scatter_share, 1))
        found.append(("Scatter", f"{share} of the variance comes from no input."))
    if (chance := output.failure_probability).estimate:
        estimate, lower, upper = map(percent, map(float, chance))
        text = f"A run fails with a probability of {estimate} ({lower} to {upper})."
        found.append(("Failed runs", text))
    return found


def _regions(model: Mixture) -> int:
    sides = model.parts[:2] if isinstance(model, Piecewise) else model.parts
    return sum(map(_regions, sides)) or 1


def _with(number: str, unit: str) -> str:
    return f"{number}\N{NO-BREAK SPACE}{unit}" if unit else number
