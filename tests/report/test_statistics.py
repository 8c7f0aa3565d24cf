import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
from tests.helpers import run_here

COLUMNS = ["values", "mean", "standard_deviation", "minimum", "maximum", "infinite"]


def analyse(cell):
    """Far from 0, so that a careless variance loses its digits. One sky in three has no answer."""
    if cell.seed % 3 == 0:
        raise sweep.NotApplicableError("no answer")
    values = 1e8 + cell.rng.normal(size=(2, 3, 4))
    values[0, 0] = [np.nan, np.inf, -np.inf, values[0, 0, 3]]
    values[1, 1] = np.inf
    values[1, 2] = np.nan
    return {
        "x": xr.DataArray(values, {"side": ["b", "a"], "level": [3, 1, 2], "seed": range(4)}),
        "seven": 7,
        "wide": (("few", "many"), np.arange(2.0)[:, None] + np.zeros(101)),
        "narrow": (("few", "fewer"), np.zeros((2, 100))),
    }


@pytest.fixture(scope="module")
def store(small_study, tmp_path_factory):
    out = tmp_path_factory.mktemp("statistics") / "x.zarr"
    settings = {"cells_per_task": 2, "times.count": 4}
    run_here(sweep.load_study(small_study, settings=settings, analysis=analyse), out)
    return out


def by_pandas(values):
    finite = values[np.isfinite(values)]
    statistics = finite.agg(["count", "mean", "std", "min", "max"])
    return pd.Series([*statistics, np.isinf(values).sum()], COLUMNS)


@pytest.mark.parametrize("by", [["model"], ["location", "model"]])
def test_statistics_gathered_by_tile_are_those_of_pandas_on_the_whole(store, by):
    values = xr.open_zarr(store, group="results", consolidated=False)["x"].to_series().dropna()
    keys = [*by, "side", "level"]
    expected = values.groupby(keys).apply(by_pandas).unstack()
    table = sweep.summary_table(store, by=by).query("variable == 'x'").set_index(keys)
    assert len(table) == len(expected)
    table = table.loc[expected.index, COLUMNS]
    np.testing.assert_allclose(table, expected, rtol=0, atol=1e-6)


def test_cells_without_an_answer_are_left_out_and_counted(store):
    done = int((sweep.open_store(store)["cells"].status == 1).sum())
    table = sweep.summary_table(store, by="fault")
    row = table.query("variable == 'seven'")[COLUMNS].to_numpy().tolist()
    assert 0 < done < 16
    assert row == [[done, 7, 0, 7, 7, 0]]
    assert f"{16 - done} of 16 cells are not applicable" in table.attrs["notes"][0]
    assert list(table.columns[-6:]) == COLUMNS


def test_the_longest_dimension_is_pooled_beyond_200_rows(store):
    table = sweep.summary_table(store, by="fault")
    assert table.query("variable == 'wide'")["mean"].tolist() == [0, 1]
    assert len(table.query("variable == 'narrow'")) == 200


def test_one_value_has_no_spread_and_each_satellite_counts_once(small_study, tmp_path):
    def analyse(cell):
        return {"one": 2.5, "each": xr.DataArray([1.0, 3.0], {"satellite": ["G01", "G02"]})}

    run_here(sweep.load_study(small_study, times=1, analysis=analyse), tmp_path / "x.zarr")
    table = sweep.summary_table(tmp_path / "x.zarr", by=["model", "location"])
    rows = table.groupby("variable")[COLUMNS].first().to_numpy()
    np.testing.assert_allclose(rows, [[2, 2, np.sqrt(2), 1, 3, 0], [1, 2.5, np.nan, 2.5, 2.5, 0]])
