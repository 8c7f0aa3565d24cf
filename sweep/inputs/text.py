"""From a path to text, whatever the compression, encoding and line ends."""

import bz2
import codecs
import gzip
import io
import zipfile
import zlib
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import ncompress

from sweep.errors import InputError

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

FilePath = str | PathLike[str]

MAX_FILE_BYTES = 2**30

# The UTF-32 marks come first: the little-endian one starts like UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_packed(path: FilePath) -> bytes:
    """The content of a file as it is on disk."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_FILE_BYTES >> 20} MiB.")
    return content


def read_bytes(path: FilePath) -> bytes:
    """The content of a file, unpacked if it is gzip, bzip2, zip or Unix compress."""
    packed = read_packed(path)
    try:
        content = _unpack(packed)
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: cannot be unpacked ({error}). Was the download cut short?"
        ) from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_FILE_BYTES >> 20} MiB, unpacked.")
    if not content.strip():
        raise InputError(f"{path}: the file is empty.")
    if content.lstrip()[:14].lower().startswith((b"<!doctype html", b"<html")):
        raise InputError(
            f"{path}: this is an HTML page, perhaps an archive's login page. "
            "Log in and download the file again."
        )
    return content


def decode(content: bytes, path: FilePath) -> str:
    """Text with plain line ends, from any Unicode encoding. Code pages are not guessed."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: the text is not {(encoding or 'utf-8').upper()}, and the file "
            'does not say which code page it uses. Save it as UTF-8 ("CSV UTF-8" in Excel).'
        ) from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: FilePath) -> str:
    """The text of a file that a person wrote or saved."""
    return decode(read_bytes(path), path)


class _CappedBuffer(io.BytesIO):
    """Stops growing once it is past the size limit."""

    def write(self, data: "ReadableBuffer", /) -> int:
        return super().write(data) if self.tell() <= MAX_FILE_BYTES else len(bytes(data))


def _unpack(packed: bytes) -> bytes:
    source = io.BytesIO(packed)
    if packed.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=source).read(MAX_FILE_BYTES + 1)
    if packed.startswith(b"BZh"):
        return bz2.BZ2File(source).read(MAX_FILE_BYTES + 1)
    if packed.startswith(b"\x1f\x9d"):
        target = _CappedBuffer()
        ncompress.decompress(source, target)
        return target.getvalue()
    if packed.startswith(b"PK\x03\x04"):
        archive = zipfile.ZipFile(source)
        names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(names) != 1:
            raise ValueError(f"a zip archive or workbook of {len(names)} files, not of one")
        return archive.open(names[0]).read(MAX_FILE_BYTES + 1)
    return packed
