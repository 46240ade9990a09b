"""Levels of fidelity from the user to the report and back."""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sittings import INPUTS, failures, sitting

import uqflow as uq
from uqflow.cli import main
from uqflow.cli.study_file import StudyFile
from uqflow.errors import UqflowWarning
from uqflow.solvers import Levels

STUDY = """
[study]
budget = 8
outputs = ["y"]

[inputs]
a = { distribution = "uniform", lower = 1, upper = 2 }

[solver]
kind = "command"
command = ["awk", "BEGIN { print {factor} * {a} ^ {power} }"]
constants = { power = 3, factor = 1 }
"""
LEVELS = """
[[levels]]
name = "<i>coarse</i>"
cost = 3
constants = { factor = 0.5 }

[[levels]]
name = "fine"
cost = 60
"""


def fine(x):
    return np.sin(2 * x[0]) + x[1]


def coarse(x):
    return 2 * fine(x) + 1


class Licensed:
    """The fine level, which fails from its call number `down` on."""

    identity = "licensed"

    def __init__(self, down=np.inf):
        self.down, self.calls = down, 0

    def solve(self, x, gradient=False):
        self.calls += 1
        if self.calls >= self.down:
            raise RuntimeError("no licence")
        return uq.Solution(fine(x))


@pytest.fixture
def uqflow(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))

    def run(line, text=STUDY + LEVELS, code=0):
        Path("study.toml").write_text(text)
        assert main(line.split()) == code
        return "".join(capsys.readouterr())

    return run


@pytest.mark.slow
def test_a_study_file_runs_reports_resumes_and_reads_back(uqflow, blank_figures):
    shown = uqflow("run study.toml --dry-run")
    assert shown.index("print 0.5 * ") < shown.index("level fine") < shown.index("print 1 * ")

    assert "a solve costs 0.05 (given)" in uqflow("run study.toml --out out")
    summary, runs = json.loads(Path("out/summary.json").read_text()), pd.read_csv("out/samples.csv")
    np.testing.assert_allclose(runs.y, runs.a**3 * np.where(runs.level, 1, 0.5), rtol=1e-5)
    counts = runs.level.value_counts().sort_index()
    assert [each["runs"] for each in summary["levels"]] == list(counts)
    assert [each["spent"] for each in summary["levels"]] == pytest.approx(list(counts * [0.05, 1]))
    assert summary["solves"] == pytest.approx(counts @ [0.05, 1])
    assert summary["levels"][0]["agreement"]["y"]["correlation"] == pytest.approx(1)
    mean = summary["outputs"]["y"]["statistics"]["mean"]["estimate"]
    assert mean == pytest.approx(15 / 4, rel=1e-3)
    page = Path("out/report.html").read_text()
    assert "&lt;i&gt;coarse" in page
    assert "<i>coarse" not in page

    shown = uqflow("status out")
    assert f"level 0: {counts[0]} done" in shown
    assert f"{summary['solves']:g} spent" in shown
    assert "later run" not in shown
    changed = STUDY + LEVELS.replace("0.5", "0.6")
    assert "solver of level 0" in uqflow("run study.toml --out out", changed, code=1)
    assert "number of levels" in uqflow("run study.toml --out out --accept-changes", STUDY, code=1)

    uqflow("analyse study.toml out/samples.csv --out again")
    again = json.loads(Path("again/summary.json").read_text())
    assert again["outputs"]["y"]["statistics"]["mean"]["estimate"] == pytest.approx(mean)


