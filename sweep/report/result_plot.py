"""`plot_result` draws any result of a store as a map or as lines, sized for a journal."""

import itertools
import logging
import math
import textwrap
from collections.abc import Sequence
from typing import Any, Literal

import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from sweep.errors import InputError, writing_to
from sweep.inputs.checks import check_choice, check_range
from sweep.inputs.files import local_path, replacing
from sweep.inputs.notes import some_of, suggestion
from sweep.inputs.text import FilePath
from sweep.report.assumptions import presentation_of
from sweep.results.figures import style
from sweep.results.figures.layout import draw_against_key, key_label
from sweep.results.figures.maps import plot_map
from sweep.results.kinds import CELL, POWERS, Kind
from sweep.results.overview import SweptKey
from sweep.results.reading import Stored, results_of
from sweep.results.selection import Labels, Names, Selection, label_text, selected
from sweep.store.layout import Status

Reduction = Literal["median", "mean", "min", "max"]

_log = logging.getLogger(__name__)

_POOLED = ("location", "time", "satellite", "seed")
_WORDS = {"median": "Median", "mean": "Mean", "min": "Smallest", "max": "Largest"}
_WITH_NO_SOLUTION = {Kind.AVAILABILITY: 0.0, Kind.PROTECTION_LEVEL: np.inf}
_FORMATS = ("pdf", "svg", "eps", "png", "tif", "tiff")
_COLUMN_MM = 84.0
_MM_PER_INCH = 25.4
_LETTERS_PER_INCH = 16.5
_AMPLE_INCHES = 12.0
_MOST_LINES = 12
_MOST_MARKERS = 15
_MOST_NAMES = 30
_UNITS = {"1": "", "degree": "°"}


