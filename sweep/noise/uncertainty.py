"""This module chooses the elevation law, and gives the standard errors of all estimates.

The inverse V of the information allows for the fitted correlation. Two things widen it.

Satellites may disagree by more than that, as under multipath that outlasts the fitted correlation.
Without one satellite, the information is A and the score s pulls the estimates by V s. If the model
holds, s has the covariance A − A V A. So the pulls' squares over their variances, each summed over
the satellites, are about 1. Where they are more, they scale V, as a sandwich estimator would.

The law with the least AIC is chosen, but another may fit nearly as well. So the squared distances
to each law's estimates are added, with weights in proportion to exp(−AIC / 2).
"""

from dataclasses import dataclass, fields
from typing import get_args

import numpy as np
from scipy import special

from sweep.arrays import BoolArray, FloatArray
from sweep.choices import ElevationLaw
from sweep.noise import likelihood
from sweep.noise.likelihood import Equations, Fit, Term, fit, inverted
from sweep.noise.residuals import ELEVATIONS_DEG
from sweep.noise.screening import differenced

LARGEST_RELATIVE_ERROR = 0.5
"""With a larger error, a value is not known within a factor of e at two standard errors."""

# This law's sigmas are not those at the zenith, so it is chosen only if it is clearly the best.
_AIC_PENALTIES = {"offset_sine": 10.0}
_STEP = 1e-5
_LEAST_WEIGHT = 1e-4
_LEAST_REDUNDANCY = 5
_LEAST_FREEDOM = 5.0
_TINY = 1e-100
# The deviance rises by this much at two standard errors.
_TWO_SIGMAS = 4.0
_ENDLESS = 10.0


@dataclass(frozen=True, eq=False)
class Quantities:
    """These are the reported quantities or their errors, on scales where errors are near normal."""

    log_sigmas: FloatArray
    """The sigmas are those at the zenith, where all laws can be compared."""
    unbounded_correlations: FloatArray
    common_correlation: FloatArray
    """This is their mean over the bounded series, weighted by redundancy."""
    log_growth: FloatArray
    """The growth is taken at `ELEVATIONS_DEG`, relative to the zenith."""
    log_terms: FloatArray
    """These are the terms of the exponential law, and 0 for the other laws."""

    def flat(self) -> FloatArray:
        return np.concatenate([getattr(self, field.name) for field in fields(self)])

    def like(self, flat: FloatArray) -> "Quantities":
        lengths = [len(getattr(self, field.name)) for field in fields(self)]
        return Quantities(*np.split(flat, np.cumsum(lengths)[:-1]))


@dataclass(frozen=True, eq=False)
class Estimate:
    fit: Fit
    values: Quantities
    errors: Quantities
    widening: Quantities
    """The satellites' disagreement has widened the errors by this factor."""
    excess_deviances: dict[ElevationLaw, float]
    """Each law that was tried has this much more deviance than the chosen one."""
    bounded: BoolArray
    """This is true where a series' noise can be told from a random walk, which has no sigma."""


def determined(estimate: Estimate) -> BoolArray:
    """Mark the series whose sigma the data determine."""
    return np.asarray(estimate.bounded & (estimate.errors.log_sigmas < LARGEST_RELATIVE_ERROR))


def estimate(first: Fit, law: ElevationLaw | None) -> Estimate:
    laws = [law] if law else get_args(ElevationLaw)
    fits = [fit(first.equations, each, first) for each in laws]
    deviances = np.array([each.deviance() for each in fits])
    criteria = deviances + [2 * len(each.shape) for each in fits]
    best = int((criteria + [_AIC_PENALTIES.get(each, 0) for each in laws]).argmin())
    chosen = fits[best]
    bounded = _bounded(chosen)
    counted = bounded | ~bounded.any()
    values = _quantities(chosen, counted)
    variances = _variances(chosen, counted)
    scales = _disagreement(chosen, counted)

    averaged = np.zeros(len(variances))
    for weight, each in zip(special.softmax(-criteria / 2), fits, strict=True):
        if weight > _LEAST_WEIGHT:
            own = variances if each is chosen else _variances(each, counted)
            averaged += weight * (own + (_quantities(each, counted).flat() - values.flat()) ** 2)
    shared = slice(-len(values.log_terms))
    variances[shared] = np.maximum(variances, averaged)[shared]
    return Estimate(
        chosen,
        values,
        values.like(np.sqrt(variances * scales)),
        values.like(np.sqrt(scales)),
        dict(zip(laws, (deviances - deviances[best]).tolist(), strict=True)),
        bounded,
    )


