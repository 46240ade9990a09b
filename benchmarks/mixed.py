"""Prediction error with categorical inputs, beside SMT's mixed-integer Kriging on the same runs."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import uqflow as uq
from benchmarks.functions import borehole, otl_circuit
from uqflow.console.terminal import print_table
from uqflow.studies.checkpoint import run_all
from uqflow.studies.figures import write_table

SMT_KERNELS = ("GOWER", "CONT_RELAX", "EXP_HOMO_HSPHERE", "HOMO_HSPHERE")


@dataclass(frozen=True)
class Problem:
    """An input is a tuple of its bounds, or a list of the values that its categories hide."""

    formula: Callable
    inputs: tuple
    runs: int
    held_out: bool = False

    @property
    def counts(self):
        return {i: len(each) for i, each in enumerate(self.inputs) if isinstance(each, list)}

    def points(self, unit):
        """Continuous inputs stay in the unit interval, and categories become their positions."""
        x = unit.copy()
        for column, count in self.counts.items():
            x[:, column] = np.floor(count * unit[:, column])
        return x

    def __call__(self, x):
        columns = (
            np.take(each, u.astype(int)) if isinstance(each, list) else np.interp(u, [0, 1], each)
            for each, u in zip(self.inputs, x.T, strict=True)
        )
        return self.formula(*columns)


def branin(x1, x2, first, second):
    """Each pair of categories scales and shifts Branin's function."""
    a, b = 15 * x1 - 5, 15 * x2
    bowl = (b - 5 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6) ** 2
    plain = (bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10 - 54.8104) / 51.9496
    pair = 2 * first + second
    return np.take([1, 0.4, -0.75, -0.5], pair) * plain + np.take([0, 0, 3, 1.4], pair)


def goldstein(a, b, c, d):
    """With the coefficients of SMT's HierarchicalGoldstein."""
    alone = 0.184901 * a - 5.02914e-6 * a**3 + 7.72522e-8 * a**4 - 0.0870775 * b - 0.106959 * c
    alone += 7.98772e-6 * c**3 + 0.00242482 * d + 1.32851e-6 * d**3
    pairs = -a * (0.00146393 * b + 0.00301588 * c + 0.00272291 * d) - 0.000198969 * c * d
    pairs += b * (0.0017004 * c + 0.0038428 * d)
    triples = a * b * (1.86025e-5 * c - 1.88719e-6 * d) + c * d * (2.50923e-5 * a - 5.62199e-5 * b)
    return 53.3108 + alone + pairs + triples


def cantilever(inertia, length, area):
    """The tip's deflection for the first six cross-sections of SMT's MixedCantileverBeam."""
    return 50e3 * length**3 / (3 * 200e9 * area**2 * inertia)


def cosines(x, curve):
    """Three waves of nearly one frequency, of which the second has the other sign."""
    return np.take([1, -1, 1], curve) * np.cos(np.take([6.8, 7, 7.2], curve) * np.pi * x / 2)


SECTIONS = [0.0833, 0.139, 0.380, 0.0796, 0.133, 0.363]  # with all twelve SMT takes minutes a fit
CIRCUIT = (50, 150), (25, 70), [1.2, 2.9, 0.5, 2.1], (1.2, 2.5), (0.25, 1.2), [150, 50, 300, 100]
WELL = [0.1, 0.05, 0.15], (100, 5e4), (63070, 115600), (990, 1110), (63.1, 116)
WELL += [740, 820, 700, 780], (1120, 1680), (9855, 12045)
PROBLEMS = {
    "branin": Problem(branin, ((0, 1), (0, 1), [0, 1], [0, 1]), 40),
    "goldstein": Problem(goldstein, ((0, 100), (0, 100), [20, 50, 80], [20, 50, 80]), 36),
    "cantilever": Problem(cantilever, (SECTIONS, (10, 20), (1, 2)), 30),
    "cosines": Problem(cosines, ((0, 1), [0, 1, 2]), 18),
    "circuit": Problem(otl_circuit, CIRCUIT, 40),
    "borehole": Problem(borehole, WELL, 48, held_out=True),
}


def ours(problem, x, y, points):
    model = uq.fit(x, y, categorical=list(problem.counts))
    return model.predict(points), model.predict_std(points)


def smt(kernel, problem, x, y, points):
    from smt.applications.mixed_integer import MixedIntegerKrigingModel
    from smt.design_space import CategoricalVariable, DesignSpace, FloatVariable
    from smt.surrogate_models import KRG, MixIntKernelType

    variables = [
        CategoricalVariable(list(map(str, range(count)))) if count else FloatVariable(0, 1)
        for count in map(problem.counts.get, range(x.shape[1]))
    ]
    kriging = KRG(
        design_space=DesignSpace(variables),
        categorical_kernel=MixIntKernelType[kernel],
        hyper_opt="Cobyla",
        print_global=False,
    )
    model = MixedIntegerKrigingModel(surrogate=kriging)
    model.set_training_values(x, y)
    model.train()
    return model.predict_values(points).ravel(), np.sqrt(model.predict_variances(points).ravel())


def trial(name, method, seed):
    """The RMS error in standard deviations of the output, and how often 90% intervals hold."""
    problem, d = PROBLEMS[name], len(PROBLEMS[name].inputs)
    x = problem.points(uq.designs.latin_hypercube(problem.runs, d, seed, maximin=True))
    points = problem.points(uq.designs.sobol(512, d, seed))
    fit, truth = ours if method == "uqflow" else partial(smt, method), problem(points)
    with warnings.catch_warnings(action="ignore"):
        mean, std = fit(problem, x, problem(x), points)
    return {
        "name": name,
        "method": method,
        "error": float(np.sqrt(np.mean((mean - truth) ** 2)) / truth.std()),
        "coverage": float(np.mean(np.abs(mean - truth) <= 1.645 * std)),
    }


def summarise(rows):
    """Errors are geometric means over the seeds."""
    logs = rows.assign(error=np.log(rows["error"]))
    table = np.exp(logs.pivot_table("error", "name", "method", sort=False))
    held = rows.pivot_table("coverage", "name", "method")
    peers = table.drop(columns="uqflow")
    table["ratio"], table["coverage"] = table["uqflow"] / peers.min(axis=1), held["uqflow"]
    table["best_peer_coverage"] = [held.loc[each] for each in peers.idxmin(axis=1).items()]
    table.insert(0, "runs", [PROBLEMS[name].runs for name in table.index])
    table.insert(0, "held_out", [PROBLEMS[name].held_out for name in table.index])
    return table.reset_index()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    rows = []
    for methods, kept in ((["uqflow"], None), (SMT_KERNELS, args.out / "mixed_smt.jsonl")):
        cases = product(PROBLEMS, methods, range(args.seeds))
        work = {" ".join(map(str, case)): partial(trial, *case) for case in cases}
        rows += run_all(work, "fits", args.jobs, kept).values()
    table = summarise(pd.DataFrame(rows))
    print_table("Mixed inputs", list(table.columns), table.round(4).itertuples(index=False))
    write_table(table, args.out / "mixed.csv")


if __name__ == "__main__":
    main()
