import numpy as np
import pandas as pd
import pytest

import sweep
from sweep.sky.horizon import hidden, horizon_of

DELFT = sweep.Location(52, 4.4)
TIME = "2023-02-19T04:00"


def table(*points):
    return pd.DataFrame(points, columns=["azimuth_deg", "elevation_deg"])


def height_at(points, azimuths):
    """The lowest elevation that is seen, to a hundredth of a degree."""
    horizon = horizon_of(table(*points))
    tried = np.arange(9001) / 100
    return [tried[~hidden(horizon, np.full(9001, float(a)), tried)][0] for a in azimuths]


def hits_a_wall(street, azimuth_deg, elevation_deg):
    """By intersecting the ray with each wall's plane, in east, north and up."""
    a, e, d = np.radians([azimuth_deg, elevation_deg, street.direction_deg])
    ray = [np.cos(e) * np.sin(a), np.cos(e) * np.cos(a), np.sin(e)]
    along = np.array([np.sin(d), np.cos(d), 0])
    right = np.cross(along, [0, 0, 1])
    for side in (-1, 1):
        foot = (side * street.width_m / 2 - street.offset_m) * right
        distance, _, up = np.linalg.solve(np.column_stack([ray, -along, [0, 0, -1]]), foot)
        if distance > 0 and up < street.height_m:
            return True
    return False


def test_a_street_hides_the_rays_that_hit_a_wall():
    rng = np.random.default_rng(0)
    for _ in range(20):
        width, height, direction, share = rng.uniform([5, 2, -180, -0.45], [60, 50, 360, 0.45])
        street = sweep.Street(width, height, direction, share * width)
        azimuths, elevations = rng.uniform([0, 0], [360, 90], (100, 2)).T
        expected = [hits_a_wall(street, *ray) for ray in zip(azimuths, elevations, strict=True)]
        assert hidden(street, azimuths, elevations).tolist() == expected


def test_a_street_acts_on_each_epoch_of_a_sky():
    street = sweep.Street(20, 12, 30, 4)
    moving = {"epochs": 6, "interval_s": 900}
    whole = sweep.sky_at(DELFT, TIME, **moving)
    seen = [
        not hits_a_wall(street, row.azimuth_deg, row.elevation_deg) for row in whole.itertuples()
    ]
    assert 0 < sum(seen) < len(seen)
    found = sweep.sky_at(DELFT, TIME, horizon=street, **moving)
    pd.testing.assert_frame_equal(found, whole[seen].reset_index(drop=True))


STEPS = [(0, 5), (90, 5), (90, 40), (180, 40), (180, 5), (360, 5)]


@pytest.mark.parametrize(
    ("points", "azimuths", "expected"),
    [
        ([(40, 17)], [0, 40, 359], [17, 17, 17]),
        ([(350, 10), (10, 30), (180, 30)], [0, 355, -5, 95, 265], [20, 15, 15, 30, 20]),
        ([(10, 30), (350, 10), (180, 30)], [0, 360], [20, 20]),
        (STEPS, [89.9, 90, 90.1, 179.9, 180, 180.1], [5, 40, 40, 40, 40, 5]),
        (STEPS[::-1], [89.9, 90.1, 179.9, 180.1], [5, 40, 40, 5]),
        ([(0, 10), (360, 46)], [0, 10, 180, 350], [46, 11, 28, 45]),
        ([(360, 46), (0, 10)], [10, 350], [11, 45]),
        ([(0, 5), (0, 30), (180, 30), (360, 12)], [1, 270, 350], [30, 21, 13]),
        ([(300, 0), (300, 50), (20, 50), (20, 0)], [299, 301, 0, 19, 21], [0, 50, 50, 50, 0]),
        ([(-90, 0), (-90, 50), (20, 50), (20, 0)], [269, 271, 19, 21], [0, 50, 50, 0]),
    ],
)
def test_a_horizon_is_linear_and_periodic_and_a_repeated_azimuth_is_a_step(
    points, azimuths, expected
):
    assert height_at(points, azimuths) == expected


def test_a_file_from_a_spreadsheet_gives_the_sky_of_its_table(tmp_path):
    rows = "".join(f"{a};{e},0\r\n" for a, e in STEPS)
    (tmp_path / "h.csv").write_text(f"Roof\r\nAzimuth (deg);Elevation\r\n{rows}", "utf-16")
    whole = sweep.sky_at(DELFT, TIME)
    behind = whole["azimuth_deg"].between(90, 180) & (whole["elevation_deg"] < 40)
    assert behind.any()
    whole.to_csv(tmp_path / "sky.csv", index=False)
    for horizon in (tmp_path / "h.csv", table(*STEPS)):
        for found in (
            sweep.sky_at(DELFT, TIME, horizon=horizon),
            sweep.read_sky(tmp_path / "sky.csv", horizon=horizon),
        ):
            pd.testing.assert_frame_equal(found, whole[~behind].reset_index(drop=True))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("10,5\n20,200", "line 3: the elevation 200° .* swapped"),
        ("400,5", "line 2: the azimuth 400°"),
        ("10,5\n20,", "line 3: elevation_deg is ''"),
        ("10,5\n10,6\n10,7", "10° has 3 elevations"),
        ("10,5\n200,6\n10,7\n100,3\n300,1", "in order of azimuth"),
    ],
)
def test_a_wrong_horizon_is_refused_with_its_cause(tmp_path, rows, words):
    (tmp_path / "h.csv").write_text(f"azimuth_deg,elevation_deg\n{rows}\n")
    with pytest.raises(sweep.InputError, match=words):
        sweep.sky_at(DELFT, TIME, horizon=tmp_path / "h.csv")


def test_an_antenna_in_a_wall_is_refused_and_radians_are_doubted():
    with pytest.raises(sweep.InputError, match="walls are 10 m"):
        sweep.Street(20, 10, offset_m=-10)
    notes = sweep.sky_at(DELFT, TIME, horizon=table((0, 0.1), (3.1, 0.4))).attrs["notes"]
    assert "radians" in notes[0]
