"""The numeric key along which a store's models differ, if there is one."""

from dataclasses import dataclass
from typing import Any

_MOST_FAMILIES = 6


@dataclass(frozen=True)
class SweptKey:
    name: str
    families: dict[str, dict[str, float | None]]
    """The models that differ in this key alone, with its value in each, rising. Unset is last."""


def swept_key(models: dict[str, dict[str, Any]]) -> SweptKey | None:
    """The key that sorts the models into the fewest families, if those are few."""
    numeric = [
        key
        for key in next(iter(models.values()))
        if all(isinstance(model[key], int | float | None) for model in models.values())
    ]
    found = [SweptKey(key, _families(models, key)) for key in numeric]
    useful = [
        each
        for each in found
        if len(each.families) <= _MOST_FAMILIES
        and any(len(set(family.values())) > 1 for family in each.families.values())
    ]
    return min(useful, key=lambda each: len(each.families), default=None)


def _families(models: dict[str, dict[str, Any]], key: str) -> dict[str, dict[str, float | None]]:
    kin: dict[str, dict[str, float | None]] = {}
    for label, model in models.items():
        others = [value for name, value in model.items() if name not in (key, "faults")]
        kin.setdefault(repr(others), {})[label] = model[key]
    return {
        _shared_name(list(family), key): dict(
            sorted(family.items(), key=lambda each: (each[1] is None, each[1] or 0))
        )
        for family in kin.values()
    }


def _shared_name(labels: list[str], key: str) -> str:
    """The labels without the "key=value" that a list in the study adds to them."""
    names = (
        " ".join(w for w in label.split(" ") if not w.startswith(f"{key}=")) for label in labels
    )
    return ", ".join(dict.fromkeys(names))
