"""Numbers and angles are read as people type them. Each is read whole, or refused."""

import math
import re
import unicodedata
from itertools import groupby

from sweep.errors import InputError

_SYMBOLS = str.maketrans("−–‐‑º˚′’´″”", "----°°'''\"\"")
_GROUPED = re.compile(r"([-+]?[1-9]\d{0,2}(?:([,.' ])\d{3})(?:\2\d{3})*)(?!\2)([.,]\d+)?")
_WITH_UNIT = re.compile(r"([-+]?[\d.,' ]*[\d.,](?:e[-+]?\d+)?) ?([a-z]*|°)", re.IGNORECASE)
_PART = r"(\d+(?:[.,]\d+)?)"
_SEXAGESIMAL = re.compile(
    rf"([-+]?){_PART}(?: ?(?:°|deg|[d:]) ?|[ -]){_PART}"
    rf"(?:(?: ?['m:] ?|[ -]){_PART} ?(?:\"|''|s)?| ?['m])?"
)
_DIRECTIONS = {"north": "N", "south": "S", "east": "E", "west": "W"}
_DIRECTION_WORD = re.compile(rf"({'|'.join(_DIRECTIONS)})(ern)?", re.IGNORECASE)


def plain(written: str) -> str:
    """Return the text with typographic signs, spaces and digits replaced by the plain ones."""
    if written.isascii():
        return written
    # A footnote mark, as in 52.5², must not become a digit. Unicode calls these "other numbers".
    runs = groupby(written.translate(_SYMBOLS), lambda each: unicodedata.category(each) == "No")
    return "".join(
        "".join(run) if is_mark else unicodedata.normalize("NFKC", "".join(run))
        for is_mark, run in runs
    )


def ungrouped(text: str) -> str:
    """Remove thousands marks, as from 1,234.5, but not a mark that may be the decimal one."""
    match = _GROUPED.fullmatch(text)
    if not match or (match[2] in ",." and not match[3] and text.count(match[2]) == 1):
        return text
    return match[1].replace(match[2], "") + (match[3] or "")


def decimal(text: str) -> float:
    """Return the number, which may have a decimal comma, or NaN if the text is not one."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) and "_" not in text else math.nan


def with_unit(text: str) -> tuple[float, str]:
    """Return the number of a text such as "75.5 m", or NaN, and its unit in lower case."""
    if match := _WITH_UNIT.fullmatch(text):
        return decimal(ungrouped(match[1])), match[2].lower().replace("°", "deg")
    return decimal(text), ""


def sexagesimal(text: str) -> float | None:
    """Return the degrees of a text such as 52°30'15" or 52 30.25, or None if it has no minutes."""
    if not (match := _SEXAGESIMAL.fullmatch(text)):
        return None
    parts = [decimal(part) for part in match.groups()[1:] if part]
    if any(part % 1 for part in parts[:-1]) or max(parts[1:]) >= 60:
        raise InputError(
            "but minutes and seconds must be under 60, and only the last part may have decimals."
        )
    degrees = sum(part / 60**i for i, part in enumerate(parts))
    return -degrees if match[1] == "-" else degrees


def direction_letters(text: str) -> str:
    """Return the text with "South" shortened to "S", and so on."""
    return _DIRECTION_WORD.sub(lambda match: _DIRECTIONS[match[1].lower()], text)


def without_hemisphere(text: str, letters: str) -> tuple[str, str]:
    """Split "52.5 N" or "N52.5" into the angle and the letter, which is "" if there is none."""
    text = direction_letters(text)
    if text[:1].upper() in letters:
        return text[1:].strip(), text[:1].upper()
    # The last letter of "52d30m15s" or "52 degrees" is no hemisphere.
    ends_unit = re.search(r"m ?[\d.,]+ ?s$|(?i:(?<![a-z])(?!deg.$)[a-z]{3,}$)", text)
    if text[-1:].upper() in letters and not ends_unit:
        return text[:-1].strip(), text[-1:].upper()
    return text, ""
