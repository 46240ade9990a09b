"""Ask and tell."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial.distance import cdist

import uqflow as uq
from uqflow.analyses.answer import Answer
from uqflow.analyses.question import Question
from uqflow.estimators.acquisition import covariance_given

pytestmark = pytest.mark.usefixtures("blank_figures")

INPUTS = {"a": stats.uniform(), "b": stats.uniform()}
KRIGING = {"method": "kriging"}
MEAN = (np.sin(3) + np.sin(1) - np.sin(4)) / 3


def wave(x):
    return np.sin(x @ [3, 1])


def with_gradient(x):
    return wave(x), np.cos(x @ [3, 1]) * np.array([3, 1])


def finish(study, solver=wave, count=4):
    while not study.done:
        for run in study.pending or study.ask(count):
            study.tell(run.id, solver(run.x))
    return study.result()


def points(runs):
    return np.array([run.x for run in runs])


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "gradients"), [(wave, False), (with_gradient, True)])
def test_one_run_at_a_time_gives_the_result_of_propagate(solver, gradients):
    told = finish(uq.Study(INPUTS, 20, 3, gradients=gradients), solver, count=1)
    run = uq.propagate(solver, INPUTS, 20, 3)
    pd.testing.assert_frame_equal(told.samples, run.samples, check_exact=True)
    pd.testing.assert_frame_equal(told.statistics, run.statistics, check_exact=True)
    assert (told.solves, told.stopped) == (20, "the budget is spent")
    assert told.statistics.loc["mean", "estimate"] == pytest.approx(MEAN, abs=1e-3)


def test_a_run_says_what_is_wanted_and_belongs_to_its_taker():
    study = uq.Study(INPUTS, 7, gradients=True)
    runs = study.ask(10)
    assert [(run.id, run.gradient, run.level) for run in runs] == [(i, True, 0) for i in (1, 2, 3)]
    assert (study.ask(), study.done) == ([], False)
    asked = points(runs)
    runs[0].x[:] = 9
    assert np.array_equal(points(study.pending), asked)


def test_the_order_of_telling_and_restarts_change_nothing(tmp_path):
    def samples(order, out):
        study = uq.Study(INPUTS, 18, out=out, surrogate=KRIGING)
        while not study.done:
            for run in study.ask(6)[::order]:
                if out:
                    study.close()
                    study = uq.Study(INPUTS, 18, out=out, surrogate=KRIGING)
                study.tell(run.id, wave(run.x))
        study.close()
        return study.result().samples

    pd.testing.assert_frame_equal(samples(-1, tmp_path), samples(1, None), check_exact=True)
    assert (tmp_path / "report.html").exists()


TELLER = """
import os, sys
from scipy import stats
import uqflow as uq
study = uq.Study(dict.fromkeys("ab", stats.uniform()), 8, out=sys.argv[1])
run = next(run for run in study.pending if run.id == int(sys.argv[2]))
study.tell(run.id, run.x.sum())
os._exit(0)
"""


@pytest.mark.slow
def test_other_processes_tell_at_once_and_need_not_end_cleanly(tmp_path):
    with uq.Study(INPUTS, 8, out=tmp_path) as study:
        ids = [run.id for run in study.ask(5)]
    jobs = [subprocess.Popen([sys.executable, "-c", TELLER, tmp_path, str(i)]) for i in ids[1:]]
    assert [job.wait() for job in jobs] == [0] * 4
    with uq.Study(INPUTS, 8, out=tmp_path) as study:
        assert [run.id for run in study.pending] == ids[:1]
        samples = study.estimate().samples
    np.testing.assert_allclose(samples["output"], samples["a"] + samples["b"])
    assert samples["run"].tolist() == ids[1:]


def test_threads_may_tell():
    with uq.Study(INPUTS, 40, surrogate=KRIGING) as study, ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda run: study.tell(run.id, wave(run.x)), study.ask(40)))
        assert (study.done, study.result().solves) == (True, 40)


@pytest.mark.parametrize(
    ("id", "value", "message"),
    [
        (1, 2.0, "run 1 was told already"),
        (99, 2.0, "no run with the id 99 was asked for; those pending are 2, 3"),
        (4, 2.0, "no run with the id 4 was asked for"),
        ("2", 2.0, "is an integer, but this is '2'"),
        (2.0, 2.0, "is an integer, but this is 2.0"),
        (2, [1.0, 2.0, 3.0], "run 2 is refused: it has 3 values, but the study's outputs are 'y'"),
        (2, np.ones((2, 2)), r"shape \(2, 2\)"),
        (2, (1.0, [1, 2, 3]), r"its gradient has shape \(3,\); expected \(2,\)"),
        (2, {"z": 1.0}, "has 'z', but no 'y'"),
        (2, {"y": [1.0, 2.0]}, r"shape \(2,\)"),
        (2, None, "not made of real numbers"),
        (2, "diverged", "not made of real numbers"),
        (2, uq.Solution(1.0, cost=-1), "cost must be positive"),
        (2, uq.Solution(1.0, residual="small"), "run 2 is refused"),
    ],
)
def test_a_wrong_tell_is_named_and_changes_nothing(tmp_path, id, value, message):
    with uq.Study(INPUTS, 20, gradients=True, out=tmp_path) as study:
        study.tell(study.ask(3)[0].id, {"y": 1.0})
        with pytest.raises(uq.InputError, match=message):
            study.tell(id, value)
        assert [run.id for run in study.pending] == [2, 3]
    with uq.Study(INPUTS, 20, gradients=True, out=tmp_path) as study:
        assert [run.id for run in study.pending] == [2, 3]
        assert study.ledger.budget.spent == 1
        study.tell(2, 5.0)


def test_labelled_values_go_by_their_names():
    study = uq.Study(INPUTS, 8, outputs=["lift", "drag"], surrogate=KRIGING)
    result = finish(study, lambda x: pd.Series({"drag": x[1], "lift": x[0], "other": 1.0}))
    assert result.samples["lift"].equals(result.samples["a"])


def test_failures_cost_a_solve_keep_their_reason_and_may_be_tried_again(tmp_path):
    options = {"out": tmp_path, "retries": 1, "surrogate": KRIGING}
    with uq.Study(INPUTS, 20, **options) as study:
        for _ in range(2):
            runs = study.ask(6)
            assert sorted(run.id for run in runs) == [1, 2, 3, 4, 5, 6]
            for run in runs:
                study.fail(run.id, "the rig was down")
        with pytest.raises(uq.UqflowError, match="no result yet"):
            study.result()
    with uq.Study(INPUTS, 20, **options) as study, pytest.warns(uq.UqflowWarning, match="6 runs"):
        result = finish(study)
    assert (result.solves, len(result.samples)) == (20, 14)
    assert set(result.samples["failure"][:6]) == {"the rig was down"}


@given(st.lists(st.tuples(st.integers(1, 5), st.integers(0, 4), st.booleans()), max_size=12))
def test_whatever_is_asked_told_or_failed_the_budget_holds(steps):
    study, spent, seen = uq.Study(INPUTS, 15, gradients=True, design="fixed"), 0, []
    for count, position, fails in steps:
        seen += study.ask(count)
        assert spent + 2 * len(study.pending) <= 15
        if position < len(study.pending):
            run = study.pending[position]
            study.fail(run.id) if fails else study.tell(run.id, with_gradient(run.x))
            spent += 1 if fails else 2
        assert study.done == (not study.pending and spent >= 14)
    assert len({run.id for run in seen}) == len({tuple(run.x) for run in seen}) == len(seen)


def test_pending_points_count_when_the_next_are_chosen():
    """Were they ignored, each lone ask would give nearly the same best point again."""
    study = uq.Study(INPUTS, 60, surrogate=KRIGING)
    for x in uq.designs.sobol(30, 2, 0) * [0.6, 1]:
        study.add(x, np.sin(9 * x[0]) * np.cos(7 * x[1]))
    study.ask(16)  # the rest of the initial design
    chosen = points([study.ask(1)[0] for _ in range(12)])
    gaps = cdist(chosen, points(study.pending))
    assert np.sort(gaps, axis=1)[:, 1].min() > 0.04


def test_a_pending_point_removes_the_variance_that_a_told_one_would():
    x, new = uq.designs.sobol(9, 2, 0), uq.designs.sobol(5, 2, 1)
    fixed = {"method": "kriging", "variance": 1.0, "correlation_range": 0.3}
    before, after = (uq.fit(x[:n], wave(x[:n]), **fixed) for n in (6, 9))
    np.testing.assert_allclose(
        covariance_given(before, new, x[6:]), after.predict_covariance(new), atol=1e-7
    )


def test_a_target_ends_the_asking():
    study = uq.Study(INPUTS, 200, target={"mean": 0.002})
    result = finish(study, count=3)
    assert (result.solves < 50, result.stopped) == (True, "the target accuracy is reached")
    assert result.statistics.loc["mean", "estimate"] == pytest.approx(MEAN, abs=0.003)
    assert study.ask(3) == []


def test_without_asynchronous_a_batch_waits_for_the_one_before():
    study = uq.Study(INPUTS, 20, asynchronous=False, surrogate=KRIGING)
    *most, last = study.ask(20)
    for run in most:
        study.tell(run.id, wave(run.x))
    assert (len(most), study.ask(), study.result().stopped) == (9, [], "more runs are to come")
    study.tell(last.id, wave(last.x))
    assert len(study.ask(20)) == 6


@pytest.mark.slow
def test_added_runs_are_free_used_and_not_doubled():
    study = uq.Study(INPUTS, 4, surrogate={"method": "auto", "quick": True})
    known = uq.designs.sobol(8, 2, 0)
    for _ in range(2):
        for x in known:
            study.add({"b": x[1], "a": x[0]}, with_gradient(x))
    result = finish(study)
    assert (result.solves, len(result.samples)) == (4, 12)
    assert result.samples["d(output)/d(a)"].notna().sum() == 8
    assert cdist(result.samples[["a", "b"]][8:], known).min() > 0.02
    for x, message in (([1], "expected one each of a, b"), ({"a": 1}, "lacks 'b'")):
        with pytest.raises(uq.InputError, match=message):
            study.add(x, 1.0)
    with pytest.raises(uq.InputError, match="x must be finite"):
        study.add([0, np.nan], 1.0)


def test_pending_runs_bind_a_folder_to_its_study(tmp_path):
    with uq.Study(INPUTS, 8, out=tmp_path) as study:
        asked = points(study.ask(3))
    with pytest.raises(uq.UqflowError, match="the study is closed"):
        study.tell(1, 0.0)
    with pytest.raises(uq.InputError, match="has changed.*seed"):
        uq.Study(INPUTS, 8, seed=1, out=tmp_path)
    calls = []
    uq.propagate(lambda x: calls.append(x) or wave(x), INPUTS, 8, out=tmp_path)
    assert (len(calls), np.array_equal(calls[:3], asked)) == (8, True)
    with uq.Study(INPUTS, 8, out=tmp_path) as study:
        assert (study.pending, study.done) == ([], True)


def test_a_loop_that_forgets_the_runs_from_before_a_restart_does_not_hang(tmp_path):
    def forgetful(study):
        while not study.done:
            for run in study.ask(4):
                study.tell(run.id, wave(run.x))

    with uq.Study(INPUTS, 6, out=tmp_path) as study:
        study.ask(2)
    with uq.Study(INPUTS, 6, out=tmp_path) as study:
        with pytest.raises(uq.UqflowError, match="until runs 1, 2 are told.*study.pending"):
            forgetful(study)
        assert finish(study).solves == 6


class Peak(Answer):
    verdict = uq.Verdict(())


class WhereIsThePeak(Question):
    """A question that the package knows nothing of."""

    grid = uq.designs.sobol(1024, 2, 0)
    has_target = True

    def estimate(self, surrogates):
        answer, model = Peak(surrogates), surrogates.models["output"]
        answer.x = self.grid[model.predict(self.grid).argmax()]
        answer.std = model.predict_std(answer.x)[0]
        return answer

    def next_points(self, surrogates, count, pending):
        model = surrogates.models["output"]
        return self.grid[
            np.argsort(model.predict(self.grid) + model.predict_std(self.grid))[-count:]
        ]

    def is_met(self, answer):
        return answer.std < 1e-4


def test_a_study_serves_any_question(tmp_path):
    with uq.Study(INPUTS, 60, question=WhereIsThePeak(), surrogate=KRIGING, out=tmp_path) as study:
        peak = finish(study, lambda x: np.exp(-4 * np.sum((x - [0.3, 0.6]) ** 2)))
    assert (peak.solves < 60, peak.stopped) == (True, "the target accuracy is reached")
    np.testing.assert_allclose(peak.x, [0.3, 0.6], atol=0.03)
    assert (tmp_path / "report.html").exists()


def test_a_folder_remembers_its_outputs_and_their_order(tmp_path):
    with uq.Study(INPUTS, 6, out=tmp_path, outputs=["lift", "drag"]) as study:
        first, *rest = study.ask(6)
    with uq.Study(INPUTS, 6, out=tmp_path, surrogate=KRIGING) as study:
        study.tell(first.id, {"drag": first.x[1], "lift": first.x[0]})
        for run in rest:
            study.tell(run.id, list(run.x))
        samples = study.estimate().samples
    np.testing.assert_array_equal(samples[["lift", "drag"]], samples[["a", "b"]])


@pytest.mark.parametrize(
    ("earlier", "value", "message"),
    [
        ({"drag": 1, "lift": 2}, [2, 1], "has no names.*give their order"),
        ({"lift": 2}, {"lift": 2, "drag": 1}, "set outputs="),
        (np.nan, {"a": 0.1, "b": 0.2, "lift": 2}, "names two of the inputs and outputs"),
    ],
)
def test_without_stated_outputs_no_value_is_guessed_at(earlier, value, message):
    study = uq.Study(INPUTS, 6)
    study.tell(study.ask(2)[0].id, earlier)
    with pytest.raises(uq.InputError, match=message):
        study.tell(2, value)


def test_a_masked_value_is_a_failed_run():
    study = uq.Study(INPUTS, 6)
    study.tell(study.ask()[0].id, np.ma.masked)
    assert study.store.runs[0].attempts[-1].cause == "no value"


def test_results_at_the_studys_own_points_may_come_by_table_or_by_add(tmp_path):
    with uq.Study(INPUTS, 8, out=tmp_path) as study:
        asked = points(study.ask(8))
        study.fail(1, "lost")
        assert study.add(asked[7], wave(asked[7])) == 8
    frame = pd.DataFrame(asked, columns=["a", "b"]).assign(output=wave(asked)).round(7)
    with uq.Study(INPUTS, 8, out=tmp_path, after=frame, surrogate=KRIGING) as study:
        assert (study.done, study.estimate().tally) == (True, "8 solves, 0 failed runs")
        assert len(study.estimate().samples) == 8
        (tmp_path / "samples.csv").write_text("mine")
        with pytest.raises(uq.InputError, match="would replace"):
            study.result()
    assert (tmp_path / "samples.csv").read_text() == "mine"


@pytest.mark.parametrize(("inputs", "rows"), [(1, 40), (2, 1000)])
def test_dense_earlier_points_of_the_same_sequence_are_never_asked_for_again(inputs, rows):
    marginals, x = dict(list(INPUTS.items())[:inputs]), uq.designs.sobol(rows + 30, inputs, 0)
    frame = pd.DataFrame(x[:rows], columns=list(marginals)).assign(y=x[:rows, 0])
    study = uq.Study(marginals, 30, after=frame, design="fixed")
    np.testing.assert_array_equal(points(study.ask(30)), x[rows:])
