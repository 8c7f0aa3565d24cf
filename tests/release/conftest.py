import json
import shutil
import zipfile
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent


@pytest.fixture(params=sorted(path.stem for path in FOLDER.glob("*.zip")))
def release(request):
    return request.param


@pytest.fixture
def archive(release):
    return FOLDER / f"{release}.zip"


@pytest.fixture
def offered(archive):
    """What `record.py` noted of the release."""
    with zipfile.ZipFile(archive) as opened:
        return json.loads(opened.read("offer.json"))


@pytest.fixture
def released_files(archive, tmp_path, monkeypatch):
    """Makes the working folder one that holds the release's inputs and stores."""
    shutil.unpack_archive(archive, tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path
