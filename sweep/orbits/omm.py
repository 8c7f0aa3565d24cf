"""Orbit Mean-Elements Messages (OMM, CCSDS 502.0-B) are read from CSV, JSON, XML and KVN.

Each form is first taken apart into records of keywords and their text, which one function then
checks. The parsers of `sgp4.omm` give no line numbers, and take only files that are untouched.
"""

import csv
import json
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from xml.parsers import expat

import numpy as np

from sweep.inputs.notes import listed, note_on
from sweep.inputs.numbers import decimal
from sweep.inputs.tables import SEPARATORS, TOO_MANY_CELLS
from sweep.inputs.text import FilePath, SkippedRecords, joined_text, line_error
from sweep.orbits.element_sets import FIRST_YEAR, ElementSet, check_ephemeris_type

# SGP4 holds only for these values. CelesTrak's CSV and JSON leave these keywords out.
_CONVENTIONS = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE"),
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME", "TEME OF DATE"),
    "TIME_SYSTEM": ("UTC",),
}
# Each number has a unit and a range. They are in the order of the fields of `ElementSet`.
_NUMBERS = {
    "INCLINATION": ("deg", 0, 180),
    "RA_OF_ASC_NODE": ("deg", -360, 360),
    "ECCENTRICITY": ("", 0, 1),
    "ARG_OF_PERICENTER": ("deg", -360, 360),
    "MEAN_ANOMALY": ("deg", -360, 360),
    "MEAN_MOTION": ("rev/day", 0, 20),
    "BSTAR": ("1/er", -100, 100),
}
_KEYWORDS = {*_CONVENTIONS, *_NUMBERS, "OBJECT_NAME", "NORAD_CAT_ID", "EPOCH", "EPHEMERIS_TYPE"}
_WITH_UNIT = re.compile(r"(.*?)(?:[\[(]([^\[(]*)[\])])?", re.DOTALL)
_KVN_LINE = re.compile(r"\s*(\w+)\s*=(.*)")
_CLOCK = r"(?:T| +)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d*)?))? ?([AP]M)? ?(?:Z|UTC|([-+]\d\d:?\d\d))?"
_EPOCH = re.compile(rf"(\d{{1,4}})([-/.])(\d{{1,3}})(?:\2(\d{{1,4}}))?{_CLOCK}")
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"
_DOWNLOAD_AGAIN = "Use the file as it was downloaded, or import its columns as text"
_CUT_SHORT = "Was the download cut short?"


@dataclass
class _Record:
    """A record holds one message's text by keyword, and any known reason not to use it."""

    line: int
    values: dict[str, str] = field(default_factory=dict)
    problem: str = ""

    def add(self, label: str, value: str) -> None:
        """Keep a value. A unit in the label goes behind the value, where KVN has it."""
        name, unit = _split_unit(label)
        keyword, value = _keyword(name), value.strip()
        if keyword == "EPOCH" and value and re.match(r"(?i)GPS|TAI|TT|local|UTC ?[-+]", unit):
            self.add("TIME_SYSTEM", unit)
        if keyword in _KEYWORDS and value:
            value += f" [{unit}]" if unit and keyword in _NUMBERS else ""
            if self.values.setdefault(keyword, value) != value:
                self.problem = f"{keyword} is given twice, with different values"


def holds_omm(lines: list[str]) -> bool:
    return any(
        re.match("(?i)(?!#).*(MEAN[_ -]?(MOTION|ANOMALY)|CCSDS_OMM)", line) for line in lines
    )


