import hashlib

import numpy as np
import pytest

import sweep

NOON = np.array(["2023-02-19T12:00"], "datetime64[ns]")


def letters(orbits):
    return "".join(sorted({name[0] for name in orbits.satellites}))


def test_by_default_only_the_released_table_is_read():
    orbits = sweep.read_orbits()
    (table,) = orbits._files
    assert (letters(orbits), orbits.notes) == ("EG", [])
    assert hashlib.sha256(table.read_bytes()).hexdigest().startswith("7bd45ade3eb022fa")
    assert sweep.read_orbits(systems="G")._files == [table]
    assert len(sweep.read_orbits(systems="GJ")._files) == 2


@pytest.mark.parametrize("systems", ["GC", "c, g", ["G", "C"], "GPS+BeiDou", iter("CG")])
def test_systems_choose_satellites_and_move_none(systems):
    whole = sweep.read_orbits(systems="GECJ")
    part = sweep.read_orbits(systems=systems)
    kept = [name[0] in "GC" for name in whole.satellites]
    assert letters(part) == "CG"
    np.testing.assert_array_equal(part.positions_m(NOON), whole.positions_m(NOON)[:, kept])
    (said,) = part.notes
    assert "C01 to C05" in said
    assert "J07" not in said


@pytest.mark.parametrize(
    ("systems", "cause"),
    [
        ("GQ", "'GQ' is not a system"),
        ("", "empty"),
        (5, "must be text"),
        ("R", "no satellite of GLO"),
    ],
)
def test_impossible_systems_are_refused(systems, cause):
    with pytest.raises(sweep.InputError, match=cause):
        sweep.read_orbits(systems=systems)


def test_an_absent_system_and_an_idle_walker_pattern_are_noted():
    orbits = sweep.read_orbits(walker=sweep.Walker(6, 2, 1, 55, 900), built_in=True, systems="GR")
    assert letters(orbits) == "G"
    assert orbits.notes == [
        "The orbits have no satellite of GLONASS.",
        "A Walker pattern has no effect: systems lacks X.",
    ]
