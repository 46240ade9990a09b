import json
import resource
import signal
import subprocess
import sys
from contextlib import suppress
from io import StringIO

import numpy as np
import pandas as pd
import psutil
import pytest
from support import wait_for

import uqflow as uq
from uqflow.cli import main

STUDY = """
[study]
budget = 12
seed = 1
outputs = ["y"]

[inputs]
a = { distribution = "normal", mean = 1, std = 0.1 }
b = { distribution = "uniform", lower = 0, upper = 2 }

[solver]
kind = "command"
command = ["{python}", "-S", "{study_dir}/model.py", "{a}", "{b}"]
"""
# It logs each start, and from the seventh on it waits for as long as a file named "hold" exists.
MODEL = """
import os, sys, time
here, (a, b) = os.path.dirname(__file__), map(float, sys.argv[1:])
with open(here + "/calls", "a") as calls:
    print(a, b, file=calls)
while os.path.exists(here + "/hold") and len(open(here + "/calls").readlines()) > 6:
    time.sleep(0.02)
print("y =", a * b + b * b, "\\nz =", a - b)
"""


class Folder:
    def __init__(self, path, capsys):
        self.path, self.capsys = path, capsys
        self.study, self.out = path / "my study.toml", path / "my results"
        self.study.write_text(STUDY)
        (path / "model.py").write_text(MODEL)

    def edit(self, old, new):
        text = self.study.read_text()
        assert old in text
        self.study.write_text(text.replace(old, new))

    def uqflow(self, *words, code=0):
        assert main(list(map(str, words))) == code, self.capsys.readouterr().err
        printed = self.capsys.readouterr()
        return printed.err if code else printed.out

    def run(self, *words, code=0):
        return self.uqflow("run", self.study, "--out", self.out, *words, code=code)

    def start(self, *words, **options):
        command = [sys.executable, "-m", "uqflow", "run", self.study, "--out", self.out, *words]
        return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)

    def calls(self):
        log = self.path / "calls"
        return log.read_text().splitlines() if log.exists() else []

    def summary(self, name="my results"):
        return json.loads((self.path / name / "summary.json").read_text())

    def assert_like_unbroken(self):
        self.uqflow("run", self.study, "--out", self.path / "unbroken")
        assert self.summary() == self.summary("unbroken")


@pytest.fixture
def folder(tmp_path, capsys, blank_figures):
    (tmp_path / "with space").mkdir()
    return Folder(tmp_path / "with space", capsys)


@pytest.mark.slow
def test_run_analyse_and_predict_agree(folder):
    assert "report.html" in folder.run()
    summary = folder.summary()
    assert (summary["solves"], summary["failed"]) == (12, 0)
    assert summary["outputs"]["y"]["statistics"]["mean"]["estimate"] == pytest.approx(
        7 / 3, rel=1e-2
    )

    samples = folder.out / "samples.csv"
    folder.uqflow("analyse", folder.study, samples, "--out", folder.path / "again")
    assert folder.summary("again")["outputs"] == summary["outputs"]
    assert "would replace" in folder.uqflow(
        "analyse", folder.study, samples, "--out", folder.out, code=1
    )
    predicted = pd.read_csv(StringIO(folder.uqflow("predict", folder.out / "model.npz", samples)))
    np.testing.assert_allclose(predicted["y"], pd.read_csv(samples)["y"], atol=1e-3)
    assert list(predicted.columns) == ["a", "b", "y", "std(y)"]


@pytest.mark.slow
def test_design_then_analyse_with_mapped_gradient_columns(folder):
    folder.study.write_text(STUDY.split("[solver]")[0] + '[columns]\n"d(y)/d(b)" = "slope"\n')
    points = folder.path / "points.csv"
    folder.uqflow("design", folder.study, "--out", points)
    table = pd.read_csv(points).eval("Y = a * b + b * b").eval("slope = a + 2 * b")
    table.loc[3, ["Y", "slope"]] = np.nan
    table.to_csv(points, sep=";", decimal=",", encoding="utf-16")
    folder.uqflow("analyse", folder.study, points, "--out", folder.out)
    assert (folder.summary()["solves"], folder.summary()["failed"]) == (23, 1)
    assert "holds something else" in folder.uqflow("design", folder.study, "--out", points, code=1)


