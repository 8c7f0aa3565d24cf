"""A checksum ties a result to its store and place, and no failure replaces one that passes it."""

import errno
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr
from distributed import LocalCluster

import sweep
from sweep.analyses.detection.computation import Detection
from sweep.results.kinds import CELL
from sweep.store.block import Block
from sweep.store.layout import Array, Status
from sweep.store.reading import Store
from sweep.study.grid import StudyWork
from tests.helpers import QUIET, assert_same_bits, run_here


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=1, processes=False, protocol="tcp", **QUIET) as running:
        yield running


@pytest.fixture
def every_cell_fails(monkeypatch):
    monkeypatch.setattr(StudyWork, "cell", lambda *_: 1 / 0)


def damaged(store):
    return len(sweep.status(store).attrs["damaged"])


def copy_results(source, target):
    opened = Store(source)
    for path in (*opened.shared_arrays, *opened.cell_arrays):
        for chunk in (source / path).glob("c.*"):
            shutil.copy(chunk, target / path)


@pytest.mark.slow
@pytest.mark.parametrize(
    "file",
    [
        "cells/status/c.0.0.0",
        "skies/azimuth_deg/c.0.0.0",
        "cells/reason/c.0.0.0",
    ],
)
@pytest.mark.parametrize("content", [None, b"junk"])
def test_results_outlast_the_loss_of_what_can_be_restored(
    small_study, small_store, store_copy, every_cell_fails, file, content
):
    (store_copy / file).unlink(missing_ok=True)
    if content:
        (store_copy / file).write_bytes(content)
    assert run_here(small_study, store_copy) == 0
    assert_same_bits(store_copy, small_store)


def test_a_corrupt_chunk_costs_only_its_own_cells(small_study, store_copy, monkeypatch):
    """The new model's results are in the same tiles as the others', in further chunks."""
    third = {"models.third": {"signals": "G:L1", "sigma_code_m": 1.0}}
    study = sweep.load_study(small_study, settings=third)
    run_here(study, store_copy)
    before = xr.open_zarr(store_copy, group="ionosphere")["ar"].load()
    (store_copy / "ionosphere/ar/c.1.0.0.0.0").write_bytes(b"junk")
    monkeypatch.setattr(StudyWork, "cell", lambda *_: 1 / 0)
    assert run_here(study, store_copy) == 3
    before.loc["third", "Delft"] = np.nan
    np.testing.assert_array_equal(xr.open_zarr(store_copy, group="ionosphere")["ar"], before)
    assert not damaged(store_copy)


def test_a_disk_that_fails_to_read_stops_the_run(
    small_study, small_store, store_copy, every_cell_fails, monkeypatch
):
    read = zarr.Array.__getitem__

    def faulty(array, region):
        if array.path == "ionosphere/ar":
            raise OSError(errno.EIO, "Input/output error")
        return read(array, region)

    with monkeypatch.context() as patch:
        patch.setattr(zarr.Array, "__getitem__", faulty)
        with pytest.raises(sweep.SweepError, match="Input/output error"):
            run_here(small_study, store_copy)
    assert_same_bits(store_copy, small_store)


def test_a_late_task_that_fails_keeps_what_its_twin_has_finished(
    small_study, small_store, tmp_path
):
    out = tmp_path / "x.zarr"
    run_here(small_study, out, tasks=0)
    store = Store(out)
    late = Block(store, store.tiles[0])
    run_here(small_study, out)
    late.set_cell((0, 0, 0), Status.FAILED, "out of memory", {})
    late.write()
    assert_same_bits(out, small_store)


def test_code_with_another_array_does_not_void_the_stored_checksums(
    small_study, small_store, store_copy, every_cell_fails, monkeypatch
):
    arrays = Detection.cell_arrays
    more = {"more": Array(CELL, "a further result")}
    monkeypatch.setattr(Detection, "cell_arrays", lambda *given: arrays(*given) | more)
    with pytest.raises(sweep.InputError, match="only one has cells/more"):
        run_here(small_study, store_copy)
    assert_same_bits(store_copy, small_store)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "cells"),
    [
        ({"seed": 8}, 12),
        ({"models.dual.sigma_code_m": 0.6}, 6),
        ({"faults.code_outlier.sizes": "0:12:7"}, 6),
        ({"times.step_minutes": 60}, 8),
        ({"orbits.exclude": ["G05"]}, 12),
        ({"name": "the same study"}, 0),
    ],
)
def test_tiles_of_another_study_are_found_and_mended(
    small_study, small_store, store_copy, tmp_path, settings, cells
):
    run_here(sweep.load_study(small_study, settings=settings), tmp_path / "other.zarr")
    copy_results(tmp_path / "other.zarr", store_copy)
    assert damaged(store_copy) == cells
    run_here(small_study, store_copy)
    assert_same_bits(store_copy, small_store)


def test_tiles_that_are_swapped_in_every_array_are_found(store_copy):
    for first in store_copy.glob("*/*/c.0.0.0*"):
        is_sky = first.parts[-3] == "skies"
        second = first.with_name(("c.1.0.0" if is_sky else "c.0.1.0") + first.name[7:])
        if second.exists():
            contents = first.read_bytes()
            first.write_bytes(second.read_bytes())
            second.write_bytes(contents)
    assert damaged(store_copy) == 12


def test_a_mapped_store_finds_results_of_other_code_and_says_how_to_mend_it(cluster, tmp_path):
    def times(factor, out):
        return sweep.map_grid(lambda a: {"v": a * factor}, {"a": [1, 2]}, out, cluster=cluster)

    times(2.0, tmp_path / "two.zarr")
    times(3.0, tmp_path / "three.zarr")
    copy_results(tmp_path / "three.zarr", tmp_path / "two.zarr")
    assert "call `map_grid` again" in sweep.status(tmp_path / "two.zarr").attrs["notes"][-1]
    assert times(2.0, tmp_path / "two.zarr")["v"].values.tolist() == [2, 4]


@pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:Object at .sweep")
def test_a_mapped_store_grows_by_a_fraction_beside_an_added_variable(cluster, tmp_path):
    def half(a):
        if (tmp_path / "gone").exists() and a != 2.5:
            raise FileNotFoundError
        return {"v": a / 2}

    out = tmp_path / "x.zarr"
    first = sweep.map_grid(half, {"a": [1, 2]}, out, cluster=cluster)
    (first * 2).rename(v="twice").to_zarr(out, group="results", mode="a")
    (tmp_path / "gone").touch()
    grown = sweep.map_grid(half, {"a": [1, 2, 2.5]}, out, cluster=cluster)
    assert (list(grown), grown["v"].values.tolist()) == (["v"], [0.5, 1, 1.25])
    np.testing.assert_array_equal(sweep.open_store(out)["results/twice"], [1, 2, np.nan])
