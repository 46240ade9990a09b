"""`Study`: it decides which runs to make and keeps the budget, but never executes a run."""

from __future__ import annotations

import os
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Generic, Literal, Self, cast

import numpy as np
import pandas as pd
from typing_extensions import TypeVar

from uqflow.analyses.answer import Answer, Spending
from uqflow.analyses.fitting import AnalysisOptions
from uqflow.analyses.moments.question import Moments
from uqflow.analyses.moments.result import Result
from uqflow.analyses.moments.statistics import Statistics
from uqflow.analyses.moments.thresholds import Thresholds
from uqflow.analyses.question import Question
from uqflow.arrays import Array
from uqflow.arrays.labels import as_names
from uqflow.budget.ledger import Ledger
from uqflow.budget.outlook import Outlook
from uqflow.display.annotations import Annotations, Texts
from uqflow.errors import InputError, UqflowError, counted, listing, require_choice, require_count
from uqflow.inputs import Correlation, Inputs
from uqflow.inputs.joint import refuse_fields
from uqflow.records.added import add_run, add_table, runs_at
from uqflow.records.outputs import require_outputs, require_same_kinds, require_some_output
from uqflow.records.reading import earlier_runs
from uqflow.records.run import Outcome, Run
from uqflow.records.store import STORE, RunStore, check_for_lost_store
from uqflow.records.table import require_distinct
from uqflow.records.told import outcome_told, point_told
from uqflow.report.folder import check_folder, write_folder
from uqflow.runs.executors import worker_count
from uqflow.runs.fingerprint import claim_outputs, claim_store, study_fingerprint
from uqflow.runs.funding import budget_of, gradient_choices
from uqflow.runs.simulator import Simulator
from uqflow.solvers.levels import relative_costs
from uqflow.solvers.readings import Names
from uqflow.study.level_planner import LevelPlanner
from uqflow.study.planner import Planner
from uqflow.surrogates.levels.choice import check_options

A = TypeVar("A", bound=Answer, default=Result)
_PATIENCE = 20  # seconds to wait for a folder, as when many jobs tell their results at once
_BUSY_ASKS = 1000  # in a second


@dataclass(frozen=True, eq=False)
class PendingRun:
    """A run that a study has asked for.

    Attributes:
        id: What `tell` or `fail` takes.
        x: The inputs' values, (d,), in their order. It can also be read by name, as `x["load"]`,
            which gives a category as its text.
        gradient: Whether the gradient is wanted too.
        level: Of fidelity, from 0 for the cheapest. It is 0 where there is just one.

    Examples:
        >>> with uq.Study({"speed": stats.uniform(0, 6)}, budget=6) as study:
        ...     (run,) = study.ask()
        >>> run.id, run.x.shape, run.gradient
        (1, (1,), False)
    """

    id: int
    x: Array
    gradient: bool
    level: int

    @classmethod
    def of(cls, run: Run, inputs: Inputs) -> PendingRun:
        return cls(run.number, inputs.point(run.x), run.wants_gradient, run.level)


def chosen_question(
    question: Question[A] | None,
    quantiles: Sequence[float],
    thresholds: Thresholds,
    target: Mapping[str, str | float] | None = None,
) -> Question[A]:
    """The user's own, or else that of the moments."""
    if question is None:
        return cast(Question[A], Moments(Statistics(quantiles, thresholds), target))
    if not isinstance(question, Question):
        raise InputError(f"question must be one such as uq.Reliability(...), but is {question!r}")
    if target or np.array(thresholds, dtype=object).size:
        raise InputError("target and thresholds are for the moments; a question has its own")
    return question


