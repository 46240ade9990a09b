"""The likelihood of the measurements, with the emulator's doubt as a further noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from uqflow.analyses.calibration.emulator import Emulator
from uqflow.analyses.calibration.noise import Noise
from uqflow.analyses.calibration.peaks import LogLikelihood, Peaks
from uqflow.arrays import Array, chunks
from uqflow.inputs import Inputs

_HOPELESS = 1e30  # the chi-squared of a prediction that has overflowed


class Terms(NamedTuple):
    """Of minus twice the log-likelihood, each as (N,)."""

    chi_squared: Array
    of_noise: Array  # the log-determinant of its covariance
    of_doubt: Array  # what the emulator's doubt adds to that
    of_all_doubt: Array  # no term: the same at its full price, for the doubt as it is stated
    doubt: Array  # no term: the largest std of the emulator's error, over that of the noise


@dataclass(frozen=True)
class Likelihood:
    """A function of standard normal scores (N, dimension): the inputs', and then the noise's."""

    emulator: Emulator
    noise: Noise
    inputs: Inputs

    @property
    def dimension(self) -> int:
        return len(self.inputs) + len(self.noise.names)

    def points(self, scores: Array) -> Array:
        return self.inputs.from_normal(scores[:, : len(self.inputs)])

    def scores(self, x: Array) -> Array:
        """Roughly, and with the noise at its prior's median. A joint sample's rows have none."""
        if self.inputs.joint_sample:
            return np.empty((0, self.dimension))
        return np.pad(self.inputs.to_normal(x), ((0, 0), (0, len(self.noise.names))))

    def peaks(self, x: Array, target: LogLikelihood) -> Peaks:
        """Those of `target`, which is this or one of its variants, near the best runs at `x`."""
        categories = {int(i): x[:, i] for i in np.flatnonzero(self.inputs.categorical)}
        return Peaks.near(self.scores(x), target, categories)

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
        work = self.emulator.width * len(self.emulator.layout.units)
        parts = [self._terms(scores[rows], caution) for rows in chunks(len(scores), work, 1 << 22)]
        return Terms(*np.hstack(parts))

    def whitened(self, scores: Array) -> tuple[Array, Array]:
        """The misfits (N, R), and the emulator's responses (N, width, R), in stds of the noise."""
        noise, (means, responses) = self.noise, self.emulator.at(self.points(scores))
        stds = np.sqrt(noise.variances(scores[:, len(self.inputs) :]))
        misfits = noise.whitened(means[:, noise.places] - noise.target) / stds
        return misfits, noise.whitened(responses[..., noise.places]) / stds[:, None]

    def _terms(self, scores: Array, caution: float | None) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            misfits, responses = self.whitened(scores)
            responses = self.emulator.mixing @ responses
            size = (misfits**2).sum(axis=1) + (responses**2).sum(axis=(1, 2))
        is_lost = ~(size < _HOPELESS)
        misfits[is_lost], responses[is_lost] = 0, 0
        ratios, axes = np.linalg.eigh(responses @ responses.mT)
        ratios, along = ratios.clip(0), axes.mT @ responses
        parameters = scores[:, len(self.inputs) :]
        of_repeats, of_noise = self.noise.of_repeats(parameters)
        of_noise += np.log(self.noise.variances(parameters)).sum(axis=1)

        factors, shares = ([caution], np.ones(1)) if caution else self.emulator.underestimates
        parts = [self._with_doubt(misfits, each * along, each**2 * ratios) for each in factors]
        squares, of_doubt = np.swapaxes(parts, 0, 1)
        logs = np.log(shares)[:, None] - (squares + of_doubt) / 2
        total, chi_squared = -2 * logsumexp(logs, 0), (softmax(logs, 0) * squares).sum(axis=0)
        whole = chi_squared + of_repeats + _HOPELESS * is_lost
        doubts = total - chi_squared, np.log1p(ratios).sum(axis=1), np.sqrt(ratios[:, -1])
        return np.array([whole, of_noise, *doubts])

    def _with_doubt(self, misfits: Array, responses: Array, ratios: Array) -> tuple[Array, Array]:
        """Chi-squared and `of_doubt`, for orthogonal `responses` whose squares are the `ratios`."""
        errors = responses @ misfits[..., None] / (1 + ratios[..., None])
        left = misfits - (errors.mT @ responses)[:, 0]
        # The inputs can follow an error in d directions, where a lower density is made up for by a
        # wider posterior. To charge the full price in the others too would draw the posterior to
        # the runs. They pay just the chi-squared that they take up of the noise.
        others, followed = np.hsplit(ratios, [max(ratios.shape[1] - len(self.inputs), 0)])
        of_doubt = np.log1p(followed).sum(axis=1) + (others / (1 + others)).sum(axis=1)
        return (left**2).sum(axis=1) + (errors**2).sum(axis=(1, 2)), of_doubt
