"""Positions from one epoch's codes: where the phases give none, and to linearise at."""

import numpy as np

from sweep.arrays import BoolArray, FloatArray
from sweep.rtk.double_differences import IGNORED_M2, NEAR_ENOUGH_M, DoubleDifferences
from sweep.rtk.kalman import solve
from sweep.rtk.settings import RtkSettings
from sweep.validation.dia import Innovations, Outcome, dia

# How far the last position may be off. It decides only what the sound codes leave open.
_GUESS_M2 = 100.0**2
_IDENTITY = np.eye(3)


def code_position(dd: DoubleDifferences, left_out: BoolArray) -> tuple[FloatArray, FloatArray]:
    """With its covariance. `left_out` has a value for each channel."""
    values, geometry, covariance = _codes(dd)
    covariance = covariance + dd.differencing * (left_out * IGNORED_M2) @ dd.differencing.T
    weighted = solve(covariance, geometry).T
    inverse = solve(weighted @ geometry, _IDENTITY)
    return dd.point_m + inverse @ weighted @ values, inverse


def code_outliers(dd: DoubleDifferences, settings: RtkSettings) -> Outcome:
    values, geometry, covariance = _codes(dd)
    covariance = covariance + IGNORED_M2 * geometry @ geometry.T
    innovations = Innovations(values, covariance, dd.differencing)
    units = np.zeros(len(dd.sd.channels))
    return dia(innovations, len(values) - 3, units, settings.alpha, settings.power)


def without_outliers(
    dd: DoubleDifferences, guess_m: FloatArray, settings: RtkSettings
) -> DoubleDifferences:
    """Linearised at the sound codes' height, so that an outlier does not bias the troposphere."""
    if not settings.dia or abs(dd.seen.axes[2] @ (dd.point_m - guess_m)) < NEAR_ENOUGH_M:
        return dd
    suspected = code_outliers(dd, settings).suspected
    if not suspected.any():
        return dd
    position_m, covariance = code_position(dd, suspected)
    pull = solve(covariance + _GUESS_M2 * _IDENTITY, guess_m - position_m)
    return dd.moved_to(position_m + covariance @ pull)


def _codes(dd: DoubleDifferences) -> tuple[FloatArray, FloatArray, FloatArray]:
    codes = slice(len(dd.differencing), None)
    return dd.values[codes], dd.geometry[codes], dd.epoch_covariance[codes, codes]
