"""Checking that a store is whole, and that its numbers come out again."""

from dataclasses import replace

import pandas as pd

from sweep.engine.store import Store
from sweep.engine.verification import verify_store
from sweep.inputs.checks import check_range
from sweep.inputs.text import FilePath
from sweep.study.code import Function
from sweep.study.grid import StudyWork, analysis_of
from sweep.study.loading import Study


def verify(
    store: FilePath, *, sample: int = 30, seed: int | None = None, run_code: bool | Function = False
) -> pd.DataFrame:
    """Check every cell against its checksum, and recompute a random sample from the store alone.

    Returns a row for each array, as `diff` does. `attrs["verdict"]` is "same to the bit", "within
    sampling error" (as on another CPU type) or "different", which a damaged store is too.
    `attrs["complete"]` is whether no cell is missing, and `attrs["notes"]` says it all in words.

    Parameters
    ----------
    sample
        How many cells to recompute.
    seed
        Chooses the cells. By default they differ at each call.
    run_code
        A store of a user's analysis names code, and is checked by its checksums alone unless this
        is set. It may be the function itself, for one that cannot be imported.
    """
    check_range("sample", sample, 0, 10**8, whole=True)
    check_range("seed", seed or 0, 0, 2**63, whole=True)
    opened, notes = Store(store), []
    reference = opened.attrs["study"]["analysis"]

    def open_work(store: Store) -> StudyWork:
        study = replace(Study.from_store(store), function=run_code if callable(run_code) else None)
        analysis = analysis_of(study, store)
        if analysis.version != store.attrs["algorithm_version"]:
            notes.append("The analysis has changed since the store was made.")
        return StudyWork(study, analysis)

    if ":" in reference and not run_code:
        notes.append(f"Nothing was recomputed, as that runs the code {reference}: see --run-code.")
    table = verify_store(opened, None if notes else open_work, sample, seed)
    table.attrs["notes"] += notes
    return table