def test_a_design_names_its_levels_and_keeps_to_the_budget(uqflow):
    uqflow("design study.toml --out design.csv")
    counts = pd.read_csv("design.csv").level.value_counts()
    assert counts["<i>coarse</i>"] > counts["fine"] > 2
    assert 7 < 0.05 * counts["<i>coarse</i>"] + counts["fine"] <= 8 + 1e-9


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("cost = 3\n", "", "level <i>coarse</i> has no cost"),
        ("cost = 3", "cost = 300", "from the cheapest to the finest"),
        ("cost = 3", "cost = 0", "level 0: levels.cost is 0"),
        ("cost = 60", "cost = 60\nconstant = 1", "level fine: solver.constant is not a known key"),
        ("factor = 0.5", "factr = 0.5", "never gets the constant 'factr'"),
        ("cost = 60", "cost = 60\nretries = 1", "retries must be the same"),
        ('[[levels]]\nname = "fine"\ncost = 60', "", "2 to 10 levels"),
    ],
)
def test_a_bad_level_is_refused_with_its_place(uqflow, old, new, message):
    shown = uqflow("run study.toml --dry-run", STUDY + LEVELS.replace(old, new), code=1)
    assert shown.startswith("error: study.toml: ")
    assert message in shown


def test_a_level_may_be_of_another_kind_and_an_imported_object_may_have_levels(uqflow, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    Path("two_meshes.py").write_text(
        "import uqflow as uq\n"
        "def sloped(x): return x[0], [1.0]\n"
        "both = uq.solvers.Levels([sloped, sum], [1, 4])\n"
    )
    python = 'kind = "python"\nobject = "two_meshes.py:%s"\n'
    mixed = STUDY + LEVELS.replace("constants = { factor = 0.5 }", python % "sloped")
    shown = uqflow("check study.toml", mixed)
    assert ("at level <i>coarse" in shown, "at level fine" in shown) == (True, False)
    Path("study.toml").write_text(STUDY.partition("kind")[0] + python % "both")
    simulator = StudyFile(Path("study.toml")).simulator()
    assert (simulator.costs, simulator.levels[0].solver.solve([2.0]).gradient) == ((0.25, 1), [1])


def test_new_costs_do_not_stop_a_resume(tmp_path):
    first = sitting(Levels([coarse, Licensed()], [0.1, 1]), tmp_path, 10)
    again = sitting(Levels([coarse, Licensed()], [0.05, 1], names=["a", "b"]), tmp_path, 12)
    assert len(again.store.runs) > len(first.store.runs)
    for old, new in zip(first.store.runs, again.store.runs, strict=False):
        assert old.attempts == new.attempts


def test_a_broken_finest_level_stops_the_study_and_can_be_mended(tmp_path):
    with pytest.raises(uq.SolverError, match="runs all failed at level 1.*division by zero"):
        sitting(Levels([coarse, lambda _: 1 / 0], [0.1, 1]), tmp_path, 30)
    assert not failures(sitting(Levels([coarse, fine], [0.1, 1]), tmp_path, 30))


def test_an_outage_of_one_level_stops_the_study_and_costs_nothing(tmp_path):
    with pytest.raises(uq.SolverUnavailableError, match="not at fault.*no licence"):
        sitting(Levels([coarse, Licensed(down=9)], [0.2, 1]), tmp_path, 60)
    assert not failures(sitting(Levels([coarse, Licensed()], [0.2, 1]), tmp_path, 60))


@pytest.mark.slow
def test_costs_are_measured_in_workers():
    def slow(x):
        time.sleep(0.05)
        return np.sin(2 * x[0]) + x[1]

    def quick(x):
        time.sleep(0.005)
        return x[1]

    study = sitting(Levels([quick, slow]), None, 8, jobs=2)
    assert 0.03 < study.store.facts["level costs"][0] < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("shared", [True, False])
def test_agreement_is_of_shared_points_or_else_of_the_cheap_model(shared):
    x = 1 + stats.qmc.Sobol(2, seed=0).random(32)
    own = x[:8] if shared else x[24:]
    parts = (x[:24], coarse(x[:24].T), 0), (x[:24], np.random.default_rng(0).random(24), 1)
    frame = pd.concat(
        pd.DataFrame({"a": at[:, 0], "b": at[:, 1], "y": y, "level": level})
        for at, y, level in (*parts, (own, fine(own.T), 2))
    )
    result = uq.analyse(frame, INPUTS, surrogate={"quick": True})
    levels = result.levels
    assert (list(levels.runs), list(levels.used)) == ([24, 24, 8], [True, False, True])
    assert levels.correlation["0"] == pytest.approx(1, abs=1e-4)
    assert levels.offset["0"] == pytest.approx(np.mean(fine(own.T)) + 1, rel=1e-3)
    assert result.level_uses[0].agreements["y"].is_predicted != shared
    assert "did not help" in repr(result).partition("level 1: ")[2].splitlines()[0]


@pytest.mark.slow
def test_fields_on_their_own_grids_and_an_output_that_the_cheap_level_lacks(
    tmp_path, blank_figures
):
    def solver(cells, shift):
        z = np.linspace(0, 1, cells)
        more = (lambda x: {}) if shift else (lambda x: {"y": x[0]})
        return lambda x: {"p": uq.Field(x[0] * z**2 + shift, {"z": z}), **more(x)}

    levels, inputs = Levels([solver(6, 0.25), solver(20, 0)], [0.1, 1]), {"a": INPUTS["a"]}
    for _ in range(2):  # the files of the first report are known as ours
        result = uq.propagate(levels, inputs, 8, design="fixed", out=tmp_path)
    cheap = result.levels.xs("0", level="level")
    assert (cheap.failed.sum(), cheap.used["y"]) == (0, False)
    assert [cheap.correlation["p"], cheap.offset["p"]] == pytest.approx([1, 0.25])
    again = uq.analyse(tmp_path / "samples.csv", inputs)
    pd.testing.assert_frame_equal(again["p"].mean, result["p"].mean)


@pytest.mark.slow
def test_a_cheap_level_that_always_fails_is_told_of(tmp_path, blank_figures):
    levels = Levels([lambda _: 1 / 0, lambda x: x[0]], [0.1, 1], names=["coarse", "fine"])
    with pytest.warns(UqflowWarning, match="no run of level coarse gave a value.*division by zero"):
        result = uq.reliability(levels, {"a": stats.norm()}, 10, above=3, out=tmp_path)
    assert result.probability.estimate == pytest.approx(stats.norm.sf(3), rel=0.05)
    assert "level coarse" in repr(result)
    assert "dropped: no run gave a value" in (tmp_path / "report.html").read_text()


SQUARE = {"a": stats.uniform(), "b": stats.uniform()}
KRIGING = {"method": "kriging"}


def runs_of(level, function, x):
    return pd.DataFrame(x, columns=["a", "b"]).assign(y=[*map(function, x)], level=level)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [None, (-9, 9)])
