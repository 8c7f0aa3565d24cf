"""This module finds slips, outliers and gaps by medians, before any variance is known."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.noise.series import Series, medians, numbered, sizes

_SHORTEST_ARC = 5
_LONGEST_GAP = 10
# These limits are in sigmas. A false jump only ends an arc, but a false outlier lowers the
# variance, so its limit is higher.
_JUMP, OUTLIER_SIGMAS = 4.5, 6.0
_LARGEST_STEP_CYCLES = 0.5
# This is under a tenth of the last digit in a RINEX file.
_ZERO_M = 1e-5
_LOWEST_DEG = 3.0


@dataclass(frozen=True, eq=False)
class Steps:
    """Steps tell how each row differs from the one before it, apart from the clocks."""

    series: Series
    """The clocks are taken off this series, but for a constant."""
    sizes_m: FloatArray
    sigmas_m: FloatArray
    known: BoolArray
    """This is true where the row before is in the same arc, and near enough to compare with."""

    @property
    def are_large(self) -> BoolArray:
        limits_m = _JUMP * self.sigmas_m
        if self.series.kind == "phase":
            limits_m = np.minimum(limits_m, _LARGEST_STEP_CYCLES * self.series.wavelength_m)
        return np.asarray(np.abs(self.sizes_m) > limits_m)

    @property
    def has_no_noise(self) -> bool:
        """This is true when a file is compared with itself, for example."""
        return bool(self.known.any() and np.median(np.abs(self.sizes_m[self.known])) < _ZERO_M)


def steps_of(series: Series) -> Steps:
    apart = np.diff(series.clocks, prepend=0)
    adjacent = series.linked & (apart == 1)
    clock_steps_m = np.zeros(series.clocks.max(initial=0) + 1)
    changes_m = np.diff(series.values_m, prepend=0)[adjacent]
    clock_steps_m[series.clocks[adjacent]] = medians(changes_m, series.clocks[adjacent])
    without_clocks = series.less(np.cumsum(clock_steps_m)[series.clocks])
    sizes_m = np.diff(without_clocks.values_m, prepend=0)
    known = series.linked & (np.diff(series.ticks, prepend=0) < _LONGEST_GAP + 0.5)
    known &= apart <= _LONGEST_GAP
    shape = _elevation_growth(sizes_m, series.elevation_deg, known)
    return Steps(without_clocks, sizes_m, shape * _robust_sigma(sizes_m, shape, known), known)


def in_arcs(steps: Steps) -> Series:
    """Cut the series at jumps and long gaps, and drop the short arcs that single outliers make.

    Clocks and whole cycles are taken off roughly, which leaves small numbers to compute with.
    """
    series = replace(steps.series, arcs=np.cumsum(~steps.known | steps.are_large))
    series = series.where(sizes(series.arcs) >= _SHORTEST_ARC)
    if series.kind == "code":
        return differenced(series.less(medians(series.values_m, series.clocks)))
    cycles = np.round(medians(series.values_m, series.arcs) / series.wavelength_m)
    series = series.less(cycles * series.wavelength_m)
    return differenced(replace(series, floating=np.ones(len(series), dtype=bool)))


def without_outliers(series: Series, steps: Steps) -> Series:
    """Drop the rows that are far from their epoch's median, however smoothly they got there."""
    values_m = series.values_m
    known = ~series.floating
    if known.any():
        off_m = np.zeros(len(series))
        off_m[known] = values_m[known] - medians(values_m[known], series.clocks[known])
        order = np.argsort(steps.series.elevation_deg)
        shape = np.interp(
            series.elevation_deg, steps.series.elevation_deg[order], steps.sigmas_m[order]
        )
        series = series.where(
            np.abs(off_m) <= OUTLIER_SIGMAS * shape * _robust_sigma(off_m, shape, known)
        )
    gaps = np.diff(series.clocks, prepend=0) > _LONGEST_GAP
    return differenced(replace(series, arcs=np.cumsum(~series.linked | gaps)))


def differenced(series: Series) -> Series:
    """Drop the epochs of one satellite, and choose a datum wherever no ambiguity is known.

    The clocks take up one ambiguity of each set of arcs that overlap. That of the longest is called
    known, which makes the others double differences, and so integers.
    """
    series = series.where(sizes(series.clocks) > 1)
    if not series.floating.any():
        return series
    arcs = numbered(series.arcs)
    sets = _overlapping(series)
    floating = series.floating.copy()
    for label in np.setdiff1d(sets, sets[~floating]):
        floating[arcs == np.bincount(arcs[sets == label]).argmax()] = False
    return replace(series, floating=floating)


def _overlapping(series: Series) -> IntArray:
    """Return for each row the number of its set of arcs that are joined by common epochs."""
    arcs = numbered(series.arcs)
    incidence = sparse.csr_array((np.ones(len(series)), (arcs, series.clocks)))
    return np.asarray(connected_components(incidence @ incidence.T)[1][arcs])


def _elevation_growth(
    sizes_m: FloatArray, elevation_deg: FloatArray, known: BoolArray
) -> FloatArray:
    """Return how the sizes grow, as a power of sin E fitted to their logarithms."""
    logarithms = np.log(np.sin(np.radians(np.maximum(elevation_deg, _LOWEST_DEG))))
    used = known & (np.abs(sizes_m) > _ZERO_M)
    if not used.any():
        return np.ones(len(sizes_m))
    centre = logarithms[used] - logarithms[used].mean()
    slope = centre @ np.log(np.abs(sizes_m[used])) / (centre @ centre + 1)
    return np.asarray(np.exp(np.clip(slope, -2, 0) * logarithms))


def _robust_sigma(sizes_m: FloatArray, shape: FloatArray, known: BoolArray) -> float:
    """Return the sigma of sizes over shape, without the zeros of rows that are their own median."""
    used = known & (np.abs(sizes_m) > _ZERO_M)
    if not used.any():
        return _ZERO_M
    return float(np.median(np.abs(sizes_m / shape)[used]) / special.ndtri(0.75))
