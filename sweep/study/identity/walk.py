"""A checksum for each thing that a function's results can depend on.

From the function, the walk follows its globals, closure values and defaults, and from those any
other function, class or module of the user's. It goes round twice. The first time finds the caches
and counters that the code itself fills, and the second leaves them out.
"""

import functools
import inspect
from collections import defaultdict
from collections.abc import Mapping, Set
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any

from sweep.engine.algorithms import SOURCE
from sweep.study.identity import bytecode, values
from sweep.study.identity.caches import NOWHERE, Caches, Slot
from sweep.study.identity.modules import OwnModules, absolute_name, source_file
from sweep.study.identity.randomness import GENERATORS, SharedGenerators
from sweep.study.identity.values import checksum

WHOLE = "the function or its arguments"
RANDOM_STATE = "the random state of "
_DEEPEST = 80
_FILLED = "filled at run time"


def parts_of(function: object, home: str) -> dict[str, str]:
    """Checksums by names for people, such as "module helper" or "global SCALE"."""
    own = OwnModules(home)
    walk, whole = _second_walk(function, own)
    parts = {WHOLE: whole}
    parts |= {name: checksum(*sorted(found)) for name, found in walk.parts.items()}
    parts |= {SOURCE + name: checksum(text) for name, text in own.sources(walk.modules).items()}
    parts |= {RANDOM_STATE + name: state for name, state in walk.generators.states().items()}
    return dict(sorted(parts.items()))


def shared_generators(function: object, home: str) -> list[str]:
    """Return the names of the random generators that all of a function's cells draw from."""
    return _second_walk(function, OwnModules(home))[0].generators.names()


def _second_walk(function: object, own: OwnModules) -> tuple["_Walk", str]:
    first = _Walk(own, set())
    first.describe(function)
    walk = _Walk(own, first.caches.slots)
    return walk, walk.describe(function)


class _Walk:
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
        if isinstance(value, GENERATORS):
            self.generators.note(self._label, value, self._in_distribution)
        if (text := values.as_text(value)) is not None:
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
            return [self.describe(value.__wrapped__)]  # By a cache, by numba, as a static method.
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
        return [self.describe(values.content(value))]

    def _instance(self, value: Any) -> list[str]:
        if callable(value):
            self.caches.note_method(type(value).__call__, value)
        pieces = [self.describe(type(value))]
        pieces += self._attributes(value, type(value).__name__, values.attributes(value))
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
        """One that is filled may not be there at first, so even its name is left out."""
        return [
            self._part(f"attribute {name} of {title}", (id(owner), name), members[name])
            for name in sorted(members)
            if (id(owner), name) not in self._left_out
        ]

    def _note_keywords(self, partial: functools.partial[Any]) -> None:
        if isinstance(partial.func, FunctionType):
            for use in bytecode.uses(partial.func.__code__):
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
            code = bytecode.instructions(function.__code__)
            pieces.append(self._part(f"function {name}", NOWHERE, code))
        package = function.__globals__.get("__package__") or ""
        for imported, level, names in bytecode.imports(function.__code__):
            if base := absolute_name(imported, level, package):
                self.modules |= {base, *(f"{base}.{each}" for each in names)}

        outer = self._folder
        script = function.__globals__.get("__file__")
        self._folder = str(Path(script).parent).rstrip("./") if script else ""
        variables = _variables(function)
        for variable, (kind, slot, value) in variables.items():
            pieces.append(self._part(f"{kind} {variable} of {name}", slot, value))
        for use in bytecode.uses(function.__code__):
            if use.is_global:
                pieces += self._global(function.__globals__, use)
            elif use.path[0] in variables:
                self.caches.note(use, *variables[use.path[0]][1:])
        self._folder = outer
        return pieces + self._attributes(function, name, vars(function))

    def _global(self, space: Mapping[str, Any], use: bytecode.Use) -> list[str]:
        """Follows `helper.SCALE` into the user's module, whose values may not be in its source."""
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
        """Describes a named value. Functions and modules have parts of their own."""
        outer, self._label = self._label, label
        found = _FILLED if slot in self._left_out else self.describe(value)
        self._label = outer
        if not isinstance(value, FunctionType | ModuleType | type) and found != _FILLED:
            self.parts[label].add(found)
        return f"{label} {found}"


def _variables(function: FunctionType) -> dict[str, tuple[str, Slot, object]]:
    """The kind, slot and value of each closure value and default."""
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
