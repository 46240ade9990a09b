import os
import shutil
import signal
import subprocess
import threading

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import ROOT, needs, wait_for

import uqflow as uq
from uqflow.cli import main
from uqflow.solvers.process import StoppedError
from uqflow.solvers.su2 import SU2, Transonic
from uqflow.solvers.su2.config import Entry, as_config, read_config, write_config
from uqflow.solvers.su2.derivatives import require_fall, turning_of_axes
from uqflow.solvers.su2.naca import write_mesh
from uqflow.solvers.su2.programs import Steps

real = needs("SU2_CFD_AD")
ENTRIES = {"angle": "AOA", "mach": "MACH_NUMBER", "bump": "DV_VALUE[1]"}
OUTPUTS = {"drag": "DRAG", "lift": "CL"}
BUMP = {"h": "DV_VALUE[0]"}
X = np.array([2.0, 0.75, 0.001])
VISCOUS = {
    "SOLVER": "NAVIER_STOKES",
    "MARKER_EULER": "",
    "MARKER_HEATFLUX": ["wall", 0],
    "REYNOLDS_NUMBER": 500,
    "CFL_NUMBER": 100,
}


@pytest.fixture(autouse=True)
def quick_mpi(monkeypatch):
    """Looking for fast networks takes Open MPI a second at each start."""
    for key, value in {"pml": "ob1", "btl": "self,sm", "osc": "^ucx", "coll": "^ucc"}.items():
        monkeypatch.setenv(f"OMPI_MCA_{key}", value)
    for key in "OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM":
        monkeypatch.setenv(key, "1")
    monkeypatch.setenv("OMPI_MCA_mpi_yield_when_idle", "1")  # other tests use the cores too
    monkeypatch.setenv("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe")


@pytest.fixture
def config(tmp_path):
    """The ready study's case, on a mesh of 300 cells."""
    case = shutil.copytree(ROOT / "studies" / "transonic", tmp_path / "my case")
    write_mesh(300, case / "naca0012.su2")
    return case / "naca0012.cfg"


def run(solver, folder, x, gradient=False):
    folder.mkdir()
    return solver.solve_in(folder, np.array(x, dtype=float), gradient)


def difference(solver, x, step):
    ahead, behind = solver.solve(x + step).value, solver.solve(x - step).value
    return {name: (ahead[name] - behind[name]) / 2 for name in ahead}


@pytest.mark.slow
@real
def test_the_bundled_case_passes_a_gradient_check_on_768_cells():
    x, step = np.array([1, -0.5, 0.7, 0.3]) * 1e-3, np.array([1, 2, -1, 3]) * 1e-5
    change = difference(Transonic(4, 768, None), x, step)["drag"]
    exact, rough = (Transonic(4, 768, kind).solve(x, True) for kind in ("discrete", "continuous"))
    assert exact.value == rough.value
    assert exact.gradient["drag"] @ step == pytest.approx(change, rel=2e-3)
    error = np.linalg.norm(rough.gradient["drag"] - exact.gradient["drag"])
    assert 0.02 < error / np.linalg.norm(exact.gradient["drag"]) < 0.35
    assert (exact.cost, rough.cost) == (2, 2)
    assert 1e-9 < exact.residual <= 1e-8 < 1e-6 < rough.residual <= 1e-5


@pytest.mark.slow
@real
def test_each_derivative_of_drag_and_lift_agrees_with_differences(config, tmp_path):
    before = {path: path.read_bytes() for path in config.parent.iterdir()}
    solver = SU2(config, ENTRIES, OUTPUTS, adjoint="discrete")
    solution = run(solver, tmp_path / "my run", X, gradient=True)
    for i, step in enumerate(np.diag([1e-3, 1e-4, 1e-4])):
        for name, change in difference(solver, X, step).items():
            assert solution.gradient[name][i] == pytest.approx(change / step[i], rel=5e-4)
    assert solution.cost == solver.max_cost(True) == 3
    assert before == {path: path.read_bytes() for path in config.parent.iterdir()}
    again = solver.read(tmp_path / "my run", gradient=True)
    np.testing.assert_array_equal(again.gradient["lift"], solution.gradient["lift"])
    assert not [*(tmp_path / "my run").glob("*.su2"), *(tmp_path / "my run").glob("restart*")]


