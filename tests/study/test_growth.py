import shutil

import pytest

import sweep
from sweep.store import creation
from tests.helpers import assert_same_bits, run_here
from tests.sky.samples import sp3

LARGER = {
    "times.count": 5,
    "locations.sites": [
        {"name": "Quito", "latitude_deg": 0, "longitude_deg": -78.5},
        {"name": "Perth", "latitude_deg": -32.0, "longitude_deg": 115.9},
        {"name": "Delft", "latitude_deg": 52.0, "longitude_deg": 4.4},
    ],
    "models.new": {"signals": "E:E1", "sigma_code_m": 0.2, "faults": ["ionosphere", "troposphere"]},
    "models.single.faults": ["code_outlier", "ionosphere"],
    "faults.troposphere": {"sizes": [0.05]},
}


def contents(store):
    files = (path for path in store.rglob("*") if path.is_file() and ".sweep" not in path.parts)
    return {path: path.read_bytes() for path in files}


def test_growth_computes_only_new_cells_and_gives_the_bits_of_a_fresh_run(
    small_study, store_copy, tmp_path
):
    larger = sweep.load_study(small_study, settings=LARGER)
    assert run_here(larger, store_copy) == 3 * 3 * 5 - 12
    run_here(larger, tmp_path / "fresh.zarr")
    assert_same_bits(store_copy, tmp_path / "fresh.zarr")
    assert sweep.diff(store_copy, tmp_path / "fresh.zarr").attrs["verdict"] == "same to the bit"
    assert sweep.verify(store_copy).attrs["verdict"] == "same to the bit"


@pytest.mark.slow
def test_growth_that_stops_at_any_file_loses_nothing(
    small_study, small_store, store_copy, monkeypatch
):
    larger, replace_file = sweep.load_study(small_study, settings=LARGER), creation.replace_file
    for stop_at in (
        "cells/location/c.0",
        "cells/status/zarr.json",
        "orbits/position_m/c.0.0.0",
        "copy.zarr/zarr.json",
    ):

        def failing(path, content, stop_at=stop_at):
            if str(path).endswith(stop_at):
                raise OSError(28, "No space left on device")
            replace_file(path, content)

        monkeypatch.setattr(creation, "replace_file", failing)
        with pytest.raises(sweep.SweepError, match="No space left"):
            run_here(larger, store_copy)
        assert_same_bits(store_copy, small_store)
        assert sweep.verify(store_copy, sample=0).attrs["verdict"] == "same to the bit"
    monkeypatch.undo()
    assert run_here(larger, store_copy) == 33


def test_a_smaller_study_or_a_relabelled_model_removes_and_computes_nothing(
    small_study, small_store, store_copy
):
    smaller = sweep.load_study(
        small_study, times=1, settings={"models.single.sigma_code_m": [0.25]}
    )
    assert run_here(smaller, store_copy) == 0
    assert_same_bits(store_copy, small_store)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"seed": 8}, "seed: 7 in the store, now 8"),
        ({"precision": 0.02}, "precision: 0.01"),
        ({"alpha": 0.01}, "alpha"),
        ({"faults.ionosphere.sizes": "0:0.06:14"}, "faults.ionosphere.sizes: 13 values"),
        ({"models.dual.epochs": 2}, "models.dual.epochs: 1"),
        ({"orbits.exclude": "G05"}, "orbits.exclude"),
        (
            {"locations.sites": [{"name": "Delft", "latitude_deg": 51, "longitude_deg": 4.4}]},
            "Delft.latitude_deg",
        ),
    ],
)
def test_a_change_to_stored_numbers_is_refused_and_named(small_study, store_copy, settings, named):
    before = contents(store_copy)
    with pytest.raises(sweep.InputError, match=named):
        run_here(sweep.load_study(small_study, settings=settings), store_copy)
    assert contents(store_copy) == before


@pytest.mark.slow
def test_orbit_files_may_be_added_but_not_changed_and_are_not_needed_later(small_study, tmp_path):
    names, folder, out = (
        [f"G{n:02d}" for n in range(1, 33)],
        tmp_path / "orbits",
        tmp_path / "x.zarr",
    )
    folder.mkdir()
    for name, text in {
        "a": sp3(names[:-1]),
        "b": sp3(names, first=24),
        "other": sp3(names[1:]),
    }.items():
        (folder / name).write_text(text)

    def study(count, *files):
        settings = {
            "times.start": "2024-03-01",
            "times.count": count,
            "faults.ionosphere.satellite": "each",
        }
        return sweep.load_study(
            small_study, orbits=[folder / name for name in files], settings=settings
        )

    assert run_here(study(2, "a"), out) == 8
    with pytest.raises(sweep.InputError, match="orbits: other satellite positions"):
        run_here(study(2, "other"), out)
    assert run_here(study(6, "a", "b"), out) == 16
    shutil.rmtree(folder)
    assert sweep.verify(out).attrs["verdict"] == "same to the bit"
    run_here(out, tmp_path / "again.zarr")
    assert_same_bits(out, tmp_path / "again.zarr")


@pytest.mark.parametrize("name", ["thesis.tex", "zarr.json"])
def test_a_folder_that_is_not_our_store_is_left_alone(small_study, tmp_path, name):
    (tmp_path / name).write_text("{}")
    for out in (tmp_path, tmp_path / name):
        with pytest.raises(sweep.InputError, match="not a gnss-sweep store"):
            run_here(small_study, out)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_study_warns_of_the_cells_that_joining_adds(small_study, store_copy, caplog):
    elsewhere = {"times.count": 4, "locations.sites": LARGER["locations.sites"][:1]}
    # Two models at Quito at four times are asked for. Delft and Perth get the fourth time too.
    run_here(sweep.load_study(small_study, settings=elsewhere), store_copy, tasks=0)
    assert "at least 4 cells beyond the 8" in caplog.text
