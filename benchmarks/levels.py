"""Levels of fidelity: our error at equal cost beside that of the fine level alone, and of MFK.

Rows are kept as they are made, and a rerun makes only those that are missing.
"""

import argparse
import time
import warnings
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import uqflow as uq
from benchmarks import level_transonic, rough
from benchmarks.kept_rows import complete
from benchmarks.level_problems import LEVEL_PROBLEMS
from uqflow.console.terminal import print_table
from uqflow.inputs import Inputs
from uqflow.studies.figures import write_table

PROBLEMS = LEVEL_PROBLEMS | {"transonic": level_transonic.TRANSONIC}
FINE_SHARES = {"MFK half": 0.5, "MFK three quarters": 0.75}  # of the budget, on the finest level
METHODS = ("levels", "fine", *FINE_SHARES)
KEY = ["name", "method", "seed"]
TRUTHS = Path(__file__).parent.parent / "results" / "levels_truth.csv"
COMPARED = ("levels", "fine", "mfk", "ratio")
SHOWN = {
    "Predictions": {each: each for each in COMPARED} | {"predictions_held": "held"},
    "Statistics": {f"statistics_{each}": each for each in (*COMPARED, "held")},
    "With levels": {each: each for each in ("held_out", "seeds", "used", "spent", "spent_fine")},
}


