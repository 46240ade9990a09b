"""Where each run stands: queued, pending or finished."""

from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from uqflow.arrays import Array
from uqflow.budget.budget import ROUNDING, Budget
from uqflow.records.run import Outcome, Run
from uqflow.records.store import RunStore

_FIRST_FEW = 5
_CHECK = "gradient check"  # the fact that holds its cost
_EXCUSED = "excused runs"  # the fact that lists failures which may not be their points' fault
_COSTS = "level costs"  # the fact that holds those in use
_OPEN = "open levels"  # and the one with the levels that may still get runs of their own


def solves_spent(runs: Iterable[Run], facts: Mapping[str, Any]) -> float:
    """What the runs and facts of a store have taken from the budget."""
    costs = facts.get(_COSTS, [1.0])
    own = (
        costs[run.level] * each.cost for run in runs if not run.is_added for each in run.attempts
    )
    return round(float(facts.get(_CHECK, 0)) + sum(own), 10)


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
        budget.spent_on_check = float(store.facts.get(_CHECK, 0))
        for run in own:
            run.is_pending &= durable
            for outcome in run.attempts:
                budget.levels[run.level].count(outcome)
        self.pending = {run.number: run for run in own if run.is_pending}
        self.queue = deque(run for run in own if self._is_due(run) and not run.is_pending)
        self._pending_kinds = Counter(map(_kind, self.pending.values()))
        self.open_levels: list[int] = store.facts.get(_OPEN, list(range(len(budget.levels))))
        if budget.measures_costs:
            budget.costs = store.facts.get(_COSTS, budget.costs)
        self._note_costs()

    @property
    def affordable(self) -> int:
        """How many runs the budget pays for beside the pending ones, the queued ones first."""
        budget = self.budget
        if len(budget.levels) == 1:
            return budget.affordable(self._reserved)
        if (paid_for := len(self._paid_for(len(self.queue)))) < len(self.queue):
            return paid_for
        claimed = budget.solves - budget.spent - self.left
        return paid_for + max((budget.affordable(claimed, i) for i in self.open_levels), default=0)

    @property
    def left(self) -> float:
        """The solves that no finished, pending or queued run has a claim to."""
        queued = Counter(run.level for run in self.queue).items()
        claimed = self._reserved + sum(n * self.budget.price(level) for level, n in queued)
        return self.budget.solves - self.budget.spent - claimed

    @property
    def first_few_failed(self) -> bool:
        """And none has succeeded. Then the set-up is likely at fault, not the points."""
        if self.budget.successes:
            return False
        finest = (run for run in self.store.own_runs if run.level == len(self.budget.levels) - 1)
        return sum(not self._is_due(run) for run in finest) >= _FIRST_FEW

    def measure_costs(self) -> None:
        """Only between batches, so that the prices stay as they were when the runs were planned."""
        self.budget.measure_costs()
        self._note_costs()

    def keep_open(self, levels: list[int]) -> None:
        """What is left of the budget counts as spent if it pays for no run of these levels."""
        if levels != self.open_levels:
            self.store.note(_OPEN, levels)
        self.open_levels = levels

    def pay_for_check(self, solves: float) -> None:
        """Charge the gradient check, in place of any earlier one that led to no run."""
        self.budget.spent_on_check = solves
        self.store.note(_CHECK, solves)

    def plan(self, points: Iterable[Array], level: int = 0) -> None:
        self.queue += self.store.plan(points, level)

    def plan_next(self, x: Array, level: int = 0) -> Run:
        """Plan a run that goes out before all those in the queue."""
        self.queue.appendleft(*self.store.plan([x], level))
        return self.queue[0]

    def repeat_next(self, run: Run) -> None:
        """Have a failed run go out again before all others, if it is not to be retried anyway."""
        if not self._is_due(run):
            self.queue.appendleft(run)

    def refund(self, runs: Sequence[Run]) -> None:
        """Undo the failed attempts of these runs, and their cost. Queue those that lack a value."""
        closed = [run for run in runs if not (run.succeeded or run.is_pending or run in self.queue)]
        for run in runs:
            failed = (each.cost for each in run.attempts if each.failure is not None)
            self.budget.levels[run.level].spent -= sum(failed)
        self.store.drop_failed_attempts(runs)
        self.queue.extendleft(reversed(closed))

    def excuse(self, runs: Iterable[Run]) -> None:
        """Have these failed runs, and no others, tried again when the store is next opened."""
        if (numbers := [run.number for run in runs]) != self.store.facts.get(_EXCUSED, []):
            self.store.note(_EXCUSED, numbers)

    def take(self, count: int) -> list[Run]:
        """Up to `count` runs from the queue, which are then pending."""
        runs = self._paid_for(count)
        for level, account in enumerate(self.budget.levels):
            if self.is_durable and (own := [run for run in runs if run.level == level]):
                self.store.mark_pending(own, account.buys_gradients)
        for run in runs:
            run.is_pending, run.wants_gradient = True, self.budget.levels[run.level].buys_gradients
            self.pending[run.number] = run
            self._pending_kinds[_kind(run)] += 1
            self.queue.remove(run)
        return runs

    def record(self, number: int, outcome: Outcome) -> None:
        """Finish a pending run. If it failed and has a retry left, it is the next to go out."""
        run = self.pending[number]
        account, kind = self.budget.levels[run.level], _kind(run)
        owes_gradient = run.wants_gradient and account.owes_gradient(outcome)
        self.store.record(run, outcome, wants_gradient=owes_gradient)
        del self.pending[number]
        self._pending_kinds[kind] -= 1
        account.count(outcome)
        if self._is_due(run):
            self.queue.appendleft(run)

    @property
    def _reserved(self) -> float:
        return sum(n * self.budget.price(*kind) for kind, n in self._pending_kinds.items())

    def _paid_for(self, most: int) -> list[Run]:
        """The first runs of the queue that the budget pays for, beside the pending ones."""
        runs: list[Run] = []
        prices = [self.budget.price(level) for level in range(len(self.budget.levels))]
        left = self.budget.solves - self.budget.spent - self._reserved + ROUNDING
        for run in self.queue:
            if len(runs) == most or left < min(prices):
                break
            if prices[run.level] <= left:
                left -= prices[run.level]
                runs.append(run)
        return runs

    def _note_costs(self) -> None:
        if self.budget.costs != self.store.facts.get(_COSTS, [1.0]):
            self.store.note(_COSTS, self.budget.costs)

    def _is_due(self, run: Run) -> bool:
        return not run.succeeded and len(run.attempts) <= self._retries


def _kind(run: Run) -> tuple[int, bool]:
    return run.level, run.wants_gradient
