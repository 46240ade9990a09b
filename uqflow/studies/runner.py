"""How many solves does a method need to get a statistic right? Asked of many random designs."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from uqflow.designs import latin_hypercube
from uqflow.errors import SolverError, UqflowWarning
from uqflow.solvers.interface import Solution, SolverLike, as_solver
from uqflow.studies.checkpoint import run_all
from uqflow.surrogates.arrays import Array
from uqflow.surrogates.fitting import fit
from uqflow.surrogates.hyperparameters import Estimate
from uqflow.surrogates.model import Model

_REFERENCE, _DESIGN, _NOISE = range(3)  # independent random streams
_GRADIENT_SAMPLES = 2000
_PILOT_GROUPS, _PILOT_SIZE = 16, 500
_CLEAR_MISS = 6  # standard errors


def skewness(values: Array) -> float:
    centred = values - values.mean()
    variance = centred @ centred / len(values)
    third = np.einsum("i,i,i", centred, centred, centred) / len(values)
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

    def pilot_statistics(self, values: Array) -> list[float]:
        """On each of the first few groups of the reference points."""
        groups = values[: _PILOT_GROUPS * _PILOT_SIZE].reshape(_PILOT_GROUPS, _PILOT_SIZE)
        return [self.statistic(group) for group in groups]

    @property
    def pilot_points(self) -> Array | None:
        """None if the reference is too small for a pilot to save anything."""
        size = _PILOT_GROUPS * _PILOT_SIZE
        return self.reference_points[:size] if self.reference_samples >= 4 * size else None

    def fingerprint(self) -> str:
        """Differs between studies whose results differ, whatever their solver is made of."""
        values, _ = self.solve(self.reference_points[:8], gradient=False)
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
            _trial, case, design, references[key], noise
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


def _reference(study: Study) -> list[float]:
    """The solver's statistic on all the reference points, and then on each pilot group."""
    values, _ = study.solve(study.reference_points, gradient=False)
    if not np.isfinite(statistic := study.statistic(values)) or statistic == 0:
        raise SolverError(f"the reference statistic is {statistic}, so it has no relative error")
    pilot = [] if study.pilot_points is None else study.pilot_statistics(values)
    return [float(each) for each in (statistic, *pilot)]


def _gradient_noise(case: Case) -> Array:
    """The standard deviation for each input that gives the case's SNR."""
    if np.isinf(case.snr):
        return np.zeros(len(case.study.lower))
    _, gradients = case.study.solve(case.study.reference_points[:_GRADIENT_SAMPLES], gradient=True)
    return np.asarray(np.std(np.asarray(gradients), axis=0) / np.sqrt(case.snr))


def _trial(case: Case, design: int, references: list[float], noise: Array) -> dict[str, object]:
    study, (reference, *pilot_references) = case.study, references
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
    def error(samples: int) -> float:
        return abs(study.statistic(model(samples).predict(study.reference_points)) / reference - 1)

    def is_hit(samples: int) -> bool:
        """Most surrogates miss so widely that a twelfth of the reference points shows it."""
        if (points := study.pilot_points) is not None:
            predicted = study.pilot_statistics(model(samples).predict(points))
            errors = np.subtract(predicted, pilot_references) / reference
            doubt = _CLEAR_MISS * errors.std(ddof=1) / np.sqrt(len(errors))
            if abs(errors.mean()) > study.target + doubt:
                return False
        return error(samples) < study.target

    counts = range(fewest, max(study.ladder) // solves_per_sample + 1)
    on_target = (n for n in counts if all(map(is_hit, range(n, n + study.hits))))
    cost = solves_per_sample * next(on_target, np.inf)
    errors = {f"error_at_{rung}": error(max(rung // solves_per_sample, 1)) for rung in study.ladder}
    return {**case.labels, "method": case.method, "design": design, "cost": cost, **errors}
