"""An output's distribution as it is drawn: a smooth density, and point masses beside it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import gaussian_filter1d
from scipy.special import chdtrc, chdtri

from uqflow.arrays import Array
from uqflow.estimators.distribution import OutputDistribution
from uqflow.estimators.intervals import Interval

_BINS = 240
_LEAST_MASS = 1e-3  # a value with a smaller probability is counted in the density
_MOST_MASSES = 100  # more are easier to read as a density
# Noise that neighbouring bins share does not show as roughness, so allow for that of this many.
_MOST_SAMPLES = 2**16
_DECADES = 100  # from this ratio of its ends on, an output is drawn on a logarithmic axis
_WINDOWS = 5, 9, 15, 25, 41, 65  # in bins


@dataclass(frozen=True)
class Outline:
    """The density and the masses together hold all the probability, but for the far tails."""

    values: Array  # (m,), evenly spaced
    density: Interval  # (m,)
    places: Array  # (k,): single values that have a probability of their own
    masses: Array  # (k,): those probabilities
    is_logarithmic: bool = False  # are the values evenly spaced in decades, and the density too?


def outline_of(found: OutputDistribution, *, is_discrete: bool) -> Outline:
    """`is_discrete` says that the inputs take only a few separate values."""
    draws, predictions = found.draws, found.predictions.reshape(1, -1)
    if is_discrete and not found.scatter_share:
        # Every draw is then a set of masses too, but each has them in its own places.
        places, masses = _repeated(_rounded(predictions))
        if masses.sum() > 0.9 and len(places) <= _MOST_MASSES:
            return _only_masses(places, masses)
    places, _ = _repeated(draws[:: len(draws) // 8])
    if len(places):  # a point that the sample repeats is no flat region
        distinct = draws[:, np.unique(found.points, axis=0, return_index=True)[1]]
        places = places[[np.median((distinct == place).sum(axis=1)) > 1 for place in places]]
    masses = np.array([np.median((draws == place).mean(axis=1)) for place in places])
    if masses.sum() > 1 - _LEAST_MASS:
        return _only_masses(places, masses)

    lowest, highest = np.quantile(draws[:: len(draws) // 8], [0.005, 0.995])
    is_logarithmic, values = not len(places) and 0 < _DECADES * lowest < highest, found.values
    if is_logarithmic:
        draws, predictions, values = (
            np.log10(np.maximum(each, lowest / _DECADES)) for each in (draws, predictions, values)
        )
    edges = _edges(draws[:: len(draws) // 8], places)
    step = edges[1] - edges[0]
    drawn, pooled, plain = (
        _histograms(rows, edges, places) for rows in (draws, predictions, values[None])
    )
    # The draws share a small sample of the inputs. The large one shows that sample's error, as
    # far as the draws do not blur it anyway.
    blur = np.median(np.abs(draws[:8] - values)) / step
    error = gaussian_filter1d((plain - pooled)[0], np.clip(1.5 * blur, 0.01, _BINS))
    shares = np.maximum(drawn.mean(axis=0) - error, 0)
    smoother = edge_keeping_smoother(shares)
    middle = np.maximum(smoother @ shares, 0)
    gaps = np.quantile((drawn - drawn.mean(axis=0)) @ smoother.T, [0.05, 0.95], axis=0)
    below, above = gaussian_filter1d(np.abs(gaps), 2)
    density = Interval(middle / step, np.maximum(middle - below, 0) / step, (middle + above) / step)
    centres = edges[:-1] + step / 2
    centres = 10**centres if is_logarithmic else centres
    return Outline(centres, density, places, masses, bool(is_logarithmic))


def edge_keeping_smoother(shares: Array) -> Array:
    """The matrix that smooths this histogram, but keeps its steps and peaks.

    It fits a parabola to every window of bins, and gives each bin the average of the fits that
    cover it. Wide windows count most, and one across an edge, which no parabola fits, not at all.
    """
    variance, smoother = _noise_variance(shares), np.eye(len(shares))
    for width in _WINDOWS:
        t = np.linspace(-1, 1, width + 2)[1:-1]
        fit = np.vander(t, 3) @ np.linalg.pinv(np.vander(t, 3))
        windows, noise = (sliding_window_view(each, width) for each in (shares, variance))
        misfits = ((windows - windows @ fit) ** 2 / noise).sum(axis=1)
        weights = width**2 * np.minimum(10 * chdtrc(width - 3, misfits), 1)
        tapered = (1 - t**2)[:, None] * fit
        for start, weight in enumerate(weights):
            smoother[start : start + width, start : start + width] += weight * tapered
    return np.asarray(smoother / smoother.sum(axis=1, keepdims=True))


def _noise_variance(shares: Array) -> Array:
    """In proportion to each share, as a count's is, and as large as the histogram's roughness."""
    level = gaussian_filter1d(shares, 1.0) + 1e-3 * shares.mean()
    roughness = np.diff(shares, 4) ** 2 / 70 / level[2:-2]  # 70 is the variance of that difference
    typical = np.median(roughness[level[2:-2] >= 0.1 * shares.mean()]) / chdtri(1, 0.5)
    return np.asarray(level * max(typical, 1 / _MOST_SAMPLES))


def _repeated(sample: Array) -> tuple[Array, Array]:
    values, counts = np.unique(sample, return_counts=True)
    is_mass = counts >= _LEAST_MASS * sample.size
    return values[is_mass], counts[is_mass] / sample.size


def _rounded(sample: Array) -> Array:
    """So that two ways to the same value meet, though the surrogate is a little off in each."""
    cells = np.rint((sample - sample.min()) / (np.ptp(sample) or 1) * 1000).astype(np.intp)
    sums, counts = (np.bincount(cells.ravel(), weights) for weights in (sample.ravel(), None))
    return np.asarray(sums[cells] / counts[cells])


def _only_masses(places: Array, masses: Array) -> Outline:
    margin = 0.1 * (np.ptp(places) or abs(places[0]) or 1)
    values = np.linspace(places[0] - margin, places[-1] + margin, _BINS)
    return Outline(values, Interval(*np.zeros((3, _BINS))), places, masses)


def _edges(sample: Array, places: Array) -> Array:
    """Over nearly all of the sample, but not far into a heavy tail. A mass lies on an edge."""
    lowest, low, high, highest = np.quantile(sample, [0.0005, 0.005, 0.995, 0.9995])
    reach = 0.25 * (high - low or np.inf)
    ends = [max(lowest, low - reach), min(highest, high + reach), *places]
    margin = 0.05 * (np.ptp(ends) or abs(low) or 1)
    edges = np.linspace(min(ends) - margin, max(ends) + margin, _BINS + 1)
    if len(places):  # a density often starts there, and would seem to start with half a step
        edges += places[0] - edges[np.abs(edges - places[0]).argmin()]
    return edges


def _histograms(rows: Array, edges: Array, places: Array) -> Array:
    """The share of each row in each bin, leaving out what lies at `places`."""
    counts, scale = np.empty((len(rows), _BINS)), _BINS / (edges[-1] - edges[0])
    for count, row in zip(counts, rows, strict=True):
        kept = row[~np.isin(row, places)] if len(places) else row
        bins = ((kept - edges[0]) * scale + 1).clip(0, _BINS + 1).astype(np.intp)
        count[:] = np.bincount(bins, minlength=_BINS + 2)[1:-1]
    return np.asarray(counts / rows.shape[1])
