"""The OpenMDAO adapter, on OpenMDAO's own components."""

import numpy as np
import openmdao.api as om
import pytest
from openmdao.test_suite.components.sellar import SellarDerivatives
from scipy import stats
from support import central_differences

import uqflow as uq
from uqflow.solvers import OpenMDAO

pytestmark = pytest.mark.usefixtures("in_a_folder")
INPUTS = {"first": "z[0]", "second": "z[1]", "x": "x"}


@pytest.fixture
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def sellar(iterations=100):
    problem = om.Problem(SellarDerivatives(), reports=False)
    problem.model.nonlinear_solver = om.NonlinearBlockGS(maxiter=iterations, rtol=1e-14, iprint=-1)
    problem.model.linear_solver = om.DirectSolver()
    return problem


def tank(mode="auto", approximate=False):
    """With all that makes a driver's derivatives differ from the model's."""
    problem = om.Problem(reports=False)
    model = problem.model
    model.add_subsystem("given", om.IndepVarComp("sides", np.ones(3), units="m"))
    sizes = {"s": {"shape": 2, "units": "cm"}, "v": {"shape": 2, "units": "cm**2", "ref": 50.0}}
    model.add_subsystem("tank", om.ExecComp("v = h * s**2 + s[0]", **sizes))
    model.connect("given.sides", "tank.s", src_indices=[2, 0])
    model.add_design_var("given.sides", indices=[0, 1], units="ft", scaler=7)
    model.add_design_var("tank.h", ref=3)
    model.add_constraint("tank.v", indices=[0], upper=1, units="inch**2", scaler=5)
    if approximate:
        model.approx_totals("cs")
    problem.setup(mode=mode, force_alloc_complex=True)
    return problem


def test_sellars_optimum_is_the_one_in_openmdaos_manual():
    solver = OpenMDAO(sellar, INPUTS, ["obj", "con1", "con2"])
    run = solver.solve([1.97763888, 0, 0], gradient=True)
    assert run.value["obj"] == pytest.approx(3.18339395)
    assert run.cost == solver.max_cost(True) == 4
    x = np.array([5.0, 2, 1])
    expected = central_differences(lambda x: np.array([*solver.solve(x).value.values()]), x)
    np.testing.assert_allclose([*solver.solve(x, True).gradient.values()], expected, rtol=1e-6)


@pytest.mark.parametrize("mode", ["auto", "rev"])
def test_derivatives_are_in_the_studys_units_whatever_the_driver_has(mode):
    inputs = {"a": "tank.s[0]", "b": "given.sides[0]", "h": "tank.h"}
    solver = OpenMDAO(tank(mode), inputs, {"v": "tank.v[1]"}, units={"b": "mm"})
    run = solver.solve([3.0, 40, 2], gradient=True)
    assert run.value["v"] == pytest.approx(2 * 4**2 + 3)
    np.testing.assert_allclose(run.gradient["v"], [1, 2 * 2 * 4 / 10, 16])


@pytest.mark.parametrize("settings", [{"mode": "fwd"}, {"approximate": True}])
def test_a_problem_with_no_adjoint_gives_values(settings):
    run = OpenMDAO(tank(**settings), ["tank.h"], ["tank.v"]).solve([2.0], gradient=True)
    assert (run.value["tank.v"].tolist(), run.gradient, run.cost) == ([20100] * 2, None, 1)


def test_a_run_that_does_not_converge_fails_and_spoils_no_other():
    with pytest.raises(om.AnalysisError):
        OpenMDAO(lambda: sellar(2), INPUTS, "obj").solve([5, 2, 1])
    solver = OpenMDAO(sellar, INPUTS, "obj")
    before = solver.solve([5, 2, 1]).value
    with pytest.raises(om.AnalysisError):
        solver.solve([np.nan, 2, 1])
    assert solver.solve([5, 2, 1]).value == before


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"a": "y1"}, "'y1' cannot be an input: the model sets it"),
        ({"a": "xx"}, "no 'xx'.*'x'"),
        ({"a": "z[2]"}, r"'z\[2\]' cannot be read"),
        ({"a": "z"}, "take 2 numbers, not 1"),
    ],
)
def test_a_wrong_input_is_refused_before_any_solve(inputs, message):
    with pytest.raises(uq.UqflowError, match=message) as refusal:
        uq.propagate(OpenMDAO(sellar, inputs, "obj"), {"a": stats.uniform()}, 8)
    assert "failed" not in str(refusal.value)


@pytest.mark.slow
@pytest.mark.parametrize(("problem", "jobs"), [(sellar, 2), (None, 1)])
def test_a_design_study_finds_that_optimum_and_resumes(problem, jobs):
    lower = {"first": -10, "second": 0, "x": 0}
    inputs = {name: uq.DesignVariable(each, 10, start=2) for name, each in lower.items()}

    def study():
        solver = OpenMDAO(problem or sellar(), INPUTS, ["obj", "con1", "con2"])
        criteria = {"minimise": "obj", "subject_to": ["con1 <= 0", "con2 <= 0"]}
        return uq.optimise(solver, inputs, 60, **criteria, gradients=True, out="out", jobs=jobs)

    assert (first := study()).objective.estimate == pytest.approx(3.18339395, rel=0.01)
    assert study().design.equals(first.design)
