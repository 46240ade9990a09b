"""Time and memory of studies with many outputs or a large field, from the runs to the report.

Each case runs in a process of its own. This file imports only what the release has too, so that
the release, taken from Git's history, can run the same case.
"""

import argparse
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from contextlib import suppress
from functools import partial
from io import BytesIO
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import uqflow as uq

ROOT, RELEASE = Path(__file__).resolve().parents[1], "4b42638"
INPUTS = {
    "a": stats.uniform(-1, 2),
    "b": stats.norm(0, 0.4),
    "c": stats.uniform(-1, 2),
    "d": stats.triang(0.5, -1, 2),
    "e": stats.norm(0, 0.3),
}
SHAPES = (
    lambda s, t: np.exp(0.5 * s) + 0.2 * t,
    lambda s, t: np.sin(s) + 0.3 * t**2,
    lambda s, t: s + 0.3 * s * t,
    lambda s, t: 1 / (2 + 0.5 * s**2 + 0.2 * t**2),
    lambda s, t: np.log(2 + np.exp(s)) * (1 + 0.1 * t),
)


def design(runs):
    unit = uq.designs.sobol(runs, len(INPUTS), 0)
    columns = zip(INPUTS.items(), unit.T, strict=True)
    return pd.DataFrame({name: each.ppf(column) for (name, each), column in columns})


def many_outputs(count, jobs):
    """A study of 40 runs, whose outputs each depend on two mixes of the inputs."""
    mixes = np.random.default_rng(0).normal(size=(count, 2, 5)) * [1, 0.8, 0.6, 0.4, 0.3]

    def solver(x):
        return {f"y{k}": SHAPES[k % 5](*(mixes[k] @ x)) for k in range(count)}

    return partial(uq.propagate, solver, INPUTS, 40, design="fixed", jobs=jobs)


def large_field(entries, jobs):
    """The analysis of 60 runs of a plume on a tilted background, at points in a plane."""
    runs, values = design(60), np.empty((60, entries))
    x, y = uq.designs.sobol(entries, 2, 1).T
    for row, (a, b, c, d, e) in enumerate(runs.to_numpy()):
        squared = (x - 0.5 - 0.1 * a) ** 2 + (y - 0.5 - 0.1 * b) ** 2
        values[row] = (1 + 0.3 * c) * np.exp(-squared / (0.08 + 0.02 * d)) + e * x * y
    fields = {"u": uq.Field(values, {"x": x, "y": y})}
    return partial(uq.analyse, runs, INPUTS, fields=fields, jobs=jobs)


def run_case(kind, size, jobs):
    study = {"outputs": many_outputs, "entries": large_field}[kind](size, jobs)
    with tempfile.TemporaryDirectory() as out, warnings.catch_warnings(action="ignore"):
        start = time.perf_counter()
        study(out=out)
        print(time.perf_counter() - start)


def measured(package, *case):
    """Seconds, CPU seconds with the imports, and the peak memory of all its processes in MB.

    Pages that the processes share are counted once.
    """
    import psutil

    command = [sys.executable, Path(__file__).resolve(), "--case", json.dumps(case)]
    environment, peak = os.environ | {"PYTHONPATH": str(package)}, 0
    before = sum(os.times()[2:4])
    with psutil.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
        while process.poll() is None:
            with suppress(psutil.Error):  # one of them has just ended
                workers = [each.memory_full_info().uss for each in process.children(recursive=True)]
                peak = max(peak, process.memory_info().rss + sum(workers))
            time.sleep(0.05)
        if process.returncode:
            raise SystemExit(f"the case {case} failed")
        return float(process.stdout.read()), sum(os.times()[2:4]) - before, peak / 1e6


def measure(outputs, entries, release):
    if outputs and release:
        archive = subprocess.check_output(["git", "archive", release, "uqflow"], cwd=ROOT)
        with (
            tempfile.TemporaryDirectory() as folder,
            tarfile.open(None, "r", BytesIO(archive)) as t,
        ):
            t.extractall(folder, filter="data")
            yield "outputs", outputs, 1, "release", *measured(folder, "outputs", outputs, 1)
    cases = [("outputs", outputs, jobs) for jobs in (1, 2) if outputs]
    for case in cases + [("entries", count, 1) for count in entries]:
        yield *case, "current", *measured(ROOT, *case)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--outputs", type=int, default=50, help="0 leaves those cases out")
    parser.add_argument("--entries", type=int, nargs="*", default=[100_000, 1_000_000])
    parser.add_argument("--release", default=RELEASE, help='a commit; "" leaves it out')
    parser.add_argument("--out", type=Path, default=Path("results"))
    parser.add_argument("--case", type=json.loads, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.case:
        run_case(*args.case)
        return
    from uqflow.console.terminal import print_table
    from uqflow.studies.figures import write_table

    columns = ["of", "size", "jobs", "version", "seconds", "cpu_seconds", "peak_mb"]
    table = pd.DataFrame(measure(args.outputs, args.entries, args.release), columns=columns)
    print_table("Sizes", columns, table.round(1).itertuples(index=False))
    write_table(table.round(1), args.out / "sizes.csv")


if __name__ == "__main__":
    main()
