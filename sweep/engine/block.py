"""One tile of a store, in memory."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sweep.arrays import BoolArray
from sweep.engine.algorithms import place_in_use
from sweep.engine.layout import ALGORITHM, CHECKSUM, FINISHED, REASON, STATUS, Place, Status
from sweep.engine.store import DamagedStoreError, Store, Values
from sweep.engine.tiling import Tile


class Block:
    """The values of all arrays in one tile, as stored or blank. Places count from its corner."""

    def __init__(self, store: Store, tile: Tile, blank: bool = False) -> None:
        self.store = store
        self.tile = tile
        self.unreadable: list[str] = []
        """The arrays with a chunk here that cannot be decoded. They read as blank."""
        self.values = {STATUS: store.blank(STATUS, tile) if blank else self._read(STATUS)}
        written = self.values[STATUS].any()
        for path in (*store.site_arrays, *store.cell_arrays):
            if path != STATUS:
                self.values[path] = self._read(path) if written else store.blank(path, tile)
        self._rows = {
            path: {i: row for row, i in enumerate(store.members(path, tile))}
            for path in store.cell_arrays
            if path != CHECKSUM
        }
        self._fills = {path: store.arrays[path].fill_value for path in store.cell_arrays}

    def _read(self, path: str) -> Values:
        try:
            return self.store.read(path, self.tile, strict=True)
        except DamagedStoreError:
            self.unreadable.append(path)
            return self.store.blank(path, self.tile)

    def finished(self) -> BoolArray:
        return np.isin(self.values[STATUS], FINISHED)

    def intact(self) -> BoolArray:
        """Which cells are finished and agree with their checksums."""
        return self.agreeing(self.finished())

    def agreeing(self, cells: BoolArray) -> BoolArray:
        """Which of these cells agree with their checksums. None does beside an unreadable chunk."""
        agree = cells & (not self.unreadable)
        for place in map(tuple, np.argwhere(agree).tolist()):
            agree[place] = self._checksum(place) == self.values[CHECKSUM][place]
        return agree

    def site_of(self, place: Sequence[int]) -> Place:
        return tuple(place[axis] for axis in self.store.site_axes)

    def site(self, place: Place) -> dict[str, Values]:
        """Views of what a cell shares with the others of its site."""
        site = self.site_of(place)
        return {path: _view(self.values[path], site) for path in self.store.site_arrays}

    def set_site(self, place: Place, values: Mapping[str, ArrayLike]) -> None:
        for path, view in self.site(place).items():
            view[...] = values[path]

    def cell(self, place: Place) -> Iterator[tuple[str, Values]]:
        """Views of one cell in each array that has it, those of its site included."""
        yield from self.site(place).items()
        for path, rows in self._rows.items():
            if place[0] in rows:
                yield path, _view(self.values[path], (rows[place[0]], *place[1:]))

    def set_cell(
        self, place: Place, status: Status, reason: str, values: Mapping[str, ArrayLike]
    ) -> None:
        """Replace a cell. Arrays that `values` does not name are blank for it."""
        given = {**values, STATUS: status, REASON: reason}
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

        Tiles with the same sites write the same chunks of the site arrays, with the same values.
        So each of the tile's sites must have been set.
        """
        for path in sorted(self.values, key=lambda path: path == STATUS):
            if self.values[path].size:
                self.store.arrays[path][self.store.region(path, self.tile)] = self.values[path]

    def _checksum(self, place: Place) -> int:
        checksum = hashlib.blake2b(digest_size=8)
        for path, view in self.cell(place):
            if path != ALGORITHM or view:  # The first code's cells were there before that array.
                checksum.update(_content(view) + b"|")
        return int.from_bytes(checksum.digest())


def _view(values: Values, place: Place) -> Values:
    """An array even of a single value, so that it can be written to."""
    index: Any = (*place, ...)
    return np.asarray(values[index])


def _content(values: Values) -> bytes:
    """Without blanks at the end, which growth may add along a first dimension."""
    flat = values.reshape(-1)
    if flat.dtype.kind == "T":
        return "\0".join(flat.tolist()).rstrip("\0").encode()
    if flat.dtype.kind == "f" and flat[-1] != flat[-1]:
        flat = flat[: np.flatnonzero(~np.isnan(flat)).max(initial=-1) + 1]
    return flat.tobytes()
