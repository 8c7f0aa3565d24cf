"""Paths of stores and of what is written."""

import os
import re
from pathlib import Path

from sweep.errors import InputError
from sweep.inputs.text import FilePath

# One slash is enough, as pathlib makes "s3:/" of "s3://". fsspec chains schemes with "::".
_URL = re.compile(r"\s*((?:\w+::)*[A-Za-z][\w+.-]+):/+(.*)", re.DOTALL)


def local_path(path: FilePath) -> Path:
    """Refuses a URL, which the file system would take for a folder with a colon in its name."""
    if url := _URL.fullmatch(os.fspath(path)):
        scheme, rest = url.groups()
        slashes = "///" if scheme == "file" else "//"
        raise InputError(
            f"{scheme}:{slashes}{rest} is a URL, and only paths on a mounted file system work. "
            "Give such a path, and copy the files to or from it."
        )
    return Path(path)
