"""A blemish costs its own epoch or value, and is named. It never moves a value elsewhere."""

import gzip
import re

import hatanaka
import numpy as np
import pytest

import sweep
from benchmarks.rinex_files import header_line
from tests.rtk.samples import SATELLITES, Read, body, event, expected, header, value

ALL = {(name, signal) for name in SATELLITES for signal in ("L1", "L2")}
versions = pytest.mark.parametrize("version", [2.11, 3.04])


def text(lines):
    return "".join(f"{line}\n" for line in lines).encode()


def clean(version, seconds=range(6)):
    """The epoch of second t starts on line 4 + 4t."""
    return header(version=version) + body(seconds, version)


def replaced(lines, number, old, new):
    assert old in lines[number - 1]
    return [*lines[: number - 1], lines[number - 1].replace(old, new, 1), *lines[number:]]


@versions
@pytest.mark.parametrize(
    ("spoil", "gone", "note"),
    [
        (lambda x: x[:-1], 5, "line 24: the epoch has .* cut short"),
        (lambda x: x[:13] + x[14:], 2, "line 12: the epoch has . .* in place of .. Skipped"),
        (lambda x: replaced(x, 12, "0  3", "0  4"), 2, "line 12: the epoch has"),
        (lambda x: replaced(x, 12, "0  3", "0  2"), 2, "line 12: the epoch has"),
        (lambda x: replaced(x, 12, "0  3", "0  *"), 2, "line 12: the epoch's flag and count"),
        (lambda x: replaced(x, 12, "0  3", "8  3"), 2, "line 12: .* the flag 8"),
        (lambda x: replaced(x, 12, "0  3", "4  0"), 2, "line 12: .* belong to no epoch"),
        (lambda x: replaced(x, 12, "03 03", "** 03"), 2, "line 12: .* is not a date"),
        (lambda x: replaced(x, 12, "03 03", "03 04"), 2, "line 12: the epoch is later than"),
        (lambda x: replaced(x, 8, "03 03", "03 02"), 1, "line 8: the epoch is earlier than"),
        (lambda x: [e.replace("G02", "G01") if 10 < i < 15 else e for i, e in enumerate(x)], 2, ""),
    ],
)
def test_a_spoilt_epoch_is_skipped_and_named(tmp_path, caplog, version, spoil, gone, note):
    read = Read(tmp_path, spoil(clean(version)))
    assert read.readings == expected(set(range(6)) - {gone})
    assert len(read.notes) == 1
    assert read.notes[0] in caplog.text
    assert re.match(note, read.notes[0])


def test_rinex_3_keeps_an_epoch_with_a_stray_line_or_before_a_lost_tag(tmp_path):
    lines = clean(3.04)
    read = Read(tmp_path, [*lines[:5], "$GPGGA,1", *lines[5:11], *lines[12:]])
    assert read.readings == expected([0, 1, 3, 4, 5])
    assert [note[:7] for note in read.notes] == ["line 6:", "line 13"]


@versions
@pytest.mark.parametrize("bad", ["*" * 14, "NaN".rjust(14), "20020.502125", "  2002.0502e+4", "x"])
def test_a_spoilt_value_costs_only_its_signal(tmp_path, version, bad):
    types = "C1 L1 S1 S2 P2 L2" if version < 3 else "C1C L1C S1C S2W C2W L2W"
    bad = (1e7, "x") if bad == "x" else bad
    lines = body(
        range(3), version, columns=6, edit=lambda *at: bad if at[:3] == (1, "G02", 5) else at[3]
    )
    read = Read(tmp_path, header(types, version) + lines)
    right = expected(range(3), columns={"L1": (0, 1), "L2": (4, 5)})
    del right[1]["G02", "L2"]
    assert read.readings == right
    assert read.lost == {1: {("G02", "L2")}}
    (note,) = read.notes
    assert note.startswith(f"line {15 if version < 3 else 10}: G02 has")


def test_a_loss_of_lock_in_a_skipped_epoch_counts_at_the_next(tmp_path):
    lines = body(range(4), edit=lambda *at: (at[3], 1) if at[:3] == (1, "G01", 1) else at[3])
    assert Read(tmp_path, header() + lines[:7] + lines[8:]).lost == {2: {("G01", "L1")}}


@versions
@pytest.mark.parametrize("end", [b"\n", b"", b"\n\n\x1a", b"\n\xef\xbb\xbf"])
def test_joined_files_read_as_one(tmp_path, version, end):
    content = text(clean(version, range(3)))[:-1] + end + text(clean(version, range(3, 6)))
    read = Read(tmp_path, content)
    assert read.readings == expected(range(6))
    assert (read.lost, read.notes) == ({}, [])


@versions
def test_a_second_header_replaces_the_first(tmp_path, version):
    more = [("G   10", "SYS / SCALE FACTOR"), (f"{'':48}BDT", "TIME OF FIRST OBS")]
    first = header(more=more) + body(range(3), edit=lambda *at: 10 * at[3])
    types = "P2 L2 C1 L1" if version < 3 else "C2W L2W C1C L1C"
    read = Read(tmp_path, first + header(types, version) + body(range(17, 20), version))
    early = {t + 14: each for t, each in expected(range(3)).items()}
    assert read.readings == early | expected(range(17, 20), columns={"L1": (2, 3), "L2": (0, 1)})
    assert read.lost == ({17: ALL} if version < 3 else {})


def test_epochs_under_a_spoilt_header_are_skipped(tmp_path):
    read = Read(tmp_path, clean(3.04) + header()[::2] + body([6]) + clean(3.04, [7]))
    assert read.readings == expected([*range(6), 7])
    assert "line 30: the header above is spoilt" in read.notes[0]


