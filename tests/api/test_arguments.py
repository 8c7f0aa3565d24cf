"""Each argument of each public name, spoilt in turn, gives a sound result or our own error."""

import contextlib
import inspect
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy import stats

import sweep
from tests.helpers import ROOT, named_sky, run_here
from tests.release import offer, programs

Q = np.array([[0.2218, 0.1349], [0.1349, 0.09]])
SKY, MODEL = named_sky("single_frequency"), sweep.Model("G:L1", 0.15)
FAULT = sweep.Fault("code_outlier")
JUNK = [
    None,
    "text",
    -1,
    2.5,
    np.nan,
    [],
    ["a", None],
    [[1.0, 2.0], [3.0]],
    np.ones((2, 3, 2)),
    {"a": 1},
    pd.DataFrame({"a": [1.0]}),
    xr.Dataset({"a": ("b", [1.0])}),
    xr.DataArray([1.0, 2.0], dims="b"),
    MODEL,
]
# We make these, and users only read them.
RESULTS = {"BiasPrecision", "Cell", "Decorrelation", "IntegerSolution", "PartialSolution"}
RESULTS |= {"ProbabilityMasses", *(name for name in sweep.__all__ if name.endswith("Error"))}


def sound_arguments():
    """By name, and by (function, name) where functions differ."""
    A, B, Qyy, C = sweep.model_matrices(SKY, MODEL, FAULT).values()
    tree, half = sweep.open_store("distributions.zarr"), len(A) // 2
    cell = {"model": 0, "location": 0, "time": 0}
    null = tree["null"].to_dataset().assign(tree["cells"].to_dataset()).isel(cell)
    curves = sweep.open_store("detection.zarr")
    keys = {"analysis": "positioning", "faults": {}}
    keys["models"] = {"one": {"signals": "G:L1", "sigma_code_m": 0.3}}
    run_here(sweep.load_study("yin2025_single_frequency", settings=keys), "positioning.zarr")
    timed = {"signals": "G:L1", "sigma_code_m": 0.3, "interval_s": 300}
    study = {"analysis": "convergence", "model": timed}
    run_here(study | {"locations": {"equal_area": 1}}, "convergence.zarr")
    Path("route.csv").write_text("time,lat,lon\n2023-02-19T04:00,52,4\n2023-02-19T04:05,52,4.1\n")
    run_here(study | {"route": "route.csv"}, "route.zarr")
    keys = {"analysis": "identification", "precision": 0.1, "models": keys["models"]}
    keys["faults"] = {"code_outlier": {"sizes": [3]}}
    run_here(sweep.load_study("yin2025_single_frequency", settings=keys), "identification.zarr")
    keys = {"analysis": "integrity", "models": keys["models"], "faults": {}}
    keys["integrity"] = {"vertical_limit_m": 1, "practices": "af_float"}
    run_here(sweep.load_study("yin2025_single_frequency", settings=keys), "integrity.zarr")
    keys = {"models": keys["models"], "faults": {"code_outlier": {"sizes": [0]}}}
    keys |= {"locations": {"equal_area": 12}, "model": {"max_satellites": 6}, "precision": 0.1}
    run_here(sweep.load_study(keys), "lookup.zarr")
    return {
        **{"A": A, "B": B, "C": C, "Qyy": Qyy, "y": np.zeros(len(A)), "H": B, "F": [1, 0, 0]},
        **{"covariance": Q, "conditional_variances": Q, "float_ambiguities": [0.3, 1.2]},
        **{"sky": SKY, "model": MODEL, "fault": FAULT, "sizes": [1.0], "estimates": [0.0]},
        **{"geometry": B[:half], "wavelengths_m": np.diag(A), "code_covariance": Qyy[half:, half:]},
        **{"on_code": C[half:], "on_phase": C[:half], "redundancy": 3, "success_rate": 0.9},
        **{"latitude_deg": 1, "longitude_deg": 2, "time": "2023-02-19T01:00", "path": "sky.csv"},
        **{"satellites": 6, "planes": 3, "phasing": 1, "inclination_deg": 55, "altitude_km": 900},
        **{"signals": "G:L1", "sigma_code_m": 0.3, "satellite": "G01", "at": 2, "size": 1},
        **{"rover": "rover.obs", "base": "base.obs", "navigation": "day.nav", "name": "new"},
        **{"source": "reliability.toml", "study": "reliability.toml", "out": "out.csv"},
        **{"store": "detection.zarr", "first": "own.zarr", "second": "own.zarr"},
        "base_xyz_m": [float(each) for each in programs.BASE_XYZ.split(",")],
        **{"width_m": 20, ("Street", "height_m"): 15},
        "kind": "code_outlier",
        "location": sweep.Location(52, 4),
        "solution": xr.open_zarr("rtk.zarr").load(),
        "curves": curves["ionosphere"].to_dataset().isel(cell).isel(alpha=0),
        "null": null,
        "densities": null.isel(alpha=0),
        "data": sweep.resolved_density(A, B, C, Qyy, [0.0, 1.0], precision=0.1),
        "table": sweep.power_difference_table("detection.zarr"),
        "values": curves["cells/adop"].isel(model=0, time=0),
        ("detectable_size", "power"): curves["ionosphere/ar"],
        ("known_threshold_bounds", "alpha"): 0.05,
        ("plot_power_contours", "curves"): curves["both"].to_dataset().isel(cell).isel(alpha=0),
        ("map_grid", "function"): lambda a: {"x": a},
        ("map_grid", "grid"): {"a": [1]},
        ("map_grid", "out"): "mapped.zarr",
        ("save_study", "study"): sweep.load_study("own.toml"),
        ("save_study", "path"): "saved.toml",
        ("run", "out"): "reliability.zarr",
        ("submit", "out"): "reliability.zarr",
        ("submit", "cluster"): "generic",
        ("submit", "dry_run"): True,
        ("write_report", "store"): "own.zarr",
        ("write_report", "out"): "out.html",
        **{(name, "store"): "own.zarr" for name in ("cite", "export", "plot_result")},
        **{(name, "results"): "trace" for name in ("export", "plot_result")},
        ("summary_table", "store"): "own.zarr",
        ("positioning_table", "store"): "positioning.zarr",
        ("convergence_table", "store"): "convergence.zarr",
        ("route_table", "store"): "route.zarr",
        ("convergence", "model"): sweep.Model(**timed),
        **{"duration_s": 600, "stations": [sweep.Location(52, 4)]},
        ("identification_table", "store"): "identification.zarr",
        ("identifiability", "precision"): 0.1,
        ("integrity_table", "store"): "integrity.zarr",
        ("integrity_risk", "vertical_limit_m"): 1,
        ("protection_levels", "threats"): [(FAULT, 1e-5, (0, 1))],
        **{(name, "practices"): "af_float" for name in ("integrity_risk", "protection_levels")},
        ("critical_value_table", "store"): "lookup.zarr",
        ("critical_value_table", "success_range"): (0, 1),
        ("verify", "store"): "own.zarr",
        ("simulate_baseline", "drive"): sweep.Drive(epochs=2),
        **{(name, "precision"): 0.1 for name in ("significance_test", "resolved_density")},
        ("probability_masses", "samples"): 100,
        ("ratio_threshold", "failure_rate"): 0.1,
    }


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arguments")
    shutil.unpack_archive(ROOT / "tests/release/0.1.0.zip", folder)
    with contextlib.chdir(folder):
        yield sound_arguments()