def _quantities(fit: Fit, counted: BoolArray) -> Quantities:
    zenith = fit.growth(np.array([90.0]))
    redundancies = counted * [each.redundancy for each in fit.equations]
    return Quantities(
        np.log(fit.sigmas_m * zenith),
        fit.pairs[:, 1],
        np.array([np.average(fit.pairs[:, 1], weights=redundancies)]),
        np.log(fit.growth(ELEVATIONS_DEG) / zenith),
        np.log(likelihood.exponential_terms(fit.shape)) if len(fit.shape) else np.zeros(3),
    )


def _jacobian(fit: Fit, counted: BoolArray) -> FloatArray:
    steps = _STEP * np.eye(len(fit.unknowns))
    moved = np.array([_quantities(fit.at(fit.unknowns + step), counted).flat() for step in steps])
    return np.asarray((moved - _quantities(fit, counted).flat()).T / _STEP)


def _variances(fit: Fit, counted: BoolArray) -> FloatArray:
    jacobian = _jacobian(fit, counted)
    _, information = fit.score(fit.terms())
    return np.asarray((jacobian @ inverted(information) * jacobian).sum(axis=1))


def _disagreement(fit: Fit, counted: BoolArray) -> FloatArray:
    """Return the factor on each variance for the disagreement between satellites."""
    terms = fit.terms()
    covariance = inverted(fit.score(terms)[1])
    gains = _jacobian(fit, counted) @ covariance
    seen = np.zeros(len(gains))
    shares = []
    for satellite in np.unique(np.concatenate([each.series.satellites for each in fit.equations])):
        score, information = fit.score(_without(fit, terms, satellite))
        spread = information - information @ covariance @ information
        seen += (gains @ score) ** 2
        shares.append(np.abs((gains @ spread * gains).sum(axis=1)) + _TINY)
    expected = np.sum(shares, axis=0)
    # The excess is itself uncertain: Student's t has the variance ν / (ν − 2).
    freedom = np.maximum(expected**2 / np.square(shares).sum(axis=0), _LEAST_FREEDOM)
    scales = _quantities(fit, counted).like(1 + (seen / expected - 1) * freedom / (freedom - 2))
    # A few satellites may agree by chance, so no series is taken for better than is usual.
    is_code = np.array([each.series.kind == "code" for each in fit.equations])
    for own in (scales.log_sigmas, scales.unbounded_correlations):
        for kind in (is_code, ~is_code):
            own[kind] = np.maximum(own[kind], np.median(own[kind]))
    return np.maximum(scales.flat(), 1)


def _without(fit: Fit, terms: list[Term], satellite: str) -> list[Term]:
    kept = []
    for index, (equations, term) in enumerate(zip(fit.equations, terms, strict=True)):
        others = equations.series.satellites != satellite
        rest = differenced(equations.series.where(others))
        if others.all() or rest.differences - len(np.unique(rest.ambiguities)) < _LEAST_REDUNDANCY:
            kept.append(term)
        else:
            kept.append(fit.term(index, Equations(rest)))
    return kept


def _bounded(fit: Fit) -> BoolArray:
    deviance = fit.deviance()
    rises = []
    for index in range(len(fit.equations)):
        endless = fit.at(fit.unknowns.copy())
        endless.pairs[index, 1] = _ENDLESS
        rises.append(endless.deviance() - deviance)
    return np.array(rises) > _TWO_SIGMAS
