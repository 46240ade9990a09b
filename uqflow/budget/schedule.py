"""How many runs to plan before the surrogate is consulted again, and the evenly spread ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import ceil
from typing import ClassVar

import numpy as np
from scipy.spatial import KDTree

from uqflow.arrays import Array
from uqflow.inputs import Inputs
from uqflow.limits import require_few_runs
from uqflow.records.run import Run

STEERED_EQUATIONS = 2500  # past this, refits cost much and placing runs gains little
_SAME_POINT = 0.01  # of each input's width: a table may have rounded a point that much


@dataclass(frozen=True)
class Schedule:
    """A study's runs come as an initial design, and then in batches."""

    is_for_tails: ClassVar[bool] = False
    fewest_to_learn_from: ClassVar[int] = 4  # successful runs
    keeps_gradients: ClassVar[bool] = False  # or may the study find that they do not pay?
    growth: ClassVar[float] = 4.0  # the most that a batch multiplies a cheaper level's runs by

    runs: int  # in all, once the budget is spent
    inputs: int
    gradients: bool
    workers: int
    adaptive: bool
    may_stop: bool  # at a target
    added: int = 0  # of the runs, those that the study was given

    def __post_init__(self) -> None:
        require_few_runs(self.runs)

    @property
    def initial(self) -> int:
        """How many runs there are before the surrogate chooses any."""
        fewest, half = fewest_runs(self.inputs, gradients=self.gradients), self.runs // 2
        if not (self.may_stop or self.steers(half)):
            return self.runs
        size = max(fewest, min(half, 2 * fewest) if self.may_stop else half)
        return self.added if self.added >= size else self._filled(size)

    def steers(self, planned: int) -> bool:
        """With so many runs, is it worth having the surrogate choose the next?"""
        return self.adaptive and planned * (1 + self.gradients * self.inputs) <= STEERED_EQUATIONS

    def batch(self, planned: int, unfinished: int = 0, wanted: int = 1) -> int:
        """Two batches finish a budget. With a target, each adds a quarter to the runs so far.

        While runs are `unfinished` the surrogate knows less, so it plans less far ahead.
        """
        size = self.initial - planned
        if size <= 0:
            usual = planned / 4 if self.may_stop else (self.runs - self.initial) / 2
            size = max(self._filled(usual * (1 - unfinished / planned)), wanted)
        return min(size, self.runs - planned)

    @staticmethod
    def widening(inputs: int) -> float:
        """How much wider than the inputs' own the evenly spread points are, in normal scores."""
        return 1.0

    def _filled(self, runs: float) -> int:
        """Round up to fill the workers; always to pairs, so that one and two workers agree."""
        unit = max(self.workers, 2)
        return unit * max(ceil(runs / unit), 1)


class TailSchedule(Schedule):
    """For a rare event: a small, wide design, and then small batches that close in on it."""

    is_for_tails = True
    growth = 2.0
    _BATCH_SHARE = 1 / 8  # of the runs so far

    @property
    def initial(self) -> int:
        if not self.adaptive:
            return self.runs
        fewest = fewest_runs(self.inputs, gradients=self.gradients)
        size = int(np.clip(self.runs // 5, fewest, 2 * fewest))
        return self.added if self.added >= size else self._filled(size)

    def steers(self, planned: int) -> bool:
        return self.adaptive  # however long a fit takes, runs at random would tell nothing

    def batch(self, planned: int, unfinished: int = 0, wanted: int = 1) -> int:
        size = self.initial - planned
        if size <= 0:
            size = max(self._filled((planned - unfinished) * self._BATCH_SHARE), wanted)
        return min(size, self.runs - planned)

    @staticmethod
    def widening(inputs: int) -> float:
        """In few inputs the design reaches four standard deviations; in many it does anyway."""
        return float(min(np.sqrt(1 + 16 / inputs), 2.2))


class ZoomSchedule(TailSchedule):
    """For a calibration: a small design over the priors, and batches that close in on the fit."""

    _BATCH_SHARE = 1 / 5

    @staticmethod
    def widening(inputs: int) -> float:
        return 1.0


def fewest_runs(inputs: int, *, gradients: bool) -> int:
    """From which a first surrogate can be fitted."""
    return 4 if gradients else inputs + 4


def sobol_points(
    inputs: Inputs, sequence: Callable[[int], Array], runs: Sequence[Run], count: int
) -> Array:
    """The next `count` points of a `sequence`, passing over those that were added."""
    added = np.array([run.is_added for run in runs], dtype=bool)
    start = int((~added).sum())
    points = sequence(start + count + 2 * int(added.sum()))
    is_fresh = np.arange(len(points)) >= start
    if added.any():
        known = np.array([run.x for run in runs]) / inputs.widths
        gaps, nearest = KDTree(points / inputs.widths).query(
            known, p=np.inf, distance_upper_bound=_SAME_POINT
        )
        is_fresh[nearest[np.where(added, np.isfinite(gaps), gaps == 0)]] = False
    return points[is_fresh][:count]
