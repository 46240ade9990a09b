"""In which batches the runs of a design study are planned."""

import numpy as np

from uqflow.budget.schedule import TailSchedule, fewest_runs


class DesignSchedule(TailSchedule):
    """A third of the runs over the whole box, and then small batches."""

    @property
    def initial(self) -> int:
        usual = fewest_runs(self.inputs, gradients=self.gradients)
        size = int(np.clip(self.runs // 3, min(usual, self.inputs + 3), 2 * usual))
        return self.added if self.added >= size else self._filled(size)


class StepSchedule(TailSchedule):
    """In a trust region: the fewest runs that give a slope, and then one step for each worker."""

    fewest_to_learn_from = 2
    keeps_gradients = True

    @property
    def initial(self) -> int:
        return max(first_steps(self.inputs, gradients=self.gradients), self.added)

    def batch(self, planned: int, unfinished: int = 0, wanted: int = 1) -> int:
        size = self.initial - planned
        return min(
            size if size > 0 else max(self.workers - unfinished, wanted), self.runs - planned
        )


def first_steps(inputs: int, *, gradients: bool) -> int:
    return 2 if gradients else inputs + 2
