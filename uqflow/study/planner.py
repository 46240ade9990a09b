"""Which points a study runs next, and what its runs say so far."""

from collections.abc import Sequence
from typing import Generic

import numpy as np
from scipy.spatial import KDTree

from uqflow.analyses.fitting import AnalysisOptions, Surrogates
from uqflow.analyses.gradient_worth import are_worth_buying
from uqflow.analyses.question import A, Question
from uqflow.arrays import Array
from uqflow.budget.ledger import Ledger
from uqflow.budget.schedule import Schedule, sobol_points
from uqflow.console.progress import stage
from uqflow.inputs.balance import balanced
from uqflow.records.outputs import output_names, require_outputs
from uqflow.records.run import Run
from uqflow.records.table import RunTable, tabulate
from uqflow.solvers.readings import position_name

_MOST_CHOSEN = 1000  # in one batch; a larger one is spread evenly
_SKIPS_GRADIENTS = (
    "skips gradients"  # the fact that holds the last decision; a cheaper level adds its number
)


class Planner(Generic[A]):
    """Fills a ledger's queue. A batch depends on the stored runs alone, so a study resumes."""

    def __init__(
        self,
        ledger: Ledger,
        question: Question[A],
        options: AnalysisOptions,
        outputs: Sequence[str] | None,
        *,
        adaptive: bool,
        uses_gradients: Sequence[bool],
    ) -> None:
        """`uses_gradients` says it for each level of fidelity."""
        self._ledger, self._question, self._options = ledger, question, options
        self._outputs, self._adaptive, self._uses_gradients = outputs, adaptive, uses_gradients
        self._finest = len(ledger.budget.levels) - 1
        for level, account in enumerate(ledger.budget.levels):
            if account.may_skip_gradients:
                account.skips_gradients = ledger.store.facts.get(self._skips_fact(level), False)
        self._is_checked = False
        self.forget_fits()

    def forget_fits(self) -> None:
        """Call it when a run has finished."""
        self._answer: A | None = None
        self._quick_fit: Surrogates | None = None

    @property
    def outputs(self) -> Sequence[str] | None:
        """The outputs as the user named them, or else as the first run to succeed did."""
        runs = self._runs(self._finest)
        return self._outputs or (output_names(runs) if any(run.succeeded for run in runs) else None)

    @property
    def is_exhausted(self) -> bool:
        """Are there only so many points, with none of them left to plan?"""
        runs = self._runs(self._finest)
        return self._avoids_repeats and self._options.inputs.is_exhausted_by(self._points(runs))

    def answer(self) -> A:
        if self._answer is None:
            surrogates = self._fit()
            with stage("estimating"):
                self._answer = self._question.estimate(surrogates)
        return self._answer

    def target_is_met(self, workers: int) -> bool:
        if not (self._question.has_target and self._can_learn(self._schedule(workers))):
            return False
        return self._question.is_met(self.answer())

    def plan(self, workers: int, wanted: int = 1, most: int | None = None) -> None:
        """Queue a batch of at least `wanted` runs, if the budget allows and no target is met."""
        schedule, runs, unfinished = self._schedule(workers), self._runs(0), self._unfinished(0)
        if schedule.batch(len(runs), len(unfinished), wanted) < 1 or self.target_is_met(workers):
            return
        if self._can_learn(schedule) and schedule.steers(len(runs)):
            self._weigh_gradients(0, self._surrogates())
            schedule = self._schedule(workers)
            wanted = max(
                wanted, len(runs) - len(unfinished) if self._surrogates().is_settled else 1
            )
        count = schedule.batch(len(runs), len(unfinished), wanted)
        if (count := min(count, most or count)) < 1:
            return
        is_steered = self._can_learn(schedule) and schedule.steers(len(runs))
        self._queue(0, count, schedule, self._surrogates() if is_steered else None)

    def check_first_run(self) -> None:
        """Raise as soon as a run shows that the question does not suit the simulator."""
        if not self._is_checked and any(run.succeeded for run in self._runs(self._finest)):
            self._table()
            self._is_checked = True

    def untried_levels(self) -> list[int]:
        """The levels of fidelity that cost too much to be worth a trial."""
        return []

    def _queue(self, level: int, count: int, schedule: Schedule, guide: Surrogates | None) -> None:
        """So many new points: those that the question chooses by a `guide`, or else even ones."""
        inputs, runs = self._options.inputs, self._runs(level)
        if guide := guide if count <= _MOST_CHOSEN else None:
            pending = self._points(self._unfinished(level))
            with stage("choosing runs"):
                points = self._next_points(guide, count, pending)
        else:
            sequence = self._first_points
            points = sobol_points(inputs, sequence, runs, count)
        if not (guide and schedule.is_for_tails):  # a failure may lie in one category alone
            failed = [bool(run.attempts) and not run.succeeded for run in runs]
            points = balanced(inputs, points, self._points(runs), failed)
        if not guide and level:
            points = self._at_given_runs(points, level)
        if self._avoids_repeats:
            points = inputs.without_repeats(points, self._points(runs))
        self._ledger.plan(points, level)

    def _first_points(self, count: int) -> Array:
        """A field is drawn plainly at random, whatever the question.

        What a model leaves out of it must be as it comes, and no run may say anything of another.
        """
        inputs, seed = self._options.inputs, self._options.seed
        points, rng = self._question.first_points(inputs, count, seed), np.random.default_rng(seed)
        points[:, inputs.is_mode] = rng.standard_normal((count, inputs.is_mode.sum()))
        return points

    def _next_points(self, guide: Surrogates, count: int, pending: Array) -> Array:
        if not (reduction := guide.options.reduction):
            return self._question.next_points(guide, count, pending)
        points = self._question.next_points(guide, count, reduction.reduced(pending))
        rng = np.random.default_rng([self._options.seed, 30, len(self._ledger.store.runs)])
        return reduction.lifted(points, rng)

    def _at_given_runs(self, points: Array, level: int) -> Array:
        """Move each point to the nearest cheaper run that the study was given, to pair with it.

        The run must be nearer to it than to the level's other points, so that they stay spread.
        """
        inputs, runs = self._options.inputs, self._ledger.store.runs
        given = self._points([r for r in runs if r.level < level and r.is_added and r.succeeded])
        if not (len(given) and len(points)):
            return points
        own, moved = np.vstack([points, self._points(self._runs(level))]), points.copy()
        gaps, nearest = KDTree(own / inputs.widths).query(given / inputs.widths)
        for row in np.argsort(-gaps):  # so that the closest comes last
            if (place := nearest[row]) < len(points):
                is_alike = (given[row] == points[place])[inputs.categorical].all()
                moved[place] = given[row] if is_alike else moved[place]
        return moved

    def _runs(self, level: int) -> Sequence[Run]:
        runs = self._ledger.store.runs
        return [run for run in runs if run.level == level] if self._finest else runs

    def _unfinished(self, level: int) -> list[Run]:
        ledger = self._ledger
        return [run for run in (*ledger.pending.values(), *ledger.queue) if run.level == level]

    @property
    def _avoids_repeats(self) -> bool:
        """Discrete inputs or a joint sample can give a point twice; only a random solver gains."""
        options = self._options
        return options.inputs.is_finite and not options.surrogate.get("scatter")

    def _weigh_gradients(self, level: int, surrogates: Surrogates) -> None:
        """Decide anew whether to buy them at this level, or more values in their place."""
        store, budget = self._ledger.store, self._ledger.budget
        account, fact = budget.levels[level], self._skips_fact(level)
        inputs = self._options.inputs  # only gradients show the directions of a field that matter
        is_open = not (self._question.schedule_for(inputs).keeps_gradients or inputs.fields)
        if not (is_open and account.may_skip_gradients and (price := account.gradient_price) > 1):
            account.skips_gradients = False
        elif runs := int((budget.solves - budget.spent) / budget.price(level, True)):
            account.skips_gradients = not are_worth_buying(surrogates, runs, price)
        if account.skips_gradients != store.facts.get(fact, False):
            store.note(fact, account.skips_gradients)

    def _skips_fact(self, level: int) -> str:
        return _SKIPS_GRADIENTS if level == self._finest else f"{_SKIPS_GRADIENTS} {level}"

    def _schedule(self, workers: int) -> Schedule:
        ledger = self._ledger
        return self._schedule_of(self._runs(0), ledger.affordable - len(ledger.queue), workers)

    def _schedule_of(self, runs: Sequence[Run], more: int, workers: int) -> Schedule:
        return self._question.schedule_for(self._options.inputs)(
            len(runs) + max(more, 0),
            self._options.inputs.uncertain,
            self._ledger.budget.buys_gradients,
            workers,
            adaptive=self._adaptive,
            may_stop=self._question.has_target,
            added=sum(run.is_added for run in runs),
        )

    def _can_learn(self, schedule: Schedule) -> bool:
        return self._has_values(schedule.initial)

    def _has_values(self, planned: int) -> bool:
        """Has the finest level so many runs, and have enough of them succeeded?"""
        runs = self._runs(self._finest)
        if successes := sum(run.succeeded for run in runs):
            self._table()  # so that a misspelt output shows at once
        fewest = self._question.schedule_for(self._options.inputs).fewest_to_learn_from
        return len(runs) >= planned and successes >= fewest

    def _surrogates(self) -> Surrogates:
        """To place runs with: those that a target needs in any case, or else quick ones."""
        if self._question.has_target:
            return self.answer().surrogates
        if self._quick_fit is None:
            self._quick_fit = self._fit(quick=True)
        return self._quick_fit

    def _fit(self, *, quick: bool = False) -> Surrogates:
        table = self._table() if self._outputs else self._table().without_empty_outputs()
        return self._question.fit(*self._options.reduced(table), quick=quick)

    def _table(self) -> RunTable:
        runs, inputs = self._ledger.store.runs, self._options.inputs.names
        outputs = self.outputs or ()
        own = (run for run in self._runs(self._finest) if run.succeeded and not run.is_added)
        first = next(own, None)
        # Values that a solver only lists could get the wrong names, or be joined to the wrong ones.
        is_listed = first and self._outputs and position_name(0) in first.attempts[-1].readings
        if first and (is_listed or self._ledger.is_durable or any(run.is_added for run in runs)):
            require_outputs(first.attempts[-1], outputs, bool(self._outputs), f"run {first.number}")
        for run in runs if first and not self._ledger.is_durable else ():
            # A list cannot say which outputs it lacks. Say so while the solver can be mended.
            is_own = run.level < self._finest and run.succeeded and not run.is_added
            if is_own and position_name(0) in run.attempts[-1].readings:
                require_outputs(run.attempts[-1], outputs, True, f"a run of level {run.level}")
        table = tabulate(runs, inputs, outputs, self._uses_gradients, self._finest + 1)
        self._question.check_runs(table, self._options.inputs)
        return table

    def _points(self, runs: Sequence[Run]) -> Array:
        return np.reshape([run.x for run in runs], (-1, len(self._options.inputs)))
