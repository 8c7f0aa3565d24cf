"""The filter gives what one least-squares adjustment of all its epochs gives."""

import numpy as np
import pymap3d
import pytest
from scipy import stats

from benchmarks.rinex_files import BASE_M, START
from tests.rtk.scene import (
    CODE,
    NONCENTRALITY,
    PHASE,
    Batch,
    Scene,
    assert_agrees,
    best_integers,
    fault,
    local_axes,
)

NEVER = 1e6
SECONDS = np.array([60, 62, 65, 67, 71, 74])
ALL = range(len(SECONDS))


@pytest.fixture(scope="module")
def hill():
    """Far and high enough for the atmosphere to count, in the ranges and in their variances."""
    return Scene(SECONDS, local_m=(6000, -7900, 400)).add_noise()


@pytest.fixture(scope="module")
def fixed(hill):
    return hill.solve(mode="static", dia=False).isel(time=-1)


def test_a_static_float_solution(hill):
    last = hill.solve(mode="static", dia=False, threshold=NEVER).isel(time=-1)
    batch = Batch(hill, ALL)
    assert (last.status, last.fixed_ambiguities, last.threshold) == ("float", 0, NEVER)
    assert_agrees(last, batch.error_m, batch.covariance_m2)


def test_a_static_fixed_solution(hill, fixed):
    assert (fixed.status, fixed.fixed_ambiguities, fixed.satellites) == ("fixed", 14, 8)
    assert_agrees(fixed, *Batch(hill, ALL).fixed())


def test_local_coordinates_and_their_standard_deviations(hill, fixed):
    axes = ("east", "north", "up")
    local = pymap3d.ecef2enu(
        *hill.truth_m[-1] + fixed.error_m.values, *pymap3d.ecef2geodetic(*BASE_M)
    )
    assert [fixed[f"{axis}_m"].item() for axis in axes] == pytest.approx(local, abs=1e-5)
    turn = local_axes(hill.truth_m[-1])
    sigmas = np.sqrt(np.diag(turn @ Batch(hill, ALL).fixed()[1] @ turn.T))
    assert [fixed[f"sigma_{axis}_m"].item() for axis in axes] == pytest.approx(sigmas, rel=0.005)


def test_times_keep_their_fractions():
    times = Scene([60.1, 60.35]).solve().time.values
    assert ((times - np.datetime64(START)) / np.timedelta64(1, "ms")).tolist() == [60_100, 60_350]


@pytest.mark.parametrize("density", [1e-4, 0.01, 10])
def test_a_kinematic_float_solution(density):
    time = SECONDS - SECONDS[0]
    path = np.column_stack([100 + 8 * time, 50 - 3 * time + 0.002 * time**2, 0 * time])
    scene = Scene(SECONDS, local_m=path).add_noise()
    solution = scene.solve(acceleration_density=density, dia=False, threshold=NEVER)
    batch = Batch(scene, ALL, density=density)
    assert_agrees(solution.isel(time=-1), batch.error_m, batch.covariance_m2)


def test_the_process_noise_limits_a_fixed_position():
    """So little of it that the motion's model counts beside the phase."""
    scene = Scene(SECONDS).add_noise(np.reshape([1, 0], (2, 1, 1)))
    last = scene.solve(acceleration_density=3e-6, dia=False).isel(time=-1)
    assert_agrees(last, *Batch(scene, ALL, density=3e-6).fixed())


def test_single_epochs_with_another_precision_and_an_old_base():
    precision = {"sigma_phase_m": 0.002, "phase_to_code_ratio": 0.02}
    scene = Scene([60, 70, 80], age_s=4).add_noise(**precision)
    last = scene.solve(mode="single_epoch", dia=False, **precision).isel(time=-1)
    assert last.age_s == 4
    assert_agrees(last, *Batch(scene, [2], variances=scene.variances(**precision)).fixed())


def test_the_mask_leaves_out_the_satellites_below_it():
    scene = Scene([60])
    between = np.degrees(np.arcsin(scene.sines[0, 5:7])).mean()
    only = scene.solve(mask_deg=between).isel(time=0)
    assert only.satellites == 6
    assert_agrees(only, *Batch(Scene([60], satellites=6), [0]).fixed())


def test_a_satellite_with_no_partner_on_its_signal_is_not_used():
    scene = Scene([60])
    scene.tracked[0, 1, :7] = False
    scene.tracked[0, 0, 7] = False
    assert scene.solve().satellites.item() == 7


def test_the_ratios_are_those_of_rtklibs_integers(hill, fixed):
    batch = Batch(hill, ALL)
    Q = batch.float_covariance
    integers, (best, second) = best_integers(batch.floats, Q)
    assert fixed.ratio.item() == pytest.approx(second / best, rel=0.03)
    assert fixed.adop.item() == pytest.approx(np.linalg.det(Q) ** (1 / 28), rel=0.005)

    apart = integers[1] - integers[0]
    w_ratio = (second - best) / np.sqrt(4 * apart @ np.linalg.solve(Q, apart))
    by_w = hill.solve(mode="static", dia=False, scheme="elevation-w").isel(time=-1)
    assert by_w.ratio.item() == pytest.approx(w_ratio, rel=0.01)
    assert (fixed.threshold, by_w.threshold) == (3, 1.5)


