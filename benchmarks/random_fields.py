"""Random fields as inputs, in 60 solves, against long exact sampling.

The error is the RMS of those of the mean, the std and q95, over the std. OpenTURNS gets 60 runs of
its own Karhunen-Loeve expansion, with whichever size and surrogate is best for each problem.
A rerun makes only the rows that are missing.
"""

import argparse
import time
import warnings
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri

import uqflow as uq
from benchmarks.kept_rows import complete
from benchmarks.peers import openturns as kriging
from benchmarks.peers import sparse_chaos
from benchmarks.random_field_problems import PROBLEMS, cells, statistics, truth
from uqflow.console.terminal import print_table
from uqflow.designs import sobol
from uqflow.studies.figures import write_table

KEY, NAMES, SOLVES = ["name", "method", "seed"], ["mean", "std", "q95"], 60
PEERS = [f"{fit}, {modes} modes" for fit in ("chaos", "kriging") for modes in (5, 10, 20, 40)]


def errors(name, found):
    exact = truth(name)
    return {each: (found[each] - exact[each]) / exact["std"] for each in NAMES}


def ours(name, seed, gradients=None, problem=None):
    problem, start = problem or PROBLEMS[name], time.process_time()
    result = uq.propagate(problem, {"field": problem.field}, SOLVES, seed, gradients=gradients)
    table, exact = result.statistics.loc[NAMES], pd.Series(truth(name))[NAMES]
    row = {"held": exact.between(table["lower"], table["upper"]).mean()}
    row |= {"verdict": result.verdict.grade, "cpu_seconds": time.process_time() - start}
    return row | errors(name, table["estimate"])


def rare(name, seed):
    problem, exact = PROBLEMS[name], truth(name)["probability"]
    result = uq.reliability(problem, {"field": problem.field}, SOLVES, seed, above=problem.limit)
    estimate, lower, upper = result.probability
    row = {"probability": estimate / exact - 1, "held": float(lower <= exact <= upper)}
    return row | {"verdict": result.verdict.grade}


def plain(name, seed):
    problem = PROBLEMS[name]
    return errors(
        name, statistics(problem.function(problem.field.sample(SOLVES, seed))[0], problem)
    )


@cache
def karhunen_loeve(name):
    """OpenTURNS' first 40 modes at the problem's places, as (40, m)."""
    import openturns as ot

    problem = PROBLEMS[name]
    places = np.reshape(problem.places, (len(problem.places), -1))
    lengths = np.broadcast_to(problem.length, places.shape[1])
    kernel = {
        "exponential": lambda: ot.ExponentialModel(lengths, [1]),
        "matern32": lambda: ot.MaternModel(lengths, 1.5),
        "gaussian": lambda: ot.SquaredExponential(lengths),
    }[problem.kernel]()
    mesher = ot.IntervalMesher([len(set(each)) - 1 for each in places.T])
    mesh = mesher.build(ot.Interval(places.min(axis=0), places.max(axis=0)))
    expansion = ot.KarhunenLoeveP1Algorithm(mesh, kernel, 1e-9)
    expansion.setNbModes(40)
    expansion.run()
    return np.array([np.ravel(each(places)) for each in expansion.getResult().getScaledModes()])


def openturns(name, method, seed):
    problem, (fit, modes) = PROBLEMS[name], method.removesuffix(" modes").split(", ")
    shapes = karhunen_loeve(name)[: int(modes)]
    x, points = (ndtri(sobol(count, len(shapes), [seed, count])) for count in (SOLVES, 2**13))
    values = problem.of_scores(x @ shapes)
    if fit == "chaos":
        return errors(name, statistics(sparse_chaos(x, values, is_normal=True)(points), problem))
    return errors(name, statistics(kriging(x / 6, values)(points / 6), problem))


def trial(name, method, seed):
    truth(name)  # not in the time
    with warnings.catch_warnings(action="ignore"):
        if method in PEERS:
            return openturns(name, method, seed)
        if method == "3000 places":
            return ours(name, seed, problem=replace(PROBLEMS[name], places=cells(3000)))
        if method == "no adjoint":
            return ours(name, seed, gradients=False)
        return {"adjoint": ours, "rare": rare, "plain": plain}[method](name, seed)


def summarise(rows):
    rows["error"] = np.sqrt((rows[NAMES] ** 2).mean(axis=1))
    rows["worst"] = rows[NAMES].abs().max(axis=1)
    errors = rows.pivot_table("error", "name", "method", "median")
    own = rows[rows["method"] == "adjoint"].groupby("name")
    table = own[NAMES].agg(lambda each: each.abs().median())
    table = table.assign(error=errors["adjoint"], held=own["held"].mean())
    table["openturns"] = errors.reindex(columns=PEERS).min(axis=1)
    table["ratio"] = table["error"] / table["openturns"]
    table = table.assign(no_adjoint=errors["no adjoint"], plain=errors["plain"])
    table["cpu_seconds"] = own["cpu_seconds"].median()
    return table.reindex(pd.Index(PROBLEMS, name="name")).reset_index()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--names", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--again", action="store_true", help="remake uqflow's rows")
    parser.add_argument("--out", type=Path, default=Path("results"))
    args, methods = parser.parse_args(), ["adjoint", "no adjoint", "plain", *PEERS]
    cases = [(name, e, seed) for seed, name, e in product(range(args.seeds), args.names, methods)]
    cases += [
        (e, "rare", seed) for e in args.names for seed in range(args.seeds) if PROBLEMS[e].limit
    ]
    cases += [("bar", "3000 places", 0)]
    stale = [each for each in cases if args.again and each[1] not in PEERS]
    table = summarise(complete(args.out / "random_fields_studies.csv", KEY, cases, trial, stale))
    write_table(table, args.out / "random_fields.csv")
    print_table("Random fields", list(table.columns), table.round(3).itertuples(index=False))


if __name__ == "__main__":
    main()
