"""Ctrl-C that is answered at once, even while compiled code keeps Python from seeing it."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

INTERRUPTED = 130
GRACE_SECONDS = 1.0


@contextmanager
def ending_on_interrupt(message: str) -> Iterator[None]:
    """On Ctrl-C, print `message` and exit, by force if the work does not stop in time.

    Force loses nothing: files are renamed into place whole, and the folder's lock is the system's.
    """
    told, (ours, theirs) = threading.Lock(), socket.socketpair()

    def tell() -> None:
        if told.acquire(blocking=False):
            cursor = "\x1b[?25h\n" * sys.stderr.isatty()  # a progress bar hides it
            print(cursor + message, file=sys.stderr, flush=True)

    def watch() -> None:
        with ours:
            while number := ours.recv(1):
                if number[0] == signal.SIGINT:
                    tell()
                    time.sleep(GRACE_SECONDS)
                    os._exit(INTERRUPTED)

    # Python writes a signal's number here as it arrives, whatever the main thread is doing.
    theirs.setblocking(False)
    is_main = threading.current_thread() is threading.main_thread()
    earlier = signal.set_wakeup_fd(theirs.fileno()) if is_main else -1
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except KeyboardInterrupt:
        tell()
        raise SystemExit(INTERRUPTED) from None
    finally:
        if is_main:
            signal.set_wakeup_fd(earlier)
        theirs.close()
