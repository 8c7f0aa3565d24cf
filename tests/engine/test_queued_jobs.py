"""Jobs that release 0.2.0 left in a queue still run after an upgrade."""

import pickle

import sweep
from sweep.engine.work import run_tile
from sweep.study.running import prepared

# functools.partial(sweep.study.grid.open_work), in pickle's text protocol.
OPENER = b"cfunctools\npartial\n(csweep.study.grid\nopen_work\ntR."


def test_the_work_file_of_a_queued_job_still_opens(small_study, tmp_path):
    queued = pickle.dumps(([], OPENER, None))
    with prepared(sweep.load_study(small_study), tmp_path / "x.zarr") as (lock, _, store):
        assert run_tile(lock, queued, store.tiles[0]).cells_computed > 0
        assert store.counts()[1] > 0
