import csv
import errno
import io
import json
import zlib

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import sweep
from sweep.results import exports, selection
from tests.publishing.readers import read_netcdf

DIMS = ["model", "location", "time", "mask_deg", "sigma_code_m", "alpha", "size_m"]
TIMES = ["2023-02-19T00:00:00", "2023-02-19T05:00:00", "2023-02-19T10:00:00"]
NAMES = ["code_outlier/ar", "adop", "ambiguities"]


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_each_row_of_a_csv_is_the_value_at_its_labels(tree, stored, tmp_path, monkeypatch):
    monkeypatch.setattr(exports, "_ROWS_AT_ONCE", 50)
    sweep.export(tree, tmp_path / "x.csv", NAMES)
    rows = rows_of(tmp_path / "x.csv")
    assert len({tuple(row[dim] for dim in DIMS) for row in rows}) == len(rows) == 2 * 3 * 6 * 11
    assert {row["location"] for row in rows} == {"'=Delft, $1$", "Pérth"}
    for row in rows[::7]:
        cell = {"model": "model", "location": row["location"].lstrip("'"), "time": row["time"]}
        cell |= {axis: float(row[axis]) for axis in ("mask_deg", "sigma_code_m")}
        if row["mask_deg"] == "60.0":
            assert row["cell_status"] == "not applicable"
            assert row["cell_reason"] == stored["cells/reason"].sel(cell).item() != ""
            assert row["ar"] == row["ambiguities"] == ""
        else:
            power = stored["code_outlier/ar"].sel(cell).sel(size_m=float(row["size_m"]))
            assert np.float32(row["ar"]) == power.item()
            assert float(row["adop (cycle)"]) == stored["cells/adop"].sel(cell).item()
            assert row["cell_status"] == "done"


def test_netcdf_holds_the_values_units_and_labels(tree, stored, tmp_path):
    sweep.export(tree, tmp_path / "x.nc", NAMES)
    attrs, variables = read_netcdf(tmp_path / "x.nc")
    assert variables["ar"][0] == DIMS
    np.testing.assert_array_equal(variables["ar"][2], stored["code_outlier/ar"])
    assert np.isnan(variables["ambiguities"][2][:, :, :, 2]).all()
    assert variables["adop"][1]["units"] == "cycle"
    assert variables["location"][2].tolist() == ["=Delft, $1$", "Pérth"]
    assert variables["time"][1]["units"] == "seconds since 2023-02-19"
    assert variables["time"][2].tolist() == [0, 18000, 36000]
    assert variables["cell_status"][2][0, 0, 0, :, 0].tolist() == ["done", "done", "not applicable"]
    assert "of 36 cells: 12 not applicable" in attrs["notes"]
    assert json.loads(attrs["study"])["precision"] == 0.1


def test_matlab_gets_the_values_units_and_labels(tree, stored, tmp_path):
    sweep.export(tree, tmp_path / "x.mat", NAMES)
    found = loadmat(tmp_path / "x.mat")
    np.testing.assert_array_equal(found["ar"], stored["code_outlier/ar"], strict=True)
    assert found["size_m"].shape == (11, 1)
    found = loadmat(tmp_path / "x.mat", simplify_cells=True)
    assert found["about"]["variables"]["ar"]["dimensions"].tolist() == DIMS
    assert found["about"]["variables"]["size_m"]["units"] == "m"
    assert found["location"].tolist() == ["=Delft, $1$", "Pérth"]
    assert found["time"].tolist() == TIMES
    assert found["cell_status"][1, 2, :, 1].tolist() == ["done", "done", "not applicable"]


def test_a_matlab_file_has_the_bytes_of_scipys_but_for_text_that_octave_would_cut():
    def unpacked(write, value, **options):
        file = io.BytesIO()
        write(file, {"variable": value}, **options)
        return zlib.decompress(file.getvalue()[136:])

    numbers = np.arange(24.0).reshape(2, 3, 4)
    value = {"a": numbers, "single": numbers[0, 0].astype("f4"), "inner": {"text": "metres"}}
    value["cells"] = np.array([["", "abc"], ["abcd", "abcdefghi"]], dtype=object)
    theirs = unpacked(savemat, value, do_compression=True, oned_as="column")
    assert unpacked(exports.write_variables, value) == theirs
    assert "Pérth".encode("utf-16-le") in unpacked(exports.write_variables, "Pérth")


def test_the_command_selects_by_text_in_the_order_given(cli, store, stored, tmp_path):
    labels = ["size_m=0.9", "mask_deg=5", "sigma_code_m=.2", "location=Pérth"]
    labels += ["time=2023-02-19T10:00", "time=2023-02-19"]
    options = [word for label in labels for word in ("--select", label)]
    done = cli("export", store, "code_outlier", "--out", tmp_path / "x.csv", *options)
    assert done.status == 0
    expected = stored["code_outlier/af"][0, 1, [2, 0], 1, 1, 0, 3]
    assert [np.float32(row["af"]) for row in rows_of(tmp_path / "x.csv")] == list(expected.values)
    assert cli("export", store, "adop", "--out", tmp_path / "y.csv", "--select", "5").status == 2


