"""What a study's first runs show of its end, so that it is refused while its budget is left."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np

from uqflow.errors import InputError, SolverError, UqflowWarning, listing
from uqflow.limits import MOST_EQUATIONS
from uqflow.runs.ledger import Ledger
from uqflow.runs.table import tabulate

_WARN_AFTER, _FEWEST_TO_REFUSE = 5, 8  # successful runs without a number for some output


class Outlook:
    """Checks that are made before each run, until they have passed once.

    Leave out `check_size` if the study may stop at a target, or its fits use no gradients.
    """

    def __init__(self, ledger: Ledger, inputs: Sequence[str], *, check_size: bool) -> None:
        self._ledger, self._inputs = ledger, inputs
        self._size_fits, self._has_all_outputs, self._has_warned = not check_size, False, False

    def require_small_enough(self) -> None:
        """The first success shows how many derivatives a run gives, and what it costs."""
        budget = self._ledger.budget
        if self._size_fits or not budget.successes:
            return
        runs = self._ledger.store.runs
        sizes = [
            max(1 + np.isfinite(each.gradient or []).sum() for each in readings.values())
            for readings in (run.attempts[-1].readings for run in runs if run.succeeded)
        ]
        to_come = budget.affordable() * (sizes[-1] if budget.buys_gradients else 1)
        if to_come and (total := sum(sizes) + to_come) > MOST_EQUATIONS:
            raise InputError(
                f"the budget buys {total:,} values and derivatives, and a fit takes up to "
                f"{MOST_EQUATIONS:,}; lower the budget, or do without gradients"
            )
        self._size_fits = True

    def require_numbers(self, outputs: Callable[[], Sequence[str]], *, are_stated: bool) -> None:
        """Warn of an output that is NaN in every run so far. Refuse it a third of the way in.

        One that the user has not stated is never refused: the result just leaves it out.
        """
        ledger, successes = self._ledger, self._ledger.budget.successes
        if self._has_all_outputs or successes < _WARN_AFTER:
            return
        table = tabulate(ledger.store.runs, self._inputs, outputs())
        empty = [repr(name) for name, each in table.outputs.items() if np.isnan(each.values).all()]
        self._has_all_outputs = not empty
        problem = f"output {listing(empty)} is not a number in any of {successes} runs"
        if empty and are_stated and successes >= max(_FEWEST_TO_REFUSE, ledger.affordable / 2):
            raise SolverError(
                f"{problem}. Leave it out of `outputs`, or mend the solver and use a new folder. "
                "If it is only rarely a number, a larger budget goes on"
            )
        if empty and not self._has_warned:
            self._has_warned = True
            warnings.warn(f"{problem} so far", UqflowWarning, stacklevel=2)