@pytest.mark.slow
@real
def test_in_viscous_flow_the_mach_number_gets_no_derivative(config):
    entries, x = {"angle": "AOA", "mach": "MACH_NUMBER"}, np.array([2, 0.5])
    solver = SU2(config, entries, {"drag": "CD"}, settings=VISCOUS, adjoint="discrete")
    with pytest.warns(uq.UqflowWarning, match="no right derivative of drag by mach"):
        solver.check(list(entries), x[None])
    change = difference(solver, x, np.array([1e-2, 0]))["drag"]
    np.testing.assert_allclose(
        solver.solve(x, True).gradient["drag"], [change / 1e-2, np.nan], 1e-3
    )


@pytest.mark.slow
@real
def test_the_incompressible_adjoint_converges_and_is_right(config):
    settings = VISCOUS | {"SOLVER": "INC_NAVIER_STOKES", "CONV_FIELD": "RMS_PRESSURE"}
    settings |= {"CONV_NUM_METHOD_FLOW": "FDS", "MUSCL_FLOW": False}
    settings |= {"VISCOSITY_MODEL": "CONSTANT_VISCOSITY", "MU_CONSTANT": 0.01}
    solver = SU2(config, {"h": "DV_VALUE[0]"}, {"d": "DRAG"}, settings=settings, adjoint="discrete")
    change = difference(solver, X[2:], 1e-4)["d"]
    assert solver.solve(X[2:], True).gradient["d"] == pytest.approx([change / 1e-4], rel=2e-3)


@pytest.mark.slow
@real
def test_a_dimensional_incompressible_adjoint_is_right(config):
    settings = {"SOLVER": "INC_EULER", "INC_NONDIM": "DIMENSIONAL", "INC_DENSITY_INIT": 998.2}
    settings |= {"INC_VELOCITY_INIT": [30, 1.05, 0], "JST_SENSOR_COEFF": [0, 0.04]}
    settings |= {"CFL_NUMBER": 10, "ITER": 2000, "CONV_FIELD": ["DRAG", "LIFT"]}
    settings |= {"CONV_CAUCHY_ELEMS": 20, "CONV_CAUCHY_EPS": 1e-9}
    solver = SU2(config, BUMP, {"lift": "LIFT"}, settings=settings, adjoint="discrete")
    change = difference(solver, X[2:], 1e-4)["lift"]
    assert solver.solve(X[2:], True).gradient["lift"] == pytest.approx([change / 1e-4], rel=5e-3)


def assert_agrees_with_differences(solver, x, steps):
    gradient = solver.solve(x, True).gradient["drag"]
    for slope, step in zip(gradient, np.diag(steps), strict=True):
        assert slope == pytest.approx(difference(solver, x, step)["drag"] / step.sum(), rel=2e-3)


@pytest.mark.slow
@real
def test_the_rans_adjoint_is_right(config):
    settings = VISCOUS | {"SOLVER": "RANS", "KIND_TURB_MODEL": "SA", "MACH_NUMBER": 0.5}
    settings |= {"REYNOLDS_NUMBER": 2e4, "CONV_NUM_METHOD_TURB": "SCALAR_UPWIND", "ITER": 3000}
    settings |= {"CONV_FIELD": ["RMS_DENSITY", "RMS_NU_TILDE"], "CONV_RESIDUAL_MINVAL": -11}
    entries = {"angle": "AOA"} | BUMP
    solver = SU2(config, entries, {"drag": "DRAG"}, settings=settings, adjoint="discrete")
    assert_agrees_with_differences(solver, np.array([2, 0.001]), [1e-2, 1e-4])


