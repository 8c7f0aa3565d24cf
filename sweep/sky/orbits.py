"""One way in for orbits, wherever they come from."""

import re
from collections.abc import Iterable, Sequence
from os import PathLike
from typing import Protocol

import numpy as np

from sweep.arrays import FloatArray, TimeArray
from sweep.errors import InputError
from sweep.inputs.text import FilePath, read_lines
from sweep.sky.almanac import AlmanacOrbits, parse_sem, parse_yuma
from sweep.sky.broadcast import BroadcastOrbits
from sweep.sky.kepler import built_in_orbits
from sweep.sky.navigation import parse_navigation
from sweep.sky.sp3 import parse_sp3
from sweep.sky.tabulated import TabulatedOrbits
from sweep.sky.time import format_time
from sweep.sky.walker import Walker, walker_orbits

_BUILT_IN_HINT = (
    " These are the built-in orbits. Give that day's file with --orbits or, for a typical sky in "
    "place of the true one, extrapolate (--extrapolate, or orbits.extrapolate in a study)."
)


class Source(Protocol):
    """Orbits of one kind."""

    @property
    def satellites(self) -> tuple[str, ...]: ...

    @property
    def start(self) -> np.datetime64: ...

    @property
    def span(self) -> str:
        """The times covered, in words."""

    def positions_m(self, times: TimeArray) -> FloatArray:
        """Earth-fixed positions (time, satellite, 3), NaN where there are no data."""


class Orbits:
    """Where satellites are. Get one from `read_orbits`.

    Attributes
    ----------
    satellites
        The satellites' identifiers, sorted.
    start
        The GPS time at which the orbits start.
    """

    def __init__(self, real: Sequence[Source], planned: Sequence[Source], hint: str = "") -> None:
        self._real, self._planned, self._hint = real, planned, hint
        names = sorted({name for source in real for name in source.satellites})
        for source in planned:
            if taken := set(source.satellites).intersection(names):
                raise InputError(
                    f"{min(taken)} exists twice. Give the Walker pattern other numbers."
                )
            names += source.satellites
        self.satellites = tuple(sorted(names))
        self.start = min(source.start for source in real or planned)

    def positions_m(self, times: TimeArray) -> FloatArray:
        """Earth-fixed positions (time, satellite, 3) at GPS times, NaN where a satellite has none.

        A time that the orbits do not cover is an `InputError`.
        """
        positions = np.full((len(times), len(self.satellites), 3), np.nan)
        for source in self._real:
            self._fill(positions, source, times)
        uncovered = times[np.isnan(positions).all(axis=(1, 2))]
        if self._real and uncovered.size:
            spans = " and ".join(source.span for source in self._real)
            raise InputError(
                f"{format_time(uncovered[0])} is outside the orbits, or in a gap of them. "
                f"They run from {spans} GPS time.{self._hint}"
            )
        for source in self._planned:
            self._fill(positions, source, times)
        return positions

    def _fill(self, positions: FloatArray, source: Source, times: TimeArray) -> None:
        columns = np.searchsorted(self.satellites, source.satellites)
        known = positions[:, columns]
        positions[:, columns] = np.where(np.isnan(known), source.positions_m(times), known)


def read_orbits(
    files: FilePath | Iterable[FilePath] = (),
    *,
    extrapolate: bool = False,
    walker: Walker | Iterable[Walker] = (),
    built_in: bool = False,
) -> Orbits:
    """Orbits from files and Walker patterns or, with neither, the built-in ones.

    Files are SP3, RINEX navigation, or YUMA or SEM almanacs, told apart by content and compressed
    or not. Where several give a satellite, that is also their order of preference.

    Parameters
    ----------
    extrapolate
        Let the built-in orbits run on past their day. The skies are then typical, not true.
    built_in
        Keep the built-in orbits beside a Walker pattern.
    """
    paths = [files] if isinstance(files, str | PathLike) else list(files)
    planned = [walker_orbits(each) for each in ([walker] if isinstance(walker, Walker) else walker)]
    if not paths:
        real = [built_in_orbits(extrapolate)] if built_in or not planned else []
        return Orbits(real, planned, _BUILT_IN_HINT)
    if extrapolate:
        raise InputError("only the built-in orbits can be extrapolated, not those of a file.")
    precise, broadcast, almanac = [], [], []
    for path in paths:
        lines = read_lines(path)
        kind = orbit_format(lines, path)
        if kind == "SP3":
            precise.append(parse_sp3(lines, path))
        elif kind == "RINEX navigation":
            broadcast += parse_navigation(lines, path)
        else:
            almanac += (parse_yuma if kind == "YUMA" else parse_sem)(lines, path)
    sources: list[Source] = [TabulatedOrbits.from_records(precise)] if precise else []
    sources += [BroadcastOrbits(broadcast)] if broadcast else []
    sources += [AlmanacOrbits(almanac)] if almanac else []
    return Orbits(sources, planned)


def read_broadcast(paths: Iterable[FilePath]) -> BroadcastOrbits:
    """Orbits and clocks from RINEX navigation files. Their `notes` say what was skipped."""
    records = []
    for path in paths:
        lines = read_lines(path)
        if (kind := orbit_format(lines, path)) != "RINEX navigation":
            raise InputError(f"{path}: this is {kind}, but a RINEX navigation file is needed.")
        records += parse_navigation(lines, path)
    if not records:
        raise InputError("no navigation file is given, so there are no orbits.")
    return BroadcastOrbits(records)


def orbit_format(lines: list[str], path: FilePath) -> str:
    first, second, *_ = [*(line for line in lines[:50] if line.strip()), "", ""]
    if re.match(r"#[a-dA-D ][PVpv ]\s*\d", first):
        return "SP3"
    if "RINEX" in first[60:].upper():
        if first[20:21].upper() in "OCM" and "NAV" not in first.upper():
            raise InputError(
                f"{path}: this is a RINEX file of observations or clocks, not of orbits."
            )
        return "RINEX navigation"
    if re.match(r"\s*ID\s*:", first + "\n" + second if ":" in first else second, re.IGNORECASE):
        return "YUMA"
    if re.fullmatch(r"\s*\d+(\s.*)?", first) and re.fullmatch(r"\s*\d+\s+\d+\s*", second):
        return "SEM"
    raise InputError(f"{path}: this is not SP3, RINEX navigation, or a YUMA or SEM almanac.")
