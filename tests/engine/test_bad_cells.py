"""A cell that raises, crashes or hangs costs that cell alone."""

import functools
import logging
import os
import signal
import time
from contextlib import nullcontext

import numpy as np
import psutil
import pytest
from distributed import Client

import sweep
from sweep.engine import cell_reports, work
from sweep.engine.isolation import IsolatedProcess, LostCallError
from sweep.store.reading import Store
from sweep.study.grid import StudyWork, computation_of, layout_of
from sweep.study.planning import run_pilot
from tests.helpers import assert_same_bits, run_here


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with Client(processes=False, threads_per_worker=1, set_as_default=False, **options) as opened:
        yield opened


@pytest.fixture
def trials_here():
    """Here they run apart, as they do for users."""


def test_a_traceback_is_kept_until_its_cell_is_mended(client, cli, tmp_path):
    mended = tmp_path / "mended"

    def look_up(table):
        return table["key"]

    def f(a):
        if a == 2 and not mended.exists():
            raise SystemExit("bad input")
        return {"x": look_up({"key": a} if a != 1 or mended.exists() else {})}

    out = tmp_path / "x.zarr"
    with pytest.warns(UserWarning, match="in look_up"):
        sweep.map_grid(f, {"a": range(4)}, out, cluster=client)
    kept = sweep.status(out).attrs["tracebacks"]
    assert [(each["cell"], each["reason"]) for each in kept] == [
        ("(a=1)", "KeyError: 'key'"),
        ("(a=2)", "SystemExit: bad input"),
    ]
    assert "in look_up\nKeyError: 'key'\n" in cli("status", out).out
    mended.touch()
    assert sweep.map_grid(f, {"a": range(4)}, out, cluster=client)["x"].sum() == 6
    assert not list(out.glob(".sweep/tracebacks/*"))


@pytest.mark.slow
def test_cells_that_crash_fail_and_those_killed_from_outside_do_not(tmp_path):
    kills = tmp_path / "kills"

    def f(a):
        if a == 1:  # As from outside: first the worker, and then the process apart.
            with kills.open("a") as file:
                file.write("x")
            if kills.stat().st_size <= 2:
                os.kill(os.getpid(), signal.SIGKILL)
        if a == 2:
            os.kill(os.getpid(), signal.SIGSEGV)
        return {"x": a / 7}

    with pytest.warns(UserWarning, match=r"(?s)1 of 4 cells.*\(a=2\) failed.* in f\n"):
        result = sweep.map_grid(f, {"a": range(4)}, workers=1)
    np.testing.assert_array_equal(result["x"], [0, 1 / 7, np.nan, 3 / 7])
    assert "Segmentation fault" in result["reason"].values[2]


@pytest.mark.parametrize(
    ("end", "reason", "tries"),
    [("os._exit(3)", "exit status 3", 1), ("os.kill(os.getpid(), 9)", "memory", 3)],
)
def test_only_a_signal_that_may_come_from_outside_earns_more_tries(tmp_path, end, reason, tries):
    log = tmp_path / "log"
    apart = IsolatedProcess(functools.partial(nullcontext, exec), None)
    with pytest.raises(LostCallError, match=reason):
        apart(f"import os; print(file=open({str(log)!r}, 'a'), flush=True); {end}")
    assert len(log.read_text()) == tries


@pytest.mark.slow
def test_a_time_limit_fails_a_cell_that_hangs_and_leaves_no_process(client):
    def f(a):
        if a == 0:
            sum(range(10**15))  # No other thread of Python's runs meanwhile.
        return {"x": a / 7}

    before = set(psutil.Process().children())
    with pytest.warns(UserWarning, match=r"(?s)time limit of 1 s.*\(a=0\) failed.* in f\n"):
        result = sweep.map_grid(f, {"a": range(3)}, cluster=client, cell_timeout_s=1)
    np.testing.assert_array_equal(result["x"], [np.nan, 1 / 7, 2 / 7])
    assert set(psutil.Process().children()) <= before


