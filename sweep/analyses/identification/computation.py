"""The outcomes of identification in one cell, against the size of each fault.

A receiver does not know where a fault is. So each of a model's faults competes on every satellite,
and a fault's own `satellite` says only where the true one lies.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sweep.analyses.by_fault import ByFault, Values, size_labels, stream_label
from sweep.analyses.cells import (
    Cell,
    FaultGrid,
    describe_arrays,
    in_group,
    strength_arrays,
    strength_values,
    warm_up_cell,
)
from sweep.analyses.identification import Settings
from sweep.errors import NotApplicableError
from sweep.model.design import ObservationModel, observe
from sweep.model.faults import Fault, Placement, placements
from sweep.model.observations import Model
from sweep.results.kinds import Kind
from sweep.store.layout import Array
from sweep.validation.detectors import DEFAULT_PRECISION
from sweep.validation.identification import MINIMAL_BIASES, OUTCOMES, Identifier
from sweep.validation.whitened import whiten

_BIASES = {
    "mib_m": "minimal identifiable bias, resolving under each alternative",
    "fix_first_mib_m": "minimal identifiable bias, fixing first",
}
_SECONDS_PER_SIZE = 0.15
_SIZES_SEARCHED = 6


class _Alternatives(NamedTuple):
    identifier: Identifier
    names: dict[Fault, str]
    """Each placed fault has its name in the study here, in the identifier's order."""


def _with_errors(long_names: dict[str, str]) -> dict[str, str]:
    errors = {f"{key}_se": f"standard error of the {text}" for key, text in long_names.items()}
    return long_names | errors


class Identification(ByFault[Settings, _Alternatives]):
    version = 1

    def cell_arrays(self, dims: tuple[str, ...]) -> dict[str, Array]:
        count = Array(dims, "number of alternatives that compete", dtype="int16")
        return strength_arrays(dims) | {"alternatives": count}

    def fault_arrays(self, fault: FaultGrid, dims: tuple[str, ...]) -> dict[str, Array]:
        arrays = size_labels(fault)
        arrays |= describe_arrays(
            _with_errors(OUTCOMES), (*dims, "alpha", "size_m"), Kind.IDENTIFICATION, dtype="float32"
        )
        arrays |= describe_arrays(
            _with_errors(_BIASES), (*dims, "alpha"), Kind.IDENTIFIABLE, units="m", dtype="float32"
        )
        arrays["grouped_with"] = Array(
            dims, "alternatives that it cannot be told from", dtype="str"
        )
        return arrays

    def seconds_per_fault(self, lines: int, sizes: int) -> float:
        effort = (DEFAULT_PRECISION / self.settings.precision) ** 2
        return (sizes + _SIZES_SEARCHED) * _SECONDS_PER_SIZE * max(effort, 0.02)

    def warm_up(self) -> None:
        cell = warm_up_cell(Model("G:L1", 0.5))
        observed = observe(cell.used, cell.model)
        placed = placements([Fault("phase_outlier", satellite="each")], observed)
        signatures = np.vstack([each.signatures for each in placed])
        identifier = Identifier(whiten(observed.linear), signatures, [0.05], 0.05, seed=0)
        identifier.of(0, np.array([0.05]), 0.5, "")

    def prepare(self, cell: Cell, observed: ObservationModel) -> tuple[_Alternatives, Values]:
        model = whiten(observed.testable())
        names: dict[Fault, str] = {}
        signatures = {}
        for name in sorted(cell.faults):
            anywhere = replace(self.scope.faults[name].parts[0], satellite="each")
            with suppress(NotApplicableError):  # Its own group gets the reason.
                for each in placements([anywhere], observed):
                    if each.signatures.any():
                        names.setdefault(each.parts[0], name)
                        signatures[each.parts[0]] = each.signatures[0]
        if not names:
            raise NotApplicableError("none of the faults acts on a satellite in use.")
        given = self.settings
        columns = np.array(list(signatures.values()))
        identifier = Identifier(model, columns, given.alpha, given.precision, cell.seed)
        values = strength_values(model) | {"alternatives": len(names)}
        return _Alternatives(identifier, names), in_group("cells", values)

    def fault_values(
        self, prepared: _Alternatives, fault: FaultGrid, placement: Placement
    ) -> Values:
        identifier, names = prepared
        (placed,) = placement.parts
        if placed not in names:
            raise NotApplicableError("it changes no observation.")
        true = list(names).index(placed)
        (sizes,) = fault.sizes
        values: Values = identifier.of(true, sizes, self.settings.power, stream_label(placement))
        for key in MINIMAL_BIASES:
            values[f"{key}_m"] = values.pop(key)
            values[f"{key}_m_se"] = values.pop(f"{key}_se")
        values["grouped_with"] = ", ".join(
            label + _satellite_suffix(other, placed)
            for (other, label), grouped in zip(names.items(), identifier.groups[true], strict=True)
            if grouped and other != placed
        )
        return values


def _satellite_suffix(other: Fault, true: Fault) -> str:
    """Return " on G05" for a fault on another satellite than the true fault's.

    The true fault's own satellite is not named, so that tables can count like groups together.
    """
    own = true.on_one_satellite and other.satellite == true.satellite
    return "" if own or not other.on_one_satellite else f" on {other.satellite}"
