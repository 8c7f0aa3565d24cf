"""Lists, for sentences."""

from collections.abc import Iterable, Sequence

from sweep.inputs import notes

_MOST_NAMES = 6


def listed(values: Iterable[object], last: str = "and") -> str:
    """All of them, as in "1, 2 and 3"."""
    *first, final = (f"{each:g}" if isinstance(each, float) else str(each) for each in values)
    return f"{', '.join(first)} {last} {final}" if first else final


def some_of(names: Sequence[str]) -> str:
    """The first few, and how many more there are."""
    return notes.listed(names, _MOST_NAMES)
