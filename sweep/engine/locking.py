"""This module lets only one run at a time write to a store.

A driver holds a lock while it lives, so a dead one leaves nothing in the way. A submission has no
driver, and holds the store for as long as SLURM lists its jobs.

Workers can outlive a killed driver. So each run also has a token, which its workers check under a
shared lock before they write. A new run replaces the token under the exclusive lock, and from then
on the old run's workers write nothing.

The system's file locks are used where they work between machines. Elsewhere a process takes a
lease, which is an empty file whose name says who holds it. The process adds its own lease, then
looks for others, and withdraws if it finds one. If two do so at once, at least one sees the other.
A lease counts while its process lives or, seen from another machine, while that process keeps
touching it.
"""

import hashlib
import json
import logging
import os
import random
import secrets
import shutil
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any

import psutil

from sweep.engine import slurm_queue as commands
from sweep.engine.slurm_queue import Job, Queue, SlurmError, with_retries
from sweep.errors import InputError, SweepError
from sweep.inputs.files import replace_file
from sweep.store import provenance
from sweep.store.creation import check_destination
from sweep.store.reading import PRIVATE_FOLDER

log = logging.getLogger(__name__)

# `running_driver` holds the lock for a moment, to look at it.
_LOCK_PATIENCE_S = 0.5
_QUEUE_RETRIES = 2


LEASE_S = 60
_RENEW_S = 5
_RETRY_S = 0.1
# Lustre and NFS mounted so grant every `flock`, but tell no other machine of it.
_LOCAL_ONLY = {"localflock", "nolock", "local_lock=flock", "local_lock=all"}


@dataclass(frozen=True)
class RunLock:
    """This is one run's right to write to a store. It can be sent to workers."""

    store: Path
    token: str

    @property
    def folder(self) -> Path:
        """Return the folder for the run's job scripts and logs."""
        return self.store / PRIVATE_FOLDER / self.token

    @property
    def job_name(self) -> str:
        return f"sweep-{self.token}"

    def queue(self) -> Queue:
        return Queue(self.job_name, self.folder)

    def has_ended(self) -> bool:
        """Return whether the run has closed its record in the store, which is its last act."""
        with suppress(SweepError):
            outcomes = {each["id"]: each["outcome"] for each in provenance.records(self.store)}
            return bool(outcomes.get(self.token, "started") != "started")
        return False

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Keep other runs out while the caller writes. Raise if one has taken the store over."""
        with locked(self.store / PRIVATE_FOLDER / "writers.lock", shared=True):
            if _owner(self.store).get("token") != self.token:
                raise SweepError(f"another run has taken over {self.store}.")
            yield

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Write the run's record exclusively, as jobs may end while `submit` notes them."""
        with locked(self.folder / "record.lock"), self.writing():
            yield

    def once(self, name: str, action: Callable[[], object]) -> None:
        """Call `action`, unless another process of this run has. Others wait for it to end."""
        marker = self.folder / f"once-{hashlib.sha256(name.encode()).hexdigest()[:12]}"
        if not marker.exists():
            with locked(marker.with_suffix(".lock")):
                if not marker.exists():
                    action()
                    marker.touch()


@contextmanager
def lock_store(path: Path, submitted: bool = False) -> Iterator[RunLock]:
    """Lock a store, new or old, for a run. Refuse if it is in use.

    The lock of a `submitted` run outlasts this process, for as long as its jobs are in SLURM's
    queue.
    """
    check_destination(path)
    private = path / PRIVATE_FOLDER
    with ExitStack() as stack:
        try:
            private.mkdir(parents=True, exist_ok=True)
            flocked = stack.enter_context(locked(private / "run.lock", patience_s=_LOCK_PATIENCE_S))
        except OSError as error:
            raise InputError(f"{path}: cannot write there: {error.strerror}.") from None
        except LockedError:
            raise InputError(
                f"{path} is in use by {_driver(path)}. Wait for it, or stop it."
            ) from None
        if not flocked:
            log.warning(
                "The file system of %s has no flock between machines, so lock files are used. "
                "If this run is killed, other machines must wait %d s for the store.",
                path,
                LEASE_S,
            )
        _settle_earlier_jobs(path)
        run_lock = RunLock(path, f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}")
        run_lock.folder.mkdir()
        owner = {"token": run_lock.token, "path": str(path.resolve()), "submitted": submitted}
        owner |= {"host": socket.gethostname(), "pid": os.getpid()}
        with locked(private / "writers.lock"):
            replace_file(private / "owner.json", json.dumps(owner).encode())
        remove_leftovers(path)
        yield run_lock


def remove_leftovers(path: Path) -> None:
    """Remove the half-written files and the keys of runs that were killed."""
    for partial in path.rglob("*.partial"):
        partial.unlink(missing_ok=True)
    for keys in (path / PRIVATE_FOLDER).glob("*/keys"):
        shutil.rmtree(keys, ignore_errors=True)


def running_driver(path: Path) -> str | None:
    """Name the process that is running on the store now, if there is one."""
    return _driver(path) if is_held(path / PRIVATE_FOLDER / "run.lock") else None


def jobs_of(path: Path) -> list[Job]:
    """Return the latest run's jobs that are queued or running. Raise if that is unknown."""
    run_lock = _lock_with_jobs(path)
    if run_lock is None:
        return []
    if not run_lock.has_ended():
        return with_retries(run_lock.queue().jobs, commands.PAUSES_S[:_QUEUE_RETRIES])
    with suppress(SlurmError):
        return run_lock.queue().jobs()
    return []


