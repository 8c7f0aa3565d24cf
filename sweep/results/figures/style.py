"""All figures share these colours and labels. The colours are safe for colour-blindness."""

import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from sweep.errors import InputError
from sweep.inputs.arguments import check_holds
from sweep.results.formats import printable

DETECTOR_COLOURS = {"af": "#0072B2", "ar": "#009E73", "par": "#882255", "ak": "#D55E00"}
DETECTOR_COLOURS |= {"ars": "#009E73", "arn": "#CC79A7", "parn": "#E69F00", "combined": "#000000"}
DETECTOR_LINES: dict[str, Any] = {"af": "--", "ar": "-", "par": (0, (5, 1, 1, 1, 1, 1)), "ak": ":"}
DETECTOR_LINES |= {"ars": "-", "arn": "-", "parn": "-.", "combined": (0, (4, 4))}
_TEST_LABELS = {"ars": "ARs", "arn": "ARn", "parn": "PARn", "combined": "combined"}
SERIES_COLOURS = ("#000000", "#E69F00", "#56B4E9", "#CC79A7", "#999999", "#332288")
SERIES_MARKERS = "os^Dvp*"

RC: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "savefig.dpi": 200,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "gnss-sweep",
    "text.usetex": False,
}
JOURNAL_RC: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 7,
    "legend.fontsize": 7,
    "savefig.dpi": 600,
    "savefig.bbox": "standard",
    "ps.fonttype": 42,
}
"""These settings differ for a figure that is printed at its own size."""

Looks = Mapping[str, Mapping[str, Any]]
"""This maps the name of a result, or a label, to its line's color, linestyle and label."""


def axes(ax: Axes | None, **options: Any) -> Axes:
    """Return the given axes, or those of a new pyplot figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    made: Axes = pyplot.figure(layout="constrained").add_subplot(**options)
    return made


@contextmanager
def ignoring_empty_statistics() -> Iterator[None]:
    """Silence the warnings of statistics over cells that are all NaN or infinite."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN|Mean of empty|invalid value")
        yield


def literal(text: object) -> str:
    """Escape a user's name, so that matplotlib does not read it as mathematics."""
    return printable(str(text)).replace("$", r"\$")


def legend_label(text: object) -> str:
    """Matplotlib keeps a label that starts with an underscore out of legends."""
    return literal(text).lstrip("_")


def fault_label(name: str) -> str:
    return literal(name.replace("_", " "))


def series(index: int) -> dict[str, Any]:
    colour = SERIES_COLOURS[index % len(SERIES_COLOURS)]
    return {"color": colour, "marker": SERIES_MARKERS[index % len(SERIES_MARKERS)]}


def series_line(index: int) -> dict[str, Any]:
    """Return the look of the line with this number. Once the colours run out, it is dashed."""
    return series(index) | {"linestyle": ("-", "--")[index // len(SERIES_COLOURS) % 2]}


def detector_label(name: str) -> str:
    return _TEST_LABELS.get(name, name.upper() if name in DETECTOR_COLOURS else fault_label(name))


def detector_line(name: str, label: str = "") -> dict[str, Any]:
    """A user's own detector has a look that follows from its name, and so is always the same."""
    own = zlib.crc32(name.encode())
    return {
        "color": DETECTOR_COLOURS.get(name, SERIES_COLOURS[own % len(SERIES_COLOURS)]),
        "linestyle": DETECTOR_LINES.get(name, (0, (2 + own % 7, 1))),
        "label": label or detector_label(name),
    }


def axis_label(coordinate: xr.DataArray) -> str:
    name = str(coordinate.attrs.get("long_name", coordinate.name))
    units = coordinate.attrs.get("units", "1")
    return literal(name[:1].upper() + name[1:] + ("" if units == "1" else f" ({units})"))


class _TimeLabels(dates.ConciseDateFormatter):
    """Matplotlib dates an axis by its last tick, which for a whole day is the next midnight."""

    def get_offset(self) -> str:
        """Return only the year in that case, since the ticks at midnight name the days."""
        offset: str = super().get_offset()  # type: ignore[no-untyped-call]
        assert isinstance(self.axis, Axis)
        days = [f"{dates.num2date(tick):%Y-%b-%d}" for tick in self.axis.get_majorticklocs()]
        return offset[:4] if days and offset == days[-1] != days[0] else offset


def time_axis(ax: Axes, most_ticks: int) -> None:
    ticks = dates.AutoDateLocator(minticks=2, maxticks=most_ticks)
    labels = _TimeLabels(ticks, show_offset=most_ticks > 4)  # type: ignore[no-untyped-call]
    ax.xaxis.set(major_locator=ticks, major_formatter=labels, label_text="GPS time")


def label_axes(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    """Label the axes and add a grid."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.grid(color="0.9", linewidth=0.6)
    return ax


def squeezed_to(data: xr.Dataset, variable: str, dims: list[str]) -> xr.Dataset:
    """Leave just these dimensions in `variable`, or raise an error that says what to select."""
    check_holds(data, [variable], f"{variable} along {', '.join(dims)}")
    data = data.squeeze(
        [dim for dim in data[variable].dims if dim not in dims and data.sizes[dim] == 1]
    )
    if set(data[variable].dims) != set(dims):
        raise InputError(
            f"this figure needs {variable} along {', '.join(dims)} alone, but it is along "
            f"{', '.join(map(str, data[variable].dims))}. Choose with .sel() or .isel() first."
        )
    return data


def title(text: str) -> str:
    """Return a title of several lines, each of which may hold a user's name."""
    return "\n".join(map(literal, text.split("\n")))
