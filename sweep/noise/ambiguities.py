"""Fixing the ambiguities, so that errors that last through an arc count as noise too."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, stats

from sweep.ambiguity.quality import bootstrapped_success_rate
from sweep.ambiguity.search import integer_least_squares
from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.errors import SearchTooLargeError
from sweep.noise.likelihood import Fit
from sweep.noise.series import Series

# The float fit cannot see what lasts through an arc, so this is added to each ambiguity.
_LASTING_CYCLES = 0.04
_MOST_SEARCHED, _FEWEST_SEARCHED = 30, 6
_LEAST_SUCCESS_RATE, _LEAST_RATIO = 0.999, 3.0
_LEVEL = 0.001
# Halfway to a half-cycle slip.
_LARGEST_FRACTION = 0.25
_LARGEST_SIGMA_CYCLES = 0.125


@dataclass(frozen=True, eq=False)
class _Floats:
    """The ambiguities of all series, in cycles."""

    cycles: FloatArray
    covariance: FloatArray
    lengths: IntArray


def fixed(fit: Fit) -> list[Series]:
    """The fit's series, less each ambiguity that can be told. The others stay floating.

    The longest arcs are searched. Given their integers, the others are rounded.
    """
    all_series = [each.series for each in fit.equations]
    if not any(series.floating.any() for series in all_series):
        return all_series
    integers = _integers(_floats(fit))
    counts = [series.ambiguities.max(initial=-1) + 1 for series in all_series]
    own = np.split(integers, np.cumsum(counts)[:-1])
    return [_less(series, cycles) for series, cycles in zip(all_series, own, strict=True)]


def _floats(fit: Fit) -> _Floats:
    correction_m, position_covariance = fit.position()
    cycles, gains, blocks, lengths = [], [], [], []
    for index, equations in enumerate(fit.equations):
        series = equations.series
        matrix = fit.matrix(index)
        inverse = np.linalg.inv(matrix[:-4, :-4])
        solved = inverse @ matrix[:-4, -4:] / series.wavelength_m
        cycles.append(solved[:, 3] - solved[:, :3] @ correction_m)
        gains.append(solved[:, :3])
        lasting = _LASTING_CYCLES**2 * (np.eye(len(inverse)) + 1)  # The 1 is the datum's.
        blocks.append(inverse / series.wavelength_m**2 + lasting)
        lengths.append(np.bincount(series.ambiguities))
    gain = np.vstack(gains)
    covariance = linalg.block_diag(*blocks) + gain @ position_covariance @ gain.T
    return _Floats(np.concatenate(cycles), (covariance + covariance.T) / 2, np.concatenate(lengths))


def _integers(floats: _Floats) -> FloatArray:
    """NaN where there is doubt."""
    found = _searched(floats)
    if found is None:
        return np.full(len(floats.cycles), np.nan)
    core, integers = found
    gain = np.linalg.solve(floats.covariance[np.ix_(core, core)], floats.covariance[core]).T
    cycles = floats.cycles - gain @ (floats.cycles[core] - integers)
    variances = floats.covariance.diagonal() - (gain * floats.covariance[:, core]).sum(axis=1)
    sure: BoolArray = np.abs(cycles - cycles.round()) < _LARGEST_FRACTION
    return np.where(sure & (variances < _LARGEST_SIGMA_CYCLES**2), cycles.round(), np.nan)


def _searched(floats: _Floats) -> tuple[IntArray, IntArray] | None:
    """Which ambiguities, and their integers.

    The least precise are let go until the rest are sharp, and then up to a third that fit worst.
    """
    core = np.argsort(-floats.lengths, kind="stable")[:_MOST_SEARCHED]
    while len(core) >= _FEWEST_SEARCHED and not _is_sharp(floats, core):
        core = np.delete(core, floats.covariance.diagonal()[core].argmax())
    fewest = max(_FEWEST_SEARCHED, 2 * len(core) // 3)
    while len(core) >= fewest and _is_sharp(floats, core):
        covariance = floats.covariance[np.ix_(core, core)]
        try:
            solution = integer_least_squares(floats.cycles[core], covariance, candidates=2)
        except SearchTooLargeError:
            return None
        best, second = solution.squared_norms
        if second >= _LEAST_RATIO * best and best < stats.chi2.isf(_LEVEL, len(core)):
            return core, solution.integers[0]
        weights = np.linalg.inv(covariance)
        w = weights @ (floats.cycles[core] - solution.integers[0]) / np.sqrt(weights.diagonal())
        core = np.delete(core, np.abs(w).argmax())
    return None


def _is_sharp(floats: _Floats, core: IntArray) -> bool:
    return bootstrapped_success_rate(floats.covariance[np.ix_(core, core)]) >= _LEAST_SUCCESS_RATE


def _less(series: Series, integers: FloatArray) -> Series:
    cycles = np.zeros(len(series))
    cycles[series.floating] = integers[series.ambiguities]
    known = series.less(np.nan_to_num(cycles) * series.wavelength_m)
    return replace(known, floating=np.isnan(cycles))
