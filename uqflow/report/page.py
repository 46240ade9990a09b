"""The self-contained HTML report."""

from functools import cache

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from uqflow.analyses.question import Answer
from uqflow.errors import counted, listing
from uqflow.plots import figures
from uqflow.report import advice, moments
from uqflow.version import __version__


def render(result: Answer, instructions: str) -> str:
    """The page's HTML. `instructions` say how to repeat the study."""
    inputs = result.surrogates.options.inputs
    pairs = np.argwhere(np.triu(inputs.correlation, 1))
    return (
        _environment()
        .get_template(f"{result.section or 'report'}.html.jinja")
        .render(
            result=result,
            notes=result.annotations,
            inputs=inputs,
            input_quantiles=zip(inputs.names, inputs.quantiles([0.05, 0.5, 0.95]).T, strict=True),
            correlations=[
                (inputs.names[i], inputs.names[j], inputs.correlation[i, j]) for i, j in pairs
            ],
            failed_rows=np.flatnonzero(result.table.failed),
            instructions=instructions,
        )
    )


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
        listing=listing,
    )
    return environment
