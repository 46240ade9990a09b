"""Does the report's forecast hold? Each study is continued by the solves that it asks for."""

import argparse
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import uqflow as uq
from benchmarks.functions import FUNCTIONS
from benchmarks.rough_functions import ROUGH_FUNCTIONS
from uqflow.report.advice import solves_to_halve
from uqflow.studies.checkpoint import run_all
from uqflow.studies.figures import write_table

# Half of each function's usual budget, so that there is something left to halve.
SMOOTH = "wave front", "sobol g", "otl circuit", "piston", "franke", "hartmann", "park", "dette"
ROUGH = "trip", "stall", "particles", "backlash"


def widths(result):
    rows = result.statistics.loc[["mean", "std"]]
    return (rows["upper"] - rows["lower"]).to_numpy()


def trial(name, seed):
    if name in FUNCTIONS:
        solver = function = FUNCTIONS[name]
        inputs = {f"x{i}": stats.uniform() for i in range(function.dimension)}
    else:
        function = ROUGH_FUNCTIONS[name]
        solver, inputs = partial(function, rng=np.random.default_rng(seed)), function.inputs
    study = partial(uq.propagate, solver, inputs, seed=seed, gradients=False)
    with warnings.catch_warnings(action="ignore", category=uq.UqflowWarning):
        first = study(function.solves // 2)
        more = solves_to_halve(first, first["output"])
        after = widths(study(more, after=first.samples)) if more else np.nan
    return {
        "name": name,
        "seed": seed,
        "solves": first.solves,
        "limit": first.convergence.limit,
        "more": more,
        "ratio": float(np.sqrt(np.prod(after / widths(first)))),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    cases = product(SMOOTH + ROUGH, range(2, 2 + args.seeds))  # the rule was set on seeds 0 and 1
    work = {f"{name} {seed}": partial(trial, name, seed) for name, seed in cases}
    rows = pd.DataFrame(run_all(work, "studies", args.jobs, None).values())
    ratios = rows["ratio"].dropna()
    print(f"{len(ratios)} of {len(rows)} studies have a forecast. Intervals after, over before:")
    print(ratios.quantile([0, 0.25, 0.5, 0.75, 1]).round(2).to_string())
    write_table(rows, args.out / "halving.csv")


if __name__ == "__main__":
    main()
