"""What an analysis's computation is given, and what it gives back."""

import functools
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from sweep.arrays import FloatArray
from sweep.model.actual import Actual
from sweep.model.faults import Fault
from sweep.model.observations import Model, atmosphere_sigmas_m
from sweep.model.rows import Constellation, constellations
from sweep.numerics.streams import derive_seed, stream
from sweep.results.kinds import Kind
from sweep.sky.locations import Location
from sweep.sky.sky import Sky, skies_table
from sweep.store.layout import Array, Result

if TYPE_CHECKING:
    import pandas as pd

    from sweep.validation.whitened import WhitenedModel

_SIGMAS = ("sigma_ionosphere_m", "sigma_troposphere_m")
# These keys act only through the satellites in use, or through the two sigmas that they come to.
_INDIRECT_KEYS = (
    "mask_deg",
    "max_satellites",
    "baseline_km",
    "ionosphere_mm_per_km",
    "troposphere_mm_per_km",
    *_SIGMAS,
)


_ADDED_LATER = {"added_later": True}


@dataclass(frozen=True, eq=False)
class Journey:
    """This is one model's way along a route from one departure. All its points share it."""

    skies: Callable[[], Sequence[Sky]]
    """It returns each epoch's sky above the model's mask."""
    models: Callable[[], Iterable[Model]]
    """It returns each epoch's model of one epoch. They differ if there is a network."""


@dataclass(frozen=True, eq=False)
class Cell:
    """One sky under one model: what an analysis is given.

    Attributes
    ----------
    sky
        The satellites that the model uses, as a table like that of `sky_at`.
    model
        The `Model`, as any network serves this place.
    location, time
        The `Location`, and the GPS time of the first epoch. Both are None under a fixed sky.
    rng
        A random generator that depends only on the study's seed, this sky and this model.
    options
        The study's `[options]` table.
    """

    _visible: Sky
    model: Model
    _study_seed: int
    faults: tuple[str, ...] = ()
    """These are the names of the study's faults that this model is tried with."""
    options: Mapping[str, Any] = field(default_factory=dict)
    actual: Actual = field(default=Actual(), metadata=_ADDED_LATER)
    """The real errors differ from the model's in these ways. They do not change the seed."""
    location: Location | None = field(default=None, metadata=_ADDED_LATER)
    time: np.datetime64 | None = field(default=None, metadata=_ADDED_LATER)
    _journey: Journey | None = field(default=None, metadata=_ADDED_LATER)
    _epoch_of_journey: int = field(default=0, metadata=_ADDED_LATER)

    @cached_property
    def used(self) -> list[Constellation]:
        """These are the satellites that the model uses, by constellation."""
        return constellations(self._visible, self.model)

    @property
    def sky(self) -> "pd.DataFrame":
        skies = self._visible.through(self.model.epochs, self.model.interval_s)
        for epoch, sky in enumerate(skies):
            names = sorted(name for part in self.used for name in part.skies[epoch].satellites)
            skies[epoch] = sky.take(map(sky.satellites.index, names))
        table = skies_table(skies, self.model.interval_s).to_frame()
        table.attrs["mask_deg"] = float(self.model.mask_deg)
        return table

    @cached_property
    def seed(self) -> int:
        """The seed follows from the satellites in use and the model, not from labels or a grid."""
        skies: list[object] = []
        for part in self.used:
            for sky in part.skies:
                skies.append((sky.satellites, sky.azimuth_deg.tolist(), sky.elevation_deg.tolist()))
                skies += [] if part.sends_all else [[list(sky.sending(s)) for s in part.signals]]
        return derive_seed(self._study_seed, _model_stream_name(self.model), skies)

    @cached_property
    def rng(self) -> np.random.Generator:
        return stream(self.seed, "cell")


@functools.lru_cache(maxsize=256)
def stream_name(value: Model | Fault) -> dict[str, str | float]:
    """Return the fields that name a random stream.

    Fields at their defaults are left out, so that a field which is added later changes no stream.
    """
    return {
        each.name: given if isinstance(given, str) else float(given) + 0.0
        for each in fields(value)
        if (given := getattr(value, each.name)) != each.default
    }


