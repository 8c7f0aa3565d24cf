"""Groups of options that several commands take."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any

from sweep.inputs.notes import warn


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Give the command each field of its dataclass parameters as an option of its own."""
    own = inspect.signature(command).parameters
    groups = {
        name: inspect.signature(each.annotation).parameters
        for name, each in own.items()
        if hasattr(each.annotation, "__dataclass_fields__")
    }
    options = [
        option.replace(kind=option.KEYWORD_ONLY)
        for name, each in own.items()
        for option in (groups[name].values() if name in groups else [each])
    ]

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        for name, fields in groups.items():
            values = {field: given.pop(field) for field in fields}
            given[name] = own[name].annotation(**values)
        command(**given)

    wrapper.__annotations__ = {option.name: option.annotation for option in options}
    vars(wrapper)["__signature__"] = inspect.Signature(options)
    return wrapper


def warn_of_idle(why: str, group: Any, *names: str) -> None:
    """Name each of these options of a group that was given, or each of all."""
    warn(
        f"--{field.name.replace('_', '-')} has no effect {why}."
        for field in dataclasses.fields(group)
        if (field.name in names or not names) and getattr(group, field.name) != field.default
    )
