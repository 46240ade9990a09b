"""Whether to trust a posterior."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from uqflow.analyses.calibration.emulation import Emulation
from uqflow.analyses.calibration.likelihood import Likelihood, Terms
from uqflow.analyses.calibration.sampler import Chains
from uqflow.analyses.checks import of_models, of_runs, shared_findings
from uqflow.analyses.checks.of_models import FEWEST_TO_CHECK
from uqflow.arrays import Array
from uqflow.display.verdict import Finding, Grade, caution
from uqflow.errors import counted, listing
from uqflow.inputs import Inputs
from uqflow.limits import MOST_CATEGORIES
from uqflow.surrogates.model import Model

UNLIKELY, _IMPOSSIBLE = 0.005, 1e-4  # the chance that noise alone misfits so much
_NO_DOUBT, _SLIGHT_DOUBT, _GREAT_DOUBT = 0.02, 0.7, 5.0  # the emulator's error over the noise
_NEAR_A_JUMP = 0.02  # the chance that a point lies beyond it
_UNDETERMINED = 0.8  # the posterior's std over the prior's, in normal scores
_TIED = 0.95  # a correlation
_FEWEST_ROWS = 100
ADVICE = "Check the noise, the units and the priors, or allow for a discrepancy."


def shared(emulation: Emulation, x: Array, doubt: float) -> list[Finding]:
    """The checks of every question, at the points `x` that the answer rests on.

    Errors, jumps, scatter and failed runs matter only near the posterior, and have checks below.
    The `doubt` is the emulator's error there, over the noise.
    """
    but = [of_models.held_out_error, of_models.regions, of_models.scatter, of_runs.failed_runs]
    if doubt < _NO_DOUBT:  # intervals that are many times too narrow would change nothing
        but.append(of_models.held_out_coverage)
    notes = (caution("unused-column", each) for each in emulation.notes)
    return [*shared_findings(emulation, x, but), *notes]


def is_blurred(terms: Terms) -> bool:
    """Does the emulator's error matter beside the noise?"""
    return bool(np.quantile(terms.doubt, 0.75) >= _SLIGHT_DOUBT)


def of_doubt(terms: Terms, emulation: Emulation) -> list[Finding]:
    """Grade the emulator's error over the posterior, against the noise."""
    if (runs := int((~emulation.table.failed).sum())) < FEWEST_TO_CHECK:
        return [of_models.too_few(runs)]
    ratio = np.quantile(terms.doubt, 0.75)
    text = f"Over the posterior, the surrogate's error is about {ratio:.2g} times the noise"
    if not is_blurred(terms):
        return [Finding("surrogate-error", "good", f"{text}.")]
    grade: Grade = "caution" if ratio < _GREAT_DOUBT else "poor"
    findings = [Finding("surrogate-error", grade, f"{text}. That widens the posterior; add runs.")]
    if _is_random(emulation):
        text = "Part of that error is scatter that no input explains"
        findings.append(Finding("scatter", grade, f"{text}, which more runs do not remove."))
    return findings


def _is_random(emulation: Emulation) -> bool:
    """Has the user said so, or do repeated runs differ? A model's scatter may be mere detail."""
    table = emulation.table
    numbers, fields = table.outputs.values(), table.fields.values()
    runs = np.column_stack([table.x, *(e.values for e in numbers), *(e.values for e in fields)])[
        ~table.failed
    ]
    points, outcomes = (len(np.unique(each, axis=0)) for each in (table.x[~table.failed], runs))
    return bool(emulation.options.surrogate.get("scatter")) or outcomes > points


def of_endings(likelihood: Likelihood, scores: Array) -> list[Finding]:
    """Say that curves have ended early, and whether those of the posterior do."""
    if not likelihood.endings:
        return []
    names = listing(dict.fromkeys(name for name, _ in likelihood.endings))
    if np.median(likelihood.shortfall(scores)) > -2 * np.log(UNLIKELY):
        text = f"The curves of {names} end before the last measurement, even at the best fit"
        return [Finding("early-end", "poor", f"{text}. Check its coordinates, and the priors.")]
    text = f"The runs of {names} end at different places; inputs that end too early are ruled out."
    return [Finding("early-end", "good", text)]


