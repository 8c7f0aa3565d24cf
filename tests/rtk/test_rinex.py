"""What the RINEX texts say that a sound observation file means."""

import os
import threading

import pyrtklib
import pytest

import sweep
from benchmarks.rinex_files import header_line, write
from sweep.rinex.observations import ObservationFile
from tests.rtk.samples import (
    SATELLITES,
    Read,
    body,
    epoch,
    event,
    expected,
    header,
    type_lines,
    value,
)

ALL = {(name, signal) for name in SATELLITES for signal in ("L1", "L2")}
ALL_L2 = {(name, "L2") for name in SATELLITES}


def first_observation(system):
    return (f"  2024     3     3     0     0    0.0000000     {system}", "TIME OF FIRST OBS")


@pytest.mark.parametrize("version", [2.11, 2.12, 3.02, 3.05, 4.02])
def test_each_version_gives_each_value_to_its_satellite_and_epoch(tmp_path, version):
    many = [f"G{i:02d}" for i in range(1, 26)]
    read = Read(tmp_path, header(version=version) + body([0, 0.5, 30], version, many))
    assert read.readings == expected([0, 0.5, 30], many)
    assert (read.lost, read.notes) == ({}, [])


@pytest.mark.parametrize(
    ("system", "named", "behind"),
    [
        ("G", "GPS", 0),
        ("G", "GLO", 18),
        ("G", "BDT", 14),
        ("G", "GAL", 0),
        ("G", "QZS", 0),
        ("C", "", 14),
        ("C", "GPS", 0),
    ],
)
def test_epochs_are_put_on_gps_time(tmp_path, system, named, behind):
    start = header(system=system, more=[first_observation(named)])
    assert Read(tmp_path, start + body([0, 1])).seconds == [behind, behind + 1]


def test_a_leap_second_in_utc_is_an_epoch_of_its_own(tmp_path):
    tags = ["2016 12 31 23 59 59", "2016 12 31 23 59 60", "2017 01 01 00 00  0"]
    lines = [line for tag in tags for line in (f"> {tag}.0000000  0  1", body([0])[1])]
    first, *later = Read(tmp_path, header(more=[first_observation("GLO")]) + lines).seconds
    assert later == [first + 1, first + 2]


@pytest.mark.parametrize(
    ("version", "system", "types", "columns"),
    [
        (3.02, "C", "C1X L1X C7I L7I", {"B1I": (0, 1), "B2I": (2, 3)}),
        (3.02, "C", "C2I L2I C6I L6I", {"B1I": (0, 1), "B3I": (2, 3)}),
        (3.03, "C", "C1X L1X C7I L7I", {"B1I": (0, 1), "B2I": (2, 3)}),
        (3.03, "C", "C1X L1X C2I L2I", {"B1C": (0, 1), "B1I": (2, 3)}),
        (3.04, "C", "C1X L1X C5X L5X", {"B1C": (0, 1), "B2a": (2, 3)}),
        (3.04, "C", "C1I L1I C1P L1P", {"B1I": (0, 1), "B1C": (2, 3)}),
        (4.00, "C", "C1Q L1Q C7D L7D", {"B1I": (0, 1), "B2b": (2, 3)}),
        (4.01, "J", "C1E L1E C2L L2L", {"L1": (0, 1), "L2": (2, 3)}),
        (3.04, "E", "C5Q L5Q C7Q L7Q", {"E5a": (0, 1), "E5b": (2, 3)}),
        (3.04, "G", "C1W L1W C1C L1C", {"L1": (2, 3)}),
        (3.04, "G", "C1C L1C C2D L2N", {"L1": (0, 1)}),
        (2.12, "G", "CA LA CC LC", {"L1": (0, 1), "L2": (2, 3)}),
        (2.12, "G", "P1 L1 CA LA", {"L1": (2, 3)}),
        (2.12, "J", "CB LB C5 L5", {"L1": (0, 1), "L5": (2, 3)}),
        (2.11, "G", "L2 C2 P2 C1", {"L2": (2, 0)}),
        (2.11, "G", "P1 L1 C2 L2", {"L1": (0, 1), "L2": (2, 3)}),
        (2.11, "E", "C1 L1 C7 L7", {"E1": (0, 1), "E5b": (2, 3)}),
        (2.11, "C", "C1 L1 C6 L6", {"B3I": (2, 3)}),
        (3.02, "C", "C1X L1X C2I D2I", {"B1I": (2, 1)}),
        (2.11, "C", "C2 L2 C7 L7", {"B1I": (0, 1), "B2I": (2, 3)}),
    ],
)
def test_a_type_means_what_its_version_says(tmp_path, version, system, types, columns):
    names = [f"{system}01", f"{system}02"]
    start = header(types, version, system, [first_observation("GPS")])
    assert Read(tmp_path, start + body([0], version, names)).readings == expected(
        [0], names, columns
    )


