"""Observation files in any layout, written from the RINEX texts without the product's code."""

from datetime import timedelta

from benchmarks.rinex_files import START, header_line, write
from sweep.rinex.observations import ObservationFile

START_S = 2304 * 604_800  # GPS week 2304.
SATELLITES = ("G01", "G02", "G03")
TYPES = {2: "C1 L1 P2 L2", 3: "C1C L1C C2W L2W", 4: "C1C L1C C2W L2W"}


def value(second, satellite, column):
    """A number that tells where it belongs."""
    return 20_000_000 + 10_000 * int(satellite[1:]) + 100 * column + second + 0.125


def header(types=None, version=3.04, system="G", more=()):
    names = (types or TYPES[int(version)]).split()
    return [
        header_line(f"{version:9.2f}{'':11}OBSERVATION DATA    {system}", "RINEX VERSION / TYPE"),
        *type_lines(names, version, system),
        *(header_line(*each) for each in more),
        header_line("", "END OF HEADER"),
    ]


def type_lines(names, version=3.04, system="G"):
    each, width, label = (9, 6, "# / TYPES OF OBSERV")
    start = f"{len(names):6d}"
    if version >= 3:
        each, width, label = (13, 4, "SYS / # / OBS TYPES")
        start = f"{system}{len(names):5d}"
    return [
        header_line(
            (" " * 6 if i else start) + "".join(name.rjust(width) for name in names[i : i + each]),
            label,
        )
        for i in range(0, len(names), each)
    ]


def field(content):
    """From a number, None, a text, or a number with its loss-of-lock digit."""
    if content is None or isinstance(content, str):
        return (content or "").ljust(16)
    number, flag = content if isinstance(content, tuple) else (content, " ")
    return f"{number:14.3f}{flag} "


def epoch(second, rows, version=3.04, flag=0):
    date = START + timedelta(seconds=second)
    tag = f"{date:%m %d %H %M}{date.second + date.microsecond / 1e6:11.7f}{flag:3d}{len(rows):3d}"
    texts = {name: "".join(map(field, row)) for name, row in rows.items()}
    if version >= 3:
        return [f"> {date:%Y} {tag}", *((name + text).rstrip() for name, text in texts.items())]
    names = "".join(rows)
    return [
        f" {date:%y} {tag}{names[:36]}",
        *(" " * 32 + names[i : i + 36] for i in range(36, len(names), 36)),
        *(text[i : i + 80].rstrip() for text in texts.values() for i in range(0, len(text), 80)),
    ]


def body(seconds, version=3.04, satellites=SATELLITES, columns=4, edit=None):
    """`edit` takes the second, satellite, column and value, and returns what to write."""
    edit = edit or (lambda *place: place[-1])
    lines = []
    for t in seconds:
        rows = {s: [edit(t, s, i, value(t, s, i)) for i in range(columns)] for s in satellites}
        lines += epoch(t, rows, version)
    return lines


def event(flag, lines=(), version=3.04):
    start = f">{'':30}" if version >= 3 else " " * 28
    return [f"{start}{flag}{len(lines):3d}", *lines]


def expected(seconds, satellites=SATELLITES, columns=None):
    """`columns` has those of each signal's code and phase."""
    return {
        t: {
            (s, signal): (value(t, s, code), value(t, s, phase))
            for s in satellites
            for signal, (code, phase) in (columns or {"L1": (0, 1), "L2": (2, 3)}).items()
        }
        for t in seconds
    }


class Read:
    """All that the reader makes of some lines or bytes."""

    def __init__(self, folder, content):
        path = folder / "obs"
        path.write_bytes(content) if isinstance(content, bytes) else write(path, content)
        file = ObservationFile(path)
        epochs = list(file.epochs(file.signals()))
        self.seconds = [each.second - START_S + each.fraction for each in epochs]
        self.readings = {t: each.readings for t, each in zip(self.seconds, epochs, strict=True)}
        self.lost = {
            t: each.lost_lock
            for t, each in zip(self.seconds, epochs, strict=True)
            if each.lost_lock
        }
        self.notes = [note.removeprefix(f"{path}, ") for note in file.notes()]
