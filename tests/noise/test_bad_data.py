"""What spoils a pair is overcome, shown or refused."""

import numpy as np
import pytest

import sweep
from benchmarks.noise import with_faults, without_integers
from benchmarks.noisy_pair import METRES_PER_UNIT, Truth, record
from benchmarks.rinex_files import BASE_M

ACROSS = np.array([0, 1, 0])
PHASES = np.array([0, 1, 0, 1])


def assert_alike(noise, clean):
    """The noise is the same, so they differ by less than either does from the truth."""
    for name in ("sigma_m", "time_correlation"):
        assert (abs(noise[name] - clean[name]) < noise[f"{name}_se"]).all()
        assert (noise[f"{name}_se"] < 1.6 * clean[f"{name}_se"]).all()


def notes(noise):
    return " ".join(noise.attrs["notes"])


def test_slips_outliers_and_dropouts_change_nothing_but_the_counts(pair, estimate, clean):
    with_faults(pair[0], np.random.default_rng(0))
    noise = estimate(*pair)
    assert_alike(noise, clean)
    assert (noise["left_out"] >= 5).all()
    assert (noise["jumps"] >= 5).all()


def test_a_half_cycle_slip_stays_float_and_a_lasting_code_fault_is_left_out(pair, estimate, clean):
    rover, base = pair
    first, second = rover.highest()[:2]
    rover.values_m[50:, first, 1] += METRES_PER_UNIT[1] / 2
    rover.values_m[30:70, second, 0] += 20
    noise = estimate(rover, base)
    assert_alike(noise, clean)
    assert noise["floating"].values.tolist() == [[0, 70], [0, 0]]
    assert noise["left_out"].values.tolist() == [[40, 0], [0, 0]]


def test_an_outage_and_a_patchy_base_are_bridged(pair, estimate, clean):
    rover, base = pair
    rover.values_m[60:72] = np.nan
    rover.values_m[72:] += np.arange(30)[:, None] * PHASES * METRES_PER_UNIT
    base.values_m[2::6] = np.nan
    noise = estimate(rover, base)
    assert_alike(noise, clean)
    assert not noise["floating"].any()
    assert "The base has no epoch at 18 of the rover's" in notes(noise)


@pytest.mark.parametrize("rover_lacks_them", [False, True])
def test_a_flag_ends_an_arc_even_in_epochs_that_are_not_used(pair, estimate, rover_lacks_them):
    rover, base = pair
    if rover_lacks_them:
        rover.values_m[1::2] = np.nan
    base.flags = {(epoch, rover.highest()[0]) for epoch in range(1, 120, 2)}
    noise = estimate(rover, base, "sine", interval_s=60)
    assert (noise["left_out"].sel(kind="phase") >= 60).all()
    assert "are left out, as outliers or short arcs, of G:L1 phase, G:L2 phase" in notes(noise)


def test_ambiguities_that_are_no_integers_stay_float(pair, estimate, clean):
    """Two thirds of these fractions would pass the ratio test alone."""
    without_integers(pair[0], np.random.default_rng([0, 1]))
    noise = estimate(*pair)
    assert_alike(noise, clean)
    assert "Ambiguities stay float in G:L1 phase, G:L2 phase" in notes(noise)


def test_an_error_that_lasts_the_whole_session_counts_as_noise(estimate):
    """Float ambiguities would hide it, and leave 1 mm."""
    rover, base = record(Truth(sigmas_m=(0.3, 0.001, 0.3, 0.001), law="constant"), 0)
    rover.values_m += np.random.default_rng(0).normal(0, 0.004 * np.sqrt(2), (30, 4)) * PHASES
    phases = estimate(rover, base, "constant").sel(kind="phase")
    assert (phases["sigma_m"] > 0.002).all()
    assert (abs(phases["sigma_m"] - np.hypot(0.001, 0.004)) < 3 * phases["sigma_m_se"]).all()


def test_a_random_walk_has_no_sigma_and_its_signal_is_not_in_the_model(pair, estimate):
    rover, base = pair
    rover.values_m[..., 3] += np.random.default_rng(0).normal(0, 0.01, (120, 30)).cumsum(axis=0)
    rover.values_m[..., 3] += 0.004 * np.arange(120)[:, None] * np.cos(np.arange(30))
    noise = estimate(rover, base, "sine")
    assert noise["sigma_m"].isnull().values.tolist() == [[False, False], [False, True]]
    assert "do not determine the sigma of G:L2 phase" in notes(noise)
    assert "L2" not in noise.attrs["model"]


