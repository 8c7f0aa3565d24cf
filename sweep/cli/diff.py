"""`sweep diff`"""

from typing import TYPE_CHECKING

import typer

import sweep
from sweep.cli import options, output

if TYPE_CHECKING:
    import pandas as pd

    from sweep.results.formats import Format


def command(first: options.Store, second: options.Store, style: options.Format = "text") -> None:
    """Compare the results in two stores.

    They are the same to the bit, within sampling error, or different (exit status 1).

    \b
    Example:
      sweep diff laptop.zarr cluster.zarr
    """
    raise typer.Exit(
        0 if show_verdict(sweep.diff(first, second), style, "no cell was compared") else 1
    )


def show_verdict(table: "pd.DataFrame", style: "Format", if_empty: str) -> bool:
    """Print a comparison, in text only the arrays that deviate. Returns whether it agrees."""
    verdict = table.attrs["verdict"]
    shown = table[table["verdict"] != "same to the bit"] if style == "text" else table
    caveat = f", but {if_empty}" if verdict != "different" and not table["cells"].any() else ""
    shown.attrs["notes"] = [*table.attrs["notes"], f"Verdict: {verdict}{caveat}."]
    output.show(shown, style)
    return bool(verdict != "different")
