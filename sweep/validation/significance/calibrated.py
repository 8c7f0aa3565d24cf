"""This module calibrates the six significance tests by simulation.

*Training* samples of the integers give the densities of the fully and the partly resolved
estimator, and with them ARn and PARn. Independent *null* samples of both estimators calibrate ARs
and the combined test. Each set grows until the powers are as precise as asked, or to a limit: a
power that jumps with the mass of one mode has no error that falls steadily.

`significance_test` and `resolved_density` apply the tests to a user's own matrices.
"""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from sweep.ambiguity.estimators import PARTIAL_SUCCESS_RATE, IntegerEstimator, count_left_float
from sweep.arrays import FloatArray
from sweep.inputs.checks import check_choice, check_range
from sweep.inputs.matrices import checked_array, checked_rows
from sweep.model.design import LinearModel, checked_fault_design, checked_model
from sweep.numerics.streams import stream
from sweep.validation import closed_form
from sweep.validation.decision import decisions
from sweep.validation.detectors import DEFAULT_PRECISION, check_settings, checked_integers
from sweep.validation.significance.criteria import DensityTests, NormTest, Resolved
from sweep.validation.significance.estimation import BiasModel, ShiftSamples, bias_model
from sweep.validation.significance.mixture import Mixture, unseen_mass
from sweep.validation.significance.sampling import GROUPS, even_normals, standard_error

SIMULATED = ("arn", "ars", "parn", "combined")
TESTS = ("af", "ak", *SIMULATED)

_USUAL_SAMPLES = 65_536
_LOG2_SAMPLES = (12, 23)
_FEWEST_ALARMS = 100
_MOST_GROWN_SAMPLES = 2**21
_USUAL_ALPHA = 0.02
_SMALLEST_ALPHA = 1e-4
# An error is itself an estimate, so it must be this far within the precision.
_MARGIN = 0.9
_NEGLIGIBLE_SHARE = 0.02


def significance_test(
    y: ArrayLike,
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    Qyy: ArrayLike,
    alpha: float = 0.05,
    *,
    known_integers: ArrayLike | None = None,
    estimator: IntegerEstimator = "least_squares",
    partial_success_rate: float = PARTIAL_SUCCESS_RATE,
    precision: float = DEFAULT_PRECISION,
    seed: int = 0,
) -> xr.Dataset:
    """Test whether c is zero in E(y) = Aa + Bb + Cc, with integer a (Teunissen 2025).

    y may hold one vector in each row. See `detect` for that and for `known_integers`.

    Parameters
    ----------
    y
        The observations.
    A, B, C, Qyy
        The designs of the integer, real and fault parameters, and the covariance of y.

    Returns
    -------
    The `statistic`, `critical_value`, `p_value` and `reject` along `test`: "af", "arn", "ars",
    "parn", "combined", and "ak" if the integers are known. The statistic of "ars" is a density and
    that of "combined" the smaller of two p-values, so these two reject when it is *low*. Also the
    float, resolved and partly resolved estimates of c.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> found = sweep.model_matrices(sky, sweep.Model("G:L1", 0.2), sweep.Fault("code_outlier"))
    >>> A, B, Qyy, C = found.values()
    >>> result = sweep.significance_test(5 * C[:, 0], A, B, C, Qyy, precision=0.02)
    >>> print(result["reject"].sel(test="af").item())
    True
    """
    linear = checked_model(A, B, Qyy)
    vectors = checked_rows(y, "y", len(linear.covariance))
    tests = _tests(linear, C, alpha, estimator, partial_success_rate, precision, seed)
    model, rows = tests.model, np.atleast_2d(vectors)
    floats = model.alternative.float_ambiguities(rows)
    whole = np.rint(floats)
    at_whole = (rows - whole @ linear.integer_design.T) @ model.known_estimator.T
    targets = model.alternative.decorrelation.whiten(floats - whole)
    estimates = {
        "float_estimate": at_whole + (floats - whole) @ model.shift.T,
        "resolved_estimate": at_whole + model.resolve(targets, 0, estimator),
        "partial_estimate": at_whole + model.resolve(targets, tests.left_float, estimator),
    }
    exact = {"af": squared_norms(estimates["float_estimate"], model.float_covariance)}
    if known_integers is not None:
        known = checked_integers(known_integers, (*vectors.shape[:-1], floats.shape[1]))
        exact["ak"] = squared_norms(
            at_whole + (known - whole) @ model.shift.T, model.known_covariance
        )
    judged = tests.judge(estimates["resolved_estimate"], estimates["partial_estimate"])
    results = {name: (each, special.chdtrc(len(model.shift), each)) for name, each in exact.items()}
    results |= {name: judged[name] for name in SIMULATED}

    critical = tests.critical_values()
    table = {name: (value, critical[name][0], p) for name, (value, p) in results.items()}
    result = decisions(table, "test", alpha, when_low=("ars", "combined"))
    result = result.assign(
        {name: (("sample", "parameter"), each) for name, each in estimates.items()}
    )
    result["success_rate"] = model.alternative.success_rate
    return result if vectors.ndim == 2 else result.squeeze("sample")


