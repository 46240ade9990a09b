"""`reliability` on its defaults: its error beside the peers', and what gradients save."""

import argparse
import time
import warnings
from functools import partial
from itertools import count, product
from pathlib import Path

import numpy as np
import pandas as pd

import uqflow as uq
from benchmarks.rare_problems import RARE_PROBLEMS
from uqflow.console.terminal import print_table
from uqflow.studies.checkpoint import run_all
from uqflow.studies.figures import write_table

LADDER, GOAL = (10, 14, 20, 28, 40, 60), 0.03
QUALITIES = ("none", "exact", "noisy")
TIMED = "rare oscillator", 80


def trial(name, solves, quality, seed):
    problem, calls = RARE_PROBLEMS[name], count(1000 * seed)

    def solver(x):
        value = problem.margin(x[None])[0]
        if quality == "none":
            return value
        return value, problem.gradients(x[None], quality, next(calls))[0]

    start = time.process_time()
    with warnings.catch_warnings(action="ignore", category=uq.UqflowWarning):
        result = uq.reliability(
            solver, problem.inputs, solves, seed, below=0, correlation=problem.correlation
        )
    ratios = np.divide(result.probability, problem.probability).tolist()
    return {
        "name": name,
        "solves": solves,
        "gradients": quality,
        "seed": seed,
        **dict(zip(("ratio", "lower", "upper"), ratios, strict=True)),
        "verdict": result.verdict.grade,
        "cpu_seconds": round(time.process_time() - start, 1),
    }


def scored(rows):
    return rows.assign(
        error=(rows["ratio"] - 1).abs(),
        held=(rows["lower"] <= 1) & (rows["upper"] >= 1),
        good=rows["verdict"] == "good",
        misled=(rows["verdict"] == "good") & ~rows["ratio"].between(0.5, 2),
    )


def at_equal_solves(rows):
    by_name = scored(rows).groupby("name", sort=False)
    table = by_name.agg({"solves": "first", "error": "median", "held": "mean", "good": "mean"})
    table.insert(0, "held_out", [RARE_PROBLEMS[name].held_out for name in table.index])
    peers = pd.read_csv(Path("results") / "rare_peers.csv")
    truth = peers["name"].map(lambda name: RARE_PROBLEMS[name].probability)
    peers["error"] = (peers["estimate"] / truth - 1).abs()
    return table.join(peers.pivot_table("error", "name", "peer", "median")).reset_index()


def climb(run, names):
    """Up the ladder, for each problem and kind of gradient, until the median error is low."""
    left, parts, found = list(product(names, QUALITIES)), [], {}
    for solves in LADDER:
        # Without gradients, fewer runs than inputs can show nothing.
        due = [(n, q) for n, q in left if q != "none" or solves > RARE_PROBLEMS[n].dimension]
        if due:
            parts.append(rows := run([(name, solves, quality) for name, quality in due]))
            errors = scored(rows).groupby(["name", "gradients"])["error"].median()
            found |= dict.fromkeys(errors.index[errors < GOAL], solves)
            left = [each for each in left if each not in found]
    table = [[name, *(found.get((name, each), np.nan) for each in QUALITIES)] for name in names]
    return pd.concat(parts), pd.DataFrame(table, columns=["name", *QUALITIES])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--development", action="store_true", help="leave the held-out ones out")
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    names = [n for n, each in RARE_PROBLEMS.items() if not (args.development and each.held_out)]

    def run(cases, seeds=args.seeds):
        trials = [partial(trial, *case, seed) for case, seed in product(cases, range(seeds))]
        work, kept = {str(each.args): each for each in trials}, args.out / "rare.progress.jsonl"
        return pd.DataFrame(run_all(work, "studies", -1, kept).values())

    equal = run([(name, RARE_PROBLEMS[name].solves, "none") for name in names])
    tables = {"rare": at_equal_solves(equal)}
    ladder, tables["rare_gradients"] = climb(
        run, [n for n in names if RARE_PROBLEMS[n].dimension > 5]
    )
    timed = run([(*TIMED, "none")], seeds=1)
    for name, table in tables.items():
        print_table(name, list(table.columns), table.round(4).itertuples(index=False))
        write_table(table, args.out / f"{name}.csv")
    rows = pd.concat([equal, ladder, timed]).drop_duplicates(
        ["name", "solves", "gradients", "seed"]
    )
    write_table(rows, args.out / "rare_studies.csv")
    totals = scored(rows)
    print(f"of {len(rows)} studies, {totals['held'].mean():.0%} hold the true probability")
    print(f"good verdicts that are off by a factor of two: {totals['misled'].sum()}")
    print(f"{TIMED[1]} solves in six inputs: {timed['cpu_seconds'].iloc[0]} CPU seconds")


if __name__ == "__main__":
    main()
