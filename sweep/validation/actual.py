"""This module gives the detectors' powers when the real errors are not those of their model.

The weights, the integer estimator, the critical values and the partial subset stay the model's.

If the real errors are normal with s times every sigma, each statistic is s² times that of the model
with those sigmas. The closed forms and the fast method then serve, with the critical value κ / s².

Otherwise the float residual and the float ambiguities depend on each other, and are drawn together.
All sizes and detectors share the samples, and each size takes as many as its precision needs. AF
and AK are then simulated too, to the same precision as AR. As in the fast method, all samples get a
pruned search, and some of them also the exact one, which measures and removes the first one's bias.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from sweep.ambiguity.rules import Draw
from sweep.arrays import Float32Array, FloatArray
from sweep.model.actual import ActualErrors
from sweep.numerics.lanes import WIDTH
from sweep.numerics.streams import stream
from sweep.validation import closed_form
from sweep.validation.detectors import Detectors, ResolvedDetector, size_grid
from sweep.validation.fast.critical import CriticalValue
from sweep.validation.fast.curve import CriticalValueTooRoughError
from sweep.validation.whitened import Shift, WhitenedModel

_BATCH = 2048
_BATCHES_KEPT = 32
_SIZES_AT_ONCE = 32
_EXACT_EVERY = 5
# Under this factor, κ / s² is too large for the fast method's table of the float residual.
_LEAST_FAST_FACTOR = 0.25
# A second threshold, lower by this share, gives the slope of the power against κ.
_SLOPE_STEP = 0.02
_LARGEST_CRITICAL_SHARE = 0.6
# A false-alarm rate is sampled to this relative error, but to no finer a share of the precision.
_FALSE_ALARM_ERROR = 0.05
# Two squared distances in single precision are the same if they differ by less than this share.
_ROUNDING = 1e-4


def draws_of(errors: ActualErrors, functions: FloatArray) -> Draw:
    """Return what draws linear functions (function, observation) of the real errors."""
    if factor := errors.common_factor:
        loadings = factor * functions @ np.linalg.cholesky(errors.observed.linear.covariance)
    else:
        loadings = functions @ errors.loadings
    if not errors.is_normal:
        return lambda rng, count: errors.draw_sources(count, rng) @ loadings.T
    root = np.linalg.qr(loadings.T, mode="r")
    return lambda rng, count: rng.standard_normal((count, len(root))) @ root


def success_rate(
    model: WhitenedModel, errors: ActualErrors, precision: float, seed: int
) -> tuple[float, float]:
    """Return how often the model's estimator finds the right integers, and the standard error."""
    if not model.ambiguities:
        return model.success_rate, 0.0
    search = model.distances
    whitening = model.decorrelation.whiten(model.ambiguity_estimator.T).T
    draw, rng = draws_of(errors, search.rotation @ whitening), stream(seed, "actual success")
    right = samples = 0
    while not samples or _variance(right, samples) > precision**2:
        points = _in_blocks(draw(rng, _BATCH))
        to_truth = np.einsum("bil,bil->bl", points, points)
        distances = to_truth * np.float32(1 + 2 * _ROUNDING)
        for which in range(search.searches):
            search.lower(distances, points, which)
            distances[distances < to_truth * (1 - _ROUNDING)] = 0  # These need no wider search.
        right += int((abs(distances - to_truth) <= _ROUNDING * to_truth).sum())
        samples += _BATCH
    return right / samples, float(np.sqrt(_variance(right, samples)))


