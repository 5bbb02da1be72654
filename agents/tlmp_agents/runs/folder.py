"""An output folder: the settings that made it, the pieces that are finished, and the results."""

import contextlib
import hashlib
import json
import platform
import re
from collections.abc import Collection, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from tlmp_agents.runs.files import UNFINISHED, json_text, write_atomically
from tlmp_agents.runs.lock import lock_folder
from tlmp_gym import __version__
from tlmp_gym.errors import InputError, warn

# Format 1 is laid out alike, but has the numbers of release 0.1.0. It is read and never added to.
FORMAT = 2
SETTINGS = "settings.json"
_LIBRARIES = ("numpy", "scipy", "numba", "highspy", "gymnasium", "stable-baselines3", "torch")


def versions() -> dict[str, str]:
    found = {"tlmp-gym": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[library] = metadata.version(library)
    return found


def fingerprint(content: str | bytes) -> str:
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


class Folder:
    """Claims `path` for a run, or resumes there, until it is closed.

    A folder with other settings is refused, and so is one that another run is using.
    """

    def __init__(
        self, path: Path, settings: Mapping[str, Any], outputs: Collection[str], command: str = ""
    ) -> None:
        """`settings` is all that the numbers depend on; `outputs` the files the run may write."""
        self.path, self.settings = path, json.loads(json_text(dict(settings)))
        self.reads_back = False
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file; --out needs a folder")
        self._refuse_unless_ours(outputs)  # first, so that a refused folder gets no lock file
        self._lock = None
        if self.reads_back:
            return
        path.mkdir(parents=True, exist_ok=True)
        self._lock = lock_folder(path)
        try:
            self._refuse_unless_ours(outputs)  # another run may have come and gone
            for leftover in (*path.glob(f".*{UNFINISHED}"), *path.glob(f"pieces/.*{UNFINISHED}")):
                leftover.unlink(missing_ok=True)
            if not (path / SETTINGS).exists():
                header = {"format": FORMAT, "command": command, "versions": versions()}
                self.write(SETTINGS, json_text(header | {"settings": self.settings}))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._lock is not None:
            self._lock.release()

    def _refuse_unless_ours(self, outputs: Collection[str]) -> None:
        present = [name for name in ("pieces", *outputs) if (self.path / name).exists()]
        if (self.path / SETTINGS).exists():
            self._check_same_run()
        elif present:
            raise InputError(
                f"{self.path / present[0]} exists and is not from this run; choose another --out"
            )

    def write(self, name: str, content: str | bytes) -> None:
        if not (self.reads_back and (self.path / name).exists()):
            write_atomically(self.path / name, content)

    def stored_result(self, name: str) -> Any:
        """The JSON file of a format 1 run that has no pieces; None in a later format."""
        if not self.reads_back:
            return None
        try:
            return json.loads((self.path / name).read_text("utf-8-sig"))
        except (FileNotFoundError, ValueError):
            raise self.unfinished() from None

    def unfinished(self) -> InputError:
        return InputError(
            f"{self.path} holds an unfinished run of tlmp-gym 0.1.0, whose numbers must not be "
            "mixed with corrected ones; choose another --out"
        )

    def outdated(self) -> InputError:
        return InputError(
            f"your rule or bidder no longer gives the numbers stored in {self.path}, so something "
            "that it reads has changed or it is random; choose another --out"
        )

    def save_piece(self, name: str, result: Any) -> None:
        (self.path / "pieces").mkdir(exist_ok=True)
        text = json.dumps(result)
        seal = json.dumps({"format": FORMAT, "sha256": self._seal(name, text)})
        self.write(f"pieces/{name}.jsonl", f"{seal}\n{text}\n")

    def load_piece(self, name: str) -> Any:
        """The stored result, or None if it is absent, damaged, or from another run."""
        try:
            seal, text = (self.path / f"pieces/{name}.jsonl").read_text("utf-8").splitlines()
            return (
                json.loads(text) if json.loads(seal)["sha256"] == self._seal(name, text) else None
            )
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None

    def save_sealed(self, name: str, content: bytes) -> None:
        """Store bytes as a piece, behind a line with their checksum."""
        (self.path / "pieces").mkdir(exist_ok=True)
        self.write(
            f"pieces/{name}", f"{self._seal(name, fingerprint(content))}\n".encode() + content
        )

    def load_sealed(self, name: str) -> bytes | None:
        """As `load_piece`, for what `save_sealed` stored."""
        file = self.path / "pieces" / name
        seal, _, content = (file.read_bytes() if file.exists() else b"").partition(b"\n")
        return content if seal == self._seal(name, fingerprint(content)).encode() else None

    def _seal(self, name: str, text: str) -> str:
        return fingerprint(json.dumps(self.settings) + name + text)

    def _check_same_run(self) -> None:
        file = self.path / SETTINGS
        try:
            stored = json.loads(file.read_text("utf-8-sig"))
            version, settings = stored["format"], dict(stored["settings"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{file} is not tlmp-gym's or is damaged; choose another --out"
            ) from None
        if version not in (1, FORMAT):
            raise InputError(
                f"{file} has format {version}, and this release reads 1 to {FORMAT}; upgrade"
            )
        implied = _implied_in_format_1(stored, self.settings) if version == 1 else {}
        for key in dict.fromkeys([*self.settings, *settings]):
            was, now = implied.get(key, settings.get(key)), self.settings.get(key)
            if json.dumps(was) != json.dumps(now):
                raise InputError(
                    f"{self.path} was made with other settings ({key} was {was!r:.60}, "
                    f"and is now {now!r:.60}); choose another --out"
                )
        self.settings, self.reads_back = settings, version == 1
        if self.reads_back:
            warn(
                f"These are the numbers that tlmp-gym 0.1.0 stored in {self.path}, without later "
                "corrections, warnings or small units. For those, choose another --out."
            )


def _implied_in_format_1(stored: Mapping[str, Any], asked: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that such a folder does not state, or states otherwise."""
    command, settings = str(stored.get("command")), stored["settings"]
    defaults = {"small": False, "wide": False, "small_units": True, "nash_share": 0.05}
    implied: dict[str, Any] = {key: value for key, value in defaults.items() if key in asked}
    implied["top"] = asked.get("top")  # all units were searched, and are read back
    implied["own_names"] = sorted(re.findall(r"\.py:(\w+)", command))
    if "most_steps" in settings:  # the default number has changed
        steps = settings["most_steps"] if "--steps" in command else None
        implied |= {
            "from_scratch": False,
            "asked_steps": steps,
            "most_steps": asked.get("most_steps"),
        }
    return implied
