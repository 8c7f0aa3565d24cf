"""This module writes a selection of a store as CSV, NetCDF or MATLAB's .mat.

The .mat files are of version 5. We write them ourselves because scipy's `savemat` writes all text
as UTF-8, which Octave cuts short unless it is ASCII. Here other text is UTF-16, and the rest has
the same bytes as scipy's.
"""

import functools
import json
import logging
import re
import struct
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweep.errors import InputError, writing_to
from sweep.inputs.files import local_path, replacing
from sweep.inputs.text import FilePath
from sweep.results.formats import spreadsheet_text
from sweep.results.reading import Results, Stored, results_of
from sweep.results.selection import Labels, Names, Selection, selected
from sweep.store.layout import Status

_log = logging.getLogger(__name__)

_STATUS, _REASON, _ABOUT = "cell_status", "cell_reason", "about"
_ROWS_AT_ONCE = 100_000
_LARGEST_EXACT = 2**53
_SUFFIXES = {"degree": "deg", "degrees_north": "deg", "degrees_east": "deg", "cycle": "cycles"}


def export(
    store: Stored,
    out: FilePath,
    results: Names = (),
    *,
    select: Labels | None = None,
    power: float | None = None,
) -> xr.Dataset:
    """Write some of a store's results, with their units, for another program.

    Parameters
    ----------
    store
        A path, or a store that is opened.
    out
        It ends in .csv for a tidy table, .nc for NetCDF 3, or .mat for MATLAB. An earlier file is
        replaced, but only once the new one is whole.
    results
        A group such as "ionosphere", a result such as "ionosphere/ar", or a list of these. They are
        of one group, and of "cells". By default the group "results".
    select
        A label, or a list of them, for any dimensions: `{"location": "Delft", "size_m": 0.02}`.
    power
        In place of each power function, write the size that it detects with this power.

    Returns
    -------
    What was written. `cell_status` and `cell_reason` say which cells have no result, and why.

    Examples
    --------
    >>> import sweep
    >>> study = {"analysis": "positioning", "locations": [sweep.Location(52.0, 4.4)]}
    >>> study |= {"times": {"count": 3}, "model": {"signals": "G:L1+L5", "sigma_code_m": 0.3}}
    >>> tree = sweep.run(sweep.load_study(study))
    >>> list(sweep.export(tree, "rates.csv", "results/success_rate"))
    ['success_rate', 'cell_status', 'cell_reason']
    """
    path = local_path(out)
    write = _WRITERS.get(path.suffix.lower())
    if write is None:
        raise InputError(f"{out}: the name must end in .csv, .nc (NetCDF) or .mat (MATLAB).")
    opened = results_of(store)
    names = [results] if isinstance(results, str) else list(results)
    usual = ["results"] if "results" in opened else []
    data = _described(opened, selected(opened, names or usual, select, power))
    with writing_to(out), replacing(path) as partial:
        write(data, partial)
    for note in data.attrs["notes"].splitlines():
        _log.warning(note)
    return data


def _described(results: Results, selection: Selection) -> xr.Dataset:
    """Add each cell's status in words, and keep only the attributes that every format can hold."""
    data = selection.data.copy()
    _refuse_names(data, lambda name: name in (_STATUS, _REASON), "an export has one of its own")
    status = selection.status.variable
    words = np.array([each.label for each in Status], dtype=object)
    data[_STATUS] = status.copy(data=words[status.to_numpy()])
    data[_REASON] = selection.reason.variable.astype(object)
    for name, variable in data.variables.items():
        given = {"long_name": name, "units": "1"} | variable.attrs
        variable.attrs = {key: str(given[key]) for key in ("long_name", "units")}
        variable.encoding = {}
        if variable.dtype.kind == "M":
            del variable.attrs["units"]
    counts = {each: int((status == each).sum()) for each in Status if each != Status.DONE}
    gaps = ", ".join(f"{count:,} {each.label}" for each, count in counts.items() if count)
    notes = [f"Without values, of {status.size:,} cells: {gaps}."] * bool(gaps)
    made_by = "study" if results.is_study else "function"
    data.attrs = {
        "source": "gnss-sweep",
        "group": selection.group,
        "notes": "\n".join(notes + selection.notes),
        made_by: json.dumps(results.tree.attrs[made_by]),
    }
    return data


