"""This module describes what a store holds, and how its grid is cut into tiles.

A tile is the cells of one task. It covers whole chunks of every array.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

WHOLE = 0
"""A tile of this length spans all of its axis, however the axis grows."""

_FEWEST_CELLS_PER_TASK = 56
_SHORTEST_TASK_S = 2
_LONGEST_TASK_S = 40
_LARGEST_TASK_BYTES = 64 * 2**20
MAX_CELLS = 100_000_000
MOST_TASKS = 5000
_FEW_WORKERS = 4
_TASKS_PER_WORKER = 20


STATUS, REASON, CHECKSUM = "cells/status", "cells/reason", "cells/checksum"
ALGORITHM = "cells/algorithm"

COMPUTATION = "computation"
"""This root attribute ties the cells' checksums to their store, from format 3 on."""
ADDED_LATER = "added_later"
"""This attribute marks an array that stores of an older release lack, which is no difference."""

Place = tuple[int, ...]
"""A place is a cell's index along each axis."""


class Status(IntEnum):
    PENDING = 0
    DONE = 1
    NOT_APPLICABLE = 2
    FAILED = 3

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


FINISHED = (Status.DONE, Status.NOT_APPLICABLE)


@dataclass(frozen=True, eq=False)
class Array:
    """This describes one array of a group.

    An array with `values` is fixed, and is written when the store is made. Tasks fill in any other,
    and its dimensions start with the grid's axes. A *shared* array has only some of the axes, and
    the cells along the other axes have its values in common.
    """

    dims: tuple[str, ...]
    long_name: str
    units: str = "1"
    dtype: str = "float64"
    values: NDArray[Any] | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Group:
    """A group holds arrays by name. The fixed array that is named like a dimension labels it."""

    arrays: Mapping[str, Array]
    attrs: Mapping[str, Any] = field(default_factory=dict)

    def shape(self, array: Array) -> tuple[int, ...]:
        return tuple(len(np.asarray(self.arrays[dim].values)) for dim in array.dims)


@dataclass(frozen=True, eq=False)
class Layout:
    """This describes a store.

    The group `cells` spans the grid; others may lack some of the first axis.
    """

    groups: Mapping[str, Group]
    attrs: Mapping[str, Any]
    tile: tuple[int, ...]
    """This is a tile's length along each axis in a new store. An existing store keeps its own."""
    settings: object = None
    """These decide the numbers of every cell, together with the code.

    JSON must be able to hold them.
    """
    meanings: Mapping[str, Sequence[object]] = field(default_factory=dict)
    """These say what each label stands for, on the axes where a label is only a name."""

    @property
    def axes(self) -> tuple[str, ...]:
        return self.groups["cells"].arrays["status"].dims

    @property
    def grid(self) -> tuple[int, ...]:
        cells = self.groups["cells"]
        return cells.shape(cells.arrays["status"])


@dataclass(frozen=True, eq=False)
class Result:
    """A result has one cell's values by array path, and a note on why any of them are missing."""

    values: Mapping[str, ArrayLike]
    note: str = ""


def fixed(name: str, values: Any, long_name: str, units: str = "1", **attrs: Any) -> Array:
    """Return a fixed array of these values along the dimension `name`."""
    values = np.asarray(values)
    if values.dtype.kind in "UOT":
        return Array((name,), long_name, units, "str", values.astype(object), attrs)
    return Array((name,), long_name, units, str(values.dtype), values, attrs)


def simulated(kind: str) -> dict[str, object]:
    """Return the attributes of a simulated array. `comparison` lists the kinds of scatter."""
    return {"simulated": True, "scatter": kind}


def down_to(smallest: float) -> dict[str, object]:
    """Return the attributes of an array that is compared relatively down to this size, not to 1."""
    return {"relative_down_to": smallest}