def resolved_density(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    Qyy: ArrayLike,
    estimates: ArrayLike,
    *,
    alpha: float = 0.05,
    estimator: IntegerEstimator = "least_squares",
    precision: float = DEFAULT_PRECISION,
    seed: int = 0,
) -> xr.Dataset:
    """The density of the ambiguity-resolved estimator of c, when c is zero (Theorem 1).

    Parameters
    ----------
    estimates
        Values of c: numbers, or rows if C has several columns.

    Returns
    -------
    The `density` at each of the `estimates`, the ARs test's `critical_value`, and whether it
    `accepts` there. The sum is over sampled integers, and `left_out_mass` estimates the probability
    of those that no sample had.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> found = sweep.model_matrices(sky, sweep.Model("G:L1", 0.2), sweep.Fault("code_outlier"))
    >>> A, B, Qyy, C = found.values()
    >>> data = sweep.resolved_density(A, B, C, Qyy, [0, 5], precision=0.02)
    >>> print(data["accepts"].values)
    [ True False]
    """
    tests = _tests(checked_model(A, B, Qyy), C, alpha, estimator, 0.0, precision, seed)
    q = len(tests.model.shift)
    values = checked_array(estimates, "estimates")
    points = (
        values.reshape(-1, 1) if q == 1 else np.atleast_2d(checked_rows(values, "estimates", q))
    )
    density, critical = tests.density(points), tests.critical_values()["ars"][0]
    variables = {
        "density": ("estimate", density),
        "accepts": ("estimate", density >= critical),
        "critical_value": critical,
        "left_out_mass": tests.left_out_mass,
    }
    return xr.Dataset(variables, {"estimate": points[:, 0]} if q == 1 else {})


def check_significance(alpha: Sequence[float], estimator: str, partial_success_rate: float) -> None:
    check_range("alpha of a significance test", min(alpha), _SMALLEST_ALPHA, 0.5)
    check_choice("estimator", estimator, IntegerEstimator)
    check_range("partial_success_rate", partial_success_rate, 0, 1)


