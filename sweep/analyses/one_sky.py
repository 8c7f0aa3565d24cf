"""An analysis for one sky or one set of matrices, outside any study, in plain arrays.

The public functions make a Dataset of the result, and `sweep power` a table. That command should
start quickly, so nothing here imports pandas, xarray or a study's schema.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from sweep.ambiguity.estimators import PARTIAL_SUCCESS_RATE, IntegerEstimator
from sweep.analyses.by_fault import (
    AnySettings,
    ByFault,
    ByFaultOfMatrices,
    Prepared,
    Values,
    size_dims,
)
from sweep.analyses.cells import Cell, FaultGrid, Scope
from sweep.analyses.record import PowerSettings
from sweep.analyses.registry import analysis_named
from sweep.analyses.sizes import check_grid, parse_sizes, possible_wavelengths_m
from sweep.arrays import FloatArray
from sweep.errors import InputError
from sweep.inputs.checks import check_choice, check_range
from sweep.inputs.matrices import checked_array
from sweep.inputs.notes import collecting, fields_without_effect, note, warn
from sweep.model.actual import Actual, ActualLike
from sweep.model.design import (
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
class OneSkyResult:
    """The result holds arrays with their values. A fault's arrays always run along `satellite`."""

    arrays: Mapping[str, Array]
    labels: Mapping[str, Sequence[Any]]
    """These label `alpha`, and `satellite` if there is a fault under a sky."""
    single: list[str]
    """The user asked for just one value along these dimensions, so they are not shown."""
    attrs: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> FloatArray:
        return np.asarray(self.arrays[name].values)

    def table(self) -> PlainTable:
        """Return the columns of sizes, then the powers, and then any other dimensions."""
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
    """A request checks the settings of `power_functions`, and computes with them."""

    analysis: PowerAnalysis = "detection"
    alpha: ArrayLike = 0.01
    precision: float = DEFAULT_PRECISION
    method: Method = "fast"
    estimator: IntegerEstimator = "least_squares"
    partial_success_rate: float = PARTIAL_SUCCESS_RATE
    detectors: Sequence[str] = USUAL_DETECTORS
    seed: int = 0
    actual: ActualLike = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "detectors", chosen_detectors(self.detectors))
        check_choice("analysis", self.analysis, PowerAnalysis)
        check_choice("estimator", self.estimator, IntegerEstimator)
        check_range("partial_success_rate", self.partial_success_rate, 0, 1)
        check_settings(levels_of(self.alpha), self.precision, self.method)
        record = analysis_named(self.analysis)
        if self._has_actual:
            record.check_takes_actual()
        for key, why in self._settings[1].items():
            if hasattr(self, key) and not (self._has_actual and key in record.keys_for_actual):
                warn(fields_without_effect(why, self, key))

    def for_sky(
        self, sky: Tabular, model: Model, fault: Fault | Sequence[Fault], sizes: Any
    ) -> OneSkyResult:
        parts = [fault] if isinstance(fault, Fault) else list(fault)
        written = _for_each_dimension(sizes, len(parts), listed=not isinstance(fault, Fault))
        grid = fault_grid(parts, written, model)
        actual = Actual.of(self.actual, model)
        if self._has_actual:
            self._settings[0].check_actual(actual)
        with collecting() as notes:
            cell = Cell(sky_for(sky, model), model, self.seed, actual=actual)
            observed = observe(in_use(cell._visible, model), model)
            observed.testable()
            placed = placements_with_notes(parts, observed)
            warn(actual.warnings(model) if actual else [])
        computation = self._computation()
        with threadpool_limits(1):
            prepared, shared = computation.prepare(cell, observed)
            result = fault_result(computation, prepared, shared, grid, placed, self.alpha)
        notes += timing_notes(parts, model)
        if actual:
            notes.append(
                f"The powers are those under the actual errors, with {actual}. The estimators and "
                "critical values are the model's."
            )
        return replace(result, attrs={"notes": notes})

    def for_matrices(
        self, A: ArrayLike, B: ArrayLike, C: ArrayLike, Qyy: ArrayLike, sizes: Any
    ) -> OneSkyResult:
        if self._has_actual:
            raise InputError("actual errors are keys of a model, so they cannot go with matrices.")
        linear = checked_model(A, B, Qyy)
        units = checked_fault_design(C, len(linear.covariance)).T
        written = _for_each_dimension(sizes, len(units), listed=len(units) > 1)
        grid = FaultGrid("", (), _parsed_sizes(written, [[]] * len(written)))
        placement = Placement((), units, [[] for _ in units])
        computation = self._computation()
        with threadpool_limits(1):
            prepared, shared = computation.prepare_linear(linear, self.seed)
            return fault_result(computation, prepared, shared, grid, [placement], self.alpha)

    @property
    def _has_actual(self) -> bool:
        return self.actual is not None and self.actual != {}

    @cached_property
    def _settings(self) -> tuple[PowerSettings, dict[str, str]]:
        """These are the analysis's settings, and the reason why any argument has no effect."""
        settings = analysis_named(self.analysis).settings
        assert issubclass(settings, PowerSettings)
        return settings.of_arguments(
            {
                "alpha": levels_of(self.alpha),
                "precision": self.precision,
                "method": self.method,
                "detectors": self.detectors,
                "estimator": self.estimator,
                "partial_success_rate": self.partial_success_rate,
            }
        )

    def _computation(self) -> ByFaultOfMatrices[Any, Any]:
        build = analysis_named(self.analysis).load_computation()
        computation = build(self._settings[0], Scope(has_actual=self._has_actual))
        assert isinstance(computation, ByFaultOfMatrices)
        return computation


