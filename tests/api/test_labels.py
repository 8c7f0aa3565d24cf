"""Labelled arrays are matched by their labels or refused, and what is missing stays missing.

The expected results are those of plain arrays that are all in one order.
"""

import dataclasses
import inspect
import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.typing import ArrayLike

import sweep
from sweep.inputs.arguments import checked
from sweep.inputs.labels import AXES
from tests.helpers import named_sky

SKY, MODEL = named_sky("single_frequency"), sweep.Model("G:L1", 0.15, max_satellites=7)
FAULTS = [sweep.Fault("code_outlier"), sweep.Fault("code_outlier", satellite="lowest")]
OBSERVED = sweep.observation_model(SKY, MODEL, FAULTS)
FUNCTIONS = {
    name: inspect.signature(each).parameters
    for name in sweep.__all__
    if inspect.isfunction(each := getattr(sweep, name))
}
TAKE_A_POSITION = {"solve_baseline", "estimate_noise", "check_model", "double_differences"}
MATCHED = sorted(
    name for name in FUNCTIONS.keys() - TAKE_A_POSITION if any(map(AXES.get, FUNCTIONS[name]))
)
OPTIONS = {"precision": 0.1, "failure_rate": 0.1, "most": 5, "sizes": [3.0]}


def labelled_arguments():
    """One of each kind. The samples, parameters and ambiguities of the small problem all number
    three, so that no shape shows whether a matrix is transposed."""
    rng = np.random.default_rng(1)
    A, B, C, Qyy = (OBSERVED[name] for name in ("A", "B", "C", "Qyy"))
    samples = {"sample": ["early", "noon", "late"]}

    def rows(values, like, dim):
        return xr.DataArray(values, samples | {dim: like[dim].values}, ("sample", dim))

    known = rows(rng.integers(-9, 9, (3, A.shape[1])).astype(float), A, "ambiguity")
    noise = rng.multivariate_normal(np.zeros(len(A)), Qyy, 3)
    y = rows(known.values @ A.values.T + noise + 9 * C.values[:, 1], A, "observation")
    root = rng.normal(size=(6, 9)) / 10
    names = ["G11", "G05", "G09", "up", "east", "north"]
    joint = xr.DataArray(root @ root.T, {"row": names, "column": names})
    code, phase = (np.flatnonzero(A["kind"] == kind) for kind in ("code", "phase"))
    return {
        **{"A": A, "B": B, "C": C, "Qyy": Qyy, "y": y, "known_integers": known, "H": B},
        "F": xr.DataArray(rng.normal(size=(3, 2)), {"x": B["parameter"].values, "f": ["p", "q"]}),
        "alternatives": xr.DataArray(["first", "last"], {"fault": C["fault"].values}),
        "estimates": rows(rng.normal(size=(3, 2)), C, "fault"),
        "float_ambiguities": rows(rng.normal(size=(3, 3)) * 9, joint[:3], "row"),
        "parameters": rows(rng.normal(size=(3, 3)), joint[3:], "row"),
        "covariance": joint[:3, :3],
        "conditional_variances": joint[:3, :3],
        "parameter_covariance": joint[3:, 3:],
        "cross_covariance": joint[3:, :3],
        **{"geometry": B[code], "on_code": C[code], "on_phase": C[phase]},
        "code_covariance": Qyy[code, code],
        "wavelengths_m": A.max("observation"),
    }


ARGUMENTS = labelled_arguments()


def arguments_of(name):
    given = {key: ARGUMENTS[key] for key in FUNCTIONS[name] if key in ARGUMENTS}
    options = {key: OPTIONS[key] for key in FUNCTIONS[name] if key in OPTIONS}
    if name == "matrix_power_functions":
        sizes = xr.DataArray([[0.0, 1], [2, 3]], dims=("fault", "step"))
        given["sizes"] = sizes.assign_coords(fault=OBSERVED["fault"].values)
        del options["sizes"]
    return given, options


def numbers(result):
    """All arrays of a result, without labels."""
    if isinstance(result, xr.Dataset):
        return [each.to_numpy() for each in result.data_vars.values()]
    if dataclasses.is_dataclass(result):
        return list(dataclasses.astuple(result))
    return list(result) if isinstance(result, tuple) else [np.asarray(result)]


