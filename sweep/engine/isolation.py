"""This module calls a function in another process, so that a crash or hang costs only that call.

The process is started afresh. A fork would be quicker, but may deadlock where there are threads.
`Trials` uses such a process to try and time a few cells before a run.
"""

import ctypes
import faulthandler
import functools
import logging
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from multiprocessing import connection
from traceback import format_tb
from typing import Any, NamedTuple

import psutil

from sweep.engine import workers
from sweep.engine.workers import PACKAGE, unshadowed_imports
from sweep.errors import InputError, SweepError

log = logging.getLogger(__name__)

_SLOW_S = 60
_WORTH_REPEATING_S = (0.005, 120)


Setup = Callable[[], AbstractContextManager[Callable[..., Any]]]
"""A setup provides the function, once in each new process. No time limit applies to it."""

_PROGRAM = f"import sys; sys.path[:] = sys.argv[4:]; from {__name__} import serve; serve()"
_POLL_S = 0.2
_EXIT_WAIT_S = 2
_FAULTS = {"SIGSEGV", "SIGBUS", "SIGABRT", "SIGFPE", "SIGILL"}
_KILLS = 3
_PR_SET_PDEATHSIG = 1

if sys.platform == "win32":
    Connection = connection.PipeConnection
else:
    Connection = connection.Connection


class LostCallError(SweepError):
    """A call ended its process, or ran out of time."""

    def __init__(self, reason: str, stack: str = "", caused_by_call: bool = True) -> None:
        super().__init__(reason)
        self.stack = stack
        self.caused_by_call = caused_by_call


class NoProcessError(SweepError):
    """The function could not be loaded in another process."""


class IsolatedProcess:
    """This calls a function in another process, which starts on demand and is replaced if lost."""

    def __init__(self, setup: Setup, timeout_s: float | None) -> None:
        self._setup = setup
        self._timeout_s = timeout_s
        self._child: _Child | None = None

    def __call__(self, *arguments: object) -> Any:
        """Call the function. If the process is killed from outside, try a few times more."""
        for _ in range(_KILLS):
            try:
                return self.started().ask(arguments, self._timeout_s)
            except LostCallError as error:
                self.close()
                lost = error
                if error.caused_by_call:
                    break
        raise lost

    def close(self) -> None:
        if self._child:
            self._child.close()
        self._child = None

    def started(self) -> "_Child":
        if self._child is None:
            self._child = _Child()
            try:
                self._child.ask(self._setup, None)
            except Exception as error:
                self.close()
                if isinstance(error, LostCallError) and not error.caused_by_call:
                    raise
                raise NoProcessError(
                    f"the analysis cannot be loaded in a process of its own: {error}"
                ) from error
        return self._child


class _Child:
    def __init__(self) -> None:
        self._pipe, theirs = connection.Pipe()
        self._stack = tempfile.TemporaryFile()  # noqa: SIM115
        files, inheritance = _inherited_files(theirs.fileno(), self._stack.fileno())
        with theirs, unshadowed_imports():
            arguments = [*map(str, (*files, os.getpid())), *sys.path, str(PACKAGE.parent)]
            self._process = subprocess.Popen(
                [sys.executable, "-c", _PROGRAM, *arguments],
                stdin=subprocess.DEVNULL,
                **inheritance,
            )

    def ask(self, question: object, timeout_s: float | None) -> Any:
        message = workers.dumps(question)
        try:
            self._pipe.send_bytes(message)
            self._wait(timeout_s)
            answer, error = self._pipe.recv()
        except (EOFError, OSError):
            raise self._exit_error() from None
        if error:
            raise error
        return answer

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        self._pipe.close()
        self._stack.close()

    def _wait(self, timeout_s: float | None) -> None:
        start = time.monotonic()
        while not self._pipe.poll(min(_POLL_S, timeout_s or _POLL_S)):
            if self._process.poll() is not None:  # Its own children may keep the pipe open.
                raise EOFError
            if timeout_s and time.monotonic() - start >= timeout_s:
                with suppress(ValueError):  # Windows cannot send it.
                    self._process.send_signal(signal.SIGABRT)  # It then says where it was.
                stack = self._final_stack().removeprefix("Fatal Python error: Aborted").lstrip()
                raise LostCallError(f"it ran past the time limit of {timeout_s:g} s", stack)

    def _exit_error(self) -> LostCallError:
        stack = self._final_stack()
        code = self._process.wait()
        if code >= 0:
            return LostCallError(f"it ended its process with exit status {code}", stack)
        name = signal.strsignal(-code)
        if any(getattr(signal, each, None) == -code for each in _FAULTS):
            return LostCallError(f"it crashed its process: {name}", stack)
        reason = f"its process was stopped {_KILLS} times ({name}). Is there enough memory?"
        return LostCallError(reason, stack, caused_by_call=False)

    def _final_stack(self) -> str:
        """End the process, and return the stack that its fault handler wrote."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_WAIT_S)
        self._process.kill()
        self._stack.seek(0)
        return self._stack.read().decode(errors="replace").partition("\nExtension modules")[0]


def _inherited_files(pipe: int, stack: int) -> tuple[tuple[int, int], dict[str, Any]]:
    """Return the child's numbers for these files, and the options of `Popen` that pass them on."""
    if sys.platform == "win32":
        import msvcrt

        handles = (pipe, msvcrt.get_osfhandle(stack))
        for handle in handles:
            os.set_handle_inheritable(handle, True)
        start = subprocess.STARTUPINFO(lpAttributeList={"handle_list": list(handles)})
        return handles, {"startupinfo": start}
    return (pipe, stack), {"pass_fds": (pipe, stack)}


