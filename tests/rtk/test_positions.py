"""No position is lost to a patchy base or to missing phases, and each says what it is of."""

import numpy as np
import pytest

import sweep
from benchmarks.rinex_files import (
    BASE_M,
    ROVER_M,
    Receiver,
    header_line,
    navigation,
    observations,
    write,
)
from sweep.rtk.differences import default_max_age_s
from tests.rtk.scene import local_axes

ROVER, BASE = Receiver(ROVER_M, seed=1), Receiver(BASE_M, seed=2)
TIMES = range(60, 90)


@pytest.fixture
def files(tmp_path):
    def make(rover=None, base=None):
        contents = {
            "rover": rover or observations(ROVER, TIMES),
            "base": base or observations(BASE, TIMES),
            "nav": navigation(),
        }
        return [write(tmp_path / name, lines) for name, lines in contents.items()]

    return make


def errors_m(solution, truth_m=ROVER_M):
    return np.linalg.norm(
        np.column_stack([solution.x_m, solution.y_m, solution.z_m]) - truth_m, axis=1
    )


def edited(receiver, edit):
    """`edit` takes the epoch's number, the row's number in it, and the row."""
    epoch = -1
    for line in observations(receiver, TIMES):
        if line.startswith(">"):
            epoch += 1
            row = -1
        elif epoch >= 0:
            row += 1
            yield edit(epoch, row, line)
            continue
        yield line


def without_phase(row):
    return row[:19] + " " * 16 + row[35:51]


def with_antenna(receiver, up, east=0.0, north=0.0):
    first, *others = observations(receiver, TIMES)
    return [
        first,
        header_line(f"{up:14.4f}{east:14.4f}{north:14.4f}", "ANTENNA: DELTA H/E/N"),
        *others,
    ]


@pytest.mark.parametrize(
    "kept",
    [lambda k: k % 5 == 0 or k == 1, lambda k: k % 10 in (0, 1, 5)],
    ids=["extra", "dropouts"],
)
def test_an_uneven_base_serves_every_epoch(files, kept):
    times = np.array([time for k, time in enumerate(TIMES) if kept(k)])
    solution = sweep.solve_baseline(*files(base=observations(BASE, times.tolist())), BASE_M)
    assert (solution.status == "fixed").all()
    assert errors_m(solution).max() < 0.03
    assert solution.age_s.values.tolist() == [time - times[times <= time][-1] for time in TIMES]


def test_the_age_limit_can_be_set(files, cli, tmp_path):
    paths = files(base=observations(BASE, TIMES[::10]))
    base = ",".join(map(str, BASE_M))
    result = cli("rtk", *paths, "--base-xyz", base, "--max-age", 3, "--format", "csv")
    lacking = ["no base data" in line for line in result.out.splitlines()[1:]]
    assert lacking == [k % 10 > 3 for k in range(30)]
    assert "age limit of 3 s" in result.err
    with pytest.raises(sweep.InputError, match="max_age_s"):
        sweep.solve_baseline(*paths, BASE_M, max_age_s=-1)


@pytest.mark.parametrize(
    ("seconds", "limit_s"),
    [
        ([0], 30),
        (range(100), 30),
        ([*range(50), *range(500, 550)], 30),
        (range(0, 600, 60), 60),
        (sorted({*range(0, 600, 60), *range(100)}), 60),
    ],
    ids=["one epoch", "fast", "an outage", "slow", "slow with a burst"],
)
def test_the_usual_age_limit_is_30_seconds_or_the_bases_interval(seconds, limit_s):
    assert default_max_age_s(list(seconds)) == limit_s


def test_a_base_epoch_with_few_satellites_does_not_displace_a_full_one(files):
    thin = edited(BASE, lambda epoch, row, text: text[:3] if epoch % 5 and row > 1 else text)
    solution = sweep.solve_baseline(*files(base=thin), BASE_M)
    assert (solution.status == "fixed").all()
    assert solution.age_s.values.tolist() == [k % 5 for k in range(30)]


def test_nor_does_one_whose_satellites_the_rover_lacks(files):
    rover = edited(ROVER, lambda _, row, text: text[:3] if row < 3 else text)
    base = edited(BASE, lambda epoch, row, text: text[:3] if epoch % 5 and row > 4 else text)
    assert (sweep.solve_baseline(*files(rover, base), BASE_M).status != "none").all()


def test_codes_alone_give_a_marked_position_and_the_fix_returns(files, tmp_path):
    rover = edited(ROVER, lambda epoch, _, text: without_phase(text) if 10 <= epoch < 20 else text)
    solution = sweep.solve_baseline(*files(rover), BASE_M)
    assert solution.status.values.tolist() == ["fixed"] * 10 + ["float"] * 10 + ["fixed"] * 10
    assert solution.reason.values.tolist() == [""] * 10 + ["code only"] * 10 + [""] * 10
    sigmas_m = np.sqrt(np.trace(solution.covariance_m2, axis1=1, axis2=2))
    assert (sigmas_m[10:20] > 0.3).all()
    assert (errors_m(solution) < 2 * sigmas_m).all()
    sweep.write_solution(solution, tmp_path / "x.pos")
    rows = [line for line in (tmp_path / "x.pos").read_text().splitlines() if line[0] != "%"]
    assert "".join(row.split()[5] for row in rows) == "1" * 10 + "4" * 10 + "1" * 10


@pytest.mark.parametrize("signals", [None, "G:L1+L2"])
def test_a_rover_with_no_phase_at_all_has_code_positions_that_are_tested(files, signals):
    rover = list(edited(ROVER, lambda epoch, row, text: without_phase(text)))
    satellite = rover[6][:3]
    outlier = sweep.Injection("code_outlier", satellite, 5, 50)
    solution = sweep.solve_baseline(*files(rover), BASE_M, signals=signals, inject=[outlier])
    assert set(solution.reason.values) == {"code only"}
    assert solution.outliers.values.tolist() == [""] * 4 + [satellite] + [""] * 25
    assert errors_m(solution).max() < 1.5
    assert solution.attrs["signals"] == "G:L1+L2"
    assert "from the code alone" in solution.attrs["notes"][0]


def test_antenna_heights_are_applied_if_asked(files):
    paths = files(with_antenna(ROVER, 2, 0.3, -0.2), with_antenna(BASE, 1.5))
    antennas = sweep.solve_baseline(*paths, BASE_M)
    assert antennas.attrs["reference_point"] == "antenna"
    assert errors_m(antennas).max() < 0.03

    base_m = BASE_M - 1.5 * local_axes(BASE_M)[2]
    rover_m = ROVER_M - [0.3, -0.2, 2] @ local_axes(ROVER_M)
    markers = sweep.solve_baseline(*paths, base_m, antenna_heights=True)
    assert markers.attrs["reference_point"] == "marker"
    assert errors_m(markers, rover_m) == pytest.approx(errors_m(antennas), abs=1e-4)
    assert (markers.up_m - antennas.up_m).values == pytest.approx(-0.5, abs=1e-4)


def test_antenna_heights_are_refused_if_a_header_has_none(files):
    with pytest.raises(sweep.InputError, match="rover: the header has no ANTENNA: DELTA"):
        sweep.solve_baseline(*files(base=with_antenna(BASE, 1)), BASE_M, antenna_heights=True)
