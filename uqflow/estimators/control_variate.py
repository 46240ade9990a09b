"""A control variate for the moments of an output.

With many inputs, Sobol points are no better than random ones for the skewness, and their error
can outweigh the surrogate's. So the same points also sample a simpler function whose moments are
known exactly, and the error that they make there is taken off.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft
from scipy.special import ndtr, ndtri

from uqflow.arrays import Array

_SLICES = 256  # of each input, within which its effect is constant
_STEPS_PER_STD = 500  # effects are whole numbers of steps, so their sum has an exact distribution
_KNOTS = ndtr(np.linspace(-4.5, 4.5, 37))


Slices = NDArray[np.uint8]


def slices_of(unit: Array) -> Slices:
    """Which slice of each input the points (m, d) of the unit cube lie in, as (d, m)."""
    return np.ascontiguousarray((unit * _SLICES).astype(np.uint8).T)


class ControlVariate:
    """An increasing function of a sum of effects, one for each input, fitted to a sample."""

    def __init__(self, slices: Slices, values: Array) -> None:
        scores = np.empty(len(values))
        scores[values.argsort()] = ndtri((np.arange(len(values)) + 0.5) / len(values))
        means = np.transpose([np.bincount(column, scores, _SLICES) for column in slices])
        del scores  # of a million points, these arrays set the peak memory of a study
        centres = (np.arange(_SLICES) + 0.5) / _SLICES
        smooth = np.column_stack([np.vander(centres, 5), ndtri(centres), ndtri(centres) ** 2])
        effects = smooth @ np.linalg.lstsq(smooth, means * _SLICES / len(values))[0]
        self._effects = np.rint(_STEPS_PER_STD * (effects - effects.min(axis=0))).astype(np.intp).T

        sums = np.zeros(len(values), dtype=np.intp)
        for effect, column in zip(self._effects, slices, strict=True):
            sums += effect[column]
        possible = np.arange(self._effects.max(axis=1).sum() + 1)
        self._values = np.interp(possible, np.quantile(sums, _KNOTS), np.quantile(values, _KNOTS))
        self.sampled = self._values[sums]

    def distribution(self) -> tuple[Array, Array]:
        """Every value that it takes, and the probability of each."""
        size = next_fast_len(len(self._values), real=True)
        spectrum = np.ones(size // 2 + 1, dtype=complex)
        for effect in self._effects:
            spectrum *= rfft(np.bincount(effect) / _SLICES, size)
        return self._values, irfft(spectrum, size)[: len(self._values)].clip(0)
