"""These figures show a solved baseline."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.inputs.arguments import check_holds
from sweep.results.figures import style
from sweep.results.figures.layout import ReportFigure

_STATUS_STYLES: dict[str, dict[str, Any]] = {
    "float": {"color": "#E69F00", "marker": "x"},
    "fixed": {"color": "#009E73", "marker": "o"},
}


def plot_track(solution: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The rover's track from above, with fixed and float epochs apart and slips ringed.

    Parameters
    ----------
    solution
        The result of `solve_baseline` or `simulate_baseline`.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> drive = sweep.simulate_baseline(sky, sweep.Model("G:L1+L2", 0.3), sweep.Drive(epochs=10))
    >>> sweep.plot_track(drive).get_xlabel()
    'East of the base (m)'
    """
    check_holds(solution, ["east_m", "status", "slips"], "a solved baseline")
    ax = style.axes(ax)
    _by_status(ax, solution, solution["east_m"], solution["north_m"])
    slipped = solution.isel(time=solution["slips"] != "")
    if slipped.sizes["time"]:
        ax.plot(
            slipped["east_m"],
            slipped["north_m"],
            "ko",
            mfc="none",
            ms=8,
            mew=0.8,
            label="slip",
            rasterized=True,
        )
    ax.set_aspect("equal", adjustable="datalim")
    ax.ticklabel_format(useOffset=False)
    ax.legend()
    return style.label_axes(ax, "East of the base (m)", "North of the base (m)")


def solution_figures(solution: xr.Dataset) -> Iterator[ReportFigure]:
    if (solution["status"] != "none").any():
        yield ReportFigure("track", "The rover's track.", partial(_track, solution))
        yield ReportFigure("position", "The position against time.", partial(_position, solution))
        caption = "The ambiguities' strength, and the ratio that decides on a fix."
        yield ReportFigure("fixing", caption, partial(_fixing, solution))
        caption = "The tests of each epoch, over their critical values, and the slips found."
        yield ReportFigure("tests", caption, partial(_tests, solution))


def _by_status(ax: Axes, solution: xr.Dataset, x: xr.DataArray, y: xr.DataArray) -> None:
    for status, options in _STATUS_STYLES.items():
        chosen = (solution["status"] == status).to_numpy()
        ax.plot(
            x[chosen], y[chosen], ls="", ms=2.5, mew=0.7, label=status, rasterized=True, **options
        )


def _stack(figure: Figure, labels: list[str]) -> list[Axes]:
    """Return an axes for each label, one above the other, that share a time axis."""
    figure.set_size_inches(7.2, 0.5 + 1.5 * len(labels))
    axes: list[Axes] = list(figure.subplots(len(labels), sharex=True))
    for ax, label in zip(axes, labels, strict=True):
        style.label_axes(ax, "", label)
    style.time_axis(axes[-1], 8)
    return axes


def _track(solution: xr.Dataset, figure: Figure) -> None:
    figure.set_size_inches(5.5, 4)
    plot_track(solution, figure.add_subplot())


def _position(solution: xr.Dataset, figure: Figure) -> None:
    prefix = "error_" if "error_up_m" in solution else ""
    names = [f"{prefix}{axis}" for axis in ("east", "north", "up")]
    axes = _stack(figure, [f"{name.replace('_', ', ').capitalize()} (m)" for name in names])
    for ax, name in zip(axes, names, strict=True):
        _by_status(ax, solution, solution["time"], solution[f"{name}_m"])
        ax.ticklabel_format(axis="y", useOffset=False)
    figure.legend(handles=axes[0].lines, loc="outside upper center", ncols=2, markerscale=2)


def _fixing(solution: xr.Dataset, figure: Figure) -> None:
    count, adop, ratio = _stack(figure, ["Satellites", "ADOP (cycles)", "Ratio"])
    count.step(solution["time"], solution["satellites"], "k", where="mid", lw=1, rasterized=True)
    count.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    _by_status(adop, solution, solution["time"], solution["adop"])
    _by_status(ratio, solution, solution["time"], solution["ratio"].clip(max=100))
    ratio.plot(
        solution["time"], solution["threshold"], "k--", lw=0.8, label="threshold", rasterized=True
    )
    figure.legend(handles=ratio.lines, loc="outside upper center", ncols=3, markerscale=2)


def _tests(solution: xr.Dataset, figure: Figure) -> None:
    tests, mdb, slips = _stack(figure, ["Statistic / critical value", "Largest MDB (m)", "Slips"])
    time = solution["time"].to_numpy()
    for name in (name for name in ("overall", "af", "ar") if f"{name}_statistic" in solution):
        share = solution[f"{name}_statistic"] / solution[f"{name}_critical_value"]
        options = (
            {"color": "black", "label": "overall test"}
            if name == "overall"
            else style.detector_line(name)
        )
        tests.plot(time, share.clip(1e-3), linewidth=0.8, rasterized=True, **options)
    tests.axhline(1, color="0.5", linewidth=0.8)
    tests.set_yscale("log")
    figure.legend(handles=tests.lines[:-1], loc="outside upper center", ncols=3)
    mdb.plot(time, solution["largest_mdb_m"], "k", linewidth=0.8, rasterized=True)
    mdb.set_ylim(0, min(mdb.get_ylim()[1], 1))
    found = sorted(
        (name, at)
        for at, names in zip(time, solution["slips"].to_numpy(), strict=True)
        for name in names.split()
    )
    slips.plot([at for _, at in found], [name for name, _ in found], "ko", markersize=3)
    slips.tick_params(axis="y", labelsize=7, left=bool(found), labelleft=bool(found))
    slips.margins(y=0.15)
