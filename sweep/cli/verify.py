"""`sweep verify`"""

from typing import Annotated

import typer

import sweep
from sweep.cli import diff, options


def command(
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
    agrees = diff.show_verdict(table, style, "by checksums alone: nothing was recomputed")
    raise typer.Exit(0 if agrees and table.attrs["complete"] else 1)
