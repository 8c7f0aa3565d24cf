"""`read_orbits` tells each file's format, and joins all sources of orbits into one `Orbits`."""

import re
from collections.abc import Collection, Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Protocol

import numpy as np

from sweep.arrays import BoolArray, FloatArray, TimeArray
from sweep.errors import InputError
from sweep.inputs.notes import collecting, note
from sweep.inputs.text import FilePath, read_lines
from sweep.orbits.almanac import SEM_WEEK_LINE, AlmanacOrbits, parse_sem, parse_yuma
from sweep.orbits.broadcast import SKY_S, BroadcastOrbits, screened
from sweep.orbits.element_orbits import TleOrbits, assign_satellites
from sweep.orbits.element_sets import holds_tle, parse_tle
from sweep.orbits.kepler import (
    Walker,
    built_in_orbits,
    built_in_tables,
    note_geostationary_gaps,
    walker_orbits,
)
from sweep.orbits.navigation import parse_navigation
from sweep.orbits.omm import holds_omm, parse_omm
from sweep.orbits.satellites import (
    SINEX_MARK,
    SYSTEM_NAMES,
    parse_metadata,
    system_letters,
    systems_in_words,
)
from sweep.orbits.sp3 import TabulatedOrbits, parse_sp3
from sweep.orbits.time import format_time

_BUILT_IN_BY_DEFAULT = "GE"
_IDLE_EXTRAPOLATION = (
    "extrapolate has no effect without built_in: a Walker pattern holds at any time."
)
_BUILT_IN_HINT = (
    " These are the built-in orbits. Give that day's file with --orbits or, for a typical sky in "
    "place of the true one, extrapolate (--extrapolate, or orbits.extrapolate in a study)."
)


class Source(Protocol):
    """A source gives orbits of one kind."""

    @property
    def satellites(self) -> tuple[str, ...]: ...

    @property
    def start(self) -> np.datetime64: ...

    @property
    def span(self) -> str:
        """Describe the times that are covered, in words."""

    def positions_m(self, times: TimeArray) -> FloatArray:
        """Return Earth-fixed positions (time, satellite, 3), with NaN where there are no data."""


