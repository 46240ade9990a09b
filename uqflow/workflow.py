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

from uqflow.analyses.moments.acquisition import MOST_CHOSEN, next_points
from uqflow.analyses.moments.result import Questions, Result, Thresholds, fit_output
from uqflow.analyses.moments.targets import Target, interest_in, read_targets
from uqflow.errors import InputError, UqflowWarning, counted, listing, require_choice
from uqflow.inputs import Correlation, Inputs
from uqflow.limits import MOST_SAMPLES
from uqflow.progress import progress_bar
from uqflow.report.folder import earlier_models, write_folder
from uqflow.runs.campaign import Campaign
from uqflow.runs.executors import executor_for, worker_count
from uqflow.runs.fingerprint import admit, admit_outputs
from uqflow.runs.gradient_check import require_sound_gradient
from uqflow.runs.schedule import Schedule
from uqflow.runs.store import RunStore
from uqflow.runs.table import RunTable, output_names, reading_of, require_distinct, tabulate
from uqflow.solvers.command import Command
from uqflow.solvers.differences import FiniteDifferences
from uqflow.solvers.interface import Solver, SolverLike, Vector, as_solver, declared_cost
from uqflow.solvers.python import is_plain_function
from uqflow.surrogates.fitting import check_arguments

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
        gradients: by default they are used if the solver gives them, and there are several inputs.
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
    study = Study(
        as_solver(solver),
        questions,
        budget,
        outputs=[outputs] if isinstance(outputs, str) else outputs,
        gradients=gradients,
        check_gradient=check_gradient,
        retries=retries,
        design=design,
        target=target or {},
    )
    folder = None if out is None else Path(out)
    result = study.run(folder, jobs, scheduler, progress=progress)
    if result.failed:
        message = f"{counted(result.failed, 'run')} failed, and the statistics extrapolate there"
        warnings.warn(message, UqflowWarning, stacklevel=2)
    for name, output in result.outputs.items():
        for note in output.model.provenance.notes:
            warnings.warn(f"{name}: {note}", UqflowWarning, stacklevel=2)
    return result


def fixed_design(inputs: Inputs, runs: int, seed: int) -> Vector:
    _check_runs(runs)
    return inputs.sample(runs, seed)


