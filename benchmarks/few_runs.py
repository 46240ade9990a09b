"""Whether the verdict and the intervals are true when the runs are few, and what that costs.

It uses only the public interface, so that another version of uqflow can be measured too. Give the
folder of that version's tables as --beside, to have errors and interval scores as ratios to its.
"""

import argparse
import re
import time
import warnings
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import uqflow as uq
from benchmarks import rough
from benchmarks.few_run_functions import FEW_RUN_FUNCTIONS
from benchmarks.functions import FUNCTIONS
from benchmarks.rough_functions import ROUGH_FUNCTIONS
from uqflow.console.terminal import print_table
from uqflow.studies.checkpoint import run_all
from uqflow.studies.figures import write_table

RUNS_PER_INPUT = (2, 3, 5)
STATISTICS = ["mean", "std", "q05", "q50", "q95"]
# The outputs of each ensemble that are fitted. The second of each pair was never used for tuning.
ENSEMBLES = {"activation": ([0, 1], []), "circulation": ([0, 3, 7, 10, 13, 20], [1, 8, 15, 24])}
_Z = stats.norm.ppf(0.95)


def interval_score(truth, lower, upper):
    """Gneiting and Raftery's, for 90%: the width, plus twenty times any miss."""
    return upper - lower + 20 * (np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0))


def predictions(model, points, truth):
    """The RMS error and the interval score over the std, and the share of intervals that hold."""
    predicted = model.predict(points)
    reach = _Z * np.hypot(model.predict_std(points), model.scatter)
    return {
        "error": np.sqrt(np.mean((predicted - truth) ** 2)) / truth.std(),
        "score": interval_score(truth, predicted - reach, predicted + reach).mean() / truth.std(),
        "held": np.mean(np.abs(predicted - truth) <= reach),
    }


def statistics(result, exact):
    estimate, lower, upper = result.statistics.loc[STATISTICS].to_numpy().T
    return {
        "statistics error": rough.error(estimate, exact),
        "statistics score": interval_score(exact, lower, upper).mean() / exact[1],
        "statistics held": np.mean((lower <= exact) & (exact <= upper)),
    }


def judged(x, y, gradients, inputs, points, truth):
    """Analyse the runs, and compare what the verdict says with what new points show."""
    runs = pd.DataFrame(x, columns=list(inputs)).assign(y=y)
    if gradients is not None:
        runs[[f"d(y)/d({name})" for name in inputs]] = gradients
    result = uq.analyse(runs, inputs, ["y"])
    said = re.search(r"typically to within ([\d.e+-]+)% of the std", str(result.verdict))
    row = predictions(result.model, points, truth) | {"good": result.verdict.grade == "good"}
    return result, row | {"stated": float(said[1]) / 100 if said else 1.0}


@cache
def exact_statistics(name):
    function = FEW_RUN_FUNCTIONS[name]
    parts = np.split(uq.designs.sobol(2**21, function.dimension, 7), 512)
    values = np.concatenate([function(part) for part in parts])
    return np.array([values.mean(), values.std(), *np.quantile(values, [0.05, 0.5, 0.95])])


def unit_inputs(count):
    return {f"x{i}": stats.uniform() for i in range(count)}


def of_function(name, runs, gradients, seed, exact):
    function = FEW_RUN_FUNCTIONS[name]
    d = function.dimension
    x = uq.designs.latin_hypercube(runs * d, d, [seed, runs])
    slopes, points = function.gradients(x) if gradients else None, uq.designs.sobol(1024, d, seed)
    result, row = judged(x, function(x), slopes, unit_inputs(d), points, function(points))
    return row | statistics(result, exact) | {"held_out": function.held_out}


def of_ensemble(folder, name, output, runs, seed):
    """Train on some rows and test on the rest, which are too few to check the statistics."""
    x, y = (pd.read_csv(folder / f"{name}_{part}.csv") for part in ("parameters", "outputs"))
    inputs = {f"x{i}": stats.uniform(x[each].min(), np.ptp(x[each])) for i, each in enumerate(x)}
    order = np.random.default_rng([seed, output, runs]).permutation(len(x))
    train, test = np.split(order, [runs * len(inputs)])
    x, y = x.to_numpy(), y.to_numpy()[:, output]
    row = judged(x[train], y[train], None, inputs, x[test], y[test])[1]
    return row | {"held_out": output in ENSEMBLES[name][1]}


def of_smooth(name, gradients, seed):
    """A fit at the budget of the accuracy benchmark."""
    function = FUNCTIONS[name]
    d, count = function.dimension, function.solves // (2 if gradients else 1)
    x = uq.designs.latin_hypercube(count, d, [seed, count], maximin=True)
    model = uq.fit(x, function(x), function.gradients(x, gradients, seed) if gradients else None)
    points = uq.designs.sobol(1024, d, seed)
    return predictions(model, points, function(points))


def of_rough(name, seed, exact):
    function = ROUGH_FUNCTIONS[name]
    solver = partial(function, rng=np.random.default_rng(seed))
    found = statistics(uq.propagate(solver, function.inputs, function.solves, seed), exact)
    return {key.removeprefix("statistics "): value for key, value in found.items()}


