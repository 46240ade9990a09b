"""The hyperparameters, what a user may say about them, and the space in which they are sought."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from uqflow.arrays import Array, Indices, as_floats, require
from uqflow.errors import InputError
from uqflow.gp.hyperparameters import Hyperparameters


@dataclass(frozen=True)
class Estimate:
    """Asks `fit` to estimate a hyperparameter, between bounds if they are given.

    An error is estimated as one factor times `scale`, such as each run's residual, and the bounds
    apply to that factor. Where a gradient's scale does not vary by input, each input's root mean
    square derivative multiplies it, so the factor is a relative error.
    """

    lower: ArrayLike | None = None
    upper: ArrayLike | None = None
    scale: ArrayLike | None = None

    @property
    def is_bounded(self) -> bool:
        return self.lower is not None or self.upper is not None


def log_bounds(
    name: str, setting: ArrayLike | Estimate | None, unit: Array, default: tuple[float, float]
) -> tuple[Array, Array]:
    """The logarithms of the bounds that `setting` means, in multiples of `unit`.

    A plain number fixes the hyperparameter: its two bounds are equal.
    """

    def scaled(bound: ArrayLike) -> Array:
        given = as_floats(name, bound)
        if given.size != 1 and given.shape != unit.shape:
            each = f" or {unit.size}, one per input" if unit.size > 1 else ""
            raise InputError(f"{name} has shape {given.shape}; expected one number{each}")
        require(name, given, np.isfinite(given) & (given > 0), "positive and finite")
        return np.log(given.ravel()) - np.log(unit)

    wanted = Estimate() if setting is None else setting
    if not isinstance(wanted, Estimate):
        return scaled(wanted), scaled(wanted)
    lower, upper = (np.full(unit.shape, np.log(bound)) for bound in default)
    if wanted.upper is not None:
        upper = scaled(wanted.upper)
        lower = np.minimum(lower, upper - 1)
    if wanted.lower is not None:
        lower = scaled(wanted.lower)
        upper = np.maximum(upper, lower + 1) if wanted.upper is None else upper
    if (lower > upper).any():
        raise InputError(f"{name} has a lower bound above its upper bound")
    return lower, upper


@dataclass(frozen=True)
class SearchSpace:
    """Bounds on `Hyperparameters.logs`, and how the ranges may move."""

    lower: Array
    upper: Array
    shared: bool = False  # the ranges move together
    rotating: bool = False  # their axes turn

    def clip(self, hyper: Hyperparameters) -> Hyperparameters:
        return Hyperparameters(hyper.logs.clip(self.lower, self.upper), hyper.axes)

    def fixing(self, index: int | slice, log: float | Array) -> "SearchSpace":
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[index] = upper[index] = log
        return replace(self, lower=lower, upper=upper)

    def on_bound(self, hyper: Hyperparameters) -> Indices:
        gap = np.minimum(hyper.logs - self.lower, self.upper - hyper.logs)
        return np.flatnonzero((gap < 1e-6) & (self.lower < self.upper))


class Chart:
    """An optimiser's coordinates around `origin`: a step for each free logarithm, then angles."""

    def __init__(self, space: SearchSpace, origin: Hyperparameters) -> None:
        d = len(origin.axes)
        free = space.lower < space.upper
        moves = np.diag(free.astype(float))
        if space.shared:
            moves = np.vstack([moves[:d].sum(axis=0), moves[d:]])
        self.origin, self._moves = origin, moves[moves.any(axis=1)]
        self._planes = np.triu_indices(d, 1) if space.rotating else ((), ())
        lowest = np.where(self._moves, space.lower - origin.logs, -np.inf).max(axis=1)
        highest = np.where(self._moves, space.upper - origin.logs, np.inf).min(axis=1)
        self.bounds = list(zip(lowest.tolist(), highest.tolist(), strict=True))
        self.bounds += [(-np.inf, np.inf)] * len(self._planes[0])

    def at(self, point: Array) -> tuple[Hyperparameters, Callable[[Array, Array], Array]]:
        """The hyperparameters at `point`, and the chain rule back from their logs and axes."""
        logs = self.origin.logs + point[: len(self._moves)] @ self._moves
        axes = self.origin.axes
        if len(point) == len(self._moves):
            return Hyperparameters(logs, axes), lambda by_logs, _: self._moves @ by_logs

        # Cayley's transform of a skew matrix S, 2 (I - S)^-1 - I, is a rotation.
        skew, identity = np.zeros_like(axes), np.eye(len(axes))
        skew[self._planes] = point[len(self._moves) :] / 2
        inverse = np.linalg.inv(identity - skew + skew.T)

        def pullback(by_logs: Array, by_axes: Array) -> Array:
            by_skew = inverse.T @ by_axes @ axes.T @ inverse.T
            return np.concatenate([self._moves @ by_logs, (by_skew - by_skew.T)[self._planes]])

        return Hyperparameters(logs, (2 * inverse - identity) @ axes), pullback
