import bz2
import gzip
import io
from contextlib import suppress

import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

import sweep
from sweep.inputs.array_files import read_arrays
from tests.sky.samples import zipped


def content_of(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


Y = np.array([[1.5, 2.5]])
FILES = {
    "mat": content_of(lambda file: savemat(file, {"y": Y})),
    "mat -v7": content_of(
        lambda file: savemat(file, {"s": {"a": "b"}, "y": Y}, do_compression=True)
    ),
    "sparse": content_of(lambda file: savemat(file, {"y": csc_array(Y), "z": Y})),
    "mat -v4": content_of(lambda file: savemat(file, {"y": Y}, format="4")),
    "npz": content_of(lambda file: np.savez(file, y=Y)),
}


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, zipped])
@pytest.mark.parametrize("kind", FILES)
def test_arrays_are_read_from_a_compressed_file(tmp_path, kind, pack):
    (tmp_path / "m").write_bytes(pack(FILES[kind]))
    np.testing.assert_array_equal(read_arrays(tmp_path / "m", ["y"])["y"], Y)


@pytest.mark.parametrize(
    ("content", "advice"),
    [
        (b"# Created by Octave 9\n# name: y\n# type: scalar\n1\n", "Octave's text.* -v7"),
        (b"Octave-1-L\0\1\0\0\0y", "Octave's own binary.* -v7"),
        (b"MATLAB 7.3 MAT-file" + bytes(200), "-v7.3 format.* -v7"),
        (b"\x89HDF\r\n\x1a\n\0", "HDF5.* -v7"),
        (b"   1.5000000e+00   2.5000000e+00\n", "not an .npz or .mat file.* -v7"),
        (content_of(lambda file: np.save(file, Y)), "no array y. It has m.* y.npy"),
        (content_of(lambda file: np.save(file, {"y": Y})), "Python objects.* plain arrays"),
        (content_of(lambda file: np.save(file, Y))[:-3], "not a sound .npy file"),
        (content_of(lambda file: savemat(file, {"y": {"a": Y}})), "y is not an array of numbers"),
        (FILES["mat"][:-10], "not a sound .npz or .mat file"),
    ],
    ids=range(10),
)
def test_another_format_is_named_with_what_to_do(tmp_path, content, advice):
    (tmp_path / "m").write_bytes(content)
    with pytest.raises(sweep.InputError, match=advice):
        read_arrays(tmp_path / "m", ["y"])


@pytest.mark.parametrize("kind", ["mat", "sparse"])
def test_a_wrong_byte_anywhere_in_a_mat_file_is_no_crash(tmp_path, kind):
    read = 0
    for at in range(128, len(FILES[kind])):
        for byte in (8, 14, 99):
            (tmp_path / "m").write_bytes(FILES[kind][:at] + bytes([byte]) + FILES[kind][at + 1 :])
            with suppress(sweep.InputError):
                read += isinstance(read_arrays(tmp_path / "m", ["y"])["y"], np.ndarray)
    assert read >= 3 * Y.nbytes  # Other numbers are no damage that can be seen.


def test_npy_files_give_arrays_by_their_names(tmp_path, caplog):
    np.save(tmp_path / "y.npy", Y)
    np.save(tmp_path / "Qyy.npy", np.eye(2))
    np.save(tmp_path / "other.npy", Y)
    for source in ([tmp_path / "Qyy.npy", tmp_path / "y.npy"], tmp_path):
        arrays = read_arrays(source, ["y", "Qyy"])
        assert (arrays["y"].tolist(), arrays["Qyy"].tolist()) == ([[1.5, 2.5]], [[1, 0], [0, 1]])
    assert "other.npy: the file is not used" in caplog.text
    with pytest.raises(sweep.InputError, match="y is in an earlier file too"):
        read_arrays([tmp_path, tmp_path / "y.npy"], ["y"])


@pytest.mark.parametrize("name", ["m.npz", "m.mat"])
def test_arrays_that_are_not_used_are_named(tmp_path, caplog, name):
    arrays = {"y": Y, "Qy": np.eye(2), "sigma": np.ones(1)}
    if name == "m.npz":
        np.savez(tmp_path / name, **arrays)
    else:
        savemat(tmp_path / name, arrays)
    assert list(read_arrays(tmp_path / name, ["y"], ["Qyy"])) == ["y"]
    assert caplog.messages == [f"{tmp_path / name}: the arrays Qy, sigma are not used."]
