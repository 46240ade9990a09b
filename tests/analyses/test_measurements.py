"""The forms that measurements and their noise may take, in Python, tables and study files."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import least_squares
from support import ROOT

import uqflow as uq
from uqflow.analyses.calibration.observed import Observed
from uqflow.cli import main
from uqflow.inputs import Inputs

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UqflowWarning")
PRIORS, Z = {"a": stats.uniform()}, np.linspace(0, 1, 5)


def simulator(x):
    return {"T": uq.Field(x[0] * Z, {"z": Z}), "lift": x[0], "drag": x[0] ** 2}


@pytest.fixture(scope="module")
def runs():
    return uq.propagate(simulator, PRIORS, 5, surrogate={"method": "kriging"}).table


@pytest.mark.parametrize(
    "text",
    [
        "z,T,error(T)\n0.1,0.25,0.5\n0.6,0.75,1.5\n",
        "\ufeffT;Z;error(T);sensor\r\n0,25;0,1;0,5;front\r\n0,75;0,6;1,5;back\r\n\r\n",
        "z,T,error(T) [%]\n0.1,0.25,200\n0.6,0.75,200\n",
        "# rig 4\nz T error(T)\n1e-1 0.25 0.5\n0.6 0.75 1.5\n",
    ],
)
def test_a_table_gives_a_curve_with_its_errors(text, runs, tmp_path):
    (path := tmp_path / "measured.csv").write_bytes(text.encode())
    (found,), notes = Observed(path).match(runs, Inputs(PRIORS))
    rows = np.c_[found.places[found.index], found.values, found.errors]
    assert (rows.tolist(), notes) == ([[0.1, 0.25, 0.5], [0.6, 0.75, 1.5]], [])


def test_a_curve_measured_along_another_coordinate_is_not_taken_in_silence(runs):
    with pytest.warns(uq.UqflowWarning, match="labels 'time', which are taken in order as 'z'"):
        Observed({"T": uq.Field([0.2], {"time": [0.5]})}).match(runs, Inputs(PRIORS))


def test_rows_of_numbers_are_repeats_and_a_stray_column_is_named(runs):
    frame = pd.DataFrame({"lift": [0.5, 0.6], "drag": [0.2, np.nan], "Lfit": [1, 2]})
    (drag, lift), (note,) = Observed(frame.iloc[:, ::-1]).match(runs, Inputs(PRIORS))
    np.testing.assert_array_equal([lift.values, drag.values], [[0.5, 0.6], [0.2, np.nan]])
    assert "'Lfit'" in note


@pytest.mark.parametrize(("cell", "message"), [("O.3", "O.3"), ("inf", "infinite")])
def test_a_mistyped_cell_is_named(cell, message, runs, tmp_path):
    (path := tmp_path / "measured.csv").write_text(f"lift,drag\n0.5,0.2\n0.6,{cell}\n0.4,0.1\n")
    with pytest.raises(uq.InputError, match=f"measured.csv, row 3.*{message}"):
        Observed(path).match(runs, Inputs(PRIORS))


@pytest.mark.parametrize(
    ("observed", "noise", "message"),
    [
        ({}, 1, "no measurement"),
        ({"lift": np.inf}, 1, "infinite"),
        ({"lift": 1}, 0, "positive std"),
        ({"lift": 1}, True, "must be a std"),
        ({"lift": 1}, "loud", "must be a std"),
        ([1, 2], [[1, 2], [2, 1]], "not positive definite"),
        (np.zeros(100_001), 1, "the limit is 100,000"),
        ({"lfit": 1}, 1, "did you mean 'lift'"),
    ],
)
def test_what_is_wrong_in_itself_costs_no_solve(observed, noise, message):
    with pytest.raises(uq.InputError, match=message):
        uq.calibrate(pytest.fail, PRIORS, observed, noise, 10, outputs=["lift"])


@pytest.mark.parametrize(
    ("observed", "noise", "message"),
    [
        ([1, 2], 1, "must be a dict"),
        ({"T": [1, 2]}, 1, "has 5 entries"),
        ({"T": uq.Field([1.0], {"z": [30.0]})}, 1, "goes only from 0 to 1"),
        ({"lift": 1}, None, "cannot be estimated from 1 measurement"),
        ({"lift": 1, "drag": 1}, {"lift": 1}, "no entry for 'drag'"),
        ({"lift": [1, 2, 3]}, [1, 2], "a list of 2, but there are 3"),
        ({"lift": [3, 3, 3]}, None, "are all equal"),
        (pd.DataFrame({"T": Z, "height": Z[::-1]}), 1, "no column 'z' to say where"),
        ({"grid": np.ones((2, 3))}, 1, r"shape \(2, 3\), but the solver's \(3, 2\)"),
        ({"lift": 0}, "2%", "has a noise of 0"),
    ],
)
def test_what_does_not_match_the_outputs_costs_one_solve(observed, noise, message):
    made = []

    def solver(x):
        made.append(x)
        return simulator(x) | {"grid": np.full((3, 2), x[0])}

    with pytest.raises(uq.InputError, match=message):
        uq.calibrate(solver, PRIORS, observed, noise, 10, gradients=False)
    assert len(made) == 1


def test_a_users_own_posterior_table_is_not_replaced(tmp_path):
    (tmp_path / "posterior.csv").write_text("a\n1\n")
    with pytest.raises(uq.InputError, match=r"would replace .*posterior\.csv"):
        uq.calibrate(pytest.fail, PRIORS, 1, 1, 10, out=tmp_path)


@pytest.mark.slow
def test_the_ready_study_recovers_the_peclet_numbers(tmp_path, capsys):
    study = ROOT / "studies" / "heat_calibration.toml"
    heat, measured = (
        uq.solvers.AdvectionDiffusion(3, 200),
        pd.read_csv(study.with_name("heat_measured.csv")),
    )

    def misfit(peclet):
        return heat.temperature(peclet)[5:-1:5] - measured["temperature"]

    noise = np.random.default_rng(0).normal(0, 0.002, 39)
    np.testing.assert_allclose(misfit([2.0, 7, 4]), -noise, atol=5e-5)
    best = least_squares(misfit, [2.0, 7, 4])
    stds = np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal() * 2 * best.cost / 36)

    assert main(["run", str(study), "--out", str(tmp_path)]) == 0
    found = json.loads((tmp_path / "summary.json").read_text())["calibration"]
    ours = pd.DataFrame(found["statistics"]).T
    assert (np.abs(ours["estimate"] - best.x) < 0.1 * stds).all()
    np.testing.assert_allclose(ours["std"], stds, rtol=0.1)
    assert found["validation"]["verdict"] == "good"
    table = capsys.readouterr().out
    assert main(["status", str(tmp_path)]) == 0
    assert "Pe2" in table
    assert f"{ours.loc['Pe2', 'estimate']:.6g}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[inputs]", "[reliability]\nabove = 1\n[inputs]", "does not go with [calibration]"),
        ("seed = 1", "quantiles = 0.5", "study.quantiles does not go with [calibration]"),
        ("observed =", "noise = -1\nobserved =", "calibration: noise must be a positive std"),
        ("observed =", "observe =", "calibration.observe"),
        ('"heat_measured.csv"', '"lost.csv"', "lost.csv"),
    ],
)
def test_a_fault_in_the_study_file_is_placed(old, new, message, tmp_path, capsys):
    shutil.copy(ROOT / "studies" / "heat_measured.csv", tmp_path)
    text = (ROOT / "studies" / "heat_calibration.toml").read_text()
    (study := tmp_path / "study.toml").write_text(text.replace(old, new))
    assert main(["run", str(study), "--out", str(tmp_path / "out")]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
