"""Packing a user's function for another process."""

import functools
import io
import sys
from collections.abc import Callable
from typing import Any

import cloudpickle

_CACHED = type(functools.cache(abs))


def dumps(value: object) -> bytes:
    """As `cloudpickle.dumps`, which cannot send the cached functions of a notebook or script."""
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
