"""The commands that read the RINEX files of a baseline: `rtk`, `noise` and `check`."""

import dataclasses
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from typer import Argument, Context, Option

import sweep
from sweep.choices import Addition, ElevationLaw, Scheme
from sweep.cli import model_options, options, output
from sweep.errors import InputError, SweepError
from sweep.inputs.notes import no_effect, warn

if TYPE_CHECKING:
    import xarray as xr

CheckBase = Annotated[bool, Option(help="Refuse a base far from its header's position.")]
Mask = Annotated[float, Option("--mask", metavar="DEG", help="The lowest elevation.")]
_FAULT = "SATELLITE,WHEN,SIZE[,SIGNAL]"


def rtk_command(
    context: Context,
    files: Annotated[
        list[Path] | None, Argument(metavar="ROVER BASE NAV...", help="RINEX files.")
    ] = None,
    base_xyz: Annotated[
        str | None, Option(metavar="X,Y,Z", help="The base's antenna or marker, in metres.")
    ] = None,
    signals: model_options.Signals = None,
    model: Annotated[
        Path | None,
        Option(metavar="FILE", help="Take the signals and noise from what `sweep noise` printed."),
    ] = None,
    scheme: Annotated[Scheme, Option(help="The weighting, and the ratio test.")] = "elevation-f",
    mode: Annotated[
        Literal["kinematic", "static", "single_epoch"], Option(help="How the rover moves.")
    ] = "kinematic",
    mask_deg: Mask = 10.0,
    sigma_phase_m: Annotated[
        float, Option("--sigma-phase", metavar="M", help="a and b of a² + b²/sin²E.")
    ] = 0.003,
    phase_to_code_ratio: model_options.PhaseRatio = 0.01,
    acceleration_density: Annotated[float, Option(help="Process noise, in m²/s³.")] = 10.0,
    window: Annotated[
        int, Option(help="Epochs from which adaptive schemes estimate the noise.")
    ] = 11,
    threshold: Annotated[
        float | None, Option(help="The ratio that a fix needs (F: 3, W: 1.5).")
    ] = None,
    failure_rate: Annotated[
        float | None, Option(help="Or the rate of wrong fixes to allow.")
    ] = None,
    multipath: Annotated[
        bool, Option(help="Allow for errors that last from epoch to epoch.")
    ] = True,
    dia: Annotated[bool, Option(help="Detect, identify and adapt for slips and outliers.")] = True,
    alpha: Annotated[float, Option(help="Level of the w-tests and the detectors.")] = 0.001,
    power: Annotated[float, Option(help="Power of the B-method and the MDBs.")] = 0.8,
    detectors: Annotated[
        bool, Option("--detectors", help="Apply the AF and AR detectors to each epoch.")
    ] = False,
    sigma_ionosphere_m: Annotated[
        float | None,
        Option("--sigma-ionosphere", metavar="M", help="0, a number, or inf; by default 1 mm/km."),
    ] = None,
    sigma_troposphere_m: Annotated[
        float | None,
        Option("--sigma-troposphere", metavar="M", help="The same; by default 0.2 mm/km."),
    ] = None,
    without: Annotated[
        list[str] | None,
        Option(metavar="ADDITION", help=f"Turn off {', '.join(get_args(Addition))}, or all."),
    ] = None,
    as_printed: Annotated[
        bool, Option("--as-printed", help="The preset with nothing added to Wang's filter.")
    ] = False,
    max_age_s: Annotated[
        float | None,
        Option("--max-age", metavar="S", help="Of the base's data: 30, or its usual interval."),
    ] = None,
    antenna_heights: Annotated[
        bool,
        Option("--antenna-heights", help="Apply the headers', so that positions are of markers."),
    ] = False,
    slip: Annotated[
        list[str] | None,
        Option(
            metavar=_FAULT, help="Put in a slip, in cycles. WHEN is an epoch's number or a time."
        ),
    ] = None,
    phase_outlier: Annotated[
        list[str] | None, Option(metavar=_FAULT, help="Put in a phase outlier, in cycles.")
    ] = None,
    code_outlier: Annotated[
        list[str] | None, Option(metavar=_FAULT, help="Put in a code outlier, in metres.")
    ] = None,
    check_base: CheckBase = True,
    demo: Annotated[bool, Option("--demo", help="Solve a simulated drive, with no files.")] = False,
    out: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Save as .csv, .zarr or .pos. May be repeated."),
    ] = None,
    style: Annotated[
        Literal["text", "csv", "json"], Option("--format", help="A summary, or every epoch.")
    ] = "text",
) -> None:
    """Position a rover against a base, and validate its observations.

    \b
    Examples:
      sweep rtk --demo --out demo.zarr
      sweep rtk rover.obs base.obs day.nav --base-xyz -3959400.6,3385704.5,3667523.1 --out rover.pos
    """
    from sweep.results.baseline import check_solution_path, epoch_table, solution_summary
    from sweep.rtk.files import checked_model

    noise, model_notes = checked_model(model) if model else (None, [])
    settings = _settings(context, as_printed, noise)
    given = {"cycle_slip": slip, "phase_outlier": phase_outlier, "code_outlier": code_outlier}
    inject = [_parse_injection(kind, text) for kind, texts in given.items() for text in texts or []]
    tracked = " ".join(signals) if signals else None
    for path in out or []:
        check_solution_path(path)

    file_options: dict[str, Any] = {
        "check_base": check_base,
        "max_age_s": max_age_s,
        "antenna_heights": antenna_heights,
    }
    if demo and not (files or base_xyz or model):
        warn(no_effect("with --demo", rtk_command, **file_options))
        solution = _demo(tracked, settings, inject)
    elif files and files[2:] and base_xyz and not demo:
        base = options.parse_numbers(base_xyz, "--base-xyz", "X,Y,Z", (3,))
        solution = sweep.solve_baseline(
            files[0],
            files[1],
            files[2:],
            base,
            settings,
            signals=tracked,
            inject=inject,
            model=noise,
            **file_options,
        )
        solution.attrs["notes"] += [n for n in model_notes if n not in solution.attrs["notes"]]
    else:
        raise InputError("give ROVER, BASE, a navigation file and --base-xyz, or else only --demo.")
    for path in out or []:
        sweep.write_solution(solution, path)
    output.show(solution_summary(solution) if style == "text" else epoch_table(solution), style)


