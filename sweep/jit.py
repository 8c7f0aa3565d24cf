"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a plain-loop function with numba, in strict floating point.

    Kernels use one thread, as Dask supplies the parallelism, and release the GIL, so that a busy
    worker still answers its scheduler. The cache notices changes to a kernel's own file only:
    a kernel calls no kernel of another module.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the installation nor the home folder can hold a cache.
        return cast(Function, numba.njit(**options)(function))
