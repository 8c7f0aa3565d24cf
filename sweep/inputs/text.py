"""Files are read as bytes, text or lines, whatever their compression, encoding and line ends.

`read_text` is for files that people save: it reads Unicode where a file shows it, and a code page
otherwise. `read_lines` and `stream_lines` are for GNSS formats, which may be cut short, joined with
`cat`, or damaged in single records. All readers limit the size of what they unpack.
"""

import bz2
import codecs
import gzip
import io
import re
import subprocess
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib import resources
from os import PathLike
from pathlib import Path
from re import Pattern
from typing import IO, Any, NamedTuple, cast

import ncompress

from sweep.errors import InputError
from sweep.inputs.notes import listed, note, note_on

FilePath = str | PathLike[str]

MAX_FILE_BYTES = 2**29
MAX_STREAMED_BYTES = 2**34
MAX_LINES = 10_000_000
# Past this many lines, a file must have the 8 characters a line that any real data have.
_MOST_SHORT_LINES = 1_000_000
_LONGEST_LINE = 10_000
_START_BYTES = 200
_UNPACKING_ERRORS = (OSError, RuntimeError, zlib.error, zipfile.BadZipFile)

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


_MOST_NAMED = 5


class CutShortError(InputError):
    """A compressed file ends too soon. Unlike in a damaged one, all before the cut is sound."""


def read_bytes(path: FilePath) -> bytes:
    """Return the content of a file, unpacked if it is gzip, bzip2, zip or Unix compress."""
    with _opened(path) as file:
        content = _read_all(file, path)
    _check_start(content[:_START_BYTES], path)
    return content


def read_text(path: FilePath, encoding: str | None = None) -> str:
    """Return the text that a person saved. `encoding` is its code page, if it is not Unicode."""
    content = read_bytes(path)
    _check_lines(
        max(content.count(b"\n"), content.count(b"\r")), len(content), MAX_FILE_BYTES, path
    )
    text = decoded(content, path, encoding)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_lines(path: FilePath) -> list[str]:
    """Return the lines of a GNSS file. One that is cut short gives a note and its whole lines."""
    lines: list[str] = []
    try:
        lines.extend(stream_lines(path, MAX_FILE_BYTES))
    except CutShortError:
        if not lines:
            raise
        note_on(path, "the compressed data end here. Was the download cut short?", len(lines))
    return lines


def stream_lines(path: FilePath, limit: int = MAX_STREAMED_BYTES) -> Iterator[str]:
    """Yield the lines of a GNSS file, in which only comments may be other than ASCII.

    A compressed file that is cut short gives its whole lines, and then a `CutShortError`.
    """
    with _opened(path) as file:
        start = file.read(_START_BYTES)
        _check_start(start, path)
        file.seek(0)
        if b"COMPACT RINEX" in start[:100]:
            lines = _without_hatanaka(file, path)
        else:
            lines = _lines(file, marked_encoding(start) or "latin-1")
        size = 0
        for count, line in enumerate(lines):
            size += len(line)
            if size > limit or not count % 10_000:
                _check_lines(count, size, limit, path)
            yield line.rstrip("\n")


def joined_text(lines: list[str]) -> str:
    """Join the lines of `read_lines` again, decode UTF-8, and remove invisible characters."""
    text = "".join(line if len(line) == _LONGEST_LINE else f"{line}\n" for line in lines)
    try:
        text = text.encode("latin-1").decode("utf-8")
    except UnicodeError:
        text = text.replace("\xef\xbb\xbf", "").replace("\xc2\xa0", " ")
    return re.sub("[\ufeff\u200b\x1a]", "", text).replace("\xa0", " ")


def line_error(path: FilePath, number: int, cause: object, last: bool = False) -> InputError:
    """Return the error for a line of a file. For the `last` line it suggests a cut download."""
    cut = " Was the download cut short?" if last else ""
    return InputError(f"{path}, line {number}: {str(cause).rstrip('.')}.{cut}")


class Line(NamedTuple):
    number: int
    text: str


def joined_files(lines: list[str], first_line: Pattern[str]) -> Iterator[list[Line]]:
    """Split files that were joined with `cat`, and yield the lines of each that are not empty.

    A file may start in the middle of a line, if the one before it lacks its last line end.
    """
    file: list[Line] = []
    for number, text in enumerate(lines, start=1):
        start = found.start() if (found := first_line.search(text)) else len(text)
        if text[:start].strip("\x1a"):
            file.append(Line(number, text[:start]))
        if found:
            if any(line.text.strip() for line in file):
                yield file
            file = [Line(number, text[start:])]
    yield file


