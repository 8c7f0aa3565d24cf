"""`sweep noise`, and the study that takes its table."""

import io
import tomllib

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import sweep
from benchmarks.noisy_pair import LAWS, Truth, write_pair
from benchmarks.rinex_files import BASE_M
from sweep.results.figures.noise import draw_noise
from tests.helpers import run_here

BASE = ["--base-xyz", ",".join(map(str, BASE_M))]
STUDY = """
analysis = "positioning"

[times]
start = 2023-02-19T00:00:00

[locations]
sites = [{ name = "Delft", latitude_deg = 52.0, longitude_deg = 4.4 }]

[positioning]
max_epochs = 3
"""


def test_a_study_takes_the_output_as_it_is(cli, files, tmp_path):
    printed = cli("noise", *files, *BASE, "--plot", tmp_path / "fit.png")
    assert printed.status == 0
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "mine.toml").write_text(STUDY + printed.out)
    assert run_here(tmp_path / "mine.toml", tmp_path / "mine.zarr") == 1
    model = sweep.Model(**tomllib.loads(printed.out)["model"], mask_deg=10)
    sky = sweep.sky_at(sweep.Location(52.0, 4.4), "2023-02-19T00:00")
    tree = xr.open_datatree(tmp_path / "mine.zarr", engine="zarr")
    adop = float(sweep.positioning(sky, model, max_epochs=1)["adop"])
    assert tree["results/adop"].item() == pytest.approx(adop, rel=1e-5)


def test_the_model_has_the_covariance_of_the_simulated_double_differences(clean):
    """A factor of √2, or a sigma at another elevation, would show here."""
    model = sweep.Model(**tomllib.loads(clean.attrs["model"])["model"], epochs=2)
    elevations_deg = np.array([90.0, 60, 45, 30, 15])
    sky = pd.DataFrame(
        {"satellite": [f"G0{i}" for i in range(1, 6)], "elevation_deg": elevations_deg}
    )
    labelled = sweep.observation_model(sky.assign(azimuth_deg=[0, 10, 130, 250, 60]), model)
    growth = LAWS[Truth.law](elevations_deg)
    for index, sigma_m in enumerate(Truth.sigmas_m):
        own = labelled["signal"] == ("L1", "L2")[index // 2]
        own &= labelled["kind"] == ("code", "phase")[index % 2]
        covariance = labelled["Qyy"].values[np.ix_(own, own)]
        true_m = sigma_m * np.sqrt(2 * (growth[0] ** 2 + growth[1:] ** 2))
        np.testing.assert_allclose(np.sqrt(covariance.diagonal()[:4]), true_m, rtol=0.15)
        assert covariance[0, 4] / covariance[0, 0] == pytest.approx(0.6, abs=0.05)


def test_csv_has_the_functions_numbers_for_the_signals_asked_for(cli, files):
    options = ["--signals", "G:L2", "--elevation-law", "sine", "--mask", 15, "--interval", 60]
    table = pd.read_csv(io.StringIO(cli("noise", *files, *BASE, *options, "--format", "csv").out))
    noise = sweep.estimate_noise(
        *files, BASE_M, signals="G:L2", elevation_law="sine", mask_deg=15, interval_s=60
    )
    assert table[["signal", "kind"]].values.tolist() == [["G:L2", "code"], ["G:L2", "phase"]]
    assert set(table["elevation_law"]) == {"sine"}
    for name in ("sigma_m", "sigma_m_se", "time_correlation", "observations"):
        np.testing.assert_allclose(table[name], noise[name][0])


def test_without_a_model_the_status_is_1(cli, pair, tmp_path):
    rover, base = pair
    rover.values_m[:, rover.highest()[2:]] = np.nan
    printed = cli("noise", *write_pair(tmp_path, rover, base), *BASE)
    assert printed.status == 1
    assert "not determined" in printed.out
    assert tomllib.loads(printed.out) == {}
    assert "there is no [model] table" in printed.err


def test_bad_arguments_are_refused_before_any_work(cli, files):
    for arguments, message in [
        (files[:2], "give ROVER, BASE and a navigation file"),
        ([*files, "--plot", "fit.gif"], "a figure is written as .png"),
    ]:
        printed = cli("noise", *arguments, *BASE)
        assert (printed.status, printed.out) == (2, "")
        assert message in printed.err


def test_the_figure_shows_residuals_that_follow_the_true_noise(clean):
    figure = Figure()
    draw_noise(clean, figure)
    _, phase, lags, _ = figure.axes
    assert phase.get_ylabel() == "Sigma of the phase (mm)"
    for line in phase.lines[:2]:  # The residuals of L1, and then its fit.
        elevations_deg, sigmas_mm = line.get_data()
        ratios = np.asarray(sigmas_mm / (2 * LAWS[Truth.law](elevations_deg)))
        assert np.nanmedian(ratios) == pytest.approx(1, abs=0.15)
    seconds, correlations = lags.lines[0].get_data()
    np.testing.assert_allclose(correlations[:3], 0.6 ** (seconds[:3] / 30), atol=0.12)
