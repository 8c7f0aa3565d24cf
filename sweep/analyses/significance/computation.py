"""The significance tests' critical values, powers and densities, in one cell."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep.analyses.by_fault import ByFaultOfMatrices, Values, size_labels, stream_label
from sweep.analyses.cells import (
    FaultGrid,
    Output,
    Scope,
    describe_arrays,
    in_group,
    strength_arrays,
    strength_values,
    warm_up_cell,
)
from sweep.analyses.significance import EXAMPLE_ALPHA, Settings
from sweep.arrays import FloatArray
from sweep.model.design import LinearModel, observe
from sweep.model.faults import Fault, Placement, placements
from sweep.model.observations import Model
from sweep.numerics.streams import stream
from sweep.results.kinds import CELL, Kind
from sweep.store.layout import Array, fixed, simulated
from sweep.validation.detectors import DEFAULT_PRECISION, size_grid
from sweep.validation.significance.calibrated import SIMULATED, TESTS, SignificanceTests
from sweep.validation.significance.estimation import bias_model
from sweep.validation.whitened import whiten

_NAMES = {
    "af": "AF",
    "ak": "AK",
    "arn": "ARn",
    "ars": "ARs",
    "parn": "PARn",
    "combined": "combined",
}
_POWERS = {
    **{key: f"power of the {name} significance test" for key, name in _NAMES.items()},
    **{f"{key}_se": f"standard error of the {_NAMES[key]} power" for key in SIMULATED},
}
_SECONDS = 0.02
_DENSITY_POINTS = 6001

# The paper prints no values for the scalar model of its Figs. 2 and 4. These are our choices for
# σ of ĉ(a), σ of â, and γ.
_EXAMPLES = list(itertools.product((0.05, 0.3), (0.4, 1.0), (0.4, 2.0)))
_EXAMPLE_ESTIMATES = np.linspace(-7, 7, 1401)


class _SeededModel(NamedTuple):
    linear: LinearModel
    seed: int


class Significance(ByFaultOfMatrices[Settings, _SeededModel]):
    version = 2

    def __init__(self, settings: Settings, scope: Scope) -> None:
        super().__init__(settings, scope)
        own = settings.own
        self._choices = (settings.precision, own.estimator, own.partial_success_rate)
        span = own.density_span_m
        self._estimates = np.linspace(-span, span, _DENSITY_POINTS) if span else None

    def cell_arrays(self, dims: tuple[str, ...]) -> dict[str, Array]:
        return strength_arrays(dims, ", under the null hypothesis")

    def fault_arrays(self, fault: FaultGrid, dims: tuple[str, ...]) -> dict[str, Array]:
        sizes = size_labels(fault)
        arrays = sizes | _result_arrays(dims, list(sizes))
        if self._estimates is not None and len(sizes) == 1:
            arrays |= _density_arrays(
                dims, self._estimates, f"estimated {fault.parts[0].description}", "m"
            )
        return arrays

    def outputs(self) -> dict[str, Output]:
        outputs = super().outputs()
        if self.settings.own.scalar_examples:
            labels = [f"σ(c) = {c:g}, σ(a) = {a:g}, γ = {shift:g}" for c, a, shift in _EXAMPLES]
            arrays = _density_arrays((*CELL, "example"), _EXAMPLE_ESTIMATES, "estimate", "1")
            arrays["example"] = fixed("example", labels, "scalar model")
            long_name = f"ARs critical density for alpha = {EXAMPLE_ALPHA}"
            arrays["critical_value"] = Array(
                (*CELL, "example"), long_name, attrs=simulated("critical value")
            )
            outputs["examples"] = self.scope.output(arrays)
        return outputs

    def seconds_per_fault(self, lines: int, sizes: int) -> float:
        effort = (DEFAULT_PRECISION / self.settings.precision) ** 2
        return _SECONDS * max(effort, 0.1) * (1 + lines * sizes / 100)

    def warm_up(self) -> None:
        cell = warm_up_cell(Model("G:L1+L2", 0.3))
        observed = observe(cell.used, cell.model)
        for kinds in (["troposphere"], ["troposphere", "ionosphere"]):
            faults = [Fault(kind, satellite="G01") for kind in kinds]  # type: ignore[arg-type]
            model = bias_model(observed.linear, placements(faults, observed)[0].signatures.T)
            tests = SignificanceTests(model, [0.1], 0.1, "least_squares", 0.999, cell.rng)
            tests.powers(np.ones((1, len(kinds))))

    def prepare_linear(self, linear: LinearModel, seed: int) -> tuple[_SeededModel, Values]:
        values = in_group("cells", strength_values(whiten(linear)))
        if self.settings.own.scalar_examples:
            values |= self._examples(stream(seed, "cell"))
        return _SeededModel(linear, seed), values

    def fault_values(
        self, prepared: _SeededModel, fault: FaultGrid, placement: Placement
    ) -> Values:
        alpha = self.settings.alpha
        estimates = self._estimates if len(placement.parts) == 1 else None
        if _is_absorbed_by_a_delay(placement):
            density = {} if estimates is None else {"density": np.full(len(estimates), np.nan)}
            return _results_if_absorbed(alpha, fault.sizes) | density
        tests = SignificanceTests(
            bias_model(prepared.linear, placement.signatures.T),
            alpha,
            *self._choices,
            stream(prepared.seed, "significance", stream_label(placement)),
        )
        values = _results(tests, fault.sizes)
        if estimates is not None:
            values["density"] = tests.density(estimates[:, None])
        return values

    def _examples(self, rng: np.random.Generator) -> Values:
        """Compute the scalar examples, which observe the ambiguity a once, and c − γa once."""
        densities, critical = [], []
        for sigma_c, sigma_a, shift in _EXAMPLES:
            linear = LinearModel(
                np.array([[1], [-shift]]), np.empty((2, 0)), np.diag([sigma_a, sigma_c]) ** 2
            )
            model = bias_model(linear, np.array([[0.0], [1.0]]))
            tests = SignificanceTests(model, [EXAMPLE_ALPHA], *self._choices, rng, refinable=False)
            densities.append(tests.density(_EXAMPLE_ESTIMATES[:, None]))
            critical.append(tests.critical_values()["ars"][0])
        return {"examples/density": densities, "examples/critical_value": critical}


def _result_arrays(dims: tuple[str, ...], sizes: Sequence[str]) -> dict[str, Array]:
    levels = (*dims, "alpha")
    return {
        **describe_arrays(_POWERS, (*levels, *sizes), Kind.SIGNIFICANCE_POWER, dtype="float32"),
        **strength_arrays(dims, ", under the alternative"),
        "test": fixed("test", TESTS, "significance test"),
        "critical_value": Array(
            (*levels, "test"), "critical value", attrs=simulated("critical value")
        ),
        "false_alarm_rate_as_known": Array(
            levels,
            "false-alarm rate of ARn at the AK critical value",
            attrs=simulated("probability"),
        ),
        "partly_fixed": Array(dims, "number of ambiguities that PARn fixes", dtype="float32"),
        "left_out_mass": Array(
            dims, "probability of the integers that no sample had", attrs=simulated("probability")
        ),
    }


def _results(tests: SignificanceTests, sizes: Sequence[FloatArray]) -> Values:
    alternative = tests.model.alternative
    powers = tests.powers(size_grid(sizes))
    critical = tests.critical_values()
    return {
        **powers,
        **strength_values(alternative),
        "critical_value": np.column_stack([critical[name] for name in TESTS]),
        "false_alarm_rate_as_known": tests.false_alarms_at_known_threshold(),
        "partly_fixed": alternative.ambiguities - tests.left_float,
        "left_out_mass": tests.left_out_mass,
    }


def _is_absorbed_by_a_delay(placement: Placement) -> bool:
    """Return whether a float delay absorbs the whole fault, so that every power is α."""
    return all(set(blocks) - {"baseline", "range"} for blocks in placement.absorbing)


def _results_if_absorbed(alpha: Sequence[float], sizes: Sequence[FloatArray]) -> Values:
    """Return the results of an absorbed fault. It has no estimate, so all but powers are NaN."""
    power = np.multiply.outer(alpha, np.ones([len(each) for each in sizes]))
    values: Values = dict.fromkeys(_NAMES, power)
    values |= {f"{name}_se": 0 * power for name in SIMULATED}
    values |= dict.fromkeys(("success_rate", "adop", "partly_fixed", "left_out_mass"), np.nan)
    values["critical_value"] = np.full((len(alpha), len(TESTS)), np.nan)
    values["false_alarm_rate_as_known"] = np.full(len(alpha), np.nan)
    return values


def _density_arrays(
    dims: tuple[str, ...], estimates: FloatArray, long_name: str, units: str
) -> dict[str, Array]:
    name = "density of the resolved estimate with no fault"
    return {
        "estimate": fixed("estimate", estimates, long_name, units),
        "density": Array(
            (*dims, "estimate"),
            name,
            "1" if units == "1" else f"1/{units}",
            "float32",
            attrs=simulated("density"),
        ),
    }
