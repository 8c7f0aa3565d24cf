"""The commands that start, estimate and run a study: `init`, `list`, `plan`, `run`, `submit`."""

import sys
from typing import Annotated

from typer import Argument, Option

import sweep
from sweep.cli import options, output, stores
from sweep.cli.options import with_option_groups


def init_command(
    name: Annotated[str, Argument(help="The file to write. It gets .toml if it has not.")],
    like: Annotated[
        str, Option(metavar="NAME", help="The shipped workflow, model or profile to copy.")
    ] = "starter",
) -> None:
    """Write a short study to start from, or a copy of a shipped workflow, model or profile.

    \b
    Examples:
      sweep init my_study
      sweep init my_site --like generic
    """
    print(f"Wrote {sweep.init(name, like=like)}")


def list_command(style: options.Format = "text") -> None:
    """List the shipped workflows, models of real noise and cluster profiles.

    \b
    Example:
      sweep list
    """
    output.show(sweep.shipped(), style)


@with_option_groups
def plan_command(study: options.StudyOptions, style: options.Format = "text") -> None:
    """Estimate a study's cells, tasks, files, size and core-hours.

    It runs any code that the study or store names as its analysis, and first says which.

    \b
    Example:
      sweep plan global_week
    """
    output.show(sweep.plan(study.load()), style)


@with_option_groups
def run_command(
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
    stores.show_status_after_run(out)


@with_option_groups
def submit_command(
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
        stores.show_status_after_run(out)
    elif wait:
        stores.status_command(out)
    else:
        output.show(jobs[["name", "job_id"]], "text")
