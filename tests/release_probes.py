"""What is measured of a release, so that later ones can be held to it.

With a checkout of that release first on PYTHONPATH, `python tests/release_probes.py FOLDER` records
it. A record is never rewritten.
"""

import inspect
import json
import re
import sys
import warnings
from contextlib import redirect_stdout, suppress
from importlib import import_module
from io import StringIO
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
from scipy import stats
from support import sample

import uqflow as uq

MODULES = ["", ".designs", ".distributions", ".solvers", ".solvers.openfoam", ".sklearn"]
MODULES += [".surrogates.stability"]
NAMED_IN_THE_MANUAL = [
    "uqflow.files.dakota:read_parameters",
    "uqflow.studies.runner:Study",
    "uqflow.studies.runner:Case",
    "uqflow.studies.runner:run_cases",
]
COMMANDS = ["", "run", "design", "analyse", "predict", "check"]
FIGURES = ["airfoil", "airfoil_checks", "definiteness", "heat_dimensionality", "heat_noise"]
FIGURES += ["heat_solver", "sine_example", "spline_example"]

_GIVEN = {"variance": 1.5, "correlation_range": [0.4, 0.7, 0.9]}
AT_GIVEN_HYPERPARAMETERS = {
    "kriging": {"method": "kriging", **_GIVEN},
    "simple kriging": {"method": "kriging", "mean": 0.2, "kernel": "exponential", **_GIVEN},
    "universal kriging": {"method": "kriging", "trend": "quadratic", "value_error": 0.01, **_GIVEN},
    "gek-ne": {"method": "gek-ne", "kernel": "matern52", **_GIVEN},
    "gek-ne, spline": {"method": "gek-ne", "kernel": "cubic-spline", **_GIVEN},
    "gek-ne, log input": {"method": "gek-ne", "kernel": "matern32", "log_inputs": [1], **_GIVEN},
    "gek-le": {"method": "gek-le", "gradient_error": [0.1, 0.2, 0.05], "trend": "linear", **_GIVEN},
    "gek-le, synthetic": {"method": "gek-le", "gradient_error": 0.1, "nugget": "synthetic"}
    | _GIVEN,
    "gek-le, sigma estimated": {"method": "gek-le", "gradient_error": 0, "correlation_range": 0.4},
}
ESTIMATED = {
    "kriging": {"method": "kriging"},
    "kriging, shared": {"method": "kriging", "anisotropy": "shared"},
    "kriging, noisy": {"method": "kriging", "value_error": uq.Estimate(), "likelihood": "full"},
    "kriging, bounded": {"method": "kriging", "correlation_range": uq.Estimate(0.1, [0.3, 1, 2])},
    "gek-ne": {"method": "gek-ne", "kernel": "matern52", "likelihood": "concentrated"},
    "gek-ne, rotated": {"method": "gek-ne", "kernel": "matern32", "anisotropy": "rotated"},
    "gek-le": {"method": "gek-le"},
    "gek-le, known value error": {"method": "gek-le", "value_error": 0.01, "trend": "linear"},
    "gek-le, known variance": {"method": "gek-le", "variance": 2.0, "anisotropy": "shared"},
}
SEEDS = range(5)


def public_callables():
    """Each public function, class and method, by a name that `resolve_name` finds."""
    names = list(NAMED_IN_THE_MANUAL)
    for module in (import_module(f"uqflow{suffix}") for suffix in MODULES):
        for name in module.__all__:
            names.append(f"{module.__name__}:{name}")
            if inspect.isclass(found := getattr(module, name)):
                own = (key for key in vars(found) if not key.startswith("_"))
                names += [f"{module.__name__}:{name}.{key}" for key in own]
    return names


def arguments(name):
    """[name, kind, default] for each, or None for what a user's program does not call."""
    found = resolve_name(name)
    if found in (uq.Model, uq.Result) or not callable(found):
        return None
    with suppress(ValueError):  # a built-in signature
        return [
            [each.name, each.kind.name, _spelled(each.default)]
            for each in inspect.signature(found).parameters.values()
        ]