def of_jumps(sources: Sequence[Model], x: Array) -> list[Finding]:
    """The draws `x` shun a jump whose place is in doubt, so only their outermost ones show it."""
    if all(np.quantile(each.boundary_doubt(x), 0.99) < _NEAR_A_JUMP for each in sources):
        return []
    text = "A jump of the simulator lies at the posterior's edge, which may be misplaced there"
    return [Finding("regions", "caution", f"{text}; add runs.")]


def of_interpolation(emulation: Emulation, best: Array) -> list[Finding]:
    """Is a field too coarse to be read at the measured places, in the run nearest the best fit?"""
    likelihood, runs = emulation.likelihood, emulation.runs
    unknowns = runs.x[:, ~likelihood.experiments.is_condition]
    gaps = (unknowns - likelihood.points(best[None])) / likelihood.inputs.widths
    run = int(np.where(runs.failed, np.inf, (gaps**2).sum(axis=1)).argmin())
    errors = np.concatenate([each.interpolation_errors(runs, run) for each in emulation.measured])
    noise, findings = likelihood.noise, []
    ratios = errors[noise.places % len(errors)] / noise.stds(best[len(likelihood.inputs) :])
    for group, each in enumerate(emulation.measured):
        if (ratio := ratios[noise.groups == group].max(initial=0)) > _SLIGHT_DOUBT:
            text = (
                f"Between the entries of {each.name}, interpolation may be off by {ratio:.2g} "
                "times the noise, which the posterior leaves out. Write more entries."
            )
            findings.append(
                Finding("coarse-field", "caution" if ratio < _GREAT_DOUBT else "poor", text)
            )
    return findings


def of_fit(terms: Terms, count: int) -> list[Finding]:
    """Is the best fit as close to `count` measurements as their noise would leave it?"""
    least = terms.chi_squared.min()
    freedom = max(count - (np.median(terms.chi_squared) - least), 1)
    if (chance := stats.chi2.sf(least, freedom)) > UNLIKELY:
        return []
    text = (
        "The simulator cannot reach the measurements within their noise: the best fit misses them "
        f"by {np.sqrt(least / freedom):.2g} times that, so the posterior is too narrow"
    )
    return [Finding("misfit", "caution" if chance > _IMPOSSIBLE else "poor", f"{text}. {ADVICE}")]


def of_priors(x: Array, inputs: Inputs) -> list[Finding]:
    """Where the draws `x` press on a prior's bound, or lie far out in its tail."""
    findings = []
    prior = inputs.quantiles((np.arange(1000) + 0.5) / 1000)
    ends = inputs.quantiles([1e-12, 1e-9, 1e-3, 1 - 1e-3, 1 - 1e-9, 1 - 1e-12])
    for i in np.flatnonzero(~inputs.discrete):
        name, column, width = inputs.names[i], x[:, i], x[:, i].std()
        for side, (end, near, tail) in (("lower", ends[:3, i]), ("upper", ends[:2:-1, i])):
            is_bounded = abs(end - near) < 1e-3 * abs(end - np.median(prior[:, i]))
            # An even posterior has 7% this near to its bound, and a half-normal one 12%.
            own, usual = (np.mean(abs(each - end) < width / 4) for each in (column, prior[:, i]))
            if is_bounded and own > max(0.1, 1.5 * usual):
                text = f"The posterior of {name} presses on its prior's {side} bound, {near:.4g}"
                findings.append(
                    Finding(
                        "prior-bound",
                        "caution",
                        f"{text}; widen the prior, unless it is a true limit.",
                    )
                )
            elif abs(np.median(column) - end) < abs(tail - end):
                text = f"The posterior of {name} lies far out in its prior's {side} tail"
                findings.append(
                    Finding(
                        "prior-tail", "caution", f"{text}: the prior and the measurements disagree."
                    )
                )
    return findings


