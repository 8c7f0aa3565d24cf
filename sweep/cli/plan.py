"""`sweep plan`"""

import sweep
from sweep.cli import options, output


def command(
    study: options.StudySource,
    orbits: options.Orbits = None,
    locations: options.Locations = None,
    times: options.Times = None,
    precision: options.Precision = None,
    settings: options.Settings = None,
    encoding: options.Encoding = None,
    style: options.Format = "text",
) -> None:
    """Estimate a study's cells, tasks, files, size and core-hours.

    \b
    Example:
      sweep plan global_week
    """
    loaded = options.study_from(study, orbits, locations, times, precision, settings, encoding)
    output.show(sweep.plan(loaded), style)