def _settings(
    context: Context, as_printed: bool, model: "sweep.Model | None"
) -> "sweep.RtkSettings":
    """Return the filter's settings. An option that was typed overrides the preset's value."""
    from sweep.rtk.settings import with_model

    given = {
        field.name: context.params[field.name]
        for field in dataclasses.fields(sweep.RtkSettings)
        if getattr(context.get_parameter_source(field.name), "name", "") != "DEFAULT"
    }
    if "without" in given:
        given["without"] = " ".join(given["without"])
    settings = sweep.RtkSettings.as_printed(**given) if as_printed else sweep.RtkSettings(**given)
    # Only here can a typed default be told from one that was left alone.
    return with_model(settings, model, given) if model else settings


def _parse_injection(kind: Any, text: str) -> "sweep.Injection":
    try:
        satellite, when, size, *signal = text.split(",", 3)
        metres_or_cycles = float(size)
    except ValueError:
        raise InputError(
            f"cannot read the fault {text!r}. Write {_FAULT}, as in G17,30,1."
        ) from None
    return sweep.Injection(
        kind, satellite, int(when) if when.isdecimal() else when, metres_or_cycles, *signal
    )


def _demo(
    signals: str | None, settings: "sweep.RtkSettings", inject: list["sweep.Injection"]
) -> "xr.Dataset":
    """Solve a simulated drive with cycle slips and an outage."""
    sky = sweep.sky_at(sweep.Location(48.78, 9.17), "2023-02-19T00:00")
    drive = sweep.Drive(epochs=400, slip_cycles=1, slip_every=70, outage_epochs=8, outage_every=230)
    return sweep.simulate_baseline(
        sky, sweep.Model(signals or "G:L1 E:E1", 0.3), drive, settings, inject=inject
    )


def noise_command(
    files: Annotated[list[Path], Argument(metavar="ROVER BASE NAV...", help="RINEX files.")],
    base_xyz: Annotated[str, Option(metavar="X,Y,Z", help="The base's antenna, in metres.")],
    signals: model_options.Signals = None,
    mask_deg: Mask = 10.0,
    elevation_law: Annotated[
        ElevationLaw | None, Option(help="By default the one that fits best.", show_default=False)
    ] = None,
    interval_s: Annotated[
        float | None, Option("--interval", metavar="S", help="Use epochs this far apart.")
    ] = None,
    check_base: CheckBase = True,
    hold_alpha: Annotated[
        float | None,
        Option(metavar="A", help="Widen the sigmas to keep this false-alarm rate on later data."),
    ] = None,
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
    from sweep.results.printouts import noise_table, noise_text

    if not files[2:]:
        raise InputError("give ROVER, BASE and a navigation file.")
    if plot:
        check_figure_path(plot)
    noise = sweep.estimate_noise(
        files[0],
        files[1],
        files[2:],
        options.parse_numbers(base_xyz, "--base-xyz", "X,Y,Z", (3,)),
        signals=" ".join(signals) if signals else None,
        mask_deg=mask_deg,
        elevation_law=elevation_law,
        interval_s=interval_s,
        check_base=check_base,
        hold_alpha=hold_alpha,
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


def check_command(
    files: Annotated[list[Path], Argument(metavar="ROVER BASE NAV...", help="RINEX files.")],
    base_xyz: Annotated[str, Option(metavar="X,Y,Z", help="The base's antenna, in metres.")],
    model: Annotated[
        Path, Option(metavar="FILE", help="A [model] table in TOML, as `sweep noise` prints.")
    ],
    alpha: Annotated[float, Option(help="The detectors' level of significance.")] = 0.01,
    mask_deg: Annotated[
        float | None,
        Option("--mask", metavar="DEG", help="By default the model's, or 10 if that is 0."),
    ] = None,
    interval_s: Annotated[
        float | None, Option("--interval", metavar="S", help="Use epochs this far apart.")
    ] = None,
    check_base: CheckBase = True,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Save a figure as .png, .pdf or .svg.")
    ] = None,
    style: Annotated[
        Literal["text", "csv", "json"], Option("--format", help="For people, or as data.")
    ] = "text",
) -> None:
    """Compare a model's predictions with what a static baseline shows.

    \b
    Example:
      sweep check rover.obs base.obs day.nav --base-xyz -3959400,3385704,3667523 --model noise.toml
    """
    from sweep.results.figures.check import write_check_figure
    from sweep.results.figures.noise import check_figure_path
    from sweep.results.printouts import check_table

    if not files[2:]:
        raise InputError("give ROVER, BASE and a navigation file.")
    if plot:
        check_figure_path(plot)
    check = sweep.check_model(
        files[0],
        files[1],
        files[2:],
        options.parse_numbers(base_xyz, "--base-xyz", "X,Y,Z", (3,)),
        model,
        alpha,
        mask_deg=mask_deg,
        interval_s=interval_s,
        check_base=check_base,
    )
    output.show(check_table(check, for_people=style == "text"), style)
    if plot:
        write_check_figure(check, plot)
