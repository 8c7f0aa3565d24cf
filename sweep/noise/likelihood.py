"""This module fits variance components by restricted maximum likelihood, with Newton's method.

The unknowns are unbounded numbers, in which the likelihood is nearly quadratic. Each series has
two: the logarithm of its innovations' sigma, and its correlation through tanh. The exponential law
adds two at the end, for a1 / a0 and E0.

With the clocks, ambiguities and position eliminated, −2 ln L is, but for a constant,

    Σ [d(i) + 2 r(i) ln q(i)] + ln det N + e' W e.

Series i has the log-determinant d of its `Normals`, the redundancy r and the innovations' sigma q.
The series meet only in the sum of their 4 × 4 matrices over q², which gives the position's normal
matrix N and the residuals' squared norm. So only a series' own two or four unknowns need finite
differences, and the chain rule does the rest.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from sweep.arrays import FloatArray, IntArray
from sweep.choices import ElevationLaw
from sweep.errors import InputError
from sweep.model.observations import Noise
from sweep.noise.series import Series

# These bounds are all within what a `Model` takes.
HIGHEST_CORRELATION = 0.9999
_LARGEST_RATIO = 1000.0
_E0_DEG = (2.0, 200.0)
# Multipath at an antenna that stands still lasts about this long.
_MULTIPATH_TIME_S = 300.0

USUAL_SHAPE = special.logit([10 / _LARGEST_RATIO, (10 - _E0_DEG[0]) / (_E0_DEG[1] - _E0_DEG[0])])
"""The search starts from this shape, which is that of Yin et al. (2025)."""


def correlations_of(unbounded: FloatArray) -> FloatArray:
    return np.asarray(HIGHEST_CORRELATION * np.tanh(unbounded))


def sigmas_of(pairs: FloatArray) -> FloatArray:
    """Return the sigma of one receiver's observation where g(E) is 1, for each series' unknowns."""
    return np.asarray(np.exp(pairs[:, 0]) / np.sqrt(2 * (1 - correlations_of(pairs[:, 1]) ** 2)))


def exponential_terms(shape: FloatArray) -> tuple[float, float, float]:
    """Return a0, a1 and E0 in degrees, scaled so that g(E) is 1 at the zenith."""
    ratio = _LARGEST_RATIO * float(special.expit(shape[0]))
    e0_deg = _E0_DEG[0] + (_E0_DEG[1] - _E0_DEG[0]) * float(special.expit(shape[1]))
    a0 = 1 / (1 + ratio * float(np.exp(-90 / e0_deg)))
    return a0, ratio * a0, e0_deg


def law_growth(law: ElevationLaw, shape: FloatArray, elevation_deg: FloatArray) -> FloatArray:
    """Return the same g(E) that a study uses."""
    if law == "exponential":
        return Noise(1, 1, law, exponential_terms(shape)).growth(elevation_deg)
    return Noise(1, 1, law).growth(elevation_deg)


@dataclass(frozen=True, eq=False)
class Normals:
    matrix: FloatArray
    """The rows are for the ambiguities in metres, the rover's position, and the observations."""
    log_determinant: float
    """It is that of the noise's covariance, plus that of the eliminated unknowns' normal matrix."""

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
    """These give the normal equations of one series, whose noise is autoregressive in each arc.

    A row's noise is g(E) z, and z correlates by ρ^k with its value k intervals earlier. So each z,
    less ρ^k times the one before, is independent of all others. These innovations are the whitened
    rows. Their variance is 1 for k = 1, which the likelihood then scales.

    A clock for each epoch does what differences between satellites would. The clocks' normal matrix
    is banded, so eliminating them takes a time in proportion to the epochs.
    """

    def __init__(self, series: Series) -> None:
        self.series = series
        self._clocks = int(series.clocks.max()) + 1
        self._ambiguities = int(series.ambiguities.max(initial=-1)) + 1
        self.redundancy = series.differences - self._ambiguities
        """The position takes another three from all series together."""
        self._columns = np.vstack([-series.directions.T, series.values_m])
        lags = np.maximum(np.diff(series.ticks, prepend=0).round(1), 0.1)
        self._lags, self._lag_of = np.unique(np.where(series.linked, lags, 0), return_inverse=True)
        self._before = np.where(series.linked, np.roll(series.clocks, 1), series.clocks)
        offsets = series.clocks - self._before
        self._bands = int(offsets.max()) + 1
        self._in_bands = offsets * self._clocks + self._before

    def normals(self, growth: FloatArray, correlation: float) -> Normals:
        """Return the normal equations with the clocks eliminated."""
        clocks, floating = self.series.clocks, self.series.floating
        own, before = self._whitening(growth, correlation)
        whitened = own * self._columns - before * np.roll(self._columns, 1, axis=1)

        def by_clock(column: FloatArray) -> FloatArray:
            """Return each row's share in the product of a whitened column with its clock's."""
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
        """Return the factors on each row, and on the row before it."""
        signs = np.cos(np.pi * self._lags) if correlation < 0 else 1
        memory = np.where(self._lags > 0, signs * abs(correlation) ** self._lags, 0)
        scales = np.sqrt((1 - correlation**2) / (1 - memory**2))
        own = scales[self._lag_of] / growth
        return own, (scales * memory)[self._lag_of] / np.roll(growth, 1)


