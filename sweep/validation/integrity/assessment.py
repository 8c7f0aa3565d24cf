"""This module gives one model's risks and protection levels, for each way to test and fix."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

import numpy as np

from sweep.arrays import FloatArray
from sweep.errors import InputError, NotApplicableError
from sweep.model.actual import Actual, ActualErrors
from sweep.model.design import ObservationModel
from sweep.numerics.streams import derive_seed, stream
from sweep.validation import closed_form
from sweep.validation.detectors import DEFAULT_PRECISION
from sweep.validation.fast.critical import null_distribution
from sweep.validation.integrity.acceptance import AcceptanceTest, calibrated_ratio_test
from sweep.validation.integrity.joint import JointErrors, joint_risk
from sweep.validation.integrity.levels import LevelSearch, worst_level
from sweep.validation.integrity.sampling import USUAL_RELATIVE_ERROR as USUAL_RELATIVE_ERROR
from sweep.validation.integrity.sampling import FaultCase
from sweep.validation.integrity.solution import ANY_ERROR, Effect, Limits, Solution, outside
from sweep.validation.whitened import whiten

PRACTICES = ("af_float", "af_fixed", "ar_fixed", "ratio_fixed")
SMALLEST_RISK = 1e-9
NOISE_FACTORS = (0.1, 10.0)
"""The risk sampler serves for noise between these multiples of the model's."""
NO_LEVELS = (
    "protection levels need actual errors that are one multiple of the model's, as noise_factor "
    "gives. Under other errors only risks can be computed."
)

_MISSED = "ar_missed"
# Where af_float is simulated, it has no column for its error, and so gets this share of it.
_ERROR_OF_FLOAT = 0.2


def risk_names(practices: Sequence[str]) -> list[str]:
    """Return the names of what `Assessment.risks` returns, in order."""
    fixed = [name for name in PRACTICES[1:] if name in practices]
    names = ["af_float"] * ("af_float" in practices)
    names += [f"{name}{ending}" for name in fixed for ending in ("", "_se")]
    names += [f"{name}_upper" for name in fixed]
    return names + [
        f"{_MISSED}{ending}" for ending in ("", "_se", "_upper") if "ar_fixed" in practices
    ]


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """A hypothesis is one placed fault, of either sign. `label` names its random stream."""

    signature: FloatArray
    probability: float
    smallest_m: float
    largest_m: float
    label: object


