"""Kinds of input that are known to break Kriging codes."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der
from support import memory_under, rms, sample
from threadpoolctl import threadpool_limits

import uqflow as uq

LINE = np.linspace(0, 1, 101)
X, Y, GRADIENTS = sample(20, 4)
NEW, TRUTH, _ = sample(300, 4, seed=1)
by_values = pytest.mark.parametrize("method", ["auto", "kriging"])
by_gradients = pytest.mark.parametrize("method", ["auto", "gek-ne", "gek-le"])


def error(model):
    return rms(model.predict(NEW) - TRUTH)


@by_values
def test_an_exact_repeat_changes_nothing(method):
    repeated = uq.fit([0, 0.5, 0.5, 1], [0, 1, 1, 0.5], method=method)
    plain = uq.fit([0, 0.5, 1], [0, 1, 0.5], method=method)
    assert np.array_equal(repeated.predict(LINE), plain.predict(LINE))
    assert np.array_equal(repeated.predict_std(LINE), plain.predict_std(LINE))


@by_values
@pytest.mark.parametrize("twin", [0.5, 0.5 + 1e-11])
def test_a_repeat_with_another_value_is_noise(method, twin):
    with pytest.warns(uq.UqflowWarning, match="rows 1, 2 repeat a point with different values"):
        model = uq.fit([0, 0.5, twin, 1], [0, 1, 1.1, 0.2], method=method)
    assert model.predict([0.5])[0] == pytest.approx(1.05, abs=0.04)
    assert 0.02 < model.value_error[1] < 0.2


def test_a_repeat_with_another_gradient_is_noise():
    x, y, gradients = (np.concatenate([array, array[:1]]) for array in (X, Y, GRADIENTS))
    gradients[-1] *= 1.2
    with pytest.warns(uq.UqflowWarning, match="rows 0, 20 repeat a point with different gradients"):
        assert error(uq.fit(x, y, gradients, "gek-ne")) < 0.05


@pytest.mark.slow
@by_values
def test_a_dense_grid_with_two_points_nearly_on_top_of_each_other(method):
    def formula(x):
        return x[:, 0] + x[:, 1] ** 2

    grid = np.reshape(np.meshgrid(*[np.linspace(0, 1, 29)] * 2), (2, -1)).T
    x = np.vstack([grid, [0.31, 0.31], [0.31 + 1e-10, 0.31]])
    model = uq.fit(x, formula(x), method=method)
    assert np.abs(model.predict(NEW[:, :2]) - formula(NEW[:, :2])).max() < 1e-4


@by_values
def test_refining_a_grid_never_raises_the_error_above_the_nuggets_level(method):
    previous = np.inf
    for count in (16, 64, 256):
        x = np.linspace(0, 1, count)
        model = uq.fit(x, np.sin(9 * x), method=method)
        worst = np.abs(model.predict(LINE) - np.sin(9 * LINE)).max()
        assert worst < max(min(previous, 1e-3), model.nugget**0.5)
        previous = worst


@by_gradients
def test_values_and_slopes_given_as_flat_lists_are_reproduced(method):
    x = np.array([0.0, 4, 8])
    y, slopes = x * np.sin(x), np.sin(x) + x * np.cos(x)
    exact = {"gradient_error": 0} if method == "gek-le" else {}
    model = uq.fit(list(x), list(y), list(slopes), method, **exact)
    np.testing.assert_allclose(model.predict(x), y, atol=1e-4)
    np.testing.assert_allclose(model.predict_gradient(x)[:, 0], slopes, atol=2e-3)


@by_gradients
def test_gradients_help_on_rosenbrock(method):
    x, new = 4 * X[:, :2] - 2, 4 * NEW[:, :2] - 2
    with_them = uq.fit(x, rosen(x.T), [rosen_der(point) for point in x], method)
    without = uq.fit(x, rosen(x.T), method="kriging")
    errors = [rms(model.predict(new) - rosen(new.T)) for model in (with_them, without)]
    assert errors[0] < 0.1 * errors[1]


@by_values
@pytest.mark.parametrize(
    ("x", "y", "message", "expected"),
    [
        (X, np.full(20, 3.7), "the output is constant", 3.7),
        (X[:1], Y[:1], "one sample cannot tell", Y[0]),
        (X * [1, 0, 1, 1], X[:, 0], "column 1 of x never varies", NEW[:, 0]),
    ],
)
def test_what_cannot_be_learned_is_said(method, x, y, message, expected):
    with pytest.warns(uq.UqflowWarning, match=message):
        model = uq.fit(x, y, method=method)
    np.testing.assert_allclose(model.predict(NEW), expected, atol=1e-2)
    assert np.isfinite(model.predict_std(NEW)).all()
    assert message in str(model)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "kriging", "gek-ne", "gek-le"])
def test_wild_units_and_an_offset_change_nothing(method):
    units = np.array([1e10, 1e-7, 1, 1])
    plain, wild = (
        uq.fit(X, Y, GRADIENTS, method),
        uq.fit(X * units, Y + 1e6, GRADIENTS / units, method),
    )
    tolerance = 1e-3 * error(plain) + 1e-6
    assert rms(wild.predict(NEW * units) - 1e6 - plain.predict(NEW)) < tolerance
    assert rms(wild.predict_std(NEW * units) - plain.predict_std(NEW)) < tolerance


@pytest.mark.slow
@by_values
def test_errors_across_eight_orders_of_magnitude(method):
    x, y, _ = sample(100, 2)
    errors = np.geomspace(1e-8, 1, 100)
    noisy = y + errors * np.random.default_rng(0).normal(size=100)
    model = uq.fit(x, noisy, method=method, value_error=errors)
    assert (model.predict_std(np.vstack([x, NEW[:, :2]])) >= 0).all()
    assert rms(model.predict(x) - y) < 1e-3


@pytest.mark.slow
@by_gradients
@pytest.mark.parametrize("missing", [np.s_[:, 2:], np.s_[::2]])
def test_the_gradients_that_are_known_are_used(method, missing):
    gradients = GRADIENTS.copy()
    gradients[missing] = np.nan
    assert error(uq.fit(X, Y, gradients, method)) < 0.6 * error(uq.fit(X, Y, method="kriging"))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", "gek-le"])
def test_a_wild_gradient_with_a_matching_error_is_as_good_as_absent(method):
    wild, absent, errors = GRADIENTS.copy(), GRADIENTS.copy(), np.full((20, 4), 1e-3)
    wild[5] *= 100
    absent[5], errors[5] = np.nan, np.abs(wild[5])
    with_it, without = (uq.fit(X, Y, g, method, gradient_error=errors) for g in (wild, absent))
    assert rms(with_it.predict(NEW) - without.predict(NEW)) < 0.1 * error(without)


@pytest.mark.slow
@by_gradients
@pytest.mark.parametrize(
    ("factors", "message"),
    [(-1, r"be -[01]"), (1000, r"be 0\.00"), (1e-3, "be 1"), ([57.3, 1, 1, 1], "in column 0")],
)
def test_gradients_of_the_wrong_sign_or_unit_warn(method, factors, message):
    with pytest.warns(uq.UqflowWarning, match=f"gradients and values disagree.*{message}"):
        uq.fit(X, Y, GRADIENTS * factors, method)


def test_a_million_points_take_little_memory():
    model = uq.fit(X[:10], Y[:10], GRADIENTS[:10], "gek-ne")
    points = np.random.default_rng(0).random((1_000_000, 4))
    with memory_under(150e6):
        mean, std = model.predict(points), model.predict_std(points)
    np.testing.assert_allclose(mean[-5:], model.predict(points[-5:]))
    np.testing.assert_allclose(std[-5:], model.predict_std(points[-5:]))


@pytest.mark.slow
def test_the_number_of_threads_changes_nothing():
    with threadpool_limits(1):
        alone = uq.fit(X, Y, GRADIENTS).predict(NEW)
    with threadpool_limits(2):
        assert np.array_equal(uq.fit(X, Y, GRADIENTS).predict(NEW), alone)


def test_too_many_equations_are_refused_with_the_memory_they_need():
    with pytest.raises(uq.InputError, match=r"110,000 values and.*limit is 100,000.* 290\.4 GB"):
        uq.fit(*sample(11_000, 9))
