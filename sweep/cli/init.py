"""`sweep init`"""

from typing import Annotated

from typer import Argument, Option

import sweep


def command(
    name: Annotated[str, Argument(help="The file to write. It gets .toml if it has not.")],
    like: Annotated[
        str, Option(metavar="NAME", help="The shipped workflow or profile to copy.")
    ] = "starter",
) -> None:
    """Write a short study to start from, or a copy of any shipped workflow or profile.

    \b
    Examples:
      sweep init my_study
      sweep init my_site --like generic
    """
    print(f"Wrote {sweep.init(name, like=like)}")
