"""All that an estimator may know of a model."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from uqflow.arrays import Array
from uqflow.gp.realisations import Functions


class Surrogate(Protocol):
    """A belief about one number as a function of the inputs x, (m, d). `Model` is one."""

    def predict(self, x: Array) -> Array:
        """The best guess, (m,)."""

    def predict_std(self, x: Array) -> Array:
        """The posterior std, (m,), which more runs would lower."""

    def predict_covariance(self, x: Array) -> Array:
        """The posterior covariance, (m, m)."""

    def realisations(self, anchors: Array, count: int, rng: np.random.Generator) -> Functions:
        """Functions drawn from the posterior, which are most exact near the `anchors`."""

    def sloped(self, level: float, *, is_upper: bool) -> "tuple[Surrogate, float, bool]":
        """State the passing of a level by a function that is not flat there, its level and side."""

    @property
    def scatter(self) -> float:
        """The std of a run about the function, which more runs would not lower."""

    @property
    def spread(self) -> float:
        """The usual size of the output's changes. It is positive."""

    @property
    def is_constant(self) -> bool:
        """Did all its runs give the same value, with no slope?"""

    @property
    def approximation(self) -> Callable[[Array], Array] | None:
        """A cheaper function close to `predict`, if there is one, for use as a control variate."""

    @property
    def work_per_point(self) -> int:
        """About how many exponentials one prediction takes."""
