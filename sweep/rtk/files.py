"""This module solves a baseline from RINEX files.

It also converts between the antennas, which are measured, and the markers that they stand over.
"""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.checks import check_range
from sweep.inputs.matrices import checked_array
from sweep.inputs.notes import collecting, note_on, warn_once
from sweep.inputs.text import FilePath
from sweep.model.files import read_model
from sweep.model.observations import Model
from sweep.orbits.broadcast import BroadcastOrbits
from sweep.orbits.frames import local_axes
from sweep.orbits.satellites import SYSTEM_NAMES
from sweep.orbits.sources import read_broadcast
from sweep.orbits.time import format_time, from_gps_seconds
from sweep.rinex.observations import ObservationFile
from sweep.rinex.tracking import SIGNALS
from sweep.rtk.coverage import Coverage, SignalsBySystem, choose_signals
from sweep.rtk.differences import (
    Injection,
    SingleDifferences,
    default_max_age_s,
    injected,
    pair_epochs,
    single_differences,
)
from sweep.rtk.double_differences import atmosphere_sigmas_m
from sweep.rtk.geometry import geodetic
from sweep.rtk.settings import RtkSettings, unused_keys, with_model
from sweep.rtk.solution import local_coordinates, positions_m, solve
from sweep.sky.signals import format_signals, parse_signals

log = logging.getLogger(__name__)

_FARTHEST_FROM_HEADER_M = 100.0
_HEIGHTS_M = (-1000, 10_000)


@dataclass(frozen=True, eq=False)
class Pair:
    """A pair holds a rover's and a base's files, surveyed and ready to be read."""

    receivers: tuple[ObservationFile, ObservationFile]
    orbits: BroadcastOrbits
    base_m: FloatArray
    signals: str | None
    tracked: SignalsBySystem
    losses: list[str]


def solve_baseline(
    rover: FilePath,
    base: FilePath,
    navigation: FilePath | Sequence[FilePath],
    base_xyz_m: ArrayLike,
    settings: RtkSettings | None = None,
    *,
    signals: str | None = None,
    inject: Sequence[Injection] = (),
    check_base: bool = True,
    max_age_s: float | None = None,
    antenna_heights: bool = False,
    model: Model | FilePath | None = None,
) -> xr.Dataset:
    """The rover's position at each of its epochs, with the tests of its observations.

    Parameters
    ----------
    rover, base, navigation
        These are RINEX 2, 3 or 4 files, compressed or not.
    base_xyz_m
        This is the Earth-fixed position of the base's antenna, or with `antenna_heights` that of
        its marker.
    signals
        Name them as in "G:L1 E:E1". By default, up to two signals that both receivers have are
        used for each system.
    inject
        These faults are put into the rover's data.
    check_base
        Refuse a base position that is over 100 m from the one in its file's header.
    max_age_s
        An epoch of the base serves for this long. The default is 30 s, or the base's usual
        interval if that is longer.
    antenna_heights
        Apply the headers' `ANTENNA: DELTA H/E/N`, so that positions are those of the markers.
    model
        This model, or TOML file as `sweep noise` prints it, gives the signals, their sigmas and the
        elevation law, and the mask and atmosphere if it has them. `signals` may choose among its
        signals. A setting that contradicts it is refused, and a warning names its unused keys.

    Returns
    -------
    The dataset has `x_m`, `y_m`, `z_m`, `status` ("fixed", "float" or "none"), `reason`, `slips`
    and more along `time`. Each variable's `long_name` says what it is. `attrs` has the `signals`
    that were solved, the `reference_point` of the positions, and `notes` on all that was skipped.

    Examples
    --------
    >>> import sweep
    >>> base_m = [3924690, 301130, 5001910]
    >>> solution = sweep.solve_baseline("rover.obs", "base.obs", "day.nav", base_m)
    >>> print(solution["status"].values[-1])
    fixed
    """
    settings = settings or RtkSettings()
    model_notes: list[str] = []
    if model is not None:
        model, model_notes = checked_model(model)
        settings, signals = with_model(settings, model), _signals_of(model, signals)
    if max_age_s is not None:
        check_range("max_age_s", max_age_s, 0, 3600)
    pair = open_pair(rover, base, navigation, base_xyz_m, signals, check_base)
    own, other = pair.receivers
    if max_age_s is None:
        max_age_s = default_max_age_s(other.seconds)
    antenna_m = base_antenna_m(other, pair.base_m) if antenna_heights else pair.base_m
    offsets = antenna_offsets_m(own) if antenna_heights else None
    coverage = Coverage(antenna_m, settings.mask_deg, max_age_s)
    epochs: Iterable[SingleDifferences] = differences_of(pair, coverage)
    for injection in inject:
        epochs = injected(epochs, injection)
    with threadpool_limits(1):
        result = solve(epochs, antenna_m, settings, model)
    if offsets is not None:
        result = at_markers(result, offsets, pair.base_m)
    described = describe(pair, coverage, rover_stands=settings.mode == "static")
    described["notes"] += model_notes
    return result.assign_attrs(described | _atmosphere(result, settings), max_age_s=max_age_s)


