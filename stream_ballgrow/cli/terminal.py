"""Writing to a terminal, and hearing Ctrl-C."""

import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from stream_ballgrow.wording import printable

unread: set[int] = set()
"""The descriptors of standard output and error, once nobody reads them."""


class _Outlet(io.FileIO):
    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except BrokenPipeError:
            unread.add(self.fileno())
            return len(data)


def outlive_readers() -> None:
    """Drop output that nobody reads. Exiting instead would leave a command's work half done."""
    for number, name in ((1, "stdout"), (2, "stderr")):
        if (old := getattr(sys, name)) is None:
            # Closed from the start. Fill the place, or the next file to be opened would take it.
            os.dup2(os.open(os.devnull, os.O_WRONLY), number)
            os.set_inheritable(number, True)
            unread.add(number)
        new = io.TextIOWrapper(
            io.BufferedWriter(_Outlet(number, "w", closefd=False)),
            encoding=old.encoding if old else "utf-8",
            errors=old.errors if old else "replace",
            line_buffering=bool(old and (old.line_buffering or old.write_through)),
        )
        setattr(sys, name, new)


def note(text: str) -> None:
    # One write, so that another thread's note cannot come before the line's end.
    print(f"{printable(text)}\n", end="", file=sys.stderr, flush=True)


@contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """The first Ctrl-C or SIGTERM sets the event. A second one interrupts."""
    stop, signalled = threading.Event(), False

    def handle(*_: object) -> None:
        nonlocal signalled
        if signalled:
            raise KeyboardInterrupt
        signalled = True
        stop.set()

    handlers = {kind: signal.signal(kind, handle) for kind in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for kind, handler in handlers.items():
            signal.signal(kind, handler)
