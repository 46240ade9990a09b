"""The self-contained HTML report."""

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from uqflow.analyses.question import Answer
from uqflow.plots import charts
from uqflow.report import moments
from uqflow.version import __version__


def render(result: Answer, instructions: str) -> str:
    """The page's HTML. `instructions` say how to repeat the study."""
    environment = Environment(
        loader=PackageLoader("uqflow.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    inputs = result.surrogates.options.inputs
    pairs = np.argwhere(np.triu(inputs.correlation, 1))
    return environment.get_template("report.html.jinja").render(
        result=result,
        inputs=inputs,
        input_quantiles=zip(inputs.names, inputs.quantiles([0.05, 0.5, 0.95]).T, strict=True),
        correlations=[
            (inputs.names[i], inputs.names[j], inputs.correlation[i, j]) for i, j in pairs
        ],
        failed_rows=np.flatnonzero(result.table.failed),
        instructions=instructions,
        version=__version__,
        charts=charts,
        moments=moments,
    )
