"""From a session's series to those that hold nothing but noise."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.notes import note
from sweep.noise import ambiguities, rover
from sweep.noise.likelihood import Fit, fit
from sweep.noise.normals import Equations
from sweep.noise.reading import FEWEST_EPOCHS, STAND_STILL, Session
from sweep.noise.screening import Steps, in_arcs, steps_of, without_outliers
from sweep.noise.series import Series, sizes

LONGEST_BASELINE_M = 10_000.0

_LEAST_REDUNDANCY = 25
# Half a wavelength is then under three sigmas for most satellites, and slips cannot be told.
_NOISIEST_STEP_CYCLES = 0.2


@dataclass(frozen=True, eq=False)
class Prepared:
    rover_m: FloatArray
    first_fit: Fit
    """To the series that are kept, under the sine law."""
    offered: dict[str, int]
    """How many rows each series had before it was screened."""
    jumps: dict[str, int]


def prepare(session: Session, base_m: FloatArray, mask_deg: float) -> Prepared:
    """Screens twice, as the code's position may be metres off, which makes the phases drift."""
    above = [each.where(each.elevation_deg >= max(mask_deg, 0.5)) for each in session.series]
    offered = _enough([each.where(sizes(each.clocks) > 1) for each in above], session)
    rover_m = rover.code_position([each for each in offered if each.kind == "code"], base_m)
    _check_length(float(np.linalg.norm(rover_m - base_m)))
    floating = None
    for _ in range(2):
        steps = {each.name: steps_of(each.seen_from(rover_m)) for each in offered}
        _check_steps(list(steps.values()), session)
        cut = _enough([_first_screening(each) for each in steps.values()], session)
        floating = _fitted(cut, floating)
        rover_m = rover_m + floating.position()[0]
    assert floating is not None
    fixed = _fitted(ambiguities.fixed(floating), floating)
    rover_m = rover_m - floating.position()[0] + fixed.position()[0]
    placed = (each.series.seen_from(rover_m) for each in fixed.equations)
    kept = _enough([without_outliers(each, steps[each.name]) for each in placed], session)
    return Prepared(
        rover_m,
        _fitted(kept, fixed),
        {each.name: len(each) for each in offered},
        {name: int((each.known & each.are_large).sum()) for name, each in steps.items()},
    )


def _first_screening(steps: Steps) -> Series:
    series = in_arcs(steps)
    return without_outliers(series, steps) if series.kind == "code" else series


def _fitted(series: Sequence[Series], earlier: Fit | None) -> Fit:
    names = [each.name for each in series]
    if earlier and names != [each.series.name for each in earlier.equations]:
        earlier = None
    return fit([Equations(each) for each in series], "sine", earlier)


def _enough(series: Sequence[Series], session: Session) -> list[Series]:
    """A signal stays only if both its code and its phase have enough."""
    lacking = dict.fromkeys(_lacking(series))
    kept = [each for each in series if each.signal not in lacking]
    needs = (
        f"{FEWEST_EPOCHS} epochs with two satellites above the mask, and {_LEAST_REDUNDANCY} "
        "double differences in unbroken arcs"
    )
    if not kept:
        raise InputError(
            f"too little data in the {len(session.seconds):,} common epochs: no signal has {needs}."
        )
    for signal in lacking:
        note(f"{signal} is left out: it does not have {needs}.")
    return kept


def _lacking(series: Sequence[Series]) -> Iterator[str]:
    for each in series:
        redundancy = each.differences - len(np.unique(each.ambiguities))
        if len(np.unique(each.epochs)) < FEWEST_EPOCHS or redundancy < _LEAST_REDUNDANCY:
            yield each.signal


def _check_length(length_m: float) -> None:
    if length_m > LONGEST_BASELINE_M:
        raise InputError(
            f"the baseline is {length_m / 1000:,.1f} km long, so the atmosphere would pass for "
            f"noise. The limit is {LONGEST_BASELINE_M / 1000:g} km, and a few metres are best."
        )


def _check_steps(steps: Sequence[Steps], session: Session) -> None:
    for each in steps:
        if each.is_silent:
            raise InputError(
                f"{each.series.name} does not differ between the files by any noise. "
                "Are rover and base the same receiver?"
            )
    phases = [each for each in steps if each.series.kind == "phase" and each.known.any()]
    if move := rover.first_move(phases, len(session.seconds)):
        epoch, metres = move
        raise InputError(
            f"the rover moves: by {metres:.2f} m up to {session.time(epoch)}. {STAND_STILL}"
        )
    for each in phases:
        usual_m = float(np.median(each.sigmas_m[each.known]))
        if usual_m > _NOISIEST_STEP_CYCLES * each.series.wavelength_m:
            raise InputError(
                f"the rover moves, or its phase slips all the time: {each.series.name} changes by "
                f"some {usual_m:.2f} m from epoch to epoch. {STAND_STILL}"
            )
