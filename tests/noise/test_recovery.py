"""Known noise comes back from simulated files, within the stated errors."""

import numpy as np
import pandas as pd
import pytest

import sweep
from benchmarks.noise import CASES, errors, estimated, untouched
from benchmarks.noisy_pair import LAWS, Truth, record, write_pair
from benchmarks.rinex_files import BASE_M


def z_values(noise, truth):
    table = errors(noise, truth)
    return (table["error"] / table["se"].clip(lower=1e-9)).to_numpy()


def rms_z(truth, spoil, seeds, folder, **options):
    found = (estimated(truth, spoil, seed, folder, **options) for seed in range(seeds))
    table = pd.concat(errors(each, truth) for each in found)
    return np.sqrt(((table["error"] / table["se"]) ** 2).groupby(table["what"]).mean())


def test_each_sigma_and_correlation_is_its_own(estimate):
    truth = Truth(sigmas_m=(0.5, 0.001, 0.1, 0.004), correlations=(0.8, 0.2, 0.5, -0.3))
    noise = estimate(*record(truth, 1), elevation_law=None)
    assert np.abs(z_values(noise, truth)).max() < 3.5
    assert (noise["sigma_m_se"] < 0.15 * noise["sigma_m"]).all()
    assert any("time correlations differ" in note for note in noise.attrs["notes"])


def test_sound_data_raise_no_doubt_and_lose_nothing(clean):
    assert clean.attrs["notes"] == []
    assert not clean["left_out"].any()
    assert not clean["floating"].any()
    np.testing.assert_allclose(clean.attrs["rover_xyz_m"], BASE_M + Truth.baseline_m, atol=0.005)


def test_the_exponential_laws_terms_come_back(clean):
    for name, true in {"weight_a0": 1, "weight_a1": 6, "weight_e0_deg": 12}.items():
        assert abs(clean[name] - true) < 3 * clean[f"{name}_se"] < true


@pytest.mark.parametrize("law", ["sine", "root_sine", "constant"])
def test_a_law_is_told_from_the_others(estimate, law):
    truth = Truth(law=law)
    noise = estimate(*record(truth, 2), elevation_law=None)
    # The exponential law can pass for each, and by AIC it does so now and then.
    assert noise["excess_deviance"].drop_sel(law="exponential").idxmin() == law
    seen = noise.sel(elevation_deg=slice(10, 80))
    assert (abs(seen["growth"] - LAWS[law](seen["elevation_deg"])) <= 3.5 * seen["growth_se"]).all()


def test_the_offset_sines_sigma_is_where_the_law_is_one(estimate):
    truth = Truth(law="offset_sine")
    noise = estimate(*record(truth, 3), elevation_law="offset_sine")
    off_m = noise["sigma_m"] - np.reshape(truth.sigmas_m, (2, 2))
    assert (abs(off_m) < 3.5 * noise["sigma_m_se"]).all()
    assert "√2 at the zenith" in noise.attrs["notes"][0]


@pytest.mark.slow
def test_the_errors_are_honest_under_strong_correlation(tmp_path):
    """Those of white noise would be three times too small. 48 values tell a spread to a tenth."""
    truth = Truth(correlations=(0.9,) * 4, law="sine", epochs=60)
    spread = rms_z(truth, untouched, 12, tmp_path, elevation_law="sine")
    assert 0.6 < spread["sigma"] < 1.35
    assert 0.6 < spread["correlation"] < 1.35


@pytest.mark.slow
def test_the_errors_widen_under_multipath_that_outlasts_the_correlation(tmp_path):
    """Unwidened, they would be under half the spread."""
    truth = Truth(correlations=(0,) * 4, slow_share=0.7, law="sine")
    assert rms_z(truth, untouched, 6, tmp_path, elevation_law="sine")["sigma"] < 1.6
    noise = estimated(truth, untouched, 0, tmp_path, elevation_law="sine")
    assert "phase_lasting_share" in noise.attrs["model"]


def test_a_longer_interval_has_the_correlation_of_that_interval(tmp_path):
    truth = Truth(correlations=(0.8,) * 4, law="sine", epochs=240, interval_s=10)
    paths = write_pair(tmp_path, *record(truth, 4))
    noise = sweep.estimate_noise(*paths, BASE_M, interval_s=30, elevation_law="sine")
    assert (noise.attrs["interval_s"], noise.attrs["epochs"]) == (30, 80)
    assert abs(noise["common_correlation"] - 0.8**3) < 3 * noise["common_correlation_se"] < 0.1


def test_an_interval_of_many_epochs_is_kept_exactly(estimate):
    truth = Truth(law="sine", epochs=1301, interval_s=1)
    noise = estimate(*record(truth, 0), "sine", interval_s=130, signals="G:L1")
    assert (noise.attrs["interval_s"], noise.attrs["epochs"]) == (130, 11)


def test_a_long_session_is_thinned_and_says_so(files, monkeypatch):
    monkeypatch.setattr("sweep.noise.series._MOST_EPOCHS_BY_DEFAULT", 50)
    noise = sweep.estimate_noise(*files, BASE_M, elevation_law="sine")
    assert (noise.attrs["interval_s"], noise.attrs["epochs"]) == (90, 40)
    assert "One epoch in 90 s is used" in noise.attrs["notes"][0]


def test_a_zero_baseline_is_estimated_with_a_warning(estimate):
    truth = Truth(baseline_m=(0, 0, 0))
    noise = estimate(*record(truth, 5))
    assert np.abs(z_values(noise, truth)).max() < 3.5
    assert "zero baseline" in noise.attrs["notes"][0]


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_spread_over_many_seeds_is_the_stated_one(name, tmp_path):
    spread = rms_z(*CASES[name], 40, tmp_path)
    assert 0.6 < spread["sigma"] < 1.35
    assert 0.6 < spread["correlation"] < 1.35
