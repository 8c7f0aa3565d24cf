"""A run from start to end, with a driver that stays alive."""

import logging
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any

from distributed.client import ClosedClientError

from sweep.engine import provenance
from sweep.engine.audit import missing_work
from sweep.engine.claims import Claim
from sweep.engine.graph import Pool, run_tiles
from sweep.engine.notebook import notebook_progress
from sweep.engine.store import Store
from sweep.engine.tiling import Tile
from sweep.engine.venue import Venue
from sweep.engine.work import Recipe, Totals
from sweep.errors import SweepError
from sweep.inputs.notes import counted

log = logging.getLogger(__name__)

Progress = Callable[[int, int], None]
"""Called with the cells that are done and the cells that this run has to do."""


def complete(
    store: Store, claim: Claim, recipe: Recipe, venue: Venue, progress: Progress | None
) -> None:
    """Compute whatever the store lacks, at a venue from `choose_venue`."""
    missing = missing_work(store)
    wanted = sum(missing.values())
    done = 0
    if not missing:
        log.info("Nothing to compute: the store is complete.")
        return
    progress = progress or notebook_progress()
    executor = venue.describe(len(missing))
    work = f"{counted(wanted, 'cell')} in {counted(len(missing), 'task')}"
    log.info("Computing %s on %s.", work, executor)
    provenance.start_record(store, claim.token, executor, wanted)

    def on_done(tile: Tile | None) -> None:
        nonlocal done
        done += missing[tile] if tile else 0
        if progress:
            progress(done, wanted)

    totals = Totals()
    pool: Pool | None = None
    ending: dict[str, Any] = {"outcome": "stopped"}
    try:
        with venue.open(claim, len(missing)) as pool:
            on_done(None)
            run_tiles(pool, claim, recipe, missing, on_done, totals)
        ending["outcome"] = "incomplete" if totals.cells_failed else "complete"
    except (OSError, CancelledError, ClosedClientError) as error:
        if getattr(error, "errno", None) and not isinstance(error, ConnectionError):
            raise  # The file system gives its errors a number, and Dask's connections do not.
        raise SweepError(
            f"the Dask scheduler of this run on {executor} has gone, or has dropped the run's "
            "tasks. The store is not at fault, and finished cells are kept: run the same command "
            f"again once the cluster is up. Dask says: {str(error) or type(error).__name__}"
        ) from None
    finally:
        ending |= pool.record() if pool else {}
        with suppress(OSError), claim.writing():  # A full disk must not hide the first error.
            ending |= {"ended_utc": provenance.now(), **vars(totals)}
            provenance.update_record(store.path, claim.token, **ending)
