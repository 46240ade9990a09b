"""How far the airfoil's value is from mesh convergence, and its gradient from exact."""

import sys
import time
from collections.abc import Sequence

import numpy as np
import pandas as pd

from uqflow.console.terminal import exit_code, print_table
from uqflow.runs.gradient_check import compare_with_differences
from uqflow.solvers.airfoil.solver import NOMINAL, Airfoil
from uqflow.studies.figures import at_least, command_line, write_table

NAME = "airfoil_checks"


def mesh_study(refinements: Sequence[int]) -> pd.DataFrame:
    rows = []
    for refinement in refinements:
        start = time.perf_counter()
        nominal = Airfoil(refinement=refinement).nominal
        flow = nominal.flow
        results = {"Cl": flow.lift, "Cd": flow.drag, "Cl/Cd": flow.ratio, "y+": flow.y_plus}
        rows.append(
            {"cells": nominal.grid.cells, **results, "seconds": time.perf_counter() - start}
        )
    return pd.DataFrame(rows)


def gradient_study() -> pd.DataFrame:
    """At the nominal point, against central differences of fully converged runs."""
    x = np.array(list(NOMINAL.values()))
    steps = 0.005 * x
    check = compare_with_differences(Airfoil(), x, np.diag(steps))
    (output,) = check.claimed
    capped, converged = check.claimed[output], check.measured[output]
    columns = {"input": list(NOMINAL), "capped": capped / steps, "converged": converged / steps}
    return pd.DataFrame(columns).assign(relative_error=capped / converged - 1)


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(NAME, __doc__)
    parser.add_argument("--refinements", type=at_least(1), nargs="+", default=[1, 2])
    args = parser.parse_args(argv)
    for name, table in (("mesh", mesh_study(args.refinements)), ("gradient", gradient_study())):
        print_table(name, list(table.columns), table.itertuples(index=False))
        write_table(table, args.out / f"airfoil_{name}.csv")


if __name__ == "__main__":
    sys.exit(exit_code(main))
