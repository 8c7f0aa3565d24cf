"""The types of public arguments are checked against their annotations.

Every public function is wrapped by `checked`, and every dataclass that users make calls
`check_fields`. Masked values are refused here, and labelled arrays go through `labels`. Shapes and
ranges are left to the code that knows them.
"""

import dataclasses
import functools
import inspect
import reprlib
from collections.abc import Callable, Collection, Iterable, Mapping
from numbers import Integral, Real
from operator import is_
from os import PathLike
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import numpy as np
from numpy.typing import ArrayLike

from sweep.errors import InputError
from sweep.inputs.labels import AXES, Alignment, has_labels
from sweep.inputs.notes import warn_once_of

_WORDS = {
    float: "a number",
    int: "a whole number",
    bool: "True or False",
    str: "text",
    NoneType: "None",
    PathLike: "a path",
    Mapping: "a dictionary",
    Callable: "a function",
}
# A value of exactly these types skips the check, which would take longer than a short call. The
# keys are the identities of the annotations.
_PLAIN = {id(ArrayLike): np.ndarray, **{id(kind): kind for kind in (int, float, bool, str)}}
_UNCHECKED = (Any, ArrayLike, ArrayLike | None)
_MADE_BY = {"sky": "sky_at or read_sky", "orbits": "read_orbits"}


def checked(function: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a function so that it checks its arguments and warns of suspect settings."""
    signature = inspect.signature(function)
    parameters = signature.parameters
    plain = {name: _PLAIN.get(id(each.annotation)) for name, each in parameters.items()}
    in_order = list(plain.values())

    def accepted(name: str, value: object) -> object:
        if name not in parameters:
            return value  # The call itself will raise a TypeError.
        warn_once_of(value)
        return _accepted(name, value, parameters[name].annotation, parameters[name].default)

    @functools.wraps(function)
    def wrapper(*by_place: object, **by_name: object) -> Any:
        if all(map(is_, map(type, by_place), in_order)) and (
            not by_name or all(map(is_, map(type, by_name.values()), map(plain.get, by_name)))
        ):
            return function(*by_place, **by_name)
        by_place = (*map(accepted, parameters, by_place), *by_place[len(parameters) :])
        by_name = {name: accepted(name, value) for name, value in by_name.items()}
        given = (*zip(parameters, by_place, strict=False), *by_name.items())
        if not any(name in AXES and has_labels(value) for name, value in given):
            return function(*by_place, **by_name)
        alignment = Alignment(function.__name__, signature.bind(*by_place, **by_name).arguments)
        return alignment.labelled(function(**alignment.arguments))

    return wrapper


def check_fields(instance: Any) -> None:
    """Check a frozen dataclass's fields against their annotations, in its `__post_init__`."""
    for field in dataclasses.fields(instance):
        value = _accepted(field.name, getattr(instance, field.name), field.type, field.default)
        object.__setattr__(instance, field.name, value)


def check_holds(data: Any, names: Iterable[str], what: str) -> None:
    """Refuse a table or Dataset that lacks a column or variable, and so is not `what`."""
    if missing := [name for name in names if name not in data]:
        raise InputError(f"this needs {what}, but the data have no {missing[0]}.")


def _accepted(name: str, value: Any, annotation: Any, default: object) -> Any:
    """Return the value if it fits its annotation, and refuse it otherwise.

    An array with no dimensions, such as one cell of a store, becomes a scalar.
    """
    if type(value) is annotation:
        return value
    if _is_masked(value):
        raise InputError(f"{name} has masked values. Fill them in, or leave them out.")
    if _fits(value, annotation):
        is_pair = get_origin(annotation) is tuple and hasattr(value, "to_numpy")
        return tuple(value.to_numpy()) if is_pair else value  # A Series takes [0] for a label.
    if value is None and default in ((), ""):
        return default
    if getattr(value, "ndim", None) == 0 and _fits(scalar := np.asarray(value)[()], annotation):
        return scalar
    shown = f"a {type(value).__name__}" if hasattr(value, "dims") else _brief(value)
    hint = f" Get one from {_MADE_BY[name]}." if name in _MADE_BY else ""
    raise InputError(f"{name} is {shown}, but must be {_in_words(annotation)}.{hint}")


def _is_masked(value: Any) -> bool:
    """Tell whether a value is masked at any depth. `np.asarray` would ignore the mask."""
    if isinstance(value, list | tuple | dict):
        items = value.values() if isinstance(value, dict) else value
        return not set(map(type, items)) <= {float, int, str} and any(map(_is_masked, items))
    return (
        isinstance(value, np.ndarray)
        and type(value) is not np.ndarray
        and bool(np.count_nonzero(np.ma.getmask(value)))
    )


def _fits(value: Any, annotation: Any) -> bool:
    if annotation in _UNCHECKED:
        return True
    kind, parts = get_origin(annotation) or annotation, get_args(annotation)
    if kind is Annotated:
        return _fits(value, parts[0])
    if kind in (Union, UnionType):
        return any(_fits(value, part) for part in parts)
    if kind is Literal:
        return isinstance(value, str)
    if kind in (float, int, bool):
        return _is_number(value, kind)
    if kind is Mapping:
        return isinstance(value, Mapping) and all(_fits(key, parts[0]) for key in value)
    if parts and issubclass(kind, Iterable) and kind is not np.ndarray:
        return _is_list(value, parts, fixed_length=kind is tuple and ... not in parts)
    return isinstance(value, kind)


def _is_number(value: Any, kind: type) -> bool:
    if not isinstance(value, Real | np.bool_):
        return False
    if kind is bool:
        return value in (0, 1)
    return kind is float or isinstance(value, Integral) or float(value).is_integer()


def _is_list(value: Any, parts: tuple[Any, ...], fixed_length: bool) -> bool:
    if isinstance(value, str | Mapping) or getattr(value, "ndim", 1) != 1:
        return False
    if not isinstance(value, Collection):  # Looking into an iterator would use it up.
        return isinstance(value, Iterable) and not fixed_length
    items = value.to_numpy() if hasattr(value, "to_numpy") else value
    return all(_fits(item, parts[0]) for item in items) and not (
        fixed_length and len(value) != len(parts)
    )


def _in_words(annotation: Any) -> str:
    kind, parts = get_origin(annotation) or annotation, get_args(annotation)
    if kind in (Union, UnionType):
        return " or ".join(dict.fromkeys(map(_in_words, parts)))
    if kind is Annotated:
        return _in_words(parts[0])
    if kind is Literal:
        return f"one of {', '.join(parts)}"
    if kind in _WORDS:
        return _WORDS[kind]
    if parts:
        count = f"{len(parts)} " if kind is tuple and ... not in parts else ""
        return f"a list of {count}values, each {_in_words(parts[0])}"
    return f"{'an' if kind.__name__[0] in 'AIO' else 'a'} {kind.__name__}"


def _brief(value: object) -> str:
    text = reprlib.repr(value)
    return f"a {type(value).__name__}" if "\n" in text or "..." in text else text
