"""On Dask clusters that the tests start, as a user would."""

import importlib
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
from importlib import metadata
from types import SimpleNamespace

import dask.config
import pytest
import threadpoolctl
from distributed import Client, LocalCluster, Security, default_client

import sweep
from sweep.engine import external_cluster
from sweep.engine.workers import one_thread
from sweep.store import provenance
from tests.helpers import (
    LONGER,
    QUIET,
    ROOT,
    assert_same_bits,
    finished_tiles,
    run_here,
    wait_until,
)


def in_process(workers=1, **options):
    return LocalCluster(n_workers=workers, processes=False, **QUIET | {"protocol": "tcp"} | options)


@pytest.fixture(scope="module")
def cluster():
    """One process of three threads, whose BLAS has two."""
    blas = {"distributed.nanny.pre-spawn-environ.OPENBLAS_NUM_THREADS": 2}
    before = dict(os.environ)
    with dask.config.set(blas), LocalCluster(n_workers=1, threads_per_worker=3, **QUIET) as running:
        os.environ.clear()
        os.environ.update(before)
        yield running


def state_of(cluster):
    def of_worker(dask_worker):
        import scipy.linalg  # noqa: F401  It brings a second BLAS.

        threads = {
            each["filepath"]: each["num_threads"] for each in threadpoolctl.threadpool_info()
        }
        return threads, list(sys.path), list(dask_worker.plugins), list(dask_worker.state.tasks)

    with Client(cluster, set_as_default=False) as client:
        workers = client.run(of_worker)
    return workers, list(cluster.scheduler.plugins), list(cluster.scheduler.tasks)


@pytest.mark.slow
def test_threads_give_the_same_bits_and_ctrl_c_leaves_the_cluster_as_it_was(
    start, cli, cluster, small_study, undisturbed, tmp_path
):
    out = tmp_path / "x.zarr"
    before = state_of(cluster)
    command = ("run", small_study, "--out", out, "--cluster", cluster.scheduler_address, *LONGER)
    process = start(*command)
    wait_until(lambda: finished_tiles(out))
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130
    wait_until(lambda: state_of(cluster) == before, 30)
    assert finished_tiles(out) < 100

    assert cli(*command).status == 0
    assert_same_bits(out, undisturbed)
    assert cluster.scheduler_address in provenance.records(out)[1]["executor"]
    wait_until(lambda: state_of(cluster) == before, 30)


@pytest.mark.slow
def test_a_worker_that_has_imported_an_analysis_gets_its_later_edits(
    cluster, small_study, tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "edited.py").write_text(
        "from edited_helper import VALUE\ndef f(cell): return {'x': VALUE}"
    )
    before = state_of(cluster)
    for value in (1.5, 22.5):
        (tmp_path / "edited_helper.py").write_text(f"VALUE = {value}")
        study = sweep.load_study(small_study, analysis=importlib.import_module("edited").f)
        tree = sweep.run(study, tmp_path / f"{value}.zarr", cluster=cluster)
        assert (tree["results/x"] == value).all()
        del sys.modules["edited"], sys.modules["edited_helper"]
    wait_until(lambda: state_of(cluster) == before, 30)


def test_a_client_of_workers_in_this_process_stays_open_and_the_default(
    small_study, small_store, tmp_path, monkeypatch
):
    monkeypatch.setattr(
        "distributed.comm.inproc.get_ip", lambda: "127.0.0.1"
    )  # Or it looks outside.
    options = {"protocol": "inproc", "host": None, "worker_dashboard_address": "127.0.0.1:0"}
    with in_process(2, **options) as threads, Client(threads) as client:
        theirs = client.submit(abs, -3)
        settings = dask.config.get("scheduler", None)
        defaults = set()
        sweep.run(
            small_study,
            tmp_path / "x.zarr",
            cluster=client,
            progress=lambda *_: defaults.add(default_client()),
        )
        assert defaults == {default_client()} == {client}
        assert dask.config.get("scheduler", None) == settings
        assert theirs.result() == 3
        wait_until(lambda: list(threads.scheduler.tasks) == [theirs.key], 30)
    assert_same_bits(tmp_path / "x.zarr", small_store)
    for closed, message in ((client, "client is closed"), (threads, "not running|cannot reach")):
        with pytest.raises(sweep.InputError, match=message):
            sweep.run(small_study, tmp_path / "y.zarr", cluster=closed)


