import re

import numpy as np
import pyrtklib
import pytest

import sweep
from benchmarks.common import rtklib_array
from benchmarks.rinex_files import (
    BASE_M,
    ROVER_M,
    Receiver,
    header_line,
    navigation,
    observations,
    positions_m,
    write,
)
from sweep.orbits.sources import read_broadcast
from tests.sky.samples import HEALTH, changed, file_of, moment, record

MEAN_ANOMALY = (1, 3)


@pytest.fixture
def read(tmp_path):
    return lambda *files: sweep.read_orbits(
        [write(tmp_path / f"{i}.nav", lines) for i, lines in enumerate(files)]
    )


def misses_m(orbits, seconds):
    """By satellite, from the closed form. Only those that have a position."""
    found = zip(orbits.satellites, orbits.positions_m(moment(seconds))[0], strict=True)
    truth = positions_m(seconds)
    return {n: np.linalg.norm(p - truth[int(n[1:]) - 1]) for n, p in found if np.isfinite(p).all()}


def renamed(lines, name):
    return [name + lines[0][3:], *lines[1:]]


def nudged(lines, metres):
    return changed(lines, MEAN_ANOMALY, float(lines[1][61:]) + metres / 26_560e3)


def test_positions_and_clocks_agree_with_rtklib_with_every_term_in_use(tmp_path):
    orbits = {  # The root of the axis, the eccentricity and the inclination.
        "G07": (5153.6, 0.02, 0.96),
        "E14": (5289.4, 0.16, 0.87),
        "J02": (6493.3, 0.075, 0.73),
        "C05": (6493.4, 0.001, 0.1),
        "C06": (6493.4, 0.008, 0.95),
        "C58": (5282.6, 0.001, 0.96),
        "C59": (6493.5, 0.001, 0.11),
    }
    toe = 6 * 86400 + 23 * 3600
    lines = file_of()
    lines[0] = lines[0].replace("    G", "    M")
    for k, (name, (root_axis, eccentricity, inclination)) in enumerate(orbits.items()):
        week = 2304 - 1356 * (name[0] == "C")
        rows = [
            [3e-4, -7e-12, 2e-16],
            [9, -80.5, 4e-9, 0.7 * k - 2],
            [-4e-6, eccentricity, 7e-6, root_axis],
            [toe, 2e-7, 0.9 * k - 3, -3e-7],
            [inclination, 250.5, -1.2, -8e-9],
            [3e-10, 517, week, 0],
            [2, 0, 0, 9],
            [toe - 60, 4],
        ]
        starts = [f"{name} 2024 03 09 22 59 44", *["    "] * 7]
        lines += [
            start + "".join(f"{value:19.12E}" for value in row)
            for start, row in zip(starts, rows, strict=True)
        ]
    path = write(tmp_path / "all.nav", lines)
    ours = read_broadcast([path])
    theirs = pyrtklib.nav_t()
    pyrtklib.readrnx(str(path), 1, "", pyrtklib.obs_t(), theirs, pyrtklib.sta_t())
    assert theirs.n == len(orbits)
    for i, name in enumerate(orbits):
        position, clock, variance = rtklib_array([0] * 6), rtklib_array([0] * 2), rtklib_array([0])
        in_next_week = pyrtklib.gpst2time(2305, 1800.25)
        pyrtklib.eph2pos(in_next_week, theirs.eph[i], position, clock, variance)
        own = np.array([ours.satellites.index(name)])
        state = ours.states(own, 2305 * 604_800 + 1800, np.array([0.25]), 7200)[0]
        np.testing.assert_allclose(state[:3], [position[k] for k in range(3)], rtol=0, atol=1e-3)
        assert state[3] == pytest.approx(clock[0], rel=0, abs=1e-13)