@dataclass
class SkippedRecords:
    """This collects the damaged records of one file, so that the rest can still be used."""

    path: FilePath
    count: int = 0
    _named: list[str] = field(default_factory=list)

    def add(self, line: int, cause: object) -> None:
        self.count += 1
        if self.count <= _MOST_NAMED:
            self._named.append(f"line {line}: {str(cause).rstrip('.')}")

    def notes(self, sound: int) -> list[str]:
        """Warn of the skipped records and return the notes. `sound` counts the other records.

        A file that is mostly broken is refused.
        """
        if not self.count:
            return []
        if self.count > sound:
            share = f"Of its {self.count + sound:,} records {self.count:,} cannot be read"
            raise InputError(
                f"{self.path}, {self._named[0]}. {share if sound else 'No record can be read'}, "
                "so the file is not used."
            )
        notes = [f"{self.path}, {each}. Skipped." for each in self._named]
        if self.count > _MOST_NAMED:
            notes.append(f"{self.path}: {self.count - _MOST_NAMED:,} more records were skipped.")
        for each in notes:
            note(each, subject=self.path)
        return notes


def marked_encoding(start: bytes) -> str | None:
    """Return the Unicode encoding that a byte order mark or a zero byte shows, if any does."""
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


def code_page_used(encoding: str) -> str:
    """Return the `Note.code` which says that a file needed this code page."""
    return f"code page {encoding}"


def decoded(content: bytes, place: object, code_page: str | None) -> str:
    """Decode the text. If that takes a code page, a note shows the names that depend on it."""
    if code_page is not None:
        check_encoding(code_page)
    if marked := marked_encoding(content):
        return _decoded_strictly(content, place, marked)
    if b"\0" in content:
        raise InputError(f"{place}: this is not a text file. Save it as CSV or plain text.")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        encoding = code_page or ("UTF-8" if _is_mostly_utf8(content) else _USUAL_CODE_PAGE)
    text = _decoded_strictly(content, place, encoding)
    pieces = (piece.strip() for piece in re.split(r"""[,;|="'\t\r\n]""", text))
    names = listed([repr(each[:60]) for each in dict.fromkeys(pieces) if not each.isascii()])
    advice = "" if code_page else f" If that is wrong, {_ADVICE}."
    message = f"{place}: the text is not UTF-8, and is read as {encoding}: {names}.{advice}"
    note(message, warn=not code_page, subject=place, code=code_page_used(encoding))
    return text


def _is_mostly_utf8(content: bytes) -> bool:
    """Tell whether the text is UTF-8 but for stray bytes. A code page would spoil its names."""
    text = content.decode("utf-8", "replace")
    return 2 * text.count("\N{REPLACEMENT CHARACTER}") < sum(not each.isascii() for each in text)


