"""`sweep submit`"""

from typing import Annotated

from typer import Option

import sweep
from sweep.cli import options, output, status
from sweep.cli.groups import with_groups


@with_groups
def command(
    study: options.StudyOptions,
    out: options.Out,
    cluster: Annotated[
        str, Option(metavar="PROFILE", help="A profile file, or a shipped one's name.")
    ],
    wait: Annotated[bool, Option("--wait", help="Return only when the jobs have ended.")] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Print the scripts and queue nothing.")
    ] = False,
    workers: Annotated[
        int | None, Option(metavar="N", help="The most workers at once, in place of the profile's.")
    ] = None,
    accept_new_code: options.AcceptNewCode = False,
    cell_timeout: options.CellTimeout = None,
) -> None:
    """Queue what a store lacks as a SLURM job array, and return.

    It runs any code that the study or store names as its analysis, and first says which.
    So does a dry run, to time some cells.

    \b
    Example:
      sweep submit global_week --out week.zarr --cluster my-site.toml
    """
    jobs = sweep.submit(
        study.load(),
        out,
        cluster=cluster,
        workers=workers,
        wait=wait,
        dry_run=dry_run,
        accept_new_code=accept_new_code,
        cell_timeout_s=cell_timeout,
    )
    if dry_run:
        for name, script in zip(jobs["name"], jobs["script"], strict=True):
            print(f"# ----- {name} -----\n{script}")
    elif wait and jobs.empty:
        status.after_run(out)
    elif wait:
        status.command(out)
    else:
        output.show(jobs[["name", "job_id"]], "text")
