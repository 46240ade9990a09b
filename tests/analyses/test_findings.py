"""The checks that all questions share, and inputs that are only a sample."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from uqflow.analyses.checks.blind_spots import find_blind_spots
from uqflow.estimators.intervals import Interval
from uqflow.estimators.sampled_inputs import level_from_rows, probability_from_rows
from uqflow.inputs import Inputs

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UqflowWarning")
KRIGING = {"method": "kriging"}
NORMALS = {"a": stats.norm(), "b": stats.norm()}
ROWS = pd.DataFrame(np.random.default_rng(3).normal(size=(500, 2)), columns=["a", "b"])


def grades(result):
    return {each.code: each.grade for each in result.verdict.findings}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("question", "grade"),
    [
        (None, "caution"),
        (uq.Reliability(above=4), "poor"),
        (uq.Calibration({"y": 1.0}, noise=0.3), "poor"),
    ],
    ids=["moments", "reliability", "calibration"],
)
def test_every_question_finds_inputs_that_move_together(question, grade):
    a = 1.6 * stats.norm.ppf((np.arange(20) + 0.5) / 20)
    runs = pd.DataFrame({"a": a, "b": a, "y": 2 * a})
    assert grades(uq.analyse(runs, NORMALS, question=question))["blind-spot"] == grade


@pytest.mark.parametrize(
    ("marginal", "tie"),
    [
        (stats.norm(), lambda x: x - x.mean(axis=1, keepdims=True)),
        (stats.uniform(), lambda x: x / x.sum(axis=1, keepdims=True) * 2),
        (stats.lognorm(0.5), lambda x: x / stats.gmean(x, axis=1, keepdims=True)),
    ],
    ids=["sum of zero", "mixture", "product of one"],
)
@pytest.mark.parametrize("runs", [8, 30])
def test_rows_in_a_plane_are_a_blind_spot(marginal, tie, runs):
    inputs = Inputs(dict.fromkeys("abcd", marginal))
    x, points, none = inputs.sample(runs, 0), inputs.sample(1024, 1), np.zeros(4, dtype=bool)
    assert find_blind_spots(x, none, inputs, points).causes == []
    assert "move together" in str(find_blind_spots(tie(x), none, inputs, points).causes)


@pytest.mark.usefixtures("blank_figures")
def test_a_failed_run_hides_no_other_finding_and_the_summary_has_both(tmp_path):
    runs = pd.DataFrame({"speed": np.linspace(0, 0.5, 30)})
    runs["y"] = np.exp(runs["speed"]).mask(runs.index == 7)
    result = uq.analyse(runs, {"speed": stats.uniform()}, surrogate=KRIGING, out=tmp_path)
    assert {"failed-runs", "unrun-range"} <= grades(result).keys()
    written = json.loads((tmp_path / "summary.json").read_text())["outputs"]["y"]["validation"]
    assert written["findings"] == [each._asdict() for each in result.verdict.findings]


@pytest.mark.slow
def test_eight_far_quantiles_are_all_importance_sampled():
    x = Inputs(NORMALS).sample(16, 0)
    runs, levels = pd.DataFrame(x, columns=["a", "b"]), np.geomspace(1e-4, 1e-7, 8)
    found = uq.analyse(runs.assign(y=x.sum(axis=1)), NORMALS).quantile(levels)
    np.testing.assert_allclose(found["estimate"], 2**0.5 * stats.norm.ppf(levels), rtol=0.01)


@pytest.mark.parametrize(("passed", "rows"), [(4, 2000), (30, 100), (0, 50)])
def test_a_probability_from_rows_has_the_interval_of_clopper_and_pearson(passed, rows):
    found = probability_from_rows(Interval(*np.full(3, passed / rows)), rows)
    expected = stats.binomtest(passed, rows).proportion_ci(0.9)
    np.testing.assert_allclose(found[1:], expected, rtol=1e-6)


@pytest.mark.parametrize("probability", [0.5, 0.95, 0.999])
def test_a_level_from_rows_holds_that_of_their_source(probability):
    held = []
    for rows in np.random.default_rng(0).normal(size=(200, 300)):
        exact = Interval(*np.full(3, np.quantile(rows, probability)))
        found = level_from_rows(exact, lambda p, rows=rows: np.quantile(rows, p), probability, 300)
        held.append(found.lower <= stats.norm.ppf(probability) <= found.upper)
    assert 0.85 <= np.mean(held) < 1


def test_a_probability_from_a_few_rows_is_not_called_good():
    result = uq.reliability(np.sum, ROWS, 10, above=3.3)
    assert grades(result)["few-rows"] == "caution"
    assert result.probability.upper > 2 * result.probability.estimate


@pytest.mark.slow
def test_a_limit_past_all_measurements_of_an_input_is_not_called_good():
    measured = ROWS["a"][:30]
    inputs = {"a": uq.distributions.from_samples(measured), "b": stats.norm()}
    result = uq.reliability(lambda x: x[0] + 0.1 * x[1], inputs, 12, above=measured.max() + 0.3)
    assert grades(result)["few-rows"] == "caution"
    assert result.probability.upper > 0.01
