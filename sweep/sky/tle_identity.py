"""Which satellite each element set stands for.

A PRN in the name holds first, then the metadata by date, then the built-in table. A navigation
satellite that none of them numbers is left out. Any other object joins the system X.
"""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sweep.errors import InputError
from sweep.inputs.notes import listed, note
from sweep.sky.metadata import FOR_EVER, Assignment, Vehicle
from sweep.sky.time import GPS_EPOCH, format_time
from sweep.sky.tle import ElementSet
from sweep.sky.tle_names import (
    TABLE_DATE,
    built_in_vehicles,
    is_high,
    may_be_navigation,
    satellite_in_name,
)

_MOST_OTHERS = 999
_SAME_PLACE_M = 100e3
_SAME_TIME = np.timedelta64(7, "D")
_METADATA_FRESH = np.timedelta64(90, "D")


class Evidence(IntEnum):
    NONE = 0
    TABLE = 1
    METADATA = 2
    NAME = 3
    NAME_AND_METADATA = 4


@dataclass(frozen=True)
class Claim:
    """An element set, and the satellite that it stands for at each time."""

    elements: ElementSet
    assignments: tuple[Assignment, ...]
    evidence: Evidence

    @property
    def satellite(self) -> str | None:
        """At the epoch."""
        epoch = self.elements.epoch_utc
        return next((each.satellite for each in self.assignments if each.holds(epoch)), None)


def identified(
    sets: Iterable[ElementSet], vehicles: Iterable[Vehicle], systems: Collection[str]
) -> list[list[Claim]]:
    """For each object that has a number, its claims in the order of their epochs."""
    metadata = {each.catalogue_number: each for each in vehicles}
    table = {each.catalogue_number: each for each in built_in_vehicles()}
    navigation, others, unknown, retired = [], [], [], []
    for history in _histories(sets):
        latest = history[-1]
        vehicle = metadata.get(latest.catalogue_number) if is_high(latest) else None
        fallback = table.get(latest.catalogue_number) if is_high(latest) else None
        claims = _claims(history, vehicle, fallback)
        if any(claim.satellite for claim in claims):
            navigation.append(claims)
        elif claims:
            retired.append(str(latest))
        elif any(map(may_be_navigation, history)):
            unknown.append(str(latest))
        else:
            others.append(history)
    navigation = _without_rivals(navigation)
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
    """Each object's sets by epoch. Names tell objects apart where a generator gave one number."""
    by_number = defaultdict(list)
    for each in sorted(sets, key=lambda each: each.epoch_utc):
        by_number[each.catalogue_number].append(each)
    histories = []
    for number, history in sorted(by_number.items()):
        if not _is_in_two_places(history):
            histories.append(history)
            continue
        for _, group in itertools.groupby(sorted(history, key=str), key=str):
            histories.append(list(group))
            if _is_in_two_places(histories[-1]):
                raise InputError(
                    f"element sets of one epoch put the catalogue number {number} in two places. "
                    "Give each object its own number or name."
                )
    return histories


def _is_in_two_places(history: Sequence[ElementSet]) -> bool:
    now = np.zeros(1)
    return any(
        np.linalg.norm(one.teme_positions_m(now) - other.teme_positions_m(now)) > _SAME_PLACE_M
        for one, other in itertools.pairwise(history)
        if one.epoch_utc == other.epoch_utc
    )


def _claims(
    history: Sequence[ElementSet], vehicle: Vehicle | None, fallback: Vehicle | None
) -> list[Claim]:
    """One for each set, or none if nothing is known of the object."""
    named = {each: name for each in history if (name := satellite_in_name(each))}
    claims = []
    for each in history:
        if each in named or (named and not vehicle):
            nearest = each if each in named else _nearest(named, each.epoch_utc)
            claims.append(_by_name(each, named[nearest], vehicle or fallback, bool(vehicle)))
        elif vehicle:
            claims.append(Claim(each, vehicle.assignments, Evidence.METADATA))
        elif fallback:
            claims.append(Claim(each, fallback.assignments, Evidence.TABLE))
    return claims


def _nearest(sets: Iterable[ElementSet], epoch: np.datetime64) -> ElementSet:
    return min(sets, key=lambda each: abs(each.epoch_utc - epoch))


def _by_name(elements: ElementSet, satellite: str, known: Vehicle | None, given: bool) -> Claim:
    """The name holds, even against what is `known` from the table or from `given` metadata."""
    expected = known.satellite_at(elements.epoch_utc) if known else satellite
    if expected != satellite:
        note(
            f"{elements} is taken as {satellite}, by its name, but has {expected or 'no PRN'} in "
            f"the {'metadata' if given else 'built-in table'}."
        )
    if satellite[0] != "X" and not is_high(elements):
        note(f"{elements} is taken as {satellite}, by its name, though its orbit is too low.")
    evidence = Evidence.NAME_AND_METADATA if given and expected == satellite else Evidence.NAME
    return Claim(elements, _always(satellite), evidence)


def _always(satellite: str) -> tuple[Assignment]:
    return (Assignment(satellite, GPS_EPOCH, FOR_EVER),)


def _without_rivals(objects: list[list[Claim]]) -> list[list[Claim]]:
    """Of objects that claim one PRN in one week, only one with better evidence keeps it."""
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
                if apart < _SAME_TIME and rival.evidence >= claim.evidence:
                    beaten.add(claim)
                    note(
                        f"{claim.elements} is left out while {rival.elements} is {satellite} too. "
                        "Delete the wrong one, or correct its name."
                    )
    kept = ([claim for claim in claims if claim not in beaten] for claims in objects)
    return [claims for claims in kept if claims]


def _numbered(others: list[list[ElementSet]], named: list[list[Claim]]) -> list[list[Claim]]:
    """X01, X02 and so on, in the order of the catalogue, around any that names have taken."""
    taken = {claim.satellite for claims in named for claim in claims}
    free = [name for i in range(1, _MOST_OTHERS + 1) if (name := f"X{i:02d}") not in taken]
    if len(others) > len(free):
        raise InputError(
            f"the two-line elements hold {len(others):,} objects other than navigation satellites, "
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
    claims = [claim for each in objects for claim in each]
    tabled = {claim.satellite for claim in claims if claim.evidence is Evidence.TABLE}
    if names := sorted(filter(None, tabled)):
        note(f"Numbered by the built-in table of {TABLE_DATE}: {listed(names)}.", warn=False)
    if any(claim.satellite and claim.satellite[0] != "X" for claim in claims):
        note("Two-line elements say nothing of health: every satellite counts.", warn=False)
    for each in objects:
        if len(names := list(dict.fromkeys(filter(None, (c.satellite for c in each))))) > 1:
            note(f"{each[-1].elements} is {' and then '.join(names)}, never both at once.")


def _note_old_metadata(objects: list[list[Claim]], vehicles: Iterable[Vehicle]) -> None:
    starts = (each.start for vehicle in vehicles for each in vehicle.assignments)
    latest = max(starts, default=FOR_EVER)
    if any(
        claim.evidence is Evidence.METADATA and claim.elements.epoch_utc > latest + _METADATA_FRESH
        for claims in objects
        for claim in claims
    ):
        note(
            f"The metadata know no change of PRN after {format_time(latest)}, long before the "
            "elements. Satellites may have other numbers by now: use the latest file."
        )
