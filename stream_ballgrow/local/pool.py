"""Where a local run's workers do their work: on threads, or if there is one, in the job's own.

Kernels release the GIL, so threads gain where kernels are long. Where they are short, each
call hands the GIL to another thread, which costs more than the second core gives.
"""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from queue import SimpleQueue

from stream_ballgrow.local.workers import FromWorker, ToWorker, WorkerGroup
from stream_ballgrow.model.model import Model
from stream_ballgrow.records.schema import Schema
from stream_ballgrow.settings import Settings

_LARGE_WINDOW_VALUES = 1_000_000


def gains_from_threads(settings: Settings, schema: Schema) -> bool:
    """Forecasts make long kernels, and so do large windows. A time window may be one."""
    records = settings.window_records()
    return bool(schema.key) or not records or records * len(schema.features) >= _LARGE_WINDOW_VALUES


@dataclass(frozen=True)
class Replies:
    messages: list[FromWorker]
    seconds: float


class Pool:
    """`deliver` gets each lot of replies, or the error that ended a worker, on its thread."""

    def __init__(
        self, groups: Sequence[WorkerGroup], deliver: Callable[[Replies | Exception], None]
    ) -> None:
        self._deliver = deliver
        self._inboxes = [SimpleQueue[Sequence[ToWorker] | None]() for _ in groups]
        self._alone = groups[0] if len(groups) == 1 else None
        for pair in [] if self._alone else zip(groups, self._inboxes, strict=True):
            threading.Thread(target=self._work, args=pair, daemon=True).start()

    def send(self, messages: Sequence[ToWorker]) -> None:
        """Never blocks. The job bounds the queues, by the windows that it lets out."""
        size = len(self._inboxes)
        for number, inbox in enumerate(self._inboxes):
            if mine := [m for m in messages if isinstance(m, Model) or m.shard % size == number]:
                inbox.put(mine)

    def catch_up(self) -> None:
        """A worker with no thread does what it was sent."""
        while self._alone and not self._inboxes[0].empty():
            self._do(self._alone, self._inboxes[0].get() or ())

    def close(self) -> None:
        for inbox in self._inboxes:
            inbox.put(None)

    def _work(self, group: WorkerGroup, inbox: SimpleQueue[Sequence[ToWorker] | None]) -> None:
        try:
            while (messages := inbox.get()) is not None:
                self._do(group, messages)
        except Exception as error:
            self._deliver(error)

    def _do(self, group: WorkerGroup, messages: Sequence[ToWorker]) -> None:
        started = time.perf_counter()
        for replies in filter(None, group.receive(messages)):
            self._deliver(Replies(replies, time.perf_counter() - started))
            started = time.perf_counter()
