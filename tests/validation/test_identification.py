"""Identification, against published values and against whole observation vectors."""

import functools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import io, stats

import sweep
from sweep.validation.alternatives import log_significance
from tests.helpers import named_sky
from tests.validation import blame

SKY = named_sky("gps_galileo")
SATELLITES = sorted(name for name in SKY["satellite"] if name[0] == "G")
PIVOT = SKY[SKY["satellite"].isin(SATELLITES)].sort_values("elevation_deg")["satellite"].iloc[-1]
KINDS = ("code_outlier", "phase_outlier", "ionosphere")
L1_M = 299792458 / 1575.42e6

# The levelling network of Rofatto et al. (2020).
LEVELLING = np.array([(1, 0, 0), (-1, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1), (-1, 0, 1)])
LEVELLING_QYY = np.array(
    [
        (5.5, 3.7, 0.3, -3.2, -0.5, 0.1),
        (3.7, 3.9, 0, -0.8, -0.6, -0.7),
        (0.3, 0, 0.8, -1.4, 0.1, 0.8),
        (-3.2, -0.8, -1.4, 5.4, -0.3, -2.1),
        (-0.5, -0.6, 0.1, -0.3, 0.2, 0.3),
        (0.1, -0.7, 0.8, -2.1, 0.3, 1.4),
    ]
)


def levelling(**options):
    return sweep.identifiability([], LEVELLING, np.eye(6), LEVELLING_QYY, **options)


@functools.cache
def gps(signals="G:L1", epochs=1, kinds=KINDS):
    model, columns = sweep.Model(signals, 0.2, epochs=epochs), {}
    for kind in kinds:
        for satellite in SATELLITES:
            found = sweep.model_matrices(SKY, model, sweep.Fault(kind, satellite=satellite))
            columns[f"{kind} {satellite}"] = found["C"].ravel()
    C = np.column_stack(list(columns.values()))
    matrices = (found["A"], found["B"], found["Qyy"])
    return SimpleNamespace(matrices=matrices, C=C, columns=columns, names=list(columns))


def draw(case, fault, size, count, seed=1):
    bias = size * case.columns[fault]
    return blame.observations(*case.matrices, bias, count, np.random.default_rng(seed))


def detect(case, y, **options):
    return sweep.detect(y, *case.matrices, C=case.C, alternatives=case.names, **options)


@functools.cache
def solvers():
    case = gps()
    under = [blame.solver_under(*case.matrices, column) for column in case.C.T]
    return blame.Solver(*case.matrices), under


@pytest.mark.parametrize(
    ("alpha", "published"),
    [(0.001, 3.56), (0.0027, 3.28), (0.01, 2.88), (0.025, 2.56), (0.05, 2.29), (0.1, 2.00)],
)
def test_the_largest_w_has_the_published_critical_values(alpha, published):
    found = levelling(alpha=alpha, precision=0.1)
    assert found["largest_w_critical_value"] == pytest.approx(published, abs=0.01)


def test_independent_w_tests_have_sidaks_critical_value_far_in_the_tail():
    found = sweep.identifiability([], [], np.eye(8), np.eye(8), alpha=1e-9, precision=0.1)
    assert found["largest_w_critical_value"] == pytest.approx(stats.norm.isf(1e-9 / 16), abs=1e-3)


def test_the_levelling_network_has_the_published_mdbs_and_one_group():
    found = levelling(alpha=0.001, precision=0.1)
    np.testing.assert_allclose(found["mdb"], [2.98, 10.35, 10.35, 2.60, 1.32, 2.59], atol=0.005)
    # Observations 2 and 3 are the only ones of their point, so only their sum is checked.
    assert np.argwhere(np.triu(found["grouped"], 1)).tolist() == [[1, 2]]


