"""This module finds the user's own code, and is the one place where such code is imported.

Importing runs code, so `import_function` does nothing unless the user has allowed it.
"""

import ast
import functools
import importlib
import importlib.util
import inspect
import operator
import pkgutil
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

from sweep.errors import InputError, SweepError

_INSTALLED = {"site-packages", "dist-packages"}
_STANDARD_LIBRARY = Path(ast.__file__).parent
_NOT_SENT = {"dask", "distributed", "__main__", "__mp_main__"}
_IMPORTERS = ("import_module", "__import__")


Function = Callable[..., Any]


class CodeNotAllowedError(SweepError):
    """Going on would run code that the user has not allowed. The message names that code."""


def describe_code(reference: str, folder: str | None) -> str:
    return f"the code {reference}" + (f" from {folder}" if folder else "")


def reference_to(function: Function) -> str:
    """Return `module:name`, with angle brackets if importing that would not give the function."""
    module, name = getattr(function, "__module__", ""), getattr(function, "__qualname__", "")
    if getattr(sys.modules.get(module), name, None) is function:
        return f"{module}:{name}"
    return f"{module}:<{name.rpartition('.')[2].strip('<>') or type(function).__name__}>"


def folder_of(function: Function) -> str | None:
    """Return the folder from which the function can be imported, or None if it cannot be."""
    if not can_be_imported(reference_to(function)):
        return None
    path = Path(inspect.getfile(sys.modules[function.__module__])).absolute()
    return str(_root_of(function.__module__, path) or path.parent)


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


class OwnModules:
    """This tells, without importing anything, which modules are the user's own.

    All are, except the standard library, this package and installed packages.
    """

    def __init__(self, home: str) -> None:
        """`home` is the function's top-level package, which is the user's even if installed."""
        self._home = home
        self._holds = functools.cache(self._look_up)

    def __contains__(self, name: str | None) -> bool:
        return self._holds(name or "__main__")

    def _look_up(self, name: str) -> bool:
        top = name.partition(".")[0]
        if top == "sweep":
            return False
        if file := source_file(name):
            return _is_own(top, file, self._home)
        return top not in sys.stdlib_module_names and not _is_installed(top)

    def sources(self, names: set[str]) -> dict[str, str]:
        """Return the code of these modules, and of all the user's modules that they import."""
        found: dict[str, str] = {}
        waiting = set(names)
        seen = set()
        while waiting:
            name = waiting.pop()
            seen.add(name)
            file = source_file(name) if name in self else None
            if file is not None:
                found[name], imported = _read(name, file)
                waiting |= imported - seen
            if (package := name.rpartition(".")[0]) and package not in seen:
                waiting.add(package)
        return found


def own_modules() -> dict[str, Path]:
    """Return the source file of each of the user's imported modules that a worker may need."""
    found = {}
    for name in list(sys.modules):
        top, file = name.partition(".")[0], _loaded_from(name)
        if file and file.suffix == ".py" and top not in _NOT_SENT and _is_own(top, file):
            found[name] = file
    # Python does not list every module that it keeps in the folder of its standard library.
    return {k: file for k, file in found.items() if not file.is_relative_to(_STANDARD_LIBRARY)}


def own_folders() -> list[str]:
    """Return the entries of `sys.path` that hold the user's imported modules, in order."""
    roots = {_root_of(name, file) for name, file in own_modules().items()}
    entries = dict.fromkeys(Path(entry).absolute() for entry in sys.path)
    return [str(folder) for folder in entries if folder in roots]


def hides_a_module(folder: Path) -> bool:
    """Return whether a user's folder has a module named like one that came from elsewhere."""
    if not _is_own("", folder) or folder.is_relative_to(_STANDARD_LIBRARY):
        return False
    names = (each.name for each in pkgutil.iter_modules([str(folder)]))
    files = {name: _loaded_from(name) for name in names if name != "__main__"}
    return any(file and _root_of(name, file) != folder for name, file in files.items())


def _is_own(top: str, path: Path, home: str | None = None) -> bool:
    """Return whether a path in the top-level package `top` is the user's own code."""
    if top == "sweep" or (
        top in sys.stdlib_module_names and path.is_relative_to(_STANDARD_LIBRARY)
    ):
        return False
    return top == home or _INSTALLED.isdisjoint(path.parts)


def _loaded_from(name: str) -> Path | None:
    """Return an imported module's file. This avoids `__getattr__`, which loads a lazy module."""
    try:
        file = object.__getattribute__(sys.modules.get(name), "__dict__").get("__file__")
    except AttributeError:
        return None
    return Path(file).absolute() if isinstance(file, str) else None


def _root_of(name: str, file: Path) -> Path | None:
    """Return the folder that must be in `sys.path` for the file to be imported by this name."""
    depth = name.count(".") + (file.stem == "__init__")
    return file.parents[depth] if depth < len(file.parents) else None


def source_file(name: str) -> Path | None:
    """Return the file that a module is imported from. A script or a notebook has none."""
    spec = None if name == "__main__" else _spec(name)
    return Path(spec.origin) if spec and spec.has_location and spec.origin else None


def absolute_name(module: str, level: int, package: str) -> str:
    """Resolve `from .module import ...` with `level` dots. Return "" if that is impossible."""
    with suppress(ImportError):
        return importlib.util.resolve_name("." * level + module, package)
    return ""


def _spec(name: str) -> ModuleSpec | None:
    package = name.rpartition(".")[0]
    with suppress(ImportError, ValueError, KeyError):
        if not package or name in sys.modules:
            return importlib.util.find_spec(name)
        parent = _spec(package)  # `find_spec` would import it.
        if parent and parent.submodule_search_locations:
            return PathFinder.find_spec(name, list(parent.submodule_search_locations))
    return None


def _is_installed(top: str) -> bool:
    """Return whether a package is installed. This serves modules that have no file of their own."""
    spec = None if top == "__main__" else _spec(top)
    places = [spec.origin or "", *(spec.submodule_search_locations or ())] if spec else []
    return any(not _INSTALLED.isdisjoint(Path(place).parts) for place in places)


def _read(name: str, file: Path) -> tuple[str, set[str]]:
    """Return a module's code without comments, docstrings or layout, and what it imports."""
    try:
        content = file.read_bytes()
    except OSError:  # The module may be in a zip file.
        return "", set()
    try:
        tree = ast.parse(content)
    except (SyntaxError, ValueError):  # It may be a compiled extension.
        return content.hex(), set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node) is not None :]
    package = name if file.stem == "__init__" else name.rpartition(".")[0]
    return ast.unparse(tree), set(filter(None, _imports(tree, package)))


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    """Yield every name that may be an imported module."""
    for node in ast.walk(tree):
        match node:
            case ast.Import(names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module, names, level):
                if base := absolute_name(module or "", level, package):
                    yield from (base, *(f"{base}.{alias.name}" for alias in names))
            case ast.Call(function, [ast.Constant(str(name)), *_]):
                if ast.unparse(function).endswith(_IMPORTERS):
                    yield absolute_name(name, 0, package)
