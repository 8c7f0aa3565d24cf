"""The sentences that stand in a page for figures with nothing to show."""

import numpy as np

from sweep.results.kinds import Kind
from sweep.analyses.integrity.tables import level_cells
from sweep.results.overview import Overview
from sweep.analyses.positioning.tables import positioning_cells
from sweep.results.probabilities import stated


def blanks(view: Overview) -> dict[str, str]:
    """By the name of each figure that would be empty, or the same everywhere."""
    results = view.results
    found = {}
    if view.site_sky().empty:
        found["sky"] = f"No satellite is in use at {view.site_name}."
    if results.has_powers:
        found |= _of_powers(view)
    elif results.kind == Kind.PROTECTION_LEVEL:
        available = level_cells(results, view.alpha)["available"]
        if available.min() == available.max():
            how = "within" if available.max() else "outside"
            found["map_availability"] = (
                f"The protection levels are {how} the limits in every finished case."
            )
    elif results.kind == Kind.POSITIONING:
        if not np.isfinite(positioning_cells(results)["epochs_to_first_fix"]).any():
            found["first_fix"] = "No case has a fix within the epochs that were searched."
    elif results.kind == Kind.RELIABILITY:
        for fault in results.faults:
            if not (np.isfinite(results[fault]["mdb_m"]) & results.done).any():
                text = f"{fault} has no finite minimal detectable bias in any case."
                found |= dict.fromkeys([f"map_{fault}", f"mdb_{fault}"], text)
    return found


def _of_powers(view: Overview) -> dict[str, str]:
    results = view.results
    found: dict[str, str] = {}
    gaining = set()
    for names, summary in view.differences if results.resolved_tests else ():
        if summary["difference"].where(summary["exists"]).sel(alpha=view.alpha).count():
            gaining.add(names["fault"])
    if not gaining:
        text = "No curve has 10–90% power at a size that was tried, so no gain over AF is drawn."
        found |= dict.fromkeys(["power_difference", "models"], text)
    unseen = []
    for fault, summary in view.sizes.items():
        sizes = summary[list(results.detectors)].where(summary["exists"]).sel(alpha=view.alpha)
        if not np.isfinite(sizes.to_dataarray()).any():
            unseen.append(fault)
    never = f"is detected with {stated(view.power)} power in any case, at the sizes tried."
    found |= {f"map_{name}": f"No size of {name} {never}" for name in unseen if name not in gaining}
    if len(unseen) == len(view.sizes):
        found["sizes_against_key"] = f"No fault {never}"
    return found
