"""A study file's [cluster]: its checks, and the script of its jobs."""

import math
import re
import shlex
import sys
from inspect import signature
from pathlib import Path
from typing import Any

from uqflow.errors import InputError, suggestion
from uqflow.runs.batch.systems import SYSTEMS

WORKER_ENDED = "The worker ended with code"  # a log's last words, unless the job was killed
_START_UP = 300  # seconds that a walltime of our choice allows for the prologue
_NOT_OPTIONS = ("self", "scheduler", "job_kwargs", "base_class_kwargs", "job_cls", "loop")
# The batch system minds the memory. Dask's own limit would pause the worker for good.
_WORKER_ARGUMENTS = "--memory-limit 0 --no-dashboard --worker-class uqflow.runs.batch.nodes.Worker"


class BatchCluster:
    """Up to `workers` jobs of Slurm or PBS. Making one starts nothing and writes nothing.

    Args:
        kind: "slurm" or "pbs".
        options: for dask-jobqueue, except that `cores` are the simulator's.
        folder: for the jobs' logs and keys, on a disk that the nodes share.
        time_limit: of a solve, in seconds. The walltime must cover it.
        solves: how many of them one run makes in a row, as finite differences do.
    """

    def __init__(
        self,
        kind: str,
        workers: int,
        options: dict[str, Any],
        folder: Path,
        time_limit: float | None = None,
        solves: float = 1,
    ) -> None:
        import dask_jobqueue

        self.system, self.workers, self.folder = SYSTEMS[kind], workers, folder.resolve()
        dask_class = getattr(dask_jobqueue, self.system.cluster_class)
        self.job_class = dask_class.job_cls
        of_cluster = set(signature(dask_class).parameters)
        of_job = {
            *signature(self.job_class).parameters,
            *signature(dask_jobqueue.core.Job).parameters,
        }
        known = sorted((of_cluster | of_job).difference(_NOT_OPTIONS))
        if unknown := [key for key in options if key not in known]:
            hint = suggestion(unknown[0], ["kind", "workers", *known])
            raise InputError(f"{unknown[0]} is not a known key; {hint}")
        if misplaced := [key for key in ("host", "dashboard_address") if key in options]:
            raise InputError(f"{misplaced[0]} belongs in scheduler_options")

        self._options = options
        self._cores = options.get("cores", 1)
        self.logs = Path(self.setting("log_directory") or self.folder).expanduser().resolve()
        self.walltime = self._walltime(time_limit or 0, solves)
        self.seconds = self.system.seconds(self.walltime)
        self._layout = {
            key: self.setting(key) for key in ("job_cpu", "job_extra_directives", "resource_spec")
        }
        self._layout["memory"] = self._memory()
        self._job_options = (
            self.system.reservation(self._cores, self._layout)
            | {"python": shlex.quote(sys.executable) if not self.setting("python") else None}
            | {key: options[key] for key in options.keys() & of_job - {"name", "log_directory"}}
            # Dask takes one thread of the job. With no nanny to restart it, both end together.
            | {"cores": 1, "processes": 1, "nanny": False, "walltime": self.walltime}
        )
        self.job_script()

    def setting(self, key: str) -> Any:
        """An option from the study file, or else from Dask's configuration."""
        import dask

        section = self._options.get("config_name", self.job_class.config_name)
        return self._options.get(key, dask.config.get(f"jobqueue.{section}.{key}", None))

    @property
    def uses_tls(self) -> bool:
        is_plain = str(self.setting("protocol")).startswith("tcp")
        return self.setting("security") is not False and not is_plain

    def job_script(
        self, address: str = "SCHEDULER", name: str = "NAME", keys: Path = Path("KEYS")
    ) -> str:
        """The batch script of the worker `name`, which joins the Dask scheduler at `address`."""
        options, arguments = self._job_options | {"security": None}, _WORKER_ARGUMENTS
        if self.uses_tls:
            options["protocol"] = "tls://"
            key, cert = (shlex.quote(str(keys / file)) for file in ("key.pem", "cert.pem"))
            arguments += f" --tls-key {key} --tls-cert {cert} --tls-ca-file {cert}"
        try:
            job = self.job_class(address, name, **options)
        except (TypeError, ValueError) as error:
            raise InputError(str(error)) from None
        job.job_header = self.system.header(job.job_header, self._cores, self._layout, self.logs)
        # The first command, so that the prologue may set another number. MKL and OpenBLAS obey it.
        threads = f"export OMP_NUM_THREADS={self._layout['job_cpu'] or self._cores}\n"
        script = re.sub(r"(?m)^(?=[ \t]*[^#\s])", threads, job.job_script().rstrip(), count=1)
        return f'{script} {arguments}\ncode=$?\necho "{WORKER_ENDED} $code"\nexit $code\n'

    def _walltime(self, time_limit: float, solves: float) -> str:
        """The walltime that was given. Dask's default is raised to cover the slowest run."""
        given = self.setting("walltime")
        walltime = "00:30:00" if given is None else str(given).strip()
        seconds, needed = self.system.seconds(walltime), solves * time_limit + _START_UP
        if "walltime" not in self._options and seconds < needed < math.inf:
            hours, minutes = divmod(math.ceil(needed / 60), 60)
            return f"{hours:02d}:{minutes:02d}:00"
        if seconds < time_limit < math.inf:
            raise InputError(
                f"walltime {walltime} does not cover the solver's time_limit of {time_limit:g} s; "
                "raise the one, or lower or remove the other"
            )
        return walltime

    def _memory(self) -> Any:
        from dask.utils import parse_bytes

        memory = self.setting("memory")
        try:
            if parse_bytes(memory) >= 2**20:
                return memory
        except (AttributeError, TypeError, ValueError):
            pass
        found = "missing" if memory is None else repr(memory)
        raise InputError(f'memory is {found}; give that of one job, such as "16GB"')
