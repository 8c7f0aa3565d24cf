"""A report of minimal detectable biases has these findings, figures and methods text."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sweep.results.figures import layout, maps, style
from sweep.results.figures.layout import ReportFigure
from sweep.results.formats import stated
from sweep.results.methods import Citations, at_levels
from sweep.results.overview import Overview
from sweep.results.presentation import (
    Finding,
    Presentation,
    by_model,
    median,
    metres,
)
from sweep.results.reading import Results

_MOST_LINES = 12


def _methods(results: Results, cite: Citations) -> Iterator[str]:
    yield (
        "Minimal detectable biases and their effects on the position are those of the w-test "
        f"{cite('baarda1968', 'teunissen1998reliability')}, with float and with known "
        f"ambiguities, {at_levels(results)} and a power of {results.study['power']:g}."
    )


def _findings(view: Overview) -> Iterator[Finding]:
    results = view.results
    faults = [fault for fault in results.faults if "mdb_known_m" in results[fault]]
    if faults:
        yield (
            "",
            f"How large must a fault be for a test to catch it {stated(results.study['power'])} "
            f"of the time, with false alarms {stated(view.alpha)} of the time? That is its minimal "
            "detectable bias (MDB), and smaller is better.",
        )
    for fault in faults:
        group = results[fault].sel(alpha=view.alpha)
        sizes, ideal = (
            group[name].compute().where(results.done) for name in ("mdb_m", "mdb_known_m")
        )
        if not sizes.count():
            yield fault, "No case has a result for it."
            continue
        text = (
            f"The median is {metres(median(sizes))} with float ambiguities, and "
            f"{metres(median(ideal))} if they are known. The largest with float ones is "
            f"{metres(float(sizes.max()))}."
        )
        yield fault, text + by_model(sizes, "the float median")


def _figures(view: Overview) -> Iterator[ReportFigure]:
    results = view.results
    for fault in results.faults:
        if layout.has_maps(view):
            caption = f"{fault}: the MDB and its effect, float and for the worst satellite."
            entry = maps.mapped_results(view, fault, caption, fault, ["mdb_m", "horizontal_m"])
        else:
            caption = f"{fault}: the MDB with float ambiguities, for an average satellite."
            draw = partial(_draw_mdb_lines, results, fault, view.alpha)
            entry = ReportFigure(f"mdb_{fault}", caption + _lines_left_out(results, fault), draw)
        if not (np.isfinite(results[fault]["mdb_m"]) & results.done).any():
            entry = replace(
                entry, blank=f"{fault} has no finite minimal detectable bias in any case."
            )
        yield entry


def _draw_mdb_lines(results: Results, fault: str, alpha: float, figure: Figure) -> None:
    """Draw the MDB against a fault's duration, or against the number of satellites.

    These are Figs. 1 and 2 of Teunissen and de Jong (1998).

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
    style.label_axes(ax, along, f"MDB of the {style.fault_label(fault)} (m)")


def _lines_left_out(results: Results, fault: str) -> str:
    """Return what the caption of `_draw_mdb_lines` must add."""
    count = len(_models_by_line(results, fault))
    cut = f" These are the first {_MOST_LINES} of {count} lines; `sweep table` has all."
    return cut * (count > _MOST_LINES) + "".join(
        f" {note}" for note in results.remarks.notes_of(fault)
    )


def _models_by_line(results: Results, fault: str) -> dict[str, list[str]]:
    """Models that differ only in `max_satellites` share a line."""
    families: dict[str, list[str]] = {}
    for label in results[fault]["model"].to_numpy().tolist():
        families.setdefault(re.sub(r" max_satellites=\d+", "", label), []).append(label)
    return families


def _mdb_lines(results: Results, fault: str, alpha: float) -> Iterator[tuple[str, xr.DataArray]]:
    mdb = results[fault]["mdb_m"].sel(alpha=alpha)
    for name, labels in _models_by_line(results, fault).items():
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


PRESENTATION = Presentation(methods=_methods, findings=_findings, figures=_figures)
