"""The best design on the surrogates: screen many, and descend from the best few by SLSQP."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import minimize
from scipy.stats import median_abs_deviation

from uqflow.analyses.optimisation.landscape import EXACT, Landscape, Samples
from uqflow.arrays import Array, chunks
from uqflow.designs import sobol

Terms = Callable[[Array], Array]  # from designs (N, k) to the objective and constraints, (terms, N)
_POOL, _SCREENING, _STARTS = 256, 128, 4
_APART = 0.15  # of a variable's range: designs that are closer lie in one basin
_STEP = 1e-4  # of the region's width
_PENALTY, _TOLERANCE = 100.0, 1e-5  # on an excess over a limit, in the terms' scales
_SAMPLING_ERROR = 5e-3  # likewise
_HOPELESS = 1e6  # scales, for a term that has no value


@dataclass(frozen=True)
class Found:
    design: Array  # (k,)
    terms: Array  # (terms,): the objective and the constraints' excesses
    samples: Samples  # which suit this design


@dataclass(frozen=True)
class Search:
    """Within the bounds or, with a `radius`, in the trust region about its `centre`."""

    landscape: Landscape
    tried: Array  # (n, k): the designs of the runs
    centre: Array | None = None
    radius: float = 1.0
    size: int = 2048  # of the samples on which a design is judged. An eighth guides a descent

    @cached_property
    def box(self) -> tuple[Array, Array]:
        space = self.landscape.space
        if self.centre is None:
            return space.lower, space.upper
        reach = self.radius * space.widths
        lowest, highest = self.centre - reach, self.centre + reach
        free = space.is_discrete
        return np.where(free, space.lower, lowest.clip(space.lower)), np.where(
            free, space.upper, highest.clip(max=space.upper)
        )

    @cached_property
    def pool(self) -> Array:
        """Designs spread over the box, and then those of the runs within it."""
        space, seed = self.landscape.space, [self.landscape.seed, 25, len(self.tried)]
        shares, (lowest, highest) = sobol(_POOL, len(space.names), seed), self.box
        spread = space.spread(shares)
        if self.centre is not None:
            spread = np.where(space.is_discrete, spread, lowest + shares * (highest - lowest))
        is_inside = ((self.tried >= lowest) & (self.tried <= highest)).all(axis=1)
        return np.vstack([spread, self.tried[is_inside][-_POOL:]])

    @cached_property
    def rough_samples(self) -> Samples:
        return self.landscape.wide_samples(_SCREENING)

    @cached_property
    def scales(self) -> Array:
        """(terms,): how much each typically changes over the box."""
        finite = (row[np.isfinite(row)] for row in self._screened[:, :_POOL])
        found = (len(e) and (3 * median_abs_deviation(e) or e.std()) for e in finite)
        return np.array([each or 1.0 for each in found])

    def excess(self, terms: Array) -> Array:
        """By how much of its scale the worst constraint is passed, for `terms` (terms, ...)."""
        scaled = np.nan_to_num(terms.T / self.scales, nan=_HOPELESS).T
        return np.asarray(scaled[1:].max(axis=0, initial=0))

    def merit(self, terms: Array) -> Array:
        """The objective with an exact penalty. The lower, the better."""
        objective = np.nan_to_num(terms[0] / self.scales[0], nan=_HOPELESS)
        return np.asarray(objective + _PENALTY * np.maximum(self.excess(terms) - _TOLERANCE, 0))

    def is_feasible(self, terms: Array) -> bool:
        """But for rounding or, where anything is random, the error of a new sample."""
        slack = _SAMPLING_ERROR if self.landscape.space.dimension else 10 * _TOLERANCE
        return bool(self.excess(terms) <= slack)

    @cached_property
    def optima(self) -> list[Found]:
        """The distinct local optima, the best first."""
        space, landscape = self.landscape.space, self.landscape
        order = np.argsort(self.merit(self._screened), kind="stable")
        starts = self._distinct(self.pool[order])[: _STARTS if self.centre is None else 1]
        rough = np.array(
            [self.descend(lambda z: landscape.terms(z, self.rough_samples), e) for e in starts]
        )
        terms = landscape.terms(rough, self.rough_samples)
        ends = self._distinct(rough[np.argsort(self.merit(terms), kind="stable")])
        found = [*map(self.judged, ends)]
        found = [*map(self.refined, found)] if space.dimension else found
        feasible = [each for each in found if self.is_feasible(each.terms)]
        others = [each for each in found if not self.is_feasible(each.terms)]
        feasible.sort(key=lambda each: np.nan_to_num(each.terms[0], nan=np.inf))
        return feasible + sorted(others, key=lambda each: float(self.merit(each.terms)))

    def judged(self, design: Array) -> Found:
        samples = self.landscape.samples_at(design, self.size)
        return Found(design, self.landscape.terms(design[None], samples, blur=EXACT)[:, 0], samples)

    def refined(self, found: Found, margins: Array | float = 0.0, rounds: int = 2) -> Found:
        """Descend with these `margins` on the terms. Each round adapts the samples to its start."""
        for _ in range(rounds):
            model = self.near(found)
            moved = self.descend(lambda z, model=model: (model(z).T + margins).T, found.design)  # type: ignore[misc]
            distance = self.landscape.space.distances(moved[None], found.design[None]).item()
            found = self.judged(moved)
            if distance < _APART / 10:
                break
        return found

    def few(self, samples: Samples) -> Samples:
        parts = {each: each[: self.size // 8] for each in samples.values()}
        return {statistic: parts[sample] for statistic, sample in samples.items()}

    def near(self, found: Found) -> Terms:
        """The terms on a part of its samples, shifted so as to be exact at its design."""
        few = self.few(found.samples)
        shifts = np.nan_to_num(found.terms - self.landscape.terms(found.design[None], few)[:, 0])
        return lambda designs: self.landscape.terms(designs, few) + shifts[:, None]

    def descend(self, terms: Terms, start: Array) -> Array:
        """A local optimum. Discrete variables move a step at a time, with the others following."""
        best = self._slsqp(terms, start)
        seen, variables = (
            {best[self.landscape.space.is_discrete].tobytes()},
            self.landscape.space.variables,
        )
        while places := np.flatnonzero(self.landscape.space.is_discrete).tolist():
            steps = (
                np.where(np.arange(len(best)) == place, value, best)
                for place in places
                for value in variables[place].neighbours(best[place])
            )
            fresh = [each for each in steps if each[places].tobytes() not in seen]
            seen |= {each[places].tobytes() for each in fresh}
            tried = np.array([best, *(self._slsqp(terms, each) for each in fresh)])
            if not (winner := self.merit(terms(tried)).argmin()):
                break
            best = tried[winner]
        return best

    def steps_about(self, design: Array) -> tuple[Array, Array]:
        """Designs (2 c, k) a step up and down each of c continuous variables; the spans (c,)."""
        (lowest, highest), space = self.box, self.landscape.space
        steps = np.diag(_STEP * (highest - lowest))[~space.is_discrete]
        above, below = ((design + side * steps).clip(space.lower, space.upper) for side in (1, -1))
        return np.vstack([above, below]), (above - below).sum(axis=1)

    def slopes(self, terms: Terms, design: Array) -> Array:
        """(terms, ..., c): the derivatives by the continuous variables."""
        designs, spans = self.steps_about(design)
        above, below = np.split(terms(designs), 2, axis=-1)
        return np.asarray(np.nan_to_num((above - below) / spans))

    def _slsqp(self, terms: Terms, start: Array) -> Array:
        """Over the continuous variables. A slack on the constraints keeps the problem feasible."""
        free = ~self.landscape.space.is_discrete
        if not free.any():
            return start
        lowest, widths = self.box[0][free], np.subtract(*self.box[::-1])[free]

        def design_at(point: bytes) -> Array:
            design = start.copy()
            design[free] = lowest + widths * np.frombuffer(point)[:-1].clip(0, 1)
            return design.clip(*self.box)

        @lru_cache(1)
        def values(point: bytes) -> Array:
            return np.nan_to_num(terms(design_at(point)[None])[:, 0] / self.scales, nan=_HOPELESS)

        @lru_cache(1)
        def slopes(point: bytes) -> Array:
            return np.asarray(self.slopes(terms, design_at(point)) * widths / self.scales[:, None])

        first = np.append(((start[free] - lowest) / widths).clip(0, 1), 0.0)
        first[-1], level = values(first.tobytes())[1:].max(initial=0), values(first.tobytes())[0]
        limits = {
            "type": "ineq",
            "fun": lambda u: u[-1] - values(u.tobytes())[1:],
            "jac": lambda u: np.pad(-slopes(u.tobytes())[1:], ((0, 0), (0, 1)), constant_values=1),
        }
        found = minimize(
            lambda u: values(u.tobytes())[0] - level + _PENALTY * u[-1],
            first,
            jac=lambda u: np.append(slopes(u.tobytes())[0], _PENALTY),
            method="SLSQP",
            bounds=[(0, 1)] * len(widths) + [(0, None)],
            constraints=[limits] if len(self.scales) > 1 else [],
            options={
                "maxiter": 30 + 2 * len(widths),
                "ftol": 1e-6 if self.landscape.space.dimension else 1e-9,
            },
        )
        tried = np.array([design_at(np.nan_to_num(found.x).tobytes()), start.clip(*self.box)])
        return np.asarray(tried[self.merit(terms(tried)).argmin()])

    @cached_property
    def _screened(self) -> Array:
        parts = chunks(len(self.pool), _SCREENING * len(self.landscape.space.inputs), 1 << 20)
        return np.hstack(
            [self.landscape.terms(self.pool[each], self.rough_samples) for each in parts]
        )

    def _distinct(self, designs: Array) -> list[Array]:
        """Each that is not near an earlier one."""
        gaps, kept = self.landscape.space.distances(designs, designs), list[int]()
        for row in range(len(designs)):
            if gaps[row, kept].min(initial=1) >= _APART * self.radius:
                kept.append(row)
        return [*designs[kept]]
