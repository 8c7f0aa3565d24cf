"""`sweep status`"""

import typer

import sweep
from sweep.cli import options, output


def command(store: options.Store, style: options.Format = "text") -> None:
    """Count a store's cells by status, and show its jobs.

    The exit status is 1 while cells are pending or failed.

    \b
    Example:
      sweep status yin2025.zarr
    """
    table = sweep.status(store)
    output.show(table, style)
    raise typer.Exit(0 if table.attrs["complete"] else 1)
