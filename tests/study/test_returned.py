"""The labels, missing values and types of what a user's function returns."""

import functools
from collections import namedtuple
from dataclasses import replace
from datetime import date
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.engine import user_outputs as module
from sweep.engine.isolation import Trials
from sweep.engine.user_outputs import Returned
from tests.helpers import run_here

NAN = np.nan
SATELLITES = ["G01", "G02", "E11", "C06"]


@pytest.fixture(autouse=True)
def _trials_in_this_process(monkeypatch):
    monkeypatch.setattr(module, "Trials", functools.partial(Trials, isolated=False))


def laid_out(*results):
    trials = [("", lambda each=each: each) for each in results]
    return Returned.of(trials, ["a"], None, None, whole_kinds=["int64"])


def stored(returned, result):
    """Return a cell as it is stored, with the store's labels."""
    values = returned.result(result).values
    labels = {k: v.values for k, v in returned.arrays.items() if v.values is not None}
    arrays = {}
    for name, array in returned.arrays.items():
        if name not in labels:
            shape = [len(labels[dim]) for dim in array.dims]
            arrays[name] = array.dims, np.broadcast_to(values[f"results/{name}"], shape)
    return xr.Dataset(arrays, labels)


def as_array(table):
    return xr.DataArray(table.to_numpy(), {"sat": list(table.index), "band": list(table.columns)})


# Each wraps a table, and finds the value of a satellite and a band in the result.
FORMS = {
    "Series": (lambda t: t["L5"], lambda r, s: r[s]),
    "DataFrame": (lambda t: t, lambda r, s: r["L5"].sel(row=s)),
    "DataArray": (as_array, lambda r, s: r["value"].sel(sat=s, band="L5")),
    "Dataset": (lambda t: as_array(t).to_dataset("band"), lambda r, s: r["L5"].sel(sat=s)),
    "a Series": (lambda t: {"x": t["L5"]}, lambda r, s: r["x"].sel(x_0=s)),
    "a dict": (lambda t: {"x": t["L5"].to_dict()}, lambda r, s: r["x"].sel(x_0=s)),
    "a DataFrame": (lambda t: {"x": t}, lambda r, s: r["x"].sel(x_0=s, x_1="L5")),
    "two levels": (lambda t: {"x": t.unstack()}, lambda r, s: r["x"].sel(x_0=f"L5, {s}")),
    "a list of Series": (
        lambda t: {"x": [t["L1"].sort_values(), t["L5"]]},
        lambda r, s: r["x"].sel(x_0=1, x_1=s),
    ),
    "two DataArrays": (
        lambda t: {"y": as_array(t)[::-1], "x": as_array(t).T},
        lambda r, s: r["x"].sel(sat=s, band="L5"),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_permuting_the_returned_labels_changes_no_result(form):
    wrap, find = FORMS[form]
    rng = np.random.default_rng(23)

    def shuffled(table):
        return wrap(table.iloc[rng.permutation(4), rng.permutation(3)])

    for _ in range(5):
        first, table = (
            pd.DataFrame(rng.normal(size=(4, 3)), SATELLITES, ["L1", "L2", "L5"]) for _ in "12"
        )
        returned = laid_out(shuffled(first))
        result = stored(returned, shuffled(table))
        xr.testing.assert_identical(result, stored(returned, wrap(table)))
        assert [find(result, each).item() for each in SATELLITES] == table["L5"].tolist()


@pytest.mark.parametrize(
    "labels",
    [
        [0, 1, 2],
        [7, 3, 5],
        [0.1, 0.05, 0.01],
        pd.date_range("2023-02-19", periods=3, tz="Asia/Tokyo"),
        pd.to_timedelta([1, 2, 3], "s"),
        pd.CategoricalIndex(["a", "b", "c"]),
        pd.interval_range(0, 3),
    ],
)
def test_labels_of_any_type_are_aligned(labels):
    series = pd.Series([1, 2, 3], labels)
    returned = laid_out({"x": series})
    assert stored(returned, {"x": series.iloc[[2, 0, 1]]})["x"].values.tolist() == [1, 2, 3]
    np.testing.assert_array_equal(stored(returned, {"x": series.iloc[[2, 0]]})["x"], [1, NAN, 3])


@pytest.mark.parametrize(
    ("first", "later", "words"),
    [
        (pd.Series({"G01": 1, "G02": 2}), pd.Series({"G01": 1, "G03": 2}), "did not have G03"),
        (pd.Series({"G01": 1, "G02": 2}), pd.Series([1, 2], ["G01", "G01"]), "repeated"),
        (pd.Series({"G01": 1, "G02": 2}), [1, 2], "labels of x differ"),
        ([1, 2], pd.Series({"G01": 1, "G02": 2}), "did not have G01"),
        ([1, 2], pd.Series([1]), "Pad it"),
        ([1, 2], 1, "dimensions"),
        ("none", 1.5, "text for another cell"),
        (1.5, "none", "here it is text"),
        (1, 2**53 + 1, "too large"),
        (1, np.uint64(2**64 - 1), "too large"),
        (1.0, 10**30, "too large"),
        (2**60, 0.5, "whole for another cell"),
        (True, None, "here it is missing"),
        (1.0, 1j, "complex"),
        (1.0, pd.Timestamp("2023-02-19", tz="UTC"), "Return a time as"),
        ([1, 2], [1, "a"], "both numbers and text"),
        ([[1, 2]], [[1, 2], [3]], "differ in length"),
    ],
)
def test_a_result_that_the_store_would_change_fails_its_cell(first, later, words):
    with pytest.raises(sweep.SweepError, match=words):
        laid_out({"x": first}).result({"x": later})


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        (np.ma.masked_equal([1.5, -9.0], -9), [1.5, NAN]),
        (np.ma.masked_equal([1, -9], -9), [1, NAN]),
        (np.ma.array([True, True], mask=[0, 1]), [1, NAN]),
        (np.ma.array(["a", "b"], mask=[0, 1]), ["a", ""]),
        ([np.ma.masked_equal([1, -9], -9)], [[1, NAN]]),
        (("k", np.ma.masked_equal([1, -9], -9)), [1, NAN]),
        (pd.array([1, None]), [1, NAN]),
        (pd.Series([True, None], dtype="boolean"), [1, NAN]),
        (pd.Series(["a", None]), ["a", ""]),
        ([1, None, pd.NA, pd.NaT], [1, NAN, NAN, NAN]),
        ([1, np.ma.masked], [1, NAN]),
        ((1.0, 2, 3), [1, 2, 3]),
        (("G01", "G02"), ["G01", "G02"]),
        (namedtuple("Point", "east north")(1, 2), [1, 2]),
        (Decimal("0.25"), 0.25),
        (2**60 + 1, 2**60 + 1),
        ([2**63 + 1, 1], ["9223372036854775809", "1"]),
        (date(2023, 2, 19), "2023-02-19"),
        (Path("a"), "a"),
    ],
)
def test_values_keep_their_meaning(value, expected):
    np.testing.assert_equal(
        stored(laid_out({"x": value}), {"x": value})["x"].values.tolist(), expected
    )


