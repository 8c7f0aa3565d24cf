"""Element sets are assigned to satellites, and SGP4 gives their Earth-fixed positions.

The IGS metadata give the PRN by catalogue number and date. Without them a PRN in the name holds,
and then the built-in table. A navigation satellite that none of them numbers is left out. Any other
object joins the system X.

SGP4 gives positions on the true equator and mean equinox (TEME). Greenwich mean sidereal time turns
them to the Earth. It needs UT1, for which UTC stands in: the two are within 0.9 s, or 0.004° of the
Earth's turn. Polar motion, at most 0.0002°, is left out.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sweep.arrays import BoolArray, FloatArray, TimeArray
from sweep.errors import InputError
from sweep.inputs.notes import listed, note
from sweep.orbits.element_sets import ElementSet
from sweep.orbits.frames import rotate_about_pole
from sweep.orbits.satellites import FOR_EVER, Assignment, Vehicle, satellite_id
from sweep.orbits.time import GPS_EPOCH, format_time, seconds_since, to_gps_time

_TABLE_DATE = "February 2026"

# Galileo and QZSS vehicles keep their PRN for life, which today's names of Galileo do not tell.
# The IGS satellite metadata of _TABLE_DATE give these catalogue numbers and PRNs.
_PRN_FOR_LIFE = """
    37846:E11 37847:E12 38857:E19 38858:E20 40128:E18 40129:E14 40544:E26 40545:E22 40889:E24
    40890:E30 41174:E09 41175:E08 41549:E02 41550:E01 41859:E07 41860:E03 41861:E04 41862:E05
    43055:E21 43056:E25 43057:E27 43058:E31 43564:E15 43565:E33 43566:E36 43567:E13 49809:E34
    49810:E10 59598:E29 59600:E06 61182:E16 61183:E23 67160:E28 67162:E32
    42738:J02 42917:J07 42965:J03 49336:J04 62876:J08
