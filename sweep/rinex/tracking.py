"""This module finds the observation types of a signal, and chooses its tracking code.

Phases of two tracking codes may be a quarter cycle apart, whatever the header says of their
alignment. So one code serves all satellites of a signal at a time, and the shift cancels.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from sweep.arrays import IntArray
from sweep.rinex.header import Header

Signal = tuple[str, str]
"""A signal is given by its system and its name."""

# Each signal has its RINEX band and then its tracking codes, with the most widely sent one first.
SIGNALS = {
    "G": {"L1": "1CPWYXLSM", "L2": "2WPYDXLSCM", "L5": "5QXI"},
    "E": {"E1": "1CXBZA", "E5a": "5QXI", "E5b": "7QXI", "E5": "8QXI", "E6": "6CXBZA"},
    "C": {
        "B1I": "2IXQ",
        "B3I": "6IXQ",
        "B2I": "7IXQ",
        "B1C": "1PXD",
        "B2a": "5PXD",
        "B2b": "7DPZ",
        "B2": "8PXD",
    },
    "J": {"L1": "1CEXLS", "L2": "2LXS", "L5": "5QXI", "L6": "6LXSEZ"},
}
# These are the phases of RINEX 2 with their codes. 2.12 has letters for the civil signals. Before
# that, only the code beside it shows whether L2 is from P(Y) or from L2C.
_OLD_CIVIL = {
    "L1": {"LA": "LA CA C1 P1", "L1": "L1 C1 P1 CA", "LB": "LB CB"},
    "L2": {"L2": "L2 P2", "LC": "LC CC C2", "L2 with C2": "L2 C2"},
}
_ALL_SIGNALS = [(system, name) for system, names in SIGNALS.items() for name in names]
_OLD_BEIDOU = ("B1I", "B3I", "B2I")
_EPOCHS_TO_CHANGE = 3


@dataclass(frozen=True)
class Columns:
    """These columns hold a tracking code's observations. The first that a satellite has is read."""

    phases: list[int]
    codes: list[int]


@lru_cache(maxsize=8)
def layout(header: Header) -> dict[Signal, dict[str, Columns]]:
    """Return each signal's tracking codes that have both code and phase, the preferred first."""
    whole = {
        key: {code: each for code, each in tracking.items() if each.phases}
        for key, tracking in _all_columns(header).items()
    }
    return {key: found for key, found in whole.items() if found}


@lru_cache(maxsize=8)
def code_layout(header: Header) -> dict[Signal, list[int]]:
    """Return the columns of each signal's codes, with or without a phase."""
    codes = {
        key: [column for each in tracking.values() for column in each.codes]
        for key, tracking in _all_columns(header).items()
    }
    return {key: list(dict.fromkeys(columns)) for key, columns in codes.items() if columns}


@lru_cache(maxsize=8)
def _all_columns(header: Header) -> dict[Signal, dict[str, Columns]]:
    return {key: _columns(header, *key) for key in _ALL_SIGNALS if header.types(key[0])}


def _columns(header: Header, system: str, signal: str) -> dict[str, Columns]:
    types = header.types(system)
    if header.version < 3:
        names = _old_names(system, signal)
    else:
        names = _names(system, signal)
        types = _modern_beidou(types, header.version) if system == "C" else types

    def places(wanted: list[str]) -> list[int]:
        return [
            i for name in wanted if name in types for i, each in enumerate(types) if each == name
        ]

    found = {key: Columns(places(phases), places(codes)) for key, (phases, codes) in names.items()}
    return {key: columns for key, columns in found.items() if columns.codes}


def _names(system: str, signal: str) -> dict[str, tuple[list[str], list[str]]]:
    band, *letters = list(SIGNALS[system][signal])
    codes = [f"C{band}{letter}" for letter in letters]
    names = {f"L{band}{letter}": ([f"L{band}{letter}"], codes) for letter in letters}
    if (system, signal) == ("J", "L1"):  # A satellite sends C/B in place of C/A, in the same phase.
        names["L1C"] = (["L1C", "L1E"], codes)
        del names["L1E"]
    return names


def _old_names(system: str, signal: str) -> dict[str, tuple[list[str], list[str]]]:
    band = SIGNALS[system][signal][0]
    if system == "C" and signal not in _OLD_BEIDOU:
        return {}
    listed = _OLD_CIVIL.get(signal, {f"L{band}": f"L{band} C{band} P{band}"})
    return {key: (text.split()[:1], text.split()[1:]) for key, text in listed.items()}


def _modern_beidou(types: list[str], version: float) -> list[str]:
    """RINEX 3.02 has B1I in band 1, which 3.04 gave to B1C. Only 1X could be either."""
    has_band_2 = any(name[1:2] == "2" for name in types)
    is_old = version < 3.03 or (version < 3.04 and not has_band_2)
    moved = ("1I", "1Q", "1X") if is_old else ("1I", "1Q")
    return [f"{name[0]}2{name[2]}" if name[1:] in moved else name for name in types]


@dataclass(frozen=True)
class Change:
    epoch: int
    line: int
    code: str


@dataclass
class TrackingSchedule:
    """A schedule says which tracking code serves one signal in each part of a file.

    A change restarts all of the signal's ambiguities, so it must pay for some epochs in a row.
    It then counts from the first of them.
    """

    _changes: list[Change] = field(default_factory=list)
    _candidate: Change | None = None

    @property
    def changes(self) -> list[Change]:
        """The first change holds from the start of the file."""
        return self._changes or ([self._candidate] if self._candidate else [])

    def add_epochs(
        self, first: int, lines: Sequence[int], codes: list[str], counts: IntArray
    ) -> None:
        """Take the next epochs' numbers of satellites (code, epoch), in order of preference."""
        most = counts.max(axis=0)
        # While the present code is on as many satellites as any, nothing changes.
        last_behind = {
            code: np.flatnonzero(own < most).max(initial=-1)
            for code, own in zip(codes, counts, strict=True)
        }
        for k in np.flatnonzero(most).tolist():
            present = self._changes[-1].code if self._changes and not self._candidate else ""
            if k > last_behind.get(present, k):
                return
            self._add_epoch(
                first + k, lines[k], dict(zip(codes, counts[:, k].tolist(), strict=True))
            )

    def parts(self, epochs: IntArray) -> Iterator[tuple[str, slice]]:
        """Yield each code that serves some of these sorted epochs, with its slice of them."""
        changes = self.changes
        ends = np.searchsorted(epochs, [each.epoch for each in changes[1:]]).tolist()
        codes = [each.code for each in changes] or [""]
        for code, start, end in zip(codes, [0, *ends], [*ends, len(epochs)], strict=True):
            if start < end:
                yield code, slice(start, end)

    def _add_epoch(self, epoch: int, line: int, satellites: Mapping[str, int]) -> None:
        code = self._best(satellites)
        if self._changes and code == self._changes[-1].code:
            self._candidate = None
        elif self._candidate is None or code != self._candidate.code:
            self._candidate = Change(epoch, line, code)
        elif epoch - self._candidate.epoch + 1 >= _EPOCHS_TO_CHANGE:
            self._changes.append(self._candidate)
            self._candidate = None

    def _best(self, satellites: Mapping[str, int]) -> str:
        most = max(satellites.values())
        preferred = next(code for code, count in satellites.items() if 3 * count >= 2 * most)
        if not self._changes:
            return preferred
        current = self._changes[-1].code
        have = satellites.get(current, 0)
        order = list(satellites)
        if 2 * have < most:
            return preferred
        is_better = order.index(preferred) < order.index(current) and satellites[preferred] > have
        return preferred if is_better else current
