"""An example of a user's analysis: a function from a cell to labelled arrays."""

import numpy as np
import xarray as xr

import sweep


def position_precision(cell: sweep.Cell) -> xr.Dataset:
    """Error bounds on the position, with the ambiguities float and with them fixed."""
    matrices = sweep.model_matrices(cell.sky, cell.model)
    A, B, Qyy = matrices["A"], matrices["B"], matrices["Qyy"]
    bounds = {}
    for name, design in (("float_m", np.hstack([B, A])), ("fixed_m", B)):
        covariance = np.linalg.inv(design.T @ np.linalg.solve(Qyy, design))
        metres = cell.options["sigmas"] * np.sqrt(np.diag(covariance)[:3])
        bounds[name] = ("axis", metres, {"units": "m"})
    return xr.Dataset(bounds, {"axis": ["east", "north", "up"]})