"""
_RETIRED = {"38858": "2024-03-18", "40889": "2025-12-09"}

_SYSTEM_WORDS = {
    "G": r"GPS|NAVSTAR",
    "E": r"GALILEO|GSAT0\d{3}",
    "C": r"BEIDOU|COMPASS|BDS?",
    "J": r"QZSS?|MICHIBIKI",
    "R": r"GLONASS",
    "I": r"IRNSS|NAVIC|NVS",
}
# Each system has a range of PRNs, whose offset is subtracted to get RINEX's number. QZSS's L1S
# signal has PRNs from 183.
_PRN_RANGES = (
    ("G", range(1, 33), 0),
    ("E", range(1, 37), 0),
    ("C", range(1, 64), 0),
    ("J", range(193, 203), 192),
    ("J", range(183, 193), 182),
    ("", range(120, 159), 100),
)
_MOST_REVOLUTIONS_PER_DAY = 2.5
_IDENTIFIER = re.compile(r"[GECJRIS][0-9]{2}|X[0-9]{2,3}", re.IGNORECASE)
_PLACEHOLDER_NUMBERS = (0, 99999)
_MOST_OTHERS = 999
# Sets of one object that are d days apart meet within _SAME_PLACE_M + d² _MANOEUVRE_M.
_SAME_PLACE_M = 100e3
_MANOEUVRE_M = 1000e3
_DAY = np.timedelta64(1, "D")
_SAME_TIME = np.timedelta64(7, "D")
_METADATA_FRESH = np.timedelta64(90, "D")


_HIGH_SPAN_DAYS = 30
_LOW_SPAN_DAYS = 14
_LOW_FRESH_DAYS = 3
_DECAY_STEP_S = 3600
_J2000 = np.datetime64("2000-01-01T12:00", "ns")


class Evidence(IntEnum):
    """A claim to a PRN rests on one of these sources. The higher value wins."""

    NONE = 0
    TABLE = 1
    METADATA = 2
    NAME = 3
    NAME_AND_METADATA = 4


@dataclass(frozen=True)
class Claim:
    """A claim says which satellite an element set stands for at each time."""

    elements: ElementSet
    assignments: tuple[Assignment, ...]
    evidence: Evidence

    @property
    def satellite(self) -> str | None:
        """Return the satellite that the set stands for at its epoch, if there is one."""
        epoch = self.elements.epoch_utc
        return next((each.satellite for each in self.assignments if each.holds(epoch)), None)


def assign_satellites(
    sets: Iterable[ElementSet], vehicles: Iterable[Vehicle], systems: Collection[str]
) -> list[list[Claim]]:
    """Return the claims of each object that gets a number, in the order of their epochs."""
    metadata = {each.catalogue_number: each for each in vehicles}
    table = {each.catalogue_number: each for each in built_in_vehicles()}
    navigation, others, unknown, retired = [], [], [], []
    for history in _histories(sets):
        latest = history[-1]
        vehicle = metadata.get(latest.catalogue_number) if _is_high(latest) else None
        fallback = table.get(latest.catalogue_number) if _is_high(latest) else None
        claims = _claims(history, vehicle, fallback)
        if any(claim.satellite for claim in claims):
            navigation.append(claims)
        elif claims:
            retired.append(str(latest))
        elif any(map(_may_be_navigation, history)):
            unknown.append(str(latest))
        else:
            others.append(history)
    navigation = _without_conflicts(navigation)
    numbered = _numbered(others, navigation) if "X" in systems else []
    if retired:
        note(f"Left out, with no PRN at the epoch of their elements: {listed(retired)}.")
    if unknown:
        problem = (
            f"no PRN is known for what looks like a navigation satellite: {listed(unknown)}. Give "
            "the latest igs_satellite_metadata.snx as a further orbit file, or put a name such as "
            "G05 or X01 above each set."
        )
        if not navigation and not numbered:
            raise InputError(problem)
        note(f"Left out, as {problem}")
    _note_assumptions(navigation)
    _note_old_metadata(navigation, metadata.values())
    return navigation + numbered


def _histories(sets: Iterable[ElementSet]) -> list[list[ElementSet]]:
    """Return each object's sets by epoch. Names tell objects apart that share a number."""
    by_number = defaultdict(list)
    for each in sorted(sets, key=lambda each: each.epoch_utc):
        by_number[each.catalogue_number].append(each)
    histories = []
    for number, history in sorted(by_number.items()):
        names = sorted({each.name for each in history})
        if number in _PLACEHOLDER_NUMBERS or any(a.name != b.name for a, b in _jumps(history)):
            histories += [[each for each in history if each.name == name] for name in names]
            continue
        histories.append(history)
        if len(named := list(filter(None, names))) > 1:
            note(
                f"{listed(named)} have the same number, {number}, and are taken as one object that "
                "was renamed. If they are several, give each its own number."
            )
    for history in histories:
        _check_is_one_object(history)
    return histories


def _jumps(history: Sequence[ElementSet]) -> list[tuple[ElementSet, ElementSet]]:
    """Return the successive sets that put their object further apart than a manoeuvre could."""
    jumps = []
    for one, other in itertools.pairwise(history):
        days = (other.epoch_utc - one.epoch_utc) / _DAY
        if days < _SAME_TIME / _DAY:
            miss = one.teme_positions_m(np.array([86400 * days])) - other.teme_positions_m(
                np.zeros(1)
            )
            if np.linalg.norm(miss) > _SAME_PLACE_M + _MANOEUVRE_M * days**2:
                jumps.append((one, other))
    return jumps


def _check_is_one_object(history: Sequence[ElementSet]) -> None:
    """Refuse sets that mostly disagree within a day. A real history has only the odd bad set."""
    if not (jumps := _jumps(history)):
        return
    gaps = [other.epoch_utc - one.epoch_utc for one, other in jumps]
    one, other = jumps[np.argmin(gaps)]
    epochs = " and ".join(dict.fromkeys(format_time(each.epoch_utc) for each in (one, other)))
    problem = f"element sets of {epochs} put the catalogue number {one.catalogue_number}"
    if not min(gaps) or 2 * sum(gap < _DAY for gap in gaps) >= len(history):
        raise InputError(f"{problem} in two places. Give each object its own number or name.")
    note(f"The {problem} in two places. Each time gets the nearer set, as for one object.")