def analyse(table: RunTable, questions: Questions, out: Path, source: str, recipe: str) -> Result:
    """Report on runs that were made elsewhere. `recipe` says how to repeat this."""
    _claim(out)
    result = Result(table, questions, table.solves, f"the runs come from {source}")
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
        if np.isnan(self.questions.all_thresholds).any():
            raise InputError(f"thresholds must be numbers: {self.questions.thresholds}")
        require_distinct([*self.questions.inputs.names, *(self.outputs or ())])
        if self.check_gradient and self.budget < 8:
            raise InputError("check_gradient takes four solves, so the budget must be at least 8")
        require_choice("design", self.design, ("adaptive", "fixed"))
        read_targets(self.target, self.questions)
        inputs = self.questions.inputs
        check_arguments(self.questions.surrogate, inputs.sample(len(inputs) + 1, seed=0))
        if self.gradients is False and self._method.startswith("gek"):
            raise InputError(f'method "{self._method}" needs gradients, but they are turned off')

    def run(self, out: Path | None, jobs: int, scheduler: Any, *, progress: bool) -> Result:
        workers = worker_count(jobs)
        if out:
            _claim(out)
        with RunStore(out / STORE if out else None) as store:
            try:
                campaign = self.campaign(store)
                result = self.collect(campaign, workers, scheduler, progress=progress)
                if result is None:
                    result = self._result(self._table(campaign), campaign, "the budget is spent")
                if out:
                    write_folder(result, out, self.recipe)
                return result
            except BaseException as error:
                if not out and any(run.succeeded for run in store.runs):
                    folder = Path(tempfile.mkdtemp(prefix="uqflow-"))
                    store.copy_to(folder / STORE)
                    error.add_note(f"The finished runs are kept: resume with out={str(folder)!r}")
                raise

    def campaign(self, store: RunStore) -> Campaign:
        inputs, solver, gradients = self.questions.inputs, self.solver, self.gradients
        admit(store, inputs, self.questions.seed, solver, self.solver_identity)
        admit_outputs(store, self.outputs or (), solver)
        if self.check_gradient and not store.runs:
            store.note("gradient check", require_sound_gradient(solver, inputs))
        if isinstance(gradients, str):
            solver, gradients = _with_differences(solver, inputs), True
        elif gradients is None and not self._gradient_pays:
            gradients = False
        folders = store.path and store.path.resolve().with_name(RUN_FOLDERS)
        campaign = Campaign(solver, store, self.budget, gradients, self.retries, folders)
        if campaign.spent > self.budget + 1e-9:
            raise InputError(
                f"budget is {self.budget:g}, but {store.path} holds {campaign.spent:g} solves"
            )
        return campaign

    def collect(
        self, campaign: Campaign, jobs: int, scheduler: Any, *, progress: bool
    ) -> Result | None:
        """Make the runs that are missing. Returns the result that met the targets, if one did.

        Each batch depends on the stored runs alone, so a study resumes.
        """
        targets = read_targets(self.target, self.questions)
        with (
            executor_for(jobs, scheduler) as executor,
            progress_bar("solves", self.budget, campaign.spent, show=progress) as advance,
        ):
            campaign.run_planned(executor, advance)
            while campaign.affordable:
                schedule, interim = self._schedule(campaign, executor.workers), None
                table = self._table_to_learn_from(campaign, schedule)
                if table and targets:
                    interim = self._result(table, campaign, "the target accuracy is reached")
                    if all(target.is_met(interim) for target in targets):
                        return interim
                done = len(campaign.store.runs)
                count = schedule.batch(done) if campaign.knows_cost else 1
                if table and schedule.steers(done) and count <= MOST_CHOSEN:
                    points = self._steered(count, table, interim, targets)
                else:
                    inputs, seed = self.questions.inputs, self.questions.seed
                    points = fixed_design(inputs, done + count, seed)[done:]
                campaign.store.plan(points)
                campaign.run_planned(executor, advance)
        return None

    @property
    def _method(self) -> str:
        return str(self.questions.surrogate.get("method", "auto"))

    @property
    def _gradient_pays(self) -> bool:
        """With one input, a second solve buys one number either way, and a value is the surer."""
        if self._method != "auto":
            return self._method != "kriging"
        if len(self.questions.inputs) > 1 or self.check_gradient:
            return True
        return is_plain_function(self.solver) or (declared_cost(self.solver, True) or 2) < 2

    def _schedule(self, campaign: Campaign, workers: int) -> Schedule:
        runs = len(campaign.store.runs) + campaign.affordable
        _check_runs(runs)
        return Schedule(
            runs,
            len(self.questions.inputs),
            campaign.gradients,
            workers,
            adaptive=self.design == "adaptive",
            may_stop=bool(self.target),
        )

    def _table_to_learn_from(self, campaign: Campaign, schedule: Schedule) -> RunTable | None:
        runs = campaign.store.runs
        if not (successes := sum(run.succeeded for run in runs)):
            return None
        table = self._table(campaign)
        self.questions.check_outputs(table.outputs)  # so that a misspelt name shows at once
        return table if len(runs) >= schedule.first and successes >= _FEWEST_TO_LEARN_FROM else None

    def _steered(
        self, count: int, table: RunTable, interim: Result | None, targets: list[Target]
    ) -> Vector:
        questions = self.questions
        if interim:
            models = [output.model for output in interim.outputs.values()]
        else:
            quick = replace(questions, surrogate={**questions.surrogate, "quick": True})
            models = [fit_output(table, name, quick) for name in table.outputs]
        goals = [(model, interest_in(model.output_name, questions, targets)) for model in models]
        return next_points(goals, table, questions.inputs, count, questions.seed)

    def _result(self, table: RunTable, campaign: Campaign, stopped: str) -> Result:
        return Result(table, self.questions, campaign.spent, stopped)

    def _table(self, campaign: Campaign) -> RunTable:
        runs = campaign.store.runs
        names = self.outputs or output_names(runs)
        for position, name in enumerate(names):
            for run in runs:
                if run.succeeded and not reading_of(run, name, position):
                    campaign.read_again(run, name)
        return tabulate(runs, self.questions.inputs.names, names, self.gradients is not False)


def _with_differences(solver: Solver, inputs: Inputs) -> Solver:
    steps = _DIFFERENCE_STEP * inputs.widths
    if isinstance(solver, Command):
        lost = np.max([solver.rounding(x) for x in inputs.sample(16, seed=0)], axis=0) > steps / 10
        if lost.any():
            raise InputError(
                f"the template rounds {listing(np.compress(lost, inputs.names))} too coarsely for "
                "finite differences; give it more digits, or do without gradients"
            )
    return FiniteDifferences(solver, steps)


def _claim(out: Path) -> None:
    """The report has a samples.csv, and so may a folder of the user's."""
    if (out / "samples.csv").exists() and not ((out / STORE).exists() or earlier_models(out)):
        raise InputError(f"the report would replace {out / 'samples.csv'}; use another folder")
    out.mkdir(parents=True, exist_ok=True)


def _check_runs(runs: int) -> None:
    if runs > MOST_SAMPLES:
        raise InputError(f"the budget pays for {runs:,} runs; the limit is {MOST_SAMPLES:,}")
