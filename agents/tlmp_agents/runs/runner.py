"""Running the pieces of a job. A piece's result does not depend on where or when it ran."""

import copy
import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self, TypeVar

from tlmp_agents.runs.folder import Folder
from tlmp_gym.threads import worker_count

PIECE_WORK = 4_000_000  # of `run_work`; it cuts the stored pieces, so it is part of their format
Key = TypeVar("Key", bound=tuple[Any, ...])
Piece = Callable[[int], Any]  # given a number of threads, returns something that JSON can hold
Progress = Callable[[str, int, int], None]  # what is being done, how much is done, out of what


def silent(label: str, done: int, total: int) -> None:
    """The progress display of library calls."""


def _reproduces(fresh: Any, stored: Any) -> bool:
    """Whether a `fresh` piece has all that was `stored`, unchanged.

    It may have more, since a release can add parts to the end of a piece, and keys to its rows.
    """
    if isinstance(fresh, list) and isinstance(stored, list):
        fresh = [
            {key: new.get(key) for key in old} if isinstance(old, dict) else new
            for new, old in zip(fresh, stored, strict=False)
        ]
    return json.dumps(fresh) == json.dumps(stored)


class Runner:
    """Runs pieces one after another, each on all the workers, and skips those already stored."""

    def __init__(
        self,
        workers: int | None = None,
        folder: Folder | None = None,
        progress: Progress = silent,
        recheck: int = 0,
    ) -> None:
        """Up to `recheck` stored pieces of each stage are run again, and must come out the same."""
        self.workers, self.folder, self.progress = worker_count(workers), folder, progress
        self._recheck, self._part = 0 if self.reads_back else recheck, ""

    def within(self, part: str) -> Self:
        """The same for a `part` of the job, whose stages have the names of other parts'."""
        runner = copy.copy(self)
        runner._part = f"{part} "
        return runner

    @property
    def reads_back(self) -> bool:
        """Whether the folder is of an earlier release, so that nothing may be run for it."""
        return self.folder is not None and self.folder.reads_back

    def run(
        self, label: str, pieces: Mapping[Key, Piece], keep: Callable[[Any], Any] = lambda r: r
    ) -> dict[Key, Any]:
        """The pieces' results in their order. `keep` turns each into what is held in memory."""
        label = self._part + label
        names = {key: "-".join(map(str, (label.replace(" ", "-"), *key))) for key in pieces}
        results = {}
        for key in pieces:
            if self.folder and (stored := self.folder.load_piece(names[key])) is not None:
                results[key] = keep(stored)
            elif self.folder and self.reads_back:
                raise self.folder.unfinished()
        doubted = {key: pieces[key] for key in list(results)[: self._recheck]}
        for done, (key, result) in enumerate(self.execute(doubted) if doubted else (), 1):
            if self.folder and not _reproduces(result, self.folder.load_piece(names[key])):
                raise self.folder.outdated()
            self.progress(f"checking stored {label}", done, len(doubted))
        self.progress(label, len(results), len(pieces))
        for key, result in self.execute({k: p for k, p in pieces.items() if k not in results}):
            if self.folder:
                self.folder.save_piece(names[key], result)
            # Through JSON, so that a fresh result is exactly what a stored one would be.
            results[key] = keep(json.loads(json.dumps(result)))
            self.progress(label, len(results), len(pieces))
        return {key: results[key] for key in pieces}

    def execute(self, pieces: Mapping[Key, Piece]) -> Iterator[tuple[Key, Any]]:
        for key, piece in pieces.items():
            yield key, piece(self.workers)
