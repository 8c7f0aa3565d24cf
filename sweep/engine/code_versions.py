"""This module gives a user's function a version, and says how that differs from a store's.

The version is a checksum of each thing that the results can depend on. A walk starts at the
function and follows its globals, closure values and defaults, and from those any other function,
class or module of the user's. It reads bytecode, since a function typed at a prompt has no source.
It goes round twice: the first pass finds the caches and counters that the code itself fills, and
the second leaves them out. Nothing that differs from one process to the next enters a checksum.

The walk also finds random generators that the cells share. Each worker draws from its own copy of
such a generator, so the results depend on which worker had which cells.
"""

import ast
import dis
import functools
import hashlib
import inspect
import io
import logging
import random
import sys
import textwrap
from collections import defaultdict
from collections.abc import Iterator, Mapping, MutableMapping, MutableSequence, MutableSet, Set
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass, replace
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from sweep.engine.user_code import (
    Function,
    OwnModules,
    absolute_name,
    can_be_imported,
    reference_to,
    source_file,
)
from sweep.inputs.notes import listed, note
from sweep.store.algorithms import SOURCE, Algorithm

WHOLE_FUNCTION = "the function or its arguments"
RANDOM_STATE = "the random state of "
_DEEPEST = 80
_FILLED = "filled at run time"


def algorithm_of(function: Function) -> Algorithm:
    """Return the function's `version` attribute, or else a checksum of what it depends on."""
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
    """Return the top-level package that defines the function."""
    return (getattr(function, "__module__", "") or "").partition(".")[0]


def changes(stored: Algorithm, now: Algorithm, function: Function | None) -> list[str]:
    """List in words how the code differs. The list is empty if the store can tell no difference."""
    if stored.version == now.version:
        return []
    if function and not stored.parts and stored.version == _version_in_first_release(function):
        return []
    # Release 0.2.0 recorded all but the random states.
    others = {name: part for name, part in now.parts.items() if not name.startswith(RANDOM_STATE)}
    if stored.parts and stored.parts == others:
        return []
    named = {}
    if stored.parts and now.parts:
        for name in sorted(stored.parts.keys() | now.parts):
            if name not in now.parts:
                named[name] = f"{name} is no longer used"
            elif name not in stored.parts:
                named[name] = f"{name} is new"
            elif stored.parts[name] != now.parts[name]:
                named[name] = f"{name} has changed"
    precise = [text for name, text in named.items() if name != WHOLE_FUNCTION]
    return [f"algorithm version: {stored.version}, now {now.version}", *(precise or named.values())]


def sources_differ(stored: Algorithm, now: Algorithm) -> bool:
    """Return whether source files differ.

    A worker's values may differ from the driver's harmlessly.
    """
    if not stored.parts or not now.parts:
        return stored.version != now.version
    shared = stored.parts.keys() & now.parts
    return any(stored.parts[name] != now.parts[name] for name in shared if name.startswith(SOURCE))


def _version_in_first_release(function: Function) -> str:
    """Return what release 0.1.0 stored: a checksum of the module, or of a script's function."""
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


Action = Literal["read", "assign", "add"]

_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_FAST")
_PARTS = ("_ATTR", "_SUBSCR", "_SLICE")
_FILLING_METHODS = frozenset(
    {"add", "append", "appendleft", "clear", "discard", "extend", "insert", "move_to_end"}
    | {"pop", "popitem", "popleft", "remove", "setdefault", "update"}
)


@dataclass(frozen=True)
class Use:
    """A use is a variable with the attributes or constant keys after it, as in `self.seen["n"]`."""

    path: tuple[str, ...]
    is_global: bool
    action: Action
    """To "add" is to call a method that would change a list, a set or a dictionary."""


