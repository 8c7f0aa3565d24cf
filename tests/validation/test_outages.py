"""Epochs with too few satellites, and skies that were cut above the model's mask."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

import sweep
from tests.helpers import run_here
from tests.model.second_route import SecondRoute

DELFT, TIME = sweep.Location(52, 4.4), "2023-02-19T04:00"
SERIES = sweep.sky_at(DELFT, TIME, systems="G", epochs=14, interval_s=30, mask_deg=20)
MODEL = sweep.Model("G:L1", 0.25, interval_s=30)


def with_outage(epochs, left):
    """Only so many satellites are left in these epochs, which count from 1."""
    kept = SERIES["satellite"].isin(SERIES["satellite"][:left])
    return SERIES[kept | ~SERIES["elapsed_s"].isin([30 * (k - 1) for k in epochs])]


def first_fix_after(epoch):
    """Of a receiver that is switched on after this epoch."""
    later = SERIES.assign(elapsed_s=SERIES["elapsed_s"] - 30 * epoch).query("elapsed_s >= 0")
    first = epoch + sweep.positioning(later, MODEL)["epochs_to_first_fix"]
    assert epoch + 2 < first < inf
    return first


@pytest.mark.parametrize("left", [0, 1, 2, 3])
@pytest.mark.parametrize("epochs", [[1], [1, 2], [2], [2, 3, 5]])
def test_the_first_fix_comes_no_later_than_after_a_restart(epochs, left):
    ours = sweep.positioning(with_outage(epochs, left), MODEL)
    expected = first_fix_after(epochs[-1])
    assert epochs[-1] < ours["epochs_to_first_fix"] <= expected
    if left < 2:  # No ambiguity outlasts the outage, so the earlier epochs cannot help.
        assert ours["epochs_to_first_fix"] == expected
    assert f"in use in epoch {', '.join(map(str, epochs))}." in " ".join(ours.attrs["notes"])


@pytest.mark.parametrize("left", [0, 2, 3])
def test_the_precision_after_an_outage_agrees_with_the_undifferenced_model(left):
    sky = with_outage([2], left)
    ours = sweep.positioning(sky, replace(MODEL, epochs=4), max_epochs=1)
    other = SecondRoute(sky, "G:L1", 0.25, epochs=4, interval_s=30)
    np.testing.assert_allclose(ours.filter(like="float_"), other.position_sigmas(False), rtol=1e-6)
    np.testing.assert_allclose(ours["adop"], other.adop(), rtol=1e-6)


def test_a_refusal_names_the_epoch_that_has_too_few_satellites():
    with pytest.raises(sweep.NotApplicableError, match="in epoch 2 of 4: epoch 2 has 3 usable"):
        sweep.minimal_detectable_biases(with_outage([2], 3), replace(MODEL, epochs=4), "cycle_slip")
    with pytest.raises(sweep.NotApplicableError, match="too few satellites: 3"):
        sweep.positioning(with_outage(range(1, 15), 3), MODEL)


def test_a_cell_that_starts_in_an_outage_has_a_first_fix_but_is_not_available(tmp_path):
    skies = {"open": SERIES, "late": with_outage([1], 1)}
    study = sweep.load_study({"analysis": "positioning", "skies": skies, "model": MODEL})
    run_here(study, tmp_path / "s.zarr")
    late = sweep.open_store(tmp_path / "s.zarr")["results"].to_dataset().sel(location="late")
    assert late["epochs_to_first_fix"].item() == first_fix_after(1)
    assert (late["float_up_m"].item(), late["success_rate"].item()) == (inf, 0)
    assert sweep.positioning_table(tmp_path / "s.zarr")["available"].tolist() == [0.5]


@pytest.mark.parametrize(
    "use",
    [
        sweep.positioning,
        sweep.observation_model,
        lambda sky, model: sweep.minimal_detectable_biases(sky, model, "code_outlier"),
        lambda sky, model: sweep.simulate_baseline(
            sky, model, sweep.Drive(epochs=2), settings=sweep.RtkSettings(mask_deg=model.mask_deg)
        ),
        lambda sky, model: sweep.load_study(
            {"analysis": "positioning", "skies": {"one": sky}, "model": model}
        ),
    ],
)
def test_a_mask_below_that_of_the_sky_gives_a_warning(use, caplog):
    model = sweep.Model("G:L1+L2", 0.3, mask_deg=12)
    use(sweep.sky_at(DELFT, TIME, mask_deg=12), model)
    assert "mask_deg" not in caplog.text
    use(sweep.sky_at(DELFT, TIME, mask_deg=13), model)
    assert "cut at 13°, so mask_deg = 12 cannot act" in caplog.text


def test_a_sky_file_that_seems_cut_above_the_mask_gives_a_warning(cli, tmp_path):
    place = ("--at", "52,4.4", "--time", TIME)
    model = ("--signals", "G:L1+L2 E:E1", "--sigma-code", 0.3, "--mask", 5, "--format", "csv")
    direct = cli("positioning", *place, *model)
    for mask, is_cut in ((10, True), (5, False)):
        (tmp_path / "sky.csv").write_text(cli("sky", *place, "--mask", mask, "--format", "csv").out)
        result = cli("positioning", "--sky", tmp_path / "sky.csv", *model)
        assert ("mask_deg = 5 has no effect" in result.err) == is_cut
        assert (result.out != direct.out) == is_cut


def test_a_simulation_says_when_one_of_its_two_masks_overrules_the_other(caplog):
    study = {"analysis": "rtk_simulation", "locations": DELFT}
    sweep.load_study(study | {"model": sweep.Model("G:L1", 0.3, mask_deg=5)})
    assert "model's mask_deg = 5 cannot act" in caplog.text
    lower = {"rtk_simulation": {"filter": {"mask_deg": 5}}}
    sweep.load_study(study | lower | {"model": sweep.Model("G:L1", 0.3, mask_deg=10)})
    assert "filter's mask_deg = 5 cannot act" in caplog.text
