"""The one place where code that a study or a store names is imported, and so run.

`import_function` is the gate: it does nothing unless its caller has the user's leave to run code.
"""

import importlib
import inspect
import operator
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sweep.errors import InputError, SweepError

Function = Callable[..., Any]


class CodeNotAllowedError(SweepError):
    """Going on would run code that the user has not allowed. The message names that code."""


def describe_code(reference: str, folder: str | None) -> str:
    return f"the code {reference}" + (f" from {folder}" if folder else "")


def reference_to(function: Function) -> str:
    """`module:name`, with angle brackets if importing that would not give the function."""
    module, name = getattr(function, "__module__", ""), getattr(function, "__qualname__", "")
    if getattr(sys.modules.get(module), name, None) is function:
        return f"{module}:{name}"
    return f"{module}:<{name.rpartition('.')[2].strip('<>') or type(function).__name__}>"


def folder_of(function: Function) -> str | None:
    """Where the function can be imported from, if it can."""
    if not can_be_imported(reference_to(function)):
        return None
    path = Path(inspect.getfile(sys.modules[function.__module__])).absolute()
    return str(path.parents[function.__module__.count(".") + (path.stem == "__init__")])


def import_function(reference: str, folder: str | None, *, run_code: bool) -> Function:
    """Import `module:function` from the folder, the working folder or the installed packages."""
    if not run_code:
        raise CodeNotAllowedError(describe_code(reference, folder))
    module, _, name = reference.partition(":")
    if not module or not name:
        raise InputError(f'{reference!r} does not name a function as "module:function".')
    if not can_be_imported(reference):
        raise InputError(
            f"{reference} was passed from Python and cannot be imported. Pass it again."
        )
    for place in (str(Path.cwd()), folder):
        if place and place not in sys.path:
            sys.path.insert(0, place)
    importlib.invalidate_caches()
    try:
        function: Function = operator.attrgetter(name)(importlib.import_module(module))
    except Exception as error:
        raise InputError(
            f"cannot load the analysis {reference}: {type(error).__name__}: {error}"
        ) from error
    if not callable(function):
        raise InputError(f"the analysis {reference} is not a function.")
    return function


def can_be_imported(reference: str) -> bool:
    return not reference.startswith("__main__:") and "<" not in reference
