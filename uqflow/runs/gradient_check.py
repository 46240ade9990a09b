"""A solver's gradient against central differences, at a typical point of the inputs."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from uqflow.errors import InputError, SolverError, UqflowError, explanation
from uqflow.inputs import Inputs
from uqflow.inputs.joint import refuse_fields
from uqflow.inputs.point import named_like
from uqflow.runs.attempt import attempt
from uqflow.runs.simulator import Simulator, levels_of
from uqflow.solvers.differences import change
from uqflow.solvers.discrete import knowing_discrete
from uqflow.solvers.interface import SolverLike, Vector, as_solver, run_cost, solve_at
from uqflow.solvers.readings import Names, readings_of

_STEP = 1e-3  # of an input's width
_TOLERANCE = 0.2  # real adjoints are often 10% off, and still worth having


def check_gradient(solver: SolverLike, inputs: Mapping[str, Any] | Inputs) -> pd.DataFrame:
    """Compare a solver's gradient with central differences, input by input, in 2 d + 2 solves.

    Args:
        solver: As for `propagate`. It must give a gradient. Of `Levels`, the finest is checked.
        inputs: Each input's name and distribution. The check is made near their medians.

    Returns:
        A data frame with a row for each continuous input; with several outputs, for each output
        and input. Its columns are the two derivatives, `solver` and `differences`, and `mismatch`:
        their gap as a share of the output's largest change along any input. For a field, they
        are those of the entry with the widest gap.

    Raises:
        SolverError: If the solver gives no gradient, or a run fails.

    Examples:
        >>> def faulty(x):
        ...     return x[0] + x[1], [1.0, 0.5]
        >>> uq.check_gradient(faulty, {"a": stats.norm(), "b": stats.norm()}).round(3)
           solver  differences  mismatch
        a     1.0          1.0       0.0
        b     0.5          1.0       0.5
    """
    inputs = inputs if isinstance(inputs, Inputs) else Inputs(inputs)
    refuse_fields(inputs, "a gradient check")
    steps, moved = _steps(inputs), ~inputs.discrete
    check, steps = _compare(solver, inputs, np.diag(steps)[moved]), steps[moved]
    frames = {
        name: pd.DataFrame(
            {"solver": claimed / steps, "differences": check.measured[name] / steps},
            index=np.compress(moved, inputs.names).tolist(),
        ).assign(mismatch=check.mismatch[name])
        for name, claimed in check.claimed.items()
    }
    return pd.concat(frames) if len(frames) > 1 else frames.popitem()[1]


class NoGradientError(SolverError):
    pass


def require_sound_gradients(simulator: Simulator, inputs: Inputs) -> float:
    """Check each level that gives a gradient of its own. Returns the cost, in finest solves."""
    if len(levels := simulator.levels) == 1:
        return require_sound_gradient(levels[0].given, inputs)
    solves, seconds = np.zeros((2, len(levels)))
    for number, level in enumerate(levels):
        if not (level.check_gradient and level.may_differentiate):
            continue
        start = time.perf_counter()
        try:
            solves[number] = require_sound_gradient(level.given, inputs)
        except SolverError as error:
            if level.gradients or not isinstance(error, NoGradientError):
                raise type(error)(f"level {simulator.names[number]}: {error}") from None
            solves[number] = run_cost(False)
        seconds[number] = time.perf_counter() - start
    if solves.max() in (0, run_cost(False)):
        raise SolverError("no level gives a gradient to check")
    if simulator.costs:
        return float(solves @ simulator.costs)
    if not solves[-1]:  # only a run of the finest level tells what the others' time is worth
        timed = attempt(levels[-1].given, _typical_point(inputs), False, 0, None)
        solves[-1], seconds[-1] = timed.cost, timed.seconds
    return float(np.minimum(solves, seconds * solves[-1] / seconds[-1]).sum())


def require_sound_gradient(solver: SolverLike, inputs: Inputs) -> float:
    """Check the gradient along one oblique direction, in four solves. Returns their cost."""
    step = _steps(inputs) * np.random.default_rng(0).uniform(0.5, 1, len(inputs))
    check = _compare(solver, inputs, step[None], uphill=True)
    worst = max(float(mismatch.max()) for mismatch in check.mismatch.values())
    if worst > _TOLERANCE:
        raise SolverError(
            f"the solver's gradient differs from finite differences by {worst:.0%}; "
            "`uqflow check` or uq.check_gradient shows in which inputs"
        )
    return check.solves


@dataclass(frozen=True)
class GradientCheck:
    """For each output, the slopes (k,) along each step: the solver's, and central differences."""

    claimed: dict[str, Vector]
    measured: dict[str, Vector]
    largest: dict[str, float]  # of all the output's slopes
    solves: float

    @property
    def mismatch(self) -> dict[str, Vector]:
        """Each difference, over the largest slope of its output."""
        return {
            name: np.abs(claimed - self.measured[name]) / (self.largest[name] or 1)
            for name, claimed in self.claimed.items()
        }


