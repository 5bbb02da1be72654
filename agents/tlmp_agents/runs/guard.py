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
    """A hash of a source file that does not depend on its line endings."""
    return hashlib.sha256(Path(path).read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def source_hash() -> str | None:
    """A hash of tlmp-gym's sources, found without importing them; None if it is not installed."""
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
    """Why this worker is unfit, or None if it runs the sources whose hash is `expected`."""
    found = source_hash()
    if found is None:
        return "has no tlmp-gym; install the same one as here"
    if found != expected:
        return "has other tlmp-gym code than this machine; install the same on all, and restart it"
    # The first hash is kept on `sys`, which lasts as long as the modules that were imported then.
    if vars(sys).setdefault(_LOADED, found) != found:
        return "still runs the tlmp-gym that it had before an upgrade; restart it"
    return None


def run_piece(expected: str, own_modules: dict[str, str], pickled: bytes) -> tuple[str | None, Any]:
    """Run a pickled piece on one thread, if this worker has the same code as the sender.

    Args:
        expected: The sender's `source_hash`.
        own_modules: The hashes of the user's modules, by name.
        pickled: The piece.

    Returns:
        Either an objection and None, or None and the piece's result.
    """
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