@pytest.mark.parametrize(
    ("kind", "first", "name"),
    [
        ("N                   J", "J 2 24  3  3  0  0  0.0", "J02"),
        ("N: GNSS NAV DATA    E: Galileo", "E02 2024 03 03 00 00 00", "E02"),
        ("N: GNSS NAV DATA    E: Galileo", " 2 24  3  3  0  0  0.0", "E02"),
        ("L: GALILEO NAV DATA", " 2 24  3  3  0  0  0.0", "E02"),
    ],
)
def test_version_2_12_gives_galileo_and_qzss(read, kind, first, name):
    head, *rest = record(2)
    lines = [first + head[23:], *(line[23 - len(first) :] for line in rest)]
    header = [header_line(f"{2.12:9.2f}{'':11}{kind}", "RINEX VERSION / TYPE"), file_of()[1]]
    assert misses_m(read([*header, *lines]), 0) == {name: pytest.approx(0, abs=0.01)}


def test_other_systems_and_messages_are_passed_over(read):
    wrong = [*nudged(record(1, 1), 5e5), "     0"]
    others = [
        header_line("   RINEX FILE SPLICE", "COMMENT"),
        *("> STO G01 LNAV", "    2024 03 03 00 00 00 GPUT", "     1"),
        *("> ION J02 CNVX WIDE", "    2024 03 03 00 00 00", "     1"),
        *("> EPH R01 FDMA", "R01 2024 03 03 00 15 00", "     1", "     2", "     3", "     4"),
        *("> EPH I01 LNAV", *renamed(record(1), "I01")),
        *("> EPH G01 CNAV", *wrong),
    ]
    orbits = read([*navigation([0], 4), *others])
    assert not orbits.notes
    assert max(misses_m(orbits, 3600).values()) < 0.01
    modern_only = read([*navigation([0], 4), "> EPH C30 CNV1", *renamed(wrong, "C30")])
    assert re.search("left out, with no LNAV.*: C30", modern_only.notes[0])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda lines: changed(lines, (2, 3), 1234.5), "no possible orbit"),
        (lambda lines: changed(lines, (2, 3), 0), "no possible orbit"),
        (lambda lines: changed(lines, (2, 1), 0.9), "no possible orbit"),
        (lambda lines: changed(lines, (1, 1), 5e5), "no possible orbit"),
        (lambda lines: changed(lines, (3, 0), 86400), "no possible orbit"),
        (lambda lines: changed(lines, MEAN_ANOMALY, "*" * 19), "not a number"),
        (lambda lines: changed(lines, MEAN_ANOMALY, "NaN"), "not a number"),
        (lambda lines: [lines[0].replace(" 03 03", " 13 03"), *lines[1:]], "not a date"),
        (lambda lines: [lines[0], lines[1][:70], *lines[2:]], "cut short"),
        (lambda lines: [lines[0], lines[1][:42], *lines[2:]], "cut short"),
        (lambda lines: lines[:3] + lines[4:], "7 lines"),
        (lambda lines: lines[:6] + lines[5:], "9 lines"),
        (lambda lines: renamed(lines, "Q02"), "starts no record"),
    ],
)
def test_a_spoilt_record_is_skipped_and_named(read, caplog, spoil, cause):
    orbits = read(file_of(record(1), spoil(record(2)), record(3)))
    assert misses_m(orbits, 60) == pytest.approx({"G01": 0, "G03": 0}, abs=0.01)
    assert re.fullmatch(rf".*0\.nav, line 11: .*{cause}.* Skipped\.", *orbits.notes)
    assert caplog.messages == orbits.notes


def test_a_record_that_hides_behind_one_of_glonass_is_noted(read):
    glonass = ["R01 2024 03 03 00 15 00", "     1", "     2", "     3"]
    assert "line 11" in read(file_of(record(1), glonass, record(2)[1:])).notes[0]


def test_a_record_that_is_not_the_one_announced_is_skipped(read):
    orbits = read([*navigation([0], 4), "> EPH G02 LNAV", *renamed(record(2, 2), "G31")])
    assert "announced as one of G02" in orbits.notes[0]
    assert "G31" not in orbits.satellites


