from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from support import central_differences, rms, sample

import uqflow as uq
from benchmarks.functions import FUNCTIONS
from uqflow.gp.trends import TRENDS
from uqflow.surrogates.estimation.error_model import ErrorModel
from uqflow.surrogates.estimation.parameter_map import named_parameters
from uqflow.surrogates.estimation.structure import ModelStructure, TrainingData
from uqflow.surrogates.input_warp import InputWarp
from uqflow.surrogates.transforms import BoxCox, Extent, Logit

X, Y, GRADIENTS = sample(20, 4)
NEW, TRUTH, _ = sample(400, 4, seed=1)
NOISY, BIASED = ErrorModel(True, True), ErrorModel(True, True, True)
SHIFTED = ErrorModel(True, True, shifted_gradients=True)


def errors(formula, n, d, **options):
    """Of "auto" and of plain GEK, and the automatic model."""
    x, new = sample(n, d)[0], sample(400, d, seed=1)[0]
    data = x, formula(x), central_differences(formula, x)
    models = uq.fit(*data, **options), uq.fit(*data, "gek-ne")
    return *(rms(model.predict(new) - formula(new)) for model in models), models[0]


@pytest.mark.parametrize("value_error", [None, 0.05])
@pytest.mark.parametrize(
    "structure",
    [
        ModelStructure("gaussian", "anova", TRENDS["constant"], "logit", BIASED),
        ModelStructure("matern52", "anova", TRENDS["linear"], "log", NOISY),
        ModelStructure("matern52", "rotated", TRENDS["linear"], "log", SHIFTED, warps_inputs=True),
        ModelStructure("matern52", "rotated", TRENDS["linear"], "box-cox", NOISY),
        ModelStructure("gaussian", "anova", TRENDS["linear"], "logit", BIASED, warps_inputs=True),
        ModelStructure("matern52", "rotated", TRENDS["linear"], "none", NOISY, warps_inputs=True),
        ModelStructure(
            "gaussian", "per-input", TRENDS["constant"], "log", NOISY, warps_inputs=True
        ),
    ],
)
def test_a_candidates_gradient_matches_differences(structure, value_error):
    gradients = GRADIENTS[:8].copy()
    gradients[1], gradients[2, 0] = np.nan, np.nan
    model = uq.fit(X[:8], Y[:8], gradients, "gek-ne", value_error)
    observations = model.posterior.process.observations
    extent = Extent(observations.data[:8].min(), observations.data[:8].max())
    data = TrainingData(observations, extent, BIASED)
    candidate = data.candidate(structure, observations, named_parameters())
    point = candidate.pack({}) + 0.1 * np.random.default_rng(0).normal(
        size=len(candidate.prior.mean)
    )
    expected = central_differences(candidate.deviance, point, step=1e-5)
    np.testing.assert_allclose(candidate.differentiate(point)[1], expected, rtol=1e-5, atol=1e-4)


@given(st.floats(1.01, 100), st.floats(1.01, 100), st.floats(0, 3).map(lambda p: round(p, 2)))
def test_a_warp_is_undone_by_its_inverse_and_keeps_to_its_bounds(below, above, power):
    y = np.linspace(-1, 1, 9)
    for warp in (Logit(-below, above), BoxCox(-below, power, 9), BoxCox(above, power, -9)):
        back, slope = warp.inverse(warp.forward(y))
        np.testing.assert_allclose(back, y, atol=1e-8)
        np.testing.assert_allclose(slope * warp.slope(y), 1, rtol=1e-6)
        steps = (warp.forward(y + 1e-6) - warp.forward(y - 1e-6)) / 2e-6
        np.testing.assert_allclose(warp.slope(y), steps, rtol=1e-3)
        lowest, highest = warp.inverse(np.array([-1e9, 1e9]))[0]
        assert np.isfinite([lowest, highest]).all()
        assert lowest >= -below - 1e-9 or highest <= above + 1e-9
        z = np.sinh(np.linspace(-9, 9, 50))
        np.testing.assert_allclose(warp.undo(z), warp.inverse(z)[0], rtol=1e-12)


def test_the_bounds_of_a_saturating_output_are_learned():
    auto, plain, model = errors(lambda x: 3 + 4 * expit(x @ [6, -9, 4] + x[:, 0] * x[:, 1]), 12, 3)
    assert auto < 0.05 * plain
    words = str(model).split("logit between ")[1].split()
    assert (float(words[0]), float(words[2])) == pytest.approx((3, 7), abs=0.02)


@pytest.mark.slow
def test_a_nearly_additive_function_of_many_inputs_needs_few_samples():
    auto, plain, model = errors(lambda x: np.sin(3 * x + np.arange(12)).sum(axis=1), 12, 12)
    assert auto < 0.05 * plain
    assert "anova" in str(model)


