"""Fig. 5: the solves that Kriging and GEK need as the number of random inputs grows."""

import sys
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from uqflow.console.terminal import exit_code
from uqflow.studies.figures import (
    STYLES,
    add_repetition_options,
    at_least,
    command_line,
    figure,
    plain_log_ticks,
)
from uqflow.studies.heat import heat_study, plot_quartiles, run_and_tabulate
from uqflow.studies.runner import Case, Study

NAME = "heat_dimensionality"
_METHODS = {"kriging": STYLES["kriging"], "gek-ne": STYLES["gek-ne"] | {"label": "GEK"}}


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(NAME, __doc__)
    parser.add_argument("--dimensions", type=at_least(1), nargs="+", default=[1, 2, 3, 4])
    add_repetition_options(parser, designs=100)
    args = parser.parse_args(argv)
    cases = [
        Case(heat_study(dimension, args.seed), method, {"dimension": dimension})
        for dimension in sorted(set(args.dimensions))
        for method in _METHODS
    ]
    draw(run_and_tabulate(NAME, cases, args), args.out / f"{NAME}.png")


def draw(summary: pd.DataFrame, path: Path) -> None:
    most = summary["dimension"].max()
    with figure(path, columns=2) as (cost, error):
        for method, style in _METHODS.items():
            rows = summary[summary["method"] == method]
            plot_quartiles(cost, rows, "dimension", style)
            medians = rows[rows["dimension"] == most].filter(like="error_at_").iloc[0]
            error.loglog(Study.ladder[: len(medians)], 100 * medians.to_numpy(), **style)
        cost.set(title="(a) First hit: median and quartiles", xlabel="random inputs")
        cost.set(xticks=summary["dimension"].unique(), ylim=(0, None))
        cost.legend(loc="upper left")
        error.axhline(1, color="black", linestyle=":", linewidth=1)
        error.set(title=f"(b) Error at fixed cost, {most} inputs", xlabel="solves")
        error.set_ylabel("median error of the skewness, %")
        plain_log_ticks(error.xaxis, error.yaxis)


if __name__ == "__main__":
    sys.exit(exit_code(main))
