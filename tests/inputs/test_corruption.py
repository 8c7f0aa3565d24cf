"""Each parser, given a cut or corrupted file, returns a result or our own error."""

import gzip
import io

import numpy as np
import pytest

import sweep
from benchmarks.rinex_files import BASE_M, ROVER_M, Receiver, navigation, observations, write
from sweep.engine.slurm.profile import read_profile
from sweep.inputs import text
from sweep.inputs.array_files import read_arrays
from sweep.sky.locations import read_locations
from tests.helpers import ROOT, SMALL_STUDY, sky_file
from tests.sky.samples import METADATA, sem, sp3, tles, yuma

ORBITS = sweep.read_orbits()
MOVING_SKY = b"""satellite,azimuth_deg,elevation_deg,signals,elapsed_s
G01,10,50,L1+L5,0
E02,200,30,,0
G01,11,51,L1+L5,30
E02,201,29,E1,30
"""
SURROUNDINGS = """
[signals]
source = "blocks"
satellites = { G02 = "L1" }
[horizon]
width_m = 20
height_m = 10
[horizons.Perth]
azimuths_deg = [0, 90, 90]
elevations_deg = [5, 5, 30]
"""


def orbits(path):
    found = sweep.read_orbits(path)
    found.positions_m(found.start + np.array([0, 1000], "timedelta64[s]"))


def baseline(path):
    base, nav = path.with_name("base"), path.with_name("nav")
    if not base.exists():
        write(base, observations(Receiver(BASE_M, 2), range(4)))
        write(nav, navigation())
    sweep.solve_baseline(path, base, nav, BASE_M)


def horizon(path):
    sweep.read_sky(sky_file("single_frequency"), horizon=path)


def metadata(path):
    sweep.sky_at(sweep.Location(52, 4), "2023-02-19", ORBITS, signals=path)


def npz():
    buffer = io.BytesIO()
    np.savez(buffer, y=np.arange(3.0))
    return buffer.getvalue()


def joined(lines):
    return "\n".join(lines).encode()


SAMPLES = {
    "sp3": (sp3(epochs=6).encode(), orbits),
    "gzip": (gzip.compress(sp3(epochs=6).encode(), mtime=0), orbits),
    "yuma": (yuma().encode(), orbits),
    "tle": (tles().encode(), orbits),
    "sem": (sem().encode(), orbits),
    **{f"navigation {v}": (joined(list(navigation(version=v))[:20]), orbits) for v in (2, 3, 4)},
    **{
        f"observations {v}": (joined(observations(Receiver(ROVER_M, 1, v), range(4))), baseline)
        for v in (2, 3)
    },
    "locations": (
        b"name,lat,lon,height_m\nDelft,52.0N,4.4,0\nPerth,-32,115.9,30\n",
        read_locations,
    ),
    "sky": (sky_file("single_frequency").read_bytes(), sweep.read_sky),
    "moving sky": (MOVING_SKY, lambda path: sweep.read_sky(path, signals="blocks")),
    "horizon": (b"azimuth_deg,elevation_deg\n0,5\n90,5\n90,40\n200,12.5\n360,5\n", horizon),
    "metadata": (METADATA.encode(), metadata),
    "surroundings": ((SMALL_STUDY + SURROUNDINGS).encode(), sweep.load_study),
    "study": (SMALL_STUDY.encode(), sweep.load_study),
    "profile": ((ROOT / "cluster/loopback.toml").read_bytes(), read_profile),
    "npz": (npz(), lambda path: read_arrays(path, ["y"])),
}
NOISE = [b"", *b'\n| |-|9|99999|nan|inf|1e999|\0|\xff|"|[|>|*|.'.split(b"|")]


def spoilt(content, rng):
    """With one to three stretches, short or long, replaced by noise."""
    for _ in range(rng.integers(1, 4)):
        start, removed = rng.integers(len(content) + 1), rng.integers(rng.choice([5, 5, 200, 3000]))
        added = (
            NOISE[rng.integers(len(NOISE))] if rng.random() < 0.7 else rng.bytes(rng.integers(5))
        )
        content = content[:start] + added + content[start + removed :]
    return content


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLES)
def test_a_spoilt_file_gives_a_result_or_an_input_error(tmp_path, name):
    (content, parse), rng = SAMPLES[name], np.random.default_rng(0)
    for _ in range(150):
        (tmp_path / "spoilt").write_bytes(spoilt(content, rng))
        try:
            parse(tmp_path / "spoilt")
        except sweep.InputError as error:
            assert str(error)  # noqa: PT017 (a result is as good as an error here)


@pytest.mark.parametrize(
    "encode", [lambda t: t.encode("utf-8-sig"), lambda t: t.replace("\n", "\r\n").encode("utf-16")]
)
def test_studies_and_profiles_read_the_same_from_a_windows_editor(tmp_path, small_study, encode):
    for clean, read in (
        (small_study, lambda p: sweep.load_study(p).definition),
        (ROOT / "cluster/generic.toml", read_profile),
    ):
        (tmp_path / clean.name).write_bytes(encode(clean.read_text()))
        assert read(tmp_path / clean.name) == read(clean)


def test_a_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 2**20)
    (tmp_path / "bomb").write_bytes(gzip.compress(b"0" * 2**22))
    for read in (sweep.read_orbits, sweep.read_sky):
        with pytest.raises(sweep.InputError, match="over the limit of 1 MiB"):
            read(tmp_path / "bomb")
