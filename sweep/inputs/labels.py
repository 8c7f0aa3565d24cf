"""Arrays from pandas and xarray are matched by their labels, and passed on as plain arrays.

`AXES` says what the rows and columns of each array argument stand for. Along each such axis, the
first argument that has labels sets the order, and the other arguments are put into that order. So
the first is never reordered, and a result is the one that plain arrays in its order would give.

pandas and xarray are slow to import, so their objects are known here by their attributes.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.inputs.notes import listed
from sweep.table import is_missing

# An argument's name means the same in every public function. An array may have any
# number of "sample" axes, or none, and a vector may stand for a matrix of one column.
AXES: dict[str, tuple[str, ...]] = {
    "float_ambiguities": ("sample", "ambiguity"),
    "covariance": ("ambiguity", "ambiguity"),
    "conditional_variances": ("ambiguity", "ambiguity"),
    "known_integers": ("sample", "ambiguity"),
    "parameters": ("sample", "parameter"),
    "parameter_covariance": ("parameter", "parameter"),
    "cross_covariance": ("parameter", "ambiguity"),
    "y": ("sample", "observation"),
    "A": ("observation", "ambiguity"),
    "B": ("observation", "parameter"),
    "C": ("observation", "fault"),
    "Qyy": ("observation", "observation"),
    "H": ("observation", "parameter"),
    "F": ("parameter", "combination"),
    "alternatives": ("fault",),
    "estimates": ("sample", "fault"),
    "geometry": ("double difference", "parameter"),
    "wavelengths_m": ("double difference",),
    "on_code": ("double difference", "fault"),
    "on_phase": ("double difference", "fault"),
    "code_covariance": ("double difference", "double difference"),
    "base_xyz_m": ("coordinate",),
    # These are lists of values, and are matched with no other argument.
    "alpha": (),
    "redundancy": (),
    "sizes": (),
}
# Where C has several columns, this function takes a set of sizes for each.
_OWN_AXES = {"matrix_power_functions": {"sizes": ("fault", "size")}}
# These dimensions of results are not named after the axis that they run along.
_RESULT_AXES = {
    "resolve_ambiguities": {"parameter_2": "parameter"},
    "significance_test": {"parameter": "fault"},
    "detect": {"column": "fault"},
    "identifiability": {"alternative": "fault"},
}


@dataclass(frozen=True, eq=False)
class _Dimension:
    """This describes one dimension of an argument.

    Attributes
    ----------
    labels
        They are None if the array has none, or only the default 0, 1, 2, ...
    numbered
        It is true if the array has those default labels.
    name
        This is xarray's name for the dimension.
    """

    argument: str
    length: int
    labels: NDArray[Any] | None = None
    numbered: bool = False
    name: str = ""

    def keys(self, axis: str) -> list[str]:
        """Return the labels as text, since a CSV file gives 5 for a row and "5" for its column."""
        keys = [] if self.labels is None else [str(each).strip() for each in self.labels]
        if axis == "double difference":  # `observation_model` has a row for its code and its phase.
            return [re.sub(r"^(code|phase) ", "", each) for each in keys]
        return keys


class Alignment:
    """An alignment makes the labelled arguments of one call plain, and puts them into one order."""

    def __init__(self, function: str, arguments: Mapping[str, Any]) -> None:
        self.arguments = dict(arguments)
        self._result_axes = _RESULT_AXES.get(function, {})
        self._transposed: dict[str, Sequence[int]] = {}
        self._along: dict[str, list[_Dimension]] = defaultdict(list)
        self._labels: dict[str, NDArray[Any]] = {}

        declared = AXES | _OWN_AXES.get(function, {})
        given = {name: each for name, each in arguments.items() if declared.get(name)}
        arrays = {name: found for name, each in given.items() if (found := _read(name, each))}

        def may_be_transposed(name: str) -> tuple[bool, bool]:
            several_axes = arrays[name][0].ndim > 1 and len(set(declared[name])) > 1
            return several_axes, "sample" in declared[name]

        # Vectors and covariances go first, as they show which way round the matrices are.
        axes = {
            name: self._orient(name, *arrays[name], declared[name])
            for name in sorted(arrays, key=may_be_transposed)
        }
        for axis, dimensions in self._along.items():
            dimensions.sort(key=lambda each: list(arguments).index(each.argument))
            for dimension, order in self._orders(axis, dimensions):
                name = dimension.argument
                place = axes[name].index(dimension)
                self.arguments[name] = self.arguments[name].take(order, axis=place)

    def labelled(self, result: Any) -> Any:
        """Return the result, with the labels as its coordinates if it is a Dataset."""
        if isinstance(result, np.ndarray) and "float_ambiguities" in self._transposed:
            return result.transpose(np.argsort(self._transposed["float_ambiguities"]))
        for dim, length in getattr(result, "sizes", {}).items():
            axis = self._result_axes.get(dim, dim)
            if axis in self._labels and len(self._labels[axis]) == length:
                name = axis if dim in result.coords else dim
                result = result.assign_coords({name: (dim, self._labels[axis])})
        return result

    def _orient(
        self, name: str, values: NDArray[Any], dimensions: list[_Dimension], axes: tuple[str, ...]
    ) -> list[_Dimension]:
        """Record the axis of each dimension, and return them in the order that `axes` asks for."""
        roles = _roles(axes, values.ndim)
        is_vector = values.ndim == 2 and min(values.shape) == 1

        def evidence(order: Sequence[int]) -> tuple[int, ...]:
            fits = [
                self._fit(dimensions[i], axis, values.shape.count(values.shape[i]) > 1)
                for i, axis in zip(order, roles, strict=False)
            ]
            by_labels, by_name, by_length = (sum(each[i] for each in fits) for i in range(3))
            return by_labels, by_name, by_length * is_vector

        as_given = order = tuple(range(values.ndim))
        labelled = any(each.labels is not None or each.name for each in dimensions)
        if (labelled or is_vector) and len(roles) == values.ndim <= 6:
            order = max(itertools.permutations(as_given), key=evidence)
        dimensions = [dimensions[i] for i in order]
        if labelled and order != as_given:
            values = values.transpose(order)
            self._transposed[name] = order
            if roles[0] == "sample" and len(values) == 1:  # A single column is a single vector.
                values, dimensions, roles = values[0], dimensions[1:], roles[1:]
                del self._transposed[name]
        if has_labels(self.arguments[name]):
            self.arguments[name] = values
        for dimension, axis in zip(dimensions, roles, strict=False):
            self._along[axis].append(dimension)
        return dimensions

    def _fit(self, dimension: _Dimension, axis: str, square: bool) -> tuple[bool, bool, bool]:
        """Tell whether a dimension's labels, name and length are those known for this axis."""
        known, keys = self._along[axis], set(dimension.keys(axis))
        # The rows and the columns of a square matrix may both be numbered from 1.
        telling = bool(keys) and not (square and all(each.isdecimal() for each in keys))
        return (
            telling and any(keys == set(each.keys(axis)) for each in known),
            dimension.name in {axis, *(each.name for each in known)} - {""},
            any(each.length == dimension.length for each in known),
        )

    def _orders(
        self, axis: str, dimensions: list[_Dimension]
    ) -> list[tuple[_Dimension, list[int]]]:
        """Return the dimensions along an axis that must be reordered, each with its new order."""
        labelled = [each for each in dimensions if each.labels is not None]
        if not labelled:
            return []
        if axis == "coordinate":
            return [(each, _order_of_xyz(each)) for each in labelled]
        # A single row has no order, and the name of a single column is seldom meant as a label.
        first = next((each for each in labelled if each.length > 1), labelled[0])
        assert first.labels is not None
        self._labels[axis] = first.labels
        orders = [
            (each, _order(each, first, axis))
            for each in labelled
            if each.length > 1 and each.keys(axis) != first.keys(axis)
        ]
        for other in dimensions:
            if other.labels is not None or other.length != first.length:
                continue
            if other.numbered and set(first.keys(axis)) == set(map(str, range(first.length))):
                raise InputError(
                    f"{first.argument} has its {axis} labels 0, 1, 2, ... in another order, while "
                    f"{other.argument} has default ones, which go by position. Sort them with "
                    "sort_index() to match by label, or pass .to_numpy() to match by position."
                )
            if orders and not any(each.argument == other.argument for each in labelled):
                raise InputError(
                    f"{_both(orders[0][0], first)} have their {axis} labels in different orders, "
                    f"and {other.argument} has no labels to say which order it follows. Give it "
                    "labels too, or put all into one order."
                )
        # A covariance with labels on one side only has the same order on the other.
        return orders + [
            (other, order)
            for each, order in orders
            for other in dimensions
            if other.argument == each.argument
            and other.labels is None
            and other.length == each.length
        ]


