"""The inputs again, with other distributions or with values for some of them."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from uqflow.arrays import Array
from uqflow.errors import InputError, require_choice
from uqflow.inputs.choice import weighted
from uqflow.inputs.joint import Inputs
from uqflow.inputs.joint_sample import FEWEST_ROWS
from uqflow.inputs.marginal import Marginal


def changed(inputs: Inputs, changes: Mapping[str, Any]) -> Inputs:
    """Replace the distributions of some inputs, or set them to values.

    A new distribution keeps its ranks beside the others. A value is taken as known, so the inputs
    that depend on it get their conditional distribution.
    """
    if not (isinstance(changes, Mapping) and changes):
        raise InputError(f'the changes must look like {{"load": 900}}, but are {changes!r:.80}')
    for name in changes:
        if name in inputs.groups and name not in inputs.names:
            raise InputError(f"{name!r} is a random field, and another one needs a new study")
        require_choice("input", name, inputs.names)
    new = {inputs.names.index(name): _marginal(inputs, name, changes[name]) for name in changes}
    return _of_rows(inputs, new) if inputs.joint_sample else _of_copula(inputs, new)


def _marginal(inputs: Inputs, name: str, given: Any) -> Marginal:
    """Categories keep the positions by which the models know them."""
    known = inputs.categories.get(name, ())
    if known and not isinstance(given, Marginal):
        require_choice(f"{name}: category", given, known)
        given = Marginal.constant(given)
    marginal = Marginal.of(given, f"input {name!r}")
    if bool(known) != bool(marginal.categories):
        raise InputError(f"input {name!r} was {'a category' if known else 'a number'} in the runs")
    if not known:
        return marginal
    texts = [marginal.categories[int(place)] for place in marginal.values]
    for text in texts:
        require_choice(f"{name}: category", text, known)
    places = np.array([known.index(text) for text in texts], dtype=float)
    return weighted(places, np.array(marginal.probabilities), known)


def _of_copula(inputs: Inputs, new: dict[int, Marginal]) -> Inputs:
    marginals = [new.get(column, each) for column, each in enumerate(inputs.marginals)]
    means, covariance = np.zeros(len(inputs)), inputs.correlation.copy()
    for i in (column for column, each in new.items() if each.is_constant):
        if np.count_nonzero(inputs.correlation[i]) > 1:
            score = _normal_score(inputs, i, new[i].values[0])
            slopes = covariance[i] / covariance[i, i]
            means += slopes * (score - means[i])
            covariance -= np.outer(slopes, covariance[i])
        covariance[i] = covariance[:, i] = np.eye(len(inputs))[i]
    stds = np.sqrt(covariance.diagonal())
    for i in np.flatnonzero(stds < 1).tolist():
        shifted = partial(_conditional_quantiles, marginals[i], means[i], stds[i])
        own = marginals[i]
        marginals[i] = replace(own, function=shifted, values=(), name=f"conditional {own.name}")
    correlation = np.where(np.eye(len(inputs)), 1.0, covariance / np.outer(stds, stds))
    return Inputs(dict(zip(inputs.names, marginals, strict=True)), correlation)


def _normal_score(inputs: Inputs, column: int, value: float) -> float:
    marginal = inputs.marginals[column]
    if marginal.is_discrete or not 0 < (share := marginal.share_below(value)) < 1:
        raise InputError(
            f"{inputs.names[column]!r} is correlated, and {value:g} does not fix its rank; "
            "give a distribution for it instead"
        )
    return float(ndtri(share))


def _conditional_quantiles(marginal: Marginal, mean: float, std: float, shares: Array) -> Array:
    return marginal.ppf(ndtr((mean + std * ndtri(shares)).clip(-8, 8)))


def _of_rows(inputs: Inputs, new: dict[int, Marginal]) -> Inputs:
    assert inputs.joint_sample
    rows, is_kept = inputs.joint_sample.rows.copy(), np.ones(len(inputs.joint_sample.rows), bool)
    for column, marginal in new.items():
        if marginal.is_constant:
            is_kept &= rows[:, column] == marginal.values[0]
            continue
        ties = np.random.default_rng(column).random(len(rows))
        order = np.lexsort([ties, rows[:, column]])
        rows[order, column] = marginal.ppf((np.arange(len(rows)) + 0.5) / len(rows))
    if is_kept.sum() < FEWEST_ROWS:
        raise InputError(
            f"only {is_kept.sum()} rows of the joint sample have these values, and {FEWEST_ROWS} "
            "are needed; give a narrow distribution instead"
        )
    frame = pd.DataFrame(rows[is_kept], columns=inputs.names)
    for name, texts in inputs.categories.items():
        frame[name] = pd.Categorical.from_codes(frame[name].astype(int), texts)
    return Inputs(frame)
