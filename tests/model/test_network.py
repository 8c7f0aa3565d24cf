"""A network's service is held to its limits, and to a simulated field of delays."""

import numpy as np
import pymap3d
import pytest
from scipy import optimize

import sweep
from tests.helpers import run_here

MODEL = sweep.Model("G:L1+L2", 0.3, mask_deg=10, signal_sigma_code_m="L2=0.4")
STATIONS = [sweep.Location(*each) for each in ((52, 4), (52.6, 5), (51.5, 5.2), (52.1, 6))]


def position_km(place):
    return np.array(pymap3d.geodetic2ecef(place.latitude_deg, place.longitude_deg, 0)) / 1000


def test_one_station_near_by_is_a_baseline():
    user = sweep.Location(52.03, 4.05)
    found = sweep.Network(STATIONS[:1]).model_at(MODEL, user)
    length_km = np.linalg.norm(position_km(user) - position_km(STATIONS[0]))
    assert found.baseline_km == pytest.approx(length_km, rel=1e-3)
    assert (found.sigma_code_m, found.signal_sigma_code_m) == (0.3, "L2=0.4")


def test_with_no_ionosphere_the_stations_are_averaged():
    calm = sweep.Model("G:L1", 0.3, ionosphere_mm_per_km=0)
    found = sweep.Network(STATIONS).model_at(calm, sweep.Location(52, 5))
    assert 2 * found.sigma_code_m**2 == pytest.approx((1 + 1 / 4) * 0.3**2)


@pytest.mark.parametrize("user", [sweep.Location(52, 5), sweep.Location(53.2, 7)])
def test_what_is_left_is_what_the_best_weights_leave_of_a_simulated_field(user):
    """The field is a sum of random waves, whose correlation is exp(−d² / L²)."""
    rng, length_km, runs = np.random.default_rng(0), 150, 200_000
    places_km = np.array([position_km(each) for each in (user, *STATIONS)])
    waves = rng.standard_normal((runs, 3)) * np.sqrt(2) / length_km
    field_m = 1e-3 * length_km * np.cos(waves @ places_km.T + rng.uniform(0, 2 * np.pi, (runs, 1)))
    noise_m = 0.003 * rng.standard_normal((runs, 5))

    def left(errors_m, free):
        return errors_m[:, 0] - errors_m[:, 1:] @ np.append(free, 1 - sum(free))

    best = optimize.least_squares(lambda free: left(field_m + noise_m, free), np.zeros(3)).x
    found = sweep.Network(STATIONS, length_km).model_at(sweep.Model("G:L1", 0.3), user)
    assert 1e-3 * found.baseline_km == pytest.approx(left(field_m, best).std(), rel=0.02)
    assert 0.01 * np.sqrt(2) * found.sigma_code_m == pytest.approx(
        left(noise_m, best).std(), rel=0.02
    )


def test_two_stations_in_one_place_and_a_baseline_beside_a_network_are_refused():
    with pytest.raises(sweep.InputError, match="52N 4E and twin are in one place"):
        sweep.Network([*STATIONS, sweep.Location(52, 4, name="twin")])
    study = {"analysis": "positioning", "network": sweep.Network(STATIONS), "locations": STATIONS}
    with pytest.raises(sweep.InputError, match="baseline_km is given, but the network"):
        sweep.load_study(study | {"model": sweep.Model("G:L1", 0.3, baseline_km=5)})


def test_a_study_and_a_command_serve_each_place_as_the_function_does(cli, tmp_path):
    rows = "".join(f"{each.latitude_deg},{each.longitude_deg}\n" for each in STATIONS)
    (tmp_path / "stations.csv").write_text(f"lat,lon\n{rows}")
    user, time, fault = sweep.Location(52.9, 6), "2023-02-19T04:00", sweep.Fault("ionosphere")
    study = {"model": MODEL, "locations": [user], "times": [time], "precision": 0.02}
    study |= {"faults": {"ionosphere": {"sizes": [0.2]}}, "network": tmp_path / "stations.csv"}
    run_here(study | {"actual": {"ionosphere_mm_per_km": 2}}, tmp_path / "x.zarr")
    tree = sweep.open_store(tmp_path / "x.zarr")
    here = sweep.Network(STATIONS).model_at(MODEL, user)
    expected = sweep.power_functions(
        sweep.sky_at(user, time),
        here,
        fault,
        [0.2],
        precision=0.02,
        actual={"ionosphere_mm_per_km": 2},
    )
    assert tree["ionosphere/ar"].to_numpy().item() == pytest.approx(expected["ar"].item())
    assert tree["cells/network_baseline_km"].to_numpy().item() == here.baseline_km
    assert "kriged from 4 stations" in sweep.cite(tmp_path / "x.zarr")["methods"]
    line = f"positioning --at 52.9,6 --time {time} --signals G:L1+L2 --sigma-code 0.3 --format csv"
    given = ["--signal-sigma-code", "L2=0.4", "--max-epochs", "1"]
    printed = cli(*line.split(), *given, "--network", tmp_path / "stations.csv").out
    rate = float(printed.splitlines()[1].split(",")[0])
    assert rate == pytest.approx(expected["success_rate"].item())