class Assessment:
    """This assesses one model. No result depends on which others are asked for.

    Parameters
    ----------
    partial_success_rate
        If given, only the ambiguities that keep to it are fixed, and tested.
    actual
        If given, the errors are these normal ones. The estimators and thresholds stay the model's.

    Attributes
    ----------
    model, fixed
        The first model has all ambiguities, and the second has those that are fixed.
    noise_factor
        The real noise is so many times the model's. It is None if no one factor says that.
    notes
        A user must be told these of the results so far.
    """

    def __init__(
        self,
        observed: ObservationModel,
        alpha: float,
        seed: int,
        relative_error: float = USUAL_RELATIVE_ERROR,
        partial_success_rate: float | None = None,
        actual: Actual | None = None,
    ) -> None:
        last = observed.baseline_columns
        if not last:
            raise NotApplicableError("a geometry-free model has no position to be wrong.")
        self._linear = observed.testable()
        self._columns = slice(last - 3, last)
        self._alpha = alpha
        self._seed = seed
        self._relative_error = relative_error
        self.model = self.fixed = whiten(self._linear)
        if partial_success_rate is not None:
            self.fixed = self.model.partly_fixed(partial_success_rate)
        self.notes: list[str] = []
        self._test = cache(self._make_test)
        self._joint_errors = cache(self._make_joint_errors)
        self.noise_factor: float | None = 1.0
        if actual:
            self._errors = ActualErrors(observed, actual)
            self.noise_factor = self._errors.common_factor
            low, high = NOISE_FACTORS
            if not low <= round(self.noise_factor or 1, 9) <= high:
                raise NotApplicableError(
                    f"the actual noise is {self.noise_factor:g} times the model's, but risks can "
                    f"be computed only from {low:g} to {high:g} times."
                )

    @property
    def critical_value(self) -> float:
        """Return the AR detector's critical value."""
        test = self._test("ar_fixed")
        return min(test.total, test.residual)

    @property
    def ratio_threshold(self) -> float:
        return self._test("ratio_fixed").ratio

    def risks(
        self,
        signature: FloatArray,
        sizes: FloatArray,
        limits: Limits,
        label: object,
        practices: Sequence[str] = PRACTICES,
    ) -> dict[str, FloatArray]:
        """Return the values of `risk_names` at each size."""
        names = risk_names(practices)
        results = {name: np.empty(len(sizes)) for name in names}
        units = {each: each.effect(signature) for each in map(self._solution, practices)}
        factor = self.noise_factor or 1.0
        for i, size in enumerate(np.asarray(sizes).tolist()):
            effects = {solution: unit.times(abs(size)) for solution, unit in units.items()}
            cases: dict[AcceptanceTest, FaultCase] = {}
            for name in (name for name in (*PRACTICES, _MISSED) if name in names):
                solution, test = (
                    self._solution(name),
                    self._test(name.replace(_MISSED, "ar_fixed")).in_noise(factor),
                )
                effect = effects[solution]
                own = ANY_ERROR if name == _MISSED else limits
                rng = stream(self._seed, name, label, abs(size))
                if self.noise_factor is None:
                    found = self._drawn_together(name, test, abs(size) * signature, own, rng)
                elif solution.fixed.ambiguities:
                    case = cases.setdefault(test, FaultCase(solution, test, effect))
                    found = self._simulated(name, case, own, rng)
                else:
                    found = _exact(solution, test, effect, own)
                for ending, value in zip(("", "_se", "_upper"), found, strict=True):
                    if name + ending in results:
                        results[name + ending][i] = value
        return results

    def protection_level(
        self,
        practice: str,
        direction: Literal["vertical", "horizontal"],
        hypotheses: Sequence[Hypothesis],
        budget: float,
        noise_range: tuple[float, float] = (1.0, 1.0),
    ) -> tuple[float, float]:
        """Return the protection level in metres, and its standard error.

        It keeps the budget if the noise is multiplied by any one factor in the range.
        """
        if self.noise_factor is None:
            raise NotApplicableError(NO_LEVELS)
        sound = 1 - math.fsum(each.probability for each in hypotheses)
        if sound < -1e-12:
            raise InputError(f"the faults' probabilities sum to {1 - sound:.3g}, which is over 1.")
        no_fault = Hypothesis(np.zeros(len(self._linear.covariance)), sound, 0, 0, None)
        solution, test = self._solution(practice), self._test(practice).in_noise(self.noise_factor)

        def limits(level: float) -> Limits:
            return Limits(**{f"{direction}_m": level})

        def search_at(factor: float, allowed: float) -> LevelSearch:
            scaled = solution.in_noise(factor)
            search = LevelSearch(
                scaled, test.in_noise(factor), limits, allowed, self._relative_error
            )
            for each in (each for each in (no_fault, *hypotheses) if each.probability > 0):
                seed = derive_seed(self._seed, practice, direction, each.label)
                sizes_m = (each.smallest_m, each.largest_m)
                search.add(scaled.effect(each.signature), each.probability, sizes_m, seed)
            return search

        dimension = solution.fixed.ambiguities + (1 if direction == "vertical" else 2)
        dimension += 0 if practice == "ratio_fixed" else test.redundancy
        level, error, converged = worst_level(search_at, noise_range, dimension, budget)
        if not converged:
            self._note(
                f"The {direction} level of {practice} rests on risks with more error than asked."
            )
        return level, error

    def _simulated(
        self, name: str, case: FaultCase, limits: Limits, rng: np.random.Generator
    ) -> tuple[float, float, float]:
        """Return the simulated risk, its standard error and its upper bound."""
        upper = case.bound(limits)
        estimate = case.estimate(limits, self._relative_error, SMALLEST_RISK, rng)
        if not estimate.converged:
            self._note(f"Some values of {name} have more error than was asked for: see {name}_se.")
        return min(estimate.value, upper), estimate.error, upper

    def _drawn_together(
        self,
        name: str,
        test: AcceptanceTest,
        bias: FloatArray,
        limits: Limits,
        rng: np.random.Generator,
    ) -> tuple[float, float, float]:
        """Do as `_simulated` does, for errors that are no multiple of the model's."""
        wanted = self._relative_error * (_ERROR_OF_FLOAT if name == "af_float" else 1)
        errors = self._joint_errors(self._solution(name))
        value, error, upper, converged = joint_risk(
            errors, test, bias, limits, wanted, SMALLEST_RISK, rng
        )
        if not converged and name == "af_float":
            self._note(f"Some values of af_float have a standard error of over {wanted:.1%}.")
        elif not converged:
            self._note(f"Some values of {name} have more error than was asked for: see {name}_se.")
        return value, error, upper

    def _make_joint_errors(self, solution: Solution) -> JointErrors:
        return JointErrors(solution, self._errors.covariance)

    def _solution(self, practice: str) -> Solution:
        """Return the position that a practice uses, in any noise that is a common factor."""
        return self._float_solution if practice == "af_float" else self._fixed_solution

    @cached_property
    def _float_solution(self) -> Solution:
        solution = Solution(self._linear, self.model.all_float(), self._columns)
        return solution.in_noise(self.noise_factor or 1.0)

    @cached_property
    def _fixed_solution(self) -> Solution:
        return self._assumed_solution.in_noise(self.noise_factor or 1.0)

    @cached_property
    def _assumed_solution(self) -> Solution:
        return Solution(self._linear, self.fixed, self._columns)

    def _make_test(self, practice: str) -> AcceptanceTest:
        redundancy = self.model.redundancy
        finer = USUAL_RELATIVE_ERROR / self._relative_error
        if practice == "ratio_fixed" and self.fixed.ambiguities:
            return calibrated_ratio_test(
                self._assumed_solution, self._alpha, finer, stream(self._seed, "ratio", self._alpha)
            )
        if practice == "ratio_fixed":
            self._note(
                "No ambiguity is fixed, so the ratio test has nothing to test, and never rejects."
            )
            return AcceptanceTest(redundancy)
        if practice == "ar_fixed" and self.fixed.ambiguities:
            rng = stream(self._seed, self._alpha, 0)
            critical = null_distribution(
                self.fixed, self._alpha, DEFAULT_PRECISION / finer, rng
            ).critical_value
            return AcceptanceTest(redundancy, total=critical.value, error=critical.standard_error)
        return AcceptanceTest(
            redundancy,
            residual=float(closed_form.critical_value(redundancy, np.array(self._alpha))),
        )

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


def _exact(
    solution: Solution, test: AcceptanceTest, effect: Effect, limits: Limits
) -> tuple[float, float, float]:
    """Return the risk with nothing fixed. It has no error, and is its own upper bound."""
    hazard = outside(effect.float_position[None], solution.covariance, limits)[0]
    risk = float(test.at_most(effect.residual) * hazard)
    return risk, 0.0, risk
