"""How many solves does a method need to get a statistic right? Asked of many random designs."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from uqflow.arrays import Array
from uqflow.designs import latin_hypercube, sobol
from uqflow.errors import SolverError, UqflowWarning
from uqflow.solvers.interface import Solution, SolverLike, as_solver
from uqflow.studies.checkpoint import run_all
from uqflow.surrogates.bounds import Estimate
from uqflow.surrogates.fitting import fit
from uqflow.surrogates.model import Model

_REFERENCE, _DESIGN, _NOISE, _LADDER = range(4)  # independent random streams
_GRADIENT_SAMPLES = 2000
_PILOT_GROUPS, _PILOT_SIZES = 16, (2000, 8000, 32_000)
_CLEAR_MISS = 5  # standard errors


def skewness(values: Array) -> float:
    centred = values - values.sum() / len(values)
    variance, third = centred @ centred / len(values), centred**2 @ centred / len(values)
    return float(third / variance**1.5) if variance else 0.0


@dataclass(frozen=True)
class Study:
    """A statistic of a solver's output, with independent inputs uniform between the bounds.

    The reference is quicker if the solver has `solve_all(points)`, for the values at many points.
    """

    solver: SolverLike
    lower: Sequence[float]
    upper: Sequence[float]
    statistic: Callable[[Array], float] = skewness
    target: float = 0.01  # relative error
    ladder: Sequence[int] = (10, 20, 30, 40, 60, 80, 120, 160, 200)  # its top censors a design
    hits: int = 1  # how many sample counts in a row must meet the target
    reference_samples: int = 100_000
    seed: int = 0

    def solve(self, points: Array, *, gradient: bool) -> tuple[Array, Array | None]:
        """Values, and gradients if asked, at points of the unit cube and in its units."""
        solver, width = as_solver(self.solver), np.subtract(self.upper, self.lower)
        if not gradient and hasattr(solver, "solve_all"):
            return solver.solve_all(self.lower + width * points), None
        solutions: list[Solution] = [solver.solve(x, gradient) for x in self.lower + width * points]
        values = np.array([solution.value for solution in solutions], dtype=float)
        if not gradient:
            return values, None
        if any(solution.gradient is None for solution in solutions):
            raise SolverError("the solver gave no gradient, which the GEK methods need")
        return values, width * np.array([solution.gradient for solution in solutions], dtype=float)

    @property
    def reference_points(self) -> Array:
        """Solver and surrogate meet on the same points, so that the sampling error cancels."""
        return _random_points(self.reference_samples, len(self.lower), self.seed)

    @property
    def ladder_points(self) -> Array:
        """For the errors at fixed cost. So few Sobol points do as well as 10^5 random ones."""
        d = len(self.lower)
        return _sobol_points(min(2 ** (10 + d), 2**14, self.reference_samples), d, self.seed)

    def fingerprint(self) -> str:
        """Differs between studies whose results differ, whatever their solver is made of."""
        values, _ = self.solve(self.ladder_points[:8], gradient=False)
        settings = (self.target, tuple(self.ladder), self.hits, self.reference_samples, self.seed)
        results = values.sum(), self.statistic(values)
        return repr((self.lower, self.upper, results, settings))


@dataclass(frozen=True)
class Case:
    study: Study
    method: str
    labels: Mapping[str, float]  # the columns that name this case in the tables
    snr: float = np.inf  # of the gradients, Eq. (40)


def run_cases(
    cases: Sequence[Case], designs: int, jobs: int = 1, checkpoint: Path | None = None
) -> pd.DataFrame:
    """A row per case and design: its first-hit `cost`, infinite if censored, and its errors."""
    keys = [case.study.fingerprint() for case in cases]
    references = run_all(
        {key: partial(_reference, case.study) for key, case in zip(keys, cases, strict=True)},
        "reference",
        jobs,
        checkpoint,
    )
    trials = {
        f"{key} {case.method} {case.snr} {dict(case.labels)} {design}": partial(
            _trial, case, design, _Reference(*references[key]), noise
        )
        for key, case, noise in zip(keys, cases, map(_gradient_noise, cases), strict=True)
        for design in range(designs)
    }
    return pd.DataFrame(run_all(trials, "designs", jobs, checkpoint).values())


def summarise(rows: pd.DataFrame, target: float) -> pd.DataFrame:
    """A row per case: quartiles of the first-hit cost, the settled cost and the median errors."""
    labels = list(rows.columns[: rows.columns.get_loc("design")])
    errors = [column for column in rows.columns if column.startswith("error_at_")]
    summary = []
    for case, group in rows.groupby(labels, sort=False):
        medians = group[errors].median().dropna()
        ladder = [*(float(column.removeprefix("error_at_")) for column in medians.index), np.inf]
        last_miss = np.flatnonzero(medians.to_numpy() >= target).max(initial=-1)
        # No interpolation, which has no meaning next to a censored cost.
        quartiles = np.quantile(group["cost"], [0.25, 0.5, 0.75], method="inverted_cdf")
        summary.append(
            dict(zip([*labels, "q25", "q50", "q75"], [*case, *quartiles], strict=True))
            | {"designs": len(group), "censored": int(np.isinf(group["cost"]).sum())}
            | {"settled_cost": ladder[last_miss + 1], **medians}
        )
    return pd.DataFrame(summary)


def paper_model(
    points: Array, values: Array, gradients: Array | None, method: str, error: Array | None
) -> Model:
    """Section 2.5: normalised values, then one range for all inputs from Eq. (22)."""
    with warnings.catch_warnings(action="ignore", category=UqflowWarning):
        return fit(
            points,
            values,
            gradients,
            method,
            gradient_error=error,
            mean=values.mean(),
            variance=values.var() or 1.0,
            anisotropy="shared",
            correlation_range=Estimate(0.02, 20),
            input_scale=1.0,
            nugget=1e-10,
            starts=1,
        )


@lru_cache(maxsize=4)
def _random_points(count: int, dimension: int, seed: int) -> Array:
    return np.random.default_rng([seed, _REFERENCE]).random((dimension, count)).T


@lru_cache(maxsize=4)
def _sobol_points(count: int, dimension: int, seed: int) -> Array:
    return np.asfortranarray(sobol(count, dimension, [seed, _LADDER]))


class _Reference(NamedTuple):
    """The solver's own statistic."""

    whole: float  # on the reference points
    pilots: list[list[float]]  # on groups of the first few of them, for each size of pilot
    ladder: float  # on the ladder's points


