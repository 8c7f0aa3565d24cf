"""`sweep run`"""

import sys
from typing import Annotated

from typer import Option

import sweep
from sweep.cli import options, output, status


def command(
    study: options.StudySource,
    out: options.Out,
    orbits: options.Orbits = None,
    locations: options.Locations = None,
    times: options.Times = None,
    precision: options.Precision = None,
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
    settings: options.Settings = None,
    encoding: options.Encoding = None,
    accept_new_code: options.AcceptNewCode = False,
    cell_timeout: options.CellTimeout = None,
) -> None:
    """Run a study into a store, or resume or grow one.

    \b
    Example:
      sweep run yin2025 --out yin2025.zarr
    """
    try:
        loaded = options.study_from(study, orbits, locations, times, precision, settings, encoding)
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
