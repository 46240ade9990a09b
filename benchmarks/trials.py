"""The units of work of the accuracy benchmark: one fit, or one whole study, for one seed."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import uqflow as uq
from benchmarks.functions import FUNCTIONS
from benchmarks.peers import FURTHER_VALUE_PEERS, GRADIENT_PEERS, VALUE_PEERS
from uqflow.studies.airfoil_runs import GRADIENTS, INPUTS, OUTPUT
from uqflow.studies.heat import heat_study
from uqflow.studies.runner import paper_model, skewness

OURS = "uqflow"
OURS_ON_VALUES = "uqflow, values alone"
OURS_STRIPPED = "uqflow, the same samples without their gradients"
MOMENTS = ("mean", "std", "skewness")
POLICIES = {"default": None, "always": True, "never": False}  # of buying gradients
AIRFOIL_RUNS = Path(__file__).parent.parent / "results" / "airfoil_runs.csv"


def _ours(x, y, gradients=None):
    with warnings.catch_warnings(action="ignore", category=uq.UqflowWarning):
        return uq.fit(x, y, gradients).predict


def _paper(x, y, gradients=None):
    return paper_model(x, y, gradients, "kriging" if gradients is None else "gek-ne", None).predict


WITH_GRADIENTS = GRADIENT_PEERS | {OURS: _ours, "paper's GEK": _paper}
METHODS = (
    VALUE_PEERS
    | FURTHER_VALUE_PEERS
    | WITH_GRADIENTS
    | {OURS_ON_VALUES: _ours, OURS_STRIPPED: _ours, "paper's Kriging": _paper}
)


def _design(method, solves, dimension, seed):
    """Equal solves: a method without gradients gets twice the samples."""
    samples = solves // 2 if method in (*WITH_GRADIENTS, OURS_STRIPPED) else solves
    return uq.designs.latin_hypercube(samples, dimension, [seed, samples], maximin=True)


def _attempt(method, x, y, gradients, points):
    """The predictions, or NaN where a peer gives up. Our own failures are not excused."""
    try:
        return METHODS[method](x, y, gradients if method in WITH_GRADIENTS else None)(points)
    except Exception:
        if method.startswith(OURS):
            raise
        return np.full(len(points), np.nan)


def rms_error(name, quality, method, seed):
    """In standard deviations of the function."""
    function = FUNCTIONS[name]
    x = _design(method, function.solves, function.dimension, seed)
    points = uq.designs.sobol(1024, function.dimension, seed)
    predicted = _attempt(method, x, function(x), function.gradients(x, quality, seed), points)
    truth = function(points)
    return float(np.sqrt(np.mean((predicted - truth) ** 2)) / truth.std())


def heat_skewness_error(solves, method, seed, d=4):
    """Solver and surrogate meet on the same points."""
    points = uq.designs.sobol(4096, d, 0)
    x = _design(method, solves, d, seed)
    predicted = _attempt(method, x, *heat_study(d, 0).solve(x, gradient=True), points)
    return abs(skewness(predicted) / skewness(_heat_values(points)) - 1)


def airfoil_error(_, solves, method, design):
    """From the committed OpenFOAM runs, with their biased gradients, against the reference runs."""
    runs = pd.read_csv(AIRFOIL_RUNS)
    low, width = runs[INPUTS].min().to_numpy(), np.ptp(runs[INPUTS].to_numpy(), axis=0)
    train = runs.query(f"budget == {solves} and design == {design}")
    train = train.dropna(subset=GRADIENTS) if method in WITH_GRADIENTS else train
    test = runs.query("budget == 0")
    x, points = ((part[INPUTS].to_numpy() - low) / width for part in (train, test))
    predicted = _attempt(
        method, x, train[OUTPUT].to_numpy(), train[GRADIENTS].to_numpy() * width, points
    )
    return float(np.sqrt(np.mean((predicted - test[OUTPUT]) ** 2)) / test[OUTPUT].std())


def _heat_values(points):
    """The closed form, by quadrature: the same as the solver's to 1e-5, and far quicker."""
    z, knots = (np.arange(512) + 0.5) / 512, np.linspace(0, 1, points.shape[1])
    hats = np.array([np.interp(z, knots, hat) for hat in np.eye(len(knots))])
    w = np.exp((22 * points - 4) @ (hats.cumsum(axis=1) - hats / 2) / 512)
    return w[:, 256:].sum(axis=1) / w.sum(axis=1)


def true_moments(name):
    """From 2^23 Sobol points: with fewer, their own error shows in the skewness of many inputs."""
    d, formula, _ = _problem(name)
    designs = (uq.designs.sobol(2**18, d, [7, part]) for part in range(32))
    values = np.concatenate([formula(few) for design in designs for few in np.split(design, 256)])
    scores = (values - values.mean()) / values.std()
    return {"mean": values.mean(), "std": values.std(), "skewness": np.mean(scores**3)}


def _problem(name):
    """The inputs, a quick formula, and the solver on the unit cube."""
    if name in FUNCTIONS:
        return FUNCTIONS[name].dimension, FUNCTIONS[name], FUNCTIONS[name]
    study = heat_study(d := int(name.removeprefix("heat ")), 0)
    return d, _heat_values, lambda x: tuple(part[0] for part in study.solve(x[None], gradient=True))


def whole_study(name, budget, design, target, seed):
    """`propagate` on its defaults: each moment's estimate and interval."""
    d, _, solver = _problem(name)
    inputs = {f"x{i}": stats.uniform() for i in range(d)}
    with warnings.catch_warnings(action="ignore", category=uq.UqflowWarning):
        result = uq.propagate(solver, inputs, budget, seed, design=design, target=dict(target))
    found = result.statistics.loc[list(MOMENTS)].stack()
    row = {f"{moment} {part}": value for (moment, part), value in found.items()}
    row |= {"solves": result.solves, "stopped": "target" in result.stopped}
    return {**row, "good": result.verdict.grade == "good"}


def buying(name, policy, seed):
    """A study with noisy gradients: its model's error, and the share of runs that have one."""
    function = FUNCTIONS[name]
    inputs = {f"x{i}": stats.uniform() for i in range(function.dimension)}
    points = uq.designs.sobol(1024, function.dimension, seed)
    sizes = np.sqrt(np.mean(function.gradients(points) ** 2, axis=0))
    rng, asked = np.random.default_rng(seed), []

    class Noisy:
        def solve(self, x, gradient=False):
            asked.append(gradient)
            exact, noise = function.solve(x, True), 0.1 * sizes * rng.standard_normal(len(x))
            return uq.Solution(exact.value, exact.gradient + noise if gradient else None)

    with warnings.catch_warnings(action="ignore", category=uq.UqflowWarning):
        result = uq.propagate(Noisy(), inputs, function.solves, seed, gradients=POLICIES[policy])
    misses = result.model.predict(points) - function(points)
    return {"error": np.sqrt(np.mean(misses**2)) / function(points).std(), "share": np.mean(asked)}
