"""Charts of a design."""

from __future__ import annotations

from typing import TYPE_CHECKING

from uqflow.arrays import Array
from uqflow.plots.charts import BLUE, PALE, RED, legend_above, name_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def objective_along(
    axes: Axes,
    *,
    labels: tuple[str, str],
    x: Array,
    objectives: Array,
    chosen: tuple[float, Array],
    is_logarithmic: bool = False,
) -> None:
    """The best objective against `x`, and the `chosen` design: its x, and its interval."""
    place, (estimate, lower, upper) = chosen
    axes.plot(x, objectives, "o-", color=BLUE, markersize=4 if len(x) < 30 else 2)
    axes.vlines(place, lower, upper, color=PALE, linewidth=5)
    axes.plot(place, estimate, "*", color=RED, markersize=11, label="this design")
    name_axes(axes, *labels)
    legend_above(axes)
    if is_logarithmic:
        axes.set_xscale("log")
