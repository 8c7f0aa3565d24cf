import json
import shutil

import numpy as np
import pytest

import sweep
from sweep.store import audit, provenance
from sweep.store.block import Block
from sweep.store.creation import set_runs
from sweep.store.layout import Status
from sweep.store.reading import Store
from tests.helpers import assert_same_bits, run_here


def flip_a_byte(path):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def delete(path):
    path.unlink()


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def swap(path):
    other = max(path.parent.glob("c.*"))
    contents = path.read_bytes(), other.read_bytes()
    other.write_bytes(contents[0])
    path.write_bytes(contents[1])


def lose_folder(path):
    shutil.rmtree(path.parent)


def record_run(store, outcome, **fields):
    provenance.start_record(Store(store), "run", "test", 12)
    provenance.update_record(store, "run", outcome=outcome, **fields)


def counts(store):
    cells = sweep.status(store).groupby("status")["cells"].sum()
    return cells[cells > 0].to_dict()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "harm"),
    [
        *(("ionosphere/ar/c.0.0.0.0.0", harm) for harm in (flip_a_byte, delete, cut, swap)),
        ("ionosphere/ar/c.0.1.0.0.0", lose_folder),
        *(("cells/status/c.0.1.0", harm) for harm in (flip_a_byte, delete, lose_folder)),
        *(("cells/checksum/c.0.0.0", harm) for harm in (cut, delete, swap)),
        ("cells/reason/c.0.0.0", lambda path: path.write_bytes(b"junk")),
        *(("skies/azimuth_deg/c.0.0.0", harm) for harm in (delete, swap)),
        *(("cells/location/c.0", harm) for harm in (flip_a_byte, delete)),
        ("ionosphere/model/c.0", delete),
        ("ionosphere/size_m/c.0", delete),
        ("orbits/position_m/c.0.0.0", cut),
        *(("ionosphere/ar/zarr.json", harm) for harm in (delete, cut)),
        *(("cells/zarr.json", harm) for harm in (delete, lose_folder)),
        *(("zarr.json", harm) for harm in (delete, cut)),
    ],
)
def test_damage_is_reported_and_a_run_mends_it(
    cli, small_study, small_store, store_copy, file, harm
):
    harm(store_copy / file)
    found = cli("status", store_copy)
    assert found.status == 1
    assert "is damaged" in found.out + found.err
    assert "sweep run" in found.out + found.err
    assert "is complete" not in found.out
    run_here(small_study, store_copy)
    assert sweep.status(store_copy).attrs["complete"]
    assert_same_bits(store_copy, small_store)


def test_every_reader_names_the_cells_of_a_lost_chunk(
    cli, small_study, small_store, store_copy, tmp_path
):
    delete(store_copy / "code_outlier/af/c.0.1.0.0.0")
    named = r"3 of 12 cells .*\(single, Perth, 2023-02-19T00:00:00\).*sweep run"
    for command in (
        ["status"],
        ["table"],
        ["table", "--of", "summary"],
        ["table", "--of", "power"],
        ["table", "--of", "detectable_size"],
        ["verify"],
        ["diff", small_store],
        ["diff", store_copy],
        ["report", "--out", tmp_path / "page.html"],
    ):
        found = cli(*command, store_copy)
        assert found.status == 1
        assert "(single, Perth, 2023-02-19T03:00:00)" in found.out + found.err
    for reader in (sweep.paper_table, sweep.plot_curve_differences):
        with pytest.raises(sweep.SweepError, match=named):
            reader(store_copy)
    with pytest.warns(UserWarning, match=named):
        sweep.open_store(store_copy)
    damaged = sweep.status(store_copy).attrs["damaged"]
    assert [(each["model"], each["location"]) for each in damaged] == [("single", "Perth")] * 3
    assert counts(store_copy) == {"done": 9, "damaged": 3}
    assert run_here(small_study, store_copy) == 3


def test_a_table_names_an_array_that_cannot_be_read(store_copy):
    flip_a_byte(next((store_copy / "ionosphere/ar").glob("c.*")))
    with pytest.raises(sweep.SweepError, match=r"ionosphere/ar is damaged.* 6 of 12 cells"):
        sweep.power_difference_table(store_copy)


def test_labels_that_keep_a_store_from_opening_are_our_error(store_copy):
    cut(store_copy / "cells/time/c.0")
    with pytest.warns(UserWarning, match="damaged"), pytest.raises(sweep.SweepError, match="time"):
        sweep.open_store(store_copy)


@pytest.mark.parametrize(
    ("outcome", "fields", "lost", "expected"),
    [
        ("complete", {}, "*/*/c.0.1.0*", "damaged"),
        ("incomplete", {}, "*/*/c.0.1.0*", "damaged"),
        ("complete", {"grid": [2, 1, 3]}, "*/*/c.0.1.0*", "pending"),
        ("started", {}, "cells/status/c.0.1.0", "pending"),
        ("incomplete", {"elements": []}, "cells/status/c.0.1.0", "pending"),
        ("started", {}, "ionosphere/ar/c.0.1.0*", "damaged"),
    ],
)
def test_a_lost_tile_is_told_from_one_that_a_run_never_finished(
    store_copy, outcome, fields, lost, expected
):
    record_run(store_copy, outcome, **fields)
    for chunk in store_copy.glob(lost):
        chunk.unlink()
    assert counts(store_copy) == {"done": 6, expected: 6}


