"""A named figure that can be saved."""

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import matplotlib
from matplotlib.figure import Figure

from sweep.report.figures import style


@dataclass(frozen=True)
class Entry:
    name: str
    caption: str
    draw: Callable[[Figure], None]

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
