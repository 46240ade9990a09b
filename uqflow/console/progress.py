"""Progress on standard error: a line for each stage of the work that is under way."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from importlib.util import find_spec
from multiprocessing import parent_process
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

Advance = Callable[[float], None]  # moves a bar on by an amount of its total
_is_wanted: ContextVar[bool | None] = ContextVar("is_wanted", default=None)
_display: ContextVar["Progress | None"] = ContextVar("display", default=None)


@contextmanager
def showing_progress(wanted: bool | None) -> Iterator[None]:
    """Turn progress on or off within a block. With None it shows on a terminal or in a notebook."""
    token = _is_wanted.set(wanted)
    try:
        yield
    finally:
        _is_wanted.reset(token)


@contextmanager
def stage(label: str, total: float | None = None, done: float = 0) -> Iterator[Advance]:
    """Show a stage while the block runs, and yield a function that advances it.

    With a `total` it has a bar and the time left, and without one just the time so far. A stage
    within another gets a line below that one's.
    """
    with _shared_display(stays=total is not None) as display:
        if display is None:
            yield lambda _: None
            return
        task = display.add_task(label, total=total, completed=round(done))
        try:
            yield lambda amount: display.advance(task, amount)
        finally:
            if len(display.tasks) > 1:
                display.remove_task(task)


@contextmanager
def _shared_display(*, stays: bool) -> Iterator["Progress | None"]:
    wanted = _is_wanted.get()
    if wanted is None:
        is_watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        wanted = is_watched and parent_process() is None
    if _display.get() or not wanted:
        yield _display.get()
        return
    with _new_display(is_transient=not (stays and _is_wanted.get())) as display:
        token = _display.set(display)
        try:
            yield display
        finally:
            _display.reset(token)


def _new_display(*, is_transient: bool) -> "Progress":
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if console.is_jupyter and not find_spec("ipywidgets"):  # without which rich draws no widget
        console = Console(stderr=True, force_jupyter=False, force_terminal=True)
    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn("{task.completed:.0f}/{task.total:.0f}"),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        speed_estimate_period=24 * 3600,  # one solve may take hours
        transient=is_transient,
        redirect_stdout=sys.stdout.isatty(),  # or what a solver prints would miss its file
    )