@pytest.mark.slow
def test_an_oblique_ridge_is_found_from_the_gradients():
    auto, plain, model = errors(lambda x: np.sin(x @ np.linspace(-2, 2, 8)), 16, 8)
    assert auto < 0.2 * plain
    assert model.is_rotated


@pytest.mark.slow
def test_biased_gradients_are_corrected():
    biased = GRADIENTS * [1.15, 0.9, 1.1, 0.8] + [0.1, -0.1, 0.05, 0]
    model = uq.fit(X, Y, biased)
    assert "biased" in str(model)
    assert rms(model.predict(NEW) - TRUTH) < 0.3 * rms(
        uq.fit(X, Y, biased, "gek-le").predict(NEW) - TRUTH
    )


@pytest.mark.slow
def test_smooth_biased_gradients_do_not_outvote_the_values():
    friedman, new, found = FUNCTIONS["friedman"], sample(400, 5)[0], []
    for seed in range(5):
        x = uq.designs.latin_hypercube(20, 5, [seed, 20], maximin=True)
        model = uq.fit(x, friedman(x), friedman.gradients(x, "biased", seed))
        found.append(rms(model.predict(new) - friedman(new)))
    assert np.median(found) < 0.011 * friedman(new).std()  # by evidence alone, about twice that


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_doubt_of_the_parameters_brings_in_none_that_the_samples_rule_out(seed):
    """Gradients that are all alike make a needle of the likelihood."""
    weights = np.linspace(1, 0.3, 12)
    x = np.random.default_rng(seed).uniform(-1, 1, (210, 12))
    y = (x + 0.07 * x**3) @ weights
    model = uq.fit(x[:10], y[:10], np.tile(weights, (10, 1)))
    assert np.median(model.draw(x[10:], 60).std(axis=1)) == pytest.approx(y[10:].std(), rel=0.03)
    assert np.median(model.predict_std(x[10:])) < 0.1 * y.std()


@pytest.mark.slow
def test_the_doubt_of_the_parameters_covers_for_a_mode_that_overfits():
    """With under two samples an input, some warp and transform make the left-out errors tiny."""
    held = []
    for (name, count), seed in product([("borehole", 15), ("wing weight", 18)], range(8)):
        x = uq.designs.sobol(count + 256, FUNCTIONS[name].dimension, seed)
        y = FUNCTIONS[name](x)
        model = uq.fit(x[:count], y[:count])
        misses = np.abs(model.predict(x[count:]) - y[count:])
        held.append(np.mean(misses < 1.645 * model.predict_std(x[count:])))
    assert np.mean(held) > 0.72  # 0.63 if the left-out errors alone may rule a draw out


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::uqflow.errors.UqflowWarning")
@pytest.mark.parametrize("fault", ["sign", "unit", "shuffled", "noise", "zero"])
def test_bad_gradients_never_leave_it_much_worse_than_values_alone(fault):
    rng = np.random.default_rng(0)
    gradients = {
        "sign": -GRADIENTS,
        "unit": 1000 * GRADIENTS,
        "shuffled": rng.permutation(GRADIENTS),
        "noise": GRADIENTS + 3 * rng.normal(size=(20, 4)),
        "zero": 0 * GRADIENTS,
    }[fault]
    with_them, without = (rms(uq.fit(X, Y, g).predict(NEW) - TRUTH) for g in (gradients, None))
    assert with_them < 1.5 * without


def test_noise_in_the_values_is_found():
    x, y, _ = sample(60, 2)
    model = uq.fit(x, y + 0.05 * np.random.default_rng(1).normal(size=60))
    assert rms(model.value_error) == pytest.approx(0.05, rel=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [(-1.1, 2.0), (-1.1, None), (None, 2.0)])
def test_stated_bounds_are_kept_however_far_it_extrapolates(bounds):
    model = uq.fit(X, Y, GRADIENTS, bounds=bounds)
    draws = model.draw(8 * NEW[:100] - 4, 50)
    assert draws.min() >= (bounds[0] or -np.inf) - 1e-9
    assert draws.max() <= (bounds[1] or np.inf) + 1e-9
    assert rms(model.predict(NEW) - TRUTH) < 0.1


def test_each_choice_can_be_overridden():
    options = {
        "kernel": "matern32",
        "trend": "quadratic",
        "anisotropy": "per-input",
        "transform": "log",
    }
    summary = str(uq.fit(X, Y, GRADIENTS, value_error=0, gradient_error=0.01, **options))
    for line in ("kernel          matern32\n", "quadratic", "log of the distance", "given"):
        assert line in summary
    assert uq.fit(X, Y, correlation_range=0.5).correlation_range == pytest.approx(0.5)
    with pytest.raises(uq.InputError, match='transform needs method="auto"'):
        uq.fit(X, Y, method="kriging", transform="log")
    with pytest.raises(uq.InputError, match="outside the stated bounds"):
        uq.fit(X, Y, bounds=(0, 1))


