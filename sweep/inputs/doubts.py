"""Warnings of settings that have no effect, and of likely slips of units.

Neither is refused, as either may be meant. A class of settings lists its own in `_doubts`, and they
are given when it is first passed to a public function.
"""

import inspect
from collections.abc import Callable, Iterable
from weakref import WeakValueDictionary

from sweep.inputs.notes import note

_warned_of: WeakValueDictionary[int, object] = WeakValueDictionary()


def warn(doubts: Iterable[str]) -> None:
    for doubt in dict.fromkeys(doubts):
        note(doubt)


def warn_once_of(argument: object) -> None:
    for each in argument[:10] if isinstance(argument, list | tuple) else [argument]:
        if hasattr(each, "_doubts") and not inspect.isclass(each) and id(each) not in _warned_of:
            _warned_of[id(each)] = each
            warn(each._doubts())


def no_effect(why: str, owner: Callable[..., object], /, **given: object) -> list[str]:
    """A doubt for each of these arguments of a function or class that is not at its default."""
    parameters = inspect.signature(owner).parameters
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
