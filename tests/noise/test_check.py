"""`sweep check`, the double differences behind it, and `sweep noise --hold-alpha`."""

import io
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import sweep
from benchmarks.check import model_of
from benchmarks.noisy_pair import METRES_PER_UNIT, Truth, record, write_pair
from benchmarks.rinex_files import BASE_M, SATELLITES
from sweep.noise import intervals

BASE = ["--base-xyz", ",".join(map(str, BASE_M))]
TRUTH = Truth(interval_s=5, correlations=(0, 0, 0, 0))
MODEL = model_of(TRUTH, "G:L1+L2")
ALARMS = ["af_false_alarm", "ar_false_alarm"]


@pytest.fixture(scope="module")
def white(tmp_path_factory):
    return write_pair(tmp_path_factory.mktemp("white"), *record(TRUTH, 0))


def model_in(noise):
    return sweep.Model(**tomllib.loads(noise.attrs["model"])["model"])


def test_double_differences_keep_an_outlier_and_lose_a_slip(white, tmp_path):
    rover, base = record(TRUTH, 0)
    satellite = rover.highest()[3]
    rover.values_m[40, satellite, 0] += 25
    rover.values_m[60:, satellite, 1] += 3 * METRES_PER_UNIT[1]
    clean = sweep.double_differences(*white, BASE_M)
    spoilt = sweep.double_differences(*write_pair(tmp_path, rover, base), BASE_M)
    change = (spoilt[["error_m", "ambiguity"]] - clean[["error_m", "ambiguity"]]).sel(
        satellite=SATELLITES[satellite], signal="G:L1"
    )
    expected_m = np.zeros((120, 2))
    expected_m[40, 0] = 25
    np.testing.assert_allclose(change["error_m"], expected_m, atol=0.001)
    np.testing.assert_array_equal(change["ambiguity"], np.repeat([0, 3], 60))
    np.testing.assert_allclose(clean.attrs["rover_xyz_m"], rover.position_m, rtol=0, atol=0.003)
    first = clean.isel(time=0).sel(signal="G:L1")
    assert first["pivot"] == SATELLITES[rover.elevations_deg[0].argmax()]
    assert first["error_m"].sel(satellite=first["pivot"]).isnull().all()
    assert first["elevation_deg"].max() == pytest.approx(rover.elevations_deg[0].max(), abs=0.01)


def test_the_right_model_passes_and_its_scatter_is_that_of_its_matrices(white):
    found = sweep.check_model(*white, BASE_M, MODEL)
    assert found.attrs["passed"]
    angles = sweep.double_differences(*white, BASE_M)[["azimuth_deg", "elevation_deg"]]
    variances = []
    for epoch in range(120):
        sky = angles.isel(time=epoch, drop=True).to_dataframe().dropna().reset_index()
        A, B, Qyy = sweep.model_matrices(sky, MODEL).values()
        normals = [each.T @ np.linalg.solve(Qyy, each) for each in (np.hstack([B, A]), B)]
        variances.append([np.linalg.inv(each)[2, 2] for each in normals])
    predicted_m = found["predicted"].sel(quantity=["float_up_m", "fixed_up_m"])
    np.testing.assert_allclose(predicted_m, np.sqrt(np.mean(variances, axis=0)), rtol=0.02)


@pytest.mark.parametrize(("factor", "verdict"), [(0.7, "worse"), (1.3, "better")])
def test_a_model_that_is_30_per_cent_off_fails(white, factor, verdict):
    found = sweep.check_model(*white, BASE_M, model_of(TRUTH, "G:L1+L2", factor))
    assert not found.attrs["passed"]
    noise = found.sel(quantity="fixed_noise_factor")
    assert noise["verdict"] == verdict
    assert noise["observed"] == pytest.approx(1 / factor, rel=0.05)


def test_outliers_count_as_false_alarms_and_only_ar_sees_those_of_the_phase(tmp_path):
    rover, base = record(TRUTH, 0)
    rover.values_m[::10, rover.highest()[1], 0] += 20
    rover.values_m[5::10, rover.highest()[2], 1] += 0.07
    found = sweep.check_model(*write_pair(tmp_path, rover, base), BASE_M, MODEL, 1e-4)
    np.testing.assert_allclose(found["observed"].sel(quantity=ALARMS), [0.1, 0.2])