def _claims(
    history: Sequence[ElementSet], vehicle: Vehicle | None, fallback: Vehicle | None
) -> list[Claim]:
    """Return a claim for each set, or none at all if nothing is known of the object."""
    named = {each: name for each in history if (name := _satellite_in_name(each))}
    claims = []
    for each in history:
        if vehicle:
            claims.append(_by_metadata(each, named.get(each), vehicle))
        elif named:
            nearest = each if each in named else _nearest(named, each.epoch_utc)
            claims.append(_by_name(each, named[nearest], fallback, "built-in table"))
        elif fallback:
            claims.append(Claim(each, fallback.assignments, Evidence.TABLE))
    return claims


def _nearest(sets: Iterable[ElementSet], epoch: np.datetime64) -> ElementSet:
    return min(sets, key=lambda each: abs(each.epoch_utc - epoch))


def _by_metadata(elements: ElementSet, named: str | None, vehicle: Vehicle) -> Claim:
    """Number a set by the metadata, as catalogues keep a name long after the PRN has changed.

    The exception is a PRN that the vehicle never had in the metadata, if the set is newer than they
    are, or if the user chose it by writing a bare identifier.
    """
    expected = vehicle.satellite_at(elements.epoch_utc)
    if named and named == expected:
        return Claim(elements, vehicle.assignments, Evidence.NAME_AND_METADATA)
    if named:
        is_newer = not vehicle.written or elements.epoch_utc >= vehicle.written + _DAY
        never_had = all(each.satellite != named for each in vehicle.assignments)
        if never_had and (is_newer or _IDENTIFIER.fullmatch(elements.name)):
            return _by_name(elements, named, vehicle, "metadata")
        note(f"{elements} has {expected or 'no PRN'} in the metadata, which hold against its name.")
    return Claim(elements, vehicle.assignments, Evidence.METADATA)


def _by_name(elements: ElementSet, satellite: str, known: Vehicle | None, source: str) -> Claim:
    """Number a set by its name, with a warning if the vehicle is `known` as another satellite."""
    expected = known.satellite_at(elements.epoch_utc) if known else satellite
    if expected != satellite:
        note(
            f"{elements} is taken as {satellite}, by its name, but has {expected or 'no PRN'} in "
            f"the {source}."
        )
    if satellite[0] != "X" and not _is_high(elements):
        note(f"{elements} is taken as {satellite}, by its name, though its orbit is too low.")
    return Claim(elements, _always(satellite), Evidence.NAME)


def _always(satellite: str) -> tuple[Assignment]:
    return (Assignment(satellite, GPS_EPOCH, FOR_EVER),)


def _without_conflicts(objects: list[list[Claim]]) -> list[list[Claim]]:
    """Drop each claim to a PRN for which another object has as good evidence in the same week."""
    claimants: dict[str | None, dict[int, list[Claim]]] = defaultdict(lambda: defaultdict(list))
    for index, claims in enumerate(objects):
        for claim in claims:
            claimants[claim.satellite][index].append(claim)
    claimants.pop(None, None)
    beaten = set()
    for satellite, rivals in claimants.items():
        for own, others in itertools.permutations(rivals.values(), 2):
            for claim, rival in itertools.product(own, others):
                apart = abs(claim.elements.epoch_utc - rival.elements.epoch_utc)
                if (
                    apart < _SAME_TIME
                    and rival.evidence >= claim.evidence
                    and _overlap(claim, rival)
                ):
                    beaten.add(claim)
                    note(
                        f"{claim.elements} is left out while {rival.elements} is {satellite} too. "
                        "Delete the wrong one, or correct its name."
                    )
    kept = ([claim for claim in claims if claim not in beaten] for claims in objects)
    return [claims for claims in kept if claims]


def _overlap(claim: Claim, rival: Claim) -> bool:
    """Tell whether both claim one satellite at the same time, and not one after the other."""
    return any(
        ours.satellite == theirs.satellite
        and max(ours.start, theirs.start) < min(ours.end, theirs.end)
        for ours, theirs in itertools.product(claim.assignments, rival.assignments)
    )