def test_the_parts_of_an_averaged_prediction_fit_together():
    model, points = uq.fit(X[:10], np.exp(Y[:10])), NEW[:6]
    assert len(model.members) > 1
    expected = central_differences(model.predict, points, step=1e-5)
    np.testing.assert_allclose(model.predict_gradient(points), expected, atol=1e-5)
    std = model.predict_std(points)
    np.testing.assert_allclose(model.predict_covariance(points).diagonal(), std**2)
    gaps = model.draw(points, 40_000) - model.predict(points)
    np.testing.assert_allclose(np.sqrt((gaps**2).mean(axis=0)), std, rtol=0.15)


def test_gradients_follow_a_logarithmic_input_by_the_chain_rule():
    x, new = (np.where([0, 1, 0, 0], np.exp(9 * points), points) for points in (X, NEW))
    chain = np.where([0, 1, 0, 0], 9 * x, 1)
    model = uq.fit(x, Y, GRADIENTS / chain, "gek-le", None, 0.01 / chain, log_inputs=[1])
    plain = uq.fit(X, Y, GRADIENTS, "gek-le", None, 0.01)
    np.testing.assert_allclose(model.predict(new), plain.predict(NEW), atol=1e-6)
    np.testing.assert_allclose(
        model.predict_gradient(x) * chain, plain.predict_gradient(X), atol=1e-6
    )
    np.testing.assert_allclose(model.gradient_error * chain, 0.01)


@given(st.lists(st.floats(-4, 4), min_size=2, max_size=2))
def test_a_bend_rises_with_its_stated_slope_near_and_far(rates):
    bend, x = InputWarp(np.array(rates)), np.linspace(-30, 30, 242).reshape(-1, 2)
    steps = (bend.forward(x + 1e-6) - bend.forward(x - 1e-6)) / 2e-6
    np.testing.assert_allclose(bend.slope(x), steps, rtol=1e-4)
    assert (np.diff(bend.forward(x), axis=0) > 0).all()


def power_laws(x):
    return (0.2 + x[:, 0]) ** -0.5 + np.sqrt(0.2 + x[:, 1]) * np.log(0.3 + x[:, 2])


@pytest.mark.slow
def test_bent_inputs_suit_power_laws_and_leave_no_trace_in_the_users_units(tmp_path):
    auto, _, model = errors(power_laws, 12, 3)
    assert auto < 0.6 * errors(power_laws, 12, 3, bend_inputs=False)[0]
    assert "bent inputs" in str(model)
    points = 3 * NEW[:8, :3] - 1
    expected = central_differences(model.predict, points, step=1e-4)
    np.testing.assert_allclose(model.predict_gradient(points), expected, rtol=1e-3, atol=1e-4)
    model.save(tmp_path / "bent.npz")
    assert np.array_equal(uq.load(tmp_path / "bent.npz").predict(points), model.predict(points))

    x = sample(12, 3)[0]
    drawn = model.realisations(NEW[:, :3], 10, np.random.default_rng(0))(x, rough=False)
    np.testing.assert_allclose(np.vstack([drawn, model.draw(x, 10)]) - power_laws(x), 0, atol=1e-3)
    gradients = central_differences(power_laws, x)
    told = uq.fit(x, power_laws(x), gradients, gradient_error=0.01, bend_inputs=True)
    np.testing.assert_allclose(told.gradient_error, 0.01)


def test_inputs_are_not_bent_under_the_users_own_trend():
    x = sample(12, 3)[0]
    assert "bent" not in str(uq.fit(x, power_laws(x), trend="linear"))
    with pytest.raises(uq.InputError, match="bend_inputs needs"):
        uq.fit(x, power_laws(x), trend="quadratic", bend_inputs=True)


@pytest.mark.parametrize("seed", range(3))
def test_a_long_range_does_not_pass_a_peak_off_as_noise(seed):
    def peak(x):
        return 1 / (1 + 40 * (x[:, 0] - 0.55) ** 2)

    x = uq.designs.latin_hypercube(10, 1, seed, maximin=True)
    assert rms(uq.fit(x, peak(x)).predict(NEW[:, :1]) - peak(NEW)) < 0.02


@pytest.mark.parametrize("gradients", [False, True])
def test_it_takes_the_users_own_trend(gradients):
    def formula(x):
        return 3 * np.exp(4 * x[:, 0]) + x[:, 1]

    slopes = central_differences(formula, X) if gradients else None
    model = uq.fit(X, formula(X), slopes, trend=lambda x: np.exp(4 * x[:, 0]))
    assert rms(model.predict(NEW) - formula(NEW)) < 1e-2


