"""One thread for the numerical libraries, also where several tasks share a process."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders: set[object] = set()
_before: dict[str, tuple[Any, int]] = {}


@contextmanager
def one_thread() -> Iterator[None]:
    """BLAS may round differently on several threads, and Dask has the other cores anyway.

    BLAS has one setting for the whole process, so only the last task to leave puts it back.
    OpenMP has one for each thread.
    """
    libraries = ThreadpoolController()
    holder = object()
    with _lock:
        _holders.add(holder)
        for blas in libraries.select(user_api="blas").lib_controllers:
            _before.setdefault(blas.filepath, (blas, blas.num_threads))
            blas.set_num_threads(1)
    try:
        with libraries.select(user_api="openmp").limit(limits=1):
            yield
    finally:
        with _lock:
            _holders.remove(holder)
            while _before and not _holders:
                blas, threads = _before.popitem()[1]
                blas.set_num_threads(threads)
