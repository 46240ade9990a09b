"""Speed beside the peers, in one run and on one thread, with the error beside every time."""

import argparse
import json
import subprocess
import sys
import time
from collections import defaultdict
from functools import partial
from operator import itemgetter
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

import uqflow as uq
from benchmarks import peers
from uqflow.console.terminal import print_table
from uqflow.gp.likelihood import Likelihood
from uqflow.studies.figures import BLUE, figure, write_table
from uqflow.studies.heat import heat_study

PARTS = ("small", "likelihood", "large", "scaling", "start", "fig5")


def fastest(work, repeats=5):
    """The shortest time, which other load on the machine disturbs least, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_turns(works, rounds):
    """`fastest` for each of `works`, so that a slow spell of the machine hits them all alike."""
    timed = [{name: fastest(work, 2) for name, work in works.items()} for _ in range(rounds)]
    return {name: min((each[name] for each in timed), key=itemgetter(0)) for name in works}


def relative_error(predict, points, truth):
    return float(np.sqrt(np.mean((predict(points) - truth) ** 2)) / truth.std())


def row(work, tool, seconds, **more):
    return {"work": work, "tool": tool, "seconds": seconds, **more}


def small():
    """Medians over five designs of the heat problem with four inputs."""
    study = heat_study(4, 0)
    points = uq.designs.sobol(1024, 4, 9)
    truth, _ = study.solve(points, gradient=False)

    def ours(method):
        return lambda x, y, gradients: uq.fit(x, y, gradients, method).predict

    # From its default start scikit-learn ends at white noise here, quickly and uselessly.
    helped = {"scikit-learn, started at 0.3": partial(peers.scikit_learn, start=0.3)}
    contests = {
        "gek-le fit, 30 samples": (30, {"uqflow": ours("gek-le"), "GPyTorch": peers.gpytorch}),
        "default fit, 30 samples": (30, {"uqflow": ours("auto"), "GPyTorch": peers.gpytorch}),
        "kriging fit, 60 samples": (60, {"uqflow": ours("kriging"), **peers.VALUE_PEERS, **helped}),
    }
    for work, (samples, tools) in contests.items():
        designs = [uq.designs.latin_hypercube(samples, 4, seed) for seed in range(5)]
        data = [(x, *study.solve(x, gradient=True)) for x in designs]
        times, errors = defaultdict(list), defaultdict(list)
        for each in data:
            fits = {tool: partial(fit, *each) for tool, fit in tools.items()}
            for tool, (seconds, predict) in in_turns(fits, 3).items():
                times[tool].append(seconds)
                errors[tool].append(relative_error(predict, points, truth))
        for tool in tools:
            yield row(work, tool, np.median(times[tool]), error=np.median(errors[tool]))
    many = np.random.default_rng(0).random((100_000, 4))
    means = {tool: fit(*data[0]) for tool, fit in {"uqflow": ours("kriging"), **helped}.items()}
    timed = in_turns({tool: partial(mean, many) for tool, mean in means.items()}, 5)
    for tool, (seconds, _) in timed.items():
        error = relative_error(means[tool], points, truth)
        yield row("mean at 100,000 points", tool, seconds, error=error)


def likelihood():
    for samples, d, method in ((400, 4, "gek-ne"), (100, 19, "gek-ne"), (2000, 4, "kriging")):
        x = uq.designs.latin_hypercube(samples, d, 0)
        data = heat_study(d, 0).solve(x, gradient=True)
        posterior = uq.fit(x, *data, method, correlation_range=0.3 * d**0.5).posterior
        process, hyper = posterior.process, posterior.hyper
        matrix = np.asfortranarray(
            process.kernel.gram(hyper.stretch, process.sites)[0] + np.eye(2000)
        )

        def floor(matrix=matrix):
            copy, start = matrix.copy("F"), time.perf_counter()
            factor, _ = lapack.dpotrf(copy, lower=True, clean=False, overwrite_a=True)
            lapack.dpotri(factor, lower=True, overwrite_c=True)
            return time.perf_counter() - start

        work = f"likelihood and gradient, {method}, {samples} samples of {d} inputs"
        yield row(work, "uqflow", fastest(lambda: Likelihood(process).differentiate(hyper))[0])  # noqa: B023
        yield row(work, "potrf + potri", min(floor() for _ in range(5)))


def measure_fit(samples, d, noise, points, method):
    """In a process of its own, so that its peak memory can be read."""
    call = (
        f"from benchmarks.one_fit import main; main({samples}, {d}, {noise}, {points}, {method!r})"
    )
    return json.loads(
        subprocess.run([sys.executable, "-c", call], stdout=subprocess.PIPE, check=True).stdout
    )


def large():
    for samples, d, noise in ((1500, 18, 0.1), (200, 18, 0.1), (200, 100, 0), (6000, 8, 0.1)):
        work = f"default fit, {samples} samples of {d} inputs, gradient noise {noise:.0%}"
        result = measure_fit(samples, d, noise, 1024, "auto")
        more = {name: result[name] for name in ("error", "megabytes", "held")}
        yield row(work, "uqflow", result["fit"], **more)


def scaling(out):
    """With the hyperparameters given, so that only the solve and the prediction are timed."""
    series = {
        "samples (18 inputs)": ([(n, 18, 1024) for n in (300, 950, 3000)], 0, "fit", 2),
        "inputs (600 samples)": ([(600, d, 1024) for d in (10, 32, 100)], 1, "fit", 1),
        "points predicted": ([(100, 8, m) for m in (10**5, 10**6, 10**7)], 2, "predict", 1),
    }
    rows = []
    with figure(out / "scaling.png", rows=2, columns=3, height=2.4, sharex="col") as grid:
        for (times, memory), (label, (cases, varied, stage, order)) in zip(
            grid.T, series.items(), strict=True
        ):
            sizes = np.array([case[varied] for case in cases])
            results = pd.DataFrame(measure_fit(n, d, 0.1, m, "fixed") for n, d, m in cases)
            times.loglog(sizes, results[stage], "o-", color=BLUE, label="measured")
            guide = results[stage][0] * (sizes / sizes[0]) ** order
            times.loglog(sizes, guide, "k:", label=f"order {order}")
            times.set_ylabel(f"seconds to {stage}")
            times.legend()
            memory.semilogx(sizes, results["megabytes"], "o-", color=BLUE)
            memory.set(
                xlabel=label, ylabel="peak memory, MB", ylim=(0, 1.1 * results["megabytes"].max())
            )
            memory.set_xticks(sizes, [f"{size:,}" for size in sizes])
            memory.set_xticks([], minor=True)
            for size, result in zip(sizes, results.to_dict("records"), strict=True):
                more = {"error": result["error"], "megabytes": result["megabytes"]}
                rows.append(row(f"{size} {label}", "uqflow", result[stage], **more))
    return rows


def command_time(*words, repeats):
    return fastest(
        lambda: subprocess.run([sys.executable, *words], capture_output=True, check=True), repeats
    )[0]


def start():
    yield row("import uqflow", "uqflow", command_time("-c", "import uqflow", repeats=5))
    yield row("uqflow --help", "uqflow", command_time("-m", "uqflow", "--help", repeats=5))


def fig5(out):
    words = "-m", "uqflow.studies.heat_dimensionality", "--jobs", "2", "--out", out
    yield row("Fig. 5, 100 designs, two workers", "uqflow", command_time(*words, repeats=1))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    parts = small, likelihood, large, lambda: scaling(args.out), start, lambda: fig5(args.out)
    with threadpool_limits(1):
        rows = [
            {"part": name, **each}
            for name, part in zip(PARTS, parts, strict=True)
            if name in args.parts
            for each in part()
        ]
    table = pd.DataFrame(rows)
    ours = table[table["tool"] == "uqflow"].set_index("work")["seconds"]
    table["time_over_uqflow"] = table["seconds"] / table["work"].map(ours)
    print_table("Speed", list(table.columns), table.round(4).fillna("").itertuples(index=False))
    if (path := args.out / "speed.csv").exists():  # the parts that were not run stay
        table = pd.concat([pd.read_csv(path).query("part not in @args.parts"), table])
    write_table(table.sort_values("part", key=_order, kind="stable"), path)


def _order(parts):
    return parts.map(PARTS.index)


if __name__ == "__main__":
    main()