def of_time(gradients, seed):
    """The CPU time of a study of 40 solves in six inputs, up to its statistics and its verdict."""
    solver, start = FUNCTIONS["otl circuit"], time.process_time()
    result = uq.propagate(solver, unit_inputs(6), 40, seed, gradients=gradients)
    str(result.statistics), str(result.verdict)
    return {"seconds": time.process_time() - start}


def trials(part, seeds, args):
    """The work of one part, by the name of its case and its seed."""
    if part == "functions":
        names = [n for n, f in FEW_RUN_FUNCTIONS.items() if not (args.development and f.held_out)]
        for seed, name, runs, slopes in product(seeds, names, RUNS_PER_INPUT, (False, True)):
            case = name, "gradients" if slopes else "values", runs, seed
            yield case, partial(of_function, name, runs, slopes, seed, exact_statistics(name))
    elif part == "ensembles":
        for name, (tuned, others) in ENSEMBLES.items():
            outputs = tuned if args.development else tuned + others
            for seed, output, runs in product(seeds, outputs, RUNS_PER_INPUT):
                case = f"{name} {output}", "ensembles", runs, seed
                yield case, partial(of_ensemble, args.ensembles, name, output, runs, seed)
    elif part == "smooth":
        for seed, name, quality in product(seeds, FUNCTIONS, ("", "exact", "noisy")):
            kind = f"smooth, {quality or 'no'} gradients"
            yield (name, kind, 0, seed), partial(of_smooth, name, quality, seed)
    elif part == "rough":
        for name in ROUGH_FUNCTIONS:
            exact = rough.truth(name)
            for seed in seeds:
                yield (name, "rough", 0, seed), partial(of_rough, name, seed, exact)
    else:
        for seed, slopes in product(range(3 * len(seeds)), (False, True)):
            kind = f"time, {'with' if slopes else 'no'} gradients"
            yield ("otl circuit", kind, 0, seed), partial(of_time, slopes, seed)


def quietly(trial):
    with warnings.catch_warnings(action="ignore", category=uq.UqflowWarning):
        return {key: float(value) for key, value in trial().items()}


def honesty(rows):
    """The figures on the verdict and the intervals, for each kind of fit and for all."""
    rows = rows.dropna(subset="stated").assign(ratio=rows["stated"] / rows["error"])
    groups = dict(list(rows.groupby("kind", sort=False)))
    groups |= {f"{runs} runs an input": own for runs, own in rows.groupby("runs")}
    groups |= {"held out": rows[rows["held_out"] == 1], "all": rows}
    return pd.DataFrame(
        {
            "fits": label,
            "count": len(own),
            "stated over true error": own["ratio"].median(),
            "under a half": (own["ratio"] < 0.5).mean(),
            "predictions held": own["held"].mean(),
            "under 70%": (own["held"] < 0.7).mean(),
            "statistics held": own["statistics held"].mean(),
            "good": own["good"].mean(),
            "under 70% of the good": (own.loc[own["good"] == 1, "held"] < 0.7).mean(),
        }
        for label, own in groups.items()
    )


def ratios(rows, others):
    """Geometric means of each error, interval score and time over that of the `others`."""
    case, measures = ["kind", "name", "runs", "seed"], ["error", "score", "seconds"]
    ours, theirs = (each.set_index(case).reindex(columns=measures) for each in (rows, others))
    return np.exp(np.log(ours / theirs).groupby("kind").mean()).dropna(how="all").reset_index()


def main():
    parts = ["functions", "ensembles", "smooth", "rough", "time"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--development", action="store_true", help="leave the held-out ones out")
    parser.add_argument("--ensembles", type=Path, help="the folder of the heart simulators' runs")
    parser.add_argument("--beside", type=Path, help="the --out of another version")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    due = [part for part in args.parts if args.ensembles or part != "ensembles"]
    work = {case: job for part in due for case, job in trials(part, range(args.seeds), args)}
    found = run_all({k: partial(quietly, job) for k, job in work.items()}, "fits", args.jobs, None)
    rows = pd.DataFrame(list(found), columns=["name", "kind", "runs", "seed"])
    rows, path = rows.join(pd.DataFrame(found.values())), args.out / "few_runs_fits.csv"
    if path.exists():  # the other parts stay
        kept = pd.read_csv(path)
        rows = pd.concat([kept[~kept["kind"].isin(rows["kind"])], rows], ignore_index=True)
    args.out.mkdir(parents=True, exist_ok=True)
    write_table(rows, path)
    tables = {"few_runs": honesty(rows)} if "statistics held" in rows else {}
    if args.beside:
        tables["few_runs_ratios"] = ratios(rows, pd.read_csv(args.beside / path.name))
    for name, table in tables.items():
        print_table(name, list(table.columns), table.round(3).itertuples(index=False))
        write_table(table, args.out / f"{name}.csv")


if __name__ == "__main__":
    main()
