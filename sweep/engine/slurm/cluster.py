"""This module runs a Dask cluster in SLURM jobs, for a driver that stays alive.

dask-jobqueue supplies the scheduler and the workers' script. `SlurmPool` queues the jobs, because
dask-jobqueue's own scaling neither replaces a job that dies nor reports one that SLURM rejects.
"""

from __future__ import annotations

import logging
import math
import shlex
import shutil
import signal
import socket
import time
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import dask.config
import psutil
from distributed import Client, Security

from sweep.engine.locking import RunLock
from sweep.engine.pools import DASK_SETTINGS, LOOPBACK, WORKER_ENVIRONMENT, Pool
from sweep.engine.slurm.profile import SHEBANG, Profile
from sweep.engine.slurm_queue import BusyError, Job, MissingCommandError, SlurmError
from sweep.errors import InputError, SweepError

log = logging.getLogger(__name__)

_POLL_S = 5
_NOTICE_EVERY_S = 30
_PATIENCE_S = 600
_FIRST_PATIENCE_S = 120
_MOST_IDLE_ROUNDS = 3
_LOG_LINES = 15


class SlurmPool(Pool):
    """This pool calls SLURM from a thread of its own, so that a hung command starves no worker."""

    def __init__(self, client: Client, scheduler: Any, profile: Profile, run_lock: RunLock) -> None:
        self.client = client
        self.size = profile.workers
        self._jobs = WorkerJobs(scheduler, profile, run_lock)
        self._thread = ThreadPoolExecutor(1)
        self._round: Future[None] | None = None

    def tend(self, tasks_left: int) -> None:
        if self._round and not self._round.done():
            return
        if self._round:
            self._round.result()
        self._round = self._thread.submit(self._jobs.keep_up, tasks_left)

    def record(self) -> dict[str, Any]:
        return {"job_ids": self._jobs.queue.ids}

    def cancel(self) -> None:
        self._jobs.stopped = True
        try:
            self._thread.shutdown()  # An sbatch that is under way would leave its job behind.
        finally:
            self._jobs.queue.cancel()


class WorkerJobs:
    """This keeps the profile's number of jobs in the queue, or as many as the site allows.

    While workers are at work, no failure of a SLURM command stops the run.
    """

    def __init__(self, scheduler: Any, profile: Profile, run_lock: RunLock) -> None:
        self.queue = run_lock.queue()
        self.stopped = False
        self._scheduler = scheduler
        self._profile = profile
        self._run_lock = run_lock
        self._live: set[str] = set()
        self._gone: set[str] = set()
        self._ended_idle: list[str] = []
        self._most_live = 1
        self._tasks_left = 0
        self._may_submit = True
        self._last_error: SlurmError | None = None
        self._polled = self._refused = self._told = -math.inf
        self._last_working = self._noticed = self._worked = time.monotonic()

    def keep_up(self, tasks_left: int) -> None:
        """Poll the queue and submit the jobs that are lacking. Raise if SLURM keeps failing."""
        now = time.monotonic()
        if tasks_left != self._tasks_left:
            self._tasks_left = tasks_left
            self._ended_idle = []
        if now - self._polled >= _POLL_S:
            self._poll(now)
            self._polled = time.monotonic()
        wanted = min(self._profile.jobs, math.ceil(tasks_left / self._profile.cores))
        while self._may_submit and len(self._live) < wanted and not self.stopped:
            self._submit()
        if self._last_error is None or self._scheduler.workers:
            self._last_working = now
        elif now - self._last_working > (_PATIENCE_S if self.queue.ids else _FIRST_PATIENCE_S):
            raise self._last_error

    def _poll(self, now: float) -> None:
        try:
            jobs = [job for job in self.queue.jobs() if job.state != "COMPLETING"]
        except SlurmError as error:
            self._note_error(error)
            return
        self._last_error = None if jobs else self._last_error
        self._note_ended({job.id for job in jobs})
        self._note_waiting(jobs, now)
        # A site that has refused a job is not asked again at every poll, unless there is room.
        has_room = len(self._live) < self._most_live
        self._may_submit = has_room or now - self._refused > _NOTICE_EVERY_S

    def _submit(self) -> None:
        """Submit one job. If that fails, the next poll shows whether it was queued anyway."""
        try:
            self._live.add(self.queue.try_to_submit("worker.sh"))
        except SlurmError as error:
            self._may_submit = False
            self._polled = time.monotonic()
            if not isinstance(error, BusyError):
                self._refused = time.monotonic()
            if type(error) is SlurmError and not self._live:
                raise
            self._note_error(error)
        else:
            self._last_error = None
            self._most_live = max(self._most_live, len(self._live))

    def _note_error(self, error: SlurmError) -> None:
        self._last_error = error
        if isinstance(error, MissingCommandError):
            raise error
        silence_s = _PATIENCE_S if self._scheduler.workers else _NOTICE_EVERY_S
        if time.monotonic() - self._told > silence_s:
            self._told = time.monotonic()
            count = f"{len(self._live)} of {self._profile.jobs} jobs"
            log.warning("%s. Going on with %s, and trying again.", str(error).rstrip("."), count)

    def _note_ended(self, listed: set[str]) -> None:
        for job in sorted(set(self.queue.ids) - listed - self._gone):
            log.info(
                "SLURM job %s has ended%s; it is replaced if work remains.", job, self._how(job)
            )
            self._ended_idle.append(job)
        self._gone = set(self.queue.ids) - listed
        self._live = listed
        self._most_live = max(self._most_live, len(listed))
        if len(self._ended_idle) >= _MOST_IDLE_ROUNDS * self._most_live:
            job = self._ended_idle[-1]
            cause = f"{len(self._ended_idle)} SLURM jobs in a row ended{self._how(job)}"
            raise SweepError(self._with_log(f"{cause} before any task did.", job))

    def _note_waiting(self, jobs: list[Job], now: float) -> None:
        running = [job for job in jobs if job.state == "RUNNING"]
        if self._scheduler.workers or not running:
            self._worked = now
        elif now - self._worked > _PATIENCE_S:
            cause = "SLURM jobs are running, but no worker has connected. Is `interface` right?"
            raise SweepError(self._with_log(cause, running[0].id))
        if jobs and not self._scheduler.workers and now - self._noticed > _NOTICE_EVERY_S:
            self._noticed = now
            states = ", ".join(sorted({f"{job.state} ({job.reason})" for job in jobs}))
            log.info("Waiting for workers. SLURM jobs: %s.", states)

    def _how(self, job: str) -> str:
        return f" ({self.queue.ended[job]})" if job in self.queue.ended else ""

    def _with_log(self, cause: str, job: str) -> str:
        path = self._run_lock.folder / f"worker-{job}.log"
        lines = ["(no log)"]
        with suppress(OSError):
            lines = path.read_text(errors="replace").splitlines()[-_LOG_LINES:]
        return "\n".join([f"{cause} The end of {path}:", *lines])