def has_labels(value: object) -> bool:
    """Tell whether the value is an array from pandas or xarray, or a list of such arrays."""
    if isinstance(value, list | tuple):
        return any(map(_is_labelled_type, set(map(type, value))))
    return _is_labelled_type(type(value))


def _is_labelled_type(kind: type) -> bool:
    return hasattr(kind, "ndim") and (hasattr(kind, "iloc") or hasattr(kind, "isel"))


def _read(name: str, value: Any) -> tuple[NDArray[Any], list[_Dimension]] | None:
    """Return an array's values and dimensions, or None for what the function itself must refuse."""
    try:
        values = np.asarray(value)
    except (TypeError, ValueError):
        return None
    if not (values.ndim and values.size):
        return None
    if not has_labels(value):
        return values, [_Dimension(name, length) for length in values.shape]
    if isinstance(value, list | tuple):
        # Each set of sizes is a list in its own right, so its labels need not match the others'.
        return None if name == "sizes" else (values, _dimensions_of_rows(name, value))
    if values.dtype == object:  # A DataFrame of nullable columns gives this type.
        if any(map(is_missing, (each for each in values.flat if not np.ndim(each)))):
            raise InputError(f"{name} has missing values. Fill them in, or leave those rows out.")
        if all(isinstance(each, Real) for each in values.flat):
            values = values.astype(float)
    return values, _dimensions(name, value)


