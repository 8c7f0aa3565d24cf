"""The figures that suit a store, laid out and named."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from sweep.results.kinds import Kind
from sweep.results.curves import DETECTORS
from sweep.results.reading import size_dims
from sweep.results.figures import cell, maps, layout, style
from sweep.results.figures.powers import figures_of_all_curves
from sweep.results.figures.baseline import draw_simulation
from sweep.results.figures.layout import Entry
from sweep.analyses.identification.presentation import identification_figures
from sweep.analyses.integrity.presentation import integrity_figures
from sweep.analyses.positioning.presentation import positioning_figures
from sweep.results.figures.cell import plot_resolved_density
from sweep.report.lists import some_of
from sweep.results.overview import Overview
from sweep.report.assumptions import outline_deg

Plot = Callable[[xr.Dataset, Axes], Axes]
Titled = list[tuple[str, xr.Dataset]]


def catalogue(view: Overview) -> Iterator[Entry]:
    """Nothing until some cell is done."""
    if view.site is None:
        return
    yield from _FIGURES.get(view.results.kind, _of_fields)(view)
    hidden = " Grey is below the horizon." * bool(
        outline_deg(view.results.study, view.site_location)
    )
    yield Entry("sky", f"The satellites in use at {view.site_name}.{hidden}", partial(_sky, view))
    if view.results.has_powers:
        yield from _of_one_site(view)


def _of_simulations(view: Overview) -> Iterator[Entry]:
    given = view.results.study["rtk_simulation"]
    spread = f"Bands hold the middle half of the drives.{layout.pooled_axes(view)}"
    if any(given["outlier_cycles"]) or not any(given["slip_cycles"]):
        names = ["rms_position_m", "fix_rate", "wrong_fix_rate"]
        caption = (
            f"The schemes against the outliers' severity. A wrong fix is over 10 cm off. {spread}"
        )
        yield Entry(
            "outliers", caption, partial(draw_simulation, view.results, "outlier_cycles", names)
        )
    if any(given["slip_cycles"]):
        names = ["detection_rate", "identification_rate"]
        caption = f"How often an unflagged slip is detected, and put on its satellite. {spread}"
        yield Entry("slips", caption, partial(draw_simulation, view.results, "slip_cycles", names))


def _of_reliability(view: Overview) -> Iterator[Entry]:
    results = view.results
    for fault in results.faults:
        if layout.has_maps(view):
            caption = f"{fault}: the MDB and its effect, float and for the worst satellite."
            yield _mapped(view, fault, caption, fault, ["mdb_m", "horizontal_m"])
        else:
            caption = f"{fault}: the MDB with float ambiguities, for an average satellite."
            caption += maps.lines_left_out(results, fault)
            draw = partial(maps.draw_mdb_lines, results, fault, view.alpha)
            yield Entry(f"mdb_{fault}", caption, draw)


def _of_fields(view: Overview) -> Iterator[Entry]:
    arrays = view.results.numeric_results() if layout.has_maps(view) else []
    for group, name in arrays[: layout.MOST_PANELS]:
        title = name if group == "results" else f"{group}_{name}"
        yield _mapped(view, title, f"{title}, at its largest in each cell.", group, [name])


def _mapped(view: Overview, title: str, caption: str, group: str, names: list[str]) -> Entry:
    caption += " Maps: the median over time. Right: the median and 5–95% over the locations."
    models, others = layout.mapped_models(view, view.results[group].indexes["model"].tolist())
    draw = partial(maps.draw_fields, view.results, group, names, models, view.alpha)
    return Entry(f"map_{title}", caption + others, draw)


_FIGURES: dict[Kind | None, Callable[[Overview], Iterator[Entry]]] = {
    Kind.POWER: figures_of_all_curves,
    Kind.SIGNIFICANCE_POWER: figures_of_all_curves,
    Kind.RELIABILITY: _of_reliability,
    Kind.POSITIONING: positioning_figures,
    Kind.IDENTIFICATION: identification_figures,
    Kind.PROTECTION_LEVEL: integrity_figures,
    Kind.SCORE: _of_simulations,
}


def _of_one_site(view: Overview) -> Iterator[Entry]:
    where, alpha = view.site_name, f"α = {view.alpha:g}"
    curves = view.site_curves()[: layout.MOST_PANELS]
    remarks = _remarks(view, curves)
    first = view.results.detectors[0]

    def panels(name: str, caption: str, plot: Plot, titled: Titled) -> list[Entry]:
        return [Entry(name, caption, partial(_panels, plot, titled))] if titled else []

    def having(variable: str, titled: Titled = curves) -> Titled:
        return [(title, each) for title, each in titled if variable in each]

    lines = [(title, each) for title, each in curves if each[first].sizes.get("size_m", 0) > 1]
    caption = f"Power functions at {where}, for {alpha}, with two standard errors.{remarks}"
    yield from panels("power_functions", caption, cell.plot_power, lines)
    caption = "The AR power dips where the fault moves the ambiguities close to other integers."
    yield from panels(
        "distance_to_integer",
        caption,
        cell.plot_distance_to_integer,
        having("distance_to_integer", lines),
    )
    caption = (
        f"Power in per cent for faults of several dimensions at {where}, for {alpha}.{remarks}"
    )
    planes = [plane for title, each in curves for plane in _planes(title, each, first)]
    yield from panels("contours", caption, cell.plot_power_contours, planes)
    caption = "The resolved estimate with no fault. ARs accepts where it is shaded, for α = {:g}."
    yield from panels(
        "resolved_densities",
        caption.format(view.alpha),
        plot_resolved_density,
        having("density") if view.results.kind == Kind.SIGNIFICANCE_POWER else [],
    )
    if "examples" in view.results:
        examples = view.site_group("examples")
        titled = [(name, examples.sel(example=name)) for name in examples["example"].to_numpy()]
        yield from panels(
            "scalar_examples",
            f"One ambiguity. {caption.format(0.15)}",
            plot_resolved_density,
            titled,
        )
    if "null" in view.results:
        caption = (
            f"The statistics with no fault. Vertical lines are the critical values for {alpha}."
        )
        yield Entry("null_distributions", caption, partial(_null, view))
        largest = [(t, each.isel(dict.fromkeys(size_dims(each), -1))) for t, each in curves]
        titled = [(f"{t}, {_fixed_sizes(each)}", each) for t, each in largest]
        caption = f"The statistics under each fault, with the critical values for {alpha}."
        yield from panels("fault_distributions", caption, cell.plot_densities, titled)


def _remarks(view: Overview, curves: Titled) -> str:
    """What a caption must add of the faults that are drawn, and of those that are not."""
    drawn = {each.attrs["name"]: each for _, each in curves}
    texts = [f"{name}: {text}" for name, each in drawn.items() for text in each.attrs["remarks"]]
    if absent := [name for name in view.results.faults if name not in drawn]:
        texts.append(
            f"Not drawn, for lack of room or of a curve here: {some_of(absent)}. "
            "`sweep table --of power` has all curves, and `--location` chooses another place."
        )
    if len(view.results.models) > 1 and view.model is None:
        texts.append("`--model` chooses another model.")
    return "".join(f" {text}" for text in texts)


def _panels(plot: Plot, titled: Titled, figure: Figure) -> None:
    for ax, (title, data) in zip(layout.grid(figure, len(titled)), titled, strict=True):
        plot(data, ax).set_title("\n".join(map(style.literal, title.split("\n"))))
        # The six significance tests leave no room for a legend among their curves.
        _, labels = ax.get_legend_handles_labels()
        if len(labels) > len(DETECTORS) and (legend := ax.get_legend()):
            legend.remove()
            if not figure.legends:
                layout.legend_above(figure, ax)


def _planes(title: str, curves: xr.Dataset, name: str) -> Iterator[tuple[str, xr.Dataset]]:
    """The first size against the second, and against the last, with the others nearest 0."""
    dims = [dim for dim in size_dims(curves[name]) if curves.sizes[dim] > 1]
    for second in dict.fromkeys(dims[1:2] + dims[1:][-1:]):
        held = {
            d: int(np.abs(curves[d].to_numpy()).argmin())
            for d in dims
            if d not in (dims[0], second)
        }
        yield title, curves.isel(held)


def _fixed_sizes(curves: xr.Dataset) -> str:
    sizes = [
        f"{curves[name].item():.3g} m" for name in curves.coords if str(name).startswith("size_")
    ]
    return f"size {', '.join(sizes)}"


def _sky(view: Overview, figure: Figure) -> None:
    figure.set_size_inches(3.8, 3.8)
    ax = cell.plot_sky(view.site_sky(), figure.add_subplot(projection="polar"))
    if outline := outline_deg(view.results.study, view.site_location):
        azimuth_deg, elevation_deg = outline
        ax.fill_between(np.radians(azimuth_deg), 90 - elevation_deg, 90, color="0.88", zorder=0)


def _null(view: Overview, figure: Figure) -> None:
    null = view.site_group("null")
    several = null.sizes["alpha"] > 1
    axes = layout.grid(figure, 2 + several)
    cell.plot_densities(null.sel(alpha=view.alpha), axes[0]).set_title("The three statistics")
    values, n = null["statistic"], int(null["ambiguities"])
    axes[1].plot(values, null["residual_density"], **style.detector_line("ar", "resolved"))
    axes[1].plot(values, stats.chi2.pdf(values, n), **style.detector_line("ak", f"known: χ²({n})"))
    axes[1].set(xlim=(0, stats.chi2.isf(1e-3, n)), ylim=(0, None), title="The ambiguity residual")
    style.finish(axes[1], "Squared norm", "Probability density").legend()
    if several:
        cell.plot_critical_values(null, axes[2]).set_title("Critical values")
