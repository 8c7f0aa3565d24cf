"""A route pairs places with times, and a table of cases pairs the arguments of `map_grid`."""

import numpy as np
import pandas as pd
import pytest

import sweep
from tests.helpers import run_here

HEADER = "time,latitude_deg,longitude_deg,mask_deg,street_width_m,street_height_m\n"
# It goes north, 1,113 m in each minute, through a tunnel and then along a street.
OBSTRUCTIONS = [",,", ",,", "90,,", "90,,", ",,", ",40,10", ",,"]
ROUTE = HEADER + "".join(
    f"2023-02-19T04:0{i},{52 + i / 100},4.4,{each}\n" for i, each in enumerate(OBSTRUCTIONS)
)
MODEL = sweep.Model("G:L1+L2 E:E1+E5a", 0.3, mask_deg=10, interval_s=30)


@pytest.fixture
def study(tmp_path):
    (tmp_path / "route.csv").write_text(ROUTE)
    return {"analysis": "convergence", "route": tmp_path / "route.csv", "model": MODEL}


def sky_at_minute(minute):
    point = int(minute)
    time = np.datetime64("2023-02-19T04:00") + np.timedelta64(round(60 * minute), "s")
    street = sweep.Street(40, 10, 0) if point == 5 else None
    sky = sweep.sky_at(sweep.Location(52 + point / 100, 4.4), time, horizon=street)
    return sky[:0] if point in (2, 3) else sky


def test_convergence_along_a_route_is_that_under_its_skies_in_turn(study, tmp_path):
    run_here(study, tmp_path / "x.zarr")
    stored = sweep.open_store(tmp_path / "x.zarr")["results"]
    skies = pd.concat([sky_at_minute(k / 2).assign(elapsed_s=30 * k) for k in range(13)])
    expected = sweep.convergence(skies, MODEL, 360)
    np.testing.assert_allclose(stored["float_up_m"].squeeze(), expected["float_up_m"][::2])
    np.testing.assert_allclose(stored["route_distance_m"], 1112.7 * np.arange(7), rtol=1e-4)
    row = sweep.route_table(tmp_path / "x.zarr").iloc[0]
    assert (row["solution"], row["longest_outage_s"]) == ("partly fixed", 120)
    assert row["available"] == pytest.approx(4 / 6)
    assert row["longest_outage_m"] == pytest.approx(2225.4, rel=1e-4)
    assert sweep.verify(tmp_path / "x.zarr").attrs["verdict"] == "same to the bit"


def where_and_when(cell):
    minutes = (cell.time - np.datetime64("2023-02-19T04:00")) / np.timedelta64(1, "m")
    return {"north": cell.location.latitude_deg, "minutes": minutes, "seen": len(cell.sky)}


def test_a_users_analysis_sees_each_points_place_and_time_at_each_departure(study, tmp_path):
    study |= {"analysis": where_and_when, "model": sweep.Model(MODEL.signals, 0.3, mask_deg=10)}
    run_here(study, tmp_path / "x.zarr")
    run_here(study | {"times": {"count": 2, "step_minutes": 30}}, tmp_path / "x.zarr")
    stored = sweep.open_store(tmp_path / "x.zarr")["results"].isel(model=0)
    np.testing.assert_allclose(stored["minutes"], np.add.outer(range(7), [0, 30]))
    np.testing.assert_allclose(stored["north"][:, 1], 52 + np.arange(7) / 100)
    assert stored["seen"][:, 0].to_numpy().tolist() == [len(sky_at_minute(k)) for k in range(7)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [
        {"network": sweep.Network([sweep.Location(52, 4.4), sweep.Location(52.1, 4.4)])},
        {"analysis": "positioning", "positioning": {"max_epochs": 3}},
        {"analysis": "detection", "faults": {"ionosphere": {"sizes": [0, 0.1]}}, "precision": 0.1},
        {"analysis": "integrity", "integrity": {"vertical_limit_m": 9, "practices": "af_float"}},
    ],
)
def test_any_analysis_finds_the_tunnel_and_reports_it(study, keys, tmp_path):
    run_here(study | keys, tmp_path / "x.zarr")
    assert sweep.route_table(tmp_path / "x.zarr")["longest_outage_s"][0] == 120
    figures = sweep.write_report(tmp_path / "x.zarr", tmp_path / "x.html")
    assert figures["name"].tolist()[:2] == ["route", "route_map"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("T04:03", "T04:01", "line 5: the time 2023-02-19T04:01 is not after 2023-02-19T04:02"),
        ("2023-02-19", "2024-02-19", "along the route: .*2024-02-19"),
        ("T04:06", "T04:05:10", "miss points of the route that are 10 s apart"),
        (",40,10", ",40,", "needs both street_width_m and street_height_m"),
        (",40,10", "5,40,10", "either mask_deg or a street"),
    ],
)
def test_a_faulty_route_is_refused_with_its_cause(study, old, new, message):
    study["route"].write_text(ROUTE.replace(old, new))
    with pytest.raises(sweep.InputError, match=message):
        sweep.load_study(study)


def test_a_route_takes_no_other_locations(study):
    with pytest.raises(sweep.InputError, match=r"Leave out \[locations\]"):
        sweep.load_study(study | {"locations": {"equal_area": 3}})


def product(a, b, when, scale):
    return {"value": a * len(b) * when.day * scale}


@pytest.mark.slow
def test_a_table_of_cases_is_one_axis_that_grows_by_rows(tmp_path):
    days = pd.to_datetime(["2023-02-01", "2023-02-02", "2023-02-02"])
    cases = pd.DataFrame({"a": [0.5, 0.5, 3.0], "b": ["x", "yy", "x"], "when": days})
    out = tmp_path / "x.zarr"
    sweep.map_grid(product, {"case": cases[:2], "scale": [1, 10]}, out, workers=1)
    found = sweep.map_grid(product, {"case": cases[::-1], "scale": [1, 10]}, out, workers=1)
    assert found["value"].to_numpy().tolist() == [[6, 60], [2, 20], [0.5, 5]]
    assert found["a"].dims == ("case",)
    assert found.coords["b"].to_numpy().tolist() == ["x", "yy", "x"]
    assert sweep.verify(out, run_code=product).attrs["verdict"] == "same to the bit"
    with pytest.raises(sweep.InputError, match=r"case 0 has a = 0\.5, not 7"):
        sweep.map_grid(product, {"case": cases.assign(a=7.0), "scale": [1]}, out)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"case": pd.DataFrame({"a": [1]}), "a": [2]}, "a is given twice"),
        ({"case": pd.DataFrame({"a": [1.0, None]})}, "holds NaN"),
        ({"case": pd.DataFrame({"a": [1, 2]}, index=[0, 0])}, "each value once"),
        ({"case": pd.DataFrame([[1, 2]])}, "cannot be called 0"),
    ],
)
def test_a_faulty_table_of_cases_is_refused(grid, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.map_grid(lambda a: {"x": a}, grid)
