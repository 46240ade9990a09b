"""The posterior for more equations than a matrix could hold: preconditioned conjugate gradients."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from uqflow.arrays import Array, chunks, typical_size
from uqflow.console.progress import Advance
from uqflow.gp.conjugate_gradients import ProjectedCG
from uqflow.gp.hyperparameters import Hyperparameters
from uqflow.gp.kernels.couplings import Coupling, ValueCoupling
from uqflow.gp.posterior import Posterior
from uqflow.gp.preconditioners import ByAxis, Features, LowRank
from uqflow.gp.process import Process
from uqflow.gp.sites import Sites
from uqflow.gp.trends import independent_columns

NUGGETS = (1e-9, 1e-7, 1e-5, 1e-3)
MOST_ITERATIONS, _TRIAL_ITERATIONS = 1000, 100
# On the norm of the residual, each entry in units of its error. To the posterior such a residual is
# a change in the data, which moves the mean by at most this many standard deviations.
TOLERANCE = 0.5
_CACHE_BYTES = 350 * 2**20
Mask = NDArray[np.bool_]
_MOST_HELD_OUT, _LEAST_INFLATION = 100, 0.25
_FIRST_FLOOR, _MOST_FLOORS = 0.1, 5  # a share of each column's size; how many to try


class Correlations:
    """Multiplies by C, block by block. Blocks are kept while memory allows, and else remade."""

    def __init__(self, process: Process, stretch: Array) -> None:
        self._kernel, self._sites, self._stretch = process.kernel, process.sites, stretch
        self._points = process.kernel.stretched(stretch, process.sites.points)
        parts = list(chunks(len(self._points), 1, cells=192 if process.sites.has_gradient else 512))
        self._pairs = [(a, b) for i, a in enumerate(parts) for b in parts[i:]]
        self._kept: list[Coupling] = []
        room = _CACHE_BYTES
        for pair in self._pairs:
            if room > 0:
                self._kept.append(self._block(*pair))
                room -= self._kept[-1].nbytes

    def __call__(self, weights: Array) -> Array:
        on_values, on_slopes = self._sites.unstack(weights)
        on_slopes = on_slopes @ self._stretch.T
        values, slopes = np.zeros_like(on_values), np.zeros_like(on_slopes)
        for index, (a, b) in enumerate(self._pairs):
            block = self._kept[index] if index < len(self._kept) else self._block(a, b)
            for coupling, to, of in [(block, a, b), (block.transposed(), b, a)][: 1 + (a != b)]:
                more_values, more_slopes = coupling(on_values[of], on_slopes[of])
                values[to] += more_values
                slopes[to] += more_slopes
        return self._sites.stack(values, slopes @ self._stretch)

    def _block(self, a: slice, b: slice) -> Coupling:
        if self._sites.gradient_samples:
            return self._kernel.coupling(self._points[a], self._points[b])
        unit, rows = np.eye(len(self._stretch)), Sites.of_values(self._points[a])
        return ValueCoupling(self._kernel.cross(unit, rows, self._points[b]))


@dataclass(frozen=True)
class MatrixFreePosterior(Posterior):
    """The mean is exact up to the tolerance. `inflation` scales the variance to held-out errors."""

    is_exact = False

    held_out: Array  # (2, n): residuals and their variances, NaN for the samples that stayed in
    anchors: int  # of the low-rank variance that `inflation` was measured for
    kept_low_rank: LowRank | None = field(default=None, kw_only=True)

    def state(self) -> dict[str, Any]:
        return super().state() | {"held_out": self.held_out, "anchors": np.array(self.anchors)}

    @cached_property
    def _low_rank(self) -> LowRank:
        if self.kept_low_rank:
            return self.kept_low_rank
        features = Features(self.process, self.hyper.stretch, self.anchors)
        return LowRank(features, features.noise(self.process.observations, self.hyper, self.nugget))

    def projections(self, x: Array) -> tuple[Array, Array]:
        return self._low_rank.projections(x)

    @cached_property
    def leave_one_out(self) -> tuple[Array, Array]:
        """Residuals and variances of the samples that were held out together; NaN for others."""
        return self.held_out[0], self.held_out[1]


def solve(
    process: Process, hyper: Hyperparameters, nugget: float | None, advance: Advance
) -> tuple[MatrixFreePosterior, list[str]]:
    """The posterior, and a note if the iteration fell short.

    A first solve leaves some samples out. It shows whether the errors need a floor, unless a
    nugget is given; it scales the variance; and it starts the second solve.
    """
    sites, data, n = process.sites, process.observations.data, len(process.sites.points)
    absent = np.random.default_rng(0).permutation(n)[: int(np.clip(n // 10, 1, _MOST_HELD_OUT))]
    used = ~np.isin(sites.owners, absent)
    features = Features(process, hyper.stretch)
    size = max(nugget or 0.0, NUGGETS[0])
    system = _System(process, hyper, size, Correlations(process, hyper.stretch), features)
    trial, shortfall = system.trial(used, np.zeros(len(data)))
    advance(0.25)
    if shortfall > 2 and nugget is not None:
        trial, _ = system.solve(used, trial.weights, 10 * TOLERANCE, MOST_ITERATIONS)
    elif shortfall > 2:
        del trial  # its preconditioner makes room for the next
        system, trial = (_with_nugget if ByAxis.suits(sites) else _with_floors)(system, used)
    advance(0.25)

    residuals = data[absent] - trial.mean(sites.points[absent])
    variances = trial.variance(sites.points[absent]) + hyper.std**2 * system.nugget
    errors = process.observations.error_variance(hyper)[absent]
    inflation = _inflation(residuals, variances, errors)
    held_out = np.full((2, n), np.nan)
    held_out[:, absent] = residuals, inflation * variances + errors

    start, everything = trial.weights, np.ones(len(data), dtype=bool)
    del trial
    posterior, shortfall = system.solve(everything, start, TOLERANCE, MOST_ITERATIONS)
    advance(0.5)
    note = (
        f"conjugate gradients did not converge in {MOST_ITERATIONS} iterations (the residual is "
        f"{shortfall:.2g} times its target), so the model follows the data less closely than it "
        "should; giving the data's errors, or a larger nugget, helps"
    )
    return replace(posterior, inflation=inflation, held_out=held_out), [note] * (shortfall > 2)


def _inflation(residuals: Array, variances: Array, errors: Array) -> float:
    """The factor nearest to 1 that explains the residuals, given the luck in their `errors`."""
    excess, luck = np.sum(residuals**2 - errors), 2 * np.sqrt(2 * errors @ errors)
    least, most = np.array([excess - luck, excess + luck]) / variances.sum()
    return max(float(np.clip(1, least, most)), _LEAST_INFLATION)


def _with_nugget(exact: "_System", used: Mask) -> tuple["_System", MatrixFreePosterior]:
    """The smallest larger nugget with which the iteration converges, and a trial solve with it."""
    for nugget in NUGGETS[1:]:
        system = replace(exact, nugget=nugget)
        trial, shortfall = system.trial(used, np.zeros(len(used)))
        if shortfall < 2:
            break
    return system, trial


def _with_floors(exact: "_System", used: Mask) -> tuple["_System", MatrixFreePosterior]:
    """Errors with which the iteration converges, found from above, and a trial solve with them.

    The errors came from a subset, too sparse to tell noise from detail. All the samples can: an
    error's variance is about the product of the RMS misfits to used and to unused observations.
    """
    sites, data = exact.process.sites, exact.process.observations.data

    def sizes(compiled: Array, among: Mask) -> Array:
        """The RMS of the values and of each input's derivatives, for every observation."""
        known = np.column_stack(sites.unstack(np.where(among, compiled, np.nan), np.nan))
        table = np.broadcast_to(typical_size(known), known.shape)
        return sites.stack(table[:, 0], table[:, 1:])

    floors = _FIRST_FLOOR * sizes(data, used)
    system = exact.with_errors_from(floors)
    trial, _ = system.trial(used, np.zeros(len(data)))
    for _ in range(_MOST_FLOORS - 1):
        fitted = exact.correlations(trial.weights) + exact.process.drift @ trial.coefficients
        misfits = data - fitted
        shown = np.sqrt(sizes(misfits, used) * sizes(misfits, ~used))
        if ((floors < 2 * shown) & (shown < 2 * floors))[floors > 0].all():
            break
        floors = 0.7 * shown  # the misfits hold some of the model's own error too
        closer = exact.with_errors_from(floors)
        attempt, shortfall = closer.trial(used, trial.weights)
        if shortfall > 2:
            break
        system, trial = closer, attempt
    return system, trial


