"""Taking apart files that were joined with `cat`."""

from collections.abc import Iterator
from re import Pattern
from typing import NamedTuple


class Line(NamedTuple):
    number: int
    text: str


def joined_files(lines: list[str], first_line: Pattern[str]) -> Iterator[list[Line]]:
    """The lines of each file, without the empty ones.

    A file may start in the middle of a line, if the one before it lacks its last line end.
    """
    file: list[Line] = []
    for number, text in enumerate(lines, start=1):
        start = found.start() if (found := first_line.search(text)) else len(text)
        if text[:start].strip("\x1a"):
            file.append(Line(number, text[:start]))
        if found:
            if any(line.text.strip() for line in file):
                yield file
            file = [Line(number, text[start:])]
    yield file
