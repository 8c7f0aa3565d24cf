"""An analysis for one sky or one set of matrices, outside any study, in plain arrays.

The public functions make a Dataset of the answer, and `sweep power` a table. That command should
start quickly, so nothing here imports pandas, xarray or a study's schema.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from sweep.ambiguity.estimators import PARTIAL_SUCCESS_RATE, IntegerEstimator
from sweep.analyses.by_fault import OfLinearModel, size_dims
from sweep.analyses.cells import Cell, FaultGrid, Scope
from sweep.analyses.record import Settings
from sweep.analyses.registry import analysis_named
from sweep.analyses.sizes import check_grid, parse_sizes, possible_wavelengths_m
from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.checks import check_choice, check_range
from sweep.inputs.matrices import checked_array
from sweep.inputs.notes import collecting, fields_without_effect, note, warn
from sweep.model.design import (
    LinearModel,
    ObservationModel,
    checked_fault_design,
    checked_model,
    observe,
)
from sweep.model.faults import Fault, Placement, check_fault, check_joinable, placements, timing
from sweep.model.observations import Model
from sweep.model.sky_checks import in_use, sky_for
from sweep.store.layout import Array, fixed
from sweep.table import PlainTable, Tabular
from sweep.validation.detectors import (
    DEFAULT_PRECISION,
    USUAL_DETECTORS,
    Method,
    check_settings,
    chosen_detectors,
)

PowerAnalysis = Literal["detection", "significance"]


@dataclass(frozen=True, eq=False)
class Answer:
    """Arrays with their values. Those of a fault are along `satellite`, even if there is one."""

    arrays: Mapping[str, Array]
    labels: Mapping[str, Sequence[Any]]
    """Of `alpha`, and of `satellite` if there is a sky."""
    single: list[str]
    """Which of those two the request had just one of, so that they are no dimensions to show."""
    attrs: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> FloatArray:
        return np.asarray(self.arrays[name].values)

    def table(self) -> PlainTable:
        """Sizes and powers first, and then whatever else there are several of."""
        sizes = [name for name in self.arrays if name.startswith("size_")]
        powers = [
            name
            for name, each in self.arrays.items()
            if name not in sizes and sizes[0] in each.dims
        ]
        dims = self.arrays[powers[0]].dims
        places = dict(zip(dims, np.indices(self[powers[0]].shape), strict=True))
        columns = {dim: self[dim][places[dim]] for dim in sizes}
        columns |= {name: self[name] for name in powers}
        for dim in dims:
            if dim not in sizes and dim not in self.single:
                columns[dim] = np.array(self.labels[dim])[places[dim]]
        return PlainTable({name: values.ravel() for name, values in columns.items()})


@dataclass(frozen=True)
class PowerRequest:
    """The settings of `power_functions`, checked."""

    analysis: PowerAnalysis = "detection"
    alpha: ArrayLike = 0.01
    precision: float = DEFAULT_PRECISION
    method: Method = "fast"
    estimator: IntegerEstimator = "least_squares"
    partial_success_rate: float = PARTIAL_SUCCESS_RATE
    detectors: Sequence[str] = USUAL_DETECTORS
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "detectors", chosen_detectors(self.detectors))
        check_choice("analysis", self.analysis, PowerAnalysis)
        check_choice("estimator", self.estimator, IntegerEstimator)
        check_range("partial_success_rate", self.partial_success_rate, 0, 1)
        check_settings(self._levels, self.precision, self.method)
        for key, why in self._settings()[1].items():
            if hasattr(self, key):
                warn(fields_without_effect(why, self, key))

    def for_sky(
        self, sky: Tabular, model: Model, fault: Fault | Sequence[Fault], sizes: Any
    ) -> Answer:
        parts = [fault] if isinstance(fault, Fault) else list(fault)
        written = _for_each_dimension(sizes, len(parts), listed=not isinstance(fault, Fault))
        check_joinable(parts)
        for part in parts:
            check_fault(part, model)
        axes = _axes(written, [possible_wavelengths_m(part, [model]) for part in parts])

        with collecting() as notes:
            observed, seed = observed_under(sky, model, self.seed)
            linear = observed.testable()
            placed = noted_placements(parts, observed)
        notes += timings(parts, model)
        answer = self._answer(linear, FaultGrid("", tuple(parts), axes), placed, seed)
        return replace(
            answer,
            labels={**answer.labels, "satellite": [each.satellites for each in placed]},
            single=answer.single + ["satellite"] * (not parts[0].on_each_satellite),
            attrs={"notes": notes},
        )

    def for_matrices(
        self, A: ArrayLike, B: ArrayLike, C: ArrayLike, Qyy: ArrayLike, sizes: Any
    ) -> Answer:
        linear = checked_model(A, B, Qyy)
        units = checked_fault_design(C, len(linear.covariance)).T
        written = _for_each_dimension(sizes, len(units), listed=len(units) > 1)
        axes = _axes(written, [[]] * len(written))
        placement = Placement((), units, [[] for _ in units])
        answer = self._answer(linear, FaultGrid("", (), axes), [placement], self.seed)
        return replace(answer, single=[*answer.single, "satellite"])

    @property
    def _levels(self) -> list[float]:
        return list(checked_array(self.alpha, "alpha").ravel().tolist())

    def _settings(self) -> tuple[Settings, dict[str, str]]:
        """Return the analysis's own settings, and why any argument has no effect on it."""
        settings: Any = analysis_named(self.analysis).settings
        return settings.of_arguments(  # type: ignore[no-any-return]
            alpha=self._levels,
            precision=self.precision,
            method=self.method,
            detectors=self.detectors,
            estimator=self.estimator,
            partial_success_rate=self.partial_success_rate,
        )

    def _answer(
        self, linear: LinearModel, fault: FaultGrid, placed: Sequence[Placement], seed: int
    ) -> Answer:
        """Run the computation that a study would run on this model, with no cell around it."""
        computation = analysis_named(self.analysis).load_computation()(self._settings()[0], Scope())
        assert isinstance(computation, OfLinearModel)
        with threadpool_limits(1):
            prepared, shared = computation.prepare_linear(linear, seed)
            results = [computation.fault_values(prepared, fault, each) for each in placed]
        values = {path.removeprefix("cells/"): each for path, each in shared.items()}
        own = computation.fault_arrays(fault, ("satellite",))
        arrays = filled(own | computation.cell_arrays(()) | own, values | stacked(results))
        arrays.pop("alpha", None)
        for dim, axis in zip(size_dims(len(fault.sizes)), fault.sizes, strict=True):
            arrays[dim] = fixed(dim, axis, "size of the fault", "m")
        return Answer(arrays, {"alpha": self._levels}, [] if np.ndim(self.alpha) else ["alpha"])


