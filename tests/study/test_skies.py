"""Studies whose satellites move, send only some signals, or are hidden."""

import shutil

import numpy as np
import pytest

import sweep
from sweep.study import grid, skies
from tests.helpers import assert_same_bits, run_here
from tests.sky.samples import METADATA, sp3

DELFT = sweep.Location(52, 4.4, name="Delft")
SITES = [
    {"name": "Delft", "latitude_deg": 52, "longitude_deg": 4.4},
    {"name": "Perth", "latitude_deg": -32, "longitude_deg": 115.9},
]
MODEL = {"signals": "G:L1+L5 E:E1", "sigma_code_m": 0.3, "epochs": 3, "interval_s": 600}
STILL = {"signals": "G:L1+L5", "sigma_code_m": 0.3}
BEIDOU = {"signals": "G:L1 C:B1I", "sigma_code_m": 0.3}
STREET = {"width_m": 30, "height_m": 8, "direction_deg": 70}
FIRST = "2023-02-19T04:00"
SECOND = "2023-02-19T09:00"
COMMON = {"seed": 3, "precision": 0.03, "faults.code_outlier.sizes": [1.0, 2.0]}
ON_ORBITS = {"times.at": [FIRST], "locations.sites": SITES[:1]}


@pytest.fixture
def study(tmp_path):
    (tmp_path / "empty.toml").write_text("name = 'skies'")

    def load(changes=None, base=COMMON | ON_ORBITS, model=MODEL):
        settings = {**base, "models.a": dict(model), **(changes or {})}
        return sweep.load_study(tmp_path / "empty.toml", settings=settings)

    return load


@pytest.fixture
def store(tmp_path):
    return tmp_path / "a.zarr"


def assert_has_the_bits_of(store, sky, location, model=MODEL):
    fault = sweep.Fault("code_outlier")
    model = sweep.Model(**model, mask_deg=10)
    expected = sweep.power_functions(sky, model, fault, [1, 2], seed=3, precision=0.03)
    found = sweep.open_store(store)["code_outlier"].to_dataset().sel(model="a", location=location)
    for name in ("af", "ak", "ar"):
        np.testing.assert_array_equal(
            found[name].squeeze(), expected[name].astype(found[name].dtype)
        )


def test_a_cell_has_the_bits_of_the_same_sky_in_python(study, store, tmp_path):
    roof = tmp_path / "roof.csv"
    roof.write_text("azimuth_deg,elevation_deg\n0,5\n180,45\n")
    changes = {"locations.sites": SITES, "signals.source": "blocks", "horizon": dict(STREET)}
    run_here(study(changes | {"horizons.Perth.file": str(roof)}), store)
    for site, horizon in zip(SITES, (sweep.Street(**STREET), roof), strict=True):
        given = {"epochs": 3, "interval_s": 600, "signals": "blocks", "horizon": horizon}
        sky = sweep.sky_at(sweep.Location(**site), FIRST, **given)
        assert_has_the_bits_of(store, sky, site["name"])
    roof.unlink()
    assert sweep.verify(store).attrs["verdict"] == "same to the bit"
    run_here(store, tmp_path / "b.zarr")
    assert_same_bits(store, tmp_path / "b.zarr")


def test_a_fixed_sky_moves_and_is_hidden_in_the_same_way(study, store, tmp_path, caplog):
    given = {"epochs": 3, "interval_s": 600}
    path = tmp_path / "sky.csv"
    sweep.sky_at(DELFT, FIRST, signals={"G10": "L1"}, **given).to_csv(path, index=False)
    fixed = COMMON | {"skies.here": str(path)}
    changes = {"horizons.here": STREET, "signals.source": "blocks"}
    run_here(study(changes, fixed, MODEL | {"mask_deg": 10}), store)
    sky = sweep.read_sky(path, signals="blocks", horizon=sweep.Street(**STREET))
    assert_has_the_bits_of(store, sky, "here")
    with pytest.raises(sweep.InputError, match=r"skies.here in model 'a'.* elapsed_s = 1800"):
        study({}, fixed, MODEL | {"epochs": 4})
    sweep.sky_at(DELFT, FIRST).to_csv(path, index=False)
    study({"models.b": MODEL | {"epochs": 2}}, fixed)
    assert caplog.text.count("stand still") == 1


def test_a_store_needs_no_orbit_or_metadata_file(study, store, tmp_path):
    files = [tmp_path / "day.sp3", tmp_path / "m.snx"]
    files[0].write_text(sp3())
    files[1].write_text(METADATA)
    changes = {"orbits.files": str(files[0]), "signals.source": str(files[1])}
    base = COMMON | {"locations.sites": SITES}
    run_here(study(changes, base, MODEL | {"interval_s": 30}), store)
    for file in files:
        file.unlink()
    run_here(store, tmp_path / "b.zarr")
    assert_same_bits(store, tmp_path / "b.zarr")
    assert {"day.sp3", "m.snx"} <= {
        each["name"] for each in sweep.open_store(store).attrs["inputs"]
    }


