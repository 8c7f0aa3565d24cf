"""The real errors of a model's observations, and noise with a lasting part."""

import math

import numpy as np
import pytest
from scipy import stats

import sweep
from sweep.engine.code_versions import algorithm_of
from sweep.model.actual import Actual, ActualErrors
from sweep.model.design import observe
from sweep.model.rows import constellations
from sweep.sky.sky import Sky
from tests.helpers import named_sky
from tests.model.second_route import SecondRoute

LASTING = {
    "code_lasting_share": 0.6,
    "code_time_s": 40,
    "phase_lasting_share": 0.9,
    "phase_time_s": 300,
}
EPOCHS = {"epochs": 3, "interval_s": 20}


def errors_of(actual, **keys):
    model = sweep.Model("G:L1+L2", 0.3, **keys)
    used = constellations(Sky.from_frame(named_sky("gps_galileo")), model)
    return ActualErrors(observe(used, model), Actual.of(actual, model))


@pytest.mark.parametrize("more", [{}, {"time_correlation": 0.3, "sigma_ionosphere_m": 0.01}])
def test_lasting_noise_gives_the_precision_of_the_undifferenced_model(more):
    sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19T04:00", **EPOCHS)
    keys = EPOCHS | LASTING | more | {"receiver": "stationary"}
    found = sweep.positioning(sky, sweep.Model("G:L1+L2", 0.3, **keys), max_epochs=3)
    expected = SecondRoute(sky, "G:L1+L2", 0.3, **keys)
    assert found["adop"] == pytest.approx(expected.adop(), rel=1e-6)
    assert found["float_up_m"] == pytest.approx(expected.position_sigmas(False)[2], rel=1e-6)


def test_a_model_without_the_newer_keys_has_the_checksum_that_release_0_2_gave_it():
    def holding(v):
        return lambda a: v

    def part(**keys):
        return algorithm_of(holding(sweep.Model("G:L1", 0.3, **keys))).parts[
            "closure value v of <lambda>"
        ]

    assert part() == "600fe82fd3184e39"
    assert part(code_lasting_share=0.5, code_time_s=10) != part()


def test_the_real_errors_are_those_of_the_model_with_the_actual_keys():
    real = LASTING | {
        "sigma_ionosphere_m": 0.01,
        "sigma_troposphere_m": 0.02,
        "time_correlation": -0.2,
    }
    errors = errors_of(real | {"noise_factor": 2}, **EPOCHS)
    expected = 4 * errors_of(None, **EPOCHS, **real).observed.linear.covariance
    np.testing.assert_allclose(errors.covariance, expected)
    np.testing.assert_allclose(errors.loadings @ errors.loadings.T, expected, atol=1e-14)


@pytest.mark.parametrize(
    ("actual", "keys", "factor"),
    [
        ({"sigma_code_m": 0.39}, {}, 1.3),
        ({"noise_factor": 0.5}, {"baseline_km": 10}, 0.5),
        ({"sigma_code_m": 0.39}, {"baseline_km": 10}, None),
        ({"phase_to_code_ratio": 0.0101}, {}, None),
        ({"tail_degrees": 30}, {}, None),
    ],
)
def test_a_common_factor_is_found_only_where_all_errors_share_it(actual, keys, factor):
    assert errors_of(actual, **keys).common_factor == pytest.approx(factor)


def test_heavy_tails_are_students_with_one_scale_for_each_satellite():
    errors = errors_of({"tail_degrees": 5}, differencing="single")
    y = errors.draw_sources(20_000, np.random.default_rng(0)) @ errors.loadings.T
    y /= np.sqrt(errors.covariance.diagonal())
    assert stats.kstest(y[:, 0], stats.t(5, scale=math.sqrt(3 / 5)).cdf).pvalue > 0.001
    satellites = errors.observed.rows.satellites[errors.observed.operator.rows]
    related = np.corrcoef(np.log(np.abs(y)).T)[0, 1:] > 0.05
    np.testing.assert_array_equal(related, satellites[1:] == satellites[0])


@pytest.mark.parametrize(
    ("actual", "message"),
    [
        ({"epochs": 2}, "epochs says what is observed"),
        (sweep.Model("G:L1", 0.3), "signals says what is observed"),
        ({"sigma_code": 0.4}, "Did you mean sigma_code_m"),
        ({"sigma_ionosphere_m": math.inf}, "without bound"),
        ({"tail_degrees": 2}, "tail_degrees"),
        ({"code_lasting_share": 0.5}, "needs code_time_s"),
    ],
)
def test_what_cannot_really_differ_is_refused_by_name(actual, message):
    with pytest.raises(sweep.InputError, match=f"^actual: .*{message}"):
        errors_of(actual)