def narrowing(x: Array, inputs: Inputs) -> Array:
    """(d,): the posterior's spread over the prior's. Near 1, the measurements have told nothing."""
    prior = inputs.quantiles((np.arange(1000) + 0.5) / 1000)
    ratios = []
    for before, after, is_categorical in zip(prior.T, x.T, inputs.categorical, strict=True):
        if is_categorical:  # they have no spread, so it is the probability that has not moved
            shares = [
                np.bincount(e.astype(int), None, MOST_CATEGORIES) / len(e) for e in (before, after)
            ]
            ratios.append(np.minimum(*shares).sum())
            continue
        ranks = [
            (np.searchsorted(before, each) + np.searchsorted(before, each, "right") + 1) / 2002
            for each in (before, after)
        ]
        ratios.append(stats.norm.ppf(ranks[1]).std() / (stats.norm.ppf(ranks[0]).std() or 1))
    return np.array(ratios)


def of_identification(x: Array, inputs: Inputs, ratios: Array, modes: int) -> list[Finding]:
    """`ratios` are the `narrowing` of each input."""
    findings = []
    if modes > 1:
        text = f"The posterior has {modes} separate modes, so its mean may fit none of the data"
        return [Finding("modes", "caution", f"{text}; look at its plots.")]
    if len(loose := np.flatnonzero((ratios > _UNDETERMINED) & ~inputs.constant & ~inputs.is_mode)):
        text = f"The measurements do not determine {listing(inputs.names[i] for i in loose)}"
        findings.append(
            Finding(
                "undetermined", "caution", f"{text}: the posterior is about as wide as the prior."
            )
        )
    varied = np.flatnonzero(~inputs.categorical & (np.ptp(x, axis=0) > 0))
    if len(varied) > 1:
        correlations = np.corrcoef(stats.rankdata(x[:, varied], axis=0).T)
        pairs = varied[np.argwhere(np.triu(np.abs(correlations), 1) > _TIED)]
        if len(pairs):
            names = listing((f"{inputs.names[i]} and {inputs.names[j]}" for i, j in pairs), most=4)
            text = f"A combination of {names} is known far better than each alone"
            findings.append(
                Finding(
                    "tied-inputs", "good", f"{text}; use the draws, and not each input's interval."
                )
            )
    return findings


def of_sample(chains: Chains, x: Array, inputs: Inputs) -> list[Finding]:
    findings = []
    if not chains.has_converged:
        text = (
            f"The sampler has not converged: its draws are worth {chains.effective_size:.0f} "
            f"independent ones, and a cdf moved by {chains.drift:.2g} while it ran"
        )
        findings.append(
            Finding("unconverged-sampler", "caution", f"{text}. Try another seed, or fewer inputs.")
        )
    if inputs.joint_sample and (rows := len(np.unique(x, axis=0))) < _FEWEST_ROWS:
        text = f"The posterior rests on {counted(rows, 'row')} of the joint sample"
        findings.append(
            Finding("few-rows", "caution", f"{text}; give the priors as distributions.")
        )
    return findings


def of_failures(emulation: Emulation, x: Array) -> list[Finding]:
    """Grade failed runs by how much of the posterior, at the points `x`, lies next to them."""
    if (share := emulation.near_failures(x).mean()) > 0.02:
        text = f"{share:.0%} of the posterior lies nearest to a failed run, and is extrapolated."
        return [Finding("failed-runs", "caution" if share < 0.5 else "poor", text)]
    if not (failed := int(emulation.table.failed.sum())):
        return []
    text = f"{counted(failed, 'run')} failed, away from the posterior."
    return [Finding("failed-runs", "good", text)]
