"""What every command shares: tables, signals, and errors without a traceback."""

import io
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from uqflow.errors import UqflowError, UqflowWarning


class Terminated(KeyboardInterrupt):
    """SIGTERM or SIGHUP. Unlike Ctrl-C, such a signal may have reached the simulators as well."""


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text  # so that brackets in a user's name are not taken for markup

    table = Table(title=Text(title, style="bold"), title_justify="left", box=box.SIMPLE_HEAD)
    for index, name in enumerate(header):
        table.add_column(Text(name), justify="right" if index else "left", overflow="fold")
    for row in rows:
        cells = ("" if x is None else f"{x:.6g}" if isinstance(x, float) else str(x) for x in row)
        table.add_row(*map(Text, cells))
    Console().print(table)


def interrupt_on_signals() -> None:
    """A batch system's stop or a closed terminal then acts as Ctrl-C, which ends the simulators."""
    signal.signal(signal.SIGTERM, _terminate)
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        signal.signal(signal.SIGHUP, _terminate)


@contextmanager
def sigterm_as_interrupt() -> Iterator[None]:
    """The same within a block of someone else's program, unless that handles the signal itself."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, _terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _terminate(*_: object) -> None:
    raise Terminated


def exit_code(command: Callable[[], object]) -> int:
    """Run a command, and turn what the user can put right into one message and a non-zero code."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # it may lack a letter, as on Windows
        sys.stdout.reconfigure(errors="backslashreplace")
    usual = warnings.formatwarning

    def brief(message: Warning | str, category: type[Warning], *place: object) -> str:
        if issubclass(category, UqflowWarning):
            return f"warning: {message}\n"
        return usual(message, category, *place)  # type: ignore[arg-type]

    warnings.formatwarning = brief  # type: ignore[assignment]
    try:
        command()
    except UqflowError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\ninterrupted; the same command resumes", file=sys.stderr)
        return 130
    finally:
        warnings.formatwarning = usual
    return 0
