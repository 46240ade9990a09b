"""The paper's estimates of when a Gaussian covariance can be factorised, Eqs. (29) to (36).

They hold for `samples` points evenly spaced over `length` in one dimension. With `gradients`,
each sample counts twice, because its slope doubles the Nyquist frequency (section 3.2).
"""

from __future__ import annotations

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
    """The largest wave number that the grid can represent, Eq. (29).

    Args:
        samples: How many evenly spaced points there are.
        length: Of the interval that they span.
        gradients: Whether each point has its slope too.

    Returns:
        The wave number, in radians per unit of length.

    Examples:
        >>> round(uq.stability.nyquist_wavenumber(11), 2)
        31.42
    """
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
    """The spectral estimate of the covariance's smallest eigenvalue, Eq. (30).

    Args:
        samples: How many evenly spaced points there are.
        correlation_range: One or several, in the units of `length`.
        error: The standard deviation of the observations' errors: one or several.
        length: Of the interval that the points span.
        variance: The prior variance.
        gradients: Whether each point has its slope too.

    Returns:
        An array of the shape to which `correlation_range` and `error` broadcast. Above the machine
        epsilon is safe, Eq. (31).

    Examples:
        >>> uq.stability.smallest_eigenvalue(11, [0.1, 1.0]) > np.finfo(float).eps
        array([ True, False])
    """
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

    Args:
        samples: How many evenly spaced points there are.
        length: Of the interval that they span.
        gradients: Whether each point has its slope too.
        dtype: The floating-point type of the arithmetic.

    Returns:
        A standard deviation.

    Examples:
        >>> print(f"{uq.stability.smallest_safe_error(11):.1e}")
        1.2e-07
    """
    wavenumber = nyquist_wavenumber(samples, length, gradients=gradients)
    return float(np.sqrt(2 * wavenumber * _epsilon(dtype)))


def dace_nugget(samples: int, dtype: DTypeLike = np.float64) -> float:
    """What the DACE toolbox adds to the diagonal, Eq. (33).

    Args:
        samples: How many points there are.
        dtype: The floating-point type of the arithmetic.

    Returns:
        A variance, to compare with the square of `smallest_safe_error`.

    Examples:
        >>> print(f"{uq.stability.dace_nugget(10):.1e}")
        4.4e-15
    """
    return (10 + samples) * _epsilon(dtype)


def largest_safe_range(
    samples: int,
    length: float = 1.0,
    *,
    variance: float = 1.0,
    gradients: bool = False,
    dtype: DTypeLike = np.float64,
) -> float:
    """The correlation range up to which exact observations are safe, Eqs. (34) and (36).

    Args:
        samples: How many evenly spaced points there are.
        length: Of the interval that they span.
        variance: The prior variance.
        gradients: Whether each point has its slope too.
        dtype: The floating-point type of the arithmetic.

    Returns:
        The range, in the units of `length`; zero if none is safe.

    Examples:
        >>> round(uq.stability.largest_safe_range(11), 2)
        0.26
    """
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
