"""A SLURM site whose commands fail, talk and refuse."""

import subprocess
import threading
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

import sweep
from sweep.engine import slurm_queue
from sweep.engine.locking import RunLock, lock_store
from sweep.engine.slurm import array
from sweep.engine.slurm import cluster as pool
from sweep.engine.slurm.profile import Profile
from sweep.engine.slurm_queue import SlurmError
from sweep.engine.work import run_tile
from sweep.store.provenance import records
from sweep.study import running
from tests.engine.fake_slurm import POLICY, TIMED_OUT, FakeSlurm
from tests.helpers import assert_same_bits, run_here

ALWAYS = 10_000


@pytest.fixture
def site(monkeypatch):
    fake = FakeSlurm()
    module = SimpleNamespace(**vars(subprocess) | {"run": fake.run})
    monkeypatch.setattr(slurm_queue, "subprocess", module)
    for each in (array, slurm_queue, pool):
        monkeypatch.setattr(each, "time", fake)
    return fake


@pytest.fixture
def out(tmp_path):
    return tmp_path / "x.zarr"


@pytest.fixture
def submit(cli, site, small_study, tmp_path, out, monkeypatch):
    """Asks for an array of six."""
    monkeypatch.setattr(running, "run_pilot", lambda *_: SimpleNamespace(seconds_per_cell=0.1))
    (tmp_path / "site.toml").write_text('partition = "ours"\njobs = 6')
    options = ("--out", out, "--cluster", tmp_path / "site.toml", "--set", "cells_per_task=2")
    return lambda *more: cli("submit", small_study, *options, *more)


def assert_queued_once(site, out):
    elements, finishing = site.live()
    assert "--array" in elements.options
    assert finishing.options["--dependency"] == f"afterany:{elements.id}"
    assert records(out)[-1]["job_ids"] == [elements.id, finishing.id]


@pytest.mark.parametrize(
    "reply",
    [
        "Welcome to node 7\n{};federated\nYour project has used 80% of its 5000\n",
        "Submitted batch job {}\n",
        "Days to maintenance:\n12\n{}\nHours left:\n80\n",
        "Job <{}> is queued, good luck",
    ],
)
def test_the_job_id_is_found_whatever_surrounds_it(site, submit, out, reply):
    site.reply = reply
    assert submit().status == 0
    assert_queued_once(site, out)
    assert len(site.jobs) == 2


@pytest.mark.parametrize(
    ("faults", "jobs"),
    [
        ([TIMED_OUT, TIMED_OUT, None, "Unable to contact slurm controller (connect failure)"], 2),
        (["done", "done"], 2),
        (["hangs"], 2),
        (["late", "late"], 2),
    ],
)
def test_an_sbatch_that_times_out_is_looked_up_and_tried_again(site, submit, out, faults, jobs):
    site.faults |= {"sbatch": list(faults), "squeue": [TIMED_OUT]}
    assert submit().status == 0
    assert_queued_once(site, out)
    assert len(site.jobs) == jobs


def test_an_array_that_arrives_after_its_second_try_is_cancelled(site, submit, out, monkeypatch):
    """And it is not taken for the finishing job, whose own sbatch times out just then."""
    site.faults["sbatch"] = ["late", None, TIMED_OUT]
    sleep = site.sleep
    monkeypatch.setattr(site, "sleep", lambda seconds: sleep(seconds) if site.jobs else None)
    assert submit().status == 0
    assert_queued_once(site, out)
    assert len(site.jobs) == 3


@pytest.mark.parametrize(
    ("faults", "status"),
    [
        ({"sbatch": [None, *[TIMED_OUT] * ALWAYS], "scancel": [TIMED_OUT] * 2}, 1),
        ({"sbatch": ["done"], "squeue": [TIMED_OUT] * ALWAYS}, 1),
        ({"sbatch": [None, "Invalid qos specification"]}, 1),
        ({"sbatch": [None, "interrupted"]}, 130),
    ],
)
def test_a_submission_that_fails_leaves_no_job(site, submit, faults, status):
    site.faults |= faults
    assert submit().status == status
    assert site.jobs
    assert not site.live()


def test_jobs_that_cannot_be_cancelled_are_named(site, submit):
    site.faults |= {"sbatch": [None, "Invalid qos"], "scancel": [TIMED_OUT] * ALWAYS}
    result = submit()
    assert "Invalid qos" in result.err
    assert f"scancel --name={site.jobs[0].options['--job-name']}" in result.err


