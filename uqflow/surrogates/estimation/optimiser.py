"""The descent to a candidate's nearest optimum."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import fmin_l_bfgs_b

from uqflow.arrays import Array
from uqflow.surrogates.estimation.candidate import Candidate

CHEAP_EQUATIONS, COSTLY_EQUATIONS = 160, 500  # a search can be thorough; it has to be sparing


@dataclass(frozen=True)
class Effort:
    """How a descent is scaled, and then the limits at the first of which it ends."""

    unit: float  # in which the deviance is measured
    memory: int  # the steps from which the curvature is estimated
    evaluations: int
    relative_gain: float = 1e-12  # of one iteration
    slope: float = 1e-5  # of the deviance, over a step of the prior's `width`
    gain: float = 0.0  # in deviance, of the last three iterations
    rival: float = np.inf  # a deviance: give up once it is clearly out of reach

    @classmethod
    def precise(cls, equations: int) -> "Effort":
        """The effort for an optimum that is itself the answer."""
        return cls(equations, 20, 300, relative_gain=1e-7, slope=2e-4)

    @classmethod
    def rough(cls, equations: int, rival: float = np.inf) -> "Effort":
        """The effort to get within the posterior's spread, which is enough to compare models."""
        evaluations = 60 if equations < COSTLY_EQUATIONS else 20
        return cls(1.0, 30, evaluations, gain=0.3 + equations / 500, rival=rival)


def descend(candidate: Candidate, start: Array, effort: Effort) -> tuple[float, Array]:
    """The lowest deviance that L-BFGS-B finds from `start`, and its point.

    Its first step is as long as the gradient, so both must be of order one: each parameter is
    measured in its prior's `width`.
    """
    prior = candidate.prior
    if not (free := np.flatnonzero(prior.lower < prior.upper)).size:
        return candidate.deviance(start), start
    width, history = prior.width[free], [np.inf] * 3
    visited: dict[bytes, tuple[float, Array, Array]] = {}

    def at(steps: Array) -> tuple[float, Array, Array]:
        """SciPy could keep the slope for us, but its checks slow a small fit down."""
        if (key := steps.tobytes()) not in visited:
            point = start.copy()
            point[free] += steps * width
            deviance, slopes = candidate.differentiate(point)
            visited[key] = deviance / effort.unit, slopes[free] * width / effort.unit, point
        return visited[key]

    def stop_when_settled(steps: Array) -> None:
        history.append(deviance := at(steps)[0])
        gain = history[-4] - deviance
        if gain < effort.gain or (len(history) > 8 and deviance - 8 * gain > effort.rival):
            raise StopIteration

    ends = ((end - start)[free] / width for end in (prior.lower, prior.upper))
    fmin_l_bfgs_b(
        lambda steps: at(steps)[0],
        np.zeros(len(free)),
        lambda steps: at(steps)[1],
        bounds=list(zip(*(end.tolist() for end in ends), strict=True)),
        m=effort.memory,
        factr=effort.relative_gain / np.finfo(float).eps,
        pgtol=effort.slope,
        maxfun=effort.evaluations,
        maxls=6,
        callback=stop_when_settled if effort.gain else None,
    )
    deviance, _, point = min(visited.values(), key=lambda each: each[0])
    return deviance * effort.unit, point
