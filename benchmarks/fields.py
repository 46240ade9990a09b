"""Curves and fields: our error beside two peers' on the same runs, and whether intervals hold."""

import argparse
import warnings
from functools import cache, partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import uqflow as uq
from benchmarks.field_problems import FIELD_PROBLEMS
from uqflow.console.terminal import print_table
from uqflow.inputs import Inputs
from uqflow.studies.checkpoint import run_all
from uqflow.studies.figures import write_table

KEPT_VARIANCE = 0.99999  # by the peers' components
LEVELS = (0.05, 0.5, 0.95)


def podi(x, fields, points):
    from smt.applications import PODI

    model = PODI()
    model.compute_pod(fields.T, tol=KEPT_VARIANCE, seed=0)
    model.set_training_values(x)
    model.train()
    return model.predict_values(points).T


def scikit_learn(x, fields, points):
    from sklearn.decomposition import PCA
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern

    components = PCA(KEPT_VARIANCE, svd_solver="full").fit(fields)
    kernel = ConstantKernel() * Matern(np.ones(x.shape[1]), (1e-2, 1e3), nu=2.5)
    process = partial(GaussianProcessRegressor, normalize_y=True, n_restarts_optimizer=2)
    scores = [
        process(kernel, alpha=1e-8, random_state=0).fit(x, score).predict(points)
        for score in components.transform(fields).T
    ]
    return components.inverse_transform(np.transpose(scores))


PEERS = {"SMT PODI": podi, "scikit-learn": scikit_learn}


@cache
def reference(name, count):
    problem = FIELD_PROBLEMS[name]
    points = Inputs(problem.inputs).sample(count, 12345)
    return points, problem.simulate(points)


def error(predicted, exact):
    """The RMS over points and entries, in standard deviations of the field."""
    return float(np.sqrt(np.mean((predicted - exact) ** 2) / exact.var(axis=0).mean()))


def peer_trial(name, seed, peer):
    problem, (points, exact) = FIELD_PROBLEMS[name], reference(name, 512)
    x = Inputs(problem.inputs).sample(problem.solves, seed)
    unit, at = ((each - x.min(axis=0)) / np.ptp(x, axis=0) for each in (x, points))
    with warnings.catch_warnings(action="ignore"):
        found = error(PEERS[peer](unit, problem.simulate(x), at), exact)
    return {"name": name, "seed": seed, "peer": peer, "error": found}


def trial(name, seed):
    problem, (points, exact) = FIELD_PROBLEMS[name], reference(name, 512)

    def solver(x):
        return {name: uq.Field(problem.simulate(x[None])[0], problem.coordinates)}

    with warnings.catch_warnings(action="ignore", category=uq.UqflowWarning):
        field = uq.propagate(solver, problem.inputs, problem.solves, seed, design="fixed")[name]
    predicted, many = field.model.predict(points), reference(name, 2**15)[1]
    # An entry that hardly varies, as at a wall, would be held for nothing.
    varies = many.std(axis=0) > 1e-3 * many.std(axis=0).max()
    is_held = np.abs(predicted - exact) <= 1.645 * field.model.predict_std(points)

    def held(found, truth):
        return float(((found["lower"] <= truth) & (truth <= found["upper"]))[varies].mean())

    quantiles = zip(map(field.quantile, LEVELS), np.quantile(many, LEVELS, axis=0), strict=True)
    return {
        "name": name,
        "seed": seed,
        "error": error(predicted, exact),
        "predictions_held": float(is_held[:, varies].mean()),
        "mean_held": held(field.mean, many.mean(axis=0)),
        "std_held": held(field.std, many.std(axis=0)),
        "quantiles_held": float(np.mean([held(*pair) for pair in quantiles])),
        "aligned": "aligned" in field.model.describe(),
        "good": field.verdict.grade == "good",
    }


def summarise(ours, peers):
    table = ours.drop(columns="seed").groupby("name", sort=False).mean()
    both = peers.merge(ours[["name", "seed"]]).pivot_table("error", "name", "peer")
    table.insert(0, "held_out", [FIELD_PROBLEMS[name].held_out for name in table.index])
    for place, peer in enumerate(PEERS, start=2):
        table.insert(place, peer, both[peer])
    table.insert(2 + len(PEERS), "ratio", table["error"] / both.min(axis=1))
    return table.reset_index()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--names", nargs="+", choices=FIELD_PROBLEMS, default=FIELD_PROBLEMS)
    parser.add_argument("--keep-peers", action="store_true", help="take theirs from results/")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=Path("results"))
    args = parser.parse_args()
    cases = list(product(args.names, range(args.seeds)))

    def run(trials, label):
        work = {str(each.args): each for each in trials}
        return pd.DataFrame(run_all(work, label, args.jobs, None).values())

    if args.keep_peers:
        peers = pd.read_csv(Path("results") / "fields_peers.csv")
    else:
        peers = run([partial(peer_trial, *case, peer) for case in cases for peer in PEERS], "peers")
        write_table(peers, args.out / "fields_peers.csv")
    table = summarise(run([partial(trial, *case) for case in cases], "studies"), peers)
    print_table("Fields", list(table.columns), table.round(4).itertuples(index=False))
    print(f"geometric mean of the ratios: {np.exp(np.log(table['ratio']).mean()):.3f}")
    write_table(table, args.out / "fields.csv")


if __name__ == "__main__":
    main()
