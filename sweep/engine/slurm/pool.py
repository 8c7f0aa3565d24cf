"""Dask workers in SLURM jobs, for a driver that stays alive.

dask-jobqueue supplies the scheduler and the workers' script. Queueing is done here, because its own
scaling neither replaces a job that dies nor reports one that SLURM rejects.
"""

import logging
import shlex
import shutil
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import dask.config
import psutil
from distributed import Client, Security

from sweep.engine.claims import Claim
from sweep.engine.graph import Pool
from sweep.engine.local import DASK_SETTINGS, LOOPBACK, WORKER_ENVIRONMENT
from sweep.engine.slurm.commands import Job, SlurmError, queued_jobs, sbatch, scancel
from sweep.engine.slurm.profile import Profile
from sweep.errors import InputError, SweepError

log = logging.getLogger(__name__)

_QUEUE_POLL_S = 5
_NOTICE_EVERY_S = 30
_SILENT_SLURM_S = 600
_CONNECT_S = 600
_FRUITLESS_ROUNDS = 3
_LOG_LINES = 15


@dataclass(frozen=True)
class SlurmVenue:
    profile: Profile

    def describe(self, tasks: int) -> str:
        return "SLURM workers"

    def open(self, claim: Claim, tasks: int) -> AbstractContextManager[Pool]:
        return slurm_pool(self.profile, claim)


