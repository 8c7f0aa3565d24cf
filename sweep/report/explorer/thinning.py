"""Which cells fit in the page. Times are thinned first, then places, and models last."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sweep.inputs.notes import some_of
from sweep.report.explorer.panels import Panel, bytes_per_cell
from sweep.results.overview import Overview

VALUE_BYTES = 2_000_000
"""The room for the skies and the mapped values, before they are compressed."""

CURVE_BYTES = 4_500_000

_LABEL_BYTES = 4
_ANGLE_BYTES = 8
_FEWEST_TIMES = 4
_MOST_LOCATIONS = 5000
_MOST_TIMES = 3000
_MOST_MODELS = 2000
_HOME_SHARE = 3

Block = tuple[list[int], list[int]]
"""Some locations at some times, by their places in the store."""


@dataclass(frozen=True)
class Kept:
    panels: list[Panel]
    models: list[str]
    cells: Block
    curves: list[Block]
    """Those of the `cells` that also have their curves in the page."""
    notes: list[str]
    """What is left out."""


def thin(view: Overview, panels: list[Panel], model: str, site: dict[str, int]) -> Kept:
    """The model and site at which the page opens are always kept."""
    large = [p for p in panels if bytes_per_cell(p) > _room(p) / len(panels)]
    panels = [p for p in panels if not any(p is each for each in large)]
    labels = list(view.results.models)
    faults = view.results.faults
    satellites = view.results["skies"].sizes["satellite"]

    def costs(models: list[str]) -> tuple[int, int]:
        """Of the values and of the curves, at one place and time."""
        values = _ANGLE_BYTES * satellites + _LABEL_BYTES * len(models) * (1 + len(faults))
        curves = 0
        for panel in panels:
            cost = bytes_per_cell(panel) * int(panel.template.indexes["model"].isin(models).sum())
            values += cost * (panel.along is None)
            curves += cost * (panel.along is not None)
        return values, max(curves, 1)

    count = min(len(labels), _MOST_MODELS)
    while True:
        models = [labels[i] for i in _spread(list(range(len(labels))), count, labels.index(model))]
        values, curves = costs(models)
        if count == 1 or (values <= VALUE_BYTES and curves <= CURVE_BYTES):
            break
        count = count * 3 // 4

    cells = view.results.cells
    whole = (list(range(cells.sizes["location"])), np.argsort(cells["time"].to_numpy()).tolist())
    kept = _thinned(whole, VALUE_BYTES // values, site)
    room = CURVE_BYTES // curves
    blocks = [kept]
    if _count(kept) > room:
        home = _thinned(([site["location"]], kept[1]), room // _HOME_SHARE, site)
        blocks = [_thinned(kept, room - _count(home), site), home]
    notes = list(_left_out(view, whole, kept, blocks))
    if len(models) < len(labels):
        notes.append(
            f"The plots have {len(models):,} of the {len(labels):,} models. `--model` keeps "
            "the one that it names."
        )
    if large:
        names = [" of ".join(filter(None, [panel.title, panel.fault])) for panel in large]
        notes.append(f"These have too many values for a page, and are left out: {some_of(names)}.")
    return Kept(panels, models, kept, blocks, notes)


def _room(panel: Panel) -> int:
    return VALUE_BYTES if panel.along is None else CURVE_BYTES


def _count(block: Block) -> int:
    return len(block[0]) * len(block[1])


def _thinned(block: Block, room: int, site: dict[str, int]) -> Block:
    locations, times = block
    room = max(room, 1)
    time_count = max(room // len(locations), min(_FEWEST_TIMES, room))
    times = _spread(times, min(time_count, _MOST_TIMES), site["time"])
    return _spread(locations, min(room // len(times), _MOST_LOCATIONS), site["location"]), times


def _spread(places: list[int], count: int, needed: int) -> list[int]:
    """So many, evenly spaced, with the needed one in place of its nearest."""
    if count >= len(places):
        return places
    chosen = np.arange(count) * len(places) // count
    own = places.index(needed)
    chosen[np.abs(chosen - own).argmin()] = own
    return [places[i] for i in chosen]


def _left_out(view: Overview, whole: Block, kept: Block, blocks: list[Block]) -> Iterator[str]:
    def extent(block: Block) -> str:
        places, times = (
            f"{len(part):,} of the {len(full):,} {noun}s" if part != full else f"every {noun}"
            for part, full, noun in zip(block, whole, ("place", "time"), strict=True)
        )
        return f"{places} at {times}"

    if kept != whole:
        yield f"To stay small, the page plots {extent(kept)}."
    if blocks != [kept]:
        yield (
            f"To stay small, the page has the curves of {extent(blocks[0])}, and those of "
            f"{view.site_location} at {len(blocks[1][1]):,} times. `--location` gives that to "
            "another place."
        )
