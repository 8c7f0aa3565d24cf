"""An overview holds what a report shows: summaries of all curves, and one site in full.

A *site* is one location at one time.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from sweep.errors import InputError
from sweep.inputs.notes import suggestion
from sweep.results.curves import (
    MIDDLE_POWERS,
    Summary,
    all_power_differences,
    detectable_sizes,
    has_stored_sizes,
    size_notes,
    size_origin,
    size_summaries,
)
from sweep.results.formats import probability
from sweep.results.grouping import BINS, SUCCESS_RANGE, By, grouped
from sweep.results.reading import Results
from sweep.results.tables import difference_statistics, noting_flat_curves, size_statistics

_PAPERS_WORKFLOW = "yin2025"
_FEW_CURVES = 0.1
_ALL_RATES = (20, (0.0, 1.0))


_MOST_FAMILIES = 6


@dataclass(frozen=True)
class SweptKey:
    """A swept key is a numeric key in which a store's models differ."""

    name: str
    families: dict[str, dict[str, float | None]]
    """A family's models differ in this key alone. They are sorted by its value, with None last."""


def swept_key(models: dict[str, dict[str, Any]]) -> SweptKey | None:
    """Return the key that sorts the models into the fewest families, if those are few."""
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
    families: dict[str, dict[str, float | None]] = {}
    for label, model in models.items():
        others = [value for name, value in model.items() if name not in (key, "faults")]
        families.setdefault(repr(others), {})[label] = model[key]
    return {
        _shared_name(list(family), key): dict(
            sorted(family.items(), key=lambda each: (each[1] is None, each[1] or 0))
        )
        for family in families.values()
    }


def _shared_name(labels: list[str], key: str) -> str:
    """Join the labels, without the "key=value" that a list in the study adds to them."""
    names = (
        " ".join(w for w in label.split(" ") if not w.startswith(f"{key}=")) for label in labels
    )
    return ", ".join(dict.fromkeys(names))


class SiteCurves(NamedTuple):
    """This holds one fault's curves in one cell, with a title and the cell's remarks."""

    fault: str
    title: str
    curves: xr.Dataset
    remarks: list[str]


