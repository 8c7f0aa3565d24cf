"""`sweep status`"""

from pathlib import Path
from typing import TYPE_CHECKING

import typer

import sweep
from sweep.cli import options, output

if TYPE_CHECKING:
    import pandas as pd

    from sweep.results.formats import Format


def command(store: options.Store, style: options.Format = "text") -> None:
    """Count a store's cells by status, and show its jobs.

    The exit status is 1 while cells are pending, failed or damaged.

    \b
    Example:
      sweep status yin2025.zarr
    """
    _show(sweep.status(store), style)


def after_run(store: Path) -> None:
    """The same, without checking again what the run has just checked or written."""
    from sweep.engine.status import status_table
    from sweep.store.audit import Damage
    from sweep.store.reading import Store

    _show(status_table(Damage.none(Store(store))), "text")


def _show(table: "pd.DataFrame", style: "Format") -> None:
    output.show(table, style)
    raise typer.Exit(0 if table.attrs["complete"] else 1)
