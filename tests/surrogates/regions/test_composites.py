"""Outputs that stop at a limit, are flat somewhere, or jump."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import central_differences, rms, sample

import uqflow as uq
from uqflow.surrogates.regions.boundary import _Classifier, find_boundary
from uqflow.surrogates.regions.models import clipped_std
from uqflow.surrogates.samples import read_samples

X, NEW = uq.designs.sobol(40, 2, 0), uq.designs.sobol(1024, 2, 1)


def limited(x):
    return np.clip(293 + np.sin(2 * x[:, 0]) + x[:, 1] ** 2, 293.4, 294.3)


def cliff(x):
    return np.where(x[:, 0] < 0.3, 0.1, 2.5 + x[:, 1])


def branches(x):
    return np.where(x @ [1, 0.3] < 0.7, np.sin(2 * x[:, 0]) + x[:, 1], 0.2 * x[:, 0] - x[:, 1] ** 2)


def stairs(x):
    return np.floor(2 * x[:, 0] + 0.9 * x[:, 1])


@pytest.fixture(scope="module", params=[limited, cliff, branches, stairs])
def case(request):
    return request.param, uq.fit(X, request.param(X))


@pytest.mark.slow
def test_the_runs_are_kept_and_nearly_every_point_is_right(case):
    formula, model = case
    assert "regions" in str(model)
    np.testing.assert_allclose(model.predict(X), formula(X), atol=0.01)
    errors = np.abs(model.predict(NEW) - formula(NEW))
    assert np.mean(errors < 0.01) > 0.9
    assert np.mean(errors <= 3 * model.predict_std(NEW) + 1e-9) > 0.97


def test_std_covariance_draws_and_gradient_agree(case):
    _, model = case
    points = NEW[np.argsort(-model.predict_std(NEW))[:60:6]]
    std = model.predict_std(points)
    covariance = model.predict_covariance(points)
    np.testing.assert_allclose(covariance.diagonal(), std**2, rtol=1e-4)
    assert np.linalg.eigvalsh(covariance).min() > -1e-9 * covariance.max()
    gaps = model.draw(points, 20_000) - model.predict(points)
    np.testing.assert_allclose(np.sqrt((gaps**2).mean(axis=0)), std, rtol=0.15)
    expected = central_differences(model.predict, NEW[:50], step=1e-5)
    np.testing.assert_allclose(model.predict_gradient(NEW[:50]), expected, atol=1e-3)


def test_it_saves_and_loads(case, tmp_path):
    _, model = case
    model.save(tmp_path / "model.npz")
    loaded = uq.load(tmp_path / "model.npz")
    for name in ("predict", "predict_std", "predict_gradient", "draw"):
        assert np.array_equal(getattr(loaded, name)(NEW[:20]), getattr(model, name)(NEW[:20]))
    assert str(loaded) == str(model)


@pytest.mark.slow
def test_every_row_keeps_its_place_whatever_the_order_and_repeats(case):
    formula, model = case
    rows = np.append(np.random.default_rng(0).permutation(40), [3, 3])
    shuffled = uq.fit(X[rows], formula(X[rows]))
    assert np.array_equal(shuffled.predict(NEW), model.predict(NEW))
    check = shuffled.leave_one_out()
    np.testing.assert_allclose(check.observed, formula(X[rows]))
    np.testing.assert_array_equal(check.predicted, model.leave_one_out().predicted[rows])
    assert (shuffled.value_error.shape, shuffled.gradient_error.shape) == ((42,), (42, 2))
    assert np.isfinite([*shuffled.hyperparameters.values(), *shuffled.variogram().fitted]).all()


def test_a_limit_is_met_exactly_and_never_passed():
    model = uq.fit(X, limited(X))
    assert "clipped at 293.4 and 294.3" in str(model)
    assert rms(model.predict(NEW) - limited(NEW)) < 1e-3
    draws = model.draw(3 * NEW[:200] - 1, 20)
    assert (draws.min(), draws.max()) == (293.4, 294.3)


@pytest.mark.slow
@pytest.mark.parametrize("formula", [limited, cliff, branches])
def test_gradients_and_a_logarithmic_input_go_with_regions(formula):
    x, slopes = X[:24], central_differences(formula, X[:24])
    model = uq.fit(np.exp(x), formula(x), slopes / np.exp(x), log_inputs=[0, 1])
    assert "regions" in str(model)
    assert np.mean(np.abs(model.predict(np.exp(NEW)) - formula(NEW)) < 0.01) > 0.88


@pytest.mark.slow
def test_a_studys_composite_takes_a_frame_by_name():
    frame = pd.DataFrame(X, columns=["a", "b"]).assign(y=cliff(X))
    model = uq.analyse(frame, dict.fromkeys("ab", stats.uniform())).model
    assert np.array_equal(model.predict(frame[["b", "a"]]), model.predict(X))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("x", "formula"),
    [
        (X, lambda x: np.round(np.sin(2 * x[:, 0]) + x[:, 1], 1)),
        (X, lambda x: np.sin(9 * x[:, 0]) * np.cos(7 * x[:, 1])),
        (X, lambda x: x[:, 0] + np.random.default_rng(0).normal(size=40)),
        (np.vstack([X[:10] * [1, 0], X[:10] * [0, 1]]), lambda x: x[:, 0] ** 2),
    ],
    ids=["rounded", "wavy", "noisy", "an input without effect"],
)
def test_what_only_looks_rough_stays_one_function(x, formula):
    assert not uq.fit(x, formula(x)).parts


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_crowded_runs_among_a_few_far_ones_make_no_jump(seed):
    rng = np.random.default_rng(seed)
    x = np.vstack([rng.random((10, 3)), rng.normal(0.4, 0.015, (34, 3))])
    mass, diffusivity, place = (x * [6, 0.1, 3] + [7, 0.02, 0]).T
    plumes = (
        mass / np.sqrt(diffusivity * time) * np.exp(-(distance**2) / (4 * diffusivity * time))
        for distance, time in ((2.5, 45), (2.5 - place, 15))
    )
    assert not uq.fit(x, sum(plumes), quick=True).parts


def test_smooth_turns_the_search_off_and_still_keeps_the_flat_runs():
    model = uq.fit(X, cliff(X), smooth=True)
    assert not model.parts
    assert np.abs(model.predict(X) - cliff(X)).max() < 0.5


def test_many_runs_are_classified_from_the_telling_ones():
    x = sample(1500, 2)[0]
    samples = read_samples(x, np.hypot(*(x - 0.5).T), None, None, None)
    boundary = find_boundary(samples, samples.y < 0.3)
    inside = boundary.model.predict(NEW) > 0
    assert np.mean(inside == (np.hypot(*(NEW - 0.5).T) < 0.3)) > 0.99


def test_the_classifiers_gradient_is_that_of_its_evidence(monkeypatch):
    monkeypatch.setattr("uqflow.gp.censoring._TOLERANCE", 1e-7)
    classifier = _Classifier(X[:12] - 0.5, np.sign(X[:12] @ [1, 0.5] - 0.7))
    point = classifier.prior.mean + np.array([-0.5, 0.2, -0.1])
    expected = central_differences(classifier.deviance, point, step=1e-3)
    np.testing.assert_allclose(classifier.differentiate(point)[1], expected, atol=0.15)


@given(st.floats(-4, 4), st.floats(0.1, 3), st.sampled_from([(-1, 2), (0, np.inf), (-np.inf, 0)]))
def test_the_std_of_a_clipped_normal_is_its_integral(mean, std, limits):
    def square(z):
        gap = np.clip(mean + std * z, *limits) - np.clip(mean, *limits)
        return gap**2 * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    z = np.linspace(-9, 9, 20_001)
    expected = np.sqrt(integrate.trapezoid(square(z), z))
    found = clipped_std(np.array([mean]), np.array([std]), limits)
    assert found[0] == pytest.approx(expected, abs=1e-5)


def test_a_side_with_few_samples_keeps_to_stated_bounds():
    y = np.where(X[:, 0] > 0.9, 1 + X[:, 1], 0.0)
    draws = uq.fit(X, y, bounds=(0, 2.1)).draw(2 * NEW[:300], 50)
    assert (draws.min(), draws.max()) == (0, 2.1)


def test_a_note_from_one_side_names_the_callers_rows():
    x = uq.designs.sobol(40, 2, 0)
    y = np.where(x[:, 0] < 0.3, 0, 2 + x[:, 0] + x[:, 1] ** 2)
    again = np.flatnonzero(y)[5]
    with pytest.warns(uq.UqflowWarning, match=f"rows {again}, 40 repeat a point"):
        model = uq.fit(np.vstack([x, x[again]]), np.append(y, y[again] + 0.01))
    assert model.parts
