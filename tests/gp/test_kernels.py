import numpy as np
import pytest
from support import central_differences

from uqflow.gp import kernels
from uqflow.gp.kernels import Anova
from uqflow.gp.kernels.radial import Gaussian
from uqflow.gp.sites import Sites

norm = np.linalg.norm
WEIGHTS = np.array([0.2, 1.0, 4.0])
KERNELS = kernels.KERNELS | {"anova": Anova(Gaussian(), np.log(WEIGHTS))}
TEXTBOOK = {
    "gaussian": lambda h: np.exp(-(norm(h) ** 2) / 2),
    "matern52": lambda h: (1 + 5**0.5 * norm(h) + 5 / 3 * h @ h) * np.exp(-(5**0.5) * norm(h)),
    "matern32": lambda h: (1 + 3**0.5 * norm(h)) * np.exp(-(3**0.5) * norm(h)),
    "exponential": lambda h: np.exp(-norm(h)),
    "anova": lambda h: (
        (np.prod(1 + WEIGHTS * np.exp(-(h**2) / 2)) - 1) / (np.prod(1 + WEIGHTS) - 1)
    ),
    "cubic-spline": lambda h: np.prod(
        [1 - 6 * r**2 + 6 * r**3 if r < 0.5 else 2 * max(1 - r, 0) ** 3 for r in abs(h)]
    ),
}
SMOOTH = [name for name, kernel in KERNELS.items() if kernel.differentiable]
RNG = np.random.default_rng(0)
POINTS, NEW = RNG.random((4, 3)), RNG.random((5, 3))
STRETCH = np.diag([1.5, 0.7, 1.1]) @ np.linalg.qr(RNG.normal(size=(3, 3))).Q
PATCHY = np.array([[1, 0, 1], [0, 0, 1], [1, 0, 1], [0, 0, 0]], dtype=bool)


def by_differences(name, a, along_a, b, along_b, step=1e-5):
    """The covariance of two observations: values where `along` is None, or else derivatives."""

    def stencil(point, along):
        if along is None:
            return [(1, point)]
        return [(sign / (2 * step), point + sign * step * np.eye(3)[along]) for sign in (1, -1)]

    pairs = [(u * v, p - q) for u, p in stencil(a, along_a) for v, q in stencil(b, along_b)]
    return sum(weight * TEXTBOOK[name](STRETCH @ lag) for weight, lag in pairs)


def observations(known):
    return [(p, None) for p in POINTS] + [(POINTS[i], a) for a, i in np.argwhere(known.T)]


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("known", [PATCHY & False, PATCHY, PATCHY | True])
def test_covariances_are_derivatives_of_the_textbook_formula(name, known):
    kernel = KERNELS[name]
    known = known & kernel.differentiable
    sites, rows = Sites(POINTS, known), observations(known)
    gram = [[by_differences(name, *a, *b) for b in rows] for a in rows]
    np.testing.assert_allclose(kernel.gram(STRETCH, sites)[0], gram, atol=2e-3)
    cross = [[by_differences(name, *a, b, None) for b in NEW] for a in rows]
    np.testing.assert_allclose(kernel.cross(STRETCH, sites, NEW), cross, atol=1e-8)


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("known", [PATCHY & False, PATCHY])
def test_the_structured_mean_is_the_plain_product(name, known):
    kernel, sites = KERNELS[name], Sites(POINTS, known)
    weights = np.random.default_rng(1).normal(size=sites.size)

    def plain(x):
        return weights @ kernel.cross(STRETCH, sites, x)

    np.testing.assert_allclose(kernel.combine(STRETCH, sites, weights, NEW), plain(NEW), atol=1e-12)
    gradient = kernel.combine_gradient(STRETCH, sites, weights, NEW)
    np.testing.assert_allclose(gradient, central_differences(plain, NEW), atol=1e-7)


def test_anova_with_tiny_weights_is_the_sum_of_its_main_effects():
    kernel, lags = Anova(Gaussian(), np.log(1e-14 * WEIGHTS)), POINTS[:, None] - NEW
    expected = np.exp(-(lags**2) / 2) @ WEIGHTS / WEIGHTS.sum()
    found = kernel.cross(np.eye(3), Sites(POINTS, PATCHY & False), NEW)
    np.testing.assert_allclose(found, expected, rtol=1e-12)
