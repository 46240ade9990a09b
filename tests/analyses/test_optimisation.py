"""Design studies, against optima in closed form."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr, ndtri
from support import ROOT, Stub, needs

import uqflow as uq
from benchmarks import design_adjoint
from uqflow.analyses.optimisation.criteria import read_criteria
from uqflow.analyses.optimisation.landscape import EXACT, Landscape
from uqflow.analyses.optimisation.space import DesignSpace

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.errors.UqflowWarning")
slow, Variable = pytest.mark.slow, uq.DesignVariable
ROD = {"area": Variable(2, 8), "load": stats.norm(100, 10)}
SAFE = {"minimise": "area", "subject_to": ["P(stress > 25) <= 1e-3"]}
LEAST = (100 - 10 * ndtri(1e-3)) / 25


def rod(x):
    return {"stress": x["load"] / x["area"]}


def never(x):
    pytest.fail("no solve was to be made")


def codes(result):
    return {each.code: each.grade for each in result.verdict.findings}


def value_of(text, design):
    """On a stub whose output `y` is the sum of a choice `a` and a standard normal input."""
    question = uq.Optimisation(minimise=f"{text} + 0 * y")
    space = DesignSpace(question.inputs_of({"a": Variable(-5, 5), "u": stats.norm()}))
    criteria = [each.given(space.names) for each in question.criteria]
    landscape = Landscape(space, criteria, {"y": Stub(lambda x: x.sum(axis=1))}, (), 0)
    samples = landscape.samples_at(np.array([design]), 8192)
    return landscape.terms(np.array([[design]]), samples, blur=EXACT).item()


@pytest.fixture(scope="module")
def best():
    return uq.optimise(rod, ROD, 10, **SAFE)


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.floats(-1, 1))
@pytest.mark.parametrize(
    ("text", "exact"),
    [
        ("mean(y) + 2 * std(y)", lambda a: a + 2),
        ("-a ** 2 + sqrt(4) * `y`", lambda a: 2 * a - a**2),
        ("q99.9(y)", lambda a: a + ndtri(0.999)),
        ("mean(y ** 2)", lambda a: a**2 + 1),
        ("worst_mean(y, 0.3)", lambda a: a + stats.norm.pdf(ndtri(0.3)) / 0.3),
        ("log(P(y > 4.5))", lambda a: np.log(ndtr(a - 4.5))),
        ("P(y > 1 or u < -1)", lambda a: ndtr(a - 1) + ndtr(-1)),
        ("P(-1 < y < 1 and u > -9)", lambda a: ndtr(1 - a) - ndtr(-1 - a)),
    ],
)
def test_expressions_have_their_closed_forms(text, exact, design):
    assert value_of(text, design) == pytest.approx(exact(design), abs=0.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mean(stress", "subject_to"),
        ("__import__('os').system('x') <= 1", "subject_to"),
        ("meen(stress) <= 1", "meen.*mean"),
        ("stress", "subject_to"),
        ("stress == 3", "subject_to"),
        ("P(stress > 1) <= 0", "must lie between"),
        ("mean(std(stress)) <= 1", "subject_to"),
        ("1 <= 2", "two numbers"),
    ],
)
def test_a_bad_expression_is_refused_with_its_place(text, message):
    with pytest.raises(uq.InputError, match=message):
        read_criteria("area", None, [text])


def test_an_unknown_name_is_refused_before_any_solve():
    with pytest.raises(uq.InputError, match="'aera' is no input or output.*'area'"):
        uq.optimise(never, ROD, 10, minimise="aera", subject_to="stress <= 1", outputs=["stress"])
    with pytest.raises(uq.InputError, match="for uq.optimise"):
        uq.propagate(never, ROD, 10)


def test_the_design_is_on_the_safe_side_of_the_optimum(best):
    assert 0.9995 * LEAST < best.design["area"] < 1.01 * LEAST
    row = best.constraints.iloc[0]
    assert row["lower"] < ndtr((100 - 25 * best.design["area"]) / 10) < row["upper"] <= 1e-3
    assert (row["active"], codes(best)["safe-design"]) == (True, "good")
    assert row["gain"] == pytest.approx(10 / 25 / stats.norm.pdf(ndtri(1e-3)), rel=0.1)
    assert best.samples["area"].between(2, 8).all()


@slow
def test_another_load_needs_no_solve(best):
    lighter = best.given({"load": stats.norm(95, 10)})
    assert lighter.design["area"] == pytest.approx(LEAST - 0.2, rel=0.015)


@slow
def test_the_same_runs_give_the_same_design_from_a_table_and_by_ask_and_tell(best, tmp_path):
    question = uq.Optimisation(**SAFE)
    table = uq.analyse(best.samples[["area", "load", "stress"]], ROD, question=question)
    assert table.design["area"] == pytest.approx(best.design["area"])
    for _ in range(10):
        with uq.Study(ROD, 10, question=question, out=tmp_path) as study:
            for run in study.ask():
                study.tell(run.id, rod(run.x))
    assert study.result().design["area"] == pytest.approx(LEAST, rel=0.01)
    assert json.loads((tmp_path / "summary.json").read_text())["optimisation"]["is_safe"]
    assert "Choose" in (tmp_path / "report.html").read_text()


@slow
def test_with_no_feasible_design_the_nearest_is_given():
    result = uq.optimise(rod, ROD, 10, minimise="area", subject_to="P(stress > 10) <= 1e-6")
    assert (result.design["area"], codes(result)["infeasible"]) == (pytest.approx(8), "poor")
    assert not result.is_safe


@slow
def test_thirty_measurements_cannot_show_one_in_a_thousand():
    loads = uq.distributions.from_samples(np.random.default_rng(0).normal(100, 10, 30))
    assert codes(uq.optimise(rod, ROD | {"load": loads}, 10, **SAFE))["few-rows"] == "caution"


@slow
def test_one_in_a_million_with_an_adjoint():
    def solver(x):
        return x[1] / x[0], [-x[1] / x[0] ** 2, 1 / x[0]]

    result = uq.optimise(solver, ROD, 20, minimise="area", subject_to="P(stress > 25) <= 1e-6")
    assert 0.9995 < result.design["area"] / ((100 - 10 * ndtri(1e-6)) / 25) < 1.01


@slow
def test_a_tolerance_moves_the_optimum_and_two_wells_are_both_given():
    inputs = {"a": Variable(-2, 2, tolerance=stats.norm(0, 0.3))}
    result = uq.optimise(lambda x: (x[0] ** 2 - 1) ** 2, inputs, 16, minimise="mean(y)")
    both = sorted([result.design["a"], *result.alternatives["a"]])
    np.testing.assert_allclose(both, np.sqrt(1 - 3 * 0.09) * np.array([-1, 1]), atol=0.02)


@slow
def test_whole_numbers_and_categories_with_a_function_of_the_design():
    inputs = {"bolts": Variable(2, 12, integer=True), "metal": Variable(["brass", "steel"])}
    strength, price = {"brass": 20, "steel": 35}, {"brass": 1, "steel": 1.5}

    def solver(x):
        assert x["bolts"] == round(x["bolts"])
        return {"use": x["load"] / x["bolts"] / strength[x["metal"]]}

    def cost(design):
        return design["bolts"] * price[design["metal"]]

    inputs["load"] = stats.norm(100, 10)
    result = uq.optimise(solver, inputs, 24, minimise=cost, subject_to="P(use > 1) <= 1e-3")
    assert (result.design.to_dict(), result.objective.estimate) == (
        {"bolts": 4, "metal": "steel"},
        6,
    )


@slow
def test_a_bound_and_a_cheap_constraint_have_their_multipliers():
    inputs = {"a": Variable(0, 1), "b": Variable(0, 4)}
    result = uq.optimise(
        lambda x: (x[0] - 3) ** 2 + (x[1] - 3) ** 2,
        inputs,
        16,
        minimise="y",
        subject_to="a + b <= 3",
    )
    np.testing.assert_allclose(result.design, [1, 2], atol=0.01)
    assert result.constraints["gain"].item() == pytest.approx(2, rel=0.05)
    assert result.variables.loc["a", ["bound", "gain"]].tolist() == [
        "upper",
        pytest.approx(2, rel=0.05),
    ]


@slow
def test_a_region_where_runs_fail_is_avoided():
    def solver(x):
        return np.nan if x[0] > 0.7 else (x[0] - 0.9) ** 2 + (x[1] - 0.5) ** 2

    result = uq.optimise(solver, dict.fromkeys("ab", Variable(0, 1)), 30, minimise="y")
    assert 0.6 < result.design["a"] <= 0.7
    later = result.samples["a"][10:]  # once the first runs have shown the region
    assert (later > 0.8).sum() <= 2


@slow
def test_levels_of_fidelity_serve_a_design():
    def coarse(x):
        return {"stress": 0.9 * rod(x)["stress"] + 1}

    result = uq.optimise(uq.solvers.Levels([coarse, rod], [0.05, 1]), ROD, 8, **SAFE)
    assert 0.999 * LEAST < result.design["area"] < 1.02 * LEAST


@slow
@pytest.mark.parametrize(("gradients", "most"), [("exact", 1e-4), ("10% off", 3e-3)])
def test_ten_variables_with_an_adjoint(gradients, most):
    shares = design_adjoint._compliances(10) ** 0.25
    assert design_adjoint.PROBLEMS["beam"].optimum[0] == pytest.approx(shares.sum() ** (4 / 3) / 10)
    found = design_adjoint.trial("beam", gradients, "uqflow", 0)
    assert found["gap"] < most
    assert found["verdict"] == "good"


@slow
@needs("ngspice")
def test_the_filters_yield_is_that_of_its_formulas(tmp_path):
    study = ROOT / "studies" / "filter_yield.toml"
    subprocess.run([sys.executable, "-m", "uqflow", "run", study, "--out", tmp_path], check=True)
    summary = json.loads((tmp_path / "summary.json").read_text())["optimisation"]
    errors = np.random.default_rng(0).normal(1, [0.01, 0.03, 0.02], (10**5, 3))
    r, inductance, c = (errors * [*summary["design"].values()]).T
    centre = pd.Series(1 / (2 * np.pi * np.sqrt(inductance * c)))
    bandwidth = pd.Series(r / (2 * np.pi * inductance))
    made = (centre.between(4800, 5200) & bandwidth.between(1500, 1700)).mean()
    assert summary["objective"]["lower"] < made < summary["objective"]["upper"]
    assert made > 0.93


@slow
def test_the_wings_adjoint_agrees_with_differences(tmp_path, monkeypatch):
    from solvers.wing import solver

    monkeypatch.chdir(tmp_path)
    x = np.array([5, -3, 0.02, 0.04, 0.84, 0.38, 2e8])
    step = 1e-4 * x * np.cos(range(7))
    above, below = solver.solve(x + step).value, solver.solve(x - step).value
    for name, gradient in solver.solve(x, gradient=True).gradient.items():
        assert gradient @ step == pytest.approx((above[name] - below[name]) / 2, rel=1e-3)
