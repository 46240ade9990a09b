"""The report's figures, each as the address of an embedded picture."""

import warnings
from base64 import b64encode
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from io import BytesIO
from math import ceil
from typing import Any, ParamSpec

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from uqflow.arrays import Array
from uqflow.runs.table import RunTable

Band = tuple[Array, Array, Array]  # an estimate, and the lower and upper ends of its interval
P = ParamSpec("P")
MOST_PANELS = 8
_BLUE, _PALE, _RED = "#0072B2", "#9CCBE6", "#D55E00"
_LOOK: dict[Any, Any] = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 4),
    "legend.frameon": False,
    "text.parse_math": False,  # a name with dollar signs is still a name
    "svg.fonttype": "none",
    "svg.hashsalt": "uqflow",
}


def _embedded(draw: Callable[P, Figure]) -> Callable[P, str]:
    @wraps(draw)
    def address(*args: P.args, **kwargs: P.kwargs) -> str:
        picture = BytesIO()
        # The browser sets the text, so a glyph that matplotlib's own font lacks does no harm.
        with rc_context(_LOOK), warnings.catch_warnings(action="ignore", category=UserWarning):
            draw(*args, **kwargs).savefig(picture, format="svg", metadata={"Date": None})
        return "data:image/svg+xml;base64," + b64encode(picture.getvalue()).decode()

    return address


@_embedded
def distribution(
    name: str, values: Array, bands: tuple[Band, Band], runs: Array, thresholds: Sequence[float]
) -> Figure:
    """The `bands` of density and cdf along `values`, with a tick for each of the `runs`."""
    figure, (density, cdf) = _panels(2, 2, height=3.2)
    _band(density, values, bands[0])
    _band(cdf, values, bands[1])
    runs = runs[:300]
    density.plot(runs, np.zeros(len(runs)), "k|", markersize=9, label="runs")
    density.legend()
    for axes, label in ((density, "probability density"), (cdf, "cumulative probability")):
        axes.set(xlabel=_short(name), ylabel=label, xlim=values[[0, -1]], ylim=(0, None))
        for threshold in thresholds:
            axes.axvline(threshold, color=_RED, linestyle="--", linewidth=1)
    return figure


@_embedded
def sensitivities(sobol: Any) -> Figure:
    """Bars of the largest Sobol indices, from a data frame like `Result.sobol`."""
    indices = sobol.sort_values(("total", "estimate")).tail(15)
    figure, (axes,) = _panels(1, 1, height=0.9 + 0.4 * len(indices))
    rows = np.arange(len(indices))
    for order, label, shift, colour in (
        ("first", "by itself", 0.19, _BLUE),
        ("total", "with interactions", -0.19, _PALE),
    ):
        estimate, lower, upper = indices[order].to_numpy().T
        bars = [estimate - lower, upper - estimate]
        axes.barh(rows + shift, estimate, 0.38, xerr=bars, color=colour, label=label)
    axes.set_yticks(rows, map(_short, indices.index))
    axes.set(xlabel="share of the variance (Sobol index)", xlim=(0, None))
    figure.legend(loc="outside upper right", ncols=2)
    return figure


@_embedded
def main_effects(output: str, effects: Mapping[str, tuple[Array, Band]]) -> Figure:
    """A panel for each of the strongest inputs: its values, and the mean output at them."""
    strongest = sorted(effects, key=lambda name: -np.ptp(effects[name][1][0]))[:MOST_PANELS]
    figure, panels = _panels(len(strongest), 4, height=2.5, sharey=True)
    for axes, name in zip(panels, strongest, strict=True):
        _band(axes, *effects[name])
        axes.set_xlabel(_short(name))
    figure.supylabel(_short(output), fontsize="medium")
    return figure


@_embedded
def validation(observed: Array, left_out: Band) -> Figure:
    """Each run's value, against its prediction from the others."""
    figure, (parity, residuals) = _panels(2, 2, height=3.2)
    shown = np.flatnonzero(np.isfinite(left_out[1]))[:: 1 + len(observed) // 500]
    ends = [observed.min(), observed.max()]
    observed, (predicted, *interval) = observed[shown], np.array(left_out)[:, shown]
    parity.plot(ends, ends, color="0.7", linewidth=1)
    parity.plot(observed, predicted, "o", color=_BLUE, markersize=4)
    parity.set(xlabel="simulated", ylabel="predicted from the other runs")
    residuals.axhline(0, color="0.7", linewidth=1)
    bars = np.abs(np.array(interval) - predicted)
    residuals.errorbar(observed, predicted - observed, bars, fmt="o", c=_BLUE, ecolor=_PALE, ms=4)
    residuals.set(xlabel="simulated", ylabel="error, with 90% interval")
    return figure


@_embedded
def failures(table: RunTable) -> Figure:
    """Where runs failed, against the input that best tells them from finished ones."""
    failed = table.failed
    ranks = table.x.argsort(axis=0).argsort(axis=0)
    separation = np.abs(ranks[failed].mean(axis=0) - ranks.mean(axis=0))
    first, *others = np.argsort(-separation)[:4]
    figure, panels = _panels(len(others) or 1, 3, height=3)
    for axes, other in zip(panels, others or [None], strict=True):
        x = table.x[:, first]
        y = np.array(table.numbers) if other is None else table.x[:, other]
        axes.plot(x[~failed][:2000], y[~failed][:2000], "o", color=_PALE, label="finished")
        axes.plot(x[failed][:2000], y[failed][:2000], "x", color=_RED, mew=2, label="failed")
        axes.set_xlabel(_short(table.inputs[first]))
        axes.set_ylabel("run" if other is None else _short(table.inputs[other]))
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    return figure


def _panels(count: int, across: int, height: float, **layout: Any) -> tuple[Figure, list[Axes]]:
    across = min(count, across)
    down = ceil(count / across)
    figure = Figure(figsize=(9, height * down), layout="constrained")
    panels = list(figure.subplots(down, across, squeeze=False, **layout).flat)
    for spare in panels[count:]:
        spare.remove()
    return figure, panels[:count]


def _band(axes: Axes, x: Array, band: Band) -> None:
    axes.fill_between(x, band[1], band[2], color=_PALE, linewidth=0)
    axes.plot(x, band[0], color=_BLUE)


def _short(name: str) -> str:
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name if len(name) <= 30 else name[:29] + "\N{HORIZONTAL ELLIPSIS}"