def bookkeeping(axes: tuple[str, ...]) -> dict[str, Array]:
    """Return the arrays that the engine keeps in the group `cells`."""
    flags = {
        "flag_values": [int(status) for status in Status],
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    }
    checksum = "BLAKE2b checksum of the cell's values in all groups"
    return {
        "status": Array(axes, "status of the cell", dtype="uint8", attrs=flags),
        "reason": Array(axes, "why the cell, or part of it, has no result", dtype="str"),
        "checksum": Array(axes, checksum, dtype="uint64"),
    }


def stored_bytes(groups: Mapping[str, Group]) -> int:
    """Return the size, before compression, of all the arrays that tasks fill in."""
    return sum(
        (4 if array.dtype == "str" else np.dtype(array.dtype).itemsize)
        * math.prod(group.shape(array))
        for group in groups.values()
        for array in group.arrays.values()
        if array.values is None
    )


class Tile(tuple[range, ...]):
    """A tile is a range of indices along each axis."""

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(slice(span.start, span.stop) for span in self)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self))

    @property
    def name(self) -> str:
        """Name the tile by its corner, which stays where it is when the grid grows."""
        return "-".join(str(span.start) for span in self)

    def in_grid(self, place: Sequence[int]) -> tuple[int, ...]:
        """Convert a cell's place in the tile to its place in the grid."""
        return tuple(span[i] for span, i in zip(self, place, strict=True))


def tiles(grid: Sequence[int], lengths: Sequence[int]) -> list[Tile]:
    spans = (
        [range(start, min(start + (step or end), end)) for start in range(0, end, step or end)]
        for end, step in zip(grid, lengths, strict=True)
    )
    return list(map(Tile, itertools.product(*spans)))


def count_tiles(grid: Sequence[int], lengths: Sequence[int]) -> int:
    return math.prod(
        math.ceil(end / (step or end)) for end, step in zip(grid, lengths, strict=True)
    )


def cells_per_task(cells: int, seconds_per_cell: float, workers: int = 1) -> float:
    """Return how many cells a task should have.

    Tasks grow as the square root of the grid, so that a small grid has enough of them to share out.
    They stay short, as a job may end at any time, unless that would make too many files. Many
    workers get many tasks each, and equally many, so that few are idle while the last ones run.
    """
    shortest = _SHORTEST_TASK_S / seconds_per_cell
    fewest = min(_FEWEST_CELLS_PER_TASK, shortest)
    wanted = min(max(1.3 * math.sqrt(cells), fewest), _LONGEST_TASK_S / seconds_per_cell)
    if workers > _FEW_WORKERS:
        wanted = min(wanted, max(cells / (_TASKS_PER_WORKER * workers), shortest))
        rounds = round(cells / (max(wanted, 1) * workers))
        wanted = math.ceil(cells / (rounds * workers)) if rounds else wanted
    return max(wanted, cells / MOST_TASKS)


def tile_lengths(lengths: Sequence[int], cells: float, bytes_per_cell: float) -> list[int]:
    """Return the shape of a tile of about so many cells, which fills the first axes first."""
    left = min(cells, _LARGEST_TASK_BYTES / bytes_per_cell)
    tile = []
    for length in lengths[:-1]:
        pieces = max(round(length / max(left, 1)), 1)
        tile.append(math.ceil(length / pieces))
        left /= tile[-1]
    return [*tile, max(round(left), 1)]


def choose_tile(
    groups: Mapping[str, Group],
    order: Sequence[str],
    seconds_per_cell: float,
    cells: int | None,
    workers: int,
) -> dict[str, int]:
    """Return a tile's length along each axis.

    The grid is cut along the last axes of `order` first. `cells` is the size of a task if the user
    has chosen it, and `workers` is how many will share the tasks.
    """
    lengths = [len(np.asarray(groups["cells"].arrays[axis].values)) for axis in order]
    total = math.prod(lengths)
    wanted = cells or cells_per_task(total, seconds_per_cell, workers)
    return dict(
        zip(order, tile_lengths(lengths, wanted, stored_bytes(groups) / total), strict=True)
    )
