"""How busy the engine keeps many workers, and what a million cells cost the driver."""

import os
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from distributed import Client

import sweep
from benchmarks.common import show
from sweep.engine.pools import local_pool
from sweep.store.provenance import records

WORKERS = 64


def busy_share(client: Client, cells: int, seconds: float) -> dict[str, object]:
    """Of the time from when the last worker starts its first cell until the last cell ends."""

    def sleep(i: int) -> dict[str, float]:
        start = time.time()
        time.sleep(seconds)
        return {"start": start, "end": time.time(), "worker": os.getpid()}

    result = sweep.map_grid(sleep, {"i": range(cells)}, cluster=client).to_dataframe()
    first = result.groupby("worker")["start"].min().max()
    slept = (result["end"] - result["start"].clip(lower=first)).clip(lower=0).sum()
    share = slept / (WORKERS * (result["end"].max() - first))
    workers = result["worker"].nunique()
    return {"workers": workers, "cells": cells, "cell_s": seconds, "busy_percent": 100 * share}


def million() -> dict[str, object]:
    grid = {"a": np.arange(1000), "b": np.arange(1000)}
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "million.zarr"
        start = time.perf_counter()
        cpu = time.process_time()
        result = sweep.map_grid(lambda a, b: {"x": a * b}, grid, out, workers=2)
        wall_s = time.perf_counter() - start
        cpu_s = time.process_time() - cpu
        np.testing.assert_array_equal(result["x"], np.outer(grid["a"], grid["b"]))
        return {
            "cells": records(out)[0]["cells_computed"],
            "wall_s": wall_s,
            "driver_cpu_s": cpu_s,
            "driver_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000,
            "files": sum(path.is_file() for path in out.rglob("*")),
        }


def main() -> None:
    if "--busy" in sys.argv:
        with local_pool(WORKERS) as pool:
            for cells, seconds in ((16_000, 0.25), (1_500, 2)):
                show([busy_share(pool.client, cells, seconds)])
    else:
        show([million()])


if __name__ == "__main__":
    main()
