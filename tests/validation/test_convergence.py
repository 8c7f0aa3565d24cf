"""The filter is held to the batch model, to reference values, and to simulated observations."""

import io
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import sweep
from sweep.validation.convergence import Accuracy
from tests.helpers import outside, run_here

DELFT, START = sweep.Location(52, 4.4), "2023-02-19T04:00"
AXES = ("east", "north", "up")
EPOCHS, INTERVAL_S = 5, 120
SKY = sweep.sky_at(DELFT, START, epochs=EPOCHS, interval_s=INTERVAL_S)
NAMES = sorted(set(SKY["satellite"]))


def sigmas(result, solution):
    return np.array([result[f"{solution}_{axis}_m"] for axis in AXES])


def sometimes(**keys):
    return st.sampled_from([{}, keys])


KEYS = st.tuples(
    sometimes(receiver="stationary"),
    sometimes(differencing="single"),
    st.sampled_from([{}, {"time_correlation": 0.9}, {"time_correlation": -0.3}]),
    sometimes(code_lasting_share=0.6, code_time_s=200),
    st.sampled_from([{}, *({"phase_lasting_share": s, "phase_time_s": 500} for s in (0.5, 1))]),
    st.fixed_dictionaries({"sigma_ionosphere_m": st.sampled_from([0, 0.03, math.inf])}),
    st.fixed_dictionaries({"ionosphere_time_s": st.sampled_from([None, 600, math.inf])}),
    st.fixed_dictionaries({"sigma_troposphere_m": st.sampled_from([0, 0.05, math.inf])}),
    st.fixed_dictionaries({"troposphere_time_s": st.sampled_from([None, 900])}),
    sometimes(troposphere_walk_mm_per_sqrt_s=0.5),
    sometimes(sigma_orbit_clock_m=0.02),
    sometimes(orbit_clock_time_s=1800),
    sometimes(reference_stations=math.inf, elevation_law="sine"),
    sometimes(signal_sigma_code_m="L2=0.5", max_satellites=7),
).map(lambda parts: {key: value for part in parts for key, value in part.items()})
GAPS = st.lists(st.tuples(st.sampled_from(NAMES), st.integers(0, EPOCHS - 1)), max_size=3)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(KEYS, GAPS)
def test_the_filter_equals_the_batch_model(keys, gaps):
    model = sweep.Model("G:L1+L2 E:E1+E5a", 0.3, interval_s=INTERVAL_S, **keys)
    pairs = zip(SKY["satellite"], SKY["elapsed_s"] // INTERVAL_S, strict=True)
    sky = SKY[[pair not in gaps for pair in pairs]]
    last = sweep.convergence(sky, model, (EPOCHS - 1) * INTERVAL_S).isel(elapsed_s=-1)
    batch = sweep.positioning(sky, replace(model, epochs=EPOCHS), max_epochs=1)
    no_arc_ended = batch["ambiguities"] == last["ambiguities"]
    for solution in ("float", "fixed", *["partial"] * bool(no_arc_ended)):
        np.testing.assert_allclose(sigmas(last, solution), sigmas(batch, solution), rtol=1e-6)


def test_a_walk_has_the_variance_of_its_steps():
    """Its part of Qyy is rate² Δt min(i, j) times the mapping, with the epochs counted from 0."""
    sky, fault = sweep.sky_at(DELFT, START), sweep.Fault("troposphere", duration=3)
    still = sweep.Model("G:L1", 0.3, epochs=3, interval_s=100)
    plain = sweep.model_matrices(sky, still, fault)
    walking = sweep.model_matrices(sky, replace(still, troposphere_walk_mm_per_sqrt_s=0.5), fault)
    mapping = plain["C"][:, 0]
    epoch = np.tile(np.repeat(range(3), len(mapping) // 6), 2)
    expected = 0.0005**2 * 100 * np.minimum.outer(epoch, epoch) * np.outer(mapping, mapping)
    np.testing.assert_allclose(walking["Qyy"] - plain["Qyy"], expected, atol=1e-14)


@pytest.mark.parametrize("name", ["ppp", "ppp_static", "ppp_rtk"])
def test_the_reference_curves_come_out(name):
    rows = pd.read_csv(outside("reference/convergence.csv")).query("model == @name")
    orbits = sweep.read_orbits(outside("data/orbits/COD0MGXFIN_20230500000_01D_05M_ORB.SP3.gz"))
    keys = rows.iloc[0]["signals":"orbit_clock_time_s"].dropna().to_dict()
    step_s = keys["interval_s"]
    sky = sweep.sky_at(DELFT, START, orbits, epochs=7200 // step_s + 1, interval_s=step_s)
    found = sweep.convergence(sky, sweep.Model(**keys), 7200).sel(elapsed_s=list(rows["elapsed_s"]))
    for column in rows.loc[:, "float_east_m":]:
        np.testing.assert_allclose(found[column], rows[column], rtol=0.02)


def test_simulated_observations_scatter_and_fix_as_predicted():
    """A plain Kalman filter of double differences, with an ionosphere that wanders."""
    epochs, step_s, runs, time_s, delay_m = 8, 30, 20_000, 300, 0.04
    sky = sweep.sky_at(DELFT, START, epochs=epochs, interval_s=step_s, systems="G")
    names = sky[sky["elapsed_s"] == 0].nlargest(6, "elevation_deg")["satellite"].tolist()
    sky = sky[sky["satellite"].isin(names)]
    model = sweep.Model("G:L1+L2", 0.3, interval_s=step_s, elevation_law="constant")
    model = replace(model, sigma_ionosphere_m=delay_m, ionosphere_time_s=time_s)
    predicted = sweep.convergence(sky, model, (epochs - 1) * step_s, success_rate=0)
    predicted = predicted.isel(elapsed_s=-1)

    rng, rho = np.random.default_rng(0), math.exp(-step_s / time_s)
    wavelengths_m = 299792458 / np.array([1575.42e6, 1227.6e6])
    mu = (wavelengths_m / wavelengths_m[0]) ** 2
    difference = np.hstack([-np.ones((5, 1)), np.eye(5)])
    on_delays = np.kron(np.append(-mu, mu)[:, None], difference)
    on_integers = np.kron(np.vstack([np.diag(wavelengths_m), np.zeros((2, 2))]), np.eye(5))
    noise_root = np.kron(np.diag([0.003, 0.003, 0.3, 0.3]) * math.sqrt(2), difference)
    delays = delay_m * rng.standard_normal((6, runs))
    state, covariance = np.zeros((19, runs)), np.diag([0] * 3 + [delay_m**2] * 6 + [1e4] * 10)
    transition = np.diag([0] * 3 + [rho] * 6 + [1] * 10)
    for _, now in sky.groupby("elapsed_s"):
        angles = now.set_index("satellite").loc[names, ["azimuth_deg", "elevation_deg"]]
        azimuth, elevation = np.radians(angles.to_numpy().T)
        sight = np.cos(elevation) * [np.sin(azimuth), np.cos(azimuth), np.tan(elevation)]
        design = np.hstack([np.tile(-difference @ sight.T, (4, 1)), on_delays, on_integers])
        delays = rho * delays + delay_m * math.sqrt(1 - rho**2) * rng.standard_normal((6, runs))
        observed = on_delays @ delays + noise_root @ rng.standard_normal((24, runs))
        new = np.diag([1e4] * 3 + [delay_m**2 * (1 - rho**2)] * 6 + [0] * 10)
        state, covariance = transition @ state, transition @ covariance @ transition + new
        weighted = design.T @ np.linalg.inv(noise_root @ noise_root.T)
        covariance = np.linalg.inv(np.linalg.inv(covariance) + weighted @ design)
        state += covariance @ weighted @ (observed - design @ state)

    of_ambiguities = (covariance[9:, 9:] + covariance[9:, 9:].T) / 2
    integers = np.asarray(sweep.integer_bootstrapping(state[9:].T, of_ambiguities))
    is_right = ~integers.any(axis=1)
    fixed = state[:3] - covariance[:3, 9:] @ np.linalg.solve(of_ambiguities, state[9:])
    rate = predicted["success_rate"].item()
    assert 0.1 < rate < 0.99
    assert abs(is_right.mean() - rate) < 4 * math.sqrt(rate * (1 - rate) / runs)
    np.testing.assert_allclose(state[:3].std(axis=1), sigmas(predicted, "float"), rtol=0.02)
    for solution in ("partial", "fixed"):
        scatter = fixed[:, is_right].std(axis=1)
        np.testing.assert_allclose(scatter, sigmas(predicted, solution), rtol=0.03)


@pytest.mark.parametrize(
    ("variances", "radius"),
    [((1, 1), math.sqrt(stats.chi2.ppf(0.95, 2))), ((1, 1e-9), stats.norm.ppf(0.975))],
)
def test_the_horizontal_limit_is_rayleighs_for_a_circle_and_the_normal_for_a_line(
    variances, radius
):
    covariance = np.diag([*variances, 1.0])[None]
    assert Accuracy(1.0001 * radius, 1.961, 0.95).is_met(covariance)
    assert not Accuracy(0.9999 * radius, None, 0.95).is_met(covariance)
    assert not Accuracy(1.0001 * radius, 1.959, 0.95).is_met(covariance)


def test_after_an_outage_the_wait_starts_anew():
    sky = sweep.sky_at(DELFT, START, epochs=40, interval_s=30)
    model = sweep.Model("G:L1+L2", 0.3, interval_s=30)
    cut = sky[sky["elapsed_s"] != 90]
    later = sky[sky["elapsed_s"] >= 120].assign(elapsed_s=lambda rows: rows["elapsed_s"] - 120)
    found = sweep.convergence(cut, model, 1170, horizontal_m=0.3)
    afresh = sweep.convergence(later, model, 1050, horizontal_m=0.3)
    assert np.isinf(found["fixed_up_m"].sel(elapsed_s=90))
    np.testing.assert_allclose(found["float_up_m"][4:], afresh["float_up_m"], rtol=1e-6)
    assert 120 < found["float_convergence_s"] == afresh["float_convergence_s"] + 120 < math.inf
    assert "no float position in 1 epoch" in " ".join(found.attrs["notes"])


@pytest.mark.parametrize(
    ("keys", "duration_s", "message"),
    [
        ({}, 60, "needs the time between epochs"),
        ({"interval_s": 120, "receiver": "geometry_free"}, 120, "has no position"),
        ({"interval_s": 120}, 600, "no satellite at elapsed_s = 600"),
        ({"interval_s": 0.001}, 600, "Give a longer interval"),
    ],
)
def test_what_cannot_converge_is_refused(keys, duration_s, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.convergence(SKY, sweep.Model("G:L1", 0.3, **keys), duration_s)


def test_a_study_and_the_command_give_the_functions_numbers(cli, tmp_path):
    model = sweep.Model("G:L1+L2", 0.3, interval_s=INTERVAL_S, mask_deg=10, baseline_km=30)
    expected = sweep.convergence(SKY, model, 480, horizontal_m=0.5)
    study = {"analysis": "convergence", "model": model, "locations": [DELFT], "times": [START]}
    study["convergence"] = {"duration_s": 480, "step_s": 240, "horizontal_m": 0.5}
    run_here(study, tmp_path / "x.zarr")
    stored = sweep.open_store(tmp_path / "x.zarr")["results"]
    np.testing.assert_allclose(stored["partial_up_m"].squeeze(), expected["partial_up_m"][::2])
    table = sweep.convergence_table(tmp_path / "x.zarr").set_index("solution")
    assert table["p95_s"]["float"] == expected["float_convergence_s"] > 0
    line = f"convergence --at 52,4.4 --time {START} --signals G:L1+L2 --sigma-code 0.3"
    printed = cli(
        *f"{line} --baseline-km 30 --interval 120 --duration 480 --format csv".split()
    ).out
    printed = pd.read_csv(io.StringIO(printed))
    assert list(printed)[:2] == ["elapsed_s", "float_east_m"]
    np.testing.assert_allclose(printed["fixed_up_m"], expected["fixed_up_m"], rtol=1e-5)


def test_the_partial_fix_is_the_first_of_the_batch_models_that_nears_the_fixed_precision():
    sky = sweep.sky_at(DELFT, START)
    model = sweep.Model("G:L1+L2 E:E1+E5a", 0.3, sigma_ionosphere_m=0.03)
    found = sweep.positioning(sky, model)

    def is_near(epochs):
        batch = sweep.positioning(sky, replace(model, epochs=epochs), max_epochs=1)
        partial, fixed = (np.linalg.norm(sigmas(batch, each)) for each in ("partial", "fixed"))
        return batch["partly_fixed"] and partial <= 2 * fixed

    assert found["epochs_to_fix_partially"] == next(filter(is_near, range(1, 31)))
    assert 1 < found["epochs_to_fix_partially"] < found["epochs_to_first_fix"]
    assert not found["delayed_by_rise_or_set"]


def test_a_satellite_that_sets_at_once_is_named_as_what_keeps_the_full_fix_away():
    sky = sweep.sky_at(DELFT, START, epochs=20, interval_s=30)
    model = sweep.Model("G:L1+L2 E:E1+E5a", 0.3, interval_s=30, sigma_ionosphere_m=0.03)
    lowest = sky.loc[sky[sky["elapsed_s"] == 0]["elevation_deg"].idxmin(), "satellite"]
    found = sweep.positioning(sky[(sky["satellite"] != lowest) | (sky["elapsed_s"] == 0)], model)
    assert found["epochs_to_fix_partially"] < found["epochs_to_first_fix"] == math.inf
    assert found["delayed_by_rise_or_set"]
    assert "rise or set" in " ".join(found.attrs["notes"])
