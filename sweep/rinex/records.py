"""This module splits the lines of an observation file into its epochs, still as text.

A line is known by its form, and never by counting from an earlier one. The counts that the file
states only check the result. So a lost or added line spoils one epoch, and cannot shift the next.
"""

import bisect
import itertools
import math
import re
from array import array
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from sweep.errors import InputError
from sweep.inputs.text import CutShortError, FilePath, SkippedRecords, line_error
from sweep.orbits.time import split_calendar_seconds
from sweep.rinex.header import FIRST_LABEL, LABEL_COLUMN, Header, is_first_line, satellite_name

Line = tuple[int, str]
"""A line is its number and its text."""

OLD_LINE_WIDTH = 80

_LABEL = re.compile(r" {0,2}(?!nan|inf)(# [/O]|[a-z]{3})", re.IGNORECASE)
_DATE = re.compile(r"(> \d{4}| [ \d]\d)( [ \d]\d){4}[ \d]{2}\d\.")
# This matches a date, or a flag where a line of observations has the digits before a decimal point.
_OLD_EPOCH = re.compile(_DATE.pattern + r"|.{26}  \d")
# This matches whatever has a label or may start an epoch, and never a sound row.
_is_marked = re.compile(r">|(?s:.{60}) {0,2}[^-+. 0-9]|" + _OLD_EPOCH.pattern).match
_SATELLITE = re.compile(r"[A-Z ][ 0-9][0-9]")
_PLAIN_NAMES = re.compile(r"(?:[A-Z][0-9][0-9])+")
# The padding includes the marks that DOS and editors leave where files are joined.
_PADDING = " \t\x00\x1a\xef\xbb\xbf\ufeff"
_MOST_LINES = 20_000
_POWER_FAILURE, _MOVING, _NEW_SITE, _EXTERNAL_EVENT, _SLIPS = 1, 2, 3, 5, 6


@dataclass(eq=False)
class Record:
    """A record is the text of one epoch."""

    line: int
    header: Header
    satellites: Sequence[str] = ()
    rows: Sequence[str] = ()
    """Each row has all fields of one satellite."""
    lines: Sequence[int] = ()
    """These are the numbers of the rows' first lines."""
    second: int = 0
    fraction: float = 0.0
    power_failed: bool = False
    used: bool = False
    """The losses of lock count even in a record that is not used."""

    @property
    def seconds(self) -> float:
        return self.second + self.fraction

    def hold(self, rows: dict[str, Line]) -> None:
        self.satellites = list(rows)
        self.lines = [number for number, _ in rows.values()]
        self.rows = [text for _, text in rows.values()]


