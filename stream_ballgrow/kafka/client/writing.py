"""Writes messages: plainly, or all at once in a transaction."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

from kafka import OffsetAndMetadata, TopicPartition

from stream_ballgrow.errors import BallgrowError
from stream_ballgrow.kafka.client.cluster import (
    Cluster,
    Partition,
    Unavailable,
    close_quietly,
    translated,
    within,
)
from stream_ballgrow.kafka.client.membership import Lease

FLUSH_BYTES = 8 << 20
"""The client would buffer without limit."""
MESSAGES_A_SECOND, BYTES_A_SECOND = 3000, 4 << 20
"""Slow rates, by which a large transaction is given more time."""
LONGEST_TRANSACTION = 900
"""The most seconds that brokers allow by default."""


class Outgoing(NamedTuple):
    topic: str
    partition: int | None
    key: bytes | None
    value: bytes | None
    timestamp: int | None = None


class Writer:
    def __init__(self, cluster: Cluster, **settings: Any) -> None:
        self._producer = cluster.producer(**settings)
        self._patience: float = cluster.setting("delivery_timeout_ms") / 1000

    def send(self, messages: Iterable[Outgoing]) -> None:
        """Returns once the broker has every message."""
        futures, size = [], 0
        with translated("writing"):
            for topic, partition, key, value, timestamp in messages:
                futures.append(self._producer.send(topic, value, key, None, partition, timestamp))
                if (size := size + len(value or b"")) > FLUSH_BYTES:
                    self._confirm(futures)
                    futures, size = [], 0
            self._confirm(futures)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        close_quietly(self._close)

    def _close(self) -> None:
        try:
            self._producer.close(timeout=1)
        finally:
            # close() skips this if a send is pending, and its thread would retry for ever.
            self._producer._sender.force_close()

    def _confirm(self, futures: list[Any]) -> None:
        self._producer.flush(self._patience)
        # A commit can return normally after a send has expired, so each send is checked.
        for future in futures:
            if not future.succeeded():
                future.get(self._patience)


class Transactions(Writer):
    """One lease's producer.

    Discard it after any error: the client would carry the failed transaction's offsets into
    the next one.
    """

    def __init__(self, cluster: Cluster, group: str, lease: Lease) -> None:
        self._cluster, self._group, self._lease, self._open = cluster, group, lease, False
        self._usual_seconds = cluster.setting("transaction_timeout_ms") / 1000
        self._connect(self._usual_seconds)

    def _connect(self, seconds: float) -> None:
        # Name the producer after the lease's first partition. A successor will likely use the same
        # name, and the broker then aborts our open transaction without waiting for its timeout.
        name = f"{self._group}.{self._lease.partitions[0]}"
        super().__init__(
            self._cluster, transactional_id=name, transaction_timeout_ms=int(1000 * seconds)
        )
        # Starting over is quick, and finds a new leader sooner than the client's own retries do.
        self._seconds, self._patience = seconds, seconds / 2
        try:
            within(self._patience, "starting transactions", self._producer.init_transactions)
        except BallgrowError:
            super().__exit__()
            raise
        self._epoch = self._current_epoch()

    def commit(self, messages: Sequence[Outgoing], offsets: dict[Partition, int]) -> None:
        """All of `messages` become visible, or none. They must include the role's checkpoint."""
        # Give a large transaction a longer timeout, or the broker would abort it on every try.
        size = sum(len(message.value or b"") for message in messages)
        needed = min(len(messages) / MESSAGES_A_SECOND + size / BYTES_A_SECOND, LONGEST_TRANSACTION)
        if (seconds := max(needed, self._usual_seconds)) != self._seconds:
            super().__exit__()
            self._connect(seconds)
        with translated("beginning a transaction"):
            self._producer.begin_transaction()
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
            with suppress(BallgrowError):  # Failing that, the next owner or the timeout aborts it.
                within(2, "aborting", self._producer.abort_transaction)
        super().__exit__()

    def _send_offsets(self, offsets: dict[Partition, int]) -> None:
        wanted = {
            TopicPartition(*at): OffsetAndMetadata(offset, "", -1) for at, offset in offsets.items()
        }
        send = self._producer.send_offsets_to_transaction
        within(self._patience, "sending offsets", lambda: send(wanted, self._lease.generation))

    def _end(self) -> None:
        self._check_epoch()
        within(self._patience, "committing", self._producer.commit_transaction)
        self._check_epoch()

    def _check_epoch(self) -> None:
        """The client can bump its epoch unasked. That aborts what was sent, and raises nothing."""
        if self._current_epoch() != self._epoch:
            raise Unavailable("The producer's epoch changed during a transaction")

    def _current_epoch(self) -> tuple[int, int]:
        identity = self._producer._transaction_manager.producer_id_and_epoch
        return identity.producer_id, identity.epoch
