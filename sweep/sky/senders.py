"""This module tells which satellite sends which signals.

A satellite's block decides what it sends. The blocks come from a built-in table of one day, or by
date from the IGS satellite metadata. What the user gives for a satellite overrides both.
"""

import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sweep.arrays import TimeArray
from sweep.errors import InputError
from sweep.inputs.notes import listed, note, note_on
from sweep.inputs.text import FilePath, read_lines
from sweep.orbits.satellites import FOR_EVER, Assignment, Vehicle, parse_metadata, satellite_id
from sweep.orbits.time import GPS_EPOCH, format_time
from sweep.sky.signals import FREQUENCIES_MHZ, sent_signals

BLOCKS_DAY = "2023-02-19"

_BEIDOU_3 = "B1I+B1C+B2a+B2b+B2+B3I"  # B2 is B2a and B2b tracked as one.
# Blocks are named as in the IGS satellite metadata. Each includes its variants, such as GPS-IIR-M.
_SIGNALS = {
    **dict.fromkeys(["GPS-I", "GPS-II", "GPS-IIA", "GPS-IIR"], "L1+L2"),
    **dict.fromkeys(["GPS-IIF", "GPS-IIIA", "GPS-IIIF"], "L1+L2+L5"),
    **dict.fromkeys(["GAL-1", "GAL-2"], "+".join(FREQUENCIES_MHZ["E"])),
    **dict.fromkeys(["BDS-2G", "BDS-2I", "BDS-2M"], "B1I+B2I+B3I"),
    **dict.fromkeys(["BDS-3I", "BDS-3M"], _BEIDOU_3),
    "BDS-3G": "B1I+B3I",
    **dict.fromkeys(["QZS-1", "QZS-2A", "QZS-2G", "QZS-2I"], "L1+L2+L5+L6"),
    **dict.fromkeys(["QZS-3G", "QZS-3I"], "L1+L5+L6"),
}
# These were the blocks on BLOCKS_DAY. One block stands for all that send the same signals.
_NUMBERS = {
    ("G", "GPS-IIR"): [2, 5, 7, 12, 13, 15, 16, 17, 19, 20, 21, 22, 29, 31],
    ("G", "GPS-IIF"): [1, 3, 6, 8, 9, 10, 24, 25, 26, 27, 30, 32],
    ("G", "GPS-IIIA"): [4, 11, 14, 18, 23, 28],
    ("E", "GAL-2"): [*range(1, 37)],
    ("C", "BDS-2M"): [*range(1, 15), 16],
    ("C", "BDS-3M"): [*range(19, 31), *range(32, 47)],
    ("C", "BDS-3G"): [59, 60, 61],
    ("J", "QZS-2I"): [1, 2, 3, 4, 7],
}
BUILT_IN_BLOCKS = {
    f"{system}{number:02d}": block
    for (system, block), numbers in _NUMBERS.items()
    for number in numbers
}


ALL = "all"
BLOCKS = "blocks"

_LAST_CHANGE = np.datetime64("2200")

SignalsLike = FilePath | Mapping[str, str]
CatalogueNumbers = Mapping[str, Sequence[tuple[np.datetime64, int]]]
"""Each satellite that element sets give has the epoch and the catalogue number of each set."""
History = dict[str, dict[str, str]]
"""Each satellite has the signals that it sends from each ISO time on, or "" if they are unknown."""


def block_signals(block: str) -> str:
    """Return what a block sends, such as "L1+L2", or "" if the block is unknown."""
    return _SIGNALS.get("-".join(block.upper().split("-")[:2]), "")


@dataclass(frozen=True)
class Senders:
    """This records what satellites send. One of which nothing is known is taken to send all."""

    source: str = ALL
    """It is `ALL`, `BLOCKS`, or the path of a metadata file."""
    history: History = field(default_factory=dict)
    given: Mapping[str, str] = field(default_factory=dict)
    """The user gave these signals, which override all others."""
    unknown_blocks: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """These blocks have no known signals. The keys are the satellites and times of `history`."""
    written: np.datetime64 | None = None
    """The metadata file was made on this day."""

    def at(
        self, satellites: Sequence[str], time: np.datetime64 | None, own: Sequence[str] = ()
    ) -> tuple[str, ...]:
        """Return `Sky.signals` for these satellites. A sky's `own` signals override the source."""
        if not self.history and not self.given:
            return tuple(own)
        text = _as_text(time)
        signals = tuple(
            self.given.get(name, said or self._entry(name, text)[1])
            for name, said in zip(satellites, own or [""] * len(satellites), strict=True)
        )
        return signals if any(signals) else ()

    def turns(self, times: TimeArray) -> TimeArray:
        """Return the earliest of these times, and each that is the first after a change."""
        changes = sorted({since for each in self.history.values() for since in each})
        ordered = np.sort(times)
        passed = np.searchsorted(np.array(changes, "datetime64[us]"), ordered, side="right")
        return np.asarray(ordered[np.unique(passed, return_index=True)[1]])

    def note_assumptions(self, satellites: Collection[str], times: TimeArray | None) -> None:
        """Note what is assumed of these satellites' signals. `times` is None for a fixed sky."""
        if self.source == ALL:
            return
        if self.source == BLOCKS:
            if times is None or (times.astype("datetime64[D]") != np.datetime64(BLOCKS_DAY)).any():
                note(
                    f"The built-in blocks are those of {BLOCKS_DAY}. On other days a number may "
                    "be another satellite's: the IGS satellite metadata file has them by date."
                )
        elif times is None:
            raise InputError(
                f"{self.source} gives signals by date, and a fixed sky has no date. Use the source "
                f"{BLOCKS!r}, or give the sky a column `signals`."
            )
        elif self.written and times.max().astype("datetime64[D]") > self.written:
            note_on(self.source, f"it is of {self.written}, and knows no later change.")
        unknown = set()
        for text in map(_as_text, [None] if times is None else self.turns(times)):
            for name in set(satellites) - self.given.keys():
                since, signals = self._entry(name, text)
                if not signals and name[0] in FREQUENCIES_MHZ:
                    block = self.unknown_blocks.get((name, since))
                    unknown.add(f"{name} (unknown block {block})" if block else name)
        if unknown:
            place = "The built-in blocks" if self.source == BLOCKS else f"{self.source}: its blocks"
            text = f"{place} do not cover {listed(sorted(unknown))}: taken to send every signal."
            note(text, subject="" if self.source == BLOCKS else self.source)

    def note_idle(self, satellites: Collection[str]) -> None:
        """Warn of signals that are given for a satellite which is not among these."""
        if idle := sorted(self.given.keys() - set(satellites)):
            note(f"The signals of {listed(idle)} have no effect: there is no such satellite.")

    def _entry(self, satellite: str, time: str) -> tuple[str, str]:
        """Return the satellite's last change up to this time, as its time and its signals."""
        entries = self.history.get(satellite, {}).items()
        return max((entry for entry in entries if entry[0] <= time), default=("", ""))


