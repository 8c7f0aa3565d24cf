"""These functions find files, replace them safely, and record which ones went into a result."""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal

from sweep.errors import InputError
from sweep.inputs.notes import Note
from sweep.inputs.text import FilePath

# One slash is enough, as pathlib makes "s3:/" of "s3://". fsspec chains schemes with "::".
_URL = re.compile(r"\s*((?:\w+::)*[A-Za-z][\w+.-]+):/+(.*)", re.DOTALL)


Folder = Literal["workflows", "workflows/models", "cluster"]


def local_path(path: FilePath) -> Path:
    """Return the path, but refuse a URL, which would be taken for a folder with a colon."""
    if url := _URL.fullmatch(os.fspath(path)):
        scheme, rest = url.groups()
        slashes = "///" if scheme == "file" else "//"
        raise InputError(
            f"{scheme}:{slashes}{rest} is a URL, and only paths on a mounted file system work. "
            "Give such a path, and copy the files to or from it."
        )
    return Path(path)


def replace_file(path: Path, content: bytes) -> None:
    """Write a file whole or not at all, even if the machine stops."""
    if path.is_file() and path.read_bytes() == content:
        return
    with replacing(path) as partial:
        partial.write_bytes(content)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path, whose file replaces `path` once the block has ended without error."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        yield partial
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def shipped_files(folder: Folder) -> dict[str, Path]:
    """Return the TOML files that come with the package, by name.

    Their folder is inside an installed package, and beside the package in a checkout.
    """
    package = Path(__file__).parents[1]
    root = package if (package / folder).is_dir() else package.parent
    return {path.stem: path for path in sorted((root / folder).glob("*.toml"))}


def find_file(source: FilePath, folder: Folder) -> Path:
    """Return the file at `source` if there is one, or else the shipped file of that name."""
    if Path(source).is_file():
        return Path(source)
    shipped = shipped_files(folder)
    if (name := str(source).removesuffix(".toml")) in shipped:
        return shipped[name]
    kind = "workflow" if folder == "workflows" else "profile"
    raise InputError(f"{source}: no such file, nor a shipped {kind} ({', '.join(shipped)}).")


def fingerprints(paths: Sequence[Path], notes: Sequence[Note]) -> list[dict[str, str]]:
    """Return each file's `name`, its `sha256` and, if it has any, its `notes`, one to a line.

    A note belongs to the file that is its subject, or else to the first file.
    """
    subjects = list(map(str, paths))
    owners = [subjects.index(each.subject) if each.subject in subjects else 0 for each in notes]
    entries = []
    for i, path in enumerate(paths):
        with path.open("rb") as file:
            entry = {"name": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}
        if own := [each.text for each, owner in zip(notes, owners, strict=True) if owner == i]:
            entry["notes"] = "\n".join(own)
        entries.append(entry)
    return entries
