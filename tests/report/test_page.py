import base64
import json
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

import sweep
from tests.helpers import named_sky, run_here

NAME = r"<script>alert(1)</script> $\oops{ 東京 $"


@pytest.fixture(scope="module")
def page(small_study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    settings = {
        "description": NAME,
        "locations.sites": [
            {"name": NAME, "latitude_deg": 35, "longitude_deg": 139},
            {"name": "=cmd", "latitude_deg": 0, "longitude_deg": 0},
        ],
        "models": {name: {"signals": "G:L1", "sigma_code_m": 0.2} for name in (NAME, "b")},
        "times.count": 5,
    }
    run_here(sweep.load_study(small_study, settings=settings), folder / "x.zarr")
    sweep.write_report(folder / "x.zarr", folder / "report.html")
    return folder / "report.html"


def test_names_stay_text_in_the_page_and_in_its_figures(page):
    html = page.read_text()
    assert "<script>alert" not in html
    assert "&lt;script&gt;alert(1)" in html
    images = [base64.b64decode(each) for each in re.findall(r'base64,([^"]+)"', html)]
    assert len(images) == 6
    assert sum(NAME in "".join(ElementTree.fromstring(image).itertext()) for image in images) == 4


@pytest.mark.slow
def test_figures_are_exported_in_three_formats(cli, small_store, tmp_path):
    result = cli(
        "report",
        small_store,
        "--out",
        tmp_path / "r.html",
        "--figures",
        tmp_path,
        "--model",
        "dual",
    )
    assert str(tmp_path / "r.html") in result.out
    for suffix, start in (("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")):
        assert (tmp_path / f"power_functions.{suffix}").read_bytes().startswith(start)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("workflow", "settings", "expected"),
    [
        ("yin2025_distributions", {"distributions.samples": 1000}, "null_distributions"),
        ("yin2025_single_frequency", {}, "distance_to_integer"),
        (
            "yin2025_multidimensional",
            {"faults.code_4d": {"kind": "code_outlier", "satellite": "each", "sizes": [1, 2]}},
            "contours",
        ),
    ],
)
def test_each_kind_of_study_gets_its_own_figures(tmp_path, workflow, settings, expected):
    run_here(sweep.load_study(workflow, precision=0.03, settings=settings), tmp_path / "x.zarr")
    assert expected in list(sweep.write_report(tmp_path / "x.zarr", tmp_path / "r.html")["name"])


def test_a_store_with_no_result_still_has_a_report(small_study, tmp_path):
    run_here(small_study, tmp_path / "x.zarr", tasks=0)
    sweep.write_report(tmp_path / "x.zarr", tmp_path / "r.html")
    assert "The store is unfinished" in (tmp_path / "r.html").read_text()


def test_plot_functions_draw_the_data_on_the_axes_given(small_store):
    figure, tree = Figure(), sweep.open_store(small_store)
    curves = tree["ionosphere"].to_dataset().isel(model=0, location=0, time=0)
    lines = {
        line.get_label(): line
        for line in sweep.plot_power(curves.isel(alpha=0), figure.add_subplot()).lines
    }
    np.testing.assert_allclose(lines["AR"].get_ydata(), 100 * curves.ar[0])
    with pytest.raises(sweep.InputError, match=r"Choose with \.sel"):
        sweep.plot_power(curves, figure.add_subplot())
    assert (
        len(
            sweep.plot_sky(
                named_sky("dual_frequency"), figure.add_subplot(projection="polar")
            ).lines
        )
        == 9
    )
    dots = sweep.plot_map(
        tree["cells"].success_rate.mean(["model", "time"]), figure.add_subplot()
    ).collections[0]
    np.testing.assert_allclose(dots.get_offsets(), [[4.4, 52], [115.9, -32]])
    assert (
        len(
            sweep.plot_curve_differences(small_store, figure.add_subplot())
            .collections[0]
            .get_offsets()
        )
        > 10
    )


def test_the_page_holds_the_licences_of_the_works_that_it_embeds(page):
    html = page.read_text()
    assert "Permission is hereby granted, free of charge" in html
    assert "GNU LESSER GENERAL PUBLIC LICENSE" in html
    assert "GNU GENERAL PUBLIC LICENSE" in html


@pytest.mark.parametrize("value", [27.0, 0.0, -3.0])
@pytest.mark.parametrize("has_limits", [False, True])
def test_a_map_of_one_value_agrees_with_its_colour_bar_and_leaves_nan_blank(value, has_limits):
    places = {"latitude_deg": ("location", [52, -32]), "longitude_deg": ("location", [4, 116])}
    values = xr.DataArray([value, np.nan], places, ["location"], "gain")
    figure = Figure()
    ax = sweep.plot_map(values, figure.add_subplot(), limits=(value, value) if has_limits else None)
    low, high = figure.axes[-1].get_xlim()
    known, missing = ax.collections[0].get_facecolors()
    on_the_bar = colormaps["viridis"]((value - low) / (high - low))
    np.testing.assert_allclose(known, on_the_bar, atol=0.01)  # One of 256 steps.
    assert missing[3] == 0


def test_a_saved_solution_that_lists_an_array_of_pickles_is_not_read(tmp_path):
    solution = xr.Dataset({"x_m": ("time", [1.0]), "status": ("time", [1])}, {"time": [0]})
    sweep.write_solution(solution, tmp_path / "x.zarr")
    path = tmp_path / "x.zarr/zarr.json"
    root = json.loads(path.read_text())
    pickled = {"zarr_format": 2, "shape": [1], "chunks": [1], "dtype": "<f8", "fill_value": 0}
    pickled |= {"order": "C", "filters": None, "compressor": {"id": "pickle"}}
    root["consolidated_metadata"]["metadata"]["extra"] = pickled
    path.write_text(json.dumps(root))
    with pytest.raises(sweep.InputError, match="may hold pickles"):
        sweep.write_report(tmp_path / "x.zarr", tmp_path / "page.html")
    assert not (tmp_path / "page.html").exists()
