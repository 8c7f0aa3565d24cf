"""OMM in its four forms: as published, and as spreadsheets leave it."""

import json
import re

import numpy as np
import pytest
from sgp4.api import Satrec
from sgp4.exporter import export_omm

import sweep
from tests.sky.samples import tle

TIME = np.array(["2023-02-20T04:00"], "datetime64[ns]")
EPOCH = "2023-02-19T13:30:16.200000"
DAY = 50.5626875
LINES = [
    tle("GPS BIIR-2  (PRN 13)", day=DAY, motion=2.00561234, node=211.2345),
    tle("Étoile, 1", 90002, day=DAY, motion=15.12345678, drag="-11606-3"),
]


def messages(**changes):
    """The same elements as `LINES`, converted by the sgp4 library."""
    sets = [text.splitlines() for text in LINES]
    exported = [export_omm(Satrec.twoline2rv(*lines), name) for name, *lines in sets]
    rounded = [{k: round(v, 12) if type(v) is float else v for k, v in m.items()} for m in exported]
    return [each | {"EPOCH": EPOCH} | changes for each in rounded]


def as_csv(rows, separator=","):
    lines = [rows[0], *([f'"{value}"' for value in row.values()] for row in rows)]
    return "".join(separator.join(line) + "\n" for line in lines)


def as_kvn(rows):
    def unit(key):
        return {"MEAN_MOTION": " [rev/day]", "INCLINATION": " [deg]"}.get(key, "")

    return "\n".join(
        "CCSDS_OMM_VERS = 2.0\nCOMMENT EPOCH = ours\n"
        + "".join(f"{key:20}= {value}{unit(key)}\n" for key, value in row.items())
        for row in rows
    )


def as_xml(rows):
    segments = ("".join(f"<{k}>{v}</{k}>" for k, v in row.items()) for row in rows)
    body = "".join(f"<omm><body><segment>{each}</segment></body></omm>" for each in segments)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm xmlns="urn:ccsds">{body}</ndm>\n'


def with_units(unit):
    rows = messages()
    return as_csv([dict.fromkeys(rows[0], "-") | {"INCLINATION": unit}, *rows])


FORMS = [as_csv, json.dumps, as_kvn, as_xml]


def assert_same_orbits(read, text):
    found, expected = read(text), read("".join(LINES))
    assert found.satellites == ("G13", "X01")
    np.testing.assert_allclose(found.positions_m(TIME), expected.positions_m(TIME), atol=0.01)
    return [note for note in found.notes if note not in expected.notes]


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_orbits_of_the_two_lines(read, form):
    first, second = messages()
    assert not assert_same_orbits(read, form([first, second]))
    assert not assert_same_orbits(read, f"\ufeff{form([first])}{form([second])}")
    assert not assert_same_orbits(read, form(messages() * 40).replace("\n", "\r\n"))


@pytest.mark.parametrize("form", FORMS)
def test_catalogue_numbers_may_have_nine_digits_or_be_absent(read, form):
    low = messages()[1]
    rows = [low | {"NORAD_CAT_ID": n, "OBJECT_NAME": f"N{n}"} for n in (799501282, 340000, "")]
    assert "X01 is N [0], X02 is N340000 [340000], X03 is N799501282" in read(form(rows)).notes[0]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "change",
    [
        {"MEAN_ELEMENT_THEORY": "SGP4-XP"},
        {"MEAN_ELEMENT_THEORY": "DSST"},
        {"REF_FRAME": "EME2000"},
        {"CENTER_NAME": "MOON"},
        {"TIME_SYSTEM": "TAI"},
    ],
)
def test_other_conventions_are_refused_by_name(read, form, change):
    ((keyword, value),) = change.items()
    with pytest.raises(sweep.InputError, match=f"{keyword} is {value}, but only"):
        read(form(messages(**change)))


