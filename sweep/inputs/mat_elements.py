"""A check of the structure of a MATLAB -v6 or -v7 file, where damage can crash SciPy's reader."""

import struct
import zlib
from collections.abc import Collection, Iterator

from sweep.inputs.text import MAX_FILE_BYTES

_HEADER_BYTES = 128
_NUMBER_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)
_COMPRESSED = 15
_SPARSE_CLASS = 5
_NUMBER_CLASSES = range(5, 16)
_COMPLEX_FLAG = 0x800


def check_variables(content: bytes, names: Collection[str]) -> None:
    """Raise a `ValueError` unless these variables hold the numbers that their flags announce."""
    if 0 in content[:4]:  # -v4, which has no elements.
        return
    order = "<" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    for kind, stored in _elements(content[_HEADER_BYTES:], order):
        matrix = stored
        if kind == _COMPRESSED:
            matrix = zlib.decompressobj().decompress(stored, MAX_FILE_BYTES)[8:]
        (_, flags), _, (_, name), *parts = _elements(matrix, order)
        if name.decode("latin-1") not in names:
            continue
        (bits,) = struct.unpack_from(f"{order}I", flags)
        count = (3 if bits & 0xFF == _SPARSE_CLASS else 1) + bool(bits & _COMPLEX_FLAG)
        numbers = len(parts) == count and all(kind in _NUMBER_TYPES for kind, _ in parts)
        if not (numbers and bits & 0xFF in _NUMBER_CLASSES):
            raise ValueError(f"{name.decode('latin-1')} is not an array of numbers")


def _elements(content: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    """The type and the data of each. Up to four bytes of data may share eight with their tag."""
    start = 0
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        if small_size := kind >> 16:
            yield kind & 0xFFFF, content[start + 4 : start + 4 + small_size]
            start += 8
        else:
            yield kind, content[start + 8 : start + 8 + size]
            start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
