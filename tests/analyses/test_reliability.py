"""Rare events, against closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr, ndtri
from support import ROOT

import uqflow as uq
from uqflow.cli import main
from uqflow.estimators.tails.importance import Proposal
from uqflow.estimators.tails.subset_simulation import descend
from uqflow.inputs import Inputs

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UqflowWarning")
NORMAL = dict.fromkeys("ab", stats.norm())
PLAIN = {"surrogate": {"method": "kriging", "trend": "linear"}}


def assert_near(found, truth, share=0.03):
    estimate, lower, upper = found
    assert estimate == pytest.approx(truth, rel=share)
    assert abs(estimate - truth) < upper - lower < 6 * share * abs(truth)


@pytest.fixture(scope="module")
def ratio():
    """Of correlated lognormals, so that its logarithm is normal, with a variance of 0.07."""
    inputs = {"strength": stats.lognorm(0.2, scale=5), "load": stats.lognorm(0.3)}
    inputs["idle"] = stats.uniform()
    correlation = {("strength", "load"): 0.5, ("load", "idle"): 0.4}
    return uq.reliability(lambda x: x[0] - x[1], inputs, 14, below=0, correlation=correlation)


def test_one_in_a_billion_with_correlated_inputs(ratio):
    index = np.log(5) / 0.07**0.5
    assert_near(ratio.probability, ndtr(-index))
    assert ratio.index.lower < ratio.index.estimate == pytest.approx(index, abs=0.01)
    cautions = [each.code for each in ratio.verdict.findings if each.grade != "good"]
    assert (cautions, ratio.is_bound, ratio.solves) == (["idle-input"], False, 14)


def test_the_design_point_and_the_importance_are_those_of_form(ratio):
    (point,) = ratio.design_points.to_dict("records")
    load = np.exp(np.log(5) * (0.09 - 0.03) / 0.07)
    assert (point["strength"], point["load"]) == pytest.approx((load, load), rel=0.01)
    exact = {"load": 0.09 / 0.13, "strength": 0.04 / 0.13, "idle": 0}
    assert ratio.importance.to_dict() == pytest.approx(exact, abs=0.01)


@pytest.mark.slow
def test_a_second_region_behind_a_kink_is_found():
    result = uq.reliability(
        lambda x: min(4 - x[0], 3 * (4.1 + x[0] * 0.6 + x[1] * 0.8)), NORMAL, 36, below=0
    )
    estimate, lower, upper = result.probability
    assert lower < ndtr(-4) + ndtr(-4.1) < upper
    assert estimate == pytest.approx(ndtr(-4) + ndtr(-4.1), rel=0.1)
    np.testing.assert_allclose(result.design_points[:2], [[4, 0], [-2.46, -3.28]], atol=0.4)


@pytest.mark.slow
def test_several_limits_their_shares_and_all_at_once():
    def circuit(x):
        return {"gain": x[0], "delay": x[1], "trace": np.arange(3.0)}

    options = {"below": {"gain": -3}, "above": {"gain": 3.5, "delay": 2.5}}
    table = uq.reliability(circuit, NORMAL, 10, **options, **PLAIN).limits
    gain, delay = ndtr(-3) + ndtr(-3.5), ndtr(-2.5)
    assert_near(table.loc["any"][:3], either := gain + delay - gain * delay)
    assert_near(table.loc["gain > 3.5"][:3], ndtr(-3.5))
    assert table.loc["delay > 2.5", "share"] == pytest.approx(delay / either, abs=0.01)
    assert table.loc["all", "upper"] < 1e-9
    both = uq.reliability(circuit, NORMAL, 10, above={"gain": 3, "delay": 3}, system="all", **PLAIN)
    assert_near(both.probability, ndtr(-3) ** 2)
    np.testing.assert_allclose(both.design_points, [[3, 3]], atol=0.01)


@pytest.mark.slow
def test_the_level_with_a_given_probability():
    result = uq.reliability(
        lambda x: -np.exp(x.sum() / 4), NORMAL, 14, probability=1e-6, tail="lower"
    )
    assert_near(result.level(), -np.exp(-ndtri(1e-6) * 2**0.5 / 4), 0.005)
    assert result.probability.estimate == pytest.approx(1e-6, rel=0.01)
    assert_near(result.level(1e-4), -np.exp(-ndtri(1e-4) * 2**0.5 / 4), 0.01)


def test_a_simulator_that_shows_nothing_gives_a_bound_and_not_zero():
    result = uq.reliability(lambda x: -1.0 if x[0] > 7.5 else 1.0, NORMAL, 12, below=0)
    assert result.is_bound
    assert result.probability.lower == 0 < result.probability.estimate == result.probability.upper
    assert 1e-9 < result.probability.upper < 0.05
    assert result.verdict.grade == "poor"


@pytest.mark.slow
def test_an_output_that_rests_on_its_limit_has_not_passed_it():
    result = uq.reliability(lambda x: max(x.sum() - 4, 0), NORMAL, 24, above=0)
    estimate, lower, upper = result.probability
    assert lower < ndtr(-4 / 2**0.5) < upper < 10 * estimate < 0.1


def test_runs_stay_within_the_bounds_and_an_impossible_event_is_never_good():
    def solver(x):
        assert 0 <= x.min() <= x.max() <= 1
        return x.sum()

    result = uq.reliability(solver, dict.fromkeys("ab", stats.uniform()), 12, above=2.5, **PLAIN)
    assert (result.failed, result.is_bound, result.verdict.grade) == (0, True, "caution")
    assert 0 < result.probability.upper < 1e-9
    assert result.design_points.empty


@pytest.mark.slow
def test_runs_that_fail_can_count_as_failures():
    def solver(x):
        return np.nan if x[1] > 2 else x[0]

    held = []
    for seed in range(3):
        counted = uq.reliability(solver, NORMAL, 24, seed, above=4, count_failed_runs=True, **PLAIN)
        held.append(counted.probability.lower < ndtr(-2) < counted.probability.upper < 0.1)
        assert held[-1] or counted.verdict.grade == "poor"
        assert counted.limits.loc["the run fails", "share"] > 0.9
    assert sum(held) >= 2
    with pytest.warns(uq.UqflowWarning, match="count_failed_runs would"):
        ignored = uq.reliability(solver, NORMAL, 12, above=4, **PLAIN)
    assert_near(ignored.probability, ndtr(-4))
    assert ignored.verdict.grade == "caution"


@pytest.mark.slow
def test_a_rare_category_and_gradients():
    inputs = {"grade": uq.distributions.choice(["sound", "flawed"], [0.99, 0.01])} | NORMAL

    def solver(x):
        return 6 - 3 * x[0] - x[1], [np.nan, -1, 0]

    result = uq.reliability(solver, inputs, 20, below=0, gradients=True)
    assert_near(result.probability, 0.01 * ndtr(-3), 0.05)
    assert list(result.design_points["grade"]) == ["flawed"]
    assert list(result.importance.index) == ["a", "grade", "b"]


def test_a_joint_sample_has_only_its_rows():
    rows = pd.DataFrame(np.random.default_rng(0).standard_normal((2000, 2)), columns=["a", "b"])
    result = uq.reliability(lambda x: x.sum(), rows, 10, above=4, **PLAIN)
    counted = stats.binomtest(int((rows.sum(axis=1) > 4).sum()), 2000)
    expected = counted.statistic, *counted.proportion_ci(0.9)
    np.testing.assert_allclose(result.probability, expected, rtol=0.1)
    assert "few-rows" in [each.code for each in result.verdict.findings]


def test_a_joint_sample_with_no_failing_row_gives_the_rule_of_three():
    rows = pd.DataFrame(np.random.default_rng(0).standard_normal((2000, 2)), columns=["a", "b"])
    result = uq.reliability(lambda x: x.sum(), rows, 10, above=7, **PLAIN)
    assert result.is_bound
    np.testing.assert_allclose(result.probability, (3 / 2000, 0, 3 / 2000), rtol=0.005)
    assert "No row of the joint sample passes" in result.verdict.reasons[0]


@pytest.mark.slow
def test_outputs_without_a_limit_stay_with_the_runs(tmp_path):
    def solver(x):
        return {"stress": x.sum(), "mass": 3 * x[0], "shape": x[1] * np.arange(4)}

    kept = {"outputs": ["stress", "mass", "shape"], "out": tmp_path}
    rare = uq.reliability(solver, NORMAL, 10, above={"stress": 4}, **kept, **PLAIN)
    assert list(rare.models) == ["stress"]
    for runs in rare.samples, pd.read_csv(tmp_path / "samples.csv"):
        np.testing.assert_allclose(runs["mass"], 3 * runs["a"])
    for after in rare, tmp_path / "samples.csv":
        later = uq.analyse(after, NORMAL, ["mass", "shape"], **PLAIN)
        assert later["mass"].statistics.loc["std", "estimate"] == pytest.approx(3, rel=0.01)
        np.testing.assert_allclose(later["shape"].std.estimate, np.arange(4), atol=0.05)


def test_a_limit_on_a_field_is_refused_as_soon_as_that_is_known(tmp_path):
    made = []
    with pytest.raises(uq.InputError, match="'shape' is a field, and a limit is for one number"):
        uq.reliability(lambda x: made.append(x) or {"shape": x}, NORMAL, 10, above=1)
    assert len(made) == 1
    fields = {"shape": uq.solvers.FieldColumn("shape.csv", "y")}
    command = uq.solvers.Command(
        ["touch", f"{tmp_path}/ran", "{a}{b}"], ["a", "b"], ["shape"], fields=fields
    )
    with pytest.raises(uq.InputError, match="'shape' is a field"):
        uq.reliability(command, NORMAL, 10, above={"shape": 1})
    assert not (tmp_path / "ran").exists()


@pytest.mark.slow
def test_ask_and_tell_resumes_to_the_same_runs_and_stops_at_its_target(tmp_path, blank_figures):
    def study():
        question = uq.Reliability(above=5, target="5%")
        return uq.Study(NORMAL, 40, question=question, out=tmp_path, asynchronous=False, **PLAIN)

    for batches in (2, 100):
        with study() as each:
            while batches and (runs := each.ask(20)):
                batches -= 1
                for run in reversed(runs):
                    each.tell(run.id, run.x.sum())
    result, whole = each.result(), uq.reliability(sum, NORMAL, 40, above=5, target="5%", **PLAIN)
    assert (result.solves < 40, result.stopped) == (True, "the target accuracy is reached")
    assert result.probability == whole.probability


@pytest.mark.slow
def test_the_ready_study_at_the_command_line(tmp_path, capsys):
    study, out = str(ROOT / "studies" / "beam_reliability.toml"), str(tmp_path / "run")
    assert main(["run", study, "--out", out, "--budget", "16"]) == 0
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())["reliability"]
    assert summary["importance"]["depth"] > 0.5
    assert "Probability that deflection &gt; 1.8" in (tmp_path / "run" / "report.html").read_text()
    capsys.readouterr()
    assert main(["status", out]) == 0
    assert "deflection > 1.8" in capsys.readouterr().out
    assert main(["run", study, "--out", out, "--target", "mean=1%"]) == 1
    assert "like probability=10%" in capsys.readouterr().err


@pytest.mark.slow
def test_propagate_sees_five_sigma_too():
    result = uq.propagate(lambda x: x[0], NORMAL, 8, thresholds=[5, "< -4"], quantiles=[1e-7])
    assert_near(result.statistics.loc["P(> 5)"], ndtr(-5))
    assert_near(result.statistics.loc["P(< -4)"], ndtr(-4))
    assert_near(result.statistics.iloc[4], ndtri(1e-7), 0.003)
    assert result.verdict.grade == "caution"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give either limits"),
        ({"below": 0, "probability": 1e-3}, "give either limits"),
        ({"below": {"y": "low"}}, r"below\['y'\] must be a finite number"),
        ({"below": 2, "above": 1}, "every run would fail"),
        ({"probability": 0}, "probability must be from"),
        ({"below": 0, "target": "tight"}, "target must be like"),
        ({"below": 0, "outputs": ["y", "z"]}, "say which"),
        ({"below": {"stres": 0}, "outputs": ["stress"]}, "did you mean 'stress'"),
    ],
)
def test_a_bad_question_is_refused_before_any_solve(arguments, message):
    with pytest.raises(uq.InputError, match=message):
        uq.reliability(pytest.fail, NORMAL, 10, **arguments)


@settings(max_examples=10)
@given(st.integers(1, 60), st.floats(1, 6), st.integers(0, 100))
def test_a_half_space_by_subset_simulation_and_then_importance_sampling(dimension, index, seed):
    rng = np.random.default_rng(seed)
    found = descend(lambda u: index - u.sum(axis=1) / dimension**0.5, dimension, rng)
    assert ndtr(-index) / 5 < found.probability < 5 * ndtr(-index)
    proposal = Proposal.near(found.points, np.ones(len(found.points)), 10, guard=0.1)
    sample = proposal.sample(Inputs({f"u{i}": stats.norm() for i in range(dimension)}), 2**13, rng)
    is_beyond = sample.x.sum(axis=1) / dimension**0.5 > index
    assert np.mean(sample.weights * is_beyond) == pytest.approx(ndtr(-index), rel=0.25)


def test_normal_scores_there_and_back():
    inputs = Inputs({"a": stats.gumbel_r(), "b": stats.lognorm(1)}, {("a", "b"): -0.6})
    scores = np.array([[5.0, 1], [-4, -3], [0, 6]])
    np.testing.assert_allclose(inputs.to_normal(inputs.from_normal(scores)), scores, atol=0.01)
