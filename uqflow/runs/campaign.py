"""Spend a budget on planned runs, storing each as it ends."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from dataclasses import replace
from functools import partial
from math import floor
from pathlib import Path

from uqflow.errors import InputError, SolverError, SolverUnavailableError, UqflowError, listing
from uqflow.runs.attempt import Outcome, attempt
from uqflow.runs.executors import Executor
from uqflow.runs.store import Run, RunStore
from uqflow.solvers.interface import FolderSolver, Solver, declared_cost
from uqflow.solvers.readings import has_gradient, readings_of

FIRST_FEW = 5


class Campaign:
    def __init__(
        self,
        solver: Solver,
        store: RunStore,
        budget: float,
        gradients: bool | None,
        retries: int,
        folders: Path | None,
    ) -> None:
        self.solver, self.store, self.budget = solver, store, budget
        self.retries, self.folders, self._asked = retries, folders, gradients
        self.spent = float(store.facts.get("gradient check", 0))
        self._dearest, self._successes, self._sloped = 0.0, 0, False
        for run in store.runs:
            for outcome in run.attempts:
                self._count(outcome)

    @property
    def gradients(self) -> bool:
        """Unless the user has said, gradients are asked for until a solver shows it has none."""
        if self._asked is not None:
            return self._asked
        return self._sloped or (not self._successes and self.budget >= 4)

    @property
    def knows_cost(self) -> bool:
        return self._successes > 0 or declared_cost(self.solver, self.gradients) is not None

    @property
    def run_cost(self) -> float:
        """What to set aside for a run: the most that the solver declares or has taken."""
        declared = declared_cost(self.solver, self.gradients)
        untried = not self._successes or (self.gradients and not self._sloped)
        return max(declared or (1 + self.gradients) * untried, self._dearest)

    @property
    def affordable(self) -> int:
        return max(0, floor((self.budget - self.spent) / self.run_cost + 1e-9))

    def run_planned(self, executor: Executor, on_spent: Callable[[float], None]) -> None:
        """Until none is left, or the budget could not pay for another."""
        waiting = deque(run for run in self.store.runs if self._is_due(run))
        flying: dict[Future[Outcome], Run] = {}
        halt: BaseException | None = None
        try:
            while True:
                while waiting and not halt and len(flying) < self._room(executor):
                    run = waiting.popleft()
                    task = (self.solver, run.x, self.gradients, run.number, self.folders)
                    flying[executor.submit(partial(attempt, *task))] = run
                if not flying:
                    break
                for future in wait(flying, 1, FIRST_COMPLETED).done:
                    try:
                        outcome = _outcome_of(future, executor)
                    except UqflowError as error:
                        halt = error  # The runs under way may still finish, so wait for them.
                        del flying[future]
                        continue
                    run = flying.pop(future)
                    self._record(run, outcome)
                    on_spent(outcome.cost)
                    if self._is_due(run):
                        waiting.appendleft(run)
        except KeyboardInterrupt:
            for future, run in flying.items():
                if future.done() and not future.cancelled() and not future.exception():
                    self._record(run, future.result())
            raise
        if halt:
            raise halt
        if not self._successes and (self._hopeless or not self.affordable):
            self._give_up()

    def read_again(self, run: Run, missing: str) -> None:
        """Fetch an output that was added after the run, from the folder that it left."""
        outcome = run.attempts[-1]
        if not (isinstance(self.solver, FolderSolver) and self.folders and outcome.folder):
            return
        try:
            sloped = has_gradient(outcome.readings)
            found = readings_of(self.solver.read(self.folders / outcome.folder, sloped), len(run.x))
        except NotImplementedError:
            return
        except (UqflowError, OSError) as error:
            raise InputError(
                f"output {missing!r} cannot be read from run {run.number}: {error}. The run has "
                f"{listing(map(repr, outcome.readings))}"
            ) from None
        self.store.record(run, replace(outcome, readings=found | outcome.readings), amend=True)

    @property
    def _hopeless(self) -> bool:
        first = self.store.runs[:FIRST_FEW]
        return not self._successes and len(first) == FIRST_FEW and not any(map(self._is_due, first))

    def _room(self, executor: Executor) -> int:
        if self._hopeless:
            return 0
        # A run of unknown cost goes alone: a whole wave of them might pass the budget.
        return min(executor.workers if self.knows_cost else 1, self.affordable)

    def _is_due(self, run: Run) -> bool:
        return not run.succeeded and len(run.attempts) <= self.retries

    def _record(self, run: Run, outcome: Outcome) -> None:
        self.store.record(run, outcome)
        self._count(outcome)

    def _count(self, outcome: Outcome) -> None:
        self.spent += outcome.cost
        if outcome.failure is None:
            self._successes += 1
            self._dearest = max(self._dearest, outcome.cost)
            self._sloped |= has_gradient(outcome.readings)

    def _give_up(self) -> None:
        """The set-up is at fault, not the points, so they are run again once it is mended."""
        failures = [run.attempts[-1].failure for run in self.store.runs if run.attempts]
        if not failures:
            raise InputError(
                f"a budget of {self.budget:g} cannot pay for a run of {self.run_cost:g}"
            )
        self.store.forget_failures()
        raise SolverError(f"the first {len(failures)} runs all failed. The first: {failures[0]}")


def _outcome_of(future: Future[Outcome], executor: Executor) -> Outcome:
    try:
        return future.result()
    except UqflowError:
        raise
    except (Exception, CancelledError) as error:
        if executor.is_crash(error):
            return Outcome(1.0, failure="the run crashed its worker process")
        raise SolverUnavailableError(f"a worker could not take the run: {error!r}") from error
