"""The disk cache of compiled code. It cannot go stale, and no fault in it is fatal."""

import contextlib
import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

from tlmp_gym.jit.compiling import collector_paused

_PACKAGE = Path(__file__).parents[1]


def source_digest(package: Path) -> str:
    """Of every source file in the package, since compiled code may take a constant from any."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.relative_to(package).as_posix().encode())
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


@cache
def _folder() -> str | None:
    """A writable folder named after the package's sources, or None.

    Numba's own cache watches only the file of the called function, so it would go on serving old
    code after an upgrade changed a callee in another file.
    """
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    try:
        folder = Path(numba.config.CACHE_DIR or user_cache, "tlmp-gym", source_digest(_PACKAGE))
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


def has_code(cache: Any) -> bool:
    """Whether a function's cache has anything, for whatever signature."""
    return isinstance(cache, _Cache) and os.path.exists(cache._cache_file._files._index_path)


def cache_of(function: Callable[..., Any]) -> Any:
    """The cache for a function's dispatcher; None if there is nowhere to write."""
    folder = _folder()
    configured = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or configured
    try:
        # Numba would go on to a folder beside the sources, which is not named after them.
        with contextlib.suppress(OSError, RuntimeError):
            if folder and (own := _Cache(function)).cache_path.startswith(folder):
                return own
        return None
    finally:
        numba.config.CACHE_DIR = configured


class _Cache(caching.FunctionCache):
    """A damaged file can raise any error at all, and compiling again is always right."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _SealedFiles(self._cache_file)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with contextlib.suppress(Exception), collector_paused():
            return super().load_overload(sig, target_context)
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


class _SealedFiles:
    """Ties each entry to its signature by a checksum.

    Numba writes its index before the code, so a failed write or a race can leave the index
    pointing at the code for another signature.
    """

    def __init__(self, files: Any) -> None:
        self._files = files
        self.flush = files.flush

    def load(self, key: Any) -> Any:
        seal, code = self._files.load(key) or ("", b"")
        return pickle.loads(code) if seal == _seal(key, code) else None

    def save(self, key: Any, data: Any) -> None:
        code = serialize.dumps(data)
        try:
            self._files.save(key, (_seal(key, code), code))
        except OSError:
            raise
        except Exception:  # the index is damaged, so begin a new one
            self.flush()
            self._files.save(key, (_seal(key, code), code))


def _seal(key: Any, code: bytes) -> str:
    return hashlib.sha256(repr(key).encode() + code).hexdigest()
