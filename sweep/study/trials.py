"""Trying a user's function on a few cells before a run, without risk to the driver."""

import functools
import logging
import pickle
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from traceback import format_tb
from typing import Any, NamedTuple

from sweep.engine.apart import Apart, LostCallError, NoProcessError
from sweep.errors import InputError

log = logging.getLogger(__name__)

_SLOW_S = 60
_WORTH_REPEATING_S = (0.005, 120)


class Tried(NamedTuple):
    value: Any
    seconds: float
    failure: str = ""
    """Why there is no value."""
    lost: bool = False
    """Whether the call crashed, or ran out of time."""


class Trials:
    """Calls a function in a process apart. One that cannot go there is called in this one."""

    def __init__(
        self, function: Callable[..., Any], timeout_s: float | None, apart: bool = True
    ) -> None:
        """Our own analyses need not run `apart`, and have been warmed up."""
        self._here = _Stopwatch(function)
        setup = functools.partial(_given, self._here)
        self._apart = Apart(setup, timeout_s) if apart else None
        self._timeout_s = timeout_s
        self._warm = not apart

    def __call__(self, name: str, *arguments: object) -> Tried:
        """A process's first result may include loading or compiling, so it is timed again."""
        tried = self._once(name, arguments)
        shortest_s, longest_s = _WORTH_REPEATING_S
        if not (self._warm or tried.failure):
            self._warm = True
            if shortest_s < tried.seconds < longest_s:
                again = self._once(name, ())
                return tried if again.failure else tried._replace(seconds=again.seconds)
        return tried

    def close(self) -> None:
        if self._apart:
            self._apart.close()

    def _once(self, name: str, arguments: tuple[object, ...]) -> Tried:
        notice = "A trial of the cell %s began %d s ago and has not ended."
        timer = threading.Timer(_SLOW_S, log.warning, (notice, name, _SLOW_S))
        timer.start()
        try:
            return self._anywhere(arguments)
        except LostCallError as error:
            self._warm = False
            return Tried(None, self._timeout_s or 0, f"{error}\n{error.stack}".rstrip(), lost=True)
        finally:
            timer.cancel()

    def _anywhere(self, arguments: tuple[object, ...]) -> Tried:
        if self._apart:
            try:
                tried: Tried = self._apart(*arguments)
            except (NoProcessError, TypeError, pickle.PicklingError) as error:
                if self._timeout_s:
                    raise InputError(f"a cell's time limit cannot be kept: {error}") from None
                self.close()
                self._apart = None
            else:
                return tried
        return self._here(*arguments)


def _given(function: Callable[..., Any]) -> AbstractContextManager[Callable[..., Any]]:
    return nullcontext(function)


class _Stopwatch:
    """With no arguments it takes the last ones again, and so finds whatever they have cached."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._arguments: tuple[object, ...] = ()

    def __call__(self, *arguments: object) -> Tried:
        self._arguments = arguments or self._arguments
        start = time.perf_counter()
        try:
            value = self._function(*self._arguments)
        except (Exception, SystemExit) as error:
            frames = "".join(format_tb(error.__traceback__)[1:])
            failure = f"{type(error).__name__}: {error}\n{frames}".rstrip()
            return Tried(None, time.perf_counter() - start, failure)
        return Tried(value, time.perf_counter() - start)
