"""The six significance tests, calibrated by simulation.

One set of integer samples gives the densities of the fully and the partly resolved estimator, and
with them ARn and PARn in closed form. A second, independent set gives null samples of both
estimators, which calibrate ARs and the combined test: on the first set itself the density would be
too high, and the false-alarm rate too. A fault only translates both estimators, so the null samples
serve for every size.

The combined test rejects when ARs or partial ARs does at a common level. The two are not
independent, so that level is set on their joint samples, not by the paper's eq. 34.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special
from scipy.stats import qmc

from sweep.ambiguity.estimators import Estimator, count_left_float
from sweep.arrays import FloatArray, IntArray
from sweep.inputs.checks import check_choice, check_range
from sweep.validation import closed_form
from sweep.validation.detectors import DEFAULT_PRECISION
from sweep.validation.significance.estimation import BiasModel
from sweep.validation.significance.mixture import Mixture

SIMULATED = ("arn", "ars", "parn", "combined")
TESTS = ("af", "ak", *SIMULATED)

_REPLICATES = 8
_SAMPLES_AT_ONCE = 16_384
_USUAL_SAMPLES = 65_536
_LOG2_SAMPLES = (12, 23)
_USUAL_ALPHA = 0.02
_SMALLEST_ALPHA = 1e-4


def check_significance(alpha: Sequence[float], estimator: str, partial_success_rate: float) -> None:
    check_range("alpha of a significance test", min(alpha), _SMALLEST_ALPHA, 0.5)
    check_choice("estimator", estimator, Estimator)
    check_range("partial_success_rate", partial_success_rate, 0, 1)


@dataclass(frozen=True, eq=False)
class Resolved:
    """One resolved estimator of c, with samples of it under the null hypothesis."""

    whitener: FloatArray
    mixture: Mixture
    samples: FloatArray
    """Whitened (sample, q)."""

    def density(self, estimates: FloatArray) -> FloatArray:
        """At estimates (point, q), in their own units."""
        return np.asarray(
            self.mixture.density(estimates @ self.whitener.T) * np.linalg.det(self.whitener)
        )

    def densities_under(self, fault: FloatArray) -> FloatArray:
        """The whitened null density at each sample, when c is `fault`."""
        return self.mixture.density(self.samples + self.whitener @ fault)


class Calibration:
    """The four simulated tests, from one set of samples."""

    def __init__(self, full: Resolved, partial: Resolved, alpha: FloatArray) -> None:
        self.full, self.partial, self._alpha = full, partial, alpha
        null = [each.densities_under(np.zeros(len(full.whitener))) for each in (full, partial)]
        self._sorted = [np.sort(each) for each in null]
        self._least_ranks = np.sort(np.minimum(*map(_ranks, null)))
        self._count = len(self._least_ranks)
        ranks = np.rint(alpha * self._count).astype(int)
        self._joint_ranks = self._least_ranks[ranks]
        self._ars_threshold = self._sorted[0][ranks]
        self._joint_thresholds = [each[self._joint_ranks] for each in self._sorted]
        self._norms = {
            name: (each, np.array([each.mixture.norm_critical_value(level) for level in alpha]))
            for name, each in (("arn", full), ("parn", partial))
        }

    def critical_values(self) -> dict[str, FloatArray]:
        """For ARs a density, and for the combined test the level of its two parts."""
        return {
            **{name: values for name, (_, values) in self._norms.items()},
            "ars": self._ars_threshold * np.linalg.det(self.full.whitener),
            "combined": self._joint_ranks / self._count,
        }

    def powers(self, faults: FloatArray) -> dict[str, FloatArray]:
        """(alpha, fault) for faults (fault, q)."""
        powers = {name: np.empty((len(self._alpha), len(faults))) for name in ("ars", "combined")}
        for name, (each, values) in self._norms.items():
            means = faults @ each.whitener.T
            powers[name] = np.array(
                [each.mixture.norm_tail(means, np.full(len(means), k)) for k in values]
            )
        for j, fault in enumerate(faults):
            full, partial = (each.densities_under(fault) for each in (self.full, self.partial))
            for i, (own, first, second) in enumerate(
                zip(self._ars_threshold, *self._joint_thresholds, strict=True)
            ):
                powers["ars"][i, j] = np.count_nonzero(full < own) / self._count
                powers["combined"][i, j] = (
                    np.count_nonzero((full < first) | (partial < second)) / self._count
                )
        for each_power in powers.values():
            each_power[:, ~faults.any(axis=1)] = self._alpha[:, None]
        return powers

    def judge(
        self, full: FloatArray, partial: FloatArray
    ) -> dict[str, tuple[FloatArray, FloatArray]]:
        """Each test's statistic and p-value, for full and partial estimates (case, q)."""
        results, ranks = {}, []
        for name, estimates, null in zip(self._norms, (full, partial), self._sorted, strict=True):
            each = self._norms[name][0]
            white = estimates @ each.whitener.T
            squares = np.square(white).sum(axis=1)
            results[name] = (squares, each.mixture.null_norm_tail(squares))
            ranks.append(np.searchsorted(null, each.mixture.density(white), side="right"))
        least = np.minimum(*ranks)
        joint = np.searchsorted(self._least_ranks, least, side="right")
        results["ars"] = (self.full.density(full), ranks[0] / self._count)
        results["combined"] = (least / self._count, joint / self._count)
        return results


