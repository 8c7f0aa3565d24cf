"""A grid of any named axes, cut into tiles along any of them."""

import json
from math import inf

import numpy as np
import pytest
import xarray as xr
from distributed import LocalCluster
from hypothesis import given
from hypothesis import strategies as st

import sweep
from sweep.store.layout import tile_lengths, tiles
from sweep.store.reading import Store
from tests.helpers import QUIET, assert_same_bits, run_here

BASE = {
    "precision": 0.02,
    "times": {"step_minutes": 90, "count": 2},
    "locations": [sweep.Location(52, 4.4), sweep.Location(-32, 115.9)],
    "models": {
        "single": {"signals": "G:L1"},
        "dual": {"signals": "G:L1+L5", "faults": ["ionosphere"]},
        "both": {"signals": "G:L1 E:E1"},
    },
    "faults": {"code_outlier": {"sizes": [2, 4]}, "ionosphere": {"sizes": [0.03]}},
}
AXES = {"sigma_code_m": [0.2, 0.15], "mask_deg": [5, 15, 10]}


def study(axes=AXES, **keys):
    return sweep.load_study(BASE | {"axes": axes} | keys)


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    path = tmp_path_factory.mktemp("axes") / "x.zarr"
    run_here(study(), path)
    return path


def test_each_key_is_a_dimension_with_its_values_as_coordinates(swept):
    tree = xr.open_datatree(swept, engine="zarr")
    assert tree.attrs["format_version"] == 3
    assert tree["ionosphere/ar"].dims == ("model", "location", "time", *AXES, "alpha", "size_m")
    assert tree["cells/mask_deg"].values.tolist() == [5, 15, 10]
    assert tree["cells/sigma_code_m"].units == "m"
    assert tree["skies/azimuth_deg"].dims == ("location", "time", "satellite")
    assert sweep.plan(study()).loc[0, ["cells", "mask_deg_values"]].tolist() == [72, 3]


def test_a_cell_on_an_axis_has_the_bits_of_that_cell_alone(swept, tmp_path):
    point = {"sigma_code_m": 0.15, "mask_deg": 15}
    run_here(study({}, model=point), tmp_path / "alone.zarr")
    alone, on_axes = (sweep.open_store(path) for path in (tmp_path / "alone.zarr", swept))
    assert alone.attrs["format_version"] == 3
    for group in ("cells", "code_outlier", "ionosphere"):
        for name, array in alone[group].data_vars.items():
            if name != "checksum":  # It covers the cell's labels, and the axes add some.
                np.testing.assert_array_equal(on_axes[group][name].sel(point), array)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["two workers", "a running cluster"])
def test_where_the_axes_are_computed_changes_no_bit(swept, tmp_path, backend):
    out = tmp_path / "x.zarr"
    if backend == "two workers":
        sweep.run(study(cells_per_task=7), out, workers=2)
    else:
        with LocalCluster(n_workers=1, threads_per_worker=2, **QUIET) as cluster:
            sweep.run(study(cells_per_task=7), out, cluster=cluster.scheduler_address)
    assert_same_bits(swept, out)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [1, 2, 7])
def test_the_cut_into_tasks_changes_no_bit(swept, tmp_path, cells):
    run_here(study(cells_per_task=cells), tmp_path / "x.zarr")
    assert max(np.prod(tile.shape) for tile in Store(tmp_path / "x.zarr").tiles) <= 1.5 * cells
    assert_same_bits(swept, tmp_path / "x.zarr")
    for pair in ([swept, tmp_path / "x.zarr"], [tmp_path / "x.zarr", swept]):
        table = sweep.diff(*pair).set_index("array")
        assert table.attrs["verdict"] == "same to the bit"
        assert table["cells"][["code_outlier/ar", "ionosphere/ar"]].tolist() == [48, 72]
    assert sweep.verify(tmp_path / "x.zarr", sample=8).attrs["verdict"] == "same to the bit"


def test_many_models_under_one_sky_are_many_tasks(tmp_path):
    keys = {
        "locations": [sweep.Location(52, 4.4)],
        "times": {},
        "analysis": lambda cell: {"x": 1.0},
    }
    model = {"signals": "G:L1", "sigma_code_m": np.linspace(0.1, 1, 1000)}
    assert sweep.plan(keys | {"model": model})["tasks"].item() > 10


def test_models_cut_into_tasks_give_the_same_tables(tmp_path):
    for cells in (1, 100):
        run_here(
            study({}, model={"sigma_code_m": 0.2}, cells_per_task=cells), tmp_path / str(cells)
        )
    for table in (sweep.power_difference_table, sweep.summary_table):
        cut, whole = (table(tmp_path / name, by="model") for name in ("1", "100"))
        np.testing.assert_allclose(*(each.select_dtypes("number") for each in (cut, whole)))


