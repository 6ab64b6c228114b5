"""Reads chosen partitions from chosen offsets, committed messages only."""

import time
from collections import deque
from collections.abc import Iterator
from typing import Self

from stream_ballgrow.kafka.client.cluster import Cluster
from stream_ballgrow.kafka.client.driver import Message, Partition
from stream_ballgrow.kafka.client.failures import Unavailable, translated

POLL_MESSAGES = 4000
STALL_SECONDS = 25


class Reader:
    def __init__(self, cluster: Cluster, *, bare: bool = False) -> None:
        """`bare` passes over headers. That is several times as fast, but may load numba."""
        self._cluster, self._consumer = cluster, cluster.driver.consumer(bare)
        self._brokers: set[int] = set()
        self._ends: dict[Partition, int] = {}
        """Of the assigned partitions, as last asked for."""

    def assign(self, offsets: dict[Partition, int]) -> None:
        self._ends = dict.fromkeys(offsets, 0)
        with translated("assigning partitions"):
            self._consumer.assign(offsets)

    def poll(self, seconds: float, most: int = POLL_MESSAGES) -> dict[Partition, list[Message]]:
        with translated("reading"):
            return self._consumer.poll(seconds, most)

    def check_brokers(self) -> None:
        """Raise if a broker has left since the last call.

        A producer only learns that its broker is dead when a commit times out. Each role would
        wait for its own timeout in turn, so all reconnect as soon as the broker is missed.
        """
        known, self._brokers = self._brokers, self._consumer.brokers()
        if gone := known - self._brokers:
            raise Unavailable(f"Broker {min(gone)} has left the cluster")

    def ask_for_ends(self) -> None:
        """Raise if a partition has no broker that answers. A poll would just come back empty."""
        if self._ends:
            self._ends = self._cluster.offsets(list(self._ends), "latest")

    def set_paused(self, partition: Partition, paused: bool) -> None:
        with translated("pausing"):
            self._consumer.set_paused(partition, paused)

    def position(self, partition: Partition) -> int:
        """The next offset to read. It also passes transaction markers and aborted messages."""
        with translated("finding a position"):
            return self._consumer.position(partition)

    def lag(self, partition: Partition) -> int:
        """As of the last fetch or `ask_for_ends`; asks the broker nothing."""
        with translated("finding an end"):
            end = max(self._consumer.fetched_end(partition), self._ends[partition])
        return max(end - self.position(partition), 0)

    def read(self, partition: Partition, start: int, end: int) -> Iterator[Message]:
        """The messages in a range, once every transaction in it has ended."""
        self.assign({partition: start})
        at, moved = start, time.monotonic()
        while at < end:
            yield from (m for m in self.poll(0.02).get(partition, ()) if m.offset < end)
            if (position := self.position(partition)) > at:
                at, moved = position, time.monotonic()
            elif time.monotonic() > moved + STALL_SECONDS:
                raise Unavailable(f"{partition[0]} has an open transaction, or no leader")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close()


def newest(reader: Reader, partition: Partition, first: int, end: int, count: int) -> list[Message]:
    """The last `count` messages of a range. Markers and aborted messages take up offsets too."""
    span = 2 * count
    while count:
        found = deque(reader.read(partition, max(first, end - span), end), maxlen=count)
        if len(found) == count or end - span <= first:
            return list(found)
        span *= 4
    return []
