"""The atmosphere, signals by satellite, noise laws and moving geometry."""

from math import inf

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sweep
from tests.helpers import named_sky
from tests.model.second_route import SecondRoute

SKY, REAL_L5 = named_sky("gps_galileo"), named_sky("gps_galileo_real_l5")


def moving_sky():
    """The pivot is overtaken, G02 sets, G04 rises, and G05 is hidden for one epoch."""
    hidden = {0: ["G04"], 1: ["G04", "G05"], 2: ["G02"], 3: ["G02"]}
    rates = np.where(REAL_L5["satellite"] == "G07", -5.0, np.cos(np.arange(len(REAL_L5))))
    return pd.concat(
        REAL_L5.assign(
            azimuth_deg=(REAL_L5["azimuth_deg"] + 3 * k) % 360,
            elevation_deg=REAL_L5["elevation_deg"] + k * rates,
            elapsed_s=300.0 * k,
        )[~REAL_L5["satellite"].isin(names)]
        for k, names in hidden.items()
    )


MOVING = {"epochs": 4, "interval_s": 300}
CASES = {
    "weighted": (SKY, "G:L1+L2", {"sigma_ionosphere_m": 0.02, "sigma_troposphere_m": 0.01}),
    "float": (SKY, "G:L1+L2 E:E1+E5a", {"sigma_ionosphere_m": inf, "sigma_troposphere_m": inf}),
    "float under real signals": (REAL_L5, "G:L1+L2+L5", {"sigma_ionosphere_m": inf, "epochs": 2}),
    "like the noise": (
        SKY,
        "G:L1+L2",
        {"sigma_ionosphere_m": 0.02, "epochs": 3, "time_correlation": 0.6},
    ),
    "correlation times": (
        REAL_L5,
        "G:L1+L5 E:E1",
        {"sigma_ionosphere_m": 0.02, "sigma_troposphere_m": 0.01, "time_correlation": 0.2}
        | {"ionosphere_time_s": 900, "troposphere_time_s": 2000, **MOVING},
    ),
    "network": (
        SKY,
        "G:L1+L2",
        {
            "reference_stations": 3,
            "sigma_orbit_clock_m": 0.01,
            "epochs": 2,
            "time_correlation": 0.3,
        },
    ),
    "own sigmas": (
        REAL_L5,
        "G:L1+L5 E:E1+E5a",
        {"signal_sigma_code_m": {"L5": 0.1, "E1": 0.2}, "signal_sigma_phase_m": {"E1": 0.001}},
    ),
    **{
        law: (SKY, "G:L1+L2", {"elevation_law": law, "sigma_ionosphere_m": 0.01})
        for law in ("sine", "root_sine", "offset_sine", "constant")
    },
    "rise and set": (moving_sky(), "G:L1+L5 E:E1", MOVING),
    "rise and set, standing": (
        moving_sky(),
        "G:L1+L2",
        {"receiver": "stationary", "sigma_ionosphere_m": 0.03, "ionosphere_time_s": 600, **MOVING},
    ),
    "rise and set, float": (
        moving_sky(),
        "G:L1+L2+L5",
        {"sigma_ionosphere_m": inf, "sigma_troposphere_m": inf, "troposphere_time_s": 60, **MOVING},
    ),
    "ranges take the troposphere": (
        REAL_L5,
        "G:L1+L2+L5",
        {"receiver": "geometry_free", "sigma_ionosphere_m": inf, "sigma_troposphere_m": inf},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_explicit_clocks_and_pseudo_observations_give_the_same_statistics(case):
    sky, signals, keys = CASES[case]
    model, other = sweep.Model(signals, 0.3, **keys), SecondRoute(sky, signals, 0.3, **keys)
    labelled = sweep.observation_model(sky, model)
    assert labelled.attrs["redundancy"] == other.redundancy
    ours = sweep.positioning(sky, model, max_epochs=1)
    assert ours["adop"] == pytest.approx(other.adop(), rel=1e-6)
    for name in ("float", "fixed") if model.receiver != "geometry_free" else ():
        sigmas = ours[[f"{name}_{axis}_m" for axis in ("east", "north", "up")]]
        np.testing.assert_allclose(sigmas, other.position_sigmas(name == "fixed"), rtol=1e-6)

    last = model.epochs
    timings = {(last,): {}} | ({(2, 3): {"epoch": 2, "duration": 2}} if last > 2 else {})
    timings |= {tuple(range(1, last + 1)): {"duration": last}}
    degrees = {"af": other.redundancy, "ak": other.redundancy + labelled.sizes["ambiguity"]}
    sizes = {"code_outlier": 1, "phase_outlier": 0.03, "ionosphere": 0.05, "troposphere": 0.05}
    for kind, size in sizes.items():
        for epochs, timing in timings.items():
            where = {} if kind == "troposphere" else {"satellite": "G07"}
            fault = sweep.Fault(kind, **where, **timing)
            powers = sweep.power_functions(sky, model, fault, size, detectors="af,ak")
            for name, r in degrees.items():
                shift = size**2 * other.noncentrality(kind, "G07", "L1", epochs, name == "ak")
                expected = stats.ncx2.sf(stats.chi2.isf(0.01, r), r, shift + 1e-20)
                assert powers[name].item() == pytest.approx(expected, abs=1e-7), (kind, epochs)


@pytest.mark.parametrize(
    ("signals", "adops"),
    [
        ("G:L1+L2", [0.228328, 0.308676, 0.633294, 2.287151]),
        ("G:L1+L2+L5", [0.100232, 0.131015, 0.215854, 0.465812]),
    ],
)
def test_the_geometry_free_adops_are_those_of_lambda_4(signals, adops):
    """Its ionospheric sigma is undifferenced."""
    keys = {"receiver": "geometry_free", "max_satellites": 8, "elevation_law": "constant"}
    for sigma, expected in zip((0, 0.01, 0.05, inf), adops, strict=True):
        model = sweep.Model(signals, 0.3, sigma_ionosphere_m=sigma * 2**0.5, **keys)
        assert sweep.positioning(SKY, model, max_epochs=1)["adop"] == pytest.approx(expected, 1e-5)


@pytest.mark.parametrize("key", ["sigma_ionosphere_m", "sigma_troposphere_m"])
@pytest.mark.parametrize(("sigma", "limit"), [(100, inf), (1e-7, 0)])
def test_a_huge_sigma_tends_to_float_and_a_tiny_one_to_fixed(key, sigma, limit):
    near, at = (sweep.Model("G:L1+L2", 0.3, epochs=2, **{key: each}) for each in (sigma, limit))
    for answer in (
        lambda model: sweep.positioning(SKY, model, max_epochs=1).filter(regex="adop|_m$"),
        lambda model: sweep.minimal_detectable_biases(SKY, model, "code_outlier")["mdb_known_m"],
    ):
        np.testing.assert_allclose(answer(near), answer(at), rtol=1e-3)


def test_a_sigma_that_drowns_the_noise_in_rounding_is_refused():
    with pytest.raises(sweep.InputError, match="Give inf"):
        sweep.Model("G:L1+L2", 0.3, sigma_ionosphere_m=1e6)


def test_a_tiny_interval_gives_the_results_of_a_sky_that_stands_still():
    place, time = sweep.Location(52, 4.4), "2023-02-19T04:00"
    keys = {"epochs": 3, "baseline_km": 10, "receiver": "stationary"}

    def results(sky, **interval):
        model = sweep.Model("G:L1+L2", 0.3, **keys, **interval)
        curves = sweep.power_functions(sky, model, sweep.Fault("phase_outlier"), [0.02, 0.04])
        return np.hstack([curves[name] for name in ("af", "ak", "adop", "success_rate")])

    def moving(seconds):
        return results(sweep.sky_at(place, time, epochs=3, interval_s=seconds), interval_s=seconds)

    still = results(sweep.sky_at(place, time))
    np.testing.assert_allclose(moving(0.001), still, atol=1e-5)
    assert np.abs(moving(600) - still).max() > 0.01


def test_the_three_statistics_do_not_depend_on_the_pivot():
    """Here G09 is the pivot of every group, by a map built from the labels alone."""
    model = sweep.Model("G:L1+L5", 0.3, sigma_ionosphere_m=0.01, epochs=2)
    labelled = sweep.observation_model(REAL_L5, model)
    rows = labelled["observation"].to_dataframe("name")

    def to_g09(groups, satellites):
        same = groups.to_numpy()[:, None] == groups.to_numpy()
        is_new = (satellites == "G09").to_numpy()
        return np.diag(np.where(is_new, 0, 1.0)) - same * is_new

    T = to_g09(rows["kind"] + rows["signal"] + rows["epoch"].astype(str), rows["satellite"])
    names = labelled["ambiguity"].to_series()
    Z = to_g09(names.str[-2:], names.str[:3])
    assert not np.array_equal(Z, np.eye(len(Z)))
    A, B, Qyy = (labelled[name].to_numpy() for name in ("A", "B", "Qyy"))
    y = np.random.default_rng(0).multivariate_normal(np.zeros(len(A)), 4 * Qyy, 20)
    known = np.zeros(len(Z))
    first = sweep.detect(y, A, B, Qyy, known_integers=known, precision=0.05)
    second = sweep.detect(
        y @ T.T,
        T @ A @ np.linalg.inv(Z),
        T @ B,
        T @ Qyy @ T.T,
        known_integers=known,
        precision=0.05,
    )
    np.testing.assert_allclose(first["statistic"], second["statistic"], rtol=1e-8)


def test_integers_of_single_differences_stay_integers_as_satellites_rise_and_set():
    sky, rng = moving_sky(), np.random.default_rng(1)
    labelled = sweep.observation_model(sky, sweep.Model("G:L1", 0.3, **MOVING))
    cycles = {name: rng.integers(-50, 50) for name in [*sky["satellite"], "G05 again"]}

    def of(name, epoch):
        return cycles["G05 again" if name == "G05" and epoch > 2 else name]

    rows = labelled["observation"].to_dataframe("name")
    y = [
        (row.kind == "phase") * (of(row.satellite, row.epoch) - of(row.pivot, row.epoch))
        for row in rows.itertuples()
    ]
    solution, residual, *_ = np.linalg.lstsq(labelled["A"] * 1575.42 / 299.792458, y)
    assert residual < 1e-18
    np.testing.assert_allclose(solution, np.rint(solution), atol=1e-9)
    assert rows["pivot"].nunique() == 2
    assert {"G04-G07 L1 from epoch 3", "G05-G07 L1 from epoch 3"} < set(
        labelled["ambiguity"].values
    )


def test_the_labels_name_what_the_plain_matrices_hold():
    model = sweep.Model("G:L1+L5", 0.3, sigma_ionosphere_m=inf)
    fault = sweep.Fault("ionosphere", satellite="G04")
    labelled = sweep.observation_model(REAL_L5, model, fault)
    for name, matrix in sweep.model_matrices(REAL_L5, model, fault).items():
        np.testing.assert_array_equal(labelled[name], matrix)
    # G07 is highest, but sends no L5.
    row = labelled.sel(observation="phase G04-G09 L5")
    assert row["A"].sel(ambiguity="G04-G09 L5") == pytest.approx(0.254828, 1e-5)
    assert row["B"].sel(parameter="ionosphere G04-G07") == pytest.approx(-1.79327, 1e-5)
    assert row["C"].item() == pytest.approx(-1.79327, 1e-5)
    assert list(dict.fromkeys(labelled["block"].values)) == ["baseline", "ionosphere"]


def test_a_baseline_is_short_for_its_two_sigmas():
    def curves(**keys):
        model = sweep.Model("G:L1+L2", 0.3, **keys)
        return sweep.power_functions(SKY, model, sweep.Fault("code_outlier"), 2, precision=0.02)

    assert curves(baseline_km=10).equals(curves(sigma_ionosphere_m=0.01, sigma_troposphere_m=0.002))
    assert curves(baseline_km=5, ionosphere_mm_per_km=2, sigma_troposphere_m=inf).equals(
        curves(sigma_ionosphere_m=0.01, sigma_troposphere_m=inf)
    )
    assert curves(sigma_ionosphere_m=0).equals(curves())


@pytest.mark.parametrize("analysis", ["detection", "significance"])
@pytest.mark.parametrize("delay", ["ionosphere", "troposphere"])
def test_a_fault_that_a_float_delay_absorbs_has_the_power_alpha_and_says_why(delay, analysis):
    model = sweep.Model("G:L1+L2+L5", 0.2, **{f"sigma_{delay}_m": inf})
    result = sweep.power_functions(SKY, model, sweep.Fault(delay), [0.1, 100], analysis=analysis)
    for name in ("af", "ak", "ar" if analysis == "detection" else "ars"):
        assert result[name].values.tolist() == [0.01, 0.01]
    assert f"absorbed by the float {delay}," in result.attrs["notes"][0]
    table = sweep.minimal_detectable_biases(SKY, model, delay)
    assert np.isinf(table["mdb_known_m"]).all()
    assert "absorbed" in table.attrs["notes"][0]


@pytest.mark.parametrize(
    ("signals", "keys", "words"),
    [
        ("G:L1", {}, "G:L1 with a float ionosphere in one epoch has no solution"),
        ("G:L1", {"epochs": 5}, "in 5 epochs has no solution: the ambiguities"),
        ("G:L1+L2", {"receiver": "geometry_free"}, "leaves no redundancy"),
        ("G:L1+L2", {"max_satellites": 4, "sigma_troposphere_m": inf}, "the baseline cannot"),
    ],
)
def test_a_model_with_no_solution_is_not_applicable_by_name(signals, keys, words):
    model = sweep.Model(signals, 0.3, sigma_ionosphere_m=inf, **keys)
    with pytest.raises(sweep.NotApplicableError, match=words):
        sweep.power_functions(SKY, model, sweep.Fault("code_outlier"), 1)


def test_a_fault_goes_only_on_a_satellite_that_sends_its_signal():
    model = sweep.Model("G:L1+L5", 0.3)
    table = sweep.minimal_detectable_biases(
        REAL_L5, model, sweep.Fault("code_outlier", satellite="each", signal="L5")
    )
    assert table["satellite"].tolist() == ["G04", "G06", "G09", "G11", "G30"]
    assert table["closed_form_m"].isna().all()
    with pytest.raises(sweep.NotApplicableError, match="G02 is not observed on L5"):
        sweep.model_matrices(
            REAL_L5, model, sweep.Fault("cycle_slip", satellite="G02", signal="L5")
        )


def test_a_signal_that_one_satellite_sends_is_left_out_and_named():
    sky = SKY.assign(signals=np.where(SKY["satellite"] == "G09", "", "L1"))[7:]
    labelled = sweep.observation_model(sky, sweep.Model("G:L1+L5", 0.3))
    assert set(labelled["signal"].values) == {"L1"}
    assert labelled.attrs["notes"] == ["Too few satellites send G:L5, so it is not used."]


def test_a_sky_and_a_model_that_disagree_on_time_say_so():
    def notes(sky, **keys):
        return sweep.observation_model(sky, sweep.Model("G:L1", 0.3, **keys)).attrs["notes"]

    assert "stand still" in notes(SKY, **MOVING)[0]
    assert "first epoch" in notes(moving_sky(), epochs=2)[0]
    with pytest.raises(sweep.InputError, match="no satellite at elapsed_s = 30"):
        notes(moving_sky(), epochs=2, interval_s=30)
    with pytest.raises(sweep.InputError, match="needs interval_s"):
        notes(SKY, ionosphere_time_s=60)


@pytest.mark.parametrize("text", ["L5", "L5=", "L9=0.1", "L5=-1", "L5=0.1 l5=0.2", "G:E1=0.1"])
def test_sigmas_by_signal_that_make_no_sense_are_refused(text):
    with pytest.raises(sweep.InputError, match="signal_sigma_code_m"):
        sweep.Model("G:L1+L5", 0.3, signal_sigma_code_m=text)


def test_a_sigma_for_one_system_goes_before_that_for_all():
    def variances(**keys):
        return sweep.model_matrices(SKY, sweep.Model("G:L1", **keys))["Qyy"]

    own = variances(sigma_code_m=0.3, signal_sigma_code_m="g:l1=0.2, L1=0.4")
    np.testing.assert_array_equal(own, variances(sigma_code_m=0.2))
