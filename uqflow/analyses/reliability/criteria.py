"""What counts as a failure: the user's limits, checked, and then as an event of the surrogates."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from math import isfinite
from numbers import Real
from typing import Any, Literal

import numpy as np

from uqflow.analyses.failures import failure_classifier
from uqflow.analyses.fitting import Surrogates
from uqflow.arrays.labels import labelled
from uqflow.errors import InputError, listing, require_choice, suggestion
from uqflow.estimators.tails.estimates import rough_level
from uqflow.estimators.tails.events import Event, Limit

Levels = float | Mapping[str, float] | None  # for the one output, or by output
_SMALLEST = 1e-12  # of the probabilities that can be asked for


@dataclass(frozen=True)
class Criteria:
    """`reliability` says what each one means."""

    below: Levels = None
    above: Levels = None
    system: Literal["any", "all"] = "any"
    count_failed_runs: bool = False
    probability: float | None = None
    tail: Literal["upper", "lower"] = "upper"

    def __post_init__(self) -> None:
        require_choice("system", self.system, ("any", "all"))
        require_choice("tail", self.tail, ("upper", "lower"))
        stated, chance = self._stated, self.probability
        if bool(stated) == (chance is not None):
            raise InputError(
                "give either limits, as below=0 or above={'stress': 250}, or the probability whose "
                "level is wanted"
            )
        if chance is not None:
            require_small(chance)
        if self.count_failed_runs and (self.system == "all" or not stated):
            raise InputError('count_failed_runs needs limits, and system="any"')
        floors = {name: level for name, level, is_upper in stated if not is_upper}
        for name, level, is_upper in stated:
            if is_upper and self.system == "any" and floors.get(name, -np.inf) >= level:
                raise InputError(
                    f"every value is below {floors[name]:g} or above {level:g}, so every run would "
                    "fail; below and above say where failure is"
                )

    @property
    def outputs(self) -> list[str] | None:
        """Those that it names, unless a limit is for the one output whatever its name."""
        names = [name for name, _, _ in self._stated]
        return list(dict.fromkeys(filter(None, names))) if names and all(names) else None

    def check_outputs(self, outputs: Collection[str]) -> None:
        for name, _, _ in self._stated:
            if name and name not in outputs:
                raise InputError(f"there is a limit for {name!r}; {suggestion(name, outputs)}")
        if not self.outputs and len(outputs) > 1:
            example = f"above={{{next(iter(outputs))!r}: 1.0}}" if self._stated else "outputs=[...]"
            raise InputError(
                f"the outputs are {listing(map(repr, outputs))}; say which, as {example}"
            )

    def levels(self, outputs: Collection[str]) -> list[tuple[str, float, bool]]:
        """Each limit's output, its level, and whether failure is above that."""
        return [(name or next(iter(outputs)), level, side) for name, level, side in self._stated]

    def limits(self, surrogates: Surrogates) -> list[Limit]:
        """Those of the outputs. For a `probability`, there is one at about its level."""
        models, options = surrogates.models, surrogates.options
        if self.probability is None:
            return [Limit(name, models[name], at, side) for name, at, side in self.levels(models)]
        ((name, model),) = models.items()
        start = Limit(name, model, model.scaling.offset, self.tail == "upper")
        rng = np.random.default_rng([options.seed, 9])
        return [rough_level(start, options.inputs, self.probability, rng)]

    def event(self, of_outputs: list[Limit], surrogates: Surrogates) -> Event:
        """That of these `limits`, and of failed runs if they count."""
        table, is_stated = surrogates.table, self.probability is None
        limits = [limit.unwrapped() if is_stated else limit for limit in of_outputs]
        if self.count_failed_runs and table.failed.any():
            classifier, noise = failure_classifier(table.x, table.failed, surrogates.options.inputs)
            limits.append(Limit("", classifier, 0.0, True, noise**0.5, label="the run fails"))
        return Event(tuple(limits), self.system == "all")

    @property
    def _stated(self) -> list[tuple[str, float, bool]]:
        sides = ("below", self.below, False), ("above", self.above, True)
        return [
            (name, _number(f"{side}[{name!r}]" if name else side, level), is_upper)
            for side, given, is_upper in sides
            if given is not None
            for name, level in (labelled(given) or [("", given)] * (not isinstance(given, Mapping)))
        ]


def require_small(probability: Any) -> float:
    if not (isinstance(probability, Real) and _SMALLEST <= float(probability) <= 0.5):
        raise InputError(f"probability must be from {_SMALLEST:g} to 0.5, but is {probability!r}")
    return float(probability)


def _number(subject: str, level: Any) -> float:
    if isinstance(level, bool) or not (isinstance(level, Real) and isfinite(level)):
        raise InputError(f"{subject} must be a finite number, or a dict of them: {level!r:.80}")
    return float(level)
