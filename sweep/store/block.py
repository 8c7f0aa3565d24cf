"""This module holds one tile of a store in memory, computes its checksums, and writes it.

A cell's checksum covers its values, its labels and the computation that made it. So a tile fails
its checksums in another store, or at another place in its own. From format 3 on, the root attribute
`computation` holds short digests: one of the `settings` that all cells share, one for each version
of the `code`, and under `labels` one for what each label stands for, on the axes where the label
alone does not say so. A store never changes a digest that it has.
"""

import asyncio
import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from zarr.core.sync import sync

from sweep.arrays import BoolArray
from sweep.store.algorithms import place_in_use
from sweep.store.layout import (
    ALGORITHM,
    CHECKSUM,
    COMPUTATION,
    FINISHED,
    REASON,
    STATUS,
    Layout,
    Place,
    Status,
    Tile,
)
from sweep.store.reading import Store, Values

_SMALL_BYTES = 2**20


class Block:
    """A block holds all arrays of one tile, as stored or blank. Places count from its corner."""

    def __init__(self, store: Store, tile: Tile, blank: bool = False) -> None:
        self.store = store
        self.tile = tile
        self.unreadable: dict[str, Exception] = {}
        """This has the error of each array with an unreadable chunk here. Such a chunk is blank."""
        self.values = {path: self._read(path, blank) for path in (STATUS, CHECKSUM)}
        written = self.values[STATUS].any() or self.values[CHECKSUM].any()
        for path in (*store.shared_arrays, *store.cell_arrays):
            if path not in self.values:
                self.values[path] = self._read(path, blank=not written)
        self._stored_checksums = self.values[CHECKSUM].copy()
        self._identities = CellIdentities(store, tile) if COMPUTATION in store.attrs else None
        self._fills = {path: store.arrays[path].fill_value for path in store.cell_arrays}
        self._slabs: list[dict[str, Values]] = [{} for _ in tile[0]]
        """This has, for each place along the first axis, its part of each array that covers it."""
        for path in store.cell_arrays:
            for row, i in enumerate(store.members(path, tile) if path != CHECKSUM else []):
                self._slabs[i][path] = self.values[path][row, ...]

    def _read(self, path: str, blank: bool) -> Values:
        if blank:
            return self.store.blank(path, self.tile)
        return self.store.read(path, self.tile, self.unreadable)

    def finished(self) -> BoolArray:
        return np.isin(self.values[STATUS], FINISHED)

    def intact(self) -> BoolArray:
        """Return which cells are finished and agree with their checksums."""
        return self.agreeing(self.finished())

    def agreeing(self, cells: BoolArray) -> BoolArray:
        """Return which of these cells agree with their checksums."""
        agree = cells.copy()
        for place in map(tuple, np.argwhere(agree).tolist()):
            agree[place] = self._checksum(place) == self.values[CHECKSUM][place]
        return agree

    def recover(self, place: Place) -> bool:
        """Give a cell the finished status with which it passes its checksum, if there is one."""
        found = self.values[STATUS][place]
        for status in FINISHED if self.values[CHECKSUM][place] else ():
            self.values[STATUS][place] = status
            if self._checksum(place) == self.values[CHECKSUM][place]:
                return True
        self.values[STATUS][place] = found
        return False

    def shared_place(self, place: Sequence[int]) -> Place:
        """Return a cell's index into the shared arrays."""
        return tuple(place[axis] for axis in self.store.shared_axes)

    def shared(self, place: Place) -> dict[str, Values]:
        """Return views of a cell's values in the shared arrays."""
        index: Any = (*self.shared_place(place), ...)
        return {path: self.values[path][index] for path in self.store.shared_arrays}

    def set_shared(self, place: Place, values: Mapping[str, ArrayLike]) -> None:
        for path, view in self.shared(place).items():
            view[...] = values[path]

    def cell(self, place: Place) -> list[tuple[str, Values]]:
        """Return views of one cell in each array that has it, the shared arrays included."""
        index: Any = (*place[1:], ...)  # This gives an array even of a single value.
        own = [(path, slab[index]) for path, slab in self._slabs[place[0]].items()]
        return [*self.shared(place).items(), *own]

    def set_cell(
        self, place: Place, status: Status, reason: str, values: Mapping[str, ArrayLike]
    ) -> None:
        """Replace a cell. Arrays that `values` does not name are blank for it."""
        given = {**values, STATUS: status.value, REASON: reason}
        if ALGORITHM in self.values:
            given[ALGORITHM] = place_in_use(self.store)
        for path, view in self.cell(place):
            if path in self._fills:
                view[...] = given.pop(path, self._fills[path])
        if given:
            raise KeyError(f"the store has no array {next(iter(given))} for this cell")
        self.values[CHECKSUM][place] = self._checksum(place)

    def write(self) -> None:
        """Write the tile's chunks, the status last: only then does a cell count as finished.

        Several tiles write the same chunks of the shared arrays, with the same values. So all of
        the tile's shared values must have been set.
        """
        if (self.store.read(CHECKSUM, self.tile) != self._stored_checksums).any():
            self._keep_results_of(Block(self.store, self.tile))
        write(self.store, self.tile, {k: v for k, v in self.values.items() if k != STATUS})
        write(self.store, self.tile, {STATUS: self.values[STATUS]})
        self._stored_checksums = self.values[CHECKSUM].copy()

    def _keep_results_of(self, stored: "Block") -> None:
        """Take over the cells that another task has finished meanwhile, and this one has not.

        Dask starts a task again when it loses touch with a worker, which may still be computing.
        """
        for place in map(tuple, np.argwhere(stored.intact() & ~self.finished()).tolist()):
            for (_, own), (_, theirs) in zip(self.cell(place), stored.cell(place), strict=True):
                own[...] = theirs
            self.values[CHECKSUM][place] = stored.values[CHECKSUM][place]

    def _checksum(self, place: Place) -> int:
        # The cells of the first version got their checksums before `ALGORITHM` existed.
        contents = [_content(view) for path, view in self.cell(place) if path != ALGORITHM or view]
        if self._identities:
            code = int(self.values[ALGORITHM][place]) if ALGORITHM in self.values else 0
            contents.append(self._identities.of(place, code))
        return int.from_bytes(hashlib.blake2b(b"|".join([*contents, b""]), digest_size=8).digest())


