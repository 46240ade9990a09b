"""Figs. 7 to 10: uncertain k-epsilon coefficients in the flow around the DU96-W-180."""

import sys
import warnings
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.colors import LogNorm

from uqflow.arrays import Array
from uqflow.cli.study_file import StudyFile
from uqflow.console.terminal import exit_code, print_table
from uqflow.distributions import named
from uqflow.errors import InputError, UqflowWarning, listing
from uqflow.files.tables import read_table
from uqflow.inputs import Inputs
from uqflow.runs.executors import worker_count
from uqflow.solvers.airfoil.solver import NOMINAL, Airfoil
from uqflow.studies import airfoil_runs
from uqflow.studies.airfoil_runs import GRADIENTS, INPUTS, OUTPUT
from uqflow.studies.figures import (
    BLUE,
    STYLES,
    add_repetition_options,
    at_least,
    command_line,
    figure,
    plain_log_ticks,
    write_table,
)
from uqflow.surrogates.bounds import Estimate
from uqflow.surrogates.fitting import fit
from uqflow.surrogates.model import Model

NAME = "airfoil"
ASSUMED_RANGES = {"C1": (1.34, 1.54), "C2": (1.80, 2.04), "Cmu": (0.07, 0.11)}
VALUE_SNR = 1e8
_COLUMNS = [*INPUTS, OUTPUT, *GRADIENTS, "budget", "design", "residual", "cpu_seconds", "nominal"]


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(NAME, __doc__)
    add_repetition_options(parser, designs=10)
    parser.add_argument("--solves", type=at_least(4), nargs="+", default=[10, 14, 30])
    parser.add_argument("--reference", type=at_least(4), default=224, metavar="SAMPLES")
    parser.add_argument("--study", type=Path, metavar="STUDY.toml", help="take its input densities")
    parser.add_argument(
        "--redraw-from", type=Path, metavar="RUNS.csv", help="use stored runs, without OpenFOAM"
    )
    args = parser.parse_args(argv)
    inputs, out = read_inputs(args.study), args.out
    if args.redraw_from:
        print(f"OpenFOAM is not run: the runs come from {args.redraw_from}, and Fig. 7 is left out")
        runs = pd.DataFrame(read_table(args.redraw_from, _COLUMNS).columns)
    else:
        if any(solves % 2 for solves in args.solves):
            raise InputError("--solves must be even: a GEK sample costs two")
        airfoil = Airfoil()
        draw_turbulence(airfoil, out / "airfoil_turbulence.png")
        planned = airfoil_runs.plan(inputs, args.solves, args.designs, args.reference, args.seed)
        jobs = worker_count(args.jobs)
        runs = airfoil_runs.solve(airfoil, planned, out / "airfoil_work", jobs)
        runs.to_csv(out / "airfoil_runs.csv", index=False, float_format="%.10g")
    if failed := int(runs[OUTPUT].isna().sum()):
        print(f"{failed} runs failed and are left out")
    runs = runs.dropna(subset=OUTPUT)

    source = f"from {args.study.name}" if args.study else "our assumption, not the paper's"
    draw_densities(inputs, source, out / "airfoil_densities.png")
    largest = runs[(runs["budget"] == runs["budget"].max()) & (runs["design"] == 0)]
    draw_likelihood(surrogate(largest, "gek-le"), out / "airfoil_likelihood.png")
    table = compare_cdfs(runs, inputs, out / "airfoil_cdfs.png")
    title = "Area between each cdf and the reference, in % of the std"
    print_table(title, list(table.columns), table.round(2).itertuples(index=False))
    write_table(table, out / f"{NAME}.csv")


def read_inputs(study: Path | None) -> Inputs:
    if study is None:
        ranges = ASSUMED_RANGES.items()
        return Inputs({name: named("uniform", lower=a, upper=b) for name, (a, b) in ranges})
    if (inputs := StudyFile(study).inputs).names != tuple(INPUTS):
        raise InputError(f"{study}: the inputs must be {listing(INPUTS)}, in that order")
    return inputs


def surrogate(runs: pd.DataFrame, method: str) -> Model:
    """Section 4.2: normalised values, and a range for each input found with the gradient error."""
    if method != "kriging":
        runs = runs.dropna(subset=GRADIENTS)
    values = runs[OUTPUT].to_numpy()
    with warnings.catch_warnings(action="ignore", category=UqflowWarning):
        return fit(
            runs[INPUTS],
            values,
            runs[GRADIENTS],
            method,
            value_error=values.std() / np.sqrt(VALUE_SNR),
            gradient_error=Estimate(scale=runs[["residual"]]) if method == "gek-le" else None,
            mean=values.mean(),
            variance=values.var(),
            starts=3,
        )


