"""The three detectors of one model, ready to be asked about any fault."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from numbers import Real
from typing import Literal

import numpy as np

from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.checks import check_choice, check_range
from sweep.streams import stream
from sweep.validation import closed_form, paper
from sweep.validation.fast.critical import CriticalValue, null_distribution
from sweep.validation.fast.curve import CriticalValueTooRoughError, estimate_curve
from sweep.validation.whitened import Shift, WhitenedModel

Method = Literal["fast", "paper"]

DEFAULT_PRECISION = 0.003


@dataclass(frozen=True, eq=False)
class Powers:
    """Power functions (alpha, size, ...), with an axis of sizes for each dimension of the fault."""

    af: FloatArray
    ak: FloatArray
    ar: FloatArray
    ar_se: FloatArray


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


class Detectors:
    """Faults share the critical values, but no fault's result depends on another being asked."""

    def __init__(
        self,
        model: WhitenedModel,
        alpha: Sequence[float],
        precision: float,
        method: Method,
        seed: int,
    ) -> None:
        self.model, self._alpha = model, np.array(alpha, dtype=float)
        self._precision, self._method, self._seed = precision, method, seed
        self._critical: list[list[CriticalValue]] = []

    def critical_values(self) -> tuple[FloatArray, FloatArray]:
        """The AR critical value for each α, and its standard error."""
        if self._method == "paper":
            return paper.mean_and_error(self._paper_critical)
        values, errors = np.array([astuple(each) for each in self._fast_critical(0)]).T
        return values, errors

    def powers(self, signatures: FloatArray, sizes: Sequence[FloatArray], label: object) -> Powers:
        """The power functions on the grid of all combinations of `sizes`.

        Parameters
        ----------
        signatures
            (fault dimension, observation): the transpose of C.
        label
            Plain JSON values that name the fault, and so its random stream.
        """
        n, r = self.model.ambiguities, self.model.redundancy
        units, grid = self.model.shift(signatures), size_grid(sizes)
        float_noncentrality = _squared_lengths(grid, units.residual)
        known_noncentrality = float_noncentrality + _squared_lengths(grid, units.ambiguities)
        resolved = self._fast if self._method == "fast" else self._by_paper
        ar, ar_se = resolved(units, grid, stream(self._seed, "power", label))
        return Powers(
            closed_form.power(r, float_noncentrality, self._alpha),
            closed_form.power(r + n, known_noncentrality, self._alpha),
            ar,
            ar_se,
        )

    def _fast(self, units: Shift, grid: FloatArray, rng: np.random.Generator) -> FloatArray:
        """A grid is a bundle of lines along its last dimension."""
        results = np.empty((2, len(self._alpha), *grid.shape[:-1]))
        last = np.eye(grid.shape[-1])[-1]
        unit = units.combine(last)
        for index in np.ndindex(grid.shape[:-2]):
            offset = units.combine(grid[index][0] * (1 - last))
            results[:, :, *index] = self._line(offset, unit, grid[index][:, -1], rng)
        return results

    def _line(
        self, offset: Shift, unit: Shift, sizes: FloatArray, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        halvings = 0
        while True:
            critical = self._fast_critical(halvings)
            try:
                return estimate_curve(
                    self.model, offset, unit, sizes, self._alpha, critical, self._precision, rng
                )
            except CriticalValueTooRoughError:
                halvings += 1

    def _fast_critical(self, halvings: int) -> list[CriticalValue]:
        """Critical values with their usual error halved so many times."""
        if halvings == len(self._critical):
            precision = self._precision / 2**halvings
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
            repeats = paper.powers(self.model, shift, self._paper_critical, self._precision, rng)
            results[:, :, *index] = paper.mean_and_error(repeats)
        return results

    @cached_property
    def _paper_critical(self) -> FloatArray:
        rng = stream(self._seed, "critical")
        return paper.critical_values(self.model, self._alpha, self._precision, rng)


def size_grid(sizes: Sequence[FloatArray]) -> FloatArray:
    """All combinations of sizes (size, ..., fault dimension)."""
    return np.stack(np.meshgrid(*sizes, indexing="ij"), axis=-1)


def _squared_lengths(grid: FloatArray, units: FloatArray) -> FloatArray:
    return np.asarray(np.maximum((grid @ (units @ units.T) * grid).sum(axis=-1), 0))
