"""Tables and figures of a store with axes, and of a tree that a user has opened."""

import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import sweep
from sweep.report.assumptions import assumed
from sweep.report.page import catalogue
from sweep.report.settings import tables
from sweep.results import reading
from sweep.results.overview import Overview
from sweep.results.reading import Results

AXES = {"sigma_code_m": [0.3, 0.15], "mask_deg": [5, 25, 10]}
MODELS = {"single": {"signals": "G:L1"}, "dual": {"signals": "G:L1+L5", "faults": ["ionosphere"]}}
FAULTS = {
    "code_outlier": {"sizes": "0:6:4", "satellite": "each"},
    "ionosphere": {"sizes": "0:0.2:5"},
}
KEYS = {"precision": 0.05, "alpha": [0.01, 0.1], "faults": FAULTS, "cells_per_task": 40}
TABLES = (sweep.power_difference_table, sweep.detectable_size_table, sweep.summary_table)


@pytest.fixture(scope="module")
def swept(store_of):
    return store_of(**KEYS, models=MODELS, axes=AXES)


@pytest.fixture(scope="module")
def listed(store_of):
    return store_of(**KEYS, models={name: keys | AXES for name, keys in MODELS.items()})


def assert_same_rows(one, other):
    assert len(one)
    labels = [name for name in one if name in ("fault", "group", "variable", "alpha", "size_m")]
    labels += [name for name in ("model", *AXES, "location", "time", "satellite") if name in one]
    one, other = (t.sort_values(labels, kind="stable", ignore_index=True) for t in (one, other))
    pd.testing.assert_frame_equal(one, other, check_like=True, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("table", "by"), list(zip(TABLES, ["success_rate", "mask_deg", ["time", *AXES]], strict=True))
)
def test_an_axis_gives_the_tables_of_the_key_listed_in_the_models(swept, listed, table, by):
    assert_same_rows(table(swept, by=by), table(listed, by=by))


def test_rows_are_of_each_value_of_the_axes_or_say_what_they_pool(swept):
    apart = sweep.detectable_size_table(swept, alpha=0.01)
    assert len(apart[["model", *AXES]].drop_duplicates()) == 12
    assert not any("pool" in note for note in apart.attrs["notes"])
    pooled = sweep.detectable_size_table(swept, by=["model", "mask_deg"])
    assert set(pooled["model"]) == set(MODELS)
    assert [note for note in pooled.attrs["notes"] if "pool" in note] == [
        "The rows pool all values of sigma_code_m: 0.3, 0.15. `--by sigma_code_m` sets them apart."
    ]
    with pytest.raises(sweep.InputError, match="no axis sigma_code_m"):
        sweep.paper_table(swept)


def test_tables_by_an_axis_and_time_are_those_of_xarray(swept, monkeypatch):
    monkeypatch.setattr(reading, "_MOST_VALUES_AT_ONCE", 100)
    ar = xr.open_datatree(swept, engine="zarr")["ionosphere/ar"].astype(float)
    labels = ["model", "mask_deg", "time", "alpha", "size_m"]
    table = sweep.summary_table(swept, by=labels[:3]).query("group == 'ionosphere'")
    means = table[table["variable"] == "ar"].set_index(labels)["mean"]
    expected = ar.mean(["location", "sigma_code_m"]).to_series().reorder_levels(labels)
    assert len(means) == len(expected)
    np.testing.assert_allclose(means, expected.loc[means.index], rtol=1e-12)
    rows = sweep.power_table(swept).query("fault == 'ionosphere'").set_index(list(ar.dims))
    np.testing.assert_array_equal(rows["ar"].loc[ar.to_series().index], ar.to_series())


@pytest.mark.slow
def test_the_report_states_each_value_of_an_axis(swept, listed, tmp_path):
    ours, theirs = (tables(Results(path)) for path in (swept, listed))
    assert_same_rows(ours["Models"], theirs["Models"])
    settings = ours["Settings"].set_index("setting")["value"]
    assert settings["axes.mask_deg"] == "5, 25, 10"
    assert "model.mask_deg" not in settings
    assert "mask_deg = 5, 25, 10." in assumed(Results(swept))["Axes"][1]
    label = "dual mask_deg=25 sigma_code_m=0.15"
    views = [Overview(Results(path), None, 0.8, None, label) for path in (swept, listed)]
    figures = [{entry.name: entry for entry in catalogue(view)} for view in views]
    assert "sigma_code_m, mask_deg are pooled" in figures[0]["power_difference"].caption
    for name in ("power_functions", "map_ionosphere"):
        assert figures[0][name].render("png") == figures[1][name].render("png")


