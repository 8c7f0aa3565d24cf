"""What a cell's checksum covers besides its values: the computation, and the cell's labels.

So a tile fails its checksums in another store, or at another place in its own. From format 3 on,
the root attribute `computation` holds short digests: one of the `settings` that all cells share,
one for each version of the `code`, and under `labels` one for what each label stands for, on the
axes where the label alone does not say so. A store keeps each digest for life.
"""

import hashlib
import json
from collections.abc import Sequence
from typing import Any

from sweep.engine.layout import COMPUTATION, Layout, Place
from sweep.engine.store import Store
from sweep.engine.tiling import Tile


def digests_of(layout: Layout, old: Store | None) -> dict[str, Any]:
    """Return the root attribute: the old store's digests, and those of what the layout adds."""
    stored = old.attrs[COMPUTATION] if old else {"code": [], "labels": {}}
    versions = [each["version"] for each in layout.attrs.get("algorithms", [])]
    return {
        "settings": stored.get("settings") or _digest(layout.settings),
        "code": _extended(stored["code"], versions),
        "labels": {
            axis: _extended(stored["labels"].get(axis, []), meanings)
            for axis, meanings in layout.meanings.items()
        },
    }


def _extended(digests: list[str], values: Sequence[object]) -> list[str]:
    return [*digests, *map(_digest, values[len(digests) :])]


def _digest(value: object) -> str:
    plain = json.loads(json.dumps(value), parse_float=lambda text: _plain(float(text)))
    return hashlib.blake2b(json.dumps(plain, sort_keys=True).encode(), digest_size=8).hexdigest()


class CellIdentities:
    """Says which computation each cell of a tile belongs to, and where."""

    def __init__(self, store: Store, tile: Tile) -> None:
        computation = store.attrs[COMPUTATION]
        self._settings: str = computation["settings"]
        self._code = dict(enumerate(computation["code"]))
        self._labels = []
        for axis, span in zip(store.axes, tile.slices, strict=True):
            labels = store.axis_labels[axis][span].tolist()
            meanings = computation["labels"].get(axis, [])[span] or [""] * len(labels)
            pairs = zip(map(_plain, labels), meanings, strict=True)
            self._labels.append([f"{axis}={label}:{meaning}" for label, meaning in pairs])

    def of(self, place: Place, code: int) -> bytes:
        """`code` is the place of the cell's version in the store's list of them."""
        labels = sorted(along[i] for along, i in zip(self._labels, place, strict=True))
        return "\0".join([self._settings, self._code.get(code, ""), *labels]).encode()


def _plain(label: object) -> object:
    """Write 2.0 as 2. An axis of whole numbers becomes one of floats if it grows by a fraction."""
    return int(label) if isinstance(label, float) and label.is_integer() else label