def write_wing(airfoil, path):
    """The airfoil's mesh, stretched over a span of two cells between planes of symmetry."""
    rows = [line.split() for line in airfoil.read_text().splitlines() if "=" not in line]
    quads, edges = (np.array([r[1:] for r in rows if r[0] == kind], int) for kind in "93")
    points = np.array([row for row in rows if len(row) == 2], float)
    n, (wall, far) = len(points), np.split(edges, 2)

    def cells(kind, *layers):
        return [" ".join(map(str, [kind, *row])) for row in np.vstack(layers)]

    def between(faces, order):
        return [np.hstack([faces + k * n, faces[:, order] + (k + 1) * n]) for k in (0, 1)]

    lines = ["NDIME= 3", f"NELEM= {2 * len(quads)}", *cells(12, *between(quads, slice(None)))]
    lines += [f"NPOIN= {3 * n}", *(f"{x} {y} {z}" for y in (0, 0.5, 1) for x, z in points)]
    markers = {"wall": between(wall, [1, 0]), "far": between(far, [1, 0])}
    lines += ["NMARK= 4"]
    for name, faces in (markers | {"root": [quads], "tip": [quads + 2 * n]}).items():
        lines += [f"MARKER_TAG= {name}", f"MARKER_ELEMS= {sum(map(len, faces))}", *cells(9, *faces)]
    path.write_text("\n".join(lines) + "\n")


@pytest.mark.slow
@real
def test_the_adjoint_of_a_wing_in_an_ffd_box_is_right(config):
    write_wing(config.with_suffix(".su2"), config.with_name("wing.su2"))
    square = [(-0.05, -0.1), (1.05, -0.1), (1.05, 1.1), (-0.05, 1.1)]
    corners = [each for z in (-0.1, 0.1) for x, y in square for each in (x, y, z)]
    settings = {"MARKER_SYM": ["root", "tip"], "FFD_CONTINUITY": "NO_DERIVATIVE", "DV_VALUE": 0}
    box = {"DV_KIND": "FFD_SETTING", "DV_PARAM": [1], "FFD_DEFINITION": ["BOX", *corners]}
    box |= {"FFD_DEGREE": [3, 1, 1], "MESH_FILENAME": "wing.su2", "MESH_OUT_FILENAME": "boxed.su2"}
    steps = Steps(config.parent, 1, [], 60)
    steps.run("SU2_DEF", "box", read_config(config) | as_config(settings | box, "settings"))
    settings |= {"DV_KIND": "FFD_CONTROL_POINT", "DV_PARAM": ["BOX", 1, 0, 1, 0, 0, 1]}
    options = {"mesh": config.with_name("boxed.su2"), "settings": settings, "adjoint": "discrete"}
    solver = SU2(config, {"angle": "AOA"} | BUMP, {"drag": "DRAG"}, **options)
    assert_agrees_with_differences(solver, np.array([2, 0.001]), [1e-3, 1e-4])


@pytest.mark.slow
@real
def test_an_optimisers_factor_scales_no_bump_and_a_custom_column_keeps_its_name(config):
    settings = {"OPT_RELAX_FACTOR": 100, "CUSTOM_OUTPUTS": "'efficiency : AreaAvg{PRESSURE}[far]'"}
    outputs = OUTPUTS | {"own": "efficiency", "ratio": "EFFICIENCY"}
    plain = SU2(config, BUMP, OUTPUTS).solve(X[2:]).value
    ratio = plain["lift"] / plain["drag"]
    found = SU2(config, BUMP, outputs, settings=settings).solve(X[2:]).value
    assert found.pop("own") == pytest.approx(1, rel=0.01)
    assert found == pytest.approx(plain | {"ratio": ratio})