@pytest.mark.slow
def test_an_adaptive_cluster_with_no_worker_yet_grows_one(small_study, small_store, tmp_path):
    with in_process(0, threads_per_worker=1) as empty:
        empty.adapt(minimum=0, maximum=2, interval="100ms")
        sweep.run(small_study, tmp_path / "x.zarr", cluster=empty)
    assert_same_bits(tmp_path / "x.zarr", small_store)
    with pytest.raises(ValueError, match="No clients found"):
        default_client()


@pytest.mark.slow
def test_tls_takes_its_keys_from_dasks_configuration(cli, small_study, small_store, tmp_path):
    keys = Security.temporary()
    (tmp_path / "cert.pem").write_text(keys.tls_ca_file)
    (tmp_path / "key.pem").write_text(keys.tls_client_key)
    files = {"ca-file": "cert.pem", "client.cert": "cert.pem", "client.key": "key.pem"}
    settings = {f"distributed.comm.tls.{key}": str(tmp_path / name) for key, name in files.items()}
    with in_process(protocol="tls", security=keys) as secure:
        command = ("run", small_study, "--out", tmp_path / "x.zarr", "--cluster")
        assert "distributed.comm.tls" in cli(*command, secure.scheduler_address).err
        with dask.config.set(settings):
            assert cli(*command, secure.scheduler_address).status == 0
    assert_same_bits(tmp_path / "x.zarr", small_store)


def other_release(folder):
    (folder / "gnss_sweep-0.0.1.dist-info").mkdir()
    (folder / "gnss_sweep-0.0.1.dist-info/METADATA").write_text("Name: gnss-sweep\nVersion: 0.0.1")


def other_code(folder):
    shutil.copytree(ROOT / "sweep", folder / "sweep", ignore=shutil.ignore_patterns("__pycache__"))
    with (folder / "sweep/validation/reliability.py").open("a") as file:
        file.write("PATCHED = True\n")


def no_package(folder):
    (folder / "sweep.py").touch()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("install", "message"),
    [(other_release, "has 0.0.1"), (other_code, "but other code"), (no_package, "none that works")],
)
def test_a_worker_that_joins_with_another_installation_computes_nothing(
    small_study, tmp_path, install, message, monkeypatch
):
    """It joins after the driver's only look at the workers, so its first task must find out."""
    monkeypatch.setattr(external_cluster, "_POLL_S", 1e6)
    install(tmp_path)
    workers = []
    with in_process(0) as empty:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", empty.scheduler_address]
        command += ["--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        command += ["--dashboard-address=127.0.0.1:0"]

        def join(done, wanted):
            workers.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))

        try:
            with pytest.raises(sweep.InputError, match=message):
                sweep.run(small_study, tmp_path / "x.zarr", cluster=empty, progress=join)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert finished_tiles(tmp_path / "x.zarr") == 0


@pytest.mark.slow
def test_workers_that_do_not_see_the_store_are_refused_before_any_task(
    cli, small_study, tmp_path, monkeypatch
):
    elsewhere = SimpleNamespace(TemporaryFile=lambda dir: (tmp_path / "absent/file").open("w"))
    monkeypatch.setattr(external_cluster, "tempfile", elsewhere)
    monkeypatch.setattr(external_cluster.ExternalPool, "submit", None)
    with in_process() as far:
        out = tmp_path / "x.zarr"
        result = cli("run", small_study, "--out", out, "--cluster", far.scheduler_address)
    assert result.status == 2
    assert f"does not see the store {out}" in result.err
    assert run_here(small_study, out) == 12


def test_a_worker_with_another_copy_of_the_users_module_is_refused(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "copied.py").write_text("VALUE = 1")
    monkeypatch.setitem(sys.modules, "copied", importlib.import_module("copied"))
    expected = external_cluster.DriverCode.here()
    monkeypatch.setattr(external_cluster, "opened", lambda *_: None)
    (tmp_path / ".sweep/run").mkdir(parents=True)
    (tmp_path / "copied.py").write_text("VALUE = 2")
    with pytest.raises(sweep.InputError, match="has another copied"):
        external_cluster.prepare_worker(expected, external_cluster.RunLock(tmp_path, "run"), b"")


