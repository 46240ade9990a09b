"""No run is filed under the wrong name, and a set-up that does nothing is named."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sittings import sitting

import uqflow as uq
from uqflow.cli import main
from uqflow.records.table import tabulate

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UqflowWarning")
UNIT, QUICK = {"a": stats.uniform()}, {"surrogate": {"quick": True}}
CUBE = dict.fromkeys("abc", stats.uniform())


def listed(x):
    return [x[0], 2 * x[0], 3 * x[0]]


@pytest.mark.parametrize("factors", [[2], [3, 1], [2, 1, 3]])
def test_a_default_name_picks_its_own_value(factors):
    names = [f"output {each}" for each in factors]
    table = tabulate(sitting(listed, None, 3, outputs=names).store.runs, "ab", names)
    found = [table.outputs[name].values / table.x[:, 0] for name in names]
    np.testing.assert_allclose(found, np.outer(factors, np.ones(3)))


@pytest.mark.parametrize("names", [["stress"], ["output 4"], ["output 2", "lift", "drag"]])
def test_names_that_could_mean_any_value_are_refused_after_one_run(names):
    calls = []
    with pytest.raises(uq.InputError, match="has 3 values"):
        uq.propagate(lambda x: calls.append(x) or listed(x), UNIT, 6, outputs=names)
    assert len(calls) == 1


def test_a_limit_finds_its_value_in_a_list():
    result = uq.reliability(listed, {"a": stats.norm()}, 6, above={"output 2": 7}, **QUICK)
    assert result.probability.estimate == pytest.approx(stats.norm.sf(3.5), rel=0.1)


@pytest.mark.slow
def test_earlier_levels_go_by_name_or_must_be_as_many():
    solvers = {"coarse": lambda x: x[0] + 5, "middle": lambda x: x[0] + 2, "fine": lambda x: x[0]}
    three = uq.solvers.Levels([*solvers.values()], [0.01, 0.1, 1], names=[*solvers])
    earlier, last = uq.propagate(three, UNIT, 7, **QUICK), [*solvers.values()][1:]
    with pytest.raises(uq.InputError, match="have 3 levels of fidelity, but the study has 2"):
        uq.propagate(uq.solvers.Levels(last, [0.1, 1]), UNIT, 4, after=earlier)
    two = uq.solvers.Levels(last, [0.1, 1], names=["middle", "fine"])
    table = uq.propagate(two, UNIT, 4, after=earlier, **QUICK).table
    for level, offset in zip(table.levels, (2, 0), strict=True):
        np.testing.assert_allclose(level.outputs["output"].values, level.x[:, 0] + offset)


def test_a_python_solver_gets_no_position_of_a_category_by_chance():
    rows = pd.DataFrame({"a": np.linspace(0, 1, 12), "metal": "brass"})
    with pytest.raises(uq.InputError, match="'metal' of the joint sample is plain text"):
        uq.propagate(np.sum, rows, 4)
    rows["metal"] = pd.Categorical(rows["metal"], ["steel", "brass"])
    assert {run.x[1] for run in sitting(np.sum, None, 4, inputs=rows).store.runs} == {1}


@pytest.mark.parametrize(
    "texts", [["304", "316", "316L"], ["6061", "7075"], ["-", "mean", "max"], ["NA", "None", "#2"]]
)
def test_a_study_file_may_list_any_text_as_a_category(tmp_path, monkeypatch, texts):
    monkeypatch.chdir(tmp_path)
    rows = pd.DataFrame({"grade": np.resize(texts, 12), "a": np.linspace(0.05, 0.95, 12)})
    rows.to_csv("rows.csv", index=False)
    inputs = f"[inputs]\na = {{}}\ngrade = {{ values = {json.dumps(texts)} }}"
    (tmp_path / "study.toml").write_text(f'[study]\njoint_sample = "rows.csv"\n{inputs}')
    assert main(["design", "study.toml", "--count", "12", "--out", "points.csv"]) == 0
    grades = pd.read_csv("points.csv", dtype=str, na_filter=False)["grade"].str.lstrip("'")
    assert set(grades) == set(texts)


@pytest.mark.usefixtures("blank_figures")
def test_results_go_where_they_were_asked_for_and_their_folder_loads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    move = "os.chdir(tempfile.mkdtemp(dir=os.path.dirname(__file__)))"
    source = f"import os, tempfile\n{move}\ndef solve(x):\n    {move}\n    return 2 * x[0]"
    (tmp_path / "wanderer.py").write_text(source)
    (tmp_path / "earlier.csv").write_text("a,y\n0.5,1\n")
    (tmp_path / "study.toml").write_text(
        '[study]\nbudget = 5\noutputs = ["y"]\n[inputs]\n'
        'a = { distribution = "uniform", lower = 0, upper = 1 }\n'
        '[solver]\nkind = "python"\nobject = "wanderer.py:solve"'
    )
    assert main(["run", "study.toml", "--out", "out", "--after", "earlier.csv"]) == 0
    assert [*tmp_path.rglob("summary.json")] == [tmp_path / "out" / "summary.json"]
    assert uq.load(tmp_path / "out").predict([0.3]) == pytest.approx(0.6, rel=0.01)
    (tmp_path / "out" / "model-2-z.npz").touch()
    with pytest.raises(uq.InputError, match="name one of model-2-z.npz, model.npz"):
        uq.load(tmp_path / "out")


@pytest.mark.parametrize(("declares", "bought"), [(True, 0), (False, 1)])
def test_a_gradient_that_costs_a_solve_for_each_input_is_not_bought(declares, bought):
    asked = []

    class Curve:
        def solve(self, x, gradient=False):
            asked.append(gradient)
            return uq.Solution(
                {"y": x * x}, {"y": np.diag(2 * x)} if gradient else None, cost=1 + 3 * gradient
            )

    if declares:
        Curve.max_cost = lambda _, gradient: 1 + 3 * gradient
    sitting(Curve(), None, 12, inputs=CUBE, gradients=None)
    assert (sum(asked), len(asked)) == (bought, 12 - 3 * bought)


def codes(result):
    return {each.code: each for each in result.verdict.findings}


@pytest.mark.slow
@pytest.mark.parametrize("gradients", [False, True])
def test_an_input_without_any_effect_is_named(gradients):
    def solver(x):
        return np.sin(2 * x[0]) + x[2], [2 * np.cos(2 * x[0]), 0, 1]

    found = codes(uq.propagate(solver, CUBE, 20, gradients=gradients, design="fixed"))["idle-input"]
    assert (found.grade, "of b," in found.text) == ("caution", True)


@pytest.mark.slow
def test_an_input_that_is_weak_or_moves_another_output_is_not():
    def solver(x):
        return {"y": x[0] + 1e-3 * x[1], "z": x[2]}

    assert "idle-input" not in codes(uq.propagate(solver, CUBE, 12, **QUICK)["y"])
    rare = uq.reliability(solver, CUBE, 10, above={"y": 0.99}, outputs=["y", "z"], **QUICK)
    assert "idle-input" not in codes(rare)


@pytest.mark.parametrize("value", [0.0, [1.0, 2.0]], ids=["number", "field"])
def test_a_constant_output_is_named(value):
    result = uq.propagate(lambda x: {"lift": value, "drag": x[0]}, UNIT, 6, **QUICK)
    assert "same lift" in codes(result["lift"])["constant-output"].text
    assert "constant-output" not in codes(result["drag"])
