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
from sweep.engine.layout import STATUS, Place, Result, Status
from sweep.engine.provenance import cpu_name
from sweep.engine.store import Store, Values
from sweep.engine.threads import one_thread
from sweep.engine.tiling import Tile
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

    def site(self, place: Place) -> Mapping[str, ArrayLike]:
        """What a cell shares with the others of its site, by array path."""

    def cell(self, site: Mapping[str, Values], place: Place) -> Result:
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
    """Fill in some cells of a block, a site at a time."""
    kept = block.finished() & ~wanted
    known_sites = {block.site_of(place) for place in np.argwhere(kept).tolist()}
    places = sorted(map(tuple, np.argwhere(wanted).tolist()), key=block.site_of)
    # BLAS may round differently on several threads, and Dask has the other cores anyway.
    with one_thread():
        for place in places:
            if block.site_of(place) not in known_sites:
                known_sites.add(block.site_of(place))
                block.set_site(place, work.site(block.tile.in_grid(place)))
            _compute_cell(block, work, place)


def _compute_cell(block: Block, work: Work, place: Place) -> None:
    try:
        result = work.cell(block.site(place), block.tile.in_grid(place))
        block.set_cell(place, Status.DONE, result.note, result.values)
    except NotApplicableError as error:
        block.set_cell(place, Status.NOT_APPLICABLE, str(error), {})
    except Exception as error:
        kind = "" if isinstance(error, SweepError) else f"{type(error).__name__}: "
        block.set_cell(place, Status.FAILED, f"{kind}{error}", {})


@functools.lru_cache(maxsize=1)
def opened(claim: Claim, recipe: Recipe) -> tuple[Store, Work]:
    """Once in each worker. One worker on each kind of CPU fills the compiler's cache first."""
    store = Store(claim.store)
    folders, open_work = pickle.loads(recipe)
    add_folders(folders)
    work = pickle.loads(open_work)(store)
    claim.once(f"compiled for {cpu_name()}", work.warm_up)
    return store, work