def test_it_says_when_the_samples_are_too_few_for_an_option():
    with pytest.warns(uq.UqflowWarning, match="too few or too alike to use bounds"):
        uq.fit(X[:5], Y[:5], bounds=(-9, None))


def test_each_hyperparameter_has_a_name_of_its_own():
    x, y, _ = sample(40, 2)
    noisy = np.append(y, y[0]) + 0.2 * np.random.default_rng(0).standard_normal(41)
    with pytest.warns(uq.UqflowWarning, match="repeat a point"):
        model = uq.fit(np.vstack([x, x[0]]), noisy)
    assert len(model.hyperparameters) == len(model.posterior.hyper.logs)


def test_a_sparse_polynomial_is_found_from_few_values_and_saved(tmp_path):
    def formula(x):
        return x[:, 0] ** 3 - 2 * x[:, 1] * x[:, 4] + x[:, 2] ** 2 * x[:, 6] + 0.5 * x[:, 7]

    x, new = 2 * sample(40, 8)[0] - 1, 2 * sample(200, 8, seed=1)[0] - 1
    model = uq.fit(x, formula(x))
    assert "sparse polynomial" in str(model)
    assert rms(model.predict(new) - formula(new)) < 1e-6
    np.testing.assert_allclose(
        model.predict_gradient(new), central_differences(formula, new), atol=1e-5
    )
    model.save(tmp_path / "model.npz")
    assert np.array_equal(uq.load(tmp_path / "model.npz").predict(new), model.predict(new))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_loud_noise_is_not_taken_for_short_ranges_or_hidden_by_a_transform(seed):
    x, y, _ = sample(60, 3, seed)
    noise = 0.5 * np.random.default_rng(seed).normal(size=60)
    assert uq.fit(x, y + noise).scatter == pytest.approx(noise.std(), rel=0.25)


def test_fewer_values_than_inputs_do_about_as_well_as_the_best_linear_guess():
    rng = np.random.default_rng(0)
    x, new, weights = rng.random((30, 45)), rng.random((300, 45)), rng.standard_normal(45)
    y, centre = x @ weights, x.mean(axis=0)
    linear = y.mean() + (new - centre) @ np.linalg.lstsq(x - centre, y - y.mean())[0]
    assert rms(uq.fit(x, y).predict(new) - new @ weights) < 1.15 * rms(linear - new @ weights)


def test_fast_effects_of_single_inputs_are_not_taken_for_noise():
    def rastrigin(x):
        return (x**2 - 5 * np.cos(2 * np.pi * x)).sum(axis=1)

    x, new = (12 * uq.designs.sobol(count, 2, seed) - 6 for count, seed in ((100, 0), (200, 1)))
    model = uq.fit(x, rastrigin(x), quick=True)
    assert np.std(model.predict(new) - rastrigin(new)) < 0.05 * rastrigin(new).std()


def _many_inputs(x):
    """The value and gradient of a function of two mixtures of 16 inputs."""
    mixtures = np.cos(np.outer([0.1, 0.5], np.arange(16))) / 4
    a, b = mixtures @ x.T
    return a + 0.1 * b**2, mixtures[0] + 0.2 * b[:, None] * mixtures[1], mixtures


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::uqflow.errors.UqflowWarning")
def test_a_shift_of_the_gradients_is_not_taken_for_noise_in_fewer_values_than_inputs(tmp_path):
    x, new = np.split(np.random.default_rng(0).normal(size=(410, 16)), [10])
    (y, gradients, mixtures), truth = _many_inputs(x), _many_inputs(new)[0]
    shift = 0.4 * mixtures[1] - 0.2 * mixtures[0]
    model = uq.fit(x, y, gradients + shift, smooth=True)
    assert "shifted" in str(model)
    misses = model.predict(new) - truth
    assert rms(misses) < 0.3 * rms(new @ shift)  # which trusting the gradients would leave
    assert np.mean(np.abs(misses) < 1.645 * model.predict_std(new)) > 0.85
    model.save(tmp_path / "model.npz")
    loaded = uq.load(tmp_path / "model.npz")
    np.testing.assert_allclose(loaded.predict_std(new), model.predict_std(new), rtol=1e-6)


@pytest.mark.slow
def test_a_polynomial_that_fits_few_values_of_many_inputs_by_chance_is_not_believed():
    for seed in range(8):
        x = np.random.default_rng(seed).normal(size=(10, 32))
        assert "polynomial" not in str(uq.fit(x, x.sum(axis=1), quick=True, smooth=True))


@pytest.mark.slow
def test_no_shift_is_kept_in_gradients_that_are_only_noisy():
    noise = 0.1 * GRADIENTS.std(axis=0) * np.random.default_rng(0).normal(size=GRADIENTS.shape)
    model = uq.fit(X[:12], Y[:12], (GRADIENTS + noise)[:12], smooth=True)
    assert not any(each.posterior.process.observations.shift.size for each in model.members)
