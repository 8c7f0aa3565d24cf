"""One run at a time on a store.

A driver holds a lock while it lives, so a dead one leaves nothing in the way. A submission has
no driver, and holds the store for as long as SLURM lists its jobs.

Workers can outlive a killed driver. So each run also has a token, which its workers check under a
shared lock before they write. A new run replaces the token under the exclusive lock, and from then
on the old run's workers write nothing.
"""

import hashlib
import json
import logging
import os
import secrets
import shutil
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sweep.engine import provenance
from sweep.engine.creation import check_destination, replace_file
from sweep.engine.locks import LEASE_S, LockedError, is_held, locked
from sweep.engine.slurm import commands
from sweep.engine.slurm.commands import SlurmError, patiently
from sweep.engine.slurm.queue import Job, Queue
from sweep.engine.store import PRIVATE_FOLDER
from sweep.errors import InputError, SweepError

log = logging.getLogger(__name__)

# `running_driver` holds the lock for a moment, to look at it.
_LOCK_PATIENCE_S = 0.5
_QUEUE_RETRIES = 2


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

    def queue(self) -> Queue:
        return Queue(self.job_name, self.folder)

    def has_ended(self) -> bool:
        """By the store's record, which a run closes as its last act."""
        with suppress(SweepError):
            outcomes = {each["id"]: each["outcome"] for each in provenance.records(self.store)}
            return bool(outcomes.get(self.token, "started") != "started")
        return False

    @contextmanager
    def writing(self) -> Iterator[None]:
        with locked(self.store / PRIVATE_FOLDER / "writers.lock", shared=True):
            if _owner(self.store).get("token") != self.token:
                raise SweepError(f"another run has taken over {self.store}.")
            yield

    @contextmanager
    def recording(self) -> Iterator[None]:
        """As `writing`, but alone: at a slow site, jobs may end while `submit` still notes them."""
        with locked(self.folder / "record.lock"), self.writing():
            yield

    def once(self, name: str, action: Callable[[], object]) -> None:
        """Act, unless another process of this run has. Others wait until it is done."""
        marker = self.folder / f"once-{hashlib.sha256(name.encode()).hexdigest()[:12]}"
        if not marker.exists():
            with locked(marker.with_suffix(".lock")):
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
        claim = Claim(path, f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}")
        claim.folder.mkdir()
        owner = {"token": claim.token, "path": str(path.resolve()), "submitted": submitted}
        owner |= {"host": socket.gethostname(), "pid": os.getpid()}
        with locked(private / "writers.lock"):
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
    return _driver(path) if is_held(path / PRIVATE_FOLDER / "run.lock") else None


def jobs_of(path: Path) -> list[Job]:
    """The latest run's jobs that are still queued or running. Raises if nothing can tell."""
    claim = _claim_with_jobs(path)
    if claim is None:
        return []
    if not claim.has_ended():
        return patiently(claim.queue().jobs, commands.PAUSES_S[:_QUEUE_RETRIES])
    with suppress(SlurmError):
        return claim.queue().jobs()
    return []


def latest_claim(path: Path) -> Claim | None:
    """A copy of a store has none."""
    owner = _owner(path)
    return Claim(path, owner["token"]) if owner.get("path") == str(path.resolve()) else None


def _claim_with_jobs(path: Path) -> Claim | None:
    claim = latest_claim(path)
    return claim if claim and any(claim.folder.glob("*.sh")) else None


def _settle_earlier_jobs(path: Path) -> None:
    """A submission's jobs keep the store. Those of a driver that has died are of no use."""
    if not _owner(path).get("submitted"):
        with suppress(SlurmError):
            if (claim := _claim_with_jobs(path)) and (queue := claim.queue()).jobs():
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
