"""A sky that lacks satellites says so, and so does a setting that has no effect."""

import json
import logging

import numpy as np
import pandas as pd
import pytest

import sweep
from benchmarks.rinex_files import BASE_M, navigation, positions_m, write
from tests.helpers import SMALL_STUDY, run_here
from tests.sky.samples import HEALTH, changed, file_of, moment, plain_record, record, sp3, yuma

DELFT = sweep.Location(52, 4.4)
MIDNIGHT = "2024-03-03T00:00"
LOWEST, *_, HIGHEST = (1 + np.argsort(positions_m(0) @ BASE_M)).tolist()
WALKER = sweep.Walker(24, 3, 1, 56, 23_222)


@pytest.fixture
def warnings(caplog):
    return lambda: [each.getMessage() for each in caplog.records if each.levelno >= logging.WARNING]


@pytest.fixture
def sky(tmp_path):
    def sky(lines, time=MIDNIGHT, **options):
        orbits = sweep.read_orbits(write(tmp_path / "orbits", lines))
        return sweep.sky_at(DELFT, time, orbits, **options)

    return sky


def all_but(number, *others):
    return file_of(*(record(k) for k in range(1, 31) if k != number), *others)


def test_a_whole_constellation_gives_no_note(sky, caplog):
    assert sky(navigation()).attrs["notes"] == []
    assert sky(file_of(*map(record, range(1, 29))), exclude="G01,G02").attrs["notes"] == []
    assert sweep.sky_at(DELFT, "2023-02-19").attrs["notes"] == []
    assert not caplog.messages


def test_a_short_log_or_a_small_sp3_file_gives_a_warning(sky, warnings):
    notes = sky(file_of(*map(record, range(1, 28)))).attrs["notes"]
    assert notes == warnings()
    assert "only 27 of the 28 or more GPS satellites" in notes[0]
    (note,) = sky([sp3()], "2024-03-01T01:00").attrs["notes"]
    assert "2 of the 28 or more GPS" in note
    assert "1 of the 20 or more Galileo" in note


def test_a_sky_keeps_the_notes_of_its_orbits_and_logs_them_no_second_time(sky, warnings):
    (note,) = sky(all_but(LOWEST, record(LOWEST)[:5])).attrs["notes"]
    assert "line 235" in note
    assert warnings() == [note]


def test_a_constellation_is_judged_by_its_size_at_the_time(sky):
    text = sp3([f"G{k:02d}" for k in range(1, 25)], epochs=4).replace("2024", "1997")
    assert sky([text], "1997-03-01").attrs["notes"] == []


def test_a_satellite_with_a_stale_record_is_named_only_if_it_is_in_view(sky, warnings):
    assert sky(all_but(LOWEST, record(LOWEST, 9))).attrs["notes"] == []
    stale = all_but(HIGHEST, record(HIGHEST, 9))
    assert sky(stale, exclude=[f"G{HIGHEST}"]).attrs["notes"] == []
    assert sky(stale, mask_deg=89.9).attrs["notes"] == []
    assert sky(stale).attrs["notes"] == warnings()
    assert f"lacks G{HIGHEST:02d}: in view" in warnings()[0]


def test_unhealthy_and_unplaced_satellites_are_noted_without_a_warning(sky, warnings):
    sick = [changed(record(k), HEALTH, 63) for k in (1, 2, 3)]
    table = sky(file_of(*sick, record(1, 2), *map(record, range(4, 31))), exclude="G03")
    assert table.attrs["notes"] == ["Left out, as unhealthy at this time: G01, G02."]
    assert sky(all_but(1, sick[0], record(1, 2)), "2024-03-03T01:01").attrs["notes"] == []

    def gap(name, km, epoch):
        return plain_record(name, km * ((name, epoch) != ("G05", 1)), epoch)

    table = sky([sp3([f"G{k:02d}" for k in range(1, 31)], 4, gap)], "2024-03-01T00:15")
    assert table.attrs["notes"] == ["Left out, with no position at this time: G05."]
    assert not warnings()


def test_an_almanac_does_not_bring_back_an_unhealthy_satellite(tmp_path):
    log = write(tmp_path / "nav", file_of(changed(record(1), HEALTH, 63), record(2)))
    orbits = sweep.read_orbits([log, write(tmp_path / "alm", [yuma()])])
    placed = np.isfinite(orbits.positions_m(np.append(moment(0), moment(9 * 3600)))[:, :, 0])
    assert placed.tolist() == [[False, True, True], [True, True, True]]


def test_the_command_says_each_note_once(tmp_path, cli):
    path = write(tmp_path / "nav", file_of(record(HIGHEST), record(LOWEST)[:5]))
    result = cli("sky", "--at", "52,4.4", "--time", MIDNIGHT, "--orbits", path)
    assert result.err.count("warning: ") == 2
    assert len(result.out.splitlines()) == 3