class ActualPowers:
    """This class tries detectors that were set up for one model on the errors that really hold."""

    def __init__(self, detectors: Detectors, errors: ActualErrors) -> None:
        self._detectors = detectors
        self._errors = errors
        self._factor = errors.common_factor

    def powers(
        self, signatures: FloatArray, sizes: Sequence[FloatArray], label: object
    ) -> dict[str, FloatArray]:
        """Do as `Detectors.powers` does. With no fault, a power is the real false-alarm rate."""
        detectors = self._detectors
        if self._factor and abs(self._factor - 1) < 1e-12:
            return detectors.powers(signatures, sizes, label)
        grid = size_grid(sizes)
        means = grid.reshape(-1, len(signatures)) @ (signatures @ self._coordinates.T)

        @functools.lru_cache(maxsize=_BATCHES_KEPT)
        def batch(number: int) -> FloatArray:
            # Samples with like residuals need like searches, and so suit one block in lock step.
            samples = self._draw(stream(detectors.seed, "actual", label, number), _BATCH)
            residuals = samples[:, detectors.model.ambiguities :]
            return np.asarray(samples[np.einsum("ij,ij->i", residuals, residuals).argsort()])

        powers = {}
        for name in detectors.names:
            resolved = detectors.resolved.get(name)
            if not (resolved and resolved.model.ambiguities):
                found = self._of_chi_square(name, means, batch)
            elif self._factor and self._factor >= _LEAST_FAST_FACTOR:
                found = self._scaled[name].simulated_powers(signatures, grid, label)
            else:
                found = self._of_resolved(resolved, means, batch)
            powers[name], error = found.reshape(2, -1, *grid.shape[:-1])
            if resolved:
                powers[f"{name}_se"] = error
        return powers

    @functools.cached_property
    def _coordinates(self) -> FloatArray:
        """These rows give the whitened float ambiguities, and then the residual, of any vector."""
        model = self._detectors.model
        ambiguities = model.decorrelation.whiten(model.ambiguity_estimator.T).T
        complement = np.linalg.qr(model.span, mode="complete")[0][:, model.span.shape[1] :]
        return np.vstack([ambiguities, complement.T @ model.whitener])

    @functools.cached_property
    def _draw(self) -> Draw:
        return draws_of(self._errors, self._coordinates)

    @functools.cached_property
    def _scaled(self) -> dict[str, "_ScaledDetector"]:
        assert self._factor
        resolved = self._detectors.resolved.items()
        return {name: _ScaledDetector(each, self._factor) for name, each in resolved}

    def _of_chi_square(
        self, name: str, means: FloatArray, batch: Callable[[int], FloatArray]
    ) -> FloatArray:
        """Return the power and error (2, alpha, mean) of AK, or of a test of the residual alone."""
        part = slice(0 if name == "ak" else self._detectors.model.ambiguities, None)
        degrees = means[:, part].shape[1]
        thresholds = closed_form.critical_value(degrees, self._detectors.alpha)
        if self._factor:
            noncentrality = np.square(means[:, part] / self._factor).sum(axis=1)
            scaled = thresholds[:, None] / self._factor**2
            power = 1 - closed_form.acceptance(degrees, noncentrality, scaled)
            return np.array([power, 0 * power])

        def statistics(number: int, chosen: FloatArray) -> list[Float32Array]:
            return [_squared_lengths(batch(number)[:, part], chosen[:, part])]

        critical = [CriticalValue(each, 0.0) for each in thresholds]
        return _rejection_rates(statistics, means, critical, self._detectors.precision)

    def _of_resolved(
        self, detector: ResolvedDetector, means: FloatArray, batch: Callable[[int], FloatArray]
    ) -> FloatArray:
        """Return the power and error (2, alpha, mean) of AR or PAR, which fixes the last ones."""
        n = self._detectors.model.ambiguities
        fixed, search = slice(n - detector.model.ambiguities, n), detector.model.distances

        @functools.lru_cache(maxsize=1)
        def noise(number: int) -> Float32Array:
            return _in_blocks(batch(number)[:, fixed] @ search.rotation.T)

        def statistics(number: int, chosen: FloatArray) -> list[Float32Array]:
            # A search stops at the highest threshold, and no wider one follows under the lowest.
            highest = max(each.value for each in critical) * (1 + _ROUNDING)
            lowest = min(each.value for each in critical) * (1 - _SLOPE_STEP)
            squares = _squared_lengths(batch(number)[:, n:], chosen[:, n:])
            squares = squares.reshape(len(chosen), -1, WIDTH)
            distances = np.maximum(highest - squares, 0)
            centres = search.near_origin(chosen[:, fixed] @ search.rotation.T)
            centres = np.repeat(centres.astype(np.float32)[:, :, None], WIDTH, axis=2)
            found = []
            for which in range(1 if number % _EXACT_EVERY else search.searches):
                if which:
                    distances *= squares + distances >= lowest
                for i in np.flatnonzero(distances.any(axis=(1, 2))):
                    search.lower(distances[i], noise(number) + centres[i], which)
                found.append((squares + distances).reshape(len(chosen), -1))
            return found

        halvings = 0
        while True:
            critical = detector.fast_critical(halvings)
            try:
                return _rejection_rates(statistics, means, critical, detector.precision)
            except CriticalValueTooRoughError:
                halvings += 1


