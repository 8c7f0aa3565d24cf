import json
import math
import statistics

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.results.formats import format_table
from tests.helpers import named_sky
from tests.report.test_detectors import drawn


@pytest.fixture(scope="module")
def store(store_of):
    models = {
        "timed": {"signals": "G:L1 E:E1", "mask_deg": 30, "interval_s": 30},
        "high": {"signals": "G:L1", "mask_deg": 40},
        "none": {"signals": "G:L1", "mask_deg": 85},
    }
    keys = {"positioning": {"max_epochs": 4}, "model": {"sigma_code_m": 0.3}, "models": models}
    return store_of(analysis="positioning", times={"count": 5, "step_minutes": 130}, **keys)


def solved(store, model):
    cells = xr.open_zarr(store, group="results").sel(model=model).to_dataframe()
    return cells[cells["pdop"].notna()]


def test_medians_count_the_cells_that_never_fix(store):
    table = sweep.positioning_table(store).set_index("model")
    cells = solved(store, "timed")
    times = cells["time_to_first_fix_s"].tolist()
    assert statistics.median(times) != statistics.median(filter(math.isfinite, times))
    assert table.loc["timed", "time_to_first_fix_s"] == statistics.median(times)
    assert table.loc["timed", "never_fixed"] == times.count(math.inf)
    lengths = np.linalg.norm(cells[["float_east_m", "float_north_m", "float_up_m"]], axis=1)
    assert table.loc["timed", "float_3d_m"] == pytest.approx(statistics.median(lengths))


def test_availability_shows_for_every_model(store):
    shares = [len(solved(store, model)) / 10 for model in ("timed", "high", "none")]
    assert shares[0] > shares[1] > shares[2] == 0
    assert sweep.positioning_table(store)["available"].tolist() == shares
    without = drawn(store, "availability").axes[0].containers[-1]
    np.testing.assert_allclose([bar.get_width() for bar in without], 100 - 100 * np.array(shares))
    fixed = np.isfinite(solved(store, "timed")["epochs_to_first_fix"]).sum()
    assert drawn(store, "first_fix").axes[0].lines[0].get_ydata()[-1] == 10 * fixed


def test_groups_that_need_a_solution_claim_no_availability(store):
    table = sweep.positioning_table(store, by="satellite_count")
    assert "available" not in table
    assert table["cells"].sum() == len(solved(store, "timed")) + len(solved(store, "high"))


def test_the_default_table_tells_no_fix_from_no_interval(cli, store):
    text = cli("table", store).out
    assert "success_rate (%)" in text
    assert "no time to first fix without the model's interval_s: high, none." in text
    high = json.loads(format_table(sweep.positioning_table(store), "json"))[1]
    assert (high["epochs_to_first_fix"], high["time_to_first_fix_s"]) == ("Infinity", None)


def test_other_stores_and_faults_are_refused(store, small_store):
    with pytest.raises(sweep.InputError, match="detection, not positioning"):
        sweep.positioning_table(small_store)
    with pytest.raises(sweep.InputError, match="no faults"):
        sweep.positioning_table(store, by="fault")


@pytest.mark.slow
def test_a_fixed_sky_has_figures_without_maps_or_courses(store_of, tmp_path):
    skies = {"one": named_sky("dual_frequency").to_dict("records")}
    model = {"signals": "G:L1+L2", "sigma_code_m": 0.3, "baseline_km": [0, 50]}
    store = store_of(analysis="positioning", skies=skies, model=model)
    names = list(sweep.write_report(store, tmp_path / "r.html")["name"])
    assert names == ["positioning_against_key", "availability", "first_fix", "precision", "sky"]
