"""This module decides which arrays the explorer plots together, and which cells fit the page.

The panels follow from the arrays' kinds. If a store is too large, its times are thinned first, then
its places, and its models last.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr

from sweep.inputs.notes import some_of
from sweep.results.figures import style
from sweep.results.formats import stated
from sweep.results.kinds import CELL, POWERS, Kind
from sweep.results.overview import Overview
from sweep.results.reading import is_probability, result_groups, size_dims

Scale = Literal["number", "probability", "risk"]

_OF_CELLS = ("success_rate", "satellite_count", "adop")
_SIZES = (Kind.RELIABILITY, Kind.IDENTIFIABLE)
_COMPARED = ("practice", "scheme")
_MOST_CHOICES = 12
_TITLES: dict[Kind | None, str] = {
    **dict.fromkeys(POWERS, "Chance of detection"),
    Kind.RISK: "Risk",
    Kind.IDENTIFICATION: "Chance of each outcome",
    Kind.RELIABILITY: "Size",
    Kind.IDENTIFIABLE: "Identifiable size",
    **dict.fromkeys([Kind.POSITIONING, Kind.CONVERGENCE], "Standard deviation"),
}
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")
_DASH_OF_LINESTYLE = {"-": "solid", "--": "dash", ":": "dot", "-.": "dashdot"}
_DETECTOR_DASHES = {"af": "dash", "ak": "dot", "ar_first": "dot", "combined": "longdash"}
_DETECTOR_DASHES |= {"par": "dashdot", "parn": "dashdot"}


@dataclass(frozen=True)
class Line:
    """A line's arrays lie along (model, location, time, ...), and may not be read yet."""

    name: str
    meaning: str
    arrays: dict[str, xr.DataArray]
    """It holds the `value`, and its standard `error` and `upper` bound if the store has them."""


@dataclass(frozen=True)
class Panel:
    """A panel holds lines with the same dimensions and units."""

    title: str
    group: str
    fault: str | None
    units: str
    scale: Scale
    lines: list[Line]
    along: str | None = None
    """A curve runs along this dimension. Without one, values are mapped and set against time."""
    worst: bool = False
    """If it is true, only the satellite with the largest value is shown."""
    note: str = ""
    infinity: str = "infinite"
    """These words stand for an infinite value."""

    @property
    def template(self) -> xr.DataArray:
        return self.lines[0].arrays["value"]

    @property
    def own_dims(self) -> list[str]:
        dropped = (*CELL, *["satellite"] * self.worst)
        return [str(dim) for dim in self.template.dims if dim not in dropped]


def panels_of(view: Overview) -> list[Panel]:
    """Return all panels. Of the mapped ones, those in metres come first, as the main results."""
    results = view.results
    found = list(_read_off(view))
    others = [group for group in result_groups(results.tree) if group not in results.faults]
    for group in (*results.faults, *others):
        found += _group_panels(view, group)
    cells = results["cells"]
    found += [_panel("cells", cells, [name], None, None) for name in _OF_CELLS if name in cells]

    return sorted(found, key=lambda panel: panel.along is None and panel.units != "m")


def looks(panel: Panel, of_analysis: style.Looks) -> Iterator[dict[str, str]]:
    """Yield each line's label, colour and dash. They agree with the figures' where they can."""
    taken = set()
    for index, line in enumerate(panel.lines):
        stem = line.name.removesuffix("_m")
        first = stem.partition("_")[0]
        colour = style.DETECTOR_COLOURS.get(first, style.series(index)["color"])
        dash = _DETECTOR_DASHES.get(stem, _DETECTOR_DASHES.get(first, "solid"))
        if own := of_analysis.get(stem):
            colour, dash = own["color"], _DASH_OF_LINESTYLE[own.get("linestyle", "-")]
        dash = next((each for each in (dash, *_DASHES) if (colour, each) not in taken), dash)
        taken.add((colour, dash))
        yield {"label": _label(stem), "colour": colour, "dash": dash}


def _label(name: str) -> str:
    def spelt(word: str) -> str:
        if word in style.DETECTOR_COLOURS:
            return style.detector_label(word)
        return word.upper() if word in ("mdb", "mib") else word

    return " ".join(map(spelt, name.split("_")))


def _read_off(view: Overview) -> Iterator[Panel]:
    """Yield the detectable sizes of the faults for which the store has only the curves."""
    results = view.results
    for fault, sizes in view.sizes.items() if results.has_powers else ():
        if view.has_stored_sizes(fault):
            continue
        title = f"Size detected with {stated(view.power)} power"
        lines = []
        for name in results.detectors:
            values = sizes[name].astype("float32")
            lines.append(Line(name, f"{title} by {style.detector_label(name)}", {"value": values}))
        tried = abs(results[fault]["size_m"])
        least, most = (f"{float(end):g} m" for end in (tried.min(), tried.max()))
        yield Panel(
            "Detectable size",
            fault,
            fault,
            "m",
            "number",
            lines,
            worst="satellite" in sizes.dims,
            note=f"These sizes are read off the curves, which run from {least} to {most}.",
            infinity=f"over {most}",
        )


