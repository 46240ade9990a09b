"""Curves and fields with a cheaper level: our error at equal cost beside the fine level's alone."""

import argparse
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import uqflow as uq
from benchmarks.field_problems import FIELD_PROBLEMS, UNIT, front, oscillator
from benchmarks.fields import error, reference
from benchmarks.level_problems import _conduct
from uqflow.console.terminal import print_table
from uqflow.studies.checkpoint import run_all
from uqflow.studies.figures import write_table

COST, BUDGET = 0.1, 15
COARSE_HEAT = uq.solvers.AdvectionDiffusion(4, cells=20)
COARSE_PLANE = (np.indices((8, 8)).reshape(2, -1).T + 0.5) / 8


@dataclass(frozen=True)
class Cheaper:
    """A level below the problem `fine` of the fields' benchmark."""

    fine: str
    simulate: Callable  # from one point to its entries
    coordinates: np.ndarray


def smeared_front(point):
    """On a fifth of the points, with numerical viscosity, and a little too fast."""
    left, right, viscosity, start = point
    return front(np.array([[left, right, viscosity + 0.004, start + 0.02 * left**2]]))[0, ::5]


def miswired_oscillator(point):
    """Curves of the right kind, but each input stands in for the next."""
    lower, upper = np.transpose(
        [each.support() for each in FIELD_PROBLEMS["oscillator"].inputs.values()]
    )
    return oscillator(
        lower + (upper - lower) * np.roll((point[None] - lower) / (upper - lower), 1)
    )[0]


PROBLEMS = {
    "heat": Cheaper("heat", COARSE_HEAT.temperature, COARSE_HEAT.z),
    "diffusion": Cheaper("diffusion", lambda point: _conduct(point, 8)[-1].ravel(), COARSE_PLANE),
    "front": Cheaper("front", smeared_front, UNIT[::5]),
    "miswired": Cheaper("oscillator", miswired_oscillator, 10 * UNIT),
}


def trial(name, method, seed):
    cheaper, start = PROBLEMS[name], time.process_time()
    problem = FIELD_PROBLEMS[cheaper.fine]

    def coarse(x):
        return {name: uq.Field(cheaper.simulate(x), cheaper.coordinates)}

    def fine(x):
        return {name: uq.Field(problem.simulate(x[None])[0], problem.coordinates)}

    solver = uq.solvers.Levels([coarse, fine], costs=[COST, 1]) if method == "levels" else fine
    with warnings.catch_warnings(action="ignore", category=uq.UqflowWarning):
        field = uq.propagate(solver, problem.inputs, BUDGET, seed)[name]
    mean, std, seconds = field.mean, field.std, time.process_time() - start
    (points, exact), many = reference(cheaper.fine, 512), reference(cheaper.fine, 2**14)[1]
    # An entry that hardly varies, as at a wall, would be held for nothing.
    varies = many.std(axis=0) > 1e-3 * many.std(axis=0).max()
    predicted = field.model.predict(points)
    is_held = np.abs(predicted - exact) <= 1.645 * field.model.predict_std(points)

    def held(found, truth):
        return float(((found["lower"] <= truth) & (truth <= found["upper"]))[varies].mean())

    return {
        "name": name,
        "method": method,
        "error": error(predicted, exact),
        "predictions_held": float(is_held[:, varies].mean()),
        "mean_held": held(mean, many.mean(axis=0)),
        "std_held": held(std, many.std(axis=0)),
        "used": len(field.model.levels_used) > 1,
        "fine_runs": len(field.model.scores),
        "cpu_seconds": seconds,
    }


def summarise(rows):
    """A row for each problem, of the studies with levels. Errors are geometric means."""
    errors = np.exp(rows.assign(error=np.log(rows["error"])).pivot_table("error", "name", "method"))
    errors["ratio"] = errors["levels"] / errors["fine"]
    others = rows[rows["method"] == "levels"].drop(columns=["method", "error"])
    return errors.join(others.groupby("name").mean()).loc[rows["name"].unique()].reset_index()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--names", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    cases = product(args.names, ("levels", "fine"), range(args.seeds))
    work = {str(case): partial(trial, *case) for case in cases}
    table = summarise(pd.DataFrame(run_all(work, "studies", args.jobs, None).values()))
    print_table("Fields with levels", list(table.columns), table.round(4).itertuples(index=False))
    write_table(table, args.out / "level_fields.csv")


if __name__ == "__main__":
    main()
