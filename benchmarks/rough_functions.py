"""Outputs that real simulators give: flat regions, limits, jumps, kinks, scatter and heavy tails.

Each formula takes the columns of x. One with scatter also takes a standard normal number.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import stats

UNIFORM, NORMAL = stats.uniform(), stats.norm()


@dataclass(frozen=True)
class RoughFunction:
    formula: Callable
    marginals: tuple
    solves: int
    has_scatter: bool = False
    held_out: bool = False  # never run while the model was designed

    @property
    def inputs(self):
        return {f"x{i}": marginal for i, marginal in enumerate(self.marginals)}

    def __call__(self, x, rng):
        columns = list(np.transpose(x))
        return self.formula(
            *columns, *[rng.standard_normal(np.shape(columns[0]))] * self.has_scatter
        )


def trip(a, b, c):
    """A protection trips where the load is high, and the output drops to zero."""
    return np.where(a + 0.5 * b**2 > 1.0, 0.0, 2 + np.sin(2 * a) + b * c)


def window(a, b, c):
    """Zero outside a box."""
    return np.where((a < 0.7) & (b > 0.25), np.exp(0.5 * a + b + 0.3 * c), 0.0)


def limiter(a, b, c):
    return np.minimum(np.exp(0.4 * a) + 0.5 * b + 0.2 * a * c, 1.5)


def saturation(a, b, c, d):
    return np.clip(2 * a + np.sin(3 * b) - 1.5 * c * d, 0.6, 2.0)


def overflow(a, b, c, d, e):
    """Mostly zero."""
    return np.maximum(a + 0.7 * b + 0.3 * c**2 + 0.2 * d - 0.1 * e - 1.3, 0.0)


def stall(a, b, c):
    """Two smooth branches, whose values overlap."""
    attached = 0.3 + 1.4 * a + 0.2 * b - 0.1 * c**2
    return np.where(a < 0.6 + 0.2 * b, attached, 0.9 - 0.4 * (a - 0.6) + 0.2 * c)


def load_cases(a, b, c, d):
    return np.max([a + 0.5 * b, 0.8 - a + c, 0.4 + 0.6 * d * b], axis=0)


def particles(a, b, c, noise):
    return np.sin(3 * a) + b * c + 0.3 * noise


def turbulent(a, b, noise):
    """Its scatter grows with the first input."""
    return a + 0.5 * b + (0.05 + 0.6 * a**2) * noise


def resonance(a, b, c):
    return c / np.sqrt((1 - (0.4 + a) ** 2) ** 2 + (0.15 + 0.2 * b) ** 2)


def chatter(a, b, c):
    """Far too fast to resolve."""
    return a + 0.5 * np.sin(70 * (a + 2 * b + 3 * c))


def gearbox(a, b, c):
    """Three levels and nothing between."""
    return np.digitize(a + 0.4 * b * c, [0.35, 0.8]) ** 1.5


def flare(a, b, c):
    """Zero over seven eighths of its inputs, and steepest at the edge of the rest."""
    is_lit = (a > 0.5) & (b > 0.5) & (c > 0.5)
    return np.where(is_lit, np.abs((a - 0.4) * (b - 0.4) * (c - 0.4)) ** -0.7, 0.0)


def ignition(a, b, c, d):
    return np.where(a + 0.4 * b - 0.2 * c**2 > 0.3, 1800 + 120 * a - 60 * d, 600 + 25 * b)


def backlash(a, b, c):
    """A dead zone between two slopes."""
    travel = a + 0.5 * b + 0.2 * a * c
    return np.sign(travel) * np.maximum(np.abs(travel) - 0.5, 0.0)


def island(a, b):
    return np.where((a - 0.4) ** 2 + (b - 0.55) ** 2 < 0.09, 3.0, np.cos(2 * a) + b)


def weakest_link(a, b, c, d, e, f):
    return np.min([1 + 0.2 * a + 0.1 * b, 1.1 + 0.15 * c - 0.1 * d, 1.2 + 0.3 * e + 0.05 * f], 0)


def yielding(a, b, c, d, e, f, g, h):
    stress = np.exp(0.3 * a + 0.2 * b - 0.15 * c) + 0.1 * d + 0.05 * (e + f * g - h)
    return np.minimum(stress, 1.25)


def queue(a, b, c, noise):
    """Its scatter is skewed, and in proportion to it."""
    return (1 + 2 * a + b * c) * np.exp(0.25 * noise)


ROUGH_FUNCTIONS = {
    "trip": RoughFunction(trip, (UNIFORM,) * 3, 50),
    "window": RoughFunction(window, (UNIFORM,) * 3, 60),
    "limiter": RoughFunction(limiter, (NORMAL,) * 3, 40),
    "saturation": RoughFunction(saturation, (UNIFORM,) * 4, 50),
    "overflow": RoughFunction(overflow, (NORMAL,) * 5, 60),
    "stall": RoughFunction(stall, (UNIFORM,) * 3, 50),
    "load cases": RoughFunction(load_cases, (UNIFORM,) * 4, 50),
    "particles": RoughFunction(particles, (UNIFORM,) * 3, 60, has_scatter=True),
    "turbulent": RoughFunction(turbulent, (UNIFORM,) * 2, 60, has_scatter=True),
    "resonance": RoughFunction(resonance, (UNIFORM,) * 3, 50),
    "chatter": RoughFunction(chatter, (UNIFORM,) * 3, 40),
    "gearbox": RoughFunction(gearbox, (UNIFORM,) * 3, 50),
    "flare": RoughFunction(flare, (UNIFORM,) * 3, 60),
    "ignition": RoughFunction(ignition, (NORMAL,) * 4, 60, held_out=True),
    "backlash": RoughFunction(backlash, (NORMAL,) * 3, 50, held_out=True),
    "island": RoughFunction(island, (UNIFORM,) * 2, 50, held_out=True),
    "weakest link": RoughFunction(weakest_link, (NORMAL,) * 6, 60, held_out=True),
    "yielding": RoughFunction(yielding, (NORMAL,) * 8, 60, held_out=True),
    "queue": RoughFunction(queue, (UNIFORM,) * 3, 60, has_scatter=True, held_out=True),
}