_STEP = 0.01
_MOST_ITERATIONS, _MOST_HALVINGS = 100, 12
_LONGEST_STEP = 1.5
# Once the deviance gains less, the estimates are within a twentieth of their standard errors.
_TOLERANCE = 0.002
# A wide normal prior keeps what the data cannot tell finite, with a large standard error.
_PRIOR_SIGMAS = {"sigma": 100.0, "correlation": 10.0, "shape": 4.0}


@dataclass(frozen=True, eq=False)
class Term:
    """A term is a series' share of the deviance and its flattened matrix, with derivatives."""

    places: IntArray
    """The series' unknowns have these indices in the whole vector."""
    value: FloatArray
    slopes: FloatArray
    curvatures: FloatArray


@dataclass(frozen=True, eq=False)
class Fit:
    """A fit is a value of the unknowns for these equations, under one elevation law."""

    law: ElevationLaw
    equations: Sequence[Equations]
    unknowns: FloatArray

    @property
    def pairs(self) -> FloatArray:
        return self.unknowns[: 2 * len(self.equations)].reshape(-1, 2)

    @property
    def shape(self) -> FloatArray:
        return self.unknowns[2 * len(self.equations) :]

    @property
    def sigmas_m(self) -> FloatArray:
        return sigmas_of(self.pairs)

    @property
    def correlations(self) -> FloatArray:
        return correlations_of(self.pairs[:, 1])

    def growth(self, elevation_deg: FloatArray) -> FloatArray:
        return law_growth(self.law, self.shape, elevation_deg)

    def at(self, unknowns: FloatArray) -> "Fit":
        return Fit(self.law, self.equations, unknowns)

    def with_lasting_errors(self, interval_s: float) -> "Fit":
        """Return a fit with the same sigmas, whose errors last at least as long as multipath does.

        With float ambiguities, a short session takes its position from the slow change of the
        phases. A millimetre of drift then moves it by centimetres, and leaves no residual from
        which the fit could learn of it. So only this fit says how good a float solution is.
        """
        least = np.arctanh(np.exp(-interval_s / _MULTIPATH_TIME_S))
        unbounded = np.maximum(self.pairs[:, 1], least)
        innovations_m = self.sigmas_m * np.sqrt(2 * (1 - correlations_of(unbounded) ** 2))
        return self.at(np.r_[np.c_[np.log(innovations_m), unbounded].ravel(), self.shape])

    def matrix(self, index: int) -> FloatArray:
        """Return a series' weighted normal matrix, with its ambiguities."""
        equations = self.equations[index]
        growth = self.growth(equations.series.elevation_deg)
        normals = equations.normals(growth, self.correlations[index])
        return np.asarray(normals.matrix * np.exp(-2 * self.pairs[index, 0]))

    def deviance(self) -> float:
        """Return −2 ln L, without the prior."""
        total = self._total()
        _, _, rest = _position(total[1:].reshape(4, 4))
        return float(total[0] + rest)

    def position(self) -> tuple[FloatArray, FloatArray]:
        """Return the correction to the rover's position, and its covariance."""
        correction_m, covariance, _ = _position(self._total()[1:].reshape(4, 4))
        return correction_m, covariance

    def term(self, index: int, equations: Equations) -> Term:
        """Return the term of series `index`, computed from these equations."""
        places = self._places(index)
        own = self.unknowns[places]
        steps = _STEP * np.eye(len(own))

        def around(step: FloatArray) -> tuple[FloatArray, FloatArray]:
            return self._share(equations, own + step), self._share(equations, own - step)

        value = self._share(equations, own)
        slopes = np.zeros((len(own), len(value)))
        curvatures = np.zeros((len(own), *slopes.shape))
        for i in range(1, len(own)):
            ahead, behind = around(steps[i])
            slopes[i] = (ahead - behind) / (2 * _STEP)
            curvatures[i, i] = (ahead + behind - 2 * value) / _STEP**2
        for i, j in itertools.combinations(range(1, len(own)), 2):
            diagonal = (np.add(*around(steps[i] + steps[j])) - 2 * value) / _STEP**2
            curvatures[i, j] = curvatures[j, i] = (
                diagonal - curvatures[i, i] - curvatures[j, j]
            ) / 2
        slopes[0] = np.r_[2 * equations.redundancy, -2 * value[1:]]
        curvatures[0, :, 1:] = curvatures[:, 0, 1:] = -2 * slopes[:, 1:]
        return Term(places, value, slopes, curvatures)

    def terms(self) -> list[Term]:
        return [self.term(index, each) for index, each in enumerate(self.equations)]

    def score(self, terms: Sequence[Term]) -> tuple[FloatArray, FloatArray]:
        """Return the gradient of ln L for these terms, and the observed information."""
        precisions, offsets = self._prior()
        gradient = 2 * precisions * offsets
        hessian = np.diag(2 * precisions)
        total = np.sum([term.value for term in terms], axis=0)
        correction_m, covariance, _ = _position(total[1:].reshape(4, 4))
        residual = np.r_[-correction_m, 1]
        moments = np.outer(residual, residual) + np.pad(covariance, (0, 1))
        weights = np.r_[1, moments.ravel()]
        slopes = np.zeros((len(gradient), len(weights)))
        for term in terms:
            slopes[term.places] += term.slopes
            hessian[np.ix_(term.places, term.places)] += term.curvatures @ weights
        gradient += slopes @ weights
        matrices = slopes[:, 1:].reshape(-1, 4, 4)
        relative = covariance @ matrices[:, :3, :3]
        pulls = matrices[:, :3] @ residual
        hessian -= np.einsum("iab,jba->ij", relative, relative) + 2 * pulls @ covariance @ pulls.T
        return -gradient / 2, hessian / 2

    def objective(self) -> float:
        precisions, offsets = self._prior()
        return self.deviance() + float(precisions @ offsets**2)

    def _places(self, index: int) -> IntArray:
        return np.array([2 * index, 2 * index + 1, *range(self.pairs.size, len(self.unknowns))])

    def _prior(self) -> tuple[FloatArray, FloatArray]:
        """Return the prior's precisions, and how far the unknowns are from its centre."""
        names = ["sigma", "correlation"] * len(self.equations) + ["shape"] * len(self.shape)
        offsets = np.r_[self.pairs.ravel(), self.shape - USUAL_SHAPE[: len(self.shape)]]
        return np.array([_PRIOR_SIGMAS[name] ** -2 for name in names]), offsets

    def _share(self, equations: Equations, own: FloatArray) -> FloatArray:
        growth = law_growth(self.law, own[2:], equations.series.elevation_deg)
        correlation = float(correlations_of(own[1]))
        normals = equations.normals(growth, correlation).without_ambiguities()
        share = normals.log_determinant + 2 * equations.redundancy * own[0]
        return np.append(share, normals.matrix * np.exp(-2 * own[0]))

    def _total(self) -> FloatArray:
        shares = [
            self._share(each, self.unknowns[self._places(index)])
            for index, each in enumerate(self.equations)
        ]
        return np.asarray(np.sum(shares, axis=0))


