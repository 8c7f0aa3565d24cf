"""The commands on what one place sees, and how well and how soon it can position there."""

from typing import Annotated

from typer import Option

import sweep
from sweep.cli import options, output
from sweep.cli.model_options import ModelOptions, SkyOptions, ViewOptions, sky_and_model
from sweep.cli.options import with_option_groups


@with_option_groups
def sky_command(
    view: ViewOptions,
    mask: Annotated[float, Option(metavar="DEG", help="The lowest elevation.")] = 10.0,
    systems: Annotated[
        str | None,
        Option(metavar="G,E,C,J", help="List only these. The built-in orbits' default is G,E."),
    ] = None,
    epochs: Annotated[int, Option(metavar="K", help="How many epochs to list.")] = 1,
    interval: Annotated[float | None, Option(metavar="S", help="Seconds between epochs.")] = None,
    style: options.Format = "text",
) -> None:
    """List the satellites in view at one place, at one time or over some epochs.

    \b
    Example:
      sweep sky --at 52.0,4.37 --time 2023-02-19T04:00 --format csv > sky.csv
    """
    orbits = view.read_orbits(systems)
    output.show(view.view(orbits, mask, systems, epochs, interval), style)


@with_option_groups
def positioning_command(
    skies: SkyOptions,
    models: ModelOptions,
    success_rate: Annotated[
        float, Option(metavar="P", help="What a fix must reach, whole or partial.")
    ] = 0.999,
    max_epochs: Annotated[int, Option(metavar="K", help="How long to wait for a first fix.")] = 30,
    style: options.Format = "text",
) -> None:
    """Compute the position's precision, how much can be fixed, and the time to first fix.

    \b
    Example:
      sweep positioning --at 52.0,4.4 --time 2023-02-19T04:00 --signals G:L1+L2 \\
                        --sigma-code 0.3 --baseline-km 40 --interval 30 --ionosphere-time 600
    """
    import pandas as pd

    sky, model = sky_and_model(skies, models, max_epochs)
    values = sweep.positioning(
        sky.to_frame(), model, success_rate=success_rate, max_epochs=max_epochs
    )
    table = values.to_frame().T
    if style == "text":
        table = pd.DataFrame({"what": values.index, "value": values.to_numpy()})
    table.attrs = values.attrs
    output.show(table, style)


@with_option_groups
def convergence_command(
    duration: Annotated[
        float, Option(metavar="S", help="Seconds from the first epoch to the last.")
    ],
    skies: SkyOptions,
    models: ModelOptions,
    horizontal: Annotated[
        float, Option(metavar="M", help="The horizontal error to reach and keep.")
    ] = 0.1,
    vertical: Annotated[
        float | None, Option(metavar="M", help="The height's error to reach and keep, if any.")
    ] = None,
    confidence: Annotated[
        float, Option(metavar="P", help="The chance that an error is within its limit.")
    ] = 0.95,
    success_rate: Annotated[
        float, Option(metavar="P", help="What partial fixing keeps in each epoch.")
    ] = 0.999,
    style: options.Format = "text",
) -> None:
    """Compute the position's precision against time, and when it reaches an accuracy.

    \b
    Example:
      sweep convergence --at 52.0,4.4 --time 2023-02-19T04:00 --signals G:L1+L2 \\
                        --sigma-code 0.3 --sigma-ionosphere inf --interval 30 --duration 1800
    """
    from sweep.validation.convergence import IN_EACH_EPOCH, SOLUTIONS, epochs_within

    model = skies.served(models.build(skies.default_mask_deg))
    found = sweep.convergence(
        skies.table(model, epochs_within(duration, model), 0).to_frame(),
        model,
        duration,
        horizontal_m=horizontal,
        vertical_m=vertical,
        confidence=confidence,
        success_rate=success_rate,
    )
    table = found[list(IN_EACH_EPOCH)].to_dataframe().reset_index()
    waits = []
    for key, words in SOLUTIONS.items():
        time_s = found[f"{key}_convergence_s"].item()
        waits.append(f"{words}, " + (f"from {time_s:g} s" if time_s <= duration else "not yet"))
    summary = f"The position keeps {found.attrs['accuracy']}: {'; '.join(waits)}."
    table.attrs["notes"] = [summary, *found.attrs["notes"]]
    output.show(table, style)
