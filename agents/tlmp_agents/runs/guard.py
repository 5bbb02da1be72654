"""What a cluster's worker runs around each piece.

This module is sent by value and uses only the standard library, so that it works whatever
tlmp-gym the worker has. The piece stays pickled until the worker's code is known to be the same.
"""

import hashlib
import importlib.util
import pickle
import sys
from pathlib import Path
from typing import Any

PACKAGES = ("tlmp_gym", "tlmp_agents")
_LOADED = "_tlmp_gym_loaded_sources"


def file_hash(path: str | Path) -> str:
    return hashlib.sha256(Path(path).read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def source_hash() -> str | None:
    """Of the installed sources, without importing them; None if there are none."""
    digest = hashlib.sha256()
    for package in PACKAGES:
        spec = importlib.util.find_spec(package)
        if spec is None or spec.origin is None:
            return None
        root = Path(spec.origin).parent
        for name in sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py")):
            digest.update(f"{name} {file_hash(root / name)}".encode())
    return digest.hexdigest()


def objection(expected: str) -> str | None:
    """Why this worker must not be given work, if it must not."""
    found = source_hash()
    if found is None:
        return "has no tlmp-gym; install the same one as here"
    if found != expected:
        return "has other tlmp-gym code than this machine; install the same on all, and restart it"
    if vars(sys).setdefault(_LOADED, found) != found:
        return "still runs the tlmp-gym that it had before an upgrade; restart it"
    return None


def run_piece(expected: str, own_modules: dict[str, str], pickled: bytes) -> tuple[str | None, Any]:
    """An objection, or the piece's result. `own_modules` has the hashes of the user's modules."""
    if problem := objection(expected):
        return problem, None
    try:
        result = pickle.loads(pickled)(1)
    except (ImportError, FileNotFoundError) as error:
        return f"lacks something that your code needs ({error}); put it on every worker", None
    for name, wanted in own_modules.items():
        file = getattr(sys.modules.get(name), "__file__", None)
        if file and file_hash(file) != wanted:
            return f"has another version of your module {name}; copy yours, and restart it", None
    return None, result