@pytest.mark.parametrize("form", ["pandas", "xarray"])
@pytest.mark.parametrize("name", MATCHED)
def test_permuting_the_labels_of_any_argument_changes_no_result(name, form):
    """Every dimension is shuffled on its own, but for the first of each kind, which sets the
    order of the result. A matrix that the others' labels give away is transposed too."""
    function, (given, options) = getattr(sweep, name), arguments_of(name)
    expected = numbers(function(**{key: each.values for key, each in given.items()}, **options))
    rng = np.random.default_rng(2)
    for transposed in (False, True):
        shuffled, seen, moved = {}, set(), 0
        for key, array in given.items():
            known = [frozenset(array[dim].values.tolist()) in seen for dim in array.dims]
            for dim in array.dims:
                labels = frozenset(array[dim].values.tolist())
                # These two label the double differences in other words than the geometry does.
                if labels in seen or key in ("wavelengths_m", "on_phase"):
                    array = array.isel({dim: rng.permutation(array.sizes[dim])})
                    if (array[dim].values == given[key][dim].values).all():
                        array = array.roll({dim: 1}, roll_coords=True)
                    moved += 1
                seen.add(labels)
            array = array.T if transposed and any(known) and key != "F" else array
            shuffled[key] = array.to_pandas() if form == "pandas" else array
        assert moved
        np.testing.assert_equal(numbers(function(**shuffled, **options)), expected)


def test_every_array_argument_of_a_public_function_has_its_axes_and_is_tested():
    for name, parameters in FUNCTIONS.items():
        for key, parameter in parameters.items():
            is_array = any(word in str(parameter.annotation) for word in ("_Supports", "ndarray"))
            is_array |= "ArrayLike" in str(parameter.annotation)
            assert key in AXES or not is_array, f"Declare the axes of {name}({key}) in AXES."
            if AXES.get(key) and name not in TAKE_A_POSITION:
                assert key in ARGUMENTS, f"Add {key} to labelled_arguments."
    assert {name for name in FUNCTIONS if "base_xyz_m" in FUNCTIONS[name]} == TAKE_A_POSITION
    assert {"detect", "adop", "resolve_ambiguities"} < set(MATCHED)


FLOATS = pd.Series({"G05": 7.42, "G09": -3.38, "G11": 11.61})
Q = pd.DataFrame(
    [[0.09, 0.07, 0.02], [0.07, 0.08, 0.035], [0.02, 0.035, 0.06]], FLOATS.index, FLOATS.index
)


def brute_force():
    candidates = np.rint(FLOATS.values) + list(itertools.product(range(-3, 4), repeat=3))
    residuals = candidates - FLOATS.values
    best = np.argmin(np.sum(residuals @ np.linalg.inv(Q) * residuals, axis=1))
    return pd.Series(candidates[best], FLOATS.index)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_results_follow_the_float_ambiguities_and_a_dataset_carries_their_labels(order):
    floats, expected = FLOATS.iloc[list(order)], brute_force().iloc[list(order)]
    assert sweep.integer_least_squares(floats, Q).integers[0].tolist() == expected.tolist()
    for form in (floats, floats.to_frame("cycles"), floats.astype("Float64")):
        found = sweep.resolve_ambiguities(covariance=Q.astype("Float64"), float_ambiguities=form)
        assert found["ambiguities"].to_series().to_dict() == expected.to_dict()


def test_the_order_of_the_observations_changes_only_the_rounding():
    given = {key: ARGUMENTS[key] for key in ("y", "A", "B", "C", "Qyy", "known_integers")}
    rng = np.random.default_rng(3)
    shuffled = {
        key: each.isel({dim: rng.permutation(each.sizes[dim]) for dim in each.dims})
        for key, each in given.items()
    }
    expected, found = sweep.w_test(**given), sweep.w_test(**shuffled)
    xr.testing.assert_allclose(found.reindex_like(expected), expected, rtol=1e-6)
    assert set(found.indexes) == {"sample", "fault"}


def test_the_columns_of_c_label_the_results_that_run_along_them():
    given = {key: ARGUMENTS[key] for key in ("y", "A", "B", "C", "Qyy")}
    faults = OBSERVED["fault"].values.tolist()
    assert sweep.detect(**given, precision=0.1)["bias"]["fault"].values.tolist() == faults
    assert sweep.significance_test(**given, precision=0.1)["parameter"].values.tolist() == faults


def test_a_plain_result_has_the_shape_of_transposed_float_ambiguities():
    floats = pd.DataFrame({k: FLOATS + k for k in (10, 20, 30)})
    expected = np.rint(floats.to_numpy())
    np.testing.assert_array_equal(sweep.integer_rounding(floats, Q, decorrelate=False), expected)


def test_a_coordinate_of_names_serves_as_labels_without_an_index():
    floats = xr.DataArray(FLOATS.values, {"name": ("i", list(FLOATS.index))}, "i")[::-1]
    assert sweep.integer_least_squares(floats, Q).integers[0].tolist() == list(brute_force())[::-1]


@pytest.mark.parametrize("kind", [dict, pd.DataFrame])
def test_the_keys_of_sizes_are_not_taken_for_sizes(kind):
    with pytest.raises(sweep.InputError, match="as a list"):
        sweep.power_functions(SKY, MODEL, FAULTS, kind({0: [1, 2], 1: [3, 4]}))


