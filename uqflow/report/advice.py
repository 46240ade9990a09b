"""What to do next, from what a study found."""

from math import ceil, floor, isfinite, log10
from typing import NamedTuple

from uqflow.analyses.moments.output import OutputResult
from uqflow.analyses.moments.result import Result
from uqflow.display.rounding import percent
from uqflow.errors import counted, listing

_WHY_NO_FORECAST = {
    "sampling": (
        "More runs would not narrow the intervals{of} much.",
        "What is left in the mean and the std is mostly the error of sampling the surrogate, and "
        "not doubt about the simulator.",
    ),
    "design": (
        "More runs of the same kind would not narrow the intervals{of}.",
        "The runs leave some effects of the inputs unseen, as the verdict says. Add runs that vary "
        "all inputs at once over their whole range, as uqflow design proposes.",
    ),
    "constant": (
        "No run has shown any variation{of}.",
        "Check that the inputs reach the simulator. More runs help only if it varies somewhere "
        "that none has been.",
    ),
    "unknown": (
        "It is too early to say how many more runs would halve the intervals{of}.",
        "These runs show no rate to rely on. Double them, and look again.",
    ),
}


class Step(NamedTuple):
    lead: str
    text: str


def next_steps(result: Result, outputs: list[OutputResult]) -> list[Step]:
    """For these outputs of the result, the most pressing first."""
    steps = []
    if result.failed:
        lead = f"Find out why {counted(result.failed, 'run')} failed."
        steps.append(Step(lead, "The statistics are extrapolated where runs fail."))
    if rare := [f"{name} of {each.name}" for each in outputs for name in each.rare_thresholds]:
        text = "Few runs lie so far out. A reliability study would put them there."
        steps.append(Step(f"Take {listing(rare, most=3)} as rough.", text))
    for limit in ("design", "unknown", "runs", "scatter", "constant", "sampling"):
        if alike := [each for each in outputs if each.convergence.limit == limit]:
            names = listing((each.name for each in alike), most=4)
            of = f" of {names}" if len(alike) < len(result.table.names) else ""
            if limit in _WHY_NO_FORECAST:
                lead, text = _WHY_NO_FORECAST[limit]
                steps.append(Step(lead.format(of=of), text))
            else:
                steps.append(_forecast(result, alike, of))
    if len(result.outputs) == 1:
        steps += _narrow_an_input(outputs[0])
    return steps


def solves_to_halve(result: Result, output: OutputResult) -> int | None:
    """Roughly how many more solves would halve the intervals of the mean and the std, if any."""
    if not isfinite(growth := output.convergence.growth_to_halve):
        return None
    runs = len(result.table.x)
    # Runs from outside the budget cost it nothing, and differences cost more than a table shows.
    solves = ceil(growth * runs) * max(result.solves, result.table.solves) / runs
    step = max(10 ** floor(log10(solves)) // 2, 1)
    return int(step * ceil(solves / step))


def _forecast(result: Result, outputs: list[OutputResult], of: str) -> Step:
    solves = max(solves_to_halve(result, each) or 0 for each in outputs)
    lead = f"About {solves:,} more solves should halve the intervals{of}."
    if outputs[0].convergence.limit == "scatter":
        basis = "Scatter limits them, and averages out only slowly. No number of runs removes it."
    else:
        basis = "That is a rough guide, from how fast they shrank over the later runs."
    doubt = max(map(_doubt, outputs))
    now = f"The mean and the std are now known to within {percent(doubt)} of the std."
    return Step(
        lead, f"{basis} {now} If you need better, raise the budget: finished runs are kept."
    )


def _doubt(output: OutputResult) -> float:
    estimate, lower, upper = output.statistics.loc[["mean", "std"]].to_numpy().T
    return float(max(*(upper - estimate), *(estimate - lower)) / (estimate[1] or 1))


def _narrow_an_input(output: OutputResult) -> list[Step]:
    alone = output.drivers["first", "estimate"]
    if output.verdict.grade == "poor" or len(alone) < 2 or alone.max() < 0.2:
        return []
    lead = f"To narrow the spread of {output.name} itself, start with {alone.idxmax()}."
    text = f"Knowing it exactly would remove about {alone.max():.0%} of the variance, on average."
    return [Step(lead, text)]
