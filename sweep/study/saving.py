"""A study as a TOML file."""

from typing import Any

import tomli_w

from sweep.engine.creation import replace_file
from sweep.errors import InputError, writing_to
from sweep.inputs.paths import local_path
from sweep.inputs.text import FilePath
from sweep.study.study import Study


def save_study(study: Study, path: FilePath, *, overwrite: bool = False) -> None:
    """Write a study as the TOML file that `load_study` and `sweep run` take.

    Files that it names are given by their full paths.

    Parameters
    ----------
    overwrite
        Replace a file that holds something else.

    Examples
    --------
    >>> from sweep import load_study
    >>> save_study(load_study("yin2025", settings={"model.mask_deg": 15}), "mask15.toml")
    """
    if study.function:
        raise InputError(
            f"the analysis {study.definition.analysis} cannot be imported, so a file cannot name "
            "it. Put it into a module."
        )
    content = _without_none(study.written)
    if isinstance(content.get("signals"), dict):  # A store's copy of what the source said.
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
    """TOML leaves out a key that has no value. A user's own options must come back whole."""
    if isinstance(value, dict):
        kept = {k: v for k, v in value.items() if v is not None or key.startswith(".options")}
        return {name: _without_none(each, f"{key}.{name}") for name, each in kept.items()}
    if isinstance(value, list | tuple):
        return [_without_none(each, key) for each in value]
    if value is None:
        raise InputError(f"{key[1:]} holds None, which TOML cannot.")
    return value
