import numpy as np
import pytest
from support import sample

import uqflow as uq


@pytest.mark.parametrize("method", ["kriging", "gek-le"])
def test_leave_one_out_equals_refitting_without_the_sample(method):
    x, y, gradients = sample(10, 2)
    gradients[3, 1] = np.nan
    options = {"trend": "linear", "variance": 1.0, "correlation_range": 0.4}
    check = uq.fit(x, y, gradients, method, 0.01, 0.05, **options).leave_one_out()
    np.testing.assert_allclose(check.observed, y)
    for i in range(10):
        rest = np.arange(10) != i
        model = uq.fit(x[rest], y[rest], gradients[rest], method, 0.01, 0.05, **options)
        assert check.predicted[i] == pytest.approx(model.predict(x[i])[0], abs=1e-6)
        assert check.std[i] == pytest.approx(np.hypot(model.predict_std(x[i])[0], 0.01), rel=1e-5)


def test_the_variogram_of_a_known_field_follows_its_formula():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 300, 900)
    y = np.linalg.cholesky(4 * np.exp(-np.abs(x[:, None] - x))) @ rng.normal(size=900)
    model = uq.fit(x, y, None, "kriging", kernel="exponential", variance=4, correlation_range=1)
    variogram = model.variogram(bins=300)
    assert variogram.pairs.sum() == 900 * 899 / 2
    np.testing.assert_allclose(variogram.fitted, 4 * (1 - np.exp(-variogram.lag)), rtol=0.06)
    np.testing.assert_allclose(variogram.empirical[:8], variogram.fitted[:8], rtol=0.25)


@pytest.mark.parametrize("name", ["range 1", "std", "gradient error"])
def test_a_profile_peaks_at_the_estimate(name):
    x, y, gradients = sample(15, 2)
    gradients += 0.1 * np.random.default_rng(1).normal(size=(15, 2))
    model = uq.fit(x, y, gradients, "gek-le")
    profile = model.likelihood_profile(name)
    assert profile.values[profile.log_likelihood.argmax()] == pytest.approx(profile.estimate)
    assert profile.log_likelihood.max() == pytest.approx(0, abs=0.01)
    assert max(profile.log_likelihood[[0, -1]]) < -2
    with pytest.raises(uq.InputError, match="did you mean 'std'"):
        model.likelihood_profile("sd")
