"""This figure shows predictions beside what real receivers gave, and the tails of the errors."""

from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.errors import writing_to
from sweep.inputs.files import replace_file
from sweep.inputs.text import FilePath
from sweep.results.figures import style
from sweep.results.figures.layout import ReportFigure

_TAIL_LINES: style.Looks = {
    "predicted": {"color": "0.4", "lw": 1, "label": "the model: normal"},
    "with_actual": {"color": "0.4", "lw": 1, "ls": ":", "label": "with [actual]"},
    "observed": {"color": "black", "ls": "", "marker": "o", "ms": 3.5, "label": "observed"},
}


def write_check_figure(check: xr.Dataset, out: FilePath) -> None:
    entry = ReportFigure("check", "Predicted beside observed.", partial(draw_check, check))
    with writing_to(out):
        replace_file(Path(out), entry.render(Path(out).suffix.lower()[1:]))


def draw_check(check: xr.Dataset, figure: Figure) -> None:
    """Draw the false alarms, the other rates, the scatter, and the tails of code and phase."""
    figure.set_size_inches(11, 7)
    layout = [["alarms", "code"], ["rates", "code"], ["rates", "phase"], ["scatter", "phase"]]
    axes = figure.subplot_mosaic(layout, height_ratios=[1, 2, 0.1, 3])  # type: ignore[arg-type]
    names = check["quantity"].to_index()
    is_alarm, is_scatter = names.str.endswith("alarm"), names.str.startswith(("float_", "fixed_"))
    table = check[["predicted", "observed", "low", "high"]]
    _intervals(axes["alarms"], 100 * table.sel(quantity=is_alarm), "False alarms (%)")
    _intervals(axes["rates"], 100 * table.sel(quantity=~is_alarm & ~is_scatter), "Probability (%)")
    ratios = (table / table["predicted"]).sel(quantity=is_scatter)
    _intervals(axes["scatter"], ratios, "Root mean square, over the predicted one")
    axes["alarms"].set_xlim(left=0)
    figure.legend(*axes["alarms"].get_legend_handles_labels(), loc="outside upper left", ncols=2)
    for kind in ("code", "phase"):
        _tails(axes[kind], check["tail"].sel(kind=kind))
    axes["code"].legend()


def _intervals(ax: Axes, table: xr.Dataset, label: str) -> None:
    names = table["quantity"].to_numpy().tolist()
    places = np.arange(len(names))
    colours = [style.DETECTOR_COLOURS.get(name.partition("_")[0], "black") for name in names]
    ax.hlines(places, table["low"], table["high"], colours, lw=1.5)
    ax.scatter(table["observed"], places, 20, colours, label="observed, with its 95% interval")
    ax.plot(table["predicted"], places, "|", color="#E69F00", ms=11, mew=2, label="predicted")
    ax.set(yticks=places, yticklabels=names, ylim=(len(names) - 0.5, -0.5))
    style.label_axes(ax, label, "")


def _tails(ax: Axes, tail: xr.DataArray) -> None:
    for source in tail["source"].to_numpy().tolist():
        shares = tail.sel(source=source)
        ax.plot(tail["sigmas"], shares.where(shares > 0), **_TAIL_LINES[source])
    ax.set(yscale="log", ylim=(1e-5, 1.3), xlim=(0, float(tail["sigmas"].max())))
    size = f"Error of a {tail['kind'].item()} double difference (the model's sigmas)"
    style.label_axes(ax, size, "Share that is larger")
