"""`sweep plan`"""

import sweep
from sweep.cli import options, output
from sweep.cli.groups import with_groups


@with_groups
def command(study: options.StudyOptions, style: options.Format = "text") -> None:
    """Estimate a study's cells, tasks, files, size and core-hours.

    It runs any code that the study or store names as its analysis, and first says which.

    \b
    Example:
      sweep plan global_week
    """
    output.show(sweep.plan(study.load()), style)
