"""This module splits the noise into a white and a lasting part, and measures its tails.

A likelihood is ruled by the shortest lags, while what averaging gains depends on the long ones. So
the parts are fitted to the residuals' variogram, at lags that give each octave the same weight. If
the share s of the variance lasts for the time τ, then half the squared change over a lag t, divided
by the residuals' mean square, is

    γ(t) = (1 − s exp(−t / τ)) / (1 − s h(τ)).

Here h is the share of a lasting error that the position and the float ambiguities take up, so that
no residual shows it. The same divisor turns the residuals' mean square into the total variance.

All signals' codes are pooled, and so are their phases. The standard errors come from a bootstrap
that gives the satellites random weights (Rubin 1981), as only satellites are independent.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.noise.likelihood import Normals, correlations_of
from sweep.noise.residuals import ELEVATIONS_DEG, Residuals
from sweep.noise.screening import OUTLIER_SIGMAS
from sweep.noise.series import numbered
from sweep.noise.uncertainty import LARGEST_RELATIVE_ERROR, Estimate, determined

_REPLICATES = 200
_FEWEST_SATELLITES = 4
_LAGS_IN_AN_OCTAVE = 2
_SHARES = 1 - np.linspace(1, 0, 151) ** 2
_TIMES_TRIED = 120
_MOST_HIDDEN = 0.9
_MOST_FLOATING = 0.1
# A smaller share counts only if it is twice its standard error.
_SMALL_SHARE = 0.1
# With a larger error of its logarithm, a time is not known within a factor of 5 at two errors.
_LARGEST_TIME_ERROR = 0.8
# One correlation will do if it is within three standard errors at each lag, kept in these limits.
_TOLERATED_GAPS = (0.02, 0.1)
# Student's t with more degrees of freedom is nearly normal, and is hard to tell from it.
_DEGREES = np.geomspace(15, 3, 60)
_LEVEL = 0.025


@dataclass(frozen=True, eq=False)
class Parts:
    """These describe the noise of all codes, or of all phases. An error is NaN if it is unknown."""

    share: float
    """This share of the variance lasts. It is 0 if the data show no such part."""
    share_se: float
    time_s: float
    """It is the best fit between one interval and the session's length."""
    time_s_se: float
    """It is NaN if the data do not determine the time."""
    kurtosis: float
    kurtosis_se: float
    degrees: float
    """Student's t with these degrees of freedom has such tails. It is NaN unless they are heavy."""
    degrees_se: float
    factors: FloatArray
    """Each series' total sigma is that of the likelihood times its factor."""
    factor_errors: FloatArray
    """These are the factors' relative standard errors."""
    fits_one_correlation: bool


def one_correlation_serves(parts: Sequence[Parts]) -> bool:
    """Return whether the likelihood's one correlation describes both code and phase."""
    return all(each.fits_one_correlation for each in parts)


def parts_of(estimate: Estimate, residuals: Sequence[Residuals], interval_s: float) -> list[Parts]:
    """Return the parts of the code and of the phase, from the series whose sigma is determined."""
    fit, known = estimate.fit, determined(estimate)
    rho = float(correlations_of(estimate.values.common_correlation)[0])
    covariance = fit.position()[1]
    matrices = (Normals(fit.matrix(i), 0).without_ambiguities().matrix for i in range(len(known)))
    leverages = [float(np.trace(covariance @ each[:3, :3])) for each in matrices]
    return [
        _parts(residuals[kind::2], leverages[kind::2], known[kind::2], rho, interval_s)
        for kind in range(2)
    ]


def with_errors_of_totals(
    estimate: Estimate, parts: Sequence[Parts], residuals: Sequence[Residuals]
) -> Estimate:
    """Return the estimate with the errors of the total sigmas, if the model has two parts.

    The larger of the likelihood's error and the bootstrap's is taken. But a mix of fast and slow
    errors can make the likelihood's useless, while fixed ambiguities show the total well. The
    bootstrap's error then serves, together with that of the law at the usual elevation.
    """
    if one_correlation_serves(parts):
        return estimate
    errors = estimate.errors
    own = np.ravel([each.factor_errors for each in parts], order="F")
    series = [each.series for each in residuals]
    usual_deg = [np.median(each.elevation_deg) for each in series]
    with_law = np.hypot(own, np.interp(usual_deg, ELEVATIONS_DEG, errors.log_growth))
    serves = (errors.log_sigmas >= LARGEST_RELATIVE_ERROR) & [
        each.floating.mean() < _MOST_FLOATING and len(set(each.satellites)) >= _FEWEST_SATELLITES
        for each in series
    ]
    totals = np.where(serves, with_law, np.fmax(errors.log_sigmas, own))
    return replace(estimate, errors=replace(errors, log_sigmas=totals))