class Orbits:
    """Orbits tell where the satellites are. Get them from `read_orbits`.

    Attributes
    ----------
    satellites
        The satellites' identifiers are sorted.
    start
        The orbits start at this GPS time.
    notes
        They say what was skipped or assumed in the files, and in which line.
    """

    def __init__(
        self,
        real: Sequence[Source],
        planned: Sequence[Source],
        hint: str = "",
        *,
        systems: Collection[str] = tuple(SYSTEM_NAMES),
        files: Iterable[FilePath] = (),
    ) -> None:
        self.notes: list[str] = []
        self._files = [Path(each) for each in files]  # The built-in tables count too.
        self._systems = systems
        self._real = [source for source in real if self._kept(source)]
        self._planned = [source for source in planned if self._kept(source)]
        self._hint = hint
        self._broadcast = [source for source in real if isinstance(source, BroadcastOrbits)]
        names = sorted({name for source in real for name in self._kept(source)})
        self._real_systems = {name[0] for name in names}
        for source in self._planned:
            if taken := set(source.satellites).intersection(names):
                raise InputError(
                    f"{min(taken)} exists twice. Give the Walker pattern other numbers."
                )
            names += source.satellites
        if not names:
            which = f" of {systems_in_words(systems)}" if len(systems) < len(SYSTEM_NAMES) else ""
            raise InputError(f"the orbits have no satellite{which}.")
        self.satellites = tuple(sorted(names))
        self.start = min(source.start for source in self._real or self._planned)

    def _kept(self, source: Source) -> list[str]:
        return [name for name in source.satellites if name[0] in self._systems]

    def positions_m(self, times: TimeArray) -> FloatArray:
        """Return Earth-fixed positions (time, satellite, 3) at GPS times, or NaN where unknown.

        A time that the orbits do not cover is an `InputError`.
        """
        positions = np.full((len(times), len(self.satellites), 3), np.nan)
        for rank, source in enumerate(self._real):
            self._fill(positions, source, times, _unhealthy_in(self._real[:rank], times))
        uncovered = times[np.isnan(positions).all(axis=(1, 2))]
        if self._real and uncovered.size:
            spans = " and ".join(dict.fromkeys(source.span for source in self._real))
            raise InputError(
                f"{format_time(uncovered[0])} is outside the orbits, or in a gap of them. "
                f"They run from {spans} GPS time.{self._hint}"
            )
        for source in self._real:
            if isinstance(source, TleOrbits):
                lacking = np.isnan(positions[:, :, 0].T)
                source.note_ages(times, dict(zip(self.satellites, lacking, strict=True)))
        for source in self._planned:
            self._fill(positions, source, times, {})
        return positions

    def _fill(
        self,
        positions: FloatArray,
        source: Source,
        times: TimeArray,
        unhealthy: dict[str, BoolArray],
    ) -> None:
        """Add what the sources before it lack, unless they lack it for being unhealthy."""
        offered = source.positions_m(times)
        for name in unhealthy.keys() & source.satellites:
            offered[unhealthy[name], source.satellites.index(name)] = np.nan
        kept = self._kept(source)
        offered = offered[:, np.isin(source.satellites, kept)]
        columns = np.searchsorted(self.satellites, kept)
        known = positions[:, columns]
        positions[:, columns] = np.where(np.isnan(known), offered, known)

    def _unhealthy(self, times: TimeArray) -> dict[str, BoolArray]:
        found = _unhealthy_in(self._broadcast, times)
        return {name: when for name, when in found.items() if name[0] in self._systems}

    def _catalogue_numbers(self) -> dict[str, list[tuple[np.datetime64, int]]]:
        """Return the catalogue numbers of the satellites that only element sets give."""
        better: set[str] = set()
        for source in self._real:
            if isinstance(source, TleOrbits):
                return {k: v for k, v in source.catalogue_numbers().items() if k not in better}
            better.update(source.satellites)
        return {}

    def _rough_positions_m(self, satellite: str, times: TimeArray) -> FloatArray:
        for source in self._broadcast:
            if satellite in source.satellites:
                return source.rough_positions_m(satellite, times)
        return np.full((len(times), 3), np.nan)


def _unhealthy_in(sources: Iterable[Source], times: TimeArray) -> dict[str, BoolArray]:
    found: dict[str, BoolArray] = {}
    for source in sources:
        if isinstance(source, BroadcastOrbits):
            for name, when in source.unhealthy(times).items():
                found[name] = found.get(name, when) | when
    return found


def read_orbits(
    files: FilePath | Iterable[FilePath] = (),
    *,
    extrapolate: bool = False,
    walker: Walker | Iterable[Walker] = (),
    built_in: bool = False,
    systems: str | Iterable[str] | None = None,
) -> Orbits:
    """Orbits from files and Walker patterns or, with neither, the built-in ones.

    Files are SP3, RINEX navigation, YUMA or SEM almanacs, or element sets as two lines or as OMM
    (CSV, JSON, XML or KVN), told apart by content and compressed or not. Where several give a
    satellite, that is also their order of preference. An IGS satellite metadata SINEX among them
    gives element sets their PRNs. A damaged record is skipped with a warning, which the result's
    `notes` keep.

    Parameters
    ----------
    extrapolate
        Let the built-in orbits run on past their day. The skies are then typical, not true.
    built_in
        Keep the built-in orbits beside a Walker pattern.
    systems
        Keep only these, given as "GECJ", "G,C" or a list. Without it files and Walker patterns
        give all that they have, and the built-in orbits give GPS and Galileo, but not their BeiDou
        and QZSS.

    Returns
    -------
    The orbits can be passed to `sky_at`.

    Examples
    --------
    >>> import sweep
    >>> orbits = sweep.read_orbits(systems="GEC")
    >>> print(sorted({name[0] for name in orbits.satellites}))
    ['C', 'E', 'G']
    """
    paths = [files] if isinstance(files, str | PathLike) else list(files)
    planned = [walker_orbits(each) for each in ([walker] if isinstance(walker, Walker) else walker)]
    if paths and extrapolate:
        raise InputError("only the built-in orbits can be extrapolated, not those of a file.")
    asked = None if systems is None else system_letters(systems)
    kept = asked or frozenset(SYSTEM_NAMES)
    with collecting() as notes:
        if paths:
            if built_in:
                note("built_in has no effect: orbit files take the place of the built-in orbits.")
            orbits = Orbits(_sources(paths, kept), planned, systems=kept, files=paths)
        elif built_in or not planned:
            tables = built_in_tables(asked or _BUILT_IN_BY_DEFAULT)
            real = [built_in_orbits(table, extrapolate) for table in tables]
            orbits = Orbits(real, planned, _BUILT_IN_HINT, systems=kept, files=tables)
            note_geostationary_gaps(orbits._real_systems)
        else:
            if extrapolate:
                note(_IDLE_EXTRAPOLATION)
            orbits = Orbits([], planned, systems=kept)
        if asked and (absent := asked - {name[0] for name in orbits.satellites}):
            note(f"The orbits have no satellite of {systems_in_words(absent)}.")
        if idle := {source.satellites[0][0] for source in planned} - kept:
            note(f"A Walker pattern has no effect: systems lacks {', '.join(sorted(idle))}.")
    orbits.notes = notes
    return orbits