class SlurmPool(Pool):
    """Keeps the profile's number of jobs in the queue while there is work for them."""

    def __init__(self, client: Client, scheduler: Any, profile: Profile, claim: Claim) -> None:
        self.client, self.size = client, profile.jobs * profile.cores
        self.job_ids: list[str] = []
        self._scheduler, self._profile, self._claim = scheduler, profile, claim
        self._live: set[str] = set()
        self._fruitless: list[str] = []
        self._tasks_left = 0
        self._polled = 0.0
        self._answered = self._noticed = self._worked = time.monotonic()

    def tend(self, tasks_left: int) -> None:
        now = time.monotonic()
        if tasks_left != self._tasks_left:
            self._tasks_left, self._fruitless = tasks_left, []
        if now - self._polled < _QUEUE_POLL_S:
            return
        self._polled = now
        try:
            jobs = [job for job in queued_jobs(self._claim.job_name) if job.state != "COMPLETING"]
        except SlurmError:  # A busy controller is no reason to stop at once.
            if now - self._answered > _SILENT_SLURM_S or not self.job_ids:
                raise
            return
        self._answered = now
        self._note_ended({job.id for job in jobs})
        self._note_waiting(jobs, now)
        wanted = min(self._profile.jobs, -(-tasks_left // self._profile.cores))
        while len(self._live) < wanted:
            self.job_ids.append(sbatch(self._claim.folder / "worker.sh"))
            self._live.add(self.job_ids[-1])

    def record(self) -> dict[str, Any]:
        return {"job_ids": self.job_ids}

    def cancel(self) -> None:
        try:
            scancel(job.id for job in queued_jobs(self._claim.job_name))
        except SlurmError as error:
            if self._live:
                log.warning("Could not cancel jobs %s: %s", " ".join(sorted(self._live)), error)

    def _note_ended(self, listed: set[str]) -> None:
        for job in sorted(self._live - listed):
            log.info("SLURM job %s has ended; it is replaced if work remains.", job)
            self._fruitless.append(job)
        self._live &= listed
        if len(self._fruitless) >= _FRUITLESS_ROUNDS * self._profile.jobs:
            cause = f"{len(self._fruitless)} SLURM jobs in a row ended before any task did."
            raise SweepError(self._with_log(cause, self._fruitless[-1]))

    def _note_waiting(self, jobs: list[Job], now: float) -> None:
        running = [job for job in jobs if job.state == "RUNNING"]
        if self._scheduler.workers or not running:
            self._worked = now
        elif now - self._worked > _CONNECT_S:
            cause = "SLURM jobs are running, but no worker has connected. Is `interface` right?"
            raise SweepError(self._with_log(cause, running[0].id))
        if jobs and not self._scheduler.workers and now - self._noticed > _NOTICE_EVERY_S:
            self._noticed = now
            states = ", ".join(sorted({f"{job.state} ({job.reason})" for job in jobs}))
            log.info("Waiting for workers. SLURM jobs: %s.", states)

    def _with_log(self, cause: str, job: str) -> str:
        path = self._claim.folder / f"worker-{job}.log"
        lines = ["(no log)"]
        with suppress(OSError):
            lines = path.read_text(errors="replace").splitlines()[-_LOG_LINES:]
        return "\n".join([f"{cause} The end of {path}:", *lines])


@contextmanager
def slurm_pool(profile: Profile, claim: Claim) -> Iterator[SlurmPool]:
    """A scheduler that admits only holders of this run's TLS key, and jobs that have it."""
    keys = claim.folder / "keys"
    try:
        security = _write_keys(keys)
        with (
            dask.config.set(DASK_SETTINGS),
            _cluster(profile, claim, security) as cluster,
            Client(cluster, security=security, set_as_default=False) as client,
        ):
            (claim.folder / "worker.sh").write_text(cluster.job_script(), encoding="utf-8")
            pool = SlurmPool(client, cluster.scheduler, profile, claim)
            try:
                yield pool
            finally:
                pool.cancel()
    finally:
        shutil.rmtree(keys, ignore_errors=True)


def _write_keys(folder: Path) -> Security:
    folder.mkdir(mode=0o700)
    fresh = Security.temporary()
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    certificate.write_text(fresh.tls_ca_file)
    key.touch(mode=0o600)
    key.write_text(fresh.tls_worker_key)
    files = {"tls_ca_file": str(certificate)}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": str(certificate), f"tls_{role}_key": str(key)}
    return Security(require_encryption=True, **files)


def _cluster(profile: Profile, claim: Claim, security: Security) -> Any:
    jobqueue = _import_jobqueue()

    def job(*args: Any, security: Security, **options: Any) -> Any:
        """dask-jobqueue would put the keys' paths into the script unquoted."""
        return jobqueue.slurm.SLURMJob(*args, **options)

    job.default_config_name = jobqueue.slurm.SLURMJob.default_config_name  # type: ignore[attr-defined]
    arguments = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    keys = security.get_tls_config_for_role("worker")
    arguments += [
        "--tls-ca-file",
        keys["ca_file"],
        "--tls-cert",
        keys["cert"],
        "--tls-key",
        keys["key"],
    ]
    address = f"--interface {shlex.quote(profile.interface)}" if profile.interface else ""
    return jobqueue.SLURMCluster(
        job_cls=job,
        cores=profile.cores,
        processes=profile.cores,
        memory=profile.memory_bytes,
        python=shlex.quote(profile.python),
        job_directives_skip=["#SBATCH"],
        job_extra_directives=profile.directives(
            claim.job_name, claim.folder / "worker", "-%j.log", profile.cores
        ),
        job_script_prologue=[
            *profile.modules,
            *(f"export {k}={v}" for k, v in WORKER_ENVIRONMENT.items()),
        ],
        worker_extra_args=[
            shlex.join(arguments),
            address or '--host "$(hostname)"',
            '--name "$SLURM_JOB_ID"',
        ],
        death_timeout=60,
        security=security,
        silence_logs=logging.CRITICAL,
        scheduler_options={
            "dashboard": False,
            "dashboard_address": f"{LOOPBACK}:0",
            **_scheduler_address(profile),
        },
    )


def _scheduler_address(profile: Profile) -> dict[str, str]:
    interface = profile.scheduler_interface or profile.interface
    if interface is None:
        return {"host": socket.gethostname()}
    if interface not in (known := psutil.net_if_addrs()):
        raise InputError(
            f"this machine has no network interface {interface!r}, only {', '.join(known)}. "
            "If the login node's differs from the compute nodes', set scheduler_interface."
        )
    return {"interface": interface}


def _import_jobqueue() -> Any:
    """On import dask-jobqueue makes Ctrl-C exit with status 0, or fails off the main thread."""
    with mock.patch.object(signal, "signal"):
        import dask_jobqueue.slurm
    return dask_jobqueue
