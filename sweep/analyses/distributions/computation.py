"""The densities of the three statistics in one cell, beside the detectors' powers.

These are Figs. 1 and 3 of Yin et al. (2025). Each density is the mean over a bin: exact for AF and
AK, and a histogram of samples for AR.
"""

import math
from dataclasses import replace

import numpy as np

from sweep.ambiguity.search import squared_distances
from sweep.analyses.by_fault import Values, stream_label
from sweep.analyses.cells import FaultGrid, Output, Scope, in_group
from sweep.analyses.detection.computation import CellDetectors, Detection
from sweep.analyses.distributions import Settings
from sweep.arrays import FloatArray
from sweep.model.design import LinearModel
from sweep.model.faults import Placement
from sweep.numerics.streams import stream
from sweep.results.kinds import CELL
from sweep.store.layout import Array, fixed
from sweep.validation import closed_form
from sweep.validation.detectors import size_grid
from sweep.validation.whitened import Shift, WhitenedModel

_DENSITIES = {
    "af_density": "density of the ambiguity-float statistic",
    "ak_density": "density of the ambiguity-known statistic",
    "ar_density": "density of the ambiguity-resolved statistic",
    "residual_density": "density of the squared norm of the ambiguity residual",
}
_SAMPLED = ("ar_density", "residual_density")
_SAMPLES_AT_ONCE = 100_000
_SECONDS_PER_SAMPLE = 1e-6


class Distributions(Detection):
    def __init__(self, settings: Settings, scope: Scope) -> None:
        super().__init__(settings, scope)
        self._histogram = settings.own
        self._edges = np.linspace(0, self._histogram.largest_statistic, self._histogram.bins + 1)

    @property
    def seconds_per_cell(self) -> float:
        sizes = sum(math.prod(map(len, fault.sizes)) for fault in self.scope.faults.values())
        sampling = (1 + sizes) * self._histogram.samples * _SECONDS_PER_SAMPLE
        return super().seconds_per_cell + sampling

    def outputs(self) -> dict[str, Output]:
        outputs = super().outputs()
        for name in self.scope.faults:
            arrays = outputs[name].arrays
            dims = tuple(dim for dim in arrays["ar"].dims if dim != "alpha")
            outputs[name] = replace(outputs[name], arrays={**arrays, **self._density_arrays(dims)})
        cells = outputs["cells"]
        null = {"alpha": cells.arrays["alpha"], **self._density_arrays(CELL)}
        for key, name in (("af", "ambiguity-float"), ("ak", "ambiguity-known")):
            long_name = f"critical value of the {name} detector"
            null[f"{key}_critical_value"] = Array((*CELL, "alpha"), long_name)
        return outputs | {"null": replace(cells, arrays=null)}

    def _density_arrays(self, dims: tuple[str, ...]) -> dict[str, Array]:
        centres = (self._edges[:-1] + self._edges[1:]) / 2
        arrays = {"statistic": fixed("statistic", centres, "value of the statistic, mid-bin")}
        for name, long_name in _DENSITIES.items():
            attrs = {"standard_error": f"{name}_se"} if name in _SAMPLED else {}
            arrays[name] = Array((*dims, "statistic"), long_name, dtype="float32", attrs=attrs)
            if attrs:
                error = f"standard error of the {long_name}"
                arrays[f"{name}_se"] = replace(arrays[name], long_name=error, attrs={})
        return arrays

    def prepare_linear(self, linear: LinearModel, seed: int) -> tuple[CellDetectors, Values]:
        prepared, values = super().prepare_linear(linear, seed)
        model, alpha = prepared.detectors.model, np.array(self.settings.alpha)
        no_fault = Shift(np.zeros(model.ambiguities), np.zeros(1))
        null = self._densities(model, no_fault, stream(seed, "density"))
        null["af_critical_value"] = closed_form.critical_value(model.redundancy, alpha)
        null["ak_critical_value"] = closed_form.critical_value(
            model.redundancy + model.ambiguities, alpha
        )
        return prepared, values | in_group("null", null)

    def fault_values(
        self, prepared: CellDetectors, fault: FaultGrid, placement: Placement
    ) -> Values:
        sizes, model = fault.sizes, prepared.detectors.model
        units, grid = model.shift(placement.traces), size_grid(sizes)
        rng = stream(prepared.detectors.seed, "density", stream_label(placement))
        points = grid.reshape(-1, len(sizes))
        each = [self._densities(model, units.combine(point), rng) for point in points]
        stacked = {
            key: np.reshape([one[key] for one in each], (*grid.shape[:-1], -1)) for key in each[0]
        }
        return super().fault_values(prepared, fault, placement) | stacked

    def _densities(
        self, model: WhitenedModel, shift: Shift, rng: np.random.Generator
    ) -> dict[str, FloatArray]:
        """Return the density of each statistic over the bins, for a fault with this effect."""
        n, r, samples = model.ambiguities, model.redundancy, self._histogram.samples
        width, noncentrality = self._edges[1], shift.residual @ shift.residual
        known = noncentrality + shift.ambiguities @ shift.ambiguities
        densities = {
            "af_density": np.diff(closed_form.acceptance(r, noncentrality, self._edges)) / width,
            "ak_density": np.diff(closed_form.acceptance(r + n, known, self._edges)) / width,
        }
        counts = np.zeros((len(_SAMPLED), self._histogram.bins))
        for start in range(0, samples, _SAMPLES_AT_ONCE):
            count = min(samples - start, _SAMPLES_AT_ONCE)
            floats = rng.standard_normal((count, n)) + shift.ambiguities
            residual = squared_distances(model.basis, floats)
            resolved = residual + rng.noncentral_chisquare(r, noncentrality, count)
            counts += [np.histogram(each, self._edges)[0] for each in (resolved, residual)]
        for name, share in zip(_SAMPLED, counts / samples, strict=True):
            densities[name] = share / width
            densities[f"{name}_se"] = np.sqrt(share * (1 - share) / samples) / width
        return densities
