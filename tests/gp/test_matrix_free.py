import numpy as np
import pytest
from support import memory_under, rms, sample

import uqflow as uq
from uqflow.gp import matrix_free, preconditioners
from uqflow.gp.conjugate_gradients import ProjectedCG
from uqflow.gp.kernels import KERNELS, Anova
from uqflow.gp.kernels.radial import Matern52
from uqflow.gp.process import Observations, Process
from uqflow.gp.sites import Sites
from uqflow.surrogates import conditioning
from uqflow.surrogates.estimation import subsets

X, Y, GRADIENTS = sample(200, 4)
NEW, TRUTH, _ = sample(300, 4, seed=1)
FIXED = {"variance": 1.0, "correlation_range": 0.6, "trend": "linear"}


@pytest.fixture
def small_dense_limit(monkeypatch):
    return lambda: monkeypatch.setattr(conditioning, "MOST_DENSE_EQUATIONS", 100)


@pytest.mark.parametrize("kernel", [*KERNELS.values(), Anova(Matern52(), np.array([-1.0, 0, 2]))])
@pytest.mark.parametrize("cache", [0, 2**30])
def test_the_product_is_that_of_the_matrix(kernel, cache, monkeypatch):
    monkeypatch.setattr(matrix_free, "_CACHE_BYTES", cache)
    rng = np.random.default_rng(0)
    sites = Sites(rng.random((150, 3)), (rng.random((150, 3)) < 0.7) & kernel.differentiable)
    stretch, weights = rng.normal(size=(3, 3)), rng.normal(size=sites.size)
    process = Process(kernel, None, None, Observations(sites, None, None, None))
    expected = kernel.gram(stretch, sites)[0] @ weights
    np.testing.assert_allclose(
        matrix_free.Correlations(process, stretch)(weights), expected, atol=1e-9
    )


@pytest.mark.parametrize("terms", [0, 1, 4])
def test_the_iteration_solves_the_kriging_system(terms):
    rng = np.random.default_rng(terms)
    root, drift, data = rng.normal(size=(40, 60)), rng.normal(size=(40, terms)), rng.normal(size=40)
    matrix = root @ root.T
    bordered = np.block([[matrix, drift], [drift.T, np.zeros((terms, terms))]])
    solver = ProjectedCG(matrix.dot, np.diag(1 / matrix.diagonal()).dot, drift)
    weights, coefficients, left = solver.solve(data, np.zeros(40), np.full(40, 1e10), 200)
    expected = np.linalg.solve(bordered, np.append(data, np.zeros(terms)))
    np.testing.assert_allclose(np.append(weights, coefficients), expected, atol=1e-9)
    assert left < 1


@pytest.mark.slow
@pytest.mark.parametrize("kernel", ["gaussian", "matern52"])
@pytest.mark.parametrize("method", ["kriging", "gek-le"])
def test_both_paths_agree(method, kernel, small_dense_limit):
    rng = np.random.default_rng(2)
    data = X, Y + 0.003 * rng.normal(size=200), GRADIENTS + 0.05 * rng.normal(size=(200, 4))
    dense = uq.fit(*data, method, 0.003, 0.05, kernel=kernel, **FIXED)
    small_dense_limit()
    free = uq.fit(*data, method, 0.003, 0.05, kernel=kernel, **FIXED)
    assert isinstance(free.posterior, matrix_free.MatrixFreePosterior)
    assert (np.abs(free.predict(NEW) - dense.predict(NEW)) < 0.5 * dense.predict_std(NEW)).all()
    assert np.corrcoef(free.predict_std(NEW), dense.predict_std(NEW))[0, 1] > 0.8
    assert 0.2 < rms(free.predict_std(NEW)) / rms(free.predict(NEW) - TRUTH) < 5


@pytest.mark.slow
def test_a_large_fit_moves_there_by_itself_and_saves_and_loads(tmp_path):
    x, y, gradients = sample(800, 6)
    model = uq.fit(
        x, y, gradients + 0.05 * np.random.default_rng(0).normal(size=x.shape), quick=True
    )
    new, truth, _ = sample(200, 6, seed=1)
    assert rms(model.predict(new) - truth) < 0.003
    assert len(model.leave_one_out().observed) == 80
    model.save(tmp_path / "large.npz")
    loaded = uq.load(tmp_path / "large.npz")
    assert np.array_equal(loaded.predict(new), model.predict(new))
    assert np.array_equal(loaded.predict_std(new), model.predict_std(new))
    assert "matrix-free" in str(loaded)


