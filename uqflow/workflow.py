"""`propagate`: the one place that knows every stage, from the inputs to the report."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from uqflow.analysis.result import Questions, Result, Thresholds
from uqflow.errors import InputError, SolverError, UqflowWarning, listing
from uqflow.inputs import Correlation, Inputs
from uqflow.runs.campaign import Campaign
from uqflow.runs.executors import executor_for
from uqflow.runs.store import RunStore
from uqflow.runs.table import RunTable, output_names, reading_of, tabulate
from uqflow.solvers.differences import FiniteDifferences, compare_with_differences
from uqflow.solvers.interface import Solver, SolverLike, Vector, as_solver, identity
from uqflow.surrogates.fitting import check_arguments
from uqflow.terminal import progress_bar

MOST_RUNS = 20_000
STORE, RUN_FOLDERS = "runs.sqlite", "runs"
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
        thresholds: values whose probability of being exceeded is wanted, or lists by output.
        surrogate: arguments for `uq.fit`.
        out: a folder for the run store and the report. The same call then resumes.
        jobs: how many runs go at once on this machine; -1 for one per core.
        scheduler: a Dask address, cluster or client to run on instead.
        retries: how often a failed run is tried again. Each try costs.
    """
    questions = Questions(Inputs(inputs, correlation), seed, quantiles, thresholds, surrogate or {})
    names = [outputs] if isinstance(outputs, str) else outputs
    study = Study(as_solver(solver), questions, budget, names, gradients, check_gradient, retries)
    folder = None if out is None else Path(out)
    result = study.run(folder, jobs, scheduler, progress=progress)
    if result.failed:
        message = f"{result.failed} runs failed, and the statistics extrapolate where they lie"
        warnings.warn(message, UqflowWarning, stacklevel=2)
    for name, output in result.outputs.items():
        for note in output.model.provenance.notes:
            warnings.warn(f"{name}: {note}", UqflowWarning, stacklevel=2)
    return result


def check_gradient(solver: SolverLike, inputs: Mapping[str, Any] | Inputs) -> pd.DataFrame:
    """The solver's gradient beside central differences, at a typical point: 2 d + 2 solves.

    `mismatch` is their difference as a share of the output's largest change along any input.
    """
    inputs = inputs if isinstance(inputs, Inputs) else Inputs(inputs)
    x, steps = _typical_point(inputs), _steps(inputs, 1e-3)
    check = compare_with_differences(solver, x, np.diag(steps))
    frames = {
        name: pd.DataFrame(
            {"solver": claimed / steps, "differences": check.measured[name] / steps},
            index=inputs.names,
        ).assign(mismatch=check.mismatch[name])
        for name, claimed in check.claimed.items()
    }
    return pd.concat(frames) if len(frames) > 1 else frames.popitem()[1]


