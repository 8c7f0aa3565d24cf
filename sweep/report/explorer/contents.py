"""This module packs the explorer's scripts and data into the page.

The scripts read an index as JSON, and the numbers as one run of bytes. The page's security policy
lets only those scripts run, by their hashes.
"""

import base64
import functools
import gzip
import hashlib
from collections import Counter
from collections.abc import Iterator
from importlib import metadata, resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from sweep.report.assumptions import outline_deg, presentation_of
from sweep.report.explorer.panels import (
    Block,
    KeptCells,
    Line,
    Panel,
    is_single,
    looks,
    panels_of,
    thin,
)
from sweep.results.figures import style
from sweep.results.figures.maps import coastlines
from sweep.results.kinds import CELL
from sweep.results.overview import Overview
from sweep.results.variants import value_label
from sweep.store.layout import Status

_OWN = ("formats.js", "data.js", "plots.js", "controls.js")


def explorer_of(view: Overview) -> dict[str, Any] | None:
    """Return what the template needs, or None while no cell is done."""
    if view.site is None:
        return None
    index, numbers = contents_of(view, view.site)
    folder = resources.files(__package__)
    script = '"use strict";\n' + "".join((folder / name).read_text("utf-8") for name in _OWN)
    library, library_hash, notice = _library()
    return {
        "index": index,
        "numbers": _packed(numbers),
        "library": library,
        "notice": notice,
        "script": script,
        "allowed": f"{_hash(script)} {library_hash}",
    }


@functools.cache
def _library() -> tuple[str, str, str]:
    """Return plotly.js packed, its hash, and the notice that its licence asks for."""
    wheel = metadata.distribution("plotly")
    source = Path(str(wheel.locate_file("plotly/package_data/plotly.min.js"))).read_text("utf-8")
    heading = source.partition("*/")[0].splitlines()[1:]
    notice = " ".join(line.strip("* .") + "." for line in heading)
    return _packed(source.encode()), _hash(source), notice


def _packed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, compresslevel=6, mtime=0)).decode()


