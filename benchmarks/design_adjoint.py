"""Constrained optimisation of many variables with an adjoint and nothing random, beside SLSQP.

A value is a solve, and the gradients are one more. The gap to the optimum counts any excess over a
limit at twice its multiplier, and is a share of the start's. SLSQP is scored on the best of all its
points, and uqflow on the design that it returns. A rerun makes only the rows that are missing.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from pathlib import Path

import numpy as np
from scipy.optimize import minimize, nnls

import uqflow as uq
from benchmarks.kept_rows import complete
from uqflow.console.terminal import print_table
from uqflow.studies.figures import write_table

KEY = ["name", "gradients", "method", "seed"]
FLOOR = 1e-4


@dataclass(frozen=True)
class Problem:
    terms: Callable  # from (..., k) to a list of the objective and the excesses
    count: int
    bounds: tuple
    start: tuple  # the range from which each variable's start is drawn
    budget: int
    held_out: bool = False

    def values(self, x):
        return np.array(self.terms(np.asarray(x)))

    def slopes(self, x):
        return self.values(np.asarray(x) + 1e-30j * np.eye(self.count)).imag / 1e-30

    def slsqp(self, start, values, slopes):
        limits = {"type": "ineq", "fun": lambda x: -values(x)[1:], "jac": lambda x: -slopes(x)[1:]}
        return minimize(
            lambda x: values(x)[0],
            start,
            jac=lambda x: slopes(x)[0],
            method="SLSQP",
            bounds=[self.bounds] * self.count,
            constraints=limits,
            options={"maxiter": 2000, "ftol": 1e-14},
        ).x

    @cached_property
    def optimum(self):
        """Its objective, and the constraints' multipliers."""
        x = self.slsqp(np.full(self.count, np.mean(self.start)), self.values, self.slopes)
        slopes = self.slopes(x)[:, (x > self.bounds[0] + 1e-6) & (x < self.bounds[1] - 1e-6)]
        return self.values(x)[0], nnls(slopes[1:].T, -slopes[0])[0]

    def gap(self, x):
        (least, multipliers), (objective, *excesses) = self.optimum, self.values(x)
        return objective - least + 2 * multipliers @ np.maximum(excesses, 0)


def _compliances(count):
    """Of each step of a cantilever, at unit depth, as a share of the whole."""
    return -np.diff(np.linspace(1, 0, count + 1) ** 3)


def beam(x):
    """Svanberg's stepped cantilever: its mass, and its sag."""
    return [x.mean(axis=-1), (_compliances(x.shape[-1]) / x**3).sum(axis=-1) - 1]


def rosenbrock(x):
    a, b = x[..., :-1], x[..., 1:]
    return [(10 * (b - a**2) ** 2 + (1 - a) ** 2).mean(axis=-1), (x**2).mean(axis=-1) - 0.6]


def bowl(x):
    """An ill-conditioned quadratic, within a ball and a half space."""
    places = np.arange(x.shape[-1])
    matrix = np.exp(-np.abs(places - places[:, None]) / 3)
    objective = (((x - 1) @ matrix) * (x - 1)).mean(axis=-1) / 6
    return [objective, (x**2).mean(axis=-1) - 0.5, (x * np.cos(places / 3)).mean(axis=-1) + 0.1]


def plate(x):
    """A stepped beam of 20 widths and depths: its mass, its sag, and a soft maximum of stress."""
    widths, depths = np.split(x, 2, axis=-1)
    stresses = np.linspace(1, 0.05, 20) / (widths * depths**2)
    sag = (_compliances(20) / (widths * depths**3)).sum(axis=-1)
    mass = (widths * depths + 0.3 * depths**2 / widths).mean(axis=-1)
    return [mass, sag - 1, (stresses**6).mean(axis=-1) ** (1 / 6) - 0.6]


def chain(x):
    """A chain of a given length between two pegs: its energy."""
    heights = np.pad(x, [(0, 0)] * (x.ndim - 1) + [(1, 1)])
    links = np.sqrt(np.diff(heights) ** 2 + (heights.shape[-1] - 1) ** -2.0)
    middles = (heights[..., 1:] + heights[..., :-1]) / 2
    return [(links * middles).sum(axis=-1), links.sum(axis=-1) - 1.4]


