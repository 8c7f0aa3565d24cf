"""Float ambiguities and their covariance, from the files that users have of them."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from sweep.errors import InputError, naming
from sweep.inputs.array_files import NPY_START, read_arrays, read_npy
from sweep.inputs.matrices import checked_array, checked_covariance, checked_rows
from sweep.inputs.notes import note, note_unused
from sweep.inputs.text import FilePath, read_bytes, read_text
from sweep.inputs.text_matrices import Labelled, aligned, matrix_in, problem_in, split

# Ours, and those of LAMBDA 4.0, of LAMBDA 3.0 and of the papers.
NAMES = {
    "float_ambiguities": ("float_ambiguities", "a_hat", "ahat", "a_float", "afloat", "a"),
    "covariance": ("covariance", "Qa_hat", "Qahat", "Qaa", "Qa", "Q"),
    "parameters": ("parameters", "b_hat", "bhat", "b"),
    "parameter_covariance": ("parameter_covariance", "Qb_hat", "Qbhat", "Qbb", "Qb"),
    "cross_covariance": ("cross_covariance", "Qba_hat", "Qbahat", "Qba"),
}
_REQUIRED = ("float_ambiguities", "covariance")
_JSON_KEY = re.compile(r"""["']\w+["']\s*:\s*[-\d\[{]""")
_JSON_COMMENT = re.compile(r"(?m)^[ \t]*(//|#|%|```).*|^[ \t]*/\*(?s:.*?)\*/")
_BINARY_STARTS = (b"PK", b"MATLAB", b"\x89HDF", b"\x93NUMPY", b"Octave-1-", b"# Created by Octave")
_UNICODE_STARTS = (b"\xff\xfe", b"\xfe\xff")


def read_float_solution(
    path: FilePath, covariance_path: FilePath | None = None, encoding: str | None = None
) -> dict[str, Any]:
    """By the names of `resolve_ambiguities`. The covariance may be in a file of its own."""
    if covariance_path is None:
        found = _contents(path, None, encoding)
    else:
        covariance = _contents(covariance_path, "covariance", encoding)["covariance"]
        length = len(np.atleast_2d(covariance.values))
        found = _contents(path, "float_ambiguities", encoding, length) | {"covariance": covariance}
    arrays: dict[str, Any] = {name: each.values for name, each in found.items()}
    with naming(covariance_path or path):
        matrix = np.atleast_2d(aligned(found["float_ambiguities"], found["covariance"]))
        n = len(checked_covariance(matrix, "the covariance"))
    with naming(path):
        floats = checked_rows(arrays["float_ambiguities"], "the float ambiguity vector", n)
    floats = floats[0] if floats.shape == (1, n) else floats
    if "parameters" in arrays and floats.ndim == 1:
        arrays["parameters"] = np.ravel(arrays["parameters"])
    return arrays | {"float_ambiguities": floats, "covariance": matrix}


def _contents(
    path: FilePath, only: str | None, encoding: str | None, length: int | None = None
) -> dict[str, Labelled]:
    required = (only,) if only else _REQUIRED
    start = b"" if Path(path).is_dir() else read_bytes(path)[:200]
    if start.startswith(NPY_START) and (array := read_npy(path)).dtype.names is None:
        with naming(path):
            whole = Labelled(np.atleast_2d(checked_array(array, "the array")))
        if whole.values.ndim > 2 or not whole.values.size:
            raise InputError(f"{path}: the array has shape {array.shape}, but must be a matrix.")
        return {only: whole} if only else dict(zip(_REQUIRED, split(path, whole), strict=True))
    if (
        not start
        or start.startswith(_BINARY_STARTS)
        or (b"\0" in start[:4] and not _is_utf16(start))
    ):
        every = [name for names in NAMES.values() for name in names]
        return _by_our_names(path, read_arrays(path, [], every), required)
    text = read_text(path, encoding)
    bare = _JSON_COMMENT.sub(lambda match: "\n" * match[0].count("\n"), text)
    if bare.lstrip().startswith("{") or _JSON_KEY.search(bare):
        lines = zip(text.split("\n"), bare.split("\n"), strict=True)
        note_unused(path, [], {i: old for i, (old, new) in enumerate(lines, 1) if old != new})
        return _by_our_names(path, _json(path, bare), required)
    if only:
        return {only: matrix_in(path, text, length)}
    return dict(zip(_REQUIRED, problem_in(path, text), strict=True))


def _json(path: FilePath, text: str) -> dict[str, Any]:
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        extra_comma = re.search(r",\s*[\]}]\Z", text[: error.pos + 1])
        cause = "a comma stands before a closing bracket" if extra_comma else error.msg
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {cause}.") from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path}: the JSON is nested too deeply, or a number is too long."
        ) from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: the JSON must be one object, with a_hat and Qa_hat.")
    return content


def _is_utf16(start: bytes) -> bool:
    return start.startswith(_UNICODE_STARTS) or b"\0\0" not in start


def _by_our_names(
    path: FilePath, given: dict[str, Any], required: tuple[str, ...]
) -> dict[str, Labelled]:
    found = {}
    for ours, names in NAMES.items():
        present = [name for name in names if name in given]
        if present[1:]:
            note(f"{path} has {' and '.join(present)}. The {ours} are taken from {present[0]}.")
        if present:
            with naming(path):
                found[ours] = Labelled(checked_array(given[present[0]], present[0]))
        elif ours in required:
            raise InputError(f"{path} has no {ours}: no array is called {', '.join(names)}.")
    others = found.keys() - _REQUIRED
    if others and len(others) < len(NAMES) - len(_REQUIRED):
        lacking = min(NAMES.keys() - _REQUIRED - others)
        note(f"{path} has no {lacking} ({NAMES[lacking][1]}), so no parameters are fixed.")
        return {name: found[name] for name in found.keys() - others}
    return found