@pytest.mark.slow
@real
def test_two_ranks_agree_with_one_whichever_mpirun_is_first_on_path(config, tmp_path):
    one, two = (
        run(
            SU2(config, ENTRIES, {"drag": "DRAG"}, adjoint="discrete", processes=count),
            tmp_path / str(count),
            X,
            gradient=True,
        )
        for count in (1, 2)
    )
    assert "on 2 cores" in (tmp_path / "2" / "deform.log").read_text()
    assert two.value == pytest.approx(one.value, rel=1e-6)
    np.testing.assert_allclose(two.gradient["drag"], one.gradient["drag"], rtol=1e-3)


@pytest.mark.slow
@real
@pytest.mark.parametrize(
    ("settings", "bump", "message"),
    [
        ({"ITER": 20}, None, r"flow did not converge.*rms\[Rho\] is -\d.*not < -10"),
        ({"ITER": 20, "CONV_FIELD": "DRAG"}, None, r"flow did not converge.*Cauchy\[CD\]"),
        ({"ITER": 20, "CONV_FIELD": "RMS_PRESSURE"}, None, "CONV_FIELD names nothing"),
        ({"TIME_DISCRE_FLOW": "EULER_EXPLICIT"}, None, "diverged"),
        ({"MACH_NUMBRE": 1}, None, "SU2_CFD stopped: .*MACH_NUMBRE: invalid option"),
        ({"DEFORM_LINEAR_SOLVER_ITER": 2}, 0.01, "deformation did not converge"),
        ({"CONV_RESIDUAL_MINVAL": 0}, -0.5, "inside out"),
    ],
)
def test_a_run_that_is_no_solution_fails(config, tmp_path, settings, bump, message):
    entry, x = ("AOA", 2) if bump is None else ("DV_VALUE[0]", bump)
    solver = SU2(config, {"x": entry}, OUTPUTS, settings=settings)
    with pytest.raises(uq.SolverError, match=message):
        run(solver, tmp_path / "run", [x])
    with pytest.raises(uq.SolverError, match="no converged flow"):
        solver.read(tmp_path / "run", gradient=False)


@pytest.mark.slow
@real
def test_a_failed_adjoint_keeps_the_value_and_is_paid_for(config, tmp_path):
    options = {"adjoint": "discrete", "adjoint_outputs": ["drag"], "adjoint_settings": {"ITER": 5}}
    solver = SU2(config, {"angle": "AOA"}, OUTPUTS, **options)
    with pytest.warns(uq.UqflowWarning, match="no gradient of DRAG: the adjoint did not converge"):
        solution = run(solver, tmp_path / "run", [2], gradient=True)
    assert (solution.gradient, solution.residual, solution.cost) == (None, None, 2)
    assert 0.3 < solution.value["lift"] < 0.45
    assert "no gradient: the adjoint did not converge" in solver.explain(tmp_path / "run")


@pytest.mark.slow
@real
def test_a_solver_that_is_told_to_stop_has_not_converged(config, tmp_path):
    case = read_config(config) | {"ITER": "1000000", "CONV_RESIDUAL_MINVAL": "-30"}
    steps = Steps(config.parent, 1, ["sh", "-c", 'echo $$ > pid; exec "$@"', "sh"], 60)
    history = config.with_name("history.csv")

    def stop():
        wait_for(lambda: history.is_file() and history.stat().st_size > 2000)
        os.kill(int(config.with_name("pid").read_text()), signal.SIGTERM)

    threading.Thread(target=stop).start()
    with pytest.raises(StoppedError):
        steps.converge("SU2_CFD", "flow", case)


