"""No printed probability claims more than is known."""

import numpy as np
import pandas as pd
import pytest

from sweep.results.formats import (
    PROBABILITIES,
    for_people,
    format_table,
    probability,
    share,
    stated,
    upper_bound,
)


def printed(attrs=None, **columns):
    table = pd.DataFrame(columns)
    table.attrs = attrs or {}
    return {column[0]: list(column[1:]) for column in zip(*for_people(table)[0], strict=True)}


@pytest.mark.parametrize(
    ("arguments", "text"),
    [
        ((0.028,), "2.80%"),
        ((0.001,), "0.10%"),
        ((8e-6,), "8.0e-06"),
        ((0.9997,), "99.97%"),
        ((0.999996,), ">99.99%"),
        ((1.0,), ">99.99%"),
        ((1.0, 0.00026), ">99.94%"),
        ((0.9997, 0.00026), ">99.91%"),
        ((0.0, 1e-5), "<2.0e-05"),
        ((0.0, 1e-5, 3.01e-12), "<3.1e-12"),
    ],
)
def test_a_probability_is_never_rounded_to_certainty(arguments, text):
    assert probability(*arguments) == text


def test_a_printed_bound_is_still_a_bound_and_a_close_one():
    for value in 10 ** np.random.default_rng(0).uniform(-15, 0, 500):
        text = upper_bound(value)
        read = float(text[:-1]) / 100 if text.endswith("%") else float(text)
        assert value <= read <= 1.1 * value


def test_only_none_and_all_print_as_such():
    assert [share(each) for each in (0, 1e-5, 0.5, 0.99999, 1)] == [
        *("0.0%", "<0.1%", "50.0%", ">99.9%", "100.0%")
    ]
    assert [stated(0.8), stated(0.999)] == ["80%", "99.9%"]


def test_a_small_fraction_never_stands_under_a_per_cent_heading():
    assert printed(af=[1e-6, 0.5], ar=[0.01, 1.0], ar_se=[0.0, 2e-5]) == {
        "af": ["1.0e-06", "50.00%"],
        "ar (%)": ["1.00", ">99.99"],
        "ar_se (%)": ["0.00", "<0.01"],
    }


def test_risks_have_their_errors_and_bounds_in_the_same_style():
    assert printed(
        ar_fixed=[0.028, 8e-6, 0.0, np.nan],
        ar_fixed_se=[0.0012, 3e-7, 0.0, np.nan],
        ar_fixed_upper=[0.03001, 2.01e-5, 1e-12, np.nan],
        never_fixed=[0, 1, 2, 3],
    ) == {
        "ar_fixed": ["2.80%", "8.0e-06", "<1.0e-12", "-"],
        "ar_fixed_se": ["0.12%", "3.0e-07", "0", "-"],
        "ar_fixed_upper": ["3.01%", "2.1e-05", "1.0e-12", "-"],
        "never_fixed": ["0", "1", "2", "3"],
    }


def test_a_table_may_declare_more_probabilities_and_csv_keeps_their_digits():
    assert printed({PROBABILITIES: ["wrong"]}, wrong=[0.25], mean=[0.9999999]) == {
        "wrong": ["25.00%"],
        "mean": [">0.99999"],
    }
    assert format_table(pd.DataFrame({"ar": [0.9999999]}), "csv") == "ar\n0.9999999\n"


def test_infinity_keeps_its_sign():
    assert printed(limit_m=[-np.inf, np.inf]) == {"limit_m": ["-∞", "∞"]}
