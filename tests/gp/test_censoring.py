import numpy as np
import pytest
from scipy import stats

from uqflow.gp.censoring import propagate_signs


def posterior(mean, covariance, pseudo):
    gain = covariance @ np.linalg.inv(covariance + np.diag(pseudo.errors() ** 2))
    return mean + gain @ (pseudo.values - mean), np.diag(covariance - gain @ covariance)


@pytest.mark.parametrize("mean", [-6.0, -1.0, 0.0, 2.0])
def test_one_sign_gives_the_truncated_normal(mean):
    prior = np.array([mean]), np.array([[4.0]])
    pseudo = propagate_signs(*prior, np.ones(1))
    exact = stats.truncnorm(-mean / 2, np.inf, mean, 2)
    np.testing.assert_allclose(np.ravel(posterior(*prior, pseudo)), exact.stats(), rtol=0.03)
    assert pseudo.deviance == pytest.approx(-2 * stats.norm.logcdf(mean / 2))


def test_several_signs_agree_with_rejection_sampling():
    x, rng = np.linspace(0, 1, 5), np.random.default_rng(0)
    mean, covariance = 0.3 * x, np.exp(-((x[:, None] - x) ** 2) / 0.3) + 1e-6 * np.eye(5)
    signs = np.array([1.0, 1, -1, -1, -1])
    draws = rng.multivariate_normal(mean, covariance, 1_000_000)
    kept = draws[(draws * signs > 0).all(axis=1)]
    pseudo = propagate_signs(mean, covariance, signs)
    centre, variance = posterior(mean, covariance, pseudo)
    np.testing.assert_allclose(centre, kept.mean(axis=0), atol=0.02)
    np.testing.assert_allclose(variance**0.5, kept.std(axis=0), atol=0.04)
    assert pseudo.deviance == pytest.approx(-2 * np.log(len(kept) / len(draws)), abs=0.1)