class _ScaledDetector(ResolvedDetector):
    """This is the AR detector of a model with s times the sigmas, and the critical value κ / s²."""

    def __init__(self, assumed: ResolvedDetector, factor: float) -> None:
        model = assumed.model
        decorrelation = replace(model.decorrelation, basis=model.basis / factor)
        scaled = replace(model, decorrelation=decorrelation, whitener=model.whitener / factor)
        super().__init__(scaled, assumed._alpha, assumed.precision, "fast", assumed._seed)
        self._assumed = assumed
        self._square = factor**2

    def fast_critical(self, halvings: int) -> list[CriticalValue]:
        return [
            CriticalValue(each.value / self._square, each.standard_error / self._square)
            for each in self._assumed.fast_critical(halvings)
        ]

    def _line(
        self,
        offset: Shift,
        unit: Shift,
        sizes: FloatArray,
        rng: np.random.Generator,
        precision: float,
        levels: slice = slice(None),
    ) -> tuple[FloatArray, FloatArray]:
        """On a line through the origin, the fast method would take the power there to be α.

        So that line is moved by an integer vector, which changes no statistic.
        """
        if not (offset.ambiguities.any() or offset.residual.any()):
            offset, sizes = Shift(self.model.basis[:, 0], offset.residual), abs(sizes)
        return super()._line(offset, unit, sizes, rng, precision, levels)


def _rejection_rates(
    statistics: Callable[[int, FloatArray], list[Float32Array]],
    means: FloatArray,
    critical: Sequence[CriticalValue],
    precision: float,
) -> FloatArray:
    """Count rejections until each rate has its precision, with the error of κ included.

    `statistics` takes a batch's number and some of the means, and returns (mean, sample) for each
    search that it made. If it made several, the last is exact. The result holds the rates and their
    standard errors, with shape (2, alpha, mean).
    """
    values = np.array([each.value for each in critical])
    errors_in_steps = np.array([each.standard_error for each in critical]) / (values * _SLOPE_STEP)
    thresholds = [*values, *values * (1 - _SLOPE_STEP)] if errors_in_steps.any() else [*values]
    counts, corrections = np.zeros((2, len(thresholds), len(means)))
    samples, searched_again = np.zeros((2, len(means)))
    has_no_fault = ~means.any(axis=1)
    unsettled = np.arange(len(means))
    for number in itertools.count():
        for start in range(0, len(unsettled), _SIZES_AT_ONCE):
            chosen = unsettled[start : start + _SIZES_AT_ONCE]
            first, *wider = statistics(number, means[chosen])
            over = _counts_over(thresholds, first)
            counts[:, chosen] += over
            if wider:
                corrections[:, chosen] += over - _counts_over(thresholds, wider[-1])
                searched_again[chosen] += _BATCH
        samples[unsettled] += _BATCH
        checked = np.where(searched_again, searched_again, samples)
        at_thresholds = np.maximum(counts / samples - corrections / checked, 0)
        rates = at_thresholds[: len(values)]
        slopes = at_thresholds[-len(values) :] - rates
        from_critical = np.square(slopes * errors_in_steps[:, None])
        from_samples = _variance(rates * samples, samples)
        from_samples += _variance(corrections[: len(values)], checked) * (1 - checked / samples)
        # As in the fast method, rates beyond 0.1 to 0.9 get less of the precision, down to a third.
        allowed = precision**2 * np.clip(rates * (1 - rates) / 0.09, 1 / 9, 1)
        is_rough = from_samples + from_critical > allowed
        if (is_rough & (from_critical > _LARGEST_CRITICAL_SHARE * allowed)).any():
            raise CriticalValueTooRoughError
        is_rough |= has_no_fault & (
            from_samples > (_FALSE_ALARM_ERROR * rates.clip(precision)) ** 2
        )
        unsettled = np.flatnonzero(is_rough.any(axis=0))
        if not len(unsettled):
            break
    return np.array([rates, np.sqrt(from_samples + from_critical)])


def _counts_over(thresholds: Sequence[float], statistics: Float32Array) -> FloatArray:
    """Count the statistics (mean, sample) over each threshold. Packed bits are fastest to count."""
    packed = [np.packbits(statistics > float(each), axis=1) for each in thresholds]
    return np.asarray(np.bitwise_count(packed).sum(axis=2), dtype=float)


def _variance(count: FloatArray | int, samples: FloatArray | int) -> FloatArray:
    """Return the variance of a rate. It allows for an outcome that no sample has had."""
    return np.asarray((count + 1.0) * (samples - count + 1) / samples / samples / samples)


def _squared_lengths(noise: FloatArray, means: FloatArray) -> Float32Array:
    """Return the squared length of each mean plus each sample of noise, as (mean, sample)."""
    squares = (2 * means).astype(np.float32) @ noise.T.astype(np.float32)
    squares += np.einsum("ij,ij->i", noise, noise).astype(np.float32)
    squares += np.square(means).sum(axis=1, keepdims=True).astype(np.float32)
    return np.asarray(squares)


def _in_blocks(samples: FloatArray) -> Float32Array:
    """Arrange samples (sample, coordinate) as the lock-step search takes them."""
    blocks = samples.reshape(-1, WIDTH, samples.shape[1]).swapaxes(1, 2)
    return np.ascontiguousarray(blocks, dtype=np.float32)
