"""On dask-jobqueue's PBS cluster, with a stand-in for PBS that runs its jobs on this machine."""

import os
import re
import signal
import threading
from contextlib import suppress

import dask.config
import pytest
from distributed import Client

import sweep
from sweep.engine import external_cluster
from sweep.engine.slurm.cluster import _import_jobqueue
from tests.helpers import ROOT

# A job's id is its process group. It waits in the queue until the file `go` exists.
QSUB = """#!/bin/sh
job=$(cat "$1")
setsid sh -c 'until [ -e {0}/go ]; do sleep 0.1; done; exec bash -c "$0"' "$job" >/dev/null 2>&1 &
echo $! | tee -a {0}/submitted
"""
QDEL = """#!/bin/bash
echo "$1" >> {0}/cancelled
grep -qx "$1" {0}/submitted && kill -KILL -- "-$1"
exit 0
"""
LOOPBACK = {
    "scheduler_options": {
        "host": "127.0.0.1",
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
    },
    "worker_extra_args": ["--host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0"],
}


class StandIn:
    def __init__(self, folder):
        self.folder = folder
        for name, script in (("qsub", QSUB), ("qdel", QDEL)):
            (folder / name).write_text(script.format(folder))
            (folder / name).chmod(0o755)

    def cluster(self, **options):
        return _import_jobqueue().PBSCluster(local_directory=self.folder, **LOOPBACK, **options)

    def jobs(self, which="submitted"):
        file = self.folder / which
        return list(map(int, file.read_text().split())) if file.exists() else []

    def start_jobs(self):
        (self.folder / "go").touch()

    def expire_jobs(self):
        for job in set(self.jobs()) - set(self.jobs("cancelled")):
            with suppress(ProcessLookupError):
                os.killpg(job, signal.SIGKILL)


@pytest.fixture
def pbs(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(external_cluster, "_POLL_S", 0.1)
    stand_in = StandIn(tmp_path)
    quick = {"deploy.lost-worker-timeout": "0.5s", "adaptive.interval": "0.1s"}
    with dask.config.set({f"distributed.{key}": value for key, value in quick.items()}):
        yield stand_in
    stand_in.expire_jobs()


def expire_once(pbs):
    """Returns a function for `progress`, which ends all jobs when the first cells are done."""
    expired = []

    def progress(done, wanted):
        if done and not expired:
            expired.append(done)
            pbs.expire_jobs()

    return progress


def long_study(small_study):
    return sweep.load_study(small_study, settings={"times.count": 12, "cells_per_task": 2})


@pytest.mark.slow
def test_the_documented_recipe_outlasts_the_queue_and_an_expired_job(pbs, small_study, tmp_path):
    text = (ROOT / "docs/cluster.md").read_text()
    options = eval(f"dict({re.search(r'with PBSCluster.(.*). as cluster', text)[1]})")
    assert "cluster.adapt(maximum_jobs=" in text
    threading.Timer(3, pbs.start_jobs).start()
    with pbs.cluster(**options) as cluster:
        cluster.adapt(maximum_jobs=1)
        out = tmp_path / "x.zarr"
        sweep.run(long_study(small_study), out, cluster=cluster, progress=expire_once(pbs))
        assert len(pbs.jobs()) == 2
    assert sweep.status(out).attrs["complete"]


@pytest.mark.parametrize(("times", "jobs"), [(1, 1), (5, 3), (12, 4)])
def test_jobs_of_many_workers_stay_in_the_queue(
    pbs, small_study, tmp_path, monkeypatch, times, jobs
):
    """There are four tasks for each time, and eight workers in each of at most four jobs."""

    def give_up(self, workers):
        if len(pbs.jobs()) >= jobs and next(rounds) == 3:
            raise KeyboardInterrupt

    rounds = iter(range(100))
    monkeypatch.setattr(external_cluster.BatchJobs, "check_alive", give_up)
    study = sweep.load_study(small_study, settings={"times.count": times, "cells_per_task": 1})
    with pbs.cluster(cores=8, processes=8, memory="8GB") as cluster:
        adaptive = cluster.adapt(maximum_jobs=4)
        with pytest.raises(KeyboardInterrupt):
            sweep.run(study, tmp_path / "x.zarr", cluster=cluster)
        assert (len(pbs.jobs()), adaptive.minimum) == (jobs, 0)


@pytest.mark.slow
@pytest.mark.parametrize("processes", [{"processes": 2}, {}])
def test_a_job_that_dask_does_not_replace_stops_the_run_with_advice(
    pbs, small_study, tmp_path, monkeypatch, processes
):
    monkeypatch.setattr(external_cluster, "_PATIENCE_S", 1)
    pbs.start_jobs()
    with pbs.cluster(cores=2, memory="4GB", **processes) as cluster:
        cluster.adapt(maximum_jobs=1)
        with (
            Client(cluster, set_as_default=False) as client,
            pytest.raises(sweep.SweepError, match=r"jobs have ended.*processes=1"),
        ):
            sweep.run(
                long_study(small_study),
                tmp_path / "x.zarr",
                cluster=client,
                progress=expire_once(pbs),
            )