def is_simulating(process):
    with suppress(psutil.NoSuchProcess):
        return any(word.endswith("model.py") for word in process.cmdline())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("blow", "jobs"),
    [(signal.SIGKILL, 2), (signal.SIGINT, 1), (signal.SIGINT, 2), (signal.SIGHUP, 1)],
)
def test_a_killed_study_repeats_only_the_runs_in_flight(folder, blow, jobs):
    (folder.path / "hold").touch()

    def default_signals():
        for number in (signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)

    with folder.start("--jobs", str(jobs), preexec_fn=default_signals) as process:
        try:
            wait_for(lambda: len(folder.calls()) > 6)
            assert "another process is running" in folder.run(code=1)
        finally:
            descendants = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(blow)
            process.wait()
        try:
            wait_for(lambda: not any(map(is_simulating, descendants)))
        finally:
            (folder.path / "hold").unlink()
        assert "Traceback" not in process.stderr.read()
    folder.run()
    assert len(set(folder.calls())) == 12 < len(folder.calls()) <= 12 + jobs
    assert len(list((folder.out / "runs").iterdir())) >= len(folder.calls())
    folder.assert_like_unbroken()


@pytest.mark.slow
def test_a_store_that_cannot_grow_stops_the_study_and_loses_nothing(folder):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (70_000, 70_000))

    with folder.start(preexec_fn=limit_file_size) as process:
        message = process.stderr.read()
    assert "the same command resumes" in message
    assert "Traceback" not in message
    assert 1 < len(folder.calls()) < 12
    folder.run()
    assert len(folder.calls()) <= 13
    folder.assert_like_unbroken()


@pytest.mark.slow
def test_an_added_output_is_read_from_the_kept_folders(folder):
    folder.run()
    folder.edit('["y"]', '["z", "y"]')
    folder.run()
    assert len(folder.calls()) == 12
    samples = pd.read_csv(folder.out / "samples.csv")
    np.testing.assert_allclose(samples["z"], samples["a"] - samples["b"])
    folder.edit('"z"', '"w"')
    assert "'w' cannot be read from run 1" in folder.run(code=1)
    folder.edit('"-S", ', "")
    assert "has changed since the runs" in folder.run(code=1)


def test_a_broken_simulator_shows_its_command_and_its_errors(folder):
    (folder.path / "model.py").write_text("raise SystemExit('mesh not found')")
    message = folder.run(code=1)
    for part in ("first 5 runs all failed", "model.py", "mesh not found"):
        assert part in message


def test_inputs_from_a_density_table_and_from_samples(folder):
    (folder.path / "density.csv").write_text("x;pdf\n0;0\n1,5;2\n")
    (folder.path / "measured.csv").write_text(
        "id,b\n" + "".join(f"{i},{i + 10}\n" for i in range(9))
    )
    folder.edit('"normal", mean = 1, std = 0.1', '"table", file = "density.csv"')
    folder.edit('"uniform", lower = 0, upper = 2', '"Samples", file = "measured.csv"')
    points = pd.read_csv(StringIO(folder.uqflow("design", folder.study, "--budget", 512)))
    np.testing.assert_allclose(points.mean(), [1, 14], atol=0.01)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("budget", "budgit", "study.budgit is not a known key; did you mean 'budget'"),
        ("budget = 12", "", "study.budget is missing"),
        ("budget = 12", 'budget = "12"', "study.budget is '12', but should be a valid number"),
        ("[inputs]", "[input]", "did you mean 'inputs'"),
        (
            '"normal"',
            '"nromal"',
            "inputs.a: distribution 'nromal' is not known; did you mean 'normal'",
        ),
        ("std = 0.1", "stdev = 0.1", "inputs.a: normal has no 'stdev'; did you mean 'std'"),
        ("std = 0.1", 'std = "0.1"', "inputs.a: std is '0.1', but should be a number"),
        ("seed = 1", "seed = 1,5", "not valid TOML"),
        ('"command"', '"comand"', "did you mean 'command'"),
        ("[solver]", "[solver]\ngradient = true", "did you mean 'gradients'"),
        ("[solver]", '[solver]\nformat = "dacota"', "solver.format is 'dacota'"),
        ("[solver]", '[surrogate]\nkernel = "mattern52"\n[solver]', "did you mean 'matern52'"),
        ("seed = 1", '"seed [1]" = 1', "study.seed [1] is not a known key"),
        ("[inputs]", '[inputs]\n"c [m]" = [2]', "inputs.c [m] is [2], but should be a valid table"),
        ('kind = "command"', "", "solver.kind is missing"),
        ('"normal", mean = 1, std = 0.1', '"tabel", values = [1, 2]', "did you mean 'table'"),
        ("[solver]", "[surrogate]\nvalue_error = { low = 1 }\n[solver]", "did you mean 'lower'"),
        ("[solver]", '[solver]\ninput_file = "a.in"', "name of the filled template"),
        ("[solver]", '[solver]\nanalysis_components = "a"', "no use with format 'template'"),
        ("[study]", "version = 2\n[study]", "upgrade"),
    ],
)
def test_a_mistake_in_a_study_file_names_the_key(folder, old, new, message):
    folder.edit(old, new)
    error = folder.run(code=1)
    assert message in error
    assert error.startswith(f"error: {folder.study}: ")
    assert not folder.out.exists()