def test_a_minimal_identifiable_bias_without_integers_is_identified_with_its_power():
    found = levelling(alpha=0.01, power=0.7, precision=0.005)
    rng, weight = np.random.default_rng(3), np.linalg.inv(LEVELLING_QYY)
    for true, group in enumerate([[0], [1, 2], [1, 2], [3], [4], [5]]):
        y = rng.multivariate_normal(
            found["mib"][true].item() * np.eye(6)[true], LEVELLING_QYY, 9999
        )
        rejected = blame.least_squares(y, LEVELLING, weight) > stats.chi2.isf(0.01, 3)
        under = [blame.least_squares(y, np.c_[LEVELLING, c], weight) for c in np.eye(6)]
        correct = rejected & np.isin(np.argmin(under, axis=0), group)
        assert correct.mean() == pytest.approx(0.7, abs=0.025)


def test_the_error_of_a_minimal_bias_is_its_spread_over_seeds():
    runs = [
        sweep.identifiability([], np.ones(3), np.eye(3), np.eye(3), [4], precision=0.02, seed=seed)
        for seed in range(20)
    ]
    for name in ("mib", "correct", "wrong"):
        spread = np.std([run[name] for run in runs], ddof=1)
        assert 0.7 < spread / np.mean([run[f"{name}_se"] for run in runs]) < 1.4


@pytest.mark.parametrize("fault", ["code_outlier G09", f"phase_outlier {PIVOT}", "ionosphere G04"])
def test_each_alternatives_statistic_is_its_least_mixed_integer_residual(fault):
    y = draw(gps(), fault, 4 if "code" in fault else 0.11, 40)
    found = detect(gps(), y, detectors="ar").squeeze("detector")
    expected = np.column_stack([solver.residuals(y) for solver in solvers()[1]])
    np.testing.assert_allclose(found["alternative_statistic"], expected, atol=1e-4)
    best = np.where(found["reject"], np.array(gps().names)[expected.argmin(axis=1)], "")
    assert found["most_likely"].to_numpy().tolist() == best.tolist()
    assert (found["identified"].any("alternative") == found["reject"]).all()


def test_the_other_detectors_treat_the_ambiguities_as_in_their_tests():
    case = gps(kinds=("code_outlier", "ionosphere"))
    A, B, Qyy = case.matrices
    integers = np.arange(A.shape[1]) * 1000
    y = A @ integers + np.random.default_rng(0).multivariate_normal(6 * case.C[:, 5], Qyy, 3)
    options = {"detectors": "af,ak,ar,par", "known_integers": integers, "precision": 0.02}
    found = detect(case, y, partial_success_rate=0.998, **options)
    statistics, weight = found["alternative_statistic"], np.linalg.inv(Qyy)
    for name, rows, design in (("af", y, np.c_[A, B]), ("ak", y - A @ integers, B)):
        expected = [blame.least_squares(rows, np.c_[design, c], weight) for c in case.C.T]
        np.testing.assert_allclose(statistics.sel(detector=name).T, expected, atol=1e-4)
    assert 0 < found["partly_fixed"] < A.shape[1]
    rising = statistics.sel(detector=["af", "par", "ar", "ak"]).diff("detector")
    assert (rising > -1e-6).all()
    assert (rising > 0.1).any(["sample", "alternative"]).all()


@functools.cache
def identifiability():
    A, B, Qyy = gps().matrices
    return sweep.identifiability(
        A, B, gps().C, Qyy, [0.11, 3], power=0.5, alternatives=gps().names, precision=0.015
    )


def counted(fault, size, count=1500):
    """The outcomes' shares, with the groups written out and a critical value of its own."""
    case, (null, under) = gps(), solvers()
    A, B, _ = case.matrices
    y = draw(case, fault, size, count)
    rejected = null.residuals(y) > critical_value()
    fixed = y - null.integers(y) @ A.T
    kind, satellite = fault.split()
    group = {f"{k} {satellite}" for k in (KINDS if kind == "ionosphere" else (kind, "ionosphere"))}
    rules = {
        "": [solver.residuals(y) for solver in under],
        "fix_first_": [blame.least_squares(fixed, np.c_[B, c], null.weight) for c in case.C.T],
    }
    shares = {"detected": rejected.mean()}
    for rule, residuals in rules.items():
        right = np.array([case.names[i] in group for i in np.argmin(residuals, axis=0)])
        shares[f"{rule}correct"] = (rejected & right).mean()
        shares[f"{rule}wrong"] = (rejected & ~right).mean()
    return shares


