"""This module finds out whether kernels have yet to be compiled, without importing numba."""

from collections.abc import Callable
from contextvars import ContextVar

_allowed = ContextVar("compiling allowed", default=True)


class _NotCached(BaseException):
    """This is no `Exception`, because it must pass through code that catches errors."""


def runs_from_cache(action: Callable[[], object]) -> bool:
    """Run the action, but stop and return False at the first kernel that is not in the cache."""
    token = _allowed.set(False)
    try:
        action()
    except _NotCached:
        return False
    finally:
        _allowed.reset(token)
    return True


def before_compiling() -> None:
    if not _allowed.get():
        raise _NotCached
