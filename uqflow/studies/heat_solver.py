"""Fig. 4: solutions of the heat problem, and the convergence of its value and gradient."""

import sys
from collections.abc import Sequence

import numpy as np
import pandas as pd

from uqflow.console.terminal import exit_code
from uqflow.solvers.advection_diffusion import AdvectionDiffusion
from uqflow.studies.figures import BLUE, GREEN, RED, command_line, figure, write_table

NAME = "heat_solver"
_PECLET = 7.0


def convergence() -> pd.DataFrame:
    """Changes from each grid to one twice as fine; they fall as the error does."""
    cells = 2 ** np.arange(3, 12)
    solutions = [AdvectionDiffusion(1, int(count)).solve([_PECLET], True) for count in cells]
    results = np.array([np.append(each.value, each.gradient) for each in solutions])  # type: ignore[arg-type]
    value, gradient = np.abs(np.diff(results, axis=0)).T
    return pd.DataFrame({"cells": cells[:-1], "value_change": value, "gradient_change": gradient})


def main(argv: Sequence[str] | None = None) -> None:
    out = command_line(NAME, __doc__).parse_args(argv).out
    solver, table = AdvectionDiffusion(1), convergence()
    with figure(out / f"{NAME}.png", columns=2) as (profiles, errors):
        for peclet, colour in ((-4.0, BLUE), (_PECLET, GREEN), (18.0, RED)):
            profiles.plot(
                solver.z, solver.temperature([peclet]), c=colour, label=f"Pe = {peclet:g}"
            )
            profiles.plot(0.5, solver.solve([peclet]).value, "o", color=colour, fillstyle="none")
        profiles.set(title="(a) Steady temperature", xlabel="z", ylabel="T")
        profiles.legend(loc="lower left")
        cells = table["cells"]
        errors.loglog(cells, table["value_change"], "o-", color=BLUE, label="T(0.5)")
        errors.loglog(cells, table["gradient_change"], "s-", color=RED, label="dT(0.5)/dPe")
        errors.loglog(cells, 1.0 / cells**2, "k:", label="second order")
        errors.set(title=f"(b) Convergence at Pe = {_PECLET:g}", xlabel="cells")
        errors.set_ylabel("change on doubling the cells")
        errors.legend()
    write_table(table, out / f"{NAME}.csv")


if __name__ == "__main__":
    sys.exit(exit_code(main))