def instructions(code: CodeType) -> list[object]:
    """Return the bytecode without line numbers, docstrings or anything else that layout changes."""
    real = [each for each in dis.get_instructions(code) if each.opname != "NOP"]
    listed: list[object] = []
    for each in real:
        argument = each.argval
        if isinstance(argument, CodeType):
            argument = instructions(argument)
        elif each.opcode in dis.hasjrel:
            argument = sum(other.offset < argument for other in real)
        elif each.opname == "KW_NAMES":
            argument = code.co_consts[each.arg or 0]
        listed.append((each.opname, argument))
    return listed


def imports(code: CodeType) -> Iterator[tuple[str, int, tuple[str, ...]]]:
    """Yield the module, the number of dots before it and the names of each import in a function."""
    for block in _blocks(code):
        steps = [each for each in dis.get_instructions(block) if each.opname != "EXTENDED_ARG"]
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                yield step.argval, level.argval, names.argval or ()


def called_names(code: CodeType) -> set[str]:
    """Return the last name before each call, as `seed` in `np.random.seed(1)`."""
    called = set()
    for block in _blocks(code):
        names: dict[tuple[int | None, int | None], str] = {}
        for step in dis.get_instructions(block):
            if step.opname.startswith((*_LOADS, "LOAD_ATTR", "LOAD_METHOD")):
                names[_start(step)] = str(step.argval)
            elif step.opname.startswith("CALL") and _start(step) in names:
                called.add(names[_start(step)])
    return called


def keywords(code: CodeType) -> set[str]:
    """Return the names of the keyword arguments in all calls, with any other tuples of text."""
    tuples = (each for block in _blocks(code) for each in block.co_consts if type(each) is tuple)
    return {name for each in tuples for name in each if isinstance(name, str)}


def uses(code: CodeType) -> Iterator[Use]:
    """Yield each use of a variable in a function, and in the functions that it defines."""
    for block in _blocks(code):
        steps = list(dis.get_instructions(block))
        for index, step in enumerate(steps):
            is_global = step.opname.endswith(("GLOBAL", "NAME"))
            if step.opname == "STORE_GLOBAL" or (
                step.opname == "STORE_DEREF" and step.argval in code.co_freevars
            ):
                yield Use((step.argval,), is_global, "assign")
            elif step.opname.startswith(_LOADS):
                names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
                path, action = _follow(steps, index)
                yield Use((names[-1], *path), is_global, action)


def _follow(steps: list[dis.Instruction], index: int) -> tuple[list[str], Action]:
    """Return the attributes and keys that follow a variable, and what is done to the last.

    The steps that act on a variable are those whose source text starts where its own does.
    """
    path: list[str] = []
    named = True
    for before, step in zip(steps[index:], steps[index + 1 :], strict=False):
        if _start(step) != _start(steps[index]):
            continue
        if step.opname.startswith((*_LOADS, "CALL")):
            break
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD") and step.argval in _FILLING_METHODS:
            return path, "add"
        if step.opname.endswith(("_ATTR", "_METHOD")):
            path += [step.argval] * named
        elif before.opname == "LOAD_CONST" and isinstance(before.argval, str):
            path += [before.argval] * (named and step.opname.endswith(("SUBSCR", "COPY")))
        elif step.opname == "BINARY_SUBSCR":
            named = False
        if step.opname.startswith(("STORE_", "DELETE_")) and step.opname.endswith(_PARTS):
            # `a.b += 1` reads b before it stores it.
            return list(dict.fromkeys(path)), "assign"
    return path, "read"


def _start(step: dis.Instruction) -> tuple[int | None, int | None]:
    where = step.positions or dis.Positions()
    return where.lineno, where.col_offset