def write(store: Store, tile: Tile, values: Mapping[str, Values]) -> None:
    """Write a tile's values, given by array path.

    Large arrays go one at a time, because each is copied while it is encoded.
    """
    regions = {path: store.region(path, tile) for path in values}
    small = {path: each for path, each in values.items() if 0 < each.nbytes <= _SMALL_BYTES}
    large = [{path: each} for path, each in values.items() if each.nbytes > _SMALL_BYTES]
    for batch in (small, *large):
        sync(_write_together(store, regions, batch))


async def _write_together(
    store: Store, regions: Mapping[str, tuple[slice, ...]], values: Mapping[str, Values]
) -> None:
    """Write arrays concurrently.

    If one fails, wait for the others, so that no write outlasts the caller's lock.
    """
    writes = (store.arrays[k].async_array.setitem(regions[k], v) for k, v in values.items())
    for outcome in await asyncio.gather(*writes, return_exceptions=True):
        if isinstance(outcome, BaseException):
            raise outcome


def _content(values: Values) -> bytes:
    """Return the bytes to checksum, without the blanks that growth may add at the end."""
    kind = values.dtype.kind
    if kind == "T":
        return "\0".join(values.ravel().tolist()).rstrip("\0").encode()
    if kind == "f" and math.isnan(values.item(-1)):
        flat = values.ravel()
        (known,) = (flat == flat).nonzero()
        return flat[: known[-1] + 1].tobytes() if len(known) else b""
    return values.tobytes()


def digests_of(layout: Layout, old: Store | None) -> dict[str, Any]:
    """Return the root attribute: the old store's digests, and those of what the layout adds."""
    stored = old.attrs[COMPUTATION] if old else {"code": [], "labels": {}}
    versions = [each["version"] for each in layout.attrs.get("algorithms", [])]
    return {
        "settings": stored.get("settings") or _digest(layout.settings),
        "code": _extended(stored["code"], versions),
        "labels": {
            axis: _extended(stored["labels"].get(axis, []), meanings)
            for axis, meanings in layout.meanings.items()
        },
    }


def _extended(digests: list[str], values: Sequence[object]) -> list[str]:
    return [*digests, *map(_digest, values[len(digests) :])]


def _digest(value: object) -> str:
    plain = json.loads(json.dumps(value), parse_float=lambda text: _plain(float(text)))
    return hashlib.blake2b(json.dumps(plain, sort_keys=True).encode(), digest_size=8).hexdigest()


class CellIdentities:
    """This gives the bytes that tie each cell of a tile to its computation and its labels."""

    def __init__(self, store: Store, tile: Tile) -> None:
        computation = store.attrs[COMPUTATION]
        self._settings: str = computation["settings"]
        self._code = dict(enumerate(computation["code"]))
        self._labels = []
        for axis, span in zip(store.axes, tile.slices, strict=True):
            labels = store.axis_labels[axis][span].tolist()
            meanings = computation["labels"].get(axis, [])[span] or [""] * len(labels)
            pairs = zip(map(_plain, labels), meanings, strict=True)
            self._labels.append([f"{axis}={label}:{meaning}" for label, meaning in pairs])

    def of(self, place: Place, code: int) -> bytes:
        """Return a cell's identity. `code` is the index of its version in the store's list."""
        labels = sorted(along[i] for along, i in zip(self._labels, place, strict=True))
        return "\0".join([self._settings, self._code.get(code, ""), *labels]).encode()


def _plain(label: object) -> object:
    """Write 2.0 as 2. An axis of whole numbers becomes one of floats if it grows by a fraction."""
    return int(label) if isinstance(label, float) and label.is_integer() else label