def allocation(x):
    """Goods of diminishing use, which share two scarce resources."""
    places = np.linspace(0, 1, x.shape[-1])
    use = ((1 + places) * np.log(x + 0.1 * np.roll(x, 1, axis=-1))).mean(axis=-1)
    return [-use, (x * (2 - places)).mean(axis=-1) - 1.5, (x**2 * places).mean(axis=-1) - 0.7]


PROBLEMS = {
    "beam": Problem(beam, 10, (0.2, 2), (1.2, 1.6), 40),
    "rosenbrock": Problem(rosenbrock, 16, (-1, 2), (-0.3, 0.3), 80),
    "bowl": Problem(bowl, 24, (-2, 2), (-0.6, 0.2), 60),
    "plate": Problem(plate, 40, (0.4, 2), (1.2, 1.5), 100),
    "chain": Problem(chain, 12, (-1, 0.2), (-0.1, 0), 60, held_out=True),
    "allocation": Problem(allocation, 30, (0.1, 3), (0.4, 0.8), 60, held_out=True),
}


def inexact(problem, start, rng):
    """Gradients with gains that are 10% off, offsets of 5% of the start's, and noise of 5%."""
    first = problem.slopes(start)
    gains = 1 + 0.1 * rng.standard_normal(first.shape)
    offsets = 0.05 * np.sqrt((first**2).mean(axis=1))[:, None] * rng.standard_normal(first.shape)
    return lambda x: problem.slopes(x) * (gains + 0.05 * rng.standard_normal(first.shape)) + offsets


def ours(problem, start, slopes, seed):
    inputs = {f"x{i}": uq.DesignVariable(*problem.bounds, start=x) for i, x in enumerate(start)}
    names = ["f", *(f"g{i}" for i in range(1, len(problem.values(start))))]

    def solver(x):
        return tuple(dict(zip(names, f(x), strict=True)) for f in (problem.values, slopes))

    limits = [f"{name} <= 0" for name in names[1:]]
    result = uq.optimise(solver, inputs, problem.budget, seed, minimise="f", subject_to=limits)
    return result.design.to_numpy(), result.verdict.grade


def slsqp(problem, start, slopes, seed):
    values, gradients = {}, {}

    def counted(function, known):
        def call(x):
            if x.tobytes() not in known:
                if len(values) + len(gradients) == problem.budget:
                    raise TimeoutError
                known[x.tobytes()] = function(x)
            return known[x.tobytes()].copy()

        return call

    with suppress(TimeoutError):
        problem.slsqp(start, counted(problem.values, values), counted(slopes, gradients))
    return min(map(np.frombuffer, values), key=problem.gap), None


def trial(name, gradients, method, seed):
    problem, rng = PROBLEMS[name], np.random.default_rng(seed)
    start, began = rng.uniform(*problem.start, problem.count), time.process_time()
    slopes = problem.slopes if gradients == "exact" else inexact(problem, start, rng)
    with warnings.catch_warnings(action="ignore"):
        design, verdict = {"uqflow": ours, "slsqp": slsqp}[method](problem, start, slopes, seed)
    row = {"gap": problem.gap(design) / problem.gap(start), "verdict": verdict}
    return row | {"cpu_seconds": round(time.process_time() - began, 1)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--names", nargs="+", choices=PROBLEMS, default=PROBLEMS)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--again", action="store_true", help="remake the rows")
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    settings = [*product(args.names, ("exact", "10% off"), ("uqflow", "slsqp"))]
    cases = [(*each, seed) for seed in range(args.seeds) for each in settings]
    path = args.out / "design_adjoint_studies.csv"
    rows = complete(path, KEY, cases, trial, cases if args.again else ())
    gaps = rows.assign(gap=rows["gap"].clip(FLOOR)).pivot_table("gap", KEY[:2], "method", "median")
    table = gaps.eval("ratio = uqflow / slsqp").reset_index()
    table.insert(1, "variables", [PROBLEMS[name].count for name in table["name"]])
    table.insert(2, "solves", [PROBLEMS[name].budget for name in table["name"]])
    write_table(table, args.out / "design_adjoint.csv")
    print_table("With an adjoint", list(table.columns), table.round(5).itertuples(index=False))
    print(np.exp(np.log(table["ratio"]).groupby(table["gradients"]).mean()).to_string())


if __name__ == "__main__":
    main()