@pytest.mark.parametrize("seconds", ["0", "-1", "nan"])
def test_a_time_limit_must_be_positive(cli, small_study, tmp_path, seconds):
    done = cli("run", small_study, "--out", tmp_path / "x.zarr", f"--cell-timeout={seconds}")
    assert "time limit of a cell" in done.err
    assert not (tmp_path / "x.zarr").exists()


def test_a_slow_cell_is_named_in_the_log_and_by_status(client, tmp_path, monkeypatch):
    out = tmp_path / "x.zarr"
    seen = tmp_path / "seen"
    said = []

    def f(a):
        for _ in range(400 * (a == 1)):
            time.sleep(0 if seen.exists() else 0.05)
        return {"x": a}

    def note(record):
        if "(a=1) began" in record.getMessage():
            said.extend(sweep.status(out).attrs["notes"])
            seen.touch()

    monkeypatch.setattr(cell_reports, "SLOW_S", 0.1)
    monkeypatch.setattr(logging.getLogger(cell_reports.__name__), "filters", [note])
    sweep.map_grid(f, {"a": range(3)}, out, cluster=client)
    assert any("(a=1) began" in each for each in said)


def test_a_task_that_is_cut_short_keeps_its_cells_and_its_neighbours_skies(
    small_study, small_store, tmp_path, monkeypatch
):
    attempt = work.attempt_cell
    places = []

    def cut_short(*arguments):
        places.append(arguments[-1])
        if len(places) == 2:
            raise KeyboardInterrupt
        return attempt(*arguments)

    out = tmp_path / "x.zarr"
    monkeypatch.setattr(work, "_SAVE_EVERY_S", 0)
    monkeypatch.setattr(work, "_SHARE_OF_SAVING", np.inf)
    monkeypatch.setattr(work, "attempt_cell", cut_short)
    with pytest.raises(KeyboardInterrupt):
        run_here(small_study, out)
    store = Store(out)
    assert store.finished().sum() == 1
    assert not sweep.status(out).attrs["damaged"]
    skies = [each.read("skies/azimuth_deg", store.tiles[0]) for each in (store, Store(small_store))]
    np.testing.assert_array_equal(*skies)
    monkeypatch.undo()
    assert run_here(small_study, out) == np.prod(store.grid) - 1
    assert_same_bits(out, small_store)


@pytest.mark.slow
def test_a_plan_outlives_a_crash_and_does_not_rest_on_a_slow_first_call():
    started = []

    def f(cell):
        if cell.model.sigma_code_m == 0.2:
            os._exit(1)
        if not started:
            started.append(time.sleep(1))
        return {"x": 1.5}

    study = sweep.load_study(
        {
            "analysis": f,
            "times": {"start": "2023-02-19T00:00:00", "step_minutes": 1, "count": 500},
            "locations": {"equal_area": 1000},
            "models": {"gps": {"signals": "G:L1", "sigma_code_m": [0.1, 0.2]}},
        }
    )
    plan = sweep.plan(study).iloc[0]
    assert plan["cells"] == 10**6
    assert plan["files"] < 10_000
    assert not started


@pytest.mark.parametrize("applicable", [True, False])
def test_a_plan_tells_failures_from_cells_that_do_not_apply_by_their_class(applicable):
    class OwnError(ValueError if applicable else sweep.NotApplicableError):
        pass

    def f(cell):
        if cell.model.sigma_code_m > 0.15:
            raise OwnError("too noisy")
        return {"x": 1.5}

    keys = {
        "analysis": f,
        "times": {"start": "2023-02-19T00:00:00", "step_minutes": 1, "count": 1},
        "locations": {"equal_area": 2},
        "models": {"gps": {"signals": "G:L1", "sigma_code_m": [0.1, 0.2]}},
    }
    study = sweep.load_study(keys)
    analysis = computation_of(study, run_code=True)
    pilot = run_pilot(StudyWork(study, analysis), layout_of(study, analysis))
    assert {each.summary for each in pilot.failures.values()} == (
        {"OwnError: too noisy"} if applicable else set()
    )
