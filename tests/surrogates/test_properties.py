import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import sample, smooth

import uqflow as uq
from benchmarks.robustness import awkward_fit_fault

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.errors.UqflowWarning")

seeds, inputs = st.integers(0, 10_000), st.integers(1, 4)
methods = st.sampled_from(["kriging", "gek-ne", "gek-le"])
kernels = st.sampled_from(["gaussian", "matern52", "matern32", "cubic-spline"])


@given(seeds, inputs, st.integers(3, 15), kernels)
def test_exact_observations_are_interpolated(seed, d, n, kernel):
    x, y, gradients = sample(n, d, seed)
    model = uq.fit(x, y, gradients, "gek-ne", kernel=kernel)
    np.testing.assert_allclose(model.predict(x), y, atol=1e-3)
    np.testing.assert_allclose(model.predict_gradient(x), gradients, atol=1e-2)
    assert model.predict_std(x).max() < 1e-2


@pytest.mark.slow
@given(seeds, inputs, methods | st.just("auto"))
def test_the_order_of_the_rows_changes_nothing(seed, d, method):
    rng = np.random.default_rng(seed)
    data, errors, order = sample(8, d, seed), rng.uniform(0, 0.1, 8), rng.permutation(8)
    plain = uq.fit(*data, method, errors)
    shuffled = uq.fit(*(array[order] for array in data), method, errors[order])
    new = rng.random((9, d))
    assert np.array_equal(plain.predict(new), shuffled.predict(new))
    np.testing.assert_allclose(shuffled.value_error, errors[order])


@pytest.mark.slow
@given(seeds, st.integers(2, 4), methods, st.integers(-100, 100), st.integers(-100, 100))
def test_units_and_offsets_change_nothing(seed, d, method, x_power, y_power):
    x, y, gradients = sample(9, d, seed)
    x_unit, y_unit, new = np.geomspace(1, 10.0**x_power, d), 10.0**y_power, sample(9, d, 1)[0]
    plain = uq.fit(x, y, gradients, method, 0.01)
    other = (x + 5) * x_unit, (y - 7) * y_unit, gradients * y_unit / x_unit
    moved = uq.fit(*other, method, 0.01 * y_unit)
    back = moved.predict((new + 5) * x_unit) / y_unit + 7
    np.testing.assert_allclose(back, plain.predict(new), atol=1e-4)


@given(seeds, st.sampled_from([np.float32, np.float16, np.int16, np.uint8, object]))
def test_the_number_type_changes_nothing(seed, dtype):
    x = np.random.default_rng(seed).integers(0, 200, (10, 2)).astype(float)
    y = np.round(50 + 40 * smooth(x / 200)[0])
    typed = uq.fit(x.astype(dtype), y.astype(dtype), method="kriging")
    assert np.array_equal(typed.predict(x + 0.5), uq.fit(x, y, method="kriging").predict(x + 0.5))


@given(seeds, inputs, kernels, st.floats(0, 1), st.floats(0, 1))
def test_more_error_never_gives_less_variance(seed, d, kernel, error, extra):
    data, new = sample(8, d, seed), sample(20, d, 1)[0]
    fixed = {"kernel": kernel, "variance": 1.0, "correlation_range": 0.5}
    more = error + extra * np.random.default_rng(seed).random(8)
    sure, unsure = (uq.fit(*data, "gek-le", e, e, **fixed).predict_std(new) for e in (error, more))
    assert (sure >= 0).all()
    assert (unsure**2 >= sure**2 - 1e-9).all()


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 30, 60, 1850, 1880])
def test_awkward_fits_give_no_crash_no_nan_and_no_negative_variance(first):
    assert not [fault for seed in range(first, first + 30) if (fault := awkward_fit_fault(seed))]
