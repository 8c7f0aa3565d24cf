"""Faults that once gave wrong fixes: slow drifts, several slips at once, and half cycles."""

import itertools

import numpy as np
import pytest

from tests.rtk.scene import CODE, PHASE, WAVELENGTHS_M, Batch, Scene, best_integers, fault

UNGUARDED = {"without": "fix_tests holding", "dia": False}


def quiet(epochs, satellites, **options):
    """L1 in the open: a third of the assumed noise, and code errors of that size that last."""
    scene = Scene(range(60, 60 + epochs), satellites=satellites, signals=1, **options)
    lasting = np.random.default_rng(1).standard_normal(satellites) / 3
    scene.errors_m[:, CODE] += lasting * np.sqrt(scene.variances()[:, CODE])
    return scene.add_noise(1 / 3)


def drifting(satellites, satellite):
    """By 0.025 cycles a second, from the 21st of 60 epochs."""
    scene = quiet(60, satellites)
    scene.errors_m[20:, PHASE, 0, satellite] += 0.025 * WAVELENGTHS_M[0] * np.arange(40)
    return scene


def fixes(solution):
    """The numbers of right and of wrong ones."""
    errors_m = np.linalg.norm(solution.error_m.values[solution.status == "fixed"], axis=1)
    return np.array([np.sum(errors_m <= 0.1), np.sum(errors_m > 0.1)])


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"failure_rate": 0.001}], ids=str)
def test_a_drift_on_any_of_six_satellites_gives_no_wrong_fix(settings):
    scenes = [drifting(6, satellite) for satellite in range(6)]
    assert sum(fixes(each.solve(multipath=True, **settings)) for each in scenes)[1] == 0


def test_those_drifts_do_mislead_a_filter_without_the_tests():
    scenes = [drifting(6, satellite) for satellite in range(6)]
    assert sum(fixes(each.solve(multipath=True, **UNGUARDED)) for each in scenes)[1] > 0


@pytest.mark.parametrize("satellite", [1, 4, 7])
def test_among_ten_a_drifting_satellite_is_named_and_the_others_stay_fixed(satellite):
    scene = drifting(10, satellite)
    solution = scene.solve(multipath=True)
    assert fixes(solution)[1] == 0
    assert (solution.status[20:] == "fixed").mean() > 0.9
    assert not any(solution.suspects.values[:20])
    assert scene.names[satellite] in solution.suspects.values[40]  # It is half a cycle off.


def test_the_window_finds_a_drift_that_passes_each_epochs_test():
    scene = quiet(60, 10)
    scene.errors_m[30:, PHASE, 0, 3] += 0.005 * WAVELENGTHS_M[0] * np.arange(30)
    solution = scene.solve(multipath=True, threshold=1e6)
    assert (solution.overall_statistic < solution.overall_critical_value).all()
    assert set(solution.suspects.values) == {"", scene.names[3]}


def test_a_phase_that_does_not_fit_the_fixed_solution_is_left_float():
    """From the start, so that no innovation shows it."""
    scene = Scene([60], satellites=6)
    scene.errors_m[0, PHASE, 0, 0] = 0.055
    settings = {"phase_to_code_ratio": 0.5}
    only = scene.solve(**settings).isel(time=0)
    assert (only.status, only.fixed_ambiguities, only.suspects) == ("fixed", 9, scene.names[0])
    assert np.linalg.norm(only.error_m) < 0.002
    unguarded = scene.solve(**settings, **UNGUARDED)
    assert unguarded.fixed_ambiguities == 10
    assert np.linalg.norm(unguarded.error_m) > 0.01


@pytest.mark.parametrize("satellite", [4, 7])
def test_a_suspect_phase_that_is_left_float_does_not_pull_the_fixed_position(satellite):
    """Both phases of a satellite drift by 4 mm in each 15 s, too slowly to be restarted."""
    scene = Scene(range(60, 960, 15), satellites=9).add_noise(1 / 3)
    scene.errors_m[10:, PHASE, :, satellite] += 0.004 * np.arange(50)[:, None]
    solution = scene.solve(multipath=True)
    assert fixes(solution)[1] == 0
    left_float = np.flatnonzero(solution.fixed_ambiguities == 14)
    assert len(left_float) > 10
    without_it = scene.variances()
    without_it[:, PHASE, :, satellite] = 100
    for k in left_float[::5]:
        error_m, _ = Batch(scene, [k], variances=without_it).fixed()
        assert np.linalg.norm(solution.error_m[k] - error_m) < 0.001


def test_a_rising_satellite_whose_phases_err_together_is_left_float():
    """Each of the two alone seems to move the position little. Together they move it by 15 cm."""
    scene = Scene(range(60, 660, 15), satellites=7).add_noise(1 / 3)
    scene.tracked[:30, :, 6] = False
    scene.errors_m[:, PHASE, :, 6] += 0.06
    solution = scene.solve(multipath=True)
    assert (solution.status[5:] == "fixed").all()
    assert np.linalg.norm(solution.error_m[30:], axis=1).max() < 0.05
    assert set(solution.suspects.values[32:]) == {scene.names[6]}


@pytest.mark.parametrize("satellite", [0, 5])
def test_among_six_a_sound_satellite_does_not_give_way_to_one_that_rises_with_an_error(satellite):
    """With the sound one out of the tests, nothing would check the other."""
    scene = Scene(range(60, 660, 15), satellites=6).add_noise(1 / 3)
    scene.tracked[:25, :, satellite] = False
    scene.errors_m[:, PHASE, :, satellite] += 0.06
    solution = scene.solve(multipath=True)
    assert fixes(solution)[0] >= 20
    assert fixes(solution)[1] == 0
    assert scene.names[satellite] in solution.suspects.values[-1]


