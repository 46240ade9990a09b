"""The noise of measurements, in any of the forms in which a user may state it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any, Literal

import numpy as np

from uqflow.analyses.calibration.measured import Measured
from uqflow.analyses.tolerance import Tolerance
from uqflow.arrays import Array, Indices, as_floats
from uqflow.arrays.labels import labelled
from uqflow.errors import InputError, counted, listing, require_choice, suggestion
from uqflow.limits import MOST_MEASURED_PLACES

ESTIMATE, SHARED = "estimate", "shared"
FORMS = ("constant", "proportional", "lognormal", "counts")


@dataclass(frozen=True)
class Noise:
    """The form of the measurements' noise. Without a `std`, what is left out is found from them.

    Args:
        std: Its size, in any form that `calibrate` takes. For "proportional" and "lognormal" noise
            it is a share of the signal, such as 0.05. By default it is estimated.
        form: "constant"; "proportional" to the simulator's value; "lognormal"; or "counts", which
            are Poisson's and have no std.
        correlation_length: The distance along a curve over which the errors' correlation falls to
            1/e. 0 means that they are independent, and "estimate" finds it also beside a `std`.
        outliers: Whether to look for wild measurements, name them and leave them out.

    Examples:
        >>> uq.Noise(0.05, form="lognormal", outliers=True).form
        'lognormal'
    """

    std: Any = None
    form: Literal["constant", "proportional", "lognormal", "counts"] | None = None
    correlation_length: float | Literal["estimate"] | None = None
    outliers: bool | None = None

    def __post_init__(self) -> None:
        if self.form is not None:
            require_choice("the noise's form", self.form, FORMS)
        length = self.correlation_length
        is_length = isinstance(length, Real) and 0 <= float(length) < np.inf
        if not (is_length or length in (None, ESTIMATE)):
            raise InputError(f'correlation_length must be a distance or "estimate": {length!r}')
        if self.form == "counts" and self.std is not None:
            raise InputError("counts have the noise of Poisson's distribution; leave out the std")
        if self.outliers not in (None, True, False):
            raise InputError(f"outliers must be True or False, but is {self.outliers!r}")


@dataclass(frozen=True)
class Stated:
    """What the user has said of one noise."""

    size: Array | Tolerance | str | None  # stds or a covariance, a percentage, a word, or nothing
    noise: Noise = Noise()


StatedNoise = Stated | Mapping[str, Stated]


def read_noise(noise: Any) -> StatedNoise:
    """Check what can be checked without the outputs."""
    if pairs := labelled(noise):
        return {name: _read(each, f"noise[{name!r}]") for name, each in pairs}
    return _read(noise, "noise")


def _read(noise: Any, subject: str) -> Stated:
    if isinstance(noise, Mapping):  # as a study file has it
        for key in noise:
            require_choice(f"{subject}: key", key, [each.name for each in fields(Noise)])
        noise = Noise(**noise)
    elif isinstance(noise, str) and noise in FORMS:
        noise = Noise(form=noise)  # type: ignore[arg-type]
    if not isinstance(noise, Noise):
        return Stated(_size(noise, subject))
    size = _size(1.0 if noise.form == "counts" else noise.std, subject)
    if isinstance(size, Tolerance) and noise.form in ("proportional", "lognormal"):
        size = np.array(size.size)
    if isinstance(size, np.ndarray) and _is_covariance(size) and noise.correlation_length:
        raise InputError(f"{subject} has a covariance, which leaves no correlation_length to give")
    return Stated(ESTIMATE if size is None else size, noise)


def _size(noise: Any, subject: str) -> Array | Tolerance | str | None:
    if isinstance(noise, str) and noise.strip().endswith("%"):
        return Tolerance.of(noise, subject)
    if noise is None or (isinstance(noise, str) and noise in (ESTIMATE, SHARED)):
        return noise
    if isinstance(noise, str | bool):
        hint = suggestion(noise, (ESTIMATE, SHARED, *FORMS))
        raise InputError(
            f"{subject} must be a std, a percentage or a word, but is {noise!r}; {hint}"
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
        forms: What is stated of the form, for each of the `measured`.
        settings: The conditions of each experiment.
        places: (M,), among those of all the `measured` in turn, for each experiment in turn.
    """

    def __init__(self, measured: Sequence[Measured], stated: StatedNoise) -> None:
        names, sizes = [each.name for each in measured], [each.size for each in measured]
        starts = np.cumsum([0, *sizes[:-1]])
        self.settings, experiments = experiments_of(measured)
        places = np.concatenate([*map(np.add, [each.index for each in measured], starts)])
        self.places = places + experiments * sum(sizes)
        self.values = np.concatenate([each.values for each in measured])
        self.groups = np.repeat(np.arange(len(names)), [len(each.values) for each in measured])
        self.stds = np.concatenate([each.errors for each in measured])
        self.correlation: Array | None = None
        self.unknowns: dict[str, list[str]] = {}
        self.forms: list[Noise] = []
        if isinstance(stated, Mapping):
            for name in stated.keys() - names:
                raise InputError(f"noise: {name!r} is not measured; {suggestion(name, names)}")
        elif isinstance(stated.size, np.ndarray | Tolerance):
            self._state(np.arange(len(self.values)), stated.size, "noise")
        for group, name in enumerate(names):
            rows = np.flatnonzero((self.groups == group) & np.isfinite(self.values))
            own, has_errors = (
                stated.get(name) if isinstance(stated, Mapping) else stated,
                np.isfinite(self.stds[rows]).any(),
            )
            if own is None and not has_errors:
                raise InputError(f'noise has no entry for {name!r}; give its std, or "{ESTIMATE}"')
            own = own or Stated(None)
            self.forms.append(own.noise)
            _require_possible(self.values[rows], own.noise.form, name)
            if isinstance(own.size, str) or (own.size is None and not has_errors):
                self.unknowns.setdefault("" if own.size == SHARED else name, []).append(name)
                self.stds[self.groups == group] = np.nan
                continue
            if isinstance(stated, Mapping) and own.size is not None:
                self._state(np.flatnonzero(self.groups == group), own.size, f"noise[{name!r}]")
            if len(bare := rows[~(self.stds[rows] > 0)]):
                raise InputError(
                    f"the measurement {listing(f'{each:g}' for each in self.values[bare])} of "
                    f"{name!r} has a noise of {self.stds[bare[0]]:g}; each needs a positive std"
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


def experiments_of(measured: Sequence[Measured]) -> tuple[Array, Indices]:
    """The conditions of each experiment, (experiments, conditions), and which each value is of."""
    settings = [
        np.empty((len(e.values), 0)) if e.settings is None else e.settings for e in measured
    ]
    if not settings[0].size:
        return np.empty((1, 0)), np.zeros(sum(map(len, settings)), dtype=np.intp)
    return np.unique(np.vstack(settings), axis=0, return_inverse=True)


def _require_possible(values: Array, form: str | None, name: str) -> None:
    odd = {"lognormal": values <= 0, "counts": (values < 0) | (values % 1 != 0)}.get(form or "")
    if odd is not None and odd.any():
        need = "positive" if form == "lognormal" else "whole numbers from 0"
        found = listing(f"{each:g}" for each in values[odd])
        raise InputError(f"for noise that is {form!r}, {name!r} must be {need}, but has {found}")