def senders_of(signals: SignalsLike, numbers: CatalogueNumbers | None = None) -> Senders:
    """Build `Senders` from "all", "blocks", a metadata file, or each satellite's signals."""
    if isinstance(signals, Mapping):
        return Senders(given=checked_signals(signals))
    if signals == ALL:
        return Senders()
    if signals == BLOCKS:
        always = format_time(GPS_EPOCH)
        blocks = sorted(BUILT_IN_BLOCKS.items())
        return Senders(BLOCKS, {name: {always: block_signals(block)} for name, block in blocks})
    if not Path(signals).exists():
        raise InputError(
            f"there is no file {signals}. What satellites send is given by {ALL!r}, {BLOCKS!r} "
            "or an IGS satellite metadata file."
        )
    return _read_senders(signals, numbers or {})


def _read_senders(path: FilePath, numbers: CatalogueNumbers) -> Senders:
    vehicles = parse_metadata(read_lines(path), path)
    holders: dict[str, list[tuple[Assignment, str]]] = {}
    for vehicle in vehicles:
        for each in vehicle.assignments:
            holders.setdefault(each.satellite, []).append((each, vehicle.block))
    holders |= _holders_by_catalogue(vehicles, numbers, path)
    history: History = {}
    unknown: dict[tuple[str, str], str] = {}
    for name in sorted(name for name in holders if name[0] in FREQUENCIES_MHZ):
        blocks = _blocks_since(holders[name])
        history[name] = {since: block_signals(block) for since, block in blocks.items()}
        unknown |= {(name, t): block for t, block in blocks.items() if not block_signals(block)}
    return Senders(str(path), history, {}, unknown, vehicles[0].written)


def _holders_by_catalogue(
    vehicles: Sequence[Vehicle], numbers: CatalogueNumbers, path: FilePath
) -> dict[str, list[tuple[Assignment, str]]]:
    """Return the true blocks of the satellites whose element sets are named after another's PRN."""
    by_number = {vehicle.catalogue_number: vehicle for vehicle in vehicles}
    holders = {}
    for name, sets in numbers.items():
        known = [
            (epoch, by_number[number]) for epoch, number in sorted(sets) if number in by_number
        ]
        if all(vehicle.satellite_at(epoch) == name for epoch, vehicle in known):
            continue
        # The set with the nearest epoch holds, as it does for the orbit.
        middles = [one + (other - one) / 2 for (one, _), (other, _) in itertools.pairwise(known)]
        holders[name] = [
            (Assignment(name, start, FOR_EVER), vehicle.block)
            for start, (_, vehicle) in zip([GPS_EPOCH, *middles], known, strict=True)
        ]
    if holders:
        note_on(
            path,
            f"the vehicles that the element sets call {listed(sorted(holders))} have other "
            "PRNs or none in this file. Their blocks go by catalogue number. To correct their "
            "PRNs too, also give it as an orbit file.",
        )
    return holders


def checked_signals(given: Mapping[str, str]) -> dict[str, str]:
    """Check the signals, and return them and their satellites in the standard form."""
    checked: dict[str, str] = {}
    for key, text in given.items():
        name = satellite_id(key)
        if not isinstance(text, str):
            raise InputError(f'the signals of {name} are {text!r}. Write text, such as "L1+L2".')
        if name in checked:
            raise InputError(f"the signals of {name} are given twice.")
        if name[0] not in FREQUENCIES_MHZ:
            raise InputError(f"signals are given for {name}, but no model can use its system.")
        checked[name] = sent_signals(name, text)
    return checked


def _blocks_since(holders: Sequence[tuple[Assignment, str]]) -> dict[str, str]:
    """Return a PRN's block from each change on, or "" while it is free. The newer holder wins."""
    changes = {}
    before = ""
    for time in sorted({time for each, _ in holders for time in (each.start, each.end)}):
        holding = [(each.start, block) for each, block in holders if each.holds(time)]
        block = max(holding)[1] if holding else ""
        if block != before and time < _LAST_CHANGE:
            changes[format_time(time)] = block
        before = block
    return changes


def _as_text(time: np.datetime64 | None) -> str:
    return BLOCKS_DAY if time is None else format_time(time)
