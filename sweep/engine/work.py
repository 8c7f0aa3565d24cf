"""The task: compute what one tile lacks, and write it."""

import functools
import pickle
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NewType, Protocol

import cloudpickle
import numpy as np
from numpy.typing import ArrayLike

from sweep.arrays import BoolArray
from sweep.engine.block import Block
from sweep.engine.claims import Claim
from sweep.engine.imports import add_folders, own_folders
from sweep.engine.layout import STATUS, Result, Status, Tile
from sweep.engine.provenance import cpu_name
from sweep.engine.store import Store, Values
from sweep.engine.threads import one_thread
from sweep.errors import InputError, NotApplicableError, SweepError


@dataclass
class Totals:
    cells_computed: int = 0
    cells_failed: int = 0
    analysis_seconds: float = 0.0

    def add(self, other: "Totals") -> None:
        for name, value in vars(other).items():
            setattr(self, name, getattr(self, name) + value)


class Work(Protocol):
    """The pure functions that fill a store. Arguments are indices into its grid."""

    def warm_up(self) -> None:
        """Compile whatever needs compiling."""

    def site(self, location: int, time: int) -> Mapping[str, ArrayLike]:
        """What all models share, by array path."""

    def cell(self, site: Mapping[str, Values], model: int, location: int, time: int) -> Result:
        """May raise `NotApplicableError`. Any other exception marks the cell as failed."""


OpenWork = Callable[[Store], Work]
"""Builds the work from the store alone."""

Recipe = NewType("Recipe", bytes)
"""An `OpenWork` as it travels to workers and to queued jobs, with the user's folders of code."""


def recipe_of(open_work: OpenWork) -> Recipe:
    try:
        return Recipe(pickle.dumps((own_folders(), cloudpickle.dumps(open_work))))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"the analysis cannot be sent to workers: {error}.") from None


def run_tile(claim: Claim, recipe: Recipe, tile: Tile) -> Totals:
    """Compute the tile's pending, failed and damaged cells.

    Running it twice does no harm: the second time finds nothing to do, or writes the same bits.
    """
    store, work = opened(claim, recipe)
    block = Block(store, tile)
    wanted = ~block.intact()
    if not wanted.any():
        return Totals()
    start = time.perf_counter()
    compute(block, work, wanted)
    seconds = time.perf_counter() - start
    with claim.writing():
        block.write()
    return Totals(int(wanted.sum()), int((block.values[STATUS] == Status.FAILED).sum()), seconds)


def compute(block: Block, work: Work, wanted: BoolArray) -> None:
    """Fill in some cells of a block (model, location, time)."""
    kept = block.finished() & ~wanted
    with one_thread():
        for i, j in np.argwhere(wanted.any(axis=0)).tolist():
            place = (block.tile.locations[i], block.tile.times[j])
            if not kept[:, i, j].any():
                block.set_site(i, j, work.site(*place))
            for m in np.flatnonzero(wanted[:, i, j]).tolist():
                try:
                    result = work.cell(block.site(i, j), m, *place)
                    block.set_cell((m, i, j), Status.DONE, result.note, result.values)
                except NotApplicableError as error:
                    block.set_cell((m, i, j), Status.NOT_APPLICABLE, str(error), {})
                except Exception as error:
                    kind = "" if isinstance(error, SweepError) else f"{type(error).__name__}: "
                    block.set_cell((m, i, j), Status.FAILED, f"{kind}{error}", {})


@functools.lru_cache(maxsize=1)
def opened(claim: Claim, recipe: Recipe) -> tuple[Store, Work]:
    """Once in each worker. One worker on each kind of CPU fills the compiler's cache first."""
    store = Store(claim.store)
    folders, open_work = pickle.loads(recipe)
    add_folders(folders)
    work = pickle.loads(open_work)(store)
    claim.once(f"compiled for {cpu_name()}", work.warm_up)
    return store, work
