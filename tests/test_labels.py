"""Labelled results, missing values and discrete inputs, through whole studies."""

import os

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq

INPUTS = {"a": stats.uniform(1, 1), "b": stats.uniform(10, 10)}
QUICK = {"surrogate": {"method": "kriging"}, "design": "fixed"}


def test_values_and_derivatives_reach_the_table_by_label():
    def solver(x):
        values = pd.Series({"twice": 2 * x[0], "history": [1, 2], "area": x[0] * x[1]})
        return values, {"area": {"b": x[0], "a": x[1]}}

    samples = uq.propagate(solver, INPUTS, 6, outputs=["area", "twice"], design="fixed").samples
    assert samples["twice"].equals(2 * samples["a"])
    assert samples["d(area)/d(a)"].equals(samples["b"])
    assert "d(twice)/d(a)" not in samples


def test_told_and_added_runs_go_by_label():
    with uq.Study(INPUTS, 4, outputs=pd.Index(["p", "q"]), gradients=True) as study:
        study.tell(study.ask()[0].id, (pd.Series({"q": 2, "p": 1}), {"p": {"b": 4, "a": 3}}))
        study.add(pd.DataFrame([{"b": 12, "a": 1.5}]), {"q": pd.NA, "p": 5, "log": [1, 2]})
        told, added = (run for run in study.store.runs if run.attempts)
    assert told.attempts[0].readings["p"].gradient == [3, 4]
    assert added.x.tolist() == [1.5, 12]
    assert np.isnan(added.attempts[0].readings["q"].value)


def test_an_unnamed_entry_that_never_has_a_value_is_left_out():
    with pytest.warns(uq.UqflowWarning, match="'remark'") as heard:
        result = uq.propagate(lambda x: {"y": x[0], "remark": None}, INPUTS, 12, **QUICK)
    assert (list(result), result.failed) == (["y"], 0)
    assert "left out" in str(heard[-1].message)
    with pytest.warns(uq.UqflowWarning, match="'remark', so it is left out"):
        assert list(uq.analyse(result.samples.assign(remark=np.nan), INPUTS)) == ["y"]


def test_runs_stored_without_their_labels_join_those_with_them(tmp_path):
    forms = [list, list, list, lambda values: pd.Series(values, ["p", "q"])]

    def solver(x):
        return (forms.pop(0) if len(forms) > 1 else forms[0])([x[0], x[1]])

    samples = uq.propagate(solver, INPUTS, 8, **QUICK).samples
    assert np.array_equal(samples[["p", "q"]], samples[["a", "b"]])


def test_options_of_the_surrogate_go_by_the_inputs_names():
    surrogate = {"method": "kriging", "correlation_range": pd.Series({"b": 30, "a": 2})}
    result = uq.propagate(lambda x: x[0] * x[1], INPUTS, 8, design="fixed", surrogate=surrogate)
    assert result.model.correlation_range == pytest.approx([2, 30])


def test_the_report_stays_where_the_call_was_made(tmp_path, monkeypatch):
    (case := tmp_path / "case").mkdir()
    monkeypatch.chdir(tmp_path)
    uq.propagate(lambda x: os.chdir(case) or x[0], INPUTS, 6, out="study", **QUICK)
    assert (tmp_path / "study" / "report.html").exists()
    assert not list(case.iterdir())


def test_a_study_in_workers_names_a_generator_before_its_first_run():
    rng = np.random.default_rng(0)
    with pytest.raises(uq.UqflowWarning, match="repeat the same draws"):
        uq.propagate(lambda x: rng.normal(), INPUTS, 6, jobs=2)


@pytest.mark.slow
def test_a_discrete_input_gets_no_step_and_no_derivative():
    inputs, seen = {"n": stats.randint(1, 5), "b": stats.uniform()}, []

    def solver(x):
        seen.append(x[0])
        return 3 * x[0] + x[1]

    result = uq.propagate(solver, inputs, 16, gradients="finite-difference", design="fixed")
    assert (set(seen), len(seen), len(result.samples)) == ({1, 2, 3, 4}, 16, 8)
    padded = uq.analyse(result.samples.assign(**{"d(output)/d(n)": 0.0}), inputs)
    assert np.isnan(padded.model.gradient_error[:, 0]).all()
    assert padded.statistics.loc["mean", "estimate"] == pytest.approx(8, rel=1e-3)


def test_discrete_inputs_alone_are_each_run_once_unless_the_simulator_is_random():
    inputs = {"n": stats.randint(0, 3), "on": stats.bernoulli(0.25)}
    result = uq.propagate(lambda x: x[0] ** 2 + 4 * x[1], inputs, 20, surrogate=QUICK["surrogate"])
    assert result.solves == 6
    assert "every combination" in result.stopped
    assert result.statistics.loc["mean", "estimate"] == pytest.approx(5 / 3 + 1, rel=1e-3)
    with uq.Study(inputs, 20, surrogate={"scatter": True}) as study:
        assert len(study.ask(20)) == 20