def test_qzss_satellites_with_c_a_and_with_c_b_share_l1(tmp_path):
    rows = {"J02": [1e7, 2e7, None, None], "J04": [None, None, 3e7, 4e7]}
    read = Read(tmp_path, header("C1C L1C C1E L1E", 4.01, "J") + epoch(0, rows))
    assert read.readings == {0: {("J02", "L1"): (1e7, 2e7), ("J04", "L1"): (3e7, 4e7)}}


FOURTEEN = "C1C L1C C2W L2W S1C S2W D1C D2W C1W S1W S2L D2L S5Q D5Q"


@pytest.mark.parametrize(
    ("version", "types", "records", "factors"),
    [
        (3.04, None, ["G   10   2 L1C L2W", "G  100   1 C2W"], [1, 10, 100, 10]),
        (3.04, None, ["G   10"], [10] * 4),
        (3.04, None, ["G  100   1 L1C", "G   10   0", "E  100"], [10] * 4),
        (3.04, FOURTEEN, [f"G   10  14 {FOURTEEN[8:55]}", f"{'':10} C1C L1C"], [10] * 14),
        (2.11, None, ["    10     2    L1    L2"], [1, 10, 1, 10]),
        (2.12, None, ["   100"], [100] * 4),
    ],
)
def test_scale_factors_are_divided_out(tmp_path, version, types, records, factors):
    label = "SYS / SCALE FACTOR" if version >= 3 else "OBS SCALE FACTOR"
    start = header(types, version)
    start[1:1] = [header_line(each, label) for each in records]
    lines = body([0], version, columns=len(factors), edit=lambda t, s, i, x: x * factors[i])
    assert Read(tmp_path, start + lines).readings == expected([0])


@pytest.mark.parametrize(
    ("version", "factors", "flagged", "left_out"),
    [
        (3.04, [], "G02", {"G02"}),
        (2.11, ["     1     1"], "G02", {"G02"}),
        (2.11, ["     1     2"], "G02", {"G01", "G03"}),
        (2.11, ["     1     1", "     1     2     2   G 1   G03"], None, {"G01", "G03"}),
    ],
)
def test_phases_of_half_cycles_are_left_out(tmp_path, version, factors, flagged, left_out):
    start = header(version=version, more=[(each, "WAVELENGTH FACT L1/2") for each in factors])
    lines = body([0], version, edit=lambda t, s, i, x: (x, 2) if (s, i) == (flagged, 3) else x)
    read = Read(tmp_path, start + lines)
    assert read.readings[0].keys() == ALL - {(name, "L2") for name in left_out}
    assert read.lost == {0: {(name, "L2") for name in left_out}}
    (note,) = read.notes
    assert "G:L2 may be off by half a cycle" in note
    assert note.endswith(f"{' '.join(sorted(left_out))}.")


@pytest.mark.parametrize("version", [2.11, 3.04])
def test_only_bit_0_of_a_phase_and_a_power_failure_are_losses_of_lock(tmp_path, version):
    flags = {(0, "G01", 1): 5, (0, "G02", 1): 4, (0, "G03", 0): 1}
    lines = body([0], version, edit=lambda t, s, i, x: (x, flags.get((t, s, i), 0)))
    lines += epoch(1, {name: [1e7] * 4 for name in ("G01", "G02", "G09")}, version, flag=1)
    read = Read(tmp_path, header(version=version) + lines + body([2, 3], version))
    assert read.readings[0] == expected([0])[0]
    back = {("G03", "L1"), ("G03", "L2")}
    assert read.lost == {0: {("G01", "L1")}, 1: set(read.readings[1]), 2: back}


@pytest.mark.parametrize("none", [None, 0.0, "           0.0"])
def test_a_blank_or_a_zero_is_no_observation(tmp_path, none):
    lines = body([0], edit=lambda t, s, i, x: none if (s, i) in [("G01", 2), ("G02", 3)] else x)
    read = Read(tmp_path, header() + lines)
    assert read.readings[0].keys() == ALL - {("G01", "L2"), ("G02", "L2")}
    assert read.notes == []


