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
SHOW_CURSOR = "\x1b[?25h\n"


@contextmanager
def ending_on_interrupt(message: str) -> Iterator[None]:
    """On Ctrl-C, print `message` and exit, by force if the work does not stop in time.

    Force loses nothing: files are renamed into place whole, and the folder's lock is the system's.
    """
    told = threading.Lock()  # Whichever thread takes this first prints the message.
    reader, writer = socket.socketpair()

    def tell() -> None:
        if told.acquire(blocking=False):
            # A progress bar hides the cursor.
            cursor = SHOW_CURSOR if sys.stderr.isatty() else ""
            print(cursor + message, file=sys.stderr, flush=True)

    def watch() -> None:
        with reader:
            while number := reader.recv(1):
                if number[0] == signal.SIGINT:
                    tell()
                    time.sleep(GRACE_SECONDS)
                    os._exit(INTERRUPTED)

    # Python writes a signal's number here as it arrives, whatever the main thread is doing.
    writer.setblocking(False)
    is_main = threading.current_thread() is threading.main_thread()
    earlier = signal.set_wakeup_fd(writer.fileno()) if is_main else -1
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except KeyboardInterrupt:
        tell()
        raise SystemExit(INTERRUPTED) from None
    finally:
        if is_main:
            signal.set_wakeup_fd(earlier)
        writer.close()
