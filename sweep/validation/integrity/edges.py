"""Densities for each listed lattice point, on the side of its region that faces the mean.

For a point p and a variance v, take the normal density around (1 − v) p, cut it off at the
half-space of p's enclosure, and bend it to the paraboloid. Bending is a shear, which keeps volumes.
A sample counts only if it is fixed to p, so its density needs no sum over the points.
"""

import numpy as np
from scipy import special

from sweep.arrays import FloatArray, IntArray
from sweep.validation.integrity.candidates import VARIANCES, Candidates
from sweep.validation.integrity.solution import SAME_KEY, keys


class Edges:
    """Points and samples are relative to the mean. Components count by point, then by variance."""

    def __init__(self, found: Candidates, mean: FloatArray) -> None:
        self.points = found.points - mean
        self._normals, self._offsets, self._curvatures, apexes = found.enclosures
        self._apexes = self.points + apexes
        self._log_inside = found.log_inside
        squares = np.vecdot(self.points, self.points)[:, None]
        scales = (1 - VARIANCES) * squares - len(mean) * np.log(VARIANCES)
        self._constants = scales / 2 - found.log_inside
        self._order = np.argsort(keys(self.points))
        self._keys = keys(self.points)[self._order]

    def nearest_places(self, rows: IntArray) -> FloatArray:
        """To the mean, in the half-spaces of these points."""
        normals = self._normals[rows]
        gaps = self._offsets[rows] + np.vecdot(self.points[rows], normals)
        return np.asarray(np.minimum(gaps, 0)[:, None] * normals)

    def draw(self, components: IntArray, rng: np.random.Generator) -> tuple[FloatArray, FloatArray]:
        """A sample from each, and its point."""
        rows, columns = np.divmod(components, len(VARIANCES))
        normals, points = self._normals[rows], self.points[rows]
        noise = rng.standard_normal(points.shape)
        depths = self._log_inside[rows, columns] - rng.standard_exponential(len(rows))
        sigmas = np.sqrt(VARIANCES)[columns]
        moves = sigmas * (special.ndtri_exp(depths) - np.vecdot(noise, normals))
        samples = (1 - VARIANCES[columns, None]) * points + sigmas[:, None] * noise
        samples += (moves - self._bends(rows, samples, normals))[:, None] * normals
        return samples, points

    def rows_of(self, points: FloatArray) -> IntArray:
        """Their places in the list, or −1."""
        wanted = keys(points)
        places = np.minimum(np.searchsorted(self._keys, wanted - SAME_KEY), len(self._keys) - 1)
        return np.where(np.abs(self._keys[places] - wanted) < SAME_KEY, self._order[places], -1)

    def log_ratios(self, samples: FloatArray, rows: IntArray) -> FloatArray:
        """(variance, sample): to the true density, at samples that are fixed to these points."""
        normals = self._normals[rows]
        bends = self._bends(rows, samples, normals)
        off = samples - self.points[rows]
        distances = np.vecdot(off, off) + bends * (2 * np.vecdot(off, normals) + bends)
        sheared = bends * (np.vecdot(samples, normals) + bends / 2)
        return np.asarray(
            self._constants.T[:, rows] - np.outer((1 / VARIANCES - 1) / 2, distances) - sheared
        )

    def _bends(self, rows: IntArray, samples: FloatArray, normals: FloatArray) -> FloatArray:
        """How far the paraboloid lies behind the half-space's edge, across from each sample."""
        if not self._curvatures.any():
            return np.zeros(len(rows))
        off = samples - self._apexes[rows]
        across = np.vecdot(off, off) - np.vecdot(off, normals) ** 2
        return np.asarray(self._curvatures[rows] * across)
