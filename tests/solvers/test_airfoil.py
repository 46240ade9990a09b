import numpy as np
import pandas as pd
import pytest
from support import ROOT, needs

import uqflow as uq
from uqflow.solvers import Airfoil
from uqflow.solvers.airfoil.geometry import du96_w_180, read_outline
from uqflow.solvers.airfoil.mesh import c_grid
from uqflow.studies.airfoil_checks import gradient_study
from uqflow.studies.airfoil_runs import GRADIENTS, INPUTS, OUTPUT

real = needs("simpleFoam")
X = (1 - np.cos(np.linspace(0, np.pi, 41))) / 2
NACA_0012 = X + 0.6j * (0.2969 * X**0.5 + np.polyval([-0.1015, 0.2843, -0.3516, -0.126, 0], X))
SELIG = np.concatenate([NACA_0012[::-1], NACA_0012[1:].conj()])


def lines(points, separator="  "):
    return "".join(f"{z.real:.8f}{separator}{z.imag:.8f}\n" for z in points)


@pytest.mark.slow
@real
def test_the_nominal_case_and_its_mesh():
    nominal = Airfoil().nominal
    assert 33 < nominal.flow.ratio < 38
    assert 30 < nominal.flow.y_plus < 45
    nominal.case.run(["checkMesh"], None)
    assert "Mesh OK" in (nominal.case.path / "log.checkMesh").read_text()


@pytest.mark.slow
@real
def test_the_pressure_coefficient_integrates_to_the_lift():
    airfoil = Airfoil(pressure=True)
    outputs = airfoil.solve([1.44, 1.92, 0.09]).value
    upper, lower = outputs["Cp upper"], outputs["Cp lower"]
    areas = [np.trapezoid(side.values, side.coordinates["x/c"]) for side in (upper, lower)]
    assert areas[1] - areas[0] == pytest.approx(airfoil.nominal.flow.lift, rel=0.005)
    assert lower.values.max() == pytest.approx(1, abs=0.03)  # at the stagnation point
    assert all((np.diff(side.coordinates["x/c"]) > 0).all() for side in (upper, lower))
    assert outputs["Cl/Cd"] == pytest.approx(airfoil.nominal.flow.ratio, rel=1e-4)


@pytest.mark.slow
@real
def test_a_row_of_the_committed_table():
    row = pd.read_csv(ROOT / "results" / "airfoil_runs.csv").dropna(subset=GRADIENTS).iloc[0]
    solution = Airfoil().solve(row[INPUTS].astype(float), gradient=True)
    assert solution.value == pytest.approx(row[OUTPUT], rel=1e-4)
    np.testing.assert_allclose(solution.gradient, row[GRADIENTS].astype(float), rtol=0.1, atol=0.3)
    assert solution.cost == 2.5
    assert 1e-8 < solution.residual < 1e-4


@real
@pytest.mark.slow
def test_the_gradient_is_near_converged_central_differences():
    assert gradient_study()["relative_error"].abs().max() < 0.15


@real
@pytest.mark.slow
def test_a_run_that_diverges_is_a_failure_not_a_number(tmp_path):
    with pytest.raises(uq.SolverError, match="diverged|did not converge"):
        Airfoil().solve_in(tmp_path, np.array([30.0, 0.2, 0.09]), False)


@real
@pytest.mark.slow
def test_another_airfoil_angle_and_reynolds_number(tmp_path):
    (tmp_path / "naca.dat").write_text(lines(SELIG))
    flow = Airfoil(tmp_path / "naca.dat", angle=4, reynolds=6e6).nominal.flow
    assert flow.lift == pytest.approx(2 * np.pi * np.radians(4), rel=0.08)  # thin airfoil theory
    assert 0.007 < flow.drag < 0.013
    assert 30 < flow.y_plus < 55


@real
@pytest.mark.slow
def test_a_refined_mesh_converges():
    flow = Airfoil(refinement=2).nominal.flow
    assert 33 < flow.ratio < 38
    assert 30 < flow.y_plus < 45


@pytest.mark.slow
def test_refinement_reaches_the_papers_mesh_size_with_the_same_first_cell():
    coarse, fine = (c_grid(du96_w_180(), 0.025, 8.6e-4, refinement) for refinement in (1, 7))
    assert (coarse.cells, fine.cells) == (9152, 448_448)
    assert fine.wall_faces()[1].mean() == pytest.approx(coarse.wall_faces()[1].mean(), rel=0.01)


@pytest.mark.parametrize(
    "content",
    [
        lines(SELIG).encode(),
        ("NACA 0012 \xb0\r\n\r\n" + lines(SELIG[::-1], "\t")).encode("cp1252"),
        ("x;y\n" + lines(100 * SELIG, ";").replace(".", ",") + "end\n").encode("utf-16"),
        ("x,y\n" + lines([1, *SELIG, 1], ",")).encode("utf-8-sig"),
        f"NACA 0012\n 41.  41.\n\n{lines(NACA_0012)}\n{lines(NACA_0012.conj())}".encode(),
    ],
)
def test_coordinate_files_as_people_save_them(tmp_path, content):
    (tmp_path / "foil.dat").write_bytes(content)
    np.testing.assert_allclose(read_outline(tmp_path / "foil.dat"), SELIG, atol=1e-8)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has 0 points"),
        (lines(SELIG[:60]), "does not run once"),
        (lines(SELIG[:9]) + "0.5 oops\n" + lines(SELIG[9:]), "line 10"),
        (f"40 41\n{lines(NACA_0012)}{lines(NACA_0012.conj())}", r"announces 40 \+ 41"),
    ],
)
def test_a_bad_coordinate_file_is_explained(tmp_path, text, message):
    (tmp_path / "foil.dat").write_text(text)
    with pytest.raises(uq.InputError, match=message):
        Airfoil(tmp_path / "foil.dat")
