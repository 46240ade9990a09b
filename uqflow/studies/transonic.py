"""What SU2's two adjoints buy for the drag of a transonic airfoil with many uncertain bumps."""

import sys
import warnings
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import joblib
import numpy as np
import pandas as pd

from uqflow.arrays import Array
from uqflow.console.terminal import exit_code, print_table
from uqflow.errors import InputError, UqflowWarning, suggestion
from uqflow.files.tables import read_table
from uqflow.files.text import gradient_name
from uqflow.inputs import Inputs
from uqflow.records.table import RESIDUAL
from uqflow.studies.checkpoint import run_all
from uqflow.studies.figures import (
    STYLES,
    add_jobs_option,
    at_least,
    command_line,
    figure,
    plain_log_ticks,
    write_table,
)
from uqflow.studies.transonic_runs import (
    ADJOINTS,
    CHECKS,
    POOL,
    add_bumps_option,
    derivatives,
    heights,
    read_runs,
    table_path,
)
from uqflow.surrogates.conditioning import MOST_DENSE_EQUATIONS
from uqflow.surrogates.fitting import fit
from uqflow.surrogates.model import Model
from uqflow.workflow import analyse

NAME, MOMENTS, PLAIN = "transonic", ("mean", "std"), "none"
GRADES = ("good", "caution", "poor")
_CASE = ["bumps", "method", "adjoint", "solves"]
_HANDICAP = 3  # a method without gradients gets this many times the solves
_FIRST_RUN, _STRIDE = 64, 24  # of the designs. The model was developed on the runs before
_STYLES = STYLES | {"defaults": {"label": "defaults", "color": "black", "marker": "D"}}
_LINES = {PLAIN: ":", "discrete": "-", "continuous": "--"}


class Case(NamedTuple):
    bumps: int
    method: str
    adjoint: str
    solves: int
    design: int

    def runs(self, pool: pd.DataFrame) -> pd.DataFrame:
        """A stretch of the pool's Sobol sequence, as a study with this adjoint would hold it."""
        count = self.solves if self.adjoint == PLAIN else self.solves // 2
        rows = pool.iloc[(_FIRST_RUN + _STRIDE * self.design + np.arange(count)) % POOL]
        names = list(heights(self.bumps))
        kept = {name: name for name in (*names, "drag")}
        if self.adjoint != PLAIN:
            ours = (gradient_name("drag", name) for name in names)
            kept |= zip(derivatives(self.adjoint, self.bumps), ours, strict=True)
            kept[f"{self.adjoint} residual"] = RESIDUAL
        return rows[list(kept)].rename(columns=kept).reset_index(drop=True)


def main(argv: Sequence[str] | None = None) -> None:
    parser = command_line(NAME, __doc__)
    add_bumps_option(parser)
    parser.add_argument("--solves", type=at_least(8), nargs="+", default=[10, 20, 40, 60])
    parser.add_argument("--designs", type=at_least(1), default=5, metavar="N")
    parser.add_argument("--runs", type=Path, default=Path("results"), metavar="DIR")
    parser.add_argument("--redraw", action="store_true", help=f"from {NAME}.csv in --runs")
    add_jobs_option(parser)
    args = parser.parse_args(argv)
    if args.redraw:
        return draw(_read_summary(args.runs / f"{NAME}.csv"), args.out / f"{NAME}.png")
    if any(solves % 2 or _HANDICAP * solves > POOL for solves in args.solves):
        raise InputError(f"--solves must be even, and at most {POOL // _HANDICAP}")
    pools = {bumps: _whole_pool(args.runs, bumps) for bumps in args.bumps}
    args.out.mkdir(parents=True, exist_ok=True)
    run = partial(run_all, jobs=args.jobs, checkpoint=args.out / f"{NAME}.progress.jsonl")

    keys = {bumps: joblib.hash(pool.to_csv()) for bumps, pool in pools.items()}
    work = {keys[bumps]: partial(reference, pool, bumps) for bumps, pool in pools.items()}
    references = pd.DataFrame(run(work, "references").values())
    write_table(references, args.out / f"{NAME}_reference.csv")
    work = {
        f"{keys[case.bumps]} {case}": partial(trial, case, pools[case.bumps])
        for case in cases(list(pools), args.solves, args.designs)
    }
    rows = judged(pd.DataFrame(run(work, "designs").values()), references)
    write_table(rows, args.out / f"{NAME}_designs.csv")
    write_table(summary := summarise(rows), args.out / f"{NAME}.csv")
    shown = summary.loc[summary["method"].isin(["kriging", "defaults"]), [*_CASE, *MOMENTS]]
    title = "RMS error over the designs, in % of the std"
    print_table(title, list(shown.columns), shown.round(2).itertuples(index=False))
    return draw(summary, args.out / f"{NAME}.png")


