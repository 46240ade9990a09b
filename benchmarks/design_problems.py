"""Design problems under uncertainty, and the true objective and reliability of any design.

Each simulator takes (..., d) inputs to outputs by name. Failure is an output below zero.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.optimize import minimize
from scipy.special import ndtr, ndtri

import uqflow as uq
from uqflow.distributions import named
from uqflow.inputs import Inputs

Variable = uq.DesignVariable
LOSS, SHORTFALL = 0.01, 0.03  # the most, of a good design


@dataclass(frozen=True)
class DesignProblem:
    outputs: Callable
    inputs: dict
    objective: str
    cost: Callable  # the true objective, of the design and of the outputs on a large sample
    budget: int
    near: tuple  # a design close to the optimum, from which that is computed
    index: float | None = None  # of reliability, for each output but "y"
    correlation: dict = field(default_factory=dict)
    held_out: bool = False

    def __call__(self, x):
        return self.outputs(*np.asarray(x))

    @property
    def limited(self):
        return [name for name in self.sample(self.near, 8) if name != "y"]

    @property
    def constraints(self):
        return [f"P({name} < 0) <= {ndtr(-self.index):.9g}" for name in self.limited]

    @cached_property
    def _errors(self):
        """2^20 Sobol points of the random inputs, and of the errors of the design variables."""
        each = {
            name: (given.tolerance or 0.0) if isinstance(given, Variable) else given
            for name, given in self.inputs.items()
        }
        return np.asfortranarray(Inputs(each, self.correlation or None).sample(2**20, 1))

    def sample(self, design, size=None):
        x, choices = [*self._errors[:size].T], iter(design)
        for i, given in enumerate(self.inputs.values()):
            if isinstance(given, Variable):
                x[i] = next(choices) * (1 + x[i]) if given.is_relative else next(choices) + x[i]
        return self.outputs(*x)

    def truth(self, design):
        """The objective, and by how much the least reliability index falls short."""
        outputs = self.sample(design)
        indices = [-ndtri(np.mean(outputs[name] < 0)) for name in self.limited]
        return self.cost(design, outputs), self.index - min(indices) if indices else 0.0

    def scored(self, design):
        objective, shortfall = self.truth(design)
        return {"loss": objective / self.optimum - 1, "shortfall": shortfall}

    def is_good(self, design):
        is_cheap = self.cost(design, None) < (1 + LOSS) * self.optimum
        return is_cheap and self.truth(design)[1] < SHORTFALL

    @cached_property
    def optimum(self):
        """By SLSQP on the simulator itself. Each limit is one on a mean of order statistics."""
        size, limited = 2**18, self.limited
        count = round(size * ndtr(-(self.index or 0)))
        window = slice(round(0.9 * count), round(1.1 * count))

        def margins(design):
            outputs = self.sample(design * self.near, size)
            return [np.sort(outputs[name])[window].mean() / outputs[name].std() for name in limited]

        def cost(design):
            return self.cost(design * self.near, self.sample(design * self.near, size)) / unit

        unit = abs(self.cost(self.near, self.sample(self.near, size)))
        variables = [each for each in self.inputs.values() if isinstance(each, Variable)]
        bounds = np.sort(
            [[each.lower, each.upper] for each in variables] / np.array(self.near)[:, None]
        )
        found = minimize(
            cost,
            np.ones(len(bounds)),
            method="SLSQP",
            bounds=bounds,
            constraints=[{"type": "ineq", "fun": margins}] if limited else [],
            options={"eps": 1e-4, "ftol": 1e-7, "maxiter": 30},
        )
        return self.truth(found.x * self.near)[0]


def youn_choi(a, b):
    return {
        "g1": a**2 * b / 20 - 1,
        "g2": (a + b - 5) ** 2 / 30 + (a - b - 12) ** 2 / 120 - 1,
        "g3": 80 / (a**2 + 8 * b + 5) - 1,
    }


def haupt(a, b):
    return {"g1": -a * np.sin(4 * a) - 1.1 * b * np.sin(2 * b), "g2": a + b - 3}


def short_column(b, h, force, moment, strength):
    return {"g": 1 - 4 * moment / (b * h**2 * strength) - (force / (b * h * strength)) ** 2}


def cantilever(w, t, strength, modulus, across, down):
    sag = 4e6 * np.hypot(down / t**2, across / w**2) / (modulus * w * t)
    return {"g1": 1 - 600 * (down / t + across / w) / (w * t * strength), "g2": 1 - sag / 2.2535}


def bracket(a, c, t, load, modulus, strength, density, length):
    weight = 9.81 * density * c * t * length
    return {
        "g1": strength - 6 * length * (load / 3 + weight / 18) / (c * t**2),
        "g2": 9 * np.pi**2 * modulus * t * a**3 / (64 * length**2) - 3 * load - 1.5 * weight,
    }


def branin(a, b):
    bowl = (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2
    return {"y": bowl + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10}


def two_wells(a, b):
    """The deeper well is too narrow for the tolerances."""
    narrow = 1.3 * np.exp(-((a - 0.8) ** 2 + (b - 0.75) ** 2) / 0.01)
    return {"y": 2 - np.exp(-((a - 0.3) ** 2 + (b - 0.35) ** 2) / 0.12) - narrow}


def two_bars(diameter, height, load, span, modulus):
    """A truss of two tubes, which may yield or buckle."""
    length = np.hypot(span, height)
    stress = load * length / (2 * np.pi * 2.5 * diameter * height)
    buckling = np.pi**2 * modulus * (2.5**2 + diameter**2) / (8 * length**2)
    return {"g1": 400 - stress, "g2": buckling - stress}


def absorber(tuning, damping, frequency):
    """The amplitude of a mass with a tuned absorber of a tenth of it."""
    link = tuning**2 + 2j * damping * tuning * frequency
    own = 1 - frequency**2 + 0.1j * frequency
    return {
        "y": np.abs(
            (link - frequency**2) / (own * (link - frequency**2) - 0.1 * frequency**2 * link)
        )
    }


def spring(wire, coil, turns, load, shear):
    """A coil spring, which must not yield and must be soft enough."""
    ratio = coil / wire
    stress = 8 * load * coil / (np.pi * wire**3) * (1 + 0.5 / ratio)
    return {"g1": 700 - stress, "g2": 8 * load * coil**3 * turns / (shear * wire**4) - 25}


def _normal(mean, std):
    return stats.norm(mean, std)


def _worst_mean(values, share):
    return np.sort(values)[-round(share * len(values)) :].mean()


PROBLEMS = {
    "youn-choi": DesignProblem(
        youn_choi,
        dict.fromkeys("ab", Variable(0, 10, tolerance=_normal(0, 0.3))),
        "a + b",
        lambda z, _: z[0] + z[1],
        20,
        (3.45, 3.28),
        index=3,
    ),
    "haupt": DesignProblem(
        haupt,
        {
            name: Variable(0, upper, tolerance=_normal(0, 0.1))
            for name, upper in (("a", 3.7), ("b", 4))
        },
        "(a - 3.7) ** 2 + (b - 4) ** 2",
        lambda z, _: (z[0] - 3.7) ** 2 + (z[1] - 4) ** 2,
        40,
        (2.84, 3.23),
        index=2,
    ),
    "short column": DesignProblem(
        short_column,
        {"b": Variable(5, 15), "h": Variable(15, 25), "P": _normal(500, 100)}
        | {"M": _normal(2000, 400), "Y": named("lognormal", mean=5, std=0.5)},
        "b * h",
        lambda z, _: z[0] * z[1],
        20,
        (8.65, 25),
        index=2.5,
        correlation={("P", "M"): 0.5},
    ),
    "cantilever": DesignProblem(
        cantilever,
        dict.fromkeys("wt", Variable(1, 10))
        | {"R": _normal(4e4, 2e3), "E": _normal(2.9e7, 1.45e6)}
        | {"X": _normal(500, 100), "Y": _normal(1000, 100)},
        "w * t",
        lambda z, _: z[0] * z[1],
        30,
        (2.45, 3.88),
        index=3,
    ),
    "bracket": DesignProblem(
        bracket,
        dict.fromkeys("act", Variable(0.05, 0.3, tolerance="5%"))
        | {"P": named("gumbel", mean=1e5, std=1.5e4), "E": named("gumbel", mean=2e11, std=1.6e10)}
        | {"f": named("lognormal", mean=2.25e8, std=1.8e7)}
        | {"rho": named("weibull", mean=7860, std=786), "L": _normal(5, 0.25)},
        "39300 * t * (4 * sqrt(3) * a / 9 + c)",
        lambda z, _: 39300 * z[2] * (4 * 3**0.5 * z[0] / 9 + z[1]),
        60,
        (0.0537, 0.0765, 0.3),
        index=2,
    ),
    "branin": DesignProblem(
        branin,
        {"a": Variable(-5, 10), "b": stats.uniform(0, 15)},
        "worst_mean(y, 0.3)",
        lambda _, outputs: _worst_mean(outputs["y"], 0.3),
        20,
        (-0.6,),
    ),
    "two wells": DesignProblem(
        two_wells,
        dict.fromkeys("ab", Variable(0, 1, tolerance=_normal(0, 0.06))),
        "q90(y)",
        lambda _, outputs: np.quantile(outputs["y"], 0.9),
        30,
        (0.3, 0.35),
    ),
    "two bars": DesignProblem(
        two_bars,
        {
            "d": Variable(20, 80, tolerance=_normal(0, 1)),
            "h": Variable(200, 1000, tolerance=_normal(0, 5)),
        }
        | {"F": named("lognormal", mean=1.5e5, std=1.5e4), "B": _normal(750, 10)}
        | {"E": _normal(2.1e5, 1e4)},
        "d * sqrt(750 ** 2 + h ** 2)",
        lambda z, _: z[0] * np.hypot(750, z[1]),
        30,
        (45, 750),
        index=3,
        held_out=True,
    ),
    "absorber": DesignProblem(
        absorber,
        {"tuning": Variable(0.6, 1.2), "damping": Variable(0.08, 0.4), "w": _normal(1, 0.1)},
        "worst_mean(y, 0.2)",
        lambda _, outputs: _worst_mean(outputs["y"], 0.2),
        40,
        (0.95, 0.15),
        held_out=True,
    ),
    "spring": DesignProblem(
        spring,
        {"d": Variable(2, 6, tolerance="1%"), "D": Variable(20, 50, tolerance="2%")}
        | {"n": Variable(5, 15), "F": _normal(300, 25), "G": _normal(8e4, 2e3)},
        "d ** 2 * D * (n + 2)",
        lambda z, _: z[0] ** 2 * z[1] * (z[2] + 2),
        40,
        (3.4, 25, 12),
        index=3,
        held_out=True,
    ),
}
