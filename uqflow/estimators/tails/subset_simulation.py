"""Subset simulation (Au and Beck, 2001): it finds a rare set in any number of inputs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from uqflow.arrays import Array

_CHAINS, _STEPS = 256, 6
_ACCEPTED = 0.44  # the share of moves to aim for (Papaioannou et al., 2015)
RAREST = 1e-13  # doubles near one resolve no smaller tail of an input


class Descent(NamedTuple):
    points: Array  # (m, d): standard normal, given that the margin is at most `margin`
    margin: float
    probability: float  # rough


def descend(
    margin: Callable[[Array], Array],
    dimension: int,
    rng: np.random.Generator,
    goal: float = 0.0,
    rarest: float = RAREST,
) -> Descent:
    """Through ever rarer sets, until the margin is at its `goal` or the probability at `rarest`."""
    points = rng.standard_normal((_CHAINS * _STEPS, dimension))
    margins, probability, step = margin(points), 1.0, 0.6
    while True:
        share = max(1 / _STEPS, rarest / probability)
        level = max(float(np.quantile(margins, share)), goal)
        inside = np.flatnonzero(margins <= level)
        probability *= len(inside) / len(points)
        is_flat = len(inside) > 0.9 * len(points)
        if level == goal or share > 1 / _STEPS or is_flat:
            return Descent(points[inside], level, probability)
        seeds = rng.choice(inside, _CHAINS, replace=len(inside) < _CHAINS)
        states, values = [points[seeds]], [margins[seeds]]
        for _ in range(_STEPS):  # a move that leaves the normal distribution as it is
            moved = np.sqrt(1 - step**2) * states[-1] + step * rng.standard_normal(states[-1].shape)
            stays = (found := margin(moved)) <= level
            states.append(np.where(stays[:, None], moved, states[-1]))
            values.append(np.where(stays, found, values[-1]))
            step = min(step * np.exp(stays.mean() - _ACCEPTED), 1.0)
        points, margins = np.vstack(states[1:]), np.concatenate(values[1:])