def parse_omm(lines: list[str], path: FilePath) -> list[ElementSet]:
    text = joined_text(lines)
    is_table = False
    if text.lstrip().startswith("<"):
        records = _xml_records(text, path)
    elif re.search(r'\{\s*"', text[:1000]):
        records = list(_json_records(text))
    elif re.search(r"(?im)^[ \t]*(EPOCH|CCSDS_OMM_VERS)[ \t]*=", text):
        records = _kvn_records(text)
    else:
        records, is_table = list(_csv_records(text, path)), True
    if not records:
        raise line_error(path, len(lines), "the OMM file ends before any elements", last=True)
    day_first = _day_comes_first(records)
    skipped = SkippedRecords(path)
    sets, sound = [], []
    for record in records:
        try:
            sets.append(_element_set(record, day_first))
            sound.append(record)
        except ValueError as error:
            name = record.values.get("OBJECT_NAME", "")
            skipped.add(record.line, f"{name[:40]}: {error}" if name else error)
    skipped.notes(len(sets))
    if is_table:
        _note_rounding(sound, sets, path)
    return sets


def _csv_records(text: str, path: FilePath) -> Iterator[_Record]:
    """Yield the rows under each header, of which joined files have several. Titles are skipped."""
    header: list[str] = []
    separator, header_line = ",", -1
    for number, line in enumerate(text.split("\n"), start=1):
        try:
            if holds_omm([line]) and "EPOCH" in line.upper():
                separator = max(SEPARATORS, key=lambda each: len(_headings(_cells(line, each))))
            cells = _cells(line, separator)
        except csv.Error as error:
            raise line_error(path, number, error) from None
        if len(_headings(cells)) > 2:
            header, header_line = cells, number
        elif (
            number == header_line + 1 and len(cells) == len(header) and not re.search(r"\d\d", line)
        ):
            units = (cell.strip("[]()-") for cell in cells)
            header = [f"{a} [{b}]" if b else a for a, b in zip(header, units, strict=True)]
        elif header and any(cells) and not line.startswith(("#", "```")):
            record = _Record(number)
            for label, value in zip(header, cells, strict=False):
                record.add(label, value)
            if any(cells[len(header) :]):
                record.problem = TOO_MANY_CELLS
            elif any(header[len(cells) :]):
                record.problem = f"the row has {len(cells)} of {len(header)} cells. {_CUT_SHORT}"
            yield record
    if not header:
        raise line_error(path, 1, "found no header with OMM's keywords, as EPOCH and MEAN_MOTION")


