"""Says once that kernels are being compiled, as the first run would otherwise seem to hang."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any

CACHED = (
    "Compiling kernels for this machine, which takes some seconds. "
    "It happens only once for each, as they are kept for later runs."
)
UNCACHED = (
    "Compiling kernels for this machine, which takes some seconds. "
    "To do that only once, set NUMBA_CACHE_DIR to a folder that can be written."
)
_SIGNALS = {CACHED: signal.SIGUSR1, UNCACHED: signal.SIGUSR2}


def on_first_compile(say: Callable[[str], None]) -> None:
    """Calls `say` when this process first meets a kernel that is not in numba's cache."""
    from numba.core import event

    first = threading.Lock()

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, started: Any) -> None:
            if first.acquire(blocking=False):
                say(CACHED if started.data["dispatcher"].stats.cache_path else UNCACHED)

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:compile", Listener())


@contextmanager
def shared_notice(say: Callable[[str], None]) -> Iterator[Callable[[str], None]]:
    """One notice for this process and the workers that it spawns meanwhile.

    Gives the function by which this process reports. Workers report by a signal, and do not
    print, as only this process can write around its progress line.
    """
    reports: SimpleQueue[str | None] = SimpleQueue()  # Safe to use in a signal handler.

    def say_first() -> None:
        if text := reports.get():
            say(text)

    texts: dict[int, str] = {number: text for text, number in _SIGNALS.items()}
    before = {n: signal.signal(n, lambda number, _: reports.put(texts[number])) for n in texts}
    (speaker := threading.Thread(target=say_first, daemon=True)).start()
    try:
        yield reports.put
    finally:
        reports.put(None)
        speaker.join()
        for number, handler in before.items():
            signal.signal(number, handler)


def report_to_parent() -> None:
    """Only for a process that was started under its parent's `shared_notice`."""
    from multiprocessing import parent_process  # `--help` need not load it.

    parent = getattr(parent_process(), "pid", None)

    def report(text: str) -> None:
        if parent and os.getppid() == parent:  # Otherwise it has died, and its id may be another's.
            os.kill(parent, _SIGNALS[text])

    on_first_compile(report)
