"""Stores with any choice of detectors, weak models and absorbed faults."""

import html
import itertools
import json
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import sweep
from sweep.report.page import catalogue
from sweep.results.formats import format_table
from sweep.results.overview import Overview
from sweep.results.reading import Results

MODEL = {"signals": "G:L1+L2", "sigma_code_m": 0.3}
FAULTS = {"code_outlier": {"sizes": "0:9:7"}, "ionosphere": {"sizes": "0:3:7"}}


def drawn(store, name):
    view = Overview(Results(store), None, 0.8, None, None)
    figure = Figure()
    next(entry for entry in catalogue(view) if entry.name == name).draw(figure)
    return figure


@pytest.fixture(scope="module")
def baselines(store_of):
    model = MODEL | {"baseline_km": [200, 0, 40, 5]}
    return store_of(detectors=["ar", "par"], precision=0.05, model=model, faults=FAULTS)


@pytest.fixture(scope="module")
def floating(store_of):
    models = {"a": MODEL | {"sigma_ionosphere_m": [math.inf, 0.1, 0.02]}, "b": MODEL}
    absent = {"kind": "code_outlier", "satellite": "G05", "sizes": "0:9:4"}
    return store_of(detectors=["af"], models=models, faults=FAULTS | {"absent": absent})


def test_each_test_has_its_own_gain(baselines):
    table = sweep.power_difference_table(baselines, by="fault").set_index(["fault", "test"])
    curves = xr.open_zarr(baselines, group="code_outlier")[["af", "ar", "par"]].load().astype(float)
    for test in ("ar", "par"):
        inside = (curves[test] > 0.1) & (curves[test] < 0.9)
        expected = (curves[test] - curves["af"]).where(inside).mean("size_m").mean()
        assert table["mean_power_difference"]["code_outlier", test] == pytest.approx(expected)


def test_the_papers_tables_are_of_ar_alone(baselines, floating):
    gains = sweep.power_difference_table(baselines, by="fault").query("test == 'ar'")
    ours = sweep.paper_table(baselines, 2)["ours"]
    np.testing.assert_array_equal(ours, gains["mean_power_difference"])
    with pytest.raises(sweep.InputError, match="AR detector, which the store lacks"):
        sweep.paper_table(floating, 4)


@pytest.mark.slow
def test_a_store_with_par_alone_names_its_test(store_of, tmp_path):
    store = store_of(detectors=["par"], precision=0.05, model=MODEL, faults=FAULTS)
    assert set(sweep.power_difference_table(store)["test"]) == {"par"}
    assert list(sweep.power_table(store))[-4:] == ["af", "par", "ak", "par_se"]
    assert "par_median_m" in sweep.detectable_size_table(store)
    assert "power_functions" in list(sweep.write_report(store, tmp_path / "r.html")["name"])


def test_a_store_with_no_resolved_detector_gives_sizes(cli, floating):
    assert "ak_median_m" in cli("table", floating).out
    assert "--of detectable_size" in cli("table", floating, "--of", "power_difference").err


def test_weak_curves_are_drawn_or_named_with_the_flag_that_shows_them(baselines):
    rates = xr.open_zarr(baselines, group="cells")["success_rate"].to_numpy()
    note = sweep.power_difference_table(baselines).attrs["notes"][0]
    assert f"code_outlier {(rates < 0.6).sum()}," in note
    assert "--success-range 0:1" in note
    assert "in no bin" in sweep.summary_table(baselines, by="success_rate").attrs["notes"][0]
    public = sweep.plot_curve_differences(baselines, Figure().add_subplot(), test="par")
    for ax in (public, drawn(baselines, "power_difference").axes[0]):
        assert ax.get_xlim()[0] < ax.collections[0].get_offsets()[:, 0].min() < 60


def test_sizes_are_drawn_against_the_baseline(baselines):
    lines = {each.get_label(): each for each in drawn(baselines, "sizes_against_key").axes[0].lines}
    power = xr.open_zarr(baselines, group="code_outlier")["par"]
    medians = sweep.detectable_size(power).median(["location", "time", "alpha"])
    np.testing.assert_array_equal(lines["PAR"].get_xdata(), [0, 5, 40, 200])
    np.testing.assert_allclose(lines["PAR"].get_ydata(), medians[[1, 3, 2, 0]], rtol=1e-6)


