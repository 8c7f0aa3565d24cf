"""A solution says which signals it has, and all that it had to do without."""

import numpy as np
import pytest
import xarray as xr

import sweep
from benchmarks.rinex_files import (
    BASE_M,
    ROVER_M,
    SATELLITES,
    Receiver,
    header_line,
    navigation,
    observations,
    write,
)
from sweep.rinex.observations import ObservationFile
from tests.rtk.samples import epoch, event, header

TIMES = range(0, 100, 5)
TYPES = "C1C L1C C2W L2W C2L L2L C5Q L5Q"
L2W, L2L, L5 = {2, 3}, {4, 5}, {6, 7}


def receiver(position_m, seed, blank=lambda t, s: (), times=TIMES, more=()):
    """L2L is a quarter cycle and a satellite's own whole cycles from L2W."""
    lines = header(TYPES, more=more)
    cycles = np.random.default_rng(seed).integers(-(10**6), 10**6, (30, 2))  # As the generator's.
    written = list(observations(Receiver(position_m, seed), times))[4:]
    for t, text in zip(times, "\n".join(written).split(">")[1:], strict=True):
        rows = {}
        for name, *numbers in map(str.split, text.splitlines()[1:]):
            c1, l1, c2, l2 = map(float, numbers)
            l5 = (l2 - cycles[int(name[1:]) - 1, 1]) * 115 / 120
            row = [c1, l1, c2, l2, c2, l2 + 0.25 + int(name[1:]), c2, l5]
            rows[name] = [None if i in blank(t, name) else x for i, x in enumerate(row)]
        lines += epoch(t, rows)
    return lines


ROVER, BASE = receiver(ROVER_M, 1), receiver(BASE_M, 2)
SEEN = [line[:3] for line in ROVER[4:] if line.startswith("G")][:6]


@pytest.fixture
def paths(tmp_path):
    def make(rover=ROVER, base=BASE, nav=None):
        contents = {"rover": rover, "base": base, "nav": nav or navigation()}
        return [write(tmp_path / name, lines) for name, lines in contents.items()]

    return make


@pytest.fixture
def solve(paths, tmp_path, caplog):
    def run(rover=ROVER, base=BASE, nav=None, **options):
        solution = sweep.solve_baseline(*paths(rover, base, nav), BASE_M, **options)
        solved = solution.isel(time=solution.status != "none")
        errors = np.column_stack([solved.x_m, solved.y_m, solved.z_m]) - ROVER_M
        assert (solved.status == "fixed").all()
        assert np.linalg.norm(errors, axis=1).max() < 0.03
        assert all(note in caplog.text for note in solution.notes if "Skipped: " not in note)
        return solution, "\n".join(solution.notes).replace(f"{tmp_path}/", "")

    return run


def test_sound_files_have_no_notes(solve):
    solution, _ = solve()
    assert (solution.signals, solution.notes) == ("G:L1+L2", [])


@pytest.mark.parametrize(
    ("until", "signals", "note"),
    [
        (0, "G:L1+L5", "G:L2 is not used: rover lists it, but has no code and phase of it."),
        (20, "G:L1+L5", "G:L2 is not used: the files have too little of it in common."),
        (80, "G:L1+L2", "G:L2 is missing in 4 of 20 common epochs."),
    ],
)
def test_signals_are_chosen_by_the_data_and_not_by_the_header(solve, until, signals, note):
    solution, notes = solve(receiver(ROVER_M, 1, lambda t, s: L2W | L2L if t >= until else ()))
    assert (solution.signals, notes) == (signals, note)


def test_only_the_common_time_chooses_the_signals(solve):
    base = receiver(BASE_M, 2, lambda t, s: L2W | L2L if t < 120 else (), range(0, 900, 5))
    assert solve(base=base)[0].signals == "G:L1+L5"


def test_a_signal_of_one_satellite_is_not_claimed(solve):
    rover = receiver(ROVER_M, 1, lambda t, s: L5 if s != SEEN[0] else ())
    solution, notes = solve(rover, signals="G:L1+L2+L5")
    assert solution.signals == "G:L1+L2"
    assert notes == "G:L5 is not used: no two satellites above the mask have it."


def test_nor_is_one_below_the_mask(paths):
    solution = sweep.solve_baseline(*paths(), BASE_M, sweep.RtkSettings(mask_deg=85))
    assert solution.signals == ""


def test_the_first_epoch_does_not_choose_the_tracking_code(solve):
    def blank(t, s):
        return (L2W if t == 0 else set()) | (L2L if s in SEEN[:3] else set())

    solution, _ = solve(receiver(ROVER_M, 1, blank))
    assert (solution.fixed_ambiguities[1:] == solve()[0].fixed_ambiguities[1:]).all()
    assert (solution.slips == "").all()