def checked_model(given: Model | FilePath) -> tuple[Model, list[str]]:
    """Return the model, read from its file if need be, and notes on what the filter cannot use."""
    with collecting() as notes:
        model, actual = (given, None) if isinstance(given, Model) else read_model(given)
        if actual:
            note_on(given, "the RTK filter does not use [actual].")
    warnings = [*model._warnings(), *unused_keys(model)]
    warn_once(model, warnings)
    return model, notes + [each.text for each in warnings]


def _signals_of(model: Model, wanted: str | None) -> str:
    """Return the model's signals, or those of them that are wanted."""
    if wanted is None:
        return model.signals
    known = parse_signals(model.signals)
    for system, names in parse_signals(wanted).items():
        if others := [name for name in names if name not in known.get(system, ())]:
            raise InputError(
                f"the model has no {system}:{others[0]}. Choose signals among its {model.signals}."
            )
    return wanted


def open_pair(
    rover: FilePath,
    base: FilePath,
    navigation: FilePath | Sequence[FilePath],
    base_xyz_m: ArrayLike,
    signals: str | None,
    check_base: bool,
) -> Pair:
    receivers, base_m = open_receivers(rover, base, base_xyz_m, check_base)
    orbits = read_broadcast([navigation] if isinstance(navigation, str | PathLike) else navigation)
    tracked, losses = choose_signals(receivers, {name[0] for name in orbits.satellites}, signals)
    return Pair(receivers, orbits, base_m, signals, tracked, losses)


def open_receivers(
    rover: FilePath, base: FilePath, base_xyz_m: ArrayLike, check_base: bool
) -> tuple[tuple[ObservationFile, ObservationFile], FloatArray]:
    """Return the two surveyed files, and the base's checked position."""
    base_m = _checked_base(base_xyz_m)
    receivers = ObservationFile(rover), ObservationFile(base)
    if check_base:
        _check_against_headers(base_m, receivers[1])
    return receivers, base_m


def describe(pair: Pair, coverage: Coverage, rover_stands: bool) -> dict[str, Any]:
    """Return the attributes of a result, once the pair has been read.

    Call it only once, as it also logs the warnings.
    """
    receivers = pair.receivers
    notes = [*receivers[0].notes(), *receivers[1].notes(), *pair.orbits.notes]
    losses = [*pair.losses, *coverage.notes(pair.tracked)]
    losses += _moves(receivers if rover_stands else receivers[1:])
    for note in losses:
        log.warning("%s", note)
    notes += losses
    if pair.signals is None and (others := sorted(receivers[0].systems_seen - SIGNALS.keys())):
        notes.append(f"Skipped: {', '.join(SYSTEM_NAMES.get(each, each) for each in others)}.")
        log.info("%s", notes[-1])
    return {
        "rover": Path(receivers[0].path).name,
        "base": Path(receivers[1].path).name,
        "signals": format_signals(coverage.solved(pair.tracked).items()),
        "notes": notes,
    }


