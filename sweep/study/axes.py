"""The `[axes]` of a study: keys of a model that become dimensions of its store."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar, get_args

import numpy as np

from sweep.errors import InputError, naming
from sweep.inputs.toml import suggestion
from sweep.model.observations import Model
from sweep.store.layout import Array, fixed

Value = int | float | str
Axes = Mapping[str, Sequence[Value]]
AnyModel = TypeVar("AnyModel", bound=Model)

MAX_VARIANTS = 100_000

_TYPES = {field.name: get_args(field.type) or (field.type,) for field in fields(Model)}
_UNITS = {"_mm_per_km": "mm/km", "_m": "m", "_deg": "degree", "_s": "s", "_km": "km"}
# Any value of any key suits it.
_LENIENT = Model("G:L1", 1e3, phase_to_code_ratio=1, interval_s=1)


def checked_axes(written: Any) -> dict[str, list[Value]]:
    """Each value in the form that a model has it, so that equal values have one label."""
    if not isinstance(written, dict):
        raise InputError("axes must be a table, as in [axes] sigma_code_m = [0.2, 0.3].")
    axes = {}
    for key, given in written.items():
        if key not in _TYPES:
            hint = suggestion(key, list(_TYPES))
            raise InputError(f"axes.{key}: an axis is a key of a model, and this is none.{hint}")
        with naming(f"axes.{key}"):
            values = [_value(key, each) for each in (given if isinstance(given, list) else [given])]
            if not values or len(set(values)) < len(values):
                raise InputError("it must list one value or more, each once.")
        axes[key] = values
    return axes


def variants(model: AnyModel, axes: Axes) -> list[AnyModel]:
    """The model at each combination of the axes' values."""
    return [at(model, axes, place) for place in np.ndindex(*map(len, axes.values()))]


def at(model: AnyModel, axes: Axes, place: Sequence[int]) -> AnyModel:
    """The model at these indices along the axes."""
    values: dict[str, Any] = {key: axes[key][i] for key, i in zip(axes, place, strict=True)}
    return replace(model, **values) if values else model


def combinations(axes: Axes) -> int:
    return math.prod(map(len, axes.values()))


def axis_labels(axes: Axes) -> dict[str, Array]:
    labels = {}
    for key, values in axes.items():
        suffix = next((suffix for suffix in _UNITS if key.endswith(suffix)), "")
        long_name = key.removesuffix(suffix).replace("_", " ")
        labels[key] = fixed(key, values, long_name, _UNITS.get(suffix, "1"))
    return labels


def _value(key: str, given: Any) -> Value:
    if given is None:
        raise InputError("an axis has numbers or text, and cannot leave the key unset.")
    given = math.inf if given == "Infinity" else given  # As a store's JSON holds it.
    value = getattr(replace(_LENIENT, **{key: given}), key)
    return (
        float(value) if float in _TYPES[key] else int(value) if int in _TYPES[key] else str(value)
    )
