import shutil

import numpy as np
import pandas as pd
import pytest
from support import ROOT, needs

import uqflow as uq
from uqflow.cli import main
from uqflow.solvers.openfoam import Column, Match, OpenFOAM
from uqflow.solvers.openfoam.case import Case
from uqflow.solvers.openfoam.dictionary import with_number

X = np.array([0.01, 0.1])
ENTRIES = {"nu": "constant/transportProperties:nu", "speed": "0/U:boundaryField/inlet/value[0]"}
OUTPUTS = {
    "p": Column("postProcessing/probes/*/p", 1),
    "iterations": Match("log.simpleFoam", r"^Time = (\d+)"),
}
real = needs("simpleFoam")


@pytest.fixture
def case(tmp_path):
    return shutil.copytree(ROOT / "studies" / "channel", tmp_path / "my case")


def solve(case, folder, x=X, entries=ENTRIES, **options):
    folder.mkdir()
    solver = OpenFOAM(case, entries, ["blockMesh", "simpleFoam"], OUTPUTS, **options)
    return solver.solve_in(folder, np.array(x), False)


@real
def test_a_study_in_a_path_with_a_space_finds_poiseuille_flow(case, tmp_path):
    study, out = tmp_path / "channel.toml", tmp_path / "my results"
    study.write_text((ROOT / "studies/channel.toml").read_text().replace('"channel"', '"my case"'))
    assert main(["run", str(study), "--out", str(out)]) == 0
    runs = pd.read_csv(out / "samples.csv")
    np.testing.assert_allclose(runs["pressure"], runs.eval("6 * nu * speed / height**2"), rtol=0.01)
    assert "converged" in (out / "runs/0001/log.simpleFoam").read_text()
    assert sum(file.stat().st_size for file in (out / "runs/0001").rglob("*")) < 150_000


@real
def test_a_warm_start_is_quicker_and_still_takes_the_new_boundary_value(case, tmp_path):
    solve(case, tmp_path / "base", keep_fields=True)
    cold = solve(case, tmp_path / "cold", X * 1.01).value
    warm = solve(case, tmp_path / "warm", X * 1.01, start_from=tmp_path / "base").value
    assert warm["p"] == pytest.approx(cold["p"], rel=1e-4)
    assert warm["iterations"] < cold["iterations"]


@real
def test_unfinished_and_diverged_runs_fail(case, tmp_path):
    with pytest.raises(uq.SolverError, match="did not converge.*after 5 iterations"):
        solve(case, tmp_path / "short", [5], {"end": "system/controlDict:endTime"})
    with pytest.raises(uq.SolverError, match="diverged"):
        solve(case, tmp_path / "wild", [0.01, 1e200])


def test_other_entries_or_commands_make_another_solver(case):
    settings = [(ENTRIES, "simpleFoam"), (ENTRIES, "pisoFoam"), ({"nu": ENTRIES["nu"]}, "pisoFoam")]
    assert len({OpenFOAM(case, at, [command], OUTPUTS).identity for at, command in settings}) == 3


def test_without_openfoam_it_says_how_to_get_it(case, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(uq.SolverError, match="apt-get install openfoam"):
        solve(case, tmp_path / "run")


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ("constant/transportProperties:mu", "no entry 'mu'"),
        ("0/U:boundaryField/inlett/value[0]", "did you mean 'boundaryField/inlet/value'"),
        ("0/U:boundaryField/inlet/value", r"add \[0\] to \[2\]"),
        ("0/T:internalField", "no file 0/T"),
        ("../other:nu", "must look like"),
    ],
)
def test_a_wrong_entry_is_refused_before_any_run(case, entry, message):
    with pytest.raises(uq.InputError, match=message):
        OpenFOAM(case, {"a": entry}, ["simpleFoam"], OUTPUTS)
    assert Case(case).times() == []


def test_an_edit_changes_one_number_and_nothing_else():
    text = """/* nu 1; */
    #include "nu"
    list ( a { nu 2; } );
    outer { "(k|nu)" { code #{ int i = 1; #}; nu  nu [0 2 -1 0 0 0 0] /* 4 */ 3e-1; } } // nu 5;
    """
    edited = with_number(text, ["outer", "(k|nu)", "nu"], None, 0.125)
    assert edited == text.replace("3e-1", "0.125")


def test_a_column_by_name(tmp_path):
    (tmp_path / "forces.dat").write_text("# Forces\n# Time \tCd \tCl(f)\n1\t9\t9\n2\t0.01\t0.4\n")
    assert Column("*.dat", "Cl(f)")(tmp_path) == 0.4
    with pytest.raises(uq.SolverError, match="did you mean 'Cd'"):
        Column("*.dat", "CD")(tmp_path)
