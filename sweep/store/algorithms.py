"""This module records which version of the code made each of a store's cells.

The root lists each version that has written in `algorithms`, and names the one in use in
`algorithm_version`. If there are several, `cells/algorithm` has each cell's place in that list.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from sweep.arrays import IntArray
from sweep.store.layout import ALGORITHM, Array, Layout
from sweep.store.reading import Store

SOURCE = "module "
"""This starts the name of each part that is read from a file, and so is the same in any process."""


@dataclass(frozen=True)
class Algorithm:
    """A version of the code is either declared, or is the checksum of its named `parts`."""

    version: int | str
    parts: Mapping[str, str] = field(default_factory=dict)


def algorithms_of(store: Store) -> list[Algorithm]:
    """Return every version that has written to the store. Release 0.1.0 stored only the last."""
    listed = [Algorithm(**each) for each in store.attrs.get("algorithms", [])]
    version = store.attrs["algorithm_version"]
    if version in (each.version for each in listed):
        return listed
    return [*listed[:-1], Algorithm(version)]


def place_in_use(store: Store) -> int:
    """Return the index in `algorithms_of` of the version that computes new cells."""
    return [each.version for each in algorithms_of(store)].index(store.attrs["algorithm_version"])


def algorithm_in_use(store: Store) -> Algorithm:
    return algorithms_of(store)[place_in_use(store)]


def places_of_cells(store: Store) -> IntArray:
    """Return, for each cell, the index in `algorithms_of` of the version that made it."""
    if ALGORITHM not in store.arrays:
        return np.zeros(store.grid, dtype=np.uint16)
    return store.take(ALGORITHM, [np.arange(length) for length in store.grid])


def cells_by_algorithm(store: Store) -> dict[int | str, int]:
    """Count the finished cells that each version made."""
    versions = [each.version for each in algorithms_of(store)]
    return cells_by_version(versions, places_of_cells(store)[store.finished()])


def cells_by_version(versions: list[int | str], places: IntArray) -> dict[int | str, int]:
    return {version: int((places == i).sum()) for i, version in enumerate(versions)}


def mixture_notes(store: Store) -> list[str]:
    """Return a note if the store holds results of more than one version."""
    return [mixture_note(cells_by_algorithm(store))] if ALGORITHM in store.arrays else []


def mixture_note(cells: Mapping[int | str, int]) -> str:
    shares = "; ".join(f"{count:,} from {version}" for version, count in cells.items())
    return f"The finished cells come from several versions of the code: {shares}."


def made_by(layout: Layout, algorithms: list[Algorithm], in_use: Algorithm) -> Layout:
    """Return the layout with a record of the earlier `algorithms` and of the one `in_use`."""
    listed = {each.version: each for each in (*algorithms, in_use)}
    attrs = {"algorithm_version": in_use.version, "algorithms": list(map(asdict, listed.values()))}
    groups = dict(layout.groups)
    if len(listed) > 1:
        long_name = "place in the root's `algorithms` of the code that made the cell"
        arrays = {
            **groups["cells"].arrays,
            "algorithm": Array(layout.axes, long_name, dtype="uint16"),
        }
        groups["cells"] = replace(groups["cells"], arrays=arrays)
    return replace(layout, groups=groups, attrs={**layout.attrs, **attrs})
