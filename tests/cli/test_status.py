import json
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from sittings import INPUTS
from support import DATA, wait_for

import uqflow as uq
from uqflow.cli import main
from uqflow.records import snapshot

RELEASE = DATA / "release-0.1"
STUDY = """
[study]
budget = 9
design = "fixed"
[inputs]
a = { distribution = "uniform", lower = 0, upper = 1 }
[surrogate]
method = "kriging"
[solver]
kind = "python"
object = "model:solve"
"""
# The second and fourth runs fail, and the sixth waits for a file named "go".
MODEL = """
import itertools, pathlib, time
calls = itertools.count(1)
def solve(x):
    if (call := next(calls)) in (2, 4):
        raise ValueError(f"no mesh at {x[0]}")
    while call == 6 and not pathlib.Path("go").exists():
        pathlib.Path("waiting").touch()
        time.sleep(0.02)
    return x[0] ** 2
"""


@pytest.fixture
def status(capsys):
    def printed(folder, code=0):
        before = contents(folder)
        assert main(["status", str(folder)]) == code
        assert contents(folder) == before
        return "".join(capsys.readouterr())

    return printed


def contents(folder):
    files = {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.glob("*.*")}
    return files, folder.exists() and folder.stat().st_mtime_ns


@pytest.mark.slow
def test_a_running_study_its_remains_after_a_crash_and_its_end(tmp_path, status):
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "model.py").write_text(MODEL)
    out, command = tmp_path / "out", [sys.executable, "-m", "uqflow", "run", "study.toml"]
    with subprocess.Popen([*command, "--out", "out"], cwd=tmp_path) as study:
        try:
            wait_for((tmp_path / "waiting").exists)
            running, crashed = status(out), shutil.copytree(out, tmp_path / "crashed")
        finally:
            (tmp_path / "go").touch()
    assert study.returncode == 0
    assert f"{out}: running" in running
    assert "solves: 5 spent of a budget of 9\nruns: 3 done, 2 failed, 4 pending" in running
    assert "Run 2 failed, and likewise 4:\n  ValueError: no mesh at 0." in running
    assert "no answer yet" in running

    # Wherever the log breaks off, the records before that are read.
    log, seen = (crashed / "runs.sqlite-wal").read_bytes(), set()
    for cut in range(100, 30_000, 4000):
        (crashed / "runs.sqlite-wal").write_bytes(log[:-cut])
        text = status(crashed)
        assert "not running" in text
        seen.add(text.splitlines()[2])
    assert {"runs: 3 done, 2 failed, 4 pending", "runs: 2 done, 2 failed, 5 pending"} <= seen

    ended, summary = status(out), json.loads((out / "summary.json").read_text())
    (answer,) = summary["outputs"].values()
    assert "not running" in ended
    assert "runs: 7 done, 2 failed, 0 pending" in ended
    assert f"{answer['statistics']['mean']['estimate']:.6g}" in ended
    assert answer["validation"]["reasons"][-1] in ended
    assert "the budget is spent" in ended


def test_a_read_only_folder_of_the_first_release(tmp_path, status):
    out = shutil.copytree(RELEASE / "interrupted", tmp_path / "out")
    shutil.copy(RELEASE / "summary.json", out)
    for path in (*out.iterdir(), out):
        path.chmod(0o555)
    text = status(out)
    assert "solves: 13 spent\n" in text
    assert "too steep" in text
    assert "The result can be trusted" in text


def test_runs_that_are_told_and_an_answer_that_is_out_of_date(tmp_path, status):
    with uq.Study(INPUTS, 20, out=tmp_path) as study:
        for run in study.ask(15)[:13]:
            study.tell(run.id, run.x.sum())
        study.add([1.5, 1.5], 3.0)
    shutil.copy(RELEASE / "summary.json", tmp_path)
    text = status(tmp_path)
    assert "13 spent of a budget of 20\nruns: 14 done, 0 failed, 2 pending" in text
    assert "not yet told: 14, 15" in text
    assert "from 6 runs.\nIt leaves out 8 later runs." in text
    assert "the budget is spent" not in text


def test_a_log_that_is_folded_in_while_the_files_are_read(tmp_path, monkeypatch):
    with uq.Study(INPUTS, 6, out=tmp_path) as study:
        study.ask(3)
    path, read = tmp_path / "runs.sqlite", snapshot._copy
    with closing(sqlite3.connect(path)) as writer:
        with writer:
            writer.execute("INSERT INTO facts VALUES ('late', '1')")

        def read_and_close(*arguments):
            found = read(*arguments)
            writer.close()
            return found

        monkeypatch.setattr(snapshot, "_copy", read_and_close)
        assert snapshot.Snapshot.of(path).facts["late"] == 1


def test_folders_without_a_readable_study(tmp_path, status):
    assert "is not a folder" in status(tmp_path / "typo", code=1)
    assert "holds no study" in status(tmp_path, code=1)
    shutil.copy(RELEASE / "summary.json", tmp_path)
    assert "The last answer" in status(tmp_path)
    (tmp_path / "summary.json").write_text('{"runs": 3, "outp')
    (tmp_path / "runs.sqlite").touch()
    assert "summary.json is damaged" in status(tmp_path)
    (tmp_path / "runs.sqlite").write_text("no database" * 100)
    assert f"{tmp_path / 'runs.sqlite'} is damaged" in status(tmp_path, code=1)
