"""These figures show one cell: its sky, its power functions and its densities."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.projections.polar import PolarAxes

from sweep.errors import InputError
from sweep.inputs.arguments import check_holds
from sweep.results.curves import DETECTORS
from sweep.results.figures import style
from sweep.results.formats import upper_bound
from sweep.results.kinds import Kind
from sweep.results.reading import size_dims

_MOST_ERROR_BARS = 40
_CONTOURS = (10, 50, 90)
_LABEL_REACH_DEG = 9


def plot_sky(sky: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """A skyplot of a table from `sky_at` or `read_sky`. `ax` must be polar.

    With a column `elapsed_s`, each satellite has a track, and is marked where that starts.

    Parameters
    ----------
    sky
        The satellites' azimuths and elevations.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> ax = sweep.plot_sky(sky)
    >>> ax.figure.savefig("sky.pdf")
    >>> len(ax.lines) == len(sky)
    True
    """
    check_holds(sky, ["satellite", "azimuth_deg", "elevation_deg"], "a sky")
    ax = style.axes(ax, projection="polar")
    if not isinstance(ax, PolarAxes):
        raise InputError('a skyplot needs polar axes: make them with projection="polar".')
    ax.set_theta_zero_location("N")
    ax.set_theta_direction(-1)
    ax.set_ylim(0, 90)
    ax.set_xticks(np.radians([0, 90, 180, 270]), ["N", "E", "S", "W"])
    ax.set_yticks([30, 60], ["60°", "30°"], color="0.45", fontsize="small")
    ax.grid(color="0.85")
    tracks = _tracks(sky)
    starts = [track.dropna(subset="satellite").iloc[0] for track in tracks]
    markers = [start["radius"] * 1j * np.exp(-1j * start["angle"]) for start in starts]
    taken = markers.copy()
    for track, start, marker in zip(tracks, starts, markers, strict=True):
        name = start["satellite"]
        first = [int(track["angle"].notna().argmax())]
        options = style.series("GECJ".find(name[0]) % 5)
        ax.plot(track["angle"], track["radius"], markersize=5, markevery=first, lw=1, **options)
        side = _label_side(marker, taken)
        taken.append(marker + side * _LABEL_REACH_DEG)
        ax.annotate(
            style.literal(name),
            (start["angle"], start["radius"]),
            (13 * side.real, 9 * side.imag),
            textcoords="offset points",
            size="small",
            ha="center",
            va="center",
        )
    return ax


def _tracks(sky: pd.DataFrame) -> list[pd.DataFrame]:
    """Return each satellite's polar coordinates at every epoch, NaN while it is out of view."""
    places = sky.reset_index(drop=True).assign(
        elapsed_s=lambda rows: rows.get("elapsed_s", 0),
        angle=lambda rows: np.radians(rows["azimuth_deg"]),
        radius=lambda rows: 90 - rows["elevation_deg"],
    )
    repeat = places.groupby(["satellite", "elapsed_s"]).cumcount()  # A table may join skies.
    epochs = np.unique(places["elapsed_s"])
    groups = places.assign(repeat=repeat).groupby(["satellite", "repeat"], sort=False)
    return [rows.set_index("elapsed_s").reindex(epochs) for _, rows in groups]


def _detectors_in(curves: xr.Dataset) -> list[str]:
    arrays = getattr(curves, "data_vars", {})
    names = [name for name in style.DETECTOR_COLOURS if name in arrays]
    names += [n for n in arrays if n not in names and arrays[n].attrs.get("kind") == Kind.POWER]
    check_holds(curves, names or ["af"], "power functions")
    return names


def _label_side(marker: complex, taken: list[complex]) -> complex:
    """Return the side on which a label is farthest from all others. Places are east + i north."""
    others = np.array([each for each in taken if each != marker])

    def room(side: complex) -> float:
        distances = np.abs(others - marker - side * _LABEL_REACH_DEG)
        return float(distances.min(initial=2 * _LABEL_REACH_DEG))

    return max((1, -1, 1j, -1j), key=room)