def read_broadcast(paths: Iterable[FilePath]) -> BroadcastOrbits:
    """Return the orbits and clocks of RINEX navigation files, with notes of what was skipped."""
    records = []
    with collecting() as notes:
        for path in paths:
            lines = read_lines(path)
            if (kind := orbit_format(lines, path)) != "RINEX navigation":
                raise InputError(f"{path}: this is {kind}, but a RINEX navigation file is needed.")
            records += parse_navigation(lines, path)
        if not records:
            raise InputError("no navigation file is given, so there are no orbits.")
        return BroadcastOrbits(screened(records), notes=notes)


def _sources(paths: Iterable[FilePath], systems: Collection[str]) -> list[Source]:
    """Read the files, and return a source for each kind of orbit in the order of preference."""
    precise, broadcast, almanac, element_sets, vehicles = [], [], [], [], []
    for path in paths:
        lines = read_lines(path)
        kind = orbit_format(lines, path)
        if kind == "SP3":
            precise.append(parse_sp3(lines, path))
        elif kind == "RINEX navigation":
            broadcast += parse_navigation(lines, path)
        elif kind == "two-line elements":
            element_sets += parse_tle(lines, path)
        elif kind == "OMM":
            element_sets += parse_omm(lines, path)
        elif kind == "SINEX":
            vehicles += parse_metadata(lines, path)
        else:
            almanac += (parse_yuma if kind == "YUMA" else parse_sem)(lines, path)
    sources: list[Source] = [TabulatedOrbits.from_records(precise)] if precise else []
    sources += [BroadcastOrbits(screened(broadcast), SKY_S)] if broadcast else []
    sources += [AlmanacOrbits(screened(almanac))] if almanac else []
    if element_sets:
        sources.append(TleOrbits(assign_satellites(element_sets, vehicles, systems), systems))
    elif vehicles and not sources:
        raise InputError("satellite metadata hold no orbits. Give two-line elements or OMM too.")
    elif vehicles:
        note("Satellite metadata among the orbit files serve only two-line elements and OMM.")
    return sources


def orbit_format(lines: list[str], path: FilePath) -> str:
    """Tell the format of an orbit file from its first lines, or refuse the file."""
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
    if re.fullmatch(r"\s*\d+(\s.*)?", first) and SEM_WEEK_LINE.fullmatch(second):
        return "SEM"
    if first.lstrip().startswith(SINEX_MARK):
        return "SINEX"
    if holds_omm(lines[:200]):
        return "OMM"
    if holds_tle(lines[:50]):
        return "two-line elements"
    raise InputError(
        f"{path}: this is not SP3, RINEX navigation, a YUMA or SEM almanac, two-line elements or "
        f"OMM. It starts with {first.strip()[:60]!r}."
    )
