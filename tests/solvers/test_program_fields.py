"""Curves and fields from commands, OpenFOAM cases and Dakota drivers."""

import shutil

import numpy as np
import pytest
from support import ROOT, needs

import uqflow as uq
from uqflow.cli.study_file import StudyFile
from uqflow.files.dakota import read_parameters
from uqflow.inputs import Inputs
from uqflow.solvers import Command, Dakota, FieldColumn, OpenFOAM
from uqflow.solvers.discrete import knowing_discrete
from uqflow.solvers.openfoam.outputs import read_field

MIXED = Inputs(
    {"n": uq.distributions.choice([1, 2]), "a": uq.distributions.named("normal", mean=0, std=1)}
)


def step_response(time, resistance, inductance, capacitance):
    decay = resistance / (2 * inductance)
    rate = np.sqrt(1 / (inductance * capacitance) - decay**2)
    return 1 - np.exp(-decay * time) * (np.cos(rate * time) + decay / rate * np.sin(rate * time))


@pytest.mark.slow
@needs("ngspice")
def test_the_ringing_example_agrees_with_circuit_theory(tmp_path):
    solver, x = StudyFile(ROOT / "studies/ringing.toml").solver(), np.array([100, 0.01, 1e-7])
    curve = solver.solve_in(tmp_path, x, False).value["voltage"]
    time = curve.coordinates["time"]
    np.testing.assert_allclose(curve.values, step_response(time, *x), atol=2e-3)
    assert f"voltage = {len(time)} entries from " in solver.explain(tmp_path)


@pytest.mark.slow
@needs("ngspice")
def test_tables_that_ngspice_prints_over_several_pages(tmp_path):
    (deck := tmp_path / "rc.cir").write_text(
        "rc\nV1 in 0 PULSE(0 1 0 1n) AC 1\nR1 in out {{ r }}\nC1 out 0 1u\n.control\ntran 20u 5m\n"
        "print v(out)\nac dec 40 10 1k\nprint vm(out)\nquit\n.endc\n.end\n"
    )
    fields = {
        "step": FieldColumn("stdout.log", "v(out)", "time"),
        "gain": FieldColumn("stdout.log", "vm(out)", {"f": "frequency"}),
    }
    solver = Command("ngspice -b rc.cir", ["r"], [*fields], template=deck, fields=fields)
    step, gain = solver.solve([1000.0]).value.values()
    time, frequency = step.coordinates["time"], gain.coordinates["f"]
    assert (time[0], time[-1], frequency[0], frequency[-1]) == (0, 5e-3, 10, 1000)
    np.testing.assert_allclose(step.values, -np.expm1(-time / 1e-3), atol=1e-3)
    np.testing.assert_allclose(gain.values, 1 / abs(1 + 2e-3j * np.pi * frequency), rtol=1e-5)


def test_a_fields_derivatives_are_columns_beside_it():
    def run(header):
        script = f"echo 'top = 1, d(top)/d(a) = 5'; printf '{header}\n0,{{a}},7\n1,2,8' > o.csv"
        fields = {"y": FieldColumn("o.csv", "y", "t")}
        solver = Command(
            ["sh", "-c", script], ["n", "a"], ["y", "top"], fields=fields, gradients=True
        )
        return knowing_discrete(solver, MIXED).solve([1, 0.5], gradient=True)

    solution = run("t,y,d(y)/d(a)")
    assert (solution.value["y"].values.tolist(), solution.value["top"]) == ([0.5, 2], 1)
    np.testing.assert_array_equal(solution.gradient["y"], [[np.nan, 7], [np.nan, 8]])
    with pytest.warns(uq.UqflowWarning, match="'y' goes without its gradient"):
        assert list(run("t,y,z").gradient) == ["top"]


def test_a_file_that_came_with_the_run_is_no_result(tmp_path):
    (old := tmp_path / "o.csv").write_text("y\n1\n2\n")
    solver = Command("true", ["a"], ["y"], fields={"y": FieldColumn("o.csv", "y")}, files=[old])
    (tmp_path / "run").mkdir()
    with pytest.raises(uq.SolverError, match="did not write o.csv"):
        solver.solve_in(tmp_path / "run", np.ones(1), False)


SAMPLING = """
functions
{
    line
    {
        type sets; libs ("libsampling.so"); writeControl timeStep; writeInterval 20;
        interpolationScheme cell; setFormat raw; fields (U);
        sets (across { type midPoint; axis y; start (0.9 0 0.05); end (0.9 0.1 0.05); });
    }
    wall
    {
        type surfaces; libs ("libsampling.so"); writeControl writeTime; interpolationScheme cell;
        surfaceFormat raw; fields (p); surfaces (both { type patch; patches (walls); });
    }
    forces { type forces; libs ("libforces.so"); patches (walls); rho rhoInf; rhoInf 1;
             CofR (0 0 0); }
}
"""