@pytest.mark.slow
@real
def test_a_config_as_people_keep_it_restarts_and_leaves_their_results_alone(config, tmp_path):
    subprocess.run(["SU2_CFD", config.name], cwd=config.parent, capture_output=True, check=True)
    own = pd.read_csv(config.with_name("history.csv"))
    (old := config.parent / "old results").mkdir()
    config.with_name("restart.dat").rename(old / "flow 1.dat")
    more = [
        "restart_sol = YES  % café",
        "SOLUTION_FILENAME= old results/flow 1",
        f"RESTART_FILENAME= {old / 'flow 1.dat'}",
        "TABULAR_FORMAT= TECPLOT",
        "MATH_PROBLEM= DISCRETE_ADJOINT",
        "HISTORY_WRT_FREQ_INNER= 1000",
        "OUTPUT_FILES= (PARAVIEW, RESTART, TECPLOT_ASCII)",
        "OUTPUT_WRT_FREQ= 10, 20, 30",
        "AOA= 2.0",
    ]
    config.write_text(config.read_text() + "\n".join(more), "utf-8-sig", newline="\r\n")
    start = (old / "flow 1.dat").read_bytes()
    outputs, fields = OUTPUTS | {"last": "Inner_Iter"}, {"Cp": "Pressure_Coefficient"}
    value = SU2(config, {"angle": "AOA"}, outputs, fields=fields).solve([2.0]).value
    assert value["last"] < len(own) / 3
    assert (old / "flow 1.dat").read_bytes() == start
    # The pressure, summed round the wall, is the lift.
    cp, z = value["Cp"].values, value["Cp"].coordinates["x"] + 1j * value["Cp"].coordinates["y"]
    force = 1j * cp @ (np.roll(z, -1) - np.roll(z, 1)) / 2 * np.exp(-1j * np.radians(2))
    assert force.imag == pytest.approx(value["lift"], rel=1e-4)


@pytest.mark.slow
@real
@pytest.mark.usefixtures("blank_figures")
def test_the_ready_study_explains_a_dry_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert main(["run", str(ROOT / "studies/transonic.toml"), "--dry-run"]) == 0
    printed = capsys.readouterr().out
    assert "SU2_DOT_AD" in printed
    assert "DRAG in flow.csv" in printed


@real
@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::uqflow.errors.UqflowWarning")  # the verdict on so few runs
@pytest.mark.usefixtures("blank_figures")
def test_a_study_takes_categories_and_fields_and_notices_a_changed_config(config, tmp_path):
    inputs = {"bump": stats.norm(0, 0.001), "scheme": uq.distributions.choice(["JST", "JST_KE"])}
    entries = {"bump": "DV_VALUE[1]", "scheme": "CONV_NUM_METHOD_FLOW"}

    def study(outputs, **options):
        fields = {"Cp": "Pressure_Coefficient"}
        solver = SU2(config, entries, outputs, fields=fields)
        return uq.propagate(solver, inputs, budget=6, seed=0, out=tmp_path / "out", **options)

    first = study({"force": "DRAG"})
    schemes = {read_config(each)[entries["scheme"]] for each in tmp_path.glob("out/*/*/flow.cfg")}
    assert schemes == {"JST", "JST_KE"}
    assert len(first["Cp"].mean) == 30
    config.write_text(config.read_text().replace("0.75", "0.76"))
    with pytest.raises(uq.InputError, match="naca0012.cfg"):
        study({"force": "LIFT"})
    second = study({"force": "LIFT"}, accept_changes=True)
    drag, lift = (each["force"].statistics.loc["mean", "estimate"] for each in (first, second))
    assert lift > 10 * drag > 0  # read again from the same runs


def test_a_config_is_read_as_su2_reads_it(tmp_path):
    path = tmp_path / "case.cfg"
    path.write_text(
        "A = 1 % B= 2\n\n  % C= 3\nD= ( x, 1.0,\\ % more\n% between\n\t2 )\nE= (F = 1)\n"
    )
    config = read_config(path)
    assert config == {"A": "1", "D": "( x, 1.0, 2 )", "E": "(F = 1)"}
    Entry.parse("d[1]", config).set(config, 0.1 + 0.2)
    Entry.parse("A", config).set(config, 30.0)
    write_config(path, config | as_config({"E": "", "G": [[1, 0.5], [0, True]]}, "settings"))
    assert (
        path.read_text() == "A= 30\nD= ( x, 0.30000000000000004, 2 )\nG= ( 1, 0.5 ); ( 0, YES )\n"
    )


