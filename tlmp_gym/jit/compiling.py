"""What happens around each compilation: it is logged, and the garbage collector pauses.

The log is not `warnings`, because the commands store those in their results, and how the code was
compiled has no bearing on a result. Python shows a logged warning on stderr by default.
"""

import gc
import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from numba.core import event

_log = logging.getLogger("tlmp_gym.jit")


@contextmanager
def collector_paused() -> Iterator[None]:
    """The compiler makes millions of objects, and little garbage."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()


class _Listener(event.Listener):
    """Numba tells it of every compilation, one thread at a time, and not of a load from disk."""

    def __init__(self) -> None:
        self.warning_of: dict[Any, str | None] = {}  # by the dispatchers that are watched
        self._has_warned = False
        self._under_way = ExitStack()

    def on_start(self, started: Any) -> None:
        dispatcher = started.data["dispatcher"]
        if dispatcher not in self.warning_of:
            return
        if self.warning_of[dispatcher] and not self._has_warned:
            self._has_warned = True
            _log.warning(self.warning_of[dispatcher])
        function = dispatcher.py_func
        module = function.__module__.removeprefix("tlmp_gym.")
        _log.info("compiling %s.%s", module, function.__name__)
        self._under_way.enter_context(collector_paused())

    def on_end(self, ended: Any) -> None:
        if ended.data["dispatcher"] in self.warning_of:
            self._under_way.close()


_listener = _Listener()
event.register("numba:compile", _listener)


def watch(dispatcher: Any, *, warning: str | None) -> None:
    """Log each compilation of `dispatcher`. A `warning` comes before the process's first."""
    _listener.warning_of[dispatcher] = warning
