"""The Kronecker products against the same model built one observation at a time."""

import itertools

import numpy as np
import pandas as pd
import pytest

import sweep
from tests.helpers import named_sky

SKY = pd.DataFrame(
    [
        ("G07", 10, 30),
        ("G03", 100, 70),
        ("G11", 220, 45),
        ("C20", 300, 25),
        ("C08", 170, 55),
        ("C09", 50, 15),
        ("J02", 140, 80),
        ("J03", 190, 40),
        ("R01", 0, 50),
    ],
    columns=["satellite", "azimuth_deg", "elevation_deg"],
).set_index("satellite", drop=False)
MHZ = {"G": [1575.42, 1176.45], "C": [1561.098, 1268.52, 1176.45], "J": [1227.6]}
SETTINGS = {"epochs": 3, "time_correlation": 0.4, "weight_a1": 4, "weight_e0_deg": 20}


def observations(differencing):
    """Each row as signed single differences (sign, is code, epoch, MHz, satellite)."""
    rows = []
    for system, frequencies in MHZ.items():
        own = SKY[SKY["satellite"].str[0] == system].sort_values("elevation_deg", ascending=False)
        pivot, *others = own["satellite"]
        names = others if differencing == "double" else [pivot, *others]
        for *key, name in itertools.product((False, True), range(3), frequencies, names):
            rows.append([(1, *key, name), (-1, *key, pivot)][: 1 + (differencing == "double")])
    return rows


def combined(rows, effect):
    return np.array([sum(sign * effect(*key) for sign, *key in row) for row in rows])


def model(**options):
    return sweep.Model("J:L2 g:l1+L5 C:B1I+B3I+B2a", 0.3, **SETTINGS, **options)


@pytest.mark.parametrize("differencing", ["double", "single"])
@pytest.mark.parametrize("receiver", ["moving", "stationary"])
def test_matrices_match_those_built_row_by_row(differencing, receiver):
    matrices = sweep.model_matrices(SKY, model(differencing=differencing, receiver=receiver))
    rows = observations(differencing)

    def geometry(code, epoch, mhz, name):
        a, e = np.radians(SKY.loc[name, ["azimuth_deg", "elevation_deg"]].to_numpy(float))
        unit = -np.array([np.sin(a) * np.cos(e), np.cos(a) * np.cos(e), np.sin(e)])
        return np.outer(np.arange(3) == epoch, unit).ravel() if receiver == "moving" else unit

    def covariance(first, second):
        if (first[0], *first[2:]) != (second[0], *second[2:]):
            return 0.0
        sigma = (0.3 if first[0] else 0.003) * (
            1 + 4 * np.exp(-SKY.at[first[3], "elevation_deg"] / 20)
        )
        return 2 * sigma**2 * 0.4 ** abs(first[1] - second[1])

    ambiguities = list(dict.fromkeys(row[0][3:] for row in rows))
    A = [
        [299.792458 / r[0][3] * (r[0][3:] == a and not r[0][1]) for a in ambiguities] for r in rows
    ]
    Qyy = [
        [sum(a[0] * b[0] * covariance(a[1:], b[1:]) for a in r for b in s) for s in rows]
        for r in rows
    ]
    np.testing.assert_allclose(matrices["A"], A)
    np.testing.assert_allclose(matrices["B"], combined(rows, geometry), atol=1e-14)
    np.testing.assert_allclose(matrices["Qyy"], Qyy)


@pytest.mark.parametrize(
    ("fault", "effect"),
    [
        (sweep.Fault("code_outlier"), lambda *key: key == (True, 2, 1575.42, "G03")),
        (
            sweep.Fault("phase_outlier", satellite="lowest", signal="B3I", epoch=1),
            lambda *key: key == (False, 0, 1268.52, "C09"),
        ),
        (
            sweep.Fault("cycle_slip", satellite="highest", epoch=2),
            lambda code, epoch, mhz, name: not code and epoch >= 1 and name == "J02",
        ),
        (
            sweep.Fault("ionosphere", satellite="C20"),
            lambda code, epoch, mhz, name: (
                (epoch == 2 and name == "C20") * (1 if code else -1) * (1561.098 / mhz) ** 2
            ),
        ),
        (
            sweep.Fault("troposphere"),
            lambda code, epoch, mhz, name: (
                (epoch == 2) / np.sin(np.radians(SKY.at[name, "elevation_deg"]))
            ),
        ),
        (sweep.Fault("constant_bias"), lambda *key: 1),
    ],
)
def test_fault_signatures_match_those_built_row_by_row(fault, effect):
    differencing = "single" if fault.kind == "constant_bias" else "double"
    C = sweep.model_matrices(SKY, model(differencing=differencing), fault)["C"]
    np.testing.assert_allclose(C[:, 0], combined(observations(differencing), effect))


def test_four_satellites_on_one_frequency_leave_nothing_to_test():
    sky = named_sky("single_frequency")
    with pytest.raises(sweep.NotApplicableError, match="too few satellites: 4"):
        sweep.power_functions(sky.head(4), sweep.Model("G:L1", 0.2), sweep.Fault("ionosphere"), [1])
    assert sweep.model_matrices(sky.head(4), sweep.Model("G:L1+L2", 0.2))["A"].shape == (12, 6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sweep.Model("G:L7", 0.2), "GPS has no signal 'L7'"),
        (lambda: sweep.Model("R:G1", 0.2), "Write G:L1"),
        (lambda: sweep.Model("G:L1+L1", 0.2), "twice"),
        (lambda: sweep.Model("G:L1", float("nan")), "sigma_code_m is nan"),
        (lambda: sweep.Model("G:L1", 0.2, epochs=1.5), "whole number"),
        (lambda: sweep.model_matrices(SKY, model(), sweep.Fault("constant_bias")), "cancels"),
        (
            lambda: sweep.model_matrices(SKY, model(), sweep.Fault("ionosphere", satellite="G30")),
            "G30 is not",
        ),
    ],
)
def test_a_bad_model_names_its_cause(build, message):
    with pytest.raises(sweep.InputError, match=message):
        build()