def test_a_missing_file_is_named(folder):
    assert "none.toml: No such file" in folder.uqflow("design", "none.toml", code=1)


def test_design_pays_for_gradients_and_refuses_a_wrong_setting(folder):
    folder.edit("[solver]", '[solver]\ngradients = "finite-difference"')
    assert len(pd.read_csv(StringIO(folder.uqflow("design", folder.study)))) == 4
    folder.edit('"finite-difference"', '"true"')
    assert "solver.gradients is 'true'" in folder.uqflow("design", folder.study, code=1)


@pytest.mark.parametrize(
    ("module", "returned", "message"),
    [
        ("wrong_adjoint", "x[0] * x[1], [x[1], 2 * x[0]]", "off by 50% in b"),
        ("wrong_second", "dict(y=x[0], z=x[1]), dict(y=[1, 0], z=[0, 2])", "in b (of z)"),
        ("empty_adjoint", "x[0], [float('nan')] * 2", "no gradient to check"),
        ("raising", "1 / 0", "raising.py, line 1"),
    ],
)
def test_check_names_what_is_wrong_with_a_gradient(folder, module, returned, message):
    (folder.path / f"{module}.py").write_text(f"def f(x): return {returned}")
    solver = f'kind = "python"\nobject = "{module}:f"\ncheck_gradient = true'
    folder.study.write_text(STUDY.split("kind")[0] + solver)
    assert message in folder.uqflow("check", folder.study, code=1)


def test_an_imported_solver_that_leaves_files_keeps_them(folder):
    (folder.path / "keeper.py").write_text(
        "from uqflow.solvers.interface import FolderSolver, Solution\n"
        "class Keeper(FolderSolver):\n"
        "    def solve_in(self, folder, x, gradient):\n"
        "        (folder / 'field.txt').write_text(str(x))\n"
        "        return Solution(x.sum())\n"
    )
    folder.study.write_text(STUDY.split("kind")[0] + 'kind = "python"\nobject = "keeper:Keeper"')
    folder.run("--budget", 4)
    assert len(list(folder.path.rglob("runs/*/field.txt"))) == 4


def test_design_after_a_table_chooses_runs_where_it_has_none(folder):
    folder.study.write_text(STUDY.split("[solver]")[0])
    table = pd.read_csv(StringIO(folder.uqflow("design", folder.study, "--count", 24)))
    table = table.query("b < 1").eval("y = a * cos(4 * b)")
    samples, more = folder.path / "samples.csv", folder.path / "more.csv"
    table.to_csv(samples, sep=";", decimal=",")
    words = "design", folder.study, "--after", samples, "--count", 6, "--out", more
    for _ in range(2):  # the second time finds the same points there
        folder.uqflow(*words)
    chosen = pd.read_csv(more)
    assert (list(chosen), len(chosen), (chosen["b"] > 1).sum() >= 5) == (["a", "b"], 6, True)
    assert "--count must be" in folder.uqflow("design", folder.study, "--count", 0, code=1)

    folder.edit("seed = 1", "seed = 1\ntarget = { mean = 10 }")
    assert folder.uqflow("design", folder.study, "--after", samples, "--count", 6) == ""


@pytest.mark.slow
def test_run_after_a_table_and_asynchronously(folder):
    table = pd.read_csv(StringIO(folder.uqflow("design", folder.study, "--count", 8)))
    table.eval("y = a * b + b * b").to_csv(folder.path / "earlier.csv")
    folder.edit("seed = 1", 'seed = 1\nafter = "earlier.csv"\nasynchronous = true\njobs = 2')
    for _ in range(2):
        folder.run("--budget", 6)
    assert (folder.summary()["runs"], folder.summary()["solves"], len(folder.calls())) == (14, 6, 6)
    assert "none.csv: No such file" in folder.run("--after", "none.csv", code=1)


def test_predict_names_the_models_that_there_are_and_warns_far_from_the_runs(folder):
    x = pd.DataFrame(uq.designs.sobol(8, 2, 0), columns=["a", "b"])
    uq.fit(x, x.a + x.b**2, method="kriging").save(model := folder.path / "model-1-y.npz")
    (points := folder.path / "points.csv").write_text("a,b\n0.5,40\n")
    assert "model-1-y.npz" in folder.uqflow("predict", folder.path / "model.npz", points, code=1)
    with pytest.warns(uq.UqflowWarning, match="far outside the runs in b;"):
        assert "std(" in folder.uqflow("predict", model, points)
