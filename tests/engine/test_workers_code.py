"""What workers import and compile."""

import errno
import importlib
import os
import sys

import pytest
from numba.core.caching import IndexDataCacheFile

import sweep
from sweep.engine.locking import lock_store
from sweep.engine.work import opened, pickle_work, release
from sweep.numerics import jit
from sweep.numerics.compiling import runs_from_cache


@pytest.mark.slow
def test_files_beside_an_analysis_do_not_hide_our_modules_from_local_workers(
    small_study, tmp_path, monkeypatch
):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    (tmp_path / "beside.py").write_text("def f(cell): return {'x': 1.5}")
    for name in ("sweep", "signal", "zarr"):
        (tmp_path / f"{name}.py").write_text("raise ImportError('an old script')")
    study = sweep.load_study(small_study, settings={"analysis": "beside:f"})
    assert (sweep.run(study, "x.zarr", workers=1)["results/x"] == 1.5).all()


@pytest.fixture
def kernel_returning(tmp_path, monkeypatch):
    """Each call stands for a new process, with the same cache."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(jit, "_warned", set())
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))

    def load(value):
        source = f"from sweep.numerics.jit import kernel\n@kernel\ndef f(): return {value}\n"
        path = tmp_path / "a_kernel.py"
        if not path.exists() or path.read_text() != source:
            path.write_text(source)
        importlib.invalidate_caches()
        sys.modules.pop("a_kernel", None)
        return importlib.import_module("a_kernel").f

    return load


def test_a_kernel_runs_when_its_cache_is_full_and_no_older_one_takes_its_place(
    kernel_returning, monkeypatch, caplog
):
    def over_quota(*_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    assert kernel_returning(1)() == 1
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", over_quota)
        assert kernel_returning(22)() == 22
        assert kernel_returning(22)() == 22
    assert caplog.text.count("Disk quota exceeded") == 1


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_cache_that_is_cut_short_is_made_again(kernel_returning, tmp_path, suffix):
    kernel_returning(1)()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert kernel_returning(1)() == 1
    again = kernel_returning(1)
    assert again() == 1
    assert again.stats.cache_hits


def test_an_action_stops_at_a_kernel_that_is_not_cached(kernel_returning):
    cold = kernel_returning(1)
    assert not runs_from_cache(cold)
    assert not cold.signatures
    assert cold() == 1
    assert runs_from_cache(kernel_returning(1))


class Compiling:
    """Work with one kernel. It notes each process that opens it."""

    def __init__(self, store):
        with (store.path.parent / "processes").open("a") as file:
            print(os.getpid(), file=file)

    def warm_up(self):
        importlib.import_module("a_kernel").f()


@pytest.mark.slow
def test_a_worker_leaves_compiling_to_another_process_and_starts_none_once_that_is_done(
    kernel_returning, small_study, tmp_path, monkeypatch
):
    store = tmp_path / "x.zarr"
    sweep.run(sweep.load_study(small_study, analysis=lambda cell: {"x": 1.0}), store, workers=1)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    for processes in (2, 3):
        loaded = kernel_returning(1)
        with lock_store(store) as run_lock:
            opened(run_lock, pickle_work(Compiling))
            release(run_lock)
        assert loaded.stats.cache_hits
        assert not loaded.stats.cache_misses
        assert len((tmp_path / "processes").read_text().split()) == processes
