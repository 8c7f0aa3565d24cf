"""A report of simulated drives has these findings, figures and methods text."""

from collections.abc import Iterator
from functools import partial

from matplotlib.figure import Figure

from sweep.analyses.rtk_simulation import WRONG_FIX_M
from sweep.inputs.notes import listed_in_full
from sweep.results.figures import layout, style
from sweep.results.figures.layout import ReportFigure
from sweep.results.formats import share
from sweep.results.kinds import CELL
from sweep.results.methods import Citations, integer_estimator
from sweep.results.overview import Overview
from sweep.results.presentation import (
    Finding,
    Presentation,
    metres,
)
from sweep.results.reading import Results

_DIVERGED_M = 100.0
_WRONG = f"over {100 * WRONG_FIX_M:g} cm off"


def _methods(results: Results, cite: Citations) -> Iterator[str]:
    own = results.study["rtk_simulation"]
    drive, settings = own["drive"], own["filter"]
    labels = {
        dim: listed_in_full(index.tolist()) for dim, index in results["results"].indexes.items()
    }
    yield (
        f"Drives of {drive['epochs']:,} epochs, {drive['interval_s']:g} s apart, were simulated "
        f"with outliers of {labels['outlier_cycles']} and slips of {labels['slip_cycles']} cycles. "
        f"They were solved by a Kalman filter {cite('wang2023')}, with the schemes "
        f"{labels['scheme']}."
    )
    yield integer_estimator("least_squares", cite)
    if settings["dia"]:
        yield (
            "Each epoch went through detection, identification and adaptation "
            f"{cite('baarda1968', 'farooq2020')}, at a level of {settings['alpha']:g}."
        )
    if settings["detectors"]:
        yield f"The AF and AR detectors {cite('teunissen2024', 'yin2025')} tested each epoch."
    if settings["multipath"]:
        yield "The filter allowed for errors that last from epoch to epoch."
    without = settings.get("without", "all").split()  # Release 0.1.0 does not name them.
    if "all" not in without:
        but = f", other than {listed_in_full(without)}" if without else ""
        yield f"The filter had the additions of gnss-sweep to the published one{but}."


def _findings(view: Overview) -> Iterator[Finding]:
    results = view.results
    names = ["fix_rate", "wrong_fix_rate", "rms_position_m"]
    scores = results["results"][names].compute().where(results.done)
    yield (
        "",
        "How well does each scheme solve simulated drives? These are means over all drives, "
        "with every size of outlier and slip that was tried.",
    )
    for scheme in scores.indexes["scheme"]:
        fixed, wrong, error_m = (float(scores[name].sel(scheme=scheme).mean()) for name in names)
        text = (
            f"{share(fixed)} of the epochs were fixed, and {share(wrong)} were fixed but "
            f"{_WRONG}. The root-mean-square error was {metres(error_m)}."
        )
        yield scheme, text


def _figures(view: Overview) -> Iterator[ReportFigure]:
    given = view.results.study["rtk_simulation"]
    spread = f"Bands hold the middle half of the drives.{layout.pooled_axes(view)}"
    if any(given["outlier_cycles"]) or not any(given["slip_cycles"]):
        names = ["rms_position_m", "fix_rate", "wrong_fix_rate"]
        caption = f"The schemes against the outliers' severity. A wrong fix is {_WRONG}. {spread}"
        yield ReportFigure(
            "outliers", caption, partial(_draw_scores, view.results, "outlier_cycles", names)
        )
    if any(given["slip_cycles"]):
        names = ["detection_rate", "identification_rate"]
        caption = f"How often an unflagged slip is detected, and put on its satellite. {spread}"
        yield ReportFigure(
            "slips", caption, partial(_draw_scores, view.results, "slip_cycles", names)
        )


def _draw_scores(results: Results, along: str, names: list[str], figure: Figure) -> None:
    """Draw each scheme's mean score, and the middle half of the scores over cells and seeds."""
    scores = results["results"][names].where(results.done).load()
    pooled = [*CELL, "seed", "slip_cycles" if along == "outlier_cycles" else "outlier_cycles"]
    figure.set_size_inches(7.2, 3.2)
    for ax, name in zip(figure.subplots(1, len(names)), names, strict=True):
        factor = 100 if name.endswith("rate") else 1
        for index, scheme in enumerate(scores["scheme"].to_numpy()):
            own = factor * scores[name].sel(scheme=scheme).sortby(along).dropna(along, how="all")
            options = style.series(index // 2) | {
                "linestyle": "--" if scheme.endswith("w") else "-"
            }
            ax.plot(
                own[along], own.mean(pooled), label=scheme, markersize=4, linewidth=1, **options
            )
            ax.fill_between(
                own[along],
                *own.quantile([0.25, 0.75], pooled),
                color=options["color"],
                alpha=0.1,
                lw=0,
            )
        if name.endswith("rate"):
            ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
        elif scores[name].max() > _DIVERGED_M:
            ax.set_yscale("log")
        else:
            ax.set_ylim(bottom=0)
        label = {"rms_position_m": "RMS position error (m)"}.get(
            name, f"{name.replace('_', ' ').capitalize()} (%)"
        )
        style.label_axes(ax, style.axis_label(scores[along]), label)
    figure.legend(handles=figure.axes[0].lines, loc="outside upper center", ncols=3)


PRESENTATION = Presentation(
    methods=_methods, findings=_findings, figures=_figures, uses_models_errors=False
)
