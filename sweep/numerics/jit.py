"""Every kernel is compiled and cached through the decorator `kernel`."""

import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from sweep.numerics.compiling import before_compiling

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

# These are raised when the disk is full or gone, or a file is cut short or corrupt.
_CACHE_ERRORS = (OSError, EOFError, pickle.UnpicklingError, ValueError)

_warned: set[str] = set()


def kernel(function: Function) -> Function:
    """Compile a plain-loop function with numba, in strict floating point.

    Kernels use one thread, as Dask supplies the parallelism, and release the GIL, so that a busy
    worker still answers its scheduler. The cache notices changes to a kernel's own file only:
    a kernel calls no kernel of another module.
    """
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    # The error is raised if neither the installation nor the home folder can hold a cache.
    with suppress(RuntimeError):
        compiled._cache = _DispensableCache(function)
    return cast(Function, compiled)


class _DispensableCache(FunctionCache):  # type: ignore[misc]
    """This cache may fail without harm, whereas numba's own makes the kernel's call fail too."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Load a kernel without first loading numba's whole compiler, which it does not need."""
        rtsys.initialize(target_context)
        try:
            loaded = self._load_overload(sig, target_context)
        except _CACHE_ERRORS:
            self._drop_index()
            loaded = None
        if loaded is None:
            before_compiling()
        return loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except _CACHE_ERRORS as error:
            # The index is written first, and may now name an older kernel's file.
            self._drop_index()
            _warn_once(getattr(error, "strerror", None) or "it is corrupt", self.cache_path)

    def _drop_index(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


def _warn_once(cause: str, folder: str) -> None:
    if not _warned:
        _warned.add(folder)
        log.warning(
            "Compiled kernels cannot be kept in %s: %s. Each process compiles its own, which is "
            "slower. NUMBA_CACHE_DIR can name another folder.",
            folder,
            cause,
        )