@pytest.mark.parametrize(
    ("line", "options", "message"),
    [
        ("AOA= 3", {}, r"line \d+: AOA was already set, to 2.0"),
        ("some words", {}, r"line \d+: expected KEY= value"),
        ("%" * 2**20, {}, "larger than the limit"),
        ("TIME_DOMAIN= YES", {}, "unsteady"),
        ("FIXED_CL_MODE= YES", {}, "SU2 chooses that"),
        ("RESTART_SOL= YES", {}, "SOLUTION_FILENAME names .* does not exist"),
        ("", {"entries": {"x": "MACH_NUMBR"}}, "did you mean 'MACH_NUMBER'"),
        ("", {"entries": {"x": "DV_VALUE"}}, r"from DV_VALUE\[0\] to DV_VALUE\[7\]"),
        ("", {"entries": {"x": "AOA", "y": "AOA[0]"}}, "'y' would overwrite 'x'"),
        ("", {"entries": {"x": "MARKER_FAR[0]"}}, "would replace 'far'"),
        ("", {"settings": {"ITER": "1\nAOA= 9"}}, "a line of text"),
        ("", {"settings": {"REF_AREA": 0}, "adjoint": "discrete"}, "give the area"),
        ("", {"settings": {"SOLVER": "INC_EULER"}}, "incompressible flow ignores that"),
        ("INC_DENSITY_INIT= 1", {"entries": {"x": "INC_DENSITY_INIT"}}, "compressible flow ign"),
        ("", {"settings": {"MARKER_MONITORING": ""}}, "no MARKER_MONITORING"),
        ("", {"entries": BUMP, "settings": {"DV_MARKER": ""}}, "no DV_MARKER"),
        ("", {"entries": BUMP, "settings": {"DV_KIND": ["CST", "FFD_CAMBER_2D"]}}, "mixes FFD"),
        ("", {"mesh": "none.su2"}, "does not exist"),
        ("", {"adjoint": "discret"}, "did you mean 'discrete'"),
        ("", {"adjoint": "discrete", "outputs": {"n": "Inner_Iter"}}, "one of DRAG"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_wrong_case_is_refused_before_any_run(config, line, options, message):
    def check():
        solver = SU2(config, **{"entries": {"x": "AOA"}, "outputs": OUTPUTS} | options)
        solver.check(solver.inputs, np.zeros((1, 1)))

    config.write_text(config.read_text() + line)
    with pytest.raises(uq.InputError, match=message):
        check()


@pytest.mark.parametrize(
    ("entry", "settings", "adjoint"),
    [
        ("CFL_NUMBER", {}, "discrete"),
        ("AOA", {"SIDESLIP_ANGLE": 3}, "discrete"),
        ("AOA", {"MARKER_OUTLET": ["far", 1e5]}, "discrete"),
        ("AOA", VISCOUS, "continuous"),
        ("DV_VALUE", {"DV_KIND": "ROTATION", "DV_VALUE": 0}, "discrete"),
    ],
)
def test_no_adjoint_is_paid_for_that_would_give_no_right_derivative(
    config, entry, settings, adjoint
):
    assert (
        SU2(config, {"x": entry}, OUTPUTS, settings=settings, adjoint=adjoint).max_cost(True) == 1
    )


def test_an_adjoint_that_blew_up_or_comes_from_another_release_is_not_trusted(tmp_path):
    (history := tmp_path / "adjoint.csv").write_text('"Inner_Iter","rms[A_Rho]"\n0,1\n1,7\n2,2\n')
    with pytest.raises(uq.SolverError, match="grew from 1.0e.01 to 1.0e.02"):
        require_fall(history)
    assert np.isnan(turning_of_axes("DRAG", {"CL": 1, "CD": 1, "CEff": 1}, "Release 9.0.0"))


def test_without_su2_a_study_stops_and_says_how_to_get_it(config, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("SU2_RUN", raising=False)
    with pytest.raises(uq.SolverUnavailableError, match="conda-forge"):
        run(SU2(config, ENTRIES, OUTPUTS), tmp_path / "run", X)
