"""This module keeps what tasks report beside the arrays: their present cell, and tracebacks.

While a task runs, it keeps a small file that says which cell it is computing, and since when. So
others can name a cell that hangs, and a task that finds its own file knows that a worker has died.
"""

import json
import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sweep.engine.locking import RunLock
from sweep.inputs.files import replace_file
from sweep.store.layout import STATUS, Place, Status, Tile
from sweep.store.reading import DECODING_ERRORS, PRIVATE_FOLDER, Store

log = logging.getLogger(__name__)

SLOW_S = 60

_SUFFIX = ".at"
_WIDTH = 256
_NAMED = 3
_CHECKS_PER_PERIOD = 6


_MOST_IN_TILE = 10
_MOST_READ = 20
_MOST_CHARACTERS = 8000


def progress_path(run_lock: RunLock, tile: Tile) -> Path:
    return run_lock.folder / f"tile-{tile.name}{_SUFFIX}"


@contextmanager
def reporting_progress(path: Path) -> Iterator[Callable[[Place], None]]:
    """Yield a function to call as each cell begins, and remove the task's file at the end."""

    def begin(place: Place) -> None:
        file.seek(0)
        file.write(json.dumps([time.time(), place]).ljust(_WIDTH).encode())

    try:
        with path.open("wb", buffering=0) as file:
            yield begin
    finally:
        with suppress(FileNotFoundError, PermissionError):  # Windows refuses if it is being read.
            path.unlink()


def slow_cell_notes(store: Store, run_lock: RunLock) -> list[str]:
    return _notes(store, _slow_cells(run_lock.folder.glob(f"*{_SUFFIX}"), SLOW_S))


class SlowCellMonitor:
    """This logs slow cells. It then waits twice as long each time, as all cells may be slow."""

    def __init__(self, run_lock: RunLock) -> None:
        self._run_lock = run_lock
        self._patience_s: float = SLOW_S
        self._checked = time.monotonic()

    def check(self, tiles: Iterable[Tile]) -> None:
        if time.monotonic() - self._checked < SLOW_S / _CHECKS_PER_PERIOD:
            return
        self._checked = time.monotonic()
        if slow := _slow_cells(
            (progress_path(self._run_lock, tile) for tile in tiles), self._patience_s
        ):
            self._patience_s *= 2
            notes = " ".join(_notes(Store(self._run_lock.store), slow))
            log.warning("%s To fail cells that hang, give --cell-timeout (cell_timeout_s).", notes)


def _slow_cells(paths: Iterable[Path], patience_s: float) -> list[tuple[float, Place]]:
    """Return the age in seconds and the place of each slow cell, the slowest first."""
    cells = []
    for path in paths:
        with suppress(OSError, ValueError):
            began, place = json.loads(path.read_bytes())
            cells.append((time.time() - began, tuple(place)))
    return sorted((cell for cell in cells if cell[0] > patience_s), reverse=True)


def _notes(store: Store, slow: list[tuple[float, Place]]) -> list[str]:
    notes = [
        f"The cell {store.cell_name(place)} began {seconds:,.0f} s ago and has not ended."
        for seconds, place in slow[:_NAMED]
    ]
    return notes + [f"Nor have {len(slow) - _NAMED:,} other slow cells."] * (len(slow) > _NAMED)


class Tracebacks:
    """This keeps one task's first traceback for each reason of failure."""

    def __init__(self, store: Store, tile: Tile) -> None:
        self._path = _traceback_folder(store) / f"{tile.name}.json"
        self._kept: dict[str, tuple[Place, str]] = {}

    def add(self, place: Place, reason: str, traceback: str) -> None:
        if traceback and len(self._kept) < _MOST_IN_TILE:
            self._kept.setdefault(reason[:_MOST_CHARACTERS], (place, traceback[-_MOST_CHARACTERS:]))

    def write(self) -> None:
        """Replace the tile's earlier tracebacks, as a task retries all of its failed cells."""
        if self._kept:
            replace_file(self._path, json.dumps(self._kept).encode())
        else:
            self._path.unlink(missing_ok=True)


def tracebacks_of(store: Store) -> list[dict[str, str]]:
    """Return the `cell`, `reason` and `traceback` of one failed cell for each of a few reasons."""
    found: dict[str, dict[str, str]] = {}
    for reason, place, traceback in _stored_tracebacks(store):
        with suppress(*DECODING_ERRORS):
            if reason not in found and store.arrays[STATUS][place] == Status.FAILED:
                cell = store.cell_name(place)
                found[reason] = {"cell": cell, "reason": reason, "traceback": traceback}
        if len(found) == _MOST_READ:
            break
    return list(found.values())


def describe_failure(failure: dict[str, str]) -> str:
    return f"The cell {failure['cell']} failed:\n{failure['traceback'].rstrip()}"


def _stored_tracebacks(store: Store) -> Iterator[tuple[str, Place, str]]:
    for path in sorted(_traceback_folder(store).glob("*.json")):
        with suppress(OSError, ValueError, TypeError, AttributeError):
            for reason, (place, traceback) in json.loads(path.read_bytes()).items():
                yield reason, tuple(place), str(traceback)


def _traceback_folder(store: Store) -> Path:
    return store.path / PRIVATE_FOLDER / "tracebacks"
