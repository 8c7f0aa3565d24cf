"""What a user must know before trusting an estimate."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from scipy import stats

from sweep.inputs.notes import listed
from sweep.model.observations import Model
from sweep.noise.residuals import Residuals
from sweep.noise.result import LARGEST_RELATIVE_ERROR, determined
from sweep.noise.uncertainty import Estimate

_LEVEL = 0.001
_ZERO_BASELINE_M = 0.05
# Each of these is where a sigma would be off by about a tenth.
_LARGEST_DELAY_OVER_NOISE = 0.45
_LARGEST_MISFIT = 1.1
_MOST_LEFT_OUT, _MOST_FLOATING = 0.05, 0.1
_LARGEST_CORRELATION_GAP = 0.2
_LARGEST_WIDENING = 2.0
_TOLD_APART = 4.0


def doubts(noise: xr.Dataset, estimate: Estimate, residuals: Sequence[Residuals]) -> Iterator[str]:
    yield from _of_length(noise)
    yield from _of_screening(noise)
    yield from _of_sigmas(estimate, residuals)
    yield from _of_law(estimate, residuals)
    yield from _of_correlation(noise, estimate)


def _of_length(noise: xr.Dataset) -> Iterator[str]:
    length_m = noise.attrs["baseline_m"]
    delay_m = length_m * Model.ionosphere_mm_per_km / 1e6
    least_m = np.sqrt(2) * float(noise["sigma_m"].sel(kind="phase").min())
    if length_m < _ZERO_BASELINE_M:
        yield (
            "On a zero baseline, multipath and the antenna's noise cancel. These sigmas are the "
            "receivers' alone, and too small for two antennas."
        )
    elif delay_m > _LARGEST_DELAY_OVER_NOISE * least_m:
        yield (
            f"Over {length_m / 1000:.1f} km the ionosphere differs by some {1000 * delay_m:.1f} mm "
            "on a quiet day. The phases' sigmas include the atmosphere: they are too large for a "
            "shorter baseline, and a model with them should not add it again."
        )


def _of_screening(noise: xr.Dataset) -> Iterator[str]:
    left_out = noise["left_out"] / (noise["left_out"] + noise["observations"])
    if names := _named(left_out > _MOST_LEFT_OUT):
        yield (
            f"Up to {float(left_out.max()):.0%} are left out, as outliers or short arcs, of "
            f"{names}. The sigmas are those of the rest."
        )
    if names := _named(noise["floating"] > _MOST_FLOATING * noise["observations"]):
        yield (
            f"Ambiguities stay float in {names}. They hide errors that last through an arc, so "
            "these sigmas may be too small. The session may be too short, or the rover move."
        )


def _of_sigmas(estimate: Estimate, residuals: Sequence[Residuals]) -> Iterator[str]:
    names = np.array([each.series.name for each in residuals])
    known = determined(estimate)
    if not known.all():
        yield (
            f"The data do not determine the sigma of {listed(names[~known].tolist())}: the errors "
            "change too slowly for so short a session, or the satellites are too few. The model "
            "leaves out these signals."
        )
    widening = estimate.widening.log_sigmas
    if (wide := known & (widening > _LARGEST_WIDENING)).any():
        yield (
            f"The satellites disagree on {listed(names[wide].tolist())}, so the standard errors "
            f"are widened, up to {widening[wide].max():.1f} times."
        )
    misfits = np.log([np.sqrt(np.mean(each.standardised**2)) for each in residuals])
    limits = np.maximum(np.log(_LARGEST_MISFIT), 2 * estimate.errors.log_sigmas)
    for index in np.flatnonzero(known & (np.abs(misfits) > limits)):
        yield (
            f"The residuals of {names[index]} are {np.exp(misfits[index]):.2f} times what its "
            "sigma and the law give: the model fits it badly."
        )


def _of_law(estimate: Estimate, residuals: Sequence[Residuals]) -> Iterator[str]:
    chosen = estimate.fit.law
    rivals = [
        law
        for law, excess in estimate.excess_deviances.items()
        if law not in (chosen, "exponential") and excess < _TOLD_APART
    ]
    if chosen == "offset_sine":
        yield "The law offset_sine is √2 at the zenith, so the noise there is √2 times each sigma."
    if rivals:
        yield f"The data cannot tell the law {chosen} from {' or '.join(rivals)}."
    if (estimate.errors.log_terms[1:] > LARGEST_RELATIVE_ERROR).any():
        elevations_deg = np.concatenate([each.series.elevation_deg for each in residuals])
        yield (
            "The data do not determine weight_a1 and weight_e0_deg one by one. Together they hold "
            f"for the elevations seen, {elevations_deg.min():.0f}° to {elevations_deg.max():.0f}°."
        )


def _of_correlation(noise: xr.Dataset, estimate: Estimate) -> Iterator[str]:
    values, errors = estimate.values, estimate.errors
    gaps = (
        values.unbounded_correlations - values.common_correlation
    ) / errors.unbounded_correlations
    own = noise["time_correlation"]
    gaps = gaps[estimate.bounded]
    low, high, common = float(own.min()), float(own.max()), float(noise["common_correlation"])
    if len(gaps) > 1 and gaps @ gaps > stats.chi2.isf(_LEVEL, len(gaps) - 1):
        yield (
            f"The time correlations differ, from {low:z.3f} to {high:z.3f}, "
            f"but a model has one. It gets {common:z.3f}: try both ends."
        )
    lags = noise["lag_s"] / noise.attrs["interval_s"]
    excess = noise["residual_correlation"] - own ** lags.round()
    # Bartlett's formula for lags at which the fitted correlation has died away.
    sigmas = np.sqrt((1 + own**2) / (1 - own**2) / (noise["observations"] / 2))
    lasting = (excess > np.maximum(_LARGEST_CORRELATION_GAP, 4 * sigmas)).any("lag_s")
    if names := _named(lasting):
        yield (
            f"Errors last longer than one correlation can say in {names}. Averaging over many "
            "epochs gains less than the model promises. Estimate at the interval of your study."
        )


def _named(chosen: xr.DataArray) -> str:
    flags = chosen.to_series()
    return listed([" ".join(name) for name in flags.index[flags]])
