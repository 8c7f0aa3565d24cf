"""Risks under errors that are not the model's, and protection levels over a range of noise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import sweep
from sweep.model.actual import Actual
from sweep.validation.integrity import joint
from sweep.validation.integrity.assessment import PRACTICES
from sweep.validation.integrity.solution import Limits
from tests.helpers import named_sky, run_here, sky_file
from tests.validation.brute_force import Receiver, lengths
from tests.validation.test_integrity import LONG, SINGLE, STRONG, assessed

SKY = named_sky("gps_galileo")
TROPOSPHERE = sweep.Fault("troposphere")
GIVEN = ["--sky", sky_file("gps_galileo"), "--signals", "G:L1+L5", "--sigma-code", 0.3]
SAMPLES = 40_000


@pytest.mark.parametrize(
    ("model", "actual", "size_m", "limits_m", "success_rate"),
    [
        (SINGLE, {"noise_factor": 0.7}, 0.05, (0.15, None), None),
        (LONG, {"noise_factor": 1.3}, 0.05, (0.5, None), 0.99),
        (SINGLE, {"sigma_ionosphere_m": 0.003}, 0.04, (0.15, None), None),
        (SINGLE, {"phase_to_code_ratio": 0.015}, 0.03, (0.12, None), None),
        (LONG, {"sigma_ionosphere_m": 0.035}, 0.05, (None, 0.3), 0.99),
        (replace(SINGLE, epochs=3), {"time_correlation": 0.9}, 0.005, (0.025, None), None),
    ],
)
def test_risks_match_counting_whole_epochs_of_the_real_errors(
    model, actual, size_m, limits_m, success_rate
):
    matrices = sweep.model_matrices(SKY, model, TROPOSPHERE)
    last = slice(3 * model.epochs - 3, 3 * model.epochs)
    receiver = Receiver(matrices, 0.05, SAMPLES, success_rate, last)
    real = replace(model, **{key: each for key, each in actual.items() if key != "noise_factor"})
    root = np.linalg.cholesky(sweep.model_matrices(SKY, real, TROPOSPHERE)["Qyy"])
    noise = np.random.default_rng(1).standard_normal((SAMPLES, len(root))) @ root.T
    receiver.noise = actual.get("noise_factor", 1) * noise
    risks = sweep.integrity_risk(
        *(SKY, model, TROPOSPHERE, [size_m]),
        alpha=0.05,
        vertical_limit_m=limits_m[0],
        horizontal_limit_m=limits_m[1],
        partial_success_rate=success_rate,
        relative_error=0.02,
        actual=actual,
    )
    for name, errors in receiver.unnoticed(size_m).items():
        beyond = [
            m > (limit or np.inf)
            for m, limit in zip(lengths(errors).values(), limits_m, strict=True)
        ]
        counted = np.any(beyond, axis=0).mean()
        assert counted > 1e-3
        error = np.sqrt(2 * counted * (1 - counted) / SAMPLES)  # The threshold is counted too.
        own = risks[f"{name}_se"].item() if name != "af_float" else 0.004 * counted
        assert abs(risks[name].item() - counted) < 4 * np.hypot(error, own), name
        assert name == "af_float" or risks[f"{name}_upper"].item() > counted - 4 * error


@pytest.mark.parametrize(
    ("kind", "size_m", "name"),
    [
        ("ionosphere", 0.025, "af_fixed"),  # The likeliest wrong fix is no short lattice vector.
        ("troposphere", 0.1, "ar_fixed"),
        ("troposphere", 0.1, "ratio_fixed"),
    ],
)
def test_both_samplers_find_a_risk_that_is_too_small_to_count(kind, size_m, name):
    found = []
    for actual in (Actual(), Actual((("phase_to_code_ratio", 0.010001),))):
        assessment, matrices = assessed(STRONG, kind, 0.01, actual=actual)
        assert (assessment.noise_factor is None) == bool(actual)
        risks = assessment.risks(matrices["C"][:, 0], np.array([size_m]), Limits(0.2), "", [name])
        found.append([risks[name + ending].item() for ending in ("", "_se", "_upper")])
    (usual, together), errors, bounds = np.transpose(found)
    assert 1e-9 < usual < 1e-3
    assert abs(together - usual) < 4 * np.hypot(*errors)
    assert errors[1] <= 0.05 * together < bounds[1]


def test_an_error_that_the_joint_samples_do_not_meet_is_noted(monkeypatch):
    monkeypatch.setattr(joint, "_BATCH", 4)
    assessment, matrices = assessed(
        SINGLE, "troposphere", actual=Actual((("sigma_ionosphere_m", 0.003),))
    )
    assessment.risks(matrices["C"][:, 0], np.array([0.0]), Limits(1), "", ["af_fixed"])
    assert "af_fixed_se" in assessment.notes[0]


def test_the_model_as_the_actual_errors_changes_no_bit():
    given = (SKY, SINGLE, TROPOSPHERE, [0.05])
    same = sweep.integrity_risk(*given, vertical_limit_m=0.15, actual=SINGLE)
    assert same.identical(sweep.integrity_risk(*given, vertical_limit_m=0.15))


def closed_form_totals(model, level_m, factors, threat, alpha, known_integers):
    """Return the total risk at each factor of the noise, by plain least squares."""
    fault, probability, (_, largest_m) = threat
    A, B, Qyy, C = sweep.model_matrices(SKY, model, fault).values()
    whiten = np.linalg.inv(np.linalg.cholesky(Qyy))
    design, signature = whiten @ (B if known_integers else np.hstack([B, A])), whiten @ C.ravel()
    bias = np.linalg.lstsq(design, signature)[0]
    degrees, sigma_m = len(design) - len(design.T), np.linalg.inv(design.T @ design)[2, 2] ** 0.5
    s, sizes_m = np.asarray(factors)[:, None], np.linspace(0, largest_m, 400)
    noncentrality = np.sum((signature - design @ bias) ** 2) * (sizes_m / s) ** 2
    accepted = stats.ncx2.cdf(stats.chi2.isf(alpha, degrees) / s**2, degrees, noncentrality)
    beyond = sum(stats.norm.sf(level_m, side * bias[2] * sizes_m, s * sigma_m) for side in (-1, 1))
    risks = accepted * beyond
    return (1 - probability) * risks[:, 0] + probability * risks.max(axis=1)


@pytest.mark.parametrize(
    ("practice", "noise_range", "budget", "is_inside"),
    [("af_float", (0.5, 6), 1e-4, True), ("ar_fixed", (0.4, 1.2), 1e-7, False)],
)
def test_a_level_keeps_its_budget_at_every_factor_by_the_closed_form(
    practice, noise_range, budget, is_inside
):
    model, threat = sweep.Model("G:L1+L5 E:E1+E5a", 0.3), (TROPOSPHERE, 1e-4, (0, 0.05))
    options = {"practices": practice, "budget": budget, "vertical_limit_m": 1}
    levels = sweep.protection_levels(SKY, model, [threat], noise_range=noise_range, **options)
    factors = np.geomspace(*noise_range, 101)
    totals = closed_form_totals(
        model, levels["vpl_m"].item(), factors, threat, 0.01, practice == "ar_fixed"
    )
    assert 0.8 * budget < totals.max() <= budget * (1 if practice == "af_float" else 1.1)
    assert (max(totals[0], totals[-1]) < totals.max() / 2) == is_inside
    assert "from {:g} to {:g}".format(*noise_range) in levels.attrs["notes"][-1]


@pytest.mark.slow
def test_a_level_keeps_its_budget_at_every_factor_when_epochs_are_counted():
    probability, budget = 0.2, 0.01
    levels = sweep.protection_levels(
        *(SKY, SINGLE, [(TROPOSPHERE, probability, (0, 0.06))]),
        budget=budget,
        alpha=0.05,
        vertical_limit_m=1,
        noise_range="0.4:1.3",
    )["vpl_m"]
    receiver = Receiver(sweep.model_matrices(SKY, SINGLE, TROPOSPHERE), 0.05, 20_000)
    noise, totals = receiver.noise, {name: [] for name in PRACTICES}
    # The right fix passes the level near 3 cm, where the risk has a peak a millimetre or two wide.
    sizes_m = np.append(np.linspace(0, 0.06, 7), np.linspace(0.028, 0.034, 13))
    for factor in (0.4, 0.6, 0.8, 1, 1.3):
        receiver.noise = factor * noise
        by_size = [receiver.unnoticed(size) for size in sizes_m]
        for name, found in totals.items():
            heights = np.abs([each[name][:, 2] for each in by_size])
            risks = (heights > levels.sel(practice=name).item()).mean(axis=1)
            found.append((1 - probability) * risks[0] + probability * risks.max())
    for name, found in totals.items():
        assert 0.7 * budget < max(found) < 1.2 * budget, name


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["protection", "--noise-range", "2:1"], "write 1:2"),
        (["protection", "--noise-range", "1.5"], "LOW:HIGH"),
        (["protection", "--noise-range", "0:2"], "noise_range"),
        (["protection", "--noise-range", "1:2", "--actual", "noise_factor=2"], "Give one"),
        (["protection", "--actual", "sigma_ionosphere_m=0.005"], "one multiple"),
        (["risk", "--actual", "tail_degrees=5"], "tail_degrees"),
        (["risk", "--actual", "sigma_code_m=0.003"], "0.01 times"),
    ],
)
def test_what_cannot_be_computed_is_refused_by_name(cli, arguments, words):
    if arguments[0] == "risk":
        arguments = [*arguments, "--fault", "troposphere", "--sizes", "0:0.1:2"]
    result = cli(*arguments, *GIVEN, "--vertical-limit", 0.2)
    assert result.status
    assert words in " ".join(result.err.split())


SITE = sweep.Location(52.0, 4.4, name="Delft")
SETTINGS = {"vertical_limit_m": 0.15, "practices": ["af_float", "ar_fixed"]}
STUDY = {
    "analysis": "integrity",
    "locations": [SITE],
    "model": {"signals": "G:L1+L5", "sigma_code_m": 0.3, "mask_deg": 10},
    "faults": {"troposphere": {"probability": 1e-5, "sizes": [0.0, 0.04]}},
}


def test_a_study_takes_a_range_of_noise_and_says_so(tmp_path):
    run_here(
        sweep.load_study(STUDY | {"integrity": SETTINGS | {"noise_range": "0.5:1.5"}}),
        tmp_path / "x.zarr",
    )
    tree = sweep.open_store(tmp_path / "x.zarr")
    given = sweep.sky_at(SITE, tree["cells/time"][0]), replace(STRONG, mask_deg=10)
    threats = [(TROPOSPHERE, 1e-5, (0, 0.04))]
    levels = sweep.protection_levels(*given, threats, noise_range=(0.5, 1.5), **SETTINGS)
    np.testing.assert_array_equal(tree["results/vpl_m"].squeeze(), levels["vpl_m"])
    assert "from 0.5 to 1.5" in " ".join(sweep.integrity_table(tree).attrs["notes"])


def test_a_study_has_risks_under_any_actual_errors_and_levels_under_a_common_factor(tmp_path):
    keys = {"actual": {"noise_factor": 0.8}, "axes": {"actual.sigma_ionosphere_m": [0, 0.005]}}
    run_here(sweep.load_study(STUDY | keys | {"integrity": SETTINGS}), tmp_path / "x.zarr")
    tree = sweep.open_store(tmp_path / "x.zarr")
    given = sweep.sky_at(SITE, tree["cells/time"][0]), replace(STRONG, mask_deg=10)
    actual = {"noise_factor": 0.8, "sigma_ionosphere_m": 0.005}
    risk = sweep.integrity_risk(*given, TROPOSPHERE, [0, 0.04], actual=actual, **SETTINGS)
    np.testing.assert_array_equal(tree["troposphere/ar_fixed"].squeeze()[1], risk["ar_fixed"])
    assert np.isnan(tree["results/vpl_m"].squeeze()).to_numpy().tolist() == [[0, 0], [1, 1]]
    notes = " ".join(sweep.integrity_table(tree).attrs["notes"])
    assert "actual noise_factor = 0.8 and sigma_ionosphere_m of each cell" in notes
    assert "one multiple of the model's" in notes


@pytest.mark.slow
def test_a_report_without_levels_says_so_and_shows_no_availability(cli, tmp_path):
    keys = {"actual": {"sigma_ionosphere_m": 0.005}, "integrity": SETTINGS}
    run_here(sweep.load_study(STUDY | keys), tmp_path / "x.zarr")
    assert cli("report", tmp_path / "x.zarr", "--out", tmp_path / "x.html").status == 0
    page = (tmp_path / "x.html").read_text(encoding="utf-8")
    assert "No case has a protection level" in page
    assert "nan%" not in page
