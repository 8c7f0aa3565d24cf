import os
import random
import resource
import signal
import time
from functools import partial

import psutil
import pytest

import sweep
from sweep.analyses.detection.computation import Detection
from sweep.engine.locking import lock_store
from sweep.engine.work import open_work, pickle_work, run_tile
from sweep.study.grid import study_work
from sweep.study.running import prepared
from tests.helpers import LONGER, assert_same_bits, finished_tiles, run_here, wait_until


@pytest.mark.slow
@pytest.mark.parametrize("kills", [2, pytest.param(20, marks=pytest.mark.slow)])
def test_a_run_killed_at_random_moments_gives_the_same_bits(
    start, small_study, undisturbed, tmp_path, kills
):
    out, rng = tmp_path / "x.zarr", random.Random(kills)
    for kill in range(kills):
        before, runs = finished_tiles(out), len(list(out.glob(".sweep/2*")))
        process = start("run", small_study, "--out", out, *LONGER)
        if kill % 4 == 0:  # While the store is laid out, or the workers start.
            wait_until(lambda runs=runs: len(list(out.glob(".sweep/2*"))) > runs)
        else:
            wait_until(lambda before=before: finished_tiles(out) > before)
        time.sleep(rng.uniform(0, 0.15))
        # Half the time the workers are left alive, and must not get in the next run's way.
        (os.killpg if rng.random() < 0.5 else os.kill)(process.pid, signal.SIGKILL)
        assert process.wait() == -signal.SIGKILL
    assert start("run", small_study, "--out", out, *LONGER).wait() == 0
    assert_same_bits(out, undisturbed)
    assert not list(out.rglob("*.partial"))


@pytest.mark.slow
def test_a_live_run_listens_on_loopback_keeps_others_out_outlives_a_worker_and_obeys_ctrl_c(
    start, small_study, undisturbed, tmp_path
):
    out = tmp_path / "x.zarr"
    process = start("run", small_study, "--out", out, "--workers", 2, *LONGER)
    wait_until(lambda: finished_tiles(out))
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children()]
    listening = {p: [c for c in p.net_connections() if c.status == "LISTEN"] for p in family}
    assert {c.laddr.ip for each in listening.values() for c in each} == {"127.0.0.1"}

    process.send_signal(signal.SIGSTOP)
    with pytest.raises(sweep.InputError, match=f"in use by process {process.pid}"):
        run_here(small_study, out)
    assert "Running now" in sweep.status(out).attrs["notes"][0]
    next(worker for worker in family[1:] if listening[worker]).kill()
    before = finished_tiles(out)
    process.send_signal(signal.SIGCONT)
    wait_until(lambda: finished_tiles(out) > before + 12)

    os.killpg(process.pid, signal.SIGINT)
    _, errors = process.communicate()
    assert process.returncode == 130
    assert "Traceback" not in errors
    assert 0 < run_here(out, out) < 400
    assert_same_bits(out, undisturbed)


def test_a_worker_of_a_dead_run_writes_nothing(small_study, tmp_path):
    with prepared(sweep.load_study(small_study), tmp_path / "x.zarr") as (old, _, store):
        pass
    with lock_store(store.path), pytest.raises(sweep.SweepError, match="taken over"):
        run_tile(old, pickle_work(partial(open_work, study_work)), store.tiles[0])
    assert finished_tiles(store.path) == 0


@pytest.mark.slow
def test_a_write_that_fails_stops_the_run_clearly_and_it_resumes(
    start, small_study, small_store, tmp_path
):
    out = tmp_path / "x.zarr"
    run_here(small_study, out, tasks=1)

    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300))

    process = start("run", small_study, "--out", out, preexec_fn=limit_file_size)
    _, errors = process.communicate()
    assert process.returncode == 1
    assert "File too large. Finished cells are kept" in errors
    assert run_here(small_study, out) == 6
    assert_same_bits(out, small_store)


def test_a_failing_cell_is_recorded_stops_no_other_and_is_tried_again(
    small_study, small_store, tmp_path, monkeypatch
):
    out, analyse, calls = tmp_path / "x.zarr", Detection.__call__, []

    def flaky(self, cell):
        calls.append(cell)
        return 1 / 0 if len(calls) == 3 else analyse(self, cell)

    monkeypatch.setattr(Detection, "__call__", flaky)
    assert run_here(small_study, out) == 12
    failed = sweep.status(out).query("status == 'failed'")
    assert failed[["cells", "reason"]].to_numpy().tolist() == [
        [1, "ZeroDivisionError: division by zero"]
    ]
    assert run_here(small_study, out) == 1
    assert_same_bits(out, small_store)
