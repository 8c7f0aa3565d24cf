"""Results go to standard output; notes and progress go to standard error."""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sweep.results.formats import Format
    from sweep.table import Tabular

_LOG_EVERY_S = 15


class ToStandardError(logging.Handler):
    """This handler prints each message, and remembers it so that `show` does not repeat it.

    It looks up `sys.stderr` each time, because the progress bar replaces that while it is shown.
    """

    def __init__(self) -> None:
        super().__init__()
        self.printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        self.printed.add(record.getMessage())
        print(prefix + record.getMessage(), file=sys.stderr)


def show(table: "Tabular", style: "Format") -> None:
    """Print a table, and then the notes that were not logged already.

    Beside CSV, JSON or LaTeX the notes go to standard error, so that the output stays valid.
    """
    from sweep.results.formats import format_table, printable

    if len(table) or style != "text":
        sys.stdout.write(format_table(table, style))
    handlers = logging.getLogger("sweep").handlers
    printed = {
        text for each in handlers if isinstance(each, ToStandardError) for text in each.printed
    }
    fresh = [note for note in table.attrs.get("notes", []) if note not in printed]
    notes = "".join(f"{printable(note)}\n" for note in fresh)
    if style == "text":
        sys.stdout.write(f"\n{notes}" if notes and len(table) else notes)
    else:
        sys.stderr.write(notes)


@contextmanager
def progress() -> Iterator[Callable[[int, int], None]]:
    """Yield a callback that draws a bar on a terminal, or writes a line now and then to a log."""
    if not sys.stderr.isatty():
        yield _ProgressLines()
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        "cells,",
        bars.TimeRemainingColumn(),
        "left",
    )
    bar = bars.Progress(*columns, console=Console(stderr=True), speed_estimate_period=300)
    task = bar.add_task("")

    def update(done: int, total: int) -> None:
        bar.update(task, completed=done, total=total)
        bar.start()

    try:
        yield update
    finally:
        if bar.live.is_started:
            bar.stop()


class _ProgressLines:
    def __init__(self) -> None:
        self._started = self._printed = time.monotonic()

    def __call__(self, done: int, total: int) -> None:
        now = time.monotonic()
        if not done:
            self._started = now
        elif done == total or now - self._printed > _LOG_EVERY_S:
            self._printed = now
            left = timedelta(seconds=round((now - self._started) * (total - done) / done))
            print(f"{done:,}/{total:,} cells, {left} left", file=sys.stderr, flush=True)
