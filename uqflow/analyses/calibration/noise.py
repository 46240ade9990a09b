"""How measurements may differ from the simulator: by their noise, and by a model discrepancy."""

from collections.abc import Collection, Sequence

import numpy as np
from scipy.linalg import block_diag, solve_triangular
from scipy.spatial.distance import cdist

from uqflow.analyses.calibration.measured import Measured
from uqflow.analyses.calibration.stated_noise import SHARED, NoiseOfValues, StatedNoise
from uqflow.arrays import Array, Indices, Mask
from uqflow.errors import InputError, counted, listing, suggestion
from uqflow.surrogates.fields.regridding import spans

# A std that is estimated has a lognormal prior. Its median is this share of the RMS distance from
# the runs to the measurements, and its logarithm has this std.
_USUAL_SHARE, _LOG_STD = 0.03, 3.0
_FARTHEST = 20.0  # stds of that prior: a factor of 1e26, which is past the rounding of any value
_FEWEST_TO_ESTIMATE = 3
_DISCREPANCY_RANGE = 0.3  # of the span over which a field is measured


class Noise:
    """The measurements as R rows whose errors are independent, once they are whitened.

    Repeats are pooled into one row. Each std that is unknown is a parameter with a standard normal
    prior. Any discrepancy's comes last.

    Attributes:
        places: (R,), among those of all the `measured` in turn.
        groups: (R,), which of the `measured` each row is of.
        target: (R,), the measured values.
        count: How many values there are, with the repeats.
        names: Of the parameters.
    """

    def __init__(
        self,
        measured: Sequence[Measured],
        stated: StatedNoise,
        discrepant: Collection[str],
        simulated: Array,
    ) -> None:
        """`simulated` (n, places) is what the runs gave. It sets the scale of what is unknown."""
        given, names = NoiseOfValues(measured, stated), [each.name for each in measured]
        for name in set(discrepant) - set(names):
            raise InputError(f"discrepancy: {name!r} is not measured; {suggestion(name, names)}")
        kept = np.isfinite(given.values)
        places, groups, values = given.places[kept], given.groups[kept], given.values[kept]
        gaps = np.ma.masked_invalid(simulated[:, places] - values)

        def usual_size(rows: Mask) -> float:
            return _USUAL_SHARE * float(np.ma.sqrt((gaps[:, rows] ** 2).mean()) or 1)

        stds, owners = given.stds[kept], np.full(len(values), len(given.unknowns))
        self.count, self.names, self._sizes = len(values), list[str](), list[float]()
        for owner, (name, members) in enumerate(given.unknowns.items()):
            rows = np.isin(groups, [*map(names.index, members)])
            _require_estimable(values[rows], places[rows], members)
            stds[rows], owners[rows] = usual_size(rows), owner
            self.names.append(f"noise of {name}" if name else "noise")
            self._sizes.append(usual_size(rows))

        pools = places if given.correlation is None else np.arange(len(places))
        _, first, pools = np.unique(pools, return_index=True, return_inverse=True)
        weights = np.bincount(pools, (stds.min() / stds) ** 2)
        self.places, self.groups, self._owners = places[first], groups[first], owners[first]
        self.target = np.bincount(pools, values * (stds.min() / stds) ** 2) / weights
        self._stds = stds.min() / np.sqrt(weights)
        squares, size = ((values - self.target[pools]) / stds) ** 2, len(self.names) + 1
        self._repeat_squares = np.bincount(owners, squares, size)
        self._repeats = np.bincount(owners, None, size) - np.bincount(self._owners, None, size)

        self._rotation: Array | None = None
        self._spectrum: Array | None = None
        if given.correlation is not None:
            root = np.linalg.cholesky(given.correlation[np.ix_(kept, kept)])
            self._rotation = solve_triangular(root, np.eye(len(root)), lower=True).T
        if discrepant:
            sizes = [usual_size(groups == i) * (name in discrepant) for i, name in enumerate(names)]
            self._add_discrepancy(block_diag(*map(_discrepancy_covariance, measured, sizes)))
            self._discrepancy_sizes = {
                name: size for name, size in zip(names, sizes, strict=True) if size
            }
            self.names.append("discrepancy")

    def whitened(self, errors: Array) -> Array:
        """From (..., R) in the measurements' own units."""
        scaled = errors / self._stds
        return np.asarray(scaled if self._rotation is None else scaled @ self._rotation)

    def variances(self, parameters: Array) -> Array:
        """Of the whitened rows, as (N, R), for the `parameters` (N, names)."""
        variances = self._squared_factors(parameters)[:, self._owners]
        if self._spectrum is not None:
            variances += _factors(parameters[:, -1:]) ** 2 * self._spectrum
        return variances

    def of_repeats(self, parameters: Array) -> tuple[Array, Array]:
        """What their scatter adds to chi-squared, and to the covariance's log-determinant."""
        squares = self._squared_factors(parameters)
        return (1 / squares) @ self._repeat_squares, np.log(squares) @ self._repeats

    def estimates(self, parameters: Array) -> dict[str, Array]:
        """Each unknown std in its output's units, (N,), by what it is of."""
        factors = _factors(parameters.T)
        found = dict(zip(self.names, map(np.multiply, self._sizes, factors), strict=False))
        if self._spectrum is not None:
            sizes = self._discrepancy_sizes.items()
            found |= {f"discrepancy of {name}": size * factors[-1] for name, size in sizes}
        return found

    def stds(self, parameters: Array) -> Array:
        """Of each row's noise, (R,), for one set of `parameters`."""
        squares = self._squared_factors(parameters[None])[0, self._owners]
        return np.asarray(self._stds * np.sqrt(squares))

    @property
    def is_estimated(self) -> Mask:
        """(R,): the rows whose noise is."""
        return np.asarray(self._owners < len(self._sizes))

    @property
    def has_discrepancy(self) -> bool:
        return self._spectrum is not None

    def _squared_factors(self, parameters: Array) -> Array:
        """On the noise of each owner. The last owner has all the rows whose noise is stated."""
        return _factors(np.pad(parameters[:, : len(self._sizes)], ((0, 0), (0, 1)))) ** 2

    def _add_discrepancy(self, covariance: Array) -> None:
        """Turn the rows to its principal axes. Only rows with one owner may be mixed."""
        whitened = self.whitened(self.whitened(covariance[np.ix_(self.places, self.places)]).T)
        spectrum, axes = np.zeros(len(whitened)), np.zeros_like(whitened)
        for owner in np.unique(self._owners):
            block = np.ix_(*[self._owners == owner] * 2)
            spectrum[self._owners == owner], axes[block] = np.linalg.eigh(whitened[block])
        self._spectrum = spectrum.clip(0)
        self._rotation = axes if self._rotation is None else self._rotation @ axes


