"""This module gives the residuals by elevation and in time, without the fitted correlation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from sweep.arrays import FloatArray
from sweep.noise.likelihood import Fit
from sweep.noise.series import Series, means, numbered

BIN_DEG = 5.0
ELEVATIONS_DEG = np.arange(BIN_DEG / 2, 90, BIN_DEG)
"""These are the middles of the bins."""

_FEWEST_IN_A_BIN = 10
# Time wraps round after this many intervals, so that a long outage costs no memory.
_LONGEST_SPAN = 2**18


@dataclass(frozen=True, eq=False)
class Residuals:
    series: Series
    values_m: FloatArray
    """The values are between the receivers, with each epoch's weighted mean taken off."""
    sigmas_m: FloatArray
    """These are the fitted sigmas of the noise between the receivers."""
    shares: FloatArray
    """The clock leaves this share of each row's variance."""

    @property
    def standardised(self) -> FloatArray:
        return np.asarray(self.values_m / self.sigmas_m / np.sqrt(self.shares))

    def by_elevation_m(self) -> FloatArray:
        """Return one receiver's root mean square in each bin, or NaN if it has hardly any rows."""
        count = len(ELEVATIONS_DEG)
        bins = (self.series.elevation_deg // BIN_DEG).astype(int).clip(0, count - 1)
        squares = np.bincount(bins, self.values_m**2 / 2, count)
        rows = np.bincount(bins, self.shares, count)
        return np.asarray(np.sqrt(squares / np.where(rows >= _FEWEST_IN_A_BIN / 2, rows, np.nan)))


def residuals_of(fit: Fit) -> list[Residuals]:
    correction_m, _ = fit.position()
    found = []
    for index, equations in enumerate(fit.equations):
        series = equations.series
        matrix = fit.matrix(index)
        ambiguities_m = np.linalg.solve(
            matrix[:-4, :-4], matrix[:-4, -4:] @ np.r_[-correction_m, 1]
        )
        values_m = series.values_m + series.directions @ correction_m
        values_m[series.floating] -= ambiguities_m[series.ambiguities]
        sigmas_m = np.sqrt(2) * fit.sigmas_m[index] * fit.growth(series.elevation_deg)
        weights = sigmas_m**-2
        values_m -= means(values_m, series.clocks, weights)
        shares = 1 - weights / np.bincount(series.clocks, weights)[series.clocks]
        found.append(Residuals(series, values_m, sigmas_m, shares))
    return found


def autocorrelation(parts: Sequence[tuple[Series, FloatArray]], lags: int) -> FloatArray:
    """Return how a satellite's values correlate 0 to `lags` intervals apart, or NaN."""
    sums = np.zeros((2, lags + 1))
    for series, values in parts:
        satellites = numbered(series.satellites)
        ticks = series.ticks.round().astype(int) % _LONGEST_SPAN
        for number in range(satellites.max(initial=-1) + 1):
            own = satellites == number
            track = np.zeros((2, np.ptp(ticks[own]) + 1))
            track[:, ticks[own] - ticks[own].min()] = values[own], np.ones(own.sum())
            products = signal.fftconvolve(track, track[:, ::-1], axes=1)[:, track.shape[1] - 1 :]
            sums[:, : products.shape[1]] += products[:, : lags + 1]
    covariances = sums[0] / np.where(sums[1] > 0.5, sums[1], np.nan)
    return np.asarray(covariances / covariances[0])
