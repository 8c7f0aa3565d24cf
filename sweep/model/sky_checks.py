"""A user's sky is checked against the model, with notes where the two do not suit each other."""

import itertools
from collections.abc import Sequence

from sweep.inputs.notes import in_radians, listed, note, warn_once
from sweep.model.observations import Model, of_one_epoch, white_noise_caveat
from sweep.model.rows import Constellation, constellations, constellations_in, fewest_senders
from sweep.orbits.satellites import SYSTEM_NAMES
from sweep.sky.signals import parse_signals
from sweep.sky.sky import Sky
from sweep.table import Tabular

_USUAL_MASK_DEG = 10.0
# An open sky seldom has no satellite in a band of this height.
_UNLIKELY_GAP_DEG = 10.0
_MOST_SKIES_TRIED = 30


def sky_for(table: Tabular, model: Model, over_time: bool = False) -> Sky:
    """Return the sky in a table, with a note if its epochs or its mask do not suit the model.

    Parameters
    ----------
    over_time
        It is true if the question is also about more epochs than the model's own.
    """
    if not over_time:
        warn_once(model, of_one_epoch(model))
    sky = Sky.from_frame(table)
    if sky.later and model.interval_s is None:
        note("The model has no interval_s, so only the sky's first epoch is used.")
    if not sky.later and model.interval_s is not None and (over_time or model.epochs > 1):
        note("The sky is of one moment, so the satellites stand still in spite of interval_s.")
    if model.mask_deg and not in_radians("mask_deg", model.mask_deg):  # That has its own warning.
        note_idle_mask("The sky", table, model.mask_deg)
    note_missing_epochs("The sky", table)
    note_white_noise(model, model.epochs)
    return sky


def note_white_noise(model: Model, epochs: float) -> None:
    """Note that white noise promises too much, if a result rests on several epochs."""
    if epochs > 1 and (caveat := white_noise_caveat(model)):
        note(caveat, warn=False)


def note_idle_mask(place: str, table: Tabular, mask_deg: float) -> None:
    """Warn if a sky was cut above this mask, so that satellites are missing.

    A table from `sky_at` knows its own mask. In any other, the lowest satellite is the only sign.
    """
    lowest_deg = min(_column(table, "elevation_deg"), default=mask_deg)
    cut_deg = table.attrs.get("mask_deg")
    if cut_deg is not None and cut_deg <= lowest_deg:
        if mask_deg < cut_deg:
            note(
                f"{place} was cut at {cut_deg:g}°, so mask_deg = {mask_deg:g} cannot act: the "
                f"results are those of {cut_deg:g}°. Give sky_at mask_deg={mask_deg:g} too."
            )
    elif mask_deg < _USUAL_MASK_DEG <= lowest_deg or mask_deg + _UNLIKELY_GAP_DEG <= lowest_deg:
        note(
            f"{place} has no satellite below {lowest_deg:.1f}°, so mask_deg = {mask_deg:g} has no "
            f"effect. If it was cut higher, as `sweep sky` and sky_at do at {_USUAL_MASK_DEG:g}° "
            "by default, satellites are missing: make it again with this mask."
        )


def note_missing_epochs(place: str, table: Tabular) -> None:
    """Warn of the gaps in a table's times, which `Sky` takes as outages."""
    times_s = sorted({round(each, 6) for each in _column(table, "elapsed_s")})
    steps_s = [later - earlier for earlier, later in itertools.pairwise(times_s)]
    ends = [f"{t:g}" for t in times_s[:1] if t] + [
        f"{time_s:g}"
        for time_s, step_s in zip(times_s[1:], steps_s, strict=True)
        if step_s > 1.01 * min(steps_s)
    ]
    if ends:
        note(
            f"{place} skips epochs before elapsed_s = {listed(ends)}. They are taken as outages, "
            "with no satellite in view."
        )


def _column(table: Tabular, name: str) -> list[float]:
    return [float(each) for key, column in table.items() if key == name for each in column]


def in_use(sky: Sky, model: Model) -> list[Constellation]:
    """Return `constellations`, with a note for each system or signal of which nothing is left."""
    used = constellations(sky, model)
    _note_unused(used, model)
    return used


def note_unused_signals(skies: Sequence[Sky], model: Model) -> None:
    """Give the notes of `in_use` for a long run of skies, of which some are sampled."""
    _note_unused(constellations_in(skies[:: 1 + len(skies) // _MOST_SKIES_TRIED], model), model)


def _note_unused(used: Sequence[Constellation], model: Model) -> None:
    for system in sorted(parse_signals(model.signals).keys() - {part.system for part in used}):
        note(f"The sky has too few {SYSTEM_NAMES[system]} satellites, so none is used.")
    for part in used:
        for signal in part.signals:
            if max(len(each.sending(signal)) for each in part.skies) < fewest_senders(model):
                note(f"Too few satellites send {part.system}:{signal}, so it is not used.")