def _parts(
    residuals: Sequence[Residuals],
    leverages: Sequence[float],
    known: BoolArray,
    rho: float,
    interval_s: float,
) -> Parts:
    pooled = known | ~known.any()
    names = np.unique(np.concatenate([each.series.satellites for each in residuals]))
    # The first row of weights gives the estimates, and the others give their errors.
    weights = np.random.default_rng(0).exponential(size=(1 + _REPLICATES, len(names)))
    weights[0] = 1
    count = len(
        {name for i in np.flatnonzero(pooled).tolist() for name in residuals[i].series.satellites}
    )
    # Such weights give (n − 1) / (n + 1) of the variance of a mean of n.
    widening = np.sqrt((count + 1) / (count - 1)) if count >= _FEWEST_SATELLITES else np.nan

    def error(replicates: FloatArray) -> FloatArray:
        return np.asarray(widening * replicates[1:].std(axis=0))

    span = max(np.ptp(each.series.ticks) for each in residuals) + 1
    octaves = np.arange(0, np.log2(span / 2), 1 / _LAGS_IN_AN_OCTAVE)
    lags = np.unique(np.round(2**octaves).astype(np.int64))
    times = np.geomspace(1, span, _TIMES_TRIED)
    moments = np.array([weights @ _moments(each, names) for each in residuals])
    sums = np.array([_lagged_sums(each, names, lags) for each in residuals])[pooled].sum(axis=0)
    hidden = np.array([_hidden(*each, times) for each in zip(residuals, leverages, strict=True)])
    usually_hidden = np.average(hidden, axis=0, weights=pooled * moments[:, 0, 0])
    shares, chosen = _best_fits(weights @ sums, lags, times, usually_hidden)

    curves = shares[:, None] * np.exp(-lags / times[chosen, None])
    tolerated = np.fmax(np.fmin(3 * error(curves), _TOLERATED_GAPS[1]), _TOLERATED_GAPS[0])
    factors = np.sqrt(moments[..., 1] / moments[..., 0] / (1 - shares * hidden[:, chosen]))
    share_se = float(
        np.hypot(error(shares), np.interp(shares[0], _SHARES, np.gradient(_SHARES)) / 2)
    )
    lasts = shares[0] >= np.fmin(2 * share_se, _SMALL_SHARE)
    time_s, time_error = interval_s * times[chosen[0]], float(error(np.log(times[chosen])))
    is_timed = lasts and 0 < chosen[0] < len(times) - 1 and time_error < _LARGEST_TIME_ERROR
    kurtoses = _kurtoses(moments[pooled])
    kurtosis_se = float(error(kurtoses))
    return Parts(
        float(shares[0] * lasts),
        share_se,
        time_s,
        time_s * np.hypot(time_error, np.log(times[1]) / 2) if is_timed else np.nan,
        float(kurtoses[0]),
        kurtosis_se,
        *_degrees(kurtoses, kurtosis_se),
        factors[:, 0],
        error(np.log(factors.T)),
        bool((np.abs(curves[0] * lasts - rho**lags) <= tolerated).all()),
    )


def _moments(residuals: Residuals, names: np.ndarray) -> FloatArray:
    """Return each satellite's sums of 1, z², z⁴, and of the share of excess kurtosis that z keeps.

    Taking off the clock mixes the other satellites into a residual, which makes it more normal.
    """
    series, z, left = residuals.series, residuals.standardised, residuals.shares
    taken = (1 - left) ** 2
    kept = left**2 + taken * (np.bincount(series.clocks, taken)[series.clocks] - taken) / left**2
    owners = np.searchsorted(names, series.satellites)
    return np.column_stack([np.bincount(owners, x, len(names)) for x in (z**0, z**2, z**4, kept)])