def _spelled(default):
    if default is inspect.Parameter.empty:
        return None
    return default.__name__ if inspect.isfunction(default) else repr(default)


def flags(command):
    """Of a subcommand of `uqflow`, or of one of the paper's figures."""
    if command in FIGURES:
        main, words = import_module(f"uqflow.studies.{command}").main, []
    else:
        main, words = import_module("uqflow.cli").main, command.split()
    with redirect_stdout(StringIO()) as printed, suppress(SystemExit):
        main([*words, "--help"])
    return sorted(set(re.findall(r"^  (?:-\w, )?(--[\w-]+)", printed.getvalue(), re.MULTILINE)))


def _fit(options, seed):
    x, y, gradients = sample(14, 3, seed)
    gradients += 0.05 * np.random.default_rng(seed).normal(size=gradients.shape)
    return uq.fit(x, y, gradients, **options)


def predictions(case):
    model, new = _fit(AT_GIVEN_HYPERPARAMETERS[case], 0), sample(6, 3, seed=9)[0]
    check = model.leave_one_out()
    parts = model.predict(new), model.predict_std(new), model.predict_covariance(new[:3]).ravel()
    return np.concatenate([*parts, check.predicted, check.std]).tolist()


def deviances(case):
    """-2 ln of the likelihood that was reached, for each seed."""
    likelihood = resolve_name("uqflow.gp.likelihood:Likelihood")
    restricted = "likelihood" not in ESTIMATED[case]
    posteriors = [_fit(ESTIMATED[case], seed).posterior for seed in SEEDS]
    return [likelihood(p.process, restricted).evaluate(p.hyper).deviance for p in posteriors]


def wave(x):
    return np.sin(x @ [3, 1]), np.cos(x @ [3, 1]) * np.array([3, 1])


WAVE_INPUTS = {"a": stats.uniform(), "b": stats.norm(0, 0.3)}


def study(design):
    """The runs and the statistics of a seeded study with a named method."""
    surrogate = {"method": "gek-ne", "variance": 1.0, "correlation_range": [0.3, 0.8]}
    result = uq.propagate(wave, WAVE_INPUTS, 20, 4, design=design, surrogate=surrogate)
    return [result.samples[["a", "b"]].to_numpy().tolist(), result.statistics.to_numpy().tolist()]


def troubled(x):
    """Two outputs that are named by their order, and two ways to fail."""
    if x[0] > 0.9:
        raise uq.SolverError("too steep")
    return [np.nan] * 2 if x[0] < 0.1 else [x[0] + x[1], x[0] * x[1]]


def troubled_study(solver, out):
    options = {"outputs": ["sum", "product"], "retries": 1, "design": "fixed"}
    with warnings.catch_warnings(action="ignore", category=uq.UqflowWarning):
        return uq.propagate(solver, WAVE_INPUTS, 20, 2, out=out, **options)


def _record_interrupted_study(out):
    calls = []

    def interrupted(x):
        if len(calls) == 13:
            raise KeyboardInterrupt
        calls.append(x)
        return troubled(x)

    with suppress(KeyboardInterrupt):
        troubled_study(interrupted, out)


def record(folder):
    result = troubled_study(troubled, None)
    found = {
        "callables": {name: arguments(name) for name in public_callables()},
        "flags": {command: flags(command) for command in COMMANDS + FIGURES},
        "predictions": {case: predictions(case) for case in AT_GIVEN_HYPERPARAMETERS},
        "deviances": {case: deviances(case) for case in ESTIMATED},
        "studies": {design: study(design) for design in ("fixed", "adaptive")},
    }
    for name, part in found.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    _record_interrupted_study(folder / "interrupted")
    result.samples.iloc[:, :-1].to_csv(folder / "interrupted" / "unbroken.csv", index=False)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
