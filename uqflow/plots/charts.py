"""Each chart, drawn on axes that it is given. Matplotlib is not imported until there are some."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from uqflow.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

Band = tuple[Array, Array, Array]  # an estimate, and the lower and upper ends of its interval
Panel = Callable[["Axes"], None]  # one of these charts, with all else that it needs filled in
INK, GREY = "#1C2733", "#55626F"
BLUE, PALE, FAINT, RED = "#0072B2", "#9CCBE6", "#E3F0F8", "#D55E00"
_MOST_TICKS, _MOST_DOTS, _MOST_LABELS, _MOST_NAMES = 150, 500, 6, 13


def density(
    axes: Axes,
    *,
    label: str,
    values: Array,
    heights: Band,
    masses: tuple[Array, Array],
    usual: Array,
    runs: Array,
    thresholds: Sequence[float],
    is_bare: bool,
    is_logarithmic: bool,
) -> None:
    """The `heights` along `values`, shaded over the `usual` range, with a tick for each run.

    `masses` are single values and their probabilities, which are drawn as stems. A bare chart has
    only its horizontal scale, to fit in a row of a table.
    """
    places, chances = masses
    if heights[0].any():
        inside = (values >= usual[0]) & (values <= usual[1])
        axes.fill_between(values, heights[0], where=inside.tolist(), color=FAINT, linewidth=0)
        draw_band(axes, values, heights)
        # A band may soar where an edge is unsure, and would flatten the curve.
        top = 1.08 * min(heights[2].max(), 1.6 * heights[0].max())
        stems, meaning = 0.88 * top * chances / chances.max(initial=1e-300), "probability density"
    else:
        top, stems, meaning = 1.18 * chances.max(), chances, "probability"
    if len(places):
        axes.vlines(places, 0, stems, color=BLUE, linewidth=2 if len(places) < 30 else 1)
        axes.plot(places, stems, "o", color=BLUE, markersize=6 if len(places) < 30 else 3)
    if len(places) <= _MOST_LABELS:
        for place, stem, chance in zip(places, stems, chances, strict=True):
            text = f"{100 * chance:.{1 if chance < 0.1 else 0}f}%"
            axes.annotate(text, (place, stem), (6, 0), textcoords="offset points", va="center")
    runs = _few(runs, _MOST_TICKS)
    axes.plot(runs, np.zeros(len(runs)), "|", color=INK, markersize=10)
    name_axes(axes, y="probability per decade" if is_logarithmic else meaning)
    _along_output(axes, label, values, thresholds, is_logarithmic)
    axes.set_ylim(0, top)
    if is_bare:
        axes.set_xlabel("")
        axes.yaxis.set_visible(False)
        axes.spines["left"].set_visible(False)


def cumulative(
    axes: Axes,
    *,
    label: str,
    values: Array,
    shares: Band,
    thresholds: Sequence[float],
    is_logarithmic: bool,
) -> None:
    """The probability of being at or below each of the `values`."""
    draw_band(axes, values, shares)
    name_axes(axes, y="cumulative probability")
    _along_output(axes, label, values, thresholds, is_logarithmic)
    axes.set_ylim(0, 1.02)


def shares(axes: Axes, *, label: str, names: Sequence[str], bars: Mapping[str, Band]) -> None:
    """One or two bars for each input, from the top down. `bars` are by what they mean."""
    rows = -np.arange(len(names))
    for order, (meaning, (estimate, lower, upper)) in enumerate(bars.items()):
        colour = PALE if order else BLUE
        places = rows - 0.38 * (order - (len(bars) - 1) / 2)
        errors = [estimate - lower, upper - estimate]
        axes.barh(places, estimate, 0.38, xerr=errors, color=colour, ecolor=GREY, label=meaning)
    axes.set_yticks(rows, [plain_text(name, 24) for name in names])
    axes.set_xlim(0, None)
    axes.set_xlabel(f"share of the variance of {plain_text(label, 24)}")
    axes.legend(loc="lower right")


def curve(
    axes: Axes, *, labels: tuple[str, str], x: Array, y: Band, span: Array | None, dots: bool
) -> None:
    """`y` against `x`, with its band. Curves with one `span` of y can be compared by eye."""
    draw_band(axes, x, y, "o-" if dots else "-")
    name_axes(axes, *labels)
    if span is not None:
        axes.update_datalim(np.column_stack([x[[0, -1]], span]))
        axes.autoscale_view()
    if (x == np.round(x)).all():
        axes.locator_params(axis="x", integer=True)


def categories(
    axes: Axes, *, labels: tuple[str, str], names: Sequence[str], y: Band, span: Array
) -> None:
    """`y` in each category, with its interval. They have no order, so no line joins them."""
    places = np.arange(len(names))
    axes.vlines(places, y[1], y[2], color=PALE, linewidth=5)
    axes.plot(places, y[0], "o", color=BLUE)
    name_axes(axes, *labels)
    axes.update_datalim(np.column_stack([[-0.4, len(names) - 0.6], span]))
    axes.autoscale_view()
    name_ticks(axes.xaxis, names)


def parity(axes: Axes, *, label: str, observed: Array, predicted: Array) -> None:
    """Each run's prediction from the others, against its value."""
    ends = np.sort(observed)[:: max(len(observed) - 1, 1)]
    axes.plot(ends, ends, color="0.7", linewidth=1)
    axes.plot(_few(observed), _few(predicted), "o", color=BLUE, markersize=4)
    name_axes(axes, f"simulated {label}", "predicted")


