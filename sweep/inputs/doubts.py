"""Warnings of settings that have no effect, and of likely slips of units.

Neither is refused, as either may be meant. A class of settings lists its own in `_doubts`, and they
are given when it is first passed to a public function.
"""

import functools
import inspect
from collections.abc import Callable, Iterable
from weakref import WeakValueDictionary

from sweep.inputs.notes import note

_warned_of: WeakValueDictionary[tuple[int, str], object] = WeakValueDictionary()
_signature = functools.cache(inspect.signature)


def warn(doubts: Iterable[str]) -> None:
    for doubt in dict.fromkeys(doubts):
        note(doubt)


def warn_once(owner: object, doubts: Iterable[str]) -> None:
    """However often the same object is used, as in a loop."""
    for doubt in doubts:
        if (id(owner), doubt) not in _warned_of:
            _warned_of[id(owner), doubt] = owner
            note(doubt)


def warn_once_of(argument: object) -> None:
    for each in argument[:10] if isinstance(argument, list | tuple) else [argument]:
        if hasattr(each, "_doubts") and not inspect.isclass(each):
            warn_once(each, each._doubts())


def no_effect(why: str, owner: Callable[..., object], /, **given: object) -> list[str]:
    """A doubt for each of these arguments of a function or class that is not at its default."""
    parameters = _signature(owner).parameters
    return [
        f"{name} has no effect {why}."
        for name, value in given.items()
        if value != parameters[name].default
    ]


def idle_fields(why: str, settings: object, *names: str) -> list[str]:
    """As `no_effect`, for fields of these settings."""
    return no_effect(why, type(settings), **{name: getattr(settings, name) for name in names})


def in_radians(name: str, degrees: float, largest_rad: float = 1.0) -> list[str]:
    """For an angle that is hardly ever this small in degrees, unless it is a round one."""
    if 0 < degrees < largest_rad and degrees * 2 % 1:
        return [f"{name} is {degrees:g}°. Was it given in radians?"]
    return []
