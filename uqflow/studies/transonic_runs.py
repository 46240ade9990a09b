"""The SU2 runs behind the transonic study. Only those that its tables lack are made."""

import argparse
import sys
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from uqflow.arrays import Array
from uqflow.console.terminal import exit_code
from uqflow.errors import InputError
from uqflow.files.atomic import write_atomically
from uqflow.files.tables import read_table
from uqflow.inputs import Inputs
from uqflow.solvers.su2 import Transonic
from uqflow.studies.checkpoint import run_all
from uqflow.studies.figures import add_jobs_option, at_least, command_line

ADJOINTS, HEIGHT_STD = ("discrete", "continuous"), 0.001
POOL, CHECKS = 200, 40  # the runs with both adjoints, and the plain ones that follow them


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line("transonic_runs", __doc__)
    add_bumps_option(parser)
    add_jobs_option(parser)
    args = parser.parse_args(argv)
    for bumps in args.bumps:
        complete(table_path(args.out, bumps), bumps, args.jobs)


def add_bumps_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--bumps", type=at_least(2), nargs="+", default=[8, 16, 32], metavar="N")


def table_path(folder: Path, bumps: int) -> Path:
    return folder / f"transonic_runs_{bumps}.csv"


def heights(bumps: int) -> dict[str, object]:
    """Each input's distribution."""
    return {f"bump{i + 1}": stats.norm(0, HEIGHT_STD) for i in range(bumps)}


def derivatives(adjoint: str, bumps: int) -> list[str]:
    """The columns of one adjoint's gradient."""
    return [f"{adjoint} {name}" for name in heights(bumps)]


def columns(bumps: int) -> list[str]:
    each = ([f"{adjoint} residual", *derivatives(adjoint, bumps)] for adjoint in ADJOINTS)
    return ["run", *heights(bumps), "drag", *(name for names in each for name in names)]


def read_runs(path: Path, bumps: int) -> pd.DataFrame:
    """The stored runs, in the order of their numbers, which are the index."""
    table = read_table(path, columns(bumps))
    table.complete([*heights(bumps), "drag"])  # only an adjoint may have failed
    runs = pd.DataFrame(table.columns)
    if not runs["run"].isin(range(POOL + CHECKS)).all() or not runs["run"].is_unique:
        raise InputError(f"{path}: each run needs its own number, from 0 to {POOL + CHECKS - 1}")
    return runs.astype({"run": int}).set_index("run").sort_index()


def write_runs(runs: pd.DataFrame, path: Path) -> None:
    """With the digits that converge: the flow goes further than the adjoints."""
    exact = runs.sort_index().assign(drag=runs["drag"].map("{:.10g}".format))
    write_atomically(path, exact.to_csv(float_format="%.7g", lineterminator="\n").encode())


def complete(path: Path, bumps: int, jobs: int) -> None:
    """Add the missing rows. A checkpoint keeps them until all are there."""
    inputs, stored = Inputs(heights(bumps)), [read_runs(path, bumps)] if path.exists() else []
    points = np.vstack([inputs.sample(POOL, seed=0), inputs.sample(CHECKS, seed=1)])
    work = {
        f"{run} {x.tolist()}": partial(_row, run, x)
        for run, x in enumerate(points)
        if not (stored and run in stored[0].index)
    }
    if work:
        path.parent.mkdir(parents=True, exist_ok=True)
        checkpoint = path.with_suffix(".progress.jsonl")
        rows = run_all(work, f"{bumps} bumps", jobs, checkpoint).values()
        made = pd.DataFrame(rows, columns=columns(bumps)).set_index("run")
        write_runs(pd.concat([*stored, made]), path)
        checkpoint.unlink()
    print(f"table: {path}, with {len(work)} new of {len(points)} runs")


def _row(run: int, x: Array) -> dict[str, float]:
    """A row of the table. The columns of an adjoint that fails are left out."""
    bumps = len(x)
    row = {"run": run, **dict(zip(heights(bumps), x.tolist(), strict=True))}
    for adjoint in ADJOINTS if run < POOL else (None,):
        solution: Any = Transonic(bumps, adjoint=adjoint).solve(x, gradient=bool(adjoint))
        row["drag"] = solution.value["drag"]
        if adjoint and solution.gradient:
            row[f"{adjoint} residual"] = solution.residual
            row |= zip(derivatives(adjoint, bumps), solution.gradient["drag"].tolist(), strict=True)
    return row


if __name__ == "__main__":
    sys.exit(exit_code(main))
