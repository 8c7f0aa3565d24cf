"""What a store holds, and how its grid is cut into tiles."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

SITE = ("location", "time")
CELL = ("model", *SITE)

STATUS, REASON, CHECKSUM = "cells/status", "cells/reason", "cells/checksum"
ALGORITHM = "cells/algorithm"

_FEWEST_CELLS_PER_TASK = 56
_SHORTEST_TASK_S, _LONGEST_TASK_S = 2, 40
_LARGEST_TASK_BYTES = 64 * 2**20


class Status(IntEnum):
    PENDING = 0
    DONE = 1
    NOT_APPLICABLE = 2
    FAILED = 3

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


FINISHED = (Status.DONE, Status.NOT_APPLICABLE)


class Tile(NamedTuple):
    """A task's region: these locations and times, in every model and every array."""

    locations: range
    times: range

    @property
    def slices(self) -> tuple[slice, slice]:
        locations, times = (slice(span.start, span.stop) for span in self)
        return locations, times


@dataclass(frozen=True, eq=False)
class Array:
    """One array of a group.

    With `values` it is fixed, and written when the store is made. Without, tasks fill it in, and
    its dimensions start with `CELL`, or with `SITE` if all models share it.
    """

    dims: tuple[str, ...]
    long_name: str
    units: str = "1"
    dtype: str = "float64"
    values: NDArray[Any] | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Group:
    """Arrays by name. Each dimension has a fixed array of its own name: its labels."""

    arrays: Mapping[str, Array]
    attrs: Mapping[str, Any] = field(default_factory=dict)

    def shape(self, array: Array) -> tuple[int, ...]:
        return tuple(len(np.asarray(self.arrays[dim].values)) for dim in array.dims)


@dataclass(frozen=True, eq=False)
class Layout:
    """A whole store. The group `cells` spans the grid; others may have fewer models."""

    groups: Mapping[str, Group]
    attrs: Mapping[str, Any]
    tile: tuple[int, int]
    """Locations and times in a tile, if the store is new. A store keeps its tiles for life."""

    @property
    def grid(self) -> tuple[int, ...]:
        return self.groups["cells"].shape(BOOKKEEPING["status"])


@dataclass(frozen=True, eq=False)
class Result:
    """One cell's values by array path, and why any part of them is missing."""

    values: Mapping[str, ArrayLike]
    note: str = ""


def fixed(name: str, values: Any, long_name: str, units: str = "1", **attrs: Any) -> Array:
    """Values along the dimension `name`."""
    values = np.asarray(values)
    if values.dtype.kind in "UOT":
        return Array((name,), long_name, units, "str", values.astype(object), attrs)
    return Array((name,), long_name, units, str(values.dtype), values, attrs)


BOOKKEEPING = {
    "status": Array(
        CELL,
        "status of the cell",
        dtype="uint8",
        attrs={
            "flag_values": [int(status) for status in Status],
            "flag_meanings": " ".join(status.name.lower() for status in Status),
        },
    ),
    "reason": Array(CELL, "why the cell, or part of it, has no result", dtype="str"),
    "checksum": Array(CELL, "BLAKE2b checksum of the cell's values in all groups", dtype="uint64"),
}


def bytes_per_site(groups: Mapping[str, Group]) -> int:
    """The size, before compression, of all results for one location and time."""
    return sum(
        (4 if array.dtype == "str" else np.dtype(array.dtype).itemsize)
        * math.prod(
            n for n, dim in zip(group.shape(array), array.dims, strict=True) if dim not in SITE
        )
        for group in groups.values()
        for array in group.arrays.values()
        if array.values is None
    )


def choose_tile(
    groups: Mapping[str, Group], seconds_per_cell: float, cells_per_task: int | None = None
) -> tuple[int, int]:
    """Locations and times in a tile.

    Tasks grow as the root of the grid, so that a small grid has enough of them to share out and a
    large one does not have too many files. They stay short, as a job may end at any time.
    """
    models, locations, times = groups["cells"].shape(BOOKKEEPING["status"])
    fewest = min(_FEWEST_CELLS_PER_TASK, _SHORTEST_TASK_S / seconds_per_cell)
    wanted = max(1.3 * math.sqrt(models * locations * times), fewest)
    cells = cells_per_task or min(wanted, _LONGEST_TASK_S / seconds_per_cell)
    sites = max(min(cells / models, _LARGEST_TASK_BYTES / bytes_per_site(groups)), 1)
    tile_times = math.ceil(times / max(round(times / sites), 1))
    return max(round(sites / tile_times), 1), tile_times


def tiles(grid: tuple[int, ...], tile: tuple[int, int]) -> list[Tile]:
    spans = (
        [range(start, min(start + step, end)) for start in range(0, end, step)]
        for end, step in zip(grid[1:], tile, strict=True)
    )
    locations, times = spans
    return [Tile(these, those) for these in locations for those in times]
