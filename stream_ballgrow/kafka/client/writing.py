"""Writes messages: plainly, or all at once in a transaction."""

import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, Self

from stream_ballgrow.errors import BallgrowError
from stream_ballgrow.kafka.client.cluster import Cluster
from stream_ballgrow.kafka.client.driver import Outgoing, Partition
from stream_ballgrow.kafka.client.failures import Unavailable, translated
from stream_ballgrow.kafka.client.membership import Lease
from stream_ballgrow.kafka.client.pace import Pace

FLUSH_BYTES = 8 << 20
"""The client would buffer without limit."""
MESSAGES_A_SECOND, BYTES_A_SECOND = 3000, 4 << 20
"""Slow rates, by which a large transaction is given more time."""
LONGEST_TRANSACTION = 900
"""The most seconds that brokers allow by default."""


class Writer:
    def __init__(self, cluster: Cluster, **settings: Any) -> None:
        self._producer = cluster.driver.producer(**settings)
        self._patience: float = cluster.settings["delivery_timeout_ms"] / 1000

    def send(self, messages: Iterable[Outgoing]) -> None:
        """Returns once the broker has every message."""
        some, size = [], 0
        with translated("writing"):
            for message in messages:
                some.append(message)
                if (size := size + len(message.value or b"")) > FLUSH_BYTES:
                    self._producer.send(some, self._patience)
                    some, size = [], 0
            self._producer.send(some, self._patience)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._producer.close()


class Transactions(Writer):
    """One lease's producer.

    Discard it after any error: the client would carry the failed transaction's offsets into
    the next one.
    """

    def __init__(
        self, cluster: Cluster, group: str, lease: Lease, pace: Pace, most_bytes: int
    ) -> None:
        """`most_bytes` is the least limit of any topic. A broker applies it to whole batches."""
        self.pace, self._batch_size = pace, min(cluster.settings["batch_size"], most_bytes)
        self._cluster, self._group, self._lease, self._open = cluster, group, lease, False
        self._usual_seconds = cluster.settings["transaction_timeout_ms"] / 1000
        self._connect(self._seconds_for(()))

    def _connect(self, seconds: float) -> None:
        # Name the producer after the lease's first partition. A successor will likely use the same
        # name, and the broker then aborts our open transaction without waiting for its timeout.
        name = f"{self._group}.{self._lease.partitions[0]}"
        timeouts = {"transaction_timeout_ms": int(1000 * seconds)}
        if seconds > self._usual_seconds:
            for setting in ("request_timeout_ms", "delivery_timeout_ms", "max_block_ms"):
                timeouts[setting] = self._cluster.settings[setting] + int(1000 * seconds)
        super().__init__(
            self._cluster, transactional_id=name, batch_size=self._batch_size, **timeouts
        )
        # Starting over is quick, and finds a new leader sooner than the client's own retries do.
        self._seconds, self._patience = seconds, seconds / 2
        try:
            with translated("starting transactions"):
                self._producer.start(self._patience)
        except BallgrowError:
            super().__exit__()
            raise

    def commit(
        self, messages: Sequence[Outgoing], offsets: dict[Partition, int], taken: int
    ) -> None:
        """All of `messages` become visible, or none. They must include the role's checkpoint.

        `taken` counts the input messages that they come from.
        """
        if (seconds := self._seconds_for(messages)) != self._seconds:
            super().__exit__()
            self._connect(seconds)
        started = time.monotonic()
        try:
            self._transact(messages, offsets)
        except Unavailable as error:
            if not self._producer.is_throttled():
                raise
            self.pace.throttled(taken)
            raise Unavailable(
                f"The broker's produce quota held a transaction back. {error}"
            ) from None
        self.pace.committed(taken, (time.monotonic() - started) / self._usual_seconds)

    def _seconds_for(self, messages: Sequence[Outgoing]) -> float:
        """Give a large transaction a longer timeout, or the broker would abort it on every try."""
        size = sum(len(message.value or b"") for message in messages)
        needed = max(len(messages) / MESSAGES_A_SECOND + size / BYTES_A_SECOND, self._usual_seconds)
        return float(min(needed * self.pace.stretch, max(LONGEST_TRANSACTION, self._usual_seconds)))

    def _transact(self, messages: Sequence[Outgoing], offsets: dict[Partition, int]) -> None:
        with translated("beginning a transaction"):
            self._producer.begin()
        self._open = True
        # 1. Write. The checkpoint is now in the log, so a successor waits to see how we end.
        self.send(messages)
        # 2. Show the lease. The broker refuses it if the partitions have a new owner.
        self._send_offsets(offsets)
        # 3. Commit.
        self._end()
        self._open = False

    def __exit__(self, *_: object) -> None:
        if self._open:
            # Failing that, the next owner or the timeout aborts it.
            with suppress(BallgrowError), translated("aborting"):
                self._producer.abort(2)
        super().__exit__()

    def _send_offsets(self, offsets: dict[Partition, int]) -> None:
        with translated("sending offsets"):
            self._producer.send_offsets(offsets, self._lease.generation, self._patience)

    def _end(self) -> None:
        with translated("committing"):
            self._producer.commit(self._patience)
