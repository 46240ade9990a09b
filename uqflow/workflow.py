"""`propagate`: the one place that knows every stage, from the inputs to the report."""

import os
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

import numpy as np

from uqflow.analysis.next_points import MOST_CHOSEN, next_points
from uqflow.analysis.result import Questions, Result, Thresholds, fit_output
from uqflow.analysis.schedule import Schedule
from uqflow.analysis.targets import interest_in, read_targets
from uqflow.errors import InputError, UqflowWarning, listing
from uqflow.inputs import Correlation, Inputs
from uqflow.runs.admission import admit
from uqflow.runs.campaign import Campaign
from uqflow.runs.executors import executor_for
from uqflow.runs.gradient_check import require_sound_gradient
from uqflow.runs.store import RunStore
from uqflow.runs.table import RunTable, output_names, reading_of, tabulate
from uqflow.solvers.differences import FiniteDifferences
from uqflow.solvers.interface import Solver, SolverLike, Vector, as_solver, identity
from uqflow.surrogates.arrays import choose
from uqflow.surrogates.fitting import check_arguments
from uqflow.terminal import progress_bar

MOST_RUNS = 20_000
STORE, RUN_FOLDERS = "runs.sqlite", "runs"
_DIFFERENCE_STEP = 1e-4  # of an input's width
_FEWEST_TO_LEARN_FROM = 4
_FROM_PYTHON = "Call uq.propagate again with the same arguments."


def propagate(
    solver: SolverLike,
    inputs: Mapping[str, Any],
    budget: float,
    seed: int = 0,
    *,
    correlation: Correlation = None,
    outputs: Sequence[str] | None = None,
    gradients: bool | Literal["finite-difference"] | None = None,
    check_gradient: bool = False,
    design: Literal["adaptive", "fixed"] = "adaptive",
    target: Mapping[str, str | float] | None = None,
    quantiles: Sequence[float] = (0.05, 0.5, 0.95),
    thresholds: Thresholds = (),
    surrogate: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    jobs: int = 1,
    scheduler: Any = None,
    retries: int = 0,
    progress: bool = False,
) -> Result:
    """Find the distribution of a simulator's outputs in at most `budget` solves.

    Args:
        solver: an object with `solve(x, gradient)`, or a function of x.
        inputs: each input's name and continuous distribution, in the order of x.
        budget: a value is one solve, and an adjoint gradient one more.
        correlation: of the inputs' normal scores, as {("a", "b"): 0.5} or a matrix.
        outputs: the names of the outputs to analyse; by default all.
        gradients: by default they are used if the solver gives them.
        check_gradient: first spend four solves to compare the gradient with differences.
        design: "adaptive" puts the later runs where the statistics need them; "fixed" does not.
        target: stop once these 90% intervals are this tight, such as {"skewness": "1%"}.
        thresholds: values whose probability of being exceeded is wanted, or lists by output.
        surrogate: arguments for `uq.fit`.
        out: a folder for the run store and the report. The same call then resumes.
        jobs: how many runs go at once on this machine; -1 for one per core.
        scheduler: a Dask address, cluster or client to run on instead.
        retries: how often a failed run is tried again. Each try costs.
    """
    questions = Questions(Inputs(inputs, correlation), seed, quantiles, thresholds, surrogate or {})
    names = [outputs] if isinstance(outputs, str) else outputs
    study = Study(
        as_solver(solver),
        questions,
        budget,
        names,
        gradients,
        check_gradient,
        retries,
        design,
        target or {},
    )
    folder = None if out is None else Path(out)
    result = study.run(folder, jobs, scheduler, progress=progress)
    if result.failed:
        message = f"{result.failed} runs failed, and the statistics extrapolate where they lie"
        warnings.warn(message, UqflowWarning, stacklevel=2)
    for name, output in result.outputs.items():
        for note in output.model.provenance.notes:
            warnings.warn(f"{name}: {note}", UqflowWarning, stacklevel=2)
    return result


def fixed_design(inputs: Inputs, runs: int, seed: int) -> Vector:
    _check_runs(runs)
    return inputs.sample(runs, seed)


def analyse(
    table: RunTable,
    questions: Questions,
    out: Path | None,
    solves: float,
    stopped: str,
    recipe: str,
) -> Result:
    """Fit, work out the statistics and, given a folder, write them. `recipe` repeats the study."""
    result = Result(table, questions, solves, stopped)
    if out:
        from uqflow.report.folder import write_folder

        write_folder(result, out, recipe)
    return result