@functools.cache
def critical_value():
    return np.quantile(solvers()[0].residuals(draw(gps(), "ionosphere G09", 0, 60_000, 2)), 0.99)


@pytest.mark.parametrize(
    ("fault", "size"),
    [("code_outlier G09", 3), (f"phase_outlier {PIVOT}", 0.11), ("ionosphere G04", 0.11)],
)
def test_probabilities_are_those_of_counting_whole_observation_vectors(fault, size):
    found = identifiability().sel(alternative=fault, size=size)
    for name, share in counted(fault, size).items():
        error = np.hypot(found[f"{name}_se"], np.sqrt(share * (1 - share) / 1500))
        assert abs(found[name] - share) < 3.5 * error, name


@pytest.mark.parametrize("fault", ["code_outlier G09", "phase_outlier G05"])
def test_a_minimal_identifiable_bias_is_identified_with_its_power(fault):
    found = identifiability().sel(alternative=fault)
    error = np.hypot(0.015, np.sqrt(0.25 / 1500))
    assert counted(fault, found["mib"].item())["correct"] == pytest.approx(0.5, abs=3 * error)


def test_an_ionosphere_fault_is_grouped_with_the_outliers_that_it_mimics():
    found = detect(gps(), draw(gps(), "code_outlier G09", 4, 1000), detectors="ar")
    # Singly, the true outlier wins only 11% of the time.
    assert (found["most_likely"] == "code_outlier G09").mean() == pytest.approx(0.11, abs=0.03)
    assert found["identified"].sel(alternative="code_outlier G09").mean() > 0.99
    named = found["alternative"][found["identified"].mean(["sample", "detector"]) > 0.01]
    assert named.to_numpy().tolist() == [f"{kind} G09" for kind in KINDS]


def group_of(case, fault, size):
    found = detect(case, size * case.columns[fault], detectors="ar", precision=0.02)
    return found["alternative"][found["identified"][0]].to_numpy().tolist()


def test_a_second_frequency_tells_the_ionosphere_from_a_code_outlier_but_not_a_phase_outlier():
    case = gps("G:L1+L5")
    assert group_of(case, "code_outlier G09", 4) == ["code_outlier G09"]
    assert group_of(case, "phase_outlier G09", 0.07) == ["phase_outlier G09", "ionosphere G09"]


def test_a_slip_in_the_last_epoch_is_grouped_with_a_phase_outlier_there():
    case = gps(epochs=3, kinds=(*KINDS[:2], "cycle_slip"))
    assert group_of(case, "cycle_slip G09", L1_M) == ["phase_outlier G09", "cycle_slip G09"]


@pytest.mark.parametrize("satellite", ["G04", PIVOT])
def test_a_phase_outlier_is_known_only_up_to_whole_cycles(satellite):
    case, fault = gps("G:L1+L5", kinds=KINDS[:2]), f"phase_outlier {satellite}"
    y = np.outer([3 * L1_M + 0.08, 3 * L1_M], case.columns[fault])
    found = detect(case, y, detectors="ar", precision=0.02).squeeze("detector")
    assert found["most_likely"].to_numpy().tolist() == [fault, ""]
    assert found["bias"].sel(column=fault)[0] == pytest.approx(0.08)
    assert found["bias"].count() == 1


def test_a_direction_that_no_integers_match_frees_every_ambiguity_that_it_moves():
    A, Qyy = np.eye(4, 3), 0.01**2 * np.eye(4)
    C = np.array([(1, np.sqrt(2), 0, 0), (1, 2, 0, 0)]).T
    found = sweep.detect([0.3, 0.1, 0.02, 0.01], A, [], Qyy, C=C, detectors="ar", precision=0.02)
    # The second leaves 2 a₁ − a₂ an integer, which the data miss by a half.
    expected = [2**2 + 1, 2**2 + 1 + 50**2 / 5]
    np.testing.assert_allclose(found["alternative_statistic"][0], expected)
    assert found["bias"].isnull().all()


