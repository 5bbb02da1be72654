"""Running the pieces of a job. A piece's result does not depend on where or when it ran."""

import copy
import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self, TypeVar

from tlmp_agents.runs import old_formats
from tlmp_agents.runs.folder import Folder
from tlmp_gym.threads import in_threads, worker_count

PIECE_WORK = 4_000_000  # of `run_work`; it cuts the stored pieces, so it is part of their format
Key = TypeVar("Key", bound=tuple[Any, ...])
Piece = Callable[[int], Any]  # given a number of threads, returns something that JSON can hold
Progress = Callable[[str, int, int], None]  # what is being done, how much is done, out of what


def silent(label: str, done: int, total: int) -> None:
    """The progress display of library calls."""


def _unchanged(result: Any) -> Any:
    return result


class Runner:
    """Runs pieces one after another, each on all the workers, and skips those already stored.

    Args:
        workers: The number of threads. By default, there is one for each core.
        folder: Where pieces are stored, if anywhere.
        progress: What is told of each finished piece.
        recheck: How many stored pieces of each stage are run again. They must come out the same.
    """

    def __init__(
        self,
        workers: int | None = None,
        folder: Folder | None = None,
        progress: Progress = silent,
        recheck: int = 0,
    ) -> None:
        self.workers = worker_count(workers)
        self.folder = folder
        self.progress = progress
        self._recheck = 0 if folder and folder.has_earlier_numbers else recheck
        self._label_prefix = ""
        self._has_thread_limit = workers is not None
        self._pieces_at_once = 1
        self._workers_each = self.workers

    def side_by_side(self, most: int) -> Self:
        """A runner that shares its workers among up to `most` pieces at a time.

        That suits many small searches, each of which spends much of its time in a single thread.
        """
        runner = copy.copy(self)
        runner._pieces_at_once = min(most, self.workers)
        runner._workers_each = self.workers // runner._pieces_at_once
        return runner

    def overlapping(self) -> Self:
        """A runner that has two pieces under way at a time, each on all the workers.

        That suits a few searches of unequal length. One fills the cores while the other is in a
        single thread, and the last still has them all. A given number of workers is a limit on the
        threads, so pieces then do not overlap.
        """
        runner = copy.copy(self)
        if self.workers > 1 and not self._has_thread_limit:
            runner._pieces_at_once = 2
        return runner

    def within(self, part: str) -> Self:
        """A runner for one `part` of a job, such as a sweep's case.

        It puts `part` before each stage's label, so that the parts' pieces are stored apart.
        """
        runner = copy.copy(self)
        runner._label_prefix = f"{part} "
        return runner

    def has_stage(self, label: str) -> bool:
        """Whether this stage is to be run. It is not if the folder's format lacks it."""
        return self.folder is None or old_formats.has_stage(self.folder.format, label)

    def run(
        self, label: str, pieces: Mapping[Key, Piece], keep: Callable[[Any], Any] = _unchanged
    ) -> dict[Key, Any]:
        """Run one stage of a job, and store each piece as it finishes.

        Args:
            label: The stage's name. With a piece's key, it names that piece's file.
            pieces: The work to do, by key.
            keep: Turns each piece's result into what is held in memory.

        Returns:
            The results by key, in the order of `pieces`.
        """
        label = self._label_prefix + label
        results = {}
        if self.folder:
            for key in pieces:
                stored = self.folder.load_piece(_piece_name(label, key))
                if stored is None:
                    self.folder.check_resumable()
                else:
                    results[key] = keep(stored)
            to_recheck = {key: pieces[key] for key in list(results)[: self._recheck]}
            if to_recheck:
                self._check_stored(self.folder, label, to_recheck)
        self.progress(label, len(results), len(pieces))
        missing = {key: piece for key, piece in pieces.items() if key not in results}
        for key, result in self.execute(missing):
            if self.folder:
                self.folder.save_piece(_piece_name(label, key), result)
            # A fresh result goes through JSON, so that it is exactly what a stored one would be.
            results[key] = keep(json.loads(json.dumps(result)))
            self.progress(label, len(results), len(pieces))
        return {key: results[key] for key in pieces}

    def execute(self, pieces: Mapping[Key, Piece]) -> Iterator[tuple[Key, Any]]:
        """Compute the pieces, and yield each key with its result. Subclasses may reorder them."""

        def compute(key: Key) -> tuple[Key, Any]:
            return key, pieces[key](self._workers_each)

        yield from in_threads(compute, pieces, self._pieces_at_once)

    def _check_stored(self, folder: Folder, label: str, pieces: Mapping[Key, Piece]) -> None:
        """Compute stored pieces again, and refuse the folder if one differs."""
        for done, (key, result) in enumerate(self.execute(pieces), start=1):
            stored = folder.load_piece(_piece_name(label, key))
            if not old_formats.reproduces(result, stored):
                raise folder.outdated()
            self.progress(f"checking stored {label}", done, len(pieces))


def _piece_name(label: str, key: tuple[Any, ...]) -> str:
    return "-".join([label.replace(" ", "-"), *map(str, key)])
