"""This module runs work on a Dask cluster that the user has started, wherever that is.

The run connects a client of its own, so that closing it takes all of the run's tasks off the
scheduler and touches nothing else.

A worker of such a cluster may have another installation and other disks. It may also have lived for
days, and hold a module that the user has edited since. So each worker is checked before it
computes, and is restored afterwards.
"""

from __future__ import annotations

import functools
import hashlib
import importlib
import logging
import math
import os
import re
import socket
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol, runtime_checkable
from weakref import WeakSet

import cloudpickle
import dask.config
import psutil
from dask.utils import parse_timedelta
from distributed import Client, Future, Security
from distributed.utils import silence_logging_cmgr

from sweep.engine.locking import RunLock
from sweep.engine.pools import TASKS_PER_WORKER, Pool
from sweep.engine.user_code import own_folders, own_modules
from sweep.engine.work import PickledWork, opened, release
from sweep.engine.workers import PACKAGE
from sweep.errors import InputError, SweepError
from sweep.store import provenance

log = logging.getLogger(__name__)

ADVICE = (
    "Dask replaces an expired job only if the cluster is made with processes=1 and scaled by "
    "cluster.adapt(maximum_jobs=N)."
)

_PATIENCE_S = 30


_CONNECT_S = 5
_ANSWER_S = 30
_POLL_S = 2
_NOTICE_EVERY_S = 30
_PAUSED_S = 60
# An adaptive cluster grows with the work that it sees, so it is shown more than it can run.
_LEAST_SIZE = 8


_CLOCK_SKEW_S = 60

_lock = threading.Lock()
_admitted: set[RunLock] = set()
_added_folders: dict[RunLock, set[str]] = {}


@runtime_checkable
class DaskCluster(Protocol):
    """This fits any cluster object, such as a `LocalCluster`, `PBSCluster` or `KubeCluster`."""

    @property
    def scheduler_address(self) -> str: ...


def is_address(cluster: str | os.PathLike[str]) -> bool:
    """Return whether the text has a scheme or reads HOST:PORT, and no file has that name."""
    text = os.fspath(cluster)
    return bool(re.fullmatch(r"\w+:/.*|[\w.-]+:\d+", text)) and not Path(text).exists()


@dataclass(frozen=True)
class ExternalBackend:
    address: str
    security: Security | None
    workers: int = 0
    job_cluster: Any = None
    """This is the cluster itself, if the user has passed an object of dask-jobqueue."""

    @classmethod
    def reach(cls, cluster: str | os.PathLike[str] | Client | DaskCluster) -> ExternalBackend:
        """Return the backend of a running cluster. Refuse one that does not answer."""
        if isinstance(cluster, str | os.PathLike):
            backend = cls(os.fspath(cluster), None)  # Dask's configuration then gives the TLS keys.
        else:
            backend = cls(_address_of(cluster), getattr(cluster, "security", None))
            owner = cluster.cluster if isinstance(cluster, Client) else cluster
            backend = replace(backend, job_cluster=owner if hasattr(owner, "job_cls") else None)
        with backend._connect() as client:
            return replace(backend, workers=sum(client.nthreads().values()))

    def describe(self, tasks: int) -> str:
        return f"the Dask cluster at {self.address}"

    @contextmanager
    def open(self, run_lock: RunLock, tasks: int) -> Iterator[Pool]:
        with ExitStack() as quiet, self._connect() as client:
            pool = ExternalPool(client, run_lock, self.job_cluster and BatchJobs(self.job_cluster))
            try:
                pool.tend(tasks)
                yield pool
            except RuntimeError as error:
                if not hasattr(error, "worker_version"):
                    raise
                raise InputError(str(error)) from None
            except (CancelledError, OSError):
                # A client that is closed while it tries to reconnect logs a traceback.
                quiet.enter_context(silence_logging_cmgr(logging.CRITICAL))
                raise
            finally:
                pool.leave()

    def _connect(self) -> Client:
        if not re.fullmatch(r"(tcp|tls)://.+:\d+/?|(?!tcp|tls)\w+://.+", self.address):
            raise InputError(
                f"{self.address} is not a scheduler's address. Write it as tcp://HOST:PORT."
            )
        try:
            return Client(
                self.address.rstrip("/"),
                security=self.security,
                timeout=_CONNECT_S,
                set_as_default=False,
                name="gnss-sweep",
            )
        except (OSError, TypeError, ValueError, RuntimeError) as error:
            hint = "Is it running?"
            if self.address.startswith("tls"):
                hint = "Is it running, and does Dask's `distributed.comm.tls` name its keys?"
            raise InputError(
                f"cannot reach a Dask scheduler at {self.address}. {hint} Dask says: {error}"
            ) from None


