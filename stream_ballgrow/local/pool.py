"""Worker processes, joined to their parent by pipes.

This module imports no numerical library, so the processes can start while the parent loads them.
"""

import contextlib
import multiprocessing
import os
import signal
import socket
import threading
import traceback
from collections.abc import Callable
from multiprocessing.process import BaseProcess
from queue import SimpleQueue
from typing import Self

from stream_ballgrow.core.process import tune_process
from stream_ballgrow.errors import BallgrowError
from stream_ballgrow.local.pipe import Buffers, Pipe

_FAILED = b"FAILED"
WORKER_NICENESS = 10
"""Every worker waits for the parent's fits, so the parent goes first where cores are few."""


class Pool:
    """`deliver` gets each message from a worker, or the error of one that died, on any thread.

    Each worker calls `prepare` first.
    """

    def __init__(
        self,
        size: int,
        deliver: Callable[[list[bytearray] | BallgrowError], None],
        prepare: Callable[[], None],
    ) -> None:
        self.size, self._deliver, self._closing = size, deliver, False
        self._outboxes = [SimpleQueue[Buffers | None]() for _ in range(size)]
        self._processes: list[BaseProcess] = []
        # Spawned, never forked: a fork would copy locks that other threads hold.
        context = multiprocessing.get_context("spawn")
        for number, outbox in enumerate(self._outboxes):
            ours, theirs = socket.socketpair()
            process = context.Process(
                target=_work, args=(theirs, prepare), name=f"worker {number}", daemon=True
            )
            # Ctrl-C reaches the whole process group, but the workers must finish the window.
            handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
            try:
                process.start()
            finally:
                signal.signal(signal.SIGINT, handler)
            theirs.close()
            self._processes.append(process)
            pipe = Pipe(ours)
            threading.Thread(target=self._write, args=(pipe, outbox), daemon=True).start()
            threading.Thread(target=self._read, args=(pipe, process), daemon=True).start()

    def send(self, worker: int, data: Buffers) -> None:
        """Never blocks. The job bounds the queue, by the windows that it lets out."""
        self._outboxes[worker].put(data)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        for outbox, process in zip(self._outboxes, self._processes, strict=True):
            outbox.put(None)
            process.kill()
        for process in self._processes:
            process.join()

    def _write(self, pipe: Pipe, outbox: SimpleQueue[Buffers | None]) -> None:
        with contextlib.suppress(OSError):  # The reading thread reports the death.
            while (data := outbox.get()) is not None:
                pipe.send(data)

    def _read(self, pipe: Pipe, process: BaseProcess) -> None:
        try:
            while (data := pipe.receive())[0] != _FAILED:
                self._deliver(data)
            cause = f"failed:\n{data[1].decode()}"
        except (EOFError, OSError):
            if self._closing:
                return
            process.join(5)
            code = process.exitcode or 0
            cause = f"was killed by signal {-code}." if code < 0 else f"ended with status {code}."
            cause += " The system may be out of memory." * (code == -signal.SIGKILL)
        self._deliver(BallgrowError(f"{process.name.capitalize()} (pid {process.pid}) {cause}"))


def _work(end: socket.socket, prepare: Callable[[], None]) -> None:
    pipe = Pipe(end)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # The parent ends its workers, or its pipe does.
    os.nice(WORKER_NICENESS)
    tune_process()
    os.environ["POLARS_MAX_THREADS"] = "1"
    try:
        prepare()
        from stream_ballgrow.local.workers import serve_pipe

        serve_pipe(pipe)
    except (EOFError, ConnectionError):
        pass
    except Exception:
        pipe.send([_FAILED, traceback.format_exc().encode()])
