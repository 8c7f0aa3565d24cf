"""This module prepares another process to compute: its imports, its function and its threads."""

import atexit
import functools
import gc
import io
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import cloudpickle
from threadpoolctl import ThreadpoolController

from sweep.engine.user_code import hides_a_module

PACKAGE = Path(__file__).parents[1]

_SAFE_PATH = "PYTHONSAFEPATH"


def add_folders(folders: Iterable[str]) -> None:
    sys.path[:0] = [folder for folder in folders if folder not in sys.path]


@contextmanager
def unshadowed_imports() -> Iterator[None]:
    """Give the processes started meanwhile a `sys.path` in which no file hides a module in use.

    The folder of the user's code goes first in `sys.path`. A `sweep.py` or `signal.py` in it does
    not trouble the driver, which has imported the real ones by then, but a new process would take
    it.
    """
    hiding = [entry for entry in sys.path if hides_a_module(Path(entry).absolute())]
    with ExitStack() as stack:
        if hiding:
            stack.callback(sys.path.__setitem__, slice(None), list(sys.path))
            others = [entry for entry in sys.path if entry not in hiding]
            sys.path[:] = [*others, str(PACKAGE.parent), *hiding]
        # Until it is handed `sys.path`, a new process looks in the working folder first.
        if hides_a_module(Path.cwd()) and _SAFE_PATH not in os.environ:
            os.environ[_SAFE_PATH] = "1"
            stack.callback(os.environ.pop, _SAFE_PATH)
        yield


_CACHED = type(functools.cache(abs))


def dumps(value: object) -> bytes:
    """Pickle as cloudpickle does, but also accept the cached functions of a notebook or script."""
    with io.BytesIO() as file:
        _Pickler(file).dump(value)
        return file.getvalue()


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """A cached function travels without its cache, and gets an empty one."""
        if isinstance(value, _CACHED) and not _can_be_imported(value):
            state = {name: each for name, each in vars(value).items() if name != "cache_parameters"}
            return _cached, (value.__wrapped__, value.cache_parameters()), state
        if type(value) is functools.cached_property:  # In Python 3.11 it holds a lock.
            return functools.cached_property, (value.func,), {"attrname": value.attrname}
        return super().reducer_override(value)


def _can_be_imported(function: Any) -> bool:
    module = getattr(function, "__module__", "__main__")
    found = None if module == "__main__" else sys.modules.get(module)
    for name in getattr(function, "__qualname__", "").split("."):
        found = getattr(found, name, None)
    return found is function


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    cached: Callable[..., Any] = functools.lru_cache(**parameters)(function)
    return cached


def dask_setup(worker: object) -> None:
    """Spare a worker the garbage collection at its exit, for which the run would wait."""
    atexit.register(gc.freeze)


@contextmanager
def garbage_collection_paused() -> Iterator[None]:
    """Pause garbage collection, as libraries make many objects and no garbage while they load."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


_lock = threading.Lock()
_holders: set[object] = set()
_before: dict[str, tuple[Any, int]] = {}


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS and OpenMP to one thread, since BLAS may round differently on several.

    BLAS has one setting for the whole process, so only the last task to leave puts it back. OpenMP
    has one for each thread.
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