def _reference(study: Study) -> _Reference:
    values, _ = study.solve(study.reference_points, gradient=False)
    if not np.isfinite(whole := float(study.statistic(values))) or whole == 0:
        raise SolverError(f"the reference statistic is {whole}, so it has no relative error")
    pilots = [_by_group(study, values[:size]) for size in _PILOT_SIZES if 2 * size <= len(values)]
    on_ladder, _ = study.solve(study.ladder_points, gradient=False)
    return _Reference(whole, pilots, float(study.statistic(on_ladder)))


def _by_group(study: Study, values: Array) -> list[float]:
    return [float(study.statistic(group)) for group in values.reshape(_PILOT_GROUPS, -1)]


def _is_on_target(study: Study, model: Model, reference: _Reference) -> bool:
    """Most surrogates miss so widely that a small pilot of the reference points shows it."""
    points, predicted = study.reference_points, np.empty(0)
    for size, truths in zip(_PILOT_SIZES, reference.pilots, strict=False):
        predicted = np.append(predicted, model.predict(points[len(predicted) : size]))
        errors = np.subtract(_by_group(study, predicted), truths) / reference.whole
        doubt = _CLEAR_MISS * errors.std(ddof=1) / np.sqrt(len(errors))
        if abs(errors.mean()) > study.target + doubt:
            return False
    predicted = np.append(predicted, model.predict(points[len(predicted) :]))
    return abs(study.statistic(predicted) / reference.whole - 1) < study.target


def _gradient_noise(case: Case) -> Array:
    """The standard deviation for each input that gives the case's SNR."""
    if np.isinf(case.snr):
        return np.zeros(len(case.study.lower))
    _, gradients = case.study.solve(case.study.reference_points[:_GRADIENT_SAMPLES], gradient=True)
    return np.asarray(np.std(np.asarray(gradients), axis=0) / np.sqrt(case.snr))


def _trial(case: Case, design: int, reference: _Reference, noise: Array) -> dict[str, object]:
    study = case.study
    solves_per_sample, fewest = (1, 3) if case.method == "kriging" else (2, 2)

    @cache
    def model(samples: int) -> Model:
        points = latin_hypercube(samples, len(study.lower), [study.seed, _DESIGN, design, samples])
        values, gradients = study.solve(points, gradient=case.method != "kriging")
        if gradients is not None and noise.any():
            rng = np.random.default_rng([study.seed, _NOISE, design, samples])
            gradients += noise * rng.standard_normal(gradients.shape)
        told = noise[None, :] if case.method == "gek-le" else None
        return paper_model(points, values, gradients, case.method, told)

    @cache
    def is_hit(samples: int) -> bool:
        return _is_on_target(study, model(samples), reference)

    def error_at(cost: int) -> float:
        predicted = model(max(cost // solves_per_sample, 1)).predict(study.ladder_points)
        return abs(study.statistic(predicted) / reference.ladder - 1)

    counts = range(fewest, max(study.ladder) // solves_per_sample + 1)
    on_target = (n for n in counts if all(map(is_hit, range(n, n + study.hits))))
    cost = solves_per_sample * next(on_target, np.inf)
    errors = {f"error_at_{rung}": error_at(rung) for rung in study.ladder}
    return {**case.labels, "method": case.method, "design": design, "cost": cost, **errors}