def fixed_design(inputs: Inputs, runs: int, seed: int) -> Vector:
    if runs > MOST_RUNS:
        raise InputError(f"the budget pays for {runs:,} runs; the limit is {MOST_RUNS:,}")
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
        check_arguments(self.questions.surrogate)

    def run(self, out: Path | None, jobs: int, scheduler: Any, *, progress: bool) -> Result:
        table, solves = self.collect(out, jobs, scheduler, progress=progress)
        return analyse(table, self.questions, out, solves, "the budget is spent", self.recipe)

    def collect(
        self, out: Path | None, jobs: int, scheduler: Any, *, progress: bool
    ) -> tuple[RunTable, float]:
        """Make the runs that are still missing. Returns all runs, and the solves spent."""
        if not isinstance(jobs, Integral) or (jobs < 1 and jobs != -1):
            raise InputError(f"jobs must be at least 1, or -1 for all cores, but is {jobs!r}")
        inputs, solver, gradients = self.questions.inputs, self.solver, self.gradients
        if isinstance(gradients, str):
            solver, gradients = FiniteDifferences(solver, _steps(inputs, 1e-4)), True
        if out:
            out.mkdir(parents=True, exist_ok=True)
        with RunStore(out and out / STORE) as store:
            self._admit(store)
            if self.check_gradient and not store.runs:
                store.note("gradient check", self._check_gradient())
            folders = out and out.resolve() / RUN_FOLDERS
            campaign = Campaign(solver, store, self.budget, gradients, self.retries, folders)
            if campaign.spent > self.budget + 1e-9:
                raise InputError(
                    f"budget is {self.budget:g}, but {out} holds {campaign.spent:g} solves"
                )
            with (
                executor_for(os.cpu_count() or 1 if jobs == -1 else jobs, scheduler) as executor,
                progress_bar("solves", self.budget, campaign.spent, show=progress) as advance,
            ):
                while True:
                    campaign.run_planned(executor, advance)
                    if not campaign.affordable:
                        break
                    store.plan(self._next_points(campaign))
            return self._table(campaign), campaign.spent

    def _next_points(self, campaign: Campaign) -> Vector:
        done = len(campaign.store.runs)
        points = fixed_design(
            self.questions.inputs, done + campaign.affordable, self.questions.seed
        )
        return points[done:] if campaign.knows_cost else points[done : done + 1]

    def _table(self, campaign: Campaign) -> RunTable:
        runs = campaign.store.runs
        names = self.outputs or output_names(runs)
        for position, name in enumerate(names):
            for run in runs:
                if run.succeeded and not reading_of(run, name, position):
                    campaign.read_again(run, name)
        return tabulate(runs, self.questions.inputs.names, names, self.gradients is not False)

    def _admit(self, store: RunStore) -> None:
        """Refuse to mix runs of different studies. A store without results has none to mix."""
        inputs = self.questions.inputs
        now = {
            "inputs": list(inputs.names),
            "correlations": inputs.correlation.round(12).tolist(),
            "seed": int(self.questions.seed),
            "solver": self.solver_identity or identity(self.solver),
        }
        for name, quantiles in zip(inputs.names, inputs.quantiles().T, strict=True):
            now[f"distribution of {name}"] = quantiles.tolist()
        before = store.facts.get("study", now)
        changed = [key for key in now if key in before and not _same(before[key], now[key])]
        if not any(run.succeeded for run in store.runs):
            store.forget_failures()
            store.note("study", now)
        elif changed:
            raise InputError(
                f"the study has changed since the runs in {store.path} were made: "
                f"{listing(changed)}. Undo that, or use a new folder"
            )

    def _check_gradient(self) -> float:
        """Along one oblique direction, so the cost does not grow with the number of inputs."""
        inputs = self.questions.inputs
        if self.budget < 8:
            raise InputError("check_gradient takes four solves, so the budget must be at least 8")
        step = _steps(inputs, 1e-3) * np.random.default_rng(0).uniform(0.5, 1, len(inputs))
        check = compare_with_differences(
            self.solver, _typical_point(inputs), step[None], uphill=True
        )
        if not check.passes(tolerance=0.2):
            worst = max(float(mismatch.max()) for mismatch in check.mismatch.values())
            raise SolverError(
                f"the solver's gradient differs from finite differences by {worst:.0%}; "
                "`uqflow check` or uq.check_gradient shows in which inputs"
            )
        return check.solves


def _same(before: Any, now: Any) -> bool:
    """Quantiles may differ in their last digits between releases of SciPy."""
    if isinstance(now, list) and now and isinstance(now[0], float):
        return bool(np.allclose(before, now, rtol=0, atol=1e-8 * np.ptp(now)))
    return bool(before == now)


def _typical_point(inputs: Inputs) -> Vector:
    """Off the median, where symmetry could hide a wrong gradient."""
    return inputs.from_unit(np.random.default_rng(0).uniform(0.3, 0.7, (1, len(inputs)))).ravel()


def _steps(inputs: Inputs, share: float) -> Vector:
    return np.asarray(share * np.ptp(inputs.quantiles([0.1, 0.9]), axis=0))
