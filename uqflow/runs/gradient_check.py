"""A solver's gradient against central differences, at a typical point of the inputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from uqflow.errors import SolverError, UqflowError, explanation
from uqflow.inputs import Inputs
from uqflow.solvers.differences import GradientCheck, compare_with_differences
from uqflow.solvers.interface import SolverLike, Vector

_STEP = 1e-3  # of an input's width
_TOLERANCE = 0.2  # real adjoints are often 10% off, and still worth having


def check_gradient(solver: SolverLike, inputs: Mapping[str, Any] | Inputs) -> pd.DataFrame:
    """The solver's gradient beside central differences, input by input: 2 d + 2 solves.

    `mismatch` is their difference as a share of the output's largest change along any input.
    """
    inputs = inputs if isinstance(inputs, Inputs) else Inputs(inputs)
    steps = _STEP * inputs.widths
    check = _compare(solver, inputs, np.diag(steps))
    frames = {
        name: pd.DataFrame(
            {"solver": claimed / steps, "differences": check.measured[name] / steps},
            index=inputs.names,
        ).assign(mismatch=check.mismatch[name])
        for name, claimed in check.claimed.items()
    }
    return pd.concat(frames) if len(frames) > 1 else frames.popitem()[1]


def require_sound_gradient(solver: SolverLike, inputs: Inputs) -> float:
    """Along one oblique direction, so that it takes four solves for any d. Returns its cost."""
    step = _STEP * inputs.widths * np.random.default_rng(0).uniform(0.5, 1, len(inputs))
    check = _compare(solver, inputs, step[None], uphill=True)
    worst = max(float(mismatch.max()) for mismatch in check.mismatch.values())
    if worst > _TOLERANCE:
        raise SolverError(
            f"the solver's gradient differs from finite differences by {worst:.0%}; "
            "`uqflow check` or uq.check_gradient shows in which inputs"
        )
    return check.solves


def _compare(
    solver: SolverLike, inputs: Inputs, steps: Vector, *, uphill: bool = False
) -> GradientCheck:
    try:
        return compare_with_differences(solver, _typical_point(inputs), steps, uphill=uphill)
    except UqflowError:
        raise
    except Exception as error:
        raise SolverError(f"a run of the gradient check failed: {explanation(error)}") from error


def _typical_point(inputs: Inputs) -> Vector:
    """Off the median, where symmetry could hide a wrong gradient."""
    return inputs.from_unit(np.random.default_rng(0).uniform(0.3, 0.7, (1, len(inputs)))).ravel()
