"""Which level of fidelity each of a study's next runs has, beside its point."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from uqflow.analyses.checks.of_models import FEWEST_TO_CHECK
from uqflow.analyses.levels.allocation import Offer, allocate, doubts_at, guessed_doubts
from uqflow.analyses.question import A
from uqflow.budget.budget import ROUNDING
from uqflow.budget.schedule import STEERED_EQUATIONS, Schedule, fewest_runs
from uqflow.limits import MOST_SAMPLES
from uqflow.records.added import runs_at
from uqflow.study.planner import Planner
from uqflow.surrogates.levels.model import of_level, with_doubt_of

_FIRST_PAIRS = 6  # points at which all levels are run before any is judged
_MOST_AT_FIRST = 0.7  # the share of a small budget that those may take
# Shares of the budget: the most to pay for trying a level at all, and for giving it more chances.
_FIRST_TRIAL, _LONGER_TRIAL = 0.25, 0.05
_DEAREST = 0.5  # at a greater cost, running a level beside the finest takes all that it could save
_MOST_CHEAP_RUNS = 1000  # of a level, unless the finest could have a third as many
_FEWEST_BATCHES, _PROBES = 4, 16


class LevelPlanner(Planner[A]):
    """Each point of a finer level is also run at the cheaper ones, which shows their discrepancy.

    A cheaper level that no model rests on gets only such runs, and after a short trial none.
    """

    def plan(self, workers: int, wanted: int = 1, most: int | None = None) -> None:
        ledger, budget, finest = self._ledger, self._ledger.budget, self._finest
        if self.target_is_met(workers):
            return
        ledger.measure_costs()
        is_informed = self._adaptive and self._can_learn(self._schedule(workers))
        used = self._used() if is_informed else [*self._worth_trying(), finest]
        for level in used if is_informed else ():
            self._weigh_gradients(level, self._surrogates().seen_from(level, of_level))
        schedule, queued = self._schedule(workers), len(ledger.queue)
        ledger.keep_open([level for level in used if self._room(level, schedule)])

        for level in self._worth_trying():  # as for runs that the study was given
            self._pair_up(level, schedule, is_used=level in used)
        if len(ledger.queue) > queued:
            return
        missing = min(self._first_design(schedule) - self._count(finest), self._paid_for(finest))
        if missing > 0:
            # What the levels cost, and whether they have gradients, shows in their first runs.
            first = missing if budget.successes else min(missing, most or max(workers, 2))
            counts = [0] * finest + [first]
        else:
            counts = self._allocated(schedule, wanted, is_informed=is_informed)
        for level in reversed(range(finest + 1)):
            if level in self._worth_trying():
                self._pair_up(level, schedule, is_used=level in used)
            room = self._most(level, schedule, is_informed=is_informed)
            self._extend(level, min(counts[level], room), schedule, is_informed=is_informed)

    def untried_levels(self) -> list[int]:
        return sorted(set(range(self._finest)) - set(self._worth_trying()))

    def _worth_trying(self) -> list[int]:
        budget = self._ledger.budget
        given = sum(run.is_added and run.succeeded for run in self._runs(self._finest))
        spare = min(_FIRST_TRIAL * budget.solves, budget.solves + given - FEWEST_TO_CHECK)
        dearest = min(_DEAREST, spare / _FIRST_PAIRS)
        return [level for level in range(self._finest) if budget.costs[level] <= dearest]

    def _count(self, level: int) -> int:
        """Its runs that have given a value, or may yet."""
        return sum(run.succeeded or not run.attempts for run in self._runs(level))

    def _used(self) -> list[int]:
        models = self._surrogates().all_models.values()
        used = {level for model in models for level in model.levels_used}
        return [*(level for level in self._worth_trying() if level in used), self._finest]

    def _schedule(self, workers: int) -> Schedule:
        """That of the finest level, had it the whole budget."""
        budget, runs = self._ledger.budget, self._runs(self._finest)
        more = (max(self._ledger.left, 0) + sum(budget.spending[:-1])) / budget.price()
        return self._schedule_of(runs, int(more + ROUNDING), workers)

    def _first_design(self, schedule: Schedule) -> int:
        """How many runs the finest level starts with."""
        fewest = fewest_runs(schedule.inputs, gradients=schedule.gradients)
        usual = max(_FIRST_PAIRS, min(schedule.runs // 3, 2 * fewest), schedule.workers)
        return min(usual, max(int(_MOST_AT_FIRST * schedule.runs), FEWEST_TO_CHECK))

    def _can_learn(self, schedule: Schedule) -> bool:
        """Not while a cheaper level lags behind the first design: it would seem to mislead."""
        first = self._first_design(schedule)
        for runs in map(self._runs, range(self._finest)):
            if sum(bool(run.attempts) for run in runs) < min(len(runs), first):
                return False
        return self._has_values(first)

    def _room(self, level: int, schedule: Schedule) -> int:
        """How many more runs of this level a fit can take in reasonable time."""
        runs, inputs = self._runs(level), self._options.inputs
        if self._avoids_repeats and inputs.is_exhausted_by(self._points(runs)):
            return 0
        equations = 1 + len(inputs) * self._ledger.budget.levels[level].buys_gradients
        most = max(min(_MOST_CHEAP_RUNS, STEERED_EQUATIONS // equations), 3 * schedule.runs)
        return max(min(most - len(runs), MOST_SAMPLES - len(self._ledger.store.runs)), 0)

    def _most(self, level: int, schedule: Schedule, *, is_informed: bool) -> int:
        """How many runs at new points this level may get."""
        if level not in self._ledger.open_levels:
            return 0
        is_on_trial = self._adaptive and not is_informed and level < self._finest
        return (self._trial_left if is_on_trial else self._room)(level, schedule)

    def _allocated(self, schedule: Schedule, wanted: int, *, is_informed: bool) -> list[int]:
        ledger, budget, levels = self._ledger, self._ledger.budget, range(self._finest + 1)
        runs, is_shared = [self._count(level) for level in levels], len(ledger.open_levels) > 1
        unfinished = self._points(self._unfinished(self._finest))
        doubts = guessed_doubts(runs)
        if is_informed and is_shared:  # where the question would have its runs, it matters most
            probes = self._question.next_points(self._surrogates(), _PROBES, unfinished)
            doubts = doubts_at(probes, self._surrogates())
        prices = [budget.price(level) * (level in ledger.open_levels) for level in levels]
        rooms = [self._most(level, schedule, is_informed=is_informed) for level in levels]
        offers = [
            Offer(
                runs[level], sum(prices[: level + 1]), budget.spending[level], doubts[level], room
            )
            for level, room in enumerate(rooms)
        ]
        planned = schedule.runs - int(max(ledger.left, 0) / budget.price() + ROUNDING)
        size = max(schedule.batch(max(planned, 1), len(unfinished), wanted), 1)
        if self._adaptive and is_shared:
            size = min(size, max(schedule.runs // _FEWEST_BATCHES * is_informed, schedule.workers))
        growth = schedule.growth if self._adaptive else np.inf
        counts = allocate(offers, size * budget.price(), ledger.left, growth)
        return counts if any(counts) else self._last_run(offers)

    def _last_run(self, offers: Sequence[Offer]) -> list[int]:
        """What is left may pay for one more run, without the cheaper ones that go with it."""
        counts = [0] * len(offers)
        if possible := [i for i, offer in enumerate(offers) if offer.most and self._paid_for(i)]:
            counts[possible[-1]] = 1
        return counts

    def _paid_for(self, level: int) -> int:
        return max(int(self._ledger.left / self._ledger.budget.price(level) + ROUNDING), 0)

    def _extend(self, level: int, count: int, schedule: Schedule, *, is_informed: bool) -> None:
        if (count := min(count, self._paid_for(level))) < 1:
            return
        own = replace(schedule, gradients=self._ledger.budget.levels[level].buys_gradients)
        runs = len(self._runs(level))
        is_steered = is_informed and runs + count / 2 >= schedule.initial and own.steers(runs)
        guide = self._surrogates().seen_from(level, with_doubt_of) if is_steered else None
        self._queue(level, count, schedule, guide)

    def _pair_up(self, level: int, schedule: Schedule, *, is_used: bool) -> None:
        """Run this level at the points of finer ones that it lacks."""
        ledger, runs = self._ledger, self._runs(level)
        most = self._room(level, schedule) if is_used else self._trial_left(level, schedule)
        finer = (run for run in ledger.store.runs if run.level > level)
        points = self._points([run for run in finer if run.succeeded or not run.attempts])
        points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
        is_new = [not run for run in runs_at(points, runs, self._options.inputs.widths, level)]
        if (count := min(most, self._paid_for(level), sum(is_new))) > 0:
            ledger.plan(points[is_new][:count], level)

    def _trial_left(self, level: int, schedule: Schedule) -> int:
        """How many more runs a level gets to prove itself. Part of a solve costs a whole one."""
        budget, first = self._ledger.budget, self._first_design(schedule)
        allowance = max(int(_LONGER_TRIAL * budget.solves), 1) / len(self._worth_trying())
        runs = int(np.clip(allowance / budget.price(level) + ROUNDING, first, 2 * first))
        return max(runs - len(self._runs(level)), 0)