@pytest.mark.slow
@needs("simpleFoam")
def test_openfoams_lines_surfaces_and_histories(tmp_path):
    case = shutil.copytree(ROOT / "studies/channel", tmp_path / "case")
    with (case / "system/controlDict").open("a") as file:
        file.write(SAMPLING)
    outputs = {
        "u": FieldColumn("postProcessing/line/*/across_U.xy", 1, {"y": 0}),
        "p": FieldColumn("postProcessing/wall/*/p_both.raw", "p", ["x", "y"]),
        "drag": FieldColumn("postProcessing/forces/*/force.dat", "total_x", "Time"),
    }
    entries = {"nu": "constant/transportProperties:nu"}
    solver = OpenFOAM(case, entries, ["blockMesh", "simpleFoam"], outputs)
    u, p, drag = solver.solve([0.01]).value.values()
    y, x = u.coordinates["y"] / 0.1, p.coordinates["x"]
    np.testing.assert_allclose(u.values, 0.6 * y * (1 - y), atol=1e-3)  # Poiseuille's
    np.testing.assert_allclose(p.values[x > 0.3], 1.2 * (1 - x[x > 0.3]), rtol=0.01)
    assert drag.coordinates["Time"].tolist() == list(range(1, len(drag.values) + 1))
    assert drag.values[-1] == pytest.approx(0.012, rel=0.02)


def test_the_latest_time_is_read_but_a_restarted_history_is_joined(tmp_path):
    files = {
        "10/line": "0 3\n1 4",
        "9/line": "0 1\n1 2",
        "0/p": "# Time\n1 5 -1e+300\n2 6 -1e+300\n3 0 -1e+300",
        "2/p": "# Time\n3 7 -1e+300\n4 8 -1e+300",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).write_text(text)
    assert read_field(FieldColumn("*/line", 1), tmp_path).values.tolist() == [3, 4]
    assert read_field(FieldColumn("*/p", 1, 0), tmp_path).values.tolist() == [5, 6, 7, 8]
    with pytest.raises(uq.SolverError, match="mark for no value"):
        read_field(FieldColumn("*/p", 2), tmp_path)
    with pytest.raises(uq.SolverError, match="name one of them"):
        read_field(FieldColumn("*/*", 1), tmp_path)


@pytest.mark.parametrize(
    "results",
    [
        "9 1 2 3 [ 0 ] [ 4 ] [ 5 ] [ 6 ]",
        "1 T_1 2 T_2 3 T_3 9 mass [ 4 ] [ 5 ] [ 6 ] [ 0 ]",
        '{"functions": {"mass": 9, "T_1": 1, "T_2": 2, "T_3": 3},'
        ' "gradients": {"mass": [0], "T_1": [4], "T_2": [5], "T_3": [6]}}',
    ],
)
def test_dakotas_field_responses(tmp_path, results):
    (coordinates := tmp_path / "T.coords").write_text("0 0\n0.5 0\n1 2\n")
    driver = ["sh", "-c", 'echo "$0" > results.out', results]
    solver = Dakota(driver, ["n", "a"], ["mass", "T"], fields={"T": coordinates}, gradients=True)
    run = knowing_discrete(solver, MIXED).solve_in(tmp_path, np.ones(2), True)
    assert [*read_parameters(tmp_path / "params.in").requests] == ["mass", "T_1", "T_2", "T_3"]
    assert (run.value["mass"], run.value["T"].values.tolist()) == (9, [1, 2, 3])
    assert run.value["T"].coordinates.tolist() == [[0, 0], [0.5, 0], [1, 2]]
    np.testing.assert_array_equal(run.gradient["T"].T, [[np.nan] * 3, [4, 5, 6]])


def test_a_wrong_length_of_a_dakota_field_is_refused(tmp_path):
    solvers = [
        Dakota(["sh", "-c", "echo 1 2 3 > results.out"], ["a"], ["T"], fields={"T": extent})
        for extent in (2, 4, [0.0, 1.0], [0.0, 2.0])
    ]
    assert len({solver.identity for solver in solvers}) == 4
    for solver in solvers:
        with pytest.raises(uq.SolverError, match="check the fields' lengths"):
            solver.solve_in(tmp_path, np.ones(1), False)