def fit(equations: Sequence[Equations], law: ElevationLaw, earlier: Fit | None = None) -> Fit:
    """Maximise the likelihood, starting from the correlations of an `earlier` fit, if any."""
    best = _start(equations, law, earlier)
    lowest = best.objective()
    for _ in range(_MOST_ITERATIONS):
        score, information = best.score(best.terms())
        step = inverted(information) @ score
        step *= min(1, _LONGEST_STEP / np.abs(step).max())
        for halvings in range(_MOST_HALVINGS):
            tried = best.at(best.unknowns + step / 2**halvings)
            if (gain := lowest - tried.objective()) > 0:
                best = tried
                lowest -= gain
                break
        if gain < _TOLERANCE:
            return best
    raise InputError(f"the variances do not converge under the law {law}. Give more data.")


def inverted(information: FloatArray) -> FloatArray:
    """Return an inverse that is always positive definite, so that Newton's step goes uphill."""
    curvatures, axes = np.linalg.eigh(information)
    least = max(_PRIOR_SIGMAS.values()) ** -2
    return np.asarray(axes / np.maximum(np.abs(curvatures), least) @ axes.T)


def _start(equations: Sequence[Equations], law: ElevationLaw, earlier: Fit | None) -> Fit:
    shape = USUAL_SHAPE if law == "exponential" else np.empty(0)
    pairs = np.full((len(equations), 2), 0.5) if earlier is None else earlier.pairs.copy()
    for pair, each in zip(pairs, equations, strict=True):
        growth = law_growth(law, shape, each.series.elevation_deg)
        normals = each.normals(growth, float(correlations_of(pair[1])))
        matrix = normals.without_ambiguities().matrix
        fitted = matrix[3, :3] @ np.linalg.lstsq(matrix[:3, :3], matrix[:3, 3])[0]
        pair[0] = np.log((matrix[3, 3] - fitted) / each.redundancy) / 2
    return Fit(law, equations, np.r_[pairs.ravel(), shape])


def _position(matrix: FloatArray) -> tuple[FloatArray, FloatArray, float]:
    """Return the position's correction and covariance, and ln det N + e' W e."""
    covariance = np.asarray(np.linalg.inv(matrix[:3, :3]), dtype=np.float64)
    correction_m = covariance @ matrix[:3, 3]
    squares = matrix[3, 3] - correction_m @ matrix[:3, 3]
    return correction_m, covariance, float(np.linalg.slogdet(matrix[:3, :3])[1] + squares)
