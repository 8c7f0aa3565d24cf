import numpy as np
import pymap3d
import pytest

import sweep
from benchmarks.pairs import PAIRS
from sweep.rinex.observations import ObservationFile
from tests.helpers import outside


def solve(name, **options):
    pair = PAIRS[name]
    files = pair.files(outside("data/baselines"))
    # The NetR9 base's header has another site's position.
    solution = sweep.solve_baseline(*files, pair.base_m, check_base="NetR9" not in name, **options)
    positions = np.column_stack([solution.x_m, solution.y_m, solution.z_m])
    return solution, positions, (solution.status == "fixed").to_numpy()


@pytest.mark.parametrize("l1_only", [False, True])
@pytest.mark.parametrize(
    ("name", "rtklib_fixes"),
    [
        ("GSI static", 117),
        ("Septentrio static", 60),
        ("Septentrio kinematic", 232),
        ("canopy 1200", 0),
        ("canopy 1215", 0),
        pytest.param("UPC static", 3600, marks=pytest.mark.slow),
    ],
)
def test_nearly_as_many_fixes_as_rtklib_and_none_wrong(name, rtklib_fixes, l1_only):
    _, positions, fixed = solve(name, signals=PAIRS[name].l1 if l1_only else None)
    assert fixed.sum() >= 0.95 * rtklib_fixes
    if PAIRS[name].truth_m:
        assert np.linalg.norm(positions[fixed] - PAIRS[name].truth_m, axis=1).max(initial=0) < 0.1
    else:  # Only its starting point is published.
        assert (
            np.linalg.norm(positions[fixed][0] - [-3961953.0189, 3381199.0224, 3668915.4170]) < 0.1
        )


@pytest.mark.parametrize("signals", [None, "C:B1I"])
def test_drifting_beidou_satellites_give_far_fewer_wrong_fixes_than_with_rtklib(signals):
    """RTKLIB has 857 right fixes and 34 wrong ones on two frequencies."""
    _, positions, fixed = solve("BeiDou night", signals=signals)
    wrong = np.linalg.norm(positions[fixed] - PAIRS["BeiDou night"].truth_m, axis=1) > 0.1
    assert np.sum(~wrong) >= 857
    assert np.sum(wrong) <= 5


@pytest.mark.parametrize(
    ("name", "released_fixes"), [("NetR9 static", 224), ("Delft 35 km", 17), ("Javad static", 873)]
)
def test_as_many_fixes_as_an_earlier_release_and_none_wrong(name, released_fixes):
    _, positions, fixed = solve(name)
    assert fixed.sum() >= released_fixes
    assert np.linalg.norm(positions[fixed] - PAIRS[name].truth_m, axis=1).max() < 0.1


@pytest.mark.parametrize(
    ("name", "signals", "epoch"),
    [
        ("GSI static", "G:L1", 40),
        ("GSI static", "G:L1", 90),
        ("GSI static", None, 61),
        ("Septentrio static", "G:L1", 30),
        ("Septentrio static", None, 45),
    ],
)
def test_one_cycle_is_found_on_each_satellite_above_20_degrees_and_the_fix_holds(
    name, signals, epoch
):
    clean, _, fixed_before = solve(name, signals=signals)
    pair = PAIRS[name]
    orbits = sweep.read_orbits(pair.files(outside("data/baselines"))[2])
    place = sweep.Location(*pymap3d.ecef2geodetic(*pair.truth_m))
    sky = sweep.sky_at(place, clean.time.values[epoch - 1], orbits, mask_deg=20)
    tried = sorted(set(sky.satellite) & set(clean.satellite.values))
    assert len(tried) >= 5
    for satellite in tried:
        solution, positions, fixed = solve(
            name, signals=signals, inject=[sweep.Injection("cycle_slip", satellite, epoch, 1)]
        )
        assert {i + 1: names for i, names in enumerate(solution.slips.values) if names} == {
            epoch: satellite
        }
        assert (fixed >= fixed_before).all()
        assert np.linalg.norm(positions[fixed] - pair.truth_m, axis=1).max() < 0.1


@pytest.mark.parametrize(("packed", "plain"), [("*.crx", "*.rnx"), ("*.21d", "*.21o")])
def test_hatanaka_files_read_as_their_plain_twins(packed, plain):
    folder = outside("data/baselines/hatanaka_single_station")
    files = [ObservationFile(next(folder.glob(pattern))) for pattern in (packed, plain)]
    readings = [[epoch.readings for epoch in file.epochs(file.signals())] for file in files]
    assert readings[0] == readings[1]
    assert len(readings[0][-1]) > 15
