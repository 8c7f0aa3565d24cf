"""The places that code fills as it runs, such as caches and counters."""

import inspect
from collections.abc import MutableMapping, MutableSequence, MutableSet
from types import FunctionType

from sweep.study.identity.bytecode import Use, uses

Slot = tuple[int, object]
"""A place that holds a value: the `id` of its owner, and its name or key there."""

NOWHERE: Slot = (0, None)


class Caches:
    """Collects the slots that are filled, as it is shown each use of a variable."""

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
        """What a method fills in its object, itself or through other methods."""
        if isinstance(method, FunctionType) and (id(owner), method) not in self._followed:
            self._followed.add((id(owner), method))
            for use in uses(method.__code__):
                if use.path[:1] == method.__code__.co_varnames[:1]:
                    self.note(use, NOWHERE, owner)
