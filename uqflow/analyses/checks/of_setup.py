"""Checks of the set-up: whether the inputs reach the simulator, and its results reach us."""

from collections.abc import Iterator

from uqflow.analyses.checks.evidence import Evidence
from uqflow.analyses.idle_inputs import is_constant
from uqflow.display.verdict import Finding, caution
from uqflow.errors import listing

_NONE_AT_ALL = 1e-4  # an effect, over the std


def constant_output(evidence: Evidence) -> Iterator[Finding]:
    """Name an output that is exactly the same in every run."""
    if is_constant(evidence.table, evidence.output):
        text = f"The output is constant: every run gave the same {evidence.output}"
        yield caution("constant-output", f"{text}, which is likely a fault of the set-up")


def idle_inputs(evidence: Evidence) -> Iterator[Finding]:
    """Name the inputs that move no output. An effect that is only too faint to see may be real."""
    if names := [each.name for each in evidence.idle_inputs if each.effect < _NONE_AT_ALL]:
        text = f"No run shows any effect of {listing(names)}"
        yield caution("idle-input", f"{text}, which is likely a fault of the set-up")
    if names := [each.name for each in evidence.idle_inputs if each.effect >= _NONE_AT_ALL]:
        text = f"No run shows any effect of {listing(names)}, as far as so few can tell"
        yield Finding("idle-input", "good", f"{text}. If you expect one, check the set-up.")
