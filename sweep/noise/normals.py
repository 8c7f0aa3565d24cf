"""The normal equations of one series, under noise that is autoregressive in each arc.

A row's noise is g(E) z, and z correlates by ρ^k with its value k intervals earlier. So each z, less
ρ^k times the one before, is independent of all others. These innovations are the whitened rows.
Their variance is 1 for k = 1, which the likelihood then scales.

A clock for each epoch does what differences between satellites would. The clocks' normal matrix is
banded, so eliminating them takes a time in proportion to the epochs.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sweep.arrays import FloatArray
from sweep.noise.series import Series


@dataclass(frozen=True, eq=False)
class Normals:
    matrix: FloatArray
    """Of the ambiguities in metres, then the rover's position, and last the observations."""
    log_determinant: float
    """Of the noise's covariance, and of the normal matrix of all that was eliminated."""

    def without_ambiguities(self) -> "Normals":
        count = len(self.matrix) - 4
        if not count:
            return self
        root = np.linalg.cholesky(self.matrix[:count, :count])
        solved = linalg.solve_triangular(root, self.matrix[:count, count:], lower=True)
        return Normals(
            self.matrix[count:, count:] - solved.T @ solved,
            self.log_determinant + 2 * float(np.log(root.diagonal()).sum()),
        )


class Equations:
    """What does not change with the noise is prepared once."""

    def __init__(self, series: Series) -> None:
        self.series = series
        self._clocks = int(series.clocks.max()) + 1
        self._ambiguities = int(series.ambiguities.max(initial=-1)) + 1
        self.redundancy = series.differences - self._ambiguities
        """Before the position takes three from all series together."""
        self._columns = np.vstack([-series.directions.T, series.values_m])
        lags = np.maximum(np.diff(series.ticks, prepend=0).round(1), 0.1)
        self._lags, self._lag_of = np.unique(np.where(series.linked, lags, 0), return_inverse=True)
        self._before = np.where(series.linked, np.roll(series.clocks, 1), series.clocks)
        offsets = series.clocks - self._before
        self._bands = int(offsets.max()) + 1
        self._in_bands = offsets * self._clocks + self._before

    def normals(self, growth: FloatArray, correlation: float) -> Normals:
        """With the clocks eliminated."""
        clocks, floating = self.series.clocks, self.series.floating
        own, before = self._whitening(growth, correlation)
        whitened = own * self._columns - before * np.roll(self._columns, 1, axis=1)

        def by_clock(column: FloatArray) -> FloatArray:
            """Each row's share in the product of a whitened column with its clock's."""
            return np.asarray(own * column - np.roll(before * column, -1, axis=-1))

        bands = np.bincount(self._in_bands, -own * before, self._bands * self._clocks)
        bands[: self._clocks] += np.bincount(clocks, own**2 + np.roll(before, -1) ** 2)
        root = linalg.cholesky_banded(bands.reshape(self._bands, -1), lower=True)

        count, arcs = self._ambiguities, self.series.ambiguities
        matrix = np.zeros((count + 4, count + 4))
        matrix[count:, count:] = whitened @ whitened.T
        mixed = np.zeros((self._clocks, count + 4), order="F")
        mixed.T[count:] = [np.bincount(clocks, each) for each in by_clock(whitened)]
        if count:
            constant = own - before
            mixed[clocks[floating], arcs] = by_clock(constant)[floating]
            matrix[:count, :count] = np.diag(np.bincount(arcs, constant[floating] ** 2))
            products = (constant * whitened)[:, floating]
            matrix[count:, :count] = [np.bincount(arcs, each) for each in products]
            matrix[:count, count:] = matrix[count:, :count].T
        solved, _ = linalg.lapack.dtbtrs(root, mixed, uplo="L")
        log_determinant = 2 * float(np.log(root[0]).sum() - np.log(own).sum())
        return Normals(matrix - solved.T @ solved, log_determinant)

    def _whitening(self, growth: FloatArray, correlation: float) -> tuple[FloatArray, FloatArray]:
        """The factors on each row, and on the row before it."""
        signs = np.cos(np.pi * self._lags) if correlation < 0 else 1
        memory = np.where(self._lags > 0, signs * abs(correlation) ** self._lags, 0)
        scales = np.sqrt((1 - correlation**2) / (1 - memory**2))
        own = scales[self._lag_of] / growth
        return own, (scales * memory)[self._lag_of] / np.roll(growth, 1)