def _refuse_names(data: xr.Dataset, is_unfit: Callable[[str], object], why: str) -> None:
    if unfit := [name for name in map(str, data.variables) if is_unfit(name)]:
        raise InputError(f"cannot write the name {unfit[0]!r}: {why}.")


def _write_csv(data: xr.Dataset, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for index, rows in enumerate(_rows(data)):
            rows.to_csv(file, header=not index, index=False, lineterminator="\r\n")


def _rows(data: xr.Dataset) -> Iterator[pd.DataFrame]:
    """Yield a row for each value of the result with most dimensions, and repeat the others."""
    widest = max(data.values(), key=lambda array: array.ndim)
    for name, array in data.items():
        if other := [dim for dim in array.dims if dim not in widest.dims]:
            raise InputError(
                f"no one table holds both {widest.name} and {name}, which alone lies along "
                f"{other[0]}. Name the results that you want, or write .nc or .mat."
            )
    labels = [*widest.dims, *(name for name in data.coords if name not in widest.dims)]
    columns = {
        _heading(data[name]): data[name].variable.to_base_variable().copy(data=_cells(data[name]))
        for name in [*labels, *data]
    }
    for start in range(0, widest.size, _ROWS_AT_ONCE):
        rows = np.arange(start, min(start + _ROWS_AT_ONCE, widest.size))
        places = dict(zip(widest.dims, np.unravel_index(rows, widest.shape), strict=True))
        yield pd.DataFrame(
            {
                heading: column.to_numpy()[tuple(places[dim] for dim in column.dims)]
                for heading, column in columns.items()
            }
        )


def _heading(array: xr.DataArray) -> str:
    """Return a column's name, with its units unless it ends in them, as `size_m` does."""
    name, units = str(array.name), array.attrs.get("units", "1")
    is_plain = units == "1" or name.removesuffix("_se").endswith(f"_{_SUFFIXES.get(units, units)}")
    return spreadsheet_text(name if is_plain else f"{name} ({units})")


def _cells(array: xr.DataArray) -> NDArray[Any]:
    values = _times_as_text(array.to_numpy())
    if values.dtype.kind in "OUT":
        return np.asarray(np.frompyfunc(spreadsheet_text, 1, 1)(values.astype(object)))
    return values


def _times_as_text(values: NDArray[Any]) -> NDArray[Any]:
    if values.dtype.kind != "M":
        return values
    is_whole = (values == values.astype("M8[s]")).all()
    return np.datetime_as_string(values, "s" if is_whole else "us")


def _plain(values: NDArray[Any]) -> NDArray[Any]:
    """Turn integers into doubles, as NetCDF 3 has none of 64 bits and MATLAB rounds quotients."""
    if values.dtype.kind in "biu":
        is_exact = values.min() >= -_LARGEST_EXACT and values.max() <= _LARGEST_EXACT
        values = values.astype(float if is_exact else str)
    return values.astype(object) if values.dtype.kind in "UT" else values


def _write_netcdf(data: xr.Dataset, path: Path) -> None:
    _refuse_names(
        data,
        lambda name: not re.fullmatch(r"\w([\w .@+-]*[\w.@+-])?", name, re.ASCII),
        "NetCDF 3 takes ASCII letters, digits and _ . @ + - alone. Write .csv",
    )
    plain = xr.Dataset(
        {name: (v.dims, _plain(v.to_numpy()), v.attrs) for name, v in data.variables.items()},
        attrs=data.attrs,
    ).set_coords(list(data.coords))
    encoding: dict[Any, Any] = {name: {"_FillValue": None} for name in plain.coords}
    for name, variable in plain.variables.items():
        if variable.dtype.kind == "M":
            day = np.datetime_as_string(np.nanmin(variable.to_numpy()), "D")
            encoding[name] = {"units": f"seconds since {day}", "dtype": "f8", "_FillValue": None}
    plain.to_netcdf(path, engine="scipy", format="NETCDF3_64BIT", encoding=encoding)


def _write_matlab(data: xr.Dataset, path: Path) -> None:
    """Write a .mat file. A name there has no dot, so the axis actual.KEY becomes actual_KEY."""
    data = data.rename(
        {a: a.replace(".", "_") for a in map(str, data.dims) if a.startswith("actual.")}
    )
    _refuse_names(
        data,
        lambda name: name == _ABOUT or not re.fullmatch(r"[A-Za-z]\w{0,62}", name, re.ASCII),
        f"a name in .mat is a letter, then letters, digits and _, and not {_ABOUT}. Write .csv",
    )
    content: dict[str, Any] = {}
    about = {}
    for name, variable in data.variables.items():
        content[str(name)] = _plain(_times_as_text(variable.to_numpy()))
        about[name] = variable.attrs | {"dimensions": np.array(variable.dims, dtype=object)}
    content[_ABOUT] = data.attrs | {"variables": about}
    with path.open("wb") as file:
        write_variables(file, content)


_WRITERS = {".csv": _write_csv, ".nc": _write_netcdf, ".mat": _write_matlab}


_HEADER = b"MATLAB 5.0 MAT-file, written by gnss-sweep".ljust(116) + bytes(8) + b"\0\x01IM"
# The .mat format gives these numbers to the types of elements and the classes of arrays.
_INT8, _INT32, _UINT32, _MATRIX, _COMPRESSED, _UTF8, _UTF16 = 1, 5, 6, 14, 15, 16, 17
_CELL, _STRUCT, _CHAR = 1, 2, 4
_FLOATS = {"<f4": (7, 7), "<f8": (9, 6)}


def write_variables(file: IO[bytes], variables: Mapping[str, Any]) -> None:
    """Write a .mat file: a dict as a struct, objects as a cell array, and a vector as a column."""
    file.write(_HEADER)
    for name, value in variables.items():
        packed = zlib.compress(_matrix(value, name))
        file.write(struct.pack("<II", _COMPRESSED, len(packed)) + packed)


def _matrix(value: Any, name: str = "") -> bytes:
    if isinstance(value, str):
        units = value.encode("utf-16-le")
        text = _element(_UTF8, value.encode()) if value.isascii() else _element(_UTF16, units)
        return _array(_CHAR, (int(bool(value)), len(units) // 2), name, text)
    if isinstance(value, Mapping):
        width = max(map(len, value)) + 1
        fields = b"".join(field.encode().ljust(width, b"\0") for field in value)
        head = _element(_INT32, struct.pack("<i", width)) + _element(_INT8, fields)
        return _array(_STRUCT, (1, 1), name, head + b"".join(map(_matrix, value.values())))
    shape = (*value.shape, 1, 1)[: max(value.ndim, 2)]
    if value.dtype.kind == "O":
        cells = map(functools.cache(_matrix), value.ravel("F"))  # Most cells say the same.
        return _array(_CELL, shape, name, b"".join(cells))
    dtype = "<f4" if value.dtype == np.float32 else "<f8"
    kind, array_class = _FLOATS[dtype]
    content = value.astype(dtype, casting="safe", copy=False).tobytes("F")
    return _array(array_class, shape, name, _element(kind, content))


def _array(array_class: int, shape: tuple[int, ...], name: str, content: bytes) -> bytes:
    flags = _element(_UINT32, struct.pack("<II", array_class, 0))
    sizes = _element(_INT32, struct.pack(f"<{len(shape)}i", *shape))
    return _element(_MATRIX, flags + sizes + _element(_INT8, name.encode()) + content)


def _element(kind: int, content: bytes) -> bytes:
    """Return a data element, padded to eight bytes. Up to four bytes lie in the tag itself."""
    if len(content) <= 4:
        return struct.pack("<HH4s", kind, len(content), content)
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)
