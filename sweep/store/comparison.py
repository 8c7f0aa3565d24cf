"""This module tells whether results are the same to the bit, within sampling error, or different.

An estimate names its standard error in the attribute `standard_error`. Two estimates agree if no
value is further apart than `SIGMAS` of their joint error, plus a little for events too rare to show
in that error, and if the typical distance is not much more than one joint error. The errors
themselves must be of about the same size, if they were computed with the same effort.

An array that is marked `simulated` has no standard error, and names its kind in the attribute
`scatter`. Each kind has a scale on which its sampling error is about the same everywhere, and a
limit on that scale. Any other number may differ by rounding only.
"""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.store.audit import damage_of
from sweep.store.layout import ADDED_LATER, ALGORITHM, CHECKSUM, FINISHED, REASON, STATUS, Tile
from sweep.store.reading import TIME_UNITS, Store, Values

SIGMAS = 8.0
# A simulated probability has at least 4,096 samples, and 2 arcsin √p has a variance of 1/n.
_ANGLE_LIMIT = SIGMAS * math.sqrt(2 / 4096)
_NEGLIGIBLE_BOUND = 1e-9


_RARE_EVENT_MARGIN = 0.002
_ROUNDING = 1e-5
_ROUNDED_ZERO = 1e-12
_TYPICAL_SIGMAS = 1.5
_FEWEST_CELLS_FOR_TYPICAL = 30
# An error is itself an estimate, from as few as eight replicates, so only most must be this close.
_ERROR_FACTOR = 3
_ERROR_OUTLIERS = 0.5
_FALSE_ALARM = 1e-6
_LEAST_SCATTER_OF_RUNS = 0.1
_SLACK_OF_RUNS = 0.05


@dataclass(frozen=True)
class Scatter:
    """This says how far apart two correct values of a simulated result may be, on its `scale`."""

    scale: Callable[[FloatArray], FloatArray]
    limit: float
    """This applies to values from the same random draws, which differ only through rounding."""
    chance_limit: float
    """This applies to values from different draws."""
    outliers: float = 0.0
    """This share of the values from different draws may pass the limit, if the result jumps."""
    of_runs: bool = False
    """If this is set, each value comes from one run, and the last dimension counts the runs.

    One run says little, so the mean over the runs of all cells is tested too.
    """


def _angle(probability: FloatArray) -> FloatArray:
    return np.asarray(2 * np.arcsin(np.sqrt(probability)))


def _logarithm(values: FloatArray) -> FloatArray:
    return np.asarray(np.log(values + 1e-300))


def _distribution(step: float) -> Callable[[FloatArray], FloatArray]:
    """Return the scale that integrates a density, whose peaks come and go with single samples."""
    return lambda density: np.cumsum(density, axis=-1) * step


# Stores name these kinds in their attributes.
_KINDS = {
    "probability": Scatter(_angle, _ANGLE_LIMIT, _ANGLE_LIMIT),
    # A quantile jumps from one mode to the next where its level is close to the mass of a mode.
    "critical value": Scatter(_logarithm, math.log(1.5), math.log(1.5), outliers=0.25),
    # One rare event can make the error of a run a thousand times larger.
    "error of a run": Scatter(_logarithm, math.log(1.01), math.log(1000), of_runs=True),
    "rate of a run": Scatter(lambda rate: rate, 0.01, 1.0, of_runs=True),
    # A bound on a small probability is a steep function of a simulated quantile.
    "bound": Scatter(lambda bound: np.log(bound + _NEGLIGIBLE_BOUND), math.log(2), math.log(2)),
    # A yes or no turns at the least change in an estimate, which is judged in its place.
    "verdict": Scatter(lambda verdict: verdict, 1.0, 1.0),
}


def unit_of(store: Store, path: str) -> float:
    """Return the size under which an array's tolerances are absolute."""
    return float(str(store.arrays[path].attrs.get("relative_down_to", 1)))


def scatter_of(store: Store, path: str, default: Callable[[str], str]) -> Scatter | None:
    """Return how an array scatters, or None if it is not marked `simulated`."""
    attrs = store.arrays[path].attrs
    if not attrs.get("simulated"):
        return None
    group = path.partition("/")[0]
    kind = str(attrs.get("scatter") or default(path))
    if kind != "density":
        return _KINDS[kind]
    points = store.fixed(f"{group}/{store.dims(path)[-1]}")
    return Scatter(_distribution(points[1] - points[0]), _ANGLE_LIMIT / 2, _ANGLE_LIMIT / 2)


class Verdict(IntEnum):
    IDENTICAL = 0
    WITHIN_ERROR = 1
    DIFFERENT = 2

    @property
    def label(self) -> str:
        return ("same to the bit", "within sampling error", "different")[self]


