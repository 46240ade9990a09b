"""The checks that every question makes of its surrogates and of its runs.

A check takes the `Evidence` on one output, and yields findings. To add one, write the function,
list it in `CHECKS`, and give its code a row in docs/troubleshooting.md.
"""

from collections.abc import Callable, Collection, Iterator, Sequence

from uqflow.analyses.checks import of_models, of_runs, of_setup
from uqflow.analyses.checks.evidence import Evidence
from uqflow.analyses.fitting import Surrogates
from uqflow.arrays import Array
from uqflow.display.verdict import Finding, gravest_first

Check = Callable[[Evidence], Iterator[Finding]]
CHECKS: tuple[Check, ...] = (
    of_models.held_out_error,
    of_models.held_out_coverage,
    of_models.error_at_other_inputs,
    of_models.regions,
    of_models.scatter,
    of_models.inexact_gradients,
    of_runs.lost_gradients,
    of_runs.unrun_categories,
    of_runs.failed_runs,
    of_runs.unrun_ranges,
    of_runs.beyond_the_runs,
    of_runs.blind_spots,
    of_setup.constant_output,
    of_setup.idle_inputs,
    of_models.notes,
)
_MOST_NAMED = 3  # outputs with the same kind of finding


def shared_findings(
    surrogates: Surrogates, points: Array, but: Collection[Check] = ()
) -> Iterator[Finding]:
    """Check every output, for an answer that rests on these `points` of the inputs."""
    outputs = [Evidence.of(surrogates, name, points) for name in surrogates.all_models]
    return findings_on(outputs, but) if outputs else iter(())


def findings_on(outputs: Sequence[Evidence], but: Collection[Check] = ()) -> Iterator[Finding]:
    """Make all the checks `but` those that a question has its own for.

    A finding that is not the same for all of the `outputs` opens with the name of its own.
    """
    for check in (check for check in CHECKS if check not in but):
        found = [list(check(each)) for each in outputs]
        shared = [finding for finding in found[0] if all(finding in own for own in found)]
        yield from shared
        named = (
            finding._replace(text=f"{each.output}: {finding.text}")
            for each, own in zip(outputs, found, strict=True)
            for finding in own
            if finding not in shared
        )
        yield from gravest_first(named)[:_MOST_NAMED]
