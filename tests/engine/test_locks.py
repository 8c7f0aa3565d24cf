"""On file systems without `flock`, or with one that other machines do not see."""

import errno
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import portalocker
import pytest

import sweep
from sweep.engine import locking
from sweep.engine.locking import LockedError, is_held, locked
from sweep.study.running import prepared
from tests.helpers import assert_same_bits, run_here, wait_until


@pytest.fixture(params=["refused", "local"])
def no_flock(request, monkeypatch, tmp_path):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    if request.param == "refused":
        monkeypatch.setattr(portalocker.portalocker, "LOCKER", refuse)
    else:
        mounts = [
            SimpleNamespace(mountpoint="/", opts="rw"),
            SimpleNamespace(mountpoint=str(tmp_path), opts="rw,localflock"),
        ]
        monkeypatch.setattr(portalocker.portalocker, "LOCKER", lambda *_: None)
        monkeypatch.setattr(locking.psutil, "disk_partitions", lambda all: mounts)


def test_a_second_run_is_refused_and_the_first_is_warned(
    no_flock, small_study, small_store, tmp_path, caplog
):
    out = tmp_path / "x.zarr"
    with prepared(sweep.load_study(small_study), out):
        assert "has no flock" in caplog.text
        assert "Running now" in sweep.status(out).attrs["notes"][0]
        with pytest.raises(sweep.InputError, match=f"in use by process {os.getpid()}"):
            run_here(small_study, out)
    assert run_here(small_study, out) == 12
    assert_same_bits(out, small_store)


def test_of_many_claimants_one_holds_the_lock_at_a_time(no_flock, tmp_path):
    inside, most = [], []

    def claim(_):
        with locked(tmp_path / "a.lock"):
            inside.append(None)
            time.sleep(0.005)
            most.append(len(inside))
            inside.pop()

    with ThreadPoolExecutor(6) as threads:
        list(threads.map(claim, range(18)))
    assert most == [1] * 18


def test_writers_share_the_lock_and_keep_a_new_run_out(no_flock, tmp_path):
    path = tmp_path / "a.lock"
    with (
        locked(path, shared=True),
        locked(path, shared=True, patience_s=0),
        pytest.raises(LockedError),
        locked(path, patience_s=0),
    ):
        pass


def lease(tmp_path, pid, host, taken=None):
    path = tmp_path / f"a.leases/alone.{pid}.{taken or time.time():.0f}.0.{host}"
    path.parent.mkdir(exist_ok=True)
    path.touch()
    return path


def test_a_lease_ends_with_its_process_even_if_the_number_is_used_again(tmp_path):
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as holder:
        lease(tmp_path, holder.pid, socket.gethostname())
        assert is_held(tmp_path / "a.lock")
        holder.kill()
    lease(tmp_path, os.getpid(), socket.gethostname(), taken=1)
    with locked(tmp_path / "a.lock", patience_s=0):
        assert len(list(tmp_path.glob("a.leases/*"))) == 1


def test_another_machines_lease_counts_while_it_is_renewed_even_where_flock_works(tmp_path):
    theirs = lease(tmp_path, 1, "login2.example.org")
    with pytest.raises(LockedError), locked(tmp_path / "a.lock", patience_s=0):
        pass
    os.utime(theirs, (0, time.time() - locking.LEASE_S - 1))
    with locked(tmp_path / "a.lock", patience_s=0):
        assert not theirs.exists()


def test_a_holder_renews_its_lease(no_flock, tmp_path, monkeypatch):
    monkeypatch.setattr(locking, "_RENEW_S", 0.01)
    with locked(tmp_path / "a.lock"):
        (ours,) = tmp_path.glob("a.leases/*")
        os.utime(ours, (0, 0))
        wait_until(lambda: ours.stat().st_mtime > 0, 10)
