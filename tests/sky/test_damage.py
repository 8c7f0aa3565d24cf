"""An orbit file cut at any byte, or with a line dropped or doubled, gives no wrong position."""

import gzip
from contextlib import suppress

import numpy as np
import pytest

import sweep
from benchmarks.rinex_files import navigation
from tests.sky.samples import at, sem, sp3, tles, yuma


def short_log(version):
    """Four satellites with one record each, so that no other record can stand in or object."""
    lines = list(navigation(version=version))
    return "\n".join(lines[: 2 + 4 * (8 + (version == 4))]) + "\n"


SAMPLES = {
    "sp3": (sp3(epochs=12), at(0, 450, 4500, 9000, 9900)),
    "yuma": (yuma(), at(0, 5000)),
    "tle": (tles(), np.array(["2023-02-21"], "datetime64[ns]")),
    "sem": (sem(), at(0, 5000)),
    **{f"navigation {v}": (short_log(v), at(2 * 86400 + 3000)) for v in (2, 3, 4)},
}


def damaged(text, rng):
    """Each content, and the least share of the positions that it must still give."""
    lines = text.splitlines(keepends=True)
    for i in range(len(lines)):
        share = 0.5 if i > 1 else 0  # The first two lines tell the format.
        yield "".join(lines[:i] + lines[i + 1 :]).encode(), share
        yield "".join(lines[: i + 1] + lines[i:]).encode(), share
    for content in (text.encode(), gzip.compress(text.encode(), mtime=0)):
        for end in rng.integers(len(content), size=40):
            yield content[:end], 0
        for end in range(len(content) - 12, len(content)):
            yield content[:end], 0.5


def positions(path, times):
    """By time and satellite, as far as the file gives them."""
    found = {}
    with suppress(sweep.InputError):
        orbits = sweep.read_orbits(path)
        for time in times:
            with suppress(sweep.InputError):
                each = zip(orbits.satellites, orbits.positions_m(time[None])[0], strict=True)
                found |= {(time, name): xyz for name, xyz in each if not np.isnan(xyz).all()}
    return found


@pytest.mark.parametrize("name", SAMPLES)
def test_what_a_damaged_file_gives_is_what_the_whole_one_gave(tmp_path, name):
    text, times = SAMPLES[name]
    path = tmp_path / "orbits"
    path.write_text(text)
    whole = positions(path, times)
    # Through as few as four epochs an SP3 orbit is good to a kilometre, or 0.003° in the sky.
    tolerance_m = 1000 if name == "sp3" else 0
    for content, share in damaged(text, np.random.default_rng(0)):
        path.write_bytes(content)
        found = positions(path, times)
        for key, xyz in found.items():
            assert np.linalg.norm(xyz - whole[key]) <= tolerance_m, content
        assert len(found) >= share * len(whole), content