@pytest.mark.slow
def test_other_libraries_on_the_workers_are_warned_of_and_recorded(
    cli, cluster, small_study, tmp_path, monkeypatch
):
    ours = provenance.versions() | {"numpy": "0.1"}
    monkeypatch.setattr(provenance, "versions", lambda: ours)
    out = tmp_path / "x.zarr"
    result = cli("run", small_study, "--out", out, "--cluster", cluster.scheduler_address)
    theirs = f"numpy {metadata.version('numpy')}"
    assert f"Workers have {theirs}, not 0.1" in result.err
    assert provenance.records(out)[0]["worker_versions"] == [theirs]


@pytest.mark.slow
def test_a_cluster_that_goes_away_stops_the_run_clearly(small_study, tmp_path):
    with in_process(0) as empty, pytest.raises(sweep.SweepError, match="has gone"):
        sweep.run(
            small_study, tmp_path / "x.zarr", cluster=empty, progress=lambda *_: empty.close()
        )


@pytest.mark.slow
@pytest.mark.parametrize("delay_s", [0, 1])
def test_a_scheduler_that_is_killed_is_not_blamed_on_the_store(small_study, tmp_path, delay_s):
    file = tmp_path / "scheduler.json"
    command = [sys.executable, "-m", "distributed.cli.dask_scheduler", "--scheduler-file", file]
    command += ["--host=127.0.0.1", "--port=0", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as scheduler:
        try:
            wait_until(lambda: file.exists() and file.read_text().endswith("}"))
            with pytest.raises(sweep.SweepError, match=r"scheduler .* has gone.*not at fault"):
                sweep.run(
                    small_study,
                    tmp_path / "x.zarr",
                    cluster=json.loads(file.read_text())["address"],
                    progress=lambda *_: threading.Timer(delay_s, scheduler.kill).start(),
                )
        finally:
            scheduler.kill()


@pytest.mark.slow
def test_workers_that_dask_has_paused_stop_the_run_clearly(small_study, tmp_path, monkeypatch):
    monkeypatch.setattr(external_cluster, "_PAUSED_S", 0.1)
    monkeypatch.setattr(external_cluster, "_POLL_S", 0.1)
    with in_process(memory_limit="1MB") as small:
        wait_until(lambda: not small.scheduler.running)
        with pytest.raises(sweep.SweepError, match="paused every worker"):
            sweep.run(small_study, tmp_path / "x.zarr", cluster=small)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--cluster", "tcp://127.0.0.1:{}"], "cannot reach a Dask scheduler at tcp://127"),
        (["run", "--cluster", "127.0.0.1:{}"], "Write it as tcp://HOST:PORT"),
        (["run", "--cluster", "tcp://127.0.0.1"], "Write it as tcp://HOST:PORT"),
        (["run", "--cluster", "http://127.0.0.1:{}"], "http"),
        (["run", "--cluster", "tcp://127.0.0.1:{}", "--workers", "2"], "scale the cluster itself"),
        (["submit", "--cluster", "tcp://127.0.0.1:{}"], "needs a SLURM profile"),
    ],
)
def test_a_bad_address_is_refused_before_there_is_a_store(
    cli, small_study, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.setattr(external_cluster, "_CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        given = [each.format(deaf.getsockname()[1]) for each in arguments]
        result = cli(*given, small_study, "--out", tmp_path / "x.zarr")
    assert result.status == 2
    assert message in result.err
    assert not (tmp_path / "x.zarr").exists()


def test_blas_keeps_one_thread_until_the_last_task_leaves():
    def threads():
        found = threadpoolctl.threadpool_info()
        return {each["num_threads"] for each in found if each["user_api"] == "blas"}

    entered, may_leave = threading.Event(), threading.Event()

    def first_task():
        with one_thread():
            entered.set()
            may_leave.wait()

    with threadpoolctl.threadpool_limits(2):
        first = threading.Thread(target=first_task)
        first.start()
        entered.wait()
        with one_thread():
            may_leave.set()
            first.join()
            assert threads() == {1}
        assert threads() == {2}
