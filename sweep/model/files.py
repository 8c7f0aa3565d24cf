"""This module reads a model from a TOML file, such as the one that `sweep noise` prints."""

from typing import Any

from sweep.errors import naming
from sweep.inputs.notes import note_unused
from sweep.inputs.text import FilePath
from sweep.inputs.toml import TomlTable, read_toml, validate
from sweep.model.actual import Actual
from sweep.model.observations import Model


class _ModelFile(TomlTable):
    model_config = TomlTable.model_config | {"allow_inf_nan": True}

    model: Model
    actual: dict[str, Any] = {}  # noqa: RUF012


def read_model(path: FilePath) -> tuple[Model, Actual]:
    """Return the file's `[model]`, and its `[actual]`, which is false if the file has none.

    The file may be a study of one model. A note then names the tables that are not used.
    """
    content = read_toml(path)
    tables = {key: content.pop(key) for key in _ModelFile.model_fields if key in content}
    # Without a [model], the other keys are likely to be its own, and the error says so.
    file = validate(_ModelFile, tables if "model" in tables else content | tables, path)
    note_unused(path, "key", [key for key in content if key != "description"])
    with naming(path):
        return file.model, Actual.of(file.actual, file.model)
