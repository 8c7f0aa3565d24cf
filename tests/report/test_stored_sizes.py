"""Detectable sizes that a study searched for, in its store, tables and maps."""

import html

import numpy as np
import pytest
from matplotlib.figure import FigureBase

import sweep

KEYS = {
    "models": {"l1": {"signals": "G:L1", "sigma_code_m": 0.15}},
    "faults": {"ionosphere": {"sizes": [0, 0.002]}},
    "detectors": ["ar", "par"],
    "alpha": [0.01, 0.05],
}


@pytest.fixture(scope="module")
def searched(store_of):
    return store_of(**KEYS, detectable_sizes=True)


@pytest.fixture(scope="module")
def plain(store_of):
    return store_of(**KEYS)


def test_the_stored_sizes_have_the_wanted_power(searched):
    group = sweep.open_store(searched)["ionosphere"].to_dataset()
    cell = group.sel(model="l1", location="Delft").isel(time=0)
    sky = sweep.sky_at(sweep.Location(52, 4.4), str(cell["time"].to_numpy())[:19])
    model = sweep.Model("G:L1", 0.15)
    for key in ("af_mdb_m", "ak_mdb_m", "ar_first_m", "ar_mdb_m", "par_first_m", "par_mdb_m"):
        name = key.split("_")[0]
        for alpha in KEYS["alpha"]:
            size = [float(cell[key].sel(alpha=alpha))]
            curves = sweep.power_functions(
                sky, model, sweep.Fault("ionosphere"), size, alpha=alpha, detectors=[name]
            )
            assert curves[name].item() == pytest.approx(0.8, abs=0.02)


def test_the_search_changes_no_power(searched, plain):
    with_sizes, without = (sweep.open_store(each)["ionosphere"] for each in (searched, plain))
    np.testing.assert_array_equal(with_sizes["ar"], without["ar"])
    assert "ar_mdb_m" not in without


def test_the_table_has_the_stored_sizes_at_their_power_and_else_says_how_to_get_them(
    searched, plain
):
    group = sweep.open_store(searched)["ionosphere"].to_dataset().sel(alpha=0.05)
    row = sweep.detectable_size_table(searched, alpha=0.05).iloc[0]
    assert row["ar_median_m"] == pytest.approx(np.median(group["ar_mdb_m"]))
    assert row["par_first_median_m"] == pytest.approx(np.median(group["par_first_m"]))
    assert row["af_never"] == 0
    for store, power, hint in [(searched, 0.9, "--power 0.8"), (plain, 0.8, "detectable_sizes")]:
        table = sweep.detectable_size_table(store, power=power)
        assert (table["af_never"] == 6).all()
        assert hint in table.attrs["notes"][-1]


@pytest.mark.slow
def test_maps_are_grey_only_without_stored_sizes(store_of, monkeypatch, tmp_path):
    labels = []
    colorbar = FigureBase.colorbar

    def noting(figure, *arguments, **options):
        labels.append(options.get("label"))
        return colorbar(figure, *arguments, **options)

    monkeypatch.setattr(FigureBase, "colorbar", noting)
    grid = {"latitudes_deg": [-30, 0, 30], "longitudes_deg": [0, 90, 170]}
    for search, label in [(False, "AF size (m); grey: over 0.002"), (True, "PAR first size (m)")]:
        labels.clear()
        store = store_of(**KEYS, detectable_sizes=search, locations=grid, times={"count": 1})
        sweep.write_report(store, tmp_path / "page.html", figures=tmp_path, figure_formats=["svg"])
        page = html.unescape((tmp_path / "page.html").read_text())
        assert label in labels
        assert any("grey" in each for each in labels) != search
        assert ("--set detectable_sizes=true" in page) != search


@pytest.mark.slow
def test_a_size_says_wherever_it_is_shown_whether_it_was_searched_for(searched, plain, tmp_path):
    origins = {searched: "searched for with no limit", plain: "read off curves up to 0.002 m"}
    for store, origin in origins.items():
        assert set(sweep.detectable_size_table(store)["sizes_are"]) == {origin}
        captions = sweep.write_report(store, tmp_path / "page.html").set_index("name")["caption"]
        assert origin in captions["map_ionosphere"]
        findings = (tmp_path / "page.html").read_text().partition('id="assumptions"')[0]
        assert origin in findings
        written = sweep.export(store, tmp_path / "sizes.csv", "ionosphere", power=0.8)
        assert origin[:8] in written.attrs["notes"].lower()
