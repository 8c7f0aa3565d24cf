"""Where the rover is, and whether it stays there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from sweep.arrays import BoolArray, FloatArray
from sweep.errors import InputError
from sweep.noise.screening import Steps
from sweep.noise.series import Series, means, medians

_ITERATIONS = 8
_LARGEST_CONDITION = 1e6
# Cauchy's weight is a half at so many times the median residual.
_HALF_WEIGHT = 3.5
_LEAST_SCALE_M = 1e-3
_FEWEST_JUMPING = 3
# A move explains all but this share of the jumps' squares, and what is left is noise at this level.
_LARGEST_UNEXPLAINED, _LEVEL = 0.05, 1e-3
# Far more than noise gives, even with heavy tails.
_SMALLEST_MOVE_SQUARES = 100.0


@dataclass(frozen=True, eq=False)
class Shifts:
    """A position for each epoch, fitted to values that should be noise."""

    metres: FloatArray
    explained: FloatArray
    """The squared norm that the position takes up, with three degrees of freedom."""
    left: FloatArray
    redundancy: FloatArray
    """Of what is left. It is 0 if the epoch cannot test a position."""
    residuals: list[FloatArray]
    """Of each series, in sigmas."""
    weights: FloatArray
    """The normal matrix of each epoch's position."""

    def about_their_mean(self, epochs: BoolArray) -> tuple[FloatArray, float]:
        """The metres of these epochs and all that they explain, less what one position would."""
        weights = self.weights[epochs]
        pulls = np.einsum("eab,eb->a", weights, self.metres[epochs])
        metres = self.metres[epochs] - np.linalg.lstsq(weights.sum(axis=0), pulls)[0]
        return metres, float(np.einsum("ea,eab,eb->", metres, weights, metres))


def code_position(codes: Sequence[Series], start_m: FloatArray) -> FloatArray:
    """Good to the metre, by least squares that are reweighted against outliers."""
    position_m = start_m
    for _ in range(_ITERATIONS):
        matrix = np.zeros((4, 4))
        for series in (each.seen_from(position_m) for each in codes):
            off_m = series.values_m - medians(series.values_m, series.clocks)
            scale_m = max(_HALF_WEIGHT * float(np.median(np.abs(off_m))), _LEAST_SCALE_M)
            rows = _whitened(series, off_m, np.hypot(scale_m, off_m))
            matrix += rows.T @ rows
        if not np.linalg.cond(matrix[:3, :3]) < _LARGEST_CONDITION:
            raise InputError("too few satellites above the mask are in both files for a position.")
        position_m = position_m + np.linalg.solve(matrix[:3, :3], matrix[:3, 3])
    return position_m


def shifts(parts: Sequence[tuple[Series, FloatArray, FloatArray]], epochs: int) -> Shifts:
    """From series, each with values and their sigmas."""
    matrices = np.zeros((epochs, 4, 4))
    redundancy = np.full(epochs, -3.0)
    whitened = [_whitened(*part) for part in parts]
    for (series, _, _), rows in zip(parts, whitened, strict=True):
        np.add.at(matrices, series.epochs, rows[:, :, None] * rows[:, None])
        redundancy += np.maximum(np.bincount(series.epochs, minlength=epochs) - 1, 0)
    inverses = np.linalg.pinv(matrices[:, :3, :3], hermitian=True)
    metres = np.einsum("eab,eb->ea", inverses, matrices[:, :3, 3])
    explained = (metres * matrices[:, :3, 3]).sum(axis=1)
    residuals = [
        rows[:, 3] - (rows[:, :3] * metres[series.epochs]).sum(axis=1)
        for (series, _, _), rows in zip(parts, whitened, strict=True)
    ]
    left = matrices[:, 3, 3] - explained
    return Shifts(metres, explained, left, redundancy.clip(0), residuals, matrices[:, :3, :3])


def first_move(phases: Sequence[Steps], epochs: int) -> tuple[int, float] | None:
    """The epoch and the metres, if the phases of several satellites jump as a move would make them.

    Slips fit no common displacement.
    """
    parts = []
    jumping: set[tuple[int, str]] = set()
    for steps in phases:
        series = steps.series
        adjacent: BoolArray = series.linked & (np.diff(series.epochs, prepend=0) == 1)
        parts.append((series.where(adjacent), steps.sizes_m[adjacent], steps.sigmas_m[adjacent]))
        far = adjacent & steps.are_large
        jumping.update(zip(series.epochs[far].tolist(), series.satellites[far], strict=True))
    fitted = shifts(parts, epochs)
    moved = np.bincount([epoch for epoch, _ in jumping], minlength=epochs) >= _FEWEST_JUMPING
    moved &= (fitted.redundancy > 1) & (fitted.explained > _SMALLEST_MOVE_SQUARES)
    moved &= fitted.left < _LARGEST_UNEXPLAINED * fitted.explained
    moved &= fitted.left < stats.chi2.isf(_LEVEL, fitted.redundancy.clip(1))
    if not moved.any():
        return None
    return int(moved.argmax()), float(np.linalg.norm(fitted.metres[moved.argmax()]))


def _whitened(series: Series, values_m: FloatArray, sigmas_m: FloatArray) -> FloatArray:
    """The position's three columns and the values, with the clocks eliminated."""
    weights = sigmas_m**-2
    columns = (*-series.directions.T, values_m)
    centred = [each - means(each, series.clocks, weights) for each in columns]
    return np.asarray(np.column_stack(centred) / sigmas_m[:, None])
