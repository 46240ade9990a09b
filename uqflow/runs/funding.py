"""A study's `Budget` from its arguments: the levels' costs, and where gradients are asked for."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from uqflow.budget.budget import Account, Budget
from uqflow.errors import InputError, counted
from uqflow.runs.simulator import Level, Simulator
from uqflow.solvers.interface import run_cost


def gradient_choices(given: Any, levels: int, simulator: Simulator | None) -> list[bool | None]:
    """For each level, whether to ask for gradients. None leaves it to the study."""
    if simulator and levels > 1:
        return [level.gradients for level in simulator.levels]
    choices = list(given) if levels > 1 and np.ndim(given) else [given] * levels
    if len(choices) != levels:
        raise InputError(
            f"gradients has {counted(len(choices), 'item')}, but there are {levels} levels"
        )
    if any(np.ndim(each) or each not in (None, True, False) for each in choices):
        raise InputError(f"gradients must be True or False, but is {given!r}")
    return [None if each is None else bool(each) for each in choices]


def budget_of(
    solves: float,
    gradients: Sequence[bool | None],
    costs: Sequence[float] | None,
    method: str,
    inputs: int,
    simulator: Simulator | None,
) -> Budget:
    """`method` is that of the fits, and `inputs` how many have a derivative."""
    if not (isinstance(solves, Real) and 2 <= float(solves) < np.inf):
        raise InputError(f"budget must be at least 2 solves, but is {solves!r}")
    if simulator and simulator.check_gradient and solves < 8:
        raise InputError("check_gradient takes four solves, so the budget must be at least 8")
    if method.startswith("gek") and all(each is False for each in gradients):
        raise InputError(f'method "{method}" needs gradients, but they are turned off')

    def account(choice: bool | None, level: Level | None) -> Account:
        is_open = choice is None and method == "auto"
        if choice is None and method == "kriging":
            choice = False
        # With one input, a second solve buys one number either way, and a value is the surer.
        if is_open and inputs == 1 and not (level and level.gradient_is_a_bargain):
            choice = False
        may_skip = is_open and not (level and level.always_differentiates)
        is_wanted = not may_skip or (level and level.check_gradient)
        return Account(
            choice,
            level.max_cost if level else run_cost,
            tries_gradients=solves >= 4,
            may_skip_gradients=may_skip,
            break_even=np.inf if is_wanted else 1 + max(inputs, 2),
        )

    levels = simulator.levels if simulator else [None] * len(gradients)
    return Budget(solves, list(map(account, gradients, levels)), costs)