@dataclass
class ArrayComparison:
    """This accumulates the comparison of one array. Values come with the shape (cell, ...)."""

    unit: float = 1.0
    """Tolerances are relative for larger values, and absolute for smaller ones."""
    cells: int = 0
    largest_difference: float = 0.0
    runs: list[float] = field(default_factory=list)
    """This has the mean difference of each run that drew different noise on the two sides."""
    _differing: int = 0
    _beyond: int = 0
    _outliers_allowed: float = 0.0
    _mismatched: bool = False
    _squared_sigmas: float = 0.0
    _estimates: int = 0

    @property
    def verdict(self) -> Verdict:
        if self._mismatched or self._beyond > self._outliers_allowed or self._is_biased():
            return Verdict.DIFFERENT
        return Verdict.WITHIN_ERROR if self._differing else Verdict.IDENTICAL

    def add_exact(self, first: Values, second: Values) -> None:
        """Compare values that may differ by rounding only."""
        if first.dtype.kind != "f" or second.dtype.kind != "f":
            self.cells += len(first)
            self._mismatched |= not np.array_equal(first, second)
            return
        # Rounding goes by the size of the cell's other values, up to the unit, or else its own.
        size = np.where(np.isfinite(first), np.abs(first), 0)
        largest = size.max(axis=tuple(range(1, size.ndim)), keepdims=True, initial=0)
        allowed = _ROUNDING * np.maximum(size, np.minimum(largest, self.unit))
        allowed += _ROUNDED_ZERO * self.unit
        self._add(first, second, np.isclose(first, second, rtol=0, atol=allowed))

    def add_estimates(self, first: Values, second: Values, error: FloatArray) -> None:
        """Compare estimates, given their joint standard error."""
        gap = np.abs(first - second)
        margin = _RARE_EVENT_MARGIN * np.maximum(np.abs(first), self.unit)
        differs = self._add(first, second, gap <= SIGMAS * error + margin)
        judged = (
            differs & (error > np.minimum(margin, _RARE_EVENT_MARGIN) / SIGMAS) & np.isfinite(error)
        )
        self._squared_sigmas += float(np.sum((gap[judged] / error[judged]) ** 2))
        self._estimates += int(judged.sum())

    def add_errors(self, first: Values, second: Values, estimates: Values, judged: bool) -> None:
        """Compare standard errors. If their sizes are not `judged`, they need only be numbers."""
        negligible = _RARE_EVENT_MARGIN * np.maximum(np.abs(estimates), self.unit)
        larger = np.maximum(first, second)
        close = larger <= _ERROR_FACTOR * np.minimum(first, second) + negligible
        differs = self._add(first, second, close | (not judged))
        self._outliers_allowed += _ERROR_OUTLIERS * int(differs.sum())

    def add_simulated(self, first: Values, second: Values, kind: Scatter, chance: bool) -> None:
        """Compare simulated values. `chance` says that the sides drew different random numbers."""
        gap = kind.scale(first.astype(float)) - kind.scale(second.astype(float))
        differs = self._add(
            first, second, np.abs(gap) <= (kind.chance_limit if chance else kind.limit)
        )
        if chance:
            self._outliers_allowed += kind.outliers * int(differs.sum())
        if chance and kind.of_runs:
            # All values of one run share its noise, so they count as one.
            within = tuple(range(1, gap.ndim - 1))
            known = np.isfinite(gap)
            counts = known.sum(axis=within)
            means = np.where(known, gap, 0).sum(axis=within) / counts
            self.runs += means[counts > 0].tolist()

    def _add(self, first: Values, second: Values, close: BoolArray) -> BoolArray:
        """Count the differences, and return where they are. NaN and infinity have no tolerance."""
        differs = (first != second) & ~(np.isnan(first) & np.isnan(second))
        self.cells += len(first)
        self._differing += int(differs.sum())
        self._beyond += int((differs & ~close).sum())
        self._mismatched |= bool((differs & ~(np.isfinite(first) & np.isfinite(second))).any())
        gaps = np.abs(first[differs].astype(float) - second[differs])
        self.largest_difference = float(np.fmax.reduce(gaps, initial=self.largest_difference))
        return np.asarray(differs)

    def _is_biased(self) -> bool:
        """Return whether values that pass singly fail together. Runs get a paired t-test."""
        if (count := len(self.runs)) > 1:
            scatter = max(float(np.std(self.runs, ddof=1)), _LEAST_SCATTER_OF_RUNS)
            limit = -special.stdtrit(count - 1, _FALSE_ALARM / 2) * scatter / math.sqrt(count)
            return bool(abs(np.mean(self.runs)) > limit + _SLACK_OF_RUNS)
        enough = self.cells >= _FEWEST_CELLS_FOR_TYPICAL
        return enough and self._squared_sigmas > _TYPICAL_SIGMAS**2 * self._estimates