def test_growth_by_a_time_and_another_interval_gives_the_bits_of_a_fresh_run(
    study, store, tmp_path
):
    other = MODEL | {"interval_s": 45, "epochs": 2}
    run_here(study(), store)
    # Neither study has both models, nor both times.
    apart = {"times.at": [SECOND], "locations.sites": SITES[1:], "horizon": STREET}
    only_b = COMMON | apart | {"models.b": other}
    assert run_here(sweep.load_study(tmp_path / "empty.toml", settings=only_b), store) == 7
    whole = {"times.at": [FIRST, SECOND], "locations.sites": SITES, "horizons.Perth": STREET}
    run_here(study(whole | {"models.b": other}), tmp_path / "fresh.zarr")
    assert_same_bits(store, tmp_path / "fresh.zarr")
    assert sweep.verify(store).attrs["verdict"] == "same to the bit"


@pytest.mark.parametrize("lost", ["position_m", "time"])
def test_lost_positions_of_later_epochs_are_mended(study, store, tmp_path, lost):
    run_here(study(), store)
    shutil.copytree(store, tmp_path / "sound.zarr")
    next((store / "orbits" / lost).glob("c.*")).unlink()
    assert run_here(study(), store) == 0
    assert_same_bits(store, tmp_path / "sound.zarr")


def test_models_share_a_later_sky(study, store, monkeypatch):
    calls = []
    angles = grid.look_angles_deg
    monkeypatch.setattr(grid, "look_angles_deg", lambda *given: calls.append(1) or angles(*given))
    run_here(study({"models.a.sigma_code_m": [0.2, 0.3]}), store)
    assert len(calls) == 3


def test_a_search_for_a_fix_ends_with_the_orbits(study, store):
    orbits = sweep.read_orbits()
    late = "2023-02-19T22:00"
    weak = {"signals": "G:L1", "sigma_code_m": 30, "phase_to_code_ratio": 0.1, "interval_s": 3000}
    base = ON_ORBITS | {"analysis": "positioning", "times.at": [late]}
    run_here(study({}, base, weak), store)
    searched = int(sweep.open_store(store)["results/epochs_searched"].item())
    assert 1 < searched < 30
    sweep.sky_at(DELFT, late, orbits, epochs=searched, interval_s=3000)
    with pytest.raises(sweep.InputError, match="outside the orbits"):
        sweep.sky_at(DELFT, late, orbits, epochs=searched + 1, interval_s=3000)
    with pytest.raises(sweep.InputError, match="outside the orbits"):
        study({}, base, weak | {"epochs": searched + 1})


def test_the_store_shows_what_each_satellite_sent_and_when(study, store, tmp_path):
    (tmp_path / "m.snx").write_text(METADATA)
    changes = {
        "times.at": ["2019-02-01", "2021-02-01"],
        "orbits.extrapolate": True,
        "signals": {"source": str(tmp_path / "m.snx"), "satellites": {"G2": "L1"}},
    }
    run_here(study(changes, model=STILL), store)
    sent = sweep.open_store(store).attrs["study"]["signals"]["sent"]
    assert sent["G05"] == "L1+L2, from 2021-02-01T00:00:00 L1+L2+L5"
    assert (sent["G02"], sent["G03"]) == ("L1", "L1+L2+L5")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"signals.source": "blocks"}, r"signals.G02: L1\+L2\+L5 in the store, now L1\+L2"),
        ({"signals.satellites.G07": "L1"}, "signals.G07"),
        ({"horizon": STREET}, "Delft: another horizon"),
        ({"models.c": BEIDOU}, "cannot take a model with BeiDou"),
        ({"models.c": BEIDOU, "times.at": [SECOND]}, "cannot take a model with BeiDou"),
    ],
)
def test_growth_refuses_other_skies(study, store, changes, words):
    run_here(study(model=STILL), store)
    with pytest.raises(sweep.InputError, match=words):
        run_here(study(changes, model=STILL), store)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"horizons.Dleft": STREET}, "no such location"),
        ({"horizon.width_m": 20}, "width_m with height_m"),
        ({"horizon": STREET | {"file": "h.csv"}}, "give one of"),
        ({"horizon": STREET | {"offset_m": 15}}, "horizon: offset_m"),
        ({"signals.satellites.G02": "E1"}, "G02: GPS has no signal"),
        ({"signals.sent.G02": "L1"}, "cannot be set"),
        ({"signals": "G:L1"}, r"belongs in \[models.NAME\]"),
    ],
)
def test_wrong_tables_are_refused(study, changes, words):
    with pytest.raises(sweep.InputError, match=words):
        study(changes)


