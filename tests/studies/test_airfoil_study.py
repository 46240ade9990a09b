import numpy as np
import pandas as pd
import pytest
from support import ROOT, needs

from uqflow.studies import airfoil
from uqflow.studies.airfoil_runs import INPUTS, nested_hypercube, plan

RUNS = ROOT / "results" / "airfoil_runs.csv"


def test_both_halves_of_a_design_are_latin():
    points = nested_hypercube(14, 3, [0])
    for part in (points, points[:7]):
        assert (np.arange(len(part)) == np.sort(np.floor(part * len(part)), axis=0).T).all()


@pytest.mark.slow
def test_the_figures_are_redrawn_from_the_table_without_openfoam(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    airfoil.main(["--redraw-from", str(RUNS), "--out", str(tmp_path)])
    assert "OpenFOAM is not run" in capsys.readouterr().out
    assert len(list(tmp_path.glob("*.png"))) == 3
    ours, committed = (pd.read_csv(at / "airfoil.csv") for at in (tmp_path, ROOT / "results"))
    np.testing.assert_allclose(ours["q50"], committed["q50"], rtol=0.1)


def test_the_example_study_file_holds_the_assumed_densities():
    default, from_file = (
        airfoil.read_inputs(path) for path in (None, ROOT / "studies/airfoil.toml")
    )
    plans = [plan(inputs, [10], 1, 4, 0)[INPUTS] for inputs in (default, from_file)]
    pd.testing.assert_frame_equal(*plans)


@needs("simpleFoam")
@pytest.mark.slow
def test_a_small_study_on_real_runs_resumes(tmp_path):
    words = [
        "--solves",
        "4",
        "--designs",
        "1",
        "--reference",
        "4",
        "--jobs",
        "1",
        "--out",
        str(tmp_path),
    ]
    for _ in range(2):
        airfoil.main(words)
        assert len(list(tmp_path.glob("airfoil_work/*/runs/*"))) == 8
    assert pd.read_csv(tmp_path / "airfoil_runs.csv")["Cl/Cd"].between(32, 38).all()
    assert len(list(tmp_path.glob("*.png"))) == 4
