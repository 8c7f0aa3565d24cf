"""These functions refuse a single value that is out of range or not a known choice."""

import re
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


def is_safe_name(name: object) -> bool:
    """Tell whether the name can be that of a folder in a store."""
    return isinstance(name, str) and bool(re.fullmatch(r"[^\W_][\w +-]{0,79}", name))
