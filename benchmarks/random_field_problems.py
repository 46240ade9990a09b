"""Simulators of a random field, each with its adjoint, and their true statistics.

Each takes fields (n, m) and further inputs (n,) to values (n,) and derivatives by place (n, m).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from joblib import Memory
from scipy import stats
from scipy.linalg import solveh_banded
from scipy.spatial.distance import cdist

import uqflow as uq


@dataclass(frozen=True)
class FieldProblem:
    function: Callable
    places: np.ndarray
    marginal: object
    length: float | tuple
    kernel: str = "exponential"
    draws: int = 400_000  # of the exact sampling
    limit: float | None = None  # of a rare event, which lies above it
    held_out: bool = False

    @cached_property
    def field(self):
        return uq.RandomField(self.places, self.marginal, self.length, self.kernel)

    def solve(self, x, gradient=False):
        (value,), (slopes,) = self.function(x["field"][None])
        return uq.Solution(value, {"field": slopes} if gradient else None)

    @cached_property
    def correlation(self):
        """Written out, so that the truth does not rest on uqflow's own fields."""
        scaled = np.reshape(self.places, (len(self.places), -1)) / self.length
        r = cdist(scaled, scaled)
        if self.kernel == "matern32":
            return (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)
        return np.exp(-r if self.kernel == "exponential" else -(r**2) / 2)

    def of_scores(self, scores):
        return self.function(self.marginal.ppf(stats.norm.cdf(scores)))[0]


def cells(count):
    return (np.arange(count) + 0.5) / count


def bar(stiffness):
    """Its stretch under a unit load."""
    return (1 / stiffness).mean(axis=1), -1 / stiffness**2 / stiffness.shape[1]


def heat(peclet):
    """The paper's T(0.5), with a Peclet number for each cell."""
    count = peclet.shape[1]
    falls = np.exp((peclet.cumsum(axis=1) - peclet / 2) / count)
    falls /= falls.sum(axis=1, keepdims=True)
    values = falls @ (is_later := cells(count) > 0.5)
    shares = falls * (is_later - values[:, None])
    return values, (shares[:, ::-1].cumsum(axis=1)[:, ::-1] - shares / 2) / count


def aquifer(permeability):
    """The flow through a square of cells, between two sides at fixed heads."""
    side = round(permeability.shape[1] ** 0.5)
    values, slopes = np.empty(len(permeability)), np.empty_like(permeability)
    for row, k in enumerate(permeability.reshape(-1, side, side)):
        down, across = 2 / (1 / k[1:] + 1 / k[:-1]), 2 / (1 / k[:, 1:] + 1 / k[:, :-1])
        bands = np.zeros((side + 1, side, side))
        bands[1, :, :-1], bands[side, :-1] = -across, -down
        bands[0] = -bands[1] - bands[side]
        bands[0, :, 1:] += across
        bands[0, 1:] += down
        bands[0, [0, -1]] += 2 * k[[0, -1]]
        inflow = np.append(2 * k[0], np.zeros(side * (side - 1)))
        head = solveh_banded(bands.reshape(side + 1, -1), inflow, lower=True).reshape(side, side)
        # The flow is the dissipation, whose derivatives need no further solve.
        falls = np.pad(down * np.diff(head, axis=0), ((1, 1), (0, 0)))
        falls[0], falls[-1] = 2 * k[0] * (1 - head[0]), 2 * k[-1] * head[-1]
        drifts = np.pad(across * np.diff(head, axis=1), ((0, 0), (1, 1)))
        squares = falls[1:] ** 2 + falls[:-1] ** 2 + drifts[:, 1:] ** 2 + drifts[:, :-1] ** 2
        values[row], slopes[row] = falls[0].sum(), (squares / (2 * k**2)).ravel()
    return values, slopes


def beam(depth):
    """The sag of a cantilever whose depth varies."""
    weights = 3 * (1 - cells(depth.shape[1])) ** 2 / depth.shape[1]
    return depth**-3 @ weights, -3 * weights / depth**4


def fin(thickness):
    """The temperature at the root of a cooling fin, for a unit flow of heat."""
    count = thickness.shape[1]
    steps, admittances = 1 / (count * thickness), np.zeros_like(thickness)
    admittance = np.zeros(len(thickness))
    for cell in reversed(range(count)):
        admittances[:, cell] = admittance = 1 / (steps[:, cell] + 1 / (admittance + 9 / count))
    temperatures = np.cumprod(1 - steps * admittances, axis=1) / (1 - steps * admittances)
    flows = temperatures * admittances / admittances[:, :1]
    return 1 / admittance, -(flows**2) * steps / thickness


def blade(error):
    """The loss of a blade, which grows with its surface's error on either side of a best shape."""
    z = cells(error.shape[1])
    weights, gaps = np.exp(-4 * z), error - 0.8 * np.sin(5 * z)
    roots = np.sqrt(1 + gaps**2)
    return 1 + roots @ weights / len(z), weights * gaps / roots / len(z)


GRID = np.stack(np.meshgrid(cells(32), cells(32), indexing="ij"), axis=-1).reshape(-1, 2)
PROBLEMS = {
    "bar": FieldProblem(bar, cells(300), stats.lognorm(0.5), 0.15),
    "rough bar": FieldProblem(bar, cells(300), stats.lognorm(0.5), 0.02),
    "heat": FieldProblem(heat, cells(300), stats.uniform(0, 10), 0.2, "matern32"),
    "aquifer": FieldProblem(aquifer, GRID, stats.lognorm(0.8), (0.3, 0.15), draws=50_000),
    "beam": FieldProblem(beam, cells(300), stats.lognorm(0.1), 0.2, draws=2_000_000, limit=2.0),
    "fin": FieldProblem(
        fin, cells(300), stats.gamma(8, scale=1 / 8), 0.1, draws=100_000, held_out=True
    ),
    "blade": FieldProblem(blade, cells(300), stats.norm(0, 0.5), 0.05, "gaussian", held_out=True),
}


@Memory(Path(__file__).parent.parent / "out", verbose=0).cache  # clear it if a problem changes
def truth(name):
    """By plain sampling of whole fields."""
    problem, rng = PROBLEMS[name], np.random.default_rng(0)
    variances, axes = np.linalg.eigh(problem.correlation)
    root, scores = (axes * np.sqrt(variances.clip(0))).T, np.linspace(-7, 7, 4001)
    table = problem.marginal.ppf(stats.norm.cdf(scores))
    fields = (
        np.interp(rng.standard_normal((5000, len(root))) @ root, scores, table)
        for _ in range(problem.draws // 5000)
    )
    return statistics(np.concatenate([problem.function(each)[0] for each in fields]), problem)


def statistics(values, problem):
    found = {"mean": values.mean(), "std": values.std(), "q95": np.quantile(values, 0.95)}
    return found | ({"probability": np.mean(values > problem.limit)} if problem.limit else {})