def statistics(predict, problem, count):
    points = Inputs(problem.inputs).sample(count, 12345)
    values = np.concatenate([predict(few) for few in np.split(points, count // 1024)])
    return np.array([values.mean(), values.std(ddof=1), *np.quantile(values, [0.05, 0.5, 0.95])])


@cache
def true_statistics(name):
    """They take up to a minute, so they are kept. Delete a problem's row if you change it."""
    kept = pd.read_csv(TRUTHS, index_col="name")
    if name not in kept.index:
        kept.loc[name] = statistics(PROBLEMS[name].many_values, PROBLEMS[name], 2**21)
        kept.to_csv(TRUTHS)
    return kept.loc[name].to_numpy()


def scores(name, predict, predict_std, estimates):
    points = Inputs(PROBLEMS[name].inputs).sample(1024, 54321)
    misses, exact = predict(points) - PROBLEMS[name].test_values(points), true_statistics(name)
    return {
        "error": np.sqrt(np.mean(misses**2)) / exact[1],
        "statistics_error": rough.error(estimates, exact),
        "predictions_held": np.mean(np.abs(misses) <= 1.645 * predict_std(points)),
    }


def spending(solves):
    """From what each level took, cheapest first, in solves of the finest."""
    by_level = {f"spent_{level}": each for level, each in enumerate(solves[:-1])}
    return {"spent": sum(solves), "spent_fine": solves[-1], **by_level}


class Metered:
    """A level that counts its own solves, so that no study is taken at its word."""

    def __init__(self, level, cost):
        self.level, self.cost, self.spent = level, cost, 0.0

    def solve(self, x, gradient=False):
        solution = self.level.solve(x, gradient)
        self.spent += self.cost * (1 + (solution.gradient is not None))
        return solution


def ours(name, method, seed):
    problem = PROBLEMS[name]
    levels = list(map(Metered, problem.levels, problem.costs))
    solver = levels[-1] if method == "fine" else uq.solvers.Levels(levels, costs=problem.costs)
    result = uq.propagate(solver, problem.inputs, problem.budget, seed)
    if result.failed:  # as when SU2 is not installed
        raise RuntimeError(f"{result.failed} runs of {name} failed")
    estimate, lower, upper = result.statistics.loc[rough.STATISTICS].to_numpy().T
    model, exact = result.model, true_statistics(name)
    return {
        **scores(name, model.predict, model.predict_std, estimate),
        "statistics_held": np.mean((lower <= exact) & (exact <= upper)),
        "used": float(method == "levels" and len(model.levels_used) > 1),
        "verdict": result.verdict.grade,
        **spending([each.spent for each in levels]),
    }


def nested_counts(problem, fine_share):
    """Runs by level. The cheaper levels share equally what the finest leaves."""
    fine, cheaper = round(fine_share * problem.budget), problem.costs[:-1]
    return [*(int((problem.budget - fine) / len(cheaper) / cost + 1e-9) for cost in cheaper), fine]


def mfk(name, method, seed):
    """SMT's co-Kriging, on the sequence that our studies start with. It takes no gradients.

    Its settings are the defaults, but for fewer starts of the search, which takes most of its time.
    """
    from smt.applications.mfk import MFK

    problem = PROBLEMS[name]
    counts = nested_counts(problem, FINE_SHARES[method])
    x = Inputs(problem.inputs).sample(counts[0], seed)
    model = MFK(theta0=[0.1] * x.shape[1], n_start=2, print_global=False)
    labels = [*range(len(counts) - 1), None]
    for level, count, label in zip(problem.levels, counts, labels, strict=True):
        model.set_training_values(x[:count], level.values(x[:count]), name=label)
    model.train()

    def predict(points):
        return model.predict_values(points).ravel()

    def predict_std(points):
        return np.sqrt(model.predict_variances(points).ravel().clip(0))

    # It predicts slowly, so the points are few, and it is not charged with their own error.
    sampling_error = statistics(problem.many_values, problem, 2**14) - true_statistics(name)
    found = scores(name, predict, predict_std, statistics(predict, problem, 2**14) - sampling_error)
    return found | spending(np.multiply(counts, problem.costs).tolist())


def trial(name, method, seed):
    true_statistics(name)  # not in the time
    start, is_peer = time.process_time(), method in FINE_SHARES
    with warnings.catch_warnings(
        action="ignore", category=Warning if is_peer else uq.UqflowWarning
    ):
        found = (mfk if is_peer else ours)(name, method, seed)
    seconds = round(time.process_time() - start, 1)
    return {"cpu_seconds": seconds, **found}


def geometric_mean(values):
    return np.exp(np.log(values).mean())


def summarise(rows):
    """A row for each problem. Errors are geometric means over the seeds; MFK has its better split.

    A problem's methods are compared on the seeds that all of them have.
    """
    methods = rows.groupby("name")["method"].transform("nunique")
    rows = rows[rows.groupby(["name", "seed"])["method"].transform("size") == methods]
    names = [name for name in PROBLEMS if name in set(rows["name"])]
    table = pd.DataFrame(index=pd.Index(names, name="name"))
    for kind in ("informative", "held_out"):
        table[kind] = [getattr(PROBLEMS[name], kind) for name in names]
    table["seeds"] = rows.groupby("name")["seed"].nunique()
    for prefix in ("", "statistics_"):
        means = rows.pivot_table(f"{prefix}error", "name", "method", geometric_mean)
        means = means.reindex(columns=METHODS)
        means["mfk"] = means[list(FINE_SHARES)].min(axis=1)
        means["ratio"] = means["levels"] / means["fine"]
        table = table.join(means[list(COMPARED)].add_prefix(prefix))
    further = ["statistics_held", "predictions_held", "used", "spent", "spent_fine"]
    with_levels = rows[rows["method"] == "levels"].reindex(columns=["name", *further])
    return table.join(with_levels.groupby("name").mean()).reset_index()


def print_figures(table):
    if (table := table.dropna(subset="ratio")).empty:
        return
    useful, useless = table[table["informative"]], table[~table["informative"]]
    for what, prefix in (("predictions", ""), ("statistics", "statistics_")):
        ratio, peer = f"{prefix}ratio", table[f"{prefix}mfk"]
        print(
            f"{what}: error over that of the fine level alone\n"
            f"  informative cheap level: {geometric_mean(useful[ratio]):.2f} (geometric mean)\n"
            f"  useless or misleading: {useless[ratio].max():.2f} at worst\n"
            f"  smaller than MFK's on {(table[f'{prefix}levels'] < peer).sum()} of {peer.count()}\n"
            f"  90% intervals that hold: {table[f'{what}_held'].mean():.0%}"
        )


def print_reference_error():
    misses = level_transonic.reference_misses() / true_statistics("transonic")[1]
    error = np.sqrt(np.mean(misses**2))
    print(f"the transonic reference is off by {error:.2%} of the std, at {len(misses)} other runs")


def usual_seeds(name):
    """SU2 is dear. Useless levels are judged by their worst ratio, which needs the most."""
    return 3 if name == "transonic" else 5 if PROBLEMS[name].informative else 10


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--names", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=METHODS)
    parser.add_argument("--seeds", type=int, help="default: 3 to 10, by the problem")
    parser.add_argument("--again", nargs="+", choices=METHODS, default=(), help="remake their rows")
    parser.add_argument("--development", action="store_true", help="leave the held-out ones out")
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    names = [n for n in args.names if not (args.development and PROBLEMS[n].held_out)]
    cases = [
        (name, method, seed)
        for name, method in product(names, args.methods)
        for seed in range(args.seeds or usual_seeds(name))
    ]
    stale = [case for case in cases if case[1] in args.again]
    table = summarise(complete(args.out / "levels_studies.csv", KEY, cases, trial, stale))
    write_table(table, args.out / "levels.csv")
    table = table[table["name"].isin(names)]
    for title, columns in SHOWN.items():
        shown = table[["name", *columns]].round(4)
        print_table(title, ["name", *columns.values()], shown.itertuples(index=False))
    print_figures(table)
    if "transonic" in names:
        print_reference_error()


if __name__ == "__main__":
    main()
