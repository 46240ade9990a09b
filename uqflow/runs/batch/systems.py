"""What differs between Slurm and PBS: how to ask for cores, and how a job's state is told."""

import math
import re
import shlex
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from uqflow.errors import InputError


class BatchSystem(ABC):
    name: str
    cluster_class: str  # in dask-jobqueue
    accepted: str  # finds the job's id, and perhaps its cluster, in the answer to a submission
    status_command: tuple[str, ...]  # takes that id
    # Patterns in what that command says:
    ended: str  # the job is over
    live: str  # it waits or runs
    hopeless: str  # it would wait for ever

    @abstractmethod
    def seconds(self, walltime: str) -> float:
        """The length of a walltime as this system writes it."""

    @abstractmethod
    def reservation(self, cores: int, options: dict[str, Any]) -> dict[str, Any]:
        """The options of dask-jobqueue that book `cores` on one node."""

    @abstractmethod
    def header(self, header: str, cores: int, options: dict[str, Any], logs: Path) -> str:
        """Complete dask-jobqueue's directives. The user's own stay last, and so prevail."""

    def brief(self, status: str) -> str:
        """The part of a job's status that is worth quoting."""
        return status


class Slurm(BatchSystem):
    name, cluster_class = "Slurm", "SLURMCluster"
    accepted = r"^(?:Submitted batch job )?(?P<id>\d+)(?:(?: on cluster |;)(?P<cluster>\S+))?$"
    status_command = ("squeue", "--noheader", "--all", "--states=all", "--format=%T (%r)", "--jobs")
    ended = (
        r"\A\Z|Invalid job id|^(BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL"
        r"|OUT_OF_MEMORY|PREEMPTED|SPECIAL_EXIT|TIMEOUT)"
    )
    live = r"^[A-Z_]+ \("
    # Slurm accepts a job that passes a limit, in case the limit is raised one day.
    hopeless = (
        r"^PENDING .*(Partition(Config|NodeLimit|TimeLimit|M..Nodes)|Max\w+Per(Job|Node)|QOSMin"
        r"|BadConstraints|Invalid|NotAllowed|NeverSatisfied|launch failed)"
    )

    def seconds(self, walltime: str) -> float:
        if walltime.casefold() in ("infinite", "unlimited"):
            return math.inf
        if not re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", walltime):
            raise _unreadable(walltime)
        days, _, clock = walltime.rpartition("-")
        parts = [int(part) for part in clock.split(":")]
        units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
        total = 86400 * int(days or 0) + sum(
            n * unit for n, unit in zip(parts, units, strict=False)
        )
        return 60 * math.ceil(total / 60) or math.inf  # Slurm counts minutes, and 0 is no limit

    def reservation(self, cores: int, options: dict[str, Any]) -> dict[str, Any]:
        return {"job_cpu": cores if _has_own_layout(options) else 1}

    def header(self, header: str, cores: int, options: dict[str, Any], logs: Path) -> str:
        if not _has_own_layout(options):
            # MPI has a slot for each task, while the script's threads may use every task's cores.
            tasks = max(cores // (options.get("job_cpu") or 1), 1)
            header = header.replace("#SBATCH -n 1\n", f"#SBATCH -N 1\n#SBATCH -n {tasks}\n")
        log = shlex.quote(str(logs).replace("%", "%%") + "/%j.log")
        return f"#SBATCH -o {log}\n#SBATCH -e {log}\n{header}"


class PBS(BatchSystem):
    name, cluster_class = "PBS", "PBSCluster"
    accepted = r"^(?P<id>\d+)(\.\S+)?$"
    status_command = ("qstat", "-f")
    ended = r"job_state = [CF]|Job has finished|Unknown Job Id"
    live = r"job_state = "
    hopeless = r"Can Never Run|too many failed attempts"

    def seconds(self, walltime: str) -> float:
        if not re.fullmatch(r"\d+(:\d+){0,2}(\.\d+)?", walltime):
            raise _unreadable(walltime)
        return sum(float(part) * 60.0**i for i, part in enumerate(reversed(walltime.split(":"))))

    def reservation(self, cores: int, options: dict[str, Any]) -> dict[str, Any]:
        from dask.utils import parse_bytes

        memory = str(options["memory"]).replace(" ", "")
        if not re.fullmatch(r"\d+[kmgt]b", memory, re.IGNORECASE):  # all that PBS can read
            memory = f"{math.ceil(parse_bytes(memory) / 2**20)}mb"
        own = f"select=1:ncpus={cores}:mem={memory}:mpiprocs={cores}"
        return {"resource_spec": options["resource_spec"] or own}

    def header(self, header: str, cores: int, options: dict[str, Any], logs: Path) -> str:
        return f"#PBS -j oe\n#PBS -o {shlex.quote(f'{logs}/')}\n{header}"

    def brief(self, status: str) -> str:
        return "; ".join(re.findall(r"(?:job_state|comment) = .*", status)) or status


SYSTEMS: dict[str, BatchSystem] = {"slurm": Slurm(), "pbs": PBS()}


def _has_own_layout(options: dict[str, Any]) -> bool:
    """Do the user's directives say how many nodes, tasks or cores there are?"""
    directives = " ".join(options.get("job_extra_directives") or ())
    return bool(re.search(r"(^|\s)(-[Nnc]|--(nodes|ntasks|cpus-per-task)\b)", directives))


def _unreadable(walltime: str) -> InputError:
    return InputError(f'walltime is {walltime!r}, but should be like "04:00:00"')