@dataclass(frozen=True)
class Study:
    """What `propagate` and `uqflow run` both come down to."""

    solver: Solver
    questions: Questions
    budget: float
    outputs: Sequence[str] | None = None
    gradients: bool | str | None = None
    check_gradient: bool = False
    retries: int = 0
    design: str = "adaptive"
    target: Mapping[str, str | float] = field(default_factory=dict)
    recipe: str = _FROM_PYTHON
    solver_identity: Any = None  # what must stay the same for stored runs to count

    def __post_init__(self) -> None:
        if not (isinstance(self.budget, Real) and 2 <= float(self.budget) < np.inf):
            raise InputError(f"budget must be at least 2 solves, but is {self.budget!r}")
        for name, count in (("seed", self.questions.seed), ("retries", self.retries)):
            if not isinstance(count, Integral) or count < 0:
                raise InputError(f"{name} must be a whole number from 0, but is {count!r}")
        if self.gradients not in (None, True, False, "finite-difference"):
            raise InputError(
                f'gradients must be True, False or "finite-difference": {self.gradients!r}'
            )
        if not all(0 < level < 1 for level in self.questions.quantiles):
            raise InputError(f"quantiles must lie between 0 and 1: {self.questions.quantiles}")
        names = [*self.questions.inputs.names, *(self.outputs or ())]
        if twice := {name for name in names if names.count(name) > 1}:
            raise InputError(f"{listing(map(repr, twice))} names two of the inputs and outputs")
        if self.check_gradient and self.budget < 8:
            raise InputError("check_gradient takes four solves, so the budget must be at least 8")
        choose("design", self.design, dict.fromkeys(("adaptive", "fixed")))
        read_targets(self.target, self.questions)
        check_arguments(self.questions.surrogate)

    def run(self, out: Path | None, jobs: int, scheduler: Any, *, progress: bool) -> Result:
        with RunStore(_store_in(out)) as store:
            try:
                table, solves, stopped = self.collect(store, jobs, scheduler, progress=progress)
                return analyse(table, self.questions, out, solves, stopped, self.recipe)
            except BaseException as error:
                if not out and any(run.succeeded for run in store.runs):
                    folder = Path(tempfile.mkdtemp(prefix="uqflow-"))
                    store.copy_to(folder / STORE)
                    error.add_note(f"The finished runs are kept: resume with out={str(folder)!r}")
                raise

    def collect(
        self, store: RunStore, jobs: int, scheduler: Any, *, progress: bool
    ) -> tuple[RunTable, float, str]:
        """Make the runs that are missing. Returns all runs, the solves spent, and why it ended."""
        if not isinstance(jobs, Integral) or (jobs < 1 and jobs != -1):
            raise InputError(f"jobs must be at least 1, or -1 for all cores, but is {jobs!r}")
        campaign, stopped = self._campaign(store), "the budget is spent"
        with (
            executor_for(os.cpu_count() or 1 if jobs == -1 else jobs, scheduler) as executor,
            progress_bar("solves", self.budget, campaign.spent, show=progress) as advance,
        ):
            campaign.run_planned(executor, advance)
            while campaign.affordable:
                if (points := self._next_points(campaign, executor.workers)) is None:
                    stopped = "the target accuracy is reached"
                    break
                store.plan(points)
                campaign.run_planned(executor, advance)
                if any(run.succeeded for run in store.runs):  # a misspelt name shows at once
                    self.questions.check_outputs(self._table(campaign).outputs)
        return self._table(campaign), campaign.spent, stopped

    def _campaign(self, store: RunStore) -> Campaign:
        inputs, solver, gradients = self.questions.inputs, self.solver, self.gradients
        admit(store, inputs, self.questions.seed, self.solver_identity or identity(solver))
        if self.check_gradient and not store.runs:
            store.note("gradient check", require_sound_gradient(solver, inputs))
        if isinstance(gradients, str):
            solver, gradients = FiniteDifferences(solver, _DIFFERENCE_STEP * inputs.widths), True
        folders = store.path and store.path.resolve().with_name(RUN_FOLDERS)
        campaign = Campaign(solver, store, self.budget, gradients, self.retries, folders)
        if campaign.spent > self.budget + 1e-9:
            raise InputError(
                f"budget is {self.budget:g}, but {store.path} holds {campaign.spent:g} solves"
            )
        return campaign

    def _next_points(self, campaign: Campaign, workers: int) -> Vector | None:
        """None if the targets are met. It depends on the stored runs alone, so a study resumes."""
        questions, runs = self.questions, campaign.store.runs
        inputs, done = questions.inputs, len(runs)
        total, targets = done + campaign.affordable, read_targets(self.target, questions)
        _check_runs(total)
        adaptive = self.design == "adaptive"
        schedule = Schedule(
            total, len(inputs), campaign.gradients, workers, adaptive, bool(targets)
        )
        count = schedule.batch(done) if campaign.knows_cost else 1
        if done < schedule.first or sum(run.succeeded for run in runs) < _FEWEST_TO_LEARN_FROM:
            return fixed_design(inputs, done + count, questions.seed)[done:]

        table = self._table(campaign)
        if targets:
            outputs = Result(table, questions, campaign.spent, "").outputs.values()
            if all(target.is_met(output) for target in targets for output in outputs):
                return None
        if not schedule.steers(done) or count > MOST_CHOSEN:
            return fixed_design(inputs, done + count, questions.seed)[done:]
        quick = replace(questions, surrogate={**questions.surrogate, "quick": True})
        models = (
            [each.model for each in outputs]
            if targets
            else [fit_output(table, name, quick) for name in table.outputs]
        )
        goals = [(model, interest_in(model.output_name, questions, targets)) for model in models]
        return next_points(goals, table, inputs, count, questions.seed)

    def _table(self, campaign: Campaign) -> RunTable:
        runs = campaign.store.runs
        names = self.outputs or output_names(runs)
        for position, name in enumerate(names):
            for run in runs:
                if run.succeeded and not reading_of(run, name, position):
                    campaign.read_again(run, name)
        return tabulate(runs, self.questions.inputs.names, names, self.gradients is not False)


def _store_in(out: Path | None) -> Path | None:
    if out:
        out.mkdir(parents=True, exist_ok=True)
    return out and out / STORE


def _check_runs(runs: int) -> None:
    if runs > MOST_RUNS:
        raise InputError(f"the budget pays for {runs:,} runs; the limit is {MOST_RUNS:,}")
