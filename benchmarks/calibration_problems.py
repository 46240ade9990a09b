"""Simulators to calibrate. Each takes (n, d) inputs to the (n, m) values that are measured.

Priors, noise and budgets were fixed before any study was run.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import brentq
from scipy.special import exprel

import uqflow as uq
from uqflow.inputs import Inputs


@dataclass(frozen=True)
class CalibrationProblem:
    values: Callable
    priors: dict
    noise: float
    budget: int = 50
    has_adjoint: bool = False
    reality: Callable | None = None  # what makes the measurements, if the simulator is wrong
    held_out: bool = False

    def solve(self, x, gradient=False):
        slopes = None
        if gradient and self.has_adjoint:  # by a complex step
            slopes = self.values(x + 1e-30j * np.eye(len(x))).imag.T * 1e30
        return uq.Solution(self.values(x[None])[0], slopes)

    def case(self, seed):
        """True inputs, drawn from the prior, and noisy measurements of them."""
        rng, inputs = np.random.default_rng([seed, 99]), Inputs(self.priors)
        truth = inputs.from_unit(rng.random((1, len(inputs))))
        return truth[0], rng.normal((self.reality or self.values)(truth)[0], self.noise)

    def log_likelihood(self, x, observed):
        return -(((self.values(x) - observed) / self.noise) ** 2).sum(axis=1) / 2

    def arguments(self, observed):
        """The solver, the inputs, the measurements and the noise, for `calibrate`."""
        return self, self.priors, observed, self.noise


TEMPERATURES, SAMPLED = np.repeat([300.0, 310, 320, 330, 340], 8), np.tile(np.arange(1.0, 9), 5)


def reaction(x, temperature=TEMPERATURES, time=SAMPLED):
    """A first-order reaction with Arrhenius' rate, by default at five temperatures."""
    start, rate, energy = x.T[:, :, None]
    return start * np.exp(-rate * np.exp(energy * (1 / 320 - 1 / temperature)) * time)


class SeveralExperiments(CalibrationProblem):
    def arguments(self, observed):
        time = np.linspace(0, 8, 33)

        def solver(x):
            return {"left": uq.Field(reaction(x[None, :3], x[3], time)[0], {"time": time})}

        table = pd.DataFrame({"temperature": TEMPERATURES, "time": SAMPLED, "left": observed})
        return solver, self.priors | {"temperature": uq.Condition()}, table, self.noise


HOURS, CUT_OFF = np.linspace(0.02, 0.96, 30), 3.0


def voltage(x, hours=HOURS):
    """A cell's, with a knee as it runs empty."""
    capacity, drop, knee = x.T[:, :, None]
    charge = 1 - hours / capacity
    return 3.45 + 0.7 * charge - drop - 0.4 * np.exp(np.minimum(-knee * charge, 50))


class EndsEarly(CalibrationProblem):
    """A run stops at the cut-off, and more than half of the priors' do before the last value."""

    def case(self, seed):
        rng = np.random.default_rng([seed, 99])
        truth = rng.uniform([0.98, 0.05, 8], [1.05, 0.1, 16])
        return truth, rng.normal(voltage(truth[None])[0], self.noise)

    def log_likelihood(self, x, observed):
        return super().log_likelihood(x, observed) - 1e6 * (voltage(x)[:, -1] < CUT_OFF)

    def arguments(self, observed):
        def solver(x):
            end = brentq(lambda hours: voltage(x[None], hours).item() - CUT_OFF, 0, 2)
            hours = np.append(np.arange(0, end, 0.01), end)
            return {"voltage": uq.Field(voltage(x[None], hours)[0], {"hours": hours})}

        return solver, self.priors, {"voltage": uq.Field(observed, {"hours": HOURS})}, self.noise


DOSED, WILD = np.linspace(0, 10, 40), 25


def concentration(x):
    """A drug in the blood, with a fast and a slow phase."""
    fast, rate, slow = x.T[:, :, None]
    return fast * np.exp(-rate * DOSED) + slow * np.exp(-DOSED / 6)


class GrowingNoise(CalibrationProblem):
    """uqflow is told nothing of the noise. The exact posterior knows its form, and the outlier."""

    def case(self, seed):
        rng = np.random.default_rng([seed, 99])
        truth = Inputs(self.priors).from_unit(rng.random((1, 3)))
        factors = rng.normal(1, self.noise, len(DOSED)) + (np.arange(len(DOSED)) == WILD)
        return truth[0], concentration(truth)[0] * factors

    def log_likelihood(self, x, observed):
        """With the noise's size integrated out, on a prior that is flat in its logarithm."""
        means, values = np.delete(concentration(x), WILD, axis=1), np.delete(observed, WILD)
        squares = ((values / means - 1) ** 2).sum(axis=1)
        return -len(values) / 2 * np.log(squares) - np.log(means).sum(axis=1)

    def arguments(self, observed):
        def solver(x):
            return {"dose": uq.Field(concentration(x[None])[0], {"time": DOSED})}

        return solver, self.priors, {"dose": observed}, None


def intermediate(x):
    """The first two species of a chain of two reactions, at 8 times."""
    first, second, start = x.T[:, :, None]
    time = np.geomspace(0.1, 8, 8)
    formed = first * time * np.exp(-np.minimum(first, second) * time)
    formed *= exprel(-np.abs(first - second) * time)
    return start * np.hstack([np.exp(-first * time), formed])


