"""One tile of a store, in memory."""

import hashlib
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from sweep.arrays import BoolArray
from sweep.engine.algorithms import place_in_use
from sweep.engine.layout import ALGORITHM, CHECKSUM, FINISHED, REASON, STATUS, Status, Tile
from sweep.engine.store import DamagedStoreError, Store, Values

Place = tuple[int, int, int]
"""A cell's model, and its location and time within the tile."""


class Block:
    """The values of all arrays in one tile, as stored or blank."""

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

    def _read(self, path: str) -> Values:
        try:
            return self.store.read(path, self.tile, strict=True)
        except DamagedStoreError:
            self.unreadable.append(path)
            return self.store.blank(path, self.tile)

    def finished(self) -> BoolArray:
        return np.isin(self.values[STATUS], FINISHED)

    def intact(self) -> BoolArray:
        """Which cells are finished and agree with their checksums (model, location, time)."""
        return self.agreeing(self.finished())

    def agreeing(self, cells: BoolArray) -> BoolArray:
        """Which of these cells agree with their checksums. None does beside an unreadable chunk."""
        agree = cells & (not self.unreadable)
        for m, i, j in np.argwhere(agree).tolist():
            agree[m, i, j] = self._checksum((m, i, j)) == self.values[CHECKSUM][m, i, j]
        return agree

    def site(self, i: int, j: int) -> dict[str, Values]:
        return {path: self.values[path][i, j] for path in self.store.site_arrays}

    def set_site(self, i: int, j: int, values: Mapping[str, ArrayLike]) -> None:
        for path in self.store.site_arrays:
            self.values[path][i, j] = values[path]

    def cell(self, place: Place) -> Iterator[tuple[str, Values]]:
        """Views of one cell in each array that has its model, and in each that models share."""
        m, i, j = place
        yield from self.site(i, j).items()
        for path, rows in self.store.cell_arrays.items():
            if m in rows and path != CHECKSUM:
                yield path, self.values[path][rows[m], i, j, ...]

    def set_cell(
        self, place: Place, status: Status, reason: str, values: Mapping[str, ArrayLike]
    ) -> None:
        """Replace a cell. Arrays that `values` does not name are blank for it."""
        given = {**values, STATUS: status, REASON: reason}
        if ALGORITHM in self.values:
            given[ALGORITHM] = place_in_use(self.store)
        for path, view in self.cell(place):
            if path in self.store.cell_arrays:
                view[...] = given.pop(path, self.store.arrays[path].fill_value)
        if given:
            raise KeyError(f"the store has no array {next(iter(given))} for this model")
        self.values[CHECKSUM][place] = self._checksum(place)

    def write(self) -> None:
        """Write the tile's chunks, the status last: only then does a cell count as finished."""
        for path in sorted(self.values, key=lambda path: path == STATUS):
            self.store.arrays[path][self.store.region(path, self.tile)] = self.values[path]

    def _checksum(self, place: Place) -> int:
        checksum = hashlib.blake2b(digest_size=8)
        for path, view in self.cell(place):
            if path != ALGORITHM or view:  # The first code's cells were there before that array.
                checksum.update(_content(view) + b"|")
        return int.from_bytes(checksum.digest())


def _content(values: Values) -> bytes:
    """Without blanks at the end, which growth may add along a first dimension."""
    flat = values.reshape(-1)
    if flat.dtype.kind == "T":
        return "\0".join(flat.tolist()).rstrip("\0").encode()
    if flat.dtype.kind == "f" and flat[-1] != flat[-1]:
        flat = flat[: np.flatnonzero(~np.isnan(flat)).max(initial=-1) + 1]
    return flat.tobytes()