@dataclass
class Comparison:
    """This compares two sets of results array by array, given how they were made."""

    store: Store
    same_effort: bool = True
    """The sides have the same code, method and precision, and so errors of the same size."""
    same_draws: bool = True
    """The sides have the same code and seed."""
    same_subject: bool = True
    """The sides simulate the same thing. If they do not, chance explains no difference."""
    default_scatter: Callable[[str], str] = field(default=lambda path: "probability")
    """This gives the kind of scatter of a simulated array that does not name its own."""
    tallies: dict[str, ArrayComparison] = field(default_factory=dict)

    @property
    def verdict(self) -> Verdict:
        return max((tally.verdict for tally in self.tallies.values()), default=Verdict.IDENTICAL)

    @property
    def notes(self) -> list[str]:
        runs = max((len(tally.runs) for tally in self.tallies.values()), default=0)
        if not runs or self.verdict == Verdict.IDENTICAL:
            return []
        return [
            f"{runs:,} simulated runs drew other noise, so they are judged by their mean. "
            "Few runs show only a gross difference."
        ]

    def add(self, first: Mapping[str, Values], second: Mapping[str, Values]) -> None:
        """Compare the same cells of some arrays, each with shape (cell, ...)."""
        errors = {
            path: f"{path.partition('/')[0]}/{name}"
            for path in first
            if (name := self.store.arrays[path].attrs.get("standard_error"))
        }
        estimates = {error: path for path, error in errors.items()}
        # A cell's random stream follows from its shared values, to the last bit.
        shared = [path for path in self.store.shared_arrays if path in first]
        same_shared = all(np.array_equal(first[p], second[p], equal_nan=True) for p in shared)
        chance = self.same_subject and not (self.same_draws and same_shared)
        for path in first:
            if path == REASON:  # Its wording may change, and the status says what matters.
                continue
            tally = self.tallies.setdefault(path, ArrayComparison(unit_of(self.store, path)))
            sides = first[path], second[path]
            with np.errstate(all="ignore"):
                if any(side.dtype.kind != "f" for side in sides):
                    tally.add_exact(*sides)
                elif errors.get(path) in first:
                    tally.add_estimates(*sides, _joint(first, second, path, errors[path]))
                elif path in estimates:
                    size = first[estimates[path]]
                    size = size if size.shape == sides[0].shape else np.ones_like(sides[0])
                    tally.add_errors(*sides, size, self.same_effort)
                elif kind := scatter_of(self.store, path, self.default_scatter):
                    tally.add_simulated(*sides, kind, chance)
                else:
                    tally.add_exact(*sides)


def _joint(
    first: Mapping[str, Values], second: Mapping[str, Values], estimate: str, error: str
) -> FloatArray:
    """Return the standard error of the difference of two estimates, in the estimates' shape."""
    joint = np.hypot(first[error], second[error])
    missing = first[estimate].ndim - joint.ndim  # One error may serve all of a cell's values.
    return np.broadcast_to(joint.reshape(joint.shape + (1,) * missing), first[estimate].shape)


Pairs = tuple[IntArray, IntArray]
"""These are the indices of the common labels in the first store, and in the second."""

_LABELS_NAMED = 3


def diff_stores(
    stores: tuple[Store, Store], comparison: Comparison, incidental: Collection[str]
) -> pd.DataFrame:
    """Compare two stores by label, as `sweep.diff` describes.

    Along the `incidental` dimensions, a label that only one store has is no difference.
    """
    if damaged := [str(damage) for damage in map(damage_of, stores) if damage]:
        return comparison_table(Comparison(stores[0]), Verdict.DIFFERENT, damaged)
    if set(stores[0].axes) != set(stores[1].axes):
        axes = [f"{store.path.name} has the axes {', '.join(store.axes)}." for store in stores]
        return comparison_table(Comparison(stores[0]), Verdict.DIFFERENT, axes)
    mismatches: list[str] = []
    pairs = _shared_labels(stores, incidental, mismatches)
    paths = [
        path
        for path in (*stores[0].shared_arrays, *stores[0].cell_arrays)
        if path in stores[1].arrays and set(stores[0].dims(path)) == set(stores[1].dims(path))
        if path not in (CHECKSUM, REASON, ALGORITHM)
    ]
    one_sided = neither = 0
    for tile in stores[0].tiles:
        statuses = _read(stores, STATUS, _shared_in(stores[0], STATUS, tile, pairs))
        if not statuses[0].size:
            continue
        finished = [np.isin(each, FINISHED) for each in statuses]
        one_sided += int((finished[0] ^ finished[1]).sum())
        neither += int((~finished[0] & ~finished[1]).sum())
        both = finished[0] & finished[1]
        sides: tuple[dict[str, Values], ...] = ({}, {})
        for path in paths:
            cells = _cells_of(stores[0], path, tile, pairs, both)
            shared = _shared_in(stores[0], path, tile, pairs)
            for side, values in zip(sides, _read(stores, path, shared), strict=True):
                side[path] = values[cells]
        comparison.add(*sides)

    if one_sided:
        mismatches.append(f"{one_sided:,} cells are finished in one store only.")
    notes = [f"{neither:,} cells are unfinished in both stores."] * bool(neither)
    for own, other in (stores, stores[::-1]):
        if later := ", ".join(_added_later(own, other)):
            notes.append(f"Not compared, as {other.path.name} does not have them: {later}.")
    verdict = Verdict.DIFFERENT if mismatches else comparison.verdict
    return comparison_table(comparison, verdict, mismatches + notes + comparison.notes)