class Study(Generic[A]):
    """A study whose runs you make yourself: ask for points, and tell it the results.

    With `out`, all is on disk as soon as it is asked or told. The same arguments then open the
    study again, in any process, one process at a time.

    Args:
        inputs: Each input's name and distribution, in the order of x. Any SciPy distribution of one
            variable will do, or one from `uq.distributions`; a plain value is a constant. Or a data
            frame whose rows are a joint sample, such as measurements or a posterior.
        budget: The most solves to spend. A value is one, and an adjoint gradient one more.
        seed: The same seed gives the same points and the same result.
        correlation: Between the inputs' normal scores, as `{("a", "b"): 0.5}` or a matrix (d, d).
        outputs: The names of the outputs to analyse. By default all.
        gradients: Ask for the gradient with each value. Such a run costs two solves. With levels of
            fidelity, this may be one setting for each.
        costs: For a simulator with levels of fidelity, what a solve of each costs, cheapest first.
            The budget is then in solves of the last, and each run says which level to make.
        design: "adaptive" puts the later runs where the statistics need them. "fixed" spreads all
            runs evenly.
        target: Stop once these 90% intervals reach no further from their estimates, such as
            `{"std": "1%", "mean": 0.02}`. A number is in the statistic's own units.
        quantiles: The probabilities whose quantiles are wanted.
        thresholds: Values whose probability of being exceeded is wanted: a list, or lists by
            output. For that of falling below one, write it as "< 78".
        surrogate: Arguments for `uq.fit`, such as `{"bounds": (0, None)}`.
        out: A folder for the runs and the report.
        after: Runs made earlier, as a table for `analyse` or as another study's result. They
            cost none of the budget.
        retries: How often a failed run is asked for again. Each try costs.
        asynchronous: Choose new points while others are pending. If False, `ask` gives none of a
            batch until the one before is told, so the points do not depend on the timing.
        jobs: How many runs you make at once. Batches are rounded up to a multiple of it. As many
            processes, but one for each core at most, share the fits and analyses of many outputs.
        question: What to find out, in place of `quantiles`, `thresholds` and `target`, such as
            `uq.Reliability(below=0)` or a `uq.Calibration`.
        simulator: Set by `propagate`, which makes the runs itself.
        retry_failed: Make the failed runs in `out` again. Their cost goes back into the budget.
        accept_changes: The solver has changed, but the results in `out` still hold.
        units: Of inputs and outputs, for the report and the plots, such as `{"load": "kN"}`.
        descriptions: Likewise, a few words on what each is.

    Examples:
        >>> with uq.Study({"speed": stats.uniform(0, 6)}, budget=6) as study:
        ...     while not study.done:
        ...         for run in study.pending or study.ask(6):
        ...             study.tell(run.id, run.x[0] ** 2)
        >>> study.done
        True
    """

    def __init__(
        self,
        inputs: Mapping[str, Any] | pd.DataFrame | Inputs,
        budget: float,
        seed: int = 0,
        *,
        correlation: Correlation = None,
        outputs: Sequence[str] | None = None,
        gradients: bool | Sequence[bool | None] | None = False,
        costs: Sequence[float] | None = None,
        design: Literal["adaptive", "fixed"] = "adaptive",
        target: Mapping[str, str | float] | None = None,
        quantiles: Sequence[float] = (0.05, 0.5, 0.95),
        thresholds: Thresholds = (),
        surrogate: Mapping[str, Any] | None = None,
        out: str | os.PathLike[str] | None = None,
        after: Any = None,
        retries: int = 0,
        asynchronous: bool = True,
        jobs: int = 1,
        question: Question[A] | None = None,
        simulator: Simulator | None = None,
        retry_failed: bool = False,
        accept_changes: bool = False,
        units: Texts = None,
        descriptions: Texts = None,
    ) -> None:
        self.question = question = chosen_question(question, quantiles, thresholds, target)
        inputs = inputs if isinstance(inputs, Inputs) else question.inputs_of(inputs, correlation)
        notes = Annotations(units, descriptions)
        self.options = AnalysisOptions(inputs, seed, surrogate or {}, worker_count(jobs), notes)
        self.outputs = as_names(outputs)
        self.out = None if out is None else Path(out).absolute()  # a solver may change directory
        self.jobs = self.options.jobs
        self._asynchronous, self._simulator = asynchronous, simulator
        require_count("retries", retries, least=0)
        require_choice("design", design, ("adaptive", "fixed"))
        require_distinct([*inputs.names, *inputs.fields, *(self.outputs or ())])
        if not (simulator and simulator.takes_texts):
            inputs.require_ordered_categories()
        if stated := self.outputs or (simulator and simulator.stated_outputs):
            question.check_names(inputs, stated)
        question.check_fields(simulator.stated_fields if simulator else (), self.outputs or ())
        costs = simulator.costs if simulator else (1.0,) if costs is None else relative_costs(costs)
        self._level_names = (
            simulator.names if simulator else tuple(map(str, range(len(costs or ()))))
        )
        choices = gradient_choices(gradients, len(self._level_names), simulator)
        smooth = int((~inputs.discrete).sum())
        funds = budget_of(budget, choices, costs, self.options.method, smooth, simulator)
        if len(choices) > 1:
            check_options(self.options.surrogate)
            refuse_fields(inputs, "levels of fidelity")
        earlier = None
        if isinstance(after, Answer):
            after = after.runs_for(inputs, self.outputs, self._level_names)
        if after is not None:
            earlier = earlier_runs(after, inputs.names, self.outputs, inputs, self._level_names)

        if self.out:
            check_folder(self.out, self.outputs, question.files)
            check_for_lost_store(self.out)
            self.out.mkdir(parents=True, exist_ok=True)
        self.store = RunStore(self.out and self.out / STORE, 0 if simulator else _PATIENCE)
        with ExitStack() as on_error:
            on_error.callback(self.store.close)
            self._claim_store(accept_changes)
            if earlier:
                add_table(self.store, earlier, inputs.widths)
            self.ledger = Ledger(
                self.store, funds, retries, durable=not simulator, retry_failed=retry_failed
            )
            # Runs that cost more than was known may have passed the budget that they had.
            if (
                simulator
                and min(funds.spent, self.store.facts.get("budget", np.inf)) > budget + 1e-9
            ):
                raise InputError(
                    f"budget is {budget:g}, but {self.store.path} holds {funds.spent:g} solves; "
                    "give at least that budget, or use a new folder"
                )
            self.store.note("budget", float(budget))
            on_error.pop_all()
        self._planner = (LevelPlanner if len(choices) > 1 else Planner)(
            self.ledger,
            question,
            self.options,
            self.outputs,
            adaptive=design == "adaptive",
            uses_gradients=[each is not False for each in choices],
        )
        fits_all = not (question.has_target or self.options.method == "kriging" or inputs.fields)
        self._outlook = Outlook(self.ledger, self.outputs, check_size=fits_all)
        self._lock, self._is_open = threading.RLock(), True
        self._is_stalled = False  # what is left of the budget pays for no run that is of use
        self._inherited, self._empty_asks = set(self.ledger.pending), (0, time.monotonic())

    def ask(self, count: int = 1) -> list[PendingRun]:
        """Get new runs to make. They are pending until you `tell` or `fail` them.

        New points keep away from the pending ones.

        Args:
            count: The most runs to return.

        Returns:
            A list of `PendingRun`. It is shorter than `count`, or empty, once finished and pending
            runs take up the budget or a target is met.

        Examples:
            >>> with uq.Study({"speed": stats.uniform(0, 6)}, budget=3) as small:
            ...     [run.id for run in small.ask(5)]
            [1, 2, 3]
        """
        require_count("count", count)
        with self._open():
            ledger = self.ledger
            self._outlook.require_small_enough()
            if self._simulator and ledger.affordable:
                self._outlook.require_numbers(
                    lambda: self._planner.outputs or (), are_stated=bool(self.outputs)
                )
                self._planner.check_first_run()
            if not (self._asynchronous or ledger.budget.knows_cost):
                count = 0 if ledger.pending else 1  # a whole wave of them might pass the budget
            count = 0 if self._is_hopeless else min(count, ledger.affordable)
            while len(ledger.queue) < count and self._plan(count - len(ledger.queue)):
                pass
            if not (runs := ledger.take(count)):
                self._is_stalled = not ledger.pending
                self._refuse_endless_asking()
            return [PendingRun.of(run, self.options.inputs) for run in runs]

    def tell(self, id: int, value: Any) -> None:
        """Give the result of a pending run. Runs may be told in any order.

        Args:
            id: The run's `id`.
            value: Whatever a solver may return: a number, a list or dict of several outputs,
                `(value, gradient)` or a `Solution`. NaN is a failed run. A gradient that was not
                asked for is left out.

        Raises:
            InputError: If the run is not pending, or the value cannot be read. Nothing has changed
                then.

        Examples:
            >>> with uq.Study({"speed": stats.uniform(0, 6)}, budget=3) as small:
            ...     first, second = small.ask(2)
            ...     small.tell(second.id, {"lift": 1.2, "drag": 0.03})
            >>> [run.id for run in small.pending]
            [1]
        """
        with self._open():
            run = self._pending_run(id)
            self.record(
                run.number,
                self._told(value, run.wants_gradient, run.level, f"the value for run {id}"),
            )

    def fail(self, id: int, why: str = "no reason was given") -> None:
        """Say that a pending run failed. It costs one solve, and later points keep away from it.

        Args:
            id: The run's `id`.
            why: The reason, for the report.

        Examples:
            >>> with uq.Study({"speed": stats.uniform(0, 6)}, budget=3) as small:
            ...     (run,) = small.ask()
            ...     small.fail(run.id, "the mesh folded")
            >>> small.pending
            []
        """
        with self._open():
            self.record(self._pending_run(id).number, Outcome.failed("told", str(why) or "failed"))

    def add(self, x: Any, value: Any, level: int | None = None) -> int:
        """Take a run that was never asked for. It costs none of the budget.

        At the point of a pending run, it tells that run.

        Args:
            x: The inputs' values, (d,) in their order, or a dict by their names.
            value: As for `tell`.
            level: Its level of fidelity, if there are several. By default the finest.

        Returns:
            The run's id.

        Examples:
            >>> with uq.Study({"speed": stats.uniform(0, 6)}, budget=3) as small:
            ...     small.add({"speed": 3.0}, 9.0)
            1
        """
        with self._open():
            refuse_fields(self.options.inputs, "runs that were not asked for")
            point = point_told(x, self.options.inputs.names, self.options.inputs.categories)
            level = self._finest if level is None else level
            is_whole = isinstance(level, Real) and not isinstance(level, bool)
            if not (is_whole and level in range(self._finest + 1)):
                raise InputError(f"level must be from 0 to {self._finest}, but is {level!r}")
            outcome, pending = (
                self._told(value, True, level, "value"),
                [*self.ledger.pending.values()],
            )
            if run := runs_at(point[None], pending, self.options.inputs.widths, level)[0]:
                self.record(run.number, outcome)
                return run.number
            self._planner.forget_fits()
            self._is_stalled = False
            return add_run(self.store, point, outcome, int(level)).number

    @property
    def names(self) -> Names:
        """Of the inputs, and of the outputs if the user has named them."""
        inputs = self.options.inputs
        sizes = [*inputs.layout.sizes.values()] if inputs.fields else ()
        return Names(inputs.as_given.names, self.outputs or None, sizes)

    @property
    def pending(self) -> list[PendingRun]:
        """The runs that were asked for and are not yet told, in the order of their ids."""
        with self._lock:
            pending = sorted(self.ledger.pending.items())
            return [PendingRun.of(run, self.options.inputs) for _, run in pending]

    @property
    def done(self) -> bool:
        """Whether no run is pending, and the budget is spent or the target met."""
        with self._lock:
            return not self.ledger.pending and (
                not self.ledger.affordable
                or self._is_hopeless
                or self._is_stalled
                or (not self.ledger.queue and self._planner.is_exhausted)
                or (not self.ledger.queue and self._planner.target_is_met(self.jobs))
            )

    def result(self) -> A:
        """Analyse the finished runs, at any time. With `out`, it also writes the report there.

        Returns:
            A `Result`, as from `propagate`.

        Raises:
            UqflowError: If no run has a value yet.

        Examples:
            >>> print(f"{study.result().statistics.loc['mean', 'estimate']:.0f}")
            12
        """
        answer = self.estimate()
        if self.out:
            write_folder(answer, self.out, "Open uq.Study again with the same arguments.")
        answer.warn()
        return answer

    def estimate(self) -> A:
        """Like `result`, but it writes nothing and gives no warning."""
        with self._lock:
            if not any(run.succeeded and run.level == self._finest for run in self.store.runs):
                which = "run of the finest level" if self._finest else "run"
                raise UqflowError(f"there is no result yet: no {which} has been told a value")
            answer, budget = self._planner.answer(), self.ledger.budget
            spending = Spending(
                int(budget.spent) if budget.spent.is_integer() else budget.spent,
                "; ".join([self._why_stopped(), *self._remarks()]),
                self._level_names,
                tuple(budget.costs),
                tuple(budget.spending),
                budget.measures_costs,
            )
            return answer.with_spending(spending)

    def record(self, id: int, outcome: Outcome) -> None:
        """`tell` for an executor, whose outcome is checked already."""
        self.ledger.record(id, outcome.pulled_back(self.options.inputs, self.ledger.pending[id].x))
        self._planner.forget_fits()

    def plan_ahead(self) -> None:
        """Choose points before they are asked for, so that `ask` need not wait for a fit."""
        with self._open():
            if (
                self._asynchronous
                and not self._is_hopeless
                and 3 * len(self.ledger.queue) < self.jobs
            ):
                self._plan(1)

    def close(self) -> None:
        """Let go of the folder, as the end of a `with` block does. `result` still works.

        Examples:
            >>> small = uq.Study({"speed": stats.uniform(0, 6)}, budget=3, out="results")
            >>> small.close()
        """
        with self._lock:
            self._is_open = False
            self.store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        with ExitStack() as stack:
            stack.callback(self.close)
            is_at_risk = self._is_open and not self.out
            if error and is_at_risk and any(run.succeeded for run in self.store.runs):
                folder = Path(tempfile.mkdtemp(prefix="uqflow-"))
                self.store.copy_to(folder / STORE)
                error.add_note(f"The finished runs are kept: resume with out={str(folder)!r}")

    @contextmanager
    def _open(self) -> Iterator[None]:
        with self._lock:
            if not self._is_open:
                raise UqflowError("the study is closed; open it again with uq.Study(..., out=...)")
            yield

    def _why_stopped(self) -> str:
        if not self.done:
            return "more runs are to come"
        if not self.ledger.affordable:
            return "the budget is spent"
        if not self._planner.is_exhausted:
            is_met = self._planner.target_is_met(self.jobs)
            return "the target accuracy is reached" if is_met else "the budget is spent"
        every = "combination of the inputs' values"
        return (
            f"every {'row of the sample' if self.options.inputs.joint_sample else every} is "
            "run (to repeat them for a random simulator, set the surrogate's scatter)"
        )

    def _remarks(self) -> Iterator[str]:
        """What else a reader should know of where the runs came from."""
        if any(account.skips_gradients for account in self.ledger.budget.levels):
            yield "gradients were worth less than their cost, so buying ended"
        for level in self._planner.untried_levels():
            yield f"level {self._level_names[level]} costs too much beside the finest to pay off"
        if added := len(self.store.runs) - len(self.store.own_runs):
            yield f"{counted(added, 'run')} came from outside the budget"
        if self._simulator and (reread := self._simulator.reread):
            yield f"the files of {counted(reread, 'stored run')} were read again"

    def _claim_store(self, accept: bool) -> None:
        simulator = self._simulator
        fingerprint = study_fingerprint(self.options.inputs, self.options.seed, self._finest + 1)
        fingerprint |= simulator.fingerprint if simulator else {}
        is_same = claim_store(self.store, fingerprint, accept=accept)
        if not simulator:  # a job that only tells its run need not repeat the names
            self.outputs = self.outputs or self.store.facts.get("told outputs")
        by_order = bool(simulator and simulator.names_outputs_by_order)
        claim_outputs(self.store, self.outputs or (), by_order=by_order)
        if simulator:
            simulator.resume(self.store, self.names, is_same_study=is_same, accept=accept)
        else:
            self.store.note("told outputs", self.outputs and list(self.outputs))

    def _told(self, value: Any, gradient: bool, level: int, place: str) -> Outcome:
        inputs = self.options.inputs.names

        def check(outcome: Outcome) -> None:
            if outputs := self._planner.outputs:
                runs = [run for run in self.store.runs if run.level == self._finest]
                if level == self._finest:
                    require_outputs(outcome, outputs, bool(self.outputs), "it")
                else:
                    require_some_output(outcome, outputs, "it")
                require_same_kinds(outcome, outputs, runs)
            else:
                require_distinct([*inputs, *outcome.readings])

        return outcome_told(value, self.names, gradient, check, place)

    @property
    def _finest(self) -> int:
        return len(self._level_names) - 1

    @property
    def _is_hopeless(self) -> bool:
        """A person who reports failures decides for themselves when to give up."""
        return self._simulator is not None and self.ledger.first_few_failed

    def _plan(self, wanted: int) -> bool:
        """Queue the next batch, if it is time for one. Was there any?"""
        ledger, queued = self.ledger, len(self.ledger.queue)
        if self._asynchronous:
            self._planner.plan(self.jobs, wanted)
        elif not (ledger.pending or queued):
            self._planner.plan(self.jobs, most=None if ledger.budget.knows_cost else 1)
        return len(ledger.queue) > queued

    def _pending_run(self, id: int) -> Run:
        pending = self.ledger.pending
        if not isinstance(id, Integral) or isinstance(id, bool):
            raise InputError(f"the id of a run is an integer, but this is {id!r}")
        if id in pending:
            return pending[id]
        if any(run.number == id and run.attempts for run in self.store.runs):
            raise InputError(f"run {id} was told already")
        others = f"those pending are {listing(sorted(pending))}" if pending else "none is pending"
        raise InputError(f"no run with the id {id!r} was asked for; {others}")

    def _refuse_endless_asking(self) -> None:
        """After a restart, a loop that only asks would wait for ever on the runs from before."""
        pending, (asks, since) = self.ledger.pending, self._empty_asks
        is_stuck = pending and self._inherited >= pending.keys() and time.monotonic() < since + 1
        self._empty_asks = (asks + 1, since) if is_stuck else (0, time.monotonic())
        if is_stuck and asks > _BUSY_ASKS:
            raise UqflowError(
                f"there is nothing more to ask until runs {listing(sorted(pending))} are told. "
                "They were asked for before a restart, and study.pending has their points"
            )
