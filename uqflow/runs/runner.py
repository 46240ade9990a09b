"""Runs under way on an executor."""

from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Self

from uqflow.arrays import Array
from uqflow.errors import SolverError, SolverUnavailableError, UqflowError
from uqflow.records.run import Outcome
from uqflow.runs.attempt import attempt
from uqflow.runs.crashes import CrashGuard
from uqflow.runs.executors import Executor, Task
from uqflow.solvers.interface import Solver
from uqflow.solvers.readings import NO_NAMES, Names


class Runner:
    """Starts runs of `solver` in `folders`, and passes each number and outcome to `record`.

    With levels of fidelity, `solver` is a list with one for each.

    Leaving its `with` block waits for the runs under way, so that an error loses none of them.
    Ctrl-C keeps only those that have ended. A run whose worker process dies is started once more,
    since something else may have killed that.
    """

    def __init__(
        self,
        solver: Solver | Sequence[Solver],
        executor: Executor,
        folders: Path | None,
        record: Callable[[int, Outcome], None],
        guard: CrashGuard | None = None,
        names: Names = NO_NAMES,
    ) -> None:
        self._solvers = [solver] if isinstance(solver, Solver) else solver
        self._executor, self._folders = executor, folders
        self._record, self._guard, self._names = record, guard, names
        self._running: dict[Future[Outcome], int] = {}
        self._second_chances: dict[int, Task] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, KeyboardInterrupt):
            for future, number in self._running.items():
                if future.done() and not future.cancelled() and not future.exception():
                    self._record(number, future.result())
            return
        while self._running:
            with suppress(SolverError):  # the error that ended the block says enough
                self.collect()

    @property
    def has_room(self) -> bool:
        return len(self._running) < self._executor.workers

    def start(self, number: int, x: Array, gradient: bool, level: int = 0) -> None:
        solver = self._solvers[level]
        task: Task = partial(attempt, solver, x, gradient, number, self._folders, self._names)
        if self._guard:
            task = self._guard.guarded(task, x, level)
        self._running[self._executor.submit(task)] = number
        self._second_chances[number] = task

    def collect(self, seconds: float = 1) -> int:
        """Record the runs that have ended, waiting so long for one. Returns how many."""
        ended = wait(self._running, seconds, FIRST_COMPLETED).done
        for future in ended:
            number = self._running.pop(future)
            task = self._second_chances.pop(number, None)
            if task and not future.cancelled() and isinstance(future.exception(), BrokenExecutor):
                self._running[self._executor.submit(task)] = number
            else:
                self._record(number, self._outcome_of(future))
        return len(ended)

    def _outcome_of(self, future: Future[Outcome]) -> Outcome:
        try:
            return future.result()
        except UqflowError:
            raise
        except (Exception, CancelledError) as error:
            if self._executor.is_crash(error):
                return Outcome.failed("crash", "the run crashed its worker process")
            raise SolverUnavailableError(f"a worker could not take the run: {error!r}") from error
