"""This module records each run in its store: what it computed, where, and with which versions."""

import functools
import platform
import socket
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from sweep.store.creation import set_runs
from sweep.store.reading import Store

_PACKAGES = ("gnss-sweep", "numpy", "scipy", "numba", "dask", "distributed", "zarr")


@functools.cache
def cpu_name() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return platform.processor() or platform.machine()
    fields = {key.strip(): value.strip() for key, _, value in (x.partition(":") for x in lines)}
    name = fields.get("model name", platform.machine())
    return f"{name} (model {fields['model']})" if "model" in fields else name


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def machine() -> dict[str, str]:
    return {"host": socket.gethostname(), "cpu": cpu_name()}


def versions() -> dict[str, str]:
    packages = {name: metadata.version(name) for name in _PACKAGES}
    return {"python": platform.python_version(), **packages}


def start_record(store: Store, token: str, executor: str, cells: int) -> None:
    """Add the record of a run. A run that is killed keeps the outcome "started"."""
    record = {"id": token, "executor": executor, "outcome": "started", "started_utc": now()}
    details = {
        "grid": list(store.grid),
        "cells_wanted": cells,
        "algorithm_version": store.attrs["algorithm_version"],
        "versions": versions(),
    }
    set_runs(store.path, [*records(store.path), {**record, **machine(), **details}])


def update_record(path: Path, token: str, **fields: Any) -> None:
    set_runs(path, [each | fields if each["id"] == token else each for each in records(path)])


def records(path: Path) -> list[dict[str, Any]]:
    return list(Store(path).groups["runs"]["records"])