@functools.lru_cache(maxsize=256)
def _model_stream_name(model: Model) -> dict[str, str | float]:
    """Name a model's stream so that two ways to write the same model give the same draws."""
    direct = {key: value for key, value in stream_name(model).items() if key not in _INDIRECT_KEYS}
    sigmas_m = zip(_SIGMAS, atmosphere_sigmas_m(model), strict=True)
    return direct | {key: float(sigma_m) for key, sigma_m in sigmas_m if sigma_m}


@dataclass(frozen=True, eq=False)
class Output:
    """An analysis adds this to one group. The dimensions of its results start with `CELL`."""

    arrays: Mapping[str, Array]
    models: list[str]
    attrs: Mapping[str, object] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class FaultGrid:
    """This is one of a study's faults, with the sizes at which it is tried."""

    name: str
    parts: tuple[Fault, ...]
    """There is one part for each dimension. A user's own matrix C has none."""
    sizes: list[FloatArray]
    """Each dimension has its sizes, in metres."""
    durations: Sequence[int] = ()
    probability: float = 0.0
    attrs: Mapping[str, object] = field(default_factory=dict)
    """These become the attributes of the fault's group in a store."""

    @property
    def on_each_satellite(self) -> bool:
        return bool(self.parts) and self.parts[0].on_each_satellite


@dataclass(frozen=True, eq=False)
class Scope:
    """The scope lists the models, faults and satellites that a computation will meet in a study."""

    models: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Each model's label leads to the names of the faults that it is tried with."""
    faults: Mapping[str, FaultGrid] = field(default_factory=dict)
    satellites: Sequence[str] = ()
    has_actual: bool = False
    """This is true if actual errors are stated, even where they equal a model's."""
    has_route: bool = False
    stored: Collection[str] = ()
    """These are the paths of an existing store's arrays. Such a store cannot gain any."""

    def output(self, arrays: Mapping[str, Array], **attrs: object) -> Output:
        """Return a group that has all the models."""
        return Output(arrays, list(self.models), attrs)


class Computation(Protocol):
    """A computation is a pure function from a cell to labelled arrays, built in or a user's own."""

    @property
    def version(self) -> int | str:
        """The version changes whenever the numbers would, so that no store mixes two."""

    @property
    def seconds_per_cell(self) -> float:
        """This rough guess sets the size of the tasks."""

    def outputs(self) -> Mapping[str, Output]:
        """Describe the arrays of each group. The group `cells` has every model."""

    def warm_up(self) -> None:
        """Compile every kernel that a cell may need, so that workers find them in the cache."""

    def __call__(self, cell: Cell) -> Result: ...


def describe_arrays(
    long_names: Mapping[str, str], dims: tuple[str, ...], kind: Kind | None = None, **options: Any
) -> dict[str, Array]:
    """Describe arrays of one shape and kind, and link each NAME to its standard error NAME_se."""
    arrays = {}
    for name, long_name in long_names.items():
        attrs = kind.attrs if kind and not name.endswith("_se") else {}
        if f"{name}_se" in long_names:
            attrs["standard_error"] = f"{name}_se"
        arrays[name] = Array(dims, long_name, attrs=attrs, **options)
    return arrays


def strength_arrays(dims: tuple[str, ...], suffix: str = "") -> dict[str, Array]:
    """Describe the arrays that say how well a model's ambiguities can be resolved."""
    return {
        "success_rate": Array(dims, f"bootstrapped success rate after decorrelation{suffix}"),
        "adop": Array(dims, f"ambiguity dilution of precision{suffix}", "cycle"),
    }


def strength_values(model: "WhitenedModel") -> dict[str, Any]:
    """Return the values of `strength_arrays`."""
    return {"success_rate": model.success_rate, "adop": model.adop}


def in_group(group: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values under their paths in a store, as in "cells/adop"."""
    return {f"{group}/{name}": value for name, value in values.items()}


def warm_up_cell(model: Model) -> Cell:
    """Return a cell of eight GPS satellites, on which a computation can compile its kernels."""
    steps = np.arange(1.0, 9)
    return Cell(Sky(tuple(f"G0{i:.0f}" for i in steps), 100 * steps % 360, 10 * steps), model, 0)
