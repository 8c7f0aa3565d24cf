"""What any value consists of, with nothing that differs from one process to the next."""

import functools
import hashlib
import io
import logging
import random
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

# These change by being used.
_STATEFUL = (Iterator, io.IOBase, logging.Logger, random.Random, np.random.RandomState)
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, np.generic, np.dtype)


def checksum(*texts: str | bytes) -> str:
    content = b"\0".join(
        text if isinstance(text, bytes) else ascii(text).encode() for text in texts
    )
    return hashlib.sha256(content).hexdigest()[:16]


def as_text(value: object) -> str | None:
    """A value that has no other values within it. Otherwise None."""
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, np.generic):
        return f"{value.dtype} {value.item()!r}"
    if isinstance(value, _PLAIN):
        return repr(value)
    if isinstance(value, np.ndarray) and value.dtype.kind not in "OT":
        mask = np.ma.getmask(value).tobytes()
        return checksum(f"{value.dtype} {value.shape}", value.tobytes(), mask)
    return type(value).__name__ if isinstance(value, _STATEFUL) else None


def attributes(value: object) -> dict[str, Any]:
    """Of an instance, without those that are only computed when first asked for."""
    kind = type(value)
    slots = (name for base in kind.__mro__ for name in vars(base).get("__slots__", ()))
    found = {name: getattr(value, name, None) for name in slots if not name.startswith("__")}
    return {
        name: each
        for name, each in {**found, **getattr(value, "__dict__", {})}.items()
        if not isinstance(getattr(kind, name, None), functools.cached_property)
    }


def content(value: object) -> object:
    """What a library's object holds, as simpler values. None if it does not say."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, pd.DataFrame):
        return [value.index, *value.items()]
    if isinstance(value, pd.Series):
        return value.index, value.to_numpy()
    if isinstance(value, pd.Index):
        return value.to_numpy()
    if isinstance(value, xr.DataArray | xr.Dataset):
        return value.to_dict(data="array")
    if isinstance(value, np.random.Generator):  # Its state moves on with each draw.
        return getattr(value.bit_generator.seed_seq, "entropy", None)
    if isinstance(value, Mapping):
        return dict(value) if type(value).__module__ != "os" else None
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # Pickling runs the library's own code, which may raise anything.
        return None
    if isinstance(reduced, str):
        return reduced
    return [list(each) if isinstance(each, Iterator) else each for each in reduced[1:]]
