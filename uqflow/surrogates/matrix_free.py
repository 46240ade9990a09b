"""The posterior for more equations than a matrix could hold: preconditioned conjugate gradients."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator, cg

from uqflow.surrogates.arrays import Array, chunks
from uqflow.surrogates.couplings import Coupling, ValueCoupling
from uqflow.surrogates.hyperparameters import Hyperparameters
from uqflow.surrogates.posterior import Posterior
from uqflow.surrogates.preconditioners import TREND_VARIANCE, ByAxis, LowRank
from uqflow.surrogates.process import Process
from uqflow.surrogates.progress import Advance
from uqflow.surrogates.sites import Sites

NUGGETS = (1e-10, 1e-7, 1e-5, 1e-3)
MOST_ITERATIONS, _TRIAL_ITERATIONS = 1000, 300
# On the norm of the residual, each entry in units of its error. To the posterior such a residual is
# a change in the data, which moves the mean by at most this many standard deviations.
TOLERANCE = 0.5
_CACHE_BYTES = 350 * 2**20
_MOST_HELD_OUT, _LEAST_INFLATION = 100, 0.25


class Correlations:
    """Multiplies by C, block by block. Blocks are kept while memory allows, and else remade."""

    def __init__(self, process: Process, stretch: Array) -> None:
        self._kernel, self._sites, self._stretch = process.kernel, process.sites, stretch
        self._points = process.sites.points @ stretch.T
        parts = list(chunks(len(self._points), 1, cells=128 if process.sites.sloped else 512))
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
        if self._sites.sloped:
            return self._kernel.coupling(self._points[a], self._points[b])
        unit, rows = np.eye(len(self._stretch)), Sites.of_values(self._points[a])
        return ValueCoupling(self._kernel.cross(unit, rows, self._points[b]))


@dataclass(frozen=True)
class MatrixFreePosterior(Posterior):
    """The mean is exact up to the tolerance. `inflation` scales the variance to held-out errors."""

    held_out: Array  # (2, n): residuals and their variances, NaN for the samples that stayed in

    @cached_property
    def _low_rank(self) -> LowRank:
        return LowRank(self.process, self.hyper, self.nugget)

    def projections(self, x: Array) -> tuple[Array, Array]:
        return self._low_rank.projections(x)

    @cached_property
    def leave_one_out(self) -> tuple[Array, Array]:
        """Only for some samples, which left all at once."""
        return self.held_out[0], self.held_out[1]


def solve(
    process: Process, hyper: Hyperparameters, nugget: float | None, advance: Advance
) -> tuple[MatrixFreePosterior, list[str]]:
    """The posterior, and a note if the iteration fell short.

    A first solve leaves some samples out. It finds the smallest nugget with which the iteration
    converges, unless one is given; it scales the variance; and it starts the second solve.
    """
    sites, data, n = process.sites, process.observations.data, len(process.sites.points)
    correlations = Correlations(process, hyper.stretch)
    absent = np.random.default_rng(0).permutation(n)[: int(np.clip(n // 10, 1, _MOST_HELD_OUT))]
    used = ~np.isin(sites.owners, absent)
    for size in NUGGETS if nugget is None else [max(nugget, NUGGETS[0])]:
        system = _System(process, hyper, size, correlations)
        trial, shortfall = system.solve(
            used, np.zeros(len(data)), 10 * TOLERANCE, _TRIAL_ITERATIONS
        )
        if shortfall < 2:
            break
        trial = replace(trial)  # without its low-rank part, to make room for the next
    advance(0.5)
    residuals = data[absent] - trial.mean(sites.points[absent])
    variances = trial.variance(sites.points[absent]) + hyper.std**2 * system.nugget
    errors = process.observations.error_variance(hyper)[absent]
    inflation = max(float(np.mean(residuals**2 - errors) / variances.mean()), _LEAST_INFLATION)
    held_out = np.full((2, n), np.nan)
    held_out[:, absent] = residuals, inflation * variances + errors

    trial = replace(trial)
    posterior, shortfall = system.solve(
        np.ones(len(data), dtype=bool), trial.weights, TOLERANCE, MOST_ITERATIONS
    )
    advance(0.5)
    note = (
        f"conjugate gradients did not converge in {MOST_ITERATIONS} iterations (the residual is "
        f"{shortfall:.2g} times its target), so the model follows the data less closely than it "
        "should; giving the data's errors, or a larger nugget, helps"
    )
    return replace(posterior, inflation=inflation, held_out=held_out), [note] * (shortfall > 2)


@dataclass(frozen=True)
class _System:
    process: Process
    hyper: Hyperparameters
    nugget: float
    correlations: Correlations

    def solve(
        self, used: NDArray[np.bool_], start: Array, tolerance: float, iterations: int
    ) -> tuple[MatrixFreePosterior, float]:
        """From the observations in `used`. Also the residual over its target, if it fell short."""
        process, drift = self.process, self.process.drift
        low_rank = LowRank(process, self.hyper, self.nugget, used)
        near: LowRank | ByAxis = low_rank
        if ByAxis.suits(process.sites):
            near = ByAxis(process, self.hyper, low_rank.noise, used)
        # Each equation is divided by its error, so that the plain norm is the one that matters.
        scale = low_rank.scale
        errors = np.reciprocal(scale, out=np.zeros_like(scale), where=used)

        def multiply(scaled: Array) -> Array:
            weights = scale * scaled
            rest = low_rank.noise * weights + TREND_VARIANCE * (drift @ (weights @ drift))
            return np.asarray(scale * (self.correlations(weights) + rest))

        shape, right = (len(used), len(used)), scale * process.observations.data
        scaled, failed = cg(
            LinearOperator(shape, multiply, dtype=float),
            right,
            errors * start,
            rtol=0,
            atol=(target := tolerance * self.hyper.std),
            maxiter=iterations,
            M=LinearOperator(shape, lambda r: errors * near.solve(errors * r), dtype=float),
        )
        weights = scale * scaled
        parts = weights, TREND_VARIANCE * (weights @ drift), np.empty(0)
        posterior = MatrixFreePosterior(process, self.hyper, self.nugget, 1.0, *parts)
        vars(posterior)["_low_rank"] = low_rank
        return posterior, float(np.linalg.norm(right - multiply(scaled)) / target) if failed else 0
