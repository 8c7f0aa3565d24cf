"""`sweep list`"""

import sweep
from sweep.cli import options, output


def command(style: options.Format = "text") -> None:
    """List the shipped workflows and cluster profiles.

    \b
    Example:
      sweep list
    """
    output.show(sweep.shipped(), style)