def _blocks(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _blocks(constant)


Slot = tuple[int, object]
"""A slot holds a value. It is given by the `id` of its owner, and its name or key there."""

NOWHERE: Slot = (0, None)


class Caches:
    """This collects the slots that code fills as it runs, such as caches and counters."""

    def __init__(self) -> None:
        self.slots: set[Slot] = set()
        self._followed: set[tuple[int, FunctionType]] = set()

    def note(self, use: Use, slot: Slot, value: object) -> None:
        """Follow a use from its variable, which is in `slot` and has `value`."""
        for name in use.path[1:]:
            member = inspect.getattr_static(type(value), name, None)
            self.note_method(getattr(member, "fget", member), value)
            slot = id(value), name
            if isinstance(value, dict):
                value = value.get(name)
            else:
                value = inspect.getattr_static(value, name, None)
        is_collection = isinstance(value, MutableMapping | MutableSequence | MutableSet)
        if slot != NOWHERE and (use.action == "assign" or (use.action == "add" and is_collection)):
            self.slots.add(slot)

    def note_method(self, method: object, owner: object) -> None:
        """Note what a method fills in its object, directly or through other methods."""
        if isinstance(method, FunctionType) and (id(owner), method) not in self._followed:
            self._followed.add((id(owner), method))
            for use in uses(method.__code__):
                if use.path[:1] == method.__code__.co_varnames[:1]:
                    self.note(use, NOWHERE, owner)


# These change by being used, so only their type counts.
_STATEFUL = (Iterator, io.IOBase, logging.Logger, random.Random, np.random.RandomState)
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, np.generic, np.dtype)


def checksum(*texts: str | bytes) -> str:
    content = b"\0".join(
        text if isinstance(text, bytes) else ascii(text).encode() for text in texts
    )
    return hashlib.sha256(content).hexdigest()[:16]


def _simple_text(value: object) -> str | None:
    """Return the text of a value that has no other values within it, or else None."""
    if isinstance(value, PurePath):
        return str(value)
    if isinstance(value, np.generic):
        return f"{value.dtype} {value.item()!r}"
    if isinstance(value, _PLAIN):
        return repr(value)
    if isinstance(value, np.ndarray) and value.dtype.kind not in "OT":
        mask = np.ma.getmask(value).tobytes()
        return checksum(f"{value.dtype} {value.shape}", value.tobytes(), mask)
    return type(value).__name__ if isinstance(value, _STATEFUL) else None


def attributes(value: object) -> dict[str, Any]:
    """Return an instance's attributes, without its cached properties."""
    kind = type(value)
    slots = (name for base in kind.__mro__ for name in vars(base).get("__slots__", ()))
    found = {name: getattr(value, name, None) for name in slots if not name.startswith("__")}
    return {
        name: each
        for name, each in {**found, **getattr(value, "__dict__", {})}.items()
        if not isinstance(getattr(kind, name, None), functools.cached_property)
    }


def content(value: object) -> object:
    """Return what a library's object holds as simpler values, or None if it does not say."""
    if isinstance(value, np.ndarray):
        return value.tolist()
    if isinstance(value, pd.DataFrame):
        return [value.index, *value.items()]
    if isinstance(value, pd.Series):
        return value.index, value.to_numpy()
    if isinstance(value, pd.Index):
        return value.to_numpy()
    if isinstance(value, xr.DataArray | xr.Dataset):
        return value.to_dict(data="array")
    if isinstance(value, np.random.Generator):  # Its state moves on with each draw.
        return getattr(value.bit_generator.seed_seq, "entropy", None)
    if isinstance(value, Mapping):
        return dict(value) if type(value).__module__ != "os" else None
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # Pickling runs the library's own code, which may raise anything.
        return None
    if isinstance(reduced, str):
        return reduced
    parts: list[Any] = [list(each) if isinstance(each, Iterator) else each for each in reduced[1:]]
    if unset := _unset_later_fields(value):
        parts[1] = {name: each for name, each in parts[1].items() if name not in unset}
    return parts


def _unset_later_fields(value: object) -> set[str]:
    """Return the fields that a dataclass gained after a release, and that have their defaults."""
    return {
        each.name
        for each in (fields(value) if is_dataclass(value) else ())
        if each.metadata.get("added_later") and getattr(value, each.name) == each.default
    }


GENERATORS = (np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random)

_NUMPY: Any = inspect.getattr_static(np.random, "rand").__self__
_PYTHON: Any = inspect.getattr_static(random, "random").__self__
_RESETS = {"seed", "set_state", "setstate"}


