"""An input that takes one of a few listed values: numbers, or the names of categories."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Set
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array, as_floats
from uqflow.errors import InputError
from uqflow.inputs.marginal import NEARLY_ALL, Marginal
from uqflow.limits import MOST_CATEGORIES

_ROUNDING = 0.011  # of the probabilities' sum: three times 0.33 will do

Labels = tuple[str, ...] | tuple[float, ...]


def choice(
    values: Sequence[float | str] | Mapping[Any, float], probabilities: ArrayLike | None = None
) -> Marginal:
    """Make an input that takes one of a few values.

    Args:
        values: Two or more numbers, or from two to 100 texts; or a dict from each to its
            probability. True and False count as 1 and 0. Texts are categories, and have no order.
            x then holds the position in this list, from 0, and templates, commands and tables get
            the text.
        probabilities: One for each value, adding up to one. By default all are as likely. A value
            with none keeps its position, and is never run.

    Returns:
        A distribution, to use as an input. Its `ppf` method gives the quantiles.

    Raises:
        InputError: If texts and numbers are mixed, a value is repeated, or the probabilities do not
            fit.

    Examples:
        >>> uq.distributions.choice([1.0, 2.5, 7.0], [0.6, 0.3, 0.1]).ppf([0.5, 0.8, 0.95])
        array([1. , 2.5, 7. ])
        >>> uq.distributions.choice({"steel": 0.7, "brass": 0.3}).ppf([0.5, 0.8])
        array([0., 1.])
    """
    if isinstance(values, Mapping):
        if probabilities is not None:
            raise InputError("a dict of values holds their probabilities; do not give them twice")
        probabilities = list(values.values())
    labels = read_labels("the values of a choice", values, most_numbers=np.inf)
    categories = tuple(label for label in labels if isinstance(label, str))
    levels = np.array(range(len(labels)) if categories else labels, dtype=float)
    shares = _shares(probabilities, labels)
    if 1 - shares.max() <= 2 * NEARLY_ALL[0]:
        raise InputError(
            f"a choice needs two or more values that can occur, but {labels[shares.argmax()]!r} is "
            "certain, or all but; give a constant as the plain value"
        )
    return weighted(levels, shares, categories)


def weighted(levels: Array, shares: Array, categories: tuple[str, ...] = ()) -> Marginal:
    """The distribution with these `shares` at these `levels`, which may be `categories`' places."""
    order = [i for i in np.argsort(levels) if shares[i]]
    levels, shares = levels[order], shares[order]
    ppf = partial(_quantiles, levels, np.cumsum(shares)[:-1])
    return Marginal(
        ppf, True, categories, tuple(levels.tolist()), tuple(shares.tolist()), name="choice"
    )


def read_labels(subject: str, values: Any, most_numbers: float = MOST_CATEGORIES) -> Labels:
    """Distinct texts, or distinct finite numbers, as Python's own types."""
    if isinstance(values, str | bytes | Set) or not isinstance(values, Iterable):
        raise InputError(f'{subject} must be a list, such as ["steel", "brass"]: {values!r:.80}')
    given = [each.item() if isinstance(each, np.generic) else each for each in values]
    texts = [each for each in given if isinstance(each, str)]
    for each in given:
        is_number = isinstance(each, Real) and np.isfinite(float(each))
        if not (each.strip() if isinstance(each, str) else is_number):
            raise InputError(f"{subject} must be finite numbers or texts, but one is {each!r:.80}")
        if texts and is_number:
            raise InputError(
                f"{subject} mix text and numbers, as {texts[0]!r} and {each!r}; write all as text "
                "if they are categories"
            )
    if not given:
        raise InputError(f"{subject} are missing: the list is empty")
    if len(given) > (MOST_CATEGORIES if texts else most_numbers):
        raise InputError(
            f"{subject} number {len(given):,}, and the limit is {MOST_CATEGORIES} categories; "
            "group them, or describe them by their properties"
        )
    if repeats := [each for each, count in Counter(given).items() if count > 1]:
        raise InputError(f"{subject} have {repeats[0]!r} more than once")
    return tuple(given)


def _quantiles(levels: Array, steps: Array, p: Array) -> Array:
    return np.where((p >= 0) & (p <= 1), levels[np.searchsorted(steps, p)], np.nan)


def _shares(probabilities: ArrayLike | None, labels: Labels) -> Array:
    if probabilities is None:
        return np.full(len(labels), 1 / len(labels))
    shares = as_floats("probabilities", probabilities)
    if shares.shape != (len(labels),):
        raise InputError(
            f"there are {len(labels)} values, but the probabilities have shape {shares.shape}; "
            "give one for each"
        )
    for label, share in zip(labels, shares, strict=True):
        if not share >= 0:
            raise InputError(f"the probability of {label!r} must be 0 or more, but is {share:g}")
    if abs(shares.sum() - 1) > _ROUNDING:
        raise InputError(
            f"the probabilities add up to {shares.sum():g}, not to 1; if they are weights, divide "
            "them by their sum"
        )
    return np.asarray(shares / shares.sum())
