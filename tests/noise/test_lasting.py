"""The white and the lasting part, and the tails, come back from simulated files."""

import tomllib

import numpy as np
import pytest

import sweep
from benchmarks.noise import estimated, untouched, without_integers
from benchmarks.noisy_pair import Truth, record
from sweep.model.files import read_model
from sweep.results.printouts import noise_table, noise_text

WHITE = (0, 0, 0, 0)
TIMES_S = np.array([100, 300])


def mix(share, times_s, **more):
    slow = tuple(np.exp(-30 / np.tile(times_s, 2)))
    return Truth(correlations=WHITE, law="sine", slow_share=share, slow_correlation=slow, **more)


def assert_within_errors(noise, name, true, largest_error):
    assert (abs(noise[name] - true) < 3.5 * noise[f"{name}_se"]).all()
    assert (noise[f"{name}_se"] < largest_error).all()


@pytest.mark.parametrize("spoil", [untouched, without_integers])
def test_both_parts_come_back_and_make_a_model(spoil, tmp_path):
    noise = estimated(mix(0.6, TIMES_S), spoil, 0, tmp_path, elevation_law="sine")
    sigmas_m = np.reshape(Truth.sigmas_m, (2, 2))
    assert_within_errors(noise, "lasting_share", 0.6, 0.1)
    assert_within_errors(noise, "lasting_time_s", TIMES_S, 0.6 * TIMES_S)
    assert_within_errors(noise, "sigma_m", sigmas_m, 0.15 * sigmas_m)
    assert_within_errors(noise, "kurtosis", 3, 0.3)
    tables = tomllib.loads(noise_text(noise))
    assert list(tables) == ["model"]
    model = sweep.Model(**tables["model"])
    assert model.time_correlation == 0
    np.testing.assert_allclose(
        [
            model.code_lasting_share,
            model.phase_lasting_share,
            model.code_time_s,
            model.phase_time_s,
        ],
        np.r_[noise["lasting_share"], noise["lasting_time_s"]],
        rtol=1e-3,
    )
    assert (
        noise_table(noise)["lasting_time_s"].tolist() == 2 * noise["lasting_time_s"].values.tolist()
    )


def test_one_correlation_is_kept_where_it_describes_the_noise(clean):
    assert_within_errors(clean, "lasting_time_s", -30 / np.log(0.6), 15)
    assert "lasting" not in clean.attrs["model"]


def test_white_noise_has_no_time(tmp_path):
    noise = estimated(mix(0, TIMES_S), untouched, 0, tmp_path, elevation_law="sine")
    assert_within_errors(noise, "lasting_share", 0, 0.1)
    assert noise["lasting_time_s"].isnull().all()
    assert "not determined" in noise_text(noise)


def test_errors_that_outlast_the_session_have_no_time_but_are_in_the_model(tmp_path):
    noise = estimated(mix(0.5, [1e7, 100]), untouched, 0, tmp_path, elevation_law="sine")
    assert np.isnan(noise["lasting_time_s"].sel(kind="code"))
    assert "do not determine how long the code's errors last" in " ".join(noise.attrs["notes"])
    assert tomllib.loads(noise.attrs["model"])["model"]["code_time_s"] > 1800


def test_heavy_tails_go_into_an_actual_table(estimate, tmp_path):
    rover, base = record(Truth((1e-3, 0.002) * 2, WHITE, "constant", epochs=360), 0)
    rover.values_m[..., ::2] += 0.3 * np.random.default_rng(0).standard_t(5, (360, 30, 2))
    noise = estimate(rover, base, "constant")
    assert_within_errors(noise.sel(kind="code"), "tail_degrees", 5, 1)
    assert np.isnan(noise["tail_degrees"].sel(kind="phase"))
    (tmp_path / "noise.toml").write_text(noise_text(noise))
    degrees = read_model(tmp_path / "noise.toml")[1].tail_degrees
    assert degrees == pytest.approx(float(noise["tail_degrees"][0]), abs=0.05)


@pytest.mark.slow
def test_the_totals_hold_what_float_ambiguities_hide(tmp_path):
    """The residuals' own sigma is 15% too small here."""
    truth = mix(0.8, [100, 450], epochs=80)
    found = [
        estimated(truth, without_integers, seed, tmp_path, elevation_law="sine")
        for seed in range(12)
    ]
    ratios = [each["sigma_m"].sel(kind="phase") / Truth.sigmas_m[1::2] for each in found]
    assert np.nanmean(ratios) == pytest.approx(1, abs=0.07)
