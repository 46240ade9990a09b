"""A run, and the outcome of each attempt at it."""

from dataclasses import dataclass, field, replace
from math import inf
from typing import Any, Literal

import numpy as np

from uqflow.arrays import Array
from uqflow.errors import SolverError
from uqflow.inputs import Inputs
from uqflow.solvers.interface import Solution, run_cost
from uqflow.solvers.readings import NO_NAMES, Names, Reading, Readings, has_gradient, readings_of

# The solver raised an error, gave no finite value, left files in which no result was found, or took
# its worker down; or the user said so.
Cause = Literal["error", "no value", "unreadable", "crash", "told"]


@dataclass(frozen=True)
class Outcome:
    """What one attempt cost, in solves of its own level, and what it gave."""

    cost: float
    cpu_seconds: float = 0.0  # of the worker and the programs that it started
    readings: Readings = field(default_factory=dict)
    residual: float | None = None
    failure: str | None = None  # why it failed, in words
    cause: Cause | None = None  # and by kind
    folder: str | None = None  # its name among the run folders
    seconds: float = 0.0  # of wall time in the solver; 0 if it was not timed

    @classmethod
    def of(
        cls, solution: Solution, inputs: int, gradient: bool, names: Names = NO_NAMES
    ) -> "Outcome":
        """Check what a solver returned. Unless a `gradient` was asked for, any is left out."""
        readings = readings_of(solution, inputs, names)
        if not gradient:  # a plain function returns one anyway, but it was not paid for
            readings = {name: replace(each, gradient=None) for name, each in readings.items()}
        return cls.having(readings, solution.residual, solution.cost)

    @classmethod
    def having(
        cls, readings: Readings, residual: float | None = None, cost: float | None = None
    ) -> "Outcome":
        cost = run_cost(has_gradient(readings), reported=cost)
        if not 0 < cost < inf:
            raise SolverError(f"the solver's cost must be positive, but is {cost}")
        residual = None if residual is None else abs(float(residual))
        outcome = cls(cost, readings=readings, residual=residual)
        if not any(reading.has_value for reading in readings.values()):
            return replace(outcome, failure="the solver returned NaN or infinity", cause="no value")
        return outcome

    def pulled_back(self, inputs: Inputs, x: Array) -> "Outcome":
        """With its derivatives by the places of random fields turned into those by their modes."""
        sloped = {name: e for name, e in self.readings.items() if e.gradient is not None}
        if not (inputs.fields and sloped):
            return self
        tables = [np.atleast_2d(np.asarray(each.gradient)) for each in sloped.values()]
        ends = np.cumsum([*map(len, tables)])[:-1]
        readings = dict(self.readings)
        for name, rows in zip(
            sloped, np.split(inputs.pulled_back(x, np.vstack(tables)), ends), strict=True
        ):
            own: Any = rows[0].tolist() if isinstance(sloped[name], Reading) else rows
            readings[name] = replace(sloped[name], gradient=own)
        return replace(self, readings=readings)

    @classmethod
    def failed(cls, cause: Cause, why: str) -> "Outcome":
        return cls(run_cost(False), failure=why, cause=cause)


@dataclass(eq=False)
class Run:
    """A point of a study, with all that has happened there."""

    number: int  # from 1, in the order of planning
    x: Array
    level: int = 0  # of fidelity
    is_added: bool = False  # made before or beside the study, and not paid from its budget
    is_pending: bool = False  # asked for, and not yet told
    wants_gradient: bool = False  # as it was last asked for; once finished, if it should have one
    attempts: list[Outcome] = field(default_factory=list)

    @property
    def succeeded(self) -> bool:
        return bool(self.attempts) and self.attempts[-1].failure is None
