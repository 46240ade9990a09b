"""The objective and the constraints of a design, each as it is shown and as it is searched."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from scipy.special import ndtr

from uqflow.analyses.optimisation.formulas import (
    Formula,
    Statistic,
    UserFunction,
    minus,
    names_in,
    with_means,
)
from uqflow.analyses.optimisation.parser import Parser
from uqflow.errors import InputError
from uqflow.estimators.functionals import Below, Quantile, ScoreBelow

Stated = str | Callable[[Any], Any]
_RAREST = 1e-9  # of the limits on a probability


@dataclass(frozen=True)
class Criterion:
    """An objective or, with a `limit`, a constraint."""

    text: str
    shown: Formula
    sign: int  # 1 if that should be low, and -1 if high
    limit: float | None = None

    @property
    def is_probability(self) -> bool:
        return isinstance(self.shown, Statistic) and isinstance(self.shown.functional, Below)

    @property
    def searched(self) -> Formula:
        """A stand-in that should be low or, for a constraint, at most zero.

        A probability is flat wherever it is tiny, so it is searched by its normal score, and a
        limit on it as a limit on the quantile of its margin.
        """
        shown = self.shown
        if isinstance(shown, Statistic) and self.is_probability:
            margin = shown.argument if self.sign > 0 else minus(0.0, shown.argument)
            if self.limit is None:
                return Statistic(ScoreBelow(), margin)
            allowed = self.limit if self.sign > 0 else 1 - self.limit
            return minus(0.0, Statistic(Quantile(allowed), margin))
        limit = self.limit or 0.0
        return minus(shown, limit) if self.sign > 0 else minus(limit, shown)

    @property
    def names(self) -> list[str]:
        return names_in(self.shown)

    def shown_for(self, searched: Any) -> Any:
        """An objective's own value, from that of its stand-in."""
        return ndtr(self.sign * searched) if self.is_probability else self.sign * searched

    def given(self, variables: Collection[str]) -> "Criterion":
        """With every bare name but those of the design `variables` standing for its mean."""
        return replace(self, shown=with_means(self.shown, variables))


def read_criteria(
    minimise: Stated | None, maximise: Stated | None, subject_to: Stated | Sequence[Stated]
) -> list[Criterion]:
    """The objective, and then the constraints."""
    if (minimise is None) == (maximise is None):
        raise InputError('give either minimise or maximise, such as minimise="mean(drag)"')
    word, given = ("minimise", minimise) if maximise is None else ("maximise", maximise)
    formula = UserFunction(given) if callable(given) else Parser(_text(given, word), word).number()
    if isinstance(formula, float):
        raise InputError(f"{word} {given!r} is a constant")
    criteria = [Criterion(_label(given), formula, 1 if maximise is None else -1)]
    is_one = isinstance(subject_to, str) or callable(subject_to)
    if not (is_one or isinstance(subject_to, Sequence)):
        raise InputError(f"subject_to must be a list of constraints, but is {subject_to!r:.80}")
    for number, each in enumerate([subject_to] if is_one else subject_to):  # type: ignore[arg-type]
        criteria += _constraints(each, f"subject_to[{number}]")
    return criteria


def _constraints(given: Any, subject: str) -> list[Criterion]:
    if callable(given):
        return [Criterion(f"{_label(given, subject)} <= 0", UserFunction(given), 1, 0.0)]
    found, sides = [], Parser(_text(given, subject), subject).comparisons()
    for text, lesser, greater in sides:
        text = given.strip() if len(sides) == 1 else text
        if isinstance(greater, float):
            found.append(Criterion(text, lesser, 1, greater))
        elif isinstance(lesser, float):
            found.append(Criterion(text, greater, -1, lesser))
        else:
            found.append(Criterion(text, minus(lesser, greater), 1, 0.0))
        if isinstance(found[-1].shown, float):
            raise InputError(f"{subject} {text!r} compares two numbers")
        if found[-1].is_probability and not _RAREST <= (found[-1].limit or 0) <= 1 - _RAREST:
            raise InputError(
                f"{subject} {text!r}: the limit of a probability must lie between {_RAREST:g} and 1"
            )
    return found


def _text(given: Any, subject: str) -> str:
    if not isinstance(given, str):
        raise InputError(f"{subject} must be a text or a function, but is {given!r:.80}")
    return given


def _label(given: Any, otherwise: str = "objective") -> str:
    name = given.strip() if isinstance(given, str) else getattr(given, "__name__", "<")
    return otherwise if name.startswith("<") else str(name)