def test_new_integers_need_the_odds_of_the_failure_rate():
    """Student's law with 2 degrees of freedom, from RTKLIB's two best norms."""
    scene = Scene([60, 61], satellites=7, signals=1).add_noise(1.5, phase_to_code_ratio=0.2)
    batch = Batch(scene, [1], variances=scene.variances(phase_to_code_ratio=0.2))
    best, second = best_integers(batch.floats, batch.float_covariance)[1]
    odds = ((second + 2) / (best + 2)) ** 4
    settings = {"mode": "single_epoch", "phase_to_code_ratio": 0.2, "without": "partial_fixing"}
    lenient, strict = (
        scene.solve(failure_rate=each / odds, **settings).isel(time=1) for each in (1.2, 0.8)
    )
    assert (lenient.reason, strict.reason) == ("", "low odds")


def test_a_failure_rates_threshold_rises_with_the_noise_that_is_seen():
    settings = {"multipath": True, "mode": "single_epoch", "dia": False, "failure_rate": 0.001}
    settings |= {"phase_to_code_ratio": 0.1, "without": "fix_tests"}
    scenes = [
        Scene(range(60, 70), signals=1).add_noise(
            np.reshape([0, each], (2, 1, 1)), phase_to_code_ratio=0.1
        )
        for each in (0.5, 2)
    ]
    calm, noisy = (each.solve(**settings).isel(time=-1) for each in scenes)
    assert calm.success_rate.item() == pytest.approx(noisy.success_rate.item(), abs=1e-4)
    assert noisy.threshold > 1.5 * calm.threshold


def test_held_integers_outlast_a_spell_of_poor_code():
    scene = quiet(40, 9)
    scene.errors_m[15:, CODE] *= 8
    assert (scene.solve(multipath=True, without="holding").status[15:] == "float").any()
    solution = scene.solve(multipath=True)
    assert (solution.status[15:] == "fixed").all()
    assert fixes(solution)[1] == 0


@pytest.mark.parametrize("satellites", [6, 7])
def test_several_slips_are_named_together_or_the_epoch_is_unreliable(satellites):
    named = 0
    for slipped in itertools.combinations(range(satellites), 3):
        scene = Scene(range(60, 65), satellites=satellites, signals=1)
        scene.add_noise(0.5, phase_to_code_ratio=0.1)
        scene.errors_m[3:, PHASE, 0, slipped] += WAVELENGTHS_M[0] * np.array([-2, 1, -1])
        solution = scene.solve(phase_to_code_ratio=0.1)
        assert fixes(solution)[1] == 0
        epoch = solution.isel(time=3)
        if epoch.reliable:
            named += 1
            assert epoch.slips.item().split() == sorted(scene.names[i] for i in slipped)
            assert epoch.outliers == ""
    assert named > 0


def test_slips_that_half_of_a_group_share_are_not_put_down_to_either_half():
    scene = Scene(range(60, 64))
    scene.errors_m[3:, PHASE, 0, :4] += 5 * WAVELENGTHS_M[0]
    solution = scene.solve()
    assert solution.reliable.values.tolist() == [True, True, True, False]
    assert fixes(solution)[1] == 0


@pytest.mark.parametrize("satellite", range(7))
def test_a_jump_of_half_a_cycle_gives_no_wrong_fix(satellite):
    scene = quiet(30, 7)
    scene.errors_m[10:, PHASE, 0, satellite] += WAVELENGTHS_M[0] / 2
    solution = scene.solve(multipath=True)
    assert fixes(solution)[1] == 0
    assert scene.names[satellite] in solution.suspects.values[-1]


@pytest.mark.parametrize(
    ("scene", "settings", "reason"),
    [
        ({"satellites": 3}, {}, "too few satellites"),
        ({"satellites": 4, "signals": 1}, {}, "too few ambiguities"),
        ({"signals": 1}, {}, "low success rate"),
        ({}, {"threshold": 1e6}, "low ratio"),
        (
            {"satellites": 5},
            {"sigma_phase_m": 0.007, "phase_to_code_ratio": 1},
            "imprecise position",
        ),
        ({}, {}, ""),
    ],
)
def test_an_epoch_says_why_it_is_not_fixed(scene, settings, reason):
    last = (
        Scene([60, 61], **scene)
        .add_noise(0.3, phase_to_code_ratio=0.5)
        .solve(mode="single_epoch", dia=False, **settings)
        .isel(time=-1)
    )
    assert (last.reason, last.status == "fixed") == (reason, not reason)


@pytest.mark.parametrize(("failure_rate", "tried"), [(None, True), (0.001, True), (0.01, False)])
def test_lower_odds_need_a_higher_success_rate(failure_rate, tried):
    scene = Scene([60, 61], satellites=9, signals=1).add_noise(0.1, phase_to_code_ratio=0.5)
    solution = scene.solve(
        mode="single_epoch", dia=False, sigma_phase_m=0.002, failure_rate=failure_rate
    )
    last = solution.isel(time=-1)
    assert 0.5 < last.success_rate < 0.8
    assert (last.reason != "low success rate") == tried


@pytest.mark.parametrize("epoch", [0, 2])
def test_a_gross_code_outlier_does_not_move_a_fix_through_the_troposphere(epoch):
    scene = Scene([60, 61, 62])
    outlier = fault(scene, epoch, CODE, 0, 3)
    scene.errors_m += 100 * outlier
    solution = scene.solve(mode="single_epoch").isel(time=epoch)
    assert (solution.outliers, solution.status) == (scene.names[3], "fixed")
    assert np.linalg.norm(solution.error_m) < 0.003  # It would be a decimetre.
