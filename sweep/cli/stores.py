"""The commands that check stores: `status`, `verify` and `diff`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import sweep
from sweep.cli import options, output

if TYPE_CHECKING:
    import pandas as pd

    from sweep.results.formats import Format


def status_command(store: options.Store, style: options.Format = "text") -> None:
    """Count a store's cells by status, and show its jobs.

    The exit status is 1 while cells are pending, failed or damaged.

    \b
    Example:
      sweep status yin2025.zarr
    """
    _show_status(sweep.status(store), style)


def verify_command(
    store: options.Store,
    sample: Annotated[int, typer.Option(metavar="N", help="How many cells to recompute.")] = 30,
    seed: Annotated[
        int | None, typer.Option(help="Chooses the cells; by default at random.")
    ] = None,
    run_code: Annotated[
        bool, typer.Option("--run-code", help="Allow it to run code that the store names.")
    ] = False,
    style: options.Format = "text",
) -> None:
    """Check a store's checksums, and recompute some of its cells.

    The exit status is 1 if it is damaged, unfinished or different. Code that the store names is
    run only with --run-code.

    \b
    Example:
      sweep verify yin2025.zarr --sample 100
    """
    table = sweep.verify(store, sample=sample, seed=seed, run_code=run_code)
    agrees = _show_verdict(table, style, "by checksums alone: nothing was recomputed")
    raise typer.Exit(0 if agrees and table.attrs["complete"] else 1)


def diff_command(
    first: options.Store, second: options.Store, style: options.Format = "text"
) -> None:
    """Compare the results in two stores.

    They are the same to the bit, within sampling error, or different (exit status 1).

    \b
    Example:
      sweep diff laptop.zarr cluster.zarr
    """
    agrees = _show_verdict(sweep.diff(first, second), style, "no cell was compared")
    raise typer.Exit(0 if agrees else 1)


def show_status_after_run(store: Path) -> None:
    """Print the status, without checking again what a run has just checked or written."""
    from sweep.engine.status import status_table
    from sweep.store.audit import Damage
    from sweep.store.reading import Store

    _show_status(status_table(Damage.none(Store(store))), "text")


def _show_status(table: "pd.DataFrame", style: "Format") -> None:
    output.show(table, style)
    raise typer.Exit(0 if table.attrs["complete"] else 1)


def _show_verdict(table: "pd.DataFrame", style: "Format", if_empty: str) -> bool:
    """Print a comparison and return whether it agrees. Text lists only the arrays that differ."""
    verdict = table.attrs["verdict"]
    shown = table[table["verdict"] != "same to the bit"] if style == "text" else table
    caveat = f", but {if_empty}" if verdict != "different" and not table["cells"].any() else ""
    shown.attrs["notes"] = [*table.attrs["notes"], f"Verdict: {verdict}{caveat}."]
    output.show(shown, style)
    return bool(verdict != "different")
