"""What the user is told of a result: notes, warnings of settings, and the wording of lists.

A setting that has no effect, or looks like a slip of units, is not refused, as it may be meant. A
class of settings lists such warnings in `_warnings`, and they are given when it is first passed to
a public function.
"""

import functools
import inspect
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple
from weakref import WeakValueDictionary

log = logging.getLogger(__name__)

_collectors: ContextVar[tuple[list[str], ...]] = ContextVar("collectors", default=())


class Note(NamedTuple):
    """A sentence for the user, with what a program needs in order to sort or reword it."""

    text: str
    subject: str = ""
    """The setting, file or fault that it is about."""
    code: str = ""
    """Which sort of note it is."""


def as_reason(notes: Iterable[Note]) -> str:
    """Join a cell's notes into the one text that a store keeps: "subject: text. other: text."."""
    return " ".join(dict.fromkeys(f"{each.subject}: {each.text}" for each in notes))


def from_reason(reason: str, subjects: Iterable[str]) -> list[Note]:
    """Read back the notes that `as_reason` joined, given the subjects that they may have."""
    parts = re.split(rf"(?:^|(?<=\.) )({'|'.join(map(re.escape, subjects))}): ", reason)
    return [Note(text, subject) for subject, text in zip(parts[1::2], parts[2::2], strict=True)]


def note(text: str, warn: bool = True) -> None:
    """Log it, as a warning unless it is ordinary, and add it to what is being collected."""
    collectors = _collectors.get()
    if not any(text in notes for notes in collectors):
        log.log(logging.WARNING if warn else logging.INFO, "%s", text)
    for notes in collectors:
        if text not in notes:
            notes.append(text)


def note_unused(path: object, columns: Sequence[str], lines: Mapping[int, str]) -> None:
    """Warn of the columns of a table that are not used, and of such lines, with their texts."""
    shown = [f"{line} ({text[:40]!r})" for line, text in sorted(lines.items())]
    for noun, names, most in (("column", columns, 100), ("line", shown, 5)):
        if names:
            plural, verb = ("s", "are") if names[1:] else ("", "is")
            note(f"{path}: the {noun}{plural} {listed(names, most)} {verb} not used.")


@contextmanager
def collecting() -> Iterator[list[str]]:
    """The notes that are made inside this block, however deep."""
    notes: list[str] = []
    token = _collectors.set((*_collectors.get(), notes))
    try:
        yield notes
    finally:
        _collectors.reset(token)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str], most: int = 12) -> str:
    """The first few, and how many more there are."""
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more:,} more" if more > 0 else "")


def some_of(names: Sequence[str]) -> str:
    """Name few enough for a caption or a finding, and say how many more there are."""
    return listed(names, 6)


def listed_in_full(values: Iterable[object], last: str = "and") -> str:
    """Name all the values, as in "1, 2 and 3"."""
    *first, final = (f"{each:g}" if isinstance(each, float) else str(each) for each in values)
    return f"{', '.join(first)} {last} {final}" if first else final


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
        if hasattr(each, "_warnings") and not inspect.isclass(each):
            warn_once(each, each._warnings())


def no_effect(why: str, owner: Callable[..., object], /, **given: object) -> list[Note]:
    """A doubt for each of these arguments of a function or class that is not at its default."""
    parameters = _signature(owner).parameters
    return [
        Note(f"{name} has no effect {why}.", name)
        for name, value in given.items()
        if value != parameters[name].default
    ]


def fields_without_effect(why: str, settings: object, *names: str) -> list[Note]:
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
