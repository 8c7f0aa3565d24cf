"""These are the exceptions that the package raises on purpose."""

from collections.abc import Iterator
from contextlib import contextmanager


class SweepError(Exception):
    """Something went wrong, and the message says what."""


class InputError(SweepError, ValueError):
    """A file, an argument or a study is not usable as given."""


class NotApplicableError(InputError):
    """The question has no answer for this sky, as with too few satellites.

    In a sweep this marks the cell as not applicable and the run goes on.
    """


class TooLargeError(SweepError):
    """The problem is beyond a limit of this package, and will be so at every try."""


class SearchTooLargeError(TooLargeError):
    """An integer search would not finish in any reasonable time."""


@contextmanager
def naming(place: object) -> Iterator[None]:
    """Put the place, such as a file and line, before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


@contextmanager
def writing_to(path: object) -> Iterator[None]:
    """Raise an `InputError` if the system refuses to write a file that the user named."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
