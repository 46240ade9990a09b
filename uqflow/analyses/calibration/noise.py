"""How measurements may differ from the simulator: by their noise, and by a model discrepancy."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial.distance import cdist
from scipy.special import kl_div

from uqflow.analyses.calibration.measured import Measured
from uqflow.analyses.calibration.noise_shape import Series, Shape
from uqflow.analyses.calibration.stated_noise import SHARED, NoiseOfValues, StatedNoise
from uqflow.arrays import Array, Indices, Mask, typical_size
from uqflow.errors import InputError, counted, listing, suggestion
from uqflow.limits import MOST_MEASURED_PLACES
from uqflow.surrogates.fields.regridding import spans

# A std that is estimated has a lognormal prior. Its median is this share of the RMS distance from
# the runs to the measurements, and its logarithm has this std.
_USUAL_SHARE, _LOG_STD = 0.03, 3.0
_FARTHEST = 20.0  # stds of that prior: a factor of 1e26, which is past the rounding of any value
_FEWEST_TO_ESTIMATE = 3
_DISCREPANCY_RANGE = 0.3  # of the span over which a field is measured, and a condition tested


class NoiseModel:
    """The measurements as R rows whose errors are independent, once they are whitened.

    Repeats are pooled into one row. Each std that is unknown is a parameter with a standard normal
    prior. Any discrepancy's comes last.

    Attributes:
        places: (R,), among those of all the `measured` in turn, for each experiment in turn.
        groups: (R,), which of the `measured` each row is of.
        target: (R,), the measured values.
        row_stds: (R,), of their noise, with any unknown std at its prior's median.
        count: How many values there are, with the repeats.
        names: Of the parameters.
        shapes: What was found of the form of each output's noise.
    """

    def __init__(
        self,
        measured: Sequence[Measured],
        stated: StatedNoise,
        discrepant: Collection[str],
        simulated: Array,
        shapes: Mapping[str, Shape] | None = None,
    ) -> None:
        """`simulated` (n, places) is what the runs gave. It sets the scale of what is unknown."""
        self._arguments, self.shapes = (measured, stated, discrepant, simulated), shapes or {}
        self.given = given = NoiseOfValues(measured, stated)
        self.measured, names = measured, [each.name for each in measured]
        for name in set(discrepant) - set(names):
            raise InputError(f"discrepancy: {name!r} is not measured; {suggestion(name, names)}")
        kept, pattern, correlation = self._shaped()
        places, groups, values = given.places[kept], given.groups[kept], given.values[kept]
        forms, pattern = np.array([each.form or "" for each in given.forms])[groups], pattern[kept]
        runs = simulated[:, places % simulated.shape[1]]
        gaps = np.ma.masked_invalid(misfits_of(runs, values, forms)[0])

        def usual_size(rows: Mask, pattern: Array) -> float:
            squares = np.ma.sqrt((gaps[:, rows] ** 2).mean()) or 1
            return _USUAL_SHARE * float(squares / typical_size(pattern[rows]))

        stds, owners = given.stds[kept], np.full(len(values), len(given.unknowns))
        self.count, self.names, self._sizes = len(values), list[str](), list[float]()
        for owner, (name, members) in enumerate(given.unknowns.items()):
            rows = np.isin(groups, [*map(names.index, members)])
            _require_estimable(values[rows], places[rows], members)
            stds[rows], owners[rows] = usual_size(rows, pattern), owner
            is_relative = (pattern[rows] != 1).any() or (forms[rows] == "lognormal").any()
            label = "relative noise" if is_relative else "noise"
            self.names.append(f"{label} of {name}" if name else label)
            self._sizes.append(usual_size(rows, pattern))
        stds = stds * pattern

        pools = places if correlation is None else np.arange(len(places))
        _, first, pools = np.unique(pools, return_index=True, return_inverse=True)
        weights, is_logarithmic = np.bincount(pools, (stds.min() / stds) ** 2), forms == "lognormal"
        self.places, self.groups, self._owners = places[first], groups[first], owners[first]
        normal = np.log(values, out=values.copy(), where=is_logarithmic)
        self.target = np.bincount(pools, normal * (stds.min() / stds) ** 2) / weights
        np.exp(self.target, out=self.target, where=is_logarithmic[first])
        self.row_stds, self._forms = stds.min() / np.sqrt(weights), forms[first]
        squares = (misfits_of(self.target[pools], values, forms)[0] / stds) ** 2
        size = len(self.names) + 1
        self._repeat_squares = np.bincount(owners, squares, size)
        self._repeats = np.bincount(owners, None, size) - np.bincount(self._owners, None, size)

        self._rotation: Array | None = None
        self._spectrum: Array | None = None
        if correlation is not None:
            root = np.linalg.cholesky(correlation[np.ix_(kept, kept)])
            self._rotation = solve_triangular(root, np.eye(len(root)), lower=True).T
        if discrepant:
            plain = np.ones(len(values))
            self._discrepancy_sizes = {
                name: usual_size(groups == i, plain)
                for i, name in enumerate(names)
                if name in discrepant
            }
            self._add_discrepancy(self._discrepancy_covariance())
            self.names.append("discrepancy")

    def with_shapes(self, shapes: Mapping[str, Shape]) -> "NoiseModel":
        return NoiseModel(*self._arguments, shapes)

    def series_of(self, group: int) -> Series | None:
        """How the values of one of the `measured` lie along curves, if they do."""
        each, places = self.measured[group], self.given.places[self.given.groups == group]
        is_few = len(self.given.values) <= MOST_MEASURED_PLACES
        if not (is_few and each.places is not None and each.places.shape[1] == 1):
            return None
        repeats = np.tril(places == places[:, None]).sum(axis=1)
        experiments = places // sum(each.size for each in self.measured)
        return Series(experiments * (repeats.max() + 1) + repeats, each.places[each.index, 0])

    def places_along(self, name: str) -> list[Array]:
        """For each experiment, the coordinates at which this curve was measured."""
        group, given = [each.name for each in self.measured].index(name), self.given
        each, width = self.measured[group], sum(each.size for each in self.measured)
        assert each.places is not None
        along, is_known = each.places[each.index, 0], np.isfinite(each.values)
        experiments = given.places[given.groups == group] // width
        return [along[is_known & (experiments == i)] for i in range(len(given.settings))]

    def misfits(self, predicted: Array) -> tuple[Array, Array]:
        """How far the `predicted` values (..., R) are off, and the slope of that by each."""
        return misfits_of(predicted, self.target, self._forms)

    def _shaped(self) -> tuple[Mask, Array, Array | None]:
        """Which of the M values count, the pattern of their stds, and their correlation."""
        given = self.given
        kept, pattern = np.isfinite(given.values), np.ones(len(given.values))
        correlation = given.correlation
        for group, each in enumerate(self.measured):
            rows, stated = given.groups == group, given.forms[group]
            if stated.correlation_length and not self.series_of(group):
                raise InputError(
                    f"a correlation_length is for a curve of up to {MOST_MEASURED_PLACES:,} "
                    f"measurements, which {each.name!r} is not"
                )
            if shape := self.shapes.get(each.name):
                kept[rows], pattern[rows] = kept[rows] & ~shape.outliers, shape.pattern
            elif stated.form == "proportional":  # until there is a fit, the values stand for it
                pattern[rows] = np.hypot(each.values, 0.01 * typical_size(each.values) or 1)
            if shape and shape.length and (series := self.series_of(group)):
                correlation = np.eye(len(kept)) if correlation is None else correlation.copy()
                correlation[np.ix_(rows, rows)] = series.correlation(shape.length)
        return kept, pattern, correlation

    def whitened(self, errors: Array) -> Array:
        """From `misfits`, or errors in their units, (..., R)."""
        scaled = errors / self.row_stds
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
        slopes = self.misfits(self.target + 0.5 * (self._forms == "counts"))[1]
        return np.asarray(self.row_stds * np.sqrt(squares) / slopes)

    @property
    def is_estimated(self) -> Mask:
        """(R,): the rows whose noise is."""
        return np.asarray(self._owners < len(self._sizes))

    @property
    def may_be_correlated(self) -> bool:
        forms = self.given.forms
        return self.given.correlation is not None or any(e.correlation_length for e in forms)

    @property
    def has_discrepancy(self) -> bool:
        return self._spectrum is not None

    def _squared_factors(self, parameters: Array) -> Array:
        """On the noise of each owner. The last owner has all the rows whose noise is stated."""
        return _factors(np.pad(parameters[:, : len(self._sizes)], ((0, 0), (0, 1)))) ** 2

    def _discrepancy_covariance(self) -> Array:
        """(R, R): Matern 3/2 along a field and over the conditions. Numbers are independent."""
        sizes, settings = [each.size for each in self.measured], self.given.settings
        experiments, places = np.divmod(self.places, sum(sizes))
        covariance = np.zeros((len(places), len(places)))
        for group, each in enumerate(self.measured):
            rows = np.flatnonzero(self.groups == group)
            index = places[rows] - sum(sizes[:group])
            along = (
                100.0 * index[:, None]
                if each.places is None
                else each.places[index] / spans(each.places)
            )
            widths = np.where(np.ptp(settings, axis=0), np.ptp(settings, axis=0), 1)
            points = np.hstack([along, settings[experiments[rows]] / widths])
            distances = cdist(points, points) * np.sqrt(3) / _DISCREPANCY_RANGE
            variance = self._discrepancy_sizes.get(each.name, 0) ** 2
            covariance[np.ix_(rows, rows)] = variance * (1 + distances) * np.exp(-distances)
        return covariance

    def _add_discrepancy(self, covariance: Array) -> None:
        """Turn the rows to its principal axes. Only rows with one owner may be mixed."""
        whitened = self.whitened(self.whitened(covariance).T)
        spectrum, axes = np.zeros(len(whitened)), np.zeros_like(whitened)
        for owner in np.unique(self._owners):
            block = np.ix_(*[self._owners == owner] * 2)
            spectrum[self._owners == owner], axes[block] = np.linalg.eigh(whitened[block])
        self._spectrum = spectrum.clip(0)
        self._rotation = axes if self._rotation is None else self._rotation @ axes


def _factors(parameters: Array) -> Array:
    """On the usual sizes. They stay positive and finite, however far a trial step goes."""
    return np.asarray(np.exp(_LOG_STD * parameters.clip(-_FARTHEST, _FARTHEST)))


def misfits_of(predicted: Array, values: Array, forms: Any) -> tuple[Array, Array]:
    """The misfits on a scale on which noise of these `forms` is normal, and their slopes.

    For counts they are deviance residuals, whose squares give Poisson's likelihood exactly.
    """
    misfits, slopes = predicted - values, np.ones_like(predicted)
    for form in {"lognormal", "counts"} & {*np.ravel(forms).tolist()}:
        rows = np.broadcast_to(forms == form, values.shape)
        seen = values[rows]
        means = np.maximum(predicted[..., rows], 1e-3 * np.where(seen > 0, seen, 1))
        if form == "lognormal":
            misfits[..., rows], slopes[..., rows] = np.log(means / seen), 1 / means
        else:
            misfits[..., rows] = np.sign(means - seen) * np.sqrt(2 * kl_div(seen, means).clip(0))
            slopes[..., rows] = np.sqrt(2 / (means + seen))
    return misfits, slopes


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
