"""Finding the ephemerides that can be read but cannot be true.

Merged files now and then hold one satellite's ephemeris under another's number, and a wrong digit
leaves a record well-formed. Both show when records are asked for a position at the same time.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.errors import InputError
from sweep.inputs.skipped_records import SkippedRecords
from sweep.inputs.text import FilePath
from sweep.orbits.broadcast import Ephemeris, SingleOrbits

_WITNESSES_EACH_SIDE = 4
_FARTHEST_WITNESS_S = 86400
_ANOTHER_ORBIT_M = 1e6
# Sound records h hours apart meet within (1 + h²) times a few metres, or 20 m in Galileo's
# eccentric orbits.
_SAME_ORBIT_M = 100.0
_SAME_PLACE_M = 500.0
_SLOT_S = 7200


class Record(NamedTuple):
    """An ephemeris, and where it stands."""

    satellite: str
    ephemeris: Ephemeris
    path: FilePath
    line: int


def screened(records: list[Record]) -> list[tuple[str, Ephemeris]]:
    """The records that can be true, each once. The others are noted."""
    distinct = list({record[:2]: record for record in records}.values())
    plausible = [each for each in distinct if each.ephemeris.is_plausible]
    rejected = _rejected(plausible) if plausible else {}

    blemishes = {
        path: SkippedRecords(path) for path in dict.fromkeys(each.path for each in records)
    }
    kept = []
    for record in distinct:
        if record not in rejected:
            kept.append(record[:2])
        elif record.ephemeris.healthy:
            blemishes[record.path].add(record.line, rejected[record])
    for each in blemishes.values():
        each.notes(len(records))
    if not any(ephemeris.healthy for _, ephemeris in kept):
        raise InputError(f"{', '.join(map(str, blemishes))}: no record is both sound and healthy.")
    return kept


class _Comparison:
    """Records that have an orbit. Its methods take their places, by satellite and then by time."""

    def __init__(self, records: list[Record]) -> None:
        self.orbits = SingleOrbits([record[:2] for record in records])
        self.names = np.array([record.satellite for record in records])

    def outvoted(self, own: IntArray) -> BoolArray:
        """Those that half their neighbours or more put in another orbit altogether."""
        return self.dissent(own) >= 0.5

    def dissent(self, own: IntArray) -> FloatArray:
        """For each record, the share of it and its neighbours that are in another orbit."""
        voters = np.ones(len(own))
        against = np.zeros(len(own))
        for step in range(1, _WITNESSES_EACH_SIDE + 1):
            misses_m, apart_s = self._misses(own, step)
            near = apart_s <= _FARTHEST_WITNESS_S
            for side in (slice(step, None), slice(None, -step)):
                voters[side] += near
                against[side] += near & (misses_m > _ANOTHER_ORBIT_M)
        return against / voters

    def out_of_line(self, own: IntArray) -> BoolArray:
        """Those that miss both their nearest neighbours, while these agree.

        The records on either side of a manoeuvre pass, as each has a neighbour that agrees with it.
        """
        agree = {}
        for step in (1, 2):
            misses_m, apart_s = self._misses(own, step)
            agree[step] = misses_m <= _SAME_ORBIT_M * (1 + (apart_s / 3600) ** 2)
        # Of each three in a row: which two agree, and whether they open or close a satellite's.
        early, late, outer = agree[1][:-1], agree[1][1:], agree[2]
        names = self.names[own]
        ends = np.concatenate([[True], names[1:] != names[:-1], [True]])
        alike = names[:-2] == names[2:]
        found = np.zeros(len(own), dtype=bool)
        found[:-2] |= alike & ends[:-3] & late & ~(early | outer)
        found[1:-1] |= outer & ~(early | late)
        found[2:] |= alike & ends[3:] & early & ~(late | outer)
        return found

    def in_one_place(self) -> Iterator[tuple[int, int]]:
        """Each record is compared with those of about its time, by their places at even hours."""
        slots = defaultdict(list)
        for record, nearest in enumerate(np.rint(self.orbits.toes / _SLOT_S).tolist()):
            for slot in (nearest - 1, nearest, nearest + 1):
                slots[slot].append(record)
        for slot, records in slots.items():
            present = np.array(records)
            positions = self.orbits.positions_m(present, np.full(len(present), slot * _SLOT_S))
            order = np.argsort(positions[:, 0])
            present, positions = present[order], positions[order]
            names = self.names[present]
            for step in range(1, len(order)):
                near = positions[step:, 0] - positions[:-step, 0] <= _SAME_PLACE_M
                if not near.any():
                    break
                for i in (near & (names[step:] != names[:-step])).nonzero()[0]:
                    if np.linalg.norm(positions[i + step] - positions[i]) < _SAME_PLACE_M:
                        yield present[i], present[i + step]

    def _misses(self, own: IntArray, step: int) -> tuple[FloatArray, FloatArray]:
        """How far each record is from the one `step` later: in metres halfway, and in seconds.

        Both are NaN if that is another satellite's.
        """
        early, late = own[:-step], own[step:]
        toes = self.orbits.toes
        alike = self.names[early] == self.names[late]
        early, late = early[alike], late[alike]
        halfway = (toes[early] + toes[late]) / 2
        misses = self.orbits.positions_m(early, halfway) - self.orbits.positions_m(late, halfway)
        misses_m, apart_s = np.full((2, len(alike)), np.nan)
        misses_m[alike] = np.linalg.norm(misses, axis=1)
        apart_s[alike] = toes[late] - toes[early]
        return misses_m, apart_s


def _rejected(records: list[Record]) -> dict[Record, str]:
    """Of these, which have an orbit. With the causes."""
    comparison = _Comparison(records)
    own = np.array(sorted(range(len(records)), key=lambda i: records[i][:2]))
    rejected = dict(_copies(records, comparison, own))
    for find in (comparison.outvoted, comparison.out_of_line):
        own = own[~np.isin(own, list(rejected))]
        for i in own[find(own)].tolist():
            if records[i].ephemeris.healthy:
                rejected[i] = f"the record of {records[i].satellite} contradicts its others"
    return {records[i]: cause for i, cause in rejected.items()}


def _copies(
    records: list[Record], comparison: _Comparison, own: IntArray
) -> Iterator[tuple[int, str]]:
    """Of two satellites in one place, the one with the weaker claim to it, and why.

    The place goes to the one that its own records contradict least; then to a healthy one, to the
    one with more records, and to the first in the files.
    """
    pairs = list(comparison.in_one_place())
    if not pairs:
        return
    dissent = dict(zip(own.tolist(), comparison.dissent(own), strict=True))
    counts = Counter(record.satellite for record in records)
    order = {satellite: i for i, satellite in enumerate(counts)}

    def weakness(i: int) -> tuple[float, bool, int, int]:
        name = records[i].satellite
        return dissent[i], not records[i].ephemeris.healthy, -counts[name], order[name]

    for pair in pairs:
        owner, copy = (records[i].satellite for i in sorted(pair, key=weakness))
        yield max(pair, key=weakness), f"the record of {copy} has the orbit of {owner}"
