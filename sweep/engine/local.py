"""Workers on this machine."""

import logging
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from multiprocessing import resource_tracker
from types import ModuleType
from typing import Any

import dask.config
from distributed import Client, LocalCluster

from sweep.engine.claims import Claim
from sweep.engine.graph import Pool
from sweep.engine.workers import dask_setup, namesakes_last
from sweep.errors import SweepError

LOOPBACK = "127.0.0.1"

# Dask tells malloc to hand freed memory back at once. The kernels' work arrays would then be mapped
# afresh for each curve, which costs a sixth of the run. Larger arrays do go back, or the gaps that
# they leave would add 60 MB to a worker.
WORKER_ENVIRONMENT = {"MALLOC_TRIM_THRESHOLD_": str(2**25), "MALLOC_MMAP_THRESHOLD_": str(2**22)}

DASK_SETTINGS = {
    **{f"distributed.nanny.pre-spawn-environ.{k}": v for k, v in WORKER_ENVIRONMENT.items()},
    # At their usual pace, these two checks on its own health take a twentieth of a core.
    "distributed.admin.tick.interval": "250ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}

_PATIENCE_S = 120


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class LocalVenue:
    workers: int

    def describe(self, tasks: int) -> str:
        workers = min(self.workers, tasks)
        return f"{workers} local worker{'s' * (workers > 1)}"

    def open(self, claim: Claim, tasks: int) -> AbstractContextManager[Pool]:
        return local_pool(min(self.workers, tasks))


@dataclass
class LocalPool(Pool):
    client: Client
    size: int
    _scheduler: Any
    _last_seen: float = field(default_factory=time.monotonic)

    def tend(self, tasks_left: int) -> None:
        """Dask restarts a worker that dies. If that fails too, stop in place of hanging."""
        if self._scheduler.workers:
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > _PATIENCE_S:
            raise SweepError("all workers have died, and none could be restarted.")


@contextmanager
def local_pool(workers: int) -> Iterator[LocalPool]:
    """One process with one thread for each worker. All listen on loopback only."""
    with dask.config.set(DASK_SETTINGS), _main_module_hidden(), namesakes_last():
        with _interrupts_held():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host=LOOPBACK,
                scheduler_kwargs={"dashboard": False},
                dashboard_address=f"{LOOPBACK}:0",
                memory_limit=0,
                preload=[*dask.config.get("distributed.worker.preload"), dask_setup.__module__],
                silence_logs=logging.CRITICAL,
            )
        with cluster, Client(cluster, set_as_default=False) as client:
            yield LocalPool(client, workers, cluster.scheduler)


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Workers started meanwhile inherit a deafness to Ctrl-C, and leave it to the driver."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # Starting this helper would lift the block again.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep workers from running the user's script again, so that it needs no `__main__` guard."""
    main = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main
