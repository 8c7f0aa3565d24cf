import pytest

import sweep


@pytest.fixture
def read(tmp_path):
    """Orbits from the texts of files."""

    def orbits_of(*texts, **options):
        paths = [tmp_path / f"file{i}" for i in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(text.encode())
        return sweep.read_orbits(paths, **options)

    return orbits_of
