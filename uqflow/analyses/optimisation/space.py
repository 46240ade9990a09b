"""The designs, and what the simulator gets for one: its choices, and all that is random."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from uqflow.arrays import Array, Indices
from uqflow.designs import Seed, sobol
from uqflow.inputs import Inputs
from uqflow.inputs.design_variable import DesignVariable
from uqflow.inputs.point import Layout, Point

_MANY = 8  # design variables, from which a search of their whole box is hopeless


@dataclass(frozen=True, eq=False)
class Sample:
    """Of all that is random. The mean of the `weights` times a function is its expectation."""

    scores: Array  # (m, r): independent and standard normal
    weights: Array  # (m,)
    offsets: Array  # (m, d): the random inputs' values, and the tolerances' errors
    factors: Array  # (m, k): on each choice, for a tolerance that is a share of it

    def __getitem__(self, rows: slice | Indices) -> "Sample":
        return Sample(*(each[rows] for each in vars(self).values()))


class DesignSpace:
    """A design is a vector of k choices in their own units, with a category as its position.

    The last scores of a sample are for the scatter of so many `random_outputs`.
    """

    def __init__(self, inputs: Inputs, random_outputs: int = 0) -> None:
        self.inputs, self.columns = inputs, np.flatnonzero(inputs.is_chosen)
        self.names = [inputs.names[i] for i in self.columns]
        self.variables = cast(
            list[DesignVariable], [inputs.marginals[i].chosen for i in self.columns]
        )
        self.lower, self.upper = np.reshape([(e.lower, e.upper) for e in self.variables], (-1, 2)).T
        self.is_discrete = np.array([each.is_discrete for each in self.variables], dtype=bool)
        self._is_random = ~(inputs.is_chosen | inputs.constant)
        self._random = inputs.only(self._is_random) if self._is_random.any() else None
        self._made = [place for place, each in enumerate(self.variables) if each.tolerance]
        self.dimension = int(self._is_random.sum()) + len(self._made) + random_outputs
        self._constants = inputs.quantiles([0.5])[0] * inputs.constant

    @property
    def widths(self) -> Array:
        return np.asarray(self.upper - self.lower, dtype=float)

    @property
    def is_large(self) -> bool:
        """Are the variables so many that the search must stay in a trust region?"""
        return int((~self.is_discrete).sum()) >= _MANY

    @property
    def start(self) -> Array:
        """The user's guess, and the middle for a variable that has none."""
        middles = self.spread(np.full((1, len(self.names)), 0.5))[0]
        starts = np.array([each.start for each in self.variables], dtype=float)
        return np.where(np.isnan(starts), middles, starts)

    def spread(self, shares: Array) -> Array:
        """The designs at these shares (N, k) of the variables' ranges."""
        pairs = zip(self.variables, shares.T, strict=True)
        return np.transpose([variable.spread(column) for variable, column in pairs])

    def nearest(self, designs: Array) -> Array:
        """The allowed designs that are closest to these (N, k)."""
        pairs = zip(self.variables, designs.T, strict=True)
        return np.transpose([variable.nearest(column) for variable, column in pairs])

    def around(self, design: Array, radius: float, count: int, seed: Seed) -> Array:
        """So many designs within a `radius` of one, as a share of each range."""
        lowest = np.maximum(design - radius * self.widths, self.lower)
        highest = np.minimum(design + radius * self.widths, self.upper)
        return self.nearest(lowest + sobol(count, len(design), seed) * (highest - lowest))

    def distances(self, designs: Array, others: Array) -> Array:
        """(N, M): the largest difference of a choice, as a share of its range."""
        return np.asarray(cdist(designs / self.widths, others / self.widths, "chebyshev"))

    def sample(self, scores: Array, weights: Array | None = None) -> Sample:
        offsets, factors = (
            np.tile(self._constants, (len(scores), 1)),
            np.ones((len(scores), len(self.names))),
        )
        first = int(self._is_random.sum())
        if self._random:
            offsets[:, self._is_random] = self._random.from_normal(scores[:, :first])
        for place, column in zip(self._made, scores.T[first:], strict=False):
            variable = self.variables[place]
            assert variable.tolerance
            errors = variable.tolerance.ppf(ndtr(column.clip(-8, 8)))
            if variable.is_relative:
                factors[:, place] += errors
            else:
                offsets[:, self.columns[place]] = errors
        return Sample(
            scores, np.ones(len(scores)) if weights is None else weights, offsets, factors
        )

    def even_sample(self, size: int, seed: Seed, widening: float = 1.0) -> Sample:
        """Sobol points, whose scores are `widening` times the usual. With nothing random, one."""
        if not self.dimension:
            return self.sample(np.empty((1, 0)))
        scores = widening * ndtri(sobol(size, self.dimension, seed))
        logs = self.dimension * np.log(widening) - (1 - widening**-2) * (scores**2).sum(axis=1) / 2
        return self.sample(scores, np.exp(logs))

    def points(self, designs: Array, sample: Sample) -> Array:
        """The simulator's inputs (N, m, d) for each design, at each point of the sample."""
        x = np.tile(sample.offsets, (len(designs), 1, 1))
        x[..., self.columns] += designs[:, None] * sample.factors
        return x

    def paired(self, designs: Array, sample: Sample) -> Array:
        """The simulator's inputs (m, d) for the m designs, each at its own point of the sample."""
        x = np.broadcast_to(sample.offsets, (len(designs), len(self.inputs))).copy()
        x[:, self.columns] += designs * sample.factors
        return x

    def named(self, design: Array) -> Point:
        """A design as a user's function gets it."""
        places = {name: place for place, name in enumerate(self.names)}
        return Point(design, Layout(places, self.inputs.categories))

    def written(self, designs: Array) -> dict[str, Sequence[Any]]:
        """Each variable's column, with a category as its text and a whole number as such."""
        return {
            name: [
                e.categories[int(v)] if e.categories else int(v) if e.is_integer else float(v)
                for v in column
            ]
            for name, e, column in zip(self.names, self.variables, designs.T, strict=True)
        }