@pytest.mark.parametrize(
    "nothing", [None, NAN, pd.NA, pd.NaT, np.ma.masked, np.datetime64("NaT"), []]
)
def test_a_missing_first_result_does_not_fix_the_type(nothing):
    empty = dict.fromkeys(["x", "text", "ok"], nothing)
    full = {"x": pd.Series({"G01": 2.5}), "text": "fixed", "ok": True}
    returned = laid_out(empty, full)
    assert stored(returned, empty)[["x", "ok"]].to_dataarray().isnull().all()
    assert stored(returned, full).sel(x_0="G01").to_pandas().tolist() == [2.5, "fixed", 1]


def test_an_older_store_is_continued_only_while_its_labels_keep_their_order():
    series = pd.Series({"G02": 1.0, "G01": 2.0})
    older = laid_out({"x": [1.0, 2.0], "text": "None"})
    older = replace(older, first_cells=(lambda: {"x": series},))
    result = stored(older, {"x": 2 * series, "text": 1.5})
    assert (result["x"].values.tolist(), result["text"].item()) == ([2, 4], "1.5")
    with pytest.raises(sweep.SweepError, match="stored it by position"):
        older.result({"x": series.sort_index(), "text": ""})


def test_map_grid_gives_back_each_type_and_nan_for_what_is_missing(client, caplog):
    def function(a):
        elapsed = xr.DataArray(a + 0.5, attrs={"units": "s since start"})
        given = {"n": 3, "ok": True, "text": "t", "empty": ""}
        return (given if a else dict.fromkeys(given)) | {"elapsed": elapsed, "on": a > 1, "no": ""}

    result = sweep.map_grid(function, {"a": [1, 0, 2]}, cluster=client)
    assert result[["n", "ok", "text"]].isnull().to_dataarray().values.tolist() == [[0, 1, 0]] * 3
    assert result["empty"].values[[0, 2]].tolist() + result["no"].values.tolist() == [""] * 5
    assert (result["on"].dtype, result["elapsed"].values.tolist()) == (bool, [1.5, 0.5, 2.5])
    assert "'s after start'" in caplog.text


def test_a_studys_own_analysis_is_treated_alike(small_study, tmp_path):
    def analysis(cell):
        single = cell.model.sigma_code_m < 0.3
        series = pd.Series({"a": 1.0, "b": 2.0})
        return {
            "x": series if single else series[::-1],
            "n": None if single else 1,
            "y": 0.5 if single else None,
            "count": len(cell.sky),
        }

    run_here(sweep.load_study(small_study, analysis=analysis), tmp_path / "x.zarr")
    results = sweep.open_store(tmp_path / "x.zarr")["results"].isel(location=0, time=0)
    assert results["x"].sel(x_0="b").values.tolist() == [2, 2]
    np.testing.assert_array_equal([results["n"], results["y"]], [[NAN, 1], [0.5, NAN]])
    assert results["count"].dtype == np.int64  # As the releases stored it.


@pytest.mark.parametrize("later", [None, 0.5])
def test_a_value_that_a_studys_integers_cannot_hold_fails_its_cell(small_study, tmp_path, later):
    def analysis(cell):
        return {"n": 1 if cell.model.sigma_code_m < 0.3 else later}

    run_here(sweep.load_study(small_study, analysis=analysis), tmp_path / "x.zarr")
    failed = sweep.status(tmp_path / "x.zarr").set_index("status").loc["failed"]
    assert failed["cells"] == 6
    assert "Always return it as a float" in failed["reason"]