def test_the_mask_is_the_one_given_or_the_models_or_ten_degrees(white):
    def mask_deg(own_deg, **given):
        model = replace(MODEL, mask_deg=own_deg, epochs=2)
        return sweep.check_model(*white, BASE_M, model, **given).attrs["mask_deg"]

    assert [mask_deg(0), mask_deg(20), mask_deg(20, mask_deg=15)] == [10, 20, 15]


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"differencing": "single"}, "double differences"), ({"max_satellites": 3}, "too little")],
)
def test_a_model_that_cannot_be_checked_is_refused(white, keys, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.check_model(*white, BASE_M, replace(MODEL, **keys))


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_intervals_cover_the_truth_whether_or_not_epochs_correlate(correlation):
    rng, epochs, covered = np.random.default_rng(0), 1500, []
    for _ in range(200):
        white = rng.normal(size=(4, epochs + 100))
        errors = signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white)[:, 100:]
        squares = np.square(errors).sum(axis=0)
        events = (squares > stats.chi2.isf(0.1, 4)).astype(float)
        low, high = intervals.rate_interval(events, np.full(epochs, 0.1), squares, 0.95)
        least, most = intervals.root_mean_square_interval(squares, np.ones(epochs), 0.95)
        covered.append([low <= 0.1 <= high, least <= 2 <= most])
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.045)  # Three sigmas.


def test_the_scatters_interval_covers_the_truth_when_some_epochs_have_a_weak_geometry():
    rng, variances = np.random.default_rng(0), np.repeat([1.0, 12.0], [170, 70])
    low, high = np.transpose(
        [
            intervals.root_mean_square_interval(variances * each**2, variances, 0.95)
            for each in rng.normal(size=(1000, 240))
        ]
    )
    truth = np.sqrt(variances.mean())
    assert np.mean((low <= truth) & (truth <= high)) == pytest.approx(0.95, abs=0.03)


@pytest.mark.slow
def test_the_command_takes_what_sweep_noise_prints(cli, white, tmp_path):
    printed = cli("noise", *white, *BASE, "--hold-alpha", "0.01")
    assert "detectable size" in printed.out
    (tmp_path / "held.toml").write_text(printed.out)
    options = ["--model", tmp_path / "held.toml", "--plot", tmp_path / "check.png"]
    table = pd.read_csv(io.StringIO(cli("check", *white, *BASE, *options, "--format", "csv").out))
    assert list(table)[:6] == ["quantity", "predicted", "observed", "low", "high", "verdict"]
    assert table["quantity"][:3].tolist() == [*ALARMS, "success_rate"]
    assert table[["predicted", "observed"]][:2].to_numpy().tolist() == [[0.01, 0]] * 2
    assert (tmp_path / "check.png").read_bytes().startswith(b"\x89PNG")
    assert "The model fails" in cli("check", *white, *BASE, *options[:2]).out


def test_a_files_actual_errors_get_a_prediction_of_their_own(white, tmp_path):
    text = '[model]\nsignals = "G:L1"\nsigma_code_m = 0.3\n[actual]\nnoise_factor = 2\n'
    (tmp_path / "model.toml").write_text(text)
    found = sweep.check_model(*white, BASE_M, tmp_path / "model.toml").sel(quantity="float_up_m")
    assert found["with_actual"] == pytest.approx(2 * found["predicted"].item(), rel=0.03)


@pytest.mark.slow
def test_a_held_model_keeps_alpha_when_later_noise_is_half_as_large_again(white, tmp_path):
    louder = replace(TRUTH, sigmas_m=tuple(1.5 * each for each in TRUTH.sigmas_m))
    later = write_pair(tmp_path, *record(louder, 1))
    plain, held = (sweep.estimate_noise(*white, BASE_M, hold_alpha=each) for each in (None, 0.01))
    ratio = model_in(held).sigma_code_m / model_in(plain).sigma_code_m
    assert ratio == pytest.approx(held.attrs["hold_factor"], rel=0.002)
    assert ratio < 2.5
    before, after = (
        sweep.check_model(*later, BASE_M, model_in(each))["observed"].sel(quantity=ALARMS)
        for each in (plain, held)
    )
    assert (before > 0.2).all()
    assert (after <= 0.01).all()


@pytest.mark.slow
def test_holding_allows_for_outliers_that_the_estimate_screens_out(tmp_path):
    rover, base = record(TRUTH, 0)
    rover.values_m[::20, rover.highest()[1], 0] += 8
    files = write_pair(tmp_path, rover, base)
    held = sweep.estimate_noise(*files, BASE_M, signals="G:L1", hold_alpha=0.01)
    assert any("gross errors" in each for each in held.attrs["notes"])
    assert not sweep.check_model(*files, BASE_M, model_in(held))["observed"][:2].any()


@pytest.mark.slow
def test_holding_leaves_out_a_signal_whose_errors_would_spoil_the_others(tmp_path):
    rover, base = record(TRUTH, 0)
    rover.values_m[::20, rover.highest()[1], 2] += 50
    held = sweep.estimate_noise(*write_pair(tmp_path, rover, base), BASE_M, hold_alpha=0.01)
    assert model_in(held).signals == "G:L1"
    assert any("leaves out G:L2" in each for each in held.attrs["notes"])
