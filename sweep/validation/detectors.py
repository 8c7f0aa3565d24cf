"""This module sets up the detectors of one model, and gives their power against any fault."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from functools import cached_property
from numbers import Real
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from sweep.ambiguity.estimators import PARTIAL_SUCCESS_RATE, IntegerEstimator
from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.checks import check_choice, check_range
from sweep.inputs.matrices import checked_rows
from sweep.numerics.streams import stream
from sweep.validation import closed_form, paper
from sweep.validation.fast.critical import CriticalValue, null_distribution
from sweep.validation.fast.curve import CriticalValueTooRoughError, estimate_curve
from sweep.validation.whitened import Shift, WhitenedModel

Method = Literal["fast", "paper"]
Detector = Literal["af", "ak", "ar", "par"]

DEFAULT_PRECISION = 0.003
USUAL_POWER = 0.8
USUAL_DETECTORS = ("af", "ak", "ar")
RESOLVED = ("ar", "par")
WITHOUT_RESOLVED = "on the detectors af and ak, which are exact"
WITHOUT_PAR = "without the detector par"


def chosen_detectors(given: str | Sequence[str]) -> tuple[Detector, ...]:
    """Return the detectors of a list, or of text such as "af,par", always in the same order."""
    names = given.replace(",", " ").lower().split() if isinstance(given, str) else list(given)
    for name in names or [""]:
        check_choice("a detector", name, Detector)
    return tuple(name for name in get_args(Detector) if name in names)


def resolved_models(
    model: WhitenedModel, names: Sequence[str], partial_success_rate: float
) -> dict[str, WhitenedModel]:
    """Return the model that "ar" and "par" each test as an AR detector, if they are named."""
    return {
        name: model if name == "ar" else model.partly_fixed(partial_success_rate)
        for name in names
        if name in RESOLVED
    }


def check_levels(alpha: Sequence[float]) -> None:
    for level in alpha:
        if isinstance(level, Real) and 1 <= level <= 50:
            raise InputError(f"alpha is a fraction: for {level:g}% write {level / 100:g}.")
        check_range("alpha", level, 1e-12, 0.5)
    if not alpha or len(set(alpha)) < len(alpha):
        raise InputError("alpha must list one level of significance or more, each once.")


def check_settings(alpha: Sequence[float], precision: float, method: str) -> None:
    check_levels(alpha)
    check_range("precision", precision, 1e-4, 0.1)
    check_choice("method", method, Method)
    if method == "paper":
        check_range("alpha with the paper's method", min(alpha), 1e-5, 0.5)
        check_range(
            "its samples for each critical value",
            paper.critical_samples(min(alpha), precision),
            1,
            1e7,
        )


def check_estimator(alpha: Sequence[float], estimator: str) -> None:
    """Refuse a small α without least squares, as false alarms then come from very rare integers."""
    check_choice("estimator", estimator, IntegerEstimator)
    if estimator != "least_squares":
        check_range(f"alpha with {estimator}", min(alpha), 1e-4, 0.5)


def checked_integers(known_integers: ArrayLike, shape: tuple[int, ...]) -> FloatArray:
    known = checked_rows(known_integers, "the vector of known integers", shape[-1])
    if known.shape not in (shape[-1:], shape) or (known != np.rint(known)).any():
        raise InputError("the known integers must be whole numbers, in one row or one for each y.")
    return known


class Detectors:
    """All faults share the critical values, but no fault's result depends on another."""

    def __init__(
        self,
        model: WhitenedModel,
        alpha: Sequence[float],
        precision: float,
        method: Method,
        seed: int,
        names: Sequence[str] = USUAL_DETECTORS,
        partial_success_rate: float = PARTIAL_SUCCESS_RATE,
    ) -> None:
        self.model = model
        self.alpha = np.array(alpha, dtype=float)
        self.precision = precision
        self.names = names
        self.seed = seed
        self.resolved = {
            name: ResolvedDetector(each, self.alpha, precision, method, seed)
            for name, each in resolved_models(model, names, partial_success_rate).items()
        }

    def powers(
        self, signatures: FloatArray, sizes: Sequence[FloatArray], label: object
    ) -> dict[str, FloatArray]:
        """Return each detector's power (alpha, size, ...), and the `_se` of the simulated ones.

        Parameters
        ----------
        signatures
            (fault dimension, observation): the transpose of C.
        sizes
            Each dimension has its own. The powers are on the grid of all their combinations.
        label
            Plain JSON values that name the fault, and so its random stream.
        """
        n, r = self.model.ambiguities, self.model.redundancy
        units = self.model.shift(signatures)
        grid = size_grid(sizes)
        noncentrality = _squared_lengths(grid, units.residual)
        known = noncentrality + _squared_lengths(grid, units.ambiguities)
        exact = {"af": (r, noncentrality), "ak": (r + n, known)}
        powers = {
            name: closed_form.power(*exact[name], self.alpha)
            for name in self.names
            if name in exact
        }
        for name, detector in self.resolved.items():
            powers[name], powers[f"{name}_se"] = detector.powers(signatures, grid, label)
        return powers