def test_the_larger_of_nested_alternatives_wins_only_if_it_is_needed():
    case = gps("G:L1+L5")
    first, second = case.columns["code_outlier G09"], case.columns["code_outlier G06"]
    C, names = np.column_stack([first, first, second]), ["one", "two", "two"]
    for size, expected, least in ((0, "one", 0.9), (5, "two", 0.99)):
        y = draw(case, "code_outlier G09", 5, 200) + size * second
        found = sweep.detect(y, *case.matrices, C=C, alternatives=names, detectors="ar")
        assert (found["most_likely"] == expected).mean() > least
    np.testing.assert_allclose(found["bias"].mean("sample")[0, 1:], 5, atol=0.1)


def test_unequal_dimensions_are_ranked_by_their_chi_square_tails():
    gains, degrees = np.array([[0.5], [7.0], [400.0]]), np.arange(1, 8)
    np.testing.assert_allclose(
        log_significance(gains, degrees), -stats.chi2.logsf(gains, degrees), 1e-9
    )
    assert (np.diff(log_significance(np.array([[1e8]]), degrees)) < 0).all()


def test_a_fault_that_is_not_listed_is_not_explained():
    case = gps("G:L1+L5", kinds=KINDS[:1])
    y = [9 * case.C[:, 3], 9 * case.C[:, 3] + 9 * case.C[:, 5]]
    found = detect(case, y, precision=0.02)
    assert found["reject"].all()
    assert found["explained"].to_numpy().tolist() == [[True, True], [False, False]]


def test_a_fault_that_the_parameters_absorb_is_never_named():
    y, C = [0, 0, 0, 30], np.ones(4)
    assert sweep.detect(y, [], np.ones(4), np.eye(4), C=C)["most_likely"] == ""
    found = sweep.identifiability([], np.ones(4), np.c_[C, y], np.eye(4), [50], precision=0.02)
    assert found["correct"][:, 0].to_numpy().tolist() == [0, 1]
    assert (found["correct_se"] > 0).all()
    assert np.isinf(found["mib"]).to_numpy().tolist() == [True, False]


def test_alternatives_change_nothing_else():
    y = draw(gps(), "code_outlier G09", 2, 5)
    plain = sweep.detect(y, *gps().matrices)
    assert detect(gps(), y)[list(plain)].identical(plain)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "A is empty"),
        ({"alternatives": ["a"]}, "give C too"),
        ({"C": np.eye(6), "alternatives": ["a"]}, "each of the 6 columns"),
        ({"C": np.eye(6), "detectors": "ar"}, "only detector is af"),
        ({"C": np.eye(5)}, "needs 6 rows"),
    ],
)
def test_unsound_alternatives_are_refused(options, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.detect(np.zeros(6), [], LEVELLING, LEVELLING_QYY, **options)


@pytest.mark.parametrize(
    ("file", "ending"),
    [("epoch.npz", ",code_outlier G09,ionosphere G09,4,True"), ("epoch.mat", ",6,26,4,True")],
)
def test_the_command_names_the_group_only_when_asked(file, ending, tmp_path, cli):
    case, path = gps(), tmp_path / file
    arrays = dict(zip(["A", "B", "Qyy"], case.matrices, strict=True))
    arrays |= {"y": 4 * case.columns["code_outlier G09"], "C": case.C}
    if path.suffix == ".npz":
        np.savez(path, **arrays, alternatives=case.names)
    else:
        io.savemat(path, arrays | {"alternatives": np.arange(1.0, 31)})
    assert "most_likely" not in cli("detect", path).out
    shown = cli("detect", path, "--identify", "--detectors", "ar", "--format", "csv").out
    assert shown.splitlines()[1].endswith(ending)
