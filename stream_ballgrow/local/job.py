"""Drives a hub and a pool of workers from a stream of parsed records."""

import threading
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from queue import Empty, SimpleQueue

from stream_ballgrow.local.hub import Hub
from stream_ballgrow.local.pool import Pool, Replies
from stream_ballgrow.local.workers import WorkerGroup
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


Event = Replies | Exception | Parsed | InputEnded


class Job:
    def __init__(
        self, settings: Settings, hub: Hub, workers: int, all_scores: bool, metrics: Metrics
    ) -> None:
        self._hub, self._events, self._metrics = hub, SimpleQueue[Event](), metrics
        self._room = threading.Semaphore(BATCHES_AHEAD)
        self._quiet_since: float | None = None
        self._over = False
        self._windows_ahead = settings.lag + 1
        first = hub.begin()
        groups = [
            WorkerGroup(settings, range(worker, settings.shards, workers), bool(first), all_scores)
            for worker in range(workers)
        ]
        self._pool = Pool(groups, self._events.put)
        self._pool.send(first)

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
                        self._pool.send(hub.send(hub.dispatcher.close()))
                    else:
                        on_records(item)
                        self._pool.send(hub.feed(item))
                        self._room.release()
                # Count only silence that the reading thread saw. While this loop is busy, no
                # records arrive either, but the source is not quiet.
                if (since := self._quiet_since) and not waiting and self._events.empty():
                    self._pool.send(hub.send(hub.dispatcher.quiet_for(time.monotonic() - since)))
            self._pool.send(hub.ask_for_keys())
            while not hub.has_keys:
                self._next_event()
        finally:
            self._over = True
            self._pool.close()
            self._room.release()
        if ended.error:
            raise ended.error

    def _next_event(self) -> list[Parsed | InputEnded]:
        self._pool.catch_up()
        try:
            event = self._events.get(timeout=TICK_SECONDS)
        except Empty:
            return []
        if isinstance(event, Exception):
            raise event
        if not isinstance(event, Replies):
            return [event]
        self._metrics.spent("shard", event.seconds)
        for message in event.messages:
            with self._metrics.stage("fit") if isinstance(message, ShardSummary) else nullcontext():
                for model in self._hub.receive(message):
                    self._pool.send([model])
        return []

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
