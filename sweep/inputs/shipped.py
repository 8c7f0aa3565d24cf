"""The workflows and cluster profiles that come with the package."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

from sweep.errors import InputError

if TYPE_CHECKING:
    from sweep.inputs.text import FilePath

Folder = Literal["workflows", "cluster"]


def shipped_files(folder: Folder) -> dict[str, Path]:
    """By name. The folder is inside an installed package, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    root = package if (package / folder).is_dir() else package.parent
    return {path.stem: path for path in sorted((root / folder).glob("*.toml"))}


def find_file(source: "FilePath", folder: Folder) -> Path:
    """The file at `source` if there is one, or else the shipped file of that name."""
    if Path(source).is_file():
        return Path(source)
    shipped = shipped_files(folder)
    if (name := str(source).removesuffix(".toml")) in shipped:
        return shipped[name]
    kind = "workflow" if folder == "workflows" else "profile"
    raise InputError(f"{source}: no such file, nor a shipped {kind} ({', '.join(shipped)}).")
