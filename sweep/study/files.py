"""Study files: listing the shipped ones, starting from one, and saving a study as one."""

import re
import shutil
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

from sweep.errors import InputError, writing_to
from sweep.inputs.files import Folder, local_path, replace_file, shipped_files
from sweep.inputs.notes import suggestion
from sweep.inputs.text import FilePath
from sweep.inputs.toml import read_toml
from sweep.study.study import Study

_FOLDERS: dict[str, Folder] = {
    "workflow": "workflows",
    "model": "workflows/models",
    "profile": "cluster",
}


def shipped() -> pd.DataFrame:
    """List the shipped workflows, models of real noise and cluster profiles.

    Returns
    -------
    A row for each, with its `kind`, `name` and `description`.

    Examples
    --------
    >>> import sweep
    >>> print("yin2025" in sweep.shipped()["name"].values)
    True
    """
    rows = [
        (kind, name, read_toml(path)["description"])
        for kind, folder in _FOLDERS.items()
        for name, path in shipped_files(folder).items()
    ]
    return pd.DataFrame(rows, columns=["kind", "name", "description"])


def init(name: FilePath, *, like: str = "starter") -> Path:
    """Copy a shipped workflow, model or profile, with any file that it needs. It overwrites none.

    Parameters
    ----------
    name
        The name of the new file, with or without .toml.
    like
        The shipped workflow, model or profile to copy. `shipped` lists them.

    Returns
    -------
    The path of the copy.

    Examples
    --------
    >>> import sweep
    >>> print(sweep.init("mine").name)
    mine.toml
    """
    files = {key: path for each in _FOLDERS.values() for key, path in shipped_files(each).items()}
    if like not in files:
        raise InputError(
            f"nothing shipped is called {like!r}. See `sweep list`.{suggestion(like, list(files))}"
        )
    source, target = files[like], local_path(f"{str(name).removesuffix('.toml')}.toml")
    content = read_toml(source)
    needed = [
        *content.get("skies", {}).values(),
        *(content[key]["file"] for key in ("network", "route") if "file" in content.get(key, ())),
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


def save_study(study: Study, path: FilePath, *, overwrite: bool = False) -> None:
    """Write a study as the TOML file that `load_study` and `sweep run` take.

    Files that it names are given by their full paths.

    Parameters
    ----------
    overwrite
        Replace a file that holds something else.

    Examples
    --------
    >>> import sweep
    >>> sweep.save_study(sweep.load_study("yin2025", times=2), "two_times.toml")
    >>> print(len(sweep.load_study("two_times.toml").times))
    2
    """
    if study.function:
        raise InputError(
            f"the analysis {study.definition.analysis} cannot be imported, so a file cannot name "
            "it. Put it into a module."
        )
    content = _without_none(study.written)
    if isinstance(content.get("signals"), dict):  # Only a store has what the source said.
        content["signals"] = {
            k: v for k, v in content["signals"].items() if k not in ("history", "sent")
        }
    text = tomli_w.dumps(content).encode()
    target = local_path(path)
    with writing_to(path):
        if target.exists() and not overwrite and target.read_bytes() != text:
            raise InputError(f"{path} exists already. Choose another name, or pass overwrite=True.")
        replace_file(target, text)


def _without_none(value: Any, key: str = "") -> Any:
    """Drop the keys that are None, which TOML cannot hold. A user's own options may lose none."""
    if isinstance(value, dict):
        kept = {k: v for k, v in value.items() if v is not None or key.startswith(".options")}
        return {name: _without_none(each, f"{key}.{name}") for name, each in kept.items()}
    if isinstance(value, list | tuple):
        return [_without_none(each, key) for each in value]
    if value is None:
        raise InputError(f"{key[1:]} holds None, which TOML cannot.")
    return value
