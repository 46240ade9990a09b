"""The self-contained HTML report."""

from math import floor, isfinite, log10

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from uqflow.analyses.moments.result import OutputResult, Result
from uqflow.analyses.sensitivity import WHY_NOT_CORRELATED
from uqflow.report import plots
from uqflow.version import __version__


def render(result: Result, recipe: str) -> str:
    environment = Environment(
        loader=PackageLoader("uqflow.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    inputs = result.questions.inputs
    pairs = np.argwhere(np.triu(inputs.correlation, 1))
    return environment.get_template("report.html.jinja").render(
        result=result,
        inputs=inputs,
        input_quantiles=zip(inputs.names, inputs.quantiles([0.05, 0.5, 0.95]).T, strict=True),
        correlations=[
            (inputs.names[i], inputs.names[j], inputs.correlation[i, j]) for i, j in pairs
        ],
        failed_rows=np.flatnonzero(result.table.failed),
        why_no_sobol=WHY_NOT_CORRELATED,
        recipe=recipe,
        version=__version__,
        plots=plots,
        rounded=rounded,
        usual_range=usual_range,
    )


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
