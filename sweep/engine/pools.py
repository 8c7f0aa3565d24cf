"""This module feeds tasks to a pool of Dask workers, and starts such a pool on this machine.

Tasks are independent and write their own results, so they are sent a few at a time, and each future
is dropped as it ends. Neither the driver nor the scheduler grows with the grid.
"""

from __future__ import annotations

import logging
import os
import queue
import signal
import sys
import time
from abc import ABC, abstractmethod
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from multiprocessing import resource_tracker
from types import ModuleType
from typing import Any

import dask.config
from distributed import Client, Future, KilledWorker, LocalCluster

from sweep.engine.cell_reports import SlowCellMonitor
from sweep.engine.locking import RunLock
from sweep.engine.work import PickledWork, Totals, run_tile
from sweep.engine.workers import dask_setup, unshadowed_imports
from sweep.errors import SweepError
from sweep.store.layout import Tile

TASKS_PER_WORKER = 4
_POLL_S = 0.5
# Dask itself tries a task on four workers before it gives up, so this allows for twelve deaths.
_TRIES = 3


class Pool(ABC):
    """A pool is the workers of a run, wherever they are."""

    client: Client
    size: int
    """The pool has so many workers when all have started."""

    def submit(
        self, task: Callable[..., Any], run_lock: RunLock, pickled: PickledWork, *arguments: object
    ) -> Future[Any]:
        return self.client.submit(task, run_lock, pickled, *arguments, pure=False)

    @abstractmethod
    def tend(self, tasks_left: int) -> None:
        """Replace lost workers, or raise if the run cannot go on. This is called often."""

    def record(self) -> dict[str, Any]:
        """Return what the run's record should say of the workers."""
        return {}


def run_tiles(
    pool: Pool,
    run_lock: RunLock,
    pickled: PickledWork,
    tiles: Iterable[Tile],
    on_done: Callable[[Tile], None],
    totals: Totals,
) -> None:
    """Run a task for each tile, adding to `totals` as they end."""
    waiting, tries = deque(tiles), Counter[Tile]()
    running: dict[Future[Totals], Tile] = {}
    ended: queue.SimpleQueue[Future[Totals]] = queue.SimpleQueue()
    abandoned = 0
    monitor = SlowCellMonitor(run_lock)
    while waiting or running:
        while waiting and len(running) < TASKS_PER_WORKER * pool.size:
            tile = waiting.popleft()
            future = pool.submit(run_tile, run_lock, pickled, tile)
            running[future] = tile
            future.add_done_callback(ended.put)
        pool.tend(len(waiting) + len(running))
        monitor.check(running.values())
        try:
            future = ended.get(timeout=_POLL_S)
        except queue.Empty:
            continue
        tile = running.pop(future)
        try:
            # If its worker has died since, the task runs again: do not wait here for that.
            totals.add(future.result(timeout=10))
        except (KilledWorker, TimeoutError):
            tries[tile] += 1
            abandoned += tries[tile] == _TRIES
            if tries[tile] < _TRIES:
                waiting.append(tile)
        else:
            on_done(tile)
        finally:
            future.release()
    if abandoned:
        raise SweepError(
            f"{abandoned} tasks lost their worker again and again, and their cells stay pending. "
            "Do the workers have enough memory and time?"
        )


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
class LocalBackend:
    workers: int

    def describe(self, tasks: int) -> str:
        workers = min(self.workers, tasks)
        return f"{workers} local worker{'s' * (workers > 1)}"

    def open(self, run_lock: RunLock, tasks: int) -> AbstractContextManager[Pool]:
        return local_pool(min(self.workers, tasks))


@dataclass
class LocalPool(Pool):
    client: Client
    size: int
    _scheduler: Any
    _last_seen: float = field(default_factory=time.monotonic)

    def tend(self, tasks_left: int) -> None:
        """Raise if all workers have died and Dask has failed to restart any."""
        if self._scheduler.workers:
            self._last_seen = time.monotonic()
        elif time.monotonic() - self._last_seen > _PATIENCE_S:
            raise SweepError("all workers have died, and none could be restarted.")


@contextmanager
def local_pool(workers: int) -> Iterator[LocalPool]:
    """Start one process with one thread for each worker. All listen on loopback only."""
    with dask.config.set(DASK_SETTINGS), _main_module_hidden(), unshadowed_imports():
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
    """Make the workers that start meanwhile ignore Ctrl-C, which the driver handles."""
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
