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
from uqflow.budget.ledger import Ledger
from uqflow.errors import SolverUnavailableError, UqflowWarning
from uqflow.inputs import Inputs
from uqflow.records.run import Run

_STOPS = "outages"  # the fact that counts them, so that each has another control point
_SHORTEST = 3  # runs in a streak
_BEFORE_CONTROL = 8  # failed attempts. Most outages fail fast, so waiting costs little
_BY_CHANCE = 0.02  # how many such streaks a study may expect without an outage
_SIGNAL_SECONDS = 2  # by which a batch system's signal may reach a simulator before it reaches us


class OutageWatch:
    """Follows the runs of one sitting, each level by itself: one alone may need the licence."""

    def __init__(self, ledger: Ledger, inputs: Inputs) -> None:
        self._ledger = ledger
        self._levels = [_Watch(ledger, inputs, level) for level in range(len(ledger.budget.levels))]

    @property
    def is_outage(self) -> bool:
        """Has a control run failed?"""
        return any(watch.failed_control for watch in self._levels)

    def started(self, number: int) -> None:
        run = self._ledger.pending[number]
        self._levels[run.level].started(run)

    def ended(self, run: Run) -> None:
        """Call it once the ledger has the run's outcome."""
        self._levels[run.level].ended(run)
        self._ledger.excuse(self._suspects.values())

    def terminated(self) -> None:
        """The signal that stops the study may be what made its last runs fail."""
        recent = (run for watch in self._levels for run in watch.recent_failures())
        self._ledger.excuse([*self._suspects.values(), *recent])

    def conclude(self) -> None:
        """Raise if there is an outage. Warn of suspects that the budget left untested."""
        ledger, store, suspects = self._ledger, self._ledger.store, self._suspects
        if controls := [run for watch in self._levels if (run := watch.failed_control)]:
            store.note(_STOPS, store.facts.get(_STOPS, 0) + 1)
            ledger.excuse(run for run in suspects.values() if run not in controls)
            store.remove(controls)
            raise SolverUnavailableError(
                "run after run has failed, the last beside a point that had succeeded, so the "
                "points are not at fault. They cost none of the budget, and the same command tries "
                f"them again. The last: {controls[-1].attempts[-1].failure}"
            )
        if suspects:
            advice = "the same command tries them again"
            if ledger.excused_before >= suspects.keys():  # or a finished study never rests
                ledger.excuse([])
                advice = "as they did so before, only --retry-failed (retry_failed=True) tries more"
            message = f"{len(suspects)} runs in a row failed, as in an outage; {advice}"
            warnings.warn(message, UqflowWarning, stacklevel=2)

    @property
    def _suspects(self) -> dict[int, Run]:
        return {number: run for watch in self._levels for number, run in watch.suspects.items()}


class _Watch:
    """The runs of one level, in the order of their starts, as failures end sooner."""

    def __init__(self, ledger: Ledger, inputs: Inputs, level: int) -> None:
        self._ledger, self._inputs, self._level = ledger, inputs, level
        self._started: dict[int, Run] = {}
        self._failed_at: dict[int, float] = {}
        self.suspects: dict[int, Run] = {}
        self._control: Run | None = None
        self._repeat: Run | None = None

    @property
    def failed_control(self) -> Run | None:
        run = self._control
        return run if run and run.attempts and not run.succeeded else None

    def started(self, run: Run) -> None:
        number = run.number
        # Runs that are known to have failed may well do so again, all in a row.
        if number not in self._ledger.retried and run is not self._repeat:
            self._started.pop(number, None)
            self._started[number] = run

    def ended(self, run: Run) -> None:
        if run.succeeded:
            self.suspects.pop(run.number, None)
        else:
            self._failed_at[run.number] = time.monotonic()
        if run is self._repeat:
            if run.succeeded:
                self._ledger.refund([run, *self.suspects.values()])
            self.suspects, self._repeat = {}, None
        elif self._is_suspect(len(streak := self._latest_failures())):
            self.suspects |= {each.number: each for each in reversed(streak)}
            if sum(len(each.attempts) for each in streak) >= _BEFORE_CONTROL:
                self._plan_control()
        elif run.succeeded and self.suspects:
            self._plan_repeat(after=run)

    def recent_failures(self) -> list[Run]:
        since = time.monotonic() - _SIGNAL_SECONDS
        return [run for n, run in self._started.items() if self._failed_at.get(n, since) > since]

    @property
    def _runs(self) -> list[Run]:
        return [run for run in self._ledger.store.own_runs if run.level == self._level]

    def _plan_control(self) -> None:
        is_due = self._control is None or self._control.succeeded
        if is_due and self._ledger.affordable:
            self._control = self._ledger.plan_next(self._safest_point(), self._level)

    def _plan_repeat(self, after: Run) -> None:
        """Only a success that started after all the suspects shows that their cause has gone."""
        earlier = set(takewhile(lambda number: number != after.number, self._started))
        if self._repeat or not (self._ledger.affordable and earlier >= self.suspects.keys()):
            return
        self._repeat = next(iter(self.suspects.values()))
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
        successes = self._ledger.budget.levels[self._level].successes
        if streak < _SHORTEST or not successes:  # with none at all, the set-up is at fault
            return False
        before = sum(bool(run.attempts) for run in self._runs) - streak
        chance = prod((before - successes + 1 + i) / (before + 2 + i) for i in range(streak))
        return chance * before < _BY_CHANCE

    def _safest_point(self) -> Array:
        """Next to the success that is farthest from all failures; on it, a cache might answer."""
        store, widths = self._ledger.store, self._inputs.widths
        good = np.array([run.x for run in self._runs if run.succeeded])
        bad = np.array([run.x for run in self._runs if run.attempts and not run.succeeded])
        safest = good[KDTree(bad / widths).query(good / widths)[0].argmax()]
        # Each input takes the nearest of many values that its distribution allows.
        values = self._inputs.sample(256, seed=[len(store.runs), store.facts.get(_STOPS, 0)])
        point: Array = values[np.abs(values - safest).argmin(axis=0), np.arange(len(safest))]
        return point
