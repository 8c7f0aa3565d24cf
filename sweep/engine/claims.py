"""One run at a time on a store.

A driver holds a file lock while it lives, so a dead one leaves nothing in the way. A submission has
no driver, and holds the store for as long as SLURM lists its jobs.

Workers can outlive a killed driver. So each run also has a token, which its workers check under a
shared lock before they write. A new run replaces the token under the exclusive lock, and from then
on the old run's workers write nothing.
"""

import fcntl
import hashlib
import json
import os
import secrets
import shutil
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from sweep.engine.creation import check_destination, replace_file
from sweep.engine.slurm.commands import Job, SlurmError, queued_jobs
from sweep.engine.store import PRIVATE_FOLDER
from sweep.errors import InputError, SweepError

_LOCK_TRIES = 5


@dataclass(frozen=True)
class Claim:
    """One run's right to write to a store."""

    store: Path
    token: str

    @property
    def folder(self) -> Path:
        """For the run's job scripts and logs."""
        return self.store / PRIVATE_FOLDER / self.token

    @property
    def job_name(self) -> str:
        return f"sweep-{self.token}"

    @contextmanager
    def writing(self) -> Iterator[None]:
        with _locked(self.store / PRIVATE_FOLDER / "writers.lock", fcntl.LOCK_SH):
            if _owner(self.store).get("token") != self.token:
                raise SweepError(f"another run has taken over {self.store}.")
            yield

    def once(self, name: str, action: Callable[[], None]) -> None:
        """Act, unless another process of this run has. Others wait until it is done."""
        marker = self.folder / f"once-{hashlib.sha256(name.encode()).hexdigest()[:12]}"
        if not marker.exists():
            with _locked(marker.with_suffix(".lock"), fcntl.LOCK_EX):
                if not marker.exists():
                    action()
                    marker.touch()


@contextmanager
def claimed(path: Path, submitted: bool = False) -> Iterator[Claim]:
    """Take a store, new or old, or refuse if it is in use.

    Parameters
    ----------
    submitted
        Whether the claim lasts beyond this process, while its jobs are in SLURM's queue.
    """
    check_destination(path)
    private = path / PRIVATE_FOLDER
    try:
        private.mkdir(parents=True, exist_ok=True)
        lock = (private / "run.lock").open("a+")
    except OSError as error:
        raise InputError(f"{path}: cannot write there: {error.strerror}.") from None
    with lock:
        if not _try_lock(lock, fcntl.LOCK_EX):
            raise InputError(f"{path} is in use by {_driver(path)}. Wait for it, or stop it.")
        if _owner(path).get("submitted") and (jobs := jobs_of(path)):
            ids = " ".join(sorted({job.id.partition("_")[0] for job in jobs}))
            raise InputError(f"{path} is in use by SLURM jobs. Wait for them, or: scancel {ids}")
        claim = Claim(path, f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}")
        claim.folder.mkdir()
        owner = {"token": claim.token, "path": str(path.resolve()), "submitted": submitted}
        owner |= {"host": socket.gethostname(), "pid": os.getpid()}
        with _locked(private / "writers.lock", fcntl.LOCK_EX):
            replace_file(private / "owner.json", json.dumps(owner).encode())
        remove_leftovers(path)
        yield claim


def remove_leftovers(path: Path) -> None:
    """Remove the half-written files and the keys of runs that were killed."""
    for partial in path.rglob("*.partial"):
        partial.unlink(missing_ok=True)
    for keys in (path / PRIVATE_FOLDER).glob("*/keys"):
        shutil.rmtree(keys, ignore_errors=True)


def running_driver(path: Path) -> str | None:
    """Who is running on the store now, if anyone."""
    with suppress(OSError), (path / PRIVATE_FOLDER / "run.lock").open() as lock:
        if not _try_lock(lock, fcntl.LOCK_SH, tries=1):
            return _driver(path)
    return None


def jobs_of(path: Path) -> list[Job]:
    """The latest run's jobs that are still queued or running. None if SLURM cannot be asked."""
    owner = _owner(path)
    if owner.get("path") == str(path.resolve()):  # A copy of a store has no jobs.
        claim = Claim(path, owner["token"])
        with suppress(SlurmError):
            return queued_jobs(claim.job_name) if any(claim.folder.glob("*.sh")) else []
    return []


def _owner(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads((path / PRIVATE_FOLDER / "owner.json").read_bytes()))
    except (FileNotFoundError, ValueError):
        return {}


def _driver(path: Path) -> str:
    owner = _owner(path)
    return f"process {owner['pid']} on {owner['host']}" if owner else "another run"


def _try_lock(file: IO[str], kind: int, tries: int = _LOCK_TRIES) -> bool:
    """Tries for a moment, since `running_driver` holds the lock briefly to look at it."""
    for attempt in range(tries):
        time.sleep(0.05 * attempt)
        with suppress(BlockingIOError):
            _flock(file, kind | fcntl.LOCK_NB)
            return True
    return False


@contextmanager
def _locked(path: Path, kind: int) -> Iterator[None]:
    with path.open("a+") as file:
        _flock(file, kind)
        yield


def _flock(file: IO[str], kind: int) -> None:
    try:
        fcntl.flock(file, kind)
    except BlockingIOError:
        raise
    except OSError:  # A file system without locks. The token still keeps two runs apart.
        return
