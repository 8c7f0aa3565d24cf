"""The one place where code that a study names is imported, and so run."""

import importlib
import inspect
import operator
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sweep.errors import InputError

Function = Callable[..., Any]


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


def import_function(reference: str, folder: str | None) -> Function:
    """`module:function`, sought beside the study, in the working folder and among the installed."""
    module, _, name = reference.partition(":")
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
