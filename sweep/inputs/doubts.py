"""Warnings of settings that have no effect, and of likely slips of units.

Neither is refused, as either may be meant. A class of settings lists its own in `_doubts`, and they
are given when it is first passed to a public function.
"""

import functools
import inspect
from collections.abc import Callable, Iterable
from weakref import WeakValueDictionary

from sweep.inputs.notes import Note, note

_warned_of: WeakValueDictionary[tuple[int, Note], object] = WeakValueDictionary()
_signature = functools.cache(inspect.signature)


def warn(warnings: Iterable[Note | str]) -> None:
    for warning in dict.fromkeys(warnings):
        note(warning if isinstance(warning, str) else warning.text)


def warn_once(owner: object, doubts: Iterable[Note]) -> None:
    """However often the same object is used, as in a loop."""
    for doubt in doubts:
        if (id(owner), doubt) not in _warned_of:
            _warned_of[id(owner), doubt] = owner
            note(doubt.text)


def warn_once_of(argument: object) -> None:
    for each in argument[:10] if isinstance(argument, list | tuple) else [argument]:
        if hasattr(each, "_doubts") and not inspect.isclass(each):
            warn_once(each, each._doubts())


def no_effect(why: str, owner: Callable[..., object], /, **given: object) -> list[Note]:
    """A doubt for each of these arguments of a function or class that is not at its default."""
    parameters = _signature(owner).parameters
    return [
        Note(f"{name} has no effect {why}.", name)
        for name, value in given.items()
        if value != parameters[name].default
    ]


def idle_fields(why: str, settings: object, *names: str) -> list[Note]:
    """As `no_effect`, for fields of these settings."""
    return no_effect(why, type(settings), **{name: getattr(settings, name) for name in names})


def likely_slip(name: str, value_and_question: str) -> Note:
    """Warn that a setting "is" a value which suggests other units."""
    return Note(f"{name} is {value_and_question}", name)


def in_radians(name: str, degrees: float, largest_rad: float = 1.0) -> list[Note]:
    """For an angle that is hardly ever this small in degrees, unless it is a round one."""
    if 0 < degrees < largest_rad and degrees * 2 % 1:
        return [likely_slip(name, f"{degrees:g}°. Was it given in radians?")]
    return []
