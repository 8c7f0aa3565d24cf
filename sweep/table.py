"""Tables work here without pandas, which is slower to import than a power is to compute."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class PlainTable:
    """A table holds columns of equal length, and has a DataFrame's `len`, `items` and `attrs`."""

    columns: dict[str, NDArray[Any]]
    attrs: dict[str, Any] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def items(self) -> Iterable[tuple[str, NDArray[Any]]]:
        return self.columns.items()

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        frame = pd.DataFrame(self.columns)
        frame.attrs.update(self.attrs)
        return frame


Tabular: TypeAlias = "PlainTable | pd.DataFrame"


def records(table: Tabular) -> list[dict[Any, Any]]:
    """Return a dictionary for each row, whose values have Python's own types."""
    columns = {name: column.tolist() for name, column in table.items()}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def is_missing(value: object) -> bool:
    """Tell whether a cell is empty, in any of the ways that pandas has."""
    return type(value).__name__ in ("NoneType", "NAType") or bool(value != value)
