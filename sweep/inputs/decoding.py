"""From bytes to text: Unicode where a file shows it, and else a code page."""

import codecs
import re

from sweep.errors import InputError
from sweep.inputs.notes import listed, note

_USUAL_CODE_PAGE = "Windows-1252"
_ADVICE = (
    'save it as UTF-8 ("CSV UTF-8" in Excel) or, for a study and its files, name the code page '
    "with --encoding"
)
# The UTF-32 marks come first: the little-endian one starts like UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(start: bytes) -> str | None:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None)
    if marked is None and b"\0" in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return marked


def check_encoding(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(
            f"the encoding {encoding!r} is unknown. Write one such as cp1250, cp1251 or gbk."
        ) from None
    return encoding


def read_as(encoding: str) -> str:
    """The words by which a note says that a file needed this code page."""
    return f"is not UTF-8, and is read as {encoding}"


def decoded(content: bytes, place: object, code_page: str | None) -> str:
    """The text. If it takes a code page, a note shows the names that depend on which."""
    if code_page is not None:
        check_encoding(code_page)
    if marked := marked_encoding(content):
        return _strictly(content, place, marked)
    if b"\0" in content:
        raise InputError(f"{place}: this is not a text file. Save it as CSV or plain text.")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        encoding = code_page or ("UTF-8" if _is_mostly_utf8(content) else _USUAL_CODE_PAGE)
    text = _strictly(content, place, encoding)
    pieces = (piece.strip() for piece in re.split(r"""[,;|="'\t\r\n]""", text))
    names = listed([repr(each[:60]) for each in dict.fromkeys(pieces) if not each.isascii()])
    doubt = "" if code_page else f" If that is wrong, {_ADVICE}."
    note(f"{place}: the text {read_as(encoding)}: {names}.{doubt}", warn=not code_page)
    return text


def _is_mostly_utf8(content: bytes) -> bool:
    """With a stray byte, which is to be named, since a code page would spoil all other names."""
    text = content.decode("utf-8", "replace")
    return 2 * text.count("\N{REPLACEMENT CHARACTER}") < sum(not each.isascii() for each in text)


def _strictly(content: bytes, place: object, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{place}, line {line}: the text is not {encoding}: {_ADVICE}.") from None
