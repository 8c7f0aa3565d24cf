"""Solving a baseline from RINEX files."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.matrices import checked_array
from sweep.inputs.text import FilePath, read_lines
from sweep.model.signals import format_signals, parse_signals
from sweep.rtk.differences import Differences, Injection, injected, pair_epochs, single_differences
from sweep.rtk.geometry import geodetic
from sweep.rtk.rinex import Epoch, ObservationFile
from sweep.rtk.settings import RtkSettings
from sweep.rtk.solution import solve
from sweep.sky.broadcast import BroadcastOrbits
from sweep.sky.navigation import parse_navigation
from sweep.sky.orbits import orbit_format
from sweep.sky.satellites import SYSTEM_NAMES
from sweep.sky.time import format_time, from_gps_seconds

log = logging.getLogger(__name__)

_FARTHEST_FROM_HEADER_M = 100.0
_HEIGHTS_M = (-1000, 10_000)
_USUAL_SIGNALS_EACH = 2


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
) -> xr.Dataset:
    """The rover's position at each of its epochs, with the tests of its observations.

    Returns `x_m`, `y_m`, `z_m`, `status` ("fixed", "float" or "none"), `slips` and more along
    `time`; each variable's `long_name` says what it is. Positions are those of the antennas.

    Parameters
    ----------
    rover, base, navigation
        RINEX 2, 3 or 4 files, compressed or not.
    base_xyz_m
        The Earth-fixed position of the base's antenna.
    signals
        Such as "G:L1 E:E1". By default up to two signals of each system that both receivers have.
    inject
        Faults to put into the rover's data.
    check_base
        Refuse a base position that is over 100 m from the one in its file's header.
    """
    receivers = ObservationFile(rover), ObservationFile(base)
    base_m = _checked_base(base_xyz_m, receivers[1] if check_base else None)
    orbits = _broadcast([navigation] if isinstance(navigation, str | PathLike) else navigation)
    tracked = _signals(receivers, orbits, signals)
    epochs: Iterable[Differences] = _differences(receivers, tracked, orbits, base_m)
    for injection in inject:
        epochs = injected(epochs, injection)
    with threadpool_limits(1):
        result = solve(epochs, base_m, settings or RtkSettings())
    skipped = sorted(receivers[0].systems_seen - tracked.keys())
    if skipped and signals is None:
        log.info("Skipped: %s.", ", ".join(SYSTEM_NAMES.get(each, each) for each in skipped))
    used = format_signals(tracked.items())
    return result.assign_attrs(rover=Path(rover).name, base=Path(base).name, signals=used)


def _checked_base(given: ArrayLike, file: ObservationFile | None) -> FloatArray:
    position = checked_array(given, "the base position")
    if position.shape != (3,) or not _HEIGHTS_M[0] < geodetic(position)[2] < _HEIGHTS_M[1]:
        raise InputError("the base position is not near the Earth's surface. Give X,Y,Z in metres.")
    if file and file.position_m.any():
        apart = np.linalg.norm(position - file.position_m)
        if apart > _FARTHEST_FROM_HEADER_M:
            raise InputError(
                f"the base position is {apart:,.0f} m from the one in the header of {file.path}. "
                "Are rover and base swapped? If the header is wrong, pass --no-check-base."
            )
    return position


def _broadcast(paths: Sequence[FilePath]) -> BroadcastOrbits:
    records = []
    for path in paths:
        lines = read_lines(path)
        if (kind := orbit_format(lines, path)) != "RINEX navigation":
            raise InputError(f"{path}: this is {kind}, but a RINEX navigation file is needed.")
        records += parse_navigation(lines, path)
    if not records:
        raise InputError("no navigation file is given, so there are no orbits.")
    return BroadcastOrbits(records)


def _signals(
    receivers: Sequence[ObservationFile], orbits: BroadcastOrbits, wanted: str | None
) -> dict[str, tuple[str, ...]]:
    flying, (first, second) = (
        {name[0] for name in orbits.satellites},
        (each.signals() for each in receivers),
    )
    if wanted is None:
        common = {s: [n for n in names if n in second.get(s, ())] for s, names in first.items()}
        tracked = {s: tuple(names[:_USUAL_SIGNALS_EACH]) for s, names in common.items() if names}
        if not tracked:
            raise InputError(
                "the rover and the base have no signal in common, with code and phase."
            )
        if not flying & tracked.keys():
            raise InputError(
                "the navigation files have no orbit of a system that both receivers track."
            )
        return {system: names for system, names in tracked.items() if system in flying}
    tracked = parse_signals(wanted)
    for system, names in tracked.items():
        for receiver, own in zip(receivers, (first, second), strict=True):
            if missing := [name for name in names if name not in own.get(system, ())]:
                raise InputError(f"{receiver.path} has no code and phase of {system}:{missing[0]}.")
        if system not in flying:
            raise InputError(f"the navigation files have no orbit of {SYSTEM_NAMES[system]}.")
    return tracked


def _differences(
    receivers: Sequence[ObservationFile],
    tracked: dict[str, tuple[str, ...]],
    orbits: BroadcastOrbits,
    base_m: FloatArray,
) -> Iterator[Differences]:
    """At the end, says why if there was nothing to work on."""
    spans: list[list[float]] = [[], []]

    def watched(index: int) -> Iterator[Epoch]:
        for epoch in receivers[index].epochs(tracked):
            spans[index][1:] = [epoch.seconds] * (1 if spans[index] else 2)
            yield epoch

    base_epochs, paired = watched(1), False
    shared, with_orbit = Counter[str](), Counter[str]()
    for rover, base, lost in pair_epochs(watched(0), base_epochs):
        differences = single_differences(rover, base, lost, orbits, base_m)
        if base:
            paired = True
            shared.update({name for name, _ in rover.readings.keys() & base.readings})
            with_orbit.update({name for name, _ in differences.channels})
        yield differences
    if not paired:
        for _ in base_epochs:
            pass
        rover_span, base_span = (
            " to ".join(format_time(from_gps_seconds(t)) for t in s) or "no epoch" for s in spans
        )
        raise InputError(
            f"the files have no common time: the rover has {rover_span}, the base {base_span}."
        )
    if shared and not with_orbit:
        first = format_time(from_gps_seconds(spans[0][0]))
        raise InputError(
            f"no satellite has an orbit at {first}: the navigation files cover {orbits.span}."
        )
    if lacking := sorted(shared - with_orbit):
        log.warning("Left out at times, with no healthy orbit: %s.", " ".join(lacking))
