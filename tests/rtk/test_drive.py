"""The simulated drive is what `Drive` says, and a study scores it as its labels say."""

import numpy as np
import pymap3d
import pytest
import xarray as xr

import sweep
from sweep.analyses.rtk_simulation import computation
from sweep.rtk import simulator
from tests.helpers import named_sky, run_here
from tests.rtk.scene import WAVELENGTHS_M

SKY = named_sky("dual_frequency")
MODEL = sweep.Model("G:L1+L2", 0.2)


def observed(**drive):
    """The epochs that the filter would be given, for a rover that stands still."""
    epochs = []
    solve = simulator.solve

    def keep(given, *others):
        epochs.extend(given)
        return solve(
            epochs[:1] + [epochs[0].where(np.zeros(18, dtype=bool))] * (len(epochs) - 1), *others
        )

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simulator, "solve", keep)
        solution = sweep.simulate_baseline(SKY, MODEL, sweep.Drive(speed_m_s=0, **drive))
    return epochs, solution.true_slips.values


def stacked(epochs, name):
    return np.array([getattr(epoch, name) for epoch in epochs])


def scores(**columns):
    variables = {name: ("time", values) for name, values in columns.items()}
    solved = xr.Dataset(variables, {"satellite": ["G01"], "row": [0]})
    return dict(zip(computation._SCORES, computation._score(solved), strict=True))


def test_the_rover_drives_a_figure_of_eight_at_the_given_pace():
    drive = sweep.Drive(epochs=9, interval_s=5, speed_m_s=30 * np.pi)  # An eighth of it per epoch.
    solution = sweep.simulate_baseline(SKY, MODEL, drive, sweep.RtkSettings(mode="single_epoch"))
    assert (np.diff(solution.time) == np.timedelta64(5, "s")).all()
    east, north = (
        solution[f"{axis}_m"] - solution[f"error_{axis}_m"] for axis in ("east", "north")
    )
    side = 600 / np.sqrt(2)
    assert east.values - 720 == pytest.approx(
        [0, side, 600, side, 0, -side, -600, -side, 0], abs=1e-6
    )
    assert north.values == pytest.approx([0, 300, 0, -300, 0, 300, 0, -300, 0], abs=1e-6)
    for axis in ("east", "north", "up"):
        assert (abs(solution[f"error_{axis}_m"]) < 4 * solution[f"sigma_{axis}_m"]).all()


def test_the_satellites_stand_where_the_sky_says():
    epoch = observed(epochs=2)[0][0]
    place = pymap3d.ecef2geodetic(*simulator.BASE_M)
    azimuths, elevations, _ = pymap3d.ecef2aer(*epoch.satellites_m.T, *place)
    sky = SKY.set_index("satellite").loc[[name for name, _ in epoch.channels]]
    assert azimuths == pytest.approx(sky["azimuth_deg"].values, abs=1e-5)
    assert elevations == pytest.approx(sky["elevation_deg"].values, abs=1e-5)
    signals = [("L1", "L2").index(signal) for _, signal in epoch.channels]
    assert epoch.wavelengths_m == pytest.approx(WAVELENGTHS_M[signals])


@pytest.mark.parametrize(("name", "sigma_m"), [("phase_m", 0.002), ("code_m", 0.2)])
def test_the_noise_is_wangs_equation_9(name, sigma_m):
    epochs = observed(epochs=1000)[0]
    elevations = SKY.set_index("satellite")["elevation_deg"][[s for s, _ in epochs[0].channels]]
    variances = 2 * sigma_m**2 * (1 + 1 / np.sin(np.radians(elevations.values)) ** 2)
    values = stacked(epochs, name)
    measured = np.var(values[:, 1:] - values[:, :1], axis=0)
    # Four standard deviations of a variance from 1000 values.
    assert measured == pytest.approx(variances[1:] + variances[0], rel=4 * np.sqrt(2 / 1000))


def test_the_noises_of_code_and_phase_are_independent():
    epochs = observed(epochs=400)[0]
    phase, code = (np.diff(stacked(epochs, name))[:, 0] for name in ("phase_m", "code_m"))
    assert abs(np.corrcoef(phase, code)[0, 1]) < 4 / np.sqrt(400)


def test_slips_have_the_given_size_and_times_and_last():
    clean = observed(epochs=16)[0]
    epochs, truth = observed(epochs=16, slip_cycles=-1.5, slip_every=5)
    cycles = (stacked(epochs, "phase_m") - stacked(clean, "phase_m")) / epochs[0].wavelengths_m
    jumps = np.diff(cycles, axis=0, prepend=0).round(5)
    times, channels = np.nonzero(jumps)
    assert times.tolist() == np.flatnonzero(truth != "").tolist() == [5, 10, 15]
    assert jumps[times, channels].tolist() == [-1.5] * 3
    assert truth[times].tolist() == [epochs[0].channels[i][0] for i in channels]


