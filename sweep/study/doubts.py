"""The keys of a study that have no effect, and its likely slips of units."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from sweep.inputs.doubts import idle_fields
from sweep.model.doubts import of_one_epoch
from sweep.rtk.simulator import overruled_masks, unsimulated
from sweep.study.schema import Definition
from sweep.study.settings_tables import RtkSimulation
from sweep.validation.detectors import RESOLVED, WITHOUT_PAR, WITHOUT_RESOLVED

_OF_DETECTORS = ("detectors", "estimator", "partial_success_rate")
_OF_CURVES = ("alpha", "precision", "method", "distance_to_integer", "detectable_sizes", "power")
# The keys at the top of a study that each analysis reads, beside the seed.
_READS = {
    "detection": {*_OF_CURVES, *_OF_DETECTORS},
    "distributions": set(_OF_CURVES),
    "significance": {"alpha", "precision"},
    "reliability": {"alpha", "power"},
    "identification": {"alpha", "power", "precision"},
    "success_rates": {"precision"},
    "integrity": {"alpha"},
}


def doubts_about(study: Definition) -> Iterator[str]:
    why = f"on the analysis {study.analysis}"
    idle = set().union(*_READS.values()) - _READS.get(study.analysis, set())
    yield from idle_fields(why, study, *sorted(idle))
    if study.analysis == "detection" and "par" not in study.detectors:
        yield from idle_fields(WITHOUT_PAR, study, "partial_success_rate")
    if study.analysis == "detection" and not set(RESOLVED).intersection(study.detectors):
        yield from idle_fields(WITHOUT_RESOLVED, study, "precision", "method", "estimator")
    if "detectable_sizes" not in idle and not study.detectable_sizes:
        yield from idle_fields("without detectable_sizes = true", study, "power")
    if "detectable_sizes" not in idle and all(len(e.join) > 1 for e in study.faults.values()):
        yield from idle_fields("on joined faults", study, "detectable_sizes")
    if not study.names_code:
        yield from idle_fields(why, study, "analysis_folder")
    if study.times.at:
        yield from idle_fields("beside times.at", study.times, "step_minutes")
    for pattern in study.orbits.walker:
        yield from pattern._doubts()
    yield from _of_models(study)
    yield from _of_faults(study)
    if study.integrity:
        yield from study.integrity._doubts()
    if study.rtk_simulation:
        yield from _of_simulation(study.rtk_simulation)
    if study.analysis == "rtk_simulation":
        for model in study.variants():
            yield from overruled_masks(model, (study.rtk_simulation or RtkSimulation()).filter)


def _of_models(study: Definition) -> Iterator[str]:
    """A key that models share is not idle while it has an effect on one of them."""
    models = study.variants()
    doubted = Counter[tuple[str, object]]()
    for model in models:
        doubts = model._doubts() + ([] if study.analysis == "positioning" else of_one_epoch(model))
        doubts += unsimulated(model) if study.analysis == "rtk_simulation" else []
        doubted.update((doubt, getattr(model, doubt.split()[0])) for doubt in doubts)
    keys = {doubt.split()[0] for doubt, _ in doubted}
    having = Counter((key, getattr(model, key)) for model in models for key in keys)
    for (doubt, value), count in doubted.items():
        if count >= having[doubt.split()[0], value]:
            yield doubt


def _of_faults(study: Definition) -> Iterator[str]:
    for name, entry in study.faults.items():
        for part in entry.join:
            doubts = part.fault._doubts()
            if study.analysis == "reliability":
                doubts += idle_fields("on a minimal detectable bias", part, "sizes")
            yield from (f"faults.{name}: {doubt}" for doubt in doubts)


def _of_simulation(given: RtkSimulation) -> Iterator[str]:
    first, *others = (replace(given.filter, scheme=each)._doubts() for each in given.schemes)
    yield from (doubt for doubt in first if all(doubt in each for each in others))
    worst = {key: max(getattr(given, key), key=abs) for key in ("outlier_cycles", "slip_cycles")}
    yield from replace(given.drive, **worst)._doubts()
