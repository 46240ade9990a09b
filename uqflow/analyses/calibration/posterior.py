"""The posterior of a calibration: its draws, its highest point, and whether to trust it."""

from dataclasses import dataclass

import numpy as np

from uqflow.analyses.calibration import verdict as checks
from uqflow.analyses.calibration.emulation import Emulation
from uqflow.analyses.calibration.modes import mode_of_each, most_probable
from uqflow.analyses.calibration.noise_checks import of_noise
from uqflow.analyses.calibration.sampler import Chains, sample
from uqflow.arrays import Array, Indices
from uqflow.display.verdict import Finding
from uqflow.gp.linalg import threads_for

WALKERS = 1024


@dataclass(frozen=True)
class Posterior:
    emulation: Emulation
    chains: Chains
    scores: Array  # (N, dimension): the draws in a random order, as the likelihood takes them
    draws: Array  # (N, unknowns)
    best: Array  # (dimension,): the scores of the most probable point
    narrowing: Array  # (unknowns,): the posterior's spread over the prior's
    modes: Indices  # (N,): which mode each draw is in
    doubt: float  # the emulator's error over the noise, at the upper quartile of the draws
    findings: list[Finding]  # but for those of the shared checks

    @classmethod
    def of(cls, emulation: Emulation) -> "Posterior":
        likelihood, inputs = emulation.likelihood, emulation.likelihood.inputs
        with threads_for(0):
            rng = np.random.default_rng([emulation.options.seed, 13])
            peaks = likelihood.peaks(emulation.runs.x, likelihood)
            chains = sample(likelihood, peaks, WALKERS, rng)
            scores = rng.permutation(chains.draws)
            best = most_probable(likelihood, scores[:WALKERS])
            terms = likelihood.terms(np.vstack([best, scores[:WALKERS]]))
        x = likelihood.points(scores)
        narrowing, runs = checks.narrowing(x, inputs), likelihood.experiments.in_turn(x[:WALKERS])
        ordered = x[:, ~inputs.discrete] if not inputs.joint_sample else x[:, :0]
        modes = mode_of_each(ordered) if ordered.size else np.zeros(len(x), dtype=np.intp)
        findings = [
            *checks.of_fit(terms, likelihood.noise.count),
            *of_noise(emulation, best, is_blurred=checks.is_blurred(terms)),
            *checks.of_doubt(terms, emulation),
            *checks.of_endings(likelihood, scores[:WALKERS]),
            *checks.of_jumps(likelihood.emulator.sources, runs),
            *checks.of_interpolation(emulation, best),
            *checks.of_priors(x, inputs),
            *checks.of_identification(x, inputs, narrowing, modes.max() + 1),
            *checks.of_sample(chains, x, inputs),
            *checks.of_failures(emulation, runs),
        ]
        doubt = float(np.quantile(terms.doubt, 0.75))
        return cls(emulation, chains, scores, x, best, narrowing, modes, doubt, findings)
