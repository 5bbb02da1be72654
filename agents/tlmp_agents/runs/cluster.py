"""The same pieces on Dask distributed. Results come back over the network, so no disk is shared."""

import os
import pickle
import sys
from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from tlmp_agents.runs import guard
from tlmp_agents.runs.folder import Folder
from tlmp_agents.runs.runner import Key, Piece, Progress, Runner, silent
from tlmp_gym.errors import ClearingError, InputError

CONNECT_SECONDS = 10
MOST_PIECES_UNDER_WAY = 2_000


@contextmanager
def connect(address: str) -> Iterator[Any]:
    """A Dask client whose present workers all have this machine's tlmp-gym."""
    try:
        import cloudpickle
        from distributed import Client
    except ImportError:
        raise InputError(
            '--cluster needs the extra "cluster": in a clone of tlmp-gym, pip install ".[cluster]"'
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"--cluster: no Dask scheduler answers at {address!r}: {reason}") from None
    cloudpickle.register_pickle_by_value(guard)
    with client:
        # A worker that is lost just now does no harm, since each piece is checked again.
        answers = client.run(guard.objection, guard.source_hash(), on_error="ignore")
        for worker, problem in answers.items():
            if problem:
                raise InputError(f"--cluster: the worker at {worker} {problem}")
        yield client


class ClusterRunner(Runner):
    """Runs pieces on the workers of a Dask `client`. The other arguments are those of `Runner`.

    Dask runs a piece again elsewhere if its worker dies.
    """

    def __init__(
        self,
        client: Any,
        workers: int | None = None,
        folder: Folder | None = None,
        progress: Progress = silent,
        recheck: int = 0,
    ) -> None:
        super().__init__(workers, folder, progress, recheck)
        self._client = client
        self._source_hash = guard.source_hash()
        self._own_modules = _own_modules()

    def execute(self, pieces: Mapping[Key, Piece]) -> Iterator[tuple[Key, Any]]:
        """Yield each key with its result, in the order in which the pieces finish."""
        from distributed import KilledWorker, as_completed

        waiting = iter(pieces)
        keys = {}  # each piece's key, by that of its future
        under_way = as_completed(loop=self._client.loop)

        def submit(count: int) -> None:
            for key in islice(waiting, count):
                pickled = _pickled(pieces[key])
                future = self._client.submit(
                    guard.run_piece, self._source_hash, self._own_modules, pickled, pure=False
                )
                keys[future.key] = key
                under_way.add(future)

        try:
            submit(MOST_PIECES_UNDER_WAY)
            for future in under_way:
                problem, result = future.result()
                if problem:
                    workers = self._client.who_has([future]).get(future.key) or ["some address"]
                    raise InputError(f"--cluster: the worker at {workers[0]} {problem}")
                yield keys.pop(future.key), result
                submit(1)
        except (CancelledError, KilledWorker) as error:
            reason = str(error).splitlines()[0] if str(error) else type(error).__name__
            raise ClearingError(f"the cluster lost a piece ({reason}); run this again") from None


def _pickled(piece: Piece) -> bytes:
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(piece))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"--cluster: your rule or bidder cannot be sent: {error}") from None


def _own_modules() -> dict[str, str]:
    """The hashes of the loaded modules that are neither Python's, installed, nor ours."""
    hashes = {}
    for name, module in list(sys.modules.items()):
        file = vars(module).get("__file__") if hasattr(module, "__dict__") else None
        if not (isinstance(file, str) and file.endswith(".py") and os.path.isfile(file)):
            continue
        installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
        standard = name.partition(".")[0] in sys.stdlib_module_names
        if not (installed or standard or name.startswith(("tlmp_", "_"))):
            hashes[name] = guard.file_hash(file)
    return hashes
