"""Panels put on a canvas: as a figure for the user, or as a picture for a page."""

import warnings
from base64 import b64encode
from collections.abc import Sequence
from io import BytesIO
from math import ceil
from typing import Any, NamedTuple, cast

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import AutoLocator

from uqflow.plots.charts import GREY, INK, Panel

_LOOK: dict[Any, Any] = {
    "font.size": 10,
    "text.color": INK,
    "text.usetex": False,
    "axes.edgecolor": "#9AA7B3",
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.limits": (-3, 5),
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "uqflow",
}


class Size(NamedTuple):
    """Of a picture, and of the margins around its axes, in inches."""

    width: float
    height: float
    left: float = 0.8
    bottom: float = 0.48
    right: float = 0.2
    top: float = 0.2


LARGE, SMALL, STRIP = Size(5.2, 3.0), Size(3.7, 2.6), Size(3.7, 1.1, 0.2, 0.38, 0.2, 0.03)
MAP = Size(5.2, 3.0, right=0.7, top=0.3)  # with room for a scale of colours, and for a legend
KEYED = Size(3.7, 2.7, top=0.3)  # small, with room for a legend
_spare: dict[Size, Axes] = {}


class Plot(Figure):
    """A figure that shows itself in a notebook, and that pyplot does not hold on to."""

    def show(self, warn: bool = True) -> None:
        """Open it in a window."""
        from matplotlib import pyplot

        if self.canvas.manager is None:
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()

    def _repr_png_(self) -> bytes:
        self.savefig(image := BytesIO(), format="png")
        return image.getvalue()


def figure(panels: Sequence[Panel], across: int = 2) -> Figure:
    """The panels in a grid."""
    across = min(len(panels), across)
    down = ceil(len(panels) / across)
    width, height = (5.0, 3.2) if across < 3 else (3.4, 2.6)
    with style.context(_LOOK):
        plot = Plot(figsize=(width * across, height * down), layout="constrained")
        for number, panel in enumerate(panels, start=1):
            panel(plot.add_subplot(down, across, number))
    return plot


def picture(panel: Panel, size: Size = SMALL, *, reuse: bool = False) -> str:
    """One panel as the address of an embedded SVG image.

    A page arranges such images itself, so they are as legible on a phone as on paper. The margins
    are fixed, as finding them would double the time. So would making the axes and their ticks:
    with `reuse` they are kept for the next picture, which suits the charts of a single number.
    """
    width, height, left, bottom, right, top = size
    box = (left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height)
    image = BytesIO()
    # The browser sets the text, so a glyph that matplotlib's own font lacks does no harm.
    with style.context(["default", _LOOK]), warnings.catch_warnings(action="ignore"):
        axes = _spare.pop(size, None) if reuse else None
        axes = axes or Figure(figsize=(width, height)).add_axes(box)
        panel(axes)
        cast(Figure, axes.figure).savefig(image, format="svg", metadata={"Date": None})
        if reuse and _emptied(axes):
            _spare[size] = axes
    return "data:image/svg+xml;base64," + b64encode(image.getvalue()).decode()


def _emptied(axes: Axes) -> bool:
    """Make the axes as good as new, unless a chart has more than lines, bands and text."""
    if axes.patches or axes.images or axes.child_axes or axes.get_legend():
        return False
    if not all(type(axis.get_major_locator()) is AutoLocator for axis in (axes.xaxis, axes.yaxis)):
        return False
    for artist in (*axes.lines, *axes.collections, *axes.texts):
        artist.remove()
    axes.relim()
    axes.set(xscale="linear", yscale="linear", xlabel="", ylabel="", autoscale_on=True)
    axes.yaxis.set_visible(True)
    axes.spines["left"].set_visible(True)
    return True
