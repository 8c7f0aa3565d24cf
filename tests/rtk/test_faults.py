"""After a fault, the filter gives what an adjustment that knows of the fault gives."""

import numpy as np
import pytest
from scipy import stats

from tests.rtk.scene import (
    CODE,
    NONCENTRALITY,
    PHASE,
    WAVELENGTHS_M,
    Batch,
    Scene,
    assert_agrees,
    fault,
)

SECONDS = range(60, 180, 20)
ALL = range(len(SECONDS))
ONWARDS = slice(3, None)


def solve_float(scene, **settings):
    return scene.solve(mode="static", threshold=1e6, **settings)


def named(column):
    return {k: names for k, names in enumerate(column.values) if names}


def assert_ends_as(solution, batch):
    assert_agrees(solution.isel(time=-1), batch.error_m, batch.covariance_m2)


@pytest.fixture
def scene():
    return Scene(SECONDS).add_noise(0.5)


@pytest.mark.parametrize(("signal", "satellite", "cycles"), [(0, 0, 1), (1, 3, -2), (0, 5, 1000)])
def test_a_slip_of_whole_cycles_is_repaired(scene, signal, satellite, cycles):
    without = Batch(scene, ALL)
    scene.errors_m[ONWARDS, PHASE, signal, satellite] += cycles * WAVELENGTHS_M[signal]
    solution = solve_float(scene)
    assert named(solution.slips) == {3: scene.names[satellite]}
    assert named(solution.outliers) == {}
    assert_ends_as(solution, without)


@pytest.mark.parametrize("cycles", [0.5, -1.4])
def test_a_slip_of_part_of_a_cycle_restarts_the_ambiguity(scene, cycles):
    slip = fault(scene, ONWARDS, PHASE, 0, 1)
    scene.errors_m += cycles * WAVELENGTHS_M[0] * slip
    solution = solve_float(scene)
    assert named(solution.slips) == {3: scene.names[1]}
    assert_ends_as(solution, Batch(scene, ALL, biases=[slip]))


@pytest.mark.parametrize(("kind", "size_m"), [(PHASE, 0.055), (CODE, -30)])
def test_an_outlier_is_left_out_of_its_epoch_alone(scene, kind, size_m):
    outlier = fault(scene, 3, kind, 0, 1)
    scene.errors_m += size_m * outlier
    solution = solve_float(scene)
    assert named(solution.outliers) == {3: scene.names[1]}
    assert named(solution.slips) == {}
    assert_ends_as(solution, Batch(scene, ALL, biases=[outlier]))


def test_a_small_jump_that_stays_restarts_the_ambiguity_an_epoch_later(scene):
    scene.errors_m[ONWARDS, PHASE, 0, 1] += 0.055
    biases = [fault(scene, epochs, PHASE, 0, 1) for epochs in (3, slice(4, None))]
    solution = solve_float(scene)
    assert list(named(solution.outliers)) == [3, 4]
    assert_ends_as(solution, Batch(scene, ALL, biases=biases))


@pytest.mark.parametrize("dia", [True, False])
def test_a_flag_restarts_the_ambiguity_though_the_phase_does_not_jump(scene, dia):
    scene.flags[3, 1, 0] = True
    solution = solve_float(scene, dia=dia)
    assert named(solution.flagged) == {3: scene.names[0]}
    assert named(solution.slips) == ({} if dia else {3: scene.names[0]})
    assert_ends_as(solution, Batch(scene, ALL, biases=[fault(scene, ONWARDS, PHASE, 1, 0)]))


def test_a_restarted_ambiguity_takes_one_from_the_redundancy(scene):
    scene.flags[3, 1, 0] = True
    degrees = np.array([25, 24, 25])
    critical = stats.ncx2.ppf(0.2, degrees, NONCENTRALITY) / degrees
    assert scene.solve().overall_critical_value.values[2:5] == pytest.approx(critical, rel=1e-4)


def test_a_flag_in_an_epoch_with_no_position_counts_at_the_next(scene):
    scene.tracked[2, :, 3:] = False
    scene.flags[2, 0, 1] = True
    solution = solve_float(scene)
    assert (solution.status[2], solution.satellites[2]) == ("none", 3)
    assert np.isnan(solution.x_m[2])
    assert not solution.reliable[2]
    assert named(solution.flagged) == {3: scene.names[1]}
    restart = fault(scene, ONWARDS, PHASE, 0, 1)
    assert_ends_as(solution, Batch(scene, [0, 1, 3, 4, 5], biases=[restart]))


def test_a_satellite_that_returns_has_new_ambiguities(scene):
    scene.tracked[2, :, 0] = False
    scene.errors_m[ONWARDS, PHASE, :, 0] += 7.7
    absent = [fault(scene, 2, kind, signal, 0) for kind, signal in np.ndindex(2, 2)]
    restarts = [fault(scene, ONWARDS, PHASE, signal, 0) for signal in (0, 1)]
    solution = solve_float(scene)
    assert named(solution.slips) == {}
    assert_ends_as(solution, Batch(scene, ALL, biases=absent + restarts))


def test_a_restart_is_unharmed_by_a_phase_clock_that_has_left_the_codes(scene):
    scene.errors_m[ONWARDS, PHASE] += 300_000
    scene.flags[4, 0, 2] = True
    solution = solve_float(scene)
    assert named(solution.slips) == {}
    assert_ends_as(solution, Batch(scene, ALL, biases=[fault(scene, slice(4, None), PHASE, 0, 2)]))


@pytest.mark.parametrize(("gap_s", "restarts"), [(119, False), (121, True)])
def test_a_gap_of_over_two_minutes_restarts_all_ambiguities(gap_s, restarts):
    scene = Scene([60, 61, 61 + gap_s]).add_noise(0.5)
    channels = np.ndindex(2, 7) if restarts else []
    biases = [fault(scene, 2, PHASE, *channel) for channel in channels]
    assert_ends_as(solve_float(scene), Batch(scene, range(3), biases=biases))


def test_after_a_long_gap_a_moving_rover_starts_afresh():
    scene = Scene([60, 61, 1500], satellites=6, local_m=[(0, 9, 0), (30, 9, 0), (-3000, 500, 0)])
    last = scene.solve(acceleration_density=1e4).isel(time=-1)
    assert last.reliable
    assert_agrees(last, *Batch(scene, [2]).fixed())