class SignificanceTests:
    """All six tests for one model and one C."""

    def __init__(
        self,
        model: BiasModel,
        alpha: Sequence[float],
        precision: float,
        estimator: Estimator,
        partial_success_rate: float,
        rng: np.random.Generator,
    ) -> None:
        self.model, self._alpha, self._estimator = model, np.array(alpha, dtype=float), estimator
        self.left_float = count_left_float(model.alternative.decorrelation, partial_success_rate)
        count = _sample_count(min(alpha), precision, 1 - model.alternative.success_rate)
        (_, *self._training), (self._errors, *_) = (self._draw(count, rng) for _ in range(2))
        # Gaussian parts that are evenly spread within each mode leave almost no error of their own.
        root = np.linalg.cholesky(model.known_covariance)
        for part in np.split(self._errors, _REPLICATES, axis=1):
            points = qmc.Sobol(len(root), rng=rng).random_base2(part.shape[1].bit_length() - 1)
            order = np.lexsort((part[1, :, 0], part[0, :, 0].round(9)))
            part[:, order] += special.ndtri(points + 2.0**-31) @ root.T
        self.calibration = self._calibrate(slice(None))

    @property
    def simulated_success_rate(self) -> float:
        """The share of samples whose integers do not move the estimate."""
        return float(1 - self._training[0].any(axis=1).mean())

    def critical_values(self) -> dict[str, FloatArray]:
        exact = closed_form.critical_value(len(self.model.shift), self._alpha)
        return {"af": exact, "ak": exact, **self.calibration.critical_values()}

    def false_alarms_at_known_threshold(self) -> FloatArray:
        """α_n of Corollary 1: the real rate if the fixed integers are taken as known."""
        return self.calibration.full.mixture.null_norm_tail(self.critical_values()["ak"])

    def powers(self, grid: FloatArray) -> dict[str, FloatArray]:
        """Each test's power (alpha, ...) for faults (..., q), and the simulated ones' errors.

        An error is the scatter of replicates that each repeat everything on a share of the samples.
        """
        q, faults = grid.shape[-1], grid.reshape(-1, grid.shape[-1])
        powers = {}
        for name, covariance in (
            ("af", self.model.float_covariance),
            ("ak", self.model.known_covariance),
        ):
            powers[name] = closed_form.power(q, squared_norms(faults, covariance), self._alpha)
        share = self._errors.shape[1] // _REPLICATES
        parts = (slice(i * share, (i + 1) * share) for i in range(_REPLICATES))
        replicates = [self._calibrate(part).powers(faults) for part in parts]
        pooled = self.calibration.powers(faults)
        powers |= {name: pooled[name] for name in SIMULATED}
        for name in SIMULATED:
            scatter = np.std([each[name] for each in replicates], axis=0, ddof=1)
            powers[f"{name}_se"] = scatter / math.sqrt(_REPLICATES)
        return {name: each.reshape(-1, *grid.shape[:-1]) for name, each in powers.items()}

    def _draw(
        self, count: int, rng: np.random.Generator
    ) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Both estimators' errors beyond that of ĉ(a) (2, sample, q), and their integer shifts."""
        parts = []
        for start in range(0, count, _SAMPLES_AT_ONCE):
            shape = (min(_SAMPLES_AT_ONCE, count - start), self.model.alternative.ambiguities)
            targets = rng.standard_normal(shape)
            full = partial = self.model.resolve(targets, 0, self._estimator)
            if self.left_float:
                partial = self.model.resolve(targets, self.left_float, self._estimator)
            parts.append([full[0], partial[0], full[1], partial[1]])
        drawn = np.concatenate(parts, axis=1)
        return drawn[:2], drawn[2], drawn[3]

    def _calibrate(self, part: slice) -> Calibration:
        resolved = []
        for left_float, shifts, errors in zip(
            (0, self.left_float), self._training, self._errors, strict=True
        ):
            white = np.linalg.inv(np.linalg.cholesky(self.model.covariance(left_float)))
            mixture = Mixture(shifts[part] @ white.T, white @ self.model.float_covariance @ white.T)
            resolved.append(Resolved(white, mixture, errors[part] @ white.T))
        return Calibration(resolved[0], resolved[1], self._alpha)


def _ranks(values: FloatArray) -> IntArray:
    ranks = np.empty(len(values), dtype=np.int64)
    ranks[np.argsort(values)] = np.arange(len(values))
    return ranks


def squared_norms(vectors: FloatArray, covariance: FloatArray) -> FloatArray:
    return np.asarray((vectors @ np.linalg.inv(covariance) * vectors).sum(axis=-1))


def _sample_count(alpha: float, precision: float, failure_rate: float) -> int:
    """Only the wrong integers are left to chance, so a model that has few needs few samples."""
    wanted = _USUAL_SAMPLES * (DEFAULT_PRECISION / precision) ** 2 * max(_USUAL_ALPHA / alpha, 1)
    wanted *= min(max(failure_rate / alpha, 1 / 8), 1)
    return int(2 ** np.clip(round(math.log2(max(wanted, 100 / alpha))), *_LOG2_SAMPLES))
