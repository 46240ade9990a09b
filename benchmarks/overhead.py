"""What the workflow costs beside the simulator: storing, resuming, fitting and choosing runs."""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import uqflow as uq
from benchmarks.functions import FUNCTIONS
from benchmarks.speed import fastest
from uqflow.console.terminal import print_table
from uqflow.inputs import Inputs
from uqflow.runs.simulator import Simulator
from uqflow.solvers.interface import as_solver
from uqflow.studies.figures import write_table
from uqflow.study.execution import execute


def storing(solver, runs, jobs=1):
    """Seconds to make and store the runs, and then to find that nothing is left to do."""
    inputs = Inputs(dict.fromkeys("abc", stats.uniform()))
    simulator = Simulator(as_solver(solver), inputs, gradients=False)
    options = {"design": "fixed", "jobs": jobs, "asynchronous": False, "simulator": simulator}

    def collect(folder):
        with uq.Study(inputs, runs, out=folder, **options) as study:
            execute(study, simulator, None)

    with tempfile.TemporaryDirectory() as folder:
        return [fastest(lambda: collect(folder), 1)[0] for _ in range(2)]


def busy_share(asynchronous):
    """Of six workers, from the start of the first of 48 runs to that of the last.

    A run takes 18 seconds in half of the inputs' space, and 3 in the rest.
    """
    with tempfile.TemporaryDirectory() as folder:

        def solver(x):
            start = time.time()
            time.sleep(18 if x[1] > 0.5 else 3)
            Path(folder, f"{start} {time.time()}").touch()
            return np.sin(3 * x[0]) + x[1] * x[2]

        inputs = dict.fromkeys("abc", stats.uniform())
        uq.propagate(solver, inputs, 48, jobs=6, asynchronous=asynchronous)
        starts, ends = np.array([path.name.split() for path in Path(folder).iterdir()], float).T
    return (np.minimum(ends, starts.max()) - starts).sum() / (6 * np.ptp(starts))


def measure():
    for runs in (100, 1000, 10_000):
        first, again = storing(np.sum, runs)
        yield "run and store a Python function", runs, first
        yield "resume a finished study", runs, again
    yield "run and store, two workers", 1000, storing(np.sum, 1000, jobs=2)[0]
    bare, _ = fastest(
        lambda: [subprocess.run(["echo"], capture_output=True) for _ in range(300)], 1
    )
    command = uq.solvers.Command(["echo", "{b} {c} y = {a}"], "abc", ["y"])
    yield "run and store a command, less its own time", 300, storing(command, 300)[0] - bare

    wing = FUNCTIONS["wing weight"]
    x = uq.designs.latin_hypercube(20, 10, 0)
    y, gradients = wing(x), wing.gradients(x)
    yield "auto fit, 20 samples of 10 inputs", 20, fastest(lambda: uq.fit(x, y, gradients), 3)[0]
    for d in (4, 10, 32):
        inputs = {f"Pe{i}": stats.uniform(-4, 22) for i in range(d)}
        solver = uq.solvers.AdvectionDiffusion(d)
        seconds, _ = fastest(lambda: uq.propagate(solver, inputs, 40).statistics, 1)  # noqa: B023
        yield f"a whole propagate of 40 solves, {d} inputs", 20, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results"))
    out = parser.parse_args().out
    table = pd.DataFrame(measure(), columns=["work", "runs", "seconds"])
    table["ms_per_run"] = 1000 * table["seconds"] / table["runs"]
    print_table("Overhead", list(table.columns), table.round(3).itertuples(index=False))
    write_table(table, out / "overhead.csv")
    busy = pd.DataFrame({"asynchronous": [False, True]})
    busy["share_busy"] = busy["asynchronous"].map(busy_share)
    print_table("Workers", list(busy.columns), busy.itertuples(index=False))
    write_table(busy, out / "workers.csv")


if __name__ == "__main__":
    main()
