"""What the adapters share in checking what a simulator gets and gives, and in explaining a run."""

import filecmp
import warnings
from collections.abc import Sequence
from pathlib import Path
from textwrap import indent

from uqflow.errors import InputError, UqflowWarning, listing

_LINES_SHOWN = 40


def require_same_order(own: Sequence[str], names: Sequence[str]) -> None:
    """A solver gets its point by position, so a name that it shares must be in the same place."""
    if len(own) != len(names):
        raise InputError(
            f"the solver has the inputs {listing(own)}, but the study has {listing(names)}"
        )
    shared = [name for name in own if name in names]
    for mine, theirs in zip(own, names, strict=True):
        if mine != theirs and mine in shared:
            message = (
                f"the solver's input {mine!r} gets the values of the study's {theirs!r}. List the "
                f"solver's inputs in the study's order: {listing(names)}"
            )
            if shared != [name for name in names if name in shared]:
                raise InputError(message)
            # Names such as x0, x1 for x1, x2 are only shifted, and may be meant by position.
            warnings.warn(message, UqflowWarning, stacklevel=3)
            return


def warn_of_unused(names: Sequence[str], reason: str) -> None:
    """Only a warning, since a dummy input is a common test of a sensitivity analysis."""
    if names:
        warnings.warn(
            f"the simulator never gets {listing(map(repr, names), most=len(names))}, which will "
            f"seem to have no effect: {reason}",
            UqflowWarning,
            stacklevel=3,
        )


def is_untouched(copy: Path, original: Path) -> bool:
    """Is a run's file still the copy that the run began with? Copies keep their original's time."""
    return (
        original.is_file()
        and copy.stat().st_mtime_ns <= original.stat().st_mtime_ns
        and filecmp.cmp(copy, original, shallow=False)
    )


def section(title: str, lines: Sequence[str]) -> str:
    """A titled part of an explanation, cut short if it is long."""
    rest = [f"[{len(lines) - _LINES_SHOWN} more lines]"] if len(lines) > _LINES_SHOWN else []
    return f"{title}:\n" + indent("\n".join([*lines[:_LINES_SHOWN], *rest]), "  ")
