"""Users get the observation model from here, as plain matrices or with their labels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from sweep.arrays import FloatArray
from sweep.inputs.notes import collecting
from sweep.model.design import ObservationModel, observe
from sweep.model.effects import Parameter
from sweep.model.faults import Fault, check_fault, place_fault, signature
from sweep.model.observations import Model
from sweep.model.rows import constellations
from sweep.model.sky_checks import in_use, sky_for


def model_matrices(
    sky: pd.DataFrame, model: Model, fault: Fault | Sequence[Fault] = ()
) -> dict[str, FloatArray]:
    """The matrices "A", "B" and "Qyy" of Yin et al. (2025), eqs. 2 to 6, and "C" if given a fault.

    Rows go by constellation, then phase before code, then epoch, signal and satellite. Satellites
    go by falling elevation, and the highest is the pivot. A's columns go by constellation, signal
    and satellite; B's are east, north and up, and then any float delays; C has one for each fault.
    `observation_model` gives the same with labels.

    Parameters
    ----------
    sky
        It comes from `sky_at` or `read_sky`.
    model
        It gives the signals, noise and epochs.
    fault
        Give one fault, or a list with one for each column of C.

    Returns
    -------
    The dictionary holds the arrays in the order A, B, Qyy, C.

    Examples
    --------
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> found = sweep.model_matrices(sky, sweep.Model("G:L1", 0.2, max_satellites=6))
    >>> print({name: matrix.shape for name, matrix in found.items()})
    {'A': (10, 5), 'B': (10, 3), 'Qyy': (10, 10)}
    """
    observed = observe(constellations(sky_for(sky, model), model), model)
    return _matrices(observed, _placed(fault, observed))


def observation_model(
    sky: pd.DataFrame, model: Model, fault: Fault | Sequence[Fault] = ()
) -> xr.Dataset:
    """The model E(y) = Aa + Bb + Cc and D(y) = Qyy, with a label on every row and column.

    Parameters
    ----------
    sky
        It comes from `sky_at` or `read_sky`.
    model
        It gives the signals, noise and epochs.
    fault
        Give one fault, or a list with one for each column of C.

    Returns
    -------
    The Dataset holds the matrices of `model_matrices`. Each `observation` has an
    `epoch`, a `satellite`, a `pivot`, a `signal` and a `kind`, which is "phase" or "code". Each
    `parameter` is in a `block`: "baseline" or "range", "ionosphere" or "troposphere". Weighted
    delays are in Qyy. `attrs["redundancy"]` is that with the ambiguities float.

    Examples
    --------
    >>> import numpy as np
    >>> import sweep
    >>> sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00")
    >>> model = sweep.Model("G:L1+L2", 0.3, sigma_troposphere_m=np.inf)
    >>> labelled = sweep.observation_model(sky, model)
    >>> print(*labelled["parameter"].values, sep=", ")
    baseline east, baseline north, baseline up, troposphere
    """
    with collecting() as notes:
        used = in_use(sky_for(sky, model), model)
    observed = observe(used, model)
    placed = _placed(fault, observed)
    dims = {"A": "ambiguity", "B": "parameter", "Qyy": "other_observation", "C": "fault"}
    variables = {
        name: (("observation", dims[name]), matrix)
        for name, matrix in _matrices(observed, placed).items()
    }
    labels = _row_labels(observed) | _column_labels(observed)
    labels |= {"fault": ("fault", [each.description for each in placed])} if placed else {}
    return xr.Dataset(variables, labels, {"redundancy": observed.redundancy, "notes": notes})


def _placed(fault: Fault | Sequence[Fault], observed: ObservationModel) -> list[Fault]:
    placed = []
    for part in [fault] if isinstance(fault, Fault) else fault:
        check_fault(part, observed.settings)
        placed += place_fault(part, observed)
    return placed


def _matrices(observed: ObservationModel, placed: Sequence[Fault]) -> dict[str, FloatArray]:
    linear = observed.linear
    matrices = {"A": linear.integer_design, "B": linear.real_design, "Qyy": linear.covariance}
    if placed:
        matrices["C"] = np.column_stack([signature(each, observed) for each in placed])
    return matrices


def _row_labels(observed: ObservationModel) -> dict[str, tuple[str, Sequence[object]]]:
    operator = observed.operator
    rows = [observed.rows.labels[i] for i in operator.rows]
    pivots = [""] * len(rows)
    if operator.pivots is not None:
        pivots = observed.rows.satellites[operator.pivots].tolist()
    several = observed.settings.epochs > 1
    names = [
        _name(row.kind, Parameter(row.epoch * several, row.satellite, row.signal, datum=pivot))
        for row, pivot in zip(rows, pivots, strict=True)
    ]
    columns = dict(zip(rows[0]._fields, map(list, zip(*rows, strict=True)), strict=True))
    labels = {"observation": names, **columns, "pivot": pivots}
    along = {name: ("observation", values) for name, values in labels.items()}
    return {**along, "other_observation": ("other_observation", names)}


def _column_labels(observed: ObservationModel) -> dict[str, tuple[str, Sequence[object]]]:
    several = observed.settings.epochs > 1
    real = [
        (name, each._replace(epoch=each.epoch * several))
        for name, block in observed.real.items()
        for each in block.parameters
    ]
    ambiguities = [
        _name("", each._replace(epoch=0)) + f" from epoch {each.epoch}" * (each.epoch > 1)
        for each in observed.ambiguities.parameters
    ]
    return {
        "ambiguity": ("ambiguity", ambiguities),
        "parameter": ("parameter", [_name(*each) for each in real]),
        "block": ("parameter", [name for name, _ in real]),
    }


def _name(kind: str, label: Parameter) -> str:
    """Name a row or column, as in "phase G05-G09 L1 epoch 2"."""
    between = "-".join(filter(None, (label.satellite, label.datum)))
    epoch = f"epoch {label.epoch}" if label.epoch else ""
    return " ".join(filter(None, (kind, label.axis, between, label.signal, epoch)))
