"""Seeded awkward fits: clusters, repeats, wild scales, constant outputs, 1 to 30 inputs."""

import argparse
import sys
import warnings
from functools import partial

import numpy as np

import uqflow as uq
from uqflow.studies.checkpoint import run_all


def awkward_problem(rng):
    """The arguments of a fit, and points at which to predict."""

    def sometimes(chance=0.25):
        return rng.random() < chance

    d = int(rng.choice([1, 1, 2, 2, 3, 4, 6, 10, 30]))
    n = int(rng.integers(1, 1 + min(40, 250 // d)))
    x = rng.random((n, d))
    if sometimes(0.4):  # clusters
        x = x[rng.integers(0, 1 + n // 4, n)] + 10 ** rng.uniform(-14, -2) * rng.normal(size=(n, d))
    if sometimes():  # repeats
        x = x[rng.integers(0, n, n)]
    if sometimes(0.15):
        x[:, rng.integers(d)] = 0.5
    if sometimes(0.1):  # all on one line
        x = x[:, :1] * np.ones(d)

    rates = rng.normal(size=d) * 10 ** rng.uniform(-1, 1.3) / d**0.5
    t = x @ rates
    shapes = [(np.sin(t), np.cos(t)), (t, 1 + 0 * t), (0 * t + 1, 0 * t), (abs(t), np.sign(t))]
    shapes += [(np.sign(t - t.mean()), 0 * t), (np.exp(t), np.exp(t))]
    y, slopes = shapes[rng.integers(len(shapes))]
    gradients = slopes[:, None] * rates
    if sometimes():
        y = y + 10 ** rng.uniform(-8, 0) * rng.normal(size=n)
    if sometimes():
        gradients[rng.random((n, d)) < rng.random()] = np.nan

    x_unit, y_unit = 10 ** rng.uniform(-12, 12, d), 10 ** rng.uniform(-30, 30)
    method = str(rng.choice(["auto", "kriging", "gek-ne", "gek-le"]))
    arguments = {
        "x": x * x_unit,
        "y": (y + rng.choice([0, 1e6])) * y_unit,
        "gradients": gradients * y_unit / x_unit,
        "method": method,
        "value_error": [None, None, uq.Estimate(), y_unit * 10 ** rng.uniform(-9, 1, n)][n % 4],
    }
    if method != "auto":
        arguments |= {
            "kernel": str(rng.choice(["gaussian", "matern52", "matern32", "cubic-spline"])),
            "trend": str(rng.choice(["constant", "constant", "linear", "quadratic"])),
            "anisotropy": str(rng.choice(["per-input", "shared", "rotated"][: 2 + (d < 10)])),
            "likelihood": str(rng.choice(["restricted", "concentrated", "full"])),
        }
    return arguments, np.vstack([x, rng.uniform(-1, 2, (20, d))]) * x_unit


def awkward_fit_fault(seed):
    """What went wrong, or None."""
    arguments, points = awkward_problem(np.random.default_rng(seed))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", uq.UqflowWarning)
            model = uq.fit(**arguments)
            variance = model.predict_covariance(points).diagonal()
            results = (
                model.predict(points),
                model.predict_std(points),
                model.predict_gradient(points),
            )
            str(model)
    except Exception as error:
        return f"seed {seed}: {error!r}"
    if not all(np.isfinite(result).all() for result in (*results, variance)):
        return f"seed {seed}: not finite"
    return f"seed {seed}: negative variance" if variance.min() < 0 else None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    work = {str(seed): partial(awkward_fit_fault, seed) for seed in range(args.fits)}
    faults = [fault for fault in run_all(work, "fits", args.jobs, None).values() if fault]
    print(*faults, f"{len(faults)} faults in {args.fits} fits", sep="\n")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
