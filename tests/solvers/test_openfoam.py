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
from uqflow.solvers.openfoam.logs import convergence, scripted_convergence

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


def solve(case, folder, x=X, entries=ENTRIES, script=None, outputs=OUTPUTS, **options):
    folder.mkdir()
    commands = ["sh Allrun"] if script else ["blockMesh", "simpleFoam"]
    if script:
        (case / "Allrun").write_text(script)
    solver = OpenFOAM(case, entries, commands, outputs, **options)
    return solver.solve_in(folder, np.array(x), False)


@pytest.mark.slow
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


ALLRUN = "blockMesh > log.blockMesh 2>&1\n{}\nsimpleFoam > log.simpleFoam 2>&1\necho done"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@real
def test_a_script_is_judged_by_the_logs_that_it_leaves(case, tmp_path):
    solution = solve(case, tmp_path / "good", script=ALLRUN.format(""))
    assert 0 < solution.residual < 1e-5
    explained = OpenFOAM(case, ENTRIES, ["sh Allrun"], OUTPUTS).explain(tmp_path / "good")
    assert "constant/transportProperties:nu = 0.01\n" in explained
    assert f"p: {solution.value['p']}, from postProcessing/probes/0/p, line" in explained
    with pytest.raises(uq.SolverError, match="did not converge.*after 5 iterations"):
        solve(
            case, tmp_path / "short", [5], {"end": "system/controlDict:endTime"}, ALLRUN.format("")
        )


@real
@pytest.mark.parametrize(
    ("step", "message"),
    [
        ("setFields > log.setFields 2>&1", "failed: .*setFieldsDict.*log.setFields"),
        ("cp 0.orig/U 0/U", "replaced 0/U with an unedited copy"),
    ],
)
def test_a_step_of_a_script_that_fails_or_undoes_an_entry_fails_the_run(
    case, tmp_path, step, message
):
    shutil.copytree(case / "0", case / "0.orig")
    edit(case / "system/controlDict", "endTime 2000", "endTime 2")
    with pytest.raises(uq.SolverError, match=message):
        solve(case, tmp_path / "run", script=ALLRUN.format(step), tolerance=np.inf)


def test_entries_that_would_be_overwritten_are_refused_before_any_run(case):
    shutil.copytree(case / "0", case / "0.orig")
    (case / "Allrun").write_text("restore0Dir\nrunApplication simpleFoam\n")
    with pytest.raises(uq.InputError, match="Give the entry as 0.orig/U:"):
        OpenFOAM(case, ENTRIES, ["./Allrun"], OUTPUTS).check(list(ENTRIES), X[None])
    OpenFOAM(case, ENTRIES, ["simpleFoam"], OUTPUTS).check(list(ENTRIES), X[None])
    twice = OpenFOAM(case, dict.fromkeys("ab", ENTRIES["nu"]), ["simpleFoam"], OUTPUTS)
    with pytest.raises(uq.InputError, match="'b' would overwrite 'a'"):
        twice.check(["a", "b"], X[None])


@real
def test_a_file_that_came_with_the_case_is_no_result(case, tmp_path):
    (case / "forces.dat").write_text("1 99\n")
    with pytest.raises(uq.SolverError, match="did not write forces.dat"):
        solve(case, tmp_path / "run", script="true", outputs={"f": Column("*.dat", 1)})


@real
@pytest.mark.parametrize(
    ("included", "message"), [("true", "mark for no value"), ("false", "moved")]
)
def test_a_probe_outside_the_mesh_gives_no_value(case, tmp_path, included, message):
    probes = f"includeOutOfBounds {included}; probeLocations ((9 9 9) "
    edit(case / "system/controlDict", "probeLocations (", probes)
    edit(case / "system/controlDict", "endTime 2000", "endTime 2")
    with pytest.raises(uq.SolverError, match=r"Probe 0 \(9 9 9\)") as caught:
        solve(case, tmp_path / "run", tolerance=np.inf)
    assert message in str(caught.value)


@real
def test_a_probes_history_takes_time_by_name(case, tmp_path):
    edit(case / "system/controlDict", "fields (p)", "fields (p U)")
    edit(case / "system/controlDict", "endTime 2000", "endTime 3")
    outputs = {"last": Column("postProcessing/probes/*/U", "Time")}
    outputs |= {
        name: uq.solvers.FieldColumn(f"postProcessing/probes/*/{name}", 1, "Time") for name in "pU"
    }
    value = solve(case, tmp_path / "run", outputs=outputs, tolerance=np.inf).value
    assert value.pop("last") == 3
    assert [field.coordinates["Time"].tolist() for field in value.values()] == [[1, 2, 3]] * 2


def solving(residual, region=""):
    return f"{region}DICPCG:  Solving for h, Initial residual = {residual}, Final residual = 0\n"


@pytest.mark.parametrize(
    "last",
    [
        "".join(f"Solving for solid region r{r}\n" + solving(r) for r in (1e-8, 0.2, 1e-9)),
        solving(1e-8, "fluid   ") + solving(0.2, "heater  "),
        solving(0.2) + solving(0.9),
        solving("(1e-8 0.2 0)"),
    ],
    ids=["regions", "regions before each line", "correction", "coupled"],
)
def test_the_residual_is_the_largest_of_the_last_iteration(tmp_path, last):
    earlier = f"Time = 1\n{solving(1)}SIMPLE solution converged in 1 iterations\nEnd\n"
    (log := tmp_path / "log").write_text(f"{earlier}  Time = 2s\n{last}")
    assert (convergence(log).residual, convergence(log).declared) == (0.2, False)


def test_a_scripts_solver_must_reach_its_end_and_need_not_settle_if_transient(tmp_path):
    (log := tmp_path / "log").write_text(text := f"Time = 1\nCourant Number max: 1\n{solving(1)}")
    with pytest.raises(uq.SolverError, match="stopped before it printed End"):
        scripted_convergence([log])
    log.write_text(text + "End\n")
    assert scripted_convergence([log]) == []


def test_a_match_before_the_cut_in_a_kept_log_is_warned_of(tmp_path):
    (tmp_path / "log.x").write_text("Cd = 1\n" + "." * 50_000 + "\nCd = 2\n" + "." * 50_000)
    Case(tmp_path).tidy(keep_fields=False)
    with pytest.warns(uq.UqflowWarning, match="only the ends of log.x"):
        Match("log.x", r"Cd = (\d)")(tmp_path)