def plot_power(curves: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Power functions, with twice the standard error of simulated ones as bars or a band.

    Parameters
    ----------
    curves
        The result of `power_functions`, or one cell and α of a store's fault.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> fault = sweep.Fault("code_outlier")
    >>> curves = sweep.power_functions(sky, sweep.Model("G:L1", 0.2), fault, "0:10:11")
    >>> sweep.plot_power(curves).get_legend_handles_labels()[1]
    ['AF', 'AR', 'AK']
    """
    names = _detectors_in(curves)
    curves = style.squeezed_to(curves, names[0], ["size_m"]).sortby("size_m")
    ax = style.axes(ax)
    sizes = curves["size_m"]
    for name in names:
        power, colour = 100 * curves[name], style.detector_line(name)["color"]
        ax.plot(
            sizes, power, marker="o" if sizes.size < 5 else "", lw=1.3, **style.detector_line(name)
        )
        if f"{name}_se" not in curves:
            continue
        error = 200 * curves[f"{name}_se"]
        if sizes.size <= _MOST_ERROR_BARS:
            ax.errorbar(sizes, power, error, fmt="none", color=colour, capsize=1.5, linewidth=0.7)
        else:
            ax.fill_between(sizes, power - error, power + error, color=colour, alpha=0.3, lw=0)
    ax.set_ylim(-2, 102)
    ax.legend()
    return style.label_axes(ax, style.axis_label(sizes), "Power (%)")


def plot_power_contours(curves: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Contours of the power, in per cent, over two dimensions of a joined fault.

    They are of AF, AR (or ARs) and PAR, as far as `curves` has them, and of AK too if it has no
    resolved detector.

    Parameters
    ----------
    curves
        The result of `power_functions` with two faults, or one cell and α of such a stored fault.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> faults = [sweep.Fault("code_outlier"), sweep.Fault("troposphere")]
    >>> model = sweep.Model("G:L1", 0.2)
    >>> curves = sweep.power_functions(sky, model, faults, ["0:3:5", "0:0.1:5"])
    >>> sweep.plot_power_contours(curves).get_xlabel()
    'Size of the fault (m)'
    """
    names = _detectors_in(curves)
    dims = [dim for dim in size_dims(curves[names[0]]) if curves.sizes[dim] > 1]
    if len(dims) != 2:
        raise InputError(f"contours need two dimensions of sizes, not {len(dims)}. Use .sel().")
    curves = style.squeezed_to(curves, names[0], dims).sortby(dims)
    ax = style.axes(ax)
    resolved = [name for name in names if name in ("ar", "ars", "par")]
    shown = [name for name in names if name in ("af", *resolved)] if resolved else names
    for name in shown:
        power, line = 100 * curves[name].transpose(*dims[::-1]), style.detector_line(name)
        if levels := [level for level in _CONTOURS if power.min() < level < power.max()]:
            options = {
                "colors": line["color"],
                "linestyles": [line["linestyle"]],
                "linewidths": 1.1,
            }
            ax.clabel(ax.contour(*(curves[d] for d in dims), power, levels, **options), fontsize=7)
    handles = [Line2D([], [], **style.detector_line(name)) for name in shown]
    for name, handle in zip(shown, handles, strict=True):
        if (most := float(curves[name].max())) < _CONTOURS[0] / 100:
            handle.set_label(f"{style.detector_label(name)}: at most {upper_bound(most, 1)}")
    ax.legend(handles=handles, loc="upper right", frameon=True, edgecolor="none", framealpha=0.9)
    return style.label_axes(ax, *(style.axis_label(curves[dim]) for dim in dims))


def plot_distance_to_integer(curves: xr.Dataset, ax: Axes | None = None) -> Axes:
    """Plot how far a fault leaves the ambiguities from integers. AR's power dips near them.

    Parameters
    ----------
    curves
        One cell of a fault, from a study with `distance_to_integer = true`.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> import sweep
    >>> tree = sweep.run(sweep.load_study("yin2025_single_frequency", precision=0.03))
    >>> cell = tree["ionosphere"].to_dataset().isel(model=0, location=0, time=0)
    >>> sweep.plot_distance_to_integer(cell).get_ylabel()
    'Distance to nearest integer (σ)'
    """
    ax, curves = style.axes(ax), style.squeezed_to(curves, "distance_to_integer", ["size_m"])
    ax.plot(curves["size_m"], curves["distance_to_integer"], color="black", linewidth=1.2)
    ax.set_ylim(bottom=0)
    return style.label_axes(
        ax, style.axis_label(curves["size_m"]), "Distance to nearest integer (σ)"
    )


def plot_densities(densities: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The densities of the three statistics, with their critical values if the data has them.

    Parameters
    ----------
    densities
        One cell of the group `null`, or one cell and size of a fault, from a `distributions` study.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> import sweep
    >>> null = sweep.open_store("distributions.zarr")["null"].to_dataset()
    >>> ax = sweep.plot_densities(null.isel(model=0, location=0, time=0))
    >>> ax.get_legend_handles_labels()[1]
    ['AF', 'AR', 'AK']
    """
    ax, densities = style.axes(ax), style.squeezed_to(densities, "ar_density", ["statistic"])
    values, colour = densities["statistic"], style.DETECTOR_COLOURS["ar"]
    ax.fill_between(values, densities["ar_density"], step="mid", color=colour, alpha=0.25, lw=0)
    for name in DETECTORS:
        ax.plot(values, densities[f"{name}_density"], linewidth=1.2, **style.detector_line(name))
        critical = densities.get("critical_value" if name == "ar" else f"{name}_critical_value")
        if critical is not None and critical.size == 1:
            ax.axvline(critical.item(), color=style.DETECTOR_COLOURS[name], linewidth=0.7)
    shown = densities[[f"{name}_density" for name in DETECTORS]].to_dataarray().max("variable")
    ax.set(xlim=(0, float(values[shown > shown.max() / 500].max())), ylim=(0, None))
    ax.legend()
    return style.label_axes(ax, "Test statistic", "Probability density")


def plot_critical_values(null: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The three critical values against α, for one cell of `null` with its `critical_value`.

    Parameters
    ----------
    null
        One cell of a `distributions` study.
    ax
        The axes to draw on; by default new ones.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> import sweep
    >>> tree = sweep.open_store("distributions.zarr")
    >>> null = tree["null"].to_dataset().assign(tree["cells"].to_dataset())
    >>> sweep.plot_critical_values(null.isel(model=0, location=0, time=0)).get_xlabel()
    'Level of significance α'
    """
    check_holds(null, ["af_critical_value", "ak_critical_value"], "the group `null` of a store")
    ax, null = style.axes(ax), style.squeezed_to(null, "critical_value", ["alpha"]).sortby("alpha")
    for name in DETECTORS:
        values = null["critical_value" if name == "ar" else f"{name}_critical_value"]
        ax.semilogx(null["alpha"], values, marker=".", **style.detector_line(name))
    ax.legend()
    return style.label_axes(ax, "Level of significance α", "Critical value")


def plot_resolved_density(data: xr.Dataset, ax: Axes | None = None) -> Axes:
    """The density of the resolved estimator, with the ARs test's acceptance region shaded.

    Parameters
    ----------
    data
        The result of `resolved_density`, or one cell and α of a `significance` study's densities.

    Returns
    -------
    The axes.

    Examples
    --------
    >>> import numpy as np
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> found = sweep.model_matrices(sky, sweep.Model("G:L1", 0.2), sweep.Fault("code_outlier"))
    >>> A, B, Qyy, C = found.values()
    >>> data = sweep.resolved_density(A, B, C, Qyy, np.linspace(-2, 2, 41), precision=0.02)
    >>> sweep.plot_resolved_density(data).get_ylabel()
    'Probability density'
    """
    ax, data = style.axes(ax), style.squeezed_to(data, "density", ["estimate"])
    critical = data["critical_value"]
    level = float(critical.sel(test="ars") if "test" in critical.dims else critical)
    estimates, density, colour = data["estimate"], data["density"], style.DETECTOR_COLOURS["ars"]
    ax.plot(estimates, density, color=colour, linewidth=0.9)
    ax.fill_between(estimates, density, where=density >= level, color=colour, alpha=0.3, lw=0)
    ax.axhline(level, color="black", linewidth=0.6, linestyle="--")
    reach = float(abs(estimates[density > density.max() / 2000]).max()) * 1.1
    ax.set(xlim=(-reach, reach), ylim=(0, None))
    ax.locator_params(axis="x", nbins=5)
    return style.label_axes(ax, style.axis_label(estimates), "Probability density")