def compare_with_differences(
    solver: SolverLike, x: Vector, steps: Vector, *, uphill: bool = False, names: Sequence[str] = ()
) -> GradientCheck:
    """Check the gradient at `x` along each row of `steps` (k, d), at two solves a row.

    With `uphill` the steps follow the gradient's signs, so that its parts cannot cancel.
    A gradient with labels needs the inputs' `names`.
    """
    solver = as_solver(solver)
    base = solve_at(solver, None, x, gradient=True)
    at_x = readings_of(base, len(x), Names(names))
    gradients = {
        name: np.atleast_2d(each.gradient)
        for name, each in at_x.items()
        if each.gradient is not None and not np.isnan(each.gradient).all()
    }
    if not gradients:
        raise NoGradientError("the solver gives no gradient to check")
    if uphill:
        rows = next(iter(gradients.values()))
        first = rows[np.nan_to_num(np.abs(rows) @ np.abs(steps[0])).argmax()]
        steps = steps * np.where(np.isnan(first), 0, np.copysign(1, first))
    sides = [
        solve_at(solver, None, named_like(x, x + sign * step), gradient=False)
        for step in steps
        for sign in (1, -1)
    ]
    around = [readings_of(solution, len(x)) for solution in sides]
    claimed, measured, largest = {}, {}, {}
    for name, rows in gradients.items():
        changes = np.array([np.full(len(rows), change(at_x[name], each[name])) for each in around])
        found = (changes[::2] - changes[1::2]) / 2  # (k, m)
        if np.isnan(found).all(axis=1).any():
            raise SolverError(f"the gradient cannot be checked: the solver gives NaN next to {x}")
        # A missing derivative spoils only the steps that move its input.
        said = np.array([rows[:, step != 0] @ step[step != 0] for step in steps])
        # A field is judged where the two differ most, but against its largest slope anywhere.
        worst = np.arange(len(steps)), np.nan_to_num(np.abs(said - found), nan=-1).argmax(axis=1)
        claimed[name], measured[name] = said[worst], found[worst]
        largest[name] = float(np.nanmax(np.abs([said, found])))
    solves = sum(run_cost(each is base, reported=each.cost) for each in [base, *sides])
    return GradientCheck(claimed, measured, largest, solves)


def _steps(inputs: Inputs) -> Vector:
    if inputs.discrete.all():
        raise InputError("all inputs are discrete, so there is no gradient to check")
    return np.where(inputs.discrete, 0, _STEP * inputs.widths)


def _compare(
    solver: SolverLike, inputs: Inputs, steps: Vector, *, uphill: bool = False
) -> GradientCheck:
    try:
        if levels := levels_of(solver := as_solver(solver)):
            solver = levels.solvers[-1]
        solver, x = knowing_discrete(solver, inputs), _typical_point(inputs)
        return compare_with_differences(solver, x, steps, uphill=uphill, names=inputs.names)
    except UqflowError:
        raise
    except Exception as error:
        raise SolverError(f"a run of the gradient check failed: {explanation(error)}") from error


def _typical_point(inputs: Inputs) -> Vector:
    """A point near the median but not on it, where symmetry could hide a wrong gradient."""
    shares = np.random.default_rng(0).uniform(0.3, 0.7, (1, len(inputs)))
    return inputs.point(inputs.from_unit(shares)[0])
