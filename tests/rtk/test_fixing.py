"""When integers are trusted, and when they are not."""

import numpy as np
import pytest
from scipy import stats

import sweep
from sweep.ambiguity.decorrelation import decorrelate
from tests.rtk.scene import CODE, PHASE, WAVELENGTHS_M, Batch, Scene, assert_agrees, fault


def first(scene, **settings):
    return scene.solve(**settings).isel(time=0)


def test_a_fix_needs_a_ratio_of_at_least_the_threshold():
    scene = Scene([60, 61], signals=1).add_noise(0.5, phase_to_code_ratio=0.1)
    settings = {"mode": "single_epoch", "phase_to_code_ratio": 0.1}
    ratio = scene.solve(**settings).ratio[1].item()
    passed, failed = (scene.solve(threshold=ratio * each, **settings) for each in (0.99, 1.01))
    assert (passed.status[1], passed.fixed_ambiguities[1]) == ("fixed", 7)
    assert failed.fixed_ambiguities[1] < 7


def test_a_threshold_of_zero_is_used():
    assert first(Scene([60]), scheme="elevation-w", threshold=0).threshold == 0


def test_a_weak_model_stays_float_however_well_its_integers_fit():
    only = first(Scene([60], signals=1), phase_to_code_ratio=0.018)
    assert 0.4 < only.success_rate < 0.5
    assert only.status == "float"
    assert np.isnan(only.ratio)


def test_from_a_success_rate_of_one_half_the_odds_decide():
    scene = Scene([60], signals=1)
    exact = first(scene, phase_to_code_ratio=0.022)
    assert 0.5 < exact.success_rate < 0.6
    assert exact.status == "fixed"
    scene.errors_m[0, PHASE, 0, 0] = 0.02
    assert first(scene, phase_to_code_ratio=0.022, threshold=1).reason == "low odds"


@pytest.mark.parametrize("noise", [3, 4, 5])
def test_a_noisy_code_does_not_keep_the_filters_good_phases_float(noise):
    """They all start anew once the code's noise has been measured."""
    scene = Scene(range(60, 90)).add_noise(np.reshape([0.3, noise], (2, 1, 1)))
    scene.flags[20] = True
    last = scene.solve(multipath=True, dia=False).isel(time=-1)
    assert last.fixed_ambiguities == 14
    assert np.linalg.norm(last.error_m) < 0.05


@pytest.mark.parametrize(("noise", "ambiguities"), [(1, 12), (5, 0)])
def test_a_subsets_phases_are_taken_to_be_as_noisy_as_the_code(noise, ambiguities):
    scene = Scene(range(60, 90)).add_noise(np.reshape([0.3, noise], (2, 1, 1)))
    scene.flags[20] = True
    scene.errors_m[20:, PHASE, :, -1] += WAVELENGTHS_M / 2
    assert scene.solve(multipath=True, dia=False).fixed_ambiguities[-1] == ambiguities


def test_the_success_rate_is_that_of_the_adjustments_ambiguities():
    scene = Scene([60], signals=1)
    variances = decorrelate(Batch(scene, [0]).float_covariance).conditional_variances
    expected = np.prod(2 * stats.norm.cdf(0.5 / np.sqrt(variances)) - 1)
    # It depends a little on the pivot.
    assert first(scene).success_rate.item() == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("satellites", "status"), [(4, "float"), (5, "fixed")])
def test_three_ambiguities_are_too_few_to_fix(satellites, status):
    scene = Scene([60], satellites=satellites, signals=1)
    assert first(scene, sigma_phase_m=0.001, phase_to_code_ratio=1).status == status


def test_four_ambiguities_need_a_success_rate_of_99_in_100():
    """Even where the codes are quieter than assumed."""
    scene = Scene(range(60, 66), satellites=5, signals=1)
    settings = {"multipath": True, "mode": "single_epoch", "phase_to_code_ratio": 0.17}
    only = scene.solve(**settings).isel(time=-1)
    assert 0.8 < only.success_rate < 0.99
    assert only.status == "float"


def test_noisier_codes_than_assumed_forbid_a_fix():
    scene = Scene(range(60, 70), signals=1)
    settings = {"multipath": True, "mode": "single_epoch", "dia": False, "threshold": 0}
    assert scene.solve(**settings).status[-1] == "fixed"
    scene.add_noise(np.reshape([0, 4], (2, 1, 1)))
    assert scene.solve(**settings).status[-1] == "float"


def test_noisier_codes_than_assumed_count_against_the_decimetre():
    precision = {"sigma_phase_m": 0.005, "phase_to_code_ratio": 1}
    settings = {"multipath": True, "mode": "single_epoch", "dia": False} | precision
    scene = Scene(range(60, 70), satellites=6)
    assert scene.solve(**settings).status[-1] == "fixed"
    last = (
        scene.add_noise(np.reshape([0, 2], (2, 1, 1)), **precision).solve(**settings).isel(time=-1)
    )
    assert last.ratio > 3
    assert last.status == "float"


@pytest.mark.parametrize(("sigma_phase_m", "status"), [(0.006, "fixed"), (0.007, "float")])
def test_a_position_no_better_than_a_decimetre_is_not_called_fixed(sigma_phase_m, status):
    precision = {"sigma_phase_m": sigma_phase_m, "phase_to_code_ratio": 1}
    scene = Scene([60], satellites=5)
    covariance = Batch(scene, [0], variances=scene.variances(**precision)).fixed()[1]
    assert (np.sqrt(np.trace(covariance)) < 0.1) == (status == "fixed")
    only = first(scene, **precision)
    assert only.ratio > 3
    assert only.status == status


