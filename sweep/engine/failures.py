"""The tracebacks of failed cells: a few for each tile, beside the arrays and in no checksum."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sweep.engine.creation import replace_file
from sweep.engine.layout import STATUS, Place, Status
from sweep.engine.store import DECODING_ERRORS, PRIVATE_FOLDER, Store
from sweep.engine.tiling import Tile

_MOST_IN_TILE = 10
_MOST_READ = 20
_MOST_CHARACTERS = 8000


class Tracebacks:
    """Those of one task: the first for each reason."""

    def __init__(self, store: Store, tile: Tile) -> None:
        self._path = _folder(store) / f"{tile.name}.json"
        self._kept: dict[str, tuple[Place, str]] = {}

    def add(self, place: Place, reason: str, traceback: str) -> None:
        if traceback and len(self._kept) < _MOST_IN_TILE:
            self._kept.setdefault(reason[:_MOST_CHARACTERS], (place, traceback[-_MOST_CHARACTERS:]))

    def write(self) -> None:
        """A task tries all of its tile's failed cells again, so an earlier task's are replaced."""
        if self._kept:
            replace_file(self._path, json.dumps(self._kept).encode())
        else:
            self._path.unlink(missing_ok=True)


def tracebacks_of(store: Store) -> list[dict[str, str]]:
    """The `cell`, `reason` and `traceback` of a failed cell, for each of the first few reasons."""
    found: dict[str, dict[str, str]] = {}
    for reason, place, traceback in _stored(store):
        with suppress(*DECODING_ERRORS):
            if reason not in found and store.arrays[STATUS][place] == Status.FAILED:
                cell = store.cell_name(place)
                found[reason] = {"cell": cell, "reason": reason, "traceback": traceback}
        if len(found) == _MOST_READ:
            break
    return list(found.values())


def in_words(failure: dict[str, str]) -> str:
    return f"The cell {failure['cell']} failed:\n{failure['traceback'].rstrip()}"


def _stored(store: Store) -> Iterator[tuple[str, Place, str]]:
    for path in sorted(_folder(store).glob("*.json")):
        with suppress(OSError, ValueError, TypeError, AttributeError):
            for reason, (place, traceback) in json.loads(path.read_bytes()).items():
                yield reason, tuple(place), str(traceback)


def _folder(store: Store) -> Path:
    return store.path / PRIVATE_FOLDER / "tracebacks"
