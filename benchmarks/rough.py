"""`propagate` on outputs that are not smooth, beside the statistics of as many Sobol points."""

import argparse
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import uqflow as uq
from benchmarks.rough_functions import ROUGH_FUNCTIONS
from uqflow.console.terminal import print_table
from uqflow.inputs import Inputs
from uqflow.studies.checkpoint import run_all
from uqflow.studies.figures import write_table

STATISTICS = ["mean", "std", "q05", "q50", "q95"]


def sample_statistics(name, count, seed):
    function = ROUGH_FUNCTIONS[name]
    values = function(Inputs(function.inputs).sample(count, seed), np.random.default_rng(seed))
    return np.array([values.mean(), values.std(ddof=1), *np.quantile(values, [0.05, 0.5, 0.95])])


def truth(name):
    return sample_statistics(name, 2**21, 12345)


def error(statistics, exact):
    """The RMS over the five statistics, in standard deviations of the output."""
    return float(np.sqrt(np.mean((statistics - exact) ** 2)) / exact[1])


def plain_error(name):
    count, exact = ROUGH_FUNCTIONS[name].solves, truth(name)
    errors = [error(sample_statistics(name, count, seed), exact) for seed in range(200)]
    return np.sqrt(np.mean(np.square(errors)))


def trial(name, seed, exact):
    function, rng = ROUGH_FUNCTIONS[name], np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=uq.UqflowWarning):
        result = uq.propagate(partial(function, rng=rng), function.inputs, function.solves, seed)
    estimate, lower, upper = result.statistics.loc[STATISTICS].to_numpy().T
    # A quantile that lies in a point mass is trivially held, so it does not count.
    counts = (lower < upper) | (estimate != exact)
    return {
        "name": name,
        "seed": seed,
        "error": error(estimate, exact),
        "intervals": int(counts.sum()),
        "held": int(((lower <= exact) & (exact <= upper))[counts].sum()),
        "far_off": bool((np.abs(estimate - exact) > 1.5 * (upper - lower)).any()),
        "verdict": result.verdict.grade,
    }


def summarise(rows):
    rows = rows.assign(good=rows["verdict"] == "good", square=rows["error"] ** 2)
    sums = rows.assign(misled=rows["good"] & rows["far_off"]).groupby("name", sort=False)
    table = pd.DataFrame({"error": np.sqrt(sums["square"].mean())})
    table.insert(0, "held_out", [ROUGH_FUNCTIONS[name].held_out for name in table.index])
    table["plain_sample"] = table.index.map(plain_error)
    table["ratio"] = table["error"] / table["plain_sample"]
    table["coverage"] = sums["held"].sum() / sums["intervals"].sum()
    table["studies"], table["good"] = sums.size(), sums["good"].sum()
    table["good_but_far_off"] = sums["misled"].sum()
    return table.reset_index()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--names", nargs="+", choices=ROUGH_FUNCTIONS, default=ROUGH_FUNCTIONS)
    parser.add_argument("--development", action="store_true", help="leave the held-out ones out")
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    names = [n for n in args.names if not (args.development and ROUGH_FUNCTIONS[n].held_out)]
    cases = product(zip(names, map(truth, names), strict=True), range(args.seeds))
    work = {f"{n} {seed}": partial(trial, n, seed, exact) for (n, exact), seed in cases}
    rows = pd.DataFrame(run_all(work, "studies", -1, None).values())
    table = summarise(rows)
    print_table("Rough outputs", list(table.columns), table.round(3).itertuples(index=False))
    print(f"geometric mean of the ratios: {np.exp(np.log(table['ratio']).mean()):.3f}")
    print(f"intervals that hold: {rows['held'].sum() / rows['intervals'].sum():.0%}")
    write_table(table, args.out / "rough.csv")
    write_table(rows, args.out / "rough_studies.csv")


if __name__ == "__main__":
    main()
