"""Failures of the surroundings, such as a licence server that is down, told from a point's own.

Runs that fail in a streak which chance does not explain are suspects, and are put to a test:

- While the streak lasts, a control run is made beside a point that has succeeded. If that fails
  too, the study stops.
- Once a later run succeeds, one of the suspects is repeated. If it now succeeds, all are.

Suspects that no test has blamed cost none of the budget, and are made again in the next sitting.
"""

import time
import warnings
from itertools import takewhile
from math import prod

import numpy as np
from scipy.spatial import KDTree

from uqflow.arrays import Array
from uqflow.errors import SolverUnavailableError, UqflowWarning
from uqflow.inputs import Inputs
from uqflow.runs.ledger import Ledger
from uqflow.runs.run import Run

_STOPS = "outages"  # the fact that counts them, so that each has another control point
_SHORTEST = 3  # runs in a streak
_BEFORE_CONTROL = 8  # failed attempts. Most outages fail fast, so waiting costs little
_BY_CHANCE = 0.02  # how many such streaks a study may expect without an outage
_SIGNAL_SECONDS = 2  # by which a batch system's signal may reach a simulator before it reaches us


class OutageWatch:
    """Follows the runs of one sitting in the order of their starts, as failures end sooner."""

    def __init__(self, ledger: Ledger, inputs: Inputs) -> None:
        self._ledger, self._inputs = ledger, inputs
        self._started: dict[int, Run] = {}
        self._failed_at: dict[int, float] = {}
        self._suspects: dict[int, Run] = {}
        self._control: Run | None = None
        self._repeat: Run | None = None

    @property
    def is_outage(self) -> bool:
        """Has a control run failed?"""
        return bool(self._control and self._control.attempts and not self._control.succeeded)

    def started(self, number: int) -> None:
        run = self._ledger.pending[number]
        # Runs that are known to have failed may well do so again, all in a row.
        if number not in self._ledger.retried and run is not self._repeat:
            self._started.pop(number, None)
            self._started[number] = run

    def ended(self, run: Run) -> None:
        """Call it once the ledger has the run's outcome."""
        if run.succeeded:
            self._suspects.pop(run.number, None)
        else:
            self._failed_at[run.number] = time.monotonic()
        if run is self._repeat:
            if run.succeeded:
                self._ledger.refund([run, *self._suspects.values()])
            self._suspects, self._repeat = {}, None
        elif self._is_suspect(len(streak := self._latest_failures())):
            self._suspects |= {each.number: each for each in reversed(streak)}
            if sum(len(each.attempts) for each in streak) >= _BEFORE_CONTROL:
                self._plan_control()
        elif run.succeeded and self._suspects:
            self._plan_repeat(after=run)
        self._ledger.excuse(self._suspects.values())

    def terminated(self) -> None:
        """The signal that stops the study may be what made its last runs fail."""
        since = time.monotonic() - _SIGNAL_SECONDS
        recent = (run for n, run in self._started.items() if self._failed_at.get(n, since) > since)
        self._ledger.excuse([*self._suspects.values(), *recent])

    def conclude(self) -> None:
        """Raise if there is an outage. Warn of suspects that the budget left untested."""
        ledger, store = self._ledger, self._ledger.store
        if self._control and self.is_outage:
            store.note(_STOPS, store.facts.get(_STOPS, 0) + 1)
            ledger.excuse(run for run in self._suspects.values() if run is not self._control)
            store.remove([self._control])
            raise SolverUnavailableError(
                "run after run has failed, the last beside a point that had succeeded, so the "
                "points are not at fault. They cost none of the budget, and the same command tries "
                f"them again. The last: {self._control.attempts[-1].failure}"
            )
        if self._suspects:
            advice = "the same command tries them again"
            if ledger.excused_before >= self._suspects.keys():  # or a finished study never rests
                ledger.excuse([])
                advice = "as they did so before, only --retry-failed (retry_failed=True) tries more"
            message = f"{len(self._suspects)} runs in a row failed, as in an outage; {advice}"
            warnings.warn(message, UqflowWarning, stacklevel=2)

    def _plan_control(self) -> None:
        is_due = self._control is None or self._control.succeeded
        if is_due and self._ledger.affordable:
            self._control = self._ledger.plan_next(self._safest_point())

    def _plan_repeat(self, after: Run) -> None:
        """Only a success that started after all the suspects shows that their cause has gone."""
        earlier = set(takewhile(lambda number: number != after.number, self._started))
        if self._repeat or not (self._ledger.affordable and earlier >= self._suspects.keys()):
            return
        self._repeat = next(iter(self._suspects.values()))
        self._ledger.repeat_next(self._repeat)

    def _latest_failures(self) -> list[Run]:
        """The failures in a row before the runs that are still under way, the latest first."""
        failures: list[Run] = []
        for run in reversed(self._started.values()):
            if run.succeeded or (failures and not run.attempts):
                break
            if run.attempts:
                failures.append(run)
        return failures

    def _is_suspect(self, streak: int) -> bool:
        """Is it too long for the failure rate before it, by Laplace's rule of succession?"""
        successes = self._ledger.budget.successes
        if streak < _SHORTEST or not successes:  # with none at all, the set-up is at fault
            return False
        before = sum(bool(run.attempts) for run in self._ledger.store.own_runs) - streak
        chance = prod((before - successes + 1 + i) / (before + 2 + i) for i in range(streak))
        return chance * before < _BY_CHANCE

    def _safest_point(self) -> Array:
        """Next to the success that is farthest from all failures; on it, a cache might answer."""
        store, widths = self._ledger.store, self._inputs.widths
        good = np.array([run.x for run in store.own_runs if run.succeeded])
        bad = np.array([run.x for run in store.own_runs if run.attempts and not run.succeeded])
        safest = good[KDTree(bad / widths).query(good / widths)[0].argmax()]
        # Each input takes the nearest of many values that its distribution allows.
        values = self._inputs.sample(256, seed=[len(store.runs), store.facts.get(_STOPS, 0)])
        point: Array = values[np.abs(values - safest).argmin(axis=0), np.arange(len(safest))]
        return point
