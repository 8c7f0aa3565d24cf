"""What the check for damage costs, which every reader of a store makes first."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import sweep
from benchmarks.common import show
from sweep.store.block import Block
from sweep.store.layout import Status
from sweep.study.running import prepared


def fill(out: Path, locations: int) -> int:
    """A store of yin2025 with random numbers for results, which take no less time to check."""
    study = sweep.load_study("yin2025", settings={"locations.equal_area": locations})
    rng = np.random.default_rng(0)
    with prepared(study, out) as (_, _, store):
        for tile in store.tiles:
            block = Block(store, tile, blank=True)
            results = {path for path, each in block.values.items() if each.dtype.kind == "f"}
            for path in results:
                block.values[path][...] = rng.random(block.values[path].shape)
            for m, i, j in np.ndindex(block.finished().shape):
                own = results & store.cell_arrays.keys()
                values = {path: view.copy() for path, view in block.cell((m, i, j)) if path in own}
                block.set_cell((m, i, j), Status.DONE, "", values)
            block.write()
    return int(np.prod(store.grid))


def cpu_s(reader: Callable[[Path], object], store: Path) -> float:
    start = time.process_time()
    reader(store)
    return time.process_time() - start


def main() -> None:
    rows = []
    for locations in (25, 250):
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder) / "x.zarr"
            cells = fill(out, locations)
            sizes = [path.stat().st_size for path in out.rglob("*") if path.is_file()]
            rows.append(
                {
                    "cells": cells,
                    "files": len(sizes),
                    "store_mb": round(sum(sizes) / 1e6),
                    "open_store_cpu_s": cpu_s(sweep.open_store, out),
                    "table_cpu_s": cpu_s(sweep.power_difference_table, out),
                }
            )
    show(rows)


if __name__ == "__main__":
    main()