def test_an_outage_loses_all_signals_and_their_lock_and_hides_no_slip():
    epochs, truth = observed(
        epochs=25, outage_every=10, outage_epochs=2, slip_cycles=1, slip_every=2
    )
    assert [k for k, epoch in enumerate(epochs) if not epoch.channels] == [10, 11, 20, 21]
    assert [k for k, epoch in enumerate(epochs) if epoch.lost_lock.any()] == [12, 22]
    assert np.flatnonzero(truth != "").tolist() == [2, 4, 6, 8, 14, 16, 18, 24]
    before, after = (epochs[k].phase_m - epochs[k].code_m for k in (9, 12))
    assert np.std(after - before) > 10


def test_outliers_are_wangs_table_2():
    """Bursts of 3 to 14 epochs on one channel, each value from N(|N(0, 5²)|, severity²)."""
    clean, mild, severe = (
        observed(epochs=2000, outlier_every=20, outlier_cycles=each)[0] for each in (0, 1, 11)
    )
    phase, code, wider = (
        ((stacked(epochs, name) - stacked(clean, name)) / clean[0].wavelengths_m).round(5)
        for epochs, name in [(mild, "phase_m"), (mild, "code_m"), (severe, "code_m")]
    )
    np.testing.assert_allclose(phase, code, atol=1e-4)
    hit = (code != 0).reshape(100, 20, -1)
    assert hit.any(axis=1).sum(axis=1).tolist() == [0] + [1] * 99
    lengths = hit[1:].sum(axis=(1, 2))
    assert (lengths.min(), lengths.max()) == (3, 14)
    # Both within four standard deviations, for about 840 values.
    assert code[code != 0].mean() == pytest.approx(5 * np.sqrt(2 / np.pi), abs=0.45)
    assert (wider - code)[code != 0].std() == pytest.approx(10, abs=1)


def test_three_satellites_give_no_drive():
    with pytest.raises(sweep.NotApplicableError, match="too few satellites"):
        sweep.simulate_baseline(SKY[:3], MODEL, sweep.Drive(epochs=2))


def test_the_scores_of_a_drive_worked_by_hand():
    nothing = np.nan
    assert scores(
        status=["fixed", "fixed", "fixed", "float", "float", "fixed", "none"],
        error_east_m=[0.09, 0.06, 0, 3, 0, 0, nothing],
        error_north_m=[0, -0.06, 0, 0, 0, 0, nothing],
        error_up_m=[0, 0.06, 0, -4, 0, 0, nothing],
        true_slips=["", "G01", "G02", "G03", "G04", "", ""],
        slips=["G09", "G01 G05", "", "G07", "", "", ""],
        outliers=["", "", "G02", "", "", "G08", ""],
        overall_statistic=[9, 3, 3, 3, 1, 1, nothing],
        overall_critical_value=[2, 2, 2, 2, 2, 2, nothing],
    ) == pytest.approx(
        {
            "rms_east_m": np.sqrt(9.0117 / 6),
            "rms_north_m": np.sqrt(0.0036 / 6),
            "rms_up_m": np.sqrt(16.0036 / 6),
            "rms_position_m": np.sqrt(25.0189 / 6),
            "fix_rate": 4 / 7,
            "wrong_fix_rate": 1 / 7,
            "detection_rate": 3 / 4,
            "identification_rate": 2 / 4,
            "false_slip_rate": 1 / 3,
        }
    )


def test_a_study_stores_each_drive_under_its_own_labels(tmp_path):
    settings = {
        "locations.equal_area": 1,
        "rtk_simulation.schemes": ["elevation-f", "robust-f"],
        "rtk_simulation.outlier_cycles": [0, 100],
        "rtk_simulation.slip_cycles": [0, 5],
        "rtk_simulation.seeds": 2,
        "rtk_simulation.drive.epochs": 8,
        "rtk_simulation.drive.slip_every": 7,
        "rtk_simulation.drive.outlier_every": 4,
        "rtk_simulation.filter.dia": False,
    }
    run_here(sweep.load_study("farooq2020", times=1, settings=settings), tmp_path / "x.zarr")
    results = xr.open_zarr(tmp_path / "x.zarr", group="results").squeeze().load()
    assert results.identification_rate.sel(slip_cycles=0).isnull().all()
    assert (results.identification_rate.sel(slip_cycles=5) == 0).all()
    errors = results.rms_position_m.sel(slip_cycles=0)
    plain, robust = (errors.sel(scheme=each) for each in ("elevation-f", "robust-f"))
    assert (plain.sel(outlier_cycles=100) > 2 * plain.sel(outlier_cycles=0)).all()
    assert (plain.sel(outlier_cycles=100) > robust.sel(outlier_cycles=100)).all()
    assert (errors.sel(seed=0) != errors.sel(seed=1)).all()


def test_constellations_that_share_a_signals_name_are_differenced_apart():
    sky = SKY.assign(satellite=[*SKY["satellite"][:6], "J02", "J03", "J04"])
    model = sweep.Model("G:L1+L2 J:L1+L2", 0.3)
    solution = sweep.simulate_baseline(sky, model, sweep.Drive(epochs=2))
    assert solution.fixed_ambiguities.values.tolist() == [2 * (5 + 2)] * 2
