"""A run from start to end, with a driver that stays alive."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from typing import Any

from sweep.engine import provenance
from sweep.engine.audit import missing_work
from sweep.engine.claims import Claim
from sweep.engine.graph import Pool, run_tiles
from sweep.engine.layout import Tile
from sweep.engine.local import available_cores, local_pool
from sweep.engine.slurm.pool import SlurmPool, slurm_pool
from sweep.engine.slurm.profile import Profile
from sweep.engine.store import Store
from sweep.engine.work import Recipe, Totals

log = logging.getLogger(__name__)

Progress = Callable[[int, int], None]
"""Called with the cells that are done and the cells that this run has to do."""


def complete(
    store: Store,
    claim: Claim,
    recipe: Recipe,
    workers: int | None,
    profile: Profile | None,
    progress: Progress | None,
) -> None:
    """Compute whatever the store lacks, on local workers or else in the profile's jobs."""
    missing = missing_work(store)
    wanted, done = sum(missing.values()), 0
    if not missing:
        log.info("Nothing to compute: the store is complete.")
        return
    workers = min(workers or available_cores(), len(missing))
    executor = "SLURM workers" if profile else f"{workers} local worker{'s' * (workers > 1)}"
    log.info("Computing %s cells in %s tasks on %s.", f"{wanted:,}", f"{len(missing):,}", executor)
    provenance.start_record(store, claim.token, executor, wanted)

    def on_done(tile: Tile | None) -> None:
        nonlocal done
        done += missing[tile] if tile else 0
        if progress:
            progress(done, wanted)

    totals, pool = Totals(), None
    ending: dict[str, Any] = {"outcome": "stopped"}
    try:
        opened: AbstractContextManager[Pool]
        opened = slurm_pool(profile, claim) if profile else local_pool(workers)
        with opened as pool:
            on_done(None)
            run_tiles(pool, claim, recipe, missing, on_done, totals)
        ending["outcome"] = "incomplete" if totals.cells_failed else "complete"
    finally:
        if isinstance(pool, SlurmPool):
            ending["job_ids"] = pool.job_ids
        with suppress(OSError), claim.writing():  # A full disk must not hide the first error.
            ending |= {"ended_utc": provenance.now(), **vars(totals)}
            provenance.update_record(store.path, claim.token, **ending)
