"""One batch job: submit it, ask what became of it, and cancel it."""

import re
import shlex
import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from uqflow.errors import SolverUnavailableError
from uqflow.runs.batch.cluster import WORKER_ENDED, BatchCluster

_COMMAND_SECONDS = 60
_SILENCE = 600  # seconds for which the batch system may fail to say anything of a job
_TAIL_LINES, _TAIL_BYTES = 12, 50_000
# What a log says beside the cause: Dask's chatter, and all of a traceback but its last line.
_NOISE = re.compile(
    r"^(.* - INFO - .*|.* - distributed\.worker\.state_machine - .*"
    r"|Traceback \(most .*(\n .*)*|The above exception .*|During handling .*|)\n",
    re.MULTILINE,
)


class Job:
    """Making one submits `script`. A refusal raises SolverUnavailableError, which quotes it."""

    def __init__(self, cluster: BatchCluster, script: str) -> None:
        self._cluster, self._system = cluster, cluster.system
        command = shlex.split(cluster.job_class.submit_command)
        with tempfile.NamedTemporaryFile("w", suffix=".sh", encoding="utf-8") as file:
            file.write(script)
            file.flush()
            succeeded, said = _call([*command, file.name])
        if not (succeeded and (found := re.search(self._system.accepted, said, re.MULTILINE))):
            raise SolverUnavailableError(
                f"{self._system.name} did not take the job; check [cluster], and see the script "
                f"with --job-script\n  {command[0]} said: {_indented(said)}"
            )
        self.id, self._status = found["id"], "(nothing yet)"
        # Where one sbatch serves several clusters, an id means something only with its cluster.
        elsewhere = found.groupdict().get("cluster")
        self.where = (f"--clusters={elsewhere}",) if elsewhere else ()
        self._answered_at = self._asked_at = self.submitted_at = time.monotonic()

    def refresh(self, since: float) -> None:
        """Ask for the job's state: often at first, then seldom, to spare the batch system."""
        now = time.monotonic()
        if now - self._asked_at > min(1 + (now - since) / 10, 30):
            self._status = _call([*self._system.status_command, self.id, *self.where])[1]
            self._asked_at = time.monotonic()
            if self._says(self._system.live):
                self._answered_at = self._asked_at

    @property
    def has_ended(self) -> bool:
        return self._says(self._system.ended)

    @property
    def is_hopeless(self) -> bool:
        return self._says(self._system.hopeless) or self._asked_at - self._answered_at > _SILENCE

    @property
    def timed_out(self) -> bool:
        return bool(re.search(r"^TIMEOUT|DUE TO TIME LIMIT|job killed: walltime", self._evidence))

    @property
    def crashed(self) -> bool:
        """Did its worker die, and neither leave in good order nor fall to the batch system?"""
        evidence = self._evidence
        stopped = r"^(TIMEOUT|CANCELLED|OUT_OF_MEMORY)|oom.kill|job killed|INFO - End worker"
        stopped += f"|{WORKER_ENDED} 143"  # by SIGTERM
        died = f"^FAILED|{WORKER_ENDED}"
        return bool(re.search(died, evidence)) and not re.search(stopped, evidence)

    def report(self) -> str:
        """Lines for a message: the batch system's own words, and the end of the job's log."""
        status = self._system.brief(self._status) or "no such job"
        report = f"\n  {self._system.status_command[0]} said of job {self.id}: {_indented(status)}"
        for path, text in self._logs().items():
            lines = _NOISE.sub("", text).splitlines()
            report += "\n    ".join([f"\n  {path}:", *lines[-_TAIL_LINES:]])
        return report

    @property
    def _evidence(self) -> str:
        return "\n".join([self._status, *self._logs().values()])

    def _logs(self) -> dict[Path, str]:
        """The end of each log. Slurm and PBS name them after the job's id."""
        found = {}
        for path in sorted(self._cluster.logs.glob(f"*{self.id}*")):
            if re.search(rf"(^|\.o){self.id}(\.|$)", path.name):
                with suppress(OSError), path.open("rb") as file:
                    file.seek(max(0, path.stat().st_size - _TAIL_BYTES))
                    found[path] = file.read().decode(errors="replace")
        return found

    def _says(self, pattern: str) -> bool:
        return bool(re.search(pattern, self._status, re.MULTILINE))


def cancel(cluster: BatchCluster, jobs: Sequence[Job]) -> None:
    """If that fails, the jobs still end: a worker that finds no scheduler leaves."""
    for where in {job.where for job in jobs}:
        ids = [job.id for job in jobs if job.where == where]
        _call([*shlex.split(cluster.job_class.cancel_command), *where, *ids])


def _call(words: list[str]) -> tuple[bool, str]:
    """Whether a command succeeded, and its answer or else its complaint."""
    try:
        done = subprocess.run(
            words,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,  # Ctrl-C must not leave a job whose id was never heard
        )
    except subprocess.TimeoutExpired:
        return False, f"nothing in {_COMMAND_SECONDS} s"
    except OSError as error:
        return False, f"{error.strerror}; is this a machine from which jobs are submitted?"
    complaint = (done.stderr + done.stdout).strip() or f"exit code {done.returncode}"
    return (False, complaint) if done.returncode else (True, done.stdout.strip())


def _indented(text: str) -> str:
    return text.replace("\n", "\n    ")