def test_a_corrupt_status_is_damage_even_after_a_run_that_was_cut_short(store_copy):
    record_run(store_copy, "stopped")
    flip_a_byte(store_copy / "cells/status/c.0.1.0")
    assert counts(store_copy) == {"done": 6, "damaged": 6}


def test_the_reason_of_a_failed_cell_and_an_analysis_own_labels_are_checked_and_mended(
    small_study, tmp_path
):
    def analyse(cell):
        return {"n": np.array([7, 7 // (cell.model.sigma_code_m < 0.3)])}

    out = tmp_path / "x.zarr"
    study = sweep.load_study(small_study, analysis=analyse)
    run_here(study, out)
    delete(min((out / "cells/reason").glob("c.*")))
    assert counts(out)["damaged"] == 3
    cut(out / "results/n_0/c.0")
    run_here(study, out)
    assert counts(out) == {"done": 6, "failed": 6}
    assert sweep.summary_table(out)["mean"].tolist() == [7, 7]


def test_of_the_first_releases_runs_only_the_last_is_known_to_have_had_the_whole_grid(store_copy):
    for chunk in store_copy.glob("*/*/c.0.1.0*"):
        chunk.unlink()
    set_runs(store_copy, [{"outcome": "complete"}])
    assert counts(store_copy) == {"done": 6, "damaged": 6}
    set_runs(store_copy, [{"outcome": "complete"}, {"outcome": "stopped"}])
    assert counts(store_copy) == {"done": 6, "pending": 6}


def test_a_checksum_covers_the_last_value_before_the_blanks(store_copy):
    store = Store(store_copy)
    block = Block(store, store.tiles[0])
    curve = block.values["ionosphere/af"][0, 0, 0]
    curve[-1, -1] = np.nan
    values = {k: v.copy() for k, v in block.cell((0, 0, 0)) if k in store.cell_arrays}
    block.set_cell((0, 0, 0), Status.DONE, "", values)
    assert block.intact().all()
    curve[-1, -2] += 0.25
    assert np.argwhere(~block.intact()).tolist() == [[0, 0, 0]]


def test_a_task_writes_the_status_last(small_study, tmp_path):
    out = tmp_path / "x.zarr"
    run_here(small_study, out, tasks=0)
    (out / "ionosphere/ar/c.0.0.0.0.0/in the way").mkdir(parents=True)
    with pytest.raises(sweep.SweepError):
        run_here(small_study, out, tasks=1)
    assert not list(out.glob("cells/status/c.*"))


def test_a_root_is_not_put_back_from_a_spare_of_a_smaller_store(cli, small_study, store_copy):
    spare = (store_copy / ".sweep/root.json").read_bytes()
    run_here(sweep.load_study(small_study, settings={"times.count": 4}), store_copy)
    (store_copy / ".sweep/root.json").write_bytes(spare)
    delete(store_copy / "zarr.json")
    for command in (["status"], ["run", small_study, "--out"]):
        found = cli(*command, store_copy)
        assert (found.status, "into another store" in found.err) == (1, True)


def test_a_root_without_its_arrays_is_put_back(small_study, small_store, store_copy):
    root = json.loads((store_copy / "zarr.json").read_text())
    del root["consolidated_metadata"]
    (store_copy / "zarr.json").write_text(json.dumps(root))
    with pytest.raises(sweep.SweepError, match="is lost or corrupt"):
        sweep.status(store_copy)
    assert run_here(small_study, store_copy) == 0
    assert_same_bits(store_copy, small_store)


@pytest.mark.slow
def test_a_command_checks_a_store_once(cli, small_study, store_copy, tmp_path):
    for command in (
        ["status"],
        ["table"],
        ["report", "--out", tmp_path / "page.html"],
        ["run", small_study, "--out"],
    ):
        audit.damage_of.cache_clear()
        assert cli(*command, store_copy).status == 0
        assert audit.damage_of.cache_info().misses == 1


def test_a_report_refuses_a_solution_that_has_lost_a_chunk(cli, tmp_path):
    sky = sweep.sky_at(sweep.Location(52, 4.4), "2023-02-19")
    solution = sweep.simulate_baseline(sky, sweep.Model("G:L1+L2", 0.3), sweep.Drive(epochs=3))
    sweep.write_solution(solution, tmp_path / "x.zarr")
    delete(tmp_path / "x.zarr/x_m/c/0")
    found = cli("report", tmp_path / "x.zarr", "--out", tmp_path / "page.html")
    assert (found.status, "is damaged: x_m is lost" in found.err) == (1, True)
