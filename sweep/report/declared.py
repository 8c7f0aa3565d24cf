"""The kinds of result that a study's store declares."""

import xarray as xr

from sweep.engine.layout import CELL
from sweep.kinds import POWERS, Kind

_BOOKKEEPING = ("cells", "skies", "orbits", "runs")
# An older store declares nothing, and its analysis says it all.
_UNDECLARED = {
    "detection": Kind.POWER,
    "distributions": Kind.POWER,
    "significance": Kind.SIGNIFICANCE_POWER,
    "reliability": Kind.RELIABILITY,
    "positioning": Kind.POSITIONING,
    "rtk_simulation": Kind.SCORE,
    "success_rates": Kind.SUCCESS_RATE,
}
_UNDECLARED_POWERS = ("af", "ak", "ar", "par", "ars", "arn", "parn", "combined")
_PROBABILITIES = (*POWERS, Kind.IDENTIFICATION, Kind.RISK, Kind.SUCCESS_RATE)


def result_groups(tree: xr.DataTree) -> list[str]:
    return sorted(set(tree.children) - set(_BOOKKEEPING))


def kinds_in(group: xr.Dataset, analysis: str) -> dict[str, Kind]:
    """By the name of each array that has one."""
    kinds = {}
    for name, array in group.data_vars.items():
        kind = array.attrs.get("kind", _undeclared(str(name), analysis))
        if kind in list(Kind):
            kinds[str(name)] = Kind(kind)
    return kinds


def _undeclared(name: str, analysis: str) -> Kind | None:
    kind = _UNDECLARED.get(analysis)
    return None if kind in POWERS and name not in _UNDECLARED_POWERS else kind


def is_probability(name: str, kind: Kind | None) -> bool:
    """Of an estimate, not its standard error. A name may say so where the kind does not."""
    return not name.endswith("_se") and (kind in _PROBABILITIES or name.endswith("success_rate"))


def size_dims(curves: xr.Dataset | xr.DataArray) -> list[str]:
    return [str(dim) for dim in curves.dims if str(dim).startswith("size_")]


def curve_dims(group: xr.Dataset, names: list[str]) -> tuple[str, ...] | None:
    """The dimensions of these power functions in the order that tables read them, if they fit."""
    first = group[names[0]]
    sizes = size_dims(first)
    dims = (*CELL, *["satellite"] * ("satellite" in first.dims), "alpha", *sizes)
    return dims if sizes and all(set(group[name].dims) == set(dims) for name in names) else None
