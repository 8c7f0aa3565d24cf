"""The findings of each kind of store."""

from collections.abc import Callable, Iterator

import numpy as np
import xarray as xr

from sweep.engine.layout import Status
from sweep.inputs.notes import counted
from sweep.results.kinds import POWERS, Kind
from sweep.results.findings import of_powers
from sweep.results.findings import Finding, by_model, known, median, metres
from sweep.results.formats import PROBABILITY_ROWS
from sweep.analyses.identification.tables import identification_table
from sweep.analyses.integrity.tables import LIMITS, level_cells
from sweep.report.lists import listed, some_of
from sweep.results.overview import Overview
from sweep.analyses.positioning.tables import positioning_cells
from sweep.results.probabilities import probability, share, stated
from sweep.results.reading import Results
from sweep.results.summary import summary_table

_MOST_FINDINGS = 10
_PRACTICES = {
    "af_float": "the float position and the AF test",
    "af_fixed": "the fixed position and the AF test",
    "ar_fixed": "the fixed position and the AR test",
    "ratio_fixed": "the fixed position and the ratio test",
}


def findings(view: Overview) -> list[Finding]:
    """They are of the whole store, whatever the page has room to plot."""
    if not view.results.done.any():
        return [("", "No case has a result."), ("", _extent(view.results))]
    say = _BY_KIND.get(view.results.kind, _of_any)
    found = list(say(view)) or list(_of_any(view))
    if rest := [subject for subject, _ in found[_MOST_FINDINGS:]]:
        found = [*found[:_MOST_FINDINGS], ("", f"The tables also have {some_of(rest)}.")]
    return [*found, ("", _extent(view.results))]


def solution_findings(solution: xr.Dataset) -> list[Finding]:
    status = solution["status"].to_numpy()
    fixed, floating = status == "fixed", status == "float"
    text = (
        f"Of {counted(len(status), 'epoch')}, {share(fixed.mean())} have a fixed position, "
        f"{share(floating.mean())} only a float one, and {share((~fixed & ~floating).mean())} none."
    )
    found = [("Positions", text)]
    if fixed.any():
        last = solution.isel(time=np.flatnonzero(fixed)[-1])
        east, north, up = (float(last[f"{name}_m"]) for name in ("east", "north", "up"))
        text = f"At the last fix the rover is {east:.3f} m east, {north:.3f} m north and {up:.3f} m"
        found.append(("Baseline", f"{text} up from the base."))
    slips, outliers = (int((solution[name] != "").sum()) for name in ("slips", "outliers"))
    text = f"Cycle slips were found in {counted(slips, 'epoch')}, and outliers in {outliers:,}."
    return [*found, ("Faults", text)]


def _extent(results: Results) -> str:
    status = results.cells["status"]
    models, places, times = status.shape
    where = f"at {counted(places, 'place')} and {counted(times, 'time')}"
    if results.study["skies"]:
        where = f"under {places:,} given {'sky' if places == 1 else 'skies'}"
    text = f"The study has {counted(status.size, 'case')}: {counted(models, 'model')} {where}."
    lacking = {
        "Without an answer, as with too few satellites": Status.NOT_APPLICABLE,
        "Not computed yet": Status.PENDING,
        "Failed": Status.FAILED,
    }
    for words, each in lacking.items():
        count = int((status == each).sum())
        text += f" {words}: {count:,}." * (count > 0)
    text += " The numbers above pool the models, unless they name one." * (models > 1)
    return " ".join([text, *results.mixture_notes()])


def _of_reliability(view: Overview) -> Iterator[Finding]:
    results = view.results
    faults = [fault for fault in results.faults if "mdb_known_m" in results[fault]]
    if faults:
        yield (
            "",
            f"How large must a fault be for a test to catch it {stated(results.study['power'])} "
            f"of the time, with false alarms {stated(view.alpha)} of the time? That is its minimal "
            "detectable bias (MDB), and smaller is better.",
        )
    for fault in faults:
        group = results[fault].sel(alpha=view.alpha)
        sizes, ideal = (
            group[name].compute().where(results.done) for name in ("mdb_m", "mdb_known_m")
        )
        if not sizes.count():
            yield fault, "No case has a result for it."
            continue
        text = (
            f"The median is {metres(median(sizes))} with float ambiguities, and "
            f"{metres(median(ideal))} if they are known. The largest with float ones is "
            f"{metres(float(sizes.max()))}."
        )
        yield fault, text + by_model(sizes, "the float median")


