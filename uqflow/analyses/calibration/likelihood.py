"""The likelihood of the measurements, with the emulator's doubt as a further noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from uqflow.analyses.calibration.emulator import Emulator
from uqflow.analyses.calibration.endings import Ending
from uqflow.analyses.calibration.experiments import Experiments
from uqflow.analyses.calibration.noise import NoiseModel
from uqflow.analyses.calibration.peaks import LogLikelihood, Peaks
from uqflow.arrays import Array, Indices, Mask, chunks
from uqflow.inputs import Inputs

_HOPELESS = 1e30  # the chi-squared of a prediction that has overflowed
_NEGLIGIBLE = 0.003  # the variance of a source of error, over that of the noise
_SHARED = 0.5  # of the emulator's variance, which is the same error in every experiment


class Terms(NamedTuple):
    """Of minus twice the log-likelihood, each as (N,)."""

    chi_squared: Array
    of_noise: Array  # the log-determinant of its covariance, and any `shortfall`
    of_doubt: Array  # what the emulator's doubt adds to that
    of_all_doubt: Array  # no term: the same at its full price, for the doubt as it is stated
    doubt: Array  # no term: the largest std of the emulator's error, over that of the noise


@dataclass(frozen=True)
class Likelihood:
    """A function of standard normal scores (N, dimension): the unknowns', and then the noise's."""

    emulator: Emulator
    noise: NoiseModel
    experiments: Experiments
    endings: Sequence[tuple[str, Ending]] = ()  # each with the name of its curve

    @property
    def inputs(self) -> Inputs:
        """The priors of the unknowns."""
        return self.experiments.priors

    @property
    def dimension(self) -> int:
        return len(self.inputs) + len(self.noise.names)

    def points(self, scores: Array) -> Array:
        """The unknowns' own values."""
        return self.inputs.from_normal(scores[:, : len(self.inputs)])

    def peaks(self, runs: Array, target: LogLikelihood) -> Peaks:
        """Those of `target`, which is this or one of its variants, near the best of the `runs`."""
        x = runs[:, ~self.experiments.is_condition]
        if self.inputs.joint_sample:  # whose rows have no scores
            return Peaks.near(np.empty((0, self.dimension)), target)
        starts = np.pad(self.inputs.to_normal(x), ((0, 0), (0, len(self.noise.names))))
        categories = {int(i): x[:, i] for i in np.flatnonzero(self.inputs.categorical)}
        return Peaks.near(starts, target, categories)

    def predicted(self, scores: Array, places: Indices) -> tuple[Array, Array]:
        """Means (N, R) and responses (N, width, R), at `places` of the experiments."""
        x = self.experiments.runs(self.points(scores))
        means, responses = (
            each.reshape(*x.shape[:2], *each.shape[1:])
            for each in self.emulator.at(np.vstack([*x]))
        )
        if len(x) == 1:
            return means[0][:, places], responses[0][..., places]
        experiments, own = np.divmod(places, means.shape[-1])
        return means[experiments, :, own].T, np.moveaxis(responses[experiments, :, :, own], 0, -1)

    def __call__(self, scores: Array) -> Array:
        """Its logarithm, less a constant."""
        terms = self.terms(scores)
        return -(terms.chi_squared + terms.of_noise + terms.of_doubt) / 2

    def plausibility(self, scores: Array, caution: float) -> Array:
        """Likewise, but high wherever `caution` times the doubt leaves a good fit possible."""
        terms = self.terms(scores, caution)
        return -(terms.chi_squared + terms.of_noise) / 2

    def promise(self, scores: Array) -> Array:
        """Likewise, but high only where the fit is good without the help of much doubt."""
        terms = self.terms(scores, 1.0)
        return -(terms.chi_squared + terms.of_noise + terms.of_all_doubt) / 2

    def terms(self, scores: Array, caution: float | None = None) -> Terms:
        """Averaged over how far the doubt may be underestimated, unless a `caution` says so."""
        work = self.emulator.width * len(self.emulator.layout.units) * len(self.experiments)
        parts = [self._terms(scores[rows], caution) for rows in chunks(len(scores), work, 1 << 21)]
        return Terms(*np.hstack(parts))

    def doubts(self, scores: Array) -> Array:
        """(experiments, N, width): the variance of each source of error, over that of the noise."""
        _, responses, stds = self._misfits(scores)
        squares = (responses / self.noise.row_stds / stds[:, None]) ** 2
        return np.array([squares[..., rows].sum(axis=2) for rows in self._rows_by_experiment])

    def shortfall(self, scores: Array) -> Array:
        """Minus twice the log-probability that the curves reach as far as their measurements."""
        total = np.zeros(len(scores))
        for name, ending in self.endings:
            runs = self.experiments.runs(self.points(scores))
            for x, places in zip(runs, self.noise.places_along(name), strict=True):
                if len(places):
                    total -= 2 * ending.log_chance(x, ending.side * (ending.side * places).max())
        return total

    @cached_property
    def _rows_by_experiment(self) -> Mask:
        experiments = self.noise.places // len(self.emulator.layout.units)
        return np.asarray(experiments == np.arange(len(self.experiments))[:, None])

    def _misfits(self, scores: Array) -> tuple[Array, Array, Array]:
        """The misfits and their responses, and the factors on the std of each whitened row."""
        means, responses = self.predicted(scores, self.noise.places)
        misfits, slopes = self.noise.misfits(means)
        if (slopes != 1).any():
            responses *= slopes[:, None]
        return misfits, responses, np.sqrt(self.noise.variances(scores[:, len(self.inputs) :]))

    def _whitened(self, scores: Array) -> tuple[Array, Array]:
        """The misfits (N, R), and those responses (N, k, R) that matter, in stds of the noise."""
        noise, (misfits, responses, stds) = self.noise, self._misfits(scores)
        if self.emulator.models:
            responses = self.emulator.mixing @ responses
        whitened = noise.whitened(responses) / stds[:, None]
        sizes = np.einsum("nkr,nkr->nk", whitened, whitened).max(axis=0)
        matter = ~(sizes < min(_NEGLIGIBLE, sizes.max()))
        whitened = whitened[:, matter]
        if len(self.experiments) > 1:
            parts = (responses[:, matter] * rows for rows in self._rows_by_experiment)
            own = noise.whitened(np.hstack([*parts])) / stds[:, None]
            whitened = np.hstack([np.sqrt(_SHARED) * whitened, np.sqrt(1 - _SHARED) * own])
        return noise.whitened(misfits) / stds, whitened

    def _terms(self, scores: Array, caution: float | None) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            misfits, responses = self._whitened(scores)
            size = (misfits**2).sum(axis=1) + np.einsum("nkr,nkr->n", responses, responses)
        is_lost = ~(size < _HOPELESS)
        misfits[is_lost], responses[is_lost] = 0, 0
        if responses.shape[1] > responses.shape[2]:  # the same covariance, from fewer rows
            responses = np.linalg.qr(responses).R
        ratios, axes = np.linalg.eigh(responses @ responses.mT)
        ratios, along = ratios.clip(0), axes.mT @ responses
        parameters = scores[:, len(self.inputs) :]
        of_repeats, of_noise = self.noise.of_repeats(parameters)
        of_noise += np.log(self.noise.variances(parameters)).sum(axis=1) + self.shortfall(scores)

        factors, shares = ([caution], np.ones(1)) if caution else self.emulator.underestimates
        parts = [self._with_doubt(misfits, along, ratios, factor) for factor in factors]
        squares, of_doubt = np.swapaxes(parts, 0, 1)
        logs = np.log(shares)[:, None] - (squares + of_doubt) / 2
        total = -2 * np.logaddexp.reduce(logs)
        chi_squared = (np.exp(logs + total / 2) * squares).sum(axis=0)
        whole = chi_squared + of_repeats + _HOPELESS * is_lost
        doubts = total - chi_squared, np.log1p(ratios).sum(axis=1), np.sqrt(ratios[:, -1])
        return np.array([whole, of_noise, *doubts])

    def _with_doubt(
        self, misfits: Array, responses: Array, ratios: Array, factor: float
    ) -> tuple[Array, Array]:
        """Chi-squared and `of_doubt`, for a `factor` times orthogonal `responses`.

        The `ratios` are their squares.
        """
        ratios = factor**2 * ratios
        errors = factor * (responses @ misfits[..., None]) / (1 + ratios[..., None])
        left = misfits - factor * (errors.mT @ responses)[:, 0]
        # The inputs can follow an error in d directions, where a lower density is made up for by a
        # wider posterior. To charge the full price in the others too would draw the posterior to
        # the runs. They pay just the chi-squared that they take up of the noise. But at that price
        # an estimated noise would gain without end by vanishing.
        free = ratios.shape[1] if self.noise.is_estimated.any() else self.inputs.uncertain
        others, followed = np.hsplit(ratios, [max(ratios.shape[1] - free, 0)])
        of_doubt = np.log1p(followed).sum(axis=1) + (others / (1 + others)).sum(axis=1)
        return (left**2).sum(axis=1) + (errors**2).sum(axis=(1, 2)), of_doubt
