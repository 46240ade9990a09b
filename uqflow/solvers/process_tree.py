"""Leave nothing of a program running, even if this process is killed.

On POSIX systems the program leads a session of its own, which holds all that it starts.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# Its input closes when this process dies, in whatever way. Linux's PR_SET_PDEATHSIG would reach
# only the program itself, and not the simulator that a wrapper script has started.
# In /proc/PID/stat, the fourth field after the bracketed name is the session.
_WATCHDOG = """
read -r leader || exit
read -r never
for signal in TERM KILL; do
    kill -s $signal -- "-$leader"
    for stat in /proc/[0-9]*/stat; do
        read -r line < "$stat" && set -- ${line##*) } && [ "$4" = "$leader" ] &&
            kill -s $signal "${line%% *}"
    done
    [ $signal = KILL ] || sleep 2
done
"""


@contextmanager
def watchdog() -> Iterator[Callable[[int], object]]:
    """Yield a function that takes a program's id. That program ends if we die within the block."""
    if sys.platform == "win32":
        yield lambda _: None
        return
    reading, writing = os.pipe()
    try:
        shell = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG],
            stdin=reading,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        try:
            yield lambda leader: os.write(writing, b"%d\n" % leader)
        finally:
            shell.kill()
            shell.wait()
    finally:
        os.close(reading)
        os.close(writing)


def end_tree(process: subprocess.Popen[bytes], grace: float) -> None:
    """End a program and all that it started: by request, and after `grace` seconds by force."""
    if sys.platform == "win32":
        if process.poll() is None:
            with suppress(OSError):
                words = ["taskkill", "/T", "/F", "/PID", str(process.pid)]
                subprocess.run(words, capture_output=True, check=False)
            process.kill()
        return
    try:
        if process.poll() is None:
            _signal_session(process.pid, signal.SIGTERM)
            with suppress(subprocess.TimeoutExpired):
                process.wait(grace)
    finally:
        _signal_session(process.pid, signal.SIGKILL)


def _signal_session(leader: int, number: int) -> None:
    """Signal the leader's group and, on Linux, those that `timeout` or `mpirun` make beside it."""
    groups = {leader}
    for entry in Path("/proc").iterdir() if sys.platform == "linux" else ():
        with suppress(OSError):
            if entry.name.isdigit() and os.getsid(int(entry.name)) == leader:
                groups.add(os.getpgid(int(entry.name)))
    for group in groups:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(group, number)
