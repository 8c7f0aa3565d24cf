"""A study's `[actual]`, and its keys as axes."""

import math

import numpy as np
import pandas as pd
import pytest

import sweep
from sweep.analyses.registry import built_in_analyses
from tests.helpers import DATA

SKY = DATA / "gps_galileo.csv"
AXIS = "actual.noise_factor"
BASE = {"precision": 0.01, "skies": {"here": str(SKY)}}
BASE["model"] = {"signals": "G:L1", "sigma_code_m": 0.2}
STUDY = BASE | {"faults": {"troposphere": {"sizes": "0:0.06:4"}}}
SWEPT = STUDY | {"axes": {AXIS: [1, 1.3]}, "actual": {"tail_degrees": math.inf}}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("actual") / "swept.zarr"
    sweep.run(sweep.load_study(SWEPT), path, workers=1)
    return path


@pytest.mark.slow
def test_a_cell_on_an_axis_is_that_of_one_sky_and_keeps_the_models_threshold(store):
    tree = sweep.open_store(store)
    alone = sweep.power_functions(
        sweep.read_sky(SKY),
        sweep.Model("G:L1", 0.2),
        sweep.Fault("troposphere"),
        "0:0.06:4",
        precision=0.01,
        actual={"noise_factor": 1.3},
    )
    stored = tree["troposphere/ar"].sel({AXIS: 1.3}).squeeze()
    np.testing.assert_array_equal(stored, alone["ar"].astype("float32"))
    for name in ("critical_value", "success_rate"):
        assert len(np.unique(tree["cells"][name])) == 1
    assert np.diff(tree["cells/actual_success_rate"].squeeze()) < 0


@pytest.mark.slow
def test_tables_exports_the_report_and_the_methods_know_the_axis(store, tmp_path, cli):
    assert sweep.power_difference_table(store, by=AXIS)[AXIS].tolist() == [1, 1.3]
    assert "tail_degrees = inf; noise_factor = 1 or 1.3" in sweep.cite(store)["methods"]
    assert cli("report", store, "--out", tmp_path / "page.html").status == 0
    assert "The real errors are not the" in (tmp_path / "page.html").read_text()
    for suffix in ("csv", "mat", "nc"):
        assert cli("export", store, "troposphere", "--out", tmp_path / f"a.{suffix}").status == 0


@pytest.mark.slow
def test_a_store_grows_along_the_axis_and_refuses_other_errors(tmp_path, cli):
    path = tmp_path / "grown.zarr"
    sweep.run(sweep.load_study(SWEPT), path, workers=1)
    sweep.run(sweep.load_study(path, settings={f"axes.{AXIS}": [0.8]}), path, workers=1)
    assert sweep.open_store(path)["cells"][AXIS].values.tolist() == [1, 1.3, 0.8]
    assert cli("verify", path).status == 0
    with pytest.raises(sweep.InputError, match=r"actual\.tail_degrees: inf in the store, now 5"):
        sweep.run(sweep.load_study(SWEPT, settings={"actual.tail_degrees": 5}), path, workers=1)


def test_each_way_to_write_the_axis_gives_one_study_which_can_be_saved(tmp_path):
    expected = sweep.load_study(SWEPT).definition
    dotted = SWEPT | {"axes": {"actual": {"noise_factor": [1, 1.3]}}}
    listed = STUDY | {"actual": {"tail_degrees": math.inf, "noise_factor": [1, 1.3]}}
    for number, written in enumerate([SWEPT, dotted, listed]):
        sweep.save_study(sweep.load_study(written), tmp_path / f"{number}.toml")
        assert sweep.load_study(tmp_path / f"{number}.toml").definition == expected


def test_a_study_without_actual_errors_stores_no_such_key():
    assert "actual" not in sweep.load_study(STUDY).definition.model_dump(mode="json")


@pytest.mark.parametrize("stated", [{"actual": {"noise_factor": 1}}, {"axes": {AXIS: [1, 2]}}])
def test_an_analysis_that_cannot_use_actual_errors_refuses_them(stated):
    others = {each.name for each in built_in_analyses()} - {
        "detection",
        "success_rates",
        "integrity",
    }
    for name in [*sorted(others - {"own"}), "module:function"]:
        with pytest.raises(sweep.InputError, match="cannot use actual"):
            sweep.load_study(BASE | stated | {"analysis": name})
    for setting in ({"detectable_sizes": True}, {"method": "paper"}):
        with pytest.raises(sweep.InputError, match="cannot use actual"):
            sweep.load_study(STUDY | stated | setting)


def test_an_actual_key_without_effect_is_warned_of(caplog):
    sweep.load_study(STUDY | {"actual": {"time_correlation": 0.5}})
    assert "actual: time_correlation has no effect" in caplog.text


@pytest.mark.slow
def test_the_success_rates_are_the_real_ones_and_the_cells_keep_the_models(tmp_path, cli):
    study = BASE | {"analysis": "success_rates", "precision": 0.002}
    study["success_rates"] = {"estimators": {"own": {"kind": "bootstrapping"}}}
    study["axes"] = {"actual.sigma_code_m": [0.2, 0.3]}
    tree = sweep.run(sweep.load_study(study), tmp_path / "rates.zarr", workers=1)
    rates, assumed = tree["results"].to_dataset().squeeze(), tree["cells/success_rate"].squeeze()
    reference = pd.read_csv(DATA / "actual_noise.csv").query("actual == 'sigma_code_m=0.3'")
    assert rates["least_squares"][1] == pytest.approx(reference["right_integers"].max(), abs=0.01)
    assert assumed[0] == assumed[1] == pytest.approx(rates["bootstrapping"][0].item())
    assert rates["own_success"][1] == rates["bootstrapping"][1] < rates["least_squares"][1]
    assert "adop_upper" not in rates
    assert cli("report", tmp_path / "rates.zarr", "--out", tmp_path / "page.html").status == 0
