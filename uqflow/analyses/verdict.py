"""Whether to trust a result, in plain words."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from uqflow.arrays import Array
from uqflow.errors import counted, listing
from uqflow.inputs import Inputs
from uqflow.surrogates.validation import LeaveOneOut

_HEADLINES = {
    "good": "The result can be trusted within its intervals.",
    "caution": "Use the result with care.",
    "poor": "Do not rely on this result yet.",
}


@dataclass(frozen=True)
class Verdict:
    grade: str  # "good", "caution" or "poor"
    reasons: tuple[str, ...]

    @property
    def headline(self) -> str:
        return _HEADLINES[self.grade]

    def __str__(self) -> str:
        return " ".join([self.headline, *self.reasons])


def judge(
    check: LeaveOneOut, x: Array, failed: int, inputs: Inputs, notes: Sequence[str]
) -> Verdict:
    """Grade a result. `x` holds the runs that succeeded, and `notes` other warnings."""
    n, findings = len(x), []
    if n < 5:
        findings.append(("poor", f"A surrogate cannot be checked on {counted(n, 'run')}."))
    elif np.isfinite(check.score):
        grade = "good" if check.score >= 0.95 else "caution" if check.score >= 0.7 else "poor"
        error = max(100 * np.sqrt(1 - check.score), 1e-4)
        text = f"Each run is predicted from the others to within {error:.2g}% of the std"
        if error >= 100:
            text = "Runs are predicted from the others no better than by the mean"
        findings.append((grade, text + ("." if grade == "good" else "; add runs.")))
        if binom.cdf(round(check.coverage * len(check.std)), len(check.std), 0.85) < 0.01:
            text = f"Only {check.coverage:.0%} of those predictions lie in their 90% interval"
            findings.append(("caution", f"{text}, so the intervals may be too narrow."))
    if failed:
        text = (
            f"{failed} of {n + failed} runs failed, and the statistics extrapolate where they lie."
        )
        findings.append(("poor" if failed > n else "caution", text))
    elif n >= 5 and (bare := _uncovered(x, inputs)):
        text = f"The statistics extrapolate where the runs miss the range of {listing(bare)}."
        findings.append(("caution", text))
    findings += [("caution", f"{note[0].upper()}{note[1:]}.") for note in notes]
    worst = max((grade for grade, _ in findings), key=list(_HEADLINES).index, default="caution")
    return Verdict(worst, tuple(text for _, text in findings))


def _uncovered(x: Array, inputs: Inputs) -> list[str]:
    """Inputs with a tail that n random runs would leave empty less than once in a thousand."""
    tail = max(1 - 0.001 ** (1 / len(x)), 0.05)
    lowest, highest = inputs.quantiles([tail, 1 - tail])
    bare = (x.min(axis=0) > lowest) | (x.max(axis=0) < highest)
    return [name for name, is_bare in zip(inputs.names, bare, strict=True) if is_bare]