def test_a_curve_with_a_missing_power_has_no_detectable_size():
    power = xr.DataArray([0, np.nan, 0.9, 1], {"size_m": [0, 1, 2, 3]})
    assert np.isnan(sweep.detectable_size(power))


def test_default_labels_go_by_position():
    expected = brute_force().tolist()
    for floats, covariance in [
        (pd.Series(FLOATS.values), Q),
        (FLOATS, pd.DataFrame(Q.values)),
        (FLOATS, pd.DataFrame(Q.values, columns=["0", "1", "2"])),
        (xr.DataArray(FLOATS.values), xr.DataArray(Q.values)),
        (FLOATS, Q.iloc[::-1, ::-1].reset_index(drop=True)),
        (FLOATS.set_axis([5, 9, 11]), pd.DataFrame(Q.values, [5, 9, 11], ["5", "9", "11"])[::-1]),
    ]:
        assert sweep.integer_least_squares(floats, covariance).integers[0].tolist() == expected


@pytest.mark.parametrize(
    ("floats", "covariance", "words"),
    [
        (FLOATS.rename({"G05": "G06"}), Q, "only one has G05, G06"),
        (FLOATS[:2], Q, "only one has G11"),
        (FLOATS, Q.set_axis(list("abc"), axis=1), "not have the same ambiguity labels"),
        (FLOATS.set_axis(list("aab")), pd.DataFrame(Q.values, list("aba"), list("aba")), "repeat"),
        (FLOATS.values, Q.iloc[:, ::-1], "float_ambiguities has no labels"),
        (pd.Series(FLOATS.values)[::-1], pd.DataFrame(Q.values), "sort_index"),
        ([FLOATS, FLOATS[::-1]], Q, "Join them"),
    ],
)
def test_labels_that_cannot_be_matched_are_refused(floats, covariance, words):
    with pytest.raises(sweep.InputError, match=words):
        sweep.integer_least_squares(floats, covariance)


@pytest.mark.parametrize("names", ["xyz", "XYZ", ("x_m", "y_m", "z_m"), ("STAX", "STAY", "STAZ")])
def test_a_position_is_read_by_its_labels(names):
    @checked
    def received(base_xyz_m: ArrayLike):
        return base_xyz_m

    position = pd.Series([1.0, 2.0, 3.0], list(names))
    for order in itertools.permutations(range(3)):
        assert received(position.iloc[list(order)]).tolist() == [1, 2, 3]


@pytest.mark.parametrize("name", sorted(TAKE_A_POSITION))
def test_a_position_with_other_labels_is_refused(name):
    position = pd.Series({"latitude": 52.0, "longitude": 4.4, "height": 40.0})
    more = {"model": MODEL} if "model" in FUNCTIONS[name] else {}
    with pytest.raises(sweep.InputError, match="needs the Earth-fixed x, y and z"):
        getattr(sweep, name)("rover.obs", "base.obs", "day.nav", position, **more)


@pytest.mark.parametrize("name", MATCHED)
def test_a_masked_or_missing_value_is_refused_in_every_array(name):
    given, options = arguments_of(name)
    plain = {key: each.values for key, each in given.items()}
    for key, array in given.items():
        first = np.arange(array.size).reshape(array.shape) == 0
        masked = np.ma.array(array.values, mask=first)
        spoilt = [masked, list(masked), np.where(first, None, array.values)]
        spoilt.append(array.to_pandas().convert_dtypes().mask(first))
        for each in spoilt:
            with pytest.raises(sweep.InputError):
                getattr(sweep, name)(**plain | {key: each}, **options)


def test_a_mask_is_refused_in_numbers_and_lists_too_unless_it_hides_nothing():
    sizes = np.ma.array([1.0, 2.0], mask=[False, True])
    for call in (
        lambda: sweep.Location(np.ma.masked, 4),
        lambda: sweep.b_method(sizes),
        lambda: sweep.power_functions(SKY, MODEL, FAULTS, [sizes, [1.0]]),
        lambda: sweep.protection_levels(SKY, MODEL, [(FAULTS[0], 1e-4, sizes)]),
    ):
        with pytest.raises(sweep.InputError, match="masked"):
            call()
    assert sweep.adop(np.ma.array([0.04, 0.04], mask=False)) == pytest.approx(0.2)


def test_a_sky_may_have_its_rows_and_columns_in_any_order():
    shuffled = SKY.sample(frac=1, random_state=4).iloc[:, ::-1]
    xr.testing.assert_identical(sweep.observation_model(shuffled, MODEL, FAULTS), OBSERVED)
