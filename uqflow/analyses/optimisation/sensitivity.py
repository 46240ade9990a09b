"""How the optimum would move: if a limit or a bound were relaxed, or the models were otherwise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls
from scipy.special import ndtr, ndtri

from uqflow.analyses.optimisation.appraisal import Appraisal
from uqflow.analyses.optimisation.landscape import statistics_in
from uqflow.analyses.optimisation.search import Search
from uqflow.arrays import Array, Mask

_ACTIVE = 2e-3  # slack, in a term's scale or a variable's range
_DRAWS = 24
_EASED = np.array([-0.8, -0.4, 0, 0.4, 0.8])  # a limit's normal score, or a fifth of its scale


class Multipliers(NamedTuple):
    """Lagrange's: what the shown objective gains for each unit by which a limit is relaxed."""

    is_active: Mask  # (constraints,)
    of_limits: Array  # (constraints,)
    sides: Array  # (k,): -1 at the lower bound, 1 at the upper, and 0 between
    of_bounds: Array  # (k,)
    weights: Array  # (constraints,): those of the limits, in the terms' scales


def multipliers(search: Search, chosen: Appraisal) -> Multipliers:
    """From the stationarity of the Lagrangian, by non-negative least squares."""
    space, design, (estimate, _, upper) = search.landscape.space, chosen.design, chosen.searched
    is_active = (upper > -(upper - estimate) - _ACTIVE * search.scales)[1:]
    shares = (design - space.lower) / space.widths
    sides = 1.0 * (shares > 1 - _ACTIVE) - (shares < _ACTIVE)
    sides[[bool(each.categories) for each in space.variables]] = 0
    weights, of_bounds, free = np.zeros(len(is_active)), np.zeros(len(design)), ~space.is_discrete
    of_bounds[~free & (sides != 0)] = np.nan
    if free.any():
        slopes = search.slopes(search.near(chosen.found), design) * space.widths[free]
        slopes /= search.scales[:, None]
        normals = np.vstack([slopes[1:] * is_active[:, None], np.diag(sides[free])])
        weights, of_bounds[free] = np.split(nnls(normals.T, -slopes[0])[0], [len(weights)])
    gain = search.scales[0] * _shown_per_searched(search, chosen, 0)
    units = [_shown_per_searched(search, chosen, i + 1) for i in range(len(weights))]
    of_limits = gain * weights / search.scales[1:] / np.maximum(units, 1e-300)
    return Multipliers(is_active, of_limits, sides, gain * of_bounds / space.widths, weights)


def _shown_per_searched(search: Search, chosen: Appraisal, term: int) -> float:
    """How fast a criterion's shown value, or its limit, changes with its searched form."""
    criterion = search.landscape.criteria[term]
    if not criterion.is_probability:
        return 1.0
    if criterion.limit is None:
        return float(np.exp(-(chosen.searched.estimate[term] ** 2) / 2) / np.sqrt(2 * np.pi))
    limits = ndtr(ndtri(criterion.limit) + np.array([-0.1, 0.1]))
    formulas = [replace(criterion, limit=float(limit)).searched for limit in limits]
    sample = chosen.found.samples[statistics_in([criterion.searched])[0]]
    samples = dict.fromkeys(statistics_in(formulas), sample)
    terms = search.landscape.terms(chosen.design[None], samples, formulas=formulas)
    return float(np.ptp(limits) / (np.ptp(terms) or np.inf))


def other_optima(search: Search, chosen: Appraisal) -> Array:
    """(draws, k): the optimum on each set of drawn functions, whose errors are taken as linear."""
    landscape, design, terms = search.landscape, chosen.design, search.near(chosen.found)
    few = search.few(chosen.found.samples)
    anchors = np.vstack([*chosen.decisive.values()])
    spread = landscape.space.around(design, 0.05 * search.radius, len(anchors) + 32, 0)
    nearby = np.resize(anchors, (len(spread), anchors.shape[1]))
    nearby[:, landscape.space.columns] += (spread - design) * ~landscape.space.is_discrete
    drawn = landscape.drawn(nearby, _DRAWS, rough=False, factors=chosen.shortfalls)

    def errors(designs: Array) -> Array:
        plain = landscape.terms(designs, few)
        return np.asarray(np.nan_to_num(landscape.terms(designs, few, drawn) - plain[:, None]))

    free = ~landscape.space.is_discrete
    levels = errors(design[None])
    slopes = search.slopes(errors, design) if free.any() else levels[..., :0]

    def moved(draw: int) -> Array:
        def perturbed(designs: Array) -> Array:
            return np.asarray(
                terms(designs) + levels[:, draw] + slopes[:, draw] @ (designs - design)[:, free].T
            )

        return search.descend(perturbed, design)

    return np.array([*map(moved, range(_DRAWS))])


def trade_off(search: Search, chosen: Appraisal, constraint: int) -> tuple[Array, Array]:
    """Other limits of one constraint, and the shown objective of the best design for each."""
    criteria, term = [*search.landscape.criteria], constraint + 1
    own, margins = (
        criteria[term],
        np.append(0, (chosen.searched.upper - chosen.searched.estimate)[1:]),
    )
    assert own.limit is not None
    limits = own.limit + _EASED * min(search.scales[term], abs(own.limit) or np.inf) / 5
    limits, objectives = ndtr(ndtri(own.limit) + _EASED) if own.is_probability else limits, []
    for limit in limits:
        criteria[term] = replace(own, limit=float(limit))
        other = replace(
            search, landscape=replace(search.landscape, criteria=[*criteria]), size=2048
        )
        terms = other.refined(other.judged(chosen.design), margins).terms
        objectives.append(
            criteria[0].shown_for(terms[0]) if other.is_feasible(terms - margins) else np.nan
        )
    return limits, np.array(objectives)