def _group_panels(view: Overview, name: str) -> Iterator[Panel]:
    results = view.results
    group = results[name]
    kinds = results.declared[name]
    order = {each: place for place, each in enumerate(results.detectors)}
    together: dict[tuple[object, ...], list[str]] = {}

    def rank(name: str) -> tuple[int, bool, bool, str]:
        detector = order.get(name, order.get(name.partition("_")[0], len(order)))
        return detector, name.startswith("fix_first"), "mdb" not in name, name.removesuffix("_m")

    for each in sorted(_estimates(group), key=rank):
        array = group[each]
        units = array.attrs.get("units")
        shares = _curve_dim(array) or (each in kinds and units == "m")
        shares = shares and not set(_COMPARED) & set(array.dims)
        key = (kinds.get(each), array.dims, units) if shares else (each,)
        together.setdefault(key, []).append(each)
    fault = name if name in results.faults else None
    for names in sorted(together.values(), key=lambda names: names[0] not in kinds):
        kind = kinds.get(names[0])
        panel = _panel(name, group, names, kind, fault)
        if kind in _SIZES and panel.along is None and "satellite" in panel.template.dims:
            yield replace(panel, worst=True)
            yield replace(panel, along="satellite")
        else:
            yield panel


def _estimates(group: xr.Dataset) -> list[str]:
    """Return the names of a group's numeric arrays, without their errors and bounds."""
    names = [str(name) for name, array in group.data_vars.items() if array.dtype.kind in "biuf"]
    beside = {f"{name}{end}" for name in names for end in ("_se", "_upper")}
    # A bound of its own has no standard error beside it, as `adop_upper` may be beside `adop`.
    beside -= {f"{name}_upper" for name in names if f"{name}_se" not in names}
    return [name for name in names if name not in beside]


def _curve_dim(array: xr.DataArray) -> str | None:
    """Return a dimension with too many numbers for a menu, or else a fault's first size."""
    own = [str(dim) for dim in array.dims[len(CELL) :] if dim not in ("alpha", "seed")]
    long = [d for d in own if array[d].dtype.kind in "iuf" and array.sizes[d] > _MOST_CHOICES]
    sizes = sorted(size_dims(array), key=lambda dim: array.sizes[dim] == 1)
    others = [dim for dim in long if dim not in sizes]
    return max(others, key=array.sizes.__getitem__, default=sizes[0] if sizes else None)


def _panel(
    name: str, group: xr.Dataset, names: list[str], kind: Kind | None, fault: str | None
) -> Panel:
    first = group[names[0]]
    lines = [_line(group, each) for each in names]
    ends = {each.rpartition("_")[2] for each in names} - {"m"}
    title = _TITLES.get(kind, ends.pop().capitalize() if len(ends) == 1 else "Value")
    if len(names) == 1 and kind not in POWERS:
        title = lines[0].meaning
    for dim in _COMPARED:
        if dim in first.dims and first.sizes[dim] <= _MOST_CHOICES and len(lines) == 1:
            lines = [
                Line(
                    str(label),
                    f"{title}: {_label(str(label))}",
                    {role: each.isel({dim: place}) for role, each in lines[0].arrays.items()},
                )
                for place, label in enumerate(first[dim].to_numpy())
            ]
    scale: Scale = "number"
    if is_probability(names[0], kind):
        scale = "risk" if kind == Kind.RISK else "probability"
    units = str(first.attrs.get("units", "1"))
    return Panel(title, name, fault, units * (units != "1"), scale, lines, _curve_dim(first))


def _line(group: xr.Dataset, name: str) -> Line:
    arrays = {"value": group[name]}
    if f"{name}_se" in group:
        for role, other in (("error", f"{name}_se"), ("upper", f"{name}_upper")):
            if other in group and set(group[other].dims) <= set(group[name].dims):
                arrays[role] = group[other]
    meaning = str(group[name].attrs.get("long_name", name))
    return Line(name, meaning[:1].upper() + meaning[1:], arrays)


def bytes_per_cell(panel: Panel) -> int:
    count = math.prod(panel.template.sizes[dim] for dim in panel.own_dims)
    arrays = [array for line in panel.lines for array in line.arrays.values()]
    return count * sum(4 if is_single(array) else 8 for array in arrays)


def is_single(array: xr.DataArray) -> bool:
    """Return whether single precision holds the array exactly."""
    return array.dtype.itemsize <= (4 if array.dtype.kind == "f" else 2)


VALUE_BYTES = 2_000_000
"""The skies and the mapped values may take this much room before they are compressed."""

CURVE_BYTES = 4_500_000

_LABEL_BYTES = 4
_ANGLE_BYTES = 8
_FEWEST_TIMES = 4
_MOST_LOCATIONS = 5000
_MOST_TIMES = 3000
_MOST_MODELS = 2000
_HOME_SHARE = 3

Block = tuple[list[int], list[int]]
"""A block holds the store's indices of some locations and some times."""


@dataclass(frozen=True)
class KeptCells:
    panels: list[Panel]
    models: list[str]
    cells: Block
    curves: list[Block]
    """These blocks of the `cells` also have their curves in the page."""
    notes: list[str]
    """The notes say what is left out."""


def thin(view: Overview, panels: list[Panel], model: str, site: dict[str, int]) -> KeptCells:
    """Choose what fits in the page. The model and site at which it opens are always kept."""
    large = [p for p in panels if bytes_per_cell(p) > _room(p) / len(panels)]
    panels = [p for p in panels if not any(p is each for each in large)]
    labels = list(view.results.models)
    faults = view.results.faults
    satellites = view.results["skies"].sizes["satellite"]

    def costs(models: list[str]) -> tuple[int, int]:
        """Return the bytes of the values and of the curves, at one place and time."""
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
    return KeptCells(panels, models, kept, blocks, notes)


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
    """Choose `count` evenly spaced places, with the needed one instead of its nearest."""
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