def test_a_static_position_costs_redundancy_in_the_first_epoch_alone():
    degrees = np.array([14 - 3, 28, 28])
    critical = stats.ncx2.ppf(0.2, degrees, NONCENTRALITY) / degrees
    solution = Scene(SECONDS[:3]).solve(mode="static")
    assert solution.overall_critical_value.values == pytest.approx(critical, rel=1e-4)


@pytest.mark.parametrize(("mode", "redundancy"), [("static", 28), ("kinematic", 25)])
def test_the_overall_statistic_is_what_an_epoch_adds_to_the_squared_residuals(mode, redundancy):
    precision = {"phase_to_code_ratio": 0.2}
    scene = Scene(SECONDS).add_noise(0.7, **precision)
    solution = scene.solve(mode=mode, **precision)
    model = {"variances": scene.variances(**precision), "density": 10 if mode != "static" else None}
    added = Batch(scene, ALL, **model).squares - Batch(scene, ALL[:-1], **model).squares
    assert solution.overall_statistic[-1].item() == pytest.approx(added / redundancy, rel=0.02)
    # In the first epoch only the codes are redundant.
    degrees = np.array([14 - 3, redundancy])
    critical = stats.ncx2.ppf(0.2, degrees, NONCENTRALITY) / degrees
    assert solution.overall_critical_value.values[[0, -1]] == pytest.approx(critical, rel=1e-4)
    assert solution.reliable.all()


def test_minimal_detectable_slips_and_their_effects():
    scene = Scene(SECONDS[:4])
    scene.flags[2, 0, 1] = True  # So that one satellite's signals differ.
    restart = fault(scene, slice(2, None), PHASE, 0, 1)
    solution = scene.solve()
    mdbs = np.zeros((2, 8))
    effects = np.zeros((2, 8, 3))
    for channel in np.ndindex(mdbs.shape):
        slip = fault(scene, 3, PHASE, *channel)
        sigma = Batch(scene, range(4), density=10, biases=[slip, restart]).bias_sigmas[0]
        mdbs[channel] = np.sqrt(NONCENTRALITY) * sigma
        scene.errors_m = mdbs[channel] * slip
        unaware = Batch(scene, range(4), density=10, biases=[restart])
        effects[channel] = local_axes(BASE_M) @ unaware.error_m
    last = solution.isel(time=-1)
    assert last.mdb_m.sel(satellite=scene.names).values == pytest.approx(mdbs.max(axis=0), rel=0.01)
    assert last.largest_mdb_m.item() == pytest.approx(mdbs.max(), rel=0.01)
    east, north, up = effects.T
    assert last.horizontal_effect_m.item() == pytest.approx(np.hypot(east, north).max(), rel=0.01)
    assert last.vertical_effect_m.item() == pytest.approx(np.abs(up).max(), rel=0.01)
    assert solution.mdb_m[0].isnull().all()


@pytest.fixture(scope="module")
def faulty():
    """Sound, then with a fault that only integers show, then with two in a code."""
    scene = Scene(range(60, 65)).add_noise()
    scene.errors_m[2, PHASE, 0, 1] += 0.08
    for k, af_statistic in [(3, 30), (4, 43)]:  # AF's critical value is 24.7, and AR's 44.3.
        scene.errors_m[k] = fault(scene, k, CODE, 0, 1)[k]
        scene.errors_m[k] *= np.sqrt(af_statistic / Batch(scene, [k]).squares)
    return scene


def test_the_detectors_statistics_and_critical_values(faulty):
    solution = faulty.solve(detectors=True, alpha=0.01)
    for k in range(1, 5):
        batch = Batch(faulty, [k])
        nearest = best_integers(batch.floats, batch.float_covariance)[1][0]
        assert solution.af_statistic[k].item() == pytest.approx(batch.squares, rel=0.01)
        assert solution.ar_statistic[k].item() == pytest.approx(batch.squares + nearest, rel=0.02)
    assert solution.af_critical_value.values == pytest.approx(stats.chi2.isf(0.01, 11))
    # The integers are all but certain, so they add their number to the redundancy.
    assert solution.ar_critical_value.values == pytest.approx(stats.chi2.isf(0.01, 25), rel=0.02)
    assert solution.af_rejects.values.tolist() == [False, False, False, True, True]
    assert solution.ar_rejects.values.tolist() == [False, False, True, False, True]


def test_the_ar_detector_decides_alike_when_the_search_is_too_large(faulty, monkeypatch):
    monkeypatch.setattr("sweep.rtk.tuning.MAX_SEARCH_STEPS", 1)
    solution = faulty.solve(detectors=True, alpha=0.01)
    assert solution.ar_statistic.isnull().all()
    assert solution.ar_rejects.values.tolist() == [False, False, True, False, True]


def test_four_satellites_on_one_signal_give_a_position_but_nothing_to_test():
    only = Scene([60], satellites=4, signals=1).solve(detectors=True).isel(time=0)
    assert (only.status, only.reliable) == ("float", False)
    assert np.isnan([only.overall_statistic, only.af_statistic, only.ar_statistic]).all()