def _cells(line: str, separator: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    if len(cells) == 1 and line.startswith('"') and cells[0] != line:
        return _cells(cells[0], separator)  # A spreadsheet held the whole row in one cell.
    return [cell.strip() for cell in cells]


def _headings(cells: Iterable[str]) -> set[str]:
    return _KEYWORDS.intersection(_keyword(_split_unit(cell)[0]) for cell in cells)


def _json_records(text: str) -> Iterator[_Record]:
    """Yield each object that has OMM's keywords separately, so that a cut spoils only the last."""
    decoder = json.JSONDecoder(parse_float=str, parse_int=str)
    line, previous, end = 1, 0, 0
    while (start := text.find("{", end)) >= 0:
        line += text.count("\n", previous, start)
        previous, end = start, start + 1
        record = _Record(line)
        try:
            content, after = decoder.raw_decode(text, start)
        except (ValueError, RecursionError) as error:
            yield _Record(line, problem=f"this is not JSON ({error}). {_CUT_SHORT}")
            continue
        for label, value in content.items():
            record.add(label, "" if value is None else str(value))
        if record.values:
            end = after
            yield record
    if text.lstrip().startswith("[") and text[end:].strip() in ("", ","):
        yield _Record(line, problem=f"the list has no end. {_CUT_SHORT}")


def _xml_records(text: str, path: FilePath) -> list[_Record]:
    """Return a record for each segment, with or without namespaces."""
    parser = expat.ParserCreate()
    records: list[_Record] = []
    pieces: list[str] = []
    unit = ""

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal unit
        if tag.rpartition(":")[2] == "segment":
            records.append(_Record(parser.CurrentLineNumber))
        unit = attributes.get("units", "")
        pieces.clear()

    def end(tag: str) -> None:
        if records:
            records[-1].add(f"{tag.rpartition(':')[2]} [{unit}]", "".join(pieces))

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = pieces.append
    try:
        # Under one root, files that were joined are one document.
        parser.Parse("<all>" + re.sub(r"<\?xml[^>]*>|<!DOCTYPE[^>\[]*>", "", text) + "</all>", True)
    except expat.ExpatError as error:
        cause = f"the XML is broken ({expat.ErrorString(error.code)})"
        raise line_error(path, error.lineno, cause, last=error.lineno > text.count("\n")) from None
    return records


def _kvn_records(text: str) -> list[_Record]:
    """Start a new record wherever a keyword repeats, so that a missing header spoils no other."""
    records: list[_Record] = []
    keywords: list[list[str]] = []
    for number, line in enumerate(text.split("\n"), start=1):
        if (match := _KVN_LINE.match(line)) and (keyword := match[1].upper()) != "COMMENT":
            if not records or keyword in keywords[-1]:
                records.append(_Record(number))
                keywords.append([])
            keywords[-1].append(keyword)
            records[-1].add(keyword, match[2])
    # A value that is cut may still be a number, so the last message must end as the one before.
    if len(records) > 1 and keywords[-1] == keywords[-2][:-1][: len(keywords[-1])]:
        records[-1].problem = f"the message ends at {keywords[-1][-1]}. {_CUT_SHORT}"
    return records


def _keyword(label: str) -> str:
    return "_".join(re.findall("[A-Z0-9]+", label.upper()))


def _split_unit(text: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(text.strip())
    return (match[1].strip(), (match[2] or "").strip()) if match else (text, "")


def _element_set(record: _Record, day_first: bool | None) -> ElementSet:
    if record.problem:
        raise ValueError(record.problem)
    values = record.values
    for keyword, allowed in _CONVENTIONS.items():
        if values.get(keyword, allowed[0]).upper() not in allowed:
            raise ValueError(f"{keyword} is {values[keyword][:30]}, but only {allowed[0]} is read")
    check_ephemeris_type(str(_whole_number(values, "EPHEMERIS_TYPE")))
    if missing := [key for key in ("EPOCH", *_NUMBERS) if key not in values and key != "BSTAR"]:
        raise ValueError(f"there is no value for {listed(missing)}")
    elements = ElementSet(
        values.get("OBJECT_NAME", ""),
        _whole_number(values, "NORAD_CAT_ID"),
        _epoch(values["EPOCH"], day_first),
        *(_number(keyword, values.get(keyword, "0")) for keyword in _NUMBERS),
    )
    if elements.is_low and "BSTAR" not in values:
        raise ValueError("there is no value for BSTAR, which a low orbit needs. 0 means no drag")
    return elements


def _whole_number(values: dict[str, str], keyword: str) -> int:
    text = values.get(keyword, "0")
    if not (match := re.fullmatch(r"([0-9]{1,18})(?:[.,]00?)?", text)):
        raise ValueError(f"{keyword} is {text[:30]!r}, not plain digits. {_DOWNLOAD_AGAIN}")
    return int(match[1])


def _number(keyword: str, written: str) -> float:
    unit, low, high = _NUMBERS[keyword]
    text, given_unit = _split_unit(written)
    if text and re.sub("degrees?|°", "deg", given_unit.lower()) not in ("", unit):
        raise ValueError(f"{keyword} is in {given_unit}, but OMM has it in {unit or 'no unit'}")
    value = decimal(text.replace("\N{MINUS SIGN}", "-"))
    if not low <= value <= high:
        raise ValueError(
            f"{keyword} is {written[:30]!r}, which is not a number from {low} to {high}. Did a "
            f"spreadsheet misread its decimal point? {_DOWNLOAD_AGAIN}"
        )
    return value


def _day_comes_first(records: Iterable[_Record]) -> bool | None:
    """Tell whether dates such as 02/03/2023 start with the day. None means that none shows it."""
    matches = (_EPOCH.fullmatch(record.values.get("EPOCH", "").upper()) for record in records)
    dates = [(int(each[1]), int(each[3])) for each in matches if each and len(each[1]) < 3]
    orders = {first > 12 for first, second in dates if max(first, second) > 12}
    return orders.pop() if len(orders) == 1 else None


def _epoch(text: str, day_first: bool | None) -> np.datetime64:
    """Return UTC from CCSDS's two forms, or from a spreadsheet's if that has lost nothing."""

    def refusal(cause: str) -> ValueError:
        return ValueError(f"EPOCH is {text[:40]!r}, {cause}. {_DOWNLOAD_AGAIN}")

    if re.fullmatch(r"[0-9]{5}([.,][0-9]*)?", text):
        raise refusal("a count of days, as spreadsheets keep dates")
    if not (match := _EPOCH.fullmatch(_with_month_number(text.upper()))):
        raise refusal("not a date and time such as 2023-02-19T01:30:00. Did a spreadsheet alter it")
    first, mark, second, third, hour, minute, seconds, half_day, zone = match.groups()
    if seconds is None and "T" not in text[:11]:
        raise refusal("which has lost its seconds, as spreadsheets save times")
    if len(first) == 4:
        date = f"{first} {second} {third}" if third else f"{first} {second:0>3}"
    elif len(third or "") != 4:
        raise refusal("whose year does not have four digits")
    elif mark != "." and day_first is None and int(first) != int(second):
        raise refusal("where either the day or the month may come first")
    else:
        day, month = (first, second) if mark == "." or day_first else (second, first)
        date = f"{third} {month} {day}"
    layout = ("%Y %m %d" if third else "%Y %j") + (" %I %M %p" if half_day else " %H %M ")
    try:
        moment = datetime.strptime(
            f"{date} {hour} {minute} {half_day or ''}{zone or 'Z'}", f"{layout}%z"
        )
    except ValueError:
        raise refusal("which is not in the calendar") from None
    elapsed_s = float((seconds or "0").replace(",", "."))
    if not FIRST_YEAR <= moment.year <= 2200 or elapsed_s >= 61 or (not third and len(second) < 3):
        raise refusal("which is no possible epoch")
    utc = moment.astimezone(UTC).replace(tzinfo=None) + timedelta(seconds=elapsed_s)
    return np.datetime64(utc, "ns")


def _with_month_number(text: str) -> str:
    """Turn 19 FEB 2023 or 19-FEB-2023 into 19.2.2023."""
    for number, month in enumerate(_MONTHS.split(), start=1):
        text = re.sub(rf"^(\d\d?)[- ]{month}[A-Z]*[- ]", rf"\1.{number}.", text)
    return text


def _note_rounding(records: list[_Record], sets: list[ElementSet], path: FilePath) -> None:
    """Warn if a whole column has fewer digits than are published, as after a spreadsheet."""

    def decimals(keyword: str) -> int:
        found = (re.search(r"[.,](\d+)[^.,]*$", each.values[keyword]) for each in records)
        return max(len(match[1]) if match else 0 for match in found)

    def warn(what: str, error: str) -> None:
        note_on(path, f"{what}. If a spreadsheet rounded them, satellites are up to {error}.")

    if not any(re.search(r":\d\d[.,]\d", each.values["EPOCH"]) for each in records):
        on_minutes = all(each.epoch_utc == each.epoch_utc.astype("datetime64[m]") for each in sets)
        unit, step_s = ("minutes", 60) if on_minutes else ("seconds", 1)
        error_deg = max(each.revolutions_per_day for each in sets) * 360 * step_s / 86400
        warn(f"all epochs are whole {unit}", f"{error_deg:.2g}° off along their orbits")
    if (most := decimals("MEAN_MOTION")) < 5:
        error = f"{180 / 10**most:g}° off along their orbits for each day from the epoch"
        warn(f"the values of MEAN_MOTION have at most {most} of the usual 8 decimals", error)