def test_the_verdict_counts_the_error_of_the_cheaper_model(bounds):
    def wavy(x):
        return np.sin(9 * x[0]) * np.cos(7 * x[1])

    others, ratios = uq.designs.sobol(256, 2, seed=9), []
    for seed in range(3):
        x = uq.designs.sobol(16, 2, seed)
        table = pd.concat([runs_of(0, wavy, x), runs_of(1, lambda x: 2 * wavy(x) + 1, x[:8])])
        result = uq.analyse(table, SQUARE, surrogate={"quick": True, "bounds": bounds})
        assert result.model.levels_used == (0, 1)
        error = np.std(result.model.predict(others) - 2 * wavy(others.T))
        ratios.append(np.sqrt(np.mean(result["y"].validation.residuals ** 2)) / error)
    assert 0.4 < np.median(ratios) < 2.5
    assert result.verdict.grade == "poor"


def test_what_is_left_of_a_budget_may_buy_no_run_of_use(monkeypatch):
    with uq.Study(SQUARE, 10, costs=[1, 10], surrogate=KRIGING) as study:
        for run in study.ask(4):
            study.tell(run.id, fine(run.x))
        monkeypatch.setattr("uqflow.study.level_planner.LevelPlanner.plan", lambda *_, **__: None)
        assert not study.ask()
        assert study.done
        assert study.estimate().stopped == "the budget is spent"