def _atmosphere(solution: xr.Dataset, settings: RtkSettings) -> dict[str, str]:
    """Describe what the filter assumed about the atmosphere where the baseline was longest."""
    lengths_m = np.linalg.norm(positions_m(solution) - solution.attrs["base_xyz_m"], axis=1)
    sigmas = atmosphere_sigmas_m(float(np.nanmax(lengths_m, initial=0)), settings)
    if sigmas is None:
        return {"atmosphere": "taken as noise"}
    return {"atmosphere": "sigma of the ionosphere {:.3g} m, troposphere {:.3g} m".format(*sigmas)}


def _checked_base(given: ArrayLike) -> FloatArray:
    position = checked_array(given, "the base position")
    if position.shape != (3,) or not _HEIGHTS_M[0] < geodetic(position)[2] < _HEIGHTS_M[1]:
        raise InputError("the base position is not near the Earth's surface. Give X,Y,Z in metres.")
    return position


def _check_against_headers(base_m: FloatArray, file: ObservationFile) -> None:
    for position in file.positions_m:
        apart = np.linalg.norm(base_m - position)
        if apart > _FARTHEST_FROM_HEADER_M:
            raise InputError(
                f"the base position is {apart:,.0f} m from the one in the header of {file.path}. "
                "Are rover and base swapped? If the header is wrong, pass --no-check-base."
            )


def _moves(standing: Sequence[ObservationFile]) -> list[str]:
    return [
        f"{file.path}, line {file.moves[0]}: the antenna moves or is on another marker, but is "
        "taken to stand still. Positions from here on may be wrong."
        for file in standing
        if file.moves
    ]


def differences_of(pair: Pair, coverage: Coverage) -> Iterator[SingleDifferences]:
    """Yield each epoch's differences. At the end, raise an error if none could be formed."""
    rover, base = pair.receivers
    epochs = rover.epochs(pair.tracked), base.epochs(pair.tracked)
    for own, other, lost in pair_epochs(*epochs, coverage.max_age_s):
        differences = single_differences(own, other, lost, pair.orbits, coverage.base_m)
        coverage.add(own, other, differences)
        yield differences
    if not coverage.paired:
        raise InputError(
            "the files have no common time: "
            f"the rover has {' to '.join(_span(rover))}, the base {' to '.join(_span(base))}."
        )
    if coverage.without_orbit and not coverage.has_orbits:
        raise InputError(
            f"no satellite has an orbit at {_span(rover)[0]}: "
            f"the navigation files cover {pair.orbits.span}."
        )


def _span(file: ObservationFile) -> list[str]:
    return [format_time(from_gps_seconds(each)) for each in file.span_s]


def antenna_offsets_m(file: ObservationFile) -> FloatArray:
    """Return east, north and up from the marker to the antenna, for each epoch."""
    starts, offsets = zip(*file.antennas, strict=True)
    if None in offsets:
        raise InputError(
            f"{file.path}: the header has no ANTENNA: DELTA H/E/N with three numbers. "
            "Mend it, or do without --antenna-heights."
        )
    return np.asarray(np.array(offsets)[np.searchsorted(starts, file.seconds, "right") - 1])


def base_antenna_m(file: ObservationFile, marker_m: FloatArray) -> FloatArray:
    offsets = antenna_offsets_m(file)
    if np.ptp(offsets, axis=0).any():
        raise InputError(
            f"{file.path}: the base's ANTENNA: DELTA H/E/N changes. Solve each part on its own."
        )
    return marker_m + _earth_fixed(offsets[0], marker_m)


def at_markers(solution: xr.Dataset, offsets: FloatArray, base_marker_m: FloatArray) -> xr.Dataset:
    """Return the solution with its positions moved from the antennas to the markers."""
    markers_m = positions_m(solution)
    for k in np.flatnonzero(np.isfinite(markers_m[:, 0])):
        markers_m[k] -= _earth_fixed(offsets[k], markers_m[k])
    moved = {
        f"{axis}_m": solution[f"{axis}_m"].copy(data=values)
        for axis, values in zip("xyz", markers_m.T, strict=True)
    }
    solution = solution.assign(moved).assign(local_coordinates(markers_m, base_marker_m))
    return solution.assign_attrs(base_xyz_m=base_marker_m.tolist(), reference_point="marker")


def _earth_fixed(local_m: FloatArray, place_m: FloatArray) -> FloatArray:
    return np.asarray(local_m @ local_axes(*geodetic(place_m)[:2]))