def _numbered(others: list[list[ElementSet]], named: list[list[Claim]]) -> list[list[Claim]]:
    """Number the other objects X01, X02 and so on in catalogue order, skipping numbers in use."""
    taken = {claim.satellite for claims in named for claim in claims}
    free = [name for i in range(1, _MOST_OTHERS + 1) if (name := f"X{i:02d}") not in taken]
    if len(others) > len(free):
        raise InputError(
            f"the element sets hold {len(others):,} objects other than navigation satellites, "
            f"but X has only {_MOST_OTHERS} numbers. Keep fewer, or ask for systems without X."
        )
    histories = dict(zip(free, others, strict=False))
    if mapping := [f"{name} is {history[-1]}" for name, history in histories.items()]:
        note(f"Other objects are numbered in the order of the catalogue: {listed(mapping)}.")
        if listed(mapping) != ", ".join(mapping):
            note(f"In full: {', '.join(mapping)}.", warn=False)
    return [
        [Claim(each, _always(name), Evidence.NONE) for each in history]
        for name, history in histories.items()
    ]


def _note_assumptions(objects: list[list[Claim]]) -> None:
    """Note the use of the built-in table, the lack of health flags, and changes of PRN."""
    claims = [claim for each in objects for claim in each]
    tabled = {claim.satellite for claim in claims if claim.evidence is Evidence.TABLE}
    if names := sorted(filter(None, tabled)):
        note(f"Numbered by the built-in table of {_TABLE_DATE}: {listed(names)}.", warn=False)
    if any(claim.satellite and claim.satellite[0] != "X" for claim in claims):
        note("Element sets say nothing of health: every satellite counts.", warn=False)
    for each in objects:
        if len(names := list(dict.fromkeys(filter(None, (c.satellite for c in each))))) > 1:
            note(f"{each[-1].elements} is {' and then '.join(names)}, never both at once.")


def _note_old_metadata(objects: list[list[Claim]], vehicles: Collection[Vehicle]) -> None:
    """Warn if a PRN rests only on metadata that are much older than the elements."""
    starts = (each.start for vehicle in vehicles for each in vehicle.assignments)
    latest = max(starts, default=FOR_EVER)
    trusted = max([latest + _METADATA_FRESH, *(each.written for each in vehicles if each.written)])
    if any(
        claim.evidence is Evidence.METADATA and claim.elements.epoch_utc > trusted
        for claims in objects
        for claim in claims
    ):
        note(
            f"The metadata know no change of PRN after {format_time(latest)}, long before the "
            "elements. Satellites may have other numbers by now: use the latest file."
        )


def built_in_vehicles() -> list[Vehicle]:
    vehicles = []
    for number, satellite in (entry.split(":") for entry in _PRN_FOR_LIFE.split()):
        end = np.datetime64(_RETIRED[number], "ns") if number in _RETIRED else FOR_EVER
        vehicles.append(Vehicle("", int(number), "", (Assignment(satellite, GPS_EPOCH, end),)))
    return vehicles


def _is_high(elements: ElementSet) -> bool:
    """Tell whether the orbit is as high as those of today's navigation satellites."""
    return elements.revolutions_per_day < _MOST_REVOLUTIONS_PER_DAY


def _satellite_in_name(elements: ElementSet) -> str | None:
    """Return the satellite in "G05", "GPS BIIR-2  (PRN 13)" or "BEIDOU-3 M1 (C19)", or None.

    No other number in a name is a PRN: "NAVSTAR 43" has been G13, and "GALILEO 5" is E18.
    """
    name = elements.name.upper()
    if _IDENTIFIER.fullmatch(name):
        return satellite_id(name)
    if not _is_high(elements):
        return None
    system = _system_in(name)
    if match := re.search(r"(?:\(|PRN *)([GECJRI])([0-9]{2})(?:\)|$)", name):
        return match[1] + match[2] if system == match[1] or "PRN" in match[0] else None
    if match := re.search(r"PRN[ -]*([0-9]{1,3})(?:\)|$)", name):
        for owner, prns, offset in _PRN_RANGES:
            if owner == system and int(match[1]) in prns:
                return f"{system or 'S'}{int(match[1]) - offset:02d}"
    return None


