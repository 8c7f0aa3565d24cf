"""Notes tell the user what was skipped or assumed, and which settings are suspect.

A note is logged and passed to every open collector, so that a result can keep it.

A setting that has no effect, or seems to be in the wrong unit, is not refused, as it may be meant.
A class of settings lists such warnings in `_warnings`, and they are given when an instance is first
passed to a public function.
"""

import difflib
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


class Note(NamedTuple):
    """A note is a sentence for the user, with what a program needs in order to sort it."""

    text: str
    subject: str = ""
    """This names the setting, file or fault that the note is about."""
    code: str = ""
    """This says which sort of note it is."""


def as_reason(notes: Iterable[Note]) -> str:
    """Join a cell's notes into the one text that a store keeps: "subject: text. other: text."."""
    return " ".join(dict.fromkeys(f"{each.subject}: {each.text}" for each in notes))


def from_reason(reason: str, subjects: Iterable[str]) -> list[Note]:
    """Read back the notes that `as_reason` joined, given the subjects that they may have."""
    parts = re.split(rf"(?:^|(?<=\.) )({'|'.join(map(re.escape, subjects))}): ", reason)
    return [Note(text, subject) for subject, text in zip(parts[1::2], parts[2::2], strict=True)]


class _Collector(NamedTuple):
    records: list[Note]
    texts: list[str]


_collectors: ContextVar[tuple[_Collector, ...]] = ContextVar("collectors", default=())


_warned_of: WeakValueDictionary[tuple[int, Note], object] = WeakValueDictionary()
_signature = functools.cache(inspect.signature)


def note(text: str, warn: bool = True, *, subject: object = "", code: str = "") -> None:
    """Log a note, as a warning or as plain information, and pass it to every open collector."""
    collectors = _collectors.get()
    if not any(text in each.texts for each in collectors):
        log.log(logging.WARNING if warn else logging.INFO, "%s", text)
    for each in collectors:
        if text not in each.texts:
            each.texts.append(text)
            each.records.append(Note(text, str(subject), code))


def note_on(path: object, text: str, line: int | None = None) -> None:
    """Warn about a file, or one of its lines. The file is the subject of the note."""
    place = path if line is None else f"{path}, line {line}"
    note(f"{place}: {text}", subject=path)


def note_unused(path: object, noun: str, names: Sequence[str], most: int = 100) -> None:
    """Warn that these parts of a file, such as columns or arrays, are not used."""
    if names:
        plural, verb = ("s", "are") if names[1:] else ("", "is")
        note_on(path, f"the {noun}{plural} {listed(names, most)} {verb} not used.")


def note_unused_lines(path: object, lines: Mapping[int, str]) -> None:
    """Warn that these lines are not used, and show how the first few begin."""
    shown = [f"{line} ({text[:40]!r})" for line, text in sorted(lines.items())]
    note_unused(path, "line", shown, 5)


@contextmanager
def collecting() -> Iterator[list[str]]:
    """Collect the text of each note that is made inside the block, at any depth of calls."""
    with _collector() as collector:
        yield collector.texts


@contextmanager
def collecting_records() -> Iterator[list[Note]]:
    """Collect notes as `collecting` does, but with their subjects and codes."""
    with _collector() as collector:
        yield collector.records


@contextmanager
def _collector() -> Iterator[_Collector]:
    collector = _Collector([], [])
    token = _collectors.set((*_collectors.get(), collector))
    try:
        yield collector
    finally:
        _collectors.reset(token)


def warn(warnings: Iterable[Note | str]) -> None:
    """Give each distinct warning."""
    for warning in dict.fromkeys(warnings):
        record = Note(warning) if isinstance(warning, str) else warning
        note(record.text, subject=record.subject, code=record.code)


def warn_once(owner: object, warnings: Iterable[Note]) -> None:
    """Give each warning once for this object, however often a loop uses it."""
    for warning in warnings:
        if (id(owner), warning) not in _warned_of:
            _warned_of[id(owner), warning] = owner
            warn([warning])


def warn_once_of(argument: object) -> None:
    """Give the warnings of an argument that is a settings object, or a list of them."""
    for each in argument[:10] if isinstance(argument, list | tuple) else [argument]:
        if hasattr(each, "_warnings") and not inspect.isclass(each):
            warn_once(each, each._warnings())


def no_effect(why: str, owner: Callable[..., object], /, **given: object) -> list[Note]:
    """Return a warning for each given argument of `owner` that is not at its default."""
    parameters = _signature(owner).parameters
    return [
        Note(f"{name} has no effect {why}.", name)
        for name, value in given.items()
        if value != parameters[name].default
    ]


def fields_without_effect(why: str, settings: object, *names: str) -> list[Note]:
    """Return a warning for each of these fields of the settings that is not at its default."""
    return no_effect(why, type(settings), **{name: getattr(settings, name) for name in names})


def likely_wrong_unit(name: str, value_and_question: str) -> Note:
    """Return the warning that a setting's value suggests another unit."""
    return Note(f"{name} is {value_and_question}", name)


def in_radians(name: str, degrees: float, largest_rad: float = 1.0) -> list[Note]:
    """Return a warning if an angle is small enough to be in radians, unless it is a round one."""
    if 0 < degrees < largest_rad and degrees * 2 % 1:
        return [likely_wrong_unit(name, f"{degrees:g}°. Was it given in radians?")]
    return []


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 cell" or "2,000 cells"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str], most: int = 12) -> str:
    """List the first few names, and say how many more there are."""
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more:,} more" if more > 0 else "")


def some_of(names: Sequence[str]) -> str:
    """Name few enough for a caption or a finding, and say how many more there are."""
    return listed(names, 6)


def listed_in_full(values: Iterable[object], last: str = "and") -> str:
    """Name all the values, as in "1, 2 and 3"."""
    *first, final = (f"{each:g}" if isinstance(each, float) else str(each) for each in values)
    return f"{', '.join(first)} {last} {final}" if first else final


def suggestion(word: str, known: list[str]) -> str:
    """Return " Did you mean ...?" with the nearest known word, or "" if none is near."""
    longer = [each for each in known if each.startswith(f"{word.lower()}_")]
    close = longer or difflib.get_close_matches(word.lower(), known, n=1)
    return f" Did you mean {close[0]}?" if close else ""
