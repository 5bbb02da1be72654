"""A bad cache is rebuilt or done without."""

import errno
import os

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from tlmp_gym import jit
from tlmp_gym.jit import cache


def halved(value):
    return value / 2 if isinstance(value, float) else value // 2


def fresh():
    """As a new process would have it."""
    return jit.compiled(halved)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_folder", lambda: str(tmp_path))
    assert fresh()(5) == 2
    return tmp_path


def hits(*values):
    function = fresh()
    return [function(value) for value in values], function.dispatcher.stats.cache_hits.total()


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda old: old[:40], lambda _: b"text", flipped]
)
def test_a_damaged_file_is_rebuilt(folder, suffix, damage):
    (file,) = folder.rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert hits(5)[0] == [2]
    assert hits(5) == ([2], 1)


def test_a_failed_write_after_a_reinstall_does_not_serve_other_code(folder, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    # Without its index, Numba numbers its files anew, and names the old one for a new signature.
    os.remove(next(folder.rglob("*.nbi")))
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full)
        assert hits(5.0) == ([2.5], 0)
    assert hits(5.0) == ([2.5], 0)
    assert hits(5.0) == ([2.5], 1)
    assert str(folder) != numba.config.CACHE_DIR


def test_the_digest_follows_any_source_wherever_it_is(tmp_path):
    package = tmp_path / "package"
    source = package / "new" / "folder" / "limits.py"
    source.parent.mkdir(parents=True)
    digests = [cache.source_digest(package)]
    for text in ("MOST = 1", "MOST = 2"):
        source.write_text(text)
        digests.append(cache.source_digest(package))
    source.rename(package / "limits.py")
    digests.append(cache.source_digest(package))
    assert len(set(digests)) == 4
