import re

import numpy as np
import pytest
from matplotlib import colormaps, dates, pyplot
from matplotlib.colors import Normalize

import sweep

ONE = {"mask_deg": 5, "sigma_code_m": 0.2}


def title(ax):
    return " ".join(ax.get_title("left").split())


def test_a_map_colours_each_place_by_its_median_over_time(tree, stored):
    ax = sweep.plot_result(tree, "adop", select=ONE)
    medians = np.median(stored["cells/adop"].sel(ONE)[0], axis=1)
    dots = ax.collections[0]
    np.testing.assert_array_equal(dots.get_offsets(), [[4.4, 52], [116, -32]])
    np.testing.assert_allclose(dots.get_facecolors(), colormaps["viridis"](Normalize()(medians)))
    bar = ax.figure.axes[-1]
    assert bar.get_xlim() == pytest.approx(sorted(medians))
    assert bar.get_xlabel() == "Ambiguity dilution of precision (cycle)"
    assert title(ax) == "mask 5°; sigma code 0.2 m Median over 3 times."


def test_a_series_that_reaches_midnight_is_not_dated_by_the_next_day(tree):
    ax = sweep.plot_result(tree, "adop", "time", select=ONE)
    for end, offset in (("2023-02-19T20:00", "2023-Feb-19"), ("2023-02-20T00:10", "2023")):
        ax.set_xlim(np.datetime64("2023-02-19T00:00"), np.datetime64(end))
        ax.figure.draw_without_rendering()
        assert ax.xaxis.get_offset_text().get_text() == offset


def test_a_series_has_each_detector_in_its_colour(tree, stored):
    chosen = ONE | {"location": "=Delft, $1$", "size_m": 1.5}
    ax = sweep.plot_result(tree, "code_outlier", "time", select=chosen)
    colours = {line.get_label(): line.get_color() for line in ax.lines}
    assert colours == {"AF": "#0072B2", "AK": "#D55E00", "AR": "#009E73"}
    for line in ax.lines:
        expected = stored["code_outlier"][line.get_label().lower()].sel(chosen).squeeze()
        np.testing.assert_array_equal(line.get_ydata(), expected)
        np.testing.assert_array_equal(line.get_xdata(), dates.date2num(expected["time"]))
    assert r"=Delft, \$1\$" in title(ax)
    assert "over" not in title(ax)


@pytest.mark.parametrize(
    ("how", "word"),
    [("median", "Median"), ("mean", "Mean"), ("min", "Smallest"), ("max", "Largest")],
)
def test_an_axis_is_sorted_and_what_is_left_out_is_told(tree, stored, how, word):
    ax = sweep.plot_result(tree, "satellite_count", "mask_deg", reduce=how)
    assert [line.get_label() for line in ax.lines] == ["sigma code 0.1 m", "sigma code 0.2 m"]
    counts = stored["cells/satellite_count"].to_numpy()[0, ..., 1]
    expected = [getattr(np, how)(counts[..., i]) for i in (1, 0)]
    np.testing.assert_allclose(ax.lines[1].get_xydata().T, [[5, 15, 60], [*expected, np.nan]])
    told = f"{word} over 2 locations and 3 times. Left out, of 36 cells: 12 not applicable."
    assert title(ax) == told


def test_by_keeps_the_locations_apart(tree, stored):
    ax = sweep.plot_result(tree, "adop", "time", select=ONE, by="location")
    drawn = [line.get_ydata() for line in ax.lines]
    np.testing.assert_array_equal(drawn, stored["cells/adop"].sel(ONE)[0])


def test_infinite_values_count_in_a_median_and_are_marked(tree):
    tree["cells/adop"][0, :, :, :2] = np.array([1, 2, np.inf])[:, None, None]
    tree["cells/adop"][0, :, 1, 0] = np.inf
    ax = sweep.plot_result(tree, "adop", "mask_deg", select={"sigma_code_m": 0.1})
    line, triangles = ax.lines
    np.testing.assert_array_equal(line.get_ydata(), [2, np.nan, np.nan])
    assert list(triangles.get_xdata()) == [15]
    assert "infinite" in title(ax)