class ExternalPool(Pool):
    """This pool checks each worker that appears, and tells the user when none can work."""

    def __init__(self, client: Client, run_lock: RunLock, jobs: BatchJobs | None) -> None:
        self.client = client
        self._jobs = jobs
        self._had_workers = False
        self.size = _LEAST_SIZE
        self._run_lock = run_lock
        self._expected = DriverCode.here()
        self._versions = provenance.versions()
        self._remote = _remote_caller(self._versions["gnss-sweep"])
        self._futures: WeakSet[Future[Any]] = WeakSet()
        self._inspected: set[str] = set()
        self._other_versions: set[str] = set()
        self._polled = self._noticed = -float("inf")
        self._unpaused = time.monotonic()

    def submit(
        self, task: Callable[..., Any], run_lock: RunLock, pickled: PickledWork, *arguments: object
    ) -> Future[Any]:
        """Submit a task that first checks its worker, which may have joined since `tend` ran."""
        calls = _packed(
            functools.partial(prepare_worker, self._expected, run_lock, pickled),
            functools.partial(task, run_lock, pickled, *arguments),
        )
        future: Future[Any] = self.client.submit(self._remote, calls, pure=False)
        self._futures.add(future)
        return future

    def tend(self, tasks_left: int) -> None:
        now = time.monotonic()
        if now - self._polled < _POLL_S:
            return
        self._polled = now
        workers = self._workers()
        self.size = max(2 * sum(each["nthreads"] for each in workers.values()), _LEAST_SIZE)
        self._inspect(workers.keys() - self._inspected)
        self._had_workers |= bool(workers)
        if self._jobs:
            self._jobs.keep_queued(tasks_left, TASKS_PER_WORKER * self.size)
            self._jobs.check_alive({str(each["name"]) for each in workers.values()})
        if not workers and now - self._noticed > _NOTICE_EVERY_S:
            self._noticed = now
            if self._had_workers and not self._jobs:
                log.warning("Waiting for workers: all have gone. If they were jobs: %s", ADVICE)
            else:
                log.info("Waiting for workers: the cluster has none.")
        if {each["status"] for each in workers.values()} != {"paused"}:
            self._unpaused = now
        elif now - self._unpaused > _PAUSED_S:
            raise SweepError(
                "Dask has paused every worker, as each is near its memory limit. "
                "Give the workers more memory, or fewer threads."
            )

    def record(self) -> dict[str, Any]:
        return {"worker_versions": sorted(self._other_versions)} if self._other_versions else {}

    def leave(self) -> None:
        if self._jobs:
            self._jobs.leave()
        if self.client.status == "running":
            with suppress(OSError):
                self.client.cancel(list(self._futures))
                self._on_workers(functools.partial(restore_worker, self._run_lock), None)

    def _workers(self) -> dict[str, dict[str, Any]]:
        if self.client.status == "running":
            with suppress(OSError):
                return dict(self.client.scheduler_info(n_workers=-1)["workers"])
        raise CancelledError

    def _inspect(self, workers: set[str]) -> None:
        """Check new workers. One that gives no answer is asked again later."""
        check = functools.partial(check_worker, self._expected, self._run_lock)
        for worker, answer in (self._on_workers(check, workers) if workers else {}).items():
            if isinstance(answer, SweepError | RuntimeError):
                raise answer
            if isinstance(answer, dict):
                self._inspected.add(worker)
                self._note_versions(answer)

    def _note_versions(self, versions: dict[str, str]) -> None:
        for name, ours in self._versions.items():
            theirs = f"{name} {versions[name]}"
            if versions[name] != ours and theirs not in self._other_versions:
                self._other_versions.add(theirs)
                log.warning("Workers have %s, not %s. Last bits may differ.", theirs, ours)

    def _on_workers(self, call: Callable[[], Any], workers: set[str] | None) -> dict[str, Any]:
        with suppress(OSError):
            return dict(
                self.client.sync(
                    self.client.run,
                    self._remote,
                    _packed(call),
                    workers=workers and list(workers),
                    on_error="return",
                    callback_timeout=_ANSWER_S,
                )
            )
        return {}


