"""Checking that a store is whole, and that its numbers come out again."""

import pandas as pd

from sweep.engine.store import Store
from sweep.engine.verification import verify_store
from sweep.inputs.checks import check_range
from sweep.inputs.text import FilePath
from sweep.study.grid import open_work


def verify(store: FilePath, *, sample: int = 30, seed: int | None = None) -> pd.DataFrame:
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
    """
    check_range("sample", sample, 0, 10**8, whole=True)
    check_range("seed", seed or 0, 0, 2**63, whole=True)
    return verify_store(Store(store), open_work, sample, seed)
