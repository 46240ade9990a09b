"""What a study has spent, and what it must set aside for a run."""

from collections.abc import Callable, Sequence
from math import floor, inf
from statistics import median_low

from uqflow.records.run import Outcome
from uqflow.solvers.interface import run_cost
from uqflow.solvers.readings import has_gradient

ROUNDING = 1e-9  # of sums of costs
_UNMEASURED = 0.1  # what a cheaper level's solve is taken to cost, until runs are timed
_MOST_LOST = 3  # adjoints that may fail before one succeeds, unless gradients are asked for


class Account:
    """The runs of one level of fidelity, in its own solves.

    It learns from the outcomes what runs cost, and if they give gradients. `gradients` says whether
    to ask for them; with None, until the solver shows that it has none. `declared(gradient)` is the
    most that a run can cost, or None if the solver does not say. Unless it is told to, it buys no
    gradient whose run costs `break_even` plain ones, as those would give as many numbers.
    """

    def __init__(
        self,
        gradients: bool | None,
        declared: Callable[[bool], float | None],
        *,
        tries_gradients: bool = True,
        may_skip_gradients: bool = False,
        break_even: float = inf,
    ) -> None:
        self.spent, self.successes = 0.0, 0
        self.seconds: list[float] = []  # of a solve, in each run that was timed
        self.may_skip_gradients = may_skip_gradients
        self.skips_gradients = False  # while they are worth less than the values that they cost
        self._gradients, self._declared, self._tries = gradients, declared, tries_gradients
        self._max_cost, self._max_value_cost, self._has_gradient = 0.0, 0.0, False
        self._break_even = break_even
        self._lost = 0  # runs that paid for a gradient, and have none

    def count(self, outcome: Outcome) -> None:
        self.spent += outcome.cost
        if outcome.failure is None:
            self.successes += 1
            self.seconds += [outcome.seconds / outcome.cost] * (outcome.seconds > 0)
            self._max_cost = max(self._max_cost, outcome.cost)
            if has_gradient(outcome.readings):
                self._has_gradient = True
            elif self._has_paid_for_gradient(outcome):
                self._lost += 1
            else:
                self._max_value_cost = max(self._max_value_cost, outcome.cost)

    def owes_gradient(self, outcome: Outcome) -> bool:
        """Should a run that was asked for one have it, or may the solver just have none?"""
        return bool(self._gradients or self._has_gradient or self._has_paid_for_gradient(outcome))

    def _has_paid_for_gradient(self, outcome: Outcome) -> bool:
        plain, full = self._declared(False), self._declared(True)
        return plain is not None and full is not None and plain < outcome.cost <= full

    @property
    def buys_gradients(self) -> bool:
        if self._gradients is not None:
            return self._gradients
        full = self._declared(True) or self._max_cost * self._has_gradient
        if self.skips_gradients or full >= self._break_even * (self._value_cost or 1):
            return False
        return self._has_gradient or (self._tries and self.successes == self._lost < _MOST_LOST)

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


class Budget:
    """So many `solves` of the finest level, with an account for each level, cheapest first.

    `costs` are of one solve of each level. With None they are to be measured.
    """

    def __init__(
        self, solves: float, levels: Sequence[Account], costs: Sequence[float] | None = (1.0,)
    ) -> None:
        self.solves, self.levels, self.finest = solves, levels, levels[-1]
        self.measures_costs = costs is None
        self.costs = list(costs or [*[_UNMEASURED] * (len(levels) - 1), 1.0])
        self.spent_on_check = 0.0  # of the gradient

    @property
    def spending(self) -> list[float]:
        """What the runs of each level have taken."""
        return [level.spent * cost for level, cost in zip(self.levels, self.costs, strict=True)]

    @property
    def spent(self) -> float:
        return round(self.spent_on_check + sum(self.spending), 10)

    @property
    def successes(self) -> int:
        return self.finest.successes

    @property
    def buys_gradients(self) -> bool:
        return self.finest.buys_gradients

    @property
    def knows_cost(self) -> bool:
        return self.finest.knows_cost

    def price(self, level: int = -1, gradient: bool | None = None) -> float:
        """What to set aside for a run of this level; by default as it would now be asked for."""
        account = self.levels[level]
        wanted = account.buys_gradients if gradient is None else gradient
        return self.costs[level] * account.reserve(wanted)

    def affordable(self, reserved: float = 0, level: int = -1) -> int:
        """How many more runs it pays for, beside those for which so much is `reserved`."""
        return max(0, floor((self.solves - self.spent - reserved) / self.price(level) + ROUNDING))

    def measure_costs(self) -> None:
        """From the median run times, unless the runs made would then have passed the budget."""
        if not (self.measures_costs and self.finest.seconds):
            return
        before, unit = self.costs, median_low(self.finest.seconds)
        self.costs = [
            float(f"{median_low(level.seconds) / unit:.2g}") if level.seconds else cost
            for level, cost in zip(self.levels, before, strict=True)
        ]
        if self.spent > self.solves:
            self.costs = before