@pytest.mark.slow
@pytest.mark.parametrize("table", [*TABLES, sweep.power_table])
def test_a_part_of_a_tree_gives_the_tables_of_that_part_run_alone(swept, alone, table):
    part = sweep.open_store(swept).sel(mask_deg=[25], sigma_code_m=[0.15]).isel(time=[0])
    assert_same_rows(table(part), table(alone))


@pytest.fixture(scope="module")
def alone(store_of):
    axes = {"sigma_code_m": [0.15], "mask_deg": [25]}
    return store_of(**KEYS, models=MODELS, axes=axes, times={"count": 1})


@pytest.mark.slow
def test_a_tree_in_memory_needs_no_store_and_gives_its_own_values(swept, tmp_path):
    copy = shutil.copytree(swept, tmp_path / "x.zarr")
    tree = sweep.open_store(copy).sel(location=["Perth"], alpha=[0.1]).isel(time=[0]).load()
    shutil.rmtree(copy)
    tree["ionosphere/ar"] = tree["ionosphere/af"]
    gains = sweep.power_difference_table(tree, by="fault").set_index("fault")
    assert gains.loc["ionosphere", ["mean_power_difference", "alpha"]].tolist() == [0, 0.1]
    sweep.write_report(tree, tmp_path / "x.html")
    page = (tmp_path / "x.html").read_text(encoding="utf-8")
    assert "Perth" in page
    assert "Delft" not in page


@pytest.mark.parametrize(
    ("cut", "message"),
    [
        (lambda tree: tree.sel(location="Perth"), "lost the dimension location"),
        (lambda tree: tree.sel(mask_deg=5, drop=True), "lost the dimension mask_deg"),
        (lambda tree: tree.sel(alpha=0.1, drop=True), "needs the dimension alpha"),
        (
            lambda tree: tree.assign(
                cells=tree["cells"].copy().assign(status=tree["cells/status"] / 1)
            ),
            "masked",
        ),
        (lambda tree: tree.isel(time=[0, 0]), "each once"),
        (lambda tree: tree["ionosphere"], "not a gnss-sweep store"),
        (lambda tree: tree["ionosphere"].to_dataset(), "is a Dataset"),
        (lambda tree: tree.assign(cells=tree["cells"].isel(time=[1])), "differ along time"),
    ],
)
def test_a_tree_that_no_longer_describes_cells_is_refused(swept, cut, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.power_difference_table(cut(sweep.open_store(swept)))


def test_the_tree_of_a_damaged_store_is_refused(swept, tmp_path):
    copy = shutil.copytree(swept, tmp_path / "x.zarr")
    next(copy.glob("ionosphere/ar/c.*")).unlink()
    with pytest.raises(sweep.SweepError, match="damaged"):
        sweep.summary_table(xr.open_datatree(copy, engine="zarr").isel(time=[0]))


def test_the_results_of_map_grid_are_summarised_by_its_axes(tmp_path):
    grid = {"time": [1, 2, 6], "fault": [10, 20]}
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with Client(processes=False, threads_per_worker=1, set_as_default=False, **options) as client:
        sweep.map_grid(
            lambda time, fault: {"y": time * fault}, grid, tmp_path / "x.zarr", cluster=client
        )
    table = sweep.summary_table(tmp_path / "x.zarr", by="fault")
    assert table[["fault", "mean"]].to_numpy().tolist() == [[10, 30], [20, 60]]
    assert "pool all values of time: 1, 2, 6" in table.attrs["notes"][0]
    assert sweep.summary_table(tmp_path / "x.zarr")["mean"].tolist() == [15, 30, 90]
    with pytest.raises(sweep.InputError, match="map_grid"):
        sweep.write_report(tmp_path / "x.zarr", tmp_path / "x.html")