def test_a_cell_with_no_solution_is_unavailable(tree):
    tree["cells/available"] = (tree["cells/adop"] * 0 + 1).assign_attrs(kind="availability")
    ax = sweep.plot_result(tree, "available", "mask_deg", select={"sigma_code_m": 0.1})
    assert list(ax.lines[0].get_ydata()) == [1, 1, 0]
    assert re.search("Mean over .* count as unavailable: 6", title(ax))


def test_risks_of_zero_are_counted_beside_a_logarithmic_axis(tree):
    tree["code_outlier/ar"].attrs["kind"] = "risk"
    tree["code_outlier/ar"][..., :2] = 0
    ax = sweep.plot_result(tree, "ar", "size_m", select=ONE)
    assert ax.get_yscale() == "log"
    assert "not drawn: 2" in title(ax)


@pytest.mark.parametrize(("against", "width_mm"), [("location", None), ("size_m", 174)])
def test_a_saved_figure_has_the_width_and_nothing_is_cut_off(tree, tmp_path, against, width_mm):
    results, power = ("ar", 0.5) if against == "location" else ("code_outlier", None)
    out = tmp_path / "x.pdf"
    figure = sweep.plot_result(
        tree, results, against, select=ONE, power=power, out=out, width_mm=width_mm
    ).figure
    points = re.search(rb"MediaBox \[ 0 0 ([\d.]+)", out.read_bytes())[1]
    assert float(points) / 72 * 25.4 == pytest.approx(width_mm or 84)
    assert b"/Type3" not in out.read_bytes()
    figure.draw_without_rendering()
    assert all(figure.bbox_inches.contains(*xy) for xy in figure.get_tightbbox().corners())
    assert not pyplot.get_fignums()


def test_a_store_of_map_grid_is_drawn_on_the_axes_given(mapped):
    ax = pyplot.subplots(1, 2)[1][1]
    assert sweep.plot_result(mapped, "twice", "a", ax=ax) is ax
    np.testing.assert_array_equal(
        [line.get_ydata() for line in ax.lines], [[2, 4, 6], [2, 4, np.nan]]
    )
    assert "1 failed" in title(ax)


def test_satellites_out_of_view_are_no_gap(released):
    store = sweep.open_store(released / "reliability.zarr")
    ax = sweep.plot_result(store, "code_outlier/mdb_m", "model", reduce="max")
    expected = np.nanmax(store["code_outlier/mdb_m"].to_numpy().reshape(6, -1), axis=1)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), expected)
    assert title(ax) == "code outlier; one; alpha 0.001 Largest over the satellites in use."
    ax = sweep.plot_result(store, "code_outlier/mdb_m", "satellite")
    used = store["code_outlier/mdb_m"].dropna("satellite", how="all")["satellite"]
    assert [tick.get_text() for tick in ax.get_xticklabels()] == list(used.values)


def test_a_reduction_of_nothing_warns(tree, caplog):
    sweep.plot_result(tree, "adop", "time", select=ONE | {"location": "Pérth"}, reduce="max")
    assert "reduce has no effect" in caplog.text


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"select": {}}, "a map shows one mask_deg. Select it from 15, 5, 60"),
        ({"results": "code_outlier"}, "a map shows one result"),
        ({"results": "ar", "against": "time", "select": {}}, "66 lines"),
        ({"results": ["adop", "success_rate"]}, "differ in their units"),
        ({"results": "faulted_satellite"}, "no number"),
        ({"against": "mask"}, "Did you mean mask_deg"),
        ({"by": "location"}, "cannot have lines by it"),
        ({"select": {"mask_deg": 60}}, "no selected cell has a value. .*satellite"),
        ({"reduce": "sum"}, "Choose from median"),
        ({"width_mm": 3.3}, "width_mm is 3.3"),
        ({"out": "x.doc"}, "must end in"),
    ],
)
def test_a_mistake_is_named_before_a_figure_opens(tree, given, words):
    with pytest.raises(sweep.InputError, match=words):
        sweep.plot_result(tree, **{"results": "adop", "select": ONE} | given)
    assert not pyplot.get_fignums()