def test_an_event_that_lacks_a_line_does_not_swallow_an_epoch(tmp_path):
    short = event(4, [header_line("", "COMMENT")] * 2)[:-1]
    read = Read(tmp_path, clean(3.04) + short + body([6]))
    assert read.readings == expected(range(7))
    assert read.notes == ["line 28: the event has fewer lines than it says. Skipped."]


@versions
@pytest.mark.parametrize("cycles", [0, 7])
def test_an_overlap_is_used_once_and_shows_whether_the_phase_goes_on(tmp_path, version, cycles):
    def converted(t, s, i, x):
        return (x + cycles * (s == "G02"), int(t == 2 and s != "G02")) if i == 1 else x

    later = header(version=version) + body(range(2, 8), version, edit=converted)
    read = Read(tmp_path, clean(version) + later)
    assert read.seconds == list(range(8))
    assert read.readings[5] == expected([5])[5]
    assert read.lost == ({6: {("G02", "L1")}} if cycles else {})
    assert read.notes == ["line 31: epochs are repeated (4), and used once."]


def test_a_file_thrice_over_is_not_broken(tmp_path):
    assert Read(tmp_path, clean(3.04) * 3).readings == expected(range(6))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([line for i, line in enumerate(clean(3.04)) if i < 10 or "G02" not in line], "line 12"),
        (clean(3.04, range(10, 14)) + clean(3.04, range(6)), "line 23: the epoch is earlier"),
        (header() + body(range(6), edit=lambda t, *at: "*" * 14 if t else at[2]), "line 9: G01"),
    ],
)
def test_a_file_that_is_mostly_broken_is_refused(tmp_path, lines, message):
    with pytest.raises(sweep.InputError, match=f"{message}.* is not used"):
        Read(tmp_path, lines)


@pytest.mark.parametrize(
    "pack", [gzip.compress, lambda x: hatanaka.compress(x, compression="none")]
)
def test_an_archive_cut_short_gives_its_first_epochs(tmp_path, pack):
    packed = pack(text(clean(3.04, range(300))))
    read = Read(tmp_path, packed[: len(packed) * 3 // 4 + 1])
    assert 150 < len(read.seconds) < 300
    assert read.readings == expected(range(len(read.seconds)))
    assert any("cut short" in note for note in read.notes)


def test_an_archive_that_fails_its_checksum_is_refused(tmp_path):
    packed = gzip.compress(text(clean(3.04, range(300))))
    with pytest.raises(sweep.InputError, match="cannot be unpacked"):
        Read(tmp_path, packed[:-8] + bytes(4) + packed[-4:])


def varied(version):
    """With two lists of satellites, blank lines in RINEX 2, an event and a second header."""
    types = "C1 L1 S1 S2 P2 L2" if version < 3 else "C1C L1C S1C S2W C2W L2W"
    lines = header(types, version)
    for t in range(6):
        names = [f"G{i:02d}" for i in range(1 + t % 2, 14 if t in (1, 2) else 5)]
        gaps = {(names[1], 5), (names[-1], 5)}
        lines += body([t], version, names, 6, lambda *at, g=gaps: None if at[1:3] in g else at[3])
        lines += event(4, [header_line("", "COMMENT")], version) if t == 2 else []
        lines += header(types, version) if t == 3 else []
    return lines


def sound_epochs(tmp_path, content):
    """How many there are. Each value must be the one written for its satellite and epoch."""
    try:
        read = Read(tmp_path, content)
    except sweep.InputError:
        return 0, ["refused"]
    for t, readings in read.readings.items():
        for (name, signal), both in readings.items():
            column = 0 if signal == "L1" else 4
            assert both == (value(t, name, column), value(t, name, column + 1))
    return len(read.seconds), read.notes


@versions
def test_any_line_dropped_or_doubled_moves_no_value(tmp_path, version):
    lines = varied(version)
    assert sound_epochs(tmp_path, lines) == (6, [])
    for i, line in enumerate(lines):
        for middle in ([], [line, line], ["", line]):
            count, notes = sound_epochs(tmp_path, [*lines[:i], *middle, *lines[i + 1 :]])
            assert count == 6 or notes
            assert count >= 4 or i < 3


@versions
@pytest.mark.parametrize("length", [2, 3])
def test_a_few_lines_lost_across_two_epochs_move_no_value(tmp_path, version, length):
    lines = varied(version)
    for i in range(3, len(lines)):
        count, notes = sound_epochs(tmp_path, lines[:i] + lines[i + length :])
        assert count >= 5 or notes


@versions
def test_a_cut_at_any_byte_moves_no_value(tmp_path, version):
    content = text(varied(version))
    second = content.rindex(header(version=version)[0].encode())
    for cut in np.random.default_rng(0).integers(len(content), size=150):
        count, _ = sound_epochs(tmp_path, content[:cut])
        assert count >= 4 or cut < second + 80  # A line without its label is of no header.
        if 250 < cut < second:  # As when a receiver loses power, and starts a new file.
            assert sound_epochs(tmp_path, content[:cut] + content[second:])[0] >= 2


def test_a_doubled_continuation_of_the_types_changes_nothing(tmp_path):
    start = header("C1 L1 P2 L2 S1 S2 D1 D2 S5 D5", 2.11)
    lines = [*start[:3], *start[2:], *body([0], 2.11, columns=10)]
    assert Read(tmp_path, lines).readings == expected([0])


@pytest.mark.parametrize("blank", [True, False])
def test_a_line_added_before_a_blank_last_row_moves_no_value(tmp_path, blank):
    lines = body(range(3), 2.11, edit=lambda t, s, i, x: None if (t, s) == (1, "G03") else x)
    lines.insert(5, "" if blank else lines[5])
    assert Read(tmp_path, header(version=2.11) + lines).readings == expected([0, 2])
