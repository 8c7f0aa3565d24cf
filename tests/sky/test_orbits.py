import numpy as np
import pytest

import sweep
from benchmarks import rinex_files
from tests.helpers import SMALL_STUDY, outside, run_here
from tests.sky.samples import at, circular_m, sem, sp3, yuma

WEEK_START = np.datetime64(rinex_files.START, "ns")


@pytest.fixture
def read(tmp_path):
    def read(*contents):
        paths = [
            rinex_files.write(tmp_path / str(i), [each] if isinstance(each, str) else each)
            for i, each in enumerate(contents)
        ]
        return sweep.read_orbits(paths)

    return read


def broadcast_miss_m(orbits, seconds):
    positions = orbits.positions_m(np.array([WEEK_START + np.timedelta64(seconds, "s")]))[0]
    return np.linalg.norm(positions - rinex_files.positions_m(seconds)[: len(positions)], axis=1)


@pytest.mark.parametrize("version", [2, 3, 4])
@pytest.mark.parametrize(
    "change",
    [
        str,
        lambda line: line.replace("E+", "D+").replace("E-", "d-"),
        lambda line: line.replace(" 0.000000000000E+00", " " * 19).ljust(80),
    ],
    ids=["plain", "D exponents", "blank fields"],
)
def test_navigation_files_give_the_true_orbits(read, version, change):
    lines = [change(line) for line in rinex_files.navigation([0, 2], version)]
    assert broadcast_miss_m(read(lines), 5000).max() < 0.01


@pytest.mark.parametrize("almanac", [yuma, sem])
def test_almanacs_give_the_true_orbits_in_any_era_without_the_unhealthy(read, almanac):
    orbits = read(almanac(unhealthy=[2]))
    assert (orbits.satellites, orbits.start) == (("G01", "G03"), at(0)[0])
    for era in (0, -1):
        position = orbits.positions_m(at(40_000 + era * 1024 * 604_800))[0, 1]
        assert np.linalg.norm(position - circular_m(3, 40_000)) < 1
    with pytest.raises(sweep.InputError, match="modulo 1024"):
        orbits.positions_m(at(100 * 86400))


def test_precise_orbits_win_and_an_almanac_fills_in(read):
    mixed, precise = read(yuma([1, 7]), sp3()), read(sp3())
    assert mixed.satellites == ("E03", "G01", "G02", "G07")
    np.testing.assert_array_equal(mixed.positions_m(at(500))[:, :3], precise.positions_m(at(500)))


def test_a_walker_pattern_has_its_planes_and_phasing():
    positions = sweep.read_orbits(walker=sweep.Walker(24, 3, 1, 56, 23_222)).positions_m(
        np.array(["2023-02-19"], "datetime64[ns]")
    )[0]
    np.testing.assert_allclose(np.linalg.norm(positions, axis=1), 29_600_137)
    poles = np.cross(positions[0::8], positions[1::8])
    poles /= np.linalg.norm(poles, axis=1)[:, None]
    np.testing.assert_allclose(np.degrees(np.arccos(poles[:, 2])), 56)
    np.testing.assert_allclose(
        np.degrees(np.arctan2(poles[:, 0], -poles[:, 1])) % 360, [0, 120, 240], atol=1e-9
    )
    assert positions[8, 2] == pytest.approx(
        29_600_137 * np.sin(np.radians(56)) * np.sin(np.radians(15))
    )


def test_a_study_flies_a_walker_pattern_beside_the_real_ones(tmp_path):
    pattern = (
        "{satellites = 120, planes = 10, phasing = 1, inclination_deg = 70, altitude_km = 1500}"
    )
    (tmp_path / "s.toml").write_text(
        f"{SMALL_STUDY}\n[orbits]\nbuilt_in = true\nwalker = {pattern}\n"
    )
    run_here(
        sweep.load_study(
            tmp_path / "s.toml", times=1, settings={"models.single.signals": "G:L1 X:L1"}
        ),
        tmp_path / "x.zarr",
    )
    counts = sweep.open_store(tmp_path / "x.zarr")["cells"].satellite_count
    assert (counts.sel(model="single") > counts.sel(model="dual") + 1).all()
    assert sweep.verify(tmp_path / "x.zarr").attrs["verdict"] == "same to the bit"


def test_a_study_with_no_start_begins_where_its_orbits_do(tmp_path):
    (tmp_path / "day.sp3").write_text(sp3())
    assert sweep.load_study("starter", orbits=tmp_path / "day.sp3").times[0] == at(0)[0]


def test_every_public_orbit_file_is_read_but_the_one_with_no_gnss_satellite():
    for path in [*outside("data/orbits").iterdir(), *outside("data/nav").iterdir()]:
        if "stella" in path.name:
            with pytest.raises(sweep.InputError, match="no position of a GNSS satellite"):
                sweep.read_orbits(path)
        else:
            orbits = sweep.read_orbits(path)
            radii = np.linalg.norm(orbits.positions_m(np.array([orbits.start]))[0], axis=1)
            assert 2e7 < np.nanmin(radii) <= np.nanmax(radii) < 4.6e7, path.name


@pytest.mark.parametrize(
    ("broadcast", "precise"), [("OPEC*", "Testfile*"), ("ESBC*", "GRG*"), ("brdc*", "igs*")]
)
def test_broadcast_and_precise_orbits_agree_to_a_hundredth_of_a_degree(broadcast, precise):
    ours, truth = (
        sweep.read_orbits(outside(f"data/{folder}").glob(pattern))
        for folder, pattern in (("nav", broadcast), ("orbits", precise))
    )
    assert abs(ours.start - truth.start) <= np.timedelta64(2, "h")
    times, names = (
        truth.start + np.arange(47) * np.timedelta64(30, "m"),
        sorted({*ours.satellites} & {*truth.satellites}),
    )
    first, second = (
        each.positions_m(times)[:, np.searchsorted(each.satellites, names)]
        for each in (ours, truth)
    )
    misses = np.linalg.norm(first - second, axis=-1)
    assert np.isnan(misses).mean() < 0.1
    assert np.nanmedian(misses) < 10
    assert np.degrees(np.nanmax(misses / (np.linalg.norm(second, axis=-1) - 6.4e6))) < 0.01


def test_angles_left_in_semicircles_are_noticed(read, caplog):
    lines = list(rinex_files.navigation())
    for start in range(2, len(lines), 8):
        for row, field in ((1, 3), (3, 2), (4, 0)):
            line, at = lines[start + row], slice(4 + 19 * field, 23 + 19 * field)
            lines[start + row] = (
                f"{line[: at.start]}{float(line[at]) / np.pi:19.12E}{line[at.stop :]}"
            )
    assert broadcast_miss_m(read(lines), 1000).max() < 0.01
    assert "semicircles" in caplog.text