def test_a_mostly_broken_file_is_refused(read):
    with pytest.raises(sweep.InputError, match=r"line 11: .* Of its 3 records 2 cannot be read"):
        read(file_of(record(1), record(2)[:5], record(3)[:5]))
    with pytest.raises(sweep.InputError, match="the header has no end"):
        read(file_of()[:1])
    with pytest.raises(sweep.InputError, match="no record is both sound and healthy"):
        read(file_of(changed(record(1), HEALTH, 63)))


@pytest.mark.parametrize("versions", [(2, 2), (3, 2), (2, 4), (4, 3)])
@pytest.mark.parametrize("lost", [0, 1, 100])
def test_files_joined_with_cat_are_all_read_even_after_a_cut(read, versions, lost):
    first, second = ("\n".join(navigation([h], v)) for h, v in zip((0, 24), versions, strict=True))
    orbits = read([f"{first}\n"[: len(first) + 1 - lost] + second])
    assert len(orbits.notes) == (lost == 100)
    for seconds, count in ((0, 30 - (lost == 100)), (86400, 30)):
        assert list(misses_m(orbits, seconds).values()) == pytest.approx([0] * count, abs=0.01)


def test_of_two_satellites_in_one_place_one_is_kept(read):
    for copy in (record(2), record(2, hour=2)):
        orbits = read(file_of(record(1), record(2), renamed(copy, "G31")))
        assert orbits.satellites == ("G01", "G02")
        assert "line 19: the record of G31 has the orbit of G02" in orbits.notes[0]


def test_the_place_goes_to_the_satellite_with_the_better_claim(read):
    copy = renamed(record(2), "G01")
    more_records = read(file_of(copy, record(2), record(2, 2)))
    assert more_records.satellites == ("G02",)
    healthy = read(file_of(changed(copy, HEALTH, 63), record(2)))
    assert (healthy.satellites, healthy.notes) == (("G02",), [])
    contradicted = read(file_of(copy, record(1, 2)), file_of(record(2)))
    assert misses_m(contradicted, 0) == pytest.approx({"G01": 0, "G02": 0}, abs=0.01)
    assert "0.nav, line 3: the record of G01" in contradicted.notes[0]


@pytest.mark.parametrize("metres", [3e3, 1e7])
@pytest.mark.parametrize("which", [0, 1, 2])
def test_a_record_that_contradicts_its_satellites_others_is_skipped(read, which, metres):
    records = [record(1, hour) for hour in (0, 2, 4)]
    records[which] = nudged(records[which], metres)
    orbits = read(file_of(*records))
    assert misses_m(orbits, 7200 * which)["G01"] < 0.01
    assert re.search(f"line {3 + 8 * which}: the record of G01 contradicts", *orbits.notes)


def test_a_run_of_another_orbit_is_outvoted_and_a_tie_keeps_neither(read):
    records = [record(1, hour) for hour in (0, 2, 8)]
    orbits = read(file_of(*records, *(renamed(record(2, hour), "G01") for hour in (4, 6))))
    assert misses_m(orbits, 5 * 3600)["G01"] < 0.01
    tie = read(file_of(record(1), renamed(record(2, 2), "G01"), record(3)))
    assert (tie.satellites, len(tie.notes)) == (("G03",), 2)


def test_a_manoeuvre_a_repeat_and_a_number_given_anew_are_no_blemishes(read):
    manoeuvre = [nudged(record(1, hour), 2e4 * (hour > 2)) for hour in (0, 2, 4, 6)]
    given_anew = [record(2), renamed(record(3, 72), "G02")]
    assert not read(file_of(*manoeuvre, *manoeuvre, *given_anew)).notes


@pytest.mark.parametrize("blank", [False, True])
def test_a_satellite_is_left_out_while_its_nearest_record_is_unhealthy(read, blank):
    sick = changed(record(1, 2), HEALTH, 63)
    sick = changed(sick, (2, 3), 0) if blank else sick
    orbits = read(file_of(record(1), record(1, 2), sick, record(1, 4), record(2)))
    seen = ["G01" in misses_m(orbits, seconds) for seconds in (3500, 3700, 10_700, 10_900)]
    assert seen == [True, False, False, True]
    assert not orbits.notes


