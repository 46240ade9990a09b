"""The noise of measurements, in any of the forms in which a user may state it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from uqflow.analyses.calibration.measured import Measured
from uqflow.analyses.tolerance import Tolerance
from uqflow.arrays import Array, Indices, as_floats
from uqflow.arrays.labels import labelled
from uqflow.errors import InputError, counted, suggestion
from uqflow.limits import MOST_MEASURED_PLACES

ESTIMATE, SHARED = "estimate", "shared"
OneNoise = Array | Tolerance | str  # stds or a covariance, a percentage, or one of those two words
StatedNoise = OneNoise | Mapping[str, OneNoise]


def read_noise(noise: Any) -> StatedNoise:
    """Check what can be checked without the outputs."""
    if pairs := labelled(noise):
        return {name: _read(each, f"noise[{name!r}]") for name, each in pairs}
    return _read(noise, "noise")


def _read(noise: Any, subject: str) -> OneNoise:
    if noise is None:
        return ESTIMATE
    if isinstance(noise, str) and noise.strip().endswith("%"):
        return Tolerance.of(noise, subject)
    if isinstance(noise, str) and noise in (ESTIMATE, SHARED):
        return noise
    if isinstance(noise, str | bool):
        raise InputError(
            f'{subject} must be a std, a percentage, "{ESTIMATE}" or "{SHARED}", but is {noise!r}'
        )
    sizes = as_floats(subject, noise)
    if _is_covariance(sizes):
        try:
            np.linalg.cholesky(sizes)
        except np.linalg.LinAlgError:
            raise InputError(f"{subject} is a covariance, but is not positive definite") from None
    elif np.isnan(sizes).all() or ((sizes <= 0) | np.isinf(sizes)).any():
        raise InputError(f"{subject} must be a positive std, or a symmetric covariance matrix")
    return sizes


def _is_covariance(noise: Array) -> bool:
    is_square = noise.ndim == 2 and len(noise) == noise.shape[1] > 1
    return is_square and np.allclose(noise, noise.T, 0, 1e-6 * np.abs(noise).max())


class NoiseOfValues:
    """The stated noise of each of the M values of all the `measured`, in turn.

    Attributes:
        stds: (M,), with NaN where it is to be estimated.
        unknowns: For each std that is to be estimated, the names of the measured that share it.
        correlation: (M, M), if any is stated.
    """

    def __init__(self, measured: Sequence[Measured], stated: StatedNoise) -> None:
        names, sizes = [each.name for each in measured], [each.size for each in measured]
        starts = np.cumsum([0, *sizes[:-1]])
        self.places = np.concatenate([*map(np.add, [each.index for each in measured], starts)])
        self.values = np.concatenate([each.values for each in measured])
        self.groups = np.repeat(np.arange(len(names)), [len(each.values) for each in measured])
        self.stds = np.concatenate([each.errors for each in measured])
        self.correlation: Array | None = None
        self.unknowns: dict[str, list[str]] = {}
        if isinstance(stated, Mapping):
            for name in stated.keys() - names:
                raise InputError(f"noise: {name!r} is not measured; {suggestion(name, names)}")
        elif not isinstance(stated, str):
            self._state(np.arange(len(self.values)), stated, "noise")
        for group, name in enumerate(names):
            rows = np.flatnonzero((self.groups == group) & np.isfinite(self.values))
            own = stated.get(name) if isinstance(stated, Mapping) else stated
            if own is None and np.isnan(self.stds[rows]).all():
                raise InputError(f'noise has no entry for {name!r}; give its std, or "{ESTIMATE}"')
            if isinstance(own, str) and np.isnan(self.stds[rows]).all():
                self.unknowns.setdefault(name if own == ESTIMATE else "", []).append(name)
                continue
            if isinstance(stated, Mapping) and not isinstance(own, str | None):
                self._state(np.flatnonzero(self.groups == group), own, f"noise[{name!r}]")
            if len(bare := rows[~(self.stds[rows] > 0)]):
                raise InputError(
                    f"the measurement {self.values[bare[0]]:g} of {name!r} has a noise of "
                    f"{self.stds[bare[0]]:g}; each needs a positive std"
                )

    def _state(self, rows: Indices, noise: Array | Tolerance, subject: str) -> None:
        if isinstance(noise, Tolerance):
            self.stds[rows] = noise.size * np.abs(self.values[rows])
            return
        _, places = np.unique(self.places[rows], return_inverse=True)
        count = len(noise) if _is_covariance(noise) else noise.size
        if count not in (1, places.max() + 1, len(rows)):
            form = "a covariance of" if _is_covariance(noise) else "a list of"
            raise InputError(
                f"{subject} is {form} {count}, but there are {counted(len(rows), 'measurement')}"
                + f" at {counted(places.max() + 1, 'place')}" * bool(places.max() + 1 < len(rows))
            )
        own = np.arange(count) if count == len(rows) else places % count
        if not _is_covariance(noise):
            self.stds[rows] = noise.ravel()[own]
            return
        if len(self.values) > MOST_MEASURED_PLACES:
            raise InputError(
                f"a covariance serves for up to {MOST_MEASURED_PLACES:,} measurements, but there "
                f"are {len(self.values):,}; give the mean of the repeats, and its covariance"
            )
        self.stds[rows] = stds = np.sqrt(noise.diagonal())[own]
        repeat = np.tril(own == own[:, None]).sum(axis=1)  # each is independent of the others
        if self.correlation is None:
            self.correlation = np.eye(len(self.values))
        covariance = noise[np.ix_(own, own)] * (repeat == repeat[:, None])
        self.correlation[np.ix_(rows, rows)] = covariance / np.outer(stds, stds)
