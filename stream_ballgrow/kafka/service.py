"""The loop that every role runs: get a lease, restore, work; after any failure, start over."""

import gc
import logging
import random
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, TypeVar

from stream_ballgrow.kafka.client.failures import Unavailable
from stream_ballgrow.kafka.client.membership import Lease, Membership
from stream_ballgrow.kafka.client.pace import Pace
from stream_ballgrow.kafka.client.reading import Reader
from stream_ballgrow.kafka.client.writing import Transactions
from stream_ballgrow.kafka.outer import named_in
from stream_ballgrow.kafka.shift import Restore, Shift
from stream_ballgrow.kafka.state.pipeline import NotYet, Pipeline
from stream_ballgrow.kafka.state.progress import Progress
from stream_ballgrow.monitor.metrics import Health, Metrics
from stream_ballgrow.records.schema import MESSAGE_KEY

T = TypeVar("T")
log = logging.getLogger("ballgrow")

LONGEST_BACKOFF = 3.0
PROBE_SECONDS = 3.0
"""How often a role makes sure that Kafka is still there."""
_LEASED_TOPIC = {"dispatcher": "lanes", "worker": "shards", "coordinator": "summaries"}


class Role(Protocol):
    """Built from the stored state, and thrown away when anything fails."""

    def step(self) -> None: ...


def retrying(action: Callable[[], T], stop: threading.Event, health: Health) -> T | None:
    """Try until it works, with backoff. None if asked to stop first."""
    pause = 0.1
    while not stop.is_set():
        started = time.monotonic()
        try:
            return action()
        except (Unavailable, NotYet) as error:
            pause = 0.1 if time.monotonic() > started + 10 else min(2 * pause, LONGEST_BACKOFF)
            log.warning("waiting to try again", extra={"cause": str(error), "seconds": pause})
            health.report(ready=False, doing=str(error))
            gc.collect()  # A failed client is full of cycles, which may hold sockets.
            stop.wait(pause * random.uniform(0.7, 1))
    return None


class Service:
    def __init__(
        self,
        role: str,
        start: Callable[[Shift], Role],
        pipeline: Pipeline,
        metrics: Metrics,
        stop: threading.Event,
    ) -> None:
        self._role, self._start, self._pipeline = role, start, pipeline
        self._metrics, self._stop, self._pace = metrics, stop, Pace()
        self._trouble: str | None = None
        """The last failure, until work has been seen to go on."""
        self._probed = time.monotonic()

    def run(self) -> None:
        retrying(self._stay_in_group, self._stop, self._metrics.health)

    def _stay_in_group(self) -> None:
        cluster, topics = self._pipeline.cluster, self._pipeline.topics
        with Membership(cluster, topics[self._role], topics[_LEASED_TOPIC[self._role]]) as member:
            while not self._stop.is_set():
                if member.failure:
                    raise member.failure
                # Stay in the group after a failure. Leaving would make every member restore.
                retrying(lambda: self._take_turn(member), self._stop, self._metrics.health)

    def _take_turn(self, member: Membership) -> None:
        if not ((lease := member.lease) and lease.partitions):
            return self._stand_by(lease)
        try:
            with suppress(Restore):
                self._work(member, lease)
        except (Unavailable, NotYet) as error:
            again, self._trouble = self._trouble is not None, str(error)
            self._metrics.stand_down(self._trouble)
            if again:  # One failure is usually a handover, which this would only delay.
                self._measure_lag(lease)
            raise
        self._metrics.stand_down("restoring")

    def _stand_by(self, lease: Lease | None) -> None:
        self._probe(self._pipeline.cluster.brokers)
        if lease:
            self._trouble = None
            self._metrics.lag.set(0)
        self._metrics.health.report(bool(lease), "standing by" if lease else "joining its group")
        self._stop.wait(0.05)

    def _work(self, member: Membership, lease: Lease) -> None:
        def is_over() -> bool:
            return member.lease is not lease or self._stop.is_set()

        cluster, metrics = self._pipeline.cluster, self._metrics
        topics = self._pipeline.topics
        sizes = topics.result_bytes(cluster)
        # Start the producer first. That aborts a predecessor's open transaction, which would
        # otherwise keep us from reading its checkpoint.
        with metrics.transaction_failures.count_exceptions():
            started = Transactions(
                cluster, topics[self._role], lease, self._pace, min(sizes.values())
            )
        with started as transactions, Reader(cluster, bare=self._is_bare()) as reader:
            self._pipeline = self._pipeline.refreshed(reader)
            tools = reader, transactions, metrics, sizes
            shift = Shift(self._pipeline, lease.partitions, *tools, is_over)
            running, since = self._start(shift), time.monotonic()
            log.info("working", extra={"partitions": lease.partitions})
            while not is_over():
                hindrance = shift.held_by or self._trouble
                metrics.health.report(not hindrance, hindrance or "working", active=True)
                reader.check_brokers()
                self._probe(reader.ask_for_ends)
                shift.taken = 0
                running.step()
                metrics.lag.set(shift.lag)
                if shift.commits or (not shift.lag and self._probed > since + PROBE_SECONDS):
                    self._trouble = None

    def _probe(self, ask: Callable[[], object]) -> None:
        if time.monotonic() > self._probed + PROBE_SECONDS:
            ask()
            self._probed = time.monotonic()

    def _measure_lag(self, lease: Lease) -> None:
        """By the checkpoints. What a failed transaction has read is still to be done."""
        with suppress(Unavailable, NotYet), Reader(self._pipeline.cluster) as reader:
            progress = Progress.read(self._pipeline, reader)
            self._metrics.lag.set(progress.lag(self._role, lease.partitions))

    def _is_bare(self) -> bool:
        """Only the source has many small messages, and only --key and such can name a header."""
        return self._role == "dispatcher" and set(named_in(self._pipeline.columns)) <= {MESSAGE_KEY}
