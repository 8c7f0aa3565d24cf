"""TOML files are checked by a schema, with errors that name the key and suggest the right one."""

import re
import tomllib
from collections.abc import Iterator
from typing import Any, ClassVar, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from sweep.errors import InputError, naming
from sweep.inputs.notes import suggestion
from sweep.inputs.text import FilePath, read_text


class TomlTable(BaseModel):
    """A table of a TOML file has no keys but those that its class declares."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    short_forms: ClassVar[dict[str, str]] = {}
    """This says how users write a table that the schema has under a longer name."""


Schema = TypeVar("Schema", bound=TomlTable)

_UNKNOWN_KEY = ("extra_forbidden", "unexpected_keyword_argument")
_MOST_LEVELS = 50
_MOST_DIGITS = 300
_LONG_KEY = re.compile(rf"""(?:\.[ \t]*[\w"'-]++[ \t]*){{{_MOST_LEVELS}}}""")
_TOO_DEEP = f"a key or list is nested over the limit of {_MOST_LEVELS} levels."
_TOO_LONG = f"a number is over the limit of {_MOST_DIGITS} digits."


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


OneOrMore = BeforeValidator(as_list)


def read_toml(path: FilePath, encoding: str | None = None) -> dict[str, Any]:
    text = read_text(path, encoding)
    try:
        with naming(path):
            return _parsed(text)
    except tomllib.TOMLDecodeError as error:
        hint = ""
        if "\\" in str(error) or "hex value" in str(error):
            hint = " Put a Windows path in single quotes, or use forward slashes."
        elif any(quote in text for quote in "“”"):
            hint = ' The file has curly quotes: replace them with plain ones (").'
        raise InputError(f"{path}: not valid TOML: {error}.{hint}") from None


def parse_value(text: str) -> Any:
    """Return a value as TOML reads it, or else the text itself, so that strings need no quotes."""
    try:
        return _parsed(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _parsed(text: str) -> dict[str, Any]:
    """Parse TOML, and refuse what is too deep or too long for Python to work with."""
    if _LONG_KEY.search(text):  # The parser's time grows with the square of a key's length.
        raise InputError(_TOO_DEEP)
    try:
        content = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        raise
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError:
        raise InputError(_TOO_LONG) from None
    _check_limits(content, 0)
    return content


def _check_limits(value: object, level: int) -> None:
    if level > _MOST_LEVELS:
        raise InputError(_TOO_DEEP)
    if isinstance(value, int) and abs(value) >= 10**_MOST_DIGITS:
        raise InputError(_TOO_LONG)
    if isinstance(value, dict | list):
        for each in value.values() if isinstance(value, dict) else value:
            _check_limits(each, level + 1)


def validate(schema: type[Schema], content: dict[str, Any], source: FilePath) -> Schema:
    """Return the content as an instance of the schema, or refuse its first error in plain words."""
    try:
        return schema.model_validate(content)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the more useful to hear of.
        first = min(error.errors(), key=lambda each: each["type"] not in _UNKNOWN_KEY)
        raise InputError(f"{source}: {_describe(first, schema, content)}") from None


def _describe(error: ErrorDetails, schema: type[TomlTable], content: dict[str, Any]) -> str:
    key = ".".join(part for part in error["loc"] if isinstance(part, str) and part != "join")
    if error["type"] in _UNKNOWN_KEY:
        key = re.sub(r" \w+=.*(?=\.)", "", key)  # Drop the label of a model's listed values.
        return f"unknown key {key}.{_hint(error['loc'], schema, content)}"
    if error["type"] in ("missing", "missing_argument"):
        return f"{key} is missing."
    if error["type"] == "value_error":
        cause = str(error["ctx"]["error"])
        return cause if not key or cause.startswith(key) else f"{key}: {cause}"
    if error["type"] == "float_parsing":
        return f"{key} is {error['input']!r}, but should be a plain number, with no unit."
    if error["type"] in ("model_type", "dict_type", "dataclass_type"):
        return f"{key} is {error['input']!r}, but should be a table of keys."
    return f"{key} is {error['input']!r}, but {error['msg'].partition(' ')[2]}."


def _hint(location: tuple[int | str, ...], schema: type[TomlTable], content: dict[str, Any]) -> str:
    """Say where an unknown key belongs, or which key was probably meant.

    Several tables may have a key of one name. Those that the file uses are the likely ones.
    """
    root = schema.model_json_schema()
    paths = list(_key_paths(root, root.get("$defs", {}), ()))
    paths.sort(key=lambda path: len(path) > 1 and not content.get(path[0]))
    *table, word = (part for part in location if isinstance(part, str))

    def beside(path: tuple[str, ...]) -> bool:
        return len(path) == len(table) + 1 and all(
            own in (given, "NAME") for own, given in zip(path, table, strict=False)
        )

    siblings = [path[-1] for path in paths if beside(path)]
    if exact := [path for path in paths if path[-1] == word]:
        in_use = [path for path in exact if len(path) == 1 or content.get(path[0])]
        places = dict.fromkeys(_place(path, schema) for path in in_use or exact)
        return f" It belongs {', or '.join(places)}."
    if hint := suggestion(word, siblings):
        return hint
    elsewhere = {path[-1]: _as_written(path, schema) for path in reversed(paths)}
    near = suggestion(word, list(elsewhere)).removesuffix("?").rpartition(" ")[2]
    return f" Did you mean {elsewhere[near]}?" if near else f" The keys are {', '.join(siblings)}."


def _as_written(path: tuple[str, ...], schema: type[TomlTable]) -> str:
    table = ".".join(path[:-1])
    return f"{schema.short_forms.get(table, table)}.{path[-1]}".lstrip(".")


def _place(path: tuple[str, ...], schema: type[TomlTable]) -> str:
    """Say in words where a key belongs in the file."""
    key = _as_written(path, schema)
    table = key.rpartition(".")[0]
    return f"in [{table}], as {key}" if table else "at the top, before any [table]"


def _key_paths(
    node: dict[str, Any], definitions: dict[str, Any], path: tuple[str, ...]
) -> Iterator[tuple[str, ...]]:
    """Yield every key of a JSON schema, with NAME for those that the user chooses."""
    if "$ref" in node:
        node = definitions[node["$ref"].rpartition("/")[2]]
    for key, child in node.get("properties", {}).items():
        yield (*path, key)
        yield from _key_paths(child, definitions, (*path, key))
    if isinstance(node.get("additionalProperties"), dict):
        yield from _key_paths(node["additionalProperties"], definitions, (*path, "NAME"))
    for child in [*node.get("anyOf", []), *([node["items"]] if "items" in node else [])]:
        yield from _key_paths(child, definitions, path)