def test_a_limit_that_will_not_pass_is_not_tried_again(site, submit):
    site.faults["sbatch"] = [f"QOSMaxWallDurationPerJobLimit\n{POLICY}"]
    assert "QOSMaxWallDurationPerJobLimit" in submit().err
    assert not site.jobs


def test_a_machine_without_slurm_leaves_the_store_free(site, submit, small_study, out):
    site.faults = {name: ["missing"] * ALWAYS for name in site.faults}
    result = submit()
    assert "sbatch is not on the PATH" in result.err
    assert "scancel" not in result.err
    assert run_here(small_study, out) == 12


@pytest.mark.parametrize("limit", ["cap", "largest_array"])
def test_an_array_shrinks_to_what_the_site_allows(site, submit, out, limit):
    setattr(site, limit, 4)
    site.faults["scontrol"] = [TIMED_OUT]
    assert "3 of the 6 jobs wanted" in submit().err
    assert_queued_once(site, out)
    assert "share 3 1" in next(out.glob(".sweep/*/array.sh")).read_text()


def test_a_full_queue_is_waited_for(site, submit, out):
    site.cap = 0
    site.on_sleep = lambda: setattr(site, "cap", 2)
    assert submit().status == 0
    assert_queued_once(site, out)


def test_with_no_room_for_a_finishing_job_the_last_element_closes_the_run(
    site, submit, out, small_store, monkeypatch
):
    def run_tiles(pool, run_lock, pickled, tiles, on_done, totals):
        for tile in tiles:
            totals.add(run_tile(run_lock, pickled, tile))
            on_done(tile)

    site.cap = 2
    assert "no room for the finishing job" in submit().err
    monkeypatch.setattr(array, "local_pool", nullcontext)
    monkeypatch.setattr(array, "run_tiles", run_tiles)
    for element, outcome in enumerate(["started", "complete"]):
        monkeypatch.setenv("SLURM_ARRAY_TASK_ID", str(element))
        array.run_share(RunLock(out, records(out)[0]["id"]), elements=2, cores=1)
        assert records(out)[0]["outcome"] == outcome
    assert_same_bits(out, small_store)


@pytest.mark.parametrize("fault", [TIMED_OUT, "hangs", "hushed", "missing"])
def test_unknown_jobs_are_not_ended_jobs(cli, site, submit, out, fault):
    submit()
    site.faults["squeue"] = [fault] * ALWAYS
    shown = cli("status", out)
    assert "unknown whether" in shown.out
    assert site.now <= 60
    assert "Nothing is running" not in shown.out
    assert [job["state"] for job in sweep.status(out).attrs["jobs"]] == ["UNKNOWN"]
    again = submit()
    assert again.status == 1
    assert "may be in use" in again.err
    assert_queued_once(site, out)


def test_a_run_that_closed_its_record_needs_no_squeue(site, submit, small_study, out):
    submit()
    array.finish(RunLock(out, records(out)[0]["id"]))
    site.faults["squeue"] = ["missing"] * ALWAYS
    assert run_here(small_study, out) == 12


def test_waiting_outlasts_a_silent_squeue_and_one_that_is_behind(site, submit, monkeypatch):
    def pass_time():
        site.faults["squeue"] = [TIMED_OUT] * (site.now < 200)
        if site.now > 400:
            site.end_all()

    listing = site.squeue
    monkeypatch.setattr(site, "squeue", lambda *given: listing(*given) if site.now else "")
    site.on_sleep = pass_time
    submit("--wait")
    assert not site.live()


@pytest.mark.slow
def test_waiting_ends_with_an_error_if_squeue_never_answers(site, submit):
    site.faults["squeue"] = [TIMED_OUT] * ALWAYS
    assert "may still be running" in submit("--wait").err
    assert len(site.live()) == 2


def test_the_users_variables_change_nothing_in_silence(site, submit, out, monkeypatch):
    for name in ("SBATCH_JOB_NAME", "SBATCH_PARTITION", "SBATCH_ACCOUNT", "SQUEUE_PARTITION"):
        monkeypatch.setenv(name, "mine")
    monkeypatch.setenv("SBATCH_WAIT", "1")
    result = submit()
    assert "follow its jobs: SBATCH_JOB_NAME, SBATCH_WAIT." in result.err
    assert "SBATCH_ACCOUNT=mine, SBATCH_PARTITION=mine" in result.err
    assert [site.jobs[0].options[key] for key in ("--partition", "--account")] == ["ours", "mine"]
    assert not any("SBATCH_WAIT" in call.env for call in site.calls)
    assert len(sweep.status(out).attrs["jobs"]) == 2


