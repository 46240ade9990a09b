"""An answer at the terminal."""

import warnings
from pathlib import Path

from uqflow.analyses.answer import Answer
from uqflow.display.text import print_card
from uqflow.errors import UqflowWarning
from uqflow.report.folder import PAGE


def print_result(result: Answer, out: Path | None) -> None:
    for note in result.stray_annotations():
        warnings.warn(note, UqflowWarning, stacklevel=2)
    for card in result.cards():
        print_card(card)
    for line in result.level_lines():
        print(line)
    print(f"{result.tally}; {result.stopped}")
    if out:
        print(f"report: {out / PAGE}")
