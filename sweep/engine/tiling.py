"""Cutting a grid into tiles. A tile is one task's cells, and whole chunks of every array."""

import itertools
import math
from collections.abc import Sequence

WHOLE = 0
"""As a tile's length: all of the axis, however it grows."""

_FEWEST_CELLS_PER_TASK = 56
_SHORTEST_TASK_S = 2
_LONGEST_TASK_S = 40
_LARGEST_TASK_BYTES = 64 * 2**20
MOST_TASKS = 5000
_FEW_WORKERS = 4
_TASKS_PER_WORKER = 20


class Tile(tuple[range, ...]):
    """The indices along each axis."""

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(slice(span.start, span.stop) for span in self)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self))

    @property
    def name(self) -> str:
        """By its corner, which stays where it is when the grid grows."""
        return "-".join(str(span.start) for span in self)

    def in_grid(self, place: Sequence[int]) -> tuple[int, ...]:
        """From a cell's place in the tile to its place in the grid."""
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
    """Tasks grow as the root of the grid, so that a small grid has enough of them to share out.

    They stay short, as a job may end at any time, unless that would make too many files. Many
    workers get many tasks each, and equally many, so that few idle while the last ones run.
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
    """About so many cells, taken along the first axis until that is whole, then along the next."""
    left = min(cells, _LARGEST_TASK_BYTES / bytes_per_cell)
    tile = []
    for length in lengths[:-1]:
        pieces = max(round(length / max(left, 1)), 1)
        tile.append(math.ceil(length / pieces))
        left /= tile[-1]
    return [*tile, max(round(left), 1)]