class ResolvedDetector:
    """This is the AR detector of a model. With no integer ambiguity it equals AF, and is exact."""

    def __init__(
        self, model: WhitenedModel, alpha: FloatArray, precision: float, method: Method, seed: int
    ) -> None:
        self.model = model
        self._alpha = alpha
        self.precision = precision
        self._method = method
        self._seed = seed
        self._critical: list[list[CriticalValue]] = []

    def critical_values(self) -> tuple[FloatArray, FloatArray]:
        """Return the critical value for each α, and its standard error."""
        if not self.model.ambiguities:
            return closed_form.critical_value(self.model.redundancy, self._alpha), 0 * self._alpha
        if self._method == "paper":
            return paper.mean_and_error(self._paper_critical)
        values, errors = np.array([astuple(each) for each in self.fast_critical(0)]).T
        return values, errors

    def powers(self, signatures: FloatArray, grid: FloatArray, label: object) -> FloatArray:
        """Return the power and its standard error, with shape (2, alpha, size, ...)."""
        if not (self.model.ambiguities and signatures.any()):
            noncentrality = _squared_lengths(grid, self.model.shift(signatures).residual)
            power = closed_form.power(self.model.redundancy, noncentrality, self._alpha)
            return np.array([power, 0 * power])
        return self.simulated_powers(signatures, grid, label)

    def simulated_powers(
        self, signatures: FloatArray, grid: FloatArray, label: object
    ) -> FloatArray:
        simulate = self._fast if self._method == "fast" else self._by_paper
        return simulate(self.model.shift(signatures), grid, stream(self._seed, "power", label))

    def curve(
        self, level: int, unit: Shift, label: object
    ) -> Callable[[FloatArray, float], tuple[FloatArray, FloatArray]]:
        """Return a function from sizes and a precision to the power and its error at α[level].

        The function uses the fast method, and draws new samples at each call.
        """
        rng = stream(self._seed, "sizes", label, float(self._alpha[level]))
        origin = Shift(0 * unit.ambiguities, 0 * unit.residual)

        def estimate(sizes: FloatArray, precision: float) -> tuple[FloatArray, FloatArray]:
            power, error = self._line(origin, unit, sizes, rng, precision, slice(level, level + 1))
            return power[0], error[0]

        return estimate

    def _fast(self, units: Shift, grid: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Estimate the powers on a grid, as one curve for each line along its last dimension."""
        results = np.empty((2, len(self._alpha), *grid.shape[:-1]))
        last = np.eye(grid.shape[-1])[-1]
        unit = units.combine(last)
        for index in np.ndindex(grid.shape[:-2]):
            offset = units.combine(grid[index][0] * (1 - last))
            results[:, :, *index] = self._line(
                offset, unit, grid[index][:, -1], rng, self.precision
            )
        return results

    def _line(
        self,
        offset: Shift,
        unit: Shift,
        sizes: FloatArray,
        rng: np.random.Generator,
        precision: float,
        levels: slice = slice(None),
    ) -> tuple[FloatArray, FloatArray]:
        """Estimate one curve, and refine the critical values if their error is too large for it."""
        alpha = self._alpha[levels]
        halvings = 0
        while True:
            critical = self.fast_critical(halvings)[levels]
            try:
                return estimate_curve(
                    self.model, offset, unit, sizes, alpha, critical, precision, rng
                )
            except CriticalValueTooRoughError:
                halvings += 1

    def fast_critical(self, halvings: int) -> list[CriticalValue]:
        """Return the critical values, with their usual error halved so many times."""
        if halvings == len(self._critical):
            precision = self.precision / 2**halvings
            nulls = (
                null_distribution(self.model, alpha, precision, stream(self._seed, alpha, halvings))
                for alpha in self._alpha.tolist()
            )
            self._critical.append([null.critical_value for null in nulls])
        return self._critical[halvings]

    def _by_paper(self, units: Shift, grid: FloatArray, rng: np.random.Generator) -> FloatArray:
        results = np.empty((2, len(self._alpha), *grid.shape[:-1]))
        for index in np.ndindex(grid.shape[:-1]):
            shift = units.combine(grid[index])
            repeats = paper.powers(self.model, shift, self._paper_critical, self.precision, rng)
            results[:, :, *index] = paper.mean_and_error(repeats)
        # Where all samples agree, the repeats have no scatter. One more might have differed.
        samples = paper.REPEATS * paper.samples_per_repeat(self.precision)
        results[1] = np.maximum(results[1], 1 / samples)
        return results

    @cached_property
    def _paper_critical(self) -> FloatArray:
        rng = stream(self._seed, "critical")
        return paper.critical_values(self.model, self._alpha, self.precision, rng)


def size_grid(sizes: Sequence[FloatArray]) -> FloatArray:
    """Return all combinations of the sizes, with shape (size, ..., fault dimension)."""
    return np.stack(np.meshgrid(*sizes, indexing="ij"), axis=-1)


def _squared_lengths(grid: FloatArray, units: FloatArray) -> FloatArray:
    return np.asarray(np.maximum((grid @ (units @ units.T) * grid).sum(axis=-1), 0))