class SharedGenerators:
    """This collects the random generators that a walk through a function meets."""

    def __init__(self) -> None:
        self._found: list[tuple[str, Any, bool]] = []
        self._called: set[str] = set()
        self._keywords: set[str] = set()

    def note(self, label: str, generator: object, in_distribution: bool = False) -> None:
        """Note a generator. A distribution of scipy holds one even if nothing draws from it."""
        if not isinstance(generator, random.SystemRandom):
            self._found.append((label, generator, in_distribution))

    def note_function(self, function: FunctionType) -> None:
        """Note what it calls, and its draws from the generators of `numpy.random` and `random`."""
        code = function.__code__
        if function.__name__ != "__init__":
            self._called |= called_names(code)
            self._keywords |= keywords(code)
        imported = {module.partition(".")[0] for module, _, _ in imports(code)}
        for use in uses(code):
            first, *rest = use.path
            module = "numpy" if first == "np" else first
            value = sys.modules.get(module) if module in imported else None
            value = function.__globals__.get(first) if use.is_global else value
            while rest and isinstance(value, ModuleType):
                value = vars(value).get(rest.pop(0))
            owner = getattr(value, "__self__", None) if inspect.isroutine(value) else None
            if owner is _NUMPY or owner is _PYTHON:
                self.note("", owner)

    def names(self) -> list[str]:
        """Return, in words, where the function takes random numbers from."""
        return list(dict.fromkeys(label for label, _ in self._drawn_from()))

    def states(self) -> dict[str, str]:
        """Return a checksum for each seed that the rest of the function's identity lacks."""
        states: dict[str, str] = {}
        for label, generator in self._drawn_from():
            if state := _state(generator):
                states[label] = checksum(states.get(label, ""), state)
        return states

    def _drawn_from(self) -> list[tuple[str, Any]]:
        """Return the generators in use. Code that seeds one is taken to do so for each cell."""
        samples = "rvs" in self._called and "random_state" not in self._keywords
        found = [(label, each) for label, each, held in self._found if samples or not held]
        if samples and not self._found:
            found.append(("", _NUMPY))
        names = {id(_NUMPY): "numpy.random", id(_PYTHON): "the module random"}
        return [
            (names.get(id(each), label), each)
            for label, each in found
            if isinstance(each, np.random.Generator) or not self._called & _RESETS
        ]


def _state(generator: Any) -> str:
    """Return a generator's seed as text, or its state if it does not remember its seed."""
    if isinstance(generator, np.random.Generator):
        generator = generator.bit_generator
    if isinstance(generator, np.random.BitGenerator):
        seeds: Any = generator.seed_seq
        origin = (seeds.entropy, seeds.spawn_key) if seeds else generator.state
        return f"{type(generator).__name__} {origin}"
    if isinstance(generator, random.Random):
        # Libraries draw from Python's own generator, and it does not tell whether it was seeded.
        return "" if generator is _PYTHON else str(generator.getstate())
    if generator is _NUMPY and generator._bit_generator.seed_seq is not None:
        return ""  # It was never seeded, and differs in each process.
    state = generator.get_state(legacy=False)["state"]
    return str({name: np.asarray(each).tolist() for name, each in state.items()})


def parts_of(function: object, home: str) -> dict[str, str]:
    """Return a checksum for each part, by names such as "module helper" or "global SCALE"."""
    own = OwnModules(home)
    walk, whole = _second_walk(function, own)
    parts = {WHOLE_FUNCTION: whole}
    parts |= {name: checksum(*sorted(found)) for name, found in walk.parts.items()}
    parts |= {SOURCE + name: checksum(text) for name, text in own.sources(walk.modules).items()}
    parts |= {RANDOM_STATE + name: state for name, state in walk.generators.states().items()}
    return dict(sorted(parts.items()))


def shared_generators(function: object, home: str) -> list[str]:
    """Return the names of the random generators that all of a function's cells draw from."""
    return _second_walk(function, OwnModules(home))[0].generators.names()