@pytest.mark.parametrize("in_base", [False, True])
def test_a_change_of_tracking_code_restarts_the_ambiguities(solve, in_base):
    """The tests for slips are off, so nothing else could."""
    place = (BASE_M, 2) if in_base else (ROVER_M, 1)
    lines = {"base" if in_base else "rover": receiver(*place, lambda t, s: L2W if t > 40 else ())}
    solution, notes = solve(**lines, settings=sweep.RtkSettings(dia=False))
    assert np.flatnonzero(solution.flagged != "").tolist() == [9]
    assert (solution.fixed_ambiguities == 2 * (solution.satellites - 1)).all()
    assert "G:L2 changes from L2W to L2L" in notes


def test_satellites_without_an_orbit_and_epochs_without_a_base_are_named(solve):
    nav = list(navigation())
    start = next(i for i, line in enumerate(nav) if line.startswith(SEEN[0]))
    _, notes = solve(base=receiver(BASE_M, 2, times=TIMES[2:]), nav=nav[:start] + nav[start + 8 :])
    assert notes.splitlines() == [
        "The base has no data for 2 of the rover's 20 epochs, within the age limit of 30 s.",
        f"Left out at times, with no healthy orbit: {SEEN[0]}.",
    ]


def test_a_satellite_whose_orbit_is_too_old_is_left_out(solve):
    nav = list(navigation())
    start = next(i for i, line in enumerate(nav) if line.startswith(SEEN[0]))
    nav[start : start + 8] = list(navigation([20]))[start : start + 8]
    assert solve(nav=nav)[1] == f"Left out at times, with no healthy orbit: {SEEN[0]}."


def test_what_the_navigation_file_lost_is_in_the_notes(solve):
    assert "nav, line" in solve(nav=list(navigation())[:-3])[1]


def test_a_system_that_is_not_solved_is_named(solve):
    rover = [*ROVER, *epoch(100, {"E01": [2e7] * 2, "R01": [2e7] * 2})]
    notes = solve(rover)[1].splitlines()
    assert "Galileo is skipped: it has no signal in both files." in notes
    assert "Skipped: GLONASS." in notes


@pytest.mark.parametrize(
    "move", [event(2), event(3), event(4, [header_line("ELSEWHERE", "MARKER NAME")])]
)
def test_a_move_is_named_if_the_antenna_is_taken_to_stand(solve, move):
    def moved(lines):
        at = [i for i, line in enumerate(lines) if line.startswith(">")][5]
        return [*lines[:at], *move, *lines[at:]]

    assert "the antenna moves" in solve(base=moved(BASE))[1]
    assert "the antenna moves" in solve(moved(ROVER), settings=sweep.RtkSettings(mode="static"))[1]
    assert solve(moved(ROVER))[1] == ""


def test_a_base_joined_from_two_stations_is_refused(solve):
    far = [("".join(f"{each:14.4f}" for each in BASE_M + 100), "APPROX POSITION XYZ")]
    base = BASE + receiver(BASE_M, 2, times=[100], more=far)
    with pytest.raises(sweep.InputError, match="173 m from the one in the header"):
        solve(base=base)
    assert solve(base=base, check_base=False)[1] == ""


def test_notes_are_printed_and_saved(cli, paths, tmp_path):
    outs = [f"--out={tmp_path}/out.{suffix}" for suffix in ("zarr", "pos")]
    files = paths(ROVER[:-2], [*BASE[:4], "noise", *BASE[4:]])
    printed = cli("rtk", *files, f"--base-xyz={','.join(map(str, BASE_M))}", *outs)
    of_rover, of_base = xr.open_zarr(tmp_path / "out.zarr").attrs["notes"]
    assert "cut short" in of_rover
    assert of_base.startswith(f"{files[1]}, line 5: ")
    assert "19 (100.0%)" in printed.out
    assert (printed.err + printed.out).count(of_rover) == 1
    assert of_rover in (tmp_path / "out.pos").read_text()


@pytest.mark.parametrize("factor", [10, 1561.098 / 1575.42, -1])
def test_a_phase_of_another_scale_or_band_is_refused(solve, factor):
    times = range(0, 200, 10)
    rover = [
        f"{line[:19]}{float(line[19:33]) * factor:14.3f}{line[33:]}"
        if line[:3] in SATELLITES
        else line
        for line in receiver(ROVER_M, 1, times=times)
    ]
    base = receiver(BASE_M, 2, times=times)
    with pytest.raises(sweep.InputError, match=f"G:L1 advances {factor:.3f} times as fast"):
        solve(rover, base)
    assert solve(rover, base, signals="G:L2+L5")[0].signals == "G:L2+L5"


def test_noisy_code_on_a_clock_of_its_own_is_not_refused(paths):
    rng = np.random.default_rng(0)
    rover = []
    for line in receiver(ROVER_M, 1, times=range(0, 3000, 5)):
        if line.startswith(">"):
            clock_m = 150 * len(rover)
        elif line[:3] in SATELLITES:
            line = f"{line[:3]}{float(line[3:17]) + clock_m + rng.normal(0, 30):14.3f}{line[17:]}"
        rover.append(line)
    assert sum(1 for _ in ObservationFile(paths(rover)[0]).epochs({"G": ["L1"]})) == 600
