"""This module estimates the noise of two receivers from their files, and warns of its limits."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import stats
from threadpoolctl import threadpool_limits

from sweep.choices import ElevationLaw
from sweep.inputs.checks import check_choice, check_range
from sweep.inputs.notes import collecting, in_radians, listed, warn
from sweep.inputs.text import FilePath
from sweep.model.observations import Model
from sweep.noise.differences import differences_of
from sweep.noise.holding import held
from sweep.noise.lasting import Parts, one_correlation_serves, parts_of, with_errors_of_totals
from sweep.noise.motion import motion_warnings
from sweep.noise.preparing import prepare
from sweep.noise.residuals import Residuals, residuals_of
from sweep.noise.result import dataset, model_table
from sweep.noise.series import read_session
from sweep.noise.uncertainty import LARGEST_RELATIVE_ERROR, Estimate, determined, estimate
from sweep.rtk.files import open_receivers
from sweep.sky.sky import check_mask
from sweep.validation.detectors import check_levels


def estimate_noise(
    rover: FilePath,
    base: FilePath,
    navigation: FilePath | Sequence[FilePath],
    base_xyz_m: ArrayLike,
    *,
    signals: str | None = None,
    mask_deg: float = 10.0,
    elevation_law: ElevationLaw | None = None,
    interval_s: float | None = None,
    check_base: bool = True,
    hold_alpha: float | None = None,
) -> xr.Dataset:
    """Each signal's code and phase sigma, the elevation law, what lasts, and the tails.

    They are estimated from a short or zero baseline whose antennas stand still, by restricted
    maximum likelihood and from its residuals. The two receivers are taken to be equally good.

    Parameters
    ----------
    rover, base, navigation
        These are RINEX 2, 3 or 4 files, compressed or not.
    base_xyz_m
        This is the Earth-fixed position of the base's antenna. It may be some metres off.
    signals
        Name them as in "G:L1 E:E1". By default all that both receivers have are used.
    mask_deg
        Satellites below this elevation are not used.
    elevation_law
        Name one of a `Model`'s laws. By default the one that fits best is taken.
    interval_s
        Use epochs this far apart, as the study will. By default all are used, up to 7,200.
    check_base
        Refuse a base position that is over 100 m from the one in its file's header.
    hold_alpha
        Widen the sigmas of `attrs["model"]` by `attrs["hold_factor"]`, so that AF and AR keep this
        rate of false alarms on later data. The notes say what that costs.

    Returns
    -------
    The dataset has `sigma_m` and `time_correlation` along `signal` and `kind` ("code" or "phase"),
    `lasting_share`, `lasting_time_s`, `kurtosis` and `tail_degrees` along `kind`, the law's
    `growth` along `elevation_deg`, and more. Each `long_name` says what it is. Standard errors end
    in `_se`, and what the data do not determine is NaN. A sigma is the total of one undifferenced
    observation where g(E) is 1, as in a `Model`. `attrs["model"]` is TOML for a study: a `[model]`
    table, and an `[actual]` table if the tails are heavy. It is empty if no signal has both its
    sigmas. `attrs["notes"]` has all that was skipped or is in doubt.

    Examples
    --------
    >>> import tomllib
    >>> import sweep
    >>> base_m = [3924690, 301130, 5001910]
    >>> noise = sweep.estimate_noise("rover.obs", "base.obs", "day.nav", base_m)
    >>> model = sweep.Model(**tomllib.loads(noise.attrs["model"])["model"])
    >>> print(f"{model.sigma_code_m:.1f} m")
    0.3 m
    """
    check_mask(mask_deg)
    if elevation_law is not None:
        check_choice("elevation_law", elevation_law, ElevationLaw)
    if interval_s is not None:
        check_range("interval_s", interval_s, 0.001, 3600)
    if hold_alpha is not None:
        check_levels([hold_alpha])
    receivers, base_m = open_receivers(rover, base, base_xyz_m, check_base)
    with collecting() as notes, threadpool_limits(1):
        warn(in_radians("mask_deg", mask_deg))
        session = read_session(receivers, navigation, base_m, signals, interval_s)
        prepared = prepare(session, base_m, mask_deg)
        found = estimate(prepared.first_fit, elevation_law)
        residuals = residuals_of(found.fit)
        warn(motion_warnings(found.fit, residuals, session))
        parts = parts_of(found, residuals, session.interval_s)
        found = with_errors_of_totals(found, parts, residuals)
        rover_m = prepared.rover_m + found.fit.position()[0]
        noise = dataset(found, parts, residuals, prepared, session).assign_attrs(
            rover=Path(rover).name,
            base=Path(base).name,
            rover_xyz_m=rover_m.tolist(),
            baseline_m=float(np.linalg.norm(rover_m - base_m)),
            epochs=len(session.seconds),
            interval_s=session.interval_s,
            mask_deg=float(mask_deg),
            elevation_law=found.fit.law,
        )
        warn(estimate_warnings(noise, found, parts, residuals))
        noise = noise.assign_attrs(model=model_table(noise, parts))
        if hold_alpha is not None and noise.attrs["model"]:
            noise = held(noise, parts, differences_of(session, prepared, mask_deg), hold_alpha)
    return noise.assign_attrs(notes=[*session.file_notes, *notes])


_LEVEL = 0.001
_ZERO_BASELINE_M = 0.05
# Each of these is where a sigma would be off by about a tenth.
_LARGEST_DELAY_OVER_NOISE = 0.45
_LARGEST_MISFIT = 1.1
_MOST_LEFT_OUT, _MOST_FLOATING = 0.05, 0.1
_LARGEST_WIDENING = 2.0
_TOLD_APART = 4.0


def estimate_warnings(
    noise: xr.Dataset, estimate: Estimate, parts: Sequence[Parts], residuals: Sequence[Residuals]
) -> Iterator[str]:
    """Yield what a user must know before relying on the estimate."""
    yield from _baseline_warnings(noise)
    yield from _screening_warnings(noise)
    yield from _sigma_warnings(estimate, residuals)
    if one_correlation_serves(parts):
        yield from _misfit_warnings(estimate, residuals)
    yield from _law_warnings(estimate, residuals)
    yield from _correlation_warnings(noise, estimate, parts)


def _baseline_warnings(noise: xr.Dataset) -> Iterator[str]:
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


def _screening_warnings(noise: xr.Dataset) -> Iterator[str]:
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


def _sigma_warnings(estimate: Estimate, residuals: Sequence[Residuals]) -> Iterator[str]:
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


def _misfit_warnings(estimate: Estimate, residuals: Sequence[Residuals]) -> Iterator[str]:
    misfits = np.log([np.sqrt(np.mean(each.standardised**2)) for each in residuals])
    limits = np.maximum(np.log(_LARGEST_MISFIT), 2 * estimate.errors.log_sigmas)
    for index in np.flatnonzero(determined(estimate) & (np.abs(misfits) > limits)).tolist():
        yield (
            f"The residuals of {residuals[index].series.name} are {np.exp(misfits[index]):.2f} "
            "times what its sigma and the law give: the model fits it badly."
        )


def _law_warnings(estimate: Estimate, residuals: Sequence[Residuals]) -> Iterator[str]:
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


def _correlation_warnings(
    noise: xr.Dataset, estimate: Estimate, parts: Sequence[Parts]
) -> Iterator[str]:
    for index, (kind, part) in enumerate(zip(("code", "phase"), parts, strict=True)):
        bounded = estimate.bounded[index::2]
        values = estimate.values.unbounded_correlations[index::2][bounded]
        weights = estimate.errors.unbounded_correlations[index::2][bounded] ** -2
        if len(values) > 1:
            squares = weights @ (values - np.average(values, weights=weights)) ** 2
            if squares > stats.chi2.isf(_LEVEL, len(values) - 1):
                own = noise["time_correlation"].sel(kind=kind)
                yield (
                    f"The time correlations differ between the signals' {kind}s, from "
                    f"{float(own.min()):z.3f} to {float(own.max()):z.3f}, but a model gives them "
                    "all the same."
                )
        if part.share and np.isnan(part.time_s_se) and not one_correlation_serves(parts):
            yield (
                f"The data do not determine how long the {kind}'s errors last. The model takes the "
                f"best fit between one interval and the session's length, {part.time_s:.3g} s."
            )


def _named(chosen: xr.DataArray) -> str:
    flags = chosen.to_series()
    return listed([" ".join(name) for name in flags.index[flags]])