def test_each_cell_has_the_signals_of_its_own_time(study, tmp_path):
    (tmp_path / "m.snx").write_text(METADATA)
    changes = {"times.at": ["2019-02-01", "2021-02-01"], "orbits.extrapolate": True}
    loaded = study(changes | {"signals.source": str(tmp_path / "m.snx")}, model=STILL)
    made = grid.Skies(loaded)
    found = [made.sky(0, time, *made.angles_deg(0, time)) for time in (0, 1)]
    assert [sky.signals[sky.satellites.index("G05")] for sky in found] == ["L1+L2", "L1+L2+L5"]


def test_a_store_run_as_a_study_gets_beidou_for_a_new_model(study, store):
    run_here(study(model=STILL), store)
    assert "C20" in sweep.load_study(store, settings={"models.c": BEIDOU}).satellites


def test_growth_takes_no_later_epochs_from_orbits_that_differ_at_stored_times(
    study, store, tmp_path
):
    path = tmp_path / "day.sp3"
    path.write_text(sp3())
    base = COMMON | {"locations.sites": SITES[:1], "orbits.files": str(path)}
    first = study({}, base, STILL)
    run_here(first, store)
    path.write_text(sp3().replace("G01", "G31"))
    later = str(first.times[0] + np.timedelta64(10, "m"))[:19]
    changes = {"times.at": [later], "models.b": MODEL | {"interval_s": 30}}
    with pytest.raises(sweep.InputError, match="other satellite positions"):
        run_here(study(changes, base, STILL), store)


def test_a_horizon_is_kept_in_order_from_north_however_it_was_listed(study, store):
    across_north = {"azimuths_deg": [300, 300, 20, 20], "elevations_deg": [0, 30, 30, 0]}
    run_here(study({"horizon": across_north}, model=STILL), store)
    kept = sweep.open_store(store).attrs["study"]["horizon"]
    assert kept == {"azimuths_deg": [20, 20, 300, 300], "elevations_deg": [30, 0, 0, 30]}
    signed = across_north | {"azimuths_deg": [-60, -60, 20, 20]}
    assert run_here(study({"horizon": signed}, model=STILL), store) == 0


def test_a_study_has_the_built_in_systems_that_it_names(study):
    def systems(signals, **orbits):
        loaded = study({"orbits": orbits}, model=STILL | {"signals": signals})
        return "".join(sorted({name[0] for name in loaded.satellites})), loaded.satellites

    assert systems("G:L1")[0] == "EG"
    assert systems("C:B1I")[0] == "CEG"
    assert systems("C:B1I J:L1")[0] == "CEGJ"
    walker = {"satellites": 2, "planes": 1, "phasing": 0, "inclination_deg": 50, "altitude_km": 900}
    letters, names = systems("C:B1I J:L1", walker=walker | {"system": "J"}, built_in=True)
    assert (letters, [name for name in names if name[0] == "J"]) == ("CEGJ", ["J01", "J02"])


def test_a_store_with_beidou_keeps_it_when_a_study_without_adds_a_time(study, store, tmp_path):
    run_here(study(model=BEIDOU), store)
    only_b = COMMON | ON_ORBITS | {"times.at": [SECOND], "models.b": STILL}
    run_here(sweep.load_study(tmp_path / "empty.toml", settings=only_b), store)
    whole = study({"times.at": [FIRST, SECOND], "models.b": STILL}, model=BEIDOU)
    run_here(whole, tmp_path / "fresh.zarr")
    assert_same_bits(store, tmp_path / "fresh.zarr")


def test_a_store_from_before_beidou_takes_its_study_again_and_says_what_it_lacks(
    study, store, monkeypatch, caplog
):
    with monkeypatch.context() as earlier:
        earlier.setattr(skies, "_BUILT_IN_ON_REQUEST", frozenset())
        run_here(study(model=BEIDOU), store)
    caplog.clear()
    assert run_here(study(model=BEIDOU), store) == 0
    assert "skies have no BeiDou satellite" in caplog.text
    assert sweep.verify(store).attrs["verdict"] == "same to the bit"


def test_growth_by_a_file_with_another_system_says_where_that_is_missing(caplog, study):
    definition = study(model=BEIDOU).definition
    moments = np.array([FIRST, SECOND], "datetime64[ns]")
    old = skies.Positions(("G01",), moments[:1], np.ones((1, 1, 3)))
    new = skies.Positions(("C20", "G01"), moments[1:], np.ones((1, 2, 3)))
    skies.warn_of_partial_systems(old.joined(new), definition)
    assert f"no BeiDou satellite at 1 of the times, as at {FIRST}" in caplog.text
    assert "no GPS" not in caplog.text
