"""What a study's first runs show of its end, so that it is refused while its budget is left."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from uqflow.budget.ledger import Ledger
from uqflow.errors import InputError, SolverError, UqflowWarning, listing
from uqflow.limits import MOST_EQUATIONS, MOST_FIELD_NUMBERS
from uqflow.records.fields import naming
from uqflow.records.grids import comparable
from uqflow.records.outputs import output_names, reading_of
from uqflow.records.run import Run
from uqflow.records.table import require_few_outputs
from uqflow.solvers.field_readings import FieldReading

_WARN_AFTER, _FEWEST_TO_REFUSE = 5, 8  # successful runs without a number for some output


class Outlook:
    """Checks that are made before each run, until they have passed once.

    Leave out `check_size` if the study may stop at a target, or its fits use no gradients.
    """

    def __init__(self, ledger: Ledger, outputs: Sequence[str] | None, *, check_size: bool) -> None:
        self._ledger, self._outputs, self._check_size = ledger, outputs, check_size
        self._size_fits, self._has_all_outputs, self._has_warned = False, False, False

    def require_small_enough(self) -> None:
        """The first success shows how many derivatives a run gives, and what it costs."""
        budget = self._ledger.budget
        if self._size_fits or not budget.successes:
            return
        runs = self._successes()[-1]  # a cheaper level gets no more runs than a fit can take
        require_few_outputs(names := self._outputs or output_names(runs))
        sizes = [
            max(1 + _derivatives(each.gradient) for each in run.attempts[-1].readings.values())
            for run in runs
        ]
        to_come = budget.affordable() * (sizes[-1] if budget.buys_gradients else 1)
        if to_come and (total := sum(sizes) + to_come) > MOST_EQUATIONS and self._check_size:
            raise InputError(
                f"the budget buys {total:,} values and derivatives, and a fit takes up to "
                f"{MOST_EQUATIONS:,}; lower the budget, or do without gradients"
            )
        for place, name in enumerate(names if to_come else ()):
            if isinstance(field := reading_of(runs[-1], name, place), FieldReading):
                each = field.values.size
                if budget.buys_gradients and field.gradient is not None:
                    each += field.gradient.size
                if (total := each * (len(runs) + budget.affordable())) > MOST_FIELD_NUMBERS:
                    raise InputError(
                        f"the budget buys {total:,} values and derivatives of {name!r}, and a "
                        f"field takes up to {MOST_FIELD_NUMBERS:,}; lower the budget, return fewer "
                        "entries, do without gradients, or leave it out of `outputs`"
                    )
        self._size_fits = True

    def require_numbers(self, outputs: Callable[[], Sequence[str]], *, are_stated: bool) -> None:
        """Warn of an output that is NaN in every run so far. Refuse it a third of the way in.

        One that the user has not stated is never refused: the result just leaves it out.
        """
        ledger, successes = self._ledger, self._ledger.budget.successes
        if self._has_all_outputs or successes < _WARN_AFTER:
            return
        *_, runs = levels = self._successes()
        if are_stated or len(outputs()) == 1:
            for own, (place, name) in product(levels, enumerate(outputs())):
                _require_comparable(name, {run.number: reading_of(run, name, place) for run in own})
        empty = [
            repr(name)
            for place, name in enumerate(outputs())
            if not any((each := reading_of(run, name, place)) and each.has_value for run in runs)
        ]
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

    def _successes(self) -> list[list[Run]]:
        """By level."""
        runs, levels = self._ledger.store.runs, range(len(self._ledger.budget.levels))
        return [[run for run in runs if run.succeeded and run.level == level] for level in levels]


def _require_comparable(name: str, readings: Mapping[int, Any]) -> None:
    fields = {
        n: each for n, each in readings.items() if isinstance(each, FieldReading) and each.has_value
    }
    if fields:
        with naming(name):
            comparable(fields)


def _derivatives(gradient: Any) -> int:
    """By how many inputs a number or a field has any."""
    return 0 if gradient is None else int(np.isfinite(np.atleast_2d(gradient)).any(axis=0).sum())
