"""The version of a user's analysis, and how it differs from a store's."""

import ast
import functools
import hashlib
import inspect
import textwrap
from contextlib import suppress

from sweep.engine.code_checksums import RANDOM_STATE, WHOLE, checksum, parts_of, shared_generators
from sweep.engine.user_code import Function, can_be_imported, reference_to
from sweep.inputs.notes import listed, note
from sweep.store.algorithms import SOURCE, Algorithm


def algorithm_of(function: Function) -> Algorithm:
    """The function's `version` attribute, or else a checksum of what it is seen to depend on."""
    if hasattr(function, "version"):
        return Algorithm(str(function.version))
    inner = function
    while isinstance(inner, functools.partial) and not hasattr(inner, "version"):
        inner = inner.func
    subject: object = function
    if isinstance(function, functools.partial) and hasattr(inner, "version"):
        subject = (str(inner.version), function.args, function.keywords)
    parts = parts_of(subject, _home(inner))
    return Algorithm(f"code {checksum(*map(str, parts.items()))}", parts)


def warn_of_shared_generators(function: Function) -> None:
    inner = function
    while isinstance(inner, functools.partial):
        inner = inner.func
    # A `version` is also the way out for a function whose values cannot be examined.
    with suppress(Exception):
        if names := shared_generators(function, _home(inner)):
            note(
                f"The function draws random numbers from a generator that its cells share "
                f"({listed(names)}). Each worker has its own copy, so cells may repeat each "
                "other's draws, and a seed does not reproduce the results. Make a generator in the "
                "function, as np.random.default_rng([seed, run]) does, or in a study use cell.rng."
            )


def _home(function: Function) -> str:
    return (getattr(function, "__module__", "") or "").partition(".")[0]


def changes(stored: Algorithm, now: Algorithm, function: Function | None) -> list[str]:
    """What differs, in words. Nothing if it is the same code, as far as the store can tell."""
    if stored.version == now.version:
        return []
    if function and not stored.parts and stored.version == _version_in_first_release(function):
        return []
    # Release 0.2.0 recorded all but the random states.
    others = {name: part for name, part in now.parts.items() if not name.startswith(RANDOM_STATE)}
    if stored.parts and stored.parts == others:
        return []
    named = []
    if stored.parts and now.parts:
        for name in sorted(stored.parts.keys() | now.parts):
            if name not in now.parts:
                named.append(f"{name} is no longer used")
            elif name not in stored.parts:
                named.append(f"{name} is new")
            elif stored.parts[name] != now.parts[name]:
                named.append(f"{name} has changed")
    precise = [each for each in named if not each.startswith(WHOLE)]
    return [f"algorithm version: {stored.version}, now {now.version}", *(precise or named)]


def sources_differ(stored: Algorithm, now: Algorithm) -> bool:
    """For a worker, whose values may differ from the driver's in ways that mean nothing."""
    if not stored.parts or not now.parts:
        return stored.version != now.version
    shared = stored.parts.keys() & now.parts
    return any(stored.parts[name] != now.parts[name] for name in shared if name.startswith(SOURCE))


def _version_in_first_release(function: Function) -> str:
    """What release 0.1.0 stored: a checksum of the function's module, or of a script's function."""
    if hasattr(function, "version"):
        return str(function.version)
    if isinstance(function, functools.partial):
        inner = _version_in_first_release(function.func)
        return f"{inner} with {function.args} {function.keywords}"
    whole = can_be_imported(reference_to(function))
    code = getattr(function, "__code__", None)
    text = f"{code.co_code.hex()} {code.co_names}" if code else reference_to(function)
    with suppress(OSError, TypeError, SyntaxError):
        source = inspect.getsource((inspect.getmodule(function) if whole else None) or function)
        text = ast.unparse(ast.parse(textwrap.dedent(source)))
    return f"code {hashlib.sha256(text.encode()).hexdigest()[:16]}"