def compare_cdfs(runs: pd.DataFrame, inputs: Inputs, path: Path) -> pd.DataFrame:
    """Draw Fig. 10, and measure it. The reference is Kriging on all the reference runs."""
    points, levels = inputs.sample(2**14, 0), (np.arange(500) + 0.5) / 500

    def quantiles(model: Model) -> Array:
        return np.asarray(np.quantile(model.predict(points), levels))

    reference = quantiles(surrogate(runs[runs["budget"] == 0], "kriging"))
    has_gradient = runs[GRADIENTS[0]].notna()
    value_seconds = runs.loc[~has_gradient, "cpu_seconds"].median()
    gradient_seconds = runs.loc[has_gradient, "cpu_seconds"].median()
    budgets = sorted(set(runs["budget"].astype(int)) - {0})
    rows = []
    with figure(path, len(budgets), 3, 2.3, sharex=True, sharey=True, squeeze=False) as grid:
        for axes, (budget, method) in zip(grid.flat, product(budgets, STYLES), strict=True):
            designs = runs[runs["budget"] == budget].groupby("design")
            curves = np.array([quantiles(surrogate(design, method)) for _, design in designs])
            axes.plot(curves.T, levels, color="0.6", linewidth=0.7)
            axes.plot(reference, levels, color="black", label="reference")
            axes.axvline(runs["nominal"].iloc[0], color="black", linestyle=":", label="nominal")
            axes.set_title(f"{STYLES[method]['label']}, {budget} solves")
            distances = 100 * np.abs(curves - reference).mean(axis=1) / reference.std()
            cpu = budget * value_seconds if method == "kriging" else budget / 2 * gradient_seconds
            quartiles = {f"q{level}": np.percentile(distances, level) for level in (25, 50, 75)}
            rows.append({"solves": budget, "method": method, "cpu_seconds": cpu} | quartiles)
        grid[0, 0].legend(loc="upper left")
        for axes in grid[-1]:
            axes.set_xlabel("$C_l / C_d$")
        for axes in grid[:, 0]:
            axes.set_ylabel("cdf")
    return pd.DataFrame(rows)


def draw_turbulence(airfoil: Airfoil, path: Path) -> None:
    nodes = airfoil.nominal.grid.nodes
    energy = airfoil.nominal.case.field("k").reshape(nodes[1:, 1:].shape)
    with figure(path, height=2.1) as axes:
        field = axes.pcolormesh(
            nodes.real, nodes.imag, energy, norm=LogNorm(1e-5, 3e-2), cmap="magma"
        )
        axes.set(
            xlim=(-0.1, 1.7), ylim=(-0.25, 0.3), aspect="equal", xlabel="x / c", ylabel="y / c"
        )
        axes.set_facecolor("0.6")
        axes.figure.colorbar(field, label=r"turbulent kinetic energy $k / U^2$")


def draw_densities(inputs: Inputs, source: str, path: Path) -> None:
    levels = np.linspace(0.001, 0.999, 60)
    with figure(path, columns=3, height=2.4) as panels:
        for axes, name, edges in zip(panels, INPUTS, inputs.quantiles(levels).T, strict=True):
            axes.stairs(np.diff(levels) / np.diff(edges), edges, fill=True, color=BLUE, alpha=0.5)
            axes.axvline(NOMINAL[name], color="black", linestyle=":")
            axes.set_xlabel(name)
            axes.margins(x=0.15, y=0.2)
        panels[0].set(ylabel="probability density", title=f"Densities: {source}")


def draw_likelihood(model: Model, path: Path) -> None:
    """Fig. 9. Along each curve the other three hyperparameters are at their best."""
    snr = float(np.exp(np.log(model.gradient_snr).mean()))
    labels = {f"range {i}": f"correlation range of {name}" for i, name in enumerate(INPUTS)}
    labels["gradient error"] = "gradient SNR"
    with figure(path, 2, 2, height=2.3, sharey=True) as grid:
        for axes, (name, label) in zip(grid.flat, labels.items(), strict=True):
            best = model.hyperparameters[name]
            profile = model.likelihood_profile(name, best * np.geomspace(1 / 3, 3, 31))
            x, peak = profile.values, best
            if name == "gradient error":
                x, peak = snr * (best / x) ** 2, snr
            axes.semilogx(x, profile.log_likelihood, color=BLUE)
            axes.plot(peak, 0, "ko")
            axes.set(xlabel=label, title=f"most likely: {peak:.3g}", ylim=(-25, 2))
            plain_log_ticks(axes.xaxis)
        for axes in grid[:, 0]:
            axes.set_ylabel("log-likelihood, less its peak")


if __name__ == "__main__":
    sys.exit(exit_code(main))
