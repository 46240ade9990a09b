"""Ordinary Kriging of Forrester's function with the cubic spline, at three values of theta.

Here, as in many textbooks, theta is an inverse length: the correlation range is 1 / theta.
"""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from uqflow.arrays import Array
from uqflow.console.terminal import exit_code
from uqflow.studies.figures import BLUE, command_line, figure, write_table
from uqflow.surrogates.fitting import fit

NAME = "spline_example"
NODES = np.linspace(0, 1, 9)


def forrester(x: Array) -> Array:
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4)


def main(argv: Sequence[str] | None = None) -> None:
    out = command_line(NAME, __doc__).parse_args(argv).out
    x, rows = np.linspace(0, 1, 401), []
    with figure(
        out / f"{NAME}.png", rows=2, columns=2, height=2.6, sharex=True, sharey=True
    ) as grid:
        for axes, theta in zip(grid.flat, (1.75, 2.5, 5.0, None), strict=True):
            options: dict[str, Any] = {"kernel": "cubic-spline", "likelihood": "concentrated"}
            given = None if theta is None else 1 / theta
            model = fit(
                NODES, forrester(NODES), None, "kriging", correlation_range=given, **options
            )
            mean, std, used = model.predict(x), model.predict_std(x), 1 / model.correlation_range[0]
            error = np.sqrt(np.mean((mean - forrester(x)) ** 2))
            rows.append({"theta": used, "estimated": theta is None, "rms_error": error})
            axes.plot(x, forrester(x), "k--", linewidth=1, label="function")
            axes.plot(x, mean, color=BLUE, label="Kriging")
            axes.fill_between(x, mean - 2 * std, mean + 2 * std, color=BLUE, alpha=0.15, lw=0)
            axes.plot(NODES, forrester(NODES), "ko")
            how = " (most likely)" if theta is None else ""
            axes.set_title(rf"$\theta$ = {used:.3g}{how}: RMS error {error:.2f}")
        grid[0, 0].legend(title="band: ±2 std", loc="upper left", alignment="left")
        for axes in grid[1]:
            axes.set_xlabel("x")
    write_table(pd.DataFrame(rows), out / f"{NAME}.csv")


if __name__ == "__main__":
    sys.exit(exit_code(main))