def fault_result(
    computation: ByFault[AnySettings, Prepared],
    prepared: Prepared,
    shared: Values,
    fault: FaultGrid,
    placed: Sequence[Placement],
    alpha: ArrayLike,
) -> OneSkyResult:
    """Compute a fault at each of its placements as a study would, from a prepared model."""
    results = [computation.fault_values(prepared, fault, each) for each in placed]
    values = {name: [each[name] for each in results] for name in results[0]}
    own = computation.fault_arrays(fault, ("satellite",))
    # The fault's arrays come first, and take the place of any shared ones of the same names.
    arrays = own | computation.cell_arrays(()) | own
    for dim, sizes in zip(size_dims(len(fault.sizes)), fault.sizes, strict=True):
        arrays[dim] = fixed(dim, sizes, "size of the fault", "m")
    result = result_of(arrays, shared | values, alpha)
    satellites = {"satellite": [each.satellites for each in placed]} if fault.parts else {}
    single = result.single + ([] if fault.on_each_satellite else ["satellite"])
    return replace(result, labels={**result.labels, **satellites}, single=single)


def result_of(arrays: Mapping[str, Array], values: Values, alpha: ArrayLike) -> OneSkyResult:
    """Fill the arrays with the values, which are given by name or by their path in a store."""
    filled = {name: array for name, array in arrays.items() if name != "alpha"}
    for path, value in values.items():
        name = path.rpartition("/")[2]
        filled[name] = replace(filled[name], values=np.array(value))
    return OneSkyResult(filled, {"alpha": levels_of(alpha)}, [] if np.ndim(alpha) else ["alpha"])


def levels_of(alpha: ArrayLike) -> list[float]:
    return list(checked_array(alpha, "alpha").ravel().tolist())


def fault_grid(parts: Sequence[Fault], sizes: Sequence[Any], model: Model) -> FaultGrid:
    """Check a fault's parts against the model, and read the sizes of each."""
    check_joinable(parts)
    for part in parts:
        check_fault(part, model)
    wavelengths_m = [possible_wavelengths_m(part, [model]) for part in parts]
    return FaultGrid("", tuple(parts), _parsed_sizes(sizes, wavelengths_m))


def observe_sky(sky: Tabular, model: Model, seed: int) -> tuple[ObservationModel, int]:
    """Return the model under a user's sky, and the seed that a study would give that cell."""
    cell = Cell(sky_for(sky, model), model, seed)
    return observe(in_use(cell._visible, model), model), cell.seed


def placements_with_notes(parts: Sequence[Fault], observed: ObservationModel) -> list[Placement]:
    placed = placements(parts, observed)
    for text in (text for each in placed for text in each.notes):
        note(text)
    return placed


def timing_notes(parts: Sequence[Fault], model: Model) -> list[str]:
    """Say in which epochs each fault acts, if the model has several."""
    if model.epochs == 1:
        return []
    return [f"The {part.description} is {timing(part, model.epochs)}." for part in parts]


def _for_each_dimension(sizes: Any, dimensions: int, listed: bool) -> list[Any]:
    """Return a set of sizes for each dimension. If `listed`, the user gave a list of sets."""
    if not listed:
        return [sizes]
    if isinstance(sizes, Mapping) or hasattr(sizes, "columns"):
        raise InputError(
            "give the sizes as a list with a set for each fault, in the faults' order."
        )
    if isinstance(sizes, str) or not hasattr(sizes, "__len__") or not len(sizes) == dimensions > 0:
        raise InputError(f"the fault has {dimensions} dimensions, so give that many sets of sizes.")
    return list(sizes)


def _parsed_sizes(written: Sequence[Any], wavelengths_m: list[list[float]]) -> list[FloatArray]:
    sizes = list(map(parse_sizes, written, wavelengths_m))
    check_grid(sizes)
    return [np.array(each) for each in sizes]