class WidePriors(CalibrationProblem):
    """The true rates are such as the measurements can tell."""

    def case(self, seed):
        rng = np.random.default_rng([seed, 99])
        truth = np.exp(rng.uniform(np.log([0.2, 0.2, 0.7]), np.log([4, 4, 1.4])))
        return truth, rng.normal(intermediate(truth[None])[0], self.noise)


MATRIX = np.cos(np.outer(np.linspace(0, 2, 6), [0.5, 1.5, 2.5]))


def linear(x):
    return x @ MATRIX.T


def linear_posterior(observed, noise):
    """Its mean and covariance, for standard normal priors."""
    covariance = np.linalg.inv(np.eye(3) + MATRIX.T @ MATRIX / noise**2)
    return covariance @ MATRIX.T @ observed / noise**2, covariance


def spill(x):
    """Two spills of a pollutant in a channel (Bliznyuk et al., 2008), at 3 places and 4 times."""
    mass, diffusivity, place, time = x.T[:, :, None]
    s, t = np.repeat([0, 1, 2.5], 4), np.tile([15.0, 30, 45, 60], 3)

    def plume(s, t):
        return mass / np.sqrt(diffusivity * t) * np.exp(-(s**2) / (4 * diffusivity * t))

    return plume(s, t) + (t > time) * plume(s - place, np.abs(t - time))


def enzyme(x):
    """Michaelis and Menten's rate at low concentrations, which tell little but a ratio."""
    concentration = np.array([0.02, 0.05, 0.1])
    return x[:, :1] * concentration / (x[:, 1:] + concentration)


def source(x):
    """What three sensors in a line hear of a source. Its mirror image sounds the same."""
    return 1 / (1 + (x[:, :1] - [-2, 0, 2]) ** 2 + x[:, 1:] ** 2)


def aquifer(x):
    """The head at 8 wells along a line, with an even recharge and 12 modes of the resistance."""
    cells, orders = (np.arange(90) + 0.5) / 90, np.arange(1, 13)
    resistance = np.exp(0.5 * x / orders @ np.cos(np.pi * np.outer(orders, cells)))
    divide = (resistance @ cells / resistance.sum(axis=1))[:, None]
    return np.cumsum(resistance * (divide - cells), axis=1)[:, 9:-1:10] / 90


def cooling(x, slow_share=0.0):
    """Newton's law. In reality a part of the body cools five times slower."""
    ambient, start, rate = x.T[:, :, None]
    decay = np.exp(-rate * np.linspace(0, 10, 10))
    return ambient + (start - ambient) * ((1 - slow_share) * decay + slow_share * decay**0.2)


def ringing(x):
    """A damped oscillation, at 60 times."""
    amplitude, frequency, damping = x.T[:, :, None]
    time = np.linspace(0, 6, 60)
    return amplitude * np.exp(-damping * time) * np.cos(frequency * time)


def epidemic(x):
    """The infected share in an SIR model with a reporting rate, every 4 days, by Euler's method."""
    infection, recovery, first, reported = x.T
    well, ill, counts = 1 - first, first, []
    for step in range(1, 161):
        new = 0.25 * infection * well * ill
        well, ill = well - new, ill + new - 0.25 * recovery * ill
        counts += [reported * ill] * (step % 16 == 0)
    return np.transpose(counts)


def _uniform(**ranges):
    return {name: stats.uniform(low, high - low) for name, (low, high) in ranges.items()}


def _normal(count):
    return {f"x{i + 1}": stats.norm() for i in range(count)}


CALIBRATION_PROBLEMS = {
    "linear": CalibrationProblem(linear, _normal(3), 0.1),
    "spill": CalibrationProblem(
        spill,
        _uniform(mass=(7, 13), diffusivity=(0.02, 0.12), place=(0.01, 3), time=(30.01, 30.295)),
        0.1,
    ),
    "ridge": CalibrationProblem(enzyme, _uniform(speed=(1, 10), affinity=(0.5, 5)), 0.002),
    "two modes": CalibrationProblem(
        source, {"x": stats.norm(0, 1), "y": stats.norm(0.3, 1.2)}, 0.01
    ),
    "aquifer": CalibrationProblem(aquifer, _normal(12), 0.002, budget=100, has_adjoint=True),
    "misspecified": CalibrationProblem(
        cooling,
        _uniform(ambient=(10, 40), start=(60, 100), rate=(0.2, 1)),
        0.3,
        reality=lambda x: cooling(x, slow_share=0.3),
    ),
    "ringing": CalibrationProblem(
        ringing,
        _uniform(amplitude=(0.5, 2), frequency=(1.5, 4), damping=(0.1, 0.6)),
        0.05,
        held_out=True,
    ),
    "epidemic": CalibrationProblem(
        epidemic,
        _uniform(
            infection=(0.3, 0.8), recovery=(0.08, 0.25), first=(0.002, 0.02), reported=(0.3, 1)
        ),
        0.005,
        held_out=True,
    ),
    "five experiments": SeveralExperiments(
        reaction, _uniform(start=(0.8, 1.2), rate=(0.05, 0.5), energy=(2000, 7000)), 0.01
    ),
    "early ends": EndsEarly(
        voltage, _uniform(capacity=(0.6, 1.3), drop=(0.02, 0.2), knee=(5, 20)), 0.005
    ),
    "growing noise": GrowingNoise(
        concentration, _uniform(fast=(2, 8), rate=(0.6, 2), slow=(0.05, 0.3)), 0.05
    ),
    "six decades": WidePriors(
        intermediate,
        dict.fromkeys(["first", "second"], stats.loguniform(1e-3, 1e3)) | _uniform(start=(0.5, 2)),
        0.01,
        budget=60,
    ),
}
