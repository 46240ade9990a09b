"""A solver as a study uses it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from uqflow.errors import InputError, UqflowError, listing
from uqflow.inputs import Inputs
from uqflow.runs.fingerprint import solver_fingerprint, unwrapped
from uqflow.runs.store import RunStore
from uqflow.runs.table import reading_of
from uqflow.solvers import Command, Dakota, FiniteDifferences, UMBridge
from uqflow.solvers.interface import FolderSolver, Solver, declared_cost, run_cost
from uqflow.solvers.python import is_plain_function
from uqflow.solvers.readings import has_gradient, readings_of

_DIFFERENCE_STEP = 1e-4  # of an input's width


class Simulator:
    """The `solver` to run, with finite differences if they are wanted, and the facts about it.

    `settings` is any JSON that stands for the solver, in place of its own `identity`.
    """

    def __init__(
        self,
        solver: Solver,
        inputs: Inputs,
        gradients: bool | str | None = None,
        check_gradient: bool = False,
        settings: Any = None,
    ) -> None:
        if gradients not in (None, True, False, "finite-difference"):
            raise InputError(f'gradients must be True, False or "finite-difference": {gradients!r}')
        self.given, self.check_gradient = solver, check_gradient
        self.solver = _with_differences(solver, inputs) if isinstance(gradients, str) else solver
        self.gradients = None if gradients is None else bool(gradients)
        self.fingerprint = solver_fingerprint(solver, settings)
        self.names_outputs_by_order = isinstance(unwrapped(solver), Dakota | UMBridge)

    def max_cost(self, gradient: bool) -> float | None:
        return declared_cost(self.solver, gradient)

    @property
    def gradient_is_a_bargain(self) -> bool:
        """Does it cost less than a solve, come in any case, or has the user asked to check it?"""
        if self.check_gradient or is_plain_function(self.solver):
            return True
        return run_cost(True, reported=self.max_cost(True)) < run_cost(True)

    def read_again(self, store: RunStore, outputs: Sequence[str], folders: Path) -> None:
        """Fetch outputs that were added after the runs, from the folders that those left."""
        for run in store.own_runs:
            if not (run.succeeded and isinstance(self.solver, FolderSolver)):
                continue
            outcome = run.attempts[-1]
            missing = [name for i, name in enumerate(outputs) if not reading_of(run, name, i)]
            if not (missing and outcome.folder):
                continue
            try:
                solution = self.solver.read(
                    folders / outcome.folder, has_gradient(outcome.readings)
                )
                found = readings_of(solution, len(run.x))
            except NotImplementedError:
                return
            except (UqflowError, OSError) as error:
                raise InputError(
                    f"output {missing[0]!r} cannot be read from run {run.number}: {error}. The run "
                    f"has {listing(map(repr, outcome.readings))}"
                ) from None
            store.record(run, replace(outcome, readings=found | outcome.readings), amend=True)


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