def _decoded_strictly(content: bytes, place: object, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(f"{place}, line {line}: the text is not {encoding}: {_ADVICE}.") from None


@contextmanager
def _opened(path: FilePath) -> Iterator[IO[bytes]]:
    """Yield the unpacked file, and turn any failure to open or unpack it into an `InputError`."""
    with ExitStack() as stack:
        try:
            file: IO[bytes] = stack.enter_context(Path(path).open("rb"))
        except FileNotFoundError:
            raise InputError(f"{path}: no such file.") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
        if not file.seekable():  # It is a pipe, as from `<(sweep sky ...)`.
            file = io.BytesIO(_read_all(file, path))
        try:
            yield stack.enter_context(_unpacked(file, path))
        except EOFError:
            raise CutShortError(
                f"{path}: the compressed data end too soon. Was the download cut short?"
            ) from None
        except _UNPACKING_ERRORS as error:
            raise InputError(
                f"{path}: cannot be unpacked ({error}). Was the download cut short?"
            ) from None


def _read_all(file: IO[bytes], path: FilePath) -> bytes:
    content = bytearray()
    while piece := file.read(2**20):
        content += piece
        _check_size(len(content), MAX_FILE_BYTES, path)
    return bytes(content)


def _unpacked(file: IO[bytes], path: FilePath) -> IO[bytes]:
    magic = file.read(4)
    file.seek(0)
    if magic.startswith(b"\x1f\x8b"):
        return cast(IO[bytes], gzip.GzipFile(fileobj=file))
    if magic.startswith(b"BZh"):
        return bz2.BZ2File(file)
    if magic.startswith(b"\x1f\x9d"):
        target = _CappedBuffer(path)
        try:
            ncompress.decompress(file, target)
        except ValueError as error:
            raise OSError(error) from None
        return io.BytesIO(target.getvalue())
    if magic == b"PK\x03\x04":
        archive = zipfile.ZipFile(file)
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if all(name.endswith(".npy") for name in names):  # NumPy's .npz is a zip file.
            file.seek(0)
            return file
        if len(names) != 1:
            raise InputError(
                f"{path}: this is a workbook or an archive of {len(names)} files, not one file."
            )
        return archive.open(names[0])
    return file


class _CappedBuffer(io.BytesIO):
    """This buffer keeps nothing past the size limit, and then refuses to give its content."""

    def __init__(self, path: FilePath) -> None:
        super().__init__()
        self._path = path

    def write(self, data: Any, /) -> int:
        return super().write(data) if self.tell() <= MAX_FILE_BYTES else len(data)

    def getvalue(self) -> bytes:
        _check_size(self.tell(), MAX_FILE_BYTES, self._path)
        return super().getvalue()


def _lines(file: IO[bytes], encoding: str) -> Iterator[str]:
    with io.TextIOWrapper(file, encoding, "replace") as text:
        yield from iter(partial(text.readline, _LONGEST_LINE), "")


def _without_hatanaka(file: IO[bytes], path: FilePath) -> Iterator[str]:
    """Undo Hatanaka compression, separately for each file that was joined into this one."""
    content = bytearray()
    cut = None
    try:
        for count, line in enumerate(_lines(file, "latin-1")):
            content += line.encode("latin-1")
            _check_size(len(content), MAX_FILE_BYTES, path)
            if count > _MOST_SHORT_LINES and len(content) < 2 * count:
                _check_lines(count, len(content), MAX_FILE_BYTES, path)
    except EOFError as error:
        cut = error
    for part in re.split(rb"(?m)^(?=.{20}COMPACT RINEX FORMAT)", content):
        if part.strip():
            yield from _expanded(part)
    if cut:
        raise cut


def _expanded(compact: bytes) -> Iterator[str]:
    """Run the program crx2rnx. Its Python wrapper holds all in memory, and fails on a cut file."""
    program = resources.files("hatanaka.bin") / "crx2rnx"
    whole_lines = compact[: compact.rfind(b"\n") + 1]
    with tempfile.TemporaryFile() as expanded:
        ended = subprocess.run(
            [str(program), "-"],
            input=whole_lines,
            stdout=expanded,
            stderr=subprocess.PIPE,
            check=False,
        )
        complaint = " ".join(ended.stderr.decode("ascii", "replace").split())
        cut = "truncated" in complaint or bool(compact[len(whole_lines) :].strip(b" \x1a"))
        if ended.returncode and "truncated" not in complaint:
            raise OSError(complaint or "crx2rnx failed")
        expanded.seek(0)
        yield from _lines(expanded, "latin-1")
    if cut:
        raise EOFError


def _check_size(size: int, limit: int, path: FilePath) -> None:
    if size > limit:
        raise InputError(f"{path}: is over the limit of {limit >> 20:,} MiB, once unpacked.")


def _check_lines(count: int, size: int, limit: int, path: FilePath) -> None:
    """Refuse a text that would take long to read: many lines cost more than their bytes."""
    _check_size(size, limit, path)
    if count > _MOST_SHORT_LINES and size < 8 * count:
        raise InputError(
            f"{path}: is over the limit of {_MOST_SHORT_LINES:,} lines that are blank or nearly so."
        )
    if count > MAX_LINES and limit == MAX_FILE_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_LINES:,} lines.")


def _check_start(start: bytes, path: FilePath) -> None:
    """Refuse an empty file, and a web page that was saved in place of the data."""
    if not start:
        raise InputError(f"{path}: the file is empty.")
    markup = start.removeprefix(codecs.BOM_UTF8).lstrip().lower()
    if re.match(rb"(<\?xml[^>]*>\s*)?<(!doctype html|html)", markup):
        raise InputError(
            f"{path}: this is an HTML page, perhaps an archive's login page. "
            "Log in and download the file again."
        )
