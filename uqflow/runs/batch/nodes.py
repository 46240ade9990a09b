"""The Dask scheduler and workers of a study: with TLS, and without Dask's open HTTP ports.

Whoever can talk to either can run code as its owner, and a cluster has other users.
"""

import os
import signal
import tempfile
import warnings
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

import distributed

from uqflow.errors import InputError, UqflowWarning
from uqflow.runs.batch.cluster import BatchCluster


class Scheduler(distributed.Scheduler):  # type: ignore[misc]
    def start_http_server(self, routes: Any, dashboard_address: Any, **options: Any) -> None:
        if dashboard_address:  # Dask would listen on port 8787 even with no dashboard
            super().start_http_server(routes, dashboard_address, **options)


class Worker(distributed.Worker):  # type: ignore[misc]
    def start_http_server(self, *_: Any, **__: Any) -> None:
        pass

    async def start_unsafe(self) -> Any:
        # End at once with the job. Dask's handler can hang, and leave the process on the node.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        return await super().start_unsafe()


def start_scheduler(cluster: BatchCluster, stack: ExitStack) -> tuple[Any, Path]:
    """A Dask cluster with no worker yet, and the folder of its keys. `stack` removes both."""
    parent = os.path.expandvars(cluster.setting("shared_temp_directory") or cluster.folder)
    (folder := Path(parent).expanduser().resolve()).mkdir(parents=True, exist_ok=True)
    keys = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".keys-", dir=folder)))
    security, protocol = None, cluster.setting("protocol")
    if cluster.uses_tls:
        security, protocol = _temporary_keys(keys), "tls://"
    else:
        message = "[cluster] has TLS turned off, so others on its network can run code as you"
        warnings.warn(message, UqflowWarning, stacklevel=2)
    # A solver that holds the GIL sends no heartbeat, and is not dead for that.
    options = {"protocol": protocol, "security": security, "worker_ttl": "365 days"}
    options |= cluster.setting("scheduler_options") or {}
    if not options.keys() & {"host", "interface"}:
        options["interface"] = cluster.setting("interface")
    spec = {"cls": Scheduler, "options": options}
    try:
        started = distributed.SpecCluster(
            scheduler=spec, security=security, silence_logs=cluster.setting("silence_logs") or 50
        )
    except (RuntimeError, OSError) as error:
        raise InputError(f"[cluster] cannot start its Dask scheduler: {error}") from None
    return stack.enter_context(started), keys


def _temporary_keys(folder: Path) -> Any:
    """The keys of dask-jobqueue's `security=True`. It would put their paths in scripts unquoted."""
    import_module("cryptography")  # so that its absence reads like that of Dask
    security = distributed.Security.temporary()
    for name, text in ("key.pem", security.tls_worker_key), ("cert.pem", security.tls_worker_cert):
        (folder / name).touch(0o600)
        (folder / name).write_text(text)
    return security
