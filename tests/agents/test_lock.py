"""An output folder on a disk that has no locks."""

import errno
import os

import pytest

from tlmp_agents.runs.folder import Folder
from tlmp_agents.runs.lock import LOCK
from tlmp_gym import InputError, InputWarning

fcntl = pytest.importorskip("fcntl")


def fail_to_lock(monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_run_warns_and_leaves_no_marker_for_a_crash_to_keep(tmp_path, monkeypatch, code):
    fail_to_lock(monkeypatch, code)
    with pytest.warns(InputWarning, match="file system without locks"):
        folder = Folder(tmp_path, {}, ())
    assert os.listdir(tmp_path) == ["settings.json"]
    folder.close()


def test_the_marker_of_a_crash_on_another_host_keeps_no_run_out(tmp_path, monkeypatch):
    fail_to_lock(monkeypatch, errno.ENOSYS)
    (tmp_path / LOCK).write_text("4242\nanother-host\n")
    with pytest.warns(InputWarning, match="file system without locks"):
        Folder(tmp_path, {}, ()).close()


def test_another_fault_of_the_disk_is_not_taken_for_a_lack_of_locks(tmp_path, monkeypatch):
    fail_to_lock(monkeypatch, errno.EIO)
    with pytest.raises(OSError, match=os.strerror(errno.EIO)):
        Folder(tmp_path, {}, ())


def test_a_disk_with_locks_admits_one_run_at_a_time(tmp_path):
    first = Folder(tmp_path, {}, ())
    with pytest.raises(InputError, match="in use by another run"):
        Folder(tmp_path, {}, ())
    first.close()
    Folder(tmp_path, {}, ()).close()
