"""Several experiments, curves that end early, and noise of other forms than the plainest."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import softmax

import uqflow as uq
from uqflow.analyses.calibration.noise_shape import PROPORTIONAL, Residuals, Series
from uqflow.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UqflowWarning")
PLAIN = {"surrogate": {"method": "kriging", "trend": "linear"}}
TIME = np.linspace(0, 10, 60)
SHAPES = np.c_[np.exp(-TIME), 0.02 * np.exp(-TIME / 8)]


def codes(result):
    return {each.code: each for each in result.verdict.findings}


def assert_matches(draws, grid, log_density, within=0.035):
    weights = softmax(log_density)
    cdf = weights.cumsum() - weights / 2
    assert stats.kstest(draws, lambda a: np.interp(a, grid, cdf)).statistic < within


def scaled(shape, observed, noise, prior=(0, 4)):
    """Calibrate the factor on a curve, from a table of runs."""
    a = np.linspace(prior[0] + 0.1, sum(prior), 6)
    fields = {"y": uq.Field(np.outer(a, shape), {"t": TIME[: len(shape)]})}
    question = uq.Calibration({"y": observed}, noise)
    inputs = {"a": stats.uniform(*prior)}
    return uq.analyse(pd.DataFrame({"a": a}), inputs, fields=fields, question=question, **PLAIN)


def shape_of(errors, signal, stated=None):
    series = Series(np.zeros(len(TIME), int), TIME)
    span = np.ptp(signal + errors)
    return Residuals(errors, SHAPES, signal, span, None, series).shape(stated or uq.Noise())


def test_plain_noise_is_seldom_taken_for_anything_else():
    found = [
        shape_of(e, SHAPES @ [2, 0.5]) for e in np.random.default_rng(0).normal(0, 0.02, (60, 60))
    ]
    assert sum(not each.is_like(each.plain) for each in found) <= 5


def test_growth_outliers_and_correlation_are_each_found():
    rng, signal = np.random.default_rng(1), SHAPES @ [2, 0.5]
    errors = 0.05 * signal * rng.normal(size=60)
    errors[[30, 41]] += 0.02
    found = shape_of(errors, signal)
    assert (found.floor, found.length) == (PROPORTIONAL, 0)
    assert np.flatnonzero(found.outliers).tolist() == [30, 41]
    assert not shape_of(errors, signal, uq.Noise(outliers=False)).outliers.any()
    root = np.linalg.cholesky(np.exp(-np.abs(TIME[:, None] - TIME) / 0.6))
    found = shape_of(0.01 * root @ rng.normal(size=60), signal)
    assert (found.floor, found.outliers.any()) == (None, False)
    assert 0.25 < found.length < 1.5


def test_a_found_noise_gives_the_posterior_of_the_true_one_and_names_its_outlier():
    shape, grid = SHAPES @ [1, 0.5], np.linspace(1.9, 2.1, 2000)
    observed = 2 * shape * np.random.default_rng(2).normal(1, 0.03, 60)
    observed[59] *= 2
    result = scaled(shape, observed, None)
    squares = ((observed[:59] / np.outer(grid, shape[:59]) - 1) ** 2).sum(axis=1)
    assert_matches(result.posterior["a"], grid, -59 / 2 * np.log(squares) - 59 * np.log(grid), 0.06)
    assert "(t = 10)" in codes(result)["outliers"].text
    assert result.noise.loc["relative noise of y", "estimate"] == pytest.approx(0.03, rel=0.2)
    assert result.verdict.grade == "good"


@pytest.mark.parametrize("form", ["counts", "lognormal", "correlated"])
def test_a_stated_form_has_its_exact_posterior(form):
    rng, shape = np.random.default_rng(3), 6 * np.exp(-TIME[:24] / 1.5)
    grid = np.linspace(0.5, 4, 4000)
    means = np.outer(grid, shape)
    if form == "counts":
        observed, noise = rng.poisson(2 * shape), "counts"
        exact = stats.poisson.logpmf(observed, means).sum(axis=1)
    elif form == "lognormal":
        observed, noise = 2 * shape * rng.lognormal(0, 0.4, 24), uq.Noise(0.4, form)
        exact = stats.lognorm.logpdf(observed, 0.4, scale=means).sum(axis=1)
    else:
        errors = stats.multivariate_normal(cov=0.25 * np.exp(-np.abs(TIME[:24, None] - TIME[:24])))
        observed, noise = 2 * shape + errors.rvs(random_state=rng), uq.Noise(0.5, None, 1.0)
        exact = errors.logpdf(means - observed)
    assert_matches(scaled(shape, observed, noise).posterior["a"], grid, exact)


def test_a_wave_within_a_stated_noise_is_systematic_and_an_exact_fit_is_not():
    wave = scaled(TIME, 2 * TIME + 0.027 * np.sin(2 * np.pi * TIME / 10), 0.02)
    assert codes(wave)["systematic-misfit"].grade == "caution"
    assert scaled(TIME, 2 * TIME, 0.02).verdict.grade == "good"


def test_an_estimated_noise_does_not_vanish_behind_the_surrogates_error():
    def solver(a):
        return {f"y{i}": a * (1 + i) + 0.3 * np.sin((5 + 2 * i) * a) for i in range(5)}

    rng, a = np.random.default_rng(0), 2 * uq.designs.sobol(7, 1, seed=0)[:, 0]
    observed = {name: value + 0.1 * rng.normal() for name, value in solver(1.0).items()}
    question, runs = uq.Calibration(observed, "shared"), pd.DataFrame({"a": a, **solver(a)})
    found = uq.analyse(
        runs, {"a": stats.uniform(0, 2)}, question=question, surrogate={"quick": True}
    )
    assert found.noise["upper"].item() > 0.03
    assert "scatter" not in codes(found)


def discharge(x):
    time = np.linspace(0, x[0], 30)
    return {"v": uq.Field(4 - (time / x[0]) ** 4, {"t": time})}


def test_runs_that_end_early_have_not_failed():
    time, grid = np.linspace(0.05, 0.95, 8), np.linspace(0.95, 1.05, 1000)
    observed = {"v": uq.Field(4 - time**4, {"t": time})}
    result = uq.calibrate(discharge, {"end": stats.uniform(0.6, 0.8)}, observed, 0.02, 10)
    exact = stats.norm((time / grid[:, None]) ** 4, 0.02).logpdf(time**4).sum(axis=1)
    assert_matches(result.posterior["end"], grid, exact, 0.06)
    assert (result.failed, codes(result)["early-end"].grade) == (0, "good")
    assert result.prediction("v").dropna().index.max() == pytest.approx(1, abs=0.03)


def test_an_early_end_alone_rules_inputs_out():
    def tank(x):
        time = np.linspace(0, x[0], 40)
        return {"level": uq.Field(np.cos(time / 4), {"t": time})}

    observed = {"level": uq.Field(np.cos([0.1, 0.25]), {"t": [0.4, 1.0]})}
    result = uq.calibrate(tank, {"end": stats.uniform(0.5, 1)}, observed, 0.1, 8)
    assert stats.kstest(result.posterior["end"], stats.uniform(1, 0.5).cdf).statistic < 0.05


TESTS = pd.DataFrame(
    {"load": [1, 1, 2, 3], "metal": ["steel", "brass"] * 2, "stretch": [0.9, 1.5, 2.2, 3.4]}
)


def stretch(x):
    return {"stretch": x["a"] + 0.8 * x["load"] + {"steel": 0, "brass": 0.5}[x["metal"]]}


def test_experiments_share_one_surrogate_and_predict_at_other_conditions():
    inputs = {"a": stats.norm(), "load": uq.Condition(0, 4), "metal": uq.Condition()}
    result = uq.calibrate(stretch, inputs, TESTS, 0.2, 14)
    mean, std = 100 / 101 * np.mean([0.1, 0.2, 0.6, 0.5]), 101**-0.5
    assert [*result.posterior] == ["a"]
    assert stats.kstest(result.posterior["a"], stats.norm(mean, std).cdf).statistic < 0.03
    assert result.predictions.loc[(3, "brass", "stretch"), "estimate"] == pytest.approx(
        2.9 + mean, abs=0.02
    )
    other = result.given({"load": 2.5, "metal": "steel"})
    expected = 2 + mean + 1.645 * std * np.array([0, -1, 1])
    np.testing.assert_allclose(other.predictions.loc["stretch"], expected, atol=0.02)
    assert other.verdict.grade == "good"
    assert codes(result.given({"load": 9}))["beyond-the-runs"].grade == "poor"
    assert result.comparison[["load", "metal"]].shape == (4, 2)


@pytest.mark.usefixtures("blank_figures")
def test_the_next_test_is_where_the_unknown_acts_most(tmp_path):
    (tmp_path / "tests.csv").write_text("load;y\n1;1,1\n2;1,9\n")
    (tmp_path / "model.py").write_text("def solve(x): return {'y': x['a'] * x['load']}")
    (study := tmp_path / "study.toml").write_text(
        """
        study = { budget = 12 }
        calibration = { observed = "tests.csv", noise = 0.1 }
        solver = { kind = "python", object = "model.py:solve" }
        inputs.a = { distribution = "normal", mean = 1, std = 0.3 }
        inputs.load = { kind = "condition", lower = 0, upper = 4 }
        """
    )
    assert main(["run", str(study), "--out", str(tmp_path / "out")]) == 0
    found = json.loads((tmp_path / "out/summary.json").read_text())["calibration"]["next_test"]
    before = 0.3**-2 + 5 / 0.01
    assert found == pytest.approx(
        {"load": 4, "narrowing": (before / (before + 1600)) ** 0.5}, rel=0.05
    )


@pytest.mark.parametrize(
    ("load", "observed", "message"),
    [
        (uq.Condition(0, 2), TESTS, "tested at 3, but its range is 0 to 2"),
        (uq.Condition(), TESTS.drop(columns="load"), "no column 'load'"),
        (uq.Condition(), [1.0], "must be a table"),
    ],
)
def test_a_condition_that_does_not_suit_the_table_costs_no_solve(load, observed, message):
    with pytest.raises(uq.InputError, match=message):
        uq.calibrate(pytest.fail, {"a": stats.norm(), "load": load}, observed, 0.1, 10)
    with pytest.raises(uq.InputError, match="is a condition, which is for uq.calibrate"):
        uq.propagate(pytest.fail, {"load": load}, 10)


def test_a_table_is_read_once_and_a_number_beside_a_curve_counts_once(tmp_path):
    table = pd.DataFrame({"t": TIME[:5], "h": TIME[:5], "mass": 0.7, "error(mass)": 1e-3})
    table.to_csv(path := tmp_path / "measured.csv", index=False)
    question = uq.Calibration(path, {"h": 0.1, "mass": 0.1})
    path.unlink()
    a, b = 2 * uq.designs.sobol(8, 2, 0).T
    fields = {"h": uq.Field(np.outer(a, TIME), {"t": TIME})}
    runs, inputs = (
        pd.DataFrame({"a": a, "b": b, "mass": b}),
        dict.fromkeys("ab", stats.uniform(0, 2)),
    )
    found = uq.analyse(runs, inputs, fields=fields, question=question, **PLAIN)
    assert found.statistics.loc["b", "std"] == pytest.approx(0.1, rel=0.05)


def test_all_places_below_a_logarithmic_grid_are_named():
    f, gains = np.logspace(1, 5, 41), np.arange(1.0, 6)
    question = uq.Calibration({"g": uq.Field([1.0, 1, 1], {"f": [2, 5, 50]})}, 0.1)
    fields = {"g": uq.Field(np.outer(gains, f), {"f": f})}
    with pytest.raises(uq.InputError, match="measured at f = 2, 5, but"):
        uq.analyse(
            pd.DataFrame({"A": gains}), {"A": stats.uniform(1, 4)}, fields=fields, question=question
        )
