"""What a reader skipped or assumed: said once in the log, and kept for the result."""

import logging
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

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
