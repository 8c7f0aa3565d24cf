"""Where workers find code, so that they import what the driver did."""

import os
import pkgutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

PACKAGE = Path(__file__).parents[1]

_SAFE_PATH = "PYTHONSAFEPATH"
_INSTALLED = {"site-packages", "dist-packages"}
_PLATFORM = {"sweep", "dask", "distributed", "__main__", "__mp_main__"}
_STANDARD_LIBRARY = Path(os.__file__).parent


def own_modules() -> dict[str, Path]:
    """The source of each of the user's modules that this process has imported, by name."""
    files = {name: _file_of(name) for name in list(sys.modules)}
    return {
        name: file
        for name, file in files.items()
        if file
        and file.suffix == ".py"
        and name.partition(".")[0] not in _PLATFORM
        and _is_own(file)
    }


def own_folders() -> list[str]:
    """The entries of `sys.path` from which those came, in its order."""
    roots = {root for name, file in own_modules().items() if (root := _root_of(name, file))}
    return [str(folder) for folder in dict.fromkeys(map(_absolute, sys.path)) if folder in roots]


def add_folders(folders: Iterable[str]) -> None:
    sys.path[:0] = [folder for folder in folders if folder not in sys.path]


@contextmanager
def namesakes_last() -> Iterator[None]:
    """Workers started meanwhile inherit a `sys.path` in which no file hides a module in use.

    The folder of an analysis goes first in `sys.path`. A `sweep.py` or `signal.py` in it does not
    trouble the driver, which has imported the real ones by then, but a new process would take it.
    """
    hiding = [entry for entry in sys.path if _hides_a_module(_absolute(entry))]
    with ExitStack() as stack:
        if hiding:
            stack.callback(sys.path.__setitem__, slice(None), list(sys.path))
            others = [entry for entry in sys.path if entry not in hiding]
            sys.path[:] = [*others, str(PACKAGE.parent), *hiding]
        # Until it is handed `sys.path`, a new process looks in the working folder first.
        if _hides_a_module(Path.cwd()) and _SAFE_PATH not in os.environ:
            os.environ[_SAFE_PATH] = "1"
            stack.callback(os.environ.pop, _SAFE_PATH)
        yield


def _hides_a_module(folder: Path) -> bool:
    names = [each.name for each in pkgutil.iter_modules([str(folder)])] if _is_own(folder) else []
    files = {name: _file_of(name) for name in names if name != "__main__"}
    return any(file and _root_of(name, file) != folder for name, file in files.items())


def _file_of(name: str) -> Path | None:
    """Looks past `__getattr__`, with which a lazy module would load itself."""
    try:
        file = object.__getattribute__(sys.modules.get(name), "__dict__").get("__file__")
    except AttributeError:
        return None
    return _absolute(file) if isinstance(file, str) else None


def _root_of(name: str, file: Path) -> Path | None:
    depth = name.count(".") + (file.stem == "__init__")
    return file.parents[depth] if depth < len(file.parents) else None


def _is_own(path: Path) -> bool:
    return _INSTALLED.isdisjoint(path.parts) and not path.is_relative_to(_STANDARD_LIBRARY)


def _absolute(entry: str) -> Path:
    return Path(entry).absolute()