def comparison_table(comparison: Comparison, verdict: Verdict, notes: list[str]) -> pd.DataFrame:
    """Return a row for each array, with the overall verdict and the notes in `attrs`."""
    rows = [
        (path, tally.cells, tally.verdict.label, tally.largest_difference)
        for path, tally in comparison.tallies.items()
    ]
    table = pd.DataFrame(rows, columns=["array", "cells", "verdict", "largest_difference"])
    table.attrs = {"verdict": verdict.label, "notes": notes}
    return table


def _shared_labels(
    stores: tuple[Store, Store], incidental: Collection[str], mismatches: list[str]
) -> dict[str, Pairs]:
    """Match each group's labels, and note what only one store has."""
    first, second = stores
    for own, other in (stores, stores[::-1]):
        unshared = own.arrays.keys() - other.arrays.keys() - {ALGORITHM, *_added_later(own, other)}
        if extra := sorted({path.partition("/")[0] for path in unshared}):
            mismatches.append(f"Only {own.path.name} has all of {', '.join(extra)}.")
    pairs, named = {}, set()
    for path in first.arrays:
        group, _, name = path.partition("/")
        if first.dims(path) != (name,) or path not in second.arrays:
            continue
        labels = [pd.Index(store.labels(path)) for store in stores]
        where = labels[1].get_indexer(labels[0])
        pairs[path] = (np.flatnonzero(where >= 0), where[where >= 0])
        for store, mine, theirs in zip(stores, labels, labels[::-1], strict=True):
            only = mine.difference(theirs).tolist()
            if only and name not in incidental and (store, name) not in named:
                named.add((store, name))
                is_time = str(store.arrays[path].attrs.get("units")).startswith(TIME_UNITS)
                listed = "times" if is_time else _examples(name, only)
                mismatches.append(
                    f"Only {store.path.name} has {len(only):,} of {group}'s {listed}."
                )
    return pairs


def _added_later(own: Store, other: Store) -> list[str]:
    unshared = own.arrays.keys() - other.arrays.keys()
    return sorted(path for path in unshared if own.arrays[path].attrs.get(ADDED_LATER))


def _examples(name: str, labels: list[Any]) -> str:
    more = ", ..." if len(labels) > _LABELS_NAMED else ""
    return f"{name}: {', '.join(map(str, labels[:_LABELS_NAMED]))}{more}"


def _shared_in(store: Store, path: str, tile: Tile, pairs: dict[str, Pairs]) -> dict[str, Pairs]:
    """Return the common labels of each dimension of an array, within a tile of the first store."""
    group = path.partition("/")[0]
    shared = {dim: pairs[f"{group}/{dim}"] for dim in store.dims(path)}
    for dim, span in zip(store.dims(path), store.region(path, tile), strict=False):
        own, other = shared[dim]
        inside = (own >= span.start) & (own < span.stop)
        shared[dim] = (own[inside], other[inside])
    return shared


def _read(stores: tuple[Store, Store], path: str, shared: dict[str, Pairs]) -> list[Values]:
    """Read the common labels from each store, with the dimensions in the order of `shared`."""
    sides = []
    for k, store in enumerate(stores):
        dims = store.dims(path)
        values = store.take(path, [shared[dim][k] for dim in dims])
        sides.append(values.transpose([dims.index(dim) for dim in shared]))
    return sides


def _cells_of(store: Store, path: str, tile: Tile, pairs: dict[str, Pairs], both: Values) -> Values:
    """Return which of this array's cells in the tile are finished in both stores."""
    if path in store.shared_arrays:
        others = tuple(axis for axis in range(both.ndim) if axis not in store.shared_axes)
        return np.asarray(both.any(axis=others))
    first = store.axes[0]
    rows = _shared_in(store, path, tile, pairs)[first][0]
    of_grid = _shared_in(store, STATUS, tile, pairs)[first][0]
    return np.asarray(both[np.isin(of_grid, np.array(store.cell_arrays[path])[rows])])