def test_a_cheap_value_must_be_one_of_the_outputs():
    with uq.Study(SQUARE, 10, costs=[1, 10], surrogate=KRIGING) as study:
        study.add([0.1, 0.1], 1.0, level=0)  # nothing shows yet that this is amiss
        for a in (0.1, 0.5, 0.9):
            study.add([a, a**2], {"u": a, "v": -a})
        study.add([0.2, 0.1], {"v": 1.0}, level=0)
        for value in (1.0, {"w": 1.0}):
            with pytest.raises(uq.InputError, match="but the study's outputs are 'u', 'v'"):
                study.add([0.3, 0.1], value, level=0)
        with pytest.raises(uq.InputError, match="level must be from 0 to 1"):
            study.add([0.3, 0.1], {"v": 1.0}, level=np.arange(2))
        assert study.estimate().levels.loc["u", "failed"].tolist() == [1, 0]


def test_a_cheap_solver_whose_list_is_short_is_refused_at_once():
    levels = Levels([coarse, lambda x: [x[0], fine(x)]], costs=[1, 10])
    with pytest.raises(uq.InputError, match="level 0 has 1 value, but the study's outputs are 'u'"):
        uq.propagate(levels, SQUARE, 10, outputs=["u", "v"])


@pytest.mark.parametrize(("reach", "paired"), [(1, [6]), (0.05, [1, 2])])
def test_the_first_fine_runs_go_to_given_coarse_runs_but_stay_spread(reach, paired):
    x = reach * np.random.default_rng(0).random((60, 2))
    with uq.Study(SQUARE, 10, costs=[1, 10], after=runs_of(0, coarse, x)) as study:
        points = [tuple(run.x) for run in study.ask(30) if run.level][:6]
    assert len({*points} & {*map(tuple, x)}) in paired
    assert np.ptp(points, axis=0).min() > 0.5


class Adjoint:
    """Its adjoint fails in the first two runs, and is only of `y`."""

    identity = "adjoint"

    def __init__(self):
        self.asked = 0

    def max_cost(self, gradient):
        return 1 + gradient

    def solve(self, x, gradient=False):
        self.asked += gradient
        slopes = {"y": [2 * np.cos(2 * x[0]), 1]} if gradient and self.asked > 2 else None
        return uq.Solution({"y": fine(x), "z": x[0]}, slopes, cost=1 + gradient)


@pytest.mark.slow
def test_the_verdict_counts_lost_gradients_and_the_first_loss_ends_no_buying(tmp_path):
    for solver in (first := Adjoint(), Adjoint()):  # the second only resumes
        result = uq.propagate(solver, SQUARE, 12, out=tmp_path, design="fixed")
        assert first.asked == 6
        assert "asked for is missing in 2 of 6 runs." in str(result["y"].verdict)
        assert "gradient" not in str(result["z"].verdict)
    assert "gradient" not in str(uq.propagate(fine, SQUARE, 6, design="fixed").verdict)


@pytest.mark.parametrize("axis", [None, "node", "x"])
def test_levels_are_compared_along_a_line_as_they_are_fitted(axis):
    def field(count, x):  # around an airfoil, whose sides differ
        way = np.linspace(-1, 1, count)
        places = {"node": np.arange(count), "x": np.abs(way)}
        values = np.sin(5 * x[0]) * way + x[1]
        return {"p": uq.Field(values, {axis: places[axis]}) if axis else values}

    with uq.Study(SQUARE, 10, costs=[1, 10], surrogate=KRIGING) as study:
        for row, x in enumerate(uq.designs.sobol(16, 2, seed=0)):
            for level in range(1 + (row < 6)):
                study.add(x, field([11, 41][level], x), level)
        cheap = study.estimate().levels.loc["0"]
    assert (cheap.used, cheap.correlation) == (True, pytest.approx(1))


def test_a_cheap_program_may_lack_an_output(uqflow):
    text = (STUDY + LEVELS).replace('["y"]', '["y", "z"]')
    text = text.replace("constants = { power", "patterns = { z = 'z (.*)' }\nconstants = { power")
    cheap = text.replace("cost = 3", 'cost = 3\nlacks = "z"')
    assert "run of level fine failed" in uqflow("run study.toml --dry-run", cheap, code=1)
    assert "'w'" in uqflow("design study.toml", cheap.replace('= "z"', '= "w"'), code=1)
    assert "only a cheaper level" in uqflow("design study.toml", text + 'lacks = "z"', code=1)
