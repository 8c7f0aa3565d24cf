"""This module runs the missing work of a store from a process that stays alive, the driver.

A backend provides the workers: on this machine, in SLURM jobs, or on the user's own Dask cluster.
"""

import logging
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, suppress
from datetime import timedelta
from typing import Any, Protocol

from distributed import Client
from distributed.client import ClosedClientError

from sweep.engine.external_cluster import DaskCluster, ExternalBackend, is_address
from sweep.engine.locking import RunLock
from sweep.engine.pools import LocalBackend, Pool, available_cores, run_tiles
from sweep.engine.slurm.cluster import SlurmBackend
from sweep.engine.slurm.profile import Profile, read_profile
from sweep.engine.slurm_queue import notes_on_variables
from sweep.engine.work import PickledWork, Totals
from sweep.errors import InputError, SweepError
from sweep.inputs.checks import check_range
from sweep.inputs.notes import counted, warn
from sweep.inputs.text import FilePath
from sweep.store import provenance
from sweep.store.audit import missing_work
from sweep.store.layout import Tile
from sweep.store.reading import Store

log = logging.getLogger(__name__)

Progress = Callable[[int, int], None]
"""This is called with the number of cells that are done, and the number that the run has to do."""


Cluster = FilePath | Client | DaskCluster
"""A cluster is a SLURM profile, a scheduler's address, or a running Dask cluster or its client."""

_MOST_WORKERS = 100_000
_REDRAW_S = 0.3


class Backend(Protocol):
    """A backend provides the workers of a run."""

    @property
    def workers(self) -> int:
        """Return how many tasks can run at once, as far as is known before it opens."""

    def describe(self, tasks: int) -> str:
        """Say in words which workers so many tasks would get."""

    def open(self, run_lock: RunLock, tasks: int) -> AbstractContextManager[Pool]:
        """Provide workers for so many tasks. Whatever this starts ends with the `with` block."""


def complete(
    store: Store,
    run_lock: RunLock,
    pickled: PickledWork,
    backend: Backend,
    progress: Progress | None,
) -> None:
    """Compute whatever the store lacks on the backend's workers, and record the run."""
    missing = missing_work(store)
    wanted = sum(missing.values())
    done = 0
    if not missing:
        log.info("Nothing to compute: the store is complete.")
        return
    progress = progress or notebook_progress()
    executor = backend.describe(len(missing))
    work = f"{counted(wanted, 'cell')} in {counted(len(missing), 'task')}"
    log.info("Computing %s on %s.", work, executor)
    provenance.start_record(store, run_lock.token, executor, wanted)

    def on_done(tile: Tile | None) -> None:
        nonlocal done
        done += missing[tile] if tile else 0
        if progress:
            progress(done, wanted)

    totals = Totals()
    pool: Pool | None = None
    ending: dict[str, Any] = {"outcome": "stopped"}
    try:
        with backend.open(run_lock, len(missing)) as pool:
            on_done(None)
            run_tiles(pool, run_lock, pickled, missing, on_done, totals)
        ending["outcome"] = "incomplete" if totals.cells_failed else "complete"
    except (OSError, CancelledError, ClosedClientError) as error:
        if getattr(error, "errno", None) and not isinstance(error, ConnectionError):
            raise  # The file system gives its errors a number, and Dask's connections do not.
        raise SweepError(
            f"the Dask scheduler of this run on {executor} has gone, or has dropped the run's "
            "tasks. The store is not at fault, and finished cells are kept: run the same command "
            f"again once the cluster is up. Dask says: {str(error) or type(error).__name__}"
        ) from None
    finally:
        ending |= pool.record() if pool else {}
        with suppress(OSError), run_lock.writing():  # A full disk must not hide the first error.
            ending |= {"ended_utc": provenance.now(), **vars(totals)}
            provenance.update_record(store.path, run_lock.token, **ending)


def choose_backend(workers: int | None, cluster: Cluster | None) -> Backend:
    """Return the backend that the user asks for. Nothing is started, but a cluster must answer."""
    _check_workers(workers)
    if cluster is None:
        return LocalBackend(int(workers or available_cores()))
    if isinstance(cluster, str | os.PathLike) and not is_address(cluster):
        return SlurmBackend(choose_profile(workers, cluster))
    if workers is not None:
        raise InputError(
            "workers cannot be set for a Dask cluster that is already running: all of its workers "
            "are used. Leave it out, and scale the cluster itself."
        )
    return ExternalBackend.reach(cluster)


def choose_profile(workers: int | None, cluster: FilePath) -> Profile:
    """Read a SLURM profile and limit it to so many workers. Refuse a scheduler's address."""
    _check_workers(workers)
    if is_address(cluster):
        raise InputError(
            f"{cluster} is an address, and a job array needs a SLURM profile. "
            "For a Dask cluster that is already running, use `sweep run --cluster`."
        )
    profile = read_profile(cluster).limited_to(workers and int(workers))
    warn(notes_on_variables())
    return profile


def _check_workers(workers: int | None) -> None:
    check_range("workers", 1 if workers is None else workers, 1, _MOST_WORKERS, whole=True)


def notebook_progress() -> Callable[[int, int], None] | None:
    """Return a progress bar that needs no widget, if this process is a notebook's kernel."""
    ipython = sys.modules.get("IPython")
    if ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        return None
    return _Bar(sys.modules["IPython.display"].display)


class _Bar:
    def __init__(self, display: Callable[..., Any]) -> None:
        self._display = display
        self._handle: Any = None
        self._started = time.monotonic()
        self._drawn = 0.0

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if self._handle and done < total and now - self._drawn < _REDRAW_S:
            return
        self._drawn = now
        text = f"{done:,}/{total:,} cells"
        if not done:
            self._started = now
        elif done < total:
            text += (
                f", {timedelta(seconds=round((now - self._started) * (total - done) / done))} left"
            )
        bar = f'<progress value="{done}" max="{total}"></progress> {text}'
        content = {"text/plain": text, "text/html": bar}
        if self._handle:
            self._handle.update(content, raw=True)
        else:
            self._handle = self._display(content, raw=True, display_id=True)
