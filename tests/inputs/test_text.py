import gzip

import hatanaka
import pytest

import sweep
from benchmarks.rinex_files import ROVER_M, Receiver, observations
from sweep.inputs.text import CutShortError, stream_lines


def rinex(version, seconds=range(30)):
    return "".join(f"{line}\n" for line in observations(Receiver(ROVER_M, 1, version), seconds))


def compact(text):
    return hatanaka.rnx2crx(text.encode())


def filled(lines):
    return [line.rstrip() for line in lines]


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "pack",
    [lambda t: gzip.compress(t.encode()), compact, lambda t: gzip.compress(compact(t))],
    ids=["gzip", "Hatanaka", "both"],
)
def test_a_compressed_file_that_is_cut_gives_its_sound_lines_first(tmp_path, version, pack):
    whole = filled(rinex(version).splitlines())
    packed = pack(rinex(version))
    for share in (0.6, 0.77, 0.95):
        (tmp_path / "cut").write_bytes(packed[: int(share * len(packed))])
        lines = []
        with pytest.raises(CutShortError, match="cut short"):
            lines.extend(stream_lines(tmp_path / "cut"))
        assert len(lines) > (share - 0.35) * len(whole)
        assert filled(lines) == whole[: len(lines)]


def test_a_wrong_checksum_is_not_taken_for_a_cut(tmp_path):
    packed = bytearray(gzip.compress(rinex(3).encode()))
    packed[-6] ^= 1
    (tmp_path / "damaged").write_bytes(packed)
    with pytest.raises(sweep.InputError, match="CRC") as raised:
        list(stream_lines(tmp_path / "damaged"))
    assert not isinstance(raised.value, CutShortError)


def test_hatanaka_files_joined_with_cat_are_each_expanded(tmp_path):
    parts = [rinex(3, range(3)), rinex(3, range(3, 6))]
    (tmp_path / "joined").write_bytes(b"".join(map(compact, parts)))
    assert filled(stream_lines(tmp_path / "joined")) == filled("".join(parts).splitlines())
