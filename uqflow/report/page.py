"""The self-contained HTML report."""

import re
from collections.abc import Sequence
from functools import cache
from uuid import uuid4

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from uqflow.analyses.answer import Answer
from uqflow.analyses.moments.result import MOST_PLOTTED
from uqflow.analyses.sharing import shared_out
from uqflow.display.blocks import Block
from uqflow.display.rounding import percent, rounded
from uqflow.errors import counted, listing
from uqflow.inputs import Inputs
from uqflow.plots import figures
from uqflow.plots.charts import Panel
from uqflow.report import advice, moments
from uqflow.version import __version__


def render(result: Answer, blocks: Sequence[Block], instructions: str) -> str:
    """The page's HTML. `instructions` say how to repeat the study."""
    inputs = result.surrogates.options.inputs
    # Any two columns of a sample have some correlation.
    pairs = np.argwhere(
        np.triu(np.abs(inputs.correlation), 1) > (0.2 if inputs.joint_sample else 0)
    )
    wanted, mark = list[tuple[Panel, figures.Size]](), uuid4().hex

    def picture(panel: Panel, size: figures.Size = figures.SMALL) -> str:
        """A stand-in for its address, so that workers can share the drawing."""
        wanted.append((panel, size))
        return f"{mark}-{len(wanted) - 1}"

    page = (
        _environment()
        .get_template(f"{result.template}.html.jinja")
        .render(
            result=result,
            blocks=blocks,
            most_plotted=MOST_PLOTTED,
            notes=result.annotations,
            inputs=inputs,
            input_quantiles=zip(inputs.names, inputs.quantiles([0.05, 0.5, 0.95]).T, strict=True),
            correlations=[
                (inputs.names[i], inputs.names[j], inputs.correlation[i, j]) for i, j in pairs
            ],
            category_shares=_category_shares(inputs),
            failed_rows=np.flatnonzero(result.table.failed),
            instructions=instructions,
            picture=picture,
        )
    )
    addresses = shared_out(_draw, wanted, result.surrogates.options.jobs)
    return re.sub(rf"{mark}-(\d+)", lambda found: addresses[int(found[1])], page)


def _draw(wanted: tuple[Panel, figures.Size]) -> str:
    return figures.picture(*wanted, reuse=True)


def _category_shares(inputs: Inputs) -> dict[str, list[str]]:
    """Of each categorical input, its categories with their probabilities."""
    if not inputs.categories:
        return {}
    count, found = 10_000, {}
    positions = inputs.quantiles((np.arange(count) + 0.5) / count)
    for name, texts in inputs.categories.items():
        counts = np.bincount(positions[:, inputs.names.index(name)].astype(int), None, len(texts))
        found[name] = [
            f"{text} {percent(n / count)}" for text, n in zip(texts, counts, strict=True)
        ]
    return found


@cache  # compiling the templates takes as long as drawing a chart
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("uqflow.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        version=__version__,
        figures=figures,
        moments=moments,
        advice=advice,
        counted=counted,
        percent=percent,
        rounded=rounded,
        listing=listing,
    )
    return environment
