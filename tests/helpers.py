"""What several test modules need."""

import logging
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.engine.work import run_tile
from sweep.inputs.text import read_lines
from sweep.orbits.sp3 import TabulatedOrbits, parse_sp3
from sweep.store.audit import missing_work
from sweep.study.loading import as_study
from sweep.study.running import pickled_work_for, prepared

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests/data"
SWEEP = [sys.executable, "-m", "sweep"]

SMALL_STUDY = """
seed = 7
alpha = [0.01, 0.05]
precision = 0.01
cells_per_task = 8

[times]
start = 2023-02-19T00:00:00
step_minutes = 90
count = 3

[locations]
sites = [
    { name = "Delft", latitude_deg = 52.0, longitude_deg = 4.4 },
    { name = "Perth", latitude_deg = -32.0, longitude_deg = 115.9 },
]

[models.single]
signals = "G:L1"
sigma_code_m = 0.25

[models.dual]
signals = "G:L1+L5"
sigma_code_m = 0.5
faults = ["ionosphere"]

[faults]
code_outlier = { sizes = "0:6:7" }
ionosphere = { sizes = "0:0.06:13" }
"""

# For a LocalCluster.
QUIET = {
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "silence_logs": logging.CRITICAL,
}

# Makes the small study long enough to be disturbed while it runs.
LONGER = ["--set", "times.count=100", "--set", "times.step_minutes=10", "--set", "cells_per_task=4"]


def outside(name):
    """A path among the public files that are not in this repository, or skip the test."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, which is not part of the repository")
    return path


def some_slow(names, slow):
    """Return the names as a test's parameters, with those in `slow` marked as slow."""
    return [pytest.param(name, marks=pytest.mark.slow) if name in slow else name for name in names]


def code_records():
    """The CODE file's own records, with no interpolation."""
    path = outside("data/orbits/COD0MGXFIN_20230500000_01D_05M_ORB.SP3.gz")
    return TabulatedOrbits.from_records([parse_sp3(read_lines(path), path)])


def sky_file(name):
    return (DATA if name.startswith("gps_galileo") else ROOT / "workflows/skies") / f"{name}.csv"


def named_sky(name):
    return sweep.read_sky(sky_file(name))


def run_here(study, out, tasks=None, **options):
    """`sweep.run` without the seconds that a cluster takes to start. Returns the cells computed."""
    study = as_study(study)
    with prepared(study, out, **options) as (run_lock, _, store):
        tiles = list(missing_work(store))[:tasks]
        return sum(
            run_tile(run_lock, pickled_work_for(study), tile).cells_computed for tile in tiles
        )


def run_in_this_process(study, out=None, **_):
    """Stands in for `sweep.run` in examples."""
    out = out or Path(tempfile.mkdtemp(dir=".")) / "held.zarr"
    run_here(study, out)
    return sweep.open_store(out)


def assert_same_bits(first, second):
    """By xarray alone, so that it does not rest on our own `diff`."""
    trees = [xr.open_datatree(path, engine="zarr") for path in (first, second)]
    assert set(trees[0].children) == set(trees[1].children)
    for group in set(trees[0].children) - {"runs"}:
        one, other = (tree[group].to_dataset().load() for tree in trees)
        assert one.sizes == other.sizes
        other = other.sel({dim: one[dim] for dim in one.dims})
        for name in one.variables:
            np.testing.assert_array_equal(one[name], other[name], err_msg=f"{group}/{name}")


def start(*arguments, **options):
    """The command in a process group of its own, so that its workers can be signalled with it."""
    return subprocess.Popen(
        [*SWEEP, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        **options,
    )


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)


def finished_tiles(store):
    return len(list(store.glob("cells/status/c.*[0-9]")))
