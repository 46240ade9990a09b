"""An answer at the terminal, from a result or from its summary.json."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from uqflow.analyses.verdict import HEADLINES
from uqflow.errors import UqflowWarning
from uqflow.terminal import print_table

if TYPE_CHECKING:
    from uqflow.analyses.question import Answer

Statistics = Sequence[Sequence[object]]  # rows of name, estimate, lower and upper


def print_result(result: "Answer", out: Path) -> None:
    from uqflow.analyses.calibration.result import CalibrationResult
    from uqflow.analyses.moments.result import Result
    from uqflow.analyses.reliability.result import ReliabilityResult

    for note in result.stray_annotations():
        warnings.warn(note, UqflowWarning, stacklevel=2)
    if isinstance(result, ReliabilityResult):
        print_output(result.title, list(result.statistics.itertuples()), str(result.verdict))
    elif isinstance(result, CalibrationResult):
        for title, parts in answers_in(result.overall_summary()).items():
            print_output(title, *parts)
    elif isinstance(result, Result):
        for name, output in result.outputs.items():
            print_output(name, list(output.statistics.itertuples()), str(output.verdict))
        for field in result.fields.values():
            print(f"{field!r}\n")
    for line in result.level_lines():
        print(line)
    print(f"{result.tally}; {result.stopped}")
    print(f"report: {out / 'report.html'}")


def answers_in(summary: dict[str, Any]) -> dict[str, tuple[Statistics, str]]:
    """By its title, each table of the summary with its verdict."""
    if rare := summary.get("reliability"):
        return {rare["event"]: (_rows(rare["statistics"]), _verdict(rare))}
    if tuned := summary.get("calibration"):
        return {"posterior": (_rows(tuned["statistics"] | tuned["noise"]), _verdict(tuned))}
    answers = {
        name: (_rows(output["statistics"]), _verdict(output))
        for name, output in summary["outputs"].items()
    }
    for name, field in summary.get("fields", {}).items():
        kind, shares = list(field["drivers"].items())[-1]
        answers[f"{name} as a whole: {kind} share"] = _rows(shares), _verdict(field)
    return answers


def _rows(table: dict[str, Any]) -> Statistics:
    return [
        [row, *(each[end] for end in ("estimate", "lower", "upper"))] for row, each in table.items()
    ]


def _verdict(output: dict[str, Any]) -> str:
    check = output["validation"]
    return " ".join([HEADLINES[check["verdict"]], *check["reasons"]])


def print_output(name: str, statistics: Statistics, verdict: str) -> None:
    print_table(name, ["", "estimate", "90% from", "to"], statistics)
    print(f"{verdict}\n")