def cases(sizes: Sequence[int], budgets: Sequence[int], designs: int) -> list[Case]:
    methods = [("kriging", PLAIN), ("defaults", PLAIN)]
    methods += [(name, each) for each in ADJOINTS for name in ("gek-ne", "gek-le", "defaults")]
    return [
        Case(bumps, method, adjoint, solves * (_HANDICAP if adjoint == PLAIN else 1), design)
        for bumps in sizes
        for design in range(designs)
        for method, adjoint in methods
        for solves in budgets
    ]


def reference(runs: pd.DataFrame, bumps: int) -> dict[str, float]:
    """The moments of a fit to the whole pool, and its errors in % of the std.

    To first order, a model's misses e move the mean by E[e] and the std by E[e z], where z is the
    standardised output. The plain runs estimate both; the bounds add 1.645 standard errors.
    """
    x, drag = runs[list(heights(bumps))].to_numpy(), runs["drag"].to_numpy()
    exact, inexact = (runs[derivatives(each, bumps)].to_numpy()[:POOL] for each in ADJOINTS)
    gradients = exact.copy()  # as many as can be solved for exactly
    gradients[(MOST_DENSE_EQUATIONS - POOL) // bumps :] = np.nan
    with warnings.catch_warnings(action="ignore", category=UqflowWarning):
        model = fit(x[:POOL], drag[:POOL], gradients, anisotropy="rotated", quick=True, smooth=True)
    mean, std = _moments(model, bumps).values()
    misses = 100 * (model.predict(x[POOL:]) - drag[POOL:]) / std
    row = {"bumps": bumps, "mean": mean, "std": std, "check error": np.sqrt(np.mean(misses**2))}
    for moment, terms in zip(MOMENTS, (misses, misses * (drag[POOL:] - mean) / std), strict=True):
        row[f"{moment} bound"] = abs(terms.mean()) + 1.645 * terms.std(ddof=1) / np.sqrt(CHECKS)
    gaps, size = inexact - exact, np.sqrt(np.nanmean(exact**2))
    row["continuous error"] = 100 * np.sqrt(np.nanmean(gaps**2)) / size
    row["its varying part"] = 100 * np.sqrt(np.nanvar(gaps, axis=0).mean()) / size
    return row


def trial(case: Case, pool: pd.DataFrame) -> dict[str, Any]:
    """What one method makes of one design."""
    runs, inputs = case.runs(pool), heights(case.bumps)
    with warnings.catch_warnings(action="ignore", category=UqflowWarning):
        if case.method == "defaults":
            result = analyse(runs, inputs, ["drag"])
            found = result.statistics.loc[list(MOMENTS)].stack()
            row = {f"{moment} {part}": value for (moment, part), value in found.items()}
            return case._asdict() | row | {"verdict": result.verdict.grade}
        # One range for all inputs, as in section 2.5 of the paper.
        gradients = runs.filter(like="d(drag)").to_numpy() if case.adjoint != PLAIN else None
        x, drag = runs[list(inputs)].to_numpy(), runs["drag"].to_numpy()
        model = fit(x, drag, gradients, case.method, anisotropy="shared", starts=1)
    moments = _moments(model, case.bumps)
    return case._asdict() | {f"{moment} estimate": value for moment, value in moments.items()}


def judged(rows: pd.DataFrame, references: pd.DataFrame) -> pd.DataFrame:
    """With each moment's error and half-width in % of the std, and whether its interval holds."""
    truth = references.set_index("bumps").loc[rows["bumps"]].set_index(rows.index)
    added = {}
    for moment in MOMENTS:
        estimate, lower, upper = (rows[f"{moment} {end}"] for end in ("estimate", "lower", "upper"))
        added[f"{moment} error"] = 100 * (estimate - truth[moment]) / truth["std"]
        added[f"{moment} half-width"] = 50 * (upper - lower) / truth["std"]
        holds = truth[moment].between(lower, upper).astype(float)
        added[f"{moment} holds"] = holds.where(lower.notna())
    return rows.assign(**added)


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """A row per case: the RMS errors, and for the defaults their intervals and verdicts."""
    summary = []
    for case, group in rows.groupby(_CASE):
        row = dict(zip(_CASE, case, strict=True)) | {"designs": len(group)}
        row |= {each: np.sqrt(np.mean(group[f"{each} error"] ** 2)) for each in MOMENTS}
        if row["method"] == "defaults":
            row |= {f"{each} half-width": group[f"{each} half-width"].median() for each in MOMENTS}
            row |= {f"{each} holds": group[f"{each} holds"].sum() for each in MOMENTS}
            row |= {grade: (group["verdict"] == grade).sum() for grade in GRADES}
        summary.append(row)
    return pd.DataFrame(summary)


def draw(summary: pd.DataFrame, path: Path) -> None:
    sizes = summary.groupby("bumps")
    layout = {"sharex": True, "sharey": "row", "squeeze": False}
    with figure(path, len(MOMENTS), len(sizes), height=3.4, **layout) as panels:
        for column, (bumps, table) in zip(panels.T, sizes, strict=True):
            for (adjoint, method), rows in table.groupby(["adjoint", "method"]):
                style = _STYLES[method] | {"linestyle": _LINES[adjoint]}
                style["label"] += ", no gradients" if adjoint == PLAIN else f", {adjoint}"
                style["markerfacecolor"] = style["color"] if adjoint == "discrete" else "white"
                for axes, moment in zip(column, MOMENTS, strict=True):
                    axes.loglog(rows["solves"], rows[moment], **style)
            column[0].set_title(f"{bumps} inputs")
            column[-1].set_xlabel("solves")
        for axes, moment in zip(panels[:, 0], MOMENTS, strict=True):
            axes.set_ylabel(f"RMS error of the {moment}, % of the std")
            plain_log_ticks(axes.xaxis, axes.yaxis)
        lines = panels[0, 0].get_legend_handles_labels()
        panels[0, 0].figure.legend(*lines, loc="outside lower center", ncols=3, handlelength=3.5)


def _whole_pool(folder: Path, bumps: int) -> pd.DataFrame:
    path = table_path(folder, bumps)
    if not path.exists() or len(runs := read_runs(path, bumps)) < POOL + CHECKS:
        raise InputError(
            f"{path} is missing or lacks runs. Give --runs, or make them with SU2 by "
            f"`python -m uqflow.studies.transonic_runs --bumps {bumps} --out {folder}`"
        )
    return runs


def _read_summary(path: Path) -> pd.DataFrame:
    """The columns that the figure shows."""
    words = {"method": list(_STYLES), "adjoint": list(_LINES)}
    coders = {name: partial(_position, choices) for name, choices in words.items()}
    names = [*_CASE, *MOMENTS]
    summary = pd.DataFrame(read_table(path, names, coders=coders).complete(names), columns=names)
    texts = {name: np.array(each)[summary[name].astype(int)] for name, each in words.items()}
    return summary.assign(**texts).astype({"bumps": int})


def _position(choices: list[str], cell: object) -> float:
    if (word := str(cell).strip().lower()) not in choices:
        raise ValueError(f"is not known; {suggestion(word, choices)}")
    return choices.index(word)


def _moments(model: Model, bumps: int) -> dict[str, float]:
    values = model.predict(_points(bumps))
    return {"mean": float(values.mean()), "std": float(values.std())}


@cache
def _points(bumps: int) -> Array:
    return Inputs(heights(bumps)).sample(2**16, seed=2)


if __name__ == "__main__":
    sys.exit(exit_code(main))
