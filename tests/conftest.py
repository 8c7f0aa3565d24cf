import logging
import os
import shutil
import signal
from contextlib import suppress
from types import SimpleNamespace

import matplotlib
import pytest
from hypothesis import settings

import sweep
from sweep.cli import main
from sweep.engine import isolation
from tests import helpers

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# A shell's background job ignores Ctrl-C, and the commands that tests start would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

RELEASED_STORES = (
    "test_a_study_gives",
    "test_a_store_",
    "test_a_significance",
    "test_stores",
)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="also run the tests marked as slow")


def pytest_itemcollected(item):
    """Mark the slow tests of tests/release, whose files stay as they are.

    Of the released stores, the quick tests keep the oldest one of the detection analysis.
    """
    of_stores = item.path.parent.name == "release" and item.name.startswith(RELEASED_STORES)
    if of_stores and "0.1.0-detection" not in item.name:
        item.add_marker(pytest.mark.slow)


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("is slow: run `make test-slow`, or give pytest --slow")


@pytest.fixture(autouse=True)
def trials_here(monkeypatch):
    """Saves each test the seconds that a process takes to start. `test_bad_cells` does without."""
    monkeypatch.setattr(isolation, "IsolatedProcess", lambda *_: None)


@pytest.fixture(scope="session")
def small_study(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "small.toml"
    path.write_text(helpers.SMALL_STUDY)
    return path


@pytest.fixture(scope="session")
def small_store(small_study, tmp_path_factory):
    """Finished, and shared between tests: do not write to it."""
    path = tmp_path_factory.mktemp("store") / "small.zarr"
    helpers.run_here(small_study, path)
    return path


@pytest.fixture(scope="session")
def undisturbed(small_study, tmp_path_factory):
    """The small study with `LONGER`, run in peace."""
    path = tmp_path_factory.mktemp("undisturbed") / "x.zarr"
    settings = {"times.count": 100, "times.step_minutes": 10, "cells_per_task": 400}
    helpers.run_here(sweep.load_study(small_study, settings=settings), path)
    return path


@pytest.fixture
def store_copy(small_store, tmp_path):
    return shutil.copytree(small_store, tmp_path / "copy.zarr")


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command line in this process."""
    log = logging.getLogger("sweep")
    for name in ("handlers", "propagate", "level"):
        monkeypatch.setattr(log, name, getattr(log, name))
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*arguments):
        with pytest.raises(SystemExit) as stopped:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stopped.value.code, out=out, err=err)

    return run


@pytest.fixture
def start():
    """Starts the command in the background, and leaves nothing of it running."""
    processes = []

    def run(*arguments, **options):
        processes.append(helpers.start(*arguments, **options))
        return processes[-1]

    yield run
    for process in processes:
        if process.poll() is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.communicate()
