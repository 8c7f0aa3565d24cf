"""This module puts a pair's real errors through the estimators and detectors of a model.

The errors are those of `double_differences`, so the true baseline and integers are zero. Epochs
that have the same satellites within two minutes share one geometry and one critical value. That
turns a line of sight by about half a degree at most, and adds no error to the observations.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy import special

from sweep.ambiguity.search import squared_distances
from sweep.arrays import BoolArray, FloatArray, IntArray
from sweep.errors import NotApplicableError
from sweep.model.design import ObservationModel, observe
from sweep.model.faults import Fault, place_fault, signature
from sweep.model.observations import Model
from sweep.model.rows import constellations
from sweep.numerics.streams import stream
from sweep.sky.sky import Sky
from sweep.validation.detectors import USUAL_POWER
from sweep.validation.fast.critical import null_distribution
from sweep.validation.whitened import WhitenedModel, whiten

FAULTS = {
    "code_outlier": Fault("code_outlier", satellite="each"),
    "phase_outlier": Fault("phase_outlier", satellite="each"),
    "ionosphere": Fault("ionosphere", satellite="each"),
}

_SAME_GEOMETRY_S = 120.0
# This gives a false-alarm rate of 1% to a fiftieth of itself.
_PRECISION = 0.01
# A fault that would have to be larger than this is one that the model's unknowns absorb.
_LARGEST_SIZE_M = 1e4


@dataclass(frozen=True, eq=False)
class Batch:
    """A batch holds the real observation vectors that share one geometry."""

    observed: ObservationModel
    model: WhitenedModel
    alpha: float
    starts: IntArray
    """Each vector begins at this epoch of the session."""
    errors_m: FloatArray
    """Their shape is (vector, observation)."""

    @cached_property
    def critical_values(self) -> FloatArray:
        """These are AF's and AR's."""
        rng = stream(0, "critical", int(self.starts[0]))
        resolved = null_distribution(self.model, self.alpha, _PRECISION, rng).critical_value.value
        return np.array([special.chdtri(self.model.redundancy, self.alpha), resolved])

    @cached_property
    def signatures(self) -> dict[str, FloatArray]:
        """Each fault has a row for each satellite that it can be on."""
        return {
            name: np.array(
                [signature(each, self.observed) for each in place_fault(fault, self.observed)]
            )
            for name, fault in FAULTS.items()
        }

    def excess(self, errors_m: FloatArray, at_most: float) -> FloatArray:
        """Return AF's and AR's statistics over their critical values, as (2, vector).

        The integer search is cut short where AR's passes `at_most`, which then stands for it.
        """
        shift = self.model.shift(errors_m)
        af = np.square(shift.residual).sum(axis=1)
        known = np.square(shift.ambiguities).sum(axis=1)
        bounds = np.clip(at_most * self.critical_values[1] - af, 0, known)
        ar = af + squared_distances(self.model.basis, shift.ambiguities, bounds)
        return np.asarray([af, ar] / self.critical_values[:, None])

    def alarms(self, errors_m: FloatArray) -> BoolArray:
        """Return whether AF and AR reject, as (2, vector)."""
        return self.excess(errors_m, at_most=1.001) > 1

    def successes(self, errors_m: FloatArray) -> BoolArray:
        """Return whether no integer vector is nearer than the true one."""
        targets = self.model.decorrelation.whiten(self.model.float_ambiguities(errors_m))
        bounds = (1 - 1e-9) * np.square(targets).sum(axis=1)
        return np.asarray(squared_distances(self.model.basis, targets, bounds) >= bounds)


def batches(differences: xr.Dataset, model: Model, alpha: float) -> list[Batch]:
    """Return a vector for each run of the model's epochs whose satellites leave some redundancy.

    A run has the satellites and signals that are there in all its epochs.
    """
    is_pivot = differences["satellite"] == differences["pivot"]
    errors_m = differences["error_m"].where(~is_pivot, 0).to_numpy()
    is_there = np.isfinite(errors_m).all(axis=-1)
    satellites, signals = (differences[dim].to_numpy().tolist() for dim in ("satellite", "signal"))
    groups = defaultdict(list)
    for period, epochs in _runs(differences, model):
        groups[period, is_there[epochs].all(axis=0).tobytes()].append(epochs)
    found = []
    for runs in map(np.array, groups.values()):
        sky = _sky(differences, runs[len(runs) // 2], is_there[runs[0]].all(axis=0), model)
        try:
            observed = observe(constellations(sky, model), model)
            whitened = whiten(observed.testable())
        except NotApplicableError:
            continue
        places = [
            (k - 1, satellites.index(name), signals.index(f"{name[0]}:{signal}"), kind == "phase")
            for k, name, signal, kind in observed.rows.labels
        ]
        epoch, *others = np.array(places).T
        vectors_m = observed.operator(errors_m[runs[:, epoch], *others].T).T
        found.append(Batch(observed, whitened, alpha, runs[:, 0], vectors_m))
    return found


def _runs(differences: xr.Dataset, model: Model) -> Iterator[tuple[int, list[int]]]:
    """Yield the epochs of each run that has no gap, after the number of the period it starts in."""
    times = differences["time"].to_numpy()
    seconds = (times - times[0]) / np.timedelta64(1, "s")
    interval_s = differences.attrs["interval_s"]
    ticks = np.cumsum(np.rint(np.diff(seconds, prepend=0) / interval_s)).astype(int).tolist()
    numbers = {tick: epoch for epoch, tick in enumerate(ticks)}
    stride = max(round((model.interval_s or 0) / interval_s), 1)
    for first, tick in enumerate(ticks):
        later = [numbers.get(tick + stride * k, -1) for k in range(1, model.epochs)]
        if -1 not in later:
            yield int(seconds[first] // _SAME_GEOMETRY_S), [first, *later]


def _sky(differences: xr.Dataset, epochs: IntArray, is_there: BoolArray, model: Model) -> Sky:
    """Return the sky of these epochs, in which `is_there` (satellite, signal) says what is sent."""
    used = is_there.any(axis=1)
    names = tuple(differences["satellite"].to_numpy()[used].tolist())
    signals = np.array([each.partition(":")[2] for each in differences["signal"].to_numpy()])
    sent = tuple("+".join(signals[each]) for each in is_there[used])
    angles = (differences[key].to_numpy()[epochs] for key in ("azimuth_deg", "elevation_deg"))
    skies = [Sky(names, az[used], el[used], sent) for az, el in zip(*angles, strict=True)]
    return replace(skies[0], later=lambda seconds: skies[round(seconds / (model.interval_s or 1))])


def detectable_sizes_m(single: Sequence[Batch]) -> dict[str, float]:
    """Return each fault's minimal detectable bias, as the median of all epochs and satellites.

    A code outlier's is that of AF. The others are those with known integers, which AR approaches.
    """
    found = {}
    for name in FAULTS:
        sizes_m = []
        for batch in single:
            shift, degrees = batch.model.shift(batch.signatures[name]), batch.model.redundancy
            squares = np.square(shift.residual).sum(axis=1)
            if name != "code_outlier":
                squares += np.square(shift.ambiguities).sum(axis=1)
                degrees += batch.model.ambiguities
            threshold = special.chdtri(degrees, batch.alpha)
            noncentrality = special.chndtrinc(threshold, degrees, 1 - USUAL_POWER)
            sizes_m += [np.sqrt(noncentrality / np.maximum(squares, 1e-30))] * len(batch.starts)
        if (size_m := float(np.median(np.concatenate(sizes_m)))) < _LARGEST_SIZE_M:
            found[name] = float(f"{size_m:.3g}")
    return found