@pytest.mark.parametrize(("health", "used"), [(1, True), (16, True), (2, False), (32, False)])
def test_qzss_is_healthy_with_one_of_its_two_l1_codes_off(read, health, used):
    orbits = read(file_of(record(1), renamed(changed(record(2), HEALTH, health), "J02")))
    assert ("J02" in orbits.satellites) == used


def test_a_baseline_does_without_a_satellite_that_is_unhealthy_now(tmp_path, caplog):
    rover, base = (
        write(tmp_path / str(seed), observations(Receiver(position, seed), range(3)))
        for seed, position in enumerate((ROVER_M, BASE_M))
    )
    highest = 1 + int(np.argmax(positions_m(0) @ BASE_M))
    lines = [*navigation([2]), *changed(record(highest), HEALTH, 63)]
    sweep.solve_baseline(rover, base, write(tmp_path / "nav", lines), BASE_M)
    assert re.search(f"healthy.*G{highest:02d}", caplog.text)


def test_records_serve_a_sky_for_8_hours(read):
    orbits = read(navigation())
    for sign in (1, -1):
        assert max(misses_m(orbits, sign * 8 * 3600).values()) < 0.05
        with pytest.raises(sweep.InputError, match="03-02T16:00:00 to 2024-03-03T08:00:00"):
            orbits.positions_m(moment(sign * (8 * 3600 + 1)))


def test_a_days_file_starts_at_its_midnight_despite_a_stray_record(read):
    assert read([*navigation([2]), *record(1, -2)]).start == moment(0)[0]
    assert read(navigation([2])).start == moment(7200)[0]


def test_orbits_for_a_baseline_keep_their_notes_and_come_from_navigation_files(tmp_path):
    path = write(tmp_path / "nav", file_of(record(1), record(2)[:5]))
    assert "line 11" in read_broadcast([path]).notes[0]
    with pytest.raises(sweep.InputError, match="this is SP3"):
        read_broadcast([write(tmp_path / "sp3", ["#dP2024  3  1"])])


@pytest.mark.parametrize(
    ("name", "message"), [("E01", "INAV"), ("E01", "FNAV"), ("C11", "D1"), ("C01", "D2")]
)
def test_version_4_gives_each_systems_legacy_messages(read, name, message):
    lines = [*navigation([], 4), f"> EPH {name} {message}", *renamed(record(1), name)]
    assert read(lines).satellites == (name,)


def test_satellites_that_pass_close_by_and_records_that_age_are_no_blemishes(read):
    assert not read(file_of(record(1), renamed(nudged(record(1), 5000), "G02"))).notes
    assert not read(file_of(record(1), nudged(record(1, 10), 2000), record(1, 20))).notes


def test_records_serve_a_baseline_for_2_hours(tmp_path):
    orbits = read_broadcast([write(tmp_path / "nav", navigation())])
    placed = np.isfinite(orbits.positions_m(np.append(moment(7200), moment(7500)))[:, 0, 0])
    assert placed.tolist() == [True, False]


def test_rates_in_semicircles_are_converted_with_the_angles(read):
    rates = {(1, 2): 4e-9, (4, 3): -8e-9, (5, 0): 3e-10}
    angles = {MEAN_ANOMALY: 1.0, (3, 2): 2.0, (4, 0): 0.96, (4, 2): -1.2}
    radians = semicircles = record(1)
    for place, value in (rates | angles).items():
        radians = changed(radians, place, value)
        semicircles = changed(semicircles, place, value / np.pi)
    one, other = (read(file_of(each)).positions_m(moment(7000)) for each in (radians, semicircles))
    np.testing.assert_allclose(one, other, rtol=0, atol=0.01)
