"""Variables, coordinates and groups that a user adds to a store."""

import json
import zipfile

import numpy as np
import pytest
import xarray as xr
import zarr

import sweep
from sweep.results.reading import sound_tree
from sweep.store.reading import Store
from tests.helpers import ROOT, assert_same_bits, run_here

pytestmark = pytest.mark.filterwarnings(
    "ignore:Consolidated metadata", "ignore:The data type", "ignore:Object at .sweep"
)


def add_to(store, group="ionosphere", name="af"):
    """The variable is a copy, and so has all the attributes and the encoding of a result."""
    results = xr.open_zarr(store, group=group).load()
    mine = results[[name]].rename({name: "mine"})
    mine = mine.assign_coords(rank=("location", np.arange(results.sizes["location"]) + 0.5))
    mine.to_zarr(store, group=group, mode="a")
    xr.Dataset({"weight": ("k", [1.0, 2.0])}, attrs={"by": "me"}).to_zarr(store, group="notes")
    return mine["mine"]


@pytest.mark.slow
def test_readers_pass_over_what_was_added(cli, small_store, store_copy, tmp_path):
    mine = add_to(store_copy)
    for command in (["status"], ["verify"], ["diff", small_store]):
        assert cli(*command, store_copy).status == 0
    tree = sweep.open_store(store_copy)
    np.testing.assert_array_equal(tree["ionosphere/mine"], mine)
    for table in (sweep.summary_table, sweep.power_difference_table):
        assert table(store_copy).equals(table(small_store))
        assert table(tree).equals(table(small_store))
    assert "mine" in tree["ionosphere"]
    assert sound_tree(tree).encoding["source"] == str(store_copy)
    xr.testing.assert_identical(sound_tree(store_copy), sound_tree(small_store))


def test_a_run_mends_a_root_whose_attributes_xarray_has_replaced(small_study, store_copy):
    xr.Dataset({"scale": 3.0}, attrs={"project": "dykes"}).to_zarr(store_copy, mode="a")
    with pytest.raises(sweep.SweepError, match=r"replaced its attributes\. To mend it"):
        sweep.status(store_copy)
    assert run_here(small_study, store_copy) == 0
    tree = sweep.open_store(store_copy)
    assert (tree["scale"], tree.attrs["project"]) == (3, "dykes")


def test_a_rerun_and_growth_keep_what_was_added(small_study, store_copy, caplog):
    mine = add_to(store_copy)
    assert run_here(small_study, store_copy) == 0
    assert run_here(sweep.load_study(small_study, settings={"times.count": 4}), store_copy) == 4
    assert "ionosphere/mine must grow" in caplog.text
    for consolidated in (True, False):
        tree = xr.open_datatree(store_copy, engine="zarr", consolidated=consolidated)
        np.testing.assert_array_equal(tree["ionosphere/mine"][:, :, :3], mine)
        assert tree["ionosphere/mine"][:, :, 3].isnull().all()
        assert tree["ionosphere"].coords["rank"].values.tolist() == [0.5, 1.5]
        assert tree["notes/weight"].values.tolist() == [1, 2]
        assert (tree["notes"].attrs["by"], "fault" in tree["ionosphere"].attrs) == ("me", True)
    assert sweep.status(store_copy).attrs["complete"]


def test_an_array_that_xarray_cannot_open_is_left_out(small_study, small_store, store_copy):
    zarr.create_array(store_copy, name="cells/bare", data=np.arange(3))
    zarr.consolidate_metadata(store_copy)
    assert "bare" not in sweep.run(small_study, store_copy)["cells"]
    assert sweep.summary_table(store_copy).equals(sweep.summary_table(small_store))
    assert zarr.open_array(store_copy / "cells/bare")[:].tolist() == [0, 1, 2]


def test_a_run_does_not_overwrite_a_group_that_was_added(small_study, store_copy):
    xr.Dataset({"af": ("k", [1.0])}).to_zarr(store_copy, group="troposphere")
    settings = {
        "faults.troposphere.sizes": [0.1],
        "models.single.faults": ["code_outlier", "ionosphere"],
        "models.new": {"signals": "G:L1", "sigma_code_m": 1, "faults": ["troposphere"]},
    }
    with pytest.raises(sweep.InputError, match="has written troposphere"):
        run_here(sweep.load_study(small_study, settings=settings), store_copy)
    assert xr.open_zarr(store_copy, group="troposphere")["af"].values.tolist() == [1]


def test_a_group_that_xarray_has_written_anew_loses_nothing(small_study, small_store, store_copy):
    group = xr.open_zarr(store_copy, group="ionosphere").load()
    group.to_zarr(store_copy, group="ionosphere", mode="w")
    with pytest.raises(sweep.InputError, match="another program has written ionosphere/"):
        run_here(small_study, store_copy)
    assert_same_bits(store_copy, small_store)


@pytest.mark.slow
@pytest.mark.parametrize("release", sorted(ROOT.glob("tests/release/*.zip")), ids=lambda p: p.stem)
def test_a_store_of_an_earlier_release_knows_its_own_arrays(release, tmp_path, monkeypatch):
    zipfile.ZipFile(release).extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    before = json.loads((tmp_path / "detection.zarr/zarr.json").read_text())["attributes"]
    mine = add_to("detection.zarr")
    assert sweep.status("detection.zarr").attrs["complete"]
    longer = sweep.load_study("detection.toml", settings={"times.count": 3})
    cells = Store("detection.zarr").finished().size
    assert run_here(longer, "detection.zarr", accept_new_code=True) == cells // 2
    assert sweep.status("detection.zarr").attrs["complete"]
    tree = sweep.open_store("detection.zarr")
    assert tree.attrs["format_version"] == before["format_version"]
    np.testing.assert_array_equal(tree["ionosphere/mine"][:, :, :2], mine)
