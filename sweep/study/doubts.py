"""The keys of a study that have no effect, and its likely slips of units."""

from collections import Counter
from collections.abc import Iterator, Sequence

from sweep.inputs.doubts import idle_fields
from sweep.inputs.notes import Note
from sweep.model.observations import Model
from sweep.study.schema import Definition


def doubts_about(study: Definition) -> Iterator[Note]:
    for key, why in study.unused_keys().items():
        yield from idle_fields(why, study, key)
    if study.times.at:
        yield from idle_fields("beside times.at", study.times, "step_minutes")
    for pattern in study.orbits.walker:
        yield from pattern._doubts()
    models = study.variants()
    yield from _of_models(study, models)
    yield from _of_faults(study)
    yield from study.settings.warnings(models)


def _of_models(study: Definition, models: Sequence[Model]) -> Iterator[Note]:
    """A key that models share is not idle while it has an effect on one of them."""
    settings = study.settings
    warned = Counter[tuple[Note, object]]()
    for model in models:
        warnings = model._doubts() + settings.model_warnings(model)
        warned.update((warning, getattr(model, warning.subject)) for warning in warnings)
    keys = {warning.subject for warning, _ in warned}
    having = Counter((key, getattr(model, key)) for model in models for key in keys)
    for (warning, value), count in warned.items():
        if count >= having[warning.subject, value]:
            yield warning


def _of_faults(study: Definition) -> Iterator[Note]:
    for name, entry in study.faults.items():
        for part in entry.join:
            warnings = part.fault._doubts()
            if not study.record.faults.reads("sizes"):
                warnings += idle_fields(f"on the analysis {study.analysis}", part, "sizes")
            yield from (each._replace(text=f"faults.{name}: {each.text}") for each in warnings)
