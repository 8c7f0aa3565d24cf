"""The sentences that open a page, and those that stand for figures."""

import html
import re

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.report import page
from sweep.report.explorer import panels
from sweep.results.figures.layout import ReportFigure

MODEL = {"signals": "G:L1", "sigma_code_m": 0.2}


@pytest.fixture
def text_of(tmp_path, monkeypatch):
    """A page's words. Each static figure is as many bytes as its name has letters."""
    monkeypatch.setattr(ReportFigure, "render", lambda entry, _: entry.name.encode())

    def write(store, **options):
        sweep.write_report(store, tmp_path / "x.html", **options)
        body = (tmp_path / "x.html").read_text(encoding="utf-8").partition("</nav>")[2]
        return html.unescape(re.sub("<[^>]*>", "", body.partition("<script")[0]))

    return write


def test_a_page_opens_with_the_sizes_and_gains_and_then_the_assumptions(small_store, text_of):
    text = text_of(small_store, alpha=0.05, power=0.5)
    assert text.split()[0] == "Findings"
    found = text[: text.index("Assumptions")]
    assert "catch it 50% of the time" in found
    assert "false alarm 5% of the time" in found
    curves = xr.open_zarr(small_store, group="code_outlier").sel(alpha=0.05).load()
    size_m = sweep.detectable_size(curves["af"], 0.5).median().item()
    assert f"code_outlier: {size_m:.3g} m for AF" in found
    inside = (curves["ar"] > 0.1) & (curves["ar"] < 0.9)
    gains = (curves["ar"] - curves["af"]).where(inside).mean("size_m")
    assert (
        f"{100 * gains.mean().item():.1f} percentage points, from {gains.count().item()} " in found
    )
    assert "The ambiguity-resolved test." in found


def test_reliability_gives_the_median_and_the_largest_bias(store_of, text_of):
    faults = {"code_outlier": {"satellite": "each"}}
    store = store_of(analysis="reliability", model=MODEL, faults=faults)
    sizes_m = xr.open_zarr(store, group="code_outlier")["mdb_m"].to_numpy()
    text = text_of(store)
    assert f"The median is {np.nanmedian(sizes_m):.3g} m with float" in text
    assert f"The largest with float ones is {np.nanmax(sizes_m):.3g} m." in text


def test_positioning_counts_the_cases_without_a_solution(store_of, text_of):
    text = text_of(store_of(analysis="positioning", model=MODEL | {"mask_deg": [10, 80]}))
    assert "There is a solution in 50.0% of the finished cases." in text
    assert "Without an answer, as with too few satellites: 6." in text


@pytest.mark.slow
def test_a_figure_with_nothing_to_show_is_a_sentence_but_can_still_be_saved(
    store_of, text_of, tmp_path
):
    store = store_of(model=MODEL, precision=0.03, faults={"code_outlier": {"sizes": [0, 0.001]}})
    text = text_of(store, figures=tmp_path)
    assert "code_outlier: Over 0.001 m for AF" in text
    assert "map code outlier: No size of code_outlier is detected with 80% power" in text
    assert (tmp_path / "map_code_outlier.pdf").exists()


@pytest.mark.slow
def test_a_page_names_the_figures_and_cells_that_it_has_no_room_for(
    small_store, text_of, monkeypatch
):
    assert "left out to keep" not in text_of(small_store)
    monkeypatch.setattr(page, "_FIGURE_BYTES", 4)
    monkeypatch.setattr(panels, "VALUE_BYTES", 1200)
    text = text_of(small_store)
    assert "power functions: It is left out to keep the page small." in text
    assert "sky: It is left out" not in text
    assert "the page plots 1 of the 2 places at" in text


def test_no_success_rate_is_given_as_certain(store_of, text_of):
    model = MODEL | {"signals": "G:L1+L2+L5"}
    store = store_of(analysis="success_rates", model=model, precision=0.03, times={"count": 1})
    assert xr.open_zarr(store, group="results").to_dataarray().max() == 1
    found = text_of(store).partition("The study has")[0]
    assert "to >99.99%" in found
    assert not re.search(r" (1|100(\.0+)?%)[ ,]", found)


@pytest.mark.slow
def test_the_findings_stay_if_the_chosen_model_has_no_result(store_of, text_of, caplog):
    models = {"open": MODEL, "blind": MODEL | {"mask_deg": 80}}
    store = store_of(models=models, detectors="af", faults={"code_outlier": {"sizes": [0, 20]}})
    text = text_of(store, model="blind")
    assert text.partition("Assumptions")[0] == text_of(store).partition("Assumptions")[0]
    assert "Sizes detected with 80% power" in text
    assert "No case of the chosen model or location has a result" in caplog.text
