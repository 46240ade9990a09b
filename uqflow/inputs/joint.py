"""The joint distribution of the uncertain inputs."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import compress, islice
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from uqflow.arrays.labels import as_names, is_frame
from uqflow.designs import Seed, sobol
from uqflow.errors import InputError, require_choice
from uqflow.inputs.correlation import Correlation, correlation_matrix
from uqflow.inputs.joint_sample import JointSample
from uqflow.inputs.marginal import NEARLY_ALL, PROBE, REAL_CONSTANT, Marginal
from uqflow.inputs.point import Layout, Point
from uqflow.inputs.random_field import RandomField
from uqflow.limits import MOST_INPUTS

_FARTHEST = 8.0  # standard deviations; beyond, the probability below is one in double precision
_PER_FIELD = 6
_SUPPORT_POINTS = 2**15  # more than a study may have runs


class Inputs:
    """Named distributions, joined by a Gaussian copula; or a data frame, whose rows are a sample.

    `correlation` is that of their normal scores: a matrix, or values by pair of names.
    `discrete` (d,) marks the inputs that take only separate values, and so have no derivative.
    Those that are also `categorical` have no order: a value is a position in `categories[name]`.
    With a `joint_sample`, every point is one of its rows, and `correlation` only describes them.
    Each of the random `fields` is a column for each of its modes. In `as_given` it is one column.
    """

    def __init__(self, distributions: Any, correlation: Correlation = None) -> None:
        names = distributions.columns if is_frame(distributions) else distributions
        if not (is_frame(distributions) or isinstance(distributions, Mapping)) or not len(names):
            raise InputError(
                "inputs must map each input's name to its distribution, or be a data frame with a "
                "column for each input"
            )
        given = {} if is_frame(distributions) else distributions
        if (count := len(names) - sum(map(_is_mode, given.values()))) > MOST_INPUTS:
            raise InputError(f"there are {count} inputs; the limit is {MOST_INPUTS}")
        self.fields = {str(key): e for key, e in given.items() if isinstance(e, RandomField)}
        self.as_given = self
        if self.fields:
            self.as_given, distributions, correlation = _expanded(given, correlation)
        self.joint_sample = JointSample(distributions) if is_frame(distributions) else None
        self.names = tuple(map(str, distributions if self.fields else names))
        self.marginals = marginals = (
            self.joint_sample.marginals
            if self.joint_sample
            else [Marginal.of(each, f"input {name!r}") for name, each in distributions.items()]
        )
        self._inverses = [marginal.ppf for marginal in marginals]
        self.discrete = np.array([marginal.is_discrete for marginal in marginals])
        self.constant = np.array([marginal.is_constant for marginal in marginals])
        self.categorical = np.array([bool(marginal.categories) for marginal in marginals])
        self.categories = {
            name: marginal.categories
            for name, marginal in zip(self.names, marginals, strict=True)
            if marginal.categories
        }
        if self.joint_sample is None:
            self._join(correlation)
        elif correlation is None:
            self.constant = np.ptp(self.joint_sample.rows, axis=0) == 0
            ordered = np.outer(~self.categorical, ~self.categorical)
            rounded = self.joint_sample.correlation.round(2)
            self.correlation = np.where(ordered, rounded, np.eye(len(self)))
        else:
            raise InputError(
                "the rows of a joint sample already say how the inputs move together; leave out "
                "correlation"
            )

    def _join(self, correlation: Correlation) -> None:
        self.correlation = correlation_matrix(self.names, correlation)
        for column in np.flatnonzero(np.count_nonzero(self.correlation, axis=1) > 1):
            name = self.names[column]
            if self.constant[column] or self.marginals[column].chosen:
                raise InputError(f"input {name!r} is not random, so it cannot have a correlation")
            if name in self.categories:
                raise InputError(
                    f"input {name!r} cannot have a correlation, as its categories have no order; "
                    "give the inputs as the rows of a joint sample instead"
                )
        try:
            self._mixing = np.linalg.cholesky(self.correlation)
        except np.linalg.LinAlgError:
            raise InputError(
                "the correlations contradict each other: their matrix is not positive definite"
            ) from None

    def __len__(self) -> int:
        return len(self.names)

    @property
    def uncertain(self) -> int:
        """How many of the inputs are no constants. A field counts as the few that a model takes."""
        counts = ((~self.constant[columns]).sum() for columns in self.groups.values())
        return int(sum(min(count, _PER_FIELD) for count in counts))

    @property
    def categories_by_column(self) -> dict[int, tuple[str, ...]]:
        return {self.names.index(name): each for name, each in self.categories.items()}

    @cached_property
    def groups(self) -> dict[str, list[int]]:
        """The rows of a ranking of the inputs, each with its columns. A random field is one."""
        groups: dict[str, list[int]] = {}
        for column, (name, marginal) in enumerate(zip(self.names, self.marginals, strict=True)):
            groups.setdefault(marginal.mode_of or name, []).append(column)
        return groups

    def by_group(self, shares: Any) -> Any:
        """Add up a series or data frame of shares by column, to those of the `groups`."""
        rows = [e.mode_of or name for name, e in zip(self.names, self.marginals, strict=True)]
        return (
            shares.groupby(rows, sort=False).sum().clip(upper=1) if self.is_mode.any() else shares
        )

    @property
    def is_mode(self) -> NDArray[np.bool_]:
        """(d,): the columns that belong to a random field."""
        return np.array([*map(_is_mode, self.marginals)])

    @property
    def layout(self) -> Layout:
        """Where each input lies in the x that a solver gets."""
        places, start = dict[str, int | slice](), 0
        for name in self.as_given.names:
            end = start + len(self.fields.get(name, [0]))
            places[name], start = slice(start, end) if name in self.fields else start, end
        return Layout(places, self.categories)

    @property
    def is_chosen(self) -> NDArray[np.bool_]:
        """(d,): the inputs that are set and not random, such as conditions."""
        return np.array([marginal.chosen is not None for marginal in self.marginals])

    def only(self, is_kept: NDArray[np.bool_]) -> "Inputs":
        """The joint distribution of some of the inputs."""
        if is_kept.all():
            return self
        marginals = dict(compress(zip(self.names, self.marginals, strict=True), is_kept))
        return Inputs(marginals, self.correlation[np.ix_(is_kept, is_kept)])

    def columns_of(self, groups: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
        """The columns of named groups of inputs. Each must be independent of the other inputs."""
        if not (isinstance(groups, Mapping) and groups):
            raise InputError(
                f'groups must look like {{"shape": ["span", "chord"]}}: {groups!r:.80}'
            )
        if self.joint_sample:
            raise InputError("a joint sample has no independent groups of inputs; use `shapley`")
        found = {}
        for group, members in groups.items():
            if not (names := as_names(members)):
                raise InputError(f"group {group!r} has no input")
            for name in names:
                require_choice(f"group {group!r}: input", name, self.groups)
            found[group] = own = sorted({i for name in names for i in self.groups[name]})
            for row, other in np.argwhere(self.correlation[own]):
                if other not in own:
                    raise InputError(
                        f"group {group!r} has {self.names[own[row]]!r}, which is correlated with "
                        f"{self.names[other]!r}; put both in the group, or use `shapley`"
                    )
        return found

    def point(self, x: NDArray[np.float64]) -> Point:
        """A point (d,) as a solver gets it, with whole fields in the place of their modes."""
        parts = (
            self.fields[name].values(x[None, columns])[0] if name in self.fields else x[columns]
            for name, columns in self.groups.items()
        )
        return Point(np.concatenate([*parts]) if self.fields else x, self.layout)

    def pulled_back(self, x: NDArray[np.float64], gradients: NDArray[np.float64]) -> Any:
        """Derivatives (n, entries) by the entries of `point(x)`, as those (n, d) by x."""
        parts = [
            self.fields[name].pulled_back(x[self.groups[name]], gradients[:, place])
            if name in self.fields
            else gradients[:, place]
            for name, place in self.layout.places.items()
        ]
        return np.column_stack(parts)

    @cached_property
    def independent(self) -> bool:
        return not self.joint_sample and np.array_equal(self.correlation, np.eye(len(self)))

    @property
    def is_finite(self) -> bool:
        """Are there only so many points: rows of a sample, or combinations of discrete values?"""
        return bool(self.joint_sample or self.discrete.all())

    @property
    def sample_sizes(self) -> NDArray[np.intp]:
        """(d,): how many rows or measurements each input is known by; 0 for a distribution."""
        if self.joint_sample:
            return np.full(len(self), len(self.joint_sample.rows))
        return np.array([marginal.sample_size for marginal in self.marginals])

    @property
    def integers(self) -> list[str]:
        """The names of the discrete inputs that take only whole values, and are no categories."""
        if not self.discrete.any():
            return []
        values = self.quantiles([*NEARLY_ALL, *np.linspace(0.001, 0.999, 200)])
        are_whole = self.discrete & ~self.categorical & (values == values.round()).all(axis=0)
        are_whole &= [marginal.name != REAL_CONSTANT for marginal in self.marginals]
        return [name for name, is_whole in zip(self.names, are_whole, strict=True) if is_whole]

    def require_ordered_categories(self) -> None:
        """Refuse categories whose positions, which a solver is to get, are a matter of chance."""
        for name in self.joint_sample.unordered if self.joint_sample else ():
            raise InputError(
                f"column {name!r} of the joint sample is plain text, but the simulator gets a "
                "category's position. List all that it knows, in its order, as "
                f"frame[{name!r}] = pandas.Categorical(frame[{name!r}], {[*self.categories[name]]})"
            )

    def written(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """The columns of a table, with categories as their text, and counts as 3 and not 3.0."""
        whole = [name for name in self.integers if not np.mod(columns[name], 1).any()]
        counts = {name: list(map(int, columns[name])) for name in whole}
        texts = {
            name: [categories[int(position)] for position in columns[name]]
            for name, categories in self.categories.items()
        }
        return {**columns, **counts, **texts}

    @property
    def widths(self) -> NDArray[np.float64]:
        """The width of each input's central 80% or, if that is one value, of nearly all of it."""
        widths = np.ptp(self.quantiles([0.1, 0.9]), axis=0)
        for column in np.flatnonzero(widths == 0):
            lowest, highest = self._inverses[column](NEARLY_ALL)
            widths[column] = highest - lowest or abs(highest) or 1  # a sample's may be constant
        return np.asarray(widths)

    @property
    def logarithmic(self) -> list[int]:
        """The positive inputs that span decades or so, and are symmetric on a log scale."""
        lowest, *quantiles = self.quantiles([1e-12, 0.01, 0.5, 0.99])
        low, middle, high = np.log(np.where(lowest > 0, quantiles, 1))
        wide, even = high - low > np.log(5), np.abs(high + low - 2 * middle) < 0.15 * (high - low)
        return np.flatnonzero(wide & even).tolist()

    def from_unit(self, points: NDArray[np.float64]) -> NDArray[np.float64]:
        """Turn (m, d) points spread evenly in the unit cube into points of this distribution."""
        if self.joint_sample:
            return self.joint_sample.at(points[:, 0])
        if not self.independent:
            points = special.ndtr(special.ndtri(points) @ self._mixing.T).clip(1e-15, 1 - 1e-15)
        return self._at_levels(points)

    def from_normal(self, scores: NDArray[np.float64]) -> NDArray[np.float64]:
        """Likewise from independent standard normal `scores`, far into the tails."""
        if self.joint_sample:
            return self.joint_sample.at(special.ndtr(scores[:, 0]))
        scores = scores if self.independent else scores @ self._mixing.T
        return self._at_levels(special.ndtr(scores.clip(-_FARTHEST, _FARTHEST)))

    def _at_levels(self, levels: NDArray[np.float64]) -> NDArray[np.float64]:
        """Each input's quantiles at its own column of `levels` (m, d)."""
        return np.array([f(column) for f, column in zip(self._inverses, levels.T, strict=True)]).T

    def to_normal(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        """The inverse, to two decimals or so. A discrete value gets the score nearest to zero."""
        grid = np.linspace(-_FARTHEST, _FARTHEST, 289)
        scores = np.empty_like(x)
        for i, table in enumerate(self.quantiles(special.ndtr(grid)).T):
            ends = np.interp(x[:, i], table, grid), -np.interp(-x[:, i], -table[::-1], grid)
            scores[:, i] = np.clip(0, np.minimum(*ends), np.maximum(*ends))
        if self.independent or self.joint_sample:
            return scores
        return np.asarray(np.linalg.solve(self._mixing, scores.T).T, dtype=float)

    def sample(self, count: int, seed: Seed) -> NDArray[np.float64]:
        """(count, d) Sobol points. A larger count with the same seed extends them."""
        return self.from_unit(sobol(count, len(self), seed))

    def untried(self, known: NDArray[np.float64]) -> Iterator[NDArray[np.float64]]:
        """Of finitely many points, those not in `known`, evenly spread.

        Likely ones come first. One that is rarer than about 1 in 30,000 may never come.
        """
        seen = set(map(tuple, known.tolist()))
        return (point for point in self._support if tuple(point.tolist()) not in seen)

    def is_exhausted_by(self, known: NDArray[np.float64]) -> bool:
        """Are there only so many points, and is each of them `known`?"""
        return self.is_finite and next(self.untried(known), None) is None

    def without_repeats(
        self, points: NDArray[np.float64], known: NDArray[np.float64]
    ) -> NDArray[np.float64]:
        """`points`, with untried ones in place of those that repeat, for as long as there are any.

        Only where there are finitely many can a point repeat.
        """
        if not self.is_finite:
            return points
        both = np.vstack([known, points])
        firsts = np.sort(np.unique(both, axis=0, return_index=True)[1])
        fresh = both[firsts[firsts >= len(known)]]
        return np.vstack([fresh, *islice(self.untried(both), len(points) - len(fresh))])

    @cached_property
    def _support(self) -> NDArray[np.float64]:
        points = self.sample(_SUPPORT_POINTS, seed=0)
        return points[np.sort(np.unique(points, axis=0, return_index=True)[1])]

    def quantiles(self, probabilities: ArrayLike = PROBE) -> NDArray[np.float64]:
        """The quantiles of each input by itself, as (p, d)."""
        return np.column_stack([inverse(np.asarray(probabilities)) for inverse in self._inverses])


def _is_mode(distribution: Any) -> bool:
    return isinstance(distribution, Marginal) and bool(distribution.mode_of)


def _expanded(
    given: Mapping[str, Any], correlation: Correlation
) -> tuple[Inputs, dict[str, Any], NDArray[np.float64]]:
    """The inputs with one column for each field; the columns with its modes; their correlation."""
    single, columns, owners = {}, dict[str, Any](), []
    for number, (name, each) in enumerate(given.items()):
        single[name], own = each, {name: each}
        if isinstance(each, RandomField):
            single[name] = Marginal(each.typical_quantiles, name="random field")
            own = {f"{name} mode {i + 1}": Marginal.mode(str(name)) for i in range(each.modes)}
        for twice in own.keys() & columns.keys():
            raise InputError(f"{twice!r} is the name of a random field's mode; rename that input")
        columns |= own
        owners += [number] * len(own)
    inputs, is_mode = Inputs(single, correlation), np.array([*map(_is_mode, columns.values())])
    for owner in np.unique(np.compress(is_mode, owners)):
        if np.count_nonzero(inputs.correlation[owner]) > 1:
            raise InputError(f"{inputs.names[owner]!r} is a field, so it cannot have a correlation")
    plain = inputs.correlation[np.ix_(owners, owners)]
    return inputs, columns, np.where(is_mode[:, None] | is_mode, np.eye(len(owners)), plain)


def refuse_fields(inputs: Inputs, feature: str) -> None:
    for name in inputs.fields:
        raise InputError(f"{name!r} is a random field, which does not go with {feature}")