def latest_lock(path: Path) -> RunLock | None:
    """Return the lock of the store's latest run, or None for a copy of a store."""
    owner = _owner(path)
    return RunLock(path, owner["token"]) if owner.get("path") == str(path.resolve()) else None


def _lock_with_jobs(path: Path) -> RunLock | None:
    run_lock = latest_lock(path)
    return run_lock if run_lock and any(run_lock.folder.glob("*.sh")) else None


def _settle_earlier_jobs(path: Path) -> None:
    """Refuse a store that a submission's jobs still use, and cancel the jobs of a dead driver."""
    if not _owner(path).get("submitted"):
        with suppress(SlurmError):
            if (run_lock := _lock_with_jobs(path)) and (queue := run_lock.queue()).jobs():
                log.info("Cancelling the SLURM jobs that an earlier run has left.")
                queue.cancel()
        return
    try:
        jobs = jobs_of(path)
    except SlurmError as error:
        raise SweepError(
            f"{path} may be in use by SLURM jobs, and was not touched: {str(error).rstrip('.')}. "
            f"Try again later or, if they have all ended, delete {PRIVATE_FOLDER}/owner.json in it."
        ) from None
    if jobs:
        ids = " ".join(sorted({job.number for job in jobs}))
        raise InputError(f"{path} is in use by SLURM jobs. Wait for them, or: scancel {ids}")


def _owner(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((path / PRIVATE_FOLDER / "owner.json").read_bytes()))
    except (FileNotFoundError, ValueError):
        return {}


def _driver(path: Path) -> str:
    owner = _owner(path)
    return f"process {owner['pid']} on {owner['host']}" if owner else "another run"


class LockedError(Exception):
    """Another process holds the lock."""


@contextmanager
def locked(path: Path, shared: bool = False, patience_s: float = float("inf")) -> Iterator[bool]:
    """Hold the lock of this name. Yield True if `flock` holds it, or False for a mere lease."""
    deadline = time.monotonic() + patience_s
    with path.open("a+") as file, ExitStack() as stack:
        while True:
            try:
                flocked = _flock(file, shared)
                # Once one machine has needed a lease, all take one, so that it sees them too.
                if not flocked or _leases(path).exists():
                    stack.enter_context(_leased(path, shared))
                break
            except LockedError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(random.SystemRandom().uniform(0, _RETRY_S))
        yield flocked


def is_held(path: Path) -> bool:
    """Return whether anyone holds the lock exclusively, without writing anything."""
    try:
        with suppress(OSError), path.open() as file:
            _flock(file, shared=True)
    except LockedError:
        return True
    return any(map(_is_live, _leases(path).glob("alone.*")))


def _flock(file: IO[str], shared: bool) -> bool:
    """Take the file's lock, and return whether it is one that other machines see."""
    try:
        import portalocker
    except ImportError:  # It needs fcntl, or Windows.
        return False
    kind = portalocker.LockFlags.SHARED if shared else portalocker.LockFlags.EXCLUSIVE
    try:
        portalocker.lock(file, kind | portalocker.LockFlags.NON_BLOCKING)
    except portalocker.AlreadyLocked:
        raise LockedError from None
    except (portalocker.LockException, OSError):
        return False
    return not _locks_are_local(Path(file.name).parent)


@cache
def _locks_are_local(folder: Path) -> bool:
    folder = folder.resolve()
    mounts = psutil.disk_partitions(all=True)
    above = {
        each.mountpoint: each.opts for each in mounts if folder.is_relative_to(each.mountpoint)
    }
    return bool(above) and not _LOCAL_ONLY.isdisjoint(above[max(above, key=len)].split(","))


def _leases(path: Path) -> Path:
    return path.with_suffix(".leases")


@contextmanager
def _leased(path: Path, shared: bool) -> Iterator[None]:
    holder = f"{psutil.Process().pid}.{time.time():.0f}.{secrets.token_hex(4)}"
    lease = _leases(path) / f"{'shared' if shared else 'alone'}.{holder}.{socket.gethostname()}"
    lease.parent.mkdir(exist_ok=True)
    released = threading.Event()
    renewal = threading.Thread(target=_renew, args=(lease, released), daemon=True)
    lease.touch()
    renewal.start()
    try:
        for rival in set(lease.parent.glob("alone.*" if shared else "[as]*")) - {lease}:
            if _is_live(rival):
                raise LockedError
            rival.unlink(missing_ok=True)
        yield
    finally:
        released.set()
        renewal.join()
        lease.unlink(missing_ok=True)


def _renew(lease: Path, released: threading.Event) -> None:
    while not released.wait(_RENEW_S):
        with suppress(OSError):
            lease.touch()


def _is_live(lease: Path) -> bool:
    with suppress(FileNotFoundError, ValueError, psutil.NoSuchProcess):
        _, pid, taken, _, host = lease.name.split(".", 4)
        if host != socket.gethostname():
            return time.time() - lease.stat().st_mtime < LEASE_S
        process = psutil.Process(int(pid))
        # A process that is younger than the lease has only inherited the number.
        is_holder = bool(process.create_time() < int(taken) + 2)
        return is_holder and process.status() != psutil.STATUS_ZOMBIE
    return False
