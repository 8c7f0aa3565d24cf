"""A report's named figures, how many panels they have room for, and where those go."""

import io
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.inputs.notes import some_of
from sweep.results.figures import style
from sweep.results.overview import Overview, SiteCurves


@dataclass(frozen=True)
class Entry:
    name: str
    caption: str
    draw: Callable[[Figure], None]
    blank: str = ""
    """What a page says in its place, if it would be empty or the same everywhere."""

    def render(self, file_format: str) -> bytes:
        """The figure as "png", "pdf" or "svg". The same store gives the same bytes."""
        figure, content = Figure(layout="constrained"), io.BytesIO()
        undated = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}.get(file_format)
        with matplotlib.rc_context(style.RC), warnings.catch_warnings():
            if file_format == "svg":  # The viewer's fonts draw the text, whatever its script.
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            self.draw(figure)
            figure.savefig(content, format=file_format, metadata=undated)
        return content.getvalue()


WIDTH_IN = 7.2
MOST_MAP_ROWS = 4
MOST_MODEL_ROWS = 60
MOST_PANELS = 12


def grid(figure: Figure, panels: int, height_in: float = 2.8) -> list[Axes]:
    columns = 1 if panels == 1 else 2 if panels in (2, 4) else 4 if panels == 8 else 3
    rows = math.ceil(panels / columns)
    figure.set_size_inches((4, WIDTH_IN, WIDTH_IN, 9)[columns - 1], rows * height_in)
    return [figure.add_subplot(rows, columns, i + 1) for i in range(panels)]


def legend_above(figure: Figure, ax: Axes, columns: int | None = None) -> None:
    """The lines of one panel, by default in as many columns as the figure is wide."""
    handles, labels = ax.get_legend_handles_labels()
    fits = figure.get_figwidth() >= WIDTH_IN or len(labels) <= 4
    columns = columns or (len(labels) if fits else 3)
    figure.legend(handles, labels, loc="outside upper center", ncols=columns)


def has_maps(view: Overview) -> bool:
    cells = view.results.cells
    return "latitude_deg" in cells.coords and cells.sizes["location"] > 1


def pooled_axes(view: Overview) -> str:
    """What a caption must add, if its figure takes all variants together."""
    swept = [axis for axis, values in view.results.axes.items() if len(values) > 1]
    return f" All values of {', '.join(swept)} are pooled." * bool(swept)


def mapped_models(view: Overview, models: list[str]) -> tuple[list[str], str]:
    return shown_models(view, models, MOST_MAP_ROWS)


def shown_models(view: Overview, models: list[str], most: int) -> tuple[list[str], str]:
    """The model asked for, or as many as fit, and what the caption must say of the others."""
    shown = [view.model] if view.model in models else models[:most]
    cut = f" It shows {len(shown)} of {len(models)} models; `--model` chooses one."
    return shown, cut * (len(shown) < len(models))


def left_out_here(view: Overview, drawn: Sequence[SiteCurves]) -> str:
    """Return what a caption must add of the faults that are drawn at the site, and the others."""
    texts = [f"{each.fault}: {text}" for each in drawn for text in each.remarks]
    names = [each.fault for each in drawn]
    if absent := [name for name in view.results.faults if name not in names]:
        texts.append(
            f"Not drawn, for lack of room or of a curve here: {some_of(absent)}. "
            "`sweep export` writes all curves, and `--location` chooses another place."
        )
    if len(view.results.models) > 1 and view.model is None:
        texts.append("`--model` chooses another model.")
    return "".join(f" {text}" for text in texts)
