import numpy as np
import pytest
from scipy.stats import multivariate_normal
from support import central_differences, sample

import uqflow as uq
from uqflow.gp.kernels import KERNELS
from uqflow.gp.likelihood import Likelihood
from uqflow.gp.priors import NO_PARAMETERS
from uqflow.surrogates.bounds import SearchSpace
from uqflow.surrogates.estimation.candidate import Candidate
from uqflow.surrogates.estimation.parameter_map import ParameterMap


def fitted(kernel="gaussian", value_error=0.1):
    x, y, gradients = sample(9, 3)
    gradients[2], gradients[4, 0] = np.nan, np.nan
    method = "gek-le" if KERNELS[kernel].differentiable else "kriging"
    options = {"kernel": kernel, "trend": "linear", "correlation_range": [0.7, 0.9, 1.3]}
    model = uq.fit(x, y, gradients, method, value_error, uq.Estimate(0.1, 0.2), **options)
    return model.posterior.process, model.posterior.hyper


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("shared", "rotating"), [(True, False), (False, False), (False, True)])
@pytest.mark.parametrize(("restricted", "concentrated"), [(True, True), (False, False)])
def test_the_gradient_matches_differences(kernel, shared, rotating, restricted, concentrated):
    process, hyper = fitted(kernel, uq.Estimate(0.05, 0.1) if concentrated else 0.1)
    likelihood = Likelihood(process, restricted, concentrated, nugget=1e-3)
    space = SearchSpace(hyper.logs - 9, hyper.logs + 9, shared, rotating)
    candidate = Candidate(likelihood, ParameterMap.flat(likelihood, space, hyper, NO_PARAMETERS))
    start = candidate.prior.mean
    point = start + 0.2 * np.random.default_rng(0).normal(size=len(start))
    free = candidate.prior.lower < candidate.prior.upper
    expected = central_differences(candidate.deviance, point)
    np.testing.assert_allclose(candidate.differentiate(point)[1][free], expected[free], atol=1e-5)


def test_full_and_restricted_likelihoods_are_normal_densities():
    process, hyper = fitted()
    data, drift = process.observations.data, process.drift
    covariance = hyper.std**2 * process.kernel.gram(hyper.stretch, process.sites)[0]
    covariance += np.diag(process.observations.error_variance(hyper))
    weighted = np.linalg.solve(covariance, drift)
    mean = drift @ np.linalg.solve(drift.T @ weighted, weighted.T @ data)
    full = Likelihood(process, restricted=False, nugget=0).evaluate(hyper)
    assert full.deviance == pytest.approx(-2 * multivariate_normal(mean, covariance).logpdf(data))

    contrasts = np.linalg.svd(drift).U[:, drift.shape[1] :]
    density = multivariate_normal(cov=contrasts.T @ covariance @ contrasts).logpdf(data @ contrasts)
    restricted = Likelihood(process, restricted=True, nugget=0).evaluate(hyper)
    assert restricted.deviance == pytest.approx(np.linalg.slogdet(drift.T @ drift)[1] - 2 * density)


def test_concentrating_the_variance_does_not_move_the_optimum():
    x, y, _ = sample(15, 2)
    full, short = (uq.fit(x, y, None, "kriging", likelihood=k) for k in ("full", "concentrated"))
    assert full.hyperparameters == pytest.approx(short.hyperparameters, rel=0.02)
