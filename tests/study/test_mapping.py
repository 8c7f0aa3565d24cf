"""`map_grid`, and studies built in Python."""

import sys
from datetime import datetime
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import sweep
from tests.helpers import assert_same_bits, named_sky, run_here


@pytest.fixture(scope="module")
def client():
    """In this process, which saves each test the start of a cluster."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with Client(processes=False, threads_per_worker=1, set_as_default=False, **options) as opened:
        yield opened


def describe(a, b):
    wave = xr.DataArray(a * np.array([1.0, 2.0]), {"k": ["x", "y"]}, "k", attrs={"units": "m"})
    return {"sum": a + len(b), "label": f"{a}{b}", "odd": a % 2 == 1, "wave": wave}


def test_a_function_from_a_notebook_is_mapped_with_no_store():
    scale = 10
    result = sweep.map_grid(lambda a, b: {"x": scale * a + b}, {"a": [1, 2], "b": [0.5]}, workers=1)
    assert result["x"].values.tolist() == [[10.5], [20.5]]
    assert list(result) == ["x"]


def test_numbers_text_and_arrays_come_back_labelled(client):
    result = sweep.map_grid(describe, {"a": range(3), "b": ["p", "qq"]}, cluster=client)
    assert result["sum"].values.tolist() == [[1, 2], [2, 3], [3, 4]]
    assert (result["sum"].dtype, result["odd"].dtype) == (np.int64, bool)
    assert result["label"].sel(a=2, b="qq").item() == "2qq"
    assert result["wave"].sel(a=2, b="p", k="y").item() == 4
    assert result["wave"].units == "m"


def test_a_store_resumes_grows_and_verifies(client, tmp_path, cli):
    out, done = tmp_path / "x.zarr", []
    sweep.map_grid(describe, {"a": [2, 1], "b": ["p"]}, out, cluster=client)
    wider = {"b": ["qq", "p"], "a": [0, 1, 2]}
    result = sweep.map_grid(
        describe, wider, out, cluster=client, progress=lambda *n: done.append(n)
    )
    assert done[-1] == (4, 4)
    assert result["sum"].dims == ("b", "a")
    assert result["sum"].values.tolist() == [[2, 3, 4], [1, 2, 3]]
    assert sweep.map_grid(describe, {"a": [1], "b": ["p"]}, out)["sum"].item() == 2
    assert cli("status", out).status == 0
    assert "6 random cells were recomputed: same" in cli("verify", out, "--run-code").out
    assert "map_grid" in cli("run", out, "--out", tmp_path / "y.zarr").err
    sweep.map_grid(describe, wider, tmp_path / "y.zarr", cluster=client)
    assert sweep.diff(out, tmp_path / "y.zarr").attrs["verdict"] == "same to the bit"


def test_other_code_or_axes_are_refused(client, tmp_path, small_store):
    def scaled(factor):
        return lambda a: {"x": factor * a}

    out = tmp_path / "x.zarr"
    sweep.map_grid(scaled(2), {"a": [1]}, out, cluster=client)
    with pytest.raises(sweep.InputError, match="accept_new_code"):
        sweep.map_grid(scaled(3), {"a": [1, 2]}, out, cluster=client)
    mixed = sweep.map_grid(scaled(3), {"a": [1, 2]}, out, cluster=client, accept_new_code=True)
    assert mixed["x"].values.tolist() == [2, 6]
    for grid, path, words in [
        ({"b": [1]}, out, "has the axes a, not b"),
        ({"a": ["x"]}, out, "the axis a"),
        ({"a": [1]}, small_store, "holds a study"),
    ]:
        with pytest.raises(sweep.InputError, match=words):
            sweep.map_grid(lambda **_: {"x": 1}, grid, path)


def test_a_failed_cell_is_nan_with_a_warning_and_its_reason(client):
    def fragile(a):
        return {"n": 6 // a, "ok": True, "text": "t"}

    with pytest.warns(UserWarning, match="1 of 3 cells .* ZeroDivisionError"):
        result = sweep.map_grid(fragile, {"a": [0, 2, 3]}, cluster=client)
    np.testing.assert_array_equal(result["n"], [np.nan, 3, 2])
    assert result.to_dataframe().loc[0, ["n", "ok", "text"]].isna().all()
    assert result["reason"].values[0].startswith("ZeroDivisionError")


def test_a_whole_number_in_one_cell_does_not_cut_the_others(client):
    result = sweep.map_grid(lambda a: {"x": max(0, a)}, {"a": [-1, 0.5]}, cluster=client)
    assert result["x"].values.tolist() == [0, 0.5]
    with pytest.warns(UserWarning, match="too large a whole number"):
        sweep.map_grid(lambda a: {"x": 3**a}, {"a": [1, 36]}, cluster=client)


def test_times_and_truth_values_make_axes(client):
    grid = {"when": pd.date_range("2024-01-31", periods=2), "on": [True, False]}
    result = sweep.map_grid(lambda when, on: {"x": when.month * on}, grid, cluster=client)
    assert result["x"].sel(when="2024-02-01").values.tolist() == [2, 0]


@pytest.mark.parametrize(
    ("grid", "words"),
    [
        ({}, "number of axes"),
        ({"a": 3}, "must be a list"),
        ({"a": "abc"}, "must be a list"),
        ({"a": []}, "one value or more"),
        ({"a": [1, "x"]}, "all numbers"),
        ({"a": [(1, 2)]}, "give names"),
        ({"a": [1, 1.0]}, "each value once"),
        ({"a": [1, np.nan]}, "NaN"),
        ({"b": [1]}, "cannot be called with b"),
        ({"status": [1]}, "cannot be called 'status'"),
    ],
)
def test_a_bad_grid_is_refused_by_name(grid, words):
    with pytest.raises(sweep.InputError, match=words):
        sweep.map_grid(lambda a: {"x": a}, grid)


def test_results_too_large_for_memory_need_a_store():
    with pytest.raises(sweep.InputError, match="Give an out"):
        sweep.map_grid(lambda a: {"x": np.zeros(100_000)}, {"a": range(10_000)})


OBJECTS = {
    "precision": np.float64(0.02),
    "times": [datetime(2023, 2, 19, 4), np.datetime64("2023-02-19T06:00")],
    "locations": [sweep.Location(52, 4.4, name="Delft")],
    "horizon": sweep.Street(60, 10, 45),
    "models": {"long": sweep.Model("G:L1+L2", 0.3, mask_deg=5, sigma_troposphere_m=np.inf)},
    "faults": {"jump": {"fault": sweep.Fault("code_outlier"), "sizes": np.linspace(0, 4, 3)}},
}
WRITTEN = """precision = 0.02
times.at = [2023-02-19T04:00:00, 2023-02-19T06:00:00]
locations.sites = [{ name = "Delft", latitude_deg = 52, longitude_deg = 4.4 }]
horizon = { width_m = 60, height_m = 10, direction_deg = 45 }
models.long = { signals = "G:L1+L2", sigma_code_m = 0.3, mask_deg = 5, sigma_troposphere_m = inf }
faults.jump = { kind = "code_outlier", sizes = [0, 2, 4] }"""


def test_a_study_of_objects_is_the_study_of_its_file(tmp_path, client):
    (tmp_path / "s.toml").write_text(WRITTEN)
    run_here(tmp_path / "s.toml", tmp_path / "file.zarr")
    tree = sweep.run(OBJECTS, cluster=client)
    np.testing.assert_array_equal(
        tree["jump/ar"], sweep.open_store(tmp_path / "file.zarr")["jump/ar"]
    )
    sweep.save_study(sweep.load_study(OBJECTS), tmp_path / "saved.toml")
    run_here(tmp_path / "saved.toml", tmp_path / "saved.zarr")
    assert_same_bits(tmp_path / "file.zarr", tmp_path / "saved.zarr")


@pytest.mark.parametrize("name", sweep.shipped().query("kind == 'workflow'")["name"])
def test_a_saved_study_loads_as_it_was(tmp_path, name):
    study = sweep.load_study(name, times=1, settings={"seed": 5})
    sweep.save_study(study, tmp_path / "s.toml")
    assert sweep.load_study(tmp_path / "s.toml").definition == study.definition


def test_a_store_and_a_table_of_a_sky_are_saved_too(small_store, tmp_path):
    fixed = {key: OBJECTS[key] for key in ("models", "faults")}
    fixed["skies"] = {'a "b"': named_sky("gps_galileo_real_l5")}
    for source in (small_store, fixed):
        study = sweep.load_study(source)
        sweep.save_study(study, tmp_path / "s.toml", overwrite=True)
        assert sweep.load_study(tmp_path / "s.toml").definition == study.definition
    with pytest.raises(sweep.InputError, match="exists already"):
        sweep.save_study(sweep.load_study(OBJECTS), tmp_path / "s.toml")
    with pytest.raises(sweep.InputError, match="cannot be imported"):
        sweep.save_study(sweep.load_study(OBJECTS | {"analysis": lambda cell: {}}), tmp_path / "t")


def test_a_model_without_a_mask_is_named(caplog):
    sweep.load_study(OBJECTS | {"models": {"open": sweep.Model("G:L1", 0.3)}})
    assert "down to the horizon" in caplog.text


def test_a_notebook_gets_one_bar_that_is_updated(client, monkeypatch):
    shown = []

    def display(content, **_):
        shown.append(content)
        return SimpleNamespace(update=lambda content, **_: shown.__setitem__(0, content))

    shell = SimpleNamespace(kernel=object())
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    sweep.map_grid(lambda a: {"x": a}, {"a": range(70)}, cluster=client)
    assert [each["text/plain"] for each in shown] == ["70/70 cells"]
