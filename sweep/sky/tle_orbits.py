"""Earth-fixed positions from element sets, whether those came as two lines or as OMM.

SGP4 gives positions on the true equator and mean equinox (TEME). Greenwich mean sidereal time
turns them to the Earth. It needs UT1, for which UTC stands in: the two are within 0.9 s, or 0.004°
of the Earth's turn. Polar motion, at most 0.0002°, is left out.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from sweep.arrays import BoolArray, FloatArray, TimeArray
from sweep.inputs.notes import listed, note
from sweep.sky.frames import rotate_about_pole
from sweep.sky.time import format_time, seconds_since, to_gps_time
from sweep.sky.tle import ElementSet
from sweep.sky.tle_identity import Claim

_DAY = np.timedelta64(1, "D")
_HIGH_SPAN_DAYS = 30
_LOW_SPAN_DAYS = 14
_LOW_FRESH_DAYS = 3
_DECAY_STEP_S = 3600
_J2000 = np.datetime64("2000-01-01T12:00", "ns")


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
        """The midnight before the middle one of the first epochs, which no stale set moves."""
        firsts = {each.catalogue_number: each.epoch_utc for each in reversed(self._sets)}
        middle = sorted(firsts.values())[len(firsts) // 2]
        return np.datetime64(np.datetime_as_string(middle, unit="D"), "ns")

    @property
    def span(self) -> str:
        first = min(_epoch(each) - _reach(each) for each in self._sets)
        last = max(_epoch(each) + _reach(each) for each in self._sets)
        return (
            f"{format_time(first)} to {format_time(last)} (two-line elements and OMM serve "
            f"{_HIGH_SPAN_DAYS} days either side of their epoch, and {_LOW_SPAN_DAYS} in low orbit)"
        )

    def catalogue_numbers(self) -> dict[str, list[tuple[np.datetime64, int]]]:
        """For each satellite, the epoch and the catalogue number of each set that stands for it."""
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
            rows &= _serves(elements, times) & (abs(elapsed_s) < youngest_s[:, column])
            youngest_s[rows, column] = abs(elapsed_s[rows])
            positions[rows, column] = _until_decay_m(elements, elapsed_s[rows])
            if np.isnan(positions[rows, column]).any():
                failed.add(satellite)
        if failed:
            note(f"Left out where SGP4 fails, as after a decay: {listed(sorted(failed))}.")
        return rotate_about_pole(positions, -sidereal_angle_rad(times)[:, None])

    def note_ages(self, times: TimeArray, lacking: dict[str, BoolArray]) -> None:
        """Warn of sets that are old. `lacking` is when no source at all gave each satellite."""
        served = {name: np.zeros(len(times), dtype=bool) for name in self.satellites}
        too_old = {name: np.zeros(len(times), dtype=bool) for name in self.satellites}
        ageing = set()
        for satellite, elements, rows in self._choices(times):
            used = rows & _serves(elements, times)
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
        """A satellite, a set, and the times at which that set is its object's nearest."""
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
    """Greenwich mean sidereal time by the IAU's 1982 formula, which TEME is defined with."""
    roughly_utc = times - (to_gps_time(times, "UTC") - times)
    utc = times - (to_gps_time(roughly_utc, "UTC") - roughly_utc)
    elapsed_s = seconds_since(utc, _J2000)
    centuries = elapsed_s / (36525 * 86400)
    gained_s = np.polyval([-6.2e-6, 0.093104, 8640184.812866, 67310.54841], centuries)
    return np.asarray((elapsed_s + gained_s) % 86400 * (2 * np.pi / 86400))


def _until_decay_m(elements: ElementSet, elapsed_s: FloatArray) -> FloatArray:
    """SGP4's drag polynomial lifts a decayed object again, so nothing past a failure counts."""
    positions = elements.teme_positions_m(elapsed_s)
    for sign in (-1, 1):
        way_s = np.arange(0.0, np.max(sign * elapsed_s, initial=0), _DECAY_STEP_S)
        failures_s = way_s[np.isnan(elements.teme_positions_m(sign * way_s)[:, 0])]
        positions[sign * elapsed_s > np.min(failures_s, initial=np.inf)] = np.nan
    return positions


def _names(claim: Claim) -> set[str]:
    """The numbers that the object has while the set serves."""
    epoch = _epoch(claim.elements)
    reach = _reach(claim.elements)
    return {
        each.satellite
        for each in claim.assignments
        if each.start <= epoch + reach and epoch - reach < each.end
    }


def _serves(elements: ElementSet, times: TimeArray) -> BoolArray:
    return np.asarray(abs(times - _epoch(elements)) <= _reach(elements))


def _epoch(elements: ElementSet) -> np.datetime64:
    epoch: np.datetime64 = to_gps_time(np.array([elements.epoch_utc]), "UTC")[0]
    return epoch


def _reach(elements: ElementSet) -> np.timedelta64:
    return np.timedelta64(_LOW_SPAN_DAYS if elements.is_low else _HIGH_SPAN_DAYS, "D")
