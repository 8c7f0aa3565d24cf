"""This module gives the success rate of least squares with its bounds, and any estimator's rates.

The pull-in bounds need the lattice's successive minima. Each is the shortest vector that is
independent of those before it. The first k columns of a basis are kept spanning the vectors found
so far. The next is then the shortest with a nonzero *tail*, its integers beyond the k-th. Tails
that are short enough are listed, and an exact search finds the best head for each.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, special

from sweep.ambiguity.choice import Estimator, as_estimator, check_has_integers
from sweep.ambiguity.decorrelation import factorise
from sweep.ambiguity.masses import aperture_failure_rate, aperture_success_rate
from sweep.ambiguity.quality import adop_of, success_rate_of
from sweep.ambiguity.rules import SAMPLES_AT_ONCE, Draw, Rule
from sweep.ambiguity.search import nearest_points, squared_distances
from sweep.arrays import FloatArray, IntArray
from sweep.choices import EstimatorKind
from sweep.errors import SearchTooLargeError
from sweep.inputs.checks import check_range
from sweep.inputs.notes import warn
from sweep.numerics.factors import qr
from sweep.numerics.streams import stream

USUAL_PRECISION = 0.002

RATES = {
    "bootstrapping": "success rate of bootstrapping, a lower bound",
    "least_squares": "simulated success rate of least squares",
    "adop_approximation": "success rate approximated from the ADOP",
    "adop_upper": "upper bound from the ADOP",
    "variance_lower": "lower bound from the variances",
    "eigenvalue_lower": "lower bound from the largest eigenvalue",
    "eigenvalue_upper": "upper bound from the smallest eigenvalue",
    "pull_in_lower": "lower bound from the ball inside the pull-in region",
    "pull_in_upper": "upper bound from the bands around the pull-in region",
}
OUTCOMES = {
    "success": "rate of the right integers",
    "failure": "rate of wrong integers",
    "undecided": "rate of no integers",
}


@dataclass(frozen=True)
class Rates:
    """Rates are probabilities by name, with the standard errors of those that may be simulated."""

    values: dict[str, float]
    errors: dict[str, float]
    notes: Sequence[str] = ()


def success_rates(
    covariance: ArrayLike,
    estimator: Estimator | EstimatorKind | None = None,
    *,
    decorrelate: bool = True,
    precision: float = USUAL_PRECISION,
    seed: int = 0,
) -> pd.Series:
    """The chance that least squares fixes all ambiguities rightly, and its bounds.

    Parameters
    ----------
    covariance
        The covariance of the float ambiguities, in cycles².
    estimator
        It adds how often this estimator gives the right integers (`success`), wrong ones
        (`failure`) or none (`undecided`). They are exact for bootstrapping, with or without an
        aperture.
    decorrelate
        If false, the bootstrapping, variance and eigenvalue figures are of the ambiguities as
        given. The others depend on no basis, and an `Estimator` has its own setting.
    precision
        The largest standard error of a simulated rate.

    Returns
    -------
    One probability for each method. `attrs["standard_errors"]` has those of the simulated ones. A
    search that is too large leaves NaN, with a warning that `attrs["notes"]` repeats.

    Examples
    --------
    >>> import sweep
    >>> print(f"{sweep.success_rates([[0.2218, 0.1349], [0.1349, 0.09]])['bootstrapping']:.3f}")
    0.971
    """
    check_range("precision", precision, 1e-5, 0.1)
    own = Rates({}, {})
    if estimator is not None:
        own = outcome_rates(Rule(as_estimator(estimator), covariance, seed), precision, seed)
    rates = bounds_and_rate(covariance, decorrelate, precision, seed)
    warn(rates.notes)
    series = pd.Series(rates.values | own.values, name="probability").rename_axis("method")
    series.attrs = {"standard_errors": rates.errors | own.errors, "notes": list(rates.notes)}
    return series


def bounds_and_rate(covariance: ArrayLike, decorrelate: bool, precision: float, seed: int) -> Rates:
    """Return the values of `RATES`: the simulated success rate of least squares and its bounds."""
    rule = Rule(Estimator(), covariance, seed)
    values = _closed_forms(rule.basis if decorrelate else factorise(covariance, False).basis)
    pull_in = _pull_in_bounds(rule.basis)
    values |= pull_in.values
    notes = list(pull_in.notes)
    lower = success_rate_of(rule.decorrelation.conditional_variances)
    upper = max(min(values["adop_upper"], values["pull_in_upper"]), lower)
    try:
        simulated = outcome_rates(rule, precision, seed)
    except SearchTooLargeError as error:
        notes.append(f"least_squares is left out, as {error}")
        value = standard_error = math.nan
    else:
        # A strong model's bounds say more than samples that all succeed.
        value = min(max(simulated.values["success"], lower), upper)
        standard_error = min(simulated.errors["success"], upper - lower)
    values["least_squares"] = value
    return Rates({name: values[name] for name in RATES}, {"least_squares": standard_error}, notes)


def outcome_rates(rule: Rule, precision: float, seed: int, draw: Draw | None = None) -> Rates:
    """Return how often a rule gives the right integers, wrong ones or none.

    `draw` gives the float ambiguities' errors in cycles, if they are not those of the rule.
    """
    check_has_integers(rule.estimator)
    if rule.kind in ("bootstrapping", "aperture_bootstrapping") and not draw:
        success = aperture_success_rate(rule.basis, rule.aperture)
        failure = aperture_failure_rate(rule.basis, rule.aperture)
        exact = (success, failure, max(1 - success - failure, 0) * (rule.aperture < 1))
        return Rates(_by_outcome(np.array(exact)), dict.fromkeys(OUTCOMES, 0.0))
    counts = np.zeros(len(OUTCOMES))
    advice = "Ask for less precision."
    rule.check_effort(SAMPLES_AT_ONCE, "the success rate", "")
    for outcome in rule.simulate(stream(seed, "rates"), draw):
        wrong = outcome.estimates[:, rule.left_float :].any(axis=1)
        counts += np.bincount(np.where(outcome.accepted, wrong, 2), minlength=len(OUTCOMES))
        samples = counts.sum()
        # An outcome that no sample had may still be possible, so each count is raised by one.
        variances = (counts + 1) * (samples - counts + 1) / samples**2
        # A fixed failure rate is small, and takes about as many samples to see as to set.
        if variances.max() <= samples * precision**2 and 2 * samples >= rule.threshold_samples:
            break
        if samples == SAMPLES_AT_ONCE:
            rule.check_effort(round(variances.max() / precision**2), "the success rate", advice)
    errors = np.sqrt(variances / samples)
    if rule.kind not in ("ratio_test", "aperture_bootstrapping"):
        errors *= [rule.left_float < len(rule.basis)] * 2 + [0]
    return Rates(_by_outcome(counts / samples), _by_outcome(errors))


def _by_outcome(values: FloatArray) -> dict[str, float]:
    return dict(zip(OUTCOMES, values.tolist(), strict=True))


def _closed_forms(basis: FloatArray) -> dict[str, float]:
    n = len(basis)
    conditional = basis.diagonal() ** -2.0
    root = linalg.solve_triangular(basis, np.eye(n))
    eigenvalues = linalg.svdvals(root) ** 2
    square = adop_of(conditional) ** 2
    unit_ball = math.exp(2 / n * math.lgamma(n / 2 + 1)) / math.pi
    return {
        "bootstrapping": success_rate_of(conditional),
        "adop_approximation": success_rate_of(np.full(n, square)),
        "adop_upper": float(special.chdtr(n, unit_ball / square)),
        "variance_lower": success_rate_of(np.square(root).sum(axis=1)),
        "eigenvalue_lower": success_rate_of(np.full(n, eigenvalues.max())),
        "eigenvalue_upper": success_rate_of(np.full(n, eigenvalues.min())),
    }


def _pull_in_bounds(basis: FloatArray) -> Rates:
    """Return both pull-in bounds.

    Any independent vectors give an upper bound, and the shortest give about the closest.
    """
    n = len(basis)
    minima, proven = successive_minima(basis)
    squares = np.square(minima).sum(axis=0)
    looser = "pull_in_upper holds" if proven else "Each pull-in bound holds"
    notes = [f"{looser}, but may be looser: the search for the shortest vectors was too large."]
    shortest = squares[0] if proven else basis.diagonal().min() ** 2
    bounds = {
        "pull_in_lower": float(special.chdtr(n, shortest / 4)),
        "pull_in_upper": success_rate_of(qr(minima / squares)[1].diagonal() ** 2),
    }
    return Rates(bounds, {}, notes * (proven < n))


_MOST_TAILS = 4096
_MAX_STEPS = 5_000_000
_ROUNDING = 1e-9


def successive_minima(basis: FloatArray) -> tuple[FloatArray, int]:
    """Return the successive minima as columns, shortest first, and how many are proven.

    Once a search is too large, the rest are only the shortest columns of a reduced basis.
    """
    n = len(basis)
    columns = basis.copy()
    minima = np.empty((n, n))
    proven = 0
    last = 0.0
    for k in range(n):
        squares = np.square(columns[:, k:]).sum(axis=0)
        z = np.zeros(n, dtype=np.int64)
        z[k + squares.argmin()] = 1
        bound = float(squares.min()) * (1 - _ROUNDING)
        if proven == k:
            try:
                # None is shorter than the one before, so a tie with that needs no search.
                shorter = _shortest(qr(columns)[1], k, bound) if bound > last else None
            except SearchTooLargeError:
                pass
            else:
                proven += 1
                z = z if shorter is None else shorter
        minima[:, k] = columns @ z
        last = float(np.square(minima[:, k]).sum())
        _bring_into_span(columns, z, k)
    return minima, proven


def _shortest(triangle: FloatArray, k: int, bound: float) -> IntArray | None:
    """Return the shortest vector with a nonzero tail, or None if none is under the bound."""
    triangle = np.asarray(triangle * np.sign(triangle.diagonal())[:, None])
    tails, squares = _tails(np.ascontiguousarray(triangle[k:, k:]), bound)
    if not len(tails):
        return None
    if not k:
        return np.asarray(tails[0])
    head = np.ascontiguousarray(triangle[:k, :k])
    targets = -tails @ triangle[:k, k:].T
    rests = squared_distances(head, targets, bound - squares, _MAX_STEPS // len(tails))
    best = (squares + rests).argmin()
    if rests[best] >= bound - squares[best]:
        return None
    return np.append(nearest_points(head, targets[[best]])[0], tails[best])


def _tails(triangle: FloatArray, bound: float) -> tuple[IntArray, FloatArray]:
    """Return the nonzero vectors under the bound, one of each ±z, and their squared lengths."""
    origin = np.zeros((1, len(triangle)))
    count = 16
    while count <= _MOST_TAILS:
        (found,), (squares,) = nearest_points(triangle, origin, count, _MAX_STEPS, bound)
        if squares[-1] >= bound:
            leading = found[np.arange(count), (found != 0).argmax(axis=1)]
            return found[leading > 0], squares[leading > 0]
        count *= 4
    raise SearchTooLargeError(f"over {_MOST_TAILS} lattice vectors are short enough.")


def _bring_into_span(columns: FloatArray, z: IntArray, k: int) -> None:
    """Change the basis in place by Euclid's algorithm, until its first k + 1 columns span z."""
    z = z.copy()
    while len(used := k + np.flatnonzero(z[k:])) > 1:
        least = used[np.abs(z[used]).argmin()]
        for other in used[used != least]:
            multiple = round(z[other] / z[least])
            z[other] -= multiple * z[least]
            columns[:, least] += multiple * columns[:, other]
    columns[:, k : used[0] + 1] = np.roll(columns[:, k : used[0] + 1], 1, axis=1)
