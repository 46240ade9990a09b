"""What a study has spent, and what it must set aside for a run."""

from collections.abc import Callable
from math import floor

from uqflow.runs.run import Outcome
from uqflow.solvers.interface import run_cost
from uqflow.solvers.readings import has_gradient


class Budget:
    """A budget of solves. It learns from the outcomes what runs cost, and if they give gradients.

    `gradients` says whether to ask for them; with None, until a solver shows that it has none.
    `declared(gradient)` is the most that a run can cost, or None if the solver does not say.
    """

    def __init__(
        self, solves: float, gradients: bool | None, declared: Callable[[bool], float | None]
    ) -> None:
        self.solves, self.spent, self.successes = solves, 0.0, 0
        self._gradients, self._declared = gradients, declared
        self._max_cost, self._max_value_cost, self._has_gradient = 0.0, 0.0, False
        self.skips_gradients = False  # while they are worth less than the values that they cost

    def count(self, outcome: Outcome) -> None:
        self.spent += outcome.cost
        if outcome.failure is None:
            self.successes += 1
            self._max_cost = max(self._max_cost, outcome.cost)
            if has_gradient(outcome.readings):
                self._has_gradient = True
            else:
                self._max_value_cost = max(self._max_value_cost, outcome.cost)

    @property
    def buys_gradients(self) -> bool:
        if self._gradients is not None:
            return self._gradients
        if self.skips_gradients:
            return False
        return self._has_gradient or (not self.successes and self.solves >= 4)

    @property
    def knows_cost(self) -> bool:
        return self.successes > 0 or self._declared(self.buys_gradients) is not None

    def reserve(self, gradient: bool) -> float:
        """What to set aside for a run: the most that the solver declares or has taken."""
        if self._has_gradient and not gradient:
            return self._value_cost or self.reserve(True)
        is_untried = not self.successes or (gradient and not self._has_gradient)
        return max(self._declared(gradient) or run_cost(gradient) * is_untried, self._max_cost)

    @property
    def gradient_price(self) -> float:
        """How many plain runs cost as much as one with its gradient; 1 if none has had one."""
        if not self._has_gradient:
            return 1.0
        cost = self.reserve(True)
        return cost / self._value_cost if self._value_cost else min(cost, run_cost(True))

    @property
    def _value_cost(self) -> float:
        """The most that a plain run is declared to take, or has taken; 0 if neither is known."""
        return max(self._declared(False) or 0, self._max_value_cost)

    def affordable(self, reserved: float = 0) -> int:
        """How many more runs it pays for, beside those for which so much is `reserved`."""
        left = self.solves - self.spent - reserved
        return max(0, floor(left / self.reserve(self.buys_gradients) + 1e-9))
