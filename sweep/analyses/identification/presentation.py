"""Correct and wrong identification against the size of each fault, at one place and time."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.results.kinds import Kind
from sweep.results.figures import layout, style
from sweep.results.figures.layout import Entry
from sweep.analyses.identification.tables import declared
from sweep.results.overview import Overview

_RIGHT, _WRONG = "#332288", "#E69F00"
_LINES: dict[str, dict[str, Any]] = {
    "detected": style.detector_line("ar", "detected by AR") | {"linewidth": 3, "alpha": 0.5},
    "correct": {"color": _RIGHT, "label": "correct"},
    "wrong": {"color": _WRONG, "label": "wrong"},
    "fix_first_correct": {"color": _RIGHT, "linestyle": "--", "label": "correct, fixing first"},
    "fix_first_wrong": {"color": _WRONG, "linestyle": "--", "label": "wrong, fixing first"},
}


def identification_figures(view: Overview) -> Iterator[Entry]:
    groups = declared(view.results, Kind.IDENTIFICATION)
    panels = [panel for group in groups.items() if (panel := _panel(view, *group))]
    panels = panels[: layout.MOST_PANELS]
    caption = (
        f"Identification at {view.site_name}, for α = {view.alpha:g}, with two standard errors. "
        "Solid lines resolve the ambiguities under each alternative. Naming a group that holds the "
        "true fault is correct. A dot marks the minimal identifiable bias."
    )
    if len(panels) < len(groups):
        caption += f" It shows {len(panels)} of {len(groups)} faults."
    caption += " `--model` chooses another model." * (len(view.results.models) > 1)
    if panels:
        yield Entry("identification", caption, partial(_draw, panels, view.results.study["power"]))


def _panel(view: Overview, fault: str, names: list[str]) -> xr.Dataset | None:
    """The curves of the first model and satellite that have them."""
    curves = view.results[fault].isel(view.site).sel(alpha=view.alpha).load()
    present = curves[names[0]].notnull().any("size_m")
    if view.model is not None:
        present &= curves["model"] == view.model
    if not present.any():
        return None
    curves = curves.isel(present.argmax(present.dims)).sortby("size_m")
    where = [curves[key].item() for key in ("satellite", "faulted_satellite") if key in curves]
    title = [style.fault_label(fault) + "".join(f" on {each}" for each in where if each != "all")]
    title += [f"model {style.literal(curves['model'].item())}"] * (len(view.results.models) > 1)
    if others := curves["grouped_with"].item():
        count = others.count(", ") + 1
        title.append(f"group: {style.fault_label(others) if count < 3 else f'{count} others'}")
    return curves.assign_attrs(title="\n".join(title), names=names)


def _draw(panels: list[xr.Dataset], power: float, figure: Figure) -> None:
    axes = layout.grid(figure, len(panels))
    for ax, curves in zip(axes, panels, strict=True):
        _plot(curves, power, ax)
    layout.legend_above(figure, axes[0], 5 if len(axes) > 1 else 2)


def _plot(curves: xr.Dataset, power: float, ax: Axes) -> None:
    sizes = curves["size_m"].to_numpy()
    for name in sorted(curves.attrs["names"], key=lambda name: name != "detected"):
        values = 100 * curves[name].to_numpy()
        look = _LINES[name]
        ax.plot(sizes, values, marker="_" * (len(sizes) == 1), **look)
        band = 200 * curves[f"{name}_se"].to_numpy()
        ax.fill_between(sizes, values - band, values + band, color=look["color"], alpha=0.2, lw=0)
    if sizes[0] <= curves["mib_m"] <= sizes[-1]:
        ax.plot(curves["mib_m"], 100 * power, "o", color=_RIGHT, markersize=4)
    ax.set(ylim=(-2, 102), title=curves.attrs["title"])
    style.finish(ax, "Size (m)", "Probability (%)")
