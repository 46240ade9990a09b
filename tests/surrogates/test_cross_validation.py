"""The check that a verdict rests on, and the intervals that follow from it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import rms, sample, smooth

import uqflow as uq
from benchmarks.few_run_functions import FEW_RUN_FUNCTIONS
from benchmarks.rough_functions import flare
from uqflow.surrogates.checking.folds import folds_of, twin_groups
from uqflow.surrogates.checking.widening import shortfall, widened_to
from uqflow.surrogates.job import Job

REACTOR = FEW_RUN_FUNCTIONS["reactor"]


@pytest.mark.slow
def test_two_runs_an_input_state_the_error_of_new_points():
    new, stated, held = uq.designs.sobol(512, 8, 0), [], []
    for seed in range(5):
        x = uq.designs.latin_hypercube(16, 8, seed)
        model = uq.fit(x, REACTOR(x))
        misses = model.predict(new) - REACTOR(new)
        stated.append(rms(model.cross_validate().residuals) / rms(misses))
        held.append(np.mean(np.abs(misses) < 1.645 * model.predict_std(new)))
    assert 0.7 < np.median(stated) < 2
    assert np.mean(held) > 0.8


def test_a_named_method_is_checked_by_plain_fits_to_the_other_folds():
    x, y, _ = sample(12, 4)
    model = uq.fit(x, y, method="kriging")
    expected = np.empty(12)
    for held in model.refits._folds:
        rows = held[model.sample_of_row]
        expected[rows] = uq.fit(x[~rows], y[~rows], method="kriging").predict(x[rows])
    np.testing.assert_allclose(model.cross_validate().predicted, expected, atol=1e-6)
    assert rms(model.cross_validate().residuals) > rms(model.leave_one_out().residuals)


def test_many_runs_beside_few_parameters_need_no_refit(monkeypatch):
    monkeypatch.setattr(Job, "on", lambda *_: pytest.fail("it was fitted again"))
    x = uq.designs.sobol(32, 2, 0)
    model = uq.fit(x, *smooth(x))
    np.testing.assert_allclose(model.cross_validate().predicted, model.leave_one_out().predicted)


def test_a_saved_model_keeps_its_check_and_its_widening(tmp_path):
    x = uq.designs.latin_hypercube(16, 8, 1)
    (model := uq.fit(x, REACTOR(x))).save(tmp_path / "model.npz")
    loaded, new = uq.load(tmp_path / "model.npz"), uq.designs.sobol(8, 8, 0)
    np.testing.assert_array_equal(loaded.predict_std(new), model.predict_std(new))
    for part in ("residuals", "std"):
        np.testing.assert_array_equal(
            getattr(loaded.cross_validate(), part), getattr(model.cross_validate(), part)
        )


def saltelli(rng):
    bases, swap = rng.random((6, 2, 5)), np.eye(5, dtype=bool)
    return np.vstack([[a, *np.where(swap, b, a)] for a, b in bases]), np.repeat(range(6), 6)


def morris(rng):
    steps = np.tril(np.full((6, 5), 0.4), -1)
    return np.vstack([a + steps for a in 0.6 * rng.random((6, 5))]), np.repeat(range(6), 6)


def clusters(rng):
    centres = np.repeat(uq.designs.sobol(16, 3, 0), 2, axis=0)
    return centres + 1e-3 * rng.standard_normal(centres.shape), np.repeat(range(16), 2)


def grid(_):
    return np.indices((5, 5)).reshape(2, -1).T / 4, np.arange(25)


def spread(_):
    return uq.designs.sobol(32, 6, 0), np.arange(32)


@pytest.mark.parametrize("design", [saltelli, morris, clusters, grid, spread])
def test_near_twins_and_only_those_leave_together(design):
    x, expected = design(np.random.default_rng(0))
    groups = twin_groups(x)
    np.testing.assert_array_equal(groups[:, None] == groups, expected[:, None] == expected)


@given(st.integers(4, 40), st.integers(1, 5), st.integers(0, 99))
def test_no_fold_splits_a_group(count, inputs, seed):
    x = np.random.default_rng(seed).random((count, inputs)).round(1)
    groups = twin_groups(x)
    folds = folds_of(x, groups)
    assert all(np.ptp(folds[groups == each]) == 0 for each in groups)


@pytest.mark.parametrize("size", [0.5, 1, 4])
def test_the_shortfall_of_normal_errors_is_their_size(size):
    errors = size * stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000)
    assert shortfall(errors, np.ones_like(errors), 0) == pytest.approx(size, rel=0.02)


@pytest.mark.slow
def test_a_function_of_one_direction_is_learned_from_exact_gradients():
    function, new = FEW_RUN_FUNCTIONS["one direction"], uq.designs.sobol(256, 10, 0)
    for seed in range(2):
        x = uq.designs.latin_hypercube(20, 10, seed)
        model = uq.fit(x, function(x), function.gradients(x))
        assert rms(model.predict(new) - function(new)) < 1e-3


def test_a_steep_side_is_not_extrapolated_over_a_doubtful_boundary():
    x, new = uq.designs.sobol(80, 3, 0), uq.designs.sobol(4096, 3, 1)
    predicted = uq.fit(x, y := flare(*x.T)).predict(new)
    assert predicted.max() < 3 * y.max()
    assert predicted.std() < 1.5 * flare(*new.T).std()


@pytest.mark.slow
def test_each_region_is_widened_to_its_own_misses():
    x = uq.designs.sobol(32, 2, 0)
    is_left = x[:, 0] < 0.5
    model = uq.fit(
        x, np.where(is_left, np.sin(5 * x[:, 1]), 9 + np.cos(6 * x.sum(axis=1))), quick=True
    )
    new = x + 0.01
    before = model.predict_std_on_side(new)

    def misses(model):
        return np.where(is_left, 0.1, 1e3) * before, model.predict_std_on_side(new)

    gains = widened_to(misses, model, x, 0, is_random=False).predict_std_on_side(new) / before
    assert np.median(gains[is_left]) == 1
    assert np.median(gains[~is_left]) > 300
