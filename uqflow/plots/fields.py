"""Charts of a curve, and maps of a field in a plane."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from uqflow.arrays import Array
from uqflow.plots.charts import GREY, INK, PALE, Band, legend_above, name_axes, plain_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import Collection

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")


def spread(
    axes: Axes, *, labels: tuple[str, str], x: Array, mean: Array, usual: Array, runs: Array
) -> None:
    """The mean, the `usual` (2, m) range about it, and a few `runs` (k, m)."""
    axes.fill_between(x, *usual, color=PALE, alpha=0.75, linewidth=0, label="9 cases in 10")
    for number, run in enumerate(runs):
        axes.plot(x, run, color=GREY, linewidth=0.5, alpha=0.6, label=None if number else "runs")
    axes.plot(x, mean, color=INK, label="mean")
    _finish(axes, labels)


def bands(
    axes: Axes, *, labels: tuple[str, str], x: Array, curves: Mapping[str, Band], top: float | None
) -> None:
    """Up to six `curves` that are never negative, each with its interval."""
    for (name, (estimate, lower, upper)), colour in zip(curves.items(), _COLOURS, strict=False):
        axes.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
        # A legend would leave out a name that starts with an underscore.
        axes.plot(x, estimate, color=colour, label=f"\N{ZERO WIDTH SPACE}{plain_text(name, 16)}")
    axes.set_ylim(0, top)
    _finish(axes, labels)


def curves(axes: Axes, *, labels: tuple[str, str], x: Array, curves: Mapping[str, Array]) -> None:
    """Up to six `curves`. Those named "lower" and "upper" make a band."""
    order = np.argsort(x)
    lines = {name: values[order] for name, values in curves.items()}
    if "lower" in lines:
        ends = lines.pop("lower"), lines.pop("upper")
        axes.fill_between(x[order], *ends, color=PALE, linewidth=0, label="90% interval")
    for (name, values), colour in zip(lines.items(), _COLOURS, strict=False):
        axes.plot(x[order], values, color=colour, linewidth=1.2, label=plain_text(name, 32))
    _finish(axes, labels)


def plane(
    axes: Axes,
    *,
    labels: tuple[str, str],
    title: str,
    points: Array,
    values: Array,
    span: tuple[float | None, float | None] = (None, None),
) -> None:
    """`values` (m,) at `points` (m, 2). Nothing is drawn between points that form no grid."""
    (across, column), (down, row) = (np.unique(each, return_inverse=True) for each in points.T)
    drawn: Collection
    if len(across) * len(down) <= 2 * len(points) and min(len(across), len(down)) > 1:
        table = np.full((len(down), len(across)), np.nan)
        table[row, column] = values
        drawn = axes.pcolormesh(across, down, table, shading="nearest", rasterized=True)
    else:
        size = np.clip(6e4 / len(points), 1, 30)
        drawn = axes.scatter(
            points[:, 0], points[:, 1], size, values, linewidths=0, rasterized=True
        )
    drawn.set_clim(*span)
    bar = axes.figure.colorbar(drawn, cax=axes.inset_axes((1.03, 0, 0.04, 1)))
    bar.outline.set_visible(False)
    axes.set_title(plain_text(title, 40), fontsize=10)
    name_axes(axes, *labels)


def _finish(axes: Axes, labels: tuple[str, str]) -> None:
    axes.margins(x=0)
    legend_above(axes)
    name_axes(axes, *labels)
