"""Design under uncertainty, scored on the true objective and reliability of the design returned.

A study succeeds if it is within 1% of the optimum, and short of its index by under 0.03.
A rerun makes only the rows that are missing.
"""

import argparse
import time
import warnings
from itertools import product
from pathlib import Path

import pandas as pd

import uqflow as uq
from benchmarks.design_peers import DAKOTA, PEERS
from benchmarks.design_problems import LOSS, PROBLEMS, SHORTFALL
from benchmarks.kept_rows import complete
from uqflow.console.terminal import print_table
from uqflow.studies.figures import write_table

KEY = ["name", "method", "seed"]


def ours(name, seed):
    problem, start = PROBLEMS[name], time.process_time()
    result = uq.optimise(
        problem,
        problem.inputs,
        problem.budget,
        seed,
        minimise=problem.objective,
        subject_to=problem.constraints,
        correlation=problem.correlation or None,
    )
    row = {"solves": result.solves, "verdict": result.verdict.grade}
    return (
        row
        | {"cpu_seconds": round(time.process_time() - start, 1)}
        | problem.scored(result.design.to_numpy())
    )


def trial(name, method, seed):
    with warnings.catch_warnings(action="ignore"):
        if method == "uqflow":
            return ours(name, seed)
        solves, design = PEERS[method](name, seed)
        return {"solves": solves} | PROBLEMS[name].scored(design)


def summarise(rows):
    rows["success"] = (rows["loss"] < LOSS) & (rows["shortfall"] < SHORTFALL)
    rows["unsafe"] = (rows["shortfall"] > 0.1) & (rows["verdict"] == "good")
    own = rows[rows["method"] == "uqflow"].groupby("name")
    dakota = rows[rows["method"].str.startswith("dakota") & rows["success"]].dropna(subset="solves")
    botorch = rows[rows["method"] == "botorch"].groupby("name")["loss"].median()
    table = {
        "held_out": pd.Series({name: each.held_out for name, each in PROBLEMS.items()}),
        "solves": own["solves"].median(),
        "success": own["success"].mean(),
        "loss": own["loss"].median(),
        "worst_shortfall": own["shortfall"].max(),
        "good_but_unsafe": own["unsafe"].sum(),
        "cpu_seconds": own["cpu_seconds"].median(),
        "dakota_solves": dakota.groupby("name")["solves"].min(),
        "botorch_loss": botorch,
    }
    return pd.DataFrame(table).reindex(pd.Index(PROBLEMS, name="name")).reset_index()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--names", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    parser.add_argument(
        "--methods", nargs="+", choices=["uqflow", "dakota", "botorch"], default=["uqflow"]
    )
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--again", action="store_true", help="remake the rows")
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    cases = []
    for seed, name in product(range(args.seeds), args.names):
        methods = ["uqflow"] if "uqflow" in args.methods else []
        if "botorch" in args.methods and not PROBLEMS[name].index:
            methods.append("botorch")
        if "dakota" in args.methods and PROBLEMS[name].index and not seed:
            methods += DAKOTA
        cases += [(name, method, seed) for method in methods]
    rows = complete(args.out / "design_studies.csv", KEY, cases, trial, cases if args.again else ())
    table = summarise(
        rows.reindex(columns=[*KEY, "solves", "verdict", "cpu_seconds", "loss", "shortfall"])
    )
    write_table(table, args.out / "design.csv")
    print_table("Design", list(table.columns), table.round(4).itertuples(index=False))


if __name__ == "__main__":
    main()
