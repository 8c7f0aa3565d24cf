"""Finding the ephemerides that can be read but cannot be true.

Merged files now and then hold one satellite's ephemeris under another's number, and a wrong digit
leaves a record well-formed. Both show when records are asked for a position at the same time.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sweep.arrays import FloatArray, IntArray
from sweep.errors import InputError
from sweep.inputs.blemishes import Blemishes
from sweep.inputs.text import FilePath
from sweep.sky.broadcast import Ephemeris, positions_by_each_m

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
    rejected = dict(_copies([each for each in distinct if each.ephemeris.is_plausible]))
    for find in (_outvoted, _out_of_line):
        for own in _by_satellite([each for each in distinct if each not in rejected]):
            for i in find(own):
                if own[i].ephemeris.healthy:
                    rejected[own[i]] = f"the record of {own[i].satellite} contradicts its others"

    blemishes = {record.path: Blemishes(record.path) for record in records}
    for record in distinct:
        if record in rejected and record.ephemeris.healthy:
            blemishes[record.path].add(record.line, rejected[record])
    for each in blemishes.values():
        each.notes(len(records))
    kept = [record[:2] for record in distinct if record not in rejected]
    if not any(ephemeris.healthy for _, ephemeris in kept):
        raise InputError(f"{', '.join(map(str, blemishes))}: no record is both sound and healthy.")
    return kept


def _by_satellite(records: list[Record]) -> list[list[Record]]:
    """Those that have an orbit, in the order of time."""
    groups = defaultdict(list)
    for record in sorted(records, key=lambda each: each.ephemeris):
        if record.ephemeris.is_plausible:
            groups[record.satellite].append(record)
    return list(groups.values())


def _copies(records: list[Record]) -> Iterator[tuple[Record, str]]:
    """Of two satellites in one place, the one with the weaker claim to it, and why.

    The place goes to the one that its own records contradict least; then to a healthy one, to the
    one with more records, and to the first in the files.
    """
    dissent: dict[Record, float] = {}
    for own in _by_satellite(records):
        dissent.update(zip(own, _dissent(own), strict=True))
    counts = Counter(record.satellite for record in records)
    order = {satellite: i for i, satellite in enumerate(counts)}

    def weakness(record: Record) -> tuple[float, bool, int, int]:
        name = record.satellite
        return dissent[record], not record.ephemeris.healthy, -counts[name], order[name]

    for pair in _in_one_place(records):
        owner, copy = sorted(pair, key=weakness)
        yield copy, f"the record of {copy.satellite} has the orbit of {owner.satellite}"


def _in_one_place(records: list[Record]) -> Iterator[tuple[Record, Record]]:
    """Each record is compared with those of about its time, by their positions at even hours."""
    slots = defaultdict(list)
    for record in records:
        nearest = round(record.ephemeris.toe / _SLOT_S)
        for slot in (nearest - 1, nearest, nearest + 1):
            slots[slot].append(record)
    for slot, present in slots.items():
        names = np.array([record.satellite for record in present])
        positions = _positions_m(present, np.full(len(present), float(slot * _SLOT_S)))
        order = np.argsort(positions[:, 0])
        for step in range(1, len(order)):
            first, second = order[:-step], order[step:]
            apart = positions[second] - positions[first]
            if apart[:, 0].min() > _SAME_PLACE_M:
                break
            met = (np.linalg.norm(apart, axis=1) < _SAME_PLACE_M) & (names[first] != names[second])
            for i, j in zip(first[met], second[met], strict=True):
                yield present[i], present[j]


def _outvoted(own: list[Record]) -> IntArray:
    """Those that half their neighbours or more put in another orbit altogether."""
    return np.flatnonzero(_dissent(own) >= 0.5)


def _dissent(own: list[Record]) -> FloatArray:
    """For each record, the share of it and its neighbours that are in another orbit."""
    voters = np.ones(len(own))
    against = np.zeros(len(own))
    for step in range(1, _WITNESSES_EACH_SIDE + 1):
        misses_m, apart_s = _misses(own, step)
        near = apart_s <= _FARTHEST_WITNESS_S
        for side in (slice(step, None), slice(None, -step)):
            voters[side] += near
            against[side] += near & (misses_m > _ANOTHER_ORBIT_M)
    return against / voters


def _out_of_line(own: list[Record]) -> Iterator[int]:
    """Those that miss both their nearest neighbours, while these agree.

    The records on either side of a manoeuvre pass, as each has a neighbour that agrees with it.
    """
    if len(own) < 3:
        return
    agree = {}
    for step in (1, 2):
        misses_m, apart_s = _misses(own, step)
        agree[step] = misses_m <= _SAME_ORBIT_M * (1 + (apart_s / 3600) ** 2)
    if agree[1][1] and not (agree[1][0] or agree[2][0]):
        yield 0
    yield from (1 + np.flatnonzero(agree[2] & ~agree[1][:-1] & ~agree[1][1:])).tolist()
    if agree[1][-2] and not (agree[1][-1] or agree[2][-1]):
        yield len(own) - 1


def _misses(own: list[Record], step: int) -> tuple[FloatArray, FloatArray]:
    """How far each record is from the one `step` later: in metres halfway, and in seconds."""
    toes = np.array([record.ephemeris.toe for record in own])
    halfway = (toes[:-step] + toes[step:]) / 2
    misses = _positions_m(own[:-step], halfway) - _positions_m(own[step:], halfway)
    return np.linalg.norm(misses, axis=1), toes[step:] - toes[:-step]


def _positions_m(records: list[Record], seconds: FloatArray) -> FloatArray:
    return positions_by_each_m([record[:2] for record in records], seconds)
