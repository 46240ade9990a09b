"""A failure of the surroundings is no failure of the point."""

import os
import signal
from multiprocessing import get_context

import pytest
from sittings import failures, sitting

import uqflow as uq
from uqflow.console.terminal import Terminated
from uqflow.errors import ServerLostError
from uqflow.solvers import Command


class Licensed:
    """It fails in the calls whose numbers, from 1, are in `down`."""

    identity = "licensed"

    def __init__(self, down=()):
        self.down, self.points = down, []

    def solve(self, x, gradient=False):
        self.points.append(tuple(x))
        if len(self.points) in self.down:
            raise RuntimeError("no licence")
        return uq.Solution(x.sum())


def assert_unharmed(study, budget):
    assert (len(study.store.runs), study.ledger.budget.spent) == (budget, budget)
    assert all(run.succeeded for run in study.store.runs)


@pytest.mark.parametrize(("start", "retries"), [(2, 0), (9, 0), (9, 2), (30, 0)])
def test_an_outage_stops_the_study_and_costs_nothing(tmp_path, start, retries):
    for first in (start, 1):  # it lasts into a second sitting
        solver = Licensed(down=range(first, 999))
        with pytest.raises(uq.SolverUnavailableError, match="not at fault.*no licence"):
            sitting(solver, tmp_path, 60, retries=retries)
        assert len(solver.points) < first + 12
    assert_unharmed(sitting(solver := Licensed(), tmp_path, 60), 60)
    assert len(solver.points) == 60 - (start - 1)


@pytest.mark.parametrize("length", [3, 7])
def test_an_outage_that_passes_is_made_good_at_once(length):
    assert_unharmed(sitting(solver := Licensed(down=range(21, 21 + length)), None, 40), 40)
    assert len(solver.points) == 40 + length


def test_a_streak_that_is_the_points_own_fault_stays_and_is_paid_for():
    sitting(first := Licensed(), None, 40)
    bad, calls = set(first.points[20:30]), []

    def solver(x):
        calls.append(x)
        return 1 / 0 if tuple(x) in bad else x.sum()

    study = sitting(solver, None, 40)
    assert {tuple(run.x) for run in failures(study)} == bad
    assert len(calls) == study.ledger.budget.spent == 40


@pytest.mark.parametrize("limit", [1.3, 1.5, 1.8])
@pytest.mark.parametrize("seed", range(3))
def test_a_region_of_failures_is_no_outage(limit, seed):
    study = sitting(lambda x: x.sum() if x[0] < limit else 1 / 0, None, 64, seed=seed)
    assert sum(len(run.attempts) for run in study.store.runs) == len(study.store.runs) == 64


def test_failures_at_the_end_of_the_budget_get_one_more_sitting(tmp_path):
    with pytest.warns(uq.UqflowWarning, match="4 runs in a row.*same command"):
        sitting(Licensed(down=range(17, 99)), tmp_path, 20)
    with pytest.warns(uq.UqflowWarning, match="4 runs in a row.*--retry-failed"):
        sitting(Licensed(down=range(99)), tmp_path, 20)
    assert len(failures(sitting(Licensed(), tmp_path, 20))) == 4


def test_failed_runs_are_tried_again_on_request_only(tmp_path):
    sitting(first := Licensed(down=[2, 5]), tmp_path, 8)
    assert len(failures(sitting(Licensed(), tmp_path, 8))) == 2
    assert_unharmed(sitting(again := Licensed(), tmp_path, 8, retry_failed=True), 8)
    assert again.points == [first.points[1], first.points[4]]


@pytest.mark.parametrize(("stop", "left"), [(Terminated, 0), (KeyboardInterrupt, 1)])
def test_a_failure_just_before_sigterm_is_excused_but_not_before_ctrl_c(tmp_path, stop, left):
    class Stopped(Licensed):
        def solve(self, x, gradient=False):
            if len(self.points) == 4:
                raise stop
            return super().solve(x)

    with pytest.raises(stop):
        sitting(Stopped(down=[3]), tmp_path)
    assert len(failures(sitting(Licensed(), tmp_path, accept_changes=True))) == left


def test_sigterm_stops_a_python_script_that_runs_a_command_in_good_order(tmp_path):
    script = f"test -e ../0003 && kill -TERM {os.getpid()} && sleep 9; echo y = {{a}} {{b}}"
    with pytest.raises(Terminated):
        sitting(Command(["sh", "-c", script], ["a", "b"], ["y"]), tmp_path)
    assert signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


@pytest.mark.slow
def test_a_run_whose_worker_is_killed_is_made_again(tmp_path):
    def solver(x):
        try:
            (tmp_path / "killed").mkdir()
        except FileExistsError:
            return x.sum()
        os._exit(137)

    assert_unharmed(sitting(solver, None, 4, jobs=2), 4)


@pytest.mark.slow
def test_a_point_that_crashes_the_interpreter_fails_in_the_third_sitting(tmp_path):
    def solver(x):
        return os._exit(139) if x[0] > 1.75 else x.sum()

    for _ in range(2):
        process = get_context("fork").Process(target=sitting, args=(solver, tmp_path, 4))
        process.start()
        process.join()
        assert process.exitcode == 139
    (failed,) = failures(sitting(solver, tmp_path, 4))
    assert (failed.x[0] > 1.75, failed.attempts[-1].cause) == (True, "crash")


def test_a_point_that_takes_a_server_down_fails_the_second_time(tmp_path):
    def solver(x):
        if x[0] > 1.75:
            raise ServerLostError("gone")
        return x.sum()

    for message in ("^gone$", "counts as failed"):
        with pytest.raises(ServerLostError, match=message):
            sitting(solver, tmp_path, 4)
    assert [run.x[0] > 1.75 for run in failures(sitting(solver, tmp_path, 4))] == [True]
