"""This module writes a store's methods paragraph, and the BibTeX of what it cites."""

from collections.abc import Iterator
from itertools import zip_longest
from pathlib import PurePath
from typing import Any

import numpy as np
import xarray as xr

from sweep.inputs.notes import counted, listed_in_full
from sweep.model.faults import Fault
from sweep.model.observations import noise_of
from sweep.report.assumptions import assumed, fault_of, has_built_in_orbits, presentation_of
from sweep.results.formats import printable
from sweep.results.methods import REFERENCES, Citations, software
from sweep.results.reading import Results, Stored, results_of, size_dims
from sweep.study.schema import ModelEntry, of_models

_MOST_VALUES = 8
_KEYS = {
    "signals": "the signals {}",
    "sigma_code_m": "a code sigma of {} m",
    "phase_to_code_ratio": "a ratio of phase to code sigma of {}",
    "mask_deg": "an elevation mask of {}°",
    "max_satellites": "a limit on the satellites of {}",
    "epochs": "{} epoch",
    "differencing": "{} differences",
    "receiver": "a {} receiver",
}
_SOURCES_OF_LAWS = {"exponential": "euler1991", "offset_sine": "wang2023"}


def cite(store: Stored) -> dict[str, str]:
    """Describe how a store's results were made, and give the BibTeX of the methods that it used.

    Parameters
    ----------
    store
        A path, or a store that is opened. A part of one gives that part's models, places and times.

    Returns
    -------
    The paragraph as "methods", and as "bibtex" an entry for this software and for each work that
    the paragraph cites. It is a draft: the methods of a function of your own are yours to add.

    Examples
    --------
    >>> import sweep
    >>> study = {"analysis": "positioning", "locations": [sweep.Location(52.0, 4.4)]}
    >>> study |= {"times": {"count": 3}, "model": {"signals": "G:L1+L5", "sigma_code_m": 0.3}}
    >>> "(Teunissen 1998)" in sweep.cite(sweep.run(sweep.load_study(study)))["methods"]
    True
    """
    results, citations = results_of(store), Citations()
    runs = [run for run in results["runs"].attrs["records"] if run.get("cells_computed") != 0]
    releases = dict.fromkeys(run["versions"]["gnss-sweep"] for run in runs)
    versions = listed_in_full(releases or ["(version unknown)"])
    sentences = [f"The results were computed with gnss-sweep {versions}."]
    if results.is_study:
        topics = assumed(results)
        of_faults = {name: topics.pop(f"Fault {name}", []) for name in results.study["faults"]}
        presentation = presentation_of(results)
        fate = presentation.without_solution
        sentences += presentation.methods(results, citations)
        if results.is_built_in and "success_rate" in results["cells"]:
            sentences.append(
                f"Success rates are those of integer bootstrapping {citations('teunissen1998')} "
                f"after decorrelation {citations('teunissen1995')}, unless they are named "
                "otherwise."
            )
        sentences += _where_and_when(results)
        sentences += _models(results, citations, presentation.uses_models_errors)
        sentences += [sentence for own in topics.values() for sentence in own]
        for name, own in of_faults.items():
            sentences += [_fault(results, name), *own]
    else:
        fate = "are left out."
        function = results.tree.attrs["function"]["reference"]
        axes = (f"{axis} ({_values(results.cells.indexes[axis])})" for axis in results.dims)
        sentences.append(
            f"A function of the user's own{f', {function},' if function else ''} was called at "
            f"each combination of {listed_in_full(axes)}. Its methods are not known here."
        )
    sentences += [note for note in results.notes(fate=fate) if note not in sentences]
    entries = {key: REFERENCES[key] for key in sorted(citations.keys)}
    entries = {"gnss-sweep": software(versions)} | entries
    return {
        "methods": printable(" ".join(sentences)),
        "bibtex": "\n\n".join(entry.bibtex(key) for key, entry in entries.items()),
    }


def _values(values: Any, last: str = "and") -> str:
    distinct = list(dict.fromkeys(values))
    if len(distinct) <= _MOST_VALUES:
        return listed_in_full(distinct, last)
    if all(isinstance(each, int | float) for each in distinct):
        return f"{len(distinct):,} values from {min(distinct):g} to {max(distinct):g}"
    return listed_in_full(
        [*distinct[:_MOST_VALUES], f"{len(distinct) - _MOST_VALUES:,} more"], last
    )


def _where_and_when(results: Results) -> Iterator[str]:
    study, cells = results.study, results.cells
    if study["skies"]:
        skies = _values(cells.indexes["location"])
        yield f"The satellites' directions were given, under the name {skies}."
        return
    times = np.datetime_as_string(np.sort(cells["time"].to_numpy()), unit="s")
    span = f"from {times[0]} to {times[-1]}" if len(times) > 1 else f"at {times[0]}"
    yield (
        f"The study covers {counted(cells.sizes['location'], 'location')} and "
        f"{counted(len(times), 'time')}, {span} GPS time."
    )
    orbits = study["orbits"]
    sources = [PurePath(name).name for name in orbits["files"]]
    if has_built_in_orbits(study):
        sources.append("Keplerian elements fitted to CODE's final orbits of 2023-02-19")
    if orbits["walker"]:
        sources.append(counted(len(orbits["walker"]), "Walker constellation"))
    without = f", without {_values(orbits['exclude'])}" if orbits["exclude"] else ""
    beyond = " They may be extrapolated." * orbits["extrapolate"]
    yield f"The orbits are from {_values(sources)}{without}.{beyond}"


def _models(results: Results, cite: Citations, with_errors: bool) -> Iterator[str]:
    models = list(results.models.values())
    parts = []
    for key in _KEYS if with_errors else ["signals"]:
        values = [model[key] for model in models]
        if set(values) != {None}:
            words = _values(["none" if each is None else each for each in values], "or")
            parts.append(_KEYS[key].format(words) + "s" * (key == "epochs" and words != "1"))
    subject = "The model has" if len(models) == 1 else f"The {len(models):,} models have"
    yield f"{subject} {'; '.join(parts)}."
    if not (with_errors and results.is_built_in):
        return
    laws = {noise_of(ModelEntry(**of_models(keys))).law for keys in models}
    for law in sorted(laws & set(_SOURCES_OF_LAWS)):
        yield f"The {law.replace('_', ' ')} law {cite(_SOURCES_OF_LAWS[law])} weights by elevation."


def _fault(results: Results, name: str) -> str:
    """Describe a fault, with the sizes that the tree holds."""
    group = results[name] if name in results else xr.Dataset()
    sizes = [group.indexes[dim].tolist() for dim in sorted(size_dims(group))]
    parts = zip_longest(results.study["faults"][name]["join"], sizes)
    return f"The fault {name} is {', together with '.join(_part(*each) for each in parts)}."


def _part(part: dict[str, Any], sizes: list[float] | None) -> str:
    fault = fault_of(part)
    where = fault.satellite
    words = f"{'an' if fault.kind[0] in 'aeiou' else 'a'} {Fault(fault.kind).description}"
    if fault.on_one_satellite:
        rule = "each satellite in turn" if where == "each" else f"the {where} satellite"
        words += f" on {rule if where.isalpha() else where}"
    if part["signal"]:
        words += f" ({part['signal']})"
    if sizes and len(sizes) > _MOST_VALUES:
        words += f", at {len(sizes):,} sizes from {min(sizes):g} to {max(sizes):g} m"
    elif sizes:
        words += f", of {listed_in_full(sizes, 'or')} m"
    if part.get("probability") is not None:
        words += f", with a probability of {part['probability']:g}"
    return words
