"""Progress bars, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[float], None]  # moves a bar on by an amount of its total


@contextmanager
def progress_bar(
    label: str, total: float | None = None, done: float = 0, *, show: bool = True
) -> Iterator[Advance]:
    """Yield a function that advances a bar, which shows the time left.

    Without a `total` it takes shares of the whole, shows only on a terminal or in a notebook, and
    is gone when the work is done.
    """
    if not show:
        yield lambda _: None
        return
    from rich import progress
    from rich.console import Console

    console, is_brief = Console(stderr=True), total is None
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn() if is_brief else progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        console=console,
        speed_estimate_period=24 * 3600,  # one solve may take hours
        transient=is_brief,
        disable=is_brief and not (console.is_terminal or console.is_jupyter),
    ) as bar:
        task = bar.add_task(label, total=1 if total is None else total, completed=round(done))
        yield lambda amount: bar.advance(task, amount)
