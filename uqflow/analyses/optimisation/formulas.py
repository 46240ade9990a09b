"""Arithmetic on design variables and on statistics of outputs, as a tree that can be evaluated."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from uqflow.arrays import Array
from uqflow.estimators.functionals import Functional, statistic_named


@dataclass(frozen=True)
class Name:
    """An input or an output."""

    name: str


@dataclass(frozen=True)
class Apply:
    operation: str  # a key of `OPERATIONS`
    arguments: tuple["Formula", ...]


@dataclass(frozen=True)
class Statistic:
    functional: Functional
    argument: "Formula"  # which has a value at each point of the inputs


@dataclass(frozen=True)
class UserFunction:
    function: Callable[[Any], Any]  # of the design


Leaf = Name | Statistic | UserFunction
Formula = float | Apply | Leaf


def _on_one_scale(margins: tuple[Array, ...]) -> list[Array]:
    """Each over its std along the sample, which keeps its sign and makes them comparable."""
    stds = (np.std(np.atleast_1d(each), axis=-1, keepdims=True) for each in margins)
    return [each / np.where(std > 0, std, 1) for each, std in zip(margins, stds, strict=True)]


FUNCTIONS: dict[str, Callable[..., Array]] = {
    **{name: getattr(np, name) for name in ("abs", "sqrt", "exp", "log", "sin", "cos", "tan")},
    "min": lambda *values: reduce(np.minimum, values),
    "max": lambda *values: reduce(np.maximum, values),
}
OPERATIONS: dict[str, Callable[..., Array]] = {
    **FUNCTIONS,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    # An event is a margin that is negative where it happens.
    "or": lambda *margins: reduce(np.minimum, _on_one_scale(margins)),
    "and": lambda *margins: reduce(np.maximum, _on_one_scale(margins)),
}


def evaluate(formula: Formula, value_of: Callable[[Leaf], Any]) -> Any:
    """Work a formula out, given what says the values of its leaves."""
    if isinstance(formula, Apply):
        arguments = [evaluate(each, value_of) for each in formula.arguments]
        with np.errstate(all="ignore"):
            return OPERATIONS[formula.operation](*arguments)
    return formula if isinstance(formula, float) else value_of(formula)


def leaves(formula: Formula) -> Iterator[Leaf]:
    """Those that `evaluate` asks for, so not those within a statistic."""
    if isinstance(formula, Apply):
        for each in formula.arguments:
            yield from leaves(each)
    elif not isinstance(formula, float):
        yield formula


def names_in(formula: Formula) -> list[str]:
    """All the names that it has, also within its statistics, once each."""
    found = []
    for leaf in leaves(formula):
        if isinstance(leaf, Statistic):
            found += names_in(leaf.argument)
        elif isinstance(leaf, Name):
            found.append(leaf.name)
    return [*dict.fromkeys(found)]


def with_means(formula: Formula, variables: Collection[str]) -> Formula:
    """Put its mean in the place of each bare name but those of the design `variables`."""
    if isinstance(formula, Apply):
        return Apply(formula.operation, tuple(with_means(e, variables) for e in formula.arguments))
    if isinstance(formula, Name) and formula.name not in variables:
        return Statistic(statistic_named("mean"), formula)
    return formula


def minus(first: Formula, second: Formula) -> Formula:
    return Apply("-", (first, second))