def _lagged_sums(residuals: Residuals, names: np.ndarray, lags: IntArray) -> FloatArray:
    """Return by satellite and lag the number of pairs, their squared changes and their squares.

    A pair must not have different ambiguities that are unknown.
    """
    series = residuals.series
    z = residuals.standardised / np.sqrt(np.mean(residuals.standardised**2))
    owners = np.searchsorted(names, series.satellites)
    tracks = numbered(np.where(series.floating, len(names) + series.arcs, owners))
    ticks = series.ticks.round().astype(np.int64)
    keys = tracks * (ticks.max() + lags[-1] + 1) + ticks
    order = np.argsort(keys)
    keys, z, owners = keys[order], z[order], owners[order]
    sums = np.zeros((3, len(names), len(lags)))
    for column, lag in enumerate(lags):
        later = np.searchsorted(keys, keys + lag).clip(max=len(keys) - 1)
        paired = keys[later] == keys + lag
        terms = (paired, paired * (z - z[later]) ** 2, paired * (z**2 + z[later] ** 2))
        sums[..., column] = [np.bincount(owners, each, len(names)) for each in terms]
    return sums


def _hidden(residuals: Residuals, leverage: float, times: FloatArray) -> FloatArray:
    """Return h for each of these correlation times, which are in intervals.

    An unknown takes up the mean of one satellite's errors over the time that it serves. This series
    gives `leverage` of the position's three unknowns.
    """
    series = residuals.series
    arcs = np.bincount(series.ambiguities)
    epochs = series.clocks.max() + 1
    x = np.r_[np.ptp(series.ticks) + 1, arcs][:, None] / times
    variances_of_means = 2 * (x + np.expm1(-x)) / x**2
    taken = np.r_[leverage * epochs, arcs] @ variances_of_means
    return np.asarray(np.minimum(taken / series.differences, _MOST_HIDDEN))


def _best_fits(
    sums: FloatArray, lags: IntArray, times: FloatArray, hidden: FloatArray
) -> tuple[FloatArray, IntArray]:
    """Return each replicate's share, and the index of its time, by least squares on √γ."""
    pairs, changes, squares = sums
    seen = np.sqrt(changes / np.where(pairs > 0, squares, 1))
    shares = _SHARES[:, None, None]
    variograms = (1 - shares * np.exp(-lags / times[:, None])) / (1 - shares * hidden[:, None])
    variograms = variograms.reshape(-1, len(lags))
    misfits = variograms @ pairs[0] - 2 * (seen * pairs[0]) @ np.sqrt(variograms).T
    share, time = np.divmod(misfits.argmin(axis=1), len(times))
    return _SHARES[share], time


def _kurtoses(moments: FloatArray) -> FloatArray:
    """Return each replicate's kurtosis of the noise, with each series scaled to one variance."""
    variances = moments[:, :1, 1:2] / moments[:, :1, :1]
    rows, squares, fourths, kept = (moments / variances ** np.array([0, 1, 2, 0])).sum(axis=0).T
    return np.asarray(3 + (fourths * rows / squares**2 - 3) * rows / kept)


def _degrees(kurtoses: FloatArray, kurtosis_se: float) -> tuple[float, float]:
    """Return Student's degrees of freedom and their error, or NaN unless the tails are heavy.

    The screening has cut the tails, so Student's t is cut at the same place for the comparison.
    """
    limits = OUTLIER_SIGMAS * stats.t.ppf(0.75, _DEGREES) / stats.norm.ppf(0.75)
    x = np.linspace(-limits, limits, 400)
    mass, second, fourth = ((stats.t.pdf(x, _DEGREES) * x**k).sum(axis=0) for k in (0, 2, 4))
    of_student = fourth * mass / second**2
    is_heavy = kurtoses[0] > of_student[0] and np.quantile(kurtoses, _LEVEL) > 3
    if np.isnan(kurtosis_se) or not is_heavy:
        return np.nan, np.nan
    slope = np.interp(kurtoses[0], of_student, np.gradient(_DEGREES, of_student))
    return float(np.interp(kurtoses[0], of_student, _DEGREES)), float(-slope * kurtosis_se)
