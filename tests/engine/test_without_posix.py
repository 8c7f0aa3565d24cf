"""Windows lacks these modules, functions and signals, and only SLURM may need them."""

import os
import subprocess

import pytest

import sweep
from tests.helpers import SWEEP, assert_same_bits

# These go by the platform's name, not by what it has, and so are loaded first.
WITHOUT = """
import asyncio, locket, multiprocessing.popen_spawn_posix, os, psutil, signal, subprocess, sys
from multiprocessing import resource_tracker

resource_tracker._HAVE_SIGMASK = False
sys.modules["fcntl"] = sys.modules["resource"] = None
del signal.SIGHUP, signal.SIGBUS, signal.pthread_sigmask
del os.pwrite, os.sched_getaffinity, os.killpg
"""


@pytest.mark.slow
def test_a_run_with_a_time_limit_and_its_table_need_none_of_them(
    small_study, small_store, tmp_path
):
    (tmp_path / "sitecustomize.py").write_text(WITHOUT)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    out = tmp_path / "a.zarr"
    run = ["run", small_study, "--out", out, "--workers", "1", "--cell-timeout", "600"]
    printed = ""
    for arguments in (run, ["status", out], ["table", out]):
        done = subprocess.run(
            [*SWEEP, *map(str, arguments)],
            env=os.environ | {"PYTHONPATH": path},
            capture_output=True,
            text=True,
            check=False,
        )
        assert done.returncode == 0, done.stderr
        printed += done.stderr
    assert "lock files are used" in printed
    assert sweep.status(out).attrs["complete"]
    assert_same_bits(out, small_store)
