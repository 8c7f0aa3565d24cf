"""The page in a real browser. Expected values are read from the stores with xarray."""

import itertools
import json
import shutil

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.report.explorer import panels
from sweep.results.figures.layout import ReportFigure
from sweep.results.figures.style import DETECTOR_COLOURS
from sweep.results.formats import probability
from tests.report.browser import Browser

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium on the PATH"),
]

MARKUP = '</script><b>x</b><a href="y">%{x}</a><img src=z> &amp; $東$'
SITES = [
    {"name": "Delft", "latitude_deg": 52.0, "longitude_deg": 4.4},
    {"name": "Perth", "latitude_deg": -32.0, "longitude_deg": 115.9},
    {"name": MARKUP, "latitude_deg": 0.0, "longitude_deg": -70.0},
]
TIMES = ["2023-02-19 00:00:00", "2023-02-19 03:20:00", "2023-02-19 06:40:00"]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    opened = Browser(shutil.which("chromium"), tmp_path_factory.mktemp("profile"))
    yield opened
    opened.close()


def page_of(store, name="page.html", **options):
    """With blank static figures, which take most of the time and have tests of their own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            ReportFigure, "render", lambda *_: b'<svg xmlns="http://www.w3.org/2000/svg"/>'
        )
        sweep.write_report(store, store.with_name(name), **options)
    return store.with_name(name)


@pytest.fixture(scope="module")
def store(store_of):
    return store_of(
        description=MARKUP,
        alpha=[0.01, 0.05],
        precision=0.02,
        locations={"sites": SITES},
        axes={"mask_deg": [10, 20, 75]},
        models={
            "single": {"signals": "G:L1", "sigma_code_m": 0.2},
            MARKUP: {"signals": "G:L1 E:E1", "sigma_code_m": 0.3, "faults": ["troposphere"]},
        },
        faults={
            "troposphere": {"sizes": [0.3, 0.02, 0.05, 0.1]},
            "code_outlier": {"satellite": "each", "sizes": [1, 2, 4, 30]},
        },
    )


@pytest.fixture(scope="module")
def tree(store):
    return xr.open_datatree(store, engine="zarr")


@pytest.fixture(scope="module")
def page(store):
    return page_of(store)


def assert_curves_equal(browser, stored):
    traces = browser.traces("curves 0")
    stored = stored.to_dataset().sortby("size_m")
    assert list(traces) == ["AF", "AR", "AK"]
    for label, trace in traces.items():
        assert trace["x"] == stored["size_m"].to_numpy().tolist()
        assert trace["y"] == (100 * stored[label.lower()].astype(float)).to_numpy().tolist()
        assert trace["line"]["color"] == DETECTOR_COLOURS[label.lower()]


def test_each_menu_brings_the_stored_curves(browser, page, tree):
    browser.open(page)
    cell = {"model": "single", "location": "Delft", "time": TIMES[0], "mask_deg": 10, "alpha": 0.01}
    assert_curves_equal(browser, tree["troposphere"].sel(cell))
    for key, dim, label in [
        ("location", "location", "Perth"),
        ("time", "time", TIMES[2]),
        ("axis mask_deg", "mask_deg", 20),
        ("dim alpha", "alpha", 0.05),
        ("model", "model", MARKUP),
    ]:
        before = browser.traces("curves 0")
        browser.choose(key, str(label))
        cell[dim] = label
        assert browser.traces("curves 0") != before
        assert_curves_equal(browser, tree["troposphere"].sel(cell))

    browser.choose("fault", "code_outlier")  # Only the other model tries it.
    assert (browser.chosen("model"), browser.chosen("axis mask_deg")) == ("single", "20")
    curves = tree["code_outlier"].sel(cell | {"model": "single"})
    in_use = curves["af"].dropna("satellite")["satellite"].to_numpy().tolist()
    assert browser.texts('[data-key="dim satellite"] option') == in_use
    assert browser.texts('[data-key="sky"] .textpoint') == in_use
    browser.click("sky", 0, 2)
    assert_curves_equal(browser, curves.sel(satellite=in_use[2]))
    worst_m = sweep.detectable_size(curves["af"]).max().item()
    assert float(browser.texts("#readings .number")[0].split()[0]) == pytest.approx(worst_m, 1e-4)


def test_clicks_choose_a_place_and_a_time_and_hovering_gives_the_stored_values(browser, page, tree):
    browser.open(page)
    browser.choose("shown", "Number of satellites in use")
    cell = {"model": "single", "location": "Perth", "mask_deg": 10}
    count = tree["cells/satellite_count"].sel(cell)[0].item()
    assert browser.hover("map", 0, 1) == [f"Perth{count}"]
    browser.click("map", 0, 1)
    browser.click("times", 0, 1)
    assert browser.texts("#site") == [f"Perth, {TIMES[1]} GPS time"]
    curves = tree["troposphere"].sel(cell | {"time": TIMES[1], "alpha": 0.01})
    assert_curves_equal(browser, curves)

    shown = browser.hover("curves 0", 0, 1)
    point = curves.sel(size_m=0.05)
    assert f"AF: {100 * point['af'].item():.2f}%" in shown
    assert any(text.startswith(f"AR: {100 * point['ar'].item():.2f}% (s.e. ") for text in shown)
    name = browser.texts('[data-key="sky"] .textpoint')[0]
    sky = tree["skies"].sel(location="Perth", time=TIMES[1], satellite=name)
    angles = (
        f"azimuth {sky['azimuth_deg'].item():.1f}°, elevation {sky['elevation_deg'].item():.1f}°"
    )
    assert browser.hover("sky", 0, 0) == [f"{name}: {angles}"]


def test_names_stay_text_and_the_page_makes_no_request(browser, page):
    browser.open(page)
    browser.choose("shown", "Number of satellites in use")
    browser.choose("model", MARKUP)
    browser.click("map", 0, 2)
    assert browser.texts("#site")[0].startswith(MARKUP)
    assert any(MARKUP in text for text in browser.texts('[data-key="times"] figcaption'))
    assert browser.hover("map", 0, 2)[0].startswith(MARKUP)
    assert any("&amp; $東$" in text for text in browser.texts('[data-key="models"] .xtick'))
    assert browser.texts('img[src="z"], a[href="y"], svg a') == []
    assert "x" not in browser.texts("b")
    assert (browser.requests, browser.complaints) == ([page.as_uri()], [])

    spoilt = page.with_name("spoilt.html")  # Shows that an attempt would have been seen.
    text = page.read_text(encoding="utf-8").replace("</body>", '<img src="absent.png"></body>')
    spoilt.write_text(text, encoding="utf-8")
    browser.open(spoilt)
    assert "absent.png" in json.dumps(browser.complaints)


def test_a_phone_needs_no_sideways_scrolling_and_an_empty_plot_is_a_sentence(browser, page, tree):
    browser.open(page, width=360)
    assert browser.run("document.documentElement.scrollWidth") <= 360
    assert browser.texts("figure.empty") == []
    browser.choose("axis mask_deg", "75")
    reason = tree["cells/reason"].sel(model="single", location="Delft", mask_deg=75)[0].item()
    assert reason[1:] in browser.texts("#reason")[0]
    assert browser.texts('figure[data-key="curves 0"]')[0].endswith("there is no value.")
    assert browser.texts('figure[data-key="curves 0"] svg') == []


def test_the_script_prints_probabilities_as_tables_do(browser, page):
    browser.open(page)
    values = [0, 1e-300, 8e-6, 0.00099, 0.001, 0.028, 0.6, 0.9991, 0.99996, 1, 1.002]
    cases = list(itertools.product(values, [0, 1.5e-12, 0.0007, 0.02], [0, 3.01e-12, 9.91e-4, 0.5]))
    printed = browser.run(f"{json.dumps(cases)}.map((each) => probability(...each))")
    assert printed == [probability(*each) for each in cases]


def test_a_page_without_room_says_what_it_lacks_and_keeps_the_rest_right(
    browser, store, tree, monkeypatch
):
    monkeypatch.setattr(panels, "CURVE_BYTES", 70_000)
    browser.open(page_of(store, "thin.html", location="Perth"))
    (note,) = browser.texts(".left-out")
    assert "the curves of 1 of the 3 places at 2 of the 3 times" in note
    browser.choose("location", "Delft")
    assert "were left out" in browser.texts('figure[data-key="curves 0"]')[0]
    browser.run("document.querySelector('#here button').click()")
    browser.choose("time", f"{TIMES[1]} •")
    cell = {"model": "single", "location": "Perth", "time": TIMES[1], "mask_deg": 10, "alpha": 0.01}
    assert_curves_equal(browser, tree["troposphere"].sel(cell))


def test_risks_are_on_a_log_scale_and_levels_are_the_stored_ones(browser, store_of):
    store = store_of(
        analysis="integrity",
        times={"count": 1},
        model={"signals": "G:L1+L5", "sigma_code_m": 0.3},
        integrity={"vertical_limit_m": 3, "practices": ["af_float"]},
        faults={"troposphere": {"sizes": [0, 0.5, 1], "probability": 1e-4}},
    )
    cell = xr.open_datatree(store, engine="zarr").sel(location="Perth")
    browser.open(page_of(store, location="Perth"))
    risks = cell["troposphere/af_float"].to_numpy().ravel()
    assert browser.traces("curves 0")["AF float"]["y"] == np.maximum(risks, 1e-12).tolist()
    plot = """document.querySelector('[data-key="curves 0"] .plot')"""
    assert browser.run(f"{plot}.layout.yaxis.type") == "log"
    assert browser.texts("#readings .number") == [f"{cell['results/vpl_m'].item():.5g} m"]
    median_m = xr.open_zarr(store, group="results")["vpl_m"].to_numpy().mean()  # Of two.
    assert f"level is {median_m:.3g} m vertically" in browser.texts(".finding")[1]