def _dimensions(argument: str, array: Any) -> list[_Dimension]:
    if hasattr(type(array), "iloc"):
        indexes = [("", index) for index in array.axes]
    else:
        indexes = [(str(dim), _index(array, dim)) for dim in array.dims]
    dimensions = []
    for length, (name, index) in zip(array.shape, indexes, strict=True):
        numbered = index is not None and all(str(each) == str(i) for i, each in enumerate(index))
        labels = None if index is None or numbered else index.to_numpy()
        name = "" if re.fullmatch(r"dim_\d+", name) else name
        dimensions.append(_Dimension(argument, length, labels, numbered, name))
    return dimensions


def _index(array: Any, dim: object) -> Any:
    """Return the index of a DataArray's dimension, or else its only coordinate of names."""
    if dim in array.indexes:
        return array.indexes[dim]
    along = [each for each in array.coords.values() if each.dims == (dim,)]
    names = [each.to_index() for each in along if each.dtype.kind in "OUT"]
    return names[0] if len(names) == 1 and names[0].is_unique else None


def _dimensions_of_rows(argument: str, rows: Sequence[Any]) -> list[_Dimension]:
    """Return the dimensions of a list of labelled arrays, which must all have the same labels."""
    each = [_dimensions(argument, row) for row in rows if _is_labelled_type(type(row))]
    if len({str([(dimension.name, dimension.keys("")) for dimension in row]) for row in each}) > 1:
        raise InputError(
            f"{argument} is a list of arrays whose labels differ, or are in different orders. "
            "Join them into one DataFrame or DataArray."
        )
    return [_Dimension(argument, len(rows)), *each[0]]


def _roles(axes: tuple[str, ...], ndim: int) -> tuple[str, ...]:
    """Return the axis of each dimension. Several sample axes are named as in the results."""
    if axes[:1] != ("sample",):
        return axes[:ndim]
    return axes if ndim == 2 else (*(f"sample_{i}" for i in range(1, ndim)), axes[1])


def _order(dimension: _Dimension, first: _Dimension, axis: str) -> list[int]:
    """Return where each label of `first` stands in this dimension."""
    keys, wanted = dimension.keys(axis), first.keys(axis)
    places = {key: i for i, key in enumerate(keys)}
    if unmatched := sorted(places.keys() ^ set(wanted)):
        problem = f"do not have the same {axis} labels: only one has {listed(unmatched, 4)}"
    elif not len(places) == len(keys) == len(wanted):
        problem = f"differ in their {axis} labels, and cannot be matched because some repeat"
    else:
        return [places[key] for key in wanted]
    raise InputError(
        f"{_both(dimension, first)} {problem}. Correct the labels, or pass .to_numpy() to match "
        "by position."
    )


def _both(dimension: _Dimension, first: _Dimension) -> str:
    """Name the two dimensions for a message."""
    if dimension.argument == first.argument:
        return f"the rows and columns of {first.argument}"
    return f"{first.argument} and {dimension.argument}"


def _order_of_xyz(dimension: _Dimension) -> list[int]:
    """Return where x, y and z stand, among labels such as "X" or "ecef_x_m"."""
    keys = [key.lower() for key in dimension.keys("")]
    if all(key.isdecimal() for key in keys) and keys == sorted(keys, key=int):
        return list(range(len(keys)))  # They are the columns' numbers in some table.
    x = min(keys)
    for i in range(len(x)):
        wanted = [x[:i] + letter + x[i + 1 :] for letter in "xyz"]
        if wanted == sorted(keys):
            return [keys.index(key) for key in wanted]
    raise InputError(
        f"{dimension.argument} has the labels {listed(dimension.keys(''), 4)}, but needs the "
        "Earth-fixed x, y and z. Label them so, or pass .to_numpy() if they are in that order."
    )