@dataclass(frozen=True)
class _System:
    process: Process
    hyper: Hyperparameters
    nugget: float
    correlations: Correlations
    features: Features

    def with_errors_from(self, floors: Array) -> "_System":
        """This system, with every error raised to its floor."""
        observations = self.process.observations
        lacking = np.maximum(floors**2 - observations.error_variance(self.hyper), 0)
        raised = replace(observations, known_error=np.sqrt(observations.known_error**2 + lacking))
        return replace(self, process=replace(self.process, observations=raised))

    def trial(self, used: Mask, start: Array) -> tuple[MatrixFreePosterior, float]:
        if ByAxis.suits(self.process.sites):
            # These steps are cheap and gain little, and rounding may stall them just short.
            return self.solve(used, start, TOLERANCE, 4 * _TRIAL_ITERATIONS)
        return self.solve(used, start, 10 * TOLERANCE, _TRIAL_ITERATIONS)

    def solve(
        self, used: Mask, start: Array, tolerance: float, iterations: int
    ) -> tuple[MatrixFreePosterior, float]:
        """The posterior given the observations in `used`, and the residual over its target."""
        process, hyper = self.process, self.hyper
        noise = self.features.noise(process.observations, hyper, self.nugget)
        low_rank = LowRank(self.features, noise, used)
        near = ByAxis(process, hyper, noise, used) if ByAxis.suits(process.sites) else low_rank
        terms = independent_columns(process.drift[used])
        solver = ProjectedCG(
            lambda w: self.correlations(w) + noise * w, near.solve, process.drift[:, terms]
        )
        scale, coefficients = low_rank.scale / (tolerance * hyper.std), np.zeros(len(process.terms))
        weights, coefficients[terms], shortfall = solver.solve(
            process.observations.data, start, scale, iterations
        )
        parts = weights, coefficients, np.empty(0), self.features.count
        posterior = MatrixFreePosterior(
            process, hyper, self.nugget, 1.0, *parts, kept_low_rank=low_rank
        )
        return posterior, shortfall
