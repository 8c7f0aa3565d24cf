"""This module gives the errors of a static pair's double differences, with none screened out."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.checks import check_range
from sweep.inputs.notes import collecting, in_radians, note, warn
from sweep.inputs.text import FilePath
from sweep.noise.preparing import Prepared, prepare
from sweep.noise.series import Session, read_session
from sweep.orbits.time import from_gps_seconds
from sweep.rtk.files import open_receivers
from sweep.rtk.geometry import lines_of_sight
from sweep.sky.sky import check_mask

USUAL_MASK_DEG = 10.0


def double_differences(
    rover: FilePath,
    base: FilePath,
    navigation: FilePath | Sequence[FilePath],
    base_xyz_m: ArrayLike,
    *,
    signals: str | None = None,
    mask_deg: float = USUAL_MASK_DEG,
    interval_s: float | None = None,
    check_base: bool = True,
) -> xr.Dataset:
    """The errors of the double differences of two receivers that stand still.

    The rover's position comes from the whole session, and its ranges are taken off. Each phase then
    loses its nearest whole cycles, and with them any cycle slip. Outliers stay in. The arguments
    are those of `estimate_noise`.

    Returns
    -------
    `error_m` goes along `time`, `satellite`, `signal` and `kind` ("code" or "phase"). It is rover
    less base, and satellite less `pivot`, which is the highest that has the signal then. It is NaN
    for the pivot, and unless both receivers have both code and phase. `ambiguity` has the whole
    cycles that were taken off. `azimuth_deg` and `elevation_deg` are those at the rover.
    `attrs["fixed"]` says whether `attrs["rover_xyz_m"]` rests on fixed ambiguities.

    Examples
    --------
    >>> import sweep
    >>> base_m = [3924690, 301130, 5001910]
    >>> found = sweep.double_differences("rover.obs", "base.obs", "day.nav", base_m)
    >>> print(f"{found['error_m'].sel(signal='G:L1', kind='code').std().item():.0f} m")
    1 m
    """
    check_mask(mask_deg)
    if interval_s is not None:
        check_range("interval_s", interval_s, 0.001, 3600)
    receivers, base_m = open_receivers(rover, base, base_xyz_m, check_base)
    with collecting() as notes, threadpool_limits(1):
        warn(in_radians("mask_deg", mask_deg))
        session = read_session(receivers, navigation, base_m, signals, interval_s)
        prepared = prepare(session, base_m, mask_deg)
        if signals is not None and not _is_fixed(prepared):
            with suppress(InputError):  # A signal that was not asked for is no cause to refuse.
                whole = read_session(receivers, navigation, base_m, None, interval_s)
                prepared = prepare(whole, base_m, mask_deg)
                note("The rover's position is from all signals, as those given do not fix it.")
        found = differences_of(session, prepared, mask_deg)
        if not found.attrs["fixed"]:
            note(
                "The session's ambiguities cannot be fixed, so the rover's position and the whole "
                "cycles are in doubt. Record for longer."
            )
    return found.assign_attrs(
        rover=Path(rover).name, base=Path(base).name, notes=[*session.file_notes, *notes]
    )


def differences_of(session: Session, prepared: Prepared, mask_deg: float) -> xr.Dataset:
    """Return the dataset of `double_differences`. Only the position comes from screened data."""
    rover_m = prepared.rover_m + prepared.first_fit.position()[0]
    seen = [each.seen_from(rover_m) for each in session.series]
    seen = [each.where(each.elevation_deg >= max(mask_deg, 0.5)) for each in seen]
    satellites = np.unique(np.concatenate([each.satellites for each in seen]))
    wavelengths_m = {each.signal: each.wavelength_m for each in seen}
    signals = list(wavelengths_m)
    azimuth_deg, elevation_deg = np.full((2, len(session.seconds), len(satellites)), np.nan)
    single_m = np.full((2, *azimuth_deg.shape, len(signals)), np.nan)
    axes = lines_of_sight(rover_m, np.empty((0, 3))).axes
    for each in seen:
        at = each.epochs, np.searchsorted(satellites, each.satellites)
        single_m[int(each.kind == "phase"), *at, signals.index(each.signal)] = each.values_m
        east, north, _ = axes @ each.directions.T
        azimuth_deg[at] = np.degrees(np.arctan2(east, north)) % 360
        elevation_deg[at] = each.elevation_deg

    is_whole = np.isfinite(single_m[0] + single_m[1])
    heights = np.where(is_whole, np.sin(np.radians(elevation_deg))[..., None], 0)
    pivots = heights.argmax(axis=1, keepdims=True)
    code_m, phase_m = single_m - np.take_along_axis(single_m, pivots[None], axis=2)
    cycles = phase_m / list(wavelengths_m.values())
    whole = _whole_cycles(cycles, heights**2)
    whole -= np.take_along_axis(whole, pivots, axis=1)
    errors_m = np.stack([code_m, (cycles - whole) * list(wavelengths_m.values())], axis=-1)
    pivot = np.where(is_whole.sum(axis=1) > 1, satellites[pivots[:, 0]], "")
    np.put_along_axis(is_whole, pivots, False, axis=1)

    dims = ("time", "satellite", "signal", "kind")
    variables = {
        "error_m": (dims, np.where(is_whole[..., None], errors_m, np.nan), {"units": "m"}),
        "ambiguity": (dims[:3], np.where(is_whole, whole, np.nan), {"units": "cycles"}),
        "pivot": (("time", "signal"), pivot),
        "azimuth_deg": (dims[:2], azimuth_deg, {"units": "deg"}),
        "elevation_deg": (dims[:2], elevation_deg, {"units": "deg"}),
    }
    times = [from_gps_seconds(each) for each in session.seconds]
    attrs = {
        "rover_xyz_m": rover_m.tolist(),
        "fixed": int(_is_fixed(prepared)),
        "interval_s": session.interval_s,
        "mask_deg": float(mask_deg),
    }
    labels = (times, satellites, signals, ["code", "phase"])
    return xr.Dataset(variables, dict(zip(dims, labels, strict=True)), attrs)


def _is_fixed(prepared: Prepared) -> bool:
    """Return whether most ambiguities of some signal are fixed, which settles the position."""
    phases = [each.series for each in prepared.first_fit.equations if each.series.kind == "phase"]
    return any(2 * each.floating.sum() < each.differences for each in phases)


def _whole_cycles(cycles: FloatArray, weights: FloatArray) -> FloatArray:
    """Round about the satellites' circular mean, so that a bad pivot spoils no other's integer."""
    turns = (weights * np.exp(2j * np.pi * np.nan_to_num(cycles))).sum(axis=1, keepdims=True)
    return np.asarray(np.rint(cycles - np.angle(turns) / (2 * np.pi)))
