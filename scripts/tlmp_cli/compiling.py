"""Telling the user of each compilation, since a command that is silent for long seems stuck."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager

HEADING = "Compiling the parts of the engine that this job needs. A large one can take a minute."


class _Announcer(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._has_begun = False

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.INFO and not self._has_begun:
            self._has_begun = True
            print(HEADING, file=sys.stderr)
        # The progress bars replace sys.stderr while they are drawn, so it is looked up each time.
        print(record.getMessage(), file=sys.stderr, flush=True)


@contextmanager
def announcing_compilations() -> Iterator[None]:
    """Show on stderr what the compiler logs. Numba need not be imported for this."""
    log = logging.getLogger("tlmp_gym.jit")
    announcer = _Announcer()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(announcer)
    try:
        yield
    finally:
        log.removeHandler(announcer)
        log.setLevel(level)