def test_an_infinite_key_sorts_by_value_and_is_never_a_missing_one(floating):
    table = sweep.detectable_size_table(floating, by="sigma_ionosphere_m").head(4)
    rows = json.loads(format_table(table, "json"))
    assert [row["sigma_ionosphere_m"] for row in rows] == [0.02, 0.1, "Infinity", None]
    for style, separator, start, expected in [
        ("csv", ",", 3, ["inf", ""]),
        ("text", None, 4, ["∞", "-"]),
        ("latex", " & ", -4, [r"$\infty$", "-"]),
    ]:
        lines = format_table(table, style).splitlines()[start:][:2]
        assert [line.split(separator)[1] for line in lines] == expected


@pytest.mark.slow
def test_each_fault_is_given_its_own_reason(floating, tmp_path):
    sweep.write_report(floating, tmp_path / "r.html")
    page = html.unescape((tmp_path / "r.html").read_text())
    absorbed = (
        "ionosphere, in 6 cells of a sigma_ionosphere_m=inf: The ionosphere delay is absorbed"
    )
    for table in (sweep.power_table(floating), sweep.detectable_size_table(floating)):
        assert sum(note.startswith(absorbed) for note in table.attrs["notes"]) == 1
    lacking = int(xr.open_zarr(floating, group="absent")["af"][..., 0].isnull().sum())
    cause = f"Cells without a curve of absent, {lacking}: G05 is not among the satellites in use."
    assert cause in table.attrs["notes"]
    assert f"<dd>{absorbed}" in page


@pytest.mark.parametrize(
    "names", [c for n in (1, 2, 4) for c in itertools.combinations(["af", "ar", "par", "ak"], n)]
)
def test_power_is_drawn_for_any_detectors(names):
    sizes = np.linspace(0, 1, 5)
    line = xr.DataArray(sizes, {"size_m": sizes})
    ax = sweep.plot_power(xr.Dataset(dict.fromkeys(names, line)), Figure().add_subplot())
    assert [each.get_label().lower() for each in ax.lines] == list(names)
    assert len({each.get_color() for each in ax.lines}) == len(names)
    plane = line.rename(size_m="size_1_m") * line.rename(size_m="size_2_m")
    ax = sweep.plot_power_contours(xr.Dataset(dict.fromkeys(names, plane)), Figure().add_subplot())
    assert set(names) - {"ak"} <= {text.get_text().lower() for text in ax.get_legend().texts}
    assert ax.collections


def test_a_sky_over_time_has_one_track_and_label_for_each_satellite():
    rows = [(0, "G01", 10, 20), (30, "G01", 12, 25), (30, "G02", 200, 11), (60, "G01", 14, 30)]
    sky = pd.DataFrame(rows, columns=["elapsed_s", "satellite", "azimuth_deg", "elevation_deg"])
    ax = sweep.plot_sky(sky, Figure().add_subplot(projection="polar"))
    assert [text.get_text() for text in ax.texts] == ["G01", "G02"]
    radii = [line.get_ydata() for line in ax.lines]
    np.testing.assert_array_equal(radii, [[70, 65, 60], [np.nan, 79, np.nan]])


def test_only_a_slip_is_called_a_slip(store_of):
    store = store_of(
        analysis="reliability",
        locations={"sites": [{"latitude_deg": 52, "longitude_deg": 4}]},
        model=MODEL | {"epochs": 3},
        faults={"code_outlier": {"durations": [1, 2]}},
    )
    assert drawn(store, "mdb_code_outlier").axes[0].get_xlabel() == "Epochs that the fault lasts"


def test_curves_with_no_success_rate_are_not_said_to_be_outside_the_bins(store_of):
    model = MODEL | {"sigma_ionosphere_m": math.inf}
    faults = {"ionosphere": FAULTS["ionosphere"]}
    store = store_of(analysis="significance", model=model, faults=faults)
    notes = sweep.power_difference_table(store).attrs["notes"]
    (note,) = (note for note in notes if "in no bin" in note)
    assert "no success rate: ionosphere 6." in note