@pytest.mark.parametrize(
    "saved",
    [
        lambda: re.sub(r"(\d)\.(\d)", r"\1,\2", as_csv(messages(), ";")),
        lambda: "sep=\t\nMy satellites\n\n" + as_csv(messages(), "\t") + "\t\t\t\n",
        lambda: as_csv(messages()).replace("MEAN_MOTION,", "Mean motion (rev/day),"),
        lambda: json.dumps({"data": [{k: str(v) for k, v in m.items()} for m in messages()]}),
        lambda: as_csv(messages(EPOCH="2023-050T13:30:16.2Z")),
        lambda: as_csv(messages(EPOCH="2023-02-19 14:30:16.2+01:00")),
        lambda: as_csv(messages(EPOCH="19.02.2023 13:30:16,200")),
        lambda: as_csv(messages(EPOCH="2/19/2023 1:30:16.2 PM")),
        lambda: as_csv(messages(EPOCH="19-Feb-2023 13:30:16.2")),
        lambda: with_units("deg"),
    ],
)
def test_forms_that_have_lost_nothing_give_the_same_orbits(read, saved):
    assert not assert_same_orbits(read, saved())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"EPOCH": "2/19/2023 13:30"}, "lost its seconds"),
        ({"EPOCH": "02/03/2023 13:30:16"}, "the day or the month"),
        ({"EPOCH": "19/02/23 13:30:16"}, "four digits"),
        ({"EPOCH": "30:16.2"}, "spreadsheet"),
        ({"EPOCH": "44976.56269"}, "count of days"),
        ({"EPOCH": "2023-02-19"}, "not a date and time"),
        ({"EPOCH": "2023-02-30T00:00:00"}, "calendar"),
        ({"MEAN_MOTION": "200.561.234"}, "decimal point"),
        ({"RA_OF_ASC_NODE": "2112345"}, "decimal point"),
        ({"INCLINATION": "0.96 [rad]"}, "is in rad"),
        ({"NORAD_CAT_ID": "7.99501E+08"}, "plain digits"),
        ({"MEAN_ANOMALY": ""}, "no value for MEAN_ANOMALY"),
        ({"BSTAR": "", "MEAN_MOTION": 15.1}, "no value for BSTAR"),
        ({"EPHEMERIS_TYPE": 4}, "SGP4-XP"),
    ],
)
def test_what_a_spreadsheet_spoilt_is_refused_with_its_cause(read, change, cause):
    with pytest.raises(sweep.InputError, match=f"line 2: .*{cause}"):
        read(as_csv(messages(**change)))


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"EPOCH": "2023-02-19 13:30:16"}, "whole seconds.*0.063°"),
        ({"EPOCH": "2023-02-19 13:30:00"}, "whole minutes.*3.8°"),
        ({"MEAN_MOTION": "2.01"}, "at most 2 of the usual 8 decimals.*1.8°"),
    ],
)
def test_a_column_that_looks_rounded_gives_a_warning(read, change, warning):
    assert re.search(warning, read(as_csv(messages(**change))).notes[0])


@pytest.mark.parametrize("form", [as_csv, json.dumps, as_kvn])
def test_a_file_that_is_cut_inside_a_number_loses_that_record(read, form):
    text = form(messages())
    orbits = read(text[: text.index("11606") + 2])
    assert orbits.satellites == ("G13",)
    assert "cut short" in orbits.notes[0]


def test_a_row_of_other_units_is_refused(read):
    with pytest.raises(sweep.InputError, match="INCLINATION is in rad"):
        read(with_units("rad"))
    with pytest.raises(sweep.InputError, match="TIME_SYSTEM is GPS"):
        read(as_csv(messages(TIME_SYSTEM="")).replace(",EPOCH,", ",Epoch (GPS),"))


def test_xml_that_is_cut_or_is_a_login_page_is_named_as_such(read):
    with pytest.raises(sweep.InputError, match=r"XML is broken.*cut short"):
        read(as_xml(messages())[:-100])
    with pytest.raises(sweep.InputError, match="login page"):
        read('<?xml version="1.0"?>\n<!DOCTYPE html>\n<html></html>')