@pytest.mark.parametrize(
    ("version", "tail"),
    [(2.11, f"{-0.123456789:12.9f}"), (3.04, f"{'':6}{-0.1234:15.12f}"), (4.02, f"{'':22}12345")],
)
def test_a_clock_offset_or_picoseconds_change_nothing(tmp_path, version, tail):
    """Tag, code and phase are all by one clock, whether the offset is applied or not."""
    first, *rows = body([0], version)
    first = first.ljust(68 if version < 3 else 35) + tail
    start = header(version=version, more=[("     1", "RCV CLOCK OFFS APPL")])
    assert Read(tmp_path, [*start, first, *rows]).readings == expected([0])


@pytest.mark.parametrize("version", [2.11, 3.04])
def test_events_and_repaired_slips_are_no_epochs(tmp_path, version):
    names = ["P2", "L2", "C1", "L1"] if version < 3 else ["C2W", "L2W", "C1C", "L1C"]
    comment = header_line(body([7], version)[0], "COMMENT")
    lines = [
        *body([0], version),
        *epoch(0, {"G01": [None, (1.0, 1), None, 2.0]}, version, flag=6),
        *epoch(0.5, {}, version, flag=5),
        *event(4, [comment, *type_lines(names, version)], version),
        *body([1], version),
    ]
    read = Read(tmp_path, header(version=version) + lines)
    assert read.readings == expected([0]) | expected([1], columns={"L1": (2, 3), "L2": (0, 1)})
    assert (read.lost, read.notes) == ({}, [])


@pytest.mark.parametrize(
    ("record", "lost"),
    [
        (("G L2W  0.00000", "SYS / PHASE SHIFT"), {}),
        (("G L2W -0.25000  01 G02", "SYS / PHASE SHIFT"), {1: ALL}),
        (("1234                ANOTHER", "REC # / TYPE / VERS"), {1: ALL}),
    ],
)
def test_a_phase_shift_is_already_applied_but_a_new_setup_loses_lock(tmp_path, record, lost):
    read = Read(tmp_path, header() + body([0]) + event(4, [header_line(*record)]) + body([1, 2]))
    assert read.readings == expected(range(3))
    assert read.lost == lost


def two_codes(tmp_path, has_w, has_l=lambda t, s: True):
    def edit(t, s, i, x):
        return x if i < 2 or (has_w if i < 4 else has_l)(t, s) else None

    start = header("C1C L1C C2W L2W C2L L2L")
    read = Read(tmp_path, start + body(range(12), columns=6, edit=edit))
    used = [
        {
            "W" if x[1] == value(t, s, 3) else "L"
            for (s, signal), x in each.items()
            if signal == "L2"
        }
        for t, each in read.readings.items()
    ]
    return "".join("".join(each) or "-" for each in used), read


@pytest.mark.parametrize(
    ("has_w", "codes"),
    [
        ("011111111111", "-WWWWWWWWWWW"),
        ("111110011111", "WWWWW--WWWWW"),
        ("111110000000", "WWWWWLLLLLLL"),
        ("100000000000", "LLLLLLLLLLLL"),
        ("000001111111", "LLLLLLLLLLLL"),
    ],
)
def test_a_tracking_code_changes_only_for_lasting_gain(tmp_path, has_w, codes):
    used, read = two_codes(tmp_path, lambda t, s: has_w[t] == "1")
    assert used == codes
    assert read.lost == ({5: ALL_L2} if "WL" in codes else {})
    assert ("WL" in codes) == any("line 24: G:L2 changes from L2W to L2L" in n for n in read.notes)


def test_a_code_that_starts_late_takes_over_if_more_satellites_have_it(tmp_path):
    used, read = two_codes(tmp_path, lambda t, s: t >= 5, lambda t, s: s != "G03")
    assert used == "LLLLLWWWWWWW"
    assert read.lost == {5: ALL_L2 - {("G03", "L2")}}


def test_a_satellite_with_only_another_code_is_left_out_and_named(tmp_path):
    used, read = two_codes(tmp_path, lambda t, s: s != "G02" or t < 2)
    assert used == "W" * 12
    (note,) = read.notes
    assert note.startswith("line 14: G:L2 is read from L2W")
    assert note.endswith("10 times in all: G02.")