@pytest.mark.parametrize(("risen", "ambiguities"), [(1, 16), (3, 12), (4, 0)])
def test_up_to_three_new_satellites_that_are_half_a_cycle_off_are_left_float(risen, ambiguities):
    scene = Scene(range(60, 65), satellites=10)
    scene.tracked[:4, :, -risen:] = False
    scene.errors_m[:, PHASE, :, -risen:] += WAVELENGTHS_M[:, None] / 2
    last = scene.solve(mode="static", phase_to_code_ratio=0.1, without="holding").isel(time=-1)
    assert last.fixed_ambiguities == ambiguities
    assert np.linalg.norm(last.error_m) < 0.01


@pytest.mark.parametrize(("satellites", "phase_to_code_ratio"), [(6, 1), (8, 0.07)])
def test_a_subset_needs_five_ambiguities_and_a_success_rate_of_99_in_100(
    satellites, phase_to_code_ratio
):
    """The satellites but the lowest would be fixed, were they all that there is."""
    rest = Scene([60], satellites=satellites - 1, signals=1)
    alone = first(rest, phase_to_code_ratio=phase_to_code_ratio)
    assert alone.status == "fixed"
    assert alone.fixed_ambiguities < 5 or alone.success_rate < 0.99
    scene = Scene([60], satellites=satellites, signals=1)
    scene.errors_m[0, PHASE, 0, -1] = WAVELENGTHS_M[0] / 2
    assert first(scene, phase_to_code_ratio=phase_to_code_ratio, threshold=1e3).status == "float"


def test_an_epoch_is_fixed_alone_if_the_filters_memory_misleads():
    scene = Scene(range(60, 66))
    scene.errors_m[:5, PHASE, :, ::2] = WAVELENGTHS_M[:, None] * 0.6
    last = scene.solve(multipath=True, dia=False).isel(time=-1)
    batch = Batch(scene, [5])
    assert last.status == "fixed"
    assert_agrees(last, *batch.fixed())
    adop = np.linalg.det(batch.float_covariance) ** (1 / 28)
    assert last.adop.item() == pytest.approx(adop, rel=0.005)


def test_a_static_rover_is_fixed_by_an_epoch_alone_if_its_position_misleads():
    """Three metres of lasting code error have gone into it, and then all phases start anew."""
    scene = Scene(range(60, 72))
    scene.errors_m[:-1, CODE] = -3 * scene.directions[:-1, None, :, 0]
    scene.flags[:] = True
    last = scene.solve(mode="static", multipath=True, dia=False).isel(time=-1)
    assert last.status == "fixed"
    assert np.linalg.norm(last.error_m) < 0.01


def test_an_epoch_that_is_fixed_alone_leaves_out_its_outliers():
    scene = Scene(range(60, 63))
    scene.errors_m[:2, PHASE, :, 1] = WAVELENGTHS_M * 0.05
    outlier = fault(scene, 2, CODE, 0, 0)
    scene.errors_m += 20 * outlier
    last = scene.solve(multipath=True, threshold=1e3).isel(time=-1)
    assert (last.status, last.fixed_ambiguities) == ("fixed", 14)
    assert_agrees(last, *Batch(scene, [2], biases=[outlier]).fixed())


def test_with_no_fix_either_way_the_float_solution_is_the_filters():
    scene = Scene(range(60, 64))
    last = scene.solve(multipath=True, threshold=1e6).isel(time=-1)
    batch = Batch(scene, range(4), density=10)
    assert_agrees(last, batch.error_m, batch.covariance_m2)


def test_a_code_outlier_does_not_move_a_fix():
    scene = Scene([60, 61, 62])
    outlier = fault(scene, 2, CODE, 0, 0)
    scene.errors_m += 4 * outlier
    last = scene.solve(mode="single_epoch").isel(time=-1)
    assert last.outliers == scene.names[0]
    assert_agrees(last, *Batch(scene, [2], biases=[outlier]).fixed())


@pytest.mark.parametrize("test", ["f", "w"])
def test_a_failure_rate_gives_each_model_its_own_threshold(test):
    scene = Scene(range(60, 70), signals=1)
    settings = {"scheme": f"elevation-{test}", "mode": "static", "phase_to_code_ratio": 0.045}
    solution = scene.solve(failure_rate=0.01, **settings)
    Q = Batch(scene, [0], variances=scene.variances(phase_to_code_ratio=0.045)).float_covariance
    expected = sweep.ratio_threshold(Q, 0.01, test)
    # The filter's simulation sees 30 failures, which gives its threshold to about a tenth.
    assert solution.threshold[0].item() == pytest.approx(expected, rel=0.25)
    assert solution.threshold[-1] == {"f": 1, "w": 0}[test]


@pytest.mark.parametrize(
    "settings",
    [
        {"scheme": "robust"},
        {"mode": "moving"},
        {"mask_deg": 95},
        {"sigma_phase_m": 3},
        {"phase_to_code_ratio": 100},
        {"acceleration_density": -1},
        {"window": 1},
        {"window": 5.5},
        {"alpha": 2},
        {"threshold": -1},
        {"failure_rate": 0},
        {"threshold": 3, "failure_rate": 0.01},
    ],
    ids=str,
)
def test_a_senseless_setting_is_refused_by_name(settings):
    with pytest.raises(sweep.InputError, match=next(iter(settings)).partition("_")[0]):
        sweep.RtkSettings(**settings)