class BatchJobs:
    """This keeps the jobs of a dask-jobqueue cluster queued, and notices when none is left.

    Dask's own scaling fails such a cluster in two ways. It cancels a queued job whenever it wants
    fewer workers than the jobs hold, and then submits it again at the back of the queue. And it
    replaces an expired job only if the cluster adapts and the job had a single process.
    """

    def __init__(self, cluster: Any) -> None:
        self._cluster = cluster
        self._per_job = len(cluster.new_spec.get("group", [""]))
        """Dask's scaling counts so many workers for each job."""
        self._adaptive = getattr(cluster, "_adaptive", None)
        self._own_minimum = self._adaptive.minimum if self._adaptive else 0
        self._started: set[str] = set()
        self._last_alive = time.monotonic()
        if cluster._dummy_job.worker_processes > 1 or not self._adaptive:
            log.warning("If this cluster's jobs expire, the run will stop. %s", ADVICE)

    def keep_queued(self, tasks_left: int, most_in_flight: int) -> None:
        """Make an adaptive cluster ask for whole jobs, and for as many as the work can use."""
        if self._adaptive:
            most, per_job = self._adaptive.maximum, self._per_job
            workers = min(tasks_left, most if math.isfinite(most) else most_in_flight)
            whole_jobs = math.ceil(max(workers, self._own_minimum) / per_job) * per_job
            self._adaptive.minimum = min(whole_jobs, most)

    def check_alive(self, workers: set[str]) -> None:
        """Raise if every job has ended, and Dask has had time to queue another but has not."""
        jobs = {name: job.job_id for name, job in dict(self._cluster.workers).items()}
        # A worker has its job's name, and a number after it if the job has several.
        names = workers | {name.rpartition("-")[0] for name in workers}
        self._started |= {job_id for name, job_id in jobs.items() if name in names}
        if workers or not self._started or set(jobs.values()) - self._started:
            self._last_alive = time.monotonic()
        delay_s = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        if time.monotonic() - self._last_alive > delay_s + _PATIENCE_S:
            raise SweepError(
                f"all of the cluster's jobs have ended, and none has been queued since. {ADVICE} "
                "Finished cells are kept: run the same command again on such a cluster."
            )

    def leave(self) -> None:
        if self._adaptive:
            self._adaptive.minimum = self._own_minimum


def _address_of(cluster: Client | DaskCluster) -> str:
    if getattr(cluster, "asynchronous", False):
        raise InputError("the cluster is asynchronous. Make it without asynchronous=True.")
    if not isinstance(cluster, Client):
        if cluster.scheduler_address.startswith("<"):
            raise InputError("the cluster is not running.")
        return cluster.scheduler_address
    if cluster.scheduler is None:
        raise InputError("the cluster's client is closed.")
    return str(cluster.scheduler.address)


def _packed(*calls: Callable[[], Any]) -> bytes:
    return bytes(cloudpickle.dumps(calls))


def _remote_caller(version: str) -> Callable[[bytes], Any]:
    """Return a function that makes packed calls, and returns the last one's result.

    It is nested, so it travels whole and needs nothing of this package. The scheduler need not have
    it, and a worker that has none, or another version, can say so.
    """

    def sweep_task(calls: bytes) -> Any:
        import pickle
        import socket
        from importlib import metadata

        try:
            found = metadata.version("gnss-sweep")
            loaded = pickle.loads(calls) if found == version else []
        except ImportError as error:
            found = f"none that works ({error})"
        if found != version:
            refusal = RuntimeError(
                f"this is gnss-sweep {version}, but a worker on {socket.gethostname()} has "
                f"{found}. Install the same version on the workers, and restart them."
            )
            vars(refusal)["worker_version"] = found  # The driver knows the error by this attribute.
            raise refusal
        return [call() for call in loaded][-1]

    return sweep_task