def test_a_store_keeps_the_notes_beside_the_files_that_they_are_about(tmp_path, warnings):
    (tmp_path / "s.toml").write_text(SMALL_STUDY)
    (tmp_path / "sites.csv").write_bytes("name,lat,lon\nZürich,47,8".encode("cp1252"))
    path = write(tmp_path / "nav", file_of(*map(record, range(1, 27)), record(27)[:5]))
    for start in (MIDNIGHT, "2024-03-03T01:00"):
        study = sweep.load_study(
            tmp_path / "s.toml",
            orbits=path,
            locations=tmp_path / "sites.csv",
            times=1,
            settings={"times.start": start},
        )
        run_here(study, tmp_path / "x.zarr", tasks=0)
    inputs = json.loads((tmp_path / "x.zarr/zarr.json").read_text())["attributes"]["inputs"]
    notes = {entry["name"]: entry.get("notes", "").splitlines() for entry in inputs}
    assert len(warnings()) == 7
    assert "also computes at least 2 cells" in warnings()[6]  # The first run left them unfinished.
    code_page, blemish, partial, *_ = sorted(warnings()[:3], key=lambda w: ("Zür" not in w, w))
    assert notes == {
        "nav": [blemish, partial, warnings()[5]],
        "s.toml": [],
        "sites.csv": [code_page],
    }


def test_a_study_hears_only_of_the_systems_that_it_tracks(tmp_path, warnings):
    (tmp_path / "s.toml").write_text(SMALL_STUDY.replace("2023-02-19", "2024-03-01"))
    path = write(tmp_path / "sp3", [sp3(["E31", *(f"G{k:02d}" for k in range(1, 31))])])
    sweep.load_study(tmp_path / "s.toml", orbits=path)
    assert not warnings()
    sweep.load_study(tmp_path / "s.toml", orbits=path, settings={"orbits.exclude": "G32"})
    assert warnings() == ["Excluding G32 has no effect: the orbits have no such satellite."]


def test_one_name_excludes_that_satellite_and_an_idle_one_is_named(warnings):
    first, *others = sweep.sky_at(DELFT, "2023-02-19")["satellite"]
    assert list(sweep.sky_at(DELFT, "2023-02-19", exclude=first)["satellite"]) == others
    sweep.sky_at(DELFT, "2023-02-19", exclude=["C05", first])
    assert warnings() == ["Excluding C05 has no effect: the orbits have no such satellite."]


def test_built_in_and_extrapolate_are_named_where_they_do_nothing(tmp_path, warnings):
    sweep.read_orbits(walker=WALKER, built_in=True, extrapolate=True)
    assert not warnings()
    notes = [
        *sweep.read_orbits(write(tmp_path / "nav", navigation()), built_in=True).notes,
        *sweep.read_orbits(walker=WALKER, extrapolate=True).notes,
    ]
    assert [note.partition(" has no effect")[0] for note in notes] == ["built_in", "extrapolate"]
    assert warnings() == notes


@pytest.mark.parametrize("way", ["file", "table", "study with a file", "study"])
def test_a_sky_that_looks_like_radians_gives_one_warning(tmp_path, warnings, way):
    table = pd.DataFrame(
        {
            "satellite": [f"G0{k}" for k in range(1, 7)],
            "azimuth_deg": np.linspace(0, 6, 6),
            "elevation_deg": np.linspace(0.2, 1.57, 6),
        }
    )
    table.to_csv(tmp_path / "sky.csv", index=False)
    if way.startswith("study"):
        (tmp_path / "s.toml").write_text(
            'alpha = 0.01\n[skies]\na = "sky.csv"\n[model]\nsignals = "G:L1"\nsigma_code_m = 0.3\n'
            '[faults]\ncode_outlier = { sizes = "0:6:7" }'
        )
        inline = {"skies.a": table.to_dict("records")} if way == "study" else {}
        inputs = sweep.load_study(tmp_path / "s.toml", settings=inline).inputs
        assert "radians" in inputs[-1]["notes"]
    else:
        table = sweep.read_sky(tmp_path / "sky.csv") if way == "file" else table
        sweep.model_matrices(table, sweep.Model("G:L1", 0.3))
    assert len(warnings()) == 1
    assert "radians" in warnings()[0]


def test_a_study_is_warned_of_its_later_times_and_locations(tmp_path, warnings):
    (tmp_path / "s.toml").write_text(SMALL_STUDY.replace("2023-02-19", "2024-03-03"))
    stale = write(tmp_path / "nav", all_but(LOWEST, record(LOWEST, 20)))
    sweep.load_study(tmp_path / "s.toml", orbits=stale, times=1)
    assert f"lacks G{LOWEST:02d}" in warnings()[0]  # Perth sees what Delft does not.
    everyone = [f"G{k:02d}" for k in range(1, 31)]
    days = [write(tmp_path / "1", [sp3(everyone, 4)]), write(tmp_path / "2", [sp3(first=4)])]
    sweep.load_study(tmp_path / "s.toml", orbits=days, settings={"times.start": "2024-03-01"})
    assert "only 2 of the 28 or more GPS satellites at 2024-03-01T01:30" in warnings()[1]