def agreement(axes: Axes, *, labels: tuple[str, str], x: Array, y: Array) -> None:
    """Two results for each point, with the line on which they would be equal."""
    ends = [x.min(), x.max()]
    axes.plot(ends, ends, color="0.7", linewidth=1)
    axes.plot(_few(x), _few(y), "o", color=BLUE, markersize=4 if len(x) < _MOST_TICKS else 2)
    name_axes(axes, *labels)


def residuals(axes: Axes, *, label: str, observed: Array, predicted: Band) -> None:
    """The errors of those predictions, with their 90% intervals."""
    errors, lower, upper = (_few(part - observed) for part in predicted)
    axes.axhline(0, color="0.7", linewidth=1)
    axes.vlines(_few(observed), lower, upper, color=PALE)
    axes.plot(_few(observed), errors, "o", color=BLUE, markersize=4)
    name_axes(axes, f"simulated {label}", "error")


def pair(axes: Axes, *, labels: tuple[str, str], cloud: Array, runs: Array) -> None:
    """Two outputs against each other: a `cloud` (m, 2) from the surrogates, and `runs` (n, 2)."""
    axes.plot(*cloud.T, "o", color=PALE, markersize=3, markeredgewidth=0)
    axes.plot(*_few(runs, _MOST_TICKS).T, "o", color=INK, markersize=3, markeredgewidth=0)
    name_axes(axes, *labels)


def failures(
    axes: Axes,
    *,
    labels: tuple[str, str],
    x: Array,
    failed: NDArray[np.bool_],
    texts: tuple[Sequence[str], Sequence[str]] = ((), ()),
) -> None:
    """Runs at `x` (n, 2): a cross for each one that failed. `texts` name any categories."""
    axes.plot(*_few(x[~failed]).T, "o", color=PALE)
    axes.plot(*_few(x[failed]).T, "x", color=RED, markeredgewidth=2)
    name_axes(axes, *labels)
    for axis, names in zip((axes.xaxis, axes.yaxis), texts, strict=True):
        if names:
            name_ticks(axis, names)


def _along_output(
    axes: Axes, label: str, values: Array, thresholds: Sequence[float], is_logarithmic: bool
) -> None:
    for threshold in thresholds:
        axes.axvline(threshold, color=RED, linestyle="--", linewidth=1)
    axes.set_xlim(values[0], values[-1])
    name_axes(axes, x=label)
    if is_logarithmic:
        axes.set_xscale("log")


def draw_band(axes: Axes, x: Array, band: Band, line: str = "-") -> None:
    axes.fill_between(x, band[1], band[2], color=PALE, alpha=0.75, linewidth=0)
    axes.plot(x, band[0], line, color=BLUE, markersize=4)


def name_axes(axes: Axes, x: str | None = None, y: str | None = None) -> None:
    if x is not None:
        axes.set_xlabel(plain_text(x, 34))
    if y is not None:
        axes.set_ylabel(plain_text(y, 28))
    axes.locator_params(steps=[1, 2, 5, 10])


def legend_above(axes: Axes) -> None:
    """In one row, and on the right, as a scale's power of ten stands on the left."""
    spacing = {"handlelength": 1.1, "handletextpad": 0.4, "columnspacing": 0.9}
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, borderpad=0, **spacing)


def name_ticks(axis: Axis, names: Sequence[str]) -> None:
    """Categories at 0, 1, 2... Of too many to read, only some are named."""
    places = _few(np.arange(float(len(names))), _MOST_NAMES)
    texts = [plain_text(names[int(place)], 16) for place in places]
    axis.set_ticks(places, texts)
    axes, longest = axis.axes, max(map(len, texts))
    box = axes.get_position().frozen()
    if axis is axes.yaxis:
        box.x0 += 0.02 * max(longest - 5, 0)
    elif len(texts) * longest > 30:
        axis.set_ticklabels(texts, rotation=40, ha="right", rotation_mode="anchor")
        box.y0 += 0.018 * longest
    if not axes.get_subplotspec():  # on a page, where the margins are fixed
        axes.set_position(box)


def _few(rows: Array, most: int = _MOST_DOTS) -> Array:
    return rows[:: 1 + len(rows) // most]


def plain_text(text: str, most: int) -> str:
    """A user's text as matplotlib should show it: no formula, and cut in the middle if long."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    if len(text) > most:
        text = f"{text[: most - 11]}\N{HORIZONTAL ELLIPSIS}{text[-10:]}"
    return text.replace("$", r"\$")
