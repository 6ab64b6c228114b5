"""Drives a hub and a pool of worker processes from a stream of parsed records."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from queue import Empty, SimpleQueue

from stream_ballgrow.errors import BallgrowError
from stream_ballgrow.local.hub import Hub
from stream_ballgrow.local.pool import Pool
from stream_ballgrow.local.workers import Assignment, ToWorker, dump, load
from stream_ballgrow.model.model import Model
from stream_ballgrow.monitor.metrics import Metrics
from stream_ballgrow.records.extract import Parsed
from stream_ballgrow.roles.messages import ShardSummary
from stream_ballgrow.settings import Settings

BATCHES_AHEAD = 2
"""With the limit on windows in flight, this bounds every queue, and so the memory of a run."""
TICK_SECONDS = 0.1


@dataclass(frozen=True)
class InputEnded:
    error: Exception | None = None


Event = list[bytearray] | BallgrowError | Parsed | InputEnded


class Job:
    """`events` must be the queue that the pool delivers to."""

    def __init__(
        self,
        settings: Settings,
        hub: Hub,
        pool: Pool,
        events: SimpleQueue[Event],
        all_scores: bool,
        metrics: Metrics,
    ) -> None:
        self._hub, self._pool, self._events, self._metrics = hub, pool, events, metrics
        self._room = threading.Semaphore(BATCHES_AHEAD)
        self._quiet_since: float | None = None
        self._over = False
        self._windows_ahead = settings.lag + 1
        first = hub.begin()
        for worker in range(pool.size):
            shards = tuple(range(worker, settings.shards, pool.size))
            assignment = Assignment(settings, shards, bool(first), all_scores)
            pool.send(worker, dump(assignment))
        self._send(first)

    def run(
        self,
        source: Iterable[Parsed | None],
        on_records: Callable[[Parsed], None],
        silent_for: float = 0.0,
    ) -> None:
        """Return once all that was read is published. A reading error is raised only then."""
        hub, waiting, ended = self._hub, deque[Parsed | InputEnded](), None
        threading.Thread(target=self._read, args=(source, silent_for), daemon=True).start()
        try:
            while not ended or hub.windows_in_flight:
                for item in self._next_event():
                    waiting.append(item)
                while waiting and hub.windows_in_flight <= self._windows_ahead:
                    if isinstance(item := waiting.popleft(), InputEnded):
                        ended = item
                        self._send(hub.send(hub.dispatcher.close()))
                    else:
                        on_records(item)
                        self._send(hub.feed(item))
                        self._room.release()
                # Count only silence that the reading thread saw. While this loop is busy, no
                # records arrive either, but the source is not quiet.
                if (since := self._quiet_since) and not waiting and self._events.empty():
                    self._send(hub.send(hub.dispatcher.quiet_for(time.monotonic() - since)))
            self._send(hub.ask_for_keys())
            while not hub.has_keys:
                self._next_event()
        finally:
            self._over = True
            self._room.release()
        if ended.error:
            raise ended.error

    def _next_event(self) -> list[Parsed | InputEnded]:
        try:
            event = self._events.get(timeout=TICK_SECONDS)
        except Empty:
            return []
        if isinstance(event, BallgrowError):
            raise event
        if not isinstance(event, list):
            return [event]
        *messages, seconds = load(event)
        self._metrics.spent("shard", seconds)
        for message in messages:
            with self._metrics.stage("fit") if isinstance(message, ShardSummary) else nullcontext():
                for model in self._hub.receive(message):
                    self._share(model)
        return []

    def _share(self, model: Model) -> None:
        data = dump([model])
        for worker in range(self._pool.size):
            self._pool.send(worker, data)

    def _send(self, messages: Sequence[ToWorker]) -> None:
        size = self._pool.size
        for worker in range(size if messages else 0):
            mine = [m for m in messages if isinstance(m, Model) or m.shard % size == worker]
            self._pool.send(worker, dump(mine))

    def _read(self, source: Iterable[Parsed | None], silent_for: float) -> None:
        heard = time.monotonic()
        try:
            for parsed in source:
                self._quiet_since = heard if parsed is None else None
                if parsed is not None:
                    self._room.acquire()
                    self._events.put(parsed)
                    heard, silent_for = time.monotonic() - silent_for, 0.0
                if self._over:
                    return
            self._events.put(InputEnded())
        except Exception as error:
            self._events.put(InputEnded(error))
