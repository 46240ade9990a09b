"""Draws from a posterior over standard normal scores: emcee's walkers, tempered from the prior.

A population that cools slowly keeps separate modes. Jumps from a fitted mixture, and to known
peaks, give each mode its right weight. Differential evolution moves where no mixture fits.
"""

from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri, softmax
from scipy.stats import ks_2samp, rankdata

from uqflow.analyses.calibration.peaks import LogLikelihood, Peaks
from uqflow.analyses.calibration.proposal import Proposal
from uqflow.arrays import Array
from uqflow.designs import sobol

_SURVIVING = 0.35  # the share of the walkers that a step of cooling is to leave effective
_ROUGHLY, _WELL = 0.4, 0.1  # how far walkers forget where they started, as a correlation
_MOST_STEPS, _LAST_STEPS, _MOST_STAGES = 30, 4, 200
_ROUNDS, _MOST_ATTEMPTS = 8, 4
_FEWEST_EFFECTIVE, _MOST_DRIFT = 1500, 0.06


@dataclass(frozen=True)
class Walkers:
    scores: Array  # (N, dimension)
    log_likelihoods: Array  # (N,)


@dataclass(frozen=True)
class Chains:
    scores: Array  # (rounds, N, dimension)

    @property
    def draws(self) -> Array:
        return self.scores.reshape(-1, self.scores.shape[-1])

    @property
    def effective_size(self) -> float:
        """In the worst coordinate. Walkers are independent, so the scatter of their means tells."""
        ranks = rankdata(self.draws, axis=0).reshape(self.scores.shape)
        ratios = ranks.var(axis=(0, 1)) / np.maximum(ranks.mean(axis=0).var(axis=0), 1e-300)
        return float(min(ranks.shape[1] * ratios.min(), len(self.draws)))

    @property
    def drift(self) -> float:
        """The largest gap between a marginal cdf of the first two rounds and of the last two."""
        first, last = np.concatenate(self.scores[:2]), np.concatenate(self.scores[-2:])
        return float(ks_2samp(first, last, method="asymp").statistic.max())

    @property
    def has_converged(self) -> bool:
        return self.effective_size >= _FEWEST_EFFECTIVE and self.drift <= _MOST_DRIFT


def tempered(
    target: LogLikelihood,
    peaks: Peaks,
    count: int,
    rng: np.random.Generator,
    *,
    hasty: bool = False,
) -> Walkers:
    """So many walkers, brought from the prior to the posterior by tempered sequential Monte Carlo.

    `hasty` ones, which only place runs, make one jump at each stage.
    """
    dimension = peaks.centres.shape[1]
    scores = ndtri(sobol(max(count, 8 * dimension), dimension, rng))
    walkers, power = Walkers(scores, target(scores)), 0.0
    for stage in range(_MOST_STAGES):
        rest, logs = 1 - power, walkers.log_likelihoods
        step = rest if stage == _MOST_STAGES - 1 else _cooling(logs, rest)
        evenly = (rng.random() + np.arange(len(logs))) / len(logs)
        chosen = np.searchsorted(softmax(step * logs).cumsum(), evenly).clip(0, len(logs) - 1)
        walkers, power = Walkers(walkers.scores[chosen], logs[chosen]), power + step
        proposal = Proposal.fitted_to(walkers.scores, rng).joined(peaks.centres, peaks.roots(power))
        steps = _MOST_STEPS if not hasty else _LAST_STEPS if step == rest else 1
        walkers = _moved(walkers, target, power, proposal, rng, _ROUGHLY, steps)
        if step == rest:
            break
    return walkers


def sample(target: LogLikelihood, peaks: Peaks, count: int, rng: np.random.Generator) -> Chains:
    """Several nearly independent draws from each of so many walkers."""
    walkers = tempered(target, peaks, count, rng)
    for _ in range(_MOST_ATTEMPTS):  # each is the next one's burn-in
        rounds = []
        for number in range(2 + _ROUNDS):
            if number < 2:  # a round leaves the points that the proposal was fitted to
                fitted = Proposal.fitted_to(walkers.scores, rng)
                proposal = fitted.joined(peaks.centres, peaks.roots(1))
            walkers = _moved(walkers, target, 1.0, proposal, rng, _WELL)
            rounds.append(walkers.scores)
        chains = Chains(np.array(rounds[2:]))
        if chains.has_converged:
            break
    return chains


def _cooling(log_likelihoods: Array, most: float) -> float:
    """How much further to raise the likelihood's power."""

    def excess(log_step: float) -> float:
        weights = softmax(np.exp(log_step) * log_likelihoods)
        return float(1 / (weights @ weights) / len(weights) - _SURVIVING)

    if excess(np.log(most)) >= 0:
        return most
    return float(np.exp(brentq(excess, -100, np.log(most), xtol=0.01)))


def _moved(
    walkers: Walkers,
    target: LogLikelihood,
    power: float,
    proposal: Proposal,
    rng: np.random.Generator,
    memory: float,
    most_steps: int = _MOST_STEPS,
) -> Walkers:
    """By Markov chains of the tempered posterior, until they have forgotten where they started."""
    import emcee  # only a calibration needs it

    def density(scores: Array) -> Array:
        """With the log-likelihood beside it, which emcee carries along as a blob."""
        logs = target(scores)
        return np.column_stack([power * logs - (scores**2).sum(axis=1) / 2, logs])

    jumping, evolving = (
        emcee.EnsembleSampler(*walkers.scores.shape, density, moves=move, vectorize=True)
        for move in (emcee.moves.MHMove(proposal.jump), emcee.moves.DEMove())
    )
    logs, start = walkers.log_likelihoods, rankdata(walkers.scores, axis=0)
    state = emcee.State(
        walkers.scores,
        power * logs - (walkers.scores**2).sum(axis=1) / 2,
        blobs=logs,
        random_state=np.random.RandomState(rng.integers(2**32)).get_state(),
    )
    for each in islice(cycle([jumping, jumping, jumping, evolving]), most_steps):
        state = each.run_mcmc(state, 1, store=False, skip_initial_state_check=True)
        moves = rankdata(state.coords, axis=0) - start
        if (1 - 6 * (moves**2).mean(axis=0) / len(moves) ** 2).max() < memory:  # Spearman's
            break
    return Walkers(state.coords, state.blobs)