def test_rinex_2_does_not_mix_l2_of_p_code_and_of_l2c(tmp_path):
    lines = body([0], 2.11, columns=5, edit=lambda t, s, i, x: None if (s, i) == ("G02", 2) else x)
    read = Read(tmp_path, header("C1 L1 P2 L2 C2", 2.11) + lines)
    assert read.readings[0].keys() == ALL - {("G02", "L2")}


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (header(more=[first_observation("XYZ")]), "line 3: the time system 'XYZ' is unknown"),
        (header(more=[("G   ten", "SYS / SCALE FACTOR")]), "line 3: SYS / SCALE FACTOR cannot be"),
        (header(more=[(f"{'':11}L1C", "SYS / SCALE FACTOR")]), "line 3: .* no scale factor"),
        (header(more=[(f"{'':7}L5Q", "SYS / # / OBS TYPES")]), "line 3: .* list that is complete"),
        (header(FOURTEEN)[:2] + header()[-1:], "lists 13 of 14 observation types"),
        (header()[::2], "lists no observation types"),
        (header("C1C L1C", 5.0), "RINEX 5 is not read"),
    ],
)
def test_a_header_that_leaves_the_values_in_doubt_is_refused(tmp_path, start, message):
    with pytest.raises(sweep.InputError, match=message):
        Read(tmp_path, start + body([0]))


def test_a_pipe_is_read_like_a_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    writer = threading.Thread(target=write, args=(tmp_path / "pipe", header() + body([0, 1])))
    writer.start()
    file = ObservationFile(tmp_path / "pipe")
    writer.join()
    assert [each.readings for each in file.epochs(file.signals())] == [*expected([0, 1]).values()]


@pytest.mark.parametrize(
    ("version", "types"), [(2.11, "C1 L1 P2 L2"), (2.12, "CA LA CC LC"), (3.04, None)]
)
def test_rtklib_reads_the_same_times_and_values(tmp_path, version, types):
    start = header(types, version, more=[first_observation("GLO")])
    ours = Read(tmp_path, start + body([0, 1], version)).readings
    theirs = pyrtklib.obs_t()
    pyrtklib.readrnx(str(tmp_path / "obs"), 1, "", theirs, pyrtklib.nav_t(), pyrtklib.sta_t())
    assert theirs.n == 6
    for row in (theirs.data[i] for i in range(theirs.n)):
        second = row.time.time - 1_709_424_000  # 2024-03-03, in seconds since 1970.
        for i, signal in enumerate(("L1", "L2")):
            assert ours[second][f"G{row.sat:02d}", signal] == (row.P[i], row.L[i])


@pytest.mark.parametrize("version", [2.11, 3.04])
def test_a_satellite_may_lack_its_leading_zero_and_in_rinex_2_its_letter(tmp_path, version):
    short = "  " if version < 3 else "G "
    lines = [line.replace("G0", short) for line in body([0], version)]
    assert Read(tmp_path, header(version=version) + lines).readings == expected([0])


def test_wavelength_factors_are_of_gps_alone(tmp_path):
    start = header("C1 L1", 2.11, "M", [("     2     2", "WAVELENGTH FACT L1/2")])
    read = Read(tmp_path, start + body([0], 2.11, ["G01", "E01"], 2))
    assert list(read.readings[0]) == [("E01", "E1")]


def test_epochs_that_are_written_after_the_survey_are_not_read(tmp_path):
    file = ObservationFile(write(tmp_path / "obs", header() + body(range(2))))
    write(tmp_path / "obs", header() + body(range(4)))
    assert len(list(file.epochs(file.signals()))) == 2


@pytest.mark.parametrize(
    ("version", "system", "types", "before", "after"),
    [(4.01, "J", "C1C L1C C1E L1E", (0, 1), (2, 3)), (2.11, "G", "P2 L2 C2 S2", (0, 1), (2, 1))],
)
def test_a_phase_from_another_signal_loses_lock(tmp_path, version, system, types, before, after):
    def edit(t, s, i, x):
        return x if i in (before if t < 4 else after) else None

    lines = body(range(8), version, [f"{system}01"], edit=edit)
    assert list(Read(tmp_path, header(types, version, system) + lines).lost) == [4]


@pytest.mark.parametrize(
    ("with_w", "code"),
    [
        (lambda t: ("G01", "G02"), "W"),
        (lambda t: SATELLITES if t < 4 else ("G01", "G02"), "W"),
        (lambda t: SATELLITES if t < 4 else ("G01",), "L"),
    ],
)
def test_the_preferred_code_serves_while_most_satellites_have_it(tmp_path, with_w, code):
    assert two_codes(tmp_path, lambda t, s: s in with_w(t))[0][4:] == code * 8


def test_a_signal_of_zeros_is_not_held(tmp_path):
    lines = header() + body([0], edit=lambda t, s, i, x: x * (i < 2))
    assert ObservationFile(write(tmp_path / "obs", lines)).signals() == {"G": ["L1"]}


def test_a_row_that_lost_a_digit_is_not_read(tmp_path):
    lines = header() + body([0])
    lines[-1] = lines[-1][:-8] + lines[-1][-7:]
    assert Read(tmp_path, lines).readings[0].keys() == ALL - {("G03", "L2")}
