import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.results.formats import format_table


def curves_of(store, fault, alpha):
    """Each curve with its labels, by plain loops."""
    tree = xr.open_datatree(store, engine="zarr").load()
    group = tree[fault].to_dataset().sel(alpha=alpha)
    for index in np.ndindex(group["ar"].shape[:3]):
        curve = group.isel(dict(zip(("model", "location", "time"), index, strict=True)))
        cell = (
            tree["cells"]
            .to_dataset()
            .sel({dim: curve[dim].values for dim in ("model", "location", "time")})
        )
        yield curve, cell


@pytest.mark.parametrize("by", ["model", "location", "satellite_count"])
def test_groups_average_eq_30_of_each_curve(small_store, by):
    table = sweep.power_difference_table(small_store, by=by, alpha=0.05, window=(0.3, 0.8))
    groups = {}
    for curve, cell in curves_of(small_store, "ionosphere", 0.05):
        gaps = [
            ar - af
            for ar, af in zip(curve.ar.values.tolist(), curve.af.values.tolist(), strict=True)
            if 0.3 < ar < 0.8
        ]
        groups.setdefault(cell[by].item(), []).append(np.mean(gaps) if gaps else np.nan)
    rows = table[table["fault"] == "ionosphere"].set_index(by)
    assert set(rows.index) == set(groups)
    for key, values in groups.items():
        series = pd.Series(values)
        columns = ["curves", "curves_used", "mean_power_difference", "standard_error"]
        np.testing.assert_allclose(
            rows.loc[key, columns].to_numpy(float),
            [len(series), series.count(), series.mean(), series.sem()],
        )


def test_bins_count_each_curve_once_and_name_those_outside(small_store):
    table = sweep.power_difference_table(small_store, alpha=0.01, bins=4, success_range=(0.96, 1))
    rates = [cell.success_rate.item() for _, cell in curves_of(small_store, "ionosphere", 0.01)]
    counts = np.histogram(rates, [0.96, 0.97, 0.98, 0.99, 1])[0]
    assert table.query("fault == 'ionosphere'")["curves"].tolist() == counts.tolist()
    assert f"ionosphere {12 - counts.sum()}" in table.attrs["notes"][0]


def test_a_model_field_groups_as_its_models_do(small_store):
    by_field, by_model = (
        sweep.power_difference_table(small_store, by=by) for by in ("sigma_code_m", "model")
    )
    assert (
        by_field["sigma_code_m"].map({0.25: "single", 0.5: "dual"}).tolist()
        == by_model["model"].tolist()
    )
    assert by_field["mean_power_difference"].equals(by_model["mean_power_difference"])


@pytest.mark.parametrize(
    ("power", "expected"),
    [
        ([0.0, 0.6, 1.0, 1.0], 1.5),
        ([0.0, 0.9, 0.7, 0.9], 2.5),
        ([0.0, 0.9, 0.9, 0.7], np.inf),
        ([0.9, 0.9, 0.9, 0.9], 0),
        ([np.nan] * 4, np.nan),
    ],
)
def test_the_detectable_size_is_the_last_upward_crossing(power, expected):
    curve = xr.DataArray(power, {"size_m": [0.0, 1, 2, 3]})
    np.testing.assert_allclose(sweep.detectable_size(curve, 0.8), expected)


def test_the_table_of_sizes_counts_curves_that_never_get_there(small_store):
    table = sweep.detectable_size_table(small_store, by="fault", alpha=0.01).set_index("fault")
    ends = [curve.ar.values[-1] for curve, _ in curves_of(small_store, "ionosphere", 0.01)]
    assert table.loc["ionosphere", "ar_never"] == sum(end < 0.8 for end in ends)
    assert table.loc["ionosphere", ["af_median_m", "af_never"]].tolist() == [np.inf, 12]


@pytest.mark.parametrize("by", ["model", "success_rate", "satellite_count"])
def test_the_table_of_sizes_has_columns_for_the_detectors_alone(small_store, by):
    columns = sweep.detectable_size_table(small_store, by=by).columns
    assert [name for name in columns if name.endswith(("_median_m", "_never"))] == [
        *("af_median_m", "ar_median_m", "ak_median_m"),
        *("af_never", "ar_never", "ak_never"),
    ]


def test_formats_keep_names_as_text_and_numbers_as_numbers():
    table = pd.DataFrame(
        {"location": ["=1+1", r"R&D_$\x", "a\x1b[2J"], "ar": [-0.25, np.nan, np.inf]}
    )
    parsed = pd.read_csv(io.StringIO(format_table(table, "csv")))
    assert (parsed["location"][0], parsed["ar"][0]) == ("'=1+1", -0.25)
    assert json.loads(format_table(table, "json"))[1] == {"location": r"R&D_$\x", "ar": None}
    assert r"R\&D\_\$\textbackslash{}x & - \\" in format_table(table, "latex")
    text = format_table(table, "text")
    assert "-25.00" in text
    assert "\x1b" not in text
