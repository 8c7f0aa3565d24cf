"""The jobs of a user's dask-jobqueue cluster, on PBS, LSF, SGE or another batch system.

Dask's own scaling fails such a cluster in two ways. It cancels a queued job whenever it wants
fewer workers than the jobs hold, and then submits it again at the back of the queue. And it
replaces an expired job only if the cluster adapts and the job had a single process.
"""

import logging
import math
import time
from typing import Any

import dask.config
from dask.utils import parse_timedelta

from sweep.errors import SweepError

log = logging.getLogger(__name__)

ADVICE = (
    "Dask replaces an expired job only if the cluster is made with processes=1 and scaled by "
    "cluster.adapt(maximum_jobs=N)."
)

_PATIENCE_S = 30


class BatchJobs:
    """Keeps a cluster's jobs in the queue during a run, and notices when none is left."""

    def __init__(self, cluster: Any) -> None:
        self._cluster = cluster
        self._per_job = len(cluster.new_spec.get("group", [""]))
        """How many workers Dask's scaling counts for each job."""
        self._adaptive = getattr(cluster, "_adaptive", None)
        self._own_minimum = self._adaptive.minimum if self._adaptive else 0
        self._started: set[str] = set()
        self._hopeful = time.monotonic()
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
            self._hopeful = time.monotonic()
        delay_s = parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
        if time.monotonic() - self._hopeful > delay_s + _PATIENCE_S:
            raise SweepError(
                f"all of the cluster's jobs have ended, and none has been queued since. {ADVICE} "
                "Finished cells are kept: run the same command again on such a cluster."
            )

    def leave(self) -> None:
        if self._adaptive:
            self._adaptive.minimum = self._own_minimum
