"""Where each run stands: queued, pending or finished."""

from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

from uqflow.arrays import Array
from uqflow.runs.budget import Budget
from uqflow.runs.run import Outcome, Run
from uqflow.runs.store import RunStore

_FIRST_FEW = 5
_CHECK = "gradient check"  # the fact that holds its cost
_EXCUSED = "excused runs"  # the fact that lists failures which may not be their points' fault


def solves_spent(runs: Iterable[Run], facts: Mapping[str, Any]) -> float:
    """What the runs and facts of a store have taken from the budget."""
    attempts = (outcome for run in runs if not run.is_added for outcome in run.attempts)
    return float(facts.get(_CHECK, 0)) + sum(outcome.cost for outcome in attempts)


class Ledger:
    """Hands out the store's planned runs while the budget lasts, and takes their outcomes.

    If it is `durable`, runs stay pending when the store is closed. Otherwise whatever executes
    them ends with this process, so they are queued again the next time. So are runs that were
    excused, and with `retry_failed` all that failed; their cost goes back into the budget.
    """

    def __init__(
        self,
        store: RunStore,
        budget: Budget,
        retries: int = 0,
        *,
        durable: bool = False,
        retry_failed: bool = False,
    ) -> None:
        self.store, self.budget, self._retries, self.is_durable = store, budget, retries, durable
        own, self.excused_before = store.own_runs, set(store.facts.get(_EXCUSED, []))
        failed = {run.number for run in own if run.attempts and not run.succeeded}
        self.retried = failed - self.excused_before if retry_failed else set()
        reopened = failed & self.excused_before | self.retried
        store.drop_failed_attempts([run for run in own if run.number in reopened])
        self.excuse([])
        budget.spent = float(store.facts.get(_CHECK, 0))
        for run in own:
            run.is_pending &= durable
            for outcome in run.attempts:
                budget.count(outcome)
        self.pending = {run.number: run for run in own if run.is_pending}
        self.queue = deque(run for run in own if self._is_due(run) and not run.is_pending)
        self._pending_by_gradient = Counter(run.wants_gradient for run in self.pending.values())

    @property
    def affordable(self) -> int:
        """How many runs the budget pays for beside the pending ones."""
        counts = self._pending_by_gradient.items()
        return self.budget.affordable(sum(n * self.budget.reserve(wanted) for wanted, n in counts))

    @property
    def first_few_failed(self) -> bool:
        """And none has succeeded. Then the set-up is likely at fault, not the points."""
        if self.budget.successes:
            return False
        return sum(not self._is_due(run) for run in self.store.own_runs) >= _FIRST_FEW

    def pay_for_check(self, solves: float) -> None:
        """Charge the gradient check, in place of any earlier one that led to no run."""
        self.budget.spent += solves - self.store.facts.get(_CHECK, 0)
        self.store.note(_CHECK, solves)

    def plan(self, points: Iterable[Array]) -> None:
        self.queue += self.store.plan(points)

    def plan_next(self, x: Array) -> Run:
        """Plan a run that goes out before all those in the queue."""
        self.queue.appendleft(*self.store.plan([x]))
        return self.queue[0]

    def repeat_next(self, run: Run) -> None:
        """Have a failed run go out again before all others, if it is not to be retried anyway."""
        if not self._is_due(run):
            self.queue.appendleft(run)

    def refund(self, runs: Sequence[Run]) -> None:
        """Undo the failed attempts of these runs, and their cost. Queue those that lack a value."""
        closed = [run for run in runs if not (run.succeeded or run.is_pending or run in self.queue)]
        cost = sum(each.cost for run in runs for each in run.attempts if each.failure is not None)
        self.store.drop_failed_attempts(runs)
        self.budget.spent -= cost
        self.queue.extendleft(reversed(closed))

    def excuse(self, runs: Iterable[Run]) -> None:
        """Have these failed runs, and no others, tried again when the store is next opened."""
        if (numbers := [run.number for run in runs]) != self.store.facts.get(_EXCUSED, []):
            self.store.note(_EXCUSED, numbers)

    def take(self, count: int) -> list[Run]:
        """Up to `count` runs from the queue, which are then pending."""
        runs = list(islice(self.queue, min(count, self.affordable)))
        gradient = self.budget.buys_gradients
        if self.is_durable and runs:
            self.store.mark_pending(runs, gradient)
        for run in runs:
            run.is_pending, run.wants_gradient = True, gradient
            self.pending[run.number] = self.queue.popleft()
        self._pending_by_gradient[gradient] += len(runs)
        return runs

    def record(self, number: int, outcome: Outcome) -> None:
        """Finish a pending run. If it failed and has a retry left, it is the next to go out."""
        self.store.record(run := self.pending[number], outcome)
        del self.pending[number]
        self._pending_by_gradient[run.wants_gradient] -= 1
        self.budget.count(outcome)
        if self._is_due(run):
            self.queue.appendleft(run)

    def _is_due(self, run: Run) -> bool:
        return not run.succeeded and len(run.attempts) <= self._retries
