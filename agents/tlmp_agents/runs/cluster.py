"""The same pieces on Dask distributed. Results come back over the network, so no disk is shared."""

from collections.abc import Iterator, Mapping
from concurrent.futures import CancelledError
from itertools import islice
from typing import Any

import tlmp_gym
from tlmp_agents.runs.runner import Key, Piece, Runner
from tlmp_gym.errors import ClearingError, InputError

CONNECT_SECONDS = 10
MOST_PIECES_UNDER_WAY = 2_000


def connect(address: str) -> Any:
    """A Dask client, to be closed by the caller."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--cluster needs the extra "cluster": in a clone of tlmp-gym, pip install ".[cluster]"'
        ) from None
    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"--cluster: no Dask scheduler answers at {address!r}: {reason}") from None


class ClusterRunner(Runner):
    """Dask runs a piece again elsewhere if its worker dies."""

    def __init__(self, client: Any, *args: Any) -> None:
        super().__init__(*args)
        self._client = client

    def execute(self, pieces: Mapping[Key, Piece]) -> Iterator[tuple[Key, Any]]:
        from distributed import KilledWorker, as_completed

        waiting, keys, under_way = iter(pieces), {}, as_completed(loop=self._client.loop)

        def submit(count: int) -> None:
            for key in islice(waiting, count):
                future = self._client.submit(_run, pieces[key], tlmp_gym.__version__, pure=False)
                keys[future.key] = key
                under_way.add(future)

        try:
            submit(MOST_PIECES_UNDER_WAY)
            for future in under_way:
                yield keys.pop(future.key), future.result()
                submit(1)
        except (CancelledError, KilledWorker) as error:
            reason = str(error).splitlines()[0] if str(error) else type(error).__name__
            raise ClearingError(f"the cluster lost a piece ({reason}); run this again") from None


def _run(piece: Piece, version: str) -> Any:
    if version != tlmp_gym.__version__:
        raise InputError(
            f"a worker has tlmp-gym {tlmp_gym.__version__}, not {version}; install the same on all"
        )
    return piece(1)