class SignificanceTests:
    """These are all six tests for one model and one C. Call `powers` first, as it refines them."""

    def __init__(
        self,
        model: BiasModel,
        alpha: Sequence[float],
        precision: float,
        estimator: IntegerEstimator,
        partial_success_rate: float,
        rng: np.random.Generator,
        refinable: bool = True,
    ) -> None:
        """Tests that are `refinable` start with few samples, and leave more to `powers`."""
        self.model = model
        self.left_float = count_left_float(model.alternative.decorrelation, partial_success_rate)
        self._alpha = np.array(alpha, dtype=float)
        self._precision = precision
        self._rng = rng
        self._left_floats = sorted({0, self.left_float})
        self._training = ShiftSamples(model, self._left_floats, estimator, rng, integers_only=True)
        self._null = ShiftSamples(model, self._left_floats, estimator, rng, integers_only=False)
        count = _sample_count(min(alpha), precision, 1 - model.alternative.success_rate)
        usual = _sample_count(min(alpha), precision, 1)
        self._most_null = usual
        self._most_training = max(min(4 * usual, _MOST_GROWN_SAMPLES), usual)
        few = count
        if refinable:
            few = max(count // 4, _power_of_two(_FEWEST_ALARMS / min(alpha)))
        # No standard error shows the modes that no sample had.
        for training in (few, count):
            self._training.extend(training)
            self.left_out_mass = unseen_mass(self._training.values[0].reshape(training, -1))
            """This is the mass before any refinement, which can only lower it."""
            if self.left_out_mass < _NEGLIGIBLE_SHARE * min(*alpha, 0.05):
                break
        self._calibrate(training, few)

    def critical_values(self) -> dict[str, FloatArray]:
        exact = closed_form.critical_value(len(self.model.shift), self._alpha)
        return {
            "af": exact,
            "ak": exact,
            "arn": self._norms[0].critical_values[:, 0],
            "parn": self._norms[-1].critical_values[:, 0],
            **self._densities.critical_values(),
        }

    def density(self, estimates: FloatArray) -> FloatArray:
        """Return the fully resolved estimator's density with no fault, at estimates (point, q)."""
        return self._resolved[0].density(estimates)

    def false_alarms_at_known_threshold(self) -> FloatArray:
        """Return α_n of Corollary 1, the real rate if the fixed integers are taken as known."""
        return self._norms[0].null_tail(self.critical_values()["ak"])

    def judge(
        self, full: FloatArray, partial: FloatArray
    ) -> dict[str, tuple[FloatArray, FloatArray]]:
        """Return each simulated test's statistic and p-value, for estimates (case, q)."""
        results = self._densities.judge([full, partial][: len(self._resolved)])
        for name, estimates, which in (("arn", full, 0), ("parn", partial, -1)):
            squares = np.square(estimates @ self._resolved[which].whitener.T).sum(axis=1)
            results[name] = (squares, self._norms[which].null_tail(squares))
        return results

    def powers(self, grid: FloatArray) -> dict[str, FloatArray]:
        """Return each test's power (alpha, ...) for faults (..., q), and any standard errors."""
        q = grid.shape[-1]
        faults = grid.reshape(-1, q)
        powers = {}
        for name, covariance in (
            ("af", self.model.float_covariance),
            ("ak", self.model.known_covariance),
        ):
            powers[name] = closed_form.power(q, squared_norms(faults, covariance), self._alpha)
        versions = self._refined(faults)
        powers |= {name: versions[name][..., 0] for name in SIMULATED}
        powers |= {f"{name}_se": standard_error(versions[name]) for name in SIMULATED}
        return {name: each.reshape(-1, *grid.shape[:-1]) for name, each in powers.items()}

    def _refined(self, faults: FloatArray) -> dict[str, FloatArray]:
        """Return the simulated powers (alpha, fault, version), from as many samples as needed."""
        while True:
            norms = [
                test.powers(faults @ each.whitener.T)
                for test, each in zip(self._norms, self._resolved, strict=True)
            ]
            versions = {"arn": norms[0], "parn": norms[-1], **self._densities.powers(faults)}
            for each in versions.values():
                each[:, ~faults.any(axis=1)] = self._alpha[:, None, None]
            counts = self._wanted({name: _typical_error(each) for name, each in versions.items()})
            if counts == (self._training.count, self._null.count):
                return versions
            del self._resolved, self._densities  # Their samples make room for the next.
            self._calibrate(*counts)

    def _wanted(self, errors: dict[str, float]) -> tuple[int, int]:
        """Return how many training and null samples these errors call for.

        It assumes that they fall in proportion, as those of evenly spread samples can at best.
        """

        def grown(count: int, *tests: str) -> int:
            shortfall = max(errors[name] for name in tests) / (_MARGIN * self._precision)
            return int(count * 2 ** math.ceil(math.log2(max(shortfall, 1))))

        training = grown(self._training.count, *SIMULATED)
        null = grown(self._null.count, "ars", "combined")
        return min(training, self._most_training), min(null, self._most_null)

    def _calibrate(self, training: int, null: int) -> None:
        self._training.extend(training)
        self._null.extend(null)
        errors = self._with_noise(self._null.values)
        self._resolved = list(map(self._resolve, self._left_floats, self._training.values, errors))
        del errors  # It is large, and `_resolved` has a copy.
        self._norms = [NormTest(each.mixture, self._alpha) for each in self._resolved]
        self._densities = DensityTests(self._resolved, self._alpha)

    def _resolve(self, left_float: int, shifts: FloatArray, errors: FloatArray) -> Resolved:
        white = np.linalg.inv(np.linalg.cholesky(self.model.covariance(left_float)))
        mixture = Mixture(_mapped(white, shifts), white @ self.model.float_covariance @ white.T)
        return Resolved(white, mixture, _mapped(white, errors).reshape(self._null.count, -1))

    def _with_noise(self, errors: FloatArray) -> FloatArray:
        """Add the error of ĉ(a) to errors (estimator, group, sample, q).

        It is spread evenly within each mode, and so leaves almost no sampling error of its own.
        """
        root = np.asarray(np.linalg.cholesky(self.model.known_covariance), dtype=float)
        noise = _mapped(root, even_normals(errors.shape[2], len(root), self._rng))
        order = np.argsort(errors[0, ..., 0] + 1e-7 * errors[-1, ..., 0])
        order += errors.shape[2] * np.arange(GROUPS)[:, None]
        ordered = errors.reshape(len(errors), -1, len(root)).take(order, axis=1)
        ordered += noise
        return ordered


def _tests(
    linear: LinearModel,
    C: ArrayLike,
    alpha: float,
    estimator: IntegerEstimator,
    partial_success_rate: float,
    precision: float,
    seed: int,
) -> SignificanceTests:
    check_settings([alpha], precision, "fast")
    check_significance([alpha], estimator, partial_success_rate)
    model = bias_model(linear, checked_fault_design(C, len(linear.covariance)))
    rng = stream(seed, "significance", "C")
    return SignificanceTests(
        model, [alpha], precision, estimator, partial_success_rate, rng, refinable=False
    )


def squared_norms(vectors: FloatArray, covariance: FloatArray) -> FloatArray:
    return np.asarray((vectors @ np.linalg.inv(covariance) * vectors).sum(axis=-1))


def _mapped(matrix: FloatArray, vectors: FloatArray) -> FloatArray:
    """Return `vectors @ matrix.T`, by a route that is faster for short vectors."""
    return np.asarray(np.dot(vectors.reshape(-1, len(matrix)), matrix.T).reshape(vectors.shape))


def _typical_error(versions: FloatArray) -> float:
    """Return the RMS error of the powers from 0.1 to 0.9, or else of all, at the worst α."""
    judged = np.abs(versions[..., 0] - 0.5) <= 0.4
    judged[~judged.any(axis=1)] = True
    return math.sqrt(np.mean(standard_error(versions) ** 2, axis=1, where=judged).max())


def _sample_count(alpha: float, precision: float, failure_rate: float) -> int:
    """Return how many samples to draw.

    Only wrong integers are random, so a strong model needs few.
    """
    wanted = _USUAL_SAMPLES * (DEFAULT_PRECISION / precision) ** 2 * max(_USUAL_ALPHA / alpha, 1)
    wanted *= min(max(failure_rate / alpha, 1 / 8), 1)
    return _power_of_two(max(wanted, _FEWEST_ALARMS / alpha))


def _power_of_two(samples: float) -> int:
    return int(2 ** np.clip(round(math.log2(samples)), *_LOG2_SAMPLES))
