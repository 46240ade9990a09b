"""What Figs. 5 and 6 share: the heat problem of section 4.1, its tables and its cost plot."""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from uqflow.console.terminal import print_table
from uqflow.solvers.advection_diffusion import AdvectionDiffusion
from uqflow.studies.figures import write_table
from uqflow.studies.runner import Case, Study, run_cases, summarise

PECLET_BOUNDS = (-4.0, 18.0)
FIXED_COST = 80


def heat_study(dimension: int, seed: int, hits: int = 1) -> Study:
    lower, upper = ([bound] * dimension for bound in PECLET_BOUNDS)
    # With few inputs every method has settled long before the top of the ladder.
    ladder = [cost for cost in Study.ladder if cost <= max(FIXED_COST, 55 * dimension)]
    return Study(AdvectionDiffusion(dimension), lower, upper, ladder=ladder, hits=hits, seed=seed)


def run_and_tabulate(name: str, cases: Sequence[Case], args: argparse.Namespace) -> pd.DataFrame:
    """Write `name`.csv and `name`_designs.csv, print the summary and return it."""
    args.out.mkdir(parents=True, exist_ok=True)
    checkpoint = args.out / f"{name}.progress.jsonl"
    rows = run_cases(cases, args.designs, args.jobs, checkpoint)
    summary = summarise(rows, cases[0].study.target)
    shown = summary.iloc[:, :5].assign(
        censored=summary["censored"],
        settled=summary["settled_cost"],
        **{f"error at {FIXED_COST}": summary[f"error_at_{FIXED_COST}"].map("{:.2%}".format)},
    )
    title = f"Solves for a skewness within 1%, {args.designs} designs"
    print_table(title, list(shown.columns), shown.itertuples(index=False))
    write_table(summary, args.out / f"{name}.csv")
    write_table(rows, args.out / f"{name}_designs.csv")
    checkpoint.unlink()
    return summary


def plot_quartiles(axes: Axes, rows: pd.DataFrame, column: str, style: dict[str, Any]) -> None:
    """The median first-hit cost, in a band from the lower to the upper quartile."""
    rows = rows.sort_values(column)
    axes.plot(rows[column], rows["q50"], **style)
    band = np.minimum(rows[["q25", "q75"]].to_numpy().T, max(Study.ladder))
    axes.fill_between(rows[column], *band, color=style["color"], alpha=0.15, linewidth=0)
    axes.set_ylabel("solves to first reach 1% in the skewness")
