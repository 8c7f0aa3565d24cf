"""Tables and figures follow from the kinds of result that an analysis declares."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from sweep.results.reading import Results
from sweep.results.tables import usual_table
from tests.api.pages import blocks
from tests.helpers import ROOT, run_here

MODEL = {"signals": "G:L1", "sigma_code_m": 0.2}


@pytest.fixture(scope="module")
def manuals(store_of, tmp_path_factory):
    """The store of the manual's example."""
    folder = tmp_path_factory.mktemp("module")
    (code,) = [text for name, _, text in blocks(ROOT / "docs/python.md") if name == "w_test.py"]
    (folder / "w_test.py").write_text(code)
    keys = {"analysis": "w_test:powers", "analysis_folder": str(folder)}
    return store_of(
        **keys, model={"signals": "G:L1"}, axes={"sigma_code_m": [0.15, 0.2, 0.25, 0.3]}
    )


@pytest.mark.slow
def test_the_manuals_analysis_gets_the_binned_table(manuals):
    stored = xr.open_datatree(manuals, engine="zarr")["results"]
    own = stored["w_test"]
    gains = (own - stored["af"]).where((own > 0.1) & (own < 0.9)).mean(["size_m", "alpha"])
    strong = stored["success_rate"] >= 0.9
    weak = (stored["success_rate"] >= 0.8) & ~strong
    table = sweep.power_difference_table(manuals, bins=2, success_range=(0.8, 1))
    assert table["curves"].tolist() == [weak.sum(), strong.sum()]
    expected = [gains.where(each).mean() for each in (weak, strong)]
    np.testing.assert_allclose(table["mean_power_difference"], expected)
    assert (table["mean_power_difference"] > 0).all()  # No test of a known fault beats the w-test.
    assert usual_table(Results(manuals)).__name__ == "power_difference_table"
    assert len(sweep.power_table(manuals)) == own.size


@pytest.mark.slow
def test_the_manuals_analysis_gets_the_report(manuals, tmp_path):
    figures = sweep.write_report(manuals, tmp_path / "x.html")
    assert {"sizes_against_key", "power_difference", "power_functions"} <= set(figures["name"])
    assert "w test median m" in (tmp_path / "x.html").read_text(encoding="utf-8")


def ramp(dims=("size_m", "alpha"), factor=1, kind="power"):
    def analysis(cell):
        power = (dims, factor * np.array([[0.0], [0.6], [1.0]]), {"kind": kind})
        return xr.Dataset({"mine": power}, {dims[0]: [0.0, 1.0, 2.0], dims[1]: [0.2]})

    return analysis


def study_with(analysis):
    keys = {"locations": [sweep.Location(52, 4.4)], "model": MODEL, "analysis": analysis}
    return sweep.load_study(keys)


@pytest.fixture
def store_with(tmp_path):
    def run(analysis):
        run_here(study_with(analysis), tmp_path / "x.zarr")
        return tmp_path / "x.zarr"

    return run


def test_a_power_function_alone_has_a_detectable_size_and_a_report(store_with, tmp_path):
    store = store_with(ramp())
    table = sweep.detectable_size_table(store)
    assert table[["mine_median_m", "alpha"]].to_numpy().tolist() == [pytest.approx([1.5, 0.2])]
    assert "power_functions" in set(sweep.write_report(store, tmp_path / "x.html")["name"])
    with pytest.raises(sweep.InputError, match="no AF"):
        sweep.power_difference_table(store, by="model")


def test_a_power_in_per_cent_is_refused(store_with):
    with pytest.raises(sweep.InputError, match="must be a fraction"):
        sweep.detectable_size_table(store_with(ramp(factor=100)))


def test_a_power_along_other_dimensions_is_only_summarised_and_says_so(store_with):
    store = store_with(ramp(dims=("size_m", "signal")))
    assert "cannot be read as power" in sweep.summary_table(store).attrs["notes"][0]
    with pytest.raises(sweep.InputError, match="needs the dimension alpha"):
        sweep.detectable_size_table(store)


def test_a_kind_that_a_function_cannot_declare_is_warned_of(store_with, caplog):
    store_with(ramp(kind="powr"))
    assert "'powr' of mine has no effect" in caplog.text


def test_a_store_is_read_the_same_by_its_kinds_alone_and_with_none(store_of):
    store = store_of(model=MODEL, faults={"code_outlier": {"sizes": "0:4:5"}}, precision=0.05)
    renamed = sweep.open_store(store)
    renamed.attrs["study"] = renamed.attrs["study"] | {"analysis": "other:name"}
    released = sweep.open_store(store)
    for array in released["code_outlier"].variables.values():
        array.attrs.pop("kind", None)
    assert "kind" not in released["code_outlier/ar"].attrs
    for tree in (renamed, released):
        pd.testing.assert_frame_equal(sweep.power_table(tree), sweep.power_table(store))