def _second_walk(function: object, own: OwnModules) -> tuple["_Walk", str]:
    """Walk a function with its caches left out, and return the walk and the whole checksum."""
    first = _Walk(own, set())
    first.describe(function)
    walk = _Walk(own, first.caches.slots)
    return walk, walk.describe(function)


class _Walk:
    """This is one pass through everything that a function refers to."""

    def __init__(self, own: OwnModules, left_out: set[Slot]) -> None:
        self.parts = defaultdict[str, set[str]](set)
        self.modules: set[str] = set()
        self.caches = Caches()
        self._own = own
        self._left_out = left_out
        self._seen: dict[int, tuple[object, str]] = {}
        self._depth = 0
        self._folder = ""
        self.generators = SharedGenerators()
        self._label = "an argument"
        self._in_distribution = False

    def describe(self, value: object) -> str:
        """Return a text or checksum that changes whenever the value does."""
        if isinstance(value, GENERATORS):
            self.generators.note(self._label, value, self._in_distribution)
        if (text := _simple_text(value)) is not None:
            # A path built from `__file__` stays the same path when the project is moved.
            return text.replace(self._folder, "") if self._folder else text
        if id(value) not in self._seen and self._depth < _DEEPEST:
            self._seen[id(value)] = value, "itself"  # Holding it keeps its id from being reused.
            self._depth += 1
            self._seen[id(value)] = value, checksum(*self._pieces(value))
            self._depth -= 1
        return self._seen.get(id(value), (value, "too deep"))[1]

    def _pieces(self, value: Any) -> list[str]:
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
            return [value.__name__]
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, MethodType):
            self.caches.note_method(value.__func__, value.__self__)
            return [self.describe(value.__func__), self.describe(value.__self__)]
        if isinstance(value, functools.partial):
            self._note_keywords(value)
            return [self.describe(each) for each in (value.func, value.args, value.keywords)]
        if isinstance(value, property):
            return [self.describe(value.fget)]
        if isinstance(value, functools.cached_property):
            return [self.describe(value.func)]
        if type(value).__module__ in self._own:
            return self._instance(value)
        if inspect.getattr_static(value, "__wrapped__", None) is not None:
            return [self.describe(value.__wrapped__)]  # A cache, numba or staticmethod wraps it.
        outer = self._in_distribution
        self._in_distribution = outer or hasattr(type(value), "rvs")
        pieces = [type(value).__name__, *self._items(value)]
        self._in_distribution = outer
        return pieces

    def _items(self, value: Any) -> list[str]:
        if isinstance(value, dict):
            keyed = sorted(((self.describe(key), key) for key in value), key=lambda pair: pair[0])
            kept = [(text, key) for text, key in keyed if (id(value), key) not in self._left_out]
            return [f"{text}: {self.describe(value[key])}" for text, key in kept]
        if isinstance(value, Set):
            return sorted(map(self.describe, value))
        if isinstance(value, list | tuple):
            return list(map(self.describe, value))
        return [self.describe(content(value))]

    def _instance(self, value: Any) -> list[str]:
        if callable(value):
            self.caches.note_method(type(value).__call__, value)
        pieces = [self.describe(type(value))]
        pieces += self._attributes(value, type(value).__name__, attributes(value))
        return pieces + (self._items(value) if isinstance(value, dict | Set | list | tuple) else [])

    def _class(self, kind: type) -> list[str]:
        if kind.__module__ not in self._own:
            return [kind.__qualname__]
        if "<locals>" not in kind.__qualname__:
            self.modules.add(kind.__module__)
        pieces = [kind.__name__, *map(self.describe, kind.__bases__)]
        members = {
            name: each
            for name, each in vars(kind).items()
            if isinstance(each, FunctionType)
            or not (name.startswith(("__", "_abc_")) or inspect.ismemberdescriptor(each))
        }
        return pieces + self._attributes(kind, kind.__name__, members)

    def _attributes(self, owner: object, title: str, members: Mapping[str, object]) -> list[str]:
        """Describe members. A cache may not exist at first, so even its name is left out."""
        return [
            self._part(f"attribute {name} of {title}", (id(owner), name), members[name])
            for name in sorted(members)
            if (id(owner), name) not in self._left_out
        ]

    def _note_keywords(self, partial: functools.partial[Any]) -> None:
        if isinstance(partial.func, FunctionType):
            for use in uses(partial.func.__code__):
                name = use.path[0]
                if not use.is_global and name in partial.keywords:
                    self.caches.note(use, (id(partial.keywords), name), partial.keywords[name])

    def _function(self, function: FunctionType) -> list[str]:
        module = function.__globals__.get("__name__") or "__main__"
        name = function.__qualname__.rpartition("<locals>.")[2]
        if module not in self._own:  # A library's decorator may hold a function of the user's.
            return [name, self.describe(getattr(function, "__wrapped__", None))]
        self.generators.note_function(function)
        pieces = [name]
        file = source_file(module)
        if file and "<locals>" not in function.__qualname__:
            self.modules.add(module)
        if not file or "<" in function.__qualname__:
            code = instructions(function.__code__)
            pieces.append(self._part(f"function {name}", NOWHERE, code))
        package = function.__globals__.get("__package__") or ""
        for imported, level, names in imports(function.__code__):
            if base := absolute_name(imported, level, package):
                self.modules |= {base, *(f"{base}.{each}" for each in names)}

        outer = self._folder
        script = function.__globals__.get("__file__")
        self._folder = str(Path(script).parent).rstrip("./") if script else ""
        variables = _variables(function)
        for variable, (kind, slot, value) in variables.items():
            pieces.append(self._part(f"{kind} {variable} of {name}", slot, value))
        for use in uses(function.__code__):
            if use.is_global:
                pieces += self._global(function.__globals__, use)
            elif use.path[0] in variables:
                self.caches.note(use, *variables[use.path[0]][1:])
        self._folder = outer
        return pieces + self._attributes(function, name, vars(function))

    def _global(self, space: Mapping[str, Any], use: Use) -> list[str]:
        """Describe a global.

        `helper.SCALE` is followed into the user's module, since its value may not be in the source.
        """
        name, *rest = use.path
        pieces = []
        while (
            rest and isinstance(space.get(name), ModuleType) and space[name].__name__ in self._own
        ):
            pieces.append(self.describe(space[name]))
            space = vars(space[name])
            name = rest.pop(0)
        value = space.get(name)
        self.caches.note(replace(use, path=(name, *rest)), (id(space), name), value)
        # Whether a submodule is there yet depends on what has been imported.
        if name.startswith("__") or (pieces and (value is None or isinstance(value, ModuleType))):
            return pieces
        module = space.get("__name__", "__main__")
        label = f"global {name}" + f" of {module}" * (module != "__main__")
        return [*pieces, self._part(label, (id(space), name), value)]

    def _part(self, label: str, slot: Slot, value: object) -> str:
        """Describe a named value and record it as a part. Functions and modules have their own."""
        outer, self._label = self._label, label
        found = _FILLED if slot in self._left_out else self.describe(value)
        self._label = outer
        if not isinstance(value, FunctionType | ModuleType | type) and found != _FILLED:
            self.parts[label].add(found)
        return f"{label} {found}"


def _variables(function: FunctionType) -> dict[str, tuple[str, Slot, object]]:
    """Return the kind, slot and value of each closure value and default."""
    code = function.__code__
    positional = reversed(code.co_varnames[: code.co_argcount])
    defaults = dict(zip(positional, reversed(function.__defaults__ or ()), strict=False))
    found: dict[str, tuple[str, Slot, object]] = {
        name: ("default", (id(function), name), value)
        for name, value in (defaults | (function.__kwdefaults__ or {})).items()
    }
    for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # It has no value yet.
            found[name] = ("closure value", (id(cell), None), cell.cell_contents)
    return found