def _hash(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


Json = dict[str, Any]

_AS_THEY_ARE = ("title", "group", "fault", "units", "scale", "along", "infinity")
_MOST_REASONS = 300
_SEE_THE_STORE = "The store's cells/reason has a remark on it."
_STATES = {
    Status.DONE: "",
    Status.PENDING: "This case is not computed yet.",
    Status.FAILED: "This case failed.",
    Status.NOT_APPLICABLE: "This case has no answer.",
}


class PackedArrays:
    """This joins arrays. Each has all its first bytes, then all its second, to compress well."""

    def __init__(self) -> None:
        self.content = bytearray()

    def add(self, values: NDArray[Any], single: bool = True) -> Json:
        """Append an array in single or double precision, and return where it lies."""
        width = 4 if single else 8
        where = {"start": len(self.content), "width": width, "shape": values.shape}
        flat = np.ascontiguousarray(values, dtype=f"<f{width}").ravel()
        self.content += flat.view(np.uint8).reshape(-1, width).T.tobytes()
        return where


def contents_of(view: Overview, site: dict[str, int]) -> tuple[Json, bytes]:
    """Return the index and the numbers. The index's `notes` say what the page leaves out."""
    results = view.results
    model = str(view.site_group("cells")["model"].item())
    chosen = thin(view, panels_of(view), model, site)
    numbers = PackedArrays()
    locations, times = chosen.cells
    cells = results["cells"].sel(model=chosen.models).isel(location=locations, time=times)
    location_of = {stored: kept for kept, stored in enumerate(locations)}
    time_of = {stored: kept for kept, stored in enumerate(times)}
    panels = [_panel(view, panel, chosen, numbers) for panel in chosen.panels]
    moments = np.datetime_as_string(cells["time"].to_numpy(), unit="ms").tolist()
    index = {
        "notes": chosen.notes,
        "axes": list(results.axes),
        "models": [_model(view, label) for label in chosen.models],
        "locations": cells["location"].to_numpy().tolist(),
        "times": [each.removesuffix(".000").replace("T", " ") for each in moments],
        "timeless": bool(results.study["skies"]),
        "curveSites": [
            [location_of[location], time_of[time]]
            for block in chosen.curves
            for location in block[0]
            for time in block[1]
        ],
        "start": {
            "model": chosen.models.index(model),
            "location": location_of[site["location"]],
            "time": time_of[site["time"]],
            "alpha": value_label(view.alpha),
        },
        "panels": [panel for panel in panels if panel["models"]],
        "map": _map(cells, numbers),
        "sky": _sky(view, chosen.cells, numbers),
        "faulted": list(_faulted(view, chosen, numbers)),
        **_reasons(cells, numbers),
    }
    return index, bytes(numbers.content)


def _model(view: Overview, label: str) -> Json:
    keys = view.results.models[label]
    return {
        "label": label,
        "name": view.results.variants["model"][label],
        "point": [value_label(keys[axis]) for axis in view.results.axes],
        "systems": "".join(part[0] for part in keys["signals"].split()),
        "mask": keys["mask_deg"],
    }


def _panel(view: Overview, panel: Panel, chosen: KeptCells, numbers: PackedArrays) -> Json:
    """Pack a panel's arrays along (model, site, *dims), where a site is a location at a time."""
    own = set(panel.template.indexes["model"])
    models = [label for label in chosen.models if label in own]
    blocks = [chosen.cells] if panel.along is None else chosen.curves
    own_looks = presentation_of(view.results).looks
    lines = []
    for line, look in zip(panel.lines, looks(panel, own_looks), strict=True) if models else ():
        parts = [_read(view, panel, line, models, block) for block in blocks]
        arrays = {
            role: numbers.add(np.concatenate([part[role] for part in parts], 1), is_single(array))
            for role, array in line.arrays.items()
        }
        lines.append({"name": line.name, "meaning": line.meaning, **look, **arrays})
    return {
        **{key: getattr(panel, key) for key in _AS_THEY_ARE},
        "note": panel.note + " Each value is that of the worst satellite." * panel.worst,
        "models": [place for place, label in enumerate(chosen.models) if label in own],
        "dims": [_dimension(panel.template[dim]) for dim in panel.own_dims],
        "lines": lines,
    }


def _read(
    view: Overview, panel: Panel, line: Line, models: list[str], block: Block
) -> dict[str, NDArray[Any]]:
    def part(array: xr.DataArray) -> xr.DataArray:
        array = array.sel(model=models).isel(location=block[0], time=block[1])
        return array.reset_coords(drop=True).compute()

    done = part(view.results.done)
    arrays = xr.Dataset({role: part(array) for role, array in line.arrays.items()})
    (arrays,) = xr.broadcast(arrays.astype(float).where(done))
    if panel.worst:
        arrays = arrays.isel(satellite=arrays["value"].fillna(-np.inf).argmax("satellite"))
    ordered = {role: arrays[role].transpose(*CELL, *panel.own_dims) for role in line.arrays}
    return {
        role: array.to_numpy().reshape(len(models), -1, *array.shape[len(CELL) :])
        for role, array in ordered.items()
    }


def _dimension(labels: xr.DataArray) -> Json:
    values = labels.to_numpy()
    numeric = values.dtype.kind in "iuf" and bool(np.isfinite(values).all())
    title = style.axis_label(labels).replace(r"\$", "$")
    return {
        "name": labels.name,
        "title": "False-alarm rate α" if labels.name == "alpha" else title,
        "labels": [value_label(each) for each in values.tolist()],
        "numbers": values.tolist() if numeric else None,
    }


def _map(cells: xr.Dataset, numbers: PackedArrays) -> Json | None:
    if "latitude_deg" not in cells.coords or cells.sizes["location"] == 1:
        return None
    gap = np.full((1, 2), np.nan)
    coast = np.concatenate([part for line in coastlines() for part in (line, gap)])
    return {
        "north": numbers.add(cells["latitude_deg"].to_numpy()),
        "east": numbers.add((cells["longitude_deg"].to_numpy() + 180) % 360 - 180),
        "coastEast": numbers.add(coast[:, 0]),
        "coastNorth": numbers.add(coast[:, 1]),
    }


def _sky(view: Overview, block: Block, numbers: PackedArrays) -> Json:
    skies = view.results["skies"].isel(location=block[0], time=block[1])
    horizons: dict[bytes, Json] = {}
    of_location = []
    for location in skies["location"].to_numpy().tolist():
        outline = outline_deg(view.results.study, location)
        if outline and outline[1].tobytes() not in horizons:
            horizons[outline[1].tobytes()] = numbers.add(outline[1][::2])
        of_location.append(horizons[outline[1].tobytes()] if outline else None)
    return {
        "satellites": skies["satellite"].to_numpy().tolist(),
        "azimuth": numbers.add(skies["azimuth_deg"].to_numpy()),
        "elevation": numbers.add(skies["elevation_deg"].to_numpy()),
        "horizons": of_location,
    }


def _faulted(view: Overview, chosen: KeptCells, numbers: PackedArrays) -> Iterator[Json]:
    """Yield the faulted satellites of each cell, as indices in a list, for each fault."""
    for fault in view.results.faults:
        named = view.results[fault].get("faulted_satellite")
        if named is None or named.dims != CELL:
            continue
        if models := [label for label in chosen.models if label in named.indexes["model"]]:
            part = named.sel(model=models).isel(location=chosen.cells[0], time=chosen.cells[1])
            places, names = pd.factorize(part.to_numpy().astype(object).ravel())
            yield {
                "fault": fault,
                "models": [chosen.models.index(label) for label in models],
                "names": names.tolist(),
                "places": numbers.add(places.reshape(part.shape)),
            }


def _reasons(cells: xr.Dataset, numbers: PackedArrays) -> Json:
    """Return the text on each cell, as an index in a list of texts."""
    status = cells["status"].to_numpy()
    states = [_STATES[Status(each)] for each in status.ravel().tolist()]
    reasons = cells["reason"].to_numpy().ravel().tolist()
    texts = [
        f"{state} {reason[:1].upper()}{reason[1:]}".strip() if state else reason
        for state, reason in zip(states, reasons, strict=True)
    ]
    common = dict(Counter(texts).most_common(_MOST_REASONS))
    kept = [
        text if text in common or not text else f"{state} {_SEE_THE_STORE}".strip()
        for state, text in zip(states, texts, strict=True)
    ]
    places, distinct = pd.factorize(np.array(kept, dtype=object))
    return {"reasons": distinct.tolist(), "reason": numbers.add(places.reshape(status.shape))}