@dataclass(frozen=True)
class SlurmBackend:
    profile: Profile

    @property
    def workers(self) -> int:
        return self.profile.workers

    def describe(self, tasks: int) -> str:
        return "SLURM workers"

    def open(self, run_lock: RunLock, tasks: int) -> AbstractContextManager[Pool]:
        return slurm_pool(self.profile, run_lock)


@contextmanager
def slurm_pool(profile: Profile, run_lock: RunLock) -> Iterator[SlurmPool]:
    """Start a scheduler that admits only this run's TLS key, and a pool of jobs that have it."""
    keys = run_lock.folder / "keys"
    try:
        security = _write_keys(keys)
        with (
            dask.config.set(DASK_SETTINGS),
            _cluster(profile, run_lock, security) as cluster,
            Client(cluster, security=security, set_as_default=False) as client,
        ):
            (run_lock.folder / "worker.sh").write_text(cluster.job_script(), encoding="utf-8")
            pool = SlurmPool(client, cluster.scheduler, profile, run_lock)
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


def _cluster(profile: Profile, run_lock: RunLock, security: Security) -> Any:
    jobqueue = _import_jobqueue()

    def job(*args: Any, security: Security, **options: Any) -> Any:
        """Make a job without the keys, whose paths dask-jobqueue would not quote in the script."""
        return jobqueue.slurm.SLURMJob(*args, **options)

    job.default_config_name = jobqueue.slurm.SLURMJob.default_config_name  # type: ignore[attr-defined]
    arguments = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    # SLURM limits the job's memory. Under a limit of its own, Dask would pause a worker at 80%
    # until it has put results on disk, and ours hold none.
    arguments += ["--memory-limit", "0"]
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
        python=profile.interpreter,
        shebang=SHEBANG,
        worker_command="distributed.cli.dask_worker",
        interface="",  # This overrides the user's own setting for dask-jobqueue.
        job_directives_skip=["#SBATCH"],
        job_extra_directives=profile.directives(
            run_lock.job_name, run_lock.folder / "worker", "-%j.log", profile.cores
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
    """Import dask-jobqueue without its signal handler.

    That would make Ctrl-C exit with status 0, and cannot be set outside the main thread.
    """
    with mock.patch.object(signal, "signal"):
        import dask_jobqueue.slurm
    return dask_jobqueue
