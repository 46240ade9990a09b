"""Constants, inputs by name, groups, and asking again."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq
from uqflow.cli import main
from uqflow.inputs import Inputs
from uqflow.inputs.what_if import changed

STIFFNESS = {"steel": 2.0, "brass": 1.0}
INPUTS = {
    "load": stats.norm(10, 1),
    "length": 2.5,
    "metal": uq.distributions.choice([*STIFFNESS]),
}


def sag(x):
    assert (x.shape, x[1]) == ((3,), 2.5)
    return x["load"] * x["length"] / STIFFNESS[x["metal"]]


def codes(result):
    return {each.code: each.grade for each in result.verdict.findings}


@pytest.fixture(scope="module")
def result():
    return uq.propagate(sag, INPUTS, 12, design="fixed")


def test_a_constant_is_no_fault_and_has_no_share(result):
    variance = 101 * 2.5**2 * 0.625 - 18.75**2
    assert [*result.statistics["estimate"][:2]] == pytest.approx([18.75, variance**0.5], rel=0.01)
    assert result.verdict.grade == "good"
    assert not result.sobol.loc["length"].any()
    assert set(result.samples["length"]) == {2.5}
    with pytest.raises(uq.InputError, match="nothing is uncertain"):
        uq.propagate(pytest.fail, {"a": 1.0}, 5)


def test_asking_again_needs_no_fit(result, monkeypatch):
    monkeypatch.setattr("uqflow.analyses.fitting.fit", pytest.fail)
    other = result.given({"load": stats.norm(9.5, 0.5), "metal": "brass"})
    assert [*other.statistics["estimate"][:2]] == pytest.approx([23.75, 1.25], rel=0.02)
    assert (other.verdict.grade, other.solves, other.model) == ("good", 12, result.model)
    mostly = result.given({"metal": uq.distributions.choice({"brass": 0.9, "steel": 0.1})})
    assert mostly.statistics.loc["mean", "estimate"] == pytest.approx(23.75, rel=0.01)
    assert result.statistics.loc["mean", "estimate"] == pytest.approx(18.75, rel=0.01)


@pytest.mark.parametrize("changes", [{"load": stats.norm(16, 1)}, {"load": 3}, {"length": 2.6}])
def test_the_verdict_says_that_the_runs_do_not_cover_a_what_if(result, changes):
    assert codes(result.given(changes))["beyond-the-runs"] == "poor"


def test_with_every_input_set_the_interval_is_the_surrogates():
    a = np.linspace(0, 1, 6)
    runs = pd.DataFrame({"a": a, "y": np.sin(7 * a)})
    found = uq.analyse(runs, {"a": stats.uniform()}, surrogate={"method": "kriging"})
    _, lower, upper = found.given({"a": 0.5}).statistics.loc["mean"]
    assert (upper - lower) / 3.29 == pytest.approx(found.model.predict_std([0.5])[0], rel=0.3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"lod": 1}, "'load'"), ({"metal": "gold"}, "'steel'"), ({"load": "heavy"}, "a number")],
)
def test_a_change_that_makes_no_sense_is_refused(result, changes, message):
    with pytest.raises(uq.InputError, match=message):
        result.given(changes)


def test_a_value_conditions_the_inputs_that_move_with_it():
    pairs = {("a", "b"): 0.6, ("b", "c"): 0.5, ("a", "c"): 0.3}
    x = changed(Inputs(dict.fromkeys("abc", stats.norm()), pairs), {"a": 1.0}).sample(2**14, 0)
    np.testing.assert_allclose(x.mean(axis=0), [1, 0.6, 0.3], atol=0.005)
    np.testing.assert_allclose(np.cov(x[:, 1:].T), [[0.64, 0.32], [0.32, 0.91]], atol=0.01)
    rows = pd.DataFrame({"a": np.arange(40.0), "n": np.arange(40) // 20})
    assert changed(Inputs(rows), {"n": 1}).joint_sample.rows[:, 0].min() == 20


@pytest.mark.slow
def test_a_rare_event_is_asked_again():
    x = 2 * stats.norm.ppf(uq.designs.sobol(12, 2, 0))
    runs = pd.DataFrame(x, columns=["a", "b"]).assign(y=x.sum(axis=1))
    rare = uq.analyse(runs, dict.fromkeys("ab", stats.norm()), question=uq.Reliability(above=3))
    other = rare.given({"b": 0.5})
    assert other.probability.estimate == pytest.approx(stats.norm.sf(2.5), rel=0.02)


def test_x_is_a_plain_array_to_all_that_is_computed_of_it():
    x = Inputs(INPUTS).point(np.array([10, 2.5, 1]))
    assert [type(each) for each in (x * 2, x[:2], np.sin(x), x.sum())] == [np.ndarray] * 3 + [
        np.float64
    ]
    assert pickle.loads(pickle.dumps(x.copy()))["metal"] == "brass"
    with pytest.raises(uq.InputError, match="did you mean 'load'"):
        x["lode"]


def test_names_reach_differences_and_the_gradient_check():
    solver = uq.solvers.FiniteDifferences(sag, [1e-6] * 3, skip=[False, True, True])
    assert uq.check_gradient(solver, INPUTS)["mismatch"].max() < 1e-6


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_constants_groups_and_a_what_if_at_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(
        """
        study = { outputs = "y", encoding = "cp1251" }
        columns = { y = "сила" }
        groups = { both = ["a", "b"], third = ["c"] }
        [inputs]
        a = { distribution = "normal", mean = 0, std = 1, description = "the first" }
        b = { distribution = "lognormal", mean = 1, std = 0.1 }
        c = { distribution = "uniform", lower = 0, upper = 1 }
        k = 2.0
        """
    )
    a, b, c = uq.designs.sobol(12, 3, 0).T * [[6], [0.6], [1]] + [[-3], [0.7], [0]]
    runs = pd.DataFrame({"a": a, "b": b, "c": c, "k": 2.0, "сила": a + 10 * b + 12**0.5 * c})
    runs.to_csv("runs.csv", encoding="cp1251", index=False)
    assert main(["analyse", "study.toml", "runs.csv", "--out", "out"]) == 0
    groups = json.loads((tmp_path / "out/summary.json").read_text())["outputs"]["y"]["groups"]
    assert groups["total"]["both"]["estimate"] == pytest.approx(2 / 3, rel=0.02)
    page = (tmp_path / "out/report.html").read_text()
    assert all(text in page for text in ("By group", "lognormal", "a <small>the first"))

    monkeypatch.setattr("uqflow.analyses.fitting.fit", pytest.fail)
    narrow = 'c={distribution="uniform", lower=0, upper=0.5}'
    assert main(["given", "study.toml", "out", "a=1", narrow, "--out", "other"]) == 0
    found = json.loads((tmp_path / "other/summary.json").read_text())["outputs"]["y"]
    assert found["statistics"]["mean"]["estimate"] == pytest.approx(11 + 12**0.5 / 4, rel=0.002)
    assert main(["given", "study.toml", "out", "a=high"]) == 1
    with pytest.raises(uq.InputError, match="likely cause is its encoding"):
        uq.analyse("runs.csv", {"a": stats.norm()}, ["сила"])


def test_an_output_that_spans_decades_has_a_logarithmic_axis():
    a = np.linspace(-3, 3, 9)
    runs = pd.DataFrame({"a": a, "y": 10**a})
    found = uq.analyse(runs, {"a": stats.norm()}, surrogate={"transform": "log"})
    assert found.plot().axes[0].get_xscale() == "log"
    outline = found.outline
    exact = stats.norm.pdf(np.log10(outline.values))
    np.testing.assert_allclose(outline.density.estimate, exact, atol=0.015)


def test_every_stage_shows_its_progress(monkeypatch, tmp_path, blank_figures):
    from rich.progress import Progress

    shown, add = set(), Progress.add_task
    monkeypatch.setattr(Progress, "add_task", lambda *a, **k: shown.add(a[1]) or add(*a, **k))
    study = lambda x: np.sin(x[0]), {"a": stats.uniform()}, 8
    uq.propagate(*study, surrogate={"method": "kriging"})
    assert not shown
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    uq.propagate(*study, surrogate={"method": "kriging"}, out=tmp_path)
    stages = "solves", "fitting the surrogate", "choosing runs", "estimating", "writing the report"
    assert shown >= set(stages)
