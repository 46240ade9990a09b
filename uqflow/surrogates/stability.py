"""The paper's estimates of when a Gaussian covariance can be factorised, Eqs. (29) to (36).

They hold for `samples` points evenly spaced over `length` in one dimension. With `gradients`,
each sample counts twice, because its slope doubles the Nyquist frequency (section 3.2).
"""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.special import lambertw

from uqflow.arrays import Array
from uqflow.errors import InputError

__all__ = [
    "dace_nugget",
    "largest_safe_range",
    "nyquist_wavenumber",
    "smallest_eigenvalue",
    "smallest_safe_error",
]


def nyquist_wavenumber(samples: int, length: float = 1.0, *, gradients: bool = False) -> float:
    """The largest wave number that the grid can represent, Eq. (29)."""
    observations = 2 * samples if gradients else samples
    if observations < 2:
        raise InputError(f"samples must give at least two observations, but is {samples}")
    if not length > 0:
        raise InputError(f"length must be positive, but is {length}")
    return np.pi * (observations - 1) / length


def smallest_eigenvalue(
    samples: int,
    correlation_range: ArrayLike,
    error: ArrayLike = 0.0,
    length: float = 1.0,
    *,
    variance: float = 1.0,
    gradients: bool = False,
) -> Array:
    """The spectral estimate of Eq. (30). Above the machine epsilon is safe, Eq. (31)."""
    wavenumber = nyquist_wavenumber(samples, length, gradients=gradients)
    theta = np.asarray(correlation_range, dtype=float)
    signal = theta * variance / np.sqrt(2 * np.pi) * np.exp(-0.5 * (theta * wavenumber) ** 2)
    return np.asarray(np.square(error) / (2 * wavenumber) + signal)


def smallest_safe_error(
    samples: int, length: float = 1.0, *, gradients: bool = False, dtype: DTypeLike = np.float64
) -> float:
    """The observation error above which every range is safe, Eqs. (32) and (35).

    The paper prints the square root of 2 pi in Eq. (35). This uses 2 pi for GEK too, as
    Eq. (31) implies; docs/paper.md compares both with real failures.
    """
    wavenumber = nyquist_wavenumber(samples, length, gradients=gradients)
    return float(np.sqrt(2 * wavenumber * _epsilon(dtype)))


def dace_nugget(samples: int, dtype: DTypeLike = np.float64) -> float:
    """What the DACE toolbox adds to the diagonal, Eq. (33): compare the square of Eq. (32)."""
    return (10 + samples) * _epsilon(dtype)


def largest_safe_range(
    samples: int,
    length: float = 1.0,
    *,
    variance: float = 1.0,
    gradients: bool = False,
    dtype: DTypeLike = np.float64,
) -> float:
    """The range up to which exact observations are safe, Eqs. (34) and (36); zero if none is."""
    wavenumber = nyquist_wavenumber(samples, length, gradients=gradients)
    if not variance > 0:
        raise InputError(f"variance must be positive, but is {variance}")
    # With t = (range * wavenumber)^2 the limit reads t exp(-t) = level.
    level = 2 * np.pi * (wavenumber * _epsilon(dtype) / variance) ** 2
    if level > 1 / np.e:
        return 0.0
    return float(np.sqrt(-lambertw(-level, k=-1).real) / wavenumber)


def _epsilon(dtype: DTypeLike) -> float:
    return float(np.spacing(np.ones((), dtype=dtype)))
