"""Figures of results that are one number, or a few, for each cell."""

import re
from collections.abc import Iterator

import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sweep.engine.layout import CELL
from sweep.report.figures import maps, style
from sweep.report.reading import Results

_MOST_LINES = 12


def _worst_in_cell(
    results: Results, group: str, name: str, model: str, alpha: float
) -> xr.DataArray:
    """(location, time): the largest of a cell's values, such as over its satellites."""
    array = results[group][name].sel(model=model)
    array = array.sel(alpha=alpha) if "alpha" in array.dims and alpha in array["alpha"] else array
    step = array.encoding.get("preferred_chunks", {}).get("location", len(array))
    own = [dim for dim in array.dims if dim not in CELL]
    with style.gaps_allowed():
        parts = [array[i : i + step].astype(float).max(own) for i in range(0, len(array), step)]
    done = results.done.sel(model=model)
    return xr.concat(parts, "location").where(done).assign_attrs(array.attrs)


def draw_fields(
    results: Results, group: str, names: list[str], models: list[str], alpha: float, figure: Figure
) -> None:
    """For each model a map of each variable's median over time, and the first one's course."""
    figure.set_size_inches(2.8 * (len(names) + 1), 2.4 * len(models))
    for row, label in zip(figure.subfigures(len(models), squeeze=False)[:, 0], models, strict=True):
        fields = [_worst_in_cell(results, group, name, label, alpha) for name in names]
        *panels, course = row.subplots(1, len(names) + 1)
        with style.gaps_allowed():
            for ax, name, field in zip(panels, names, fields, strict=True):
                short = name.removesuffix("_m").replace("_", " ").replace("mdb", "MDB")
                maps.plot_map(field.median("time").assign_attrs(field.attrs, long_name=short), ax)
            _draw_course(
                fields[0]
                .sortby("time")
                .assign_attrs(long_name=names[0].removesuffix("_m").replace("mdb", "MDB")),
                course,
            )
        row.suptitle(f"{style.fault_label(group)}: {style.literal(label)}", fontsize="medium")


def _draw_course(field: xr.DataArray, ax: Axes) -> None:
    low, middle, high = field.quantile([0.05, 0.5, 0.95], "location", method="nearest")
    ax.fill_between(field["time"], low, high, color="0.85", linewidth=0)
    ax.plot(
        field["time"], middle, color="black", linewidth=1, marker="o" if middle.size < 5 else ""
    )
    style.finish(ax, "", style.axis_label(field))
    style.time_axis(ax, 4)


def draw_mdb_lines(results: Results, fault: str, alpha: float, figure: Figure) -> None:
    """Figs. 1 and 2 of Teunissen and de Jong (1998): against a fault's duration, or the satellites.

    Satellites are averaged as 1 / MDB², which is what their "average geometry" comes to.
    """
    ax, lines = figure.add_subplot(), list(_mdb_lines(results, fault, alpha))[:_MOST_LINES]
    figure.set_size_inches(6.4, 3.4)
    many = len(lines) >= len(style.SERIES_COLOURS)
    for index, (label, mdb) in enumerate(lines):
        look = style.series(index % 3 if many else index)
        look["linestyle"] = ("-", "--", ":")[index // 3 % 3] if many else "-"
        ax.plot(mdb[mdb.dims[0]], mdb, linewidth=1, markersize=3, label=label, **look)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.legend(loc="outside right center")
    what = "slip" if results.study["faults"][fault]["join"][0]["kind"] == "cycle_slip" else "fault"
    lasting = "duration" in results[fault].dims
    along = f"Epochs that the {what} lasts" if lasting else "Satellites in use"
    if not any(mdb.notnull().any() for _, mdb in lines):
        ax.text(0.5, 0.5, "No MDB is finite", ha="center", transform=ax.transAxes)
    style.finish(ax, along, f"MDB of the {style.fault_label(fault)} (m)")


def lines_left_out(results: Results, fault: str) -> str:
    """What the caption of `draw_mdb_lines` must add."""
    count = len(_kin(results, fault))
    cut = f" These are the first {_MOST_LINES} of {count} lines; `sweep table` has all."
    return cut * (count > _MOST_LINES) + "".join(
        f" {note}" for note in results.remarks.notes_of(fault)
    )


def _kin(results: Results, fault: str) -> dict[str, list[str]]:
    """Models that differ only in `max_satellites` share a line."""
    kin: dict[str, list[str]] = {}
    for label in results[fault]["model"].to_numpy().tolist():
        kin.setdefault(re.sub(r" max_satellites=\d+", "", label), []).append(label)
    return kin


def _mdb_lines(results: Results, fault: str, alpha: float) -> Iterator[tuple[str, xr.DataArray]]:
    mdb = results[fault]["mdb_m"].sel(alpha=alpha)
    for name, labels in _kin(results, fault).items():
        weights = mdb.sel(model=labels).astype(float) ** -2
        if "duration" in weights.dims:
            means = weights.mean([dim for dim in weights.dims if dim != "duration"])
        else:
            counts = results.cells["satellite_count"].sel(model=labels).broadcast_like(weights)
            series = pd.Series(weights.to_numpy().ravel()).groupby(
                counts.transpose(*weights.dims).to_numpy().ravel()
            )
            means = series.mean().dropna().to_xarray()
        yield style.legend_label(name), means.where(means > 0) ** -0.5
