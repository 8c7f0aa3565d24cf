"""The page's scripts and their data, packed into it, and the policy that lets only those run."""

import base64
import functools
import gzip
import hashlib
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from sweep.report.explorer.contents import contents_of
from sweep.results.overview import Overview

_OWN = ("formats.js", "data.js", "plots.js", "controls.js")


def explorer_of(view: Overview) -> dict[str, Any] | None:
    """What the template needs. Nothing until some cell is done."""
    if view.site is None:
        return None
    index, numbers = contents_of(view, view.site)
    folder = resources.files(__package__)
    script = '"use strict";\n' + "".join((folder / name).read_text("utf-8") for name in _OWN)
    library, library_hash, notice = _library()
    return {
        "index": index,
        "numbers": _packed(numbers),
        "library": library,
        "notice": notice,
        "script": script,
        "allowed": f"{_hash(script)} {library_hash}",
    }


@functools.cache
def _library() -> tuple[str, str, str]:
    """plotly.js from its wheel: packed, its hash, and the notice that its licence asks for."""
    wheel = metadata.distribution("plotly")
    source = Path(str(wheel.locate_file("plotly/package_data/plotly.min.js"))).read_text("utf-8")
    heading = source.partition("*/")[0].splitlines()[1:]
    notice = " ".join(line.strip("* .") + "." for line in heading)
    return _packed(source.encode()), _hash(source), notice


def _packed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, compresslevel=6, mtime=0)).decode()


def _hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
