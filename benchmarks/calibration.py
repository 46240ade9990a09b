"""Calibration: the distance from the exact posterior, the solves beside PyVBMC's, and coverage.

Each seed is another truth, drawn from the prior. A rerun makes only the rows that are missing.
"""

import argparse
import time
import warnings
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import uqflow as uq
from benchmarks.calibration_problems import CALIBRATION_PROBLEMS as PROBLEMS
from benchmarks.calibration_problems import CalibrationProblem
from benchmarks.calibration_reference import distance, exact_quantiles
from benchmarks.kept_rows import complete
from uqflow.console.terminal import print_table
from uqflow.inputs import Inputs
from uqflow.studies.figures import write_table

NEAR = 0.04  # the largest gap between marginal cdfs
LADDER = 6, 8, 10, 12, 16, 20, 24, 30, 40, 50, 70, 100
KEY = ["name", "measure", "seed"]


def calibrated(name, budget, seed):
    problem = PROBLEMS[name]
    observed, gradients = problem.case(seed)[1], None if problem.has_adjoint else False
    return uq.calibrate(*problem.arguments(observed), budget, seed, gradients=gradients)


def at_budget(name, seed, budget=None):
    result = calibrated(name, budget or PROBLEMS[name].budget, seed)
    gap = distance(result.posterior.to_numpy(), name, seed)
    return {"solves": result.solves, "distance": gap, "verdict": result.verdict.grade}


def fewest(name, seed):
    """A new study for each budget of the ladder, until one is near enough."""
    for budget in (each for each in LADDER if each <= PROBLEMS[name].budget):
        if (row := at_budget(name, seed, budget))["distance"] <= NEAR:
            break
    return row


def coverage(name, seed, share):
    """Of the true inputs, at this share of the problem's budget."""
    result = calibrated(name, round(share * PROBLEMS[name].budget), seed)
    truth, found = PROBLEMS[name].case(seed)[0], result.statistics
    held = ((found["lower"] <= truth) & (truth <= found["upper"])).mean()
    return {"solves": result.solves, "held": held, "verdict": result.verdict.grade}


class NearEnoughError(Exception):
    """Ends a run of PyVBMC."""


def pyvbmc(name, seed):
    """On its defaults, until an iteration is near enough or it stops by itself. It takes no
    gradients. Its plausible box is the priors' central 68%, as its manual advises."""
    from pyvbmc import VBMC

    problem, row = PROBLEMS[name], {"solves": 0, "distance": 1.0}
    inputs, observed, seen = Inputs(problem.priors), problem.case(seed)[1], []

    def log_joint(x):
        history = search.iteration_history["vp"]
        if history is not None and len(history) > len(seen):
            seen.append(distance(history[-1].sample(8192)[0], name, seed))
            if seen[-1] <= NEAR:
                raise NearEnoughError
        row["solves"] += 1
        x = np.reshape(x, (1, -1))
        of_prior = sum(each.logpdf(at) for each, at in zip(priors, x[0], strict=True))
        return float(problem.log_likelihood(x, observed)[0] + of_prior)

    priors, (low, start, high) = problem.priors.values(), inputs.quantiles([0.16, 0.5, 0.84])
    lower, upper = np.transpose([each.support() for each in priors])
    search = VBMC(log_joint, start, lower, upper, low, high, options={"display": "off"}, seed=seed)
    with suppress(NearEnoughError):
        seen.append(distance(search.optimize()[0].sample(8192)[0], name, seed))
    return row | {"distance": seen[-1]}


MEASURES = {
    "budget": at_budget,
    "fewest": fewest,
    "pyvbmc": pyvbmc,
    "held": lambda name, seed: coverage(name, seed, 0.4),
    "held with few": lambda name, seed: coverage(name, seed, 0.16),
}


def trial(name, measure, seed):
    if not measure.startswith("held"):
        exact_quantiles(name, seed)  # not in the time
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        row = MEASURES[measure](name, seed)
    return row | {"cpu_seconds": round(time.process_time() - start, 1)}


def summarise(rows):
    """A row for each problem. A method that never came near counts at the solves that it made."""
    rows = rows.reindex(columns=[*KEY, "solves", "distance", "held", "verdict"])
    rows["missed"], rows["good"] = rows["distance"] > NEAR, rows["verdict"] == "good"
    of = {each: rows[rows["measure"] == each].groupby("name") for each in MEASURES}
    table = {
        "seeds": of["budget"].size(),
        "distance": of["budget"]["distance"].median(),
        "worst": of["budget"]["distance"].max(),
        "solves": of["fewest"]["solves"].median(),
        "missed": of["fewest"]["missed"].sum(),
        "pyvbmc": of["pyvbmc"]["solves"].median(),
        "pyvbmc_seeds": of["pyvbmc"].size(),
        "pyvbmc_missed": of["pyvbmc"]["missed"].sum(),
        "ratio": of["fewest"]["solves"].median() / of["pyvbmc"]["solves"].median(),
        "truths": of["held"].size(),
        "held": of["held"]["held"].mean(),
        "held_with_few": of["held with few"]["held"].mean(),
        "good_with_few": of["held with few"]["good"].mean(),
    }
    names = pd.Index([name for name in PROBLEMS if name in set(rows["name"])], name="name")
    return pd.DataFrame(table).reindex(names).reset_index()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--names", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    parser.add_argument("--measures", nargs="+", choices=MEASURES, default=MEASURES)
    parser.add_argument("--seeds", type=int, default=3, help="against the exact posterior")
    parser.add_argument("--intervals", type=int, default=60, help="a problem's, for coverage")
    parser.add_argument("--again", nargs="+", choices=MEASURES, default=(), help="remake the rows")
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    cases = [
        (name, measure, seed)
        for measure, name in product(args.measures, args.names)
        for seed in range(
            args.intervals // len(PROBLEMS[name].priors)
            if measure.startswith("held")
            else args.seeds
        )
        if not (measure.startswith("held") and PROBLEMS[name].reality)  # it has no true inputs
        and (measure == "budget" or type(PROBLEMS[name]) is CalibrationProblem)
    ]
    stale = [case for case in cases if case[1] in args.again]
    table = summarise(complete(args.out / "calibration_studies.csv", KEY, cases, trial, stale))
    write_table(table, args.out / "calibration.csv")
    print_table("Calibration", list(table.columns), table.round(3).itertuples(index=False))
    print(f"solves over PyVBMC's: {np.exp(np.log(table['ratio']).mean()):.2f} (geometric mean)")
    print(f"90% intervals that hold: {table['held'].mean():.0%}")


if __name__ == "__main__":
    main()
