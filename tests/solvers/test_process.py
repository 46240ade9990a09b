import signal
import subprocess
import sys

import numpy as np
import pytest
from support import is_gone, wait_for

import uqflow as uq
from uqflow.errors import SolverUnavailableError
from uqflow.solvers import Command, process

X = np.array([1.0])


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "_PAUSE", 0)
    (folder := tmp_path / "run").mkdir()
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)  # under nohup, programs would ignore it
    yield lambda *words, **more: Command(words, ["a"], ["y"], **more).solve_in(folder, X, False)
    signal.signal(signal.SIGHUP, before)


@pytest.mark.parametrize("stop", ["kill -TERM $$", "kill -HUP $$", "exit 143"])
def test_a_program_that_is_stopped_from_outside_starts_afresh(run, stop):
    script = f"test -e ../once || {{ touch ../once half-done; {stop}; }}; ls half-* || echo y = 1"
    assert run("sh", "-c", script).value == {"y": 1}


@pytest.mark.parametrize(("name", "starts"), [("TERM", 2), ("KILL", 1)])
def test_a_program_that_ends_itself_has_failed(run, tmp_path, name, starts):
    with pytest.raises(uq.SolverError, match="ended by signal") as caught:
        run("sh", "-c", f"echo >> ../starts; kill -{name} $$")
    assert not isinstance(caught.value, SolverUnavailableError)
    assert (tmp_path / "starts").read_text() == "\n" * starts


def test_a_cancelled_run_is_not_started_again(run, tmp_path):
    token = process.is_cancelled.set((tmp_path / "starts").exists)
    try:
        with pytest.raises(SolverUnavailableError, match="cancelled"):
            run("sh", "-c", "echo >> ../starts; kill -TERM $$")
    finally:
        process.is_cancelled.reset(token)
    assert (tmp_path / "starts").read_text() == "\n"


# `timeout` makes a process group of its own, as mpirun does for each rank.
STUBBORN = """timeout -s KILL 60 sh -c 'trap "" TERM; echo $$ > new; mv new pid; sleep 60'; true"""
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")


@on_linux
def test_a_time_limit_reaches_other_process_groups(run, tmp_path):
    with pytest.raises(uq.SolverError, match="time limit"):
        run("sh", "-c", STUBBORN, time_limit=1)
    assert is_gone(int((tmp_path / "run" / "pid").read_text()))


@pytest.mark.slow
@on_linux
def test_kill_9_leaves_no_simulator_running(tmp_path):
    code = (
        "from pathlib import Path; from uqflow.solvers.process import run_program\n"
        f"run_program(['sh', '-c', {STUBBORN!r}], Path(), Path('log'), Path('log'))"
    )
    with subprocess.Popen([sys.executable, "-c", code], cwd=tmp_path) as study:
        try:
            wait_for((tmp_path / "pid").exists)
        finally:
            study.kill()
    assert is_gone(int((tmp_path / "pid").read_text()))


def test_a_script_saved_on_windows_is_explained(run, tmp_path):
    (script := tmp_path / "simulate").write_bytes(b"#!/bin/sh\r\necho 1\r\n")
    script.chmod(0o755)
    with pytest.raises(SolverUnavailableError, match="#! line that ends as on Unix"):
        run(script)


def test_on_windows_a_backslash_separates_folders(monkeypatch):
    line = r'"C:\Program Files\ccx.exe" \\server\decks\beam #1'
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        words = process.as_words(line)
        assert process.as_line(words) == line
    assert words == [r"C:\Program Files\ccx.exe", r"\\server\decks\beam", "#1"]
