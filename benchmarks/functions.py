"""Published test functions, on the unit cube, with gradients by complex step."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from uqflow import Solution

QUALITIES = ("exact", "noisy", "biased")


@dataclass(frozen=True)
class Function:
    formula: Callable  # of the columns of x, in the function's own units
    bounds: list[tuple[float, float]]
    solves: int  # the budget at which it is compared
    held_out: bool = False  # never used to design or tune the automatic model

    @property
    def dimension(self):
        return len(self.bounds)

    def __call__(self, points):
        lower, upper = np.transpose(self.bounds)
        return self.formula(*(lower + (upper - lower) * points).T)

    def solve(self, x, gradient=False):
        return Solution(self(x[None])[0], self.gradients(x[None])[0] if gradient else None)

    def gradients(self, points, quality="exact", seed=0):
        steps = 1e-30j * np.eye(self.dimension)
        exact = np.column_stack([self(points + step).imag * 1e30 for step in steps])
        rng, size = np.random.default_rng([seed, 1]), np.sqrt(np.mean(exact**2, axis=0))
        if quality == "noisy":  # 10% of each component's size, the paper's typical SNR of 100
            return exact + 0.1 * size * rng.standard_normal(exact.shape)
        if quality == "biased":  # the same wrong gain and offset at every sample
            gain, offset = rng.standard_normal((2, self.dimension))
            return exact * (1 + 0.1 * gain) + 0.05 * size * offset
        return exact


def forrester(x):
    """Forrester, Sobester and Keane (2008)."""
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4)


def wave_front(x, y):
    """A sharp front: the mild circular one of Mitchell (2013)."""
    return np.arctan(20 * (np.sqrt((x + 0.05) ** 2 + (y + 0.05) ** 2) - 0.7))


def ishigami(a, b, c):
    """Ishigami and Homma (1990)."""
    return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)


def sobol_g(*x):
    """A kink in every input: Saltelli and Sobol (1995)."""
    kinks = [(4 * xi - 2) * np.sign(xi.real - 0.5) for xi in x]
    return np.prod([(k + a) / (1 + a) for k, a in zip(kinks, (0, 1, 4.5, 9), strict=True)], axis=0)


def friedman(a, b, c, d, e):
    """Friedman (1991)."""
    return 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


def otl_circuit(rb1, rb2, rf, rc1, rc2, beta):
    """Ben-Ari and Steinberg (2007)."""
    gain = beta * (rc2 + 9)
    base = 12 * rb2 / (rb1 + rb2)
    return ((base + 0.74) * gain + 11.35 * rf + 0.74 * rf * gain / rc1) / (gain + rf)


def piston(mass, area, volume, spring, pressure, ambient, filling):
    """Kenett and Zacks (1998)."""
    gas = pressure * volume * ambient / filling
    force = pressure * area + 19.62 * mass - spring * volume / area
    stroke = area / (2 * spring) * (np.sqrt(force**2 + 4 * spring * gas) - force)
    return 2 * np.pi * np.sqrt(mass / (spring + area**2 * gas / stroke**2))


def borehole(rw, r, tu, hu, tl, hl, length, kw):
    """Harper and Gupta (1983)."""
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / (log * (1 + tu / tl) + 2 * length * tu / (rw**2 * kw))


def robot_arm(*x):
    """An and Owen (2001)."""
    angles, lengths = np.cumsum(x[:4], axis=0), np.array(x[4:])
    return np.sqrt(sum((lengths * turn(angles)).sum(axis=0) ** 2 for turn in (np.cos, np.sin)))


def wing_weight(area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint):
    """Forrester, Sobester and Keane (2008)."""
    cosine = np.cos(sweep * np.pi / 180)
    shape = (aspect / cosine**2) ** 0.6 * taper**0.04 * (100 * thickness / cosine) ** -0.3
    size = area**0.758 * fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * shape * size + area * paint


def welch(*columns):
    """Welch et al. (1992)."""
    x = dict(enumerate(columns, start=1))
    slopes = {2: 0.05, 3: 0.08, 5: 1, 6: -0.03, 7: 0.03, 9: -0.09, 10: -0.01, 11: -0.07}
    slopes |= {14: -0.04, 15: 0.06, 17: -0.01, 18: -0.03, 19: -5}
    curved = 5 * x[12] / (1 + x[1]) + 5 * (x[4] - x[20]) ** 2 + 40 * x[19] ** 3 + x[13] ** 2 / 4
    return curved + sum(slope * x[i] for i, slope in slopes.items())


def many_inputs(*columns):
    """The high-dimensional example of UQLab (Marelli and Sudret), at 50 inputs."""
    x, d = np.array(columns), len(columns)
    weights = np.arange(1, d + 1) / d
    return 3 + weights @ (x**3 - 5 * x) + np.log(weights @ (x**2 + x**4) / 3)


def damped_cosine(x):
    """Santner, Williams and Notz (2003)."""
    return np.exp(-1.4 * x) * np.cos(3.5 * np.pi * x)


def franke(x, y):
    """Franke (1979)."""
    a, b = 9 * x, 9 * y
    return (
        0.75 * np.exp(-((a - 2) ** 2 + (b - 2) ** 2) / 4)
        + 0.75 * np.exp(-((a + 1) ** 2) / 49 - (b + 1) / 10)
        + 0.5 * np.exp(-((a - 7) ** 2 + (b - 3) ** 2) / 4)
        - 0.2 * np.exp(-((a - 4) ** 2) - (b - 7) ** 2)
    )


def hartmann(*x):
    """With three inputs: Dixon and Szego (1978)."""
    rates = np.array([[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]])
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    lags = np.transpose(x)[:, None, :] - 1e-4 * np.array(centres)
    return -np.exp(-(rates * lags**2).sum(axis=2)) @ [1, 1.2, 3, 3.2]


def park(a, b, c, d):
    """Park (1991)."""
    return (np.sqrt(a**2 + (b + c**2) * d) - a) / 2 + (a + 3 * d) * np.exp(1 + np.sin(c))


def dette(*x):
    """With eight inputs: Dette and Pepelyshev (2010)."""
    curved = 4 * (x[0] - 2 + 8 * x[1] - 8 * x[1] ** 2) ** 2 + (3 - 4 * x[1]) ** 2
    curved = curved + 16 * np.sqrt(x[2] + 1) * (2 * x[2] - 1) ** 2
    return curved + sum(i * np.log(1 + sum(x[2:i])) for i in range(4, 9))


def corner_peak(*x):
    """Genz (1984), with coefficients that fall as 1 / i^2 and add up to a quarter."""
    weights = np.arange(1.0, len(x) + 1) ** -2
    return (1 + weights @ np.array(x) / (4 * weights.sum())) ** -(len(x) + 1)


def currin(x, y):
    """Currin, Mitchell, Morris and Ylvisaker (1988)."""
    ratio = np.polyval([2300, 1900, 2092, 60], x) / np.polyval([100, 500, 4, 20], x)
    return (1 - np.exp(-1 / (2 * y))) * ratio


def bratley(*x):
    """Bratley, Fox and Niederreiter (1992)."""
    return np.cumprod(-np.array(x), axis=0).sum(axis=0)


def lim(x, y):
    """The one that is no polynomial: Lim, Sacks, Studden and Welch (2002)."""
    return ((30 + 5 * x * np.sin(5 * x)) * (4 + np.exp(-5 * y)) - 100) / 6


def gramacy_lee(a, b, c, d, *_):
    """With six inputs, two of them idle: Gramacy and Lee (2009)."""
    return np.exp(np.sin((0.9 * (a + 0.48)) ** 10)) + b * c + d


def product_peak(*x):
    """Genz (1984), with coefficients that fall as 4 / i and the peak at 0.4."""
    return np.prod([1 / ((i / 4) ** 2 + (xi - 0.4) ** 2) for i, xi in enumerate(x, 1)], axis=0)


def _pairs(*numbers):
    return list(zip(numbers[::2], numbers[1::2], strict=True))


FUNCTIONS = {
    "forrester": Function(forrester, [(0, 1)], 12),
    "wave front": Function(wave_front, [(0, 1)] * 2, 60),
    "ishigami": Function(ishigami, [(-np.pi, np.pi)] * 3, 60),
    "sobol g": Function(sobol_g, [(0, 1)] * 4, 60),
    "otl circuit": Function(
        otl_circuit, _pairs(50, 150, 25, 70, 0.5, 3, 1.2, 2.5, 0.25, 1.2, 50, 300), 40
    ),
    "borehole": Function(
        borehole,
        _pairs(0.05, 0.15, 100, 50_000, 63_070, 115_600, 990, 1110)
        + _pairs(63.1, 116, 700, 820, 1120, 1680, 9855, 12_045),
        40,
    ),
    "robot arm": Function(robot_arm, [(0, 2 * np.pi)] * 4 + [(0, 1)] * 4, 60),
    "many inputs": Function(many_inputs, [(1, 2)] * 19 + [(1, 3)] + [(1, 2)] * 30, 30),
    "friedman": Function(friedman, [(0, 1)] * 5, 40),
    "piston": Function(
        piston,
        _pairs(30, 60, 0.005, 0.02, 0.002, 0.01, 1000, 5000, 9e4, 11e4, 290, 296, 340, 360),
        40,
    ),
    "wing weight": Function(
        wing_weight,
        _pairs(150, 200, 220, 300, 6, 10, -10, 10, 16, 45, 0.5, 1)
        + _pairs(0.08, 0.18, 2.5, 6, 1700, 2500, 0.025, 0.08),
        40,
    ),
    "welch": Function(welch, [(-0.5, 0.5)] * 20, 40),
    "corner peak": Function(corner_peak, [(0, 1)] * 15, 30),
    "franke": Function(franke, [(0, 1)] * 2, 40),
    "park": Function(park, [(0, 1)] * 4, 30),
    "currin": Function(currin, [(0, 1)] * 2, 30),
    "damped cosine": Function(damped_cosine, [(0, 1)], 12, held_out=True),
    "hartmann": Function(hartmann, [(0, 1)] * 3, 40, held_out=True),
    "dette": Function(dette, [(0, 1)] * 8, 40, held_out=True),
    "bratley": Function(bratley, [(0, 1)] * 12, 40, held_out=True),
    "lim": Function(lim, [(0, 1)] * 2, 20, held_out=True),
    "gramacy lee": Function(gramacy_lee, [(0, 1)] * 6, 60, held_out=True),
    "product peak": Function(product_peak, [(0, 1)] * 5, 40, held_out=True),
}