class Records:
    """This makes one pass over a file. The used epochs come in the order of time, each once."""

    def __init__(self, path: FilePath, lines: Iterable[str]) -> None:
        self.skipped = SkippedRecords(path)
        self.repeats: list[int] = []
        """The epochs on these lines had come before."""
        self.moves: list[int] = []
        """The events on these lines say that the antenna has left its place."""
        self.times = array("d")
        """These are the times of the epochs used so far."""
        self._path = path
        self._begun = False  # This turns true at the first sound epoch.
        self._lines = self._numbered(lines)
        self.header = self._first_header()

    def __iter__(self) -> Iterator[Record]:
        records = self._records()
        coming = deque(itertools.islice(records, 2))
        while coming:
            record = coming.popleft()
            coming.extend(itertools.islice(records, 1))
            if record.used:
                record.used = self._is_next(record, [each.seconds for each in coming if each.used])
            yield record

    def _is_next(self, record: Record, following: list[float]) -> bool:
        """Return whether the record is the next in time, and note it if it is not.

        The following times are looked at too, so that one date in the future does not cost the
        rest.
        """
        seconds = record.seconds
        latest = self.times[-1] if self.times else -math.inf
        if seconds <= latest:
            if self.times[bisect.bisect_left(self.times, seconds)] == seconds:
                self.repeats.append(record.line)
            else:
                self.skipped.add(record.line, "the epoch is earlier than one before it")
            return False
        if following and all(latest < each < seconds for each in following):
            self.skipped.add(record.line, "the epoch is later than those after it")
            return False
        self.times.append(seconds)
        return True

    def _numbered(self, lines: Iterable[str]) -> Iterator[Line]:
        number = 0
        try:
            for number, line in enumerate(lines, start=1):
                # `cat` puts a header right after a last line that has no end.
                if (
                    FIRST_LABEL in line
                    and (start := line.find(FIRST_LABEL) - LABEL_COLUMN) > 0
                    and number > 1
                ):
                    yield number, line[:start].rstrip(_PADDING)
                    yield number, line[start:]
                else:
                    yield number, line
        except CutShortError:
            if not self._begun:
                raise
            self.skipped.add(number + 1, "the compressed file is cut short, so the rest is lost")

    def _first_header(self) -> Header:
        lines = list(itertools.islice((each for each in self._lines if each[1].strip()), 1))
        if not lines or not is_first_line(lines[0][1]):
            raise InputError(f"{self._path}: this is not a RINEX observation file.")
        for number, line in itertools.islice(self._lines, _MOST_LINES):
            lines.append((number, line))
            if "END OF HEADER" in line.upper():
                break
            if not _LABEL.match(line, LABEL_COLUMN) and _DATE.match(line):
                raise InputError(f"{self._path}, line {number}: END OF HEADER should come first.")
        else:
            raise line_error(self._path, lines[-1][0], "the header has no end", last=True)
        header = Header().updated(lines)
        if header.fault:
            raise InputError(f"{self._path}, {header.fault}.")
        return header

    def _records(self) -> Iterator[Record]:
        """A block is the line of an epoch or an event, and all up to the next such line."""
        block: list[Line] = []
        labelled: list[Line] = []
        for each in self._lines:
            line = each[1]
            if not _is_marked(line) and len(block) <= _MOST_LINES:
                block.append(each)
            elif _LABEL.match(line, LABEL_COLUMN):
                if is_first_line(line):
                    yield from self._read_block(block, labelled, last=True)
                    block, labelled = [], []
                    self.header = Header()
                labelled.append(each)
            elif self._starts_block(line) or len(block) > _MOST_LINES:
                yield from self._read_block(block, labelled, last=False)
                block, labelled = [each], []
            else:
                block.append(each)
        yield from self._read_block(block, labelled, last=True)

    def _starts_block(self, line: str) -> bool:
        """After a second header has begun, either form may come."""
        version = self.header.version
        if line.startswith(">"):
            return not 0 < version < 3
        return version < 3 and bool(_OLD_EPOCH.match(line))

    def _read_block(self, block: list[Line], labelled: list[Line], last: bool) -> Iterator[Record]:
        if filled := next((each for each in block if each[1].strip(_PADDING)), None):
            record = Record(filled[0], self.header)
            try:
                self._read(record, block, len(labelled), last)
            except ValueError as error:
                self.skipped.add(record.line, error)
            yield record
        self.header = self.header.updated(labelled)

    def _read(self, record: Record, block: list[Line], labelled: int, last: bool) -> None:
        line = block[0][1]
        if not self._starts_block(line):
            raise ValueError("these lines belong to no epoch")
        end = 29 if self.header.version >= 3 else 26
        try:
            flag = int(line[end : end + 3].strip() or 0)
            count = int(line[end + 3 : end + 6].strip() or (0 if flag > 1 else ""))
        except ValueError:
            raise ValueError("the epoch's flag and count cannot be read") from None
        if not 0 <= flag <= _SLIPS or count < 0:
            raise ValueError(f"an epoch cannot have the flag {flag} and the count {count}")
        if _MOVING <= flag <= _EXTERNAL_EVENT:
            self._check_event(record.line, flag, count - labelled, block[1:])
            return
        if self.header.fault:
            raise ValueError(f"the header above is spoilt ({self.header.fault})")
        record.power_failed = flag == _POWER_FAILURE
        if self.header.version >= 3:
            self._read_rows(record, block[1:], count, last)
        else:
            self._read_old_rows(record, block, count, last)
        if flag == _SLIPS:  # These rows are slips that the receiver has repaired.
            record.hold({})
            return
        second, record.fraction = split_calendar_seconds(line[1:end])
        is_leap_second = line[end - 11 : end].strip().startswith("60")
        record.second = second + self.header.seconds_behind_gps(second - is_leap_second)
        record.used = self._begun = True

    def _check_event(self, number: int, flag: int, unlabelled: int, lines: list[Line]) -> None:
        if flag in (_MOVING, _NEW_SITE) and (self._begun or flag == _MOVING):
            self.moves.append(number)
        if sum(bool(line.strip(_PADDING)) for _, line in lines) > max(unlabelled, 0):
            raise ValueError("the lines after this event belong to no epoch")
        if unlabelled > len(lines):
            raise ValueError("the event has fewer lines than it says")

    def _read_rows(self, record: Record, lines: list[Line], count: int, last: bool) -> None:
        names = [line[:3] for _, line in lines]
        joined = "".join(names)
        if _PLAIN_NAMES.fullmatch(joined) and len(joined) / 3 == len(names) == count == len(
            {*names}
        ):
            record.satellites = names
            record.lines = [number for number, _ in lines]
            record.rows = [line[3:] for _, line in lines]
            return
        names = []
        rows: dict[str, Line] = {}
        previous = ""
        for number, line in lines:
            if _SATELLITE.match(line) and line != previous:
                names.append(satellite_name(line[:3]))
                rows.setdefault(names[-1], (number, line[3:]))
            elif line.strip(_PADDING):
                self.skipped.add(number, "the line is repeated, or is of no satellite")
            previous = line
        record.hold(rows)
        # The same satellites once more show that just the next epoch's own line is lost.
        is_twice = count > 0 and names == 2 * names[:count]
        if len(names) != count and not is_twice:
            raise _miscounted(len(names), count, "satellites", last)
        if len(rows) != count:
            raise ValueError("the epoch has a satellite twice")
        if is_twice:
            self.skipped.add(rows[names[-1]][0] + 1, "these lines belong to no epoch")

    def _read_old_rows(self, record: Record, block: list[Line], count: int, last: bool) -> None:
        """Read RINEX 2, where only a line's place tells its satellite, so none may be lost."""
        heads = max(math.ceil(count / 12), 1)
        each = math.ceil(len(self.header.types("")) / 5)
        wanted = heads + count * each
        lines = [line for _, line in block]
        if len(lines) != wanted and not _is_only_padded(lines, wanted, last):
            raise _miscounted(len(lines), wanted, "lines", last)
        names = _old_satellites("".join([line[32:68].ljust(36) for line in lines[:heads]]), count)
        text = "".join([line[:OLD_LINE_WIDTH].ljust(OLD_LINE_WIDTH) for line in lines])
        record.hold(
            {
                name: (
                    block[start][0],
                    text[OLD_LINE_WIDTH * start : OLD_LINE_WIDTH * (start + each)],
                )
                for name, start in zip(names, range(heads, wanted, each), strict=True)
            }
        )


@lru_cache(maxsize=8)
def _old_satellites(listed: str, count: int) -> list[str]:
    names = [listed[3 * i : 3 * i + 3] for i in range(count)]
    if not all(map(_SATELLITE.match, names)) or len(set(names)) < count:
        raise ValueError("the epoch's list of satellites cannot be read")
    return [satellite_name(name) for name in names]


def _is_only_padded(lines: list[str], wanted: int, last: bool) -> bool:
    """Blank lines may follow an epoch, unless they could be its own, pushed out by an added one."""
    texts = [line.strip(_PADDING) for line in lines]
    if len(texts) < wanted or any(texts[wanted:]):
        return False
    doubled = any(first == second for first, second in itertools.pairwise(texts[:wanted]))
    return not doubled and (last or all(texts[:wanted]))


def _miscounted(found: int, stated: int, what: str, last: bool) -> ValueError:
    cut = ", as if the file were cut short" if last and found < stated else ""
    return ValueError(f"the epoch has {found} {what} in place of {stated}{cut}")
