"""The lock that keeps a second run out of a folder. The system frees it however a run ends."""

import errno
import sys
import tempfile
from pathlib import Path

import filelock

from tlmp_gym.errors import InputError, warn

LOCK = "tlmp-gym-lock"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)


def lock_folder(path: Path) -> filelock.BaseFileLock | None:
    """Lock a folder that exists.

    Returns:
        The lock, for the caller to release. None, with a warning, if the disk has no locks.

    Raises:
        InputError: If another run holds the lock.
    """
    if not _has_locks(path):
        warn(f"{path} is on a file system without locks, so let no other run use it.")
        return None
    lock = filelock.FileLock(path / LOCK, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{path} is in use by another run; wait for it, or choose another --out"
        ) from None
    return lock


def _has_locks(path: Path) -> bool:
    """Whether the disk can lock a file, which is tried on one that no other run can hold.

    Depending on its version, filelock takes a disk without locks for a lock that is held, or
    changes to a marker file, which outlives a crash and then keeps other hosts out for good.
    """
    if sys.platform == "win32":
        return True  # filelock uses no marker file there
    import fcntl

    with tempfile.TemporaryFile(dir=path) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in _NO_LOCKS:
                return False
            raise
    return True
