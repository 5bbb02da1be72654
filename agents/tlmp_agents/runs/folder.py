"""An output folder: the settings that made it, the pieces that are finished, and the results."""

import contextlib
import hashlib
import json
import platform
from collections.abc import Collection, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from tlmp_agents.runs import old_formats
from tlmp_agents.runs.files import UNFINISHED, json_text, write_atomically
from tlmp_agents.runs.lock import lock_folder
from tlmp_gym import __version__
from tlmp_gym.errors import InputError

SETTINGS = "settings.json"
_LIBRARIES = ("numpy", "scipy", "numba", "highspy", "gymnasium", "stable-baselines3", "torch")


def versions() -> dict[str, str]:
    """The versions of tlmp-gym, of Python, and of the installed libraries that affect results."""
    installed = {"tlmp-gym": __version__, "python": platform.python_version()}
    for library in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            installed[library] = metadata.version(library)
    return installed


def fingerprint(content: str | bytes) -> str:
    """The SHA-256 hash of text or bytes, in hexadecimal."""
    return hashlib.sha256(content.encode() if isinstance(content, str) else content).hexdigest()


class Folder:
    """Claims `path` for a run, or resumes there, until it is closed.

    A folder with other settings is refused, and so is one that another run is using.

    Args:
        path: The folder, which is made if it does not exist.
        settings: All that the run's numbers depend on.
        outputs: The names of the files that the run may write.
        command: The command line, which is stored for the user to read.
    """

    def __init__(
        self, path: Path, settings: Mapping[str, Any], outputs: Collection[str], command: str = ""
    ) -> None:
        self.path = path
        self._asked = json.loads(json_text(dict(settings)))
        self.settings = self._asked
        self.format = old_formats.FORMAT
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file; --out needs a folder")
        # This comes before the lock, so that a refused folder gets no lock file.
        self._refuse_unless_ours(outputs)
        self._lock = None
        if self.read_only:
            return
        path.mkdir(parents=True, exist_ok=True)
        self._lock = lock_folder(path)
        try:
            # Another run may have come and gone before we got the lock.
            self._refuse_unless_ours(outputs)
            for leftover in (*path.glob(f".*{UNFINISHED}"), *path.glob(f"pieces/.*{UNFINISHED}")):
                leftover.unlink(missing_ok=True)
            if not (path / SETTINGS).exists():
                header = {"format": self.format, "command": command, "versions": versions()}
                self.write(SETTINGS, json_text(header | {"settings": self.settings}))
        except BaseException:
            self.close()
            raise

    @property
    def read_only(self) -> bool:
        """Whether the stored numbers may only be shown, and none may be computed or replaced."""
        return old_formats.is_read_only(self.format)

    @property
    def has_earlier_numbers(self) -> bool:
        """Whether stored results would come out otherwise now, and so must not be replaced."""
        return old_formats.has_earlier_numbers(self.format, self.settings)

    def close(self) -> None:
        """Let other runs use the folder."""
        if self._lock is not None:
            self._lock.release()

    def _refuse_unless_ours(self, outputs: Collection[str]) -> None:
        present = [name for name in ("pieces", *outputs) if (self.path / name).exists()]
        if (self.path / SETTINGS).exists():
            self._resume_stored_run()
        elif present:
            raise InputError(
                f"{self.path / present[0]} exists and is not from this run; choose another --out"
            )

    def write(self, name: str, content: str | bytes) -> None:
        """Write a file atomically. A read-only folder keeps any file that it already has."""
        if self.read_only and (self.path / name).exists():
            return
        write_atomically(self.path / name, content)

    def stored_result(self, name: str) -> Any:
        """The JSON file of a run that has no pieces, or None if that run is to be computed.

        Such a run is computed every time, unless that would replace an earlier release's numbers.
        """
        if not self.has_earlier_numbers:
            return None
        try:
            return json.loads((self.path / name).read_text("utf-8-sig"))
        except (FileNotFoundError, ValueError):
            self.check_resumable()
            return None

    def check_resumable(self) -> None:
        """Refuse to compute a missing result if the folder is read-only."""
        if self.read_only:
            raise old_formats.unfinished_error(self.path)

    def outdated(self) -> InputError:
        """The error for a stored result that came out differently when it was computed again."""
        return InputError(
            f"your rule or bidder no longer gives the numbers stored in {self.path}, so something "
            "that it reads has changed or it is random; choose another --out"
        )

    def save_piece(self, name: str, result: Any) -> None:
        """Store a result as a line of JSON, after a line with its checksum."""
        (self.path / "pieces").mkdir(exist_ok=True)
        text = json.dumps(result)
        seal = json.dumps({"format": old_formats.FORMAT, "sha256": self._checksum(name, text)})
        self.write(f"pieces/{name}.jsonl", f"{seal}\n{text}\n")

    def load_piece(self, name: str) -> Any:
        """The stored result, or None if it is absent, damaged, or from another run."""
        try:
            seal, text = (self.path / f"pieces/{name}.jsonl").read_text("utf-8").splitlines()
            if json.loads(seal)["sha256"] != self._checksum(name, text):
                return None
            return json.loads(text)
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None

    def save_sealed(self, name: str, content: bytes) -> None:
        """Store bytes as a piece, after a line with their checksum."""
        (self.path / "pieces").mkdir(exist_ok=True)
        checksum = self._checksum(name, fingerprint(content))
        self.write(f"pieces/{name}", f"{checksum}\n".encode() + content)

    def load_sealed(self, name: str) -> bytes | None:
        """What `save_sealed` stored, or None if it is absent, damaged, or from another run."""
        file = self.path / "pieces" / name
        if not file.exists():
            return None
        checksum, _, content = file.read_bytes().partition(b"\n")
        if checksum != self._checksum(name, fingerprint(content)).encode():
            return None
        return content

    def _checksum(self, name: str, text: str) -> str:
        """This covers the settings and the name too, so that a piece cannot pass for another."""
        return fingerprint(json.dumps(self.settings) + name + text)

    def _resume_stored_run(self) -> None:
        """Take over the stored format and settings, or refuse them if they are another run's."""
        file = self.path / SETTINGS
        try:
            header = json.loads(file.read_text("utf-8-sig"))
            stored_format = header["format"]
            stored_settings = dict(header["settings"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{file} is not tlmp-gym's or is damaged; choose another --out"
            ) from None
        old_formats.check_format(file, stored_format)
        comparable = old_formats.comparable_settings(header, asked=self._asked)
        for key in dict.fromkeys([*self._asked, *stored_settings]):
            was = comparable.get(key)
            now = self._asked.get(key)
            if json.dumps(was) != json.dumps(now):
                raise InputError(
                    f"{self.path} was made with other settings ({key} was {was!r:.60}, "
                    f"and is now {now!r:.60}); choose another --out"
                )
        # The pieces' checksums cover the settings exactly as they were stored.
        self.settings = stored_settings
        self.format = stored_format
        old_formats.warn_if_uncorrected(self.path, stored_format, stored_settings)