def observed_under(sky: Tabular, model: Model, seed: int) -> tuple[ObservationModel, int]:
    """The model under a user's sky, and the seed that a study gives the same cell."""
    cell = Cell(sky_for(sky, model), model, seed)
    return observe(in_use(cell._visible, model), model), cell.seed


def noted_placements(parts: Sequence[Fault], observed: ObservationModel) -> list[Placement]:
    placed = placements(parts, observed)
    for text in (text for each in placed for text in each.notes):
        note(text)
    return placed


def timings(parts: Sequence[Fault], model: Model) -> list[str]:
    """In which epochs each fault acts, if there are several."""
    if model.epochs == 1:
        return []
    return [f"The {part.description} is {timing(part, model.epochs)}." for part in parts]


def filled(arrays: dict[str, Array], values: Mapping[str, Any]) -> dict[str, Array]:
    return arrays | {name: replace(arrays[name], values=np.array(v)) for name, v in values.items()}


def stacked(results: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {name: [one[name] for one in results] for name in results[0]}


def _for_each_dimension(sizes: Any, dimensions: int, listed: bool) -> list[Any]:
    if not listed:
        return [sizes]
    if isinstance(sizes, Mapping) or hasattr(sizes, "columns"):
        raise InputError(
            "give the sizes as a list with a set for each fault, in the faults' order."
        )
    if isinstance(sizes, str) or not hasattr(sizes, "__len__") or not len(sizes) == dimensions > 0:
        raise InputError(f"the fault has {dimensions} dimensions, so give that many sets of sizes.")
    return list(sizes)


def _axes(written: list[Any], wavelengths_m: list[list[float]]) -> list[FloatArray]:
    sizes = list(map(parse_sizes, written, wavelengths_m))
    check_grid(sizes)
    return [np.array(each) for each in sizes]
