import bz2
import gzip
import io
import zipfile

import ncompress
import numpy as np
import pytest

import sweep
from tests.helpers import code_records, outside
from tests.sky.samples import at, circular_m, plain_record, sp3


@pytest.fixture
def read(tmp_path):
    def read(*contents):
        paths = [tmp_path / f"{i}.dat" for i in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return sweep.read_orbits(paths)

    return read


def miss_m(orbits, name, seconds):
    position = orbits.positions_m(at(seconds))[0, orbits.satellites.index(name)]
    return np.linalg.norm(position - circular_m(int(name[1:]), seconds))


def zipped(content):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("orbit.sp3", content)
    return buffer.getvalue()


@pytest.mark.parametrize("seconds", [0, 100, 900, 10_000, 20_500, 20_700])
def test_positions_follow_the_true_orbit_between_epochs_and_near_the_ends(read, seconds):
    assert miss_m(read(sp3()), "G02", seconds) < 0.05


@pytest.mark.parametrize(
    "change",
    [
        gzip.compress,
        bz2.compress,
        ncompress.compress,
        zipped,
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: b"\n" + text,
        lambda text: b"\xef\xbb\xbf" + text,
        lambda text: text.replace(b"EOF\n", b""),
        lambda text: text.replace(b"     24 ORBIT", b"     96 ORBIT"),
        lambda text: text.replace(b"#d", b"#a").replace(b"PG0", b"P  ").replace(b"GPS", b"ccc"),
    ],
)
def test_ordinary_forms_give_the_same_positions(read, change):
    times = at(0, 5000)
    changed = read(change(sp3().encode()))
    np.testing.assert_array_equal(changed.positions_m(times), read(sp3()).positions_m(times))


@pytest.mark.parametrize(
    "record",
    [
        lambda name, km, _: [plain_record(name, km, 0)[0][:46]],
        lambda name, km, _: [plain_record(name, km, 0)[0][:46] + " 999999.999999"],
        lambda name, km, _: [f"P{name}{km[0]:14.7f}{km[1]:14.7f}{km[2]:14.7f}{-1e5:14.6f}"],
        lambda name, km, _: [f"P{name} {km[0]:14.7f} {km[1]:14.7f} {km[2]:14.7f}"],
        lambda name, km, _: [
            *plain_record(name, km, 0),
            "EP    55   55   55     222",
            f"V{name}  20298.880364 -18462.044804   1381.387685     -4.534317",
            "EV    22   22   22     111",
        ],
    ],
    ids=["no clock", "bad clock", "fields touch", "wider fields", "velocities and correlations"],
)
def test_positions_are_read_whatever_else_a_record_holds(read, record):
    assert miss_m(read(sp3(record=record)), "E03", 4000) < 0.05


@pytest.mark.parametrize("gap", [lambda name: [], lambda name: plain_record(name, [0, 0, 0], 0)])
def test_a_missing_record_is_never_bridged_and_moves_no_other_satellite(read, gap):
    def record(name, km, epoch):
        return gap(name) if (name, epoch) == ("G01", 12) else plain_record(name, km, epoch)

    orbits = read(sp3(record=record))
    for seconds in (10_000, 10_800, 11_500):
        assert np.isnan(miss_m(orbits, "G01", seconds))
        assert miss_m(orbits, "G02", seconds) < 0.05
    assert miss_m(orbits, "G01", 9_500) < 0.05


def test_more_than_99_satellites_with_beidou_first_are_all_read(read):
    names = [f"{system}{number:02d}" for system in "CEG" for number in range(1, 41)]
    orbits = read(sp3(names, epochs=12))
    assert orbits.satellites == tuple(names)
    assert miss_m(orbits, "G40", 4000) < 0.05


def test_utc_is_18_seconds_behind_gps_time(read):
    position = read(sp3(system="UTC")).positions_m(at(4018))[0, 1]
    assert np.linalg.norm(position - circular_m(1, 4000)) < 0.05


def test_files_join_in_any_order_but_a_gap_between_them_is_refused(read):
    assert miss_m(read(sp3(first=24), sp3()), "G01", 21_000) < 0.05
    with pytest.raises(sweep.InputError, match="in a gap"):
        read(sp3(), sp3(first=48)).positions_m(at(30_000))


def test_a_time_outside_is_refused_with_the_span(read):
    with pytest.raises(sweep.InputError, match="2024-03-01T00:00:00 to 2024-03-01T05:45:00"):
        read(sp3()).positions_m(at(20_701))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("<!DOCTYPE html><title>Earthdata Login</title>", "HTML page"),
        (sp3()[:2000], "cut short"),
        (sp3()[: sp3().rindex("PE03")], "cut short"),
        (gzip.compress(sp3().encode(), mtime=0)[:500], "cut short"),
        ("", "empty"),
        (sp3(["L01"]), "no position of a GNSS satellite"),
        (sp3().replace("PG02", "PG0x", 1), "line 15"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_broken_file_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(sweep.InputError, match=cause):
        read(content)


def test_a_real_15_minute_orbit_gives_the_5_minute_records_to_a_metre(read):
    path = outside("data/orbits/COD0MGXFIN_20230500000_01D_05M_ORB.SP3.gz")
    header, *epochs = gzip.decompress(path.read_bytes()).split(b"\n* ")
    full, thinned = code_records(), read(b"\n* ".join([header, *epochs[::3]]))
    misses = np.linalg.norm(thinned.positions_m(full.epochs) - full.records_m, axis=-1)
    assert np.isnan(misses).mean() < 0.01
    assert np.nanmax(misses) < 1