def _of_positioning(view: Overview) -> Iterator[Finding]:
    cells = positioning_cells(view.results)
    solved = int(cells["done"].sum())
    available = share(solved / int(cells["finished"].sum()))
    yield "Availability", f"There is a solution in {available} of the finished cases."
    if cells["float_3d_m"].count():
        text = (
            f"The position's median standard deviation, in 3D, is "
            f"{metres(median(cells['float_3d_m']))} with float ambiguities, and "
            f"{metres(median(cells['fixed_3d_m']))} if they are fixed to the right integers."
        )
        yield "Precision", text + by_model(cells["float_3d_m"], "the float one")

    def epochs(count: float) -> str:
        return (
            "longer than was searched"
            if np.isinf(count)
            else f"{count:g} epoch{'s' * (count != 1)}"
        )

    waits = cells["epochs_to_first_fix"]
    text = (
        f"Where there is a solution, the median wait until a fix is right with a chance of "
        f"{stated(view.results.study['positioning']['success_rate'])} is {epochs(median(waits))}. "
        f"In {share(int(np.isinf(waits).sum()) / solved)} of those cases the search found none."
    )
    yield "Fixing", text + by_model(waits, "the wait", epochs)


def _of_identification(view: Overview) -> Iterator[Finding]:
    if not view.results.faults:
        return
    yield (
        "",
        "How large must a fault be to be both caught and blamed on the right cause, or a group "
        f"that holds it, {stated(view.results.study['power'])} of the time? False alarms come "
        f"{stated(view.alpha)} of the time.",
    )
    for row in identification_table(view.results, by="fault", alpha=view.alpha).to_dict("records"):
        wrong = probability(row["worst_wrong"], row["worst_wrong_se"], decimals=1)
        text = (
            f"The median size is {metres(row['mib_median_m'])}. Curves in which no size is "
            f"enough: {row['mib_never']:,} of {row['curves']:,}. At the worst size tried, "
            f"the median chance of blaming another cause is {wrong}."
        )
        yield row["fault"], text


def _of_integrity(view: Overview) -> Iterator[Finding]:
    given = view.results.study["integrity"]
    cells = level_cells(view.results, view.alpha)
    levels = {name: key.partition("_")[0] for name, key in LIMITS.items() if name in cells}
    limits = [f"{given[LIMITS[name]]:g} m {way}ly" for name, way in levels.items()]
    yield (
        "",
        f"How often can the position be trusted to within {listed(limits)}? That is when the "
        f"chance of a larger error with no alarm is at most {given['budget']:g} in each direction, "
        "given the noise and the faults that are assumed below.",
    )
    for practice in cells.indexes["practice"]:
        own = cells.sel(practice=practice)
        medians = [f"{metres(median(own[name]))} {way}ly" for name, way in levels.items()]
        text = (
            f"In {share(known(own['available']).mean())} of the finished cases. The median "
            f"protection level is {listed(medians)}."
        )
        yield f"With {_PRACTICES.get(practice, practice)}", text


def _of_scores(view: Overview) -> Iterator[Finding]:
    results = view.results
    names = ["fix_rate", "wrong_fix_rate", "rms_position_m"]
    scores = results["results"][names].compute().where(results.done)
    yield (
        "",
        "How well does each scheme solve simulated drives? These are means over all drives, "
        "with every size of outlier and slip that was tried.",
    )
    for scheme in scores.indexes["scheme"]:
        fixed, wrong, error_m = (float(scores[name].sel(scheme=scheme).mean()) for name in names)
        text = (
            f"{share(fixed)} of the epochs were fixed, and {share(wrong)} were fixed but over "
            f"10 cm off. The root-mean-square error was {metres(error_m)}."
        )
        yield scheme, text


def _of_any(view: Overview) -> Iterator[Finding]:
    table = summary_table(view.results)
    for _, rows in table.groupby(["group", "variable"], sort=False):
        group, name = rows.iloc[0][["group", "variable"]]
        if name.endswith("_se"):
            continue
        attrs = view.results[group][name].attrs
        units = f" {attrs['units']}" if attrs.get("units", "1") != "1" else ""
        count, infinite = int(rows["values"].sum()), int(rows["infinite"].sum())
        text = "It has no finite value."
        if count:
            mean = (rows["mean"] * rows["values"]).sum() / count
            values = (rows["minimum"].min(), rows["maximum"].max(), mean)
            if (error := table.attrs[PROBABILITY_ROWS].get(f"{group}/{name}")) is not None:
                low, high, mean = (probability(each, error) for each in values)
            else:
                low, high, mean = (">0.99999" if 0.999995 <= v < 1 else f"{v:.5g}" for v in values)
            text = f"From {low} to {high}{units}, with a mean of {mean}{units}"
            text += f" over {counted(count, 'value')}."
        subject = str(attrs.get("long_name", name)) + f" ({group})" * (group != "results")
        yield subject, text + f" Infinite values, left out of that: {infinite:,}." * (infinite > 0)


_BY_KIND: dict[Kind | None, Callable[[Overview], Iterator[Finding]]] = {
    **dict.fromkeys(POWERS, of_powers),
    Kind.RELIABILITY: _of_reliability,
    Kind.POSITIONING: _of_positioning,
    Kind.IDENTIFICATION: _of_identification,
    Kind.PROTECTION_LEVEL: _of_integrity,
    Kind.SCORE: _of_scores,
}
