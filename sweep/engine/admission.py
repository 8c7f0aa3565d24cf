"""What a worker of a borrowed cluster checks before it computes, and undoes afterwards.

Such a worker may have another installation and other disks. It may also have lived for days, and
hold a module that the user has edited since.
"""

import functools
import hashlib
import importlib
import os
import socket
import sys
import tempfile
import threading
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import psutil

from sweep.engine.claims import Claim
from sweep.engine.work import Recipe, opened, release
from sweep.engine.workers import PACKAGE, own_folders, own_modules
from sweep.errors import InputError
from sweep.store import provenance

_CLOCK_SKEW_S = 60

_lock = threading.Lock()
_admitted: set[Claim] = set()
_added_folders: dict[Claim, set[str]] = {}


@dataclass(frozen=True)
class Expected:
    """What the driver runs."""

    process: tuple[str, int]
    package: str
    folders: list[str]
    modules: dict[str, str]

    @classmethod
    def here(cls) -> "Expected":
        modules = {name: _digest([file]) for name, file in own_modules().items()}
        return cls(_process(), _package_digest(), own_folders(), modules)


def inspect(expected: Expected, claim: Claim) -> dict[str, str]:
    """Refuse to work with other code or without the store. Returns this worker's versions."""
    host = socket.gethostname()
    if _package_digest() != expected.package:
        raise InputError(
            f"a worker on {host} has this version of gnss-sweep but other code, in {PACKAGE}. "
            "Install the same on the workers, and restart them."
        )
    try:
        tempfile.TemporaryFile(dir=claim.folder).close()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(
            f"a worker on {host} does not see the store {claim.store}. "
            "Put it on a file system that all workers have at that same path."
        ) from None
    except OSError as error:
        raise InputError(
            f"a worker on {host} cannot write to the store {claim.store}: {error.strerror}."
        ) from None
    return provenance.versions()


def admit(expected: Expected, claim: Claim, recipe: Recipe) -> None:
    """Before a worker's first task of a run: inspect it, and load the analysis as it is now."""
    with _lock:
        if claim in _admitted:
            return
        inspect(expected, claim)
        if _process() != expected.process:
            _forget_edited_modules(expected)
        before = set(sys.path)
        try:
            opened(claim, recipe)
        except ImportError as error:
            raise InputError(
                f"a worker on {socket.gethostname()} cannot load the analysis: {error}. "
                "Install that on the workers, or keep it on a file system that they share."
            ) from None
        finally:
            _added_folders[claim] = set(sys.path) - before
        _compare_modules(expected)
        _admitted.add(claim)


def leave(claim: Claim) -> None:
    """Give back the memory and the `sys.path` that a run took."""
    _admitted.discard(claim)
    added = _added_folders.pop(claim, set())
    sys.path[:] = [entry for entry in sys.path if entry not in added]
    release(claim)


def _forget_edited_modules(expected: Expected) -> None:
    """All go if one may be stale, as the others may hold its functions."""
    ours = {
        name: file
        for name, file in own_modules().items()
        if name in expected.modules or any(map(file.is_relative_to, expected.folders))
    }
    started = psutil.Process().create_time() - _CLOCK_SKEW_S
    if any(
        not file.exists()
        or file.stat().st_ctime > started
        or _digest([file]) != expected.modules.get(name, _digest([file]))
        for name, file in ours.items()
    ):
        for name in ours:
            sys.modules.pop(name, None)
    importlib.invalidate_caches()


def _compare_modules(expected: Expected) -> None:
    for name, file in own_modules().items():
        if name in expected.modules and _digest([file]) != expected.modules[name]:
            raise InputError(
                f"a worker on {socket.gethostname()} has another {name} than this run began with, "
                f"in {file}. Give the workers the same code."
            )


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


@functools.cache
def _package_digest() -> str:
    """As it was when first asked for, since an upgrade does not change a running process.

    Shipped workflows are inside an installed package and beside a checkout, and do not count.
    """
    files = (file for file in PACKAGE.rglob("*.py") if file.parent != PACKAGE / "workflows")
    return _digest(sorted(files))


def _digest(files: Iterable[Path]) -> str:
    """A module in an archive has no file, and counts as empty."""
    contents = (file.read_bytes() for file in files if file.is_file())
    return hashlib.sha256(b"\0".join(contents)).hexdigest()
