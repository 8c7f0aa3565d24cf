"""`map_grid`, and studies built in Python."""

import enum
import subprocess
import sys
import tracemalloc
import warnings
from datetime import date, datetime, timedelta, timezone
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.engine.grid_axes import checked_grid
from sweep.engine.map_grid import mapped_results
from sweep.engine.preparing import check_growth
from sweep.store.reading import Store
from tests.helpers import assert_same_bits, named_sky, run_here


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
        ({"a": np.ma.masked_equal([1, 2], 2)}, "masked"),
        ({"a": pd.Series([1, None], dtype="Int64")}, "missing"),
        ({"a": pd.to_datetime(["2024-01-01", None])}, "missing"),
        ({"a": pd.to_datetime(["2024-01-01 00:00:00.000000001"])}, "microseconds"),
        ({"a": [np.timedelta64(1, "s")]}, "give names"),
        ({"a": [Decimal("0.1")]}, "give names"),
        ({"a": [True, 2]}, "all numbers"),
        ({"a": [np.int64(2**53 + 1), 0.5]}, "too large"),
        ({"a": range(10**9)}, "at most"),
        ({"a": range(10**30)}, "at most"),
        ({"a": range(10**8), "b": range(10**8)}, "number of cells"),
        ({"b": [1]}, "cannot be called with b"),
        ({"status": [1]}, "cannot be called 'status'"),
    ],
)
def test_a_bad_grid_is_refused_by_name(grid, words):
    with pytest.raises(sweep.InputError, match=words):
        sweep.map_grid(lambda a: {"x": a}, grid)


class System(str, enum.Enum):  # noqa: UP042
    GPS = "gps"
    GALILEO = "galileo"


def shown(a):
    return {"seen": f"{type(a).__name__} {a}"}


@pytest.mark.parametrize(
    "values",
    [
        list(System),
        list(enum.IntEnum("Band", ["L1", "L5"])),
        pd.date_range("2023-10-29 00:30", periods=4, freq="h", tz="Europe/Amsterdam"),
        [datetime(2023, 1, 1, tzinfo=timezone(timedelta(hours=-3.5))), datetime(2023, 1, 2)],
        [date(2023, 2, 19), date(2023, 2, 20)],
        [1, 2.5, 3.0],
    ],
)
def test_the_function_gets_the_values_of_a_plain_loop(client, values):
    result = sweep.map_grid(shown, {"a": values}, cluster=client)
    assert result["seen"].values.tolist() == [shown(each)["seen"] for each in values]


def test_a_store_remembers_the_types_of_its_values(client, tmp_path):
    def both(system, t):
        return {"seen": f"{system.name} {t.day} {t.hour}"}

    out, noon = tmp_path / "x.zarr", pd.date_range("2023-02-19 12:00", periods=2, tz="Asia/Tokyo")
    sweep.map_grid(both, {"system": [System.GPS], "t": noon[:1]}, out, cluster=client)
    sweep.map_grid(both, {"system": [System.GALILEO], "t": noon[1:]}, out, cluster=client)
    seen = sweep.open_store(out)["results/seen"]
    assert seen.sel(system="gps").values.tolist() == ["GPS 19 12", "GPS 20 12"]
    assert sweep.verify(out, run_code=both).attrs["verdict"] == "same to the bit"
    with pytest.raises(sweep.InputError, match="another time zone"):
        sweep.map_grid(both, {"system": [System.GPS], "t": noon.tz_convert("UTC")}, out)


def test_an_axis_of_integers_grows_by_a_fraction(client, tmp_path):
    sweep.map_grid(shown, {"a": [1, 2]}, tmp_path / "x.zarr", cluster=client)
    result = sweep.map_grid(shown, {"a": [2.5, 2]}, tmp_path / "x.zarr", cluster=client)
    assert result["seen"].values.tolist() == ["float 2.5", "int 2"]
    assert sweep.verify(tmp_path / "x.zarr", run_code=True).attrs["verdict"] == "same to the bit"


def test_growth_warns_of_cells_that_were_not_asked_for_and_keeps_to_the_limit(
    client, tmp_path, caplog
):
    def grow(a, b, **options):
        grid = {"a": range(a), "b": range(b)}
        sweep.map_grid(lambda a, b: {"x": a}, grid, tmp_path / "x.zarr", cluster=client, **options)

    grow(3, 1)
    grow(4, 1)
    assert not caplog.messages
    grow(1, 3)
    assert "at least 6 cells beyond the 3" in caplog.text
    with pytest.raises(sweep.InputError, match="would grow to 120,000,000 cells"):
        check_growth(Store(tmp_path / "x.zarr"), [1, 30_000_000], [4, 30_000_000])
    check_growth(Store(tmp_path / "x.zarr"), [3000, 3000], [3000, 3000])
    assert "keeps the size of its first run's tasks" in caplog.text


def test_one_failed_cell_leaves_the_results_in_the_store(client, tmp_path):
    def large(a):
        return {"x": np.full(100_000, 1 / a), "n": np.full(100_000, a)}

    out = tmp_path / "x.zarr"
    with pytest.warns(UserWarning, match="1 of 40 cells"):
        sweep.map_grid(large, {"a": range(40)}, out, cluster=client)
    for first, kind in ((0, "f"), (1, "i")):
        tracemalloc.start()
        with warnings.catch_warnings(action="ignore"):
            result = mapped_results(Store(out), checked_grid({"a": range(first, 40)}))
        held, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert held < result.nbytes / 10
        assert (result["n"].dtype.kind, result["n"].sel(a=7)[5].item()) == (kind, 7)


@pytest.mark.slow
def test_the_cached_functions_of_a_notebook_reach_other_processes():
    notebook = """
import functools, sweep
@functools.cache
def fibonacci(k): return k if k < 2 else fibonacci(k - 1) + fibonacci(k - 2)
class Scale:
    @functools.cached_property
    def factor(self): return 10
    @functools.lru_cache(maxsize=2)
    def of(self, k): return self.factor * k
@functools.lru_cache
def f(k): return {"v": Scale().of(fibonacci(k))}
print(sweep.map_grid(f, {"k": [6, 40]}, workers=1, cell_timeout_s=100)["v"].values.tolist())
"""
    printed = subprocess.check_output([sys.executable, "-c", notebook], text=True)
    assert printed.strip() == "[80, 1023341550]"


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
