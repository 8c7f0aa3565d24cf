"""Skies with as many satellites share a pattern, and must share nothing else."""

import numpy as np
import xarray as xr

import sweep
from sweep.model import rows
from tests.helpers import named_sky

FAULTS = [sweep.Fault("phase_outlier"), sweep.Fault("ionosphere", satellite="lowest")]


def test_a_model_does_not_depend_on_those_before_it(monkeypatch):
    sky = named_sky("dual_frequency")
    other = sky.assign(satellite=np.roll(sky["satellite"], 2), azimuth_deg=sky["azimuth_deg"] / 2)
    cases = [
        (each, sweep.Model("G:L1+L5", sigma_m, epochs=2, **settings), FAULTS)
        for each in (sky, other)
        for sigma_m in (0.2, 0.5)
        for settings in (
            {},
            {"differencing": "single"},
            {"sigma_ionosphere_m": np.inf},
            {"receiver": "geometry_free"},
        )
    ]
    shared = [sweep.observation_model(*case) for case in cases]
    monkeypatch.setattr(rows, "_MOST_ROWS_SHARED", 0)
    for case, result in zip(cases, shared, strict=True):
        xr.testing.assert_identical(result, sweep.observation_model(*case))


def test_writing_to_a_models_matrices_changes_no_later_ones():
    case = (named_sky("dual_frequency"), sweep.Model("G:L1+L5", 0.5), FAULTS)
    first = sweep.model_matrices(*case)
    before = {name: matrix.copy() for name, matrix in first.items()}
    for matrix in first.values():
        matrix[:] = 0
    np.testing.assert_equal(sweep.model_matrices(*case), before)
