import bz2
import gzip
import re

import ncompress
import numpy as np
import pytest

import sweep
from sweep.orbits.sp3 import off_the_orbit
from tests.helpers import code_records, outside
from tests.sky.samples import at, circular_m, plain_record, sp3, zipped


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


@pytest.mark.parametrize(
    ("system", "behind_s"),
    [("UTC", 18), ("GLO", 18), ("BDT", 14), ("TAI", -19), ("GAL", 0), ("QZS", 0), ("IRN", 0)],
)
def test_each_time_system_is_turned_into_gps_time(read, system, behind_s):
    position = read(sp3(system=system)).positions_m(at(4000 + behind_s))[0, 1]
    assert np.linalg.norm(position - circular_m(1, 4000)) < 0.05


def test_a_header_with_no_time_system_is_noted(read):
    assert "GPS time is assumed" in read(sp3(system="ccc")).notes[0]
    assert not read(sp3(system="ccc").replace("#d", "#a")).notes


def moved(line, km):
    return f"{line[:4]}{float(line[4:18]) + km:14.6f}{line[18:]}"


# Line 53 starts the epoch at 9,000 s, and line 55 is G02 in it. The first epoch starts at line 13.
@pytest.mark.parametrize(
    ("number", "spoil", "said"),
    [
        (55, lambda line: [line[:30]], "line 55: the position record is cut short"),
        (55, lambda line: [line.replace("G02", "G0x")], "line 55: .* not a position record"),
        (55, lambda line: [line[:4] + "*" * 14 + line[18:]], "line 55: .* not a position record"),
        (55, lambda line: [moved(line, 9e5)], "line 55: .* G02 is not in orbit"),
        (55, lambda line: [moved(line, 10)], "line 55: the position of G02 is off its orbit"),
        (15, lambda line: [moved(line, 10)], "line 15: the position of G02 is off its orbit"),
        (55, lambda line: [line.replace("G02", "E03")], "line 55: .* E03 is off its orbit"),
        (55, lambda line: [line, "Connection reset"], "line 56: .* starts no SP3 record"),
        (53, lambda line: [line.replace(" 3 ", "13 ")], "line 53: .* is not a date"),
        (53, lambda line: [line.replace("2024", "2014")], "line 53: .* far from all others"),
        (53, lambda line: [line.replace(" 30 ", " 31 ")], "line 54: .* off its orbit"),
        (53, lambda line: [], "line 53: G01 has a second position"),
        (13, lambda line: [], "line 13: the position of G01 has no epoch"),
    ],
)
def test_one_blemish_is_named_and_costs_only_its_own_positions(read, caplog, number, spoil, said):
    lines = sp3().splitlines()
    lines[number - 1 : number] = spoil(lines[number - 1])
    orbits = read("\n".join(lines))
    assert re.search(said, "\n".join(orbits.notes))
    assert caplog.messages == orbits.notes
    assert orbits.start >= at(0)[0]
    misses = [
        miss_m(orbits, name, t) for name in orbits.satellites for t in range(900, 20_701, 450)
    ]
    assert np.isnan(misses).sum() <= 6
    assert np.nanmax(misses) < 1


def test_a_manoeuvre_is_no_blemish(read):
    def record(name, km, epoch):  # 2 m/s from the middle of the file.
        return plain_record(name, km + np.array([0, 0, 1.8 * max(epoch - 12, 0)]), epoch)

    assert not read(sp3(record=record)).notes


def test_a_made_up_path_that_obeys_no_gravity_is_left_alone(read):
    orbits = read(sp3(record=lambda name, *_: plain_record(name, [26_000, 1, 1], 0)))
    assert not orbits.notes
    np.testing.assert_array_equal(orbits.positions_m(at(900))[0, 0], [26e6, 1e3, 1e3])


@pytest.mark.parametrize("marker", ["PE03", "*"])
@pytest.mark.parametrize("extra", [0, 20])
def test_a_file_that_is_cut_serves_up_to_its_last_whole_epoch(read, marker, extra):
    orbits = read(sp3()[: sp3().rindex(f"\n{marker}") + extra])
    assert "used up to epoch 23 of 24" in "".join(orbits.notes)
    assert miss_m(orbits, "E03", 19_500) < 0.05
    with pytest.raises(sweep.InputError, match="to 2024-03-01T05:30:00"):
        orbits.positions_m(at(19_801))


def test_a_gzip_file_that_is_cut_serves_as_far_as_it_goes(read):
    orbits = read(gzip.compress(sp3().encode())[:-300])
    assert "compressed data end here" in orbits.notes[0]
    assert miss_m(orbits, "E03", 9000) < 0.05


def test_a_repeated_epoch_is_used_once(read):
    lines = sp3().splitlines()
    orbits = read("\n".join([*lines[:56], *lines[52:]]))
    assert len(orbits.notes) == 1
    assert "line 57: the epoch repeats that of line 53" in orbits.notes[0]
    assert miss_m(orbits, "G02", 9100) < 0.05


@pytest.mark.parametrize("joint", ["\n", ""])
def test_files_joined_with_cat_keep_each_its_own_time_system(read, joint):
    orbits = read(sp3(first=23).rstrip() + joint + sp3())
    assert not orbits.notes
    assert miss_m(orbits, "G01", 21_000) < 0.05
    position = read(sp3().rstrip() + joint + sp3(first=48, system="UTC")).positions_m(at(50_018))
    assert np.linalg.norm(position[0, 1] - circular_m(1, 50_000)) < 0.05
    assert "repeat 24 epochs" in read(sp3() + sp3()).notes[0]


@pytest.mark.parametrize("join", [list, lambda files: ["".join(files)]])
def test_where_files_overlap_the_later_holds(read, join):
    later = sp3(first=12, record=lambda name, km, _: plain_record(name, km + 0.001, 0))
    assert miss_m(read(*join([later, sp3()])), "G01", 13_500) == pytest.approx(3**0.5, abs=0.01)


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
        (gzip.compress(sp3().encode(), mtime=0)[:50], "cut short"),
        ("", "empty"),
        (sp3(["L01"]), "no position of a GNSS satellite"),
        (sp3().replace("PG0", "PGx"), "line 14: .* 72 records 48 cannot be read"),
        (sp3(system="MSK"), "time system 'MSK' is unknown"),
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


def thinned(*kept):
    header, *epochs = sp3(epochs=max(kept) + 1).removesuffix("EOF\n").split("\n* ")
    return "\n* ".join([header, *(epochs[i].rstrip() for i in kept)]) + "\nEOF\n"


def test_too_few_or_too_sparse_epochs_serve_only_at_themselves(read):
    for text in (thinned(0, 1, 2), thinned(*range(0, 40, 3))):
        assert miss_m(read(text), "G01", 0) < 0.01
        with pytest.raises(sweep.InputError, match="in a gap"):
            read(text).positions_m(at(450))


def test_uneven_steps_are_no_blemish(read):
    kept = [i for i in range(24) if i % 3]
    assert not read(thinned(*kept)).notes
    lines = thinned(*kept).splitlines()
    lines[42] = moved(lines[42], 50)
    assert "line 43: the position of G02 is off its orbit" in read("\n".join(lines)).notes[0]


def test_a_jump_of_a_kilometre_in_one_position_is_within_what_a_manoeuvre_may_do():
    seconds = np.arange(20) * 300.0
    positions = np.array([circular_m(1, each) for each in seconds])
    positions[0, 2] += 1000
    assert off_the_orbit(seconds, positions).tolist() == []
    positions[0, 2] += 2000
    assert off_the_orbit(seconds, positions).tolist() == [0]
