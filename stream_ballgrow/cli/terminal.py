"""Writing to a terminal, and hearing Ctrl-C."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from stream_ballgrow.wording import printable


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
