"""How well the faults of a user's own matrices can be identified."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sweep.errors import InputError
from sweep.inputs.matrices import checked_array
from sweep.model.design import checked_any_model, checked_fault_design
from sweep.numerics.factors import qr
from sweep.numerics.streams import stream
from sweep.validation.detectors import DEFAULT_PRECISION, check_settings
from sweep.validation.identification.named import column_names
from sweep.validation.identification.simulation import Identifier
from sweep.validation.identification.snooping import largest_w_critical_value
from sweep.validation.reliability import USUAL_POWER, adjustment_of, check_power, minimal_biases
from sweep.validation.whitened import whiten


def identifiability(
    A: ArrayLike,
    B: ArrayLike,
    C: ArrayLike,
    Qyy: ArrayLike,
    sizes: ArrayLike = (),
    *,
    alpha: float = 0.01,
    power: float = USUAL_POWER,
    alternatives: ArrayLike | None = None,
    precision: float = DEFAULT_PRECISION,
    seed: int = 0,
) -> xr.Dataset:
    """How often each column of C, as the true fault, is detected and identified among them all.

    The AR detector of level α rejects, and the alternative is chosen as by `detect`. It is correct
    if the true one is in its group.

    Parameters
    ----------
    A
        May be empty, for a model with no integers. The detector is then the overall test.
    sizes
        Of the fault, in the units of C. With none, there are only the minimal biases.
    power
        The probability that the minimal biases ask for.
    alternatives
        A different name for each column. By default "C1", "C2" and so on.
    precision
        The standard error to which probabilities are simulated.

    Returns
    -------
    Along `alternative` and `size`, the probabilities `detected`, `correct` and `wrong`, and
    `fix_first_correct` and `fix_first_wrong` of the rule that fixes first. Along `alternative`, the
    minimal identifiable biases `mib` and `fix_first_mib`, infinite if there is none. `grouped`
    marks each one's group along `other`. With the ambiguities float: the `mdb` of each single
    w-test, and `largest_w_critical_value`, which the largest |w| passes with probability α. What
    is simulated has its standard error in `NAME_se`.

    Examples
    --------
    Five measurements of one quantity, each of which may be an outlier:

    >>> import numpy as np
    >>> found = identifiability([], np.ones(5), np.eye(5), np.eye(5), precision=0.02)
    >>> print(f"{found['mdb'][0]:.2f} {found['largest_w_critical_value']:.1f}")
    3.82 3.1
    """
    check_settings([alpha], precision, "fast")
    check_power([alpha], power)
    linear = checked_any_model(A, B, Qyy)
    faults = checked_fault_design(C, len(linear.covariance))
    names = column_names(alternatives, faults.shape[1])
    if len(set(names)) < len(names):
        raise InputError("a size is of one column, so each column of C needs a name of its own.")
    given = checked_array(sizes, "sizes").ravel()
    identifier = Identifier(whiten(linear), faults.T, [alpha], precision, seed)
    rows = [identifier.of(i, given, power, i) for i in range(len(names))]
    found = xr.Dataset(coords={"alternative": names, "other": names, "size": given, "alpha": alpha})
    for key in rows[0]:
        values = np.array([row[key][0] for row in rows])
        found[key] = (("alternative", "size")[: values.ndim], values)
    found["grouped"] = (("alternative", "other"), identifier.groups)

    adjustment = adjustment_of(linear, known=False)
    found["mdb"] = ("alternative", minimal_biases(adjustment, faults, alpha, power))
    lengths = adjustment.sensitivities(faults)
    critical = (np.nan, np.nan)
    if lengths.any():
        directions = adjustment.residuals(faults[:, lengths > 0]) / lengths[lengths > 0]
        _, triangle = qr(directions)
        critical = largest_w_critical_value(triangle, alpha, stream(seed, "largest w"))
    found["largest_w_critical_value"], found["largest_w_critical_value_se"] = critical
    return found