def test_high_satellites_alone_do_not_determine_the_law(files):
    noise = sweep.estimate_noise(*files, BASE_M, mask_deg=40, elevation_law="exponential")
    assert noise["residual_rms_m"].sel(elevation_deg=slice(0, 40)).isnull().all()
    assert "do not determine weight_a1 and weight_e0_deg" in notes(noise)


def test_a_signal_of_one_satellite_is_left_out(pair, estimate):
    rover, base = pair
    rover.values_m[:, rover.highest()[1:], 2:] = np.nan
    noise = estimate(rover, base, "sine")
    assert noise["signal"].values.tolist() == ["G:L1"]
    assert "G:L2 is left out" in notes(noise)


@pytest.mark.parametrize(
    ("metres", "message"),
    [
        (
            lambda seconds: 0.3 * (seconds >= 1800),
            r"moves: by 0\.(29|30|31) m up to 2024-03-03T00:30",
        ),
        (lambda seconds: 0.04 * np.sin(seconds / 100), "moves: a position for each epoch"),
        (lambda seconds: 0.1 * seconds, "the rover moves"),
    ],
    ids=["step", "sway", "drive"],
)
def test_a_rover_that_moves_is_refused(pair, estimate, metres, message):
    rover, base = pair
    rover.move(np.outer(metres(rover.seconds), ACROSS))
    with pytest.raises(sweep.InputError, match=message):
        estimate(rover, base, "sine")


def test_a_rover_that_is_moved_while_it_is_off_is_refused(pair, estimate):
    rover, base = pair
    rover.move(np.outer(2.0 * (rover.seconds >= 1200), ACROSS))
    rover.values_m[28:40] = np.nan
    with pytest.raises(sweep.InputError, match=r"moves: .* before and after 2024-03-03T00:20"):
        estimate(rover, base, "sine")


def test_a_centimetre_of_sway_is_a_warning(pair, estimate):
    rover, base = pair
    rover.move(np.outer(0.012 * np.sin(rover.seconds / 100), ACROSS))
    assert "The rover may move" in notes(estimate(rover, base, "sine"))


def test_phases_that_drift_by_millimetres_are_fixed_and_no_move(estimate):
    """The drift is that of a rover 0.15 m away, which is where the float solution goes."""
    truth = Truth((0.15, 0.001, 0.15, 0.001), (0.5,) * 4, "sine", epochs=100, interval_s=4)
    rover, base = record(truth, 0)
    still_m = rover.values_m.copy()
    rover.move(np.outer(np.ones(100), 0.15 * ACROSS))
    drift_m = rover.values_m - still_m
    rover.values_m = still_m + (drift_m - drift_m[50]) * PHASES
    noise = estimate(rover, base, "sine")
    assert not noise["floating"].any()
    assert np.linalg.norm(noise.attrs["rover_xyz_m"] - rover.position_m) < 0.005


def test_a_slip_on_every_satellite_is_no_move(pair, estimate, clean):
    rover, base = pair
    rover.values_m[60:] += (
        np.random.default_rng(0).integers(-9, 9, (30, 4)) * PHASES * METRES_PER_UNIT
    )
    assert_alike(estimate(rover, base), clean)


def test_a_long_baseline_is_a_warning_and_then_refused(estimate):
    noise = estimate(*record(Truth(baseline_m=(0, 4000, 0), epochs=40), 0), "sine")
    assert "Over 4.0 km the ionosphere differs" in notes(noise)
    with pytest.raises(sweep.InputError, match=r"the baseline is 12\.0 km long"):
        estimate(*record(Truth(baseline_m=(0, 12_000, 0), epochs=40), 0))


def test_too_few_epochs_are_refused(estimate):
    with pytest.raises(sweep.InputError, match="too little data: the files have 9 common epochs"):
        estimate(*record(Truth(epochs=9), 0))


def test_one_file_twice_is_refused(files):
    with pytest.raises(sweep.InputError, match="the same receiver"):
        sweep.estimate_noise(files[1], *files[1:], BASE_M)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interval_s": 45}, "must be a multiple .* 60 s"),
        ({"interval_s": 600}, "6 common epochs that are 600 s apart"),
        ({"mask_deg": 80}, "no signal has 10 epochs with two satellites"),
        ({"signals": "G:L5"}, "has no code and phase of G:L5"),
        ({"elevation_law": "cosine"}, "elevation_law is 'cosine'"),
        ({"base_xyz_m": BASE_M + 200}, "from the one in the header"),
    ],
)
def test_an_option_that_cannot_be_met_is_refused(files, options, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.estimate_noise(*files, **{"base_xyz_m": BASE_M} | options)
