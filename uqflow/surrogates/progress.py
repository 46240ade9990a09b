"""A progress bar for long fits."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[float], None]  # by a share of the whole


@contextmanager
def shown_if(long: bool) -> Iterator[Advance]:
    """Only on a terminal or in a notebook, and gone when the fit is done."""
    if not long:
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    watched = console.is_terminal or console.is_jupyter
    with Progress(console=console, transient=True, disable=not watched) as bar:
        task = bar.add_task("fitting", total=1.0)
        yield lambda share: bar.advance(task, share)
