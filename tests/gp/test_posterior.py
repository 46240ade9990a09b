"""The posterior at fixed hyperparameters, against plain formulas and peer libraries."""

import numpy as np
import openturns as ot
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from support import central_differences, sample

import uqflow as uq

X, Y, GRADIENTS = sample(12, 2)
NEW = sample(7, 2, seed=1)[0]
RANGES = np.array([0.3, 0.5])
FIXED = {"variance": 2.0, "correlation_range": RANGES}


def compiled_prior(points):
    """P_c of Eq. (18), entry by entry."""
    n, d = points.shape
    prior = np.empty((d + 1, n, d + 1, n))
    for i, j in np.ndindex(n, n):
        v = (points[i] - points[j]) / RANGES**2
        k = 2.0 * np.exp(-v @ (points[i] - points[j]) / 2)
        prior[0, i, 0, j], prior[1:, i, 0, j], prior[0, i, 1:, j] = k, -k * v, k * v
        prior[1:, i, 1:, j] = k * (np.diag(RANGES**-2) - np.outer(v, v))
    return prior.reshape((d + 1) * n, -1)


@pytest.mark.parametrize("gaps", [False, True])
def test_gek_is_equations_9_to_11(gaps):
    rng = np.random.default_rng(2)
    errors, gradients = rng.uniform(0.01, 0.3, (12, 3)), GRADIENTS.copy()
    gradients[rng.random((12, 2)) < 0.4 * gaps] = np.nan
    model = uq.fit(X, Y, gradients, "gek-le", errors[:, 0], errors[:, 1:], mean=0.4, **FIXED)

    data = np.vstack([np.column_stack([Y, gradients]), np.full((7, 3), np.nan)]).T.ravel()
    seen = ~np.isnan(data)
    p, h = compiled_prior(np.vstack([X, NEW])), np.eye(len(data))[seen]
    r = np.diag(np.vstack([errors, np.zeros((7, 3))]).T.ravel()[seen] ** 2)
    mu = np.repeat([0.4, 0, 0], 19)
    gain = p @ h.T @ np.linalg.inv(r + h @ p @ h.T)
    mean = (mu + gain @ (data[seen] - h @ mu)).reshape(3, 19)[:, 12:]
    covariance = (p - gain @ h @ p)[12:19, 12:19]

    np.testing.assert_allclose(model.predict(NEW), mean[0], atol=1e-7)
    np.testing.assert_allclose(model.predict_gradient(NEW), mean[1:].T, atol=1e-6)
    np.testing.assert_allclose(model.predict_covariance(NEW), covariance, atol=1e-8)
    np.testing.assert_allclose(model.predict_std(NEW) ** 2, covariance.diagonal(), atol=1e-8)


@pytest.mark.parametrize(
    ("name", "smoothness"),
    [("gaussian", np.inf), ("matern52", 2.5), ("matern32", 1.5), ("exponential", 0.5)],
)
def test_simple_kriging_agrees_with_scikit_learn(name, smoothness):
    kernel = 2.0 * kernels.Matern(RANGES, nu=smoothness)
    peer = GaussianProcessRegressor(kernel, alpha=0.01**2, optimizer=None).fit(X, Y)
    mean, std = peer.predict(NEW, return_std=True)
    model = uq.fit(X, Y, None, "kriging", 0.01, mean=0.0, kernel=name, **FIXED)
    np.testing.assert_allclose(model.predict(NEW), mean, atol=1e-6)
    np.testing.assert_allclose(model.predict_std(NEW), std, atol=1e-6)


@pytest.mark.parametrize("trend", ["constant", "linear", "quadratic"])
def test_universal_kriging_agrees_with_openturns(trend):
    kernel = ot.SquaredExponential(RANGES, [2.0**0.5])
    basis = getattr(ot, f"{trend.title()}BasisFactory")(2).build()
    fitter = ot.GaussianProcessFitter(ot.Sample(X), ot.Sample(Y[:, None]), kernel, basis)
    fitter.setOptimizeParameters(False)
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    peer = ot.GaussianProcessConditionalCovariance(regression.getResult())
    model = uq.fit(X, Y, None, "kriging", trend=trend, **FIXED)
    mean, variance = peer.getConditionalMean(NEW), peer.getConditionalMarginalVariance(NEW)
    np.testing.assert_allclose(model.predict(NEW), np.ravel(mean), atol=1e-6)
    np.testing.assert_allclose(model.predict_std(NEW) ** 2, np.ravel(variance), atol=1e-6)


@pytest.mark.parametrize("method", ["kriging", "gek-ne"])
def test_an_estimated_variance_brings_the_factor_of_equation_23(method):
    estimated = uq.fit(X, Y, GRADIENTS, method, trend="linear", correlation_range=RANGES)
    same = FIXED | {"variance": estimated.variance}
    known = uq.fit(X, Y, GRADIENTS, method, trend="linear", **same)
    freedom = (12 if method == "kriging" else 36) - 3
    ratio = (estimated.predict_std(NEW) / known.predict_std(NEW)) ** 2
    np.testing.assert_allclose(ratio, freedom / (freedom - 2), rtol=1e-4)


@pytest.mark.parametrize("trend", ["quadratic", [lambda x: np.exp(x[:, 0]), lambda x: x**3]])
def test_the_gradient_is_that_of_the_mean(trend):
    model = uq.fit(X, Y, GRADIENTS, "gek-ne", trend=trend, **FIXED)
    expected = central_differences(model.predict, NEW, step=1e-4)
    np.testing.assert_allclose(model.predict_gradient(NEW), expected, atol=1e-5)


def test_draws_have_the_posterior_mean_and_covariance():
    model = uq.fit(X, Y, None, "kriging", **FIXED)
    points = np.vstack([NEW, X[:2], NEW[:1]])
    draws, covariance = model.draw(points, 40_000, seed=3), model.predict_covariance(points)
    np.testing.assert_allclose(np.cov(draws.T), covariance, atol=0.03 * covariance.max())
    np.testing.assert_allclose(draws.mean(axis=0), model.predict(points), atol=0.02)
    np.testing.assert_allclose(draws[:, 7:9], np.tile(Y[:2], (40_000, 1)), atol=1e-4)