class Overview:
    """An overview summarises each curve once, however many tables and figures use the summary."""

    def __init__(
        self,
        results: Results,
        alpha: float | None,
        power: float,
        location: str | None,
        model: str | None,
    ) -> None:
        levels = results.levels(alpha)
        own = results.variants.index[results.variants["model"] == model]
        model = own[0] if len(own) else model  # Titles name the variant.
        self.results = results
        self.power = power
        self.model = model
        self.alpha = levels[0]
        self._done = results.done
        for dim, label in (("location", location), ("model", model)):
            if label is not None:
                known = self._done[dim].to_numpy().tolist()
                if label not in known:
                    raise InputError(f"the store has no {dim} {label!r}.{suggestion(label, known)}")
                self._done = self._done & (self._done[dim] == label)

    @cached_property
    def differences(self) -> list[Summary]:
        return list(all_power_differences(self.results, MIDDLE_POWERS))

    def differences_of(self, test: str) -> dict[str, xr.Dataset]:
        """Return one test's gains over AF, by fault."""
        return {
            names["fault"]: summary
            for names, summary in self.differences
            if names.get("test", "ar") == test
        }

    @property
    def has_rated_gains(self) -> bool:
        """Return whether there are gains and success rates. A user's analysis may lack rates."""
        return bool(self.results.resolved_tests) and "success_rate" in self.results.cells

    @cached_property
    def swept(self) -> SweptKey | None:
        return swept_key(self.results.models)

    @property
    def by(self) -> list[str]:
        """Return what the report's tables are grouped by: the one swept key, or else the model."""
        alone = self.swept is not None and len(self.swept.families) == 1
        return [self.swept.name] if self.swept and alone else ["model", *self.results.axes]

    @cached_property
    def binning(self) -> tuple[int, tuple[float, float]]:
        """Return the paper's bins of the success rate, or wider ones if those lose many curves."""
        curves = [summary for _, summary in self.differences]
        weak = sum(
            int((c["exists"] & (c["success_rate"] < SUCCESS_RANGE[0])).sum()) for c in curves
        )
        few = weak <= _FEW_CURVES * sum(int(each["exists"].sum()) for each in curves)
        as_published = self.results.study["name"] == _PAPERS_WORKFLOW
        return (BINS, SUCCESS_RANGE) if as_published or few else _ALL_RATES

    @cached_property
    def sizes(self) -> dict[str, xr.Dataset]:
        """Return the detectable sizes of each fault that has them."""
        faults = [
            f
            for f in self.results.faults
            if self.results[f].sizes.get("size_m", 0) > 1 or self.has_stored_sizes(f)
        ]
        return {fault: detectable_sizes(self.results, fault, self.power) for fault in faults}

    def has_stored_sizes(self, fault: str) -> bool:
        return has_stored_sizes(self.results, fault, self.power)

    def size_origin(self, fault: str) -> str:
        return size_origin(self.results, fault, self.power)

    def difference_table(self, by: By, alpha: float | None) -> pd.DataFrame:
        binning = self.binning if by == "success_rate" else (BINS, SUCCESS_RANGE)
        table = grouped(self.results, self.differences, difference_statistics, by, alpha, *binning)
        return noting_flat_curves(table, MIDDLE_POWERS)

    def size_table(self, by: By = "model") -> pd.DataFrame:
        summaries = size_summaries(self.results, self.sizes, self.power)
        table = grouped(self.results, summaries, size_statistics, by, self.alpha)
        table.attrs["notes"] += size_notes(self.results, self.sizes, self.power)
        return table

    @cached_property
    def site(self) -> dict[str, int] | None:
        """Return the indices of the first location and time at which most cells are done."""
        done = self._done.sum("model").to_numpy()
        location, time = np.unravel_index(done.argmax(), done.shape)
        return {"location": int(location), "time": int(time)} if done.any() else None

    @property
    def site_location(self) -> str:
        return str(self._done.isel(self.site)["location"].item())

    @property
    def site_name(self) -> str:
        site = self._done.isel(self.site)
        time = np.datetime_as_string(site["time"].to_numpy(), unit="s")
        return self.site_location + ("" if self.results.study["skies"] else f", {time} GPS time")

    def site_sky(self) -> pd.DataFrame:
        """Return the satellites at the site that some model may use."""
        angles = self.results["skies"].isel(self.site).reset_coords(drop=True)
        sky = angles.to_dataframe().reset_index()
        models = self.results.models.values()
        systems = {part[0] for model in models for part in model["signals"].split()}
        high = sky["elevation_deg"] >= min(model["mask_deg"] for model in models)
        return pd.DataFrame(sky[high & sky["satellite"].str[0].isin(systems)])

    def site_curves(self, name: str, worst: bool = False) -> list[SiteCurves]:
        """Return each fault's curves at the site, in the first model that has the array `name`.

        If a fault lies on each satellite in turn, take the first satellite, or with `worst`
        the one on which that array is largest.
        """
        found = []
        for fault in self.results.faults:
            curves = self.results[fault].isel(self.site).sel(alpha=self.alpha).load()
            peaks = curves[name].max(set(curves[name].dims) - {"model", "satellite"})
            peaks = peaks.where(self._done.isel(self.site).sel(model=curves["model"]))
            if not peaks.count():
                continue
            model = peaks.notnull().any(set(peaks.dims) - {"model"}).argmax("model")
            curves, peaks = curves.isel(model=model), peaks.isel(model=model)
            if "satellite" in peaks.dims:
                ranks = peaks if worst else peaks.notnull()
                curves = curves.isel(satellite=ranks.argmax("satellite"))
            remarks = self.results.remarks.at(fault, self.site or {}, curves["model"].item())
            found.append(SiteCurves(fault, self._title(fault, curves), curves, remarks))
        return found

    def _title(self, fault: str, curves: xr.Dataset) -> str:
        named = curves.get("satellite", curves.get("faulted_satellite"))
        on = "all" if named is None else " ".join(dict.fromkeys(str(named.item()).split()))
        model = curves["model"].item()
        lines = [fault.replace("_", " ") + f" ({on})" * (on != "all")]
        if model != "model":  # A study's only model has no name of its own.
            lines.append(model)
        cell = self.results.cells.isel(self.site).sel(model=model)
        rate = curves.get("success_rate", cell.get("success_rate"))
        if rate is not None and rate.size == 1:
            lines.append(f"success rate {probability(rate.item(), decimals=1)}")
        return "\n".join(lines)

    def site_group(self, group: str, model: str | None = None) -> xr.Dataset:
        """Return a group and the cell's values at the site, for a model or the first one done."""
        done = self._done.isel(self.site)
        model = model or done["model"][done].to_numpy()[0]
        cell, own = (
            self.results[name].isel(self.site).sel(model=model) for name in ("cells", group)
        )
        return cell.assign(own).load()
