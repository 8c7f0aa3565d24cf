"""Against the ranges of the file generator, which has its own orbits, clocks and light time."""

import numpy as np
import pytest

import sweep
from benchmarks import rinex_files
from benchmarks.rinex_files import BASE_M, ROVER_M, Receiver, navigation, observations, write
from sweep.orbits.sources import read_broadcast
from sweep.rinex.observations import Epoch, ObservationFile
from sweep.rtk.differences import injected, pair_epochs, single_differences

LIGHT_M_S = 299_792_458
WAVELENGTHS_M = {"L1": 0.190293673, "L2": 0.244210213}
A, B = ("G01", "L1"), ("G02", "L1")


def differences(folder, rover_times, base_times, rover_clock_s=0.0):
    def epochs(receiver, times):
        lines = observations(receiver, times, drifting=True)
        file = ObservationFile(write(folder / str(receiver.seed), lines))
        return file.epochs(file.signals())

    orbits = read_broadcast([write(folder / "nav", navigation(drifting=True))])
    pairs = pair_epochs(
        epochs(Receiver(ROVER_M, 1, clock_s=rover_clock_s), rover_times),
        epochs(Receiver(BASE_M, 2), base_times),
        max_age_s=30,
    )
    return [single_differences(*pair, orbits, BASE_M) for pair in pairs]


def truth(epoch, seconds):
    ranges, sines = rinex_files.ranges_m(ROVER_M, seconds)
    rows = [int(name[1:]) - 1 for name, _ in epoch.channels]
    return rows, ranges, sines[rows] > 0.5


@pytest.mark.parametrize("clock_s", [0.0, 0.0047])
def test_satellites_are_where_they_were_when_they_sent(tmp_path, clock_s):
    (epoch,) = differences(tmp_path, [600], [590, 610], clock_s)
    rows, ranges, _ = truth(epoch, 600)
    sent_from = rinex_files.positions_m(600 - ranges / LIGHT_M_S)[rows]
    np.testing.assert_allclose(epoch.satellites_m, sent_from, atol=0.002, rtol=0)


def test_an_old_base_epoch_leaves_the_range_of_the_rover(tmp_path):
    """In 20 s the satellites' clocks drift apart by a metre, and their ranges by kilometres."""
    fresh, old = differences(tmp_path, [600, 620], [600, 630])
    assert (fresh.age_s, old.age_s) == (0, 20)
    assert fresh.channels == old.channels
    ambiguities = []
    for epoch, seconds in ((fresh, 600), (old, 620)):
        rows, ranges, high = truth(epoch, seconds)
        troposphere = 2.4 / rinex_files.ranges_m(ROVER_M, seconds)[1]
        path = (ranges + troposphere)[rows]
        assert np.abs(epoch.code_m - path)[high].max() < 0.85  # Four sigma.
        wavelengths = [WAVELENGTHS_M[signal] for _, signal in epoch.channels]
        np.testing.assert_allclose(epoch.wavelengths_m, wavelengths, atol=1e-9, rtol=0)
        ambiguities.append(epoch.phase_m - path)
    assert np.abs(np.subtract(*ambiguities))[high].max() < 0.01


def epochs(*specs):
    """Each is a time, or a time with the channels that it has and those that lost lock."""
    for spec in specs:
        seconds, channels, lost = spec if isinstance(spec, tuple) else (spec, [A, B], [])
        yield Epoch(int(seconds), seconds % 1, dict.fromkeys(channels, (1.0, 1.0)), set(lost))


@pytest.mark.parametrize(
    ("rover", "base", "paired"),
    [
        ([0, 4, 5, 9], [0, 5, 10], [0, 0, 5, 5]),
        ([9.996, 19.9], [0, 10.004, 20], [10.004, 10.004]),
        ([0, 29, 31, 100], [0, 100], [0, 0, None, 100]),
        ([0, 1], [1], [None, 1]),
    ],
)
def test_a_base_epoch_serves_from_its_own_time_for_at_most_30_seconds(rover, base, paired):
    pairs = pair_epochs(epochs(*rover), epochs(*base), 30)
    assert [each and pytest.approx(each.seconds) for _, each, _ in pairs] == paired


@pytest.mark.parametrize(
    ("rover", "base", "lost"),
    [
        ([0, 2, 4], [0, (1, [A, B], [A]), 2, 3, 4], [[], [A], []]),
        ([(0, [A, B], [B]), 1, 2], [1, 2], [[], [B], []]),
        ([0, (1, [A, B], [A]), 2, 3], [(0, [B], []), (1, [B], []), 2, 3], [[], [A], [A], []]),
    ],
    ids=["in an unused base epoch", "before the base starts", "while the base lacks the channel"],
)
def test_a_loss_of_lock_waits_until_the_filter_can_see_it(rover, base, lost):
    assert [sorted(each) for _, _, each in pair_epochs(epochs(*rover), epochs(*base), 30)] == lost


@pytest.mark.parametrize(
    ("kind", "signal", "code_m", "phase_m"),
    [
        ("cycle_slip", None, [0, 0, 0], [0, 2 * WAVELENGTHS_M["L1"], 2 * WAVELENGTHS_M["L1"]]),
        ("phase_outlier", "l2", [0, 0, 0], [0, 2 * WAVELENGTHS_M["L2"], 0]),
        ("code_outlier", None, [0, 2, 0], [0, 0, 0]),
    ],
)
def test_a_fault_goes_into_one_channel_in_its_own_units(tmp_path, kind, signal, code_m, phase_m):
    clean = differences(tmp_path, range(3), range(3))
    fault = sweep.Injection(kind, clean[0].channels[0][0], 2, 2.0, signal)
    faulty = list(injected(differences(tmp_path, range(3), range(3)), fault))
    for name, sizes in (("code_m", code_m), ("phase_m", phase_m)):
        added = [getattr(a, name) - getattr(b, name) for a, b in zip(faulty, clean, strict=True)]
        right = np.zeros_like(added)
        right[:, int(signal == "l2")] = sizes
        np.testing.assert_allclose(added, right, atol=1e-7)
