"""`sweep run`"""

import sys
from typing import Annotated

from typer import Option

import sweep
from sweep.cli import options, output, status
from sweep.cli.groups import with_groups


@with_groups
def command(
    study: options.StudyOptions,
    out: options.Out,
    workers: Annotated[
        int | None, Option(metavar="N", help="Local workers; by default one for each core.")
    ] = None,
    cluster: Annotated[
        str | None,
        Option(
            metavar="PROFILE|ADDRESS",
            help="A SLURM profile, to run the workers in jobs; or the tcp:// or tls:// address of "
            "a Dask cluster that is already running.",
        ),
    ] = None,
    accept_new_code: options.AcceptNewCode = False,
    cell_timeout: options.CellTimeout = None,
) -> None:
    """Run a study into a store, or resume or grow one.

    It runs any code that the study or store names as its analysis, and first says which.

    \b
    Example:
      sweep run yin2025 --out yin2025.zarr
    """
    try:
        loaded = study.load()
        with output.progress() as progress:
            sweep.run(
                loaded,
                out,
                workers=workers,
                cluster=cluster,
                progress=progress,
                accept_new_code=accept_new_code,
                cell_timeout_s=cell_timeout,
            )
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to resume.", file=sys.stderr)
        raise
    status.after_run(out)