def test_few_samples_in_many_inputs_agree_with_the_dense_path(small_dense_limit, monkeypatch):
    monkeypatch.setattr(preconditioners, "_JOINT_EQUATIONS", 400)
    data, new = sample(40, 30), sample(100, 30, seed=1)[0]
    options = {"variance": 1.0, "correlation_range": np.geomspace(0.5, 50, 30), "trend": "linear"}
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(30, 30))).Q
    dense = uq.fit(*data, "gek-ne", axes=axes, **options)
    small_dense_limit()
    free = uq.fit(*data, "gek-ne", axes=axes, **options)
    assert (np.abs(free.predict(new) - dense.predict(new)) < 0.5 * dense.predict_std(new)).all()


def test_precise_data_with_long_ranges_and_a_trend_converge(small_dense_limit):
    data, new = sample(60, 12), sample(100, 12, seed=1)[0]
    options = {"variance": 1.0, "correlation_range": np.geomspace(1, 1e3, 12), "trend": "linear"}
    dense = uq.fit(*data, "gek-ne", nugget=1e-7, **options)
    small_dense_limit()
    free = uq.fit(*data, "gek-ne", nugget=1e-7, **options)
    assert (np.abs(free.predict(new) - dense.predict(new)) < 0.5 * dense.predict_std(new)).all()


def test_noise_in_the_held_out_values_is_not_taken_for_model_error(small_dense_limit):
    x, y, _ = sample(1000, 2)
    new = sample(100, 2, seed=1)[0]
    noisy = [y + 0.1 * np.random.default_rng(seed).normal(size=1000) for seed in range(5)]
    dense = uq.fit(x, noisy[0], None, "kriging", 0.1, **FIXED).predict_std(new)
    small_dense_limit()
    free = [uq.fit(x, each, None, "kriging", 0.1, **FIXED).predict_std(new) for each in noisy]
    np.testing.assert_allclose(np.median(free, axis=0), dense, rtol=0.1)


def test_a_likelihood_profile_needs_no_full_matrix(small_dense_limit, monkeypatch):
    small_dense_limit()
    monkeypatch.setattr(subsets, "_SEARCHED_EQUATIONS", 100)
    model = uq.fit(X, Y, GRADIENTS, "gek-le", 0.01, 0.1, variance=1.0)
    with memory_under(8 * 1000**2):
        model.likelihood_profile("range 0", [0.5, 1])


def test_an_iteration_that_falls_short_says_so(small_dense_limit, monkeypatch):
    small_dense_limit()
    monkeypatch.setattr(matrix_free, "MOST_ITERATIONS", 2)
    with pytest.warns(uq.UqflowWarning, match="did not converge in 2 iterations"):
        uq.fit(X, Y, GRADIENTS, "gek-ne", kernel="matern32", nugget=1e-9, **FIXED)


def test_noise_that_stalls_the_iteration_is_found(small_dense_limit, monkeypatch):
    small_dense_limit()
    monkeypatch.setattr(preconditioners, "MOST_ANCHORS", 60)
    noisy = GRADIENTS + 0.1 * np.random.default_rng(0).normal(size=GRADIENTS.shape)
    with pytest.warns(uq.UqflowWarning, match="raised to what held-out samples show"):
        model = uq.fit(X, Y, noisy, "gek-ne", **FIXED)
    assert 0.05 < rms(model.gradient_error) < 0.15
    assert rms(model.predict(NEW) - TRUTH) < 0.02


def test_the_preconditioner_needs_memory_in_proportion_to_its_columns():
    posterior = uq.fit(X, Y, GRADIENTS, "gek-ne", **FIXED).posterior
    process, hyper = posterior.process, posterior.hyper
    features = preconditioners.Features(process, hyper.stretch)
    low_rank = preconditioners.LowRank(features, features.noise(process.observations, hyper, 1e-4))
    columns = np.ones((process.sites.size, 200))
    low_rank.solve(columns[:, 0])
    with memory_under(15 * columns.nbytes):
        low_rank.solve(columns)
