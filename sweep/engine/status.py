"""This module reports how far a store has come."""

from collections import Counter

import numpy as np
import pandas as pd

from sweep.engine.cell_reports import describe_failure, slow_cell_notes, tracebacks_of
from sweep.engine.locking import jobs_of, latest_lock, running_driver
from sweep.engine.slurm_queue import Job, SlurmError
from sweep.inputs.text import FilePath
from sweep.store.algorithms import cells_by_algorithm, mixture_notes
from sweep.store.audit import Damage, damage_of
from sweep.store.layout import FINISHED, REASON, Status
from sweep.store.reading import Store

_DAMAGED = "damaged"
_TRACEBACKS_SHOWN = 3
_ORDER = (Status.DONE, Status.PENDING, Status.NOT_APPLICABLE, Status.FAILED)


def status(store: FilePath) -> pd.DataFrame:
    """Count the `cells` of each `status` and `reason`, and check all against their checksums.

    Cells that are lost or corrupt have the status "damaged", and `attrs["damaged"]` lists the
    labels of each. `attrs["complete"]` is whether nothing is pending, failed or
    damaged, `attrs["jobs"]` lists the SLURM jobs that are queued or running, or one whose state is
    "UNKNOWN" if SLURM does not say. `attrs["algorithms"]` counts the finished cells of each version
    of the code, `attrs["tracebacks"]` has the `cell`, `reason` and `traceback` of one failed cell
    for each of up to 20 reasons, and `attrs["notes"]` says it in words.

    Parameters
    ----------
    store
        This is the store's path.

    Returns
    -------
    The table has a row for each status and reason.

    Examples
    --------
    >>> import sweep
    >>> print(sweep.status("try.zarr").attrs["complete"])
    True
    """
    return status_table(damage_of(Store(store)))


def status_table(damage: Damage) -> pd.DataFrame:
    """Return the table of `status` for a store that has been checked."""
    store = damage.store
    counts = _counts(damage)
    ordered = sorted(counts.items(), key=lambda row: (_ORDER.index(row[0][0]), -row[1], row[0][1]))
    rows = [(each.label, cells, reason) for (each, reason), cells in ordered]
    if damage.cells.any():
        rows.append((_DAMAGED, int(damage.cells.sum()), "lost or corrupt"))
    table = pd.DataFrame(rows, columns=["status", "cells", "reason"])

    missing = sum(n for (each, _), n in counts.items() if each not in FINISHED)
    driver = running_driver(store.path)
    notes = [f"Running now: {driver}."] if driver else []
    try:
        jobs = jobs_of(store.path)
    except SlurmError as error:
        jobs = [Job("unknown", "UNKNOWN", str(error))]
        notes.append(f"It is unknown whether its SLURM jobs are still running: {error}")
    else:
        notes += [f"SLURM job {job.id}: {job.state} ({job.reason})." for job in jobs]
    if (driver or jobs) and (run_lock := latest_lock(store.path)):
        notes += slow_cell_notes(store, run_lock)
    notes += mixture_notes(store)
    if missing:
        advice = "" if notes else f" Nothing is running: {_what_to_do(counts)}"
        notes.append(
            f"The store is unfinished: {missing:,} of {damage.cells.size:,} cells are missing."
            f"{advice}"
        )
    if damage:
        notes.append(str(damage))
    elif not missing:
        notes.append("The store is complete.")
    tracebacks = [] if damage.parts else tracebacks_of(store)
    shown = [
        line
        for each in tracebacks[:_TRACEBACKS_SHOWN]
        for line in describe_failure(each).split("\n")
    ]
    table.attrs = {
        "complete": not missing and not damage,
        "algorithms": cells_by_algorithm(store),
        "damaged": damage.names().to_dict("records"),
        "jobs": [job._asdict() for job in jobs],
        "tracebacks": tracebacks,
        "notes": shown + notes,
    }
    return table


def _what_to_do(counts: Counter[tuple[Status, str]]) -> str:
    present = {each for (each, _), count in counts.items() if count}
    advice = []
    if Status.PENDING in present:
        advice.append("run or submit it again to compute the pending cells")
    if Status.FAILED in present:
        advice.append("the failed cells will fail at each run until the cause above is mended")
    return f"{', but '.join(advice)}."


def _counts(damage: Damage) -> Counter[tuple[Status, str]]:
    """Count the undamaged cells by status and reason. Each status appears, if only with 0."""
    counts = Counter[tuple[Status, str]]()
    for tile, statuses in damage.store.statuses():
        # Only damage, found or not yet looked for, gives a status that is none of ours.
        sound = ~damage.cells[tile.slices] & np.isin(statuses, _ORDER)
        written = sound & (statuses != Status.PENDING)
        counts[Status.PENDING, ""] += int((sound & ~written).sum())
        if written.any():
            reasons = damage.store.read(REASON, tile)[written].tolist()
            counts.update(zip(map(Status, statuses[written].tolist()), reasons, strict=True))
    for absent in set(Status) - {each for each, _ in counts}:
        counts[absent, ""] = 0
    return counts
