"""Finding the shipped studies and profiles, and starting from one."""

import re
import shutil
from pathlib import Path

import pandas as pd

from sweep.errors import InputError, writing_to
from sweep.inputs.paths import local_path
from sweep.inputs.shipped import shipped_files
from sweep.inputs.text import FilePath
from sweep.inputs.toml import read_toml, suggestion


def shipped() -> pd.DataFrame:
    """The `kind`, `name` and `description` of each shipped workflow and profile.

    Returns
    -------
    A row for each.

    Examples
    --------
    >>> print("yin2025" in sweep.shipped()["name"].values)
    True
    """
    kinds = {"workflow": shipped_files("workflows"), "profile": shipped_files("cluster")}
    rows = [
        (kind, name, read_toml(path)["description"])
        for kind, files in kinds.items()
        for name, path in files.items()
    ]
    return pd.DataFrame(rows, columns=["kind", "name", "description"])


def init(name: FilePath, *, like: str = "starter") -> Path:
    """Copy a shipped workflow or profile, with any file that it needs. Nothing is overwritten.

    Parameters
    ----------
    name
        Of the new file, without its ending.
    like
        The shipped workflow or profile to copy. `shipped` lists them.

    Returns
    -------
    The path of the copy.

    Examples
    --------
    >>> print(sweep.init("mine").name)
    mine.toml
    """
    files = shipped_files("workflows") | shipped_files("cluster")
    if like not in files:
        raise InputError(
            f"nothing shipped is called {like!r}. See `sweep list`.{suggestion(like, list(files))}"
        )
    source, target = files[like], local_path(f"{str(name).removesuffix('.toml')}.toml")
    content = read_toml(source)
    needed = [
        *content.get("skies", {}).values(),
        *(f"{module}.py" for module in re.findall(r"^(\w+):", content.get("analysis", ""))),
    ]
    copies = {target: source} | {target.parent / each: source.parent / each for each in needed}
    for copy, original in copies.items():
        if copy.exists() and (copy == target or copy.read_bytes() != original.read_bytes()):
            raise InputError(f"{copy} exists already. Choose another name, or move it away.")
    for copy, original in copies.items():
        with writing_to(copy):
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(original, copy)
    return target
