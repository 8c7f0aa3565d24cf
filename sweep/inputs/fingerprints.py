"""What a result keeps of the files that went into it."""

import hashlib
from collections.abc import Sequence
from pathlib import Path


def fingerprints(paths: Sequence[Path], notes: Sequence[str]) -> list[dict[str, str]]:
    """Each file's `name`, `sha256` and, if it has any, `notes`: one to a line.

    A note belongs to the file that it starts with, or else to the first.
    """
    entries = []
    for i, path in enumerate(paths):
        with path.open("rb") as file:
            entry = {"name": path.name, "sha256": hashlib.file_digest(file, "sha256").hexdigest()}
        if own := [note for note in notes if _owner(note, paths) == i]:
            entry["notes"] = "\n".join(own)
        entries.append(entry)
    return entries


def _owner(note: str, paths: Sequence[Path]) -> int:
    return next((i for i, path in enumerate(paths) if note.startswith((f"{path}:", f"{path},"))), 0)