def holds_nan(result):
    return "nan" in str(offer.arrays(result)) if not hasattr(result, "figure") else False


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(sweep.__all__) - RESULTS))
def test_a_wrong_type_or_shape_gets_our_error(sound, name):
    function, failures = getattr(sweep, name), []
    parameters = inspect.signature(function).parameters
    given = {key: sound[name, key] for key in parameters if (name, key) in sound}
    required = [key for key, each in parameters.items() if each.default is each.empty]
    given = {key: sound[key] for key in required if key not in given} | given
    gives_numbers = name not in ("open_store", "run", "load_study", "read_orbits")
    may_hold_nan = not gives_numbers or holds_nan(function(**given))
    for key, parameter in parameters.items():
        for junk in (each for each in JUNK if each is not parameter.default):
            try:
                result = function(**given | {key: junk})
                if not may_hold_nan and holds_nan(result):
                    failures.append(f"{key}={junk!r}: NaN")
            except sweep.SweepError:
                pass
            except Exception as error:
                failures.append(f"{key}={junk!r}: {error!r}")
            pyplot.close("all")
    assert not failures, "\n".join(" ".join(each.split())[:200] for each in failures)


def test_the_error_names_the_argument_and_what_it_must_be():
    with pytest.raises(sweep.InputError, match=r"sky is 'sky.csv', .* DataFrame.* read_sky"):
        sweep.model_matrices("sky.csv", MODEL)
    with pytest.raises(sweep.InputError, match="decorrelate is 'no', but must be True or False"):
        sweep.integer_rounding([0.1, 0.2], Q, decorrelate="no")


def test_one_value_of_a_store_serves_as_an_argument(small_store):
    cell = sweep.open_store(small_store)["skies"].to_dataset().isel(location=0, time=1)
    sky = sweep.sky_at(sweep.Location(cell["latitude_deg"], cell["longitude_deg"]), cell["time"])
    np.testing.assert_array_equal(
        sky["azimuth_deg"], cell["azimuth_deg"].sel(satellite=list(sky["satellite"]))
    )


def test_public_functions_can_be_sent_to_other_processes():
    assert pickle.loads(pickle.dumps(sweep.adop)) is sweep.adop


def test_a_square_matrix_is_a_covariance_and_a_vector_holds_variances():
    assert sweep.adop(Q) == pytest.approx(np.linalg.det(Q) ** 0.25)
    # The most precise integer combination is fixed first.
    first = min(np.array([i, j]) @ Q @ [i, j] for i in range(1, 6) for j in range(-9, 9))
    variances = np.array([first, np.linalg.det(Q) / first])
    expected = np.prod(2 * stats.norm.cdf(0.5 / np.sqrt(variances)) - 1)
    for form in (Q, Q.tolist(), variances, variances[:, None], variances[None]):
        assert sweep.bootstrapped_success_rate(form) == pytest.approx(expected)
    assert sweep.adop(np.diag([0.04, 0.04])) == sweep.adop(0.04) == pytest.approx(0.2)


@pytest.mark.parametrize("function", [sweep.adop, sweep.bootstrapped_success_rate])
@pytest.mark.parametrize(
    ("values", "words"),
    [([0.1, -0.1], "negative"), ([[1, 2], [2, 1]], "definite"), (np.ones((2, 3)), "square")],
)
def test_what_is_neither_is_refused(function, values, words):
    with pytest.raises(sweep.InputError, match=words):
        function(values)


def test_an_optional_array_may_be_a_list():
    A, B, Qyy = sweep.model_matrices(SKY, MODEL).values()
    known = [3] * A.shape[1]
    result = sweep.detect(A @ known, A, B, Qyy, known_integers=known, detectors="ak")
    assert result["statistic"].item() == pytest.approx(0, abs=1e-9)


def test_a_column_of_float_ambiguities_as_from_matlab_is_told_what_to_do():
    with pytest.raises(sweep.InputError, match="transpose them"):
        sweep.resolve_ambiguities([[1.4], [0.55]], np.eye(2))
