"""How many runs to make before the surrogate is consulted again."""

from dataclasses import dataclass
from math import ceil

_STEERED_EQUATIONS = 2500  # past this, refits cost much and placing runs gains little


@dataclass(frozen=True)
class Schedule:
    runs: int  # that the whole budget pays for
    inputs: int
    gradients: bool
    workers: int
    adaptive: bool
    may_stop: bool  # at a target

    @property
    def first(self) -> int:
        """The size of the first design, which is spread evenly."""
        fewest = 4 if self.gradients else self.inputs + 4
        if self.may_stop:
            return self._filled(max(fewest, min(self.runs // 2, 2 * fewest)))
        return (
            self._filled(max(fewest, self.runs // 2)) if self.steers(self.runs // 2) else self.runs
        )

    def steers(self, done: int) -> bool:
        return self.adaptive and done * (1 + self.gradients * self.inputs) <= _STEERED_EQUATIONS

    def batch(self, done: int) -> int:
        """Two batches finish a budget. With a target, each adds a quarter to the runs so far."""
        if done < self.first:
            size = self.first - done
        else:
            size = self._filled(done / 4 if self.may_stop else (self.runs - self.first) / 2)
        return min(size, self.runs - done)

    def _filled(self, runs: float) -> int:
        """Rounded up to fill the workers; always to pairs, so that one and two workers agree."""
        unit = max(self.workers, 2)
        return unit * max(ceil(runs / unit), 1)
