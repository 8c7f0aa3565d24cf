"""Named arrays are read from NumPy's .npy and .npz files and from MATLAB's .mat files.

A damaged -v6 or -v7 file can crash SciPy's reader, so its structure is checked first.
"""

import io
import math
import re
import struct
import zlib
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io as scipy_io
from scipy import sparse

from sweep.errors import InputError
from sweep.inputs.notes import note_on, note_unused
from sweep.inputs.text import MAX_FILE_BYTES, FilePath, read_bytes

NPY_START = b"\x93NUMPY"
_TOO_LARGE = f"it is over the limit of {MAX_FILE_BYTES >> 20} MiB, unpacked"
_OTHER_FORMATS = {
    rb"MATLAB 7\.3": "MATLAB's -v7.3 format, which is not read. Save it with -v7",
    rb"\x89HDF": "HDF5, which is not read. Save it with -v7, or with numpy.savez",
    rb"Octave-1-": "Octave's own binary format, which is not read. Save it with -v7",
    rb"[#%] (Created by Octave|name:)": "Octave's text format, which is not read. Save it with -v7",
    rb"(?!MATLAB)[^\0]*\Z": "not an .npz or .mat file, nor .npy. Save it with NumPy, or with -v7",
}

# These are the sizes and codes of MATLAB's MAT-file format, level 5.
_HEADER_BYTES = 128
_NUMBER_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13)
_COMPRESSED = 15
_SPARSE_CLASS = 5
_NUMBER_CLASSES = range(5, 16)
_COMPLEX_FLAG = 0x800


def read_arrays(
    source: FilePath | list[Path], required: Sequence[str], optional: Sequence[str] = ()
) -> dict[str, Any]:
    """Return the arrays of these names from a file, several files, or a folder of .npy files.

    The format is told by content, and nothing is ever unpickled. An .npy file holds one array,
    which has the name of the file. A warning names the arrays that are not used.
    """
    given = source if isinstance(source, list) else [Path(source)]
    wanted = [*required, *optional]
    names: list[str] = []
    arrays: dict[str, Any] = {}
    for each in given:
        for path in sorted(each.glob("*.[nN][pP][yY]*")) if each.is_dir() else [each]:
            held, found = _arrays_in(path, wanted)
            if twice := sorted(found.keys() & arrays.keys()):
                raise InputError(f"{path}: {twice[0]} is in an earlier file too. Give it once.")
            if not found and (given[1:] or each.is_dir()):
                note_on(path, f"the file is not used, as it has none of {', '.join(wanted)}.")
            if found:
                note_unused(path, "array", [name for name in held if name not in found])
            names += held
            arrays |= found
    for name in required:
        if name not in arrays:
            raise InputError(
                f"{', '.join(map(str, given))} has no array {name}. It has "
                f"{', '.join(names) or 'none'}. Add it, or give it in a further file, {name}.npy."
            )
    return arrays


def read_npy(path: FilePath) -> Any:
    """Return the array in an .npy file, and refuse one that holds Python objects."""
    content = read_bytes(path)
    try:
        return np.load(io.BytesIO(content), allow_pickle=False)
    except Exception as error:  # NumPy raises many kinds on a broken file.
        cause = f"this is not a sound .npy file ({error})"
        if "allow_pickle" in str(error):
            cause = "it holds Python objects, which are not loaded as that could run code"
        raise InputError(f"{path}: {cause}. Save plain arrays, with numpy.save or savez.") from None


def _arrays_in(path: Path, wanted: list[str]) -> tuple[list[str], dict[str, Any]]:
    """Return the names of all arrays in a file, and those that are wanted."""
    content = read_bytes(path)
    if content.startswith(NPY_START):
        array = read_npy(path)
        record = array[0] if array.shape == (1,) else array
        fields = {name: record[name] for name in array.dtype.names or ()}
        held = fields or {path.name.partition(".")[0]: array}
        return list(held), {name: held[name] for name in wanted if name in held}
    for pattern, advice in _OTHER_FORMATS.items():
        if re.match(pattern, content[:1000]):
            raise InputError(f"{path}: this is {advice}.")
    load = _load_npz if content.startswith(b"PK") else _load_mat
    try:
        return load(io.BytesIO(content), wanted)
    except Exception as error:  # Both libraries raise many kinds on a broken file.
        raise InputError(
            f"{path}: this is not a sound .npz or .mat file ({error}). Save it again, with "
            "numpy.savez or with -v7."
        ) from None


def _load_npz(file: io.BytesIO, wanted: list[str]) -> tuple[list[str], dict[str, Any]]:
    with np.load(file, allow_pickle=False) as archive:
        if sum(entry.file_size for entry in archive.zip.infolist()) > MAX_FILE_BYTES:
            raise ValueError(_TOO_LARGE)
        return archive.files, {name: archive[name] for name in wanted if name in archive}


def _load_mat(file: io.BytesIO, wanted: list[str]) -> tuple[list[str], dict[str, Any]]:
    _check_mat_variables(file.getvalue(), wanted)
    names = [name for name, _, _ in scipy_io.whosmat(file)]
    # For `spmatrix`, SciPy 1.15 would convert a sparse matrix before it can be checked.
    found = scipy_io.loadmat(file, variable_names=wanted, spmatrix=False)
    return names, {name: _dense(found[name]) for name in wanted if name in found}


def _dense(array: Any) -> Any:
    """Return the array, expanded after a check of its indices if it is sparse."""
    if not sparse.issparse(array):
        return array
    if math.prod(array.shape) * array.dtype.itemsize > MAX_FILE_BYTES:
        raise ValueError(_TOO_LARGE)
    by_columns = array.tocsc()
    by_columns.check_format(full_check=True)
    if (np.diff(by_columns.indptr) < 0).any():  # SciPy 1.15 lets this pass if the last is 0.
        raise ValueError("a sparse matrix's columns are out of order")
    return by_columns.toarray()


def _check_mat_variables(content: bytes, names: Collection[str]) -> None:
    """Raise a `ValueError` unless these variables hold the numbers that their flags announce."""
    if 0 in content[:4]:  # A -v4 file has no tagged elements.
        return
    order = "<" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    for kind, stored in _mat_elements(content[_HEADER_BYTES:], order):
        matrix = stored
        if kind == _COMPRESSED:
            matrix = zlib.decompressobj().decompress(stored, MAX_FILE_BYTES)[8:]
        (_, flags), _, (_, name), *parts = _mat_elements(matrix, order)
        if name.decode("latin-1") not in names:
            continue
        (bits,) = struct.unpack_from(f"{order}I", flags)
        count = (3 if bits & 0xFF == _SPARSE_CLASS else 1) + bool(bits & _COMPLEX_FLAG)
        numbers = len(parts) == count and all(kind in _NUMBER_TYPES for kind, _ in parts)
        if not (numbers and bits & 0xFF in _NUMBER_CLASSES):
            raise ValueError(f"{name.decode('latin-1')} is not an array of numbers")


def _mat_elements(content: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    """Yield each element's type and data. Data of up to four bytes may be packed into the tag."""
    start = 0
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        if small_size := kind >> 16:
            yield kind & 0xFFFF, content[start + 4 : start + 4 + small_size]
            start += 8
        else:
            yield kind, content[start + 8 : start + 8 + size]
            start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)