def test_jobs_inherit_nothing_of_a_job_that_submits_them(site, submit, monkeypatch):
    for name in ("SLURM_JOB_ID", "SLURM_MEM_PER_CPU", "SLURM_HINT", "SLURM_CONF"):
        monkeypatch.setenv(name, "1")
    submit()
    passed = {name for call in site.calls for name in call.env if name.startswith("SLURM_")}
    assert passed == {"SLURM_CONF"}


def test_jobs_on_another_cluster_are_followed_there_from_any_shell(site, submit, out, monkeypatch):
    monkeypatch.setenv("SLURM_CLUSTERS", "near,far")
    submit()
    monkeypatch.delenv("SLURM_CLUSTERS")
    assert site.jobs[1].options["--clusters"] == "far"
    assert "in use by SLURM jobs" in submit().err


@pytest.fixture
def driver(site, out):
    """Three jobs are wanted, and `tend` keeps them up for so many seconds."""
    profile = Profile(jobs=3, partition="ours")
    scheduler = SimpleNamespace(workers={})
    with lock_store(out) as run_lock:
        directives = profile.directives(run_lock.job_name, run_lock.folder / "worker", ".log", 1)
        (run_lock.folder / "worker.sh").write_text(profile.script(directives, []))
    tended = pool.WorkerJobs(scheduler, profile, run_lock)

    def tend(seconds):
        for _ in range(seconds):
            tended.keep_up(50)
            site.sleep(1)

    return SimpleNamespace(tend=tend, jobs=tended, run_lock=run_lock, workers=scheduler.workers)


@pytest.mark.parametrize("fault", [TIMED_OUT, "done", "late", "hangs"])
def test_a_driver_gets_its_jobs_once_though_sbatch_times_out(site, driver, fault, monkeypatch):
    monkeypatch.setenv("SQUEUE_PARTITION", "mine")
    monkeypatch.setenv("SCANCEL_PARTITION", "mine")
    site.faults |= {"sbatch": [None, fault], "squeue": [None, TIMED_OUT], "scancel": [TIMED_OUT]}
    driver.tend(20)
    assert driver.jobs.queue.ids == [job.id for job in site.live()] == ["100", "101", "102"]
    driver.jobs.queue.cancel()
    assert not site.live()


def test_a_driver_goes_on_with_the_jobs_that_the_site_allows(site, driver, caplog):
    site.cap = 2
    driver.tend(700)
    assert len(site.live()) == 2
    assert "Going on with 2 of 3 jobs" in caplog.text
    assert sum(call.name == "sbatch" for call in site.calls) < 30
    site.cap = 3
    driver.tend(40)
    assert len(site.live()) == 3


def test_a_driver_with_workers_outlasts_any_silence_and_one_without_says_why(site, driver):
    driver.workers["one"] = None
    site.faults["squeue"] = [TIMED_OUT] * ALWAYS
    driver.tend(1000)
    assert len(site.jobs) == 3
    driver.workers.clear()
    with pytest.raises(SlurmError, match="Socket timed out"):
        driver.tend(700)
    driver.jobs.queue.cancel()
    assert not site.live()


def test_a_driver_whose_jobs_run_out_of_memory_says_so(site, driver):
    site.on_sleep = lambda: site.end_all("OUT_OF_MEMORY")
    with pytest.raises(sweep.SweepError, match=r"in a row ended \(OUT_OF_MEMORY\)"):
        driver.tend(60)


def test_a_request_granted_after_the_run_has_ended_is_cancelled_too(site, driver):
    site.faults["sbatch"] = ["late"]
    driver.jobs.keep_up(50)
    driver.jobs.queue.cancel()
    site.sleep(1)
    assert [job.state for job in site.jobs] == ["CANCELLED"]


def test_a_command_that_hangs_holds_up_no_task_and_its_job_is_not_left(site, driver, monkeypatch):
    asked, answer = threading.Event(), threading.Event()
    sbatch = site.sbatch

    def slow(*given):
        asked.set()
        answer.wait(20)
        return sbatch(*given)

    monkeypatch.setattr(site, "sbatch", slow)
    workers = pool.SlurmPool(None, SimpleNamespace(workers={}), Profile(jobs=3), driver.run_lock)
    workers.tend(50)
    asked.wait(20)
    workers.tend(49)
    assert not site.jobs
    threading.Timer(0.2, answer.set).start()
    workers.cancel()
    assert [job.state for job in site.jobs] == ["CANCELLED"]


def test_the_next_run_cancels_the_jobs_of_a_driver_that_was_killed(site, driver, out):
    driver.tend(1)
    assert site.live()
    with lock_store(out):
        assert not site.live()