def _factors(parameters: Array) -> Array:
    """On the usual sizes. They stay positive and finite, however far a trial step goes."""
    return np.asarray(np.exp(_LOG_STD * parameters.clip(-_FARTHEST, _FARTHEST)))


def _discrepancy_covariance(measured: Measured, size: float) -> Array:
    """Matern 3/2 along a field, and independent from number to number."""
    if measured.places is None or measured.size == 1:
        return size**2 * np.eye(measured.size)
    places = measured.places / spans(measured.places) * np.sqrt(3) / _DISCREPANCY_RANGE
    distances = cdist(places, places)
    return np.asarray(size**2 * (1 + distances) * np.exp(-distances))


def _require_estimable(values: Array, places: Indices, names: Sequence[str]) -> None:
    count = len(values)
    if len({*zip(places, values, strict=True)}) == len({*places}) <= count / 2:
        raise InputError(
            f"the repeats of {listing(map(repr, names))} are all equal, so they do not show the "
            "noise; give its std, which is at least a third of the gauge's step"
        )
    if count < _FEWEST_TO_ESTIMATE:
        raise InputError(
            f"the noise of {listing(map(repr, names))} cannot be estimated from "
            f'{counted(count, "measurement")}; give its std, or noise="{SHARED}" for one std of '
            "several outputs in the same unit"
        )
