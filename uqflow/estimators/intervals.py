"""The 90% interval of a statistic, from the surrogate's uncertainty and the sampling error."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri, stdtrit

from uqflow.arrays import Array


class Interval(NamedTuple):
    """An estimate and its 90% interval."""

    estimate: Array
    lower: Array
    upper: Array

    def clipped(self, lowest: ArrayLike, highest: ArrayLike) -> "Interval":
        return Interval(*(np.clip(part, lowest, highest) for part in self))


def interval(
    pooled: Array,
    repeats: Array,
    deviations: Array,
    unseen: ArrayLike = 0.0,
    likely: Array | None = None,
) -> Interval:
    """Join the uncertainties of a statistic.

    `pooled` is its value for the surrogate's mean, `repeats` (k, ...) the same on parts of the
    sample, and `deviations` (draws, ...) what each drawn function changes, on common points.
    `unseen` is the standard deviation of a further error, which the draws do not show.
    The estimate moves by the median of the deviations, or of the `likely` ones if they are given.
    """
    count, draws = len(repeats), len(deviations)
    rng, error = np.random.default_rng(0), repeats.std(axis=0, ddof=1) / np.sqrt(count)
    first, second = ((rng.permutation(draws) + 0.5) / draws for _ in range(2))
    sampling = np.multiply.outer(stdtrit(count - 1, first), error)
    further = np.multiply.outer(ndtri(second), np.broadcast_to(unseen, error.shape))
    lower, upper = pooled + np.quantile(deviations + sampling + further, [0.05, 0.95], axis=0)
    shift = np.median(deviations if likely is None else likely, axis=0)
    return Interval(np.clip(pooled + shift, lower, upper), lower, upper)


def as_frame(found: Interval, index: Any) -> pd.DataFrame:
    """With the columns estimate, lower and upper."""
    return pd.DataFrame(found._asdict(), index=np.atleast_1d(index))


class Bounded(NamedTuple):
    """One number with its 90% interval."""

    estimate: float
    lower: float
    upper: float

    @classmethod
    def of(cls, found: Interval) -> "Bounded":
        return cls(*map(float, found))
