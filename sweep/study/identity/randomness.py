"""The random generators that a function shares between its cells.

Each worker draws from its own copy of such a generator, so the results depend on which worker had
which cells, and the workers may all draw the same numbers.
"""

import inspect
import random
import sys
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from sweep.study.identity import bytecode
from sweep.study.identity.values import checksum

GENERATORS = (np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random)

_NUMPY: Any = inspect.getattr_static(np.random, "rand").__self__
_PYTHON: Any = inspect.getattr_static(random, "random").__self__
_RESETS = {"seed", "set_state", "setstate"}


class SharedGenerators:
    """Collects the generators that a walk through a function meets."""

    def __init__(self) -> None:
        self._found: list[tuple[str, Any, bool]] = []
        self._called: set[str] = set()
        self._keywords: set[str] = set()

    def note(self, label: str, generator: object, in_distribution: bool = False) -> None:
        """A distribution of scipy holds a generator even if nothing is ever drawn from it."""
        if not isinstance(generator, random.SystemRandom):
            self._found.append((label, generator, in_distribution))

    def note_function(self, function: FunctionType) -> None:
        """Note what it calls, and its draws from the generators of `numpy.random` and `random`."""
        code = function.__code__
        if function.__name__ != "__init__":
            self._called |= bytecode.called_names(code)
            self._keywords |= bytecode.keywords(code)
        imported = {module.partition(".")[0] for module, _, _ in bytecode.imports(code)}
        for use in bytecode.uses(code):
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
        """Code that seeds a generator itself is taken to do so for each cell."""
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
    """The older generators do not remember their seed, so their present state stands for it."""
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