@dataclass(frozen=True)
class DriverCode:
    """This identifies the code that the driver runs, which each worker must have too."""

    process: tuple[str, int]
    package: str
    folders: list[str]
    modules: dict[str, str]

    @classmethod
    def here(cls) -> DriverCode:
        modules = {name: _digest([file]) for name, file in own_modules().items()}
        return cls(_process(), _package_digest(), own_folders(), modules)


def check_worker(expected: DriverCode, run_lock: RunLock) -> dict[str, str]:
    """Refuse a worker that has other code or cannot write to the store, or return its versions."""
    host = socket.gethostname()
    if _package_digest() != expected.package:
        raise InputError(
            f"a worker on {host} has this version of gnss-sweep but other code, in {PACKAGE}. "
            "Install the same on the workers, and restart them."
        )
    try:
        tempfile.TemporaryFile(dir=run_lock.folder).close()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"a worker on {host} does not see the store {run_lock.store}. "
            "Put it on a file system that all workers have at that same path."
        ) from None
    except OSError as error:
        raise InputError(
            f"a worker on {host} cannot write to the store {run_lock.store}: {error.strerror}."
        ) from None
    return provenance.versions()


def prepare_worker(expected: DriverCode, run_lock: RunLock, pickled: PickledWork) -> None:
    """Check this worker before its first task of a run, and load the user's code as it is now."""
    with _lock:
        if run_lock in _admitted:
            return
        check_worker(expected, run_lock)
        if _process() != expected.process:
            _forget_edited_modules(expected)
        before = set(sys.path)
        try:
            opened(run_lock, pickled)
        except ImportError as error:
            raise InputError(
                f"a worker on {socket.gethostname()} cannot load the analysis: {error}. "
                "Install that on the workers, or keep it on a file system that they share."
            ) from None
        finally:
            _added_folders[run_lock] = set(sys.path) - before
        _compare_modules(expected)
        _admitted.add(run_lock)


def restore_worker(run_lock: RunLock) -> None:
    """Give back the memory and the `sys.path` that a run took."""
    _admitted.discard(run_lock)
    added = _added_folders.pop(run_lock, set())
    sys.path[:] = [entry for entry in sys.path if entry not in added]
    release(run_lock)


def _forget_edited_modules(expected: DriverCode) -> None:
    """Unload all of the user's modules if one may be stale, as others may hold its functions."""
    ours = {
        name: file
        for name, file in own_modules().items()
        if name in expected.modules or any(map(file.is_relative_to, expected.folders))
    }
    started = psutil.Process().create_time() - _CLOCK_SKEW_S
    if any(
        not file.exists()
        or file.stat().st_ctime > started
        or _digest([file]) != expected.modules.get(name, _digest([file]))
        for name, file in ours.items()
    ):
        for name in ours:
            sys.modules.pop(name, None)
    importlib.invalidate_caches()


def _compare_modules(expected: DriverCode) -> None:
    for name, file in own_modules().items():
        if name in expected.modules and _digest([file]) != expected.modules[name]:
            raise InputError(
                f"a worker on {socket.gethostname()} has another {name} than this run began with, "
                f"in {file}. Give the workers the same code."
            )


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


@functools.cache
def _package_digest() -> str:
    """Return this package's checksum, cached because an upgrade does not change a running process.

    Shipped workflows are inside an installed package and beside a checkout, and do not count.
    """
    files = (file for file in PACKAGE.rglob("*.py") if file.parent != PACKAGE / "workflows")
    return _digest(sorted(files))


def _digest(files: Iterable[Path]) -> str:
    """Return a checksum of the files. A module in an archive has no file, and counts as empty."""
    contents = (file.read_bytes() for file in files if file.is_file())
    return hashlib.sha256(b"\0".join(contents)).hexdigest()
