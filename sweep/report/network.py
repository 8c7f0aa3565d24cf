"""A report of a study with a `[network]` says what that leaves of the errors, and maps it."""

from collections.abc import Iterator
from functools import partial

from matplotlib.figure import Figure

from sweep.inputs.notes import counted
from sweep.results.figures import layout, maps, style
from sweep.results.figures.layout import ReportFigure
from sweep.results.kinds import NETWORK_BASELINE, NETWORK_NOISE
from sweep.results.overview import Overview
from sweep.results.reading import Results


def network_in_words(results: Results) -> str:
    network = results.study["network"]
    return (
        f"The corrections are kriged from {counted(len(network['stations']), 'station')}, with a "
        f"correlation length of {network['correlation_length_km']:g} km. At each place they set "
        f"the noise and an equivalent baseline, which are {NETWORK_NOISE} and {NETWORK_BASELINE} "
        "in the store. Their age is not modelled."
    )


def network_figures(view: Overview) -> Iterator[ReportFigure]:
    if "network" in view.results.study and layout.has_maps(view):
        model = view.model or next(iter(view.results.models))
        caption = (
            f"What the network leaves for {model}: the length of a single baseline with the same "
            "atmosphere, and the factor on the noise's variance, which is 2 with one base station. "
            "Triangles are the stations."
        )
        yield ReportFigure("network", caption, partial(_draw, view.results, model))


def _draw(results: Results, model: str, figure: Figure) -> None:
    stations = results.study["network"]["stations"]
    east, north = ([each[f"{name}_deg"] for each in stations] for name in ("longitude", "latitude"))
    labels = {NETWORK_BASELINE: "equivalent baseline", NETWORK_NOISE: "factor on the variance"}
    for ax, name in zip(layout.grid(figure, 2, 3.6), labels, strict=True):
        stored = results["cells"][name]
        with style.ignoring_empty_statistics():
            values = stored.where(results.done).sel(model=model).max("time")
        maps.plot_map(values.assign_attrs(stored.attrs, long_name=labels[name]), ax)
        ax.plot(east, north, "^", color="white", mec="black", ms=7, zorder=5)
