"""The AF and AR detectors of Yin et al. (2025) on one epoch's double differences."""

import numpy as np

from sweep.ambiguity.search import nearest_integers, squared_distances
from sweep.errors import NotApplicableError, SearchTooLargeError
from sweep.model.design import LinearModel
from sweep.model.terms import ambiguities
from sweep.numerics.streams import stream
from sweep.rtk.double_differences import MAX_SEARCH_STEPS, DoubleDifferences
from sweep.validation import closed_form
from sweep.validation.fast.critical import null_distribution
from sweep.validation.whitened import whiten

_PRECISION = 0.01


def detector_columns(dd: DoubleDifferences, alpha: float) -> dict[str, float | bool]:
    """Nothing if the epoch has no redundancy."""
    A = ambiguities(dd.rows, dd.operator).design
    if A.shape[1] <= 3:
        return {}
    try:
        model = whiten(LinearModel(A, dd.geometry, dd.epoch_covariance))
    except NotApplicableError:
        return {}
    y = dd.values
    y = y - A @ np.rint(model.float_ambiguities(y))
    floats, af = model.float_ambiguities(y), float(np.square(model.float_residual(y)).sum())
    af_critical = float(closed_form.critical_value(model.redundancy, np.array(alpha)))
    ar_critical = null_distribution(
        model, alpha, _PRECISION, stream(0, "epoch")
    ).critical_value.value
    try:
        ar = af + float(
            nearest_integers(model.decorrelation, floats, 1, MAX_SEARCH_STEPS).squared_norms[0]
        )
        rejects = ar > ar_critical
    except SearchTooLargeError:  # The decision needs only the integers within the critical value.
        room, target = ar_critical - af, model.decorrelation.whiten(floats)[None]
        ar, rejects = np.nan, bool(squared_distances(model.basis, target, room)[0] >= room)
    return {
        "af_statistic": af,
        "af_critical_value": af_critical,
        "af_rejects": af > af_critical,
        "ar_statistic": ar,
        "ar_critical_value": ar_critical,
        "ar_rejects": rejects,
    }
