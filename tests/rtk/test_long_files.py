"""Epochs are read and tabulated many at a time, and nothing may show where one lot ends."""

import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.rinex import observations
from sweep.rinex import signals as rinex_fields
from sweep.rtk import solution
from tests.helpers import named_sky
from tests.rtk.samples import SATELLITES, Read, body, epoch, expected, header, value


@pytest.fixture(params=[(1, 0), (2, 0), (3, 1000), (5, 1000)], ids=str)
def in_lots(request, monkeypatch):
    """Of so many records, which are kept or are read again."""
    monkeypatch.setattr(rinex_fields, "_RECORDS_EACH", request.param[0])
    monkeypatch.setattr(observations, "_MOST_ROWS_KEPT", request.param[1])


def channels(satellites, signals=("L1", "L2")):
    return {(name, signal) for name in satellites for signal in signals}


def test_a_power_failure_reaches_a_satellite_that_comes_back_later(tmp_path, in_lots):
    rows = {"G01": [value(2, "G01", i) for i in range(4)]}
    lines = body([0, 1]) + epoch(2, rows, flag=1) + body(range(3, 7), satellites=["G01"])
    read = Read(tmp_path, header() + lines + body([7, 8]))
    assert read.lost == {2: channels(["G01"]), 7: channels(["G02", "G03"])}


def test_a_tracking_code_changes_at_its_own_epoch(tmp_path, in_lots):
    lines = body(range(12), edit=lambda t, s, i, x: None if t >= 5 and i < 2 else x)
    read = Read(tmp_path, header("C2W L2W C2L L2L") + lines[:12] + lines[8:])  # One is repeated.
    early = expected(range(5), columns={"L2": (0, 1)})
    assert read.readings == early | expected(range(5, 12), columns={"L2": (2, 3)})
    assert read.lost == {5: channels(SATELLITES, ["L2"])}


def test_a_spoilt_field_is_named_by_its_own_line(tmp_path, in_lots):
    lines = body(range(9), edit=lambda t, s, i, x: (x, "x") if (t, s, i) == (7, "G02", 3) else x)
    read = Read(tmp_path, header() + lines)
    assert read.notes == ["line 34: G02 has 'x' for its loss of lock. Skipped."]
    assert read.lost == {7: {("G02", "L2")}}


def test_a_wrong_rate_of_phase_is_refused_at_its_third_sighting(tmp_path, in_lots):
    def twice_as_fast(t, satellite, column, _):
        advance_m = 1000 * t * int(satellite[1:])
        return 2e7 + (2 * advance_m / 0.190293673 if column else advance_m)

    lines = body(range(9), satellites=[*SATELLITES, "G04"], columns=2, edit=twice_as_fast)
    with pytest.raises(sweep.InputError, match=r"line 19: the phase of G:L1 advances 2\.000 times"):
        Read(tmp_path, header("C1C L1C") + lines)


def test_each_number_is_the_one_that_python_reads(tmp_path):
    rng = np.random.default_rng(0)
    texts = [f"{x:14.3f}" for x in rng.uniform(-0.9, 9.9, 300) * 10.0 ** rng.integers(0, 10, 300)]
    texts += [each.rjust(14) for each in ("-.125", "+7.001", ".001", "0000000012.300")]
    lines = body(range(len(texts)), satellites=["G01"], edit=lambda t, *_: texts[t])
    read = Read(tmp_path, header() + lines)
    assert [each["G01", "L1"][1] for each in read.readings.values()] == list(map(float, texts))


def test_a_solution_is_the_same_in_lots_of_any_size(monkeypatch):
    drive = sweep.Drive(epochs=20, outage_every=8, outage_epochs=4)
    arguments = named_sky("dual_frequency"), sweep.Model("G:L1+L2", 0.2), drive
    whole = sweep.simulate_baseline(*arguments)
    monkeypatch.setattr(solution, "_EPOCHS_AT_ONCE", 3)
    xr.testing.assert_identical(sweep.simulate_baseline(*arguments), whole)