def serve() -> None:
    """Answer calls until the pipe closes. This is the main function of the child process."""
    pipe_file, stack_file, parent = map(int, sys.argv[1:4])
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(ImportError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if sys.platform == "win32":
        import msvcrt

        stack_file = msvcrt.open_osfhandle(stack_file, os.O_WRONLY)
    faulthandler.enable(stack_file, all_threads=False)
    _end_with(parent)
    with Connection(pipe_file) as pipe, suppress(EOFError, ConnectionError):
        try:
            with pipe.recv()() as function:
                _answer(pipe, lambda: None)
                while True:
                    _answer(pipe, lambda sent: function(*pickle.loads(sent)), pipe.recv_bytes())
        except Exception as error:
            pipe.send((None, SweepError(str(error))))


def _answer(pipe: Connection, function: Callable[..., Any], *arguments: object) -> None:
    try:
        message = workers.dumps((function(*arguments), None))
    except Exception as error:  # Not every exception survives being pickled.
        message = pickle.dumps((None, NoProcessError(f"{type(error).__name__}: {error}")))
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    pipe.send_bytes(message)


def _end_with(parent: int) -> None:
    """End this process when its parent does. Linux can do so even while compiled code runs."""

    def watch() -> None:
        while psutil.pid_exists(parent) and (os.name == "nt" or os.getppid() == parent):
            time.sleep(1)
        os._exit(1)

    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=watch, daemon=True).start()


@dataclass(frozen=True)
class Failure:
    """The record says why a call gave no value."""

    kind: type[BaseException]
    """This is the error's class, or its nearest base that Python or this package defines."""
    message: str
    summary: str
    """This is the message, after the name of the error's own class if the call raised it."""
    stack: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        """Describe an error in a form that can be sent to another process."""
        if isinstance(error, LostCallError):
            return cls(LostCallError, str(error), str(error), error.stack)
        bases = type(error).__mro__
        kind = next(k for k in bases if k.__module__.partition(".")[0] in ("sweep", "builtins"))
        frames = "".join(format_tb(error.__traceback__)[1:])
        return cls(kind, str(error), f"{type(error).__name__}: {error}", frames)

    def __str__(self) -> str:
        return f"{self.summary}\n{self.stack}".rstrip()


class Tried(NamedTuple):
    """A trial gives a value or a failure, and its run time."""

    value: Any
    seconds: float
    failure: Failure | None = None

    @property
    def lost(self) -> bool:
        """Return whether the call crashed or ran out of time."""
        return self.failure is not None and self.failure.kind is LostCallError


class Trials:
    """This tries and times a function in an isolated process, or here if it cannot be sent."""

    def __init__(
        self, function: Callable[..., Any], timeout_s: float | None, isolated: bool = True
    ) -> None:
        """A function that is not `isolated` is taken to be warmed up already."""
        self._here = _TimedCall(function)
        setup = functools.partial(_given, self._here)
        self._isolated = IsolatedProcess(setup, timeout_s) if isolated else None
        self._timeout_s = timeout_s
        self._warm = not isolated

    def __call__(self, name: str, *arguments: object) -> Tried:
        """Try the cell `name`. The first success may include compiling, so it is timed again."""
        tried = self._once(name, arguments)
        shortest_s, longest_s = _WORTH_REPEATING_S
        if not (self._warm or tried.failure):
            self._warm = True
            if shortest_s < tried.seconds < longest_s:
                again = self._once(name, ())
                return tried if again.failure else tried._replace(seconds=again.seconds)
        return tried

    def close(self) -> None:
        if self._isolated:
            self._isolated.close()

    def _once(self, name: str, arguments: tuple[object, ...]) -> Tried:
        notice = "A trial of the cell %s began %d s ago and has not ended."
        timer = threading.Timer(_SLOW_S, log.warning, (notice, name, _SLOW_S))
        timer.start()
        try:
            return self._anywhere(arguments)
        except LostCallError as error:
            self._warm = False
            return Tried(None, self._timeout_s or 0, Failure.of(error))
        finally:
            timer.cancel()

    def _anywhere(self, arguments: tuple[object, ...]) -> Tried:
        if self._isolated:
            try:
                tried: Tried = self._isolated(*arguments)
            except (NoProcessError, TypeError, pickle.PicklingError) as error:
                if self._timeout_s:
                    raise InputError(f"a cell's time limit cannot be kept: {error}") from None
                self.close()
                self._isolated = None
            else:
                return tried
        return self._here(*arguments)


def _given(function: Callable[..., Any]) -> AbstractContextManager[Callable[..., Any]]:
    return nullcontext(function)


class _TimedCall:
    """This times a call. Given no arguments, it repeats the last ones with their caches filled."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._arguments: tuple[object, ...] = ()

    def __call__(self, *arguments: object) -> Tried:
        self._arguments = arguments or self._arguments
        start = time.perf_counter()
        try:
            value = self._function(*self._arguments)
        except (Exception, SystemExit) as error:
            return Tried(None, time.perf_counter() - start, Failure.of(error))
        return Tried(value, time.perf_counter() - start)
