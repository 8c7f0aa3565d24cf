"""The sentences in which a report says what a study assumes."""

import math
import re

import numpy as np
import pytest

import sweep
from sweep.model.faults import timing
from sweep.report.assumptions import TOLD_IN_SENTENCES, assumed, outline_deg
from sweep.report.settings import tables
from sweep.results.reading import Results
from sweep.sky.horizon import hidden
from sweep.study.schema import Horizon
from tests.sky.samples import sp3

MODEL = {"signals": "G:L1+L2", "sigma_code_m": 0.3}
FAULTS = [
    {"kind": "code_outlier"},
    {"kind": "code_outlier", "epoch": 2},
    {"kind": "troposphere", "duration": 3},
    {"kind": "ionosphere", "epoch": 2, "duration": 2},
    {"kind": "cycle_slip"},
    {"kind": "cycle_slip", "epoch": 2},
    {"kind": "cycle_slip", "duration": 2},
    {"kind": "constant_bias"},
    {"kind": "constant_bias", "epoch": 1, "duration": 2},
]


@pytest.fixture
def results_of(store_of):
    def run(faults=None, **keys):
        faults = faults or {"code_outlier": {}}
        return Results(store_of(analysis="reliability", times={"count": 1}, faults=faults, **keys))

    return run


def test_each_fault_is_said_to_act_when_it_does(results_of):
    faults = {f"f{i}": keys for i, keys in enumerate(FAULTS)}
    said = assumed(results_of(faults, model=MODEL | {"epochs": 4, "differencing": "single"}))
    for name, keys in faults.items():
        assert said[f"Fault {name}"][0].endswith(f"it acts {timing(sweep.Fault(**keys), 4)}.")
    assert "lasts 3 epochs" in said["Fault f2"][0]


def test_a_key_that_an_older_store_lacks_is_told_as_its_default(results_of):
    results = results_of(model=MODEL)
    said = assumed(results)
    for keys in results.study["models"].values():
        for key in TOLD_IN_SENTENCES:
            del keys[key]
    assert assumed(Results(results.tree)) == said


def test_the_plain_model_is_told_in_words_and_its_defaults_are_not_listed(results_of):
    results = results_of(model=MODEL)
    said = assumed(results)
    assert said["Signals"] == ["Every satellite is taken to send every signal."]
    assert said["Ionosphere"][0].startswith("The ionosphere is fixed")
    assert "1 + 10 exp(−E / 10°)" in said["Noise"][0]
    listed = set(tables(results)["Settings"]["setting"])
    assert "model.sigma_code_m" in listed
    assert not listed & {f"model.{key}" for key in TOLD_IN_SENTENCES}


def test_each_model_is_told_with_its_own_atmosphere_and_corrections(results_of):
    moving = {"epochs": 2, "interval_s": 30, "ionosphere_time_s": 600, "elevation_law": "sine"}
    models = {
        "long": MODEL | moving | {"baseline_km": 40},
        "given": MODEL | {"baseline_km": 40, "sigma_ionosphere_m": 0, "epochs": 2},
        "ppp": MODEL | {"sigma_troposphere_m": math.inf, "reference_stations": 4},
    }
    said = {topic: "\n".join(each) for topic, each in assumed(results_of(models=models)).items()}
    for topic, pattern in [
        ("Ionosphere", r"long: .* 40 mm \(40 km at 1 mm/km\).* time is 600 s"),
        ("Ionosphere", "given, ppp: The ionosphere is fixed"),
        ("Troposphere", "long, given: .* weighted, with a sigma of 8 mm"),
        ("Troposphere", "ppp: The troposphere is float.* one for all epochs"),
        ("Noise", "long: .* 1 / sin E"),
        ("Corrections", "ppp: .* 4 equally good stations.* a simplification"),
        ("Geometry", "long: The satellites move.*\ngiven: The satellites stand still"),
    ]:
        assert re.search(pattern, said[topic]), said[topic]


def test_signals_and_horizons_are_told_without_their_lists(results_of):
    results = results_of(
        model=MODEL | {"signals": "G:L1+L5"},
        signals={"source": "blocks"},
        horizon={"width_m": 30, "height_m": 8, "direction_deg": 70},
        horizons={"Perth": {"azimuths_deg": [0, 180], "elevations_deg": [5, 25]}},
    )
    said = assumed(results)
    assert "follows from its block" in said["Signals"][0]
    assert "32 × G:L1, 18 × G:L5" in said["Signals"][1]  # Blocks IIF and III on 2023-02-19.
    assert said["Horizon"][0].startswith("At Perth, a horizon of 5° to 25°")
    assert re.match("Elsewhere, .* 30 m wide, .* 70°, with walls 8 m", said["Horizon"][1])
    assert not {"signals", "horizon", "horizons"} & set(tables(results)["Settings"]["setting"])


@pytest.mark.parametrize(
    "keys",
    [
        {"width_m": 20, "height_m": 15, "direction_deg": 70, "offset_m": 4},
        {"azimuths_deg": [200, -30, 90], "elevations_deg": [5, 40, 20]},
        {"azimuths_deg": [100.2, 20.2, 20.2, 300, 200], "elevations_deg": [5, 40, 20, 10, 60]},
    ],
)
def test_the_horizon_that_is_drawn_is_the_one_that_hides(keys):
    stored = Horizon.model_validate(keys).model_dump()
    azimuth_deg, elevation_deg = outline_deg({"horizon": stored}, "anywhere")
    assert hidden(Horizon.model_validate(keys).shape, azimuth_deg, elevation_deg - 0.01).all()
    assert not np.any(hidden(Horizon.model_validate(keys).shape, azimuth_deg, elevation_deg + 0.01))


@pytest.mark.parametrize("built_in", [False, True])
def test_the_built_in_orbits_are_named_only_where_they_are_used(results_of, built_in):
    walker = {"satellites": 60, "planes": 6, "phasing": 1, "inclination_deg": 55}
    orbits = {"walker": walker | {"altitude_km": 20000}, "built_in": built_in}
    results = results_of(model=MODEL | {"signals": "X:L1"}, orbits=orbits)
    assert ("CODE" in tables(results)["Settings"].to_csv()) == built_in
    assert ("CODE" in sweep.cite(results.tree)["methods"]) == built_in


def test_a_file_of_orbits_is_cited_without_the_built_in_ones(results_of, tmp_path):
    (tmp_path / "day.sp3").write_text(sp3())
    orbits = {"files": str(tmp_path / "day.sp3"), "built_in": True}
    methods = sweep.cite(results_of(model=MODEL, orbits=orbits).tree)["methods"]
    assert "The orbits are from day.sp3." in methods
