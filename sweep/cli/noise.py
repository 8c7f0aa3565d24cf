"""`sweep noise`"""

import sys
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

import sweep
from sweep.choices import ElevationLaw
from sweep.cli import model_options, options, output
from sweep.errors import InputError, SweepError


def command(
    files: Annotated[list[Path], Argument(metavar="ROVER BASE NAV...", help="RINEX files.")],
    base_xyz: Annotated[str, Option(metavar="X,Y,Z", help="The base's antenna, in metres.")],
    signals: model_options.Signals = None,
    mask_deg: Annotated[
        float, Option("--mask", metavar="DEG", help="The lowest elevation.")
    ] = 10.0,
    elevation_law: Annotated[
        ElevationLaw | None, Option(help="By default the one that fits best.", show_default=False)
    ] = None,
    interval_s: Annotated[
        float | None, Option("--interval", metavar="S", help="Use epochs this far apart.")
    ] = None,
    check_base: Annotated[
        bool, Option(help="Refuse a base far from its header's position.")
    ] = True,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Save the fit as .png, .pdf or .svg.")
    ] = None,
    style: Annotated[
        Literal["text", "csv", "json"],
        Option("--format", help="A study's [model] table, or the estimates as data."),
    ] = "text",
) -> None:
    """Estimate your receivers' noise from a short static baseline.

    \b
    Example:
      sweep noise rover.obs base.obs day.nav --base-xyz -3959400,3385704,3667523 --plot fit.png
    """
    from sweep.results.figures.noise import check_figure_path, write_noise_figure
    from sweep.results.noise import noise_table, noise_text

    if not files[2:]:
        raise InputError("give ROVER, BASE and a navigation file.")
    if plot:
        check_figure_path(plot)
    noise = sweep.estimate_noise(
        files[0],
        files[1],
        files[2:],
        options.numbers(base_xyz, "--base-xyz", "X,Y,Z", (3,)),
        signals=" ".join(signals) if signals else None,
        mask_deg=mask_deg,
        elevation_law=elevation_law,
        interval_s=interval_s,
        check_base=check_base,
    )
    if style == "text":
        sys.stdout.write(noise_text(noise))
    else:
        output.show(noise_table(noise), style)
    if plot:
        write_noise_figure(noise, plot)
    if not noise.attrs["model"]:
        raise SweepError(
            "there is no [model] table: the data determine both sigmas of no signal. "
            "Record for longer, or under a more open sky."
        )
