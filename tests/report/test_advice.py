from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from uqflow.report.advice import next_steps, solves_to_halve
from uqflow.report.moments import features
from uqflow.surrogates.hindsight import given_only

UNIFORM = {"a": stats.uniform(), "b": stats.uniform()}
KRIGING = {"method": "kriging"}


def cone(a, b):
    return {"y": np.hypot(a - 0.3, b - 0.6)}


def advice(result):
    return " ".join(map(" ".join, next_steps(result, [result["y"]])))


def width(result):
    rows = result.statistics.loc[["mean", "std"]]
    return np.sqrt(np.prod(rows["upper"] - rows["lower"]))


@pytest.fixture(scope="module")
def early(analysed):
    return analysed(cone, 24)


def test_a_model_given_only_some_samples_is_one_fitted_to_them():
    x = np.random.default_rng(0).random((20, 2))
    y, gradients = np.sin(3 * x).sum(axis=1), 3 * np.cos(3 * x)
    given = {"method": "gek-ne", "correlation_range": 0.3, "variance": 1.0, "mean": 0.0}
    earlier = given_only(uq.fit(x, y, gradients, **given), x[:7])
    expected = uq.fit(x[:7], y[:7], gradients[:7], **given)
    np.testing.assert_allclose(earlier.predict(x), expected.predict(x), atol=1e-6)
    np.testing.assert_allclose(earlier.predict_std(x[7:]), expected.predict_std(x[7:]), atol=1e-5)
    assert given_only(uq.fit(x, y, method="kriging", trend="linear"), x[:2]) is None


def test_the_history_narrows_to_the_reported_interval(early):
    history = early.convergence
    estimates, lower, upper = history.estimates
    assert (history.runs.tolist(), history.is_shuffled) == ([8, 12, 16, 19, 24], False)
    last = np.transpose([estimates[-1], lower[-1], upper[-1]])
    np.testing.assert_allclose(last, early.statistics.loc[["mean", "std"]])
    assert (np.diff((upper - lower)[::2], axis=0) < 0).all()


def test_the_forecast_holds_when_the_study_goes_on(early, analysed):
    more = solves_to_halve(early, early["y"])
    assert f"About {more} more solves should halve" in advice(early)
    assert 0.3 < width(analysed(cone, 24 + more)) / width(early) < 0.75


def test_the_forecast_counts_solves_and_not_runs(early, monkeypatch):
    monkeypatch.setattr(early["y"], "convergence", replace(early.convergence, rate=1.0))
    monkeypatch.setattr(
        early, "spending", replace(early.spending, solves=3 * 24)
    )  # as with finite differences
    assert solves_to_halve(early, early["y"]) == 75  # as many again, rounded up


def test_a_sorted_table_does_not_seem_to_converge_fast(early):
    result = uq.analyse(early.samples.sort_values("a"), UNIFORM, ["y"], surrogate=KRIGING)
    assert result.convergence.is_shuffled


def test_no_more_runs_are_asked_for_where_they_would_not_help(analysed):
    result = analysed(lambda a, b: {"y": 3 * a + b}, 12, surrogate=KRIGING | {"trend": "linear"})
    assert solves_to_halve(result, result["y"]) is None
    assert "More runs would not narrow the intervals" in advice(result)
    assert "start with a. Knowing it exactly would remove about 90%" in advice(result)


def test_runs_on_a_line_call_for_other_runs_and_not_for_more():
    a = stats.qmc.Sobol(1, seed=0).random(16)[:, 0]
    result = uq.analyse({"a": a, "b": a, "y": np.sin(a)}, UNIFORM, surrogate=KRIGING)
    assert "More runs of the same kind would not narrow" in advice(result)


def test_scatter_is_shown_and_slows_the_forecast(analysed):
    noise = 0.2 * np.random.default_rng(0).standard_normal(30)
    result = analysed(lambda a, b: {"y": a + noise}, 30, surrogate={"scatter": True, "quick": True})
    assert "About 90 more solves should halve the intervals. Scatter limits" in advice(result)
    assert [word for word, _ in features(result, result["y"])] == ["Scatter"]
    values, density = result.outline.values, result.outline.density.estimate
    std = np.sqrt(np.cov(values, aweights=density))
    assert std == pytest.approx(result.statistics.loc["std", "estimate"], rel=0.05)