def _may_be_navigation(elements: ElementSet) -> bool:
    """Tell whether the object's name or orbit is like that of a navigation satellite."""
    if not _is_high(elements):
        return False
    if _system_in(elements.name.upper()) or "PRN" in elements.name.upper():
        return True
    if elements.eccentricity > 0.25:
        return False
    if 0.95 < elements.revolutions_per_day < 1.05:
        # Only a name tells a geostationary one from the hundreds that relay television.
        return elements.inclination_deg > 20 or not elements.name
    return 1.55 < elements.revolutions_per_day < 2.25 and 45 < elements.inclination_deg < 70


def _system_in(name: str) -> str:
    for system, words in _SYSTEM_WORDS.items():
        if re.search(rf"(?<![A-Z])({words})(?![A-Z])", name):
            return system
    return ""


class TleOrbits:
    """Each time gets an object's nearest set, and the number that the object has by that set."""

    def __init__(self, objects: Sequence[Sequence[Claim]], systems: Collection[str]) -> None:
        self._objects = objects
        claims = [claim for each in objects for claim in each]
        self.satellites = tuple(
            sorted({name for claim in claims for name in _names(claim) if name[0] in systems})
        )
        kept = set(self.satellites)
        self._sets = [claim.elements for claim in claims if _names(claim) & kept]

    @property
    def start(self) -> np.datetime64:
        """Return the midnight before the median first epoch, which one stale set cannot move."""
        firsts = {each.catalogue_number: each.epoch_utc for each in reversed(self._sets)}
        middle = sorted(firsts.values())[len(firsts) // 2]
        return np.datetime64(np.datetime_as_string(middle, unit="D"), "ns")

    @property
    def span(self) -> str:
        first = min(_epoch(each) - _validity(each) for each in self._sets)
        last = max(_epoch(each) + _validity(each) for each in self._sets)
        return (
            f"{format_time(first)} to {format_time(last)} (two-line elements and OMM serve "
            f"{_HIGH_SPAN_DAYS} days either side of their epoch, and {_LOW_SPAN_DAYS} in low orbit)"
        )

    def catalogue_numbers(self) -> dict[str, list[tuple[np.datetime64, int]]]:
        """Return, for each satellite, the epoch and catalogue number of each of its sets."""
        numbers: dict[str, list[tuple[np.datetime64, int]]] = {}
        for claim in (claim for each in self._objects for claim in each):
            if claim.satellite in self.satellites:
                entry = (claim.elements.epoch_utc, claim.elements.catalogue_number)
                numbers.setdefault(claim.satellite, []).append(entry)
        return numbers

    def positions_m(self, times: TimeArray) -> FloatArray:
        positions = np.full((len(times), len(self.satellites), 3), np.nan)
        youngest_s = np.full(positions.shape[:2], np.inf)
        failed = set()
        for satellite, elements, rows in self._choices(times):
            column = self.satellites.index(satellite)
            elapsed_s = seconds_since(times, _epoch(elements))
            # Where a PRN passed from one vehicle to another, the nearer epoch holds.
            rows &= _is_valid_at(elements, times) & (abs(elapsed_s) < youngest_s[:, column])
            youngest_s[rows, column] = abs(elapsed_s[rows])
            positions[rows, column] = _until_decay_m(elements, elapsed_s[rows])
            if np.isnan(positions[rows, column]).any():
                failed.add(satellite)
        if failed:
            note(f"Left out where SGP4 fails, as after a decay: {listed(sorted(failed))}.")
        return rotate_about_pole(positions, -sidereal_angle_rad(times)[:, None])

    def note_ages(self, times: TimeArray, lacking: dict[str, BoolArray]) -> None:
        """Warn of old sets. `lacking` marks the times at which no source gave each satellite."""
        served = {name: np.zeros(len(times), dtype=bool) for name in self.satellites}
        too_old = {name: np.zeros(len(times), dtype=bool) for name in self.satellites}
        ageing = set()
        for satellite, elements, rows in self._choices(times):
            used = rows & _is_valid_at(elements, times)
            served[satellite] |= used
            too_old[satellite] |= rows & ~used
            ages = abs(times[used & ~lacking[satellite]] - _epoch(elements))
            if elements.is_low and (ages > _LOW_FRESH_DAYS * _DAY).any():
                ageing.add(satellite)
        if lost := [name for name in served if any(too_old[name] & ~served[name] & lacking[name])]:
            note(
                f"Left out at times over {_HIGH_SPAN_DAYS} days from the epoch of their "
                f"elements, or {_LOW_SPAN_DAYS} in low orbit: {listed(lost)}."
            )
        if ageing:
            note(
                f"The elements of {listed(sorted(ageing))} are used over {_LOW_FRESH_DAYS} days "
                "from their epoch. In low orbit, drag and manoeuvres may by then have moved a "
                "satellite by degrees in the sky."
            )

    def _choices(self, times: TimeArray) -> Iterator[tuple[str, ElementSet, BoolArray]]:
        """Yield a satellite, a set, and the times at which that set is its object's nearest."""
        for claims in self._objects:
            epochs = np.array([_epoch(claim.elements) for claim in claims])
            epochs_s = seconds_since(epochs, _J2000)
            midpoints_s = (epochs_s[:-1] + epochs_s[1:]) / 2
            nearest = np.searchsorted(midpoints_s, seconds_since(times, _J2000))
            for index in np.unique(nearest):
                for each in claims[index].assignments:
                    if each.satellite in self.satellites:
                        rows = (nearest == index) & each.holds(times)
                        yield each.satellite, claims[index].elements, rows


def sidereal_angle_rad(times: TimeArray) -> FloatArray:
    """Return Greenwich mean sidereal time by the IAU's 1982 formula, which defines TEME."""
    roughly_utc = times - (to_gps_time(times, "UTC") - times)
    utc = times - (to_gps_time(roughly_utc, "UTC") - roughly_utc)
    elapsed_s = seconds_since(utc, _J2000)
    centuries = elapsed_s / (36525 * 86400)
    gained_s = np.polyval([-6.2e-6, 0.093104, 8640184.812866, 67310.54841], centuries)
    return np.asarray((elapsed_s + gained_s) % 86400 * (2 * np.pi / 86400))


def _until_decay_m(elements: ElementSet, elapsed_s: FloatArray) -> FloatArray:
    """Return TEME positions, with NaN past SGP4's first failure on either side of the epoch.

    SGP4's drag polynomial would otherwise lift a decayed object into orbit again.
    """
    positions = elements.teme_positions_m(elapsed_s)
    for sign in (-1, 1):
        way_s = np.arange(0.0, np.max(sign * elapsed_s, initial=0), _DECAY_STEP_S)
        failures_s = way_s[np.isnan(elements.teme_positions_m(sign * way_s)[:, 0])]
        positions[sign * elapsed_s > np.min(failures_s, initial=np.inf)] = np.nan
    return positions


def _names(claim: Claim) -> set[str]:
    """Return the satellites that the object stands for while the set is valid."""
    epoch = _epoch(claim.elements)
    reach = _validity(claim.elements)
    return {
        each.satellite
        for each in claim.assignments
        if each.start <= epoch + reach and epoch - reach < each.end
    }


def _is_valid_at(elements: ElementSet, times: TimeArray) -> BoolArray:
    return np.asarray(abs(times - _epoch(elements)) <= _validity(elements))


def _epoch(elements: ElementSet) -> np.datetime64:
    """Return the set's epoch in GPS time."""
    epoch: np.datetime64 = to_gps_time(np.array([elements.epoch_utc]), "UTC")[0]
    return epoch


def _validity(elements: ElementSet) -> np.timedelta64:
    """Return for how long the set is valid on either side of its epoch."""
    return np.timedelta64(_LOW_SPAN_DAYS if elements.is_low else _HIGH_SPAN_DAYS, "D")