def plot_result(
    store: Stored,
    results: Names,
    against: str = "location",
    *,
    select: Labels | None = None,
    power: float | None = None,
    by: str | Sequence[str] = (),
    reduce: Reduction | None = None,
    out: FilePath | None = None,
    width_mm: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a world map, a series over time, or a plot against any other dimension of a store.

    Locations, times, satellites and seeds are reduced to one value, and each label of any other
    dimension gets a line. The title says what was selected, reduced and left out.

    Parameters
    ----------
    store
        A path, or a store that is opened.
    results
        A name such as "ionosphere/ar", or a list of one group's results that have the same
        units. A fault's name stands for all its power functions.
    against
        "location" for a map, "time", or any other dimension, such as "size_m" or "mask_deg".
    select
        A label, or a list of them, for any dimensions. `{"size_m": 0.02}` gives the power there.
    power
        In place of each power function, show the size that it detects with this power.
    by
        Dimensions that get a line for each label and are not reduced, such as "location".
    reduce
        The statistic. By default it is the median, and for availability the mean.
    out
        Also save the figure there, as .pdf, .svg, .eps, .png or .tif, with TrueType fonts.
    width_mm
        The figure's width. By default it is 84, for one column.
    ax
        Draw there, and not in a new figure.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> import sweep
    >>> study = {"analysis": "positioning", "locations": [sweep.Location(52.0, 4.4)]}
    >>> study |= {"times": {"count": 3}, "model": {"signals": "G:L1+L5", "sigma_code_m": 0.3}}
    >>> tree = sweep.run(sweep.load_study(study))
    >>> sweep.plot_result(tree, "results/success_rate", "time", out="series.pdf").get_xlabel()
    'GPS time'
    """
    if ax is not None and width_mm is not None:
        raise InputError("width_mm is that of a new figure. Give it or ax, not both.")
    width_mm = _COLUMN_MM if width_mm is None else width_mm
    check_range("width_mm", width_mm, 60, 500)
    if reduce is not None:
        check_choice("reduce", reduce, Reduction)
    if out is not None and local_path(out).suffix.lower()[1:] not in _FORMATS:
        raise InputError(f"{out}: the name must end in one of .{', .'.join(_FORMATS)}.")
    opened = results_of(store)
    selection = selected(opened, results, select, power, powers_stand_for_group=True)
    kept = [against, *([by] if isinstance(by, str) else by)]
    has_time = not (opened.is_study and opened.study["skies"])
    looks = presentation_of(opened).looks if opened.is_built_in else {}
    data, title = _reduced(selection, kept, reduce, has_time, looks)
    is_map = against == "location" and "latitude_deg" in data.coords
    if is_map:
        _check_one_map(data)
    else:
        _check_lines(data, against)
    with matplotlib.rc_context(style.RC | style.JOURNAL_RC):
        is_own = ax is None
        if ax is None:  # A figure that is saved need not stay open in pyplot.
            ax = style.axes(None) if out is None else Figure(layout="constrained").add_subplot()
        figure = ax.get_figure(root=True)
        assert figure is not None
        inches = width_mm / _MM_PER_INCH - 0.6 if is_own else ax.bbox.width / figure.dpi
        letters = max(int(_LETTERS_PER_INCH * inches), 20)
        if is_map:
            _draw_map(data, selection, ax, letters)
        else:
            is_risk = Kind.RISK in selection.kinds.values()
            title += _draw_lines(data, against, is_risk, looks, ax, letters)
            ax.set_ylabel(textwrap.fill(style.axis_label(_quantity(data, selection)), 32))
        lines = [part for sentence in title for part in textwrap.wrap(sentence, letters)]
        # Left to itself the title would lie on the triangles that mark infinity.
        pad = 5 + 5.2 * sum(not line.get_clip_on() for line in ax.lines)
        ax.set_title("\n".join(map(style.literal, lines)), loc="left", pad=pad)
        ax.tick_params(labelsize=style.JOURNAL_RC["font.size"])
        if is_own:
            _fit(figure, ax, width_mm / _MM_PER_INCH, is_map)
        if out is not None:
            _save(figure, out)
    return ax


def _fit(figure: Figure, ax: Axes, width: float, is_map: bool) -> None:
    """Make the figure as high as its plot, title and legend need. The width is in inches."""
    if is_map:  # With room to spare a map keeps its full width, and the rest is then cut off.
        figure.set_size_inches(width, 0.6 * width + 1 + ax.get_title("left").count("\n") / 7)
        figure.draw_without_rendering()
        figure.set_size_inches(width, figure.get_tightbbox().height + 0.12)
        figure.draw_without_rendering()
        return
    figure.set_size_inches(width, _AMPLE_INCHES)
    figure.draw_without_rendering()
    margins = _AMPLE_INCHES - ax.bbox.height / figure.dpi
    figure.set_size_inches(width, margins + min(0.56 * width, 2.8))


def _reduced(
    selection: Selection, kept: list[str], how: str | None, has_time: bool, looks: style.Looks
) -> tuple[xr.Dataset, list[str]]:
    """Reduce over the locations, times, satellites and seeds not `kept`, and word the title."""
    _check_fits(selection.data, kept)
    data, missing = _with_gap_notes(selection)
    if "satellite" in kept and "satellite" not in selection.labels:
        data = data.dropna("satellite", how="all")  # Some are never in use.
    single = [str(dim) for dim, size in data.sizes.items() if size == 1 and dim != kept[0]]
    stated = [
        _label_in_words(data[dim], data.get_index(dim)[0], looks)
        for dim in single
        if has_time or dim != "time"
    ]
    data = data.squeeze(single, drop=True)
    pooled = [dim for dim in _POOLED if dim in data.dims and dim not in kept]
    group = [selection.group.replace("_", " ")] * (selection.group not in ("cells", "results"))
    unbroken = (each.replace(" ", "\N{NO-BREAK SPACE}") for each in group + stated if each)
    title = ["; ".join(unbroken)]
    if pooled:
        how = how or ("mean" if Kind.AVAILABILITY in selection.kinds.values() else "median")
        over = [
            "the satellites in use" if dim == "satellite" else f"{data.sizes[dim]:,} {dim}s"
            for dim in pooled
        ]
        if "satellite" in pooled and selection.labels.get("satellite") is not None:
            over[pooled.index("satellite")] = some_of(list(data.indexes["satellite"]))
        title.append(f"{_WORDS[how]} over {' and '.join(over)}.")
        with style.ignoring_empty_statistics():
            data = getattr(data, how)(pooled, skipna=True, keep_attrs=True)
    elif how:
        _log.warning("reduce has no effect: each point is one value of the store.")
    return data, title + missing + selection.notes


def _check_fits(data: xr.Dataset, kept: list[str]) -> None:
    first = next(iter(data.values()))
    for name, array in data.items():
        if array.dtype.kind not in "biuf":
            raise InputError(f"{name} is no number. Name results from {', '.join(map(str, data))}.")
        if array.dims != first.dims or array.attrs.get("units") != first.attrs.get("units"):
            raise InputError(
                f"{first.name} and {name} differ in their units or dimensions, and cannot share "
                f"a plot. Name results from {', '.join(map(str, data))}."
            )
    dims = list(map(str, first.dims))
    for dim in kept:
        if dim not in dims:
            raise InputError(
                f"{first.name} lies along {', '.join(dims)}, and not along {dim}."
                f"{suggestion(dim, dims)}"
            )
    if kept[0] in kept[1:]:
        raise InputError(f"the plot is against {kept[0]}, so it cannot have lines by it too.")


def _with_gap_notes(selection: Selection) -> tuple[xr.Dataset, list[str]]:
    """Count unsolved cells as unavailable, as `integrity_table` does, and note other gaps."""
    data = selection.data.astype(float)
    status = selection.status.variable
    unsolved = status == Status.NOT_APPLICABLE
    counted = {
        n: _WITH_NO_SOLUTION[k] for n, k in selection.kinds.items() if k in _WITH_NO_SOLUTION
    }
    for name, value in counted.items():
        data[name] = data[name].where(~unsolved, value)
    gaps = data.to_dataarray("result ").isnull().variable
    if "satellite" in gaps.dims and "satellite" not in status.dims:  # Most are out of view.
        gaps = gaps.all("satellite")
    gaps = gaps.any([dim for dim in gaps.dims if dim not in status.dims])
    if gaps.all() and all(array.isnull().all() for array in data.values()):
        reasons = sorted(set(selection.reason.to_numpy().ravel().tolist()) - {""})
        raise InputError(f"no selected cell has a value. {some_of(reasons)}".strip())
    counts = {each: int((gaps & (status == each)).sum()) for each in Status}
    parts = [
        f"missing values in {count:,}" if each == Status.DONE else f"{count:,} {each.label}"
        for each, count in counts.items()
        if count
    ]
    notes = [f"Left out, of {status.size:,} cells: {', '.join(parts)}."] * bool(parts)
    if counted and unsolved.any():
        notes.append(f"Cells with no solution count as unavailable: {int(unsolved.sum()):,}.")
    return data, notes


def _check_one_map(data: xr.Dataset) -> None:
    if len(data) > 1:
        raise InputError(f"a map shows one result. Name one of {some_of(list(map(str, data)))}.")
    for dim in data.dims:
        if dim != "location":
            labels = some_of([label_text(each) for each in data.get_index(dim)])
            raise InputError(f"a map shows one {dim}. Select it from {labels}.")


def _draw_map(data: xr.Dataset, selection: Selection, ax: Axes, letters: int) -> None:
    plot_map(_quantity(data, selection).assign_attrs(infinity="infinite"), ax)
    bar = ax.figure.axes[-1]
    bar.set_xlabel(textwrap.fill(bar.get_xlabel(), letters))


def _quantity(data: xr.Dataset, selection: Selection) -> xr.DataArray:
    """Return the first result, with a `long_name` that suits them all."""
    first = next(iter(data.values()))
    names = {array.attrs.get("long_name", name) for name, array in data.items()}
    kinds = {selection.kinds.get(str(name)) for name in data}
    long_name = str(next(iter(names)))
    if len(names) > 1:
        kind = next(iter(kinds)) if len(kinds) == 1 else None
        long_name = "power" if kind in POWERS else "risk" if kind == Kind.RISK else "value"
    elif kinds == {Kind.AVAILABILITY}:
        long_name = "availability"
    elif len(data) == 1 and str(first.name).endswith("_detectable_m"):
        detector = style.detector_label(str(first.name).removesuffix("_detectable_m"))
        long_name = f"{detector}: {long_name}"
    return first.assign_attrs(long_name=long_name)


def _save(figure: Figure, out: FilePath) -> None:
    path = local_path(out)
    with writing_to(out), replacing(path) as partial:
        figure.savefig(partial, format=path.suffix.lower()[1:])


def _label_in_words(coordinate: xr.DataArray, label: Any, looks: style.Looks) -> str:
    """Word a label, as in "mask 10°". The name of a study's only model is left out."""
    text = label_text(label)
    if coordinate.dtype.kind == "M":
        return f"{text} GPS time"
    if coordinate.name not in CELL and text in looks:
        return str(looks[text]["label"])
    if coordinate.dtype.kind not in "biuf":
        return text.removeprefix("model").strip() if text.split(" ")[0] == "model" else text
    units = coordinate.attrs.get("units", "1")
    name = str(coordinate.name)
    name = name if units == "1" else name.removesuffix(f"_{units}").removesuffix("_deg")
    return f"{name.replace('_', ' ')} {text}{_UNITS.get(units, f' {units}')}"


def _check_lines(data: xr.Dataset, against: str) -> None:
    """Refuse more lines than a reader can tell apart."""
    others = {dim: size for dim, size in data.sizes.items() if dim != against}
    count = len(data) * math.prod(others.values())
    if count > _MOST_LINES:
        factors = [f"{size} {dim}" for dim, size in ({"results": len(data)} | others).items()]
        raise InputError(
            f"{' × '.join(factors)} are {count:,} lines, and a plot takes {_MOST_LINES}. "
            "Name fewer results, or select along these dimensions."
        )
    if data[against].dtype.kind not in "iufM" and data.sizes[against] > _MOST_NAMES:
        raise InputError(f"a plot takes {_MOST_NAMES} names of {against}. Select some.")


def _draw_lines(
    data: xr.Dataset, against: str, is_risk: bool, looks: style.Looks, ax: Axes, letters: int
) -> list[str]:
    """Draw the lines, and return what the title must add. Risks get a logarithmic axis."""
    has_order = data[against].dtype.kind in "iufM"
    data = data.sortby(against) if has_order else data
    key = _key(data[against])
    others = [dim for dim in data.dims if dim != against]
    points = list(itertools.product(*(range(data.sizes[dim]) for dim in others)))
    values = data.to_dataarray("result ").to_numpy()
    is_log = is_risk and bool((values > 0).any())
    infinite_rows = 0
    for (index, name), (number, point) in itertools.product(enumerate(data), enumerate(points)):
        line = data[name].isel(dict(zip(others, point, strict=True)))
        labels = {dim: data.get_index(dim)[i] for dim, i in zip(others, point, strict=True)}
        words = [_label_in_words(data[dim], label, looks) for dim, label in labels.items()]
        if len(data) > 1:
            look = _look_of(str(name), looks) or style.series_line(index) | {"label": str(name)}
            look |= {"marker": style.series(number if others else index)["marker"]}
            words.insert(0, look["label"])
        elif not others:
            look = _look_of(str(name), looks) or style.series_line(number)
        elif len(others) == 1 and others[0] not in CELL and labels[others[0]] in looks:
            look = dict(looks[labels[others[0]]])
        else:
            look = style.series_line(number)
        look["label"] = textwrap.fill(style.legend_label(", ".join(words) or "model"), letters - 5)
        shown = line.where(line > 0) if is_log else line
        look["markevery"] = _marked(np.isfinite(shown.to_numpy()))
        if not has_order:
            look |= {"linestyle": "", "markevery": None}
        draw_against_key(key, "", pd.Series(shown, list(key.families[""])), ax, look, infinite_rows)
        infinite_rows += bool(np.isinf(line).any())
    _label_axis(data[against], key, ax)
    if len(data) * len(points) > 1:
        _legend(ax, letters)
    notes = ["Triangles on top mark infinite values."] * (infinite_rows > 0)
    if is_log:
        ax.set_yscale("log")
        zeros = int((values <= 0).sum())
        notes += [f"Values of 0, which are not drawn: {zeros:,}."] * (zeros > 0)
    return notes


def _key(coordinate: xr.DataArray) -> SweptKey:
    """Return where each label lies on the axis. Names are spaced evenly."""
    kind = coordinate.dtype.kind
    places = coordinate.to_numpy() if kind in "iufM" else np.arange(coordinate.size)
    numbers = (dates.date2num(places) if kind == "M" else places).tolist()
    return SweptKey(str(coordinate.name), {"": {str(i): x for i, x in enumerate(numbers)}})


def _look_of(name: str, looks: style.Looks) -> dict[str, Any] | None:
    """Return the look that the analysis gives a name, or that of its detector, if any."""
    if name in looks:
        return dict(looks[name])
    detector = name.removesuffix("_detectable_m").removesuffix("_mdb_m")
    if detector in style.DETECTOR_COLOURS:
        return style.detector_line(detector)
    if (first := name.partition("_")[0]) in style.DETECTOR_COLOURS:
        return style.detector_line(first, name) | {"linestyle": "-."}
    return None


def _marked(is_drawn: Any) -> list[bool]:
    """Choose a few points of a long line for markers, and each point that has no neighbour."""
    padded = np.pad(is_drawn, 1)
    step = math.ceil(len(is_drawn) / _MOST_MARKERS)
    is_alone = ~(padded[:-2] | padded[2:])
    return [bool(index % step == 0 or alone) for index, alone in enumerate(is_alone)]


def _label_axis(coordinate: xr.DataArray, key: SweptKey, ax: Axes) -> None:
    known = key_label(key)
    style.label_axes(ax, style.axis_label(coordinate) if known == key.name else known, "")
    if coordinate.dtype.kind == "M":
        style.time_axis(ax, 6)
        if coordinate.size == 1:  # Matplotlib would spread one moment over years.
            middle = dates.date2num(coordinate.to_numpy()[0])
            ax.set_xlim(middle - 1 / 24, middle + 1 / 24)
    elif coordinate.dtype.kind not in "iuf":
        names = [textwrap.fill(style.literal(each), 24) for each in coordinate.to_numpy().tolist()]
        ax.set_xticks(range(len(names)), names, rotation=90 * (sum(map(len, names)) > 30))
        ax.set_xlim(-0.5, len(names) - 0.5)


def _legend(ax: Axes, letters: int) -> None:
    """Put the legend under the axis and its labels, where it hides nothing."""
    axis = ax.xaxis.get_tightbbox() or ax.bbox
    inches = (ax.bbox.y0 - axis.y0) / ax.figure.dpi + 0.05
    longest = max(map(len, ax.get_legend_handles_labels()[1]))
    ax.legend(
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -inches, ax.figure.dpi_scale_trans),
        ncols=max(letters // (longest + 8), 1),
        borderaxespad=0,
        borderpad=0,
        columnspacing=1,
        handlelength=2.8,
    )
