"""How far a store has come."""

from collections import Counter

import numpy as np
import pandas as pd

from sweep.engine.claims import jobs_of, running_driver
from sweep.engine.layout import REASON, Status
from sweep.engine.store import Store
from sweep.inputs.text import FilePath


def status(store: FilePath) -> pd.DataFrame:
    """How many `cells` have each `status` and `reason`.

    `attrs["complete"]` is whether none is pending or failed, `attrs["jobs"]` lists the SLURM jobs
    that are queued or running, and `attrs["notes"]` says the same in words.
    """
    opened = Store(store)
    counts = Counter[tuple[Status, str]]()
    for tile, statuses in opened.statuses():
        if not statuses.any():
            counts[Status.PENDING, ""] += statuses.size
            continue
        reasons = np.where(statuses == Status.PENDING, "", opened.read(REASON, tile))
        counts.update(
            zip(map(Status, statuses.ravel().tolist()), reasons.ravel().tolist(), strict=True)
        )
    for absent in set(Status) - {each for each, _ in counts}:
        counts[absent, ""] = 0
    order = (Status.DONE, Status.PENDING, Status.NOT_APPLICABLE, Status.FAILED)
    rows = sorted(counts.items(), key=lambda row: (order.index(row[0][0]), -row[1], row[0][1]))
    table = pd.DataFrame(
        [(each.label, cells, reason) for (each, reason), cells in rows],
        columns=["status", "cells", "reason"],
    )

    missing = sum(n for (each, _), n in counts.items() if each in (Status.PENDING, Status.FAILED))
    jobs, driver = jobs_of(opened.path), running_driver(opened.path)
    notes = [f"Running now: {driver}."] if driver else []
    notes += [f"SLURM job {job.id}: {job.state} ({job.reason})." for job in jobs]
    if missing:
        advice = "" if notes else " Nothing is running: run or submit it again to finish it."
        notes.append(
            f"The store is unfinished: {missing:,} of {counts.total():,} cells are missing.{advice}"
        )
    else:
        notes.append("The store is complete.")
    table.attrs = {"complete": not missing, "jobs": [job._asdict() for job in jobs], "notes": notes}
    return table