@pytest.mark.slow
@pytest.mark.parametrize("cells", [1, 2, 4, 100])
def test_a_store_grows_along_every_axis_and_computes_only_what_is_new(swept, tmp_path, cells):
    out = tmp_path / "x.zarr"
    small = {"mask_deg": [10], "sigma_code_m": [0.15]}
    models = {name: BASE["models"][name] for name in ("single", "dual")}
    assert run_here(study(small, models=models, times={}, cells_per_task=cells), out) == 4
    assert run_here(study(), out, tasks=1) + run_here(study(), out) == 68
    assert sweep.diff(swept, out).attrs["verdict"] == "same to the bit"
    assert sweep.diff(out, swept).attrs["verdict"] == "same to the bit"
    assert run_here(study(small), out) == run_here(out, out) == 0


def test_growth_that_would_put_two_tasks_into_one_chunk_is_refused(tmp_path):
    def models(count):
        return {str(i): {"signals": "G:L1", "sigma_code_m": 0.1 + i / 100} for i in range(count)}

    run_here(study({}, models=models(4), cells_per_task=2), tmp_path / "x.zarr", tasks=0)
    more = models(6)
    more["4"]["faults"] = ["ionosphere"]
    with pytest.raises(sweep.InputError, match="with results in code_outlier cannot come after"):
        run_here(study({}, models=more), tmp_path / "x.zarr")


def test_other_axes_are_refused_and_make_stores_different(swept, tmp_path):
    other = study({"sigma_code_m": [0.2]})
    with pytest.raises(sweep.InputError, match="axes: sigma_code_m, mask_deg in the store"):
        run_here(other, swept)
    run_here(other, tmp_path / "x.zarr")
    assert sweep.diff(swept, tmp_path / "x.zarr").attrs["verdict"] == "different"


def test_damage_is_named_by_all_axes_and_mended(swept, tmp_path):
    out = tmp_path / "x.zarr"
    run_here(study(cells_per_task=1), out)
    (out / "code_outlier/af/c.1.1.0.1.2.0.0").unlink()
    (note,) = sweep.status(out).attrs["notes"]
    assert "(both, 32S 115.9E, 2023-02-19T00:00:00, sigma_code_m=0.15, mask_deg=10.0)" in note
    (out / "skies/azimuth_deg/c.0.0.0").unlink()
    assert run_here(study(), out) == 1  # The cells of the lost sky pass once it is put back.
    assert_same_bits(swept, out)


def test_text_whole_numbers_and_infinity_make_axes(tmp_path):
    axes = {"signals": ["g:l1+l2", "G:L1+L2 C:B1I+B3I"], "epochs": [1, 2]}
    axes |= {"sigma_ionosphere_m": [0, inf], "interval_s": 30}
    keys = {"analysis": "reliability", "faults": {"code_outlier": {"satellite": "first"}}}
    keys |= {"locations": [sweep.Location(30, 114)], "model": {"sigma_code_m": 0.3}}
    run_here(sweep.load_study(keys | {"axes": axes}), tmp_path / "x.zarr")
    json.loads((tmp_path / "x.zarr/zarr.json").read_text(), parse_constant=pytest.fail)
    stored = sweep.open_store(tmp_path / "x.zarr")["code_outlier/mdb_m"]
    point = {
        "signals": "G:L1+L2 C:B1I+B3I",
        "epochs": 2,
        "sigma_ionosphere_m": inf,
        "interval_s": 30,
    }
    sky = sweep.sky_at(keys["locations"][0], "2023-02-19", systems="GC", epochs=2, interval_s=30)
    model = sweep.Model(sigma_code_m=0.3, **point)
    alone = sweep.minimal_detectable_biases(sky, model, sweep.Fault("code_outlier"))
    assert stored.sel(point).item() == pytest.approx(alone["mdb_m"].item())
    assert run_here(tmp_path / "x.zarr", tmp_path / "x.zarr") == 0


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        ({"sigma_code": [0.2]}, "Did you mean sigma_code_m"),
        ({"sigma_code_m": []}, "one value or more"),
        ({"sigma_code_m": [1, 1.0]}, "each once"),
        ({"sigma_code_m": [0.2, -1]}, "axes.sigma_code_m: sigma_code_m is -1"),
        ({"sigma_code_m": [0.2, "a"]}, "must be a number"),
        ({"sigma_code_m": 0.2, "ionosphere_time_s": [inf, 60]}, "on the axes: .* needs interval_s"),
    ],
)
def test_a_bad_axis_is_refused_by_name(axes, words):
    with pytest.raises(sweep.InputError, match=words):
        study(axes)


def test_a_key_that_an_axis_replaces_is_named(caplog):
    study(model={"mask_deg": 20})
    assert caplog.messages == ["mask_deg of a model has no effect: axes.mask_deg takes its place."]


@given(st.lists(st.integers(1, 9), min_size=1, max_size=4), st.floats(0.1, 500))
def test_tiles_cover_each_cell_once(grid, cells):
    covered = np.zeros(grid, dtype=int)
    for tile in tiles(grid, tile_lengths(grid, cells, 8)):
        covered[tile.slices] += 1
    assert (covered == 1).all()
