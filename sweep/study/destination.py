"""Where a run writes: the user's store, or one that lasts until its results are in memory."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sweep.engine.layout import Layout, stored_bytes
from sweep.errors import InputError
from sweep.inputs.paths import local_path
from sweep.inputs.text import FilePath

_MOST_IN_MEMORY_BYTES = 2**31


@contextmanager
def destination(out: FilePath | None, on_cluster: bool) -> Iterator[Path]:
    if out is not None:
        yield local_path(out).absolute()
        return
    # Other machines do not see this one's temporary folder, but may see the working one.
    parent = Path.cwd() if on_cluster else None
    with tempfile.TemporaryDirectory(prefix="sweep-", dir=parent) as folder:
        yield Path(folder) / "results.zarr"


def check_fits_in_memory(layout: Layout) -> None:
    if (size := stored_bytes(layout.groups)) > _MOST_IN_MEMORY_BYTES:
        raise InputError(f"the results are {size / 1e9:,.1f} GB, too much for memory. Give an out.")
