"""Progress in a Jupyter notebook, with no widget to install."""

import sys
import time
from collections.abc import Callable
from datetime import timedelta
from typing import Any

_REDRAW_S = 0.3


def notebook_progress() -> Callable[[int, int], None] | None:
    """A bar, if this process is a notebook's kernel."""
    ipython = sys.modules.get("IPython")
    if ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        return None
    return _Bar(sys.modules["IPython.display"].display)


class _Bar:
    def __init__(self, display: Callable[..., Any]) -> None:
        self._display = display
        self._handle: Any = None
        self._started = time.monotonic()
        self._drawn = 0.0

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if self._handle and done < total and now - self._drawn < _REDRAW_S:
            return
        self._drawn = now
        text = f"{done:,}/{total:,} cells"
        if not done:
            self._started = now
        elif done < total:
            text += (
                f", {timedelta(seconds=round((now - self._started) * (total - done) / done))} left"
            )
        bar = f'<progress value="{done}" max="{total}"></progress> {text}'
        content = {"text/plain": text, "text/html": bar}
        if self._handle:
            self._handle.update(content, raw=True)
        else:
            self._handle = self._display(content, raw=True, display_id=True)
