"""Whether to trust a result, in plain words."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

Grade = Literal["good", "caution", "poor"]
HEADLINES: dict[Grade, str] = {
    "good": "The result can be trusted within its intervals.",
    "caution": "Use the result with care.",
    "poor": "Do not rely on this result yet.",
}


class Finding(NamedTuple):
    """What one check has found.

    Attributes:
        code: Names the kind of finding, such as "few-runs". It stays when the wording changes.
        grade: "good", "caution" or "poor".
        text: The finding, as a sentence or two.

    Examples:
        >>> runs = pd.DataFrame({"speed": [1, 3, 5], "drag": [1, 9, 25]})
        >>> uq.analyse(runs, {"speed": stats.uniform(0, 6)}).verdict.findings[0].code
        'few-runs'
    """

    code: str
    grade: Grade
    text: str


@dataclass(frozen=True)
class Verdict:
    """Whether to trust an output's result. Print it for the headline and the reasons.

    Attributes:
        findings: A `Finding` for each reason, the gravest first.

    Examples:
        >>> runs = pd.DataFrame({"speed": [1, 3, 5], "drag": [1, 9, 25]})
        >>> verdict = uq.analyse(runs, {"speed": stats.uniform(0, 6)}).verdict
        >>> verdict.grade, verdict.reasons[0]
        ('poor', 'A surrogate cannot be checked on 3 runs.')
    """

    findings: tuple[Finding, ...]

    @property
    def grade(self) -> Grade:
        """That of the gravest finding: "good", "caution" or "poor"."""
        return self.findings[0].grade if self.findings else "caution"

    @property
    def headline(self) -> str:
        """The grade, as a sentence."""
        return HEADLINES[self.grade]

    @property
    def reasons(self) -> tuple[str, ...]:
        """The text of each finding."""
        return tuple(finding.text for finding in self.findings)

    def summary(self) -> dict[str, Any]:
        """What summary.json says of it."""
        findings = [finding._asdict() for finding in self.findings]
        return {"verdict": self.grade, "reasons": self.reasons, "findings": findings}

    def __str__(self) -> str:
        return " ".join([self.headline, *self.reasons])


def gravest_first(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(findings, key=lambda finding: -list(HEADLINES).index(finding.grade)))


def judge(findings: Iterable[Finding]) -> Verdict:
    return Verdict(gravest_first(findings))


def caution(code: str, note: str) -> Finding:
    """Make a finding of a note, which is written to stand within a sentence."""
    return Finding(code, "caution", f"{note[0].upper()}{note[1:]}.")