def test_a_group_with_some_models_gets_their_own_cells(released, tmp_path):
    tree = sweep.open_store(released / "detection.zarr")
    written = sweep.export(tree, tmp_path / "x.nc", ["code_outlier/ar", "success_rate"])
    models = tree["code_outlier"].indexes["model"]
    assert len(models) < tree["cells"].sizes["model"]
    np.testing.assert_array_equal(written["success_rate"], tree["cells/success_rate"].loc[models])
    failed = tree["cells/status"].loc[models].to_numpy() == 2
    np.testing.assert_array_equal(written["cell_status"] == "not applicable", failed)


def test_a_detectable_size_is_where_the_curve_crosses_the_power(tree, stored, tmp_path):
    sizes = sweep.export(tree, tmp_path / "x.nc", "code_outlier", power=0.5)
    curve = stored["code_outlier/af"][0, 1, 0, 1, 0, 0]
    expected = np.interp(0.5, curve, curve["size_m"])
    assert 0 < expected < 3
    assert sizes["af_detectable_m"][0, 1, 0, 1, 0, 0] == pytest.approx(expected, rel=1e-5)
    assert "curves that end at 3 m" in sizes.attrs["notes"]


def test_sizes_that_were_searched_for_are_taken_at_their_own_power_alone(tree, tmp_path):
    tree.attrs["study"]["detectable_sizes"] = True
    tree["code_outlier/af_mdb_m"] = tree["code_outlier/af"].isel(size_m=0, drop=True) * 0 + 77
    sizes = [sweep.export(tree, tmp_path / "x.nc", "af", power=p) for p in (0.8, 0.7)]
    assert [float(each["af_detectable_m"].min()) == 77 for each in sizes] == [True, False]


def test_a_failed_cell_of_map_grid_says_so(mapped, tmp_path):
    sweep.export(mapped, tmp_path / "x.csv")
    first, *_, last = rows_of(tmp_path / "x.csv")
    assert (float(first["twice"]), first["text"]) == (2, "'@x")
    assert (last["twice"], last["text"], last["cell_status"]) == ("", "", "failed")
    assert "no such thing" in last["cell_reason"]
    with pytest.raises(sweep.InputError, match="cannot write the name 'mean error'"):
        sweep.export(mapped, tmp_path / "x.mat")


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tree, tmp_path, monkeypatch):
    def fill_the_disk(file, *_, **__):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(exports, "write_variables", fill_the_disk)
    (tmp_path / "x.mat").write_text("old")
    with pytest.raises(sweep.InputError, match=r"x\.mat: cannot be written: No space"):
        sweep.export(tree, tmp_path / "x.mat", "adop")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_too_many_values_are_refused_by_name(tree, tmp_path, monkeypatch):
    monkeypatch.setattr(selection, "MOST_VALUES", 100)
    with pytest.raises(sweep.InputError, match=r"ar along 2 location × .* 11 size_m are 396 val"):
        sweep.export(tree, tmp_path / "x.csv", "ar")
    assert sweep.export(tree, tmp_path / "x.csv", "ar", select={"size_m": 3})["ar"].size == 36


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"out": "x.xlsx"}, "must end in .csv"),
        ({"out": "s3://bucket/x.csv"}, "is a URL"),
        ({"results": ()}, "code_outlier: af, ak, ar"),
        ({"results": "code_outlier/arr"}, "Did you mean code_outlier/ar"),
        ({"select": {"mask": 5}}, "Did you mean mask_deg"),
        ({"select": {"size_m": 0.5}}, "no size_m 0.5, .* The nearest is 0.6"),
        ({"select": {"location": "Perth"}}, "Did you mean Pérth"),
        ({"select": {"time": "2023-02-19T00:00Z"}}, "GPS time, with no zone"),
        ({"select": {"mask_deg": "5,15"}}, "give a list, or repeat --select"),
        ({"select": {"mask_deg": [5, 5.0]}}, "each once"),
        ({"select": {"size_m": 3}, "power": 0.8}, "not both"),
        ({"results": "adop", "power": 0.8}, "adop is none"),
        ({"power": 80}, "a fraction"),
    ],
)
def test_a_mistake_is_named(tree, tmp_path, monkeypatch, given, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sweep.InputError, match=words):
        sweep.export(tree, **{"out": "x.csv", "results": "ar"} | given)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("results", "words"),
    [
        ("ar", "no result 'ar'"),
        ("af", "several groups hold af"),
        ("ionosphere", "no one table holds both af and critical_value"),
        (["ionosphere/af", "troposphere/af"], "one at a time"),
        (["ionosphere/adop", "cells/adop"], "both hold adop"),
    ],
)
def test_results_that_do_not_fit_together_are_refused(released, tmp_path, results, words):
    with pytest.raises(sweep.InputError, match=words):
        sweep.export(released / "significance.zarr", tmp_path / "x.csv", results)
