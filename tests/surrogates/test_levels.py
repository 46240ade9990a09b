"""Models of a finest level that rest on cheaper ones."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import qmc, uniform

import uqflow as uq
from uqflow.inputs import Inputs
from uqflow.surrogates.levels.model import with_doubt_of

GRID = np.linspace(0, 1, 101)


def forrester(x):
    return (6 * x - 2) ** 2 * np.sin(12 * x - 4)


def coarse_forrester(x):
    return 0.5 * forrester(x) + 10 * (x - 0.5) - 5


def stacked(*levels):
    """x, y and level from a pair (x, y) for each level."""
    x, y = (np.concatenate(each) for each in zip(*levels, strict=True))
    return x, y, np.repeat(range(len(levels)), [len(each) for each, _ in levels])


def fit_levels(*levels, **options):
    x, y, level = stacked(*levels)
    return uq.fit(x, y, level=level, **options)


def relative_error(model, x, y):
    return np.sqrt(np.mean((model.predict(x) - y) ** 2)) / y.std()


def cube(n, d, seed=0):
    return qmc.Halton(d, seed=seed).random(n)


CHEAP, DEAR = np.linspace(0, 1, 14), np.array([0.03, 0.21, 0.44, 0.58, 0.81, 0.97])


@pytest.fixture(scope="module")
def not_nested():
    return fit_levels((CHEAP, coarse_forrester(CHEAP)), (DEAR, forrester(DEAR)))


def test_fixed_hyperparameters_give_the_recursive_formulas_of_co_kriging():
    cheap = np.linspace(0, 1, 9)
    dear, at, theta, variance = cheap[::2], GRID[3::10], 0.12, 4.0

    def kriging(x, y, terms, terms_at):
        def kernel(a, b):
            return variance * np.exp(-((a[:, None] - b) ** 2) / (2 * theta**2))

        system = np.block([[kernel(x, x), terms], [terms.T, np.zeros((terms.shape[1],) * 2)]])
        right = np.vstack([kernel(x, at), terms_at.T])
        weights, solution = (np.linalg.solve(system, b) for b in (right, np.r_[y, 0 * terms[0]]))
        return solution @ right, kernel(at, at) - right.T @ weights, solution[-1]

    low, of_low, _ = kriging(cheap, coarse_forrester(cheap), np.ones((9, 1)), np.ones((len(at), 1)))
    terms = (np.column_stack([np.ones(len(z)), z]) for z in (coarse_forrester(dear), low))
    mean, own, rho = kriging(dear, forrester(dear), *terms)

    fixed = {"method": "kriging", "correlation_range": theta, "variance": variance}
    model = fit_levels((cheap, coarse_forrester(cheap)), (dear, forrester(dear)), **fixed)
    covariance = own + rho**2 * of_low
    np.testing.assert_allclose(model.predict(at), mean, atol=1e-6)
    np.testing.assert_allclose(model.predict_covariance(at), covariance, atol=1e-6)
    np.testing.assert_allclose(model.predict_std(at) ** 2, covariance.diagonal(), atol=1e-6)
    np.testing.assert_allclose(model.draw(at, 20_000).var(axis=0), covariance.diagonal(), rtol=0.06)
    drawn = model.realisations(GRID[:, None], 20_000, np.random.default_rng(0))
    spread = drawn(at[:, None], rough=True).var(axis=0)
    np.testing.assert_allclose(spread, covariance.diagonal(), rtol=0.06)
    parts = (with_doubt_of(level, model).predict_covariance(at) for level in (0, 1))
    np.testing.assert_allclose([*parts], [rho**2 * of_low, own], atol=1e-6)


def test_levels_need_not_share_points(not_nested):
    alone = uq.fit(DEAR, forrester(DEAR))
    errors = (relative_error(each, GRID, forrester(GRID)) for each in (not_nested, alone))
    assert next(errors) < 0.1 * next(errors)
    assert not_nested.levels_used == (0, 1)
    assert not_nested.factor == pytest.approx(2, abs=0.05)
    np.testing.assert_allclose(not_nested.leave_one_out().observed, forrester(DEAR))


def test_the_finest_samples_are_certain_although_the_cheaper_level_is_not_known_there():
    cheap = np.linspace(0, 1, 7)
    model = fit_levels((cheap, forrester(cheap) - 3), (DEAR, forrester(DEAR)), method="kriging")
    np.testing.assert_allclose(model.predict(DEAR), forrester(DEAR), atol=1e-5)
    assert (model.predict_std(DEAR) < 0.01 * model.below.predict_std(DEAR)).all()  # the nugget


def test_fine_samples_that_all_miss_a_peak_still_show_the_link():
    def peaked(x):
        return np.exp(-(((x - 0.7) / 0.06) ** 2)) + 0.02 * np.sin(23 * x)

    cheap = np.union1d(GRID[::3], DEAR)
    model = fit_levels((cheap, peaked(cheap)), (DEAR, peaked(DEAR) + 1e-3 * DEAR), quick=True)
    assert model.predict([0.7])[0] == pytest.approx(peaked(0.7), rel=0.05)


@pytest.mark.slow
def test_a_useless_level_leaves_the_model_of_the_finest_alone():
    x, at = cube(40, 3), cube(50, 3, seed=1)
    y = np.exp(x[:12, 0] - x[:12, 1])
    model = fit_levels((x, np.sin(9 * x[:, 2])), (x[:12], y))
    assert model.levels_used == (1,)
    assert "level 0" in model.describe()["left out"]
    np.testing.assert_array_equal(model.predict(at), uq.fit(x[:12], y).predict(at))


def test_a_useless_level_between_two_others_is_passed_over():
    noise = np.random.default_rng(0).normal(size=len(CHEAP))
    model = fit_levels((CHEAP, coarse_forrester(CHEAP)), (CHEAP, noise), (DEAR, forrester(DEAR)))
    assert model.levels_used == (0, 2)


@pytest.mark.slow
def test_a_coarse_adjoint_serves_fine_values():
    rates = 2.0 * 0.8 ** np.arange(10)
    x, at = 1 + cube(12, 10), 1 + cube(200, 10, seed=1)

    def fine(x):
        return 1.1 * np.log(x @ rates) ** 2 + 0.01 * x[:, 0]

    total = x @ rates
    slopes = np.vstack([np.outer(2 * np.log(total) / total, rates), np.full((6, 10), np.nan)])
    points, y, level = stacked((x, np.log(total) ** 2), (x[:6], fine(x[:6])))
    model = uq.fit(points, y, slopes, level=level, log_inputs=[0, 3])
    assert relative_error(model, at, fine(at)) < 0.03
    steps = 1e-4 * np.eye(10)
    differences = (model.predict(at[0] + steps) - model.predict(at[0] - steps)) / 2e-4
    np.testing.assert_allclose(model.predict_gradient(at[:1])[0], differences, rtol=1e-3)


@pytest.mark.slow
def test_each_level_has_errors_of_its_own():
    rng = np.random.default_rng(0)
    x, y, level = stacked((CHEAP, np.sin(5 * CHEAP)), (DEAR, 2 * np.sin(5 * DEAR) + DEAR))
    slopes = np.where(level, 10, 5) * np.cos(5 * x) + np.where(level, 1, rng.normal(0, 0.5, len(x)))
    found = uq.fit(x, y, slopes, level=level)
    assert found.below.gradient_error.mean() == pytest.approx(0.5, rel=0.5)
    assert found.gradient_error.max() < 0.05
    stated = uq.fit(x, y, slopes, gradient_error=np.where(level, 0.25, np.nan), level=level)
    np.testing.assert_allclose(stated.gradient_error, 0.25)
    np.testing.assert_array_equal(stated.below.gradient_error, found.below.gradient_error)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.sampled_from([-1e3, 1e-4, 7.0]), st.floats(-10, 10), st.integers(0, 100))
def test_the_cheaper_levels_units_and_the_order_of_the_rows_do_not_matter(unit, offset, seed):
    options = {"method": "kriging", "correlation_range": 0.15}
    x, y, level = stacked((CHEAP, coarse_forrester(CHEAP)), (DEAR, forrester(DEAR)))
    order = np.random.default_rng(seed).permutation(len(x))
    changed = np.where(level, y, unit * (y + offset))
    one = uq.fit(x, y, level=level, **options)
    other = uq.fit(x[order], changed[order], level=3 * level[order] + 1, **options)
    np.testing.assert_allclose(other.predict(GRID), one.predict(GRID), atol=1e-4)
    np.testing.assert_allclose(other.predict_std(GRID), one.predict_std(GRID), rtol=1e-2, atol=1e-3)


@pytest.mark.slow
def test_three_levels_with_categories_and_bounds_are_saved_whole(tmp_path):
    frame = pd.DataFrame({"t": cube(30, 1)[:, 0], "steel": ["hard", "soft"] * 15})
    y = np.sin(8 * frame["t"]) + (frame["steel"] == "soft") + 1.2
    rows = np.r_[0:30, 0:10, 0:6]
    level = np.repeat([0, 1, 2], [30, 10, 6])
    x = frame.iloc[rows].reset_index(drop=True)
    values = y.to_numpy()[rows] + 0.1 * (level > 0) * x["t"].to_numpy() - 0.1 * (level > 1)
    model = uq.fit(x, values, level=level, bounds=(0.1, None), quick=True)
    model.save(tmp_path / "model.npz")
    loaded, at = uq.load(tmp_path / "model.npz"), frame.assign(t=3 * frame["t"] - 1)
    assert loaded.levels_used == model.levels_used == (0, 1, 2)
    assert loaded.describe() == model.describe()
    assert model.predict(at).min() >= 0.1
    np.testing.assert_allclose(loaded.predict(at), model.predict(at), atol=1e-8)
    np.testing.assert_allclose(loaded.predict_std(at), model.predict_std(at), rtol=1e-3, atol=1e-7)


def test_two_fine_samples_cannot_check_a_cheaper_level():
    with pytest.warns(UserWarning, match="has 2 samples, and it takes 3"):
        model = fit_levels((CHEAP, forrester(CHEAP)), (DEAR[:2], forrester(DEAR[:2])))
    assert model.levels_used == (1,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"level": [0, 1]}, r"level has shape \(2,\); expected \(6,\)"),
        ({"level": [0, 0, 0, 1, 1, -1]}, "a whole number, from 0"),
        ({"level": [0, 0, 0.5, 1, 1, 1]}, "a whole number, from 0"),
        ({"level": [0, 0, np.nan, 1, 1, 1]}, "a whole number, from 0"),
        ({"level": [0, 0, 0, 1, 1, 1], "mean": 0.0}, "cheaper level is the trend"),
        ({"level": [0, 0, 0, 1, 1, 1], "trend": np.sin}, "cheaper level is the trend"),
    ],
)
def test_bad_levels_are_refused(arguments, message):
    with pytest.raises(uq.InputError, match=message):
        uq.fit(DEAR, DEAR**2, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_level_of_mere_scatter_is_not_linked(seed):
    x = Inputs({"a": uniform(), "b": uniform()}).sample(24, seed)
    y = np.r_[np.sin(40 * x[:, 0] + 90 * x[:, 1] ** 2), np.exp(x[:6, 0]) * x[:6, 1]]
    model = uq.fit(np.vstack([x, x[:6]]), y, level=[0] * 24 + [1] * 6, quick=True)
    assert model.levels_used == (1,)
