import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from tests.helpers import DATA, assert_same_bits, outside, run_here


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_any_number_of_workers_and_any_tiling_give_the_same_bits(
    small_study, small_store, tmp_path, workers
):
    study, calls = sweep.load_study(small_study, settings={"cells_per_task": 2 * workers}), []
    sweep.run(
        study, tmp_path / "out.zarr", workers=workers, progress=lambda *call: calls.append(call)
    )
    assert_same_bits(tmp_path / "out.zarr", small_store)
    assert (calls[0], calls[-1]) == ((0, 12), (12, 12))


def test_a_cell_alone_gives_the_bits_that_it_has_in_a_grid(small_store):
    sky = sweep.sky_at(sweep.Location(-32.0, 115.9), "2023-02-19T01:30")
    alone = sweep.power_functions(
        sky,
        sweep.Model("G:L1+L5", 0.5),
        sweep.Fault("ionosphere"),
        "0:0.06:13",
        alpha=[0.01, 0.05],
        precision=0.01,
        seed=7,
    )
    stored = sweep.open_store(small_store)["ionosphere"].sel(
        model="dual", location="Perth", time="2023-02-19T01:30"
    )
    np.testing.assert_array_equal(stored["ar"], alone.ar.astype("float32"))
    assert stored["faulted_satellite"] == min(name for name in sky.satellite if name[0] == "G")


def test_xarray_opens_a_store_by_itself_with_labels_and_no_warning(small_store):
    script = f"""
import sys, xarray
tree = xarray.open_datatree({str(small_store)!r}, engine="zarr").load()
assert "sweep" not in sys.modules
assert tree["code_outlier"].model.values.tolist() == ["single"]
assert str(tree["cells"].time.values[1]).startswith("2023-02-19T01:30")
assert tree["ionosphere"].ar.latitude_deg.values.tolist() == [52, -32]
for node in tree.subtree:
    for name, each in node.variables.items():
        assert each.attrs["long_name"] and (each.attrs | each.encoding)["units"], name
"""
    subprocess.run([sys.executable, "-W", "error", "-c", script], check=True)


@pytest.mark.slow
def test_a_script_needs_no_main_guard(small_study, tmp_path):
    script = f"""import sweep
tree = sweep.run({str(small_study)!r}, "x.zarr", workers=1)
print(tree["cells"].status.min().item())
"""
    (tmp_path / "script.py").write_text(script)
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, timeout=200
    )
    assert (done.stdout, done.stderr) == ("1\n", "")


def test_cells_and_curves_without_a_result_are_marked_and_counted(small_study, tmp_path):
    settings = {"models.single.mask_deg": 70, "faults.ionosphere.satellite": "G02"}
    run_here(sweep.load_study(small_study, settings=settings), tmp_path / "x.zarr")
    status = sweep.status(tmp_path / "x.zarr")
    assert status.attrs["complete"]
    assert status[status["reason"].str.startswith("too few satellites")]["cells"].sum() == 6
    hidden = int(
        (
            ~(
                sweep.open_store(tmp_path / "x.zarr")["skies"].elevation_deg.sel(satellite="G02")
                >= 10
            )
        ).sum()
    )
    assert 0 < hidden == status[status["reason"].str.contains("G02 is not")]["cells"].sum()
    notes = " ".join(sweep.power_difference_table(tmp_path / "x.zarr").attrs["notes"])
    assert "6 of 12 cells are not applicable" in notes
    assert f"Cells without a curve of ionosphere, {hidden} of dual: G02 is not" in notes


def test_plan_predicts_the_tasks_and_files(small_study, small_store):
    plan = sweep.plan(small_study).iloc[0]
    files = [
        path for path in small_store.rglob("*") if path.is_file() and ".sweep" not in path.parts
    ]
    assert (plan["cells"], plan["tasks"], plan["files"]) == (12, 2, len(files))
    assert plan["store_mb"] == pytest.approx(
        sum(path.stat().st_size for path in files) / 1e6, rel=0.3
    )


def test_distributions_match_the_powers_and_table_1(tmp_path):
    settings = {"distributions.samples": 100_000}
    run_here(sweep.load_study("yin2025_distributions", settings=settings), tmp_path / "x.zarr")
    tree = sweep.open_store(tmp_path / "x.zarr")
    fault = tree["code_outlier"].to_dataset().squeeze().sel(alpha=0.05)
    critical = tree["cells"].critical_value.sel(model="one_epoch", alpha=0.05).item()
    below = np.interp(critical, fault.statistic + 0.2, 0.4 * fault.ar_density.cumsum())
    assert 1 - below == pytest.approx(fault.ar.item(), abs=0.01)
    null = tree["null"].to_dataset().sel(model="one_epoch").squeeze()
    means = [
        0.4 * float((null[f"{name}_density"] * null["statistic"]).sum()) for name in ("af", "ak")
    ]
    assert means == pytest.approx([3, 9], abs=0.02)
    table = sweep.paper_table(tmp_path / "x.zarr", 1).query("detector == 'af'")
    np.testing.assert_allclose(table["ours"], table["paper"], atol=0.01)


def test_the_store_of_format_1_opens_whole(tmp_path):
    store = DATA / "format_1.zarr"
    assert xr.open_datatree(store, engine="zarr").load().attrs["format_version"] == 1
    assert sweep.status(store).attrs["complete"]
    assert sweep.verify(store).attrs["verdict"] != "different"
    assert sweep.power_difference_table(store, by="fault")["curves"].tolist() == [2]
    run_here(store, tmp_path / "again.zarr")
    assert sweep.diff(store, tmp_path / "again.zarr").attrs["verdict"] != "different"


@pytest.mark.slow
def test_the_full_experiment_matches_the_reference_and_table_4(cli, tmp_path):
    orbits, out = (
        outside("data/orbits/COD0MGXFIN_20230500000_01D_05M_ORB.SP3.gz"),
        tmp_path / "x.zarr",
    )
    assert cli("run", "yin2025", "--orbits", orbits, "--out", out).status == 0
    ours = pd.read_csv(io.StringIO(cli("table", out, "--format", "csv").out))
    both = pd.read_csv(outside("reference/binned.csv")).merge(ours, on=["fault", "success_low"])
    both = both[both["curves_used_x"] >= 100]
    assert len(both) == 29
    np.testing.assert_allclose(
        both["mean_power_difference_y"], both["mean_power_difference_x"], atol=0.02
    )
    paper = sweep.paper_table(out)
    assert (paper["ours"] - paper["paper"]).abs().mean() < 0.03
    sweep.write_report(out, tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 10e6
