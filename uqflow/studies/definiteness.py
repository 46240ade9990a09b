"""Fig. 3: the paper's limits of positive definiteness, drawn over real Cholesky failures."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from scipy.linalg import get_lapack_funcs

from uqflow.console.terminal import exit_code
from uqflow.gp.kernels.radial import Gaussian
from uqflow.gp.sites import Sites
from uqflow.studies.figures import BLUE, RED, command_line, figure, write_table
from uqflow.surrogates import stability

NAME = "definiteness"
_COUNTS = (12, 16, 24, 32, 48, 64, 96, 128)
_PRECISIONS = {"float64": BLUE, "float32": RED}


def factorises(samples: int, theta: float, error: float, gradients: bool, dtype: str) -> bool:
    """Does LAPACK factorise A, with no nugget, on an even grid over [0, 1]?

    Gradients are measured in correlation ranges, so that one error means the same for all rows.
    """
    points = np.linspace(0, 1 / theta, samples)[:, None]
    matrix, _ = Gaussian().gram(np.eye(1), Sites(points, np.full(points.shape, gradients)))
    rounded = (matrix + error**2 * np.eye(len(matrix))).astype(dtype)
    (potrf,) = get_lapack_funcs(("potrf",), (rounded,))
    return bool(potrf(rounded)[1] == 0)


def limits(samples: int, gradients: bool, dtype: str) -> dict[str, Any]:
    """The estimates, and the last safe values met when walking in from the safe side."""
    errors, ranges = np.logspace(-1, -10, 181), np.logspace(-2.7, 0.5, 161)
    case: dict[str, Any] = {"gradients": gradients, "dtype": dtype}
    return {
        "method": "gek" if gradients else "kriging",
        "precision": dtype,
        "samples": samples,
        "error_estimate": stability.smallest_safe_error(samples, **case),
        "error_measured": _last(errors, lambda error: factorises(samples, 1.0, error, **case)),
        "range_estimate": stability.largest_safe_range(samples, **case),
        "range_measured": _last(ranges, lambda theta: factorises(samples, theta, 0.0, **case)),
    }


def main(argv: Sequence[str] | None = None) -> None:
    out = command_line(NAME, __doc__).parse_args(argv).out
    table = pd.DataFrame(
        limits(samples, gradients, dtype)
        for gradients in (False, True)
        for dtype in _PRECISIONS
        for samples in _COUNTS
    )
    with figure(out / f"{NAME}.png", rows=2, columns=3) as rows:
        for (failures, *curves), method in zip(rows, ("Kriging", "GEK"), strict=True):
            _draw_failures(failures, gradients=method == "GEK")
            failures.set_title(f"{method}, N = 32: grey fails, line is Eq. (31)")
            for axes, name in zip(curves, ("error", "range"), strict=True):
                _draw_limit(axes, table[table["method"] == method.lower()], name)
            curves[0].set(title=r"Smallest error at $\theta/L = 1$", ylabel=r"$\epsilon$")
            curves[1].set(title=r"Largest range at $\epsilon = 0$", ylabel=r"$\theta/L$")
        rows[0, 1].legend(loc="center right", fontsize=8)
    write_table(table, out / f"{NAME}.csv")


def _last(values: Sequence[float] | Any, is_safe: Callable[[float], bool]) -> float:
    first_failure = next((i for i, value in enumerate(values) if not is_safe(value)), len(values))
    return float(values[first_failure - 1])


def _draw_failures(axes: Axes, gradients: bool) -> None:
    errors, ranges = np.meshgrid(np.logspace(-10, -4, 61), np.logspace(-2, 0, 61))
    safe = np.vectorize(factorises)(32, ranges, errors, gradients, "float64")
    axes.pcolormesh(errors, ranges, safe, cmap=ListedColormap(["0.75", "white"]))
    smallest = stability.smallest_eigenvalue(32, ranges, errors, gradients=gradients)
    axes.contour(errors, ranges, np.log(smallest / np.finfo(float).eps), [0], colors=BLUE)
    axes.set(xscale="log", yscale="log", xlabel=r"error $\epsilon$", ylabel=r"range $\theta/L$")


def _draw_limit(axes: Axes, table: pd.DataFrame, name: str) -> None:
    for precision, colour in _PRECISIONS.items():
        rows = table[table["precision"] == precision]
        for kind, line in (("estimate", "-"), ("measured", "o")):
            label = f"{precision}, {kind}"
            axes.loglog(rows["samples"], rows[f"{name}_{kind}"], line, color=colour, label=label)
    axes.set_xticks(_COUNTS[1::2], map(str, _COUNTS[1::2]))
    axes.set_xticks([], minor=True)
    axes.set_xlabel("samples N")


if __name__ == "__main__":
    sys.exit(exit_code(main))
