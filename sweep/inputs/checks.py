"""Checks on single values."""

from numbers import Integral, Real
from typing import get_args

from sweep.errors import InputError


def check_range(name: str, value: float, low: float, high: float, whole: bool = False) -> None:
    """Refuse a value that is outside low to high, or no number at all."""
    if not (isinstance(value, Integral if whole else Real) and low <= value <= high):
        kind = "a whole number " if whole else ""
        raise InputError(f"{name} is {value!r}, but must be {kind}from {low:,g} to {high:,g}.")


def check_choice(name: str, value: object, choices: object) -> None:
    """Refuse a value that is not one of a `Literal` type's."""
    if value not in get_args(choices):
        raise InputError(f"{name} is {value!r}. Choose from {', '.join(get_args(choices))}.")
