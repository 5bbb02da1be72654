"""Numba compilation, with a disk cache that cannot go stale and is never required."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

# Casts for compiled code. An unsigned index is not tested for being negative, which hot loops feel.
signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)

# Options that are not spelt out would be inherited from whichever caller is compiled first.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": True, "forceinline": False}
_INTERNAL = _OPTIONS | {"no_cpython_wrapper": True}
_UNCOUNTED = _INTERNAL | {"_nrt": False}


@cache
def _cache_folder() -> str | None:
    """A writable folder named after the compiled sources, or None.

    Numba's own cache watches only the file of the called function, so it would go on serving old
    code after an upgrade changed a callee in another file.
    """
    patterns = ("jit.py", "scenario/*.py", "clearing/**/*.py", "settlement/*.py")
    sources = sorted(path for pattern in patterns for path in Path(__file__).parent.glob(pattern))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources))
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(numba.config.CACHE_DIR or user_cache, "tlmp-gym", digest.hexdigest()[:16])
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return str(folder)


def has_cached_code() -> bool:
    folder = _cache_folder()
    return folder is not None and any(Path(folder).rglob("rolling.*.nbi"))


def compiled(function: F) -> F:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    folder, configured = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or configured
    try:
        return cast(F, numba.njit(cache=bool(folder), nogil=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = configured


def allocating(function: F) -> F:
    """Compile a function that only compiled code calls, and that may create arrays."""
    return cast(F, numba.njit(**_INTERNAL)(function))


def kernel(function: F) -> F:
    """Like `allocating`, but without reference counts, which cost more than a small pivot."""
    return cast(F, numba.njit(**_UNCOUNTED)(function))


def inlined(function: F) -> F:
    """A `kernel` so small that passing its arguments would cost more than its work."""
    return cast(F, numba.njit(**_UNCOUNTED | {"forceinline": True})(function))


def viewing(function: F) -> F:
    """Compile a function that returns arrays it was given.

    It is pasted into the caller, so it counts references exactly when the caller does. Arrays
    returned from a `kernel` to a caller that counts would be freed too early.
    """
    return cast(F, numba.njit(inline="always")(function))
