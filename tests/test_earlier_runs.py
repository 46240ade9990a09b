"""`analyse`, and studies that start from runs made earlier."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import uqflow as uq

pytestmark = pytest.mark.usefixtures("blank_figures")

INPUTS = {"a": stats.uniform(), "b": stats.uniform()}
QUICK = {"surrogate": {"method": "kriging"}}


def lift(x):
    return x[0] ** 2 + x[1]


@pytest.fixture
def frame():
    a, b = uq.designs.sobol(12, 2, 0).T
    return pd.DataFrame({"b": b, "note": "ok", "lift": a**2 + b, "a": a})


@pytest.mark.slow
def test_a_frame_and_its_file_give_the_closed_form(frame, tmp_path):
    frame["d(lift)/d(a)"] = 2 * frame["a"]
    frame.to_csv(tmp_path / "runs.csv")
    result = uq.analyse(frame, INPUTS, thresholds=[1.0], out=tmp_path / "out")
    assert (list(result), result.solves) == (["lift"], 24)
    expected = [5 / 6, np.sqrt(4 / 45 + 1 / 12), 1 / 3]
    found = result.statistics.loc[["mean", "std", "P(> 1)"], "estimate"]
    np.testing.assert_allclose(found, expected, atol=2e-3)
    from_file = uq.analyse(tmp_path / "runs.csv", INPUTS, thresholds=[1.0])
    pd.testing.assert_frame_equal(from_file.statistics, result.statistics, check_exact=True)
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["stopped"] == "the runs come from the data frame"


@pytest.mark.slow
def test_a_studys_own_samples_give_its_result():
    result = uq.propagate(lambda x: ({"y": lift(x)}, {"y": [2 * x[0], 1]}), INPUTS, 12)
    again = uq.analyse(result.samples, INPUTS)
    pd.testing.assert_frame_equal(again.statistics, result.statistics, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype(object),
        lambda frame: frame.map(lambda cell: cell if isinstance(cell, str) else repr(cell)),
        lambda frame: frame.set_index(["a", "b"]),
        lambda frame: frame.set_axis(list("abcdefghijkl")),
        lambda frame: frame.rename(columns={"a": "A [m]"}).assign(when=pd.Timestamp(0), ok=True),
        lambda frame: frame.to_dict("list"),
        lambda frame: frame.to_dict("records"),
    ],
)
def test_a_frame_in_any_usual_form_reads_the_same(frame, change):
    samples = uq.analyse(change(frame), INPUTS, **QUICK).samples
    assert list(samples)[:4] == ["a", "b", "lift", "run"]
    pd.testing.assert_frame_equal(samples[["a", "b", "lift"]], frame[["a", "b", "lift"]])


@pytest.mark.slow
@pytest.mark.parametrize("missing", [np.nan, pd.NA, None, "failed", np.inf])
def test_a_missing_value_is_a_failed_run(frame, missing):
    frame = frame.astype(object)
    frame.loc[3, "lift"] = missing
    with pytest.warns(uq.UqflowWarning, match="1 run failed"):
        assert uq.analyse(frame, INPUTS, "lift", **QUICK).samples["lift"].isna().sum() == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda frame: frame.drop(columns="a"), "the data frame has no column 'a'"),
        (lambda frame: frame.drop(columns="lift"), "no column of numbers beside a, b"),
        (lambda frame: frame.assign(a=frame["a"].where(frame.index != 5)), "row 5: 'a' has no"),
        (lambda frame: frame.assign(b="1,234"), "row 0: '1,234' in column 'b' is not a number"),
        (lambda frame: frame.assign(b=1j), "in column 'b' is not a number"),
        (lambda frame: pd.concat([frame, frame["a"]], axis=1), "2 columns named 'a'"),
        (lambda frame: 3.0, "must be a data frame or a table's path"),
    ],
)
def test_a_wrong_frame_is_named(frame, change, message):
    with pytest.raises(uq.InputError, match=message):
        uq.analyse(change(frame), INPUTS)


@pytest.mark.slow
def test_earlier_runs_seed_a_study_once_and_follow_their_table(frame, tmp_path):
    calls = []

    def study(budget, **options):
        def solver(x):
            return calls.append(x) or lift(x)

        return uq.propagate(solver, INPUTS, budget, out=tmp_path, **QUICK, **options)

    mistyped = frame.assign(lift=frame["lift"].where(frame.index != 2, 99))
    assert study(4, after=mistyped).samples["lift"].max() == 99
    result = study(4, after=frame)
    assert (len(calls), result.solves, len(result.samples)) == (4, 4, 16)
    assert result.statistics.loc["mean", "estimate"] == pytest.approx(5 / 6, abs=1e-3)
    assert "12 runs came from outside the budget" in result.stopped
    assert len(study(6).samples) == len(study(6, after=tmp_path / "samples.csv").samples) == 18


def test_a_fixed_design_does_not_repeat_earlier_points_though_they_were_rounded(frame):
    result = uq.propagate(lift, INPUTS, 8, after=frame[::2].round(3), design="fixed", **QUICK)
    expected = np.delete(uq.designs.sobol(14, 2, 0), np.s_[:12:2], axis=0)
    np.testing.assert_allclose(result.samples[["a", "b"]][6:], expected)


def test_earlier_runs_that_meet_the_target_cost_no_solve(frame):
    result = uq.propagate(lambda _: 1 / 0, INPUTS, 40, after=frame, target={"mean": "5%"})
    assert (result.solves, "target" in result.stopped) == (0, True)


def test_a_broken_solver_is_noticed_and_earlier_runs_outlive_it(frame, tmp_path):
    with pytest.raises(uq.SolverError, match="the first 5 runs all failed"):
        uq.propagate(lambda _: 1 / 0, INPUTS, 30, after=frame, out=tmp_path, **QUICK)
    assert len(uq.propagate(lift, INPUTS, 2, out=tmp_path, **QUICK).samples) == 14


@pytest.mark.parametrize(
    ("solver", "extra", "outputs", "message"),
    [
        (lift, {"drag": 1.0}, None, "say which are the outputs"),
        (
            lambda x: [0, lift(x)],
            {},
            None,
            "run 13 has 2 values, but the study's outputs are 'lift'",
        ),
        (lambda x: {"cl": lift(x)}, {}, None, "run 13 has 'cl', but no 'lift'"),
        (lambda x: {"cl": lift(x)}, {}, ["lift"], "run 13 has 'cl', but no 'lift'"),
        (lambda x: [0, lift(x)], {}, ["lift"], "run 13 has 2 values"),
        (lambda x: {"lift": lift(x), "drag": 1}, {}, None, "set outputs="),
        (lift, {"lift": np.nan, "case": 1.0}, None, "say which are the outputs"),
    ],
)
def test_a_tables_output_is_never_joined_to_another(frame, solver, extra, outputs, message):
    with pytest.raises(uq.InputError, match=message):
        uq.propagate(solver, INPUTS, 4, after=frame.assign(**extra), outputs=outputs, **QUICK)


def test_rows_that_are_saved_again_mended_or_removed_are_followed(frame, tmp_path):
    def runs(table):
        table.to_csv(tmp_path / "earlier.csv", float_format="%.15g", index=False)
        with uq.Study(INPUTS, 4, after=tmp_path / "earlier.csv", out=tmp_path / "out") as study:
            return len(study.store.runs)

    uq.Study(INPUTS, 4, after=frame, out=tmp_path / "out").close()
    assert runs(frame) == 12
    with pytest.warns(uq.UqflowWarning, match="no longer has 2 runs"):
        assert runs(frame.assign(a=frame["a"].where(frame.index != 2, 0.5)).drop(7)) == 11
